"""Many maximisations in step, by BFGS within a box.

The criterion is smooth and costly, so there is no line search, and a problem that has settled is not evaluated again.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fishstate.estimators.search import Box
from fishstate.numerics.quasi_newton import learnt, newton_steps

# From some points and the numbers of their problems: the values and gradients.
Criteria = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
_LONGEST_STEP = 1.0  # In prior sds.
_MOST_STEPS = 300
# A search stopped by a kink has still settled if it expects to gain less than this.
_NEGLIGIBLE = 0.02


class Ascent:
    """Each problem's point and value. What a climb learns of the `curvature` (one for all, or one each) is kept."""

    def __init__(self, box: Box, criteria: Criteria, starts: np.ndarray, curvature: np.ndarray) -> None:
        self.box, self._criteria, self.points = box, criteria, starts.copy()
        self.values = np.full(len(starts), -np.inf)
        sizes, directions = np.linalg.eigh(curvature)
        definite = (directions * np.maximum(abs(sizes), 0.1)[..., None, :]) @ np.swapaxes(directions, -1, -2)
        self._curvatures = definite + np.zeros((len(starts), 1, 1))

    def climb(self, held: np.ndarray, tolerance: float) -> np.ndarray:
        """Move what is not `held` until less than `tolerance` is left to gain, and say which settled."""
        x, live = (self.points - self.box.centre) / self.box.spread, np.arange(len(self.points))
        values, slopes = self._evaluate(x, live)
        lengths, gains = np.ones(len(x)), np.full(len(x), np.inf)
        reach = self.box.reach
        lower, upper, live = np.where(held, x, -reach), np.where(held, x, reach), live[np.isfinite(values)]
        for _ in range(_MOST_STEPS):
            steps = newton_steps(x[live], slopes[live], self._curvatures[live], lower[live], upper[live])
            gains[live] = (steps * slopes[live]).sum(axis=1) / 2
            going = (gains[live] > tolerance) & (lengths[live] > 1e-6)
            live, steps = live[going], steps[going]
            if not len(live):
                break
            steps *= (lengths[live] / np.maximum(abs(steps).max(axis=1) / _LONGEST_STEP, 1))[:, None]
            tried = np.clip(x[live] + steps, -reach, reach)
            new_values, new_slopes = self._evaluate(tried, live)
            better = new_values > values[live]
            lengths[live] = np.where(better, np.minimum(4 * lengths[live], 1), lengths[live] / 4)
            moved = live[better]
            change = tried[better] - x[moved], slopes[moved] - new_slopes[better]
            self._curvatures[moved] = learnt(self._curvatures[moved], *change, damped=True)
            x[moved], values[moved], slopes[moved] = tried[better], new_values[better], new_slopes[better]
        self.points, self.values = self.box.centre + self.box.spread * x, values
        return gains < _NEGLIGIBLE

    def _evaluate(self, x: np.ndarray, problems: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = self._criteria(self.box.centre + self.box.spread * x, problems)
        defined = np.isfinite(values) & np.isfinite(gradients).all(axis=1)
        return np.where(defined, values, -np.inf), gradients * self.box.spread
