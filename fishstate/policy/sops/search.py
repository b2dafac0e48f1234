"""Searching for many rules at once.

A simulated value has a kink wherever a quota is clipped. BFGS copes with kinks if its line search asks only for the
weak Wolfe conditions (Lewis and Overton 2013, Math. Program. 141: 135-163).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress

import numpy as np

from fishstate.numerics.quasi_newton import dot, held_by_bounds, learnt, newton_steps

Height = Callable[[np.ndarray], np.ndarray]
SomeHeights = Callable[[np.ndarray, np.ndarray], np.ndarray]  # Of the rows that a mask picks.
Objective = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_SUFFICIENT, _CURVATURE = 1e-4, 0.9
_FIRST_STEP = 0.2
_LINE_TRIALS = 12
_PATIENCE = 3
_UNSOUND = -1e300
_WIDE_STEP = 0.08
_LATTICE = 2.0**-8


@dataclass(frozen=True)
class Maxima:
    """A row for each problem. `curvature` can start a later search on a like problem.

    `slopes` is the length of the gradient that is left, along the coordinates that no bound holds.
    """

    points: np.ndarray
    values: np.ndarray
    converged: np.ndarray
    curvature: np.ndarray
    evaluations: int
    slopes: np.ndarray | float = 0.0


def maximise(
    objective: Objective,
    starts: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    metric: np.ndarray,
    *,
    tolerance: float,
    budget: int,
    curvature: np.ndarray | None = None,
) -> Maxima:
    """Climb from each row of `starts` until a few steps in a row gain under `tolerance`, as a share.

    `metric` is the matrix that measures a step's length; a length of 1 is a large step. `budget` is the most
    evaluations.
    """
    search = _Search(objective, np.clip(starts, lower, upper), lower, upper, metric, tolerance, curvature)
    evaluations = 1
    while evaluations < budget and not search.done.all():
        search.advance()
        evaluations += 1
    x, gradient = search.x, search.gradient
    held = held_by_bounds(x, gradient, lower, upper)
    slopes = np.where(search.value > _UNSOUND, np.hypot.reduce(gradient * ~held, axis=1), np.inf)
    return Maxima(x, search.value, search.done, search.curvature, evaluations, slopes)


def scan(height: Height, starts: np.ndarray, lower: np.ndarray, upper: np.ndarray, tolerance: float) -> Maxima:
    """For one parameter: values on a grid that moves to its best point, and narrows when that is inside it.

    It needs no gradient, so it finds a peak at the edge of a cliff.
    """
    points, rows = np.clip(starts, lower, upper), np.arange(len(starts))
    values, spacing = height(points), np.full(points.shape, _FIRST_STEP / 4)
    offsets, finest, evaluations = np.array([0, -1, 1, -2, 2]), np.sqrt(tolerance) / 4, 1
    while spacing.max() > finest and evaluations < 200:
        trials = np.clip(points + offsets[:, None, None] * spacing, lower, upper)
        heights = np.array([values, *map(height, trials[1:])])
        best = heights.argmax(axis=0)
        points, values, evaluations = trials[best, rows], heights[best, rows], evaluations + 4
        spacing *= np.where(abs(offsets[best]) == 2, 1.5, 1 / 3)[:, None]
    return Maxima(points, values, spacing[:, 0] <= finest, np.ones((len(points), 1, 1)), evaluations)


def on_lattice(points: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """A rough surface magnifies a point's last bits, which differ with units and processors. So they are dropped."""
    return np.clip(np.round(points / _LATTICE) * _LATTICE, lower, upper)


def differenced(height: SomeHeights, lower: np.ndarray, upper: np.ndarray) -> Objective:
    """`height` on the lattice, with a gradient from wide central differences, which pass over its fine roughness.

    A search moves only to a point that is higher than any before, so no other gets a gradient. Nor is any point run
    twice, so a problem that is done costs nothing while the others go on.
    """
    highest = np.array(-np.inf)
    known: dict[tuple[int, bytes], float] = {}

    def remembered(points: np.ndarray) -> np.ndarray:
        keys = [(row, point.tobytes()) for row, point in enumerate(points)]
        fresh = np.array([key not in known for key in keys])
        known.update(compress(zip(keys, height(points, fresh), strict=True), fresh))
        return np.array([known[key] for key in keys])

    def objective(trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal highest
        points = on_lattice(trials, lower, upper)
        heights, gradients = remembered(points), np.zeros_like(points)
        if (higher := heights > highest).any():
            for i in np.flatnonzero(lower < upper):
                step = np.eye(points.shape[1])[i] * _WIDE_STEP * np.maximum(abs(points), 1)
                low, high = np.maximum(points - step, lower), np.minimum(points + step, upper)
                gradients[higher, i] = ((height(high, higher) - height(low, higher)) / (high - low)[:, i])[higher]
        highest = np.maximum(highest, heights)
        return heights, gradients

    return objective


class _Search:
    """Every problem is somewhere in a line search; `advance` tries one more point for each."""

    def __init__(
        self,
        objective: Objective,
        x: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        metric: np.ndarray,
        tolerance: float,
        curvature: np.ndarray | None,
    ) -> None:
        self.objective, self.lower, self.upper, self.metric = objective, lower, upper, metric
        self.tolerance, self.x, count = tolerance, x, len(x)
        self.value, self.gradient = self.evaluate(x)
        slope = np.sqrt(abs(dot(self.gradient, np.linalg.solve(metric, self.gradient.T).T)))
        guess = metric * (np.where(slope > 0, slope, 1.0) / _FIRST_STEP)[:, None, None]
        self.curvature = guess if curvature is None else np.broadcast_to(curvature, guess.shape).copy()
        self.direction, self.done = np.zeros_like(x), slope == 0
        self.step, self.short, self.long = np.ones(count), np.zeros(count), np.full(count, np.inf)
        self.trials, self.stalls = np.zeros(count, int), np.zeros(count, int)
        # The best point of each line search so far.
        self.best = [x.copy(), self.value.copy(), self.gradient.copy()]
        self.aim(~self.done)

    def evaluate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = self.objective(x)
        sound = np.isfinite(value) & (abs(gradient) < 1e100).all(axis=1)
        return np.where(sound, value, _UNSOUND), np.where(sound[:, None], gradient, 0.0)

    def aim(self, rows: np.ndarray) -> None:
        """Start a line search."""
        direction = newton_steps(self.x[rows], self.gradient[rows], self.curvature[rows], self.lower, self.upper)
        length = np.sqrt(abs(dot(direction, direction @ self.metric)))
        self.direction[rows] = direction / np.maximum(length / 2, 1)[:, None]
        self.step[rows], self.short[rows], self.long[rows], self.trials[rows] = 1.0, 0.0, np.inf, 0

    def advance(self) -> None:
        live = ~self.done
        trial = np.clip(self.x + (self.step * live)[:, None] * self.direction, self.lower, self.upper)
        value, gradient = self.evaluate(trial)
        moved = trial - self.x
        promised = dot(self.gradient, moved)
        rises = live & (value > self.value + _SUFFICIENT * np.maximum(promised, 0))
        better = rises & (value > self.best[1])
        for kept, new in zip(self.best, (trial, value, gradient), strict=True):
            kept[better] = new[better]
        steep = better & (dot(gradient, moved) > _CURVATURE * promised)
        self.trials += 1
        negligible = ~rises & (promised >= 0) & (promised <= 0.1 * self.tolerance * abs(self.value))
        ended = live & ((rises & ~steep) | negligible | (self.trials >= _LINE_TRIALS))
        self.short, self.long = np.where(steep, self.step, self.short), np.where(steep, self.long, self.step)
        between = np.where(self.short > 0, (self.short + self.long) / 2, self.long / 3)
        self.step = np.where(live, np.where(np.isinf(self.long), 3 * self.step, between), 0.0)
        if ended.any():
            self.accept(ended)

    def accept(self, rows: np.ndarray) -> None:
        x, value, gradient = (kept[rows] for kept in self.best)
        moved, turned, gain = x - self.x[rows], self.gradient[rows] - gradient, value - self.value[rows]
        curvature = learnt(self.curvature[rows], moved, turned)
        # After a line search that failed, turn towards the plain gradient.
        size = np.trace(curvature, axis1=1, axis2=2) / np.trace(self.metric)
        curvature += ((gain == 0) * size)[:, None, None] * self.metric
        self.x[rows], self.value[rows], self.gradient[rows], self.curvature[rows] = (x, value, gradient, curvature)
        self.stalls[rows] = np.where(gain <= self.tolerance * abs(value), self.stalls[rows] + 1, 0)
        self.done |= self.stalls >= _PATIENCE
        self.aim(rows & ~self.done)
