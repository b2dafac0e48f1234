"""What every format is read into: named series in time, not yet chosen or checked against each other."""

from dataclasses import dataclass, field, replace

import numpy as np

from fishstate.readers.tables import headings
from fishstate.readers.tables.headings import Role
from fishstate.readers.tables.table import Table
from fishstate.support.errors import InputError

# The end of a year, kept inside it so that the value still belongs to that year.
YEAR_END = 0.999


@dataclass(eq=False)
class Series:
    """Values at decimal years, NaN where blank.

    `fault` and `notes` are raised and reported only if the series is used, so that a column of remarks
    stops nothing. A fault of single years is also in `faulty_years`, so that it can be cut away with them.
    `column` is the heading shared by the series that were split out of one column.
    """

    name: str
    place: str
    role: Role
    time: np.ndarray
    value: np.ndarray
    units: str = ""
    assessed: bool = False
    se: "Series | None" = None
    column: str = ""
    fault: str = ""
    notes: list[str] = field(default_factory=list)
    faulty_years: dict[int, str] = field(default_factory=dict)

    @property
    def is_empty(self) -> bool:
        return not self.fault and bool(np.isnan(self.value).all())

    def between(self, first: int | None, last: int | None) -> "Series":
        """The part from the year `first` to the year `last`."""
        start, end = -np.inf if first is None else first, np.inf if last is None else last + 1
        keep = (self.time >= start) & (self.time < end)
        faults = {year: fault for year, fault in self.faulty_years.items() if start <= year < end}
        fault = next(iter(faults.values()), "") if self.fault in self.faulty_years.values() else self.fault
        se = self.se and self.se.between(first, last)
        return replace(self, time=self.time[keep], value=self.value[keep], se=se, fault=fault, faulty_years=faults)

    def points(self, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """The times and values that are not blank, oldest first."""
        if self.fault:
            raise InputError(self.fault)
        notes += self.notes
        rows = np.flatnonzero(~np.isnan(self.value))
        rows = rows[np.argsort(self.time[rows], kind="stable")]
        time = self.time[rows]
        if len(repeated := time[1:][np.diff(time) == 0]):
            raise InputError(
                f"{self.place}: '{self.name}' has more than one value for {int(repeated[0])}. Keep one row a "
                "year, or tell rows apart with a fleet, month or quarter column, or with --by and --stock."
            )
        return time, self.value[rows]


@dataclass
class Sheet:
    """All that a source holds on one stock."""

    name: str
    place: str
    format: str
    series: list[Series]
    notes: list[str] = field(default_factory=list)
    year: str = ""


def column_series(table: Table, column: int, times: np.ndarray, role: Role | None = None) -> Series:
    """A table's column, with the role that its heading suggests unless one is given."""
    name = table.headings[column] or f"column {column + 1}"
    units = table.units.get(column) or headings.units(name)
    series = Series(name, table.place, role or headings.role(name), times, np.full(len(times), np.nan), units)
    series.assessed = series.role is Role.BIOMASS
    try:
        series.value, faults = table.readable(column, series.notes, times)
        for row, fault in faults.items():
            series.faulty_years.setdefault(int(times[row]), fault)
        series.fault = next(iter(faults.values()), "")
    except InputError as error:
        series.fault = str(error)
    return series


def set_units(series: Series, labels: list[str]) -> None:
    """Take a series' units from a column that states them in each row."""
    if len(labels) > 1:
        series.fault = f"{series.place}: '{series.name}' mixes {' and '.join(labels[:5])}. Use one unit."
    elif labels:
        series.units = labels[0]
