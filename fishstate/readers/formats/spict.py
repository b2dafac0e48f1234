"""SPiCT's long table: fleet 1 is the catch over an interval, 2 to 998 are indices, and 999 is effort."""

import numpy as np

from fishstate.readers.tables.headings import Role
from fishstate.readers.tables.series import Series, column_series
from fishstate.readers.tables.table import Table
from fishstate.support.errors import InputError

HEADINGS = ("timestart", "timeend", "fleet", "obs")
TOLERANCE = 0.011  # Months are often written to two decimals.


def is_spict(table: Table) -> bool:
    return all(table.column(key) is not None for key in HEADINGS)


def read_spict(table: Table, notes: list[str]) -> list[Series]:
    columns = [column for key in HEADINGS if (column := table.column(key)) is not None]
    if len(columns) < len(HEADINGS):
        raise InputError(f"{table.place}: a SPiCT table needs time_start, time_end, fleet and obs columns.")
    start_column, end_column, fleet_column, value_column = columns
    found = []
    for (label,), group in table.groups(fleet_column).items():
        start, end, fleet = (group.numbers(c, notes) for c in (start_column, end_column, fleet_column))
        if len(bad := np.flatnonzero(~((start >= 0) & (start <= end) & (end < 3000) & (fleet >= 1)))):
            raise InputError(f"{group.at(bad[0])}: give a fleet number, and a start and end in years.")
        role = {1: Role.CATCH, 999: Role.EFFORT}.get(fleet[0], Role.INDEX)
        series = column_series(group, value_column, (start + end) / 2 if role is Role.INDEX else start, role)
        series.name = f"fleet {label}" if role is Role.INDEX else str(role)
        if role is not Role.INDEX and not series.fault:
            _sum_intervals(series, end)
        if len(group.labels(table.column("stdevfac"))) > 1:
            series.notes.append(
                f"{table.place}: the stdevfac weights of '{series.name}' are not used, being relative "
                "and not standard errors. Its values are weighted equally."
            )
        found.append(series)
    return found


def _sum_intervals(series: Series, end: np.ndarray) -> None:
    """Replace intervals by the calendar years that they must fill exactly."""
    order = np.argsort(series.time)
    start, end, value = series.time[order], end[order], series.value[order]
    years, first = np.unique(np.floor(start + TOLERANCE), return_index=True)
    for year, starts, ends in zip(years, np.split(start, first[1:]), np.split(end, first[1:]), strict=True):
        if not np.allclose([*starts, year + 1], [year, *ends], rtol=0, atol=TOLERANCE):
            series.fault = (
                f"{series.place}: the {series.name} intervals do not cover {year:.0f} exactly once. "
                "Complete that year, or remove it."
            )
            return
    if len(years) < len(start):
        series.notes.append(f"{series.place}: the {series.name} is finer than a year, and is summed to years.")
    # A negative code must not cancel within a sum.
    lowest = np.minimum.reduceat(value, first)
    series.time, series.value = years, np.where(lowest < 0, lowest, np.add.reduceat(value, first))
