"""Refitting the real assessment to each replicate's data, and the manager who then knows that fit.

The advice was set on a fit's medians, and the refits are usually by the EKF, whose optimum lies elsewhere: often at a
stock a third smaller. So that a refit of today's data returns today's estimates, the EKF's criterion gets a constant
slope, the `tilt`, which moves its peak to those medians. With H the curvature and δ the distance to them,

    tilt = H(today) · δ,    estimate = optimum + H⁻¹ · tilt

As the data grow so does H, and the two estimates converge, as the posterior's mode and median do. What little gap is
left today in any quantity, or the whole gap under another estimator, is carried over as a constant `offset`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model.chain import discrete_states
from fishstate.core.model.priors import Prior
from fishstate.core.model.reference_points import Equilibria
from fishstate.core.model.system import TINY, System
from fishstate.core.results.fit import Fit
from fishstate.estimators import refit
from fishstate.estimators.kalman.ekf import Likelihood
from fishstate.estimators.kalman.side_by_side import Likelihoods, Optima
from fishstate.estimators.search import Box
from fishstate.filters import data
from fishstate.filters.extended import in_one_pass
from fishstate.filters.smoother import natural_states
from fishstate.policy.loop.manager import Manager, central, manager_of, middle
from fishstate.policy.loop.stock import REFERENCE_POINTS
from fishstate.support.errors import InputError, UnsupportedError

_FRESH_STARTS = 2
_DRAWS = 256  # Of an EKF refit. They serve only to start the manager's filter.
_ALIVE = 1e6 * TINY

Quantities = dict[str, np.ndarray]  # The future's parameters, present states and reference points.


class Refits(NamedTuple):
    """One year's refit of each replicate. The `estimates` mean nothing where it has not `succeeded`.

    `draws` makes joint draws, with shape (replicate, draw), for the replicates of these numbers.
    """

    estimates: Quantities
    succeeded: np.ndarray
    draws: Callable[[np.ndarray], Quantities]
    year: int

    def estimated(self, manager: Manager) -> Manager:
        """The manager with the new estimates, which are all that a rule needs."""
        rows = np.flatnonzero(self.succeeded)
        return _with_rows(manager, rows, {name: value[rows] for name, value in self.estimates.items()})

    def restarted(self, manager: Manager, wanted: np.ndarray) -> Manager:
        """The manager with a filter that starts from these refits. That costs more, so is done only where `wanted`."""
        rows, system = np.flatnonzero(wanted & self.succeeded), manager.system
        if not len(rows):
            return manager
        draws = self.draws(rows)
        # A draw with no MSY, or under which the stock died out, gives way to the medians.
        positive = [name for name, support in system.states.items() if support == "positive"]
        sound = np.all([*map(np.isfinite, draws.values()), *(draws[name] > _ALIVE for name in positive)], axis=0)
        draws = {name: np.where(sound, value, middle(value)[:, None]) for name, value in draws.items()}
        last_year = Stock(np.array([self.year - 1]), np.zeros(1))
        outline = Fit(system, last_year, "given", {}, dict.fromkeys(system.states, np.empty(0)))
        values = manager_of(outline, draws, manager.learns, like=manager.filter).values
        names = [*self.estimates, *manager.filter.changing(system), *manager.filter.constant(system)]
        return _with_rows(manager, rows, {name: values[name] for name in names})


def _with_rows(manager: Manager, rows: np.ndarray, new: Mapping[str, Any]) -> Manager:
    """A row keeps what it had if any of its new values is not a number, as after a fit to a stock that has gone."""
    new = {name: np.broadcast_to(value, len(rows)) for name, value in new.items()}
    values, sound = dict(manager.values), np.isfinite(list(new.values())).all(axis=0)
    for name, value in new.items():
        values[name] = np.array(values[name])
        values[name][rows[sound]] = value[sound]
    return replace(manager, values=values)


@dataclass(frozen=True)
class Assessor:
    """The model with its priors, today's data, and the estimator with its settings.

    For the EKF, `optimum` is that of today's data, from which the first refits start. `offsets` are on each
    quantity's unbounded scale.
    """

    system: System
    stock: Stock
    method: str
    settings: Mapping[str, Any]
    optimum: Optima | None = None
    tilt: np.ndarray | None = None
    offsets: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def tried(cls, fit: Fit, method: str, settings: Mapping[str, Any], seed: int) -> tuple[Self, list[str]]:
        """The assessor of this fit's model, with warnings. It is tried on today's data, so that faults show now."""
        system, stock = fit.system, fit.stock
        if stock is None or not system.free or not system.operating.monitored:
            raise UnsupportedError(
                "An evaluation refits the model to catches and surveys, and here nothing was fitted to a survey. "
                "Evaluate a case that is; this one can serve as its truth."
            )
        if any(seen.kind == "element" for seen in system.observations.values()):
            raise UnsupportedError(
                f"An evaluation cannot refit {system.name}: it has series by age or other labels, but is not built on "
                "parts.stock_at_age. Evaluate a production model of the same stock, with this fit as its truth."
            )
        today = refit(system, stock, method, seed, **settings)
        warnings = []
        if not today.converged:
            warnings.append(f"By {method} the fit to today's data does not converge, so many refits may fail too.")
        assessor = cls(system, stock, method, settings)
        if method == "ekf" and in_one_pass(system):
            points = data.unbounded_values(system, today.best)
            curvature = Likelihood(system, stock).curvature(points[0])
            assessor = replace(assessor, optimum=Optima(points, curvature[None], np.array([today.converged])))
        return assessor._matching(fit, today) if today.converged and method != fit.method else assessor, warnings

    def _matching(self, fit: Fit, today: Fit) -> Self:
        """With the tilt and offsets under which `today`'s refit gives the medians of `fit`."""
        if not self.optimum:
            return self._offset_to(fit, central(today.operating))
        system, (points, curvatures, _) = self.system, self.optimum
        medians = data.unbounded_values(system, {name: np.median(fit.draws[name]) for name in system.free})
        tilted = replace(self, tilt=curvatures[0] @ ((medians - points)[0] / Box(system).spread))
        points = tilted.tilted(self.optimum).points
        present = Likelihoods(system, [self.stock]).smoothed(points)[:, -1]
        return tilted._offset_to(fit, self.quantities(points, present, self.stock.next_year))

    def _offset_to(self, fit: Fit, refitted: Mapping[str, Any]) -> Self:
        advised, offsets = central(fit.operating), {}
        for name in advised.keys() & set(self.names) - set(discrete_states(self.system)):
            scale = self._scale(name)
            with np.errstate(all="ignore"):
                gap = float(np.ravel(scale.unbounded(advised[name]) - scale.unbounded(refitted[name]))[0])
            offsets[name] = gap if np.isfinite(gap) else 0.0
        return replace(self, offsets=dict(sorted(offsets.items())))

    @property
    def names(self) -> list[str]:
        """What a manager takes from a refit."""
        future = self.system.operating
        return list(dict.fromkeys([*future.parameters, *future.states, *REFERENCE_POINTS]))

    def tilted(self, optima: Optima) -> Optima:
        """A refit that has not converged has no curvature to trust, and is not used."""
        if self.tilt is None:
            return optima
        box, points, rows = Box(self.system), optima.points.copy(), optima.converged
        points[rows] = box.clip(points[rows] + box.spread * (np.linalg.pinv(optima.curvatures[rows]) @ self.tilt))
        return optima._replace(points=points)

    def quantities(self, points: np.ndarray, latent: np.ndarray, year: int) -> Quantities:
        """From unbounded parameters and latent states, each along the last axis."""
        system, shape = self.system, points.shape[:-1]
        known = system.fixed | data.natural_values(system, points) | natural_states(system, latent)
        values = {name: np.broadcast_to(value, shape).ravel() for name, value in known.items()}
        values |= Equilibria(system.operating, {**values, "year": year}).reference_points()
        return self.offset({name: values[name].reshape(shape) for name in self.names})

    def offset(self, quantities: Quantities) -> Quantities:
        moved = {}
        for name, gap in self.offsets.items():
            if gap:
                scale = self._scale(name)
                with np.errstate(all="ignore"):
                    moved[name] = scale.natural(scale.unbounded(quantities[name]) + gap)
        return quantities | moved

    def _scale(self, name: str) -> Prior:
        future = self.system.operating
        return future.parameters.get(name) or Prior(0.0 if future.states.get(name) in (None, "positive") else -np.inf)


class Reassessments:
    """The refits of some replicates, one year after another."""

    def __init__(self, assessor: Assessor, count: int) -> None:
        self.assessor, self._names = assessor, assessor.names
        self._optima = assessor.optimum and Optima(*(np.repeat(part, count, axis=0) for part in assessor.optimum))

    def __call__(self, stocks: Sequence[Stock], rng: np.random.Generator) -> Refits:
        refits = self._side_by_side(stocks, self._optima, rng) if self._optima else self._one_by_one(stocks, rng)
        return refits._replace(succeeded=refits.succeeded & np.isfinite(list(refits.estimates.values())).all(axis=0))

    def _side_by_side(self, stocks: Sequence[Stock], earlier: Optima, rng: np.random.Generator) -> Refits:
        """The estimates are the tilted optimum's, about which the EKF's draws are centred."""
        likelihoods, year = Likelihoods(self.assessor.system, stocks), stocks[0].next_year
        fresh_starts = likelihoods.box.starts(self.assessor.stock, _FRESH_STARTS + 1, rng)[1:]
        self._optima = likelihoods.maximise(earlier, fresh_starts)
        optima, quantities = self.assessor.tilted(self._optima), self.assessor.quantities
        smoothed = likelihoods.smoothed(optima.points)

        def draws(rows: np.ndarray) -> Quantities:
            return quantities(*likelihoods.draw(optima, smoothed, rows, _DRAWS, rng), year)

        return Refits(quantities(optima.points, smoothed[:, -1], year), optima.converged, draws, year)

    def _one_by_one(self, stocks: Sequence[Stock], rng: np.random.Generator) -> Refits:
        """The estimates are the medians, and the chance of any regime."""
        assessor, found, regimes = self.assessor, {}, discrete_states(self.assessor.system)
        estimates = {name: np.full(len(stocks), np.nan) for name in self._names}
        for row, (stock, seed) in enumerate(zip(stocks, rng.integers(2**31, size=len(stocks)), strict=True)):
            try:
                fit = refit(assessor.system, stock, assessor.method, int(seed), **assessor.settings)
            except (InputError, ArithmeticError, np.linalg.LinAlgError):
                continue
            if fit.converged:
                found[row] = assessor.offset(fit.operating.present())
                for name in self._names:
                    estimates[name][row] = (np.mean if name in regimes else middle)(found[row][name])

        def draws(rows: np.ndarray) -> Quantities:
            size = max(len(found[row]["msy"]) for row in rows)  # A sampler draws more where it must.
            return {name: np.array([np.resize(found[row][name], size) for row in rows]) for name in self._names}

        return Refits(estimates, np.isin(np.arange(len(stocks)), list(found)), draws, stocks[0].next_year)
