"""Quantities with several elements: their labels, what they share, and tables of them by year."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import replace as substitute
from fishstate.compiler.expression import symbol
from fishstate.core.data.stock import Stock
from fishstate.core.model.declaration import Equation, Observation, Parameter, State, Survey
from fishstate.core.model.namespace import argument_names, elements, equation_of
from fishstate.core.model.system import System
from fishstate.support.errors import InputError, unknown
from fishstate.support.wording import spans

RECENT_YEARS = 5
_START_SD = 0.3
Yearly = tuple[tuple[int, float], ...]


def labels_of(name: str, declared: Parameter | State | Observation | Survey) -> list[str] | None:
    """What follows the name of each element, in brackets; or None for a single number."""
    size, labels = declared.size, declared.labels
    if labels is None and size is None:
        return None
    if labels is None:
        if not isinstance(size, int | np.integer) or size < 1:
            raise InputError(f"the size of '{name}' is {size!r}. Give a whole number, 1 or more.")
        return [str(i) for i in range(size)]
    found = [] if isinstance(labels, str) else [str(label) for label in labels]
    if not found or size not in (None, len(found)):
        raise InputError(f"'{name}' has the labels {labels!r}. Give a list, with one for each element.")
    if len(set(found)) < len(found) and not isinstance(declared, Parameter):
        raise InputError(f"'{name}' repeats a label. Only the elements of a parameter can share one.")
    return found


def single_parameters(name: str, parameter: Parameter) -> dict[str, Parameter]:
    """One for each distinct label. A prior or value given by label goes to its own."""
    labels = labels_of(name, parameter)
    if labels is None:
        return {name: parameter}

    def own(given: Any, label: str) -> Any:
        return given.get(label) if isinstance(given, Mapping) and set(given) <= set(labels) else given

    return {
        element: replace(parameter, prior=own(parameter.prior, label), value=own(parameter.value, label))
        for element, label in zip(elements(name, labels), labels, strict=True)
    }


def single_surveys(name: str, survey: Survey, known: Sequence[str], indices: Sequence[str]) -> dict[str, Survey]:
    """One for each element of a vector `of`, under the name of its index: `name[label]` or `name_label`."""
    labels = labels_of(name, survey)
    if labels is None:
        return {name: survey}
    found = {}
    for label in labels:
        if f"{survey.of}[{label}]" not in known:
            raise unknown("quantity", f"{survey.of}[{label}]", known, f"the survey '{name}'")
        index = f"{name}[{label}]" if f"{name}[{label}]" in indices else f"{name}_{label}"
        found[index] = replace(survey, of=f"{survey.of}[{label}]", size=None, labels=None)
    return found


def scattered(state: State, shock: str) -> Equation:
    """The state's first value, with the noise of a `shock` about it."""

    def initial(noise: Any, *values: Any) -> Any:
        import pytensor.tensor as pt

        guess = pt.as_tensor(state.initial(**dict(zip(names, values, strict=True))))
        return guess * pt.exp(_START_SD * noise) if state.support == "positive" else guess + _START_SD * noise

    names = argument_names(state.initial, "a flat start")
    return equation_of([shock, *names], initial)


def data_for(system: System, stock: Stock) -> Stock:
    """The stock with either its data at age or the indices that were summed from them, as the model observes."""
    ages = stock.at_age
    if ages is None:
        return stock
    if not any(ages.series(name) is not None for name in system.observations):
        note = f"These data are by age, and {system.name} sums the ages away. To use them, give --model age-structured."
        return replace(stock, at_age=None, warnings=(*stock.warnings, note))
    apart = [name for name in stock.indices if name not in ages.fleets and f"'{name}'" not in ages.unread]
    indices = {name: stock.indices[name] for name in apart}
    others = [warning for warning in stock.warnings if any(f"'{name}'" in warning for name in indices)]
    return replace(stock, indices=indices, warnings=tuple(dict.fromkeys([*ages.warnings, *others])))


def table_width(name: str, table: Mapping[int, Any]) -> int | None:
    try:
        values = np.array([table[year] for year in table], float)
        usable = len(values) and values.ndim < 3 and all(float(year).is_integer() for year in table)
    except (TypeError, ValueError, IndexError):
        usable = False
    if not usable:
        raise InputError(f"the table '{name}' cannot be used. Map each year to a number, or to equally long lists.")
    return values.shape[1] if values.ndim == 2 else None


def table_columns(names: list[str], table: Mapping[int, Any], stock: Stock | None) -> dict[str, Yearly]:
    """The years and values of each element. Every year with a catch must have one."""
    years = sorted(table)
    values = np.array([table[year] for year in years], float).reshape(len(years), -1)
    columns: dict[str, Yearly] = {}
    for name, column in zip(names, values.T, strict=True):
        columns[name] = tuple((int(year), float(x)) for year, x in zip(years, column, strict=True) if np.isfinite(x))
        missing = set(stock.years if stock else years[-1:]) - set(dict(columns[name]))
        if missing:
            raise InputError(f"the table '{name}' has no value for {spans(missing)}. Give one, or fit fewer years.")
    return columns


def with_future_tables(system: System, stock: Stock | None) -> System:
    """The system with numbers for its tables, from now on: any that are known, and after them the recent means."""
    if not system.tables:
        return system
    swaps = {}
    for name, column in system.tables.items():
        value = mean = system.covariates[name]
        if stock is not None:
            known = dict(column)
            for year in range(column[-1][0], stock.next_year - 1, -1):
                value = fn.where(symbol("year") < year + 1, known.get(year, mean), value)
        swaps[symbol(name)] = value
    equations = dict(zip(system.equations, substitute(system.equations.values(), swaps), strict=True))
    covariates = {name: mean for name, mean in system.covariates.items() if name not in system.tables}
    return replace(system, equations=equations, covariates=covariates, tables={})


def recent_mean(column: Yearly, stock: Stock | None) -> float:
    """A table's value for the future: its mean over the last five years with a catch."""
    past = [value for year, value in column if stock is None or year < stock.next_year]
    return float(np.mean(past[-RECENT_YEARS:]))
