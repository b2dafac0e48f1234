"""What a fit says of each year: the stock's status, and the distribution of each observed series."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fishstate.core.data.stock import Stock
from fishstate.core.model import keys
from fishstate.core.model.columns import data_columns
from fishstate.core.model.distributions import Normal
from fishstate.core.model.history import by_year, catches
from fishstate.core.model.observation import Prediction, normal_score
from fishstate.core.model.system import System
from fishstate.core.results.fit import Fit
from fishstate.core.results.model_error import reported_biomass
from fishstate.diagnostics.check import NotApplicableError

Arrays = dict[str, np.ndarray]


def data_of(fit: Fit) -> Stock:
    """The data that the fit was estimated from."""
    if fit.stock is None or not fit.is_estimated:
        raise NotApplicableError("The values were given, not fitted to data here.")
    return fit.stock


def data_series(system: System) -> list[str]:
    """The observed series that are data, not prior knowledge."""
    return [name for name, seen in system.observations.items() if seen.is_data]


def headline_quantities(fit: Fit) -> list[str]:
    """What decisions rest on: status, MSY and biomass or, without a biomass, the parameters."""
    names = [name for name in ("b_bmsy", "f_fmsy", "msy", "biomass") if name in fit.draws]
    return [name for name in names if np.isfinite(fit.draws[name]).any()] or list(fit.system.free)


def counted_priors(fit: Fit) -> list[str]:
    """The parameters whose priors entered the fit."""
    return [name for name, p in fit.system.free.items() if fit.method == "bayes" or p.penalised or p.stated]


def central(fit: Fit) -> dict[str, float]:
    """One value of each free parameter: the optimum, or the mean on the unbounded scale."""
    return {
        name: fit.best[name] if fit.best else float(prior.natural(np.mean(prior.unbounded(fit.draws[name]))))
        for name, prior in fit.system.free.items()
    }


def thinned(fit: Fit, most: int) -> tuple[Arrays, Arrays]:
    """Evenly spaced draws of the quantities, (draw,), and of the states, (draw, year)."""
    rows = np.linspace(0, fit.size - 1, min(most, fit.size)).astype(int)
    return (
        {name: values.ravel()[rows] for name, values in fit.draws.items()},
        {name: values.reshape(fit.size, -1)[rows] for name, values in fit.states.items()},
    )


def trajectories(fit: Fit, draws: Mapping[str, Any], states: Arrays) -> Arrays:
    """Biomass, B/BMSY and F/FMSY, or else each state, with years last. F is NaN in the year after the catches."""
    if not (states and fit.system.has_biomass):
        return states
    biomass = reported_biomass(fit.system, draws, by_year(fit.system, fit.stock, "biomass", draws, states))
    catch = catches(fit.system, fit.stock, draws, states)
    bmsy, fmsy = (np.asarray({**fit.system.fixed, **draws}[name])[..., None] for name in ("bmsy", "fmsy"))
    return {"biomass": biomass, "b_bmsy": biomass / bmsy, "f_fmsy": catch / biomass / fmsy}


def quantiles(values: np.ndarray, shares: Any) -> np.ndarray:
    """Quantiles along the first axis, of the finite draws alone; NaN where there are none."""
    finite = np.isfinite(values)
    if finite.all():
        return np.quantile(values, shares, axis=0)
    return np.nanquantile(np.where(finite.any(axis=0), np.where(finite, values, np.nan), 0), shares, axis=0) + (
        np.where(finite.any(axis=0), 0, np.nan)
    )


def status(fit: Fit) -> pd.DataFrame:
    """A row for each quantity and year: the `estimate`, a 95% interval (`low`, `high`) and the quartiles."""
    best = trajectories(fit, fit.best, dict(fit.best_states))
    columns = ["low", "lower_quartile", "estimate", "upper_quartile", "high"]
    parts = []
    for name, values in trajectories(fit, *thinned(fit, fit.size)).items():
        part = pd.DataFrame(quantiles(values, [0.025, 0.25, 0.5, 0.75, 0.975]).T, columns=columns)
        parts.append(part.assign(quantity=name, year=fit.years, estimate=best.get(name, part.estimate)))
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    return table.reindex(columns=["quantity", "year", *columns]).dropna(subset="estimate")


@dataclass(frozen=True)
class Expected:
    """A series' values in `years`, on its own scale, with their `prediction` in each draw, (draw, year)."""

    years: np.ndarray
    value: np.ndarray
    prediction: Prediction

    def scores(self) -> np.ndarray:
        """The errors, as standard normals."""
        mean, sd, error = self.prediction
        return (self.value - mean) / sd if error == Normal() else normal_score(self.prediction.below(self.value))

    def replicates(self, rng: np.random.Generator) -> np.ndarray:
        return self.prediction.draw(rng, self.prediction.mean.shape)


def expected(system: System, columns: Arrays, values: Arrays, following: Arrays) -> dict[str, Expected]:
    """Each series seen in these rows of `data_columns`, given parameters and states that broadcast over them."""
    found = {}
    shape = np.shape(next(iter(following.values())))
    for name in data_series(system):
        if (seen := columns[keys.series(name).seen] > 0).any():
            *moments, error = system.observe(name, {**system.fixed, **columns, **values}, following)
            mean, sd = (np.broadcast_to(moment, shape)[:, seen] for moment in moments)
            years = columns["year"][seen].astype(int)
            found[name] = Expected(years, columns[keys.series(name).value][seen], Prediction(mean, sd, error))
    return found


def random_step(system: System, values: Mapping[str, Any], shape: Any, rng: np.random.Generator) -> Arrays:
    """The next states under the recorded `catch`, or as much of it as was there."""
    values = {**system.fixed, **values} | {name: rng.standard_normal(shape) for name in system.shocks}
    following, _ = system.harvest(values, values["catch"] * system.evaluate(["catch_error"], values)[0])
    return {name: np.broadcast_to(state, shape) for name, state in following.items()}


def fitted_series(fit: Fit, rng: np.random.Generator, most: int = 1000) -> dict[str, Expected]:
    """Each series given the fit's own draws of the states."""
    system, columns = fit.system, data_columns(fit.system, data_of(fit))
    draws, states = thinned(fit, most)
    values = {name: draws[name][:, None] for name in system.free} | states
    # A survey within the year after the last catch looks one step beyond the states.
    last = {name: np.asarray(v)[..., -1:] for name, v in (columns | values).items()}
    beyond = random_step(system, last, (min(most, fit.size), 1), rng)
    following = {name: np.hstack([states[name][:, 1:], beyond[name]]) for name in states}
    return expected(system, columns, values, following)


def observations(fit: Fit) -> pd.DataFrame:
    """The `series`, `year` and `observed` value of each point that was fitted."""
    columns, parts = data_columns(fit.system, data_of(fit)), []
    for name in data_series(fit.system):
        values = fit.system.observations[name].natural(columns[keys.series(name).value])
        part = pd.DataFrame({"series": name, "year": columns["year"].astype(int), "observed": values})
        parts.append(part[columns[keys.series(name).seen] > 0])
    return pd.concat(parts, ignore_index=True)


def replicates(fit: Fit, rng: np.random.Generator, most: int = 1000) -> Arrays:
    """Each series drawn again from the fit, (draw, observed year), in the units of the data."""
    series = fitted_series(fit, rng, most)
    return {name: fit.system.observations[name].natural(one.replicates(rng)) for name, one in series.items()}
