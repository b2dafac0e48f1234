"""One step of a continuous-time model, from its drift f and diffusion σ (Itô), by Milstein's scheme:

    x ← x + f Δt + σ ΔW + ½ σ σ′ (ΔW² − Δt)

Each state has its own Wiener process. The step's catch is taken at a constant rate. Noise that grows faster than the
state can make the scheme overflow, so where |σ′|√Δt passes 1, σ and σ′ are scaled back to that.
"""

import math
from collections.abc import Mapping

from fishstate.compiler import functions as fn
from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import ZERO, Expr, replace, symbol
from fishstate.core.model.system import TINY


def soft_floor(share: Expr, floor: float = 0.05) -> Expr:
    """`share` itself above `floor`; below, a smooth continuation that stays positive."""
    return fn.where(share < floor, floor * floor / (2 * floor - fn.minimum(share, floor)), share)


def milstein(
    terms: Mapping[str, tuple[Expr, Expr]], supports: Mapping[str, str], length: float, substeps: int
) -> tuple[dict[str, Expr], Expr]:
    """The states after `length` years, and the catch landed. `terms` gives each state's drift and diffusion."""
    dt, catch = length / substeps, symbol("catch")
    parts = [e for name, (f, s) in terms.items() for e in (f, s, jacobian([s], [symbol(name)])[0, 0])]
    fished = [name for name, (f, _) in terms.items() if jacobian([f], [catch])[0, 0] is not ZERO]
    now, landed = {name: symbol(name) for name in terms}, catch
    for k in range(substeps):
        at = iter(replace(parts, {symbol(name): x for name, x in now.items()} | {catch: catch / length}))
        missing = ZERO
        for name, x in dict(now).items():
            drift, sigma, slope = next(at), next(at), next(at)
            taming = 1 / fn.maximum(abs(slope) * math.sqrt(dt), 1.0)
            sigma, slope = sigma * taming, slope * taming
            dw = math.sqrt(dt) * symbol(f"dW_{name}[{k}]")
            now[name] = x + drift * dt + sigma * dw + 0.5 * sigma * slope * (dw * dw - dt)
            if supports[name] == "positive":
                share = now[name] / x
                now[name] = fn.maximum(x * soft_floor(share), TINY)
                # Fish that the floor puts back were never caught.
                missing += x * (soft_floor(share) - share) * (name in fished)
        landed -= fn.minimum(missing, catch / substeps)
    return now, landed
