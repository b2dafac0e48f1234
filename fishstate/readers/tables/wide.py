"""Wide tables: a row for each year, and a column for each series."""

import numpy as np

from fishstate.readers.tables import headings
from fishstate.readers.tables.headings import Role
from fishstate.readers.tables.series import Series, column_series, set_units
from fishstate.readers.tables.table import Table
from fishstate.support.errors import InputError

STOCK_HEADINGS = ("stockkeylabel", "fishstock", "stockid", "stock", "stockname", "stockcode", "species")
DESCRIPTIONS = {*STOCK_HEADINGS, *headings.PARTS_OF_YEAR, "stocklong", "assessid", "unit", "units"}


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
    return found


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
