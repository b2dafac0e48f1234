"""The values of a table by year and age, in three layouts:

    wide        year, series, age_1, age_2, ...       a row for each year of each series
    long        year, age, series, value              a row for each value
    by column   year, age, catch, maturity, ...       a column for each series

A survey's time of year may be in a column `timing`, and its effort in a column `effort`. Values under `biomass`, or
with a blank age, are of all ages together.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fishstate.readers.ages import names
from fishstate.readers.ages.names import BIOMASS, Age, age_of
from fishstate.readers.ages.pieces import Notes
from fishstate.readers.tables import headings
from fishstate.readers.tables.figures import is_missing, is_number
from fishstate.readers.tables.grid import shown
from fishstate.readers.tables.table import Table
from fishstate.readers.tables.wide import STOCK_HEADINGS
from fishstate.support.errors import InputError
from fishstate.support.wording import quoted

_SERIES = ("series", "quantity", "variable", "slot", "name", "type")
_FLEETS = ("fleet", "survey", "gear")
_TIMING = ("timing", "timeofyear", "sampletime", "surveytime", "time")
_VALUES = ("value", "data", "number", "numbers", "obs")


@dataclass(frozen=True)
class Points:
    """Some values of one series. `plus` marks those of a plus group."""

    name: str
    years: np.ndarray
    ages: np.ndarray
    plus: np.ndarray
    values: np.ndarray
    timing: np.ndarray
    effort: np.ndarray


def points_of(table: Table, notes: Notes, by: str | None) -> Iterator[Points]:
    age = table.column("age", "ages", "ageclass", "agegroup")
    labels = [column for column in (table.column(*_SERIES), table.column(*_FLEETS)) if column is not None]
    timed = next((column for column in map(table.column, _TIMING) if column not in (None, table.year)), None)
    effort = table.column("effort") if labels else None
    known = {table.year, age, timed, effort, *labels, table.column(*([headings.key(by)] if by else STOCK_HEADINGS))}
    known.add(table.column(*headings.PARTS_OF_YEAR))
    others = [column for column in range(len(table.headings)) if column not in known]
    if age is None:
        by_age = _age_columns(table, others, bool(labels))
        columns = list(by_age)
    else:
        columns = _value_columns(table, others, bool(labels))
    _note_unread(table, [column for column in others if column not in columns], age is None, notes)
    for name, rows in _series(table, labels):
        times = rows.times(notes.warnings)
        years = np.floor(times).astype(int)
        timing = _timing(rows, timed, times, notes)
        efforts = np.full(len(years), np.nan) if effort is None else rows.numbers(effort, notes.warnings, times)
        of_rows = None if age is None else _ages(rows, age)
        for column in columns:
            ages, plus = np.array(of_rows or [by_age[column]] * len(years)).T
            values = rows.numbers(column, notes.warnings, times)
            yield Points(name or rows.headings[column], years, ages, plus > 0, values, timing, efforts)


def _age_columns(table: Table, columns: list[int], labelled: bool) -> dict[int, Age]:
    by_age = {column: age for column in columns if (age := age_of(table.headings[column]))}
    if (whole := table.column("biomass")) is not None and (by_age or labelled):
        by_age[whole] = Age(BIOMASS)
    if not by_age:
        raise InputError(f"{table.place}: has no ages. Give a column `age`, or columns such as age_1 and age_2.")
    if not labelled:
        raise InputError(f"{table.place}: nothing says what its rows are. Add a column `series`, as with 'catch'.")
    return by_age


def _value_columns(table: Table, columns: list[int], labelled: bool) -> list[int]:
    if labelled and (value := table.column(*_VALUES)) is not None:
        return [value]
    found = [column for column in columns if table.headings[column] and any(map(is_number, table.cells(column)))]
    if not labelled and found == [table.column("value")]:
        raise InputError(f"{table.place}: nothing says what its rows are. Add a column `series`, as with 'catch'.")
    if labelled and len(found) != 1:
        raise InputError(f"{table.place}: it is not clear which column holds the values. Call it `value`.")
    return found


def _note_unread(table: Table, columns: list[int], wide: bool, notes: Notes) -> None:
    for column in columns:
        heading, entries = table.headings[column], table.labels(column)
        if not heading and (not entries or column == 0):  # A first column without a heading holds row names.
            continue
        name = heading or f"column {column + 1}"
        if len(entries) > 1 and any(map(is_number, entries)):
            remedy = "If it is an age, head it as in age_3 or 8+" if wide else "If it is a series, give it its own rows"
            notes.leave_out(name, f"is a column of numbers in {table.place} that is not read. {remedy}; or remove it.")
        else:
            notes.warnings.append(f"{table.place}: the column '{name}' is not used.")
            notes.unused.append(name)


def _series(table: Table, labels: list[int]) -> Iterator[tuple[str, Table]]:
    """The rows of each series, with its name. A second column of labels tells the fleets of one series apart."""
    if not labels:
        yield "", table
        return
    for (name,), rows in table.groups(labels[0]).items():
        fleets = rows.groups(labels[-1])
        for (fleet,), own in fleets.items():
            parts = [part for part in dict.fromkeys([name, fleet]) if not is_missing(part)]
            if not parts:
                raise InputError(f"{own.at(0)}: the series has no name. Fill it in every row.")
            if len(fleets) == 1 and names.meaning(parts[0]).kind not in (names.SURVEY, names.EFFORT):
                parts = parts[:1]
            elif headings.key(name) in headings.INDEX:
                parts = parts[-1:]
            yield " ".join(parts), own


def _timing(rows: Table, column: int | None, times: np.ndarray, notes: Notes) -> np.ndarray:
    if column is None:
        return times % 1 if (times % 1).any() else np.full(len(times), np.nan)
    timing = rows.numbers(column, notes.warnings, times)
    for row in np.flatnonzero((timing < 0) | (timing > 1)).tolist():
        raise InputError(
            f"{rows.at(row)}: the {rows.headings[column]} is {timing[row]:g}. Give a fraction of the year, "
            "0.5 for 1 July."
        )
    return timing


def _ages(table: Table, column: int) -> list[Age]:
    ages = []
    for row, cell in enumerate(table.cells(column)):
        age = age_of(shown(cell))
        if not (age or is_missing(cell) or shown(cell).lower() in ("-1", "biomass", "all")):
            raise InputError(f"{table.at(row)}: the age is {quoted([cell])}. Give a whole number, such as 3 or 10+.")
        ages.append(age or Age(BIOMASS))
    return ages
