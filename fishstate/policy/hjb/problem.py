"""The control problem, for many draws of its parameters at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import Expr, evaluate, symbol
from fishstate.core.model.system import TINY, System

CATCH = symbol("catch")
# Where a model sets no limit, the catch in a year is at most this many times the biomass.
FASTEST = 50.0


@dataclass(frozen=True)
class Problem:
    """`profit` is an expression in the state and `catch`. `values` has a column, of shape (draws, 1), for
    each other symbol of the profit and the dynamics. Methods that take `states` are for a model with one,
    and take and give arrays of (draws, points)."""

    system: System
    profit: Expr
    values: Mapping[str, np.ndarray]
    discount_rate: float

    @property
    def state(self) -> str:
        return next(iter(self.system.states))

    @property
    def table(self) -> np.ndarray:
        return np.hstack(list(self.values.values()))

    @property
    def discount_factor(self) -> float:
        return (1 + self.discount_rate) ** -self.system.step_length

    def draws(self, chosen: Any) -> Problem:
        return replace(self, values={name: column[chosen] for name, column in self.values.items()})

    def states(self, biomass: np.ndarray) -> np.ndarray:
        """The state that has this biomass, or as near to it as a positive state comes."""
        biomass = np.maximum(biomass, TINY)
        if self.system.expression("biomass") is symbol(self.state):
            return biomass
        stretch = np.exp if self.system.states[self.state] == "positive" else np.sinh

        def excess(u: np.ndarray) -> np.ndarray:
            return self.system.biomass({**self.values, self.state: stretch(u)}) - biomass

        low, high = np.full(biomass.shape, math.log(TINY)), np.full(biomass.shape, -math.log(TINY))
        sign = np.where(excess(high) > excess(low), -1.0, 1.0)
        return stretch(last_positive(lambda u: sign * excess(u), low, high, 60))

    def profit_at(self, states: np.ndarray, catch: Any) -> np.ndarray:
        now = {**self.values, **self.no_shocks, self.state: states, "catch": catch}
        return evaluate([self.profit], now)[0]

    def after(self, states: np.ndarray, catch: Any, shocks: Mapping[str, float] | None = None) -> np.ndarray:
        """The biomass a step later; without `shocks`, with no noise at all."""
        now = {**self.values, **(shocks or self.no_shocks), self.state: states, "catch": catch}
        step = self.system.step if shocks else self.system.deterministic_step
        return self.system.biomass(now | step(now))

    def _of_biomass(self, term: str, states: np.ndarray, rate: Any) -> np.ndarray:
        slope = jacobian([self.system.expression("biomass")], [symbol(self.state)])[0, 0]
        now = {**self.values, **self.no_shocks, self.state: states, "catch": rate}
        return evaluate([slope * self.system.expression(f"{term}:{self.state}")], now)[0]

    def drift(self, states: np.ndarray, rate: Any) -> np.ndarray:
        """How fast the biomass of a continuous-time model changes without noise."""
        return self._of_biomass("drift", states, rate)

    def noise(self, states: np.ndarray) -> np.ndarray:
        """About the sd of the biomass after a step without fishing, or after a year in continuous time."""
        if self.system.continuous:
            return abs(self._of_biomass("diffusion", states, 0.0))
        noiseless, cases = self.after(states, 0.0), quadrature(self.system.shocks, 3)
        return np.sqrt(sum(w * (self.after(states, 0.0, shocks) - noiseless) ** 2 for w, shocks in cases))

    @property
    def no_shocks(self) -> dict[str, float]:
        return dict.fromkeys(self.system.shocks, 0.0)

    def most(self, states: np.ndarray) -> np.ndarray:
        """The largest catch worth considering."""
        now = {**self.values, **self.no_shocks, self.state: states}
        available, biomass = self.system.evaluate(["available", "biomass"], now)
        return np.minimum(available, FASTEST * biomass)

    def catch_leaving(self, states: np.ndarray, target: np.ndarray) -> np.ndarray:
        """The catch after which the biomass stands at `target`; zero if it falls short even so."""
        most = self.most(states)
        return last_positive(lambda catch: self.after(states, catch) - target, 0 * most, most, 32)


def quadrature(shocks: tuple[str, ...], order: int) -> list[tuple[float, dict[str, float]]]:
    """Weights and values for independent standard normals: Gauss-Hermite, or for many, two points an axis."""
    count = len(shocks)
    if count > 2:
        axes = math.sqrt(count) * np.vstack([np.eye(count), -np.eye(count)])
        return [(0.5 / count, dict(zip(shocks, row, strict=True))) for row in axes]
    nodes, weights = np.polynomial.hermite_e.hermegauss(order if count == 1 else min(order, 5))
    return [
        (float(np.prod(weights[list(k)] / weights.sum())), dict(zip(shocks, nodes[list(k)], strict=True)))
        for k in product(range(len(nodes)), repeat=count)
    ]


def last_positive(
    function: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray, halvings: int
) -> np.ndarray:
    """Where a decreasing function changes sign, by bisection; `low` itself if it is never positive."""
    for _ in range(halvings):
        middle = (low + high) / 2
        positive = function(middle) > 0
        low, high = np.where(positive, middle, low), np.where(positive, high, middle)
    return low


def best_catch(worth: Callable[[np.ndarray], np.ndarray], most: np.ndarray, zooms: int, scan: int = 25) -> np.ndarray:
    """The catch from 0 to `most` of greatest `worth`, by a scan that closes in on its best point."""
    best, height, reach = most / 2, np.full(most.shape, -np.inf), most / 2
    for count in [scan] + [9] * zooms:
        centre = best
        for offset in np.linspace(-1, 1, count):
            catch = np.clip(centre + offset * reach, 0, most)
            found = worth(catch)
            best, height = np.where(found > height, catch, best), np.fmax(found, height)
        reach = 2 * reach / (count - 1)
    return best


def interpolate(grid: np.ndarray, table: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Each row of `table`, given on the one `grid`, at that row of `at`; constant past the ends."""
    at = np.broadcast_to(at, (len(table), np.shape(at)[-1]))
    left = np.clip(np.searchsorted(grid, at) - 1, 0, len(grid) - 2)
    share = np.clip((at - grid[left]) / (grid[left + 1] - grid[left]), 0, 1)
    return (1 - share) * np.take_along_axis(table, left, 1) + share * np.take_along_axis(table, left + 1, 1)
