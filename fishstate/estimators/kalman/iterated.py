"""The iterated extended Kalman filter, for models that one pass through the years cannot serve.

From a flat start a filter linearises about poor guesses, and never recovers. Here every year is linearised about the
smoothed path, which is smoothed again until it settles (Bell 1994). The prediction-error likelihood of that linear
model is then

    −log L = J(x*) + ½ log det Σ ∇e ∇eᵀ − ½ N log 2π

for the path x*, minus its log joint density J, and the standardised errors e. So the filter and smoother run in their
information form, on the banded matrix of `laplace/marginal.py`, at a small part of the cost of carrying covariances.
Laplace's approximation differs by also counting the model's curvature. An error that is not normal has its own density
in J, and its Fisher information in the determinant.
"""

from __future__ import annotations

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System
from fishstate.core.results.fit import Fit
from fishstate.estimators import laplace
from fishstate.estimators.laplace.marginal import Marginal
from fishstate.estimators.laplace.search import Objective, estimate
from fishstate.estimators.laplace.states import natural_states


def check(system: System) -> None:
    laplace.check(system, "The iterated EKF")


def fit(system: System, stock: Stock, seed: int, starts: int | None = None, draws: int | None = None) -> Fit:
    starts, draws = laplace.counts(system, starts, draws)
    rng, marginal = np.random.default_rng(seed), Marginal(system, stock, expected=True)
    found = estimate(marginal, starts, rng)
    return laplace.fit_at(found, marginal, "ekf", {"starts": starts, "draws": draws}, seed, rng)


class IteratedLikelihood:
    """The likelihood and the smoothed states at one point after another, each found from the last."""

    def __init__(self, system: System, stock: Stock, first: np.ndarray) -> None:
        self._marginal = Marginal(system, stock, expected=True)
        self._objective, self._path = Objective(self._marginal), self._marginal.guess(first)
        self.box = self._objective.box

    def criterion(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        if (mode := self._objective.at(point, self._path)) is None:
            return -np.inf, np.zeros_like(point)
        self._path = mode.x
        return -mode.nll, -mode.gradient

    def smoothed(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The states by name, each with shape (point, year)."""
        paths = []
        for point in points:
            self.criterion(point)
            paths.append(self._path)
        return natural_states(self._marginal, points, np.array(paths))
