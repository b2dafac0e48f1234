"""The level of noise, by the Kolmogorov-Smirnov distance of each series' pooled |2U − 1| from uniform.

Simulations that are too narrow put the ranks in the tails, and ones too wide put them in the middle. The
largest gap above the uniform distribution grows with the spread, and the largest gap below it shrinks, so
the distance is least where the two are equal.
"""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from scipy import special

from fishstate.compiler.expression import ZERO, symbol, symbols_in
from fishstate.core.model import keys
from fishstate.core.model.system import System
from fishstate.estimators.search import Box

_PROBE = 1e-4
_WIDEST = 1.0  # The most that one round changes the log of a spread.


class Ranked(Protocol):
    """A stock's observations among their simulations, at rows of unbounded parameters. `seen` is by year and series."""

    system: System
    box: Box
    seen: np.ndarray

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """2U − 1 and log S, each of shape (point, year, series)."""

    def criterion(self, points: np.ndarray, disturbances: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The yearly product and its gradient, under the bootstrap's `disturbances`."""

    def curvature(self, point: np.ndarray) -> np.ndarray:
        """Minus its Hessian, in prior sds."""


def noise_parameters(system: System) -> np.ndarray:
    """Which free parameters would have no effect if every shock and error were zero."""
    noiseless = [*keys.deterministic_steps(system.states), *keys.means(system.observations)]
    first = system.deterministic_initial({"catch": ZERO})
    (noiseless_error,) = system.evaluate(
        ["catch_error"], dict.fromkeys(system.shocks, ZERO) | {"catch": symbol("catch")}
    )
    dynamic = system.uses(noiseless) | symbols_in([*first.values(), noiseless_error])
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


def _data_series(ranks: Ranked) -> dict[str, np.ndarray]:
    """Where each series' ranks lie, by year and column. A vector's elements, such as a fleet's ages, are pooled."""
    places: dict[str, np.ndarray] = {}
    for j, (name, seen) in enumerate(ranks.system.observations.items()):
        if seen.is_data and ranks.seen[:, j].any():
            series = name.rpartition("[")[0] if seen.kind == "element" else name
            places.setdefault(series, np.zeros_like(ranks.seen))[:, j] = ranks.seen[:, j]
    return places


def distances(ranks: Ranked, point: np.ndarray) -> dict[str, tuple[float, int]]:
    """Each series' distance at a point, and its number of observations."""
    found, table = {}, ranks.at(point[None])[0][0]
    for name, places in _data_series(ranks).items():
        values = np.sort(abs(table[places]))
        found[name] = float(max(gaps(values, np.full(len(values), 1 / len(values))))), len(values)
    return found


def misfits(distances: dict[str, tuple[float, int]]) -> list[str]:
    """A warning of the series whose ranks are far from uniform, if there are any."""
    far = {name: found for name, found in distances.items() if special.kolmogorov(found[0] * found[1] ** 0.5) < 0.01}
    if not far:
        return []
    worst = max(far, key=lambda name: far[name][0])
    others = f" Nor does it describe {len(far) - 1} more of the {len(distances)} series." if len(far) > 1 else ""
    return [
        f"The ranks of '{worst}' among its simulations are far from uniform (distance {far[worst][0]:.2f} on "
        f"{far[worst][1]} values): the model's noise does not describe this series.{others}"
    ]


def _spread_slopes(ranks: Ranked, points: np.ndarray) -> np.ndarray:
    """Of each series' mean log spread, by (point, series, noise parameter), in prior sds."""
    probes = np.diag(ranks.box.spread * _PROBE)[noise_parameters(ranks.system)]
    spreads = ranks.at(np.vstack([points + probe for probe in (0, *probes)]))[1]
    means = np.column_stack([spreads[:, places].mean(axis=1) for places in _data_series(ranks).values()])
    level, *moved = np.split(means, 1 + len(probes))
    slopes = (np.stack(moved, axis=2) - level[..., None]) / _PROBE
    return np.nan_to_num(slopes, posinf=0, neginf=0)


class Calibration:
    """Moves the noise parameters so that every series' ranks are as uniform as they can be.

    The distance sees only each series' whole spread, not how much of it is the stock's and how much the
    survey's. So the move is the one that least disturbs what the yearly product found of those shares, by its
    `curvature` at its maximum, `point`.
    """

    def __init__(self, ranks: Ranked, point: np.ndarray, curvature: np.ndarray) -> None:
        self._ranks, self._box, self._noise = ranks, ranks.box, noise_parameters(ranks.system)
        self._series = list(_data_series(ranks).values())
        self._counts = np.array([places.sum() for places in self._series])
        (slopes,) = _spread_slopes(ranks, point[None])
        # n observations put 2n of curvature on their log spread, which the distance now sets instead.
        rest = curvature[np.ix_(self._noise, self._noise)] - slopes.T * (2 * self._counts) @ slopes
        sizes, directions = np.linalg.eigh(rest)
        self._stiffness = (directions * np.maximum(sizes, 1)) @ directions.T

    def step(self, points: np.ndarray, starts: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """One Newton step for each point. `weights` on the ranks are by (point, year, series)."""
        table, spread = self._ranks.at(points)[0], self._box.spread[self._noise]
        wanted = np.column_stack([widening(table[:, places], weights[:, places]) for places in self._series])
        slopes = _spread_slopes(self._ranks, points)
        # The least distance gives the log spread of n observations with a variance of about 1 / n.
        weighted, gone = slopes.transpose(0, 2, 1) * self._counts, (points - starts)[:, self._noise] / spread
        pull = weighted @ wanted[..., None] - self._stiffness @ gone[..., None]
        moved = points.copy()
        moved[:, self._noise] += spread * np.linalg.solve(weighted @ slopes + self._stiffness, pull)[..., 0]
        return self._box.clip(moved)
