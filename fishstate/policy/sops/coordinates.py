"""The space that a search moves in: a rule's free parameters, scaled so that units do not matter."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from fishstate.policy.constants import LEAST_FIRST_SLOPE
from fishstate.policy.loop.closed_loop import ClosedLoop
from fishstate.policy.rules import Grid, Rule
from fishstate.policy.sops.search import Maxima, differenced, maximise, on_lattice, scan
from fishstate.policy.sops.starts import is_default_grid, steepest
from fishstate.support.errors import InputError, unknown

_STEEP = 0.05  # As a share of the value. A search that ends on a steeper slope has not found the top.
_NUDGE = 1e-4
_WIDE_TOLERANCE, _WIDE_BUDGET = 5e-4, 24

Bounds = Mapping[str, tuple[float | None, float | None]]


class Differentiable(Protocol):
    def value(self, vectors: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray: ...

    def value_and_gradient(self, vectors: np.ndarray) -> tuple[Any, np.ndarray]: ...


@dataclass(frozen=True)
class Coordinates:
    """A rule's vector is `origin + point @ basis`. For an increasing grid, a point holds the rises.

    A search pays the sum of the squares of `vector @ roughness`. A manager who `learns` can make the surface rough.
    A search that is `wide` takes that for granted.
    """

    origin: np.ndarray
    basis: np.ndarray
    scales: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    learns: bool
    roughness: np.ndarray | None = None
    wide: bool = False

    def vectors(self, points: np.ndarray) -> np.ndarray:
        return self.origin + points @ self.basis

    def points(self, vectors: np.ndarray) -> np.ndarray:
        """The nearest points within the bounds."""
        nearest = ((vectors - self.origin) / self.scales) @ np.linalg.pinv(self.basis / self.scales)
        return np.clip(nearest, self.lower, self.upper)

    def smoothed(self, rule: Rule, price: float) -> Coordinates:
        """The same space, in which a grid on one input pays `price` times the square of each change of slope."""
        if not (price and isinstance(rule, Grid)):
            return self
        (nodes,) = rule.nodes.values()
        slopes = np.diff(np.eye(len(rule.parameters), len(nodes)), axis=1) / np.diff(nodes)
        return replace(self, roughness=np.sqrt(price) * np.diff(slopes, axis=1))

    def height(self, loop: Differentiable, points: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        """What a search maximises, for each row of `points`, or for those that are `wanted`."""
        vectors = self.vectors(points)
        paid = 0.0 if self.roughness is None else ((vectors @ self.roughness) ** 2).sum(axis=-1)
        return np.nan_to_num(loop.value(vectors, wanted) - paid, nan=-1e300)

    def height_and_gradient(self, loop: Differentiable, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        vectors = self.vectors(points)
        values, gradients = loop.value_and_gradient(vectors)
        if self.roughness is not None:
            bends = vectors @ self.roughness
            values, gradients = values - (bends**2).sum(axis=-1), gradients - 2 * bends @ self.roughness.T
        return values, gradients @ self.basis.T

    def climb(
        self,
        loop: Differentiable,
        starts: np.ndarray,
        tolerance: float,
        budget: int,
        curvature: np.ndarray | None = None,
    ) -> Maxima:
        """The best point for each equal share of the loop's paths, from a row of `starts`.

        A steep rule is chaotic on a stock much smaller than its manager thinks, and exact gradients then grow
        without bound. Where that shows at the start, or a search ends on a slope, wide differences take over.
        """
        height, scaled = partial(self.height, loop), self.basis / self.scales
        if len(self.basis) == 1:
            return scan(height, starts, self.lower, self.upper, tolerance)
        search = partial(maximise, lower=self.lower, upper=self.upper, metric=scaled @ scaled.T)

        def widely(points: np.ndarray) -> Maxima:
            wide = differenced(height, self.lower, self.upper)
            found = search(wide, points, tolerance=_WIDE_TOLERANCE, budget=max(budget // 8, _WIDE_BUDGET))
            return replace(found, points=on_lattice(found.points, self.lower, self.upper))

        if self.wide or (self.learns and self._is_rough(loop, starts)):
            return widely(starts)
        exact = partial(self.height_and_gradient, loop)
        found = search(exact, starts, tolerance=tolerance, budget=budget, curvature=curvature)
        heights = found.values if np.isfinite(found.slopes).all() else height(found.points)
        if not _is_steep(found.slopes, heights):
            return found
        # At the edge of a cliff the slope is steep too, and there the coarser search can only lose.
        later = widely(found.points)
        points = np.where((later.values > heights)[:, None], later.points, found.points)
        spent = found.evaluations + later.evaluations
        return replace(later, points=points, values=np.maximum(later.values, heights), evaluations=spent)

    def _is_rough(self, loop: Differentiable, points: np.ndarray) -> bool:
        """Whether the gradient jumps between two points very near these. A start itself may lie on a kink."""
        nudge = _NUDGE * (self.lower < self.upper)
        (heights, near), (_, nearer) = (self.height_and_gradient(loop, points + share * nudge) for share in (1, 0.5))
        return _is_steep(np.nan_to_num(np.hypot.reduce((near - nearer) * (nudge > 0), axis=1), nan=np.inf), heights)


def _is_steep(slopes: np.ndarray | float, heights: np.ndarray) -> bool:
    """Over all the problems. One or two alone, however steep, do not decide for many."""
    usual = _STEEP * abs(heights)
    return bool(np.minimum(slopes, 5 * usual).sum() > usual.sum())


def coordinates(loop: ClosedLoop, hold: Iterable[str] = (), bounds: Bounds | None = None) -> Coordinates:
    """For the loop's rule. A key of `hold` or `bounds` names a parameter, or a family such as `values`."""
    rule, om = loop.rule, loop.om
    names, scales = list(rule.parameters), rule.scales(om.typical_catch, _sizes(loop))
    held = {name for key in ([hold] if isinstance(hold, str) else hold) for name in matching(rule, key)}
    free = np.array([name not in held for name in names])
    lower, upper = np.array([rule.least(name) for name in names]), np.full(len(names), np.inf)
    if rule.capacity is not None:
        lower[-1] = 1e-3 * scales[-1]  # A profit may divide by it.
    for key, span in (bounds or {}).items():
        low, high = checked_bounds(key, span)
        for i in map(names.index, matching(rule, key)):
            lower[i], upper[i] = max(lower[i], low), max(lower[i], high)
    basis = np.diag(scales)
    if isinstance(rule, Grid) and rule.increasing and free[: rule.values.size].any():
        size, row = rule.values.size, rule.values[0].size
        if not free[:size].all() or np.isfinite([lower[row:size], upper[row:size]]).any():
            raise InputError("an increasing grid can hold all its values or none, and bound only the first.")
        basis[:size, :size] = scales[0] * np.kron(np.triu(np.ones((len(rule.values),) * 2)), np.eye(row))
        lower[row:size] = 0.0
    if is_default_grid(rule, om):
        lower[0] = upper[0] = 0.0
        # A flat first segment would hide the closure from the search, and from the reader.
        lower[1] = min(LEAST_FIRST_SLOPE * om.typical_catch / om.manager.values["bmsy"], 0.5) * rule.nodes["biomass"][1]
        upper[1 : rule.values.size] = steepest(om) * np.diff(rule.nodes["biomass"])
    origin = np.where(free, 0.0, rule.vector)
    return Coordinates(origin, basis[free], scales, (lower / scales)[free], (upper / scales)[free], om.manager.learns)


def checked_bounds(key: str, span: tuple[float | None, float | None]) -> tuple[float, float]:
    try:
        low, high = span
        low, high = -np.inf if low is None else float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low <= high:
        raise InputError(f"the bounds of '{key}' are {span!r}. Give (low, high), with None for no bound.")
    return low, high


def matching(rule: Rule, key: str) -> list[str]:
    if found := [name for name in rule.parameters if key in (name, name.partition("[")[0])]:
        return found
    raise unknown("rule parameter", key, rule.parameters)


def _sizes(loop: ClosedLoop) -> dict[str, float]:
    """The typical size of each of the rule's inputs."""
    om, paths = loop.om, loop.paths
    forecasts = om.management.forecasts
    sizes = {"biomass": float(om.manager.values["bmsy"])}
    for name in loop.rule.inputs:
        if name in forecasts:
            sample = paths.forecast(name, forecasts[name])
        elif name == "last_quota":
            sample = np.array(om.typical_catch)
        else:
            sample = om.manager.sees([name], {**om.manager.values, **paths.draws})[name]
        sizes.setdefault(name, float(np.sqrt(np.mean(np.square(sample)))) or 1.0)
    return sizes
