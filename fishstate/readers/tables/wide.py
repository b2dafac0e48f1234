"""Wide tables: a row for each year, and a column for each series."""

import numpy as np

from fishstate.readers.tables import headings
from fishstate.readers.tables.headings import Role
from fishstate.readers.tables.series import YEAR_END, Series, column_series, set_units
from fishstate.readers.tables.table import Table
from fishstate.support.errors import InputError
from fishstate.support.wording import spans

STOCK_HEADINGS = ("stockkeylabel", "fishstock", "stockid", "stock", "stockname", "stockcode", "species")
DESCRIPTIONS = {*STOCK_HEADINGS, *headings.PARTS_OF_YEAR, "stocklong", "assessid", "unit", "units"}
CLOCKS = {"time", "timing", "month"}


def read_wide(table: Table, notes: list[str], skip: tuple[int, ...] = ()) -> list[Series]:
    """A series for each column but the year, the row names and the columns in `skip`."""
    times = table.times(notes)
    keys = {headings.key(heading): column for column, heading in enumerate(table.headings)}
    found = []
    for column, heading in enumerate(table.headings):
        key = headings.key(heading)
        if column == table.year or column in skip or (column == 0 and not heading):
            continue
        series = column_series(table, column, times)
        _refuse_second_years(series, table)
        if key in DESCRIPTIONS or key.endswith("units"):
            series.role = Role.SPARE
        if key in headings.SEASON_OF_YEAR and (times % 1).any():
            series.role = Role.SPARE
        if series.role is Role.INDEX and _counts_rows(series.value, first=column == 0 and key == "index"):
            series.role = Role.SPARE
            notes.append(f"{table.place}: '{heading}' only counts the rows, and is not taken for an index.")
        if key == "bt":
            series.notes.append(
                f"{table.place}: 'bt' may be a survey or an assessment's biomass; it is taken as a survey."
            )
        names = [f"{key}units", f"{key}unit"]
        if series.role in (Role.CATCH, Role.LANDINGS) or skip:
            names += ["units", "unit"]
        set_units(series, table.labels(next((keys[name] for name in names if name in keys), None)))
        if heading or not series.is_empty:
            found.append(series)
    attach_errors(found)
    _attach_times(found)
    return found


def _counts_rows(values: np.ndarray, first: bool) -> bool:
    """Whether the values are row numbers. In pandas' `first` column, 'index', some rows may have been removed."""
    if len(values) < (2 if 0 in values else 5) or (values % 1 != 0).any():
        return False
    consecutive = bool((np.diff(np.sort(values)) == 1).all())
    return consecutive or (first and len(values) >= 8 and bool((np.diff(values) > 0).all()))


def _attach_times(found: list[Series]) -> None:
    """Time each index by the column that says when it was observed, such as timeI or survey_month."""
    indices = [series for series in found if series.role is Role.INDEX]
    for clock in found:
        words = set(headings.words(clock.name))
        if clock.role is not Role.OTHER or clock.fault or clock.is_empty or not words & CLOCKS:
            continue
        name = words - CLOCKS - {"of"}
        owners = [s for s in indices if name and name == _bare_name(s.name)]
        if not owners and len(indices) == 1 and name <= headings.INDEX | {"i"}:
            owners = indices
        years = np.floor(clock.time)
        if "month" in words:
            fractions = np.where(clock.value >= 1, (clock.value - np.where(clock.value % 1, 1, 0.5)) / 12, -1)
        else:
            fractions = np.where(clock.value > 1, clock.value - years, clock.value)
        known = ~np.isnan(clock.value)
        if len(owners) != 1 or not ((fractions[known] >= 0) & (fractions[known] <= 1)).all():
            continue
        (index,), usual = owners, np.median(fractions[known])
        index.time = years + np.minimum(np.where(known, fractions, usual), YEAR_END)
        index.notes.append(f"{index.place}: '{index.name}' is timed by '{clock.name}'.")
        if len(untimed := years[~known & ~np.isnan(index.value)]):
            index.notes.append(f"{index.place}: '{clock.name}' is blank in {spans(untimed)}; its usual time is used.")
        if index.se:
            index.se.time = index.time
        clock.role = Role.SPARE


def _bare_name(heading: str) -> set[str]:
    """The words that an index shares with its time column: SPiCT's obsI2 goes with timeI2."""
    return {"i" if word == "obsi" else word for word in headings.core_words(heading)}


def _refuse_second_years(series: Series, table: Table) -> None:
    """Series pasted side by side, each with its own years, would otherwise be read against the first's."""
    words = {word for word in headings.words(series.name) if not word.isdigit()} - headings.INDEX - {"i"}
    if words and words <= headings.YEAR | {"time"}:
        rows = np.flatnonzero((series.value > 1000) & (np.floor(series.value) != np.floor(series.time)))
        if len(rows):
            raise InputError(
                f"{table.at(rows[0])}: '{series.name}' is a second year column that differs from the first. "
                "Line the rows up by year, or move that series to its own file and add it with --join."
            )


def attach_errors(found: list[Series]) -> None:
    """Pair each standard-error column with the series that its heading names, or else the only index."""
    errors = [series for series in found if series.role is Role.ERROR and not series.is_empty]
    others = [series for series in found if series.role not in (Role.ERROR, Role.SPARE)]
    by_name: dict[tuple[str, ...], list[Series]] = {}
    for series in others:
        for name in {headings.words(series.name), headings.core_words(series.name)}:
            by_name.setdefault(name, []).append(series)
    by_name[()] = [s for s in others if s.role is Role.INDEX] or [
        s for s in others if s.role in (Role.BIOMASS, Role.OTHER) and not s.fault
    ]
    for error in errors:
        ignored = headings.ERROR | headings.ERROR_FILLER
        for form in (headings.words, headings.core_words):
            owners = by_name.get(tuple(word for word in form(error.name) if word not in ignored), [])
            if len(owners) == 1 and owners[0].se is None:
                owners[0].se = error
                break
