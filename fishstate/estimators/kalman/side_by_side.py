"""The EKF's fit to many versions of one stock's data at once, each started from an earlier optimum.

The criterion, the box and the tests of convergence are those of `ekf.fit`. Only the search differs: a year's data
move the optimum little, so BFGS from the last optimum and its Hessian needs about ten steps. New data can also raise
another peak above the old one, so each fit is climbed from fresh starts too, and the highest is kept.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System
from fishstate.estimators.ascent import Ascent
from fishstate.estimators.search import SAME_OPTIMUM, Box
from fishstate.filters import data
from fishstate.filters.extended import likelihood_program
from fishstate.filters.histories import smoother_for

# What a search may still expect to gain. A gain of g leaves the point √(2g) standard errors from the peak.
_ROUGH, _FINE = 1e-3, 1e-8


class Optima(NamedTuple):
    """By data set: the unbounded parameters, minus the Hessian there in prior sds, and whether the fit converged."""

    points: np.ndarray
    curvatures: np.ndarray
    converged: np.ndarray


class Likelihoods:
    """The filter likelihoods of `stocks` that have the same years, and the same data in the first of them."""

    def __init__(self, system: System, stocks: Sequence[Stock]) -> None:
        self.system, self.box, self._like = system, Box(system), stocks[0]
        self._program = system.built(likelihood_program, True)
        self._inputs = data.input_arrays(system, stocks[0], False)
        self._tables = np.array([np.column_stack(list(data.data_columns(system, s).values())) for s in stocks])

    def at(self, points: np.ndarray, stocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The criterion and its gradient at each point, for the stock of that number."""
        return self._program.bind(**self._inputs | {"data": self._tables[stocks]}).value_and_gradient(points)

    def maximise(self, earlier: Optima, fresh_starts: np.ndarray) -> Optima:
        """The best optimum of each stock, from its `earlier` one and from each of the `fresh_starts`."""
        box, count = self.box, len(self._tables)
        stocks, free = np.arange(count), np.zeros(len(box.centre), bool)
        starts = np.concatenate([earlier.points, np.repeat(fresh_starts, count, axis=0)])
        owners = np.arange(len(starts)) % count
        rough = Ascent(box, lambda points, rows: self.at(points, owners[rows]), starts, earlier.curvatures[owners])
        rough.climb(free, _ROUGH)
        values = rough.values.reshape(-1, count)
        chosen = np.argmax(values >= values.max(axis=0) - SAME_OPTIMUM, axis=0)
        points = rough.points.reshape(-1, count, len(free))[chosen, stocks]

        # The last steps are Newton's, since BFGS stops short where its curvature is too large.
        curvatures = self._curvatures(points)
        fine = Ascent(box, self.at, points, curvatures)
        settled = fine.climb(free, _FINE)
        determined = [
            not (box.bound_warnings(point) or box.flat_warnings(curvature))
            for point, curvature in zip(fine.points, curvatures, strict=True)
        ]
        return Optima(fine.points, curvatures, settled & determined)

    def _curvatures(self, points: np.ndarray) -> np.ndarray:
        probes = np.array([self.box.probes(point) for point in points])
        stocks = np.repeat(np.arange(len(points)), probes.shape[1])
        gradients = self.at(probes.reshape(len(stocks), -1), stocks)[1].reshape(probes.shape)
        return np.array([self.box.curvature(each) for each in gradients])

    def smoothed(self, points: np.ndarray) -> np.ndarray:
        """Each stock's most likely latent states at its point, with shape (stock, year, state)."""
        return smoother_for(self.system, self._like, points, tables=self._tables).smoothed

    def draw(
        self, optima: Optima, smoothed: np.ndarray, stocks: np.ndarray, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Joint draws for these `stocks` as `ekf.fit` makes them: unbounded parameters, and present latent states.

        Each has shape (stock, draw, ·). So that a few draws go far, the parameters' scores have exactly unit
        covariance, and mirrored draws share the states' scores, which leaves no chance correlation between the two.
        """
        size = len(self.box.centre)
        half = max(count // 2, size)
        scores = np.linalg.qr(rng.standard_normal((half, size)))[0] * np.sqrt(half)
        roots = np.array([self.box.root(curvature, 2.0).T for curvature in optima.curvatures[stocks]])
        rows, seed = np.repeat(stocks, half), rng.integers(2**63)
        samples, states = [], []
        for sign in (1, -1):
            sample = self.box.clip(optima.points[stocks, None] + sign * scores @ roots)
            smoother = smoother_for(
                self.system, self._like, sample.reshape(-1, size), smoothed[rows], self._tables[rows]
            )
            samples.append(sample)
            states.append(smoother.draw(np.random.default_rng(seed))[:, -1].reshape(len(stocks), half, -1))
        return np.hstack(samples), np.hstack(states)
