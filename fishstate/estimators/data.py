"""A stock's data and a model's priors as the inputs of a program, and the checks that come before any fit.

There is a row for each catch year and one for the year after, which may hold a survey. Gaps are masked, not
cut, so one compiled program serves every stock with the same model and number of indices.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.compiler.expression import Expr
from fishstate.compiler.program import Program
from fishstate.core.derived import known_by_year
from fishstate.core.errors import InputError, UnsupportedError
from fishstate.core.simulate import index_design
from fishstate.core.stock import Stock
from fishstate.core.system import System


def column_names(system: System) -> list[str]:
    """`fished` is 0 in the last row. `value:name` is on the series' own scale, and `seen:name` is 0 or 1."""
    names = ["year", *system.covariates, "catch", "fished"]
    for name, seen in system.observations.items():
        names += [f"value:{name}", f"seen:{name}"]
        names += {"index": [f"time:{name}", f"se:{name}"], "series": [name], "prior": []}[seen.kind]
    return names


def data_columns(system: System, stock: Stock) -> dict[str, np.ndarray]:
    """The arrays that `column_names` lists."""
    columns = known_by_year(system, stock)
    for name, seen in system.observations.items():
        if seen.kind == "index":
            design = index_design(stock, name)
            columns |= {f"{key}:{name}": design[key] for key in ("time", "se")}
            values = np.where(design["seen"], design["value"], np.nan)
        elif seen.kind == "prior":
            values = np.array([dict(seen.values).get(year, np.nan) for year in stock.state_years])
        else:
            values = stock.covariates[name]
            columns[name] = np.nan_to_num(values, nan=np.nanmean(values))
        usable = ~np.isnan(values)
        for other in _series_in(system, stock, name):
            usable &= ~np.isnan(stock.covariates[other])
        filled = np.where(usable, values, 1.0)
        columns |= {f"value:{name}": np.log(filled) if seen.log else filled, f"seen:{name}": usable * 1.0}
    # Only a survey within the year after the last catch needs a catch for that year.
    late = any(columns[f"time:{name}"][-1] > 0 for name in system.indices)
    columns["catch"] = np.append(stock.catch, stock.catch[-1] * late)
    columns["fished"] = np.append(np.ones(len(stock.years)), 0)
    return {name: columns[name] for name in column_names(system)}


def _series_in(system: System, stock: Stock, name: str) -> list[str]:
    used = system.uses([f"mean:{name}", f"sd:{name}"]) - set(system.parameters) - set(system.states)
    return [other for other in stock.covariates if other in used]


class Inputs:
    """Declares the inputs of a program, given the free parameters on their unbounded scale.

    `first` holds the values that the initial state sees, `row` those of the current row, and `log_prior` the
    sum of the priors that `input_arrays` switches on.
    """

    def __init__(self, program: Program, system: System, unbounded: Sequence[Expr]) -> None:
        free, names = system.free, column_names(system)
        count = len(free)
        settings = program.input("priors", 3 * count)
        parameters = dict(zip(system.fixed, program.input("fixed", len(system.fixed)), strict=True))
        self.log_prior: Any = 0.0
        for i, ((name, prior), u) in enumerate(zip(free.items(), unbounded, strict=True)):
            parameters[name] = prior.natural(u)
            self.log_prior += settings[i] * prior.log_density(u, settings[count + i], settings[2 * count + i])
        self.first = parameters | dict(zip(names, program.input("first", len(names)), strict=True))
        self.row = parameters | dict(zip(names, program.series("data", len(names)), strict=True))


def input_arrays(system: System, stock: Stock, every_prior: bool) -> dict[str, Any]:
    """Arguments for `Program.bind`. Without `every_prior`, only penalised and stated priors count."""
    table = np.column_stack(list(data_columns(system, stock).values()))
    priors = system.free.values()
    weights = [every_prior or p.penalised or p.stated for p in priors]
    return {
        "rows": len(table),
        "priors": [*weights, *(p.centre for p in priors), *(p.spread for p in priors)],
        "fixed": list(system.fixed.values()),
        "first": table[0],
        "data": table,
    }


def natural_values(system: System, unbounded: np.ndarray) -> dict[str, Any]:
    """The free parameters by name, from an array whose last axis runs over them."""
    return {name: p.natural(unbounded[..., i]) for i, (name, p) in enumerate(system.free.items())}


def unbounded_values(system: System, values: Any) -> np.ndarray:
    """The inverse of `natural_values`, with shape (draws, parameters)."""
    columns = [np.ravel(p.unbounded(np.asarray(values[name], float))) for name, p in system.free.items()]
    return np.column_stack(np.broadcast_arrays(*columns)) if columns else np.empty((1, 0))


def penalties(system: System) -> dict[str, str]:
    """What an optimising estimator adds to its criterion."""
    listed = {name: str(p) for name, p in system.free.items() if p.penalised or p.stated}
    if system.has_biomass:
        listed["catch"] = "a catch above 95% of what is available is penalised"
    return listed


def require_continuous_states(system: System, estimator: str, reason: str) -> None:
    if discrete := [name for name, support in system.states.items() if support == "discrete"]:
        raise UnsupportedError(
            f"{estimator} cannot serve {system.name}: its hidden state '{discrete[0]}' is discrete, and {reason}. "
            "If its history is known, give it as a covariate."
        )


def prepared(system: System, stock: Stock) -> tuple[System, list[str]]:
    """The system to fit, less any index that has no values, with warnings; or an error if it cannot be fitted."""
    if extra := [
        name for name in stock.indices if name not in system.indices and len(stock.indices[name].value)
    ]:
        raise InputError(
            f"{stock.name}: the model was bound without the index '{extra[0]}'. Bind it to this stock."
        )
    empty = [name for name in system.indices if not index_design(stock, name)["seen"].any()]
    warnings = [f"Index '{name}' has no values in these years, and is left out." for name in empty]
    system = _without(system, empty)
    _check_series(system, stock)
    _check_parameters(system)
    columns = data_columns(system, stock)
    count = sum(
        columns[f"seen:{name}"].sum() for name, seen in system.observations.items() if seen.kind != "prior"
    )
    if count < (needed := len(system.free) + 2):
        raise InputError(
            f"{stock.name}: {count:.0f} observations are too few; fitting {len(system.free)} parameters needs at "
            f"least {needed}. Add years or an index of abundance, or hold some parameters fixed."
        )
    for name, seen in system.observations.items():
        if (
            seen.kind == "series"
            and (lost := stock.state_years[~np.isnan(stock.covariates[name]) > columns[f"seen:{name}"]]).size
        ):
            warnings.append(
                f"'{name}' is left out in {', '.join(map(str, lost))}, where its equation lacks a value."
            )
        if seen.kind == "index" and columns[f"time:{name}"].any() and not seen.timed:
            raise InputError(
                f"{stock.name}: the model was bound with '{name}' at the start of the year. Bind it again."
            )
        for year, _ in seen.values:
            if year not in stock.state_years:
                warnings.append(f"The prior '{name}' is for {year}, outside these years, and has no effect.")
    if columns["catch"][-1] > 0:
        warnings.append(
            f"A survey falls within {stock.next_year}, whose catch is not given: fishing is taken to have gone on "
            f"at the rate of {stock.years[-1]} until the survey."
        )
    if system.has_biomass:
        check_scale(system, stock)
    return system, warnings


def _without(system: System, indices: list[str]) -> System:
    observations = {name: seen for name, seen in system.observations.items() if name not in indices}
    gone = [f"{kind}:{name}" for name in indices for kind in ("mean", "sd")]
    equations = {key: expr for key, expr in system.equations.items() if key not in gone}
    unused = system.uses(gone) - system.uses(equations) if gone else set()
    parameters = {name: prior for name, prior in system.parameters.items() if name not in unused}
    return (
        replace(system, observations=observations, equations=equations, parameters=parameters)
        if gone
        else system
    )


def _check_series(system: System, stock: Stock) -> None:
    if system.step_length != 1:
        raise UnsupportedError(
            f"{system.name} steps by {system.step_length:g} years, but a stock's data are yearly. "
            "Write the model for whole years to fit it."
        )
    dynamic = system.uses(f"{kind}:{name}" for name in system.states for kind in ("initial", "next"))
    for name in [
        *system.covariates,
        *(k for k, seen in system.observations.items() if seen.kind == "series"),
    ]:
        values = stock.covariates.get(name, np.full(1, np.nan))
        if np.isnan(values).all():
            raise InputError(
                f"{stock.name}: {system.name} needs the series '{name}'. Add that column as a covariate."
            )
        if name in dynamic and (gaps := stock.years[np.isnan(values[:-1])]).size:
            raise InputError(
                f"{stock.name}: '{name}' drives the stock but has no value in {gaps[0]}. Give one, or fit fewer years."
            )
        if name in system.observations and system.observations[name].log and np.nanmin(values) <= 0:
            year = stock.state_years[np.nanargmin(values)]
            raise InputError(
                f"{stock.name}: '{name}' is not positive in {year}, so has no logarithm. Leave it blank."
            )


def _check_parameters(system: System) -> None:
    if not system.free:
        raise InputError(
            f"{system.name}: every parameter is fixed, so there is nothing to fit. Free at least one."
        )
    for name, prior in system.free.items():
        if not prior.family:
            raise InputError(
                f"{system.name}: '{name}' has no prior. Give it a plausible range (low, high), or a value."
            )
    for name, value in system.fixed.items():
        if value == 0 and name.startswith("index_sd[") and not system.indices[name[9:-1]].se:
            raise InputError(
                f"{name} = 0 says that the index has no error, which no model can fit. Give a value above 0."
            )


def check_scale(system: System, stock: Stock) -> None:
    """Refuse stated priors under which even an unfished stock could not supply the largest catch."""
    stated = [name for name, prior in system.parameters.items() if prior.stated]
    if not (
        stated := [
            name
            for name in stated
            if name
            in system.uses(
                ["biomass", *(f"{kind}:{s}" for s in system.states for kind in ("initial", "next"))]
            )
        ]
    ):
        return
    values = system.prior_draws(200, np.random.default_rng(0)) | dict(system.covariates)
    values |= dict.fromkeys((*system.shocks, *system.initial_shocks), 0.0) | {
        "year": stock.years[0],
        "catch": 0.0,
    }
    values |= {
        name: np.nanmean(stock.covariates[name])
        for name, seen in system.observations.items()
        if seen.kind == "series"
    }
    values |= system.initial(values)
    largest = system.biomass(values)
    for _ in range(15):
        values |= system.calm_step(values)
        largest = np.fmax(largest, system.biomass(values))
    if (top := float(np.nanquantile(largest, 0.99))) < stock.catch.max() / 2:
        sized = [name for name in stated if system.parameters[name].units == "biomass"] or stated
        raise InputError(
            f"{stock.name}: with the prior on {', '.join(sized)} ({system.parameters[sized[0]]}), the "
            "unfished stock is at most about "
            f"{top:.3g}, far below the catch of {stock.catch.max():g} in {stock.years[stock.catch.argmax()]}. "
            "Give it in the units of the catch."
        )
