"""Refitting the real assessment to each replicate's data, and the manager who then knows that fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model.reference_points import Equilibria
from fishstate.core.model.system import System
from fishstate.core.results.fit import Fit
from fishstate.estimators import data, refit
from fishstate.estimators.kalman.ekf import Likelihood
from fishstate.estimators.kalman.side_by_side import Likelihoods, Optima
from fishstate.estimators.kalman.smoother import natural_states
from fishstate.policy.loop.manager import Manager, manager_of, middle
from fishstate.policy.loop.stock import REFERENCE_POINTS
from fishstate.support.errors import InputError, UnsupportedError

_FRESH_STARTS = 2
_DRAWS = 256  # Of an EKF refit. They give only the covariance of the manager's filter.


class Refitted(NamedTuple):
    """The manager's new `values`, by replicate. They mean nothing where the refit has not `succeeded`."""

    values: Mapping[str, np.ndarray]
    succeeded: np.ndarray


@dataclass(frozen=True)
class Assessor:
    """The model with its priors, today's data, and the estimator with its settings.

    For the EKF, `optimum` is that of today's data, from which the first refits start.
    """

    system: System
    stock: Stock
    method: str
    settings: Mapping[str, Any]
    optimum: Optima | None = None

    @classmethod
    def tried(cls, fit: Fit, method: str, settings: Mapping[str, Any], seed: int) -> tuple[Assessor, list[str]]:
        """The assessor of this fit's model, with warnings. It is tried on today's data, so that faults show now."""
        system, stock = fit.system, fit.stock
        if stock is None or not system.free or not system.indices:
            raise UnsupportedError(
                "An evaluation refits the model to catches and surveys, and here nothing was fitted to a survey. "
                "Evaluate a case that is; this one can serve as its truth."
            )
        if any(seen.kind == "element" for seen in system.observations.values()):
            raise UnsupportedError(
                f"An evaluation cannot refit {system.name}: it simulates catches and indices, and no data at age. "
                "Evaluate a production model of the same stock, with this fit as its truth."
            )
        today = refit(system, stock, method, seed, **settings)
        warnings = []
        if not today.converged:
            warnings.append(f"By {method} the fit to today's data does not converge, so many refits may fail too.")
        if ended := [name for name, seen in system.observations.items() if seen.kind == "series"]:
            warnings.append(f"The future of {', '.join(ended)} is not simulated: the refits see only the past.")
        if method != "ekf":
            return cls(system, stock, method, settings), warnings
        points = data.unbounded_values(system, today.best)
        optimum = Optima(points, Likelihood(system, stock).curvature(points[0])[None], np.array([today.converged]))
        return cls(system, stock, method, settings, optimum), warnings


class Reassessments:
    """The refits of some replicates, one year after another.

    A refit gives the manager new estimates. If it is to `restart_filter`, it also gives the covariance with which
    the manager follows the surveys until the next.
    """

    def __init__(self, assessor: Assessor, count: int, restart_filter: bool) -> None:
        self.assessor, self.restart_filter = assessor, restart_filter
        self._optima = assessor.optimum and Optima(*(np.repeat(part, count, axis=0) for part in assessor.optimum))

    def __call__(self, stocks: Sequence[Stock], manager: Manager, rng: np.random.Generator) -> Refitted:
        if self._optima is None:
            values, converged = self._one_by_one(stocks, manager, rng)
        else:
            values, converged = self._side_by_side(stocks, manager, self._optima, rng)
        return Refitted(values, converged & np.all([np.isfinite(value) for value in values.values()], axis=0))

    def _side_by_side(
        self, stocks: Sequence[Stock], manager: Manager, earlier: Optima, rng: np.random.Generator
    ) -> Refitted:
        """The estimates are the optimum's, which are the medians of the EKF's draws."""
        likelihoods = Likelihoods(self.assessor.system, stocks)
        fresh_starts = likelihoods.box.starts(self.assessor.stock, _FRESH_STARTS + 1, rng)[1:]
        optima = self._optima = likelihoods.maximise(earlier, fresh_starts)
        smoothed = likelihoods.smoothed(optima.points)
        estimates = self._quantities(optima.points, smoothed[:, -1], stocks[0].next_year)
        if not self.restart_filter:
            return Refitted(estimates, optima.converged)
        draws = self._quantities(*likelihoods.draw(optima, smoothed, _DRAWS, rng), stocks[0].next_year)
        return Refitted(self._filter_values(draws, stocks[0], manager) | estimates, optima.converged)

    def _one_by_one(self, stocks: Sequence[Stock], manager: Manager, rng: np.random.Generator) -> Refitted:
        assessor, found = self.assessor, {}
        for number, (stock, seed) in enumerate(zip(stocks, rng.integers(2**31, size=len(stocks)), strict=True)):
            try:
                fit = refit(assessor.system, stock, assessor.method, int(seed), **assessor.settings)
            except (InputError, ArithmeticError, np.linalg.LinAlgError):
                continue
            if fit.converged:
                draws = {name: column[None] for name, column in fit.managed.present().items()}
                found[number] = self._filter_values(draws, stock, manager)
        values = {name: np.zeros(len(stocks)) for name in next(iter(found.values()), manager.values)}
        for number, own in found.items():
            for name, value in own.items():
                values[name][number] = value[0]
        return Refitted(values, np.isin(np.arange(len(stocks)), list(found)))

    def _quantities(self, points: np.ndarray, latent: np.ndarray, year: int) -> dict[str, np.ndarray]:
        """The future's parameters, states and reference points, from unbounded parameters and latent states."""
        system, shape = self.assessor.system, points.shape[:-1]
        known = system.fixed | data.natural_values(system, points) | natural_states(system, latent)
        values = {
            name: np.broadcast_to(known[name], shape) for name in (*system.managed.parameters, *system.managed.states)
        }
        found = Equilibria(system.managed, {**{name: v.ravel() for name, v in values.items()}, "year": year})
        return values | {name: value.reshape(shape) for name, value in found.reference_points().items()}

    def _filter_values(self, draws: dict[str, np.ndarray], stock: Stock, manager: Manager) -> dict[str, np.ndarray]:
        """The estimates and the filter of a manager like this one, for each row of draws."""
        system = self.assessor.system.managed
        for name in REFERENCE_POINTS:  # A draw that has none is given the median.
            draws[name] = np.where(np.isnan(draws[name]), middle(draws[name])[:, None], draws[name])
        outline = Fit(system, replace(stock, indices={}), "given", {}, dict.fromkeys(system.states, np.empty(0)))
        with np.errstate(all="ignore"):  # A refit that failed may have any draws.
            values = manager_of(outline, draws, manager.learns, like=manager.filter).values
        names = [
            *system.parameters,
            *REFERENCE_POINTS,
            *manager.filter.changing(system),
            *manager.filter.constant(system),
        ]
        return {name: np.broadcast_to(values[name], len(draws["bmsy"])) for name in names}
