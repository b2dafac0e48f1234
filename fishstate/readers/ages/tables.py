"""Tables by year and age, in three layouts:

    wide        year, series, age_1, age_2, ...       a row for each year of each series
    long        year, age, series, value              a row for each value
    by column   year, age, catch, maturity, ...       a column for each series

A series is the catch, a table of biology, or else a survey. A survey's time of year may be in a column `timing`.
One without ages, under `biomass` or with a blank age, is an index of biomass.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fishstate.readers import sources
from fishstate.readers.ages.assembly import Pieces
from fishstate.readers.formats.vpa_files import AtAge, Fleet
from fishstate.readers.options import Options
from fishstate.readers.tables import headings
from fishstate.readers.tables.figures import is_missing
from fishstate.readers.tables.grid import shown
from fishstate.readers.tables.series import Sheet
from fishstate.readers.tables.table import Table
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit
from fishstate.support.wording import quoted

_NAMES = {
    "catch": "catch catchnumbers catchn catchatage cn canum",
    "catch_weight": "catchweight catchweights catchwt cw weca",
    "stock_weight": "stockweight stockweights stockwt weight sw west",
    "natural_mortality": "naturalmortality m nm natmor",
    "maturity": "maturity mat mo matprop",
    "f_before_spawning": "fbeforespawning harvestspwn pf fprop",
    "m_before_spawning": "mbeforespawning mspwn pm mprop",
    "landed_share": "landedshare lf",
    "landed_weight": "landedweight landingswt lw",
    "discard_weight": "discardweight discardswt dw",
}
_KINDS = {key: kind for kind, keys in _NAMES.items() for key in keys.split()}
_SERIES = ("series", "fleet", "survey", "quantity", "variable", "slot", "name", "type")
_AGE = re.compile(r"(?:age|a|x)?[ _.]?(\d{1,3})(?:\.0)? ?(?:\+|_?plus)?", re.IGNORECASE)
_BIOMASS = -1


@dataclass(frozen=True)
class _Points:
    """Some values of one series."""

    name: str
    years: np.ndarray
    ages: np.ndarray
    values: np.ndarray
    timing: np.ndarray


def table_pieces(source: Any, options: Options, by: str | None) -> Pieces:
    opened = sources.open_source(source, replace(options, format=None))
    if isinstance(opened, Sheet):
        raise InputError(f"{opened.place}: the {opened.format} format has no ages. Give a Lowestoft folder or a table.")
    name, (table, *others) = opened
    stock, table = sources.one_stock(table, by, options.stock)
    notes: list[str] = []
    series: dict[str, list[_Points]] = {}
    for one in (table, *others, *sources.joined_tables(options)):
        notes += one.notes
        one.check_widths(notes)
        for points in _points(one, notes):
            kind = "catch" if points.name in options.catch else _KINDS.get(headings.key(points.name), points.name)
            series.setdefault(kind, []).append(points)
    if "catch" not in series:
        raise InputError(
            f"{table.place}: no catch at age among the series {quoted(series)}. Call it 'catch', or name it by --catch."
        )
    grids = {kind: _grid(parts, table.place) for kind, parts in series.items()}
    tables = {kind: grid for kind, grid in grids.items() if kind in _NAMES}
    if ageless := [kind for kind, grid in tables.items() if grid.ages[0] < 0]:
        raise InputError(f"{table.place}: the {ageless[0]} has no ages. Give it by age.")
    surveys = [Fleet(kind, _timing(series[kind]), grid) for kind, grid in grids.items() if kind not in _NAMES]
    return Pieces(stock or name, table.place, tables.pop("catch"), surveys, tables, notes)


def _points(table: Table, notes: list[str]) -> Iterator[_Points]:
    age, named, timed = table.column("age", "ages"), table.column(*_SERIES), table.column("timing")
    by_age = {i: int(m[1]) for i, heading in enumerate(table.headings) if (m := _AGE.fullmatch(heading))}
    if age is None and not by_age:
        raise InputError(f"{table.place}: has no ages. Give a column `age`, or columns such as age_1 and age_2.")
    if named is None and age is None:
        raise InputError(f"{table.place}: nothing says what its rows are. Add a column `series`, as with 'catch'.")
    if (whole := table.column("biomass")) is not None:
        by_age[whole] = _BIOMASS
    for label, rows in ({(): table} if named is None else table.groups(named)).items():
        times = rows.times(notes)
        years = np.floor(times).astype(int)
        timing = np.where(times > years, times - years, np.nan) if timed is None else rows.numbers(timed, notes)
        if label and is_missing(label[0]):
            raise InputError(f"{rows.at(0)}: the series has no name. Fill it in every row.")
        if age is None:
            for column, one in by_age.items():
                yield _Points(label[0], years, np.full(len(years), one), rows.numbers(column, notes, times), timing)
            continue
        columns = set(range(len(rows.headings))) - {rows.year, age, named, timed, rows.column("stock")}
        if label and (value := rows.column("value", "data", "number", "numbers", "obs")) is not None:
            columns = {value}
        if label and len(columns) != 1:
            raise InputError(f"{table.place}: it is not clear which column holds the values. Call it `value`.")
        for column in sorted(column for column in columns if rows.headings[column]):
            name = label[0] if label else rows.headings[column]
            yield _Points(name, years, _ages(rows, age), rows.numbers(column, notes, times), timing)


def _ages(table: Table, column: int) -> np.ndarray:
    ages = []
    for row, cell in enumerate(table.cells(column)):
        match = _AGE.fullmatch(shown(cell))
        if not (match or is_missing(cell) or shown(cell).lower() in ("-1", "biomass", "all")):
            raise InputError(f"{table.at(row)}: the age is {quoted([cell])}. Give a whole number, such as 3 or 10+.")
        ages.append(int(match[1]) if match else _BIOMASS)
    return np.array(ages)


def _grid(parts: list[_Points], place: str) -> AtAge:
    name = parts[0].name
    years, ages, values = (
        np.concatenate([getattr(part, key) for part in parts]) for key in ("years", "ages", "values")
    )
    known = ~np.isnan(values)
    if not known.any():
        raise InputError(f"{place}: '{name}' has no values. Give some, or remove it.")
    years, ages, values = years[known], ages[known], values[known]
    if ages.min() < 0 <= ages.max():
        raise InputError(f"{place}: '{name}' has values both with and without an age. Make them two series.")
    check_limit("years", np.ptp(years) + 1, place)
    cells, counts = np.unique(np.column_stack([years, ages]), axis=0, return_counts=True)
    if counts.max() > 1:
        year, age = cells[counts.argmax()]
        raise InputError(f"{place}: '{name}' has more than one value for age {age} in {year}. Keep one.")
    grid = np.full((np.ptp(years) + 1, np.ptp(ages) + 1), np.nan)
    grid[years - years.min(), ages - ages.min()] = values
    return AtAge(range(years.min(), years.max() + 1), range(ages.min(), ages.max() + 1), grid)


def _timing(parts: list[_Points]) -> float:
    times = np.concatenate([part.timing[~np.isnan(part.values)] for part in parts])
    return np.nan if np.isnan(times).all() else float(np.nanmean(times))
