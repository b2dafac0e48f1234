"""The density of a year's states given the last.

A model says how shocks move its states: `System.step` draws them, and `Latent.linear_step` gives their moments. Here
that is turned round. Each state is solved for a shock of its own, whose standard normal density, with the slope, is the
density of the state. Shocks left over, such as errors in the catch, stay as unknowns beside the states. A state that
only copies another has no shock, and is tied to it by a very small error instead.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import ONE, ZERO, Expr, as_expr, ordered, replace, symbols_in
from fishstate.core.model.distributions import LOG_ROOT_2PI

# The sd of a tie. It changes the likelihood by about its square, and rounding by 1e-16 over its square.
_TIE_SD = 1e-4


class NoDensityError(Exception):
    """The states cannot be solved for their shocks. The message says why."""


class Transition:
    """The density of the `reached` latent states, which the `steps` make out of the `shocks`.

    `loss` is minus its log, and `scores` are the standard errors in that. `known` gives each solved shock, and each
    step on the way to it, from the states. `tied` tells that some state has no shock. A `flat` one adds no loss.
    """

    def __init__(
        self,
        steps: Mapping[str, Expr],
        shocks: Iterable[Expr],
        reached: Sequence[Expr] | np.ndarray,
        flat: Sequence[str] = (),
    ) -> None:
        self.shocks, self.loss, self.tied = list(shocks), ZERO, False
        self.known: dict[Expr, Expr] = {}
        self.scores: list[Expr] = []
        reads = {name: symbols_in([step]) for name, step in steps.items()}
        uses = {name: [shock for shock in self.shocks if shock.data in read] for name, read in reads.items()}
        taken: set[Expr] = set()
        for name, target in sorted(zip(steps, reached, strict=True), key=lambda pair: len(uses[pair[0]])):
            if own := [shock for shock in uses[name] if shock not in taken]:
                score, slope = self._own_shock(name, steps[name], target, own)
                if name not in flat:
                    self._add(score, slope)
            else:
                self._tie(name, steps[name], target)
            taken |= set(uses[name])

    @property
    def spare(self) -> list[Expr]:
        """The shocks that no state was solved for."""
        return [shock for shock in self.shocks if shock not in self.known]

    def closed(self, loss: Expr) -> tuple[Expr, list[Expr]]:
        """The whole loss, with the prior of the shocks that it still reads; and those shocks."""
        loss = self.loss + loss
        used = symbols_in([loss])
        spare = [shock for shock in self.shocks if shock.data in used]
        return sum((_normal_loss(shock, ONE) for shock in spare), loss), spare

    def _own_shock(self, name: str, step: Expr, reached: Expr, candidates: list[Expr]) -> tuple[Expr, Expr]:
        for shock in candidates:
            if found := self._undone(step, reached, shock):
                known, slope = found
                self.known |= known
                return known[shock], slope
        raise NoDensityError(f"'{name}' is not linear in any shock of its own, as with a diffusion")

    def _undone(self, expr: Expr, target: Expr, shock: Expr) -> tuple[dict[Expr, Expr], Expr] | None:
        """Undo the sums and products around `shock` one by one, which keeps chained errors local."""
        known, slope = {}, ONE
        while expr is not shock:
            known[expr] = target
            holds = [shock.data in symbols_in([arg]) for arg in expr.args]
            if expr.op not in ("add", "mul") or all(holds):
                gradient = jacobian([expr], [shock])[0, 0]
                if gradient is ZERO or shock.data in symbols_in([gradient]):
                    return None
                rest, gradient = replace([expr, gradient], self.known | {shock: ZERO})
                return known | {shock: (target - rest) / gradient}, slope * gradient
            (other,) = replace([expr.args[holds.index(False)]], self.known)
            target, slope = (target - other, slope) if expr.op == "add" else (target * (1 / other), slope * other)
            expr = expr.args[holds.index(True)]
        return known | {shock: target}, slope

    def _tie(self, name: str, step: Expr, reached: Expr) -> None:
        (mean,) = replace([step], self.known)
        unknown = [n for n in ordered([mean]) if n in self.shocks or (n.op == "symbol" and ":" in n.data)]
        if symbols_in(jacobian([mean], unknown)[0]) & {n.data for n in unknown}:
            raise NoDensityError(f"'{name}' has no noise of its own, and is not simply a copy of another state")
        self._add((reached - mean) / _TIE_SD, as_expr(_TIE_SD))
        self.tied = True

    def _add(self, score: Expr, sd: Expr) -> None:
        self.loss += _normal_loss(score, sd)
        self.scores.append(score)


def _normal_loss(score: Expr, sd: Expr) -> Expr:
    return 0.5 * (score * score) + fn.log(abs(sd)) + LOG_ROOT_2PI
