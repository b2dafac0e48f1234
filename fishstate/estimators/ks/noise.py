"""The level of noise, by the Kolmogorov-Smirnov distance of each series' pooled |2U − 1| from uniform.

Simulations that are too narrow put the ranks in the tails, and ones too wide put them in the middle. The
largest gap above the uniform distribution grows with the spread, and the largest gap below it shrinks, so
the distance is least where the two are equal.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from fishstate.compiler.expression import as_expr, symbols_in
from fishstate.core.system import System
from fishstate.estimators.ks.ensemble import Ranks
from fishstate.estimators.search import Box

_PROBE = 1e-4
_WIDEST = 1.0  # The most that one round changes the log of a spread.


def noise_parameters(system: System) -> np.ndarray:
    """Which free parameters would have no effect if every shock and error were zero."""
    calm = [*(f"calm:{name}" for name in system.states), *(f"mean:{name}" for name in system.observations)]
    first = system.initial(dict.fromkeys(system.initial_shocks, as_expr(0)) | {"catch": as_expr(0)})
    dynamic = system.uses(calm) | symbols_in(first.values())
    return np.array([name not in dynamic for name in system.free])


def gaps(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest gaps above and below the uniform distribution, for sorted values along the last axis."""
    reached = np.cumsum(weights, axis=-1)
    return (reached - values).max(axis=-1), (values - reached + weights).max(axis=-1)


def widening(ranks: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each row of 2U − 1, the log of the factor on the spread that makes the distance least."""
    order = np.argsort(abs(ranks), axis=1)
    scores = special.erfinv(np.minimum(np.take_along_axis(abs(ranks), order, axis=1), 1 - 1e-15))
    weights = np.take_along_axis(weights, order, axis=1) / weights.sum(axis=1, keepdims=True)
    found = np.zeros(len(ranks))
    for halvings in range(1, 19):
        above, below = gaps(special.erf(scores * np.exp(-found)[:, None]), weights)
        found += np.where(above < below, _WIDEST, -_WIDEST) / 2**halvings
    return found


def _data_series(ranks: Ranks) -> dict[str, int]:
    observations = enumerate(ranks.system.observations.items())
    return {name: j for j, (name, seen) in observations if seen.kind != "prior" and ranks.seen[:, j].any()}


def distances(ranks: Ranks, point: np.ndarray) -> dict[str, tuple[float, int]]:
    """Each series' distance at a point, and its number of observations."""
    found, table = {}, ranks.at(point[None])[0][0]
    for name, j in _data_series(ranks).items():
        values = np.sort(abs(table[ranks.seen[:, j], j]))
        found[name] = float(max(gaps(values, np.full(len(values), 1 / len(values))))), len(values)
    return found


class Calibration:
    """Moves the noise parameters of each point so that every series' ranks are as uniform as they can be.

    There are often more of them than series, and the distance cannot tell process noise from survey noise. So
    they move as little as will serve, in prior sds, from the `starts`. `weights` are by (point, year, series).
    """

    def __init__(self, ranks: Ranks, starts: np.ndarray, weights: np.ndarray) -> None:
        self._ranks, self._starts, self._weights = ranks, starts, weights
        self._box, self._noise = Box(ranks.system), noise_parameters(ranks.system)
        self._series = list(_data_series(ranks).values())
        self._counts = ranks.seen.sum(axis=0)[self._series]
        level, probes = self._level(starts), np.diag(self._box.spread * _PROBE)[self._noise]
        slopes = [(self._level(starts + probe) - level) / _PROBE for probe in probes]
        self._slopes = np.nan_to_num(np.stack(slopes, axis=2), posinf=0, neginf=0)

    def _level(self, points: np.ndarray) -> np.ndarray:
        """The mean log spread of each series."""
        return (self._ranks.at(points)[1] * self._ranks.seen).sum(axis=1)[:, self._series] / self._counts

    def step(self, points: np.ndarray) -> np.ndarray:
        table, seen, spread = self._ranks.at(points)[0], self._ranks.seen, self._box.spread[self._noise]
        wanted = np.column_stack(
            [widening(table[:, seen[:, j], j], self._weights[:, seen[:, j], j]) for j in self._series]
        )
        # n observations give the log of a spread with a variance of about 1 / 2n.
        weighted = self._slopes.transpose(0, 2, 1) * (2 * self._counts)
        pull = weighted @ wanted[..., None] - ((points - self._starts)[:, self._noise] / spread)[..., None]
        moved = points.copy()
        moved[:, self._noise] += (
            spread * np.linalg.solve(weighted @ self._slopes + np.eye(len(spread)), pull)[..., 0]
        )
        return self._box.clip(moved)
