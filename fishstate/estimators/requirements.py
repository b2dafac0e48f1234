"""The checks that come before any fit: can this model be fitted to this stock, and what must be said of it?"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fishstate.core.data.stock import MEAN_WEIGHT, Stock
from fishstate.core.model import keys
from fishstate.core.model.chain import Chain, NoChainError, discrete_states
from fishstate.core.model.columns import data_columns
from fishstate.core.model.prior_units import check_not_vast
from fishstate.core.model.surveys import index_design
from fishstate.core.model.system import System
from fishstate.core.model.yearly import by_whole_years, seasons_of
from fishstate.support.errors import InputError, UnsupportedError
from fishstate.support.wording import spans


def require_continuous_states(system: System, estimator: str, reason: str) -> None:
    if not system.filterable:
        require_chain(system, estimator)  # No other estimator would serve it either.
    if discrete := discrete_states(system):
        raise UnsupportedError(
            f"{estimator} cannot serve {system.name}: its hidden state '{discrete[0]}' is discrete, and {reason}. "
            "Use ekf, ks, or bayes with the built-in sampler, which sum it out."
        )


def require_chain(system: System, estimator: str) -> None:
    """Any discrete states must follow a Markov chain that a filter can sum over."""
    if not (discrete := discrete_states(system)):
        return
    refusal = f"{estimator} cannot serve {system.name}:"
    if not system.filterable:
        raise UnsupportedError(
            f"{refusal} its discrete state '{discrete[0]}' is summed out by a filter, which needs a prior for the "
            "first states, and independent errors. If its history is known, give it as a covariate."
        )
    try:
        system.built(Chain)
    except NoChainError as reason:
        raise UnsupportedError(f"{refusal} its discrete states must follow a Markov chain, but {reason}.") from None


def prepared(system: System, stock: Stock) -> tuple[System, list[str]]:
    """The system to fit, less any index that has no values, with warnings; or an error if it cannot be fitted."""
    for name, index in stock.indices.items():
        if len(index.value) and name not in system.indices:
            raise InputError(f"{stock.name}: the model was bound without the index '{name}'. Bind it to this stock.")
        if index_design(stock, name)["time"].any() and not system.indices[name].timed:
            raise InputError(
                f"{stock.name}: the model was bound with '{name}' at the start of the year. Bind it again."
            )
    system, warnings = _as_estimated(system)
    empty = [name for name in system.indices if not index_design(stock, name)["seen"].any()]
    warnings += [f"Index '{name}' has no values in these years, and is left out." for name in empty]
    system = _without(system, empty) if empty else system
    _check_series(system, stock)
    _check_parameters(system)
    # A model at age observes its catches, so it takes a gap in them as any other.
    if stock.unknown_years and stock.at_age is None and "fitting:catch" not in system.equations:
        raise UnsupportedError(
            f"{stock.name}: the catch is unknown in {spans(stock.unknown_years)}, and {system.name} takes catches as "
            "given. Add the part fishing_process with unknown_catch, or give those catches."
        )
    columns = data_columns(system, stock)
    count = sum(columns[keys.series(name).seen].sum() for name, seen in system.observations.items() if seen.is_data)
    # What serves only the fit is known mainly by its prior or from the catches, so needs no data of its own.
    if count < (needed := len(system.operating.free) + 2):
        raise InputError(
            f"{stock.name}: {count:.0f} observations are too few; fitting {needed - 2} parameters needs at "
            f"least {needed}. Add years or an index of abundance, or hold some parameters fixed."
        )
    if system.has_biomass:
        check_scale(system, stock)
    return system, warnings + _assumptions(system, stock, columns) + _surveys_at_spawning(system, stock)


def _as_estimated(system: System) -> tuple[System, list[str]]:
    """With yearly steps, and with its `estimated` parameters free."""
    system = replace(system, parameters={name: prior.when_fitted for name, prior in system.parameters.items()})
    if (seasons := seasons_of(system)) == 1:
        return system, []
    if seasons is None:
        raise UnsupportedError(
            f"{system.name} steps by {system.step_length:g} years, but a stock's data are yearly. "
            "To fit it, give it 1 to 12 whole steps a year."
        )
    yearly = by_whole_years(system)
    require_chain(yearly, "An estimator")
    return yearly, [
        f"{system.name} takes {seasons} steps a year, and the data are yearly. So each year's catch is shared evenly "
        "between them, and the fit's states and quotas are for whole years."
    ]


def _surveys_at_spawning(system: System, stock: Stock) -> list[str]:
    """A survey of the spawning biomass sees it at spawning, whatever time the data give."""
    warnings = []
    for name, fleet in stock.at_age.surveys.items() if stock.at_age else ():
        series = f"{name}[biomass]"
        used = system.uses(keys.moments([series])) if series in system.observations else ()
        if fleet.time > 0 and any(symbol.startswith("spawning_weight[") for symbol in used):
            warnings.append(
                f"'{name}' follows the SSB at spawning, so its time of year ({fleet.time:.2f}) is not used. To "
                'follow the biomass at that time, give the survey of = "total" or of = "fishable".'
            )
    return warnings


def _assumptions(system: System, stock: Stock, columns: dict[str, np.ndarray]) -> list[str]:
    warnings = []
    for name, seen in system.observations.items():
        if seen.kind == "series" and keys.series(name).when not in system.equations:
            lost = stock.state_years[~np.isnan(stock.covariates[name]) & (columns[keys.series(name).seen] == 0)]
            if lost.size:
                years = ", ".join(map(str, lost))
                warnings.append(f"'{name}' is left out in {years}, where its equation lacks a value.")
        for year, _ in seen.values:
            if year not in stock.state_years:
                warnings.append(f"The prior '{name}' is for {year}, outside these years, and has no effect.")
    if MEAN_WEIGHT in stock.covariates and MEAN_WEIGHT not in (*system.observations, *system.covariates):
        warnings.append(f"{system.name} does not use '{MEAN_WEIGHT}'. The life-history model does.")
    if columns["catch"][-1] > 0:
        warnings.append(
            f"A survey falls within {stock.next_year}, whose catch is not given: fishing is taken to have gone on "
            f"at the rate of {stock.years[-1]} until the survey."
        )
    return warnings


def _without(system: System, indices: list[str]) -> System:
    observations = {name: seen for name, seen in system.observations.items() if name not in indices}
    gone = keys.moments(indices)
    equations = {key: expr for key, expr in system.equations.items() if key.removeprefix("managed:") not in gone}
    unused = system.uses(gone) - system.uses(equations)
    parameters = {name: prior for name, prior in system.parameters.items() if name not in unused}
    return replace(system, observations=observations, equations=equations, parameters=parameters)


def _check_series(system: System, stock: Stock) -> None:
    dynamic = system.uses(keys.starts(system.states) + keys.steps(system.states))
    observed = [name for name, seen in system.observations.items() if seen.kind in ("series", "element")]
    for name in [*(name for name in system.covariates if name not in system.tables), *observed]:
        values = stock.series(name)
        if values is not None and np.isnan(values).all() and stock.at_age:
            continue  # An age that a fleet never saw.
        if values is None or np.isnan(values).all():
            raise InputError(f"{stock.name}: {system.name} needs the series '{name}'. Add that column as a covariate.")
        if name in dynamic and (gaps := stock.years[np.isnan(values[:-1])]).size:
            raise InputError(
                f"{stock.name}: '{name}' drives the stock but has no value in {gaps[0]}. Give one, or fit fewer years."
            )
        if name in system.observations and system.observations[name].log and np.nanmin(values) <= 0:
            year = stock.state_years[np.nanargmin(values)]
            raise InputError(f"{stock.name}: '{name}' is not positive in {year}, so has no logarithm. Leave it blank.")


def _check_parameters(system: System) -> None:
    allowed = {"catch", "next_catch", "year", *system.fixed, *system.covariates}
    for name in (name for name in system.observations if keys.series(name).when in system.equations):
        if others := system.uses([keys.series(name).when]) - allowed:
            raise InputError(f"{system.name}: which years of '{name}' count depends on {min(others)}. Give it a value.")
    if not system.free:
        raise InputError(f"{system.name}: every parameter is fixed, so there is nothing to fit. Free at least one.")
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
    # An absolute survey shows the scale too, so a stock that is hardly fished is not refused.
    absolute = [stock.indices[name].value for name in system.indices if f"q[{name}]" not in system.free]
    if not any(values.max(initial=0) > 1000 * stock.catch.max() for values in absolute):
        check_not_vast(system.parameters, stock.catch.max())
    system = system.operating
    dynamic = system.uses(["biomass", *keys.starts(system.states), *keys.steps(system.states)])
    stated = [name for name, prior in system.parameters.items() if prior.stated and name in dynamic]
    if not stated:
        return
    values = system.prior_draws(200, np.random.default_rng(0)) | dict(system.covariates)
    values |= dict.fromkeys(system.shocks, 0.0) | {"year": stock.years[0], "catch": 0.0}
    values |= {
        name: np.nanmean(stock.covariates[name]) for name, seen in system.observations.items() if seen.kind == "series"
    }
    values |= system.deterministic_initial(values)
    largest = system.biomass(values)
    for _ in range(15):
        values |= system.deterministic_step(values)
        largest = np.fmax(largest, system.biomass(values))
    if (top := float(np.nanquantile(largest, 0.99))) < stock.catch.max() / 2:
        sized = [name for name in stated if system.parameters[name].units == "biomass"] or stated
        raise InputError(
            f"{stock.name}: with the prior on {', '.join(sized)} ({system.parameters[sized[0]]}), the "
            f"unfished stock is at most about {top:.3g}, far below the catch of {stock.catch.max():g} in "
            f"{stock.years[stock.catch.argmax()]}. Give it in the units of the catch."
        )
