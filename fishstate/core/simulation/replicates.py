"""Synthetic data from a model with known parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fishstate.core.data.stock import Index, Stock
from fishstate.core.model import keys
from fishstate.core.model.correlated import correlated_scores
from fishstate.core.model.history import known_by_year
from fishstate.core.model.surveys import index_design
from fishstate.core.model.system import System

Control = Callable[[int, Mapping[str, Any]], Any]


@dataclass(frozen=True)
class Simulation:
    """Replicate histories. `series` holds each state, covariate and observed series, `catch` (what was
    landed) and any `biomass`, with shape (replicate, year); the last year is the one after the last catch."""

    system: System
    like: Stock
    series: Mapping[str, np.ndarray]

    def stock(self, replicate: int = 0) -> Stock:
        """One replicate's data, with the gaps, times and standard errors of the pattern."""
        like, row = self.like, {name: values[replicate] for name, values in self.series.items()}
        indices = {
            name: Index(index.time, row[f"index:{name}"][index.years - like.years[0]], index.se)
            for name, index in like.indices.items()
        }
        covariates = {k: np.where(np.isnan(v), np.nan, row.get(k, v)) for k, v in like.covariates.items()}
        for name in self.system.observations:
            if (column := name.removesuffix("]").replace("[", "_", 1)) in covariates:
                covariates[column] = np.where(np.isnan(covariates[column]), np.nan, row[name])
        stock = replace(like, catch=row["catch"][:-1], indices=indices, covariates=covariates, warnings=())
        if like.at_age is None:
            return stock
        fleets = {}
        for name, fleet in like.at_age.fleets.items():
            columns = [row.get(f"{name}[{label}]", fleet.values[:, i]) for i, label in enumerate(fleet.labels)]
            fleets[name] = replace(fleet, values=np.where(fleet.seen, np.column_stack(columns), np.nan))
        return replace(stock, at_age=replace(like.at_age, fleets=fleets, warnings=()))


def simulate_like(
    system: System,
    like: Stock,
    values: Mapping[str, Any],
    rng: np.random.Generator,
    count: int = 1,
    catch: Control | None = None,
    covariates: Control | None = None,
) -> Simulation:
    """`count` histories on the pattern of `like`. Each of `values` is a number, or one for each replicate.

    Catches are those of `like`, unless `catch(row, now)` sets them from this year's states, biomass and
    observed series. `covariates(row, last_year)` may likewise return some of this year's covariates. An
    index is stored as `index:name`.
    """
    known, designs = known_by_year(system, like), {name: index_design(like, name) for name in system.indices}
    constants, catches = {**system.fixed, **values}, np.append(like.catch, like.catch[-1])
    rows: list[dict[str, Any]] = []
    following: dict[str, Any] = {}
    for row in range(len(catches)):
        now = constants | {name: series[row] for name, series in known.items()}
        now |= covariates(row, rows[-1] if rows else {}) if covariates else {}
        now |= following or system.initial(now | _normals(system.initial_shocks, rng, count))
        now |= _series(system, now | {"catch": catches[row]}, rng, count)
        now |= {"biomass": system.biomass(now)} if system.has_biomass else {}
        shocks = _normals(system.shocks, rng, count)
        quota = catch(row, now) if catch else catches[row]
        if catch and "catch" in system.uses(keys.series(name).mean for name in system.observations if name in now):
            now |= _series(system, now | {"catch": quota}, rng, count)
        (error,) = system.evaluate(["catch_error"], now | shocks | {"catch": quota})
        following, landed = system.harvest(now | shocks, quota * error)
        recorded = _recorded(system, now, np.where(quota > 0, landed / np.where(quota > 0, error, 1), 0), rng, count)
        now |= _elements(system, now | {"catch": recorded}, rng, count)
        for name, design in designs.items():
            timing = {keys.series(name).time: design["time"][row], keys.series(name).se: design["se"][row]}
            now[f"index:{name}"] = np.exp(system.observe(name, now | timing, following).draw(rng, count))
        rows.append({k: v for k, v in now.items() if k not in constants} | {"catch": recorded})
    series = {name: np.stack([np.broadcast_to(r[name], count) for r in rows], axis=1) for name in rows[0]}
    return Simulation(system, like, series)


def _normals(names: tuple[str, ...], rng: np.random.Generator, count: int) -> dict[str, np.ndarray]:
    return {name: rng.standard_normal(count) for name in names}


def _recorded(system: System, now: Mapping[str, Any], catch: Any, rng: np.random.Generator, count: int) -> Any:
    """The catch as it is written down: a model that observes it makes its own, in the years that count."""
    if "catch" not in system.observations:
        return catch
    values = {**now, "catch": catch}
    drawn = system.observe("catch", values).draw(rng, count)
    when = keys.series("catch").when
    counts = system.evaluate([when], values)[0] if when in system.equations else True
    return np.where(counts, system.observations["catch"].natural(drawn), catch)


def _elements(system: System, now: Mapping[str, Any], rng: np.random.Generator, count: int) -> dict[str, Any]:
    """The elements of the observed vectors, with their correlated errors."""
    elements = {name: seen for name, seen in system.observations.items() if seen.kind == "element"}
    errors = correlated_scores(system, _normals(tuple(elements), rng, count), now)
    return {name: seen.natural(system.observe(name, now).value_at(errors[name])) for name, seen in elements.items()}


def _series(system: System, now: Mapping[str, Any], rng: np.random.Generator, count: int) -> dict[str, Any]:
    """The series with their own equations, which may depend on each other; NaN where they have no solution."""
    names = list(system.series)
    errors = _normals(tuple(names), rng, count)
    found = {name: np.ones(count) for name in names}
    for sweep in range(200):
        before = dict(found)
        for name in names:
            # Errors join after a few sweeps, once the means are of the right size.
            value = system.observe(name, {**now, **found}).value_at(errors[name], noise=sweep > 4)
            found[name] = system.series[name].natural(value)
        moving = np.any([abs(found[k] - before[k]) > 1e-11 * abs(found[k]) for k in names], axis=0)
        if sweep > 5 and not np.any(moving):
            break
    return {name: np.where(moving, np.nan, value) for name, value in found.items()}
