"""The density of a year's states given the last, for models whose shocks can be solved for.

That takes a shock for each state, in which the latent state is linear. With the states themselves as unknowns,
all years then form one vectorised term, with no recursion through time.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import ZERO, Expr, replace, symbol, symbols_in
from fishstate.core.model.system import System
from fishstate.estimators.latent import LOG_ROOT_2PI, Latent


@dataclass(frozen=True)
class Transitions:
    """In the symbols of `Latent`: the log densities of the first state (as `z_next`) and of one step, and
    the `shocks` that make that step. The `spare` shocks, such as errors in catch, remain unknowns."""

    first: Expr
    step: Expr
    shocks: dict[Expr, Expr]
    spare: tuple[Expr, ...]


def transitions(system: System) -> Transitions | None:
    """None if some state has no noise of its own, as with a lag, or is not linear in it, as with a diffusion."""
    latent = system.built(Latent)
    fixed = {symbol(name): value for name, value in system.fixed.items()}
    first = _solve(replace(latent.first, fixed), latent.first_shocks, latent.z_next)
    later = _solve(replace(latent.following, fixed), latent.shocks, latent.z_next)
    if first is None or later is None or len(first[0]) < len(latent.first_shocks):
        return None
    solved, density = later
    return Transitions(first[1], density, solved, tuple(shock for shock in latent.shocks if shock not in solved))


def _solve(steps: list[Expr], shocks: np.ndarray, reached: np.ndarray) -> tuple[dict[Expr, Expr], Expr] | None:
    """The shocks that take `steps` to `reached`, and the log density of `reached`."""
    slopes = jacobian(steps, shocks)
    solved: dict[Expr, Expr] = {}
    density, open_shocks = ZERO, list(range(len(shocks)))
    for i in sorted(range(len(steps)), key=lambda i: sum(slope is not ZERO for slope in slopes[i])):
        involved = [j for j in open_shocks if slopes[i, j] is not ZERO]
        linear = [j for j in involved if shocks[j].data not in symbols_in([slopes[i, j]])]
        if not linear:
            return None
        shock = shocks[linear[0]]
        mean, sd = replace([steps[i], slopes[i, linear[0]]], solved | {shock: ZERO})
        solved[shock] = (reached[i] - mean) / sd
        density -= 0.5 * solved[shock] ** 2 + fn.log(abs(sd)) + LOG_ROOT_2PI
        open_shocks = [j for j in open_shocks if j not in involved]
    return solved, density
