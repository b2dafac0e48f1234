"""The two layouts of Lowestoft VPA files: one quantity by year and age, and the tuning fleets."""

from dataclasses import dataclass

import numpy as np

from fishstate.readers.formats.freeform import Line
from fishstate.readers.tables.series import YEAR_END
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit
from fishstate.support.wording import spans

FULL, BY_AGE, CONSTANT, BY_YEAR = 1, 2, 3, 5


@dataclass(frozen=True)
class AtAge:
    """Values by year and age, NaN where missing."""

    years: range
    ages: range
    values: np.ndarray
    layout: int = FULL

    def on(self, years: range, ages: range) -> np.ndarray:
        """The values for other years and ages, NaN where this table has none."""
        rows, columns = np.array(years) - self.years[0], np.array(ages) - self.ages[0]
        padded = np.pad(self.values, (0, 1), constant_values=np.nan)
        rows[(rows < 0) | (rows >= len(self.years))] = -1
        columns[(columns < 0) | (columns >= len(self.ages))] = -1
        return padded[np.ix_(rows, columns)]


@dataclass(frozen=True)
class Fleet:
    """A tuning fleet's catch per unit of effort. Negative ages mark an index that is biomass already.

    Only a table can say that the oldest age is a `plus_group`, or give each year its own time, in `times`.
    """

    name: str
    timing: float
    rates: AtAge
    plus_group: bool = False
    times: tuple[tuple[int, float], ...] = ()


def fill_zero_weights(weights: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Fish weigh something, so where some are `present` a weight of 0 stands for a missing one.

    Those are interpolated over the years, in place. Returns where that was done.
    """
    blank = (weights == 0) & present & (weights > 0).any(axis=0)
    for age in np.flatnonzero(blank.any(axis=0)):
        known = np.flatnonzero(weights[:, age] > 0)
        weights[blank[:, age], age] = np.interp(np.flatnonzero(blank[:, age]), known, weights[known, age])
    return blank


def read_quantity(lines: list[Line], place: str, notes: list[str]) -> AtAge:
    if len(lines) < 6:
        raise InputError(f"{place}: too short for a Lowestoft file. Give five header lines, then the data.")
    years, ages = lines[2].span("year"), lines[3].span("age")
    check_limit("years", max(len(years), len(ages)), place)
    (layout,) = lines[4].integers(1, "the format code")
    if layout not in (FULL, BY_AGE, CONSTANT, BY_YEAR):
        raise lines[4].error("the format code must be 1, 2, 3 or 5")
    height = len(years) if layout in (FULL, BY_YEAR) else 1
    rows = lines[5:]
    while len(rows) > height and not rows[-1].width:  # Remarks may follow the data.
        rows.pop()
    if height == 1 < len(rows) == len(years):  # The one row is often written out for every year.
        height = len(years)
        if len({tuple(row.fields[: row.width]) for row in rows}) > 1:
            notes.append(f"{lines[4].place}: the format code {layout} means one row, but each year's own is read.")
    if len(rows) != height:
        raise _wrong_height(lines, rows, years, height)
    values = _block(rows, len(ages) if layout in (FULL, BY_AGE) else 1, years, notes)
    return AtAge(years, ages, np.broadcast_to(values, (len(years), len(ages))), layout)


def _wrong_height(lines: list[Line], rows: list[Line], years: range, height: int) -> InputError:
    problem = f"{height} rows of data are expected for {years[0]}-{years[-1]}, but there are {len(rows)}"
    other_end = f"end the years in {years[0] + len(rows) - 1} ({lines[2].place.rpartition(', ')[2]})"
    if remark := next((row for row in rows if not row.width), None):
        return InputError(f"{remark.place}: {remark.text[:60]!r} is not a row of data. Remove it, or start it with #.")
    if height < len(years):
        return lines[4].error(f"this format code means one row of data, or one a year, but there are {len(rows)}")
    if len(rows) < height:
        return InputError(f"{lines[2].place}: {problem}. Add those that are missing, or {other_end}.")
    extra = "this row is extra. Remove the row" if len(rows) == height + 1 else "those from here are extra. Remove them"
    return InputError(f"{rows[height].place}: {problem}, so {extra}, or {other_end}.")


def read_fleets(lines: list[Line], place: str, notes: list[str]) -> list[Fleet]:
    """Fleets are found from their year ranges, because the count on line 2 is often wrong."""
    if len(lines) < 7:
        raise InputError(f"{place}: too short for a tuning file. Give a title, a fleet count and a fleet.")
    fleets: list[Fleet] = []
    at = 2
    while any(line.width for line in lines[at : at + 4]):
        name = " ".join(lines[at].text.split())
        if [line.width for line in lines[at : at + 3]] == [2, 4, 2]:  # The name was blank or a comment.
            name, at = f"fleet {len(fleets) + 1}", at - 1
        elif fleets and lines[at].width == len(lines[at].fields) > len(fleets[-1].rates.ages):
            last = fleets[-1]
            raise InputError(
                f"{lines[at].place}: this row is extra, as the years of '{last.name}' end in {last.rates.years[-1]}. "
                "Remove the row, or end that fleet's years later."
            )
        if len(lines) < at + 5:
            raise lines[at].error("this is not a whole fleet, nor within the years of the one before")
        years, ages = lines[at + 1].span("year"), lines[at + 3].span("age")
        check_limit("years", max(len(years), len(ages)), place)
        check_limit("indices", len(fleets) + 1, place)
        *_, start, end = lines[at + 2].numbers(4, "two codes, and the start and end of the fishing period")
        if not 0 <= start <= end <= 1:
            raise lines[at + 2].error("the fishing period must be given as fractions of the year, in order")
        rows = lines[at + 4 : at + 4 + len(years)]
        if len(rows) < len(years):
            raise lines[at + 1].error(f"'{name}' has {len(rows)} rows for {len(years)} years")
        ages = ages[:1] if ages[0] < 0 else ages
        block = _block(rows, 1 + len(ages), years, notes)
        rates = block[:, 1:] / np.where(block[:, :1] > 0, block[:, :1], np.nan)
        if len(idle := np.array(years)[~(block[:, 0] > 0) & (block[:, 1:] > 0).any(axis=1)]):
            notes.append(f"{place}: '{name}' has no effort in {spans(idle)}; left out.")
        if any(fleet.name == name for fleet in fleets):
            name = f"{name} {len(fleets) + 1}"
        fleets.append(Fleet(name, min((start + end) / 2, YEAR_END), AtAge(years, ages, rates)))
        at += 4 + len(years)
    if lines[1].fields[:1] != [str(100 + len(fleets))]:
        notes.append(
            f"{lines[1].place}: the code {lines[1].text[:20]} does not match the {len(fleets)} fleets found, "
            "all of which are read."
        )
    return fleets


def _block(rows: list[Line], width: int, years: range, notes: list[str]) -> np.ndarray:
    values = np.array([row.numbers(width, "numbers") for row in rows])
    if len(rows) > 1 and np.array_equal(values[:, 0], years):
        raise rows[0].error("the rows start with their year, which this format leaves out")
    if surplus := [row for row in rows if row.width > width]:
        notes.append(f"{surplus[0].place}: numbers past the declared ages are ignored, in {len(surplus)} rows.")
    return np.where(values < 0, np.nan, values)
