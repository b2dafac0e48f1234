"""Many maximisations in step, by BFGS within a box, so that one call of a kernel serves them all."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fishstate.estimators.search import REACH, Box

# From some points and the numbers of their problems: the values and gradients.
Criteria = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
_LONGEST_STEP = 1.0  # In prior sds.
_MOST_STEPS = 300
# A search stopped by a kink has still settled if it expects to gain less than this.
_NEGLIGIBLE = 0.02


class Ascent:
    """Each problem's point and value. What a climb learns of the curvature is kept for the next."""

    def __init__(self, box: Box, criteria: Criteria, starts: np.ndarray, curvature: np.ndarray) -> None:
        self.box, self._criteria, self.points = box, criteria, starts.copy()
        self.values = np.full(len(starts), -np.inf)
        sizes, directions = np.linalg.eigh(curvature)
        definite = (directions * np.maximum(abs(sizes), 0.1)) @ directions.T
        self._curvatures = np.tile(definite, (len(starts), 1, 1))

    def climb(self, held: np.ndarray, tolerance: float) -> np.ndarray:
        """Move what is not `held` until less than `tolerance` is left to gain, and say which settled."""
        x, live = (self.points - self.box.centre) / self.box.spread, np.arange(len(self.points))
        values, slopes = self._evaluate(x, live)
        lengths, gains = np.ones(len(x)), np.full(len(x), np.inf)
        live = live[np.isfinite(values)]
        for _ in range(_MOST_STEPS):
            steps = _newton_steps(x[live], slopes[live], self._curvatures[live], held)
            gains[live] = (steps * slopes[live]).sum(axis=1) / 2
            going = (gains[live] > tolerance) & (lengths[live] > 1e-6)
            live, steps = live[going], steps[going]
            if not len(live):
                break
            steps *= (lengths[live] / np.maximum(abs(steps).max(axis=1) / _LONGEST_STEP, 1))[:, None]
            tried = np.clip(x[live] + steps, -REACH, REACH)
            new_values, new_slopes = self._evaluate(tried, live)
            better = new_values > values[live]
            lengths[live] = np.where(better, np.minimum(4 * lengths[live], 1), lengths[live] / 4)
            moved = live[better]
            self._learn(moved, tried[better] - x[moved], slopes[moved] - new_slopes[better])
            x[moved], values[moved], slopes[moved] = tried[better], new_values[better], new_slopes[better]
        self.points, self.values = self.box.centre + self.box.spread * x, values
        return gains < _NEGLIGIBLE

    def _evaluate(self, x: np.ndarray, problems: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = self._criteria(self.box.centre + self.box.spread * x, problems)
        defined = np.isfinite(values) & np.isfinite(gradients).all(axis=1)
        return np.where(defined, values, -np.inf), gradients * self.box.spread

    def _learn(self, problems: np.ndarray, steps: np.ndarray, changes: np.ndarray) -> None:
        """The BFGS update, with Powell's damping to keep the curvature positive."""
        expected = np.einsum("pij,pj->pi", self._curvatures[problems], steps)
        old, new = ((steps * y).sum(axis=1, keepdims=True) for y in (expected, changes))
        trust = 0.8 * old / np.maximum(old - new, 0.8 * old)
        changes, new = trust * changes + (1 - trust) * expected, trust * new + (1 - trust) * old
        self._curvatures[problems] += (
            changes[:, :, None] * (changes / new)[:, None] - expected[:, :, None] * (expected / old)[:, None]
        )


def _newton_steps(x: np.ndarray, slopes: np.ndarray, curvatures: np.ndarray, held: np.ndarray) -> np.ndarray:
    edge, identity = np.sign(x) * (abs(x) > REACH - 1e-9), np.eye(x.shape[1])

    def solve(moving: np.ndarray) -> np.ndarray:
        matrices = np.where(moving[:, :, None] & moving[:, None], curvatures * (1 + 1e-10 * identity), identity)
        return np.linalg.solve(matrices, (slopes * moving)[..., None])[..., 0]

    moving = ~held & (edge * slopes <= 0)
    steps = solve(moving)
    outward = edge * steps > 0
    return solve(moving & ~outward) if outward.any() else steps
