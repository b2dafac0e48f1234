"""Signs that figures at age are not what they seem. Each gives a warning, unless no stock could have such figures."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from fishstate.core.data.ages import Fleet
from fishstate.readers.ages.biology import WEIGHTS, Tables
from fishstate.readers.ages.pieces import Notes
from fishstate.readers.doubts import has_spike, steps_of_units
from fishstate.support.wording import figure, listed, spans

_IMPOSSIBLE = 50  # No fish's weight at an age changes by such a factor.
# The factor by which a table may change at most ages from one year to the next. A pound is 2.2 times less than a kg.
_LARGEST_STEP = {"stock_weight": 2.0, "catch_weight": 2.0, "landed_weight": 2.0, "natural_mortality": 5.0}
_CODES = (999, 9999, 99999, 999999, 9999999)


def of_fleet(name: str, fleet: Fleet, years: np.ndarray, is_survey: bool, notes: Notes) -> None:
    """`name` is as a sentence has it: the catch, or a survey's in quotes."""
    made = fleet.seen.any(axis=1)
    values, years = fleet.values[made], years[made]
    if not len(years):
        return
    steps = _steps_of_fleet(values, years)
    level = np.pi * np.exp(np.append(0, np.cumsum(steps)))  # Never round, so never taken for a trace.
    # A whole stock cannot change fast, but one or two year classes can.
    jumps = steps_of_units(level, any_factor=is_survey and len(fleet.ages) not in (1, 2))
    if jumps:
        notes.doubt(
            f"{name} in {spans(years[np.array(jumps) + 1])}",
            f"{name} {_changes(steps, years, jumps)}, which looks like a change of units. It is used as written; if "
            "the units do change, convert the series to one unit.",
        )
    elif (odd := _outliers(values)).any():
        ages = f" at ages {spans(np.array(fleet.ages)[odd.any(axis=0)])}" if fleet.ages else ""
        notes.doubt(
            f"{name} in {spans(years[odd.any(axis=1)])}",
            f"{name} is {values[odd].max():g}{ages} in {spans(years[odd.any(axis=1)])}, far above its other values. "
            "It is used as written; check that it is no slip or code.",
        )
    repeats = [np.array_equal(one, other, equal_nan=True) for one, other in pairwise(values)]
    if len(copies := years[1:][np.array(repeats, bool) & ((values[1:] > 0).sum(axis=1) > 2)]):
        notes.doubt(
            f"{name} in {spans(copies)}",
            f"{name} in {spans(copies)} repeats the year before at every age. It is used as a new observation; if it "
            "is a placeholder that was carried forward, leave it blank.",
        )


def _steps(values: np.ndarray) -> np.ndarray:
    """The log of the factor between each row and the next, at the typical age."""
    return _typical(np.diff(np.log(np.where(values > 0, values, np.nan)), axis=0))


def _typical(ratios: np.ndarray) -> np.ndarray:
    return np.array([np.median(row[known]) if (known := ~np.isnan(row)).any() else 0.0 for row in ratios])


def _steps_of_fleet(values: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Strong year classes lift several ages at once, but only a change of units also lifts each class above itself."""
    logs, by_age = np.log(values), _steps(values)
    if values.shape[1] < 2:
        return by_age
    ratios = np.where((np.diff(years) == 1)[:, None], logs[1:, 1:] - logs[:-1, :-1], np.nan)
    by_class = _typical(ratios - _typical(ratios.T))
    return np.where(~np.isnan(ratios).all(axis=1) & (np.abs(by_class) < np.abs(by_age) / 1.5), by_class, by_age)


def _changes(steps: np.ndarray, years: np.ndarray, jumps: Iterable[int]) -> str:
    return ", and ".join(
        f"{'rises' if steps[at] > 0 else 'falls'} by a factor of {figure(np.exp(abs(steps[at])), 2)} from "
        f"{years[at]} to {years[at + 1]}"
        for at in list(jumps)[:4]
    )


def _outliers(values: np.ndarray) -> np.ndarray:
    """Values far above all others of their age, unless they belong to a year class that is strong at other ages."""
    odd = np.zeros(values.shape, bool)
    for age, column in enumerate(values.T):
        known = column[column > 0]
        if has_spike(known):
            odd[:, age] = column == known.max()
        if len(others := known[~np.isin(known, _CODES)]) > 4:
            odd[:, age] |= np.isin(column, _CODES) & (column > 2 * others.max())
    for row, age in np.argwhere(odd & ~np.isin(values, _CODES)):
        for step in (-1, 1):
            if 0 <= row + step < len(values) and 0 <= age + step < values.shape[1]:
                column = values[:, age + step]
                if column[row + step] > 0 and column[row + step] > 10 * np.nanmedian(column):
                    odd[row, age] = False
    return odd


def of_closures(closed: np.ndarray, years: np.ndarray, surveys: Iterable[Fleet], notes: Notes) -> None:
    """`closed` marks those of the catch's `years` in which it is 0 at every age."""
    surveyed = np.any([np.zeros_like(closed), *(survey.seen[:-1].any(axis=1) for survey in surveys)], axis=0)
    at_end = np.minimum.accumulate(closed[::-1])[::-1]
    lone = closed & ~np.append(True, closed[:-1]) & ~np.append(closed[1:], True)
    if at_end.any() and (at_end.sum() == 1 or not surveyed[at_end].any()):
        idle = spans(years[at_end])
        notes.doubt(
            f"the catch of 0 in {idle}",
            f"the catch is 0 at every age in {idle}, which may be a placeholder. It is taken as a closure, which "
            f"raises the advice and moves the advice year on, to {years[-1] + 1} or later. If the catch is only not "
            "yet known, leave it blank.",
        )
        closed = closed & ~at_end
    if lone.any():
        notes.doubt(
            f"the catch of 0 in {spans(years[lone])}",
            f"the catch is 0 at every age in {spans(years[lone])}, between years of fishing. This is taken as a "
            "closure. If the catch is unknown, leave it blank.",
        )
    if (closed := closed & ~lone).any():
        notes.add(
            f"the catch is 0 at every age in {spans(years[closed])}. This is taken as a closure, with next to no F. "
            "If the catch is unknown, leave it blank."
        )


def of_biology(tables: Tables, caught: np.ndarray, weighed: bool) -> None:
    """`caught` is the catch in numbers, with 0 for a gap. The stock weights are weights only if it is `weighed`."""
    _refuse_other_units(tables, weighed)
    for name, table in tables.values.items():
        if name in _LARGEST_STEP and not _has_step(name, table, tables):
            _note_odd_cells(name, table, tables)
        if name in ("maturity", "natural_mortality"):
            _note_stray_zeros(name, table, tables)
    _note_weightless(tables, caught)


def _median(values: np.ndarray) -> float:
    return float(np.median(values[values > 0])) if (values > 0).any() else np.nan


def _refuse_other_units(tables: Tables, weighed: bool) -> None:
    weights = {name: table for name, table in tables.values.items() if name.endswith("weight")}
    faults = []
    for name, table in weights.items():
        factors = np.array([_median(row) for row in table / [_median(column) for column in table.T]])
        if (odd := np.abs(np.log(factors)) > np.log(_IMPOSSIBLE)).any():
            times = figure(factors[odd][0], 2)
            faults.append(f"the {_in_words(name)} of {spans(tables.years[odd])} are {times} times those of other years")
    stock = np.where(weights["stock_weight"] > 0, weights["stock_weight"], np.nan)
    for name, table in weights.items() if weighed and not faults else ():
        if abs(np.log(factor := _median(table / stock))) > np.log(_IMPOSSIBLE):
            faults.append(f"the {_in_words(name)} are {figure(factor, 2)} times the stock weights")
    if faults:
        raise tables.notes.error(f"{listed(faults)}, so their units differ. Give all weights in one unit, usually kg.")


def _in_words(name: str) -> str:
    return name.replace("_weight", " weights")


def _has_step(name: str, table: np.ndarray, tables: Tables) -> bool:
    held = (table > 0).any(axis=1)
    steps, years = _steps(table[held]), tables.years[held]
    if len(jumps := np.flatnonzero(np.abs(steps) > np.log(_LARGEST_STEP[name]))):
        tables.notes.doubt(
            f"the {name} in {spans(years[jumps + 1])}",
            f"the {name} {_changes(steps, years, jumps)} at most ages, which looks like a change of units. It is used "
            "as written; if the units do change, convert the table to one unit.",
        )
    return bool(len(jumps))


def _note_odd_cells(name: str, table: np.ndarray, tables: Tables) -> None:
    """A value far from its age's usual one, or an age that is far above all the others."""
    usual = np.array([_median(column) for column in table.T])
    odd = (table > 8 * usual) | ((table > 0) & (table < usual / _IMPOSSIBLE))
    if len(ranked := np.sort(usual[usual > 0])) > 2:
        odd |= (table > 0) & (usual > 15 * ranked[-2])
    if odd.any():
        tables.notes.doubt(
            f"the {name} {tables.cells(odd)}",
            f"the {name} is {table[odd][0]:g} {tables.cells(odd)}, far from its other values. It is used as written; "
            "check that it is no slip, code or other unit.",
        )


def _note_stray_zeros(name: str, table: np.ndarray, tables: Tables) -> None:
    stray = np.zeros(table.shape, bool)
    for age, column in enumerate(table.T):
        others = column[column > 0]
        rare = len(others) > max(5, 3 * (column == 0).sum())
        if rare and others.min() > max(2 * others.std(), 0.05):
            stray[:, age] = column == 0
    if stray.any():
        tables.notes.doubt(
            f"the {name} {tables.cells(stray)}",
            f"the {name} is 0 {tables.cells(stray)}, far below its other values. It is used as written; if it is "
            "unknown, give an estimate.",
        )


def _note_weightless(tables: Tables, caught: np.ndarray) -> None:
    # The youngest fish may not have hatched by 1 January, so a stock weight of 0 matters only if they spawn.
    spawning = (tables.values.get("maturity", np.ones(1)) > 0).any(axis=0)
    for name in WEIGHTS:
        table = tables.values[name]
        weightless = (table == 0).any(axis=0) & ~(table > 0).any(axis=0)
        weightless &= (caught > 0).any(axis=0) if name == "catch_weight" else spawning
        if weightless.any():
            ages = spans(tables.ages[weightless])
            tables.notes.doubt(
                f"the {name} at age {ages}",
                f"the {_in_words(name)} are always 0 at age {ages}, so those fish count for nothing. Give them.",
            )
