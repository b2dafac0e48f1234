"""From chosen series to a Stock's indices and covariates, with each loss reported."""

import numpy as np

from fishstate.core.data.stock import Index
from fishstate.readers import doubts
from fishstate.readers.standard_errors import log_errors
from fishstate.readers.tables import headings
from fishstate.readers.tables.series import YEAR_END, Series
from fishstate.readers.tables.times import months_of
from fishstate.support.errors import InputError
from fishstate.support.wording import spans

MISSING_CODES = (-99, -99.9, -99.99, -999, -999.9, -9999, -99999, 9999, 99999)


def catch_per_effort(effort: Series, years: np.ndarray, catch: np.ndarray, notes: list[str]) -> Series:
    """The rate is a mean over the year, so it is dated at the middle."""
    time, value = effort.points(notes)
    if len(set(np.floor(time))) < len(time):
        raise InputError(f"{effort.place}: '{effort.name}' is finer than a year. Give yearly totals.")
    by_year = {int(t): v for t, v in zip(time, value, strict=True) if v > 0}
    rates = catch / np.array([by_year.get(year, np.nan) for year in years])
    note = f"{effort.place}: the index is the catch divided by '{effort.name}', dated mid-year unless `timing` is given"
    if len(lacking := years[np.isnan(rates)]):
        note += f"; {spans(lacking)} had no effort or catch and is left out"
    notes.append(note + ".")
    return Series(f"catch per {effort.name}", effort.place, headings.Role.INDEX, years + 0.5, rates)


def indices(
    series: Series, years: np.ndarray, timing: float | None, error_scale: str | None, notes: list[str]
) -> dict[str, Index]:
    """The series as an index; as one for each month or quarter if it is finer than a year."""
    time, value = series.points(notes)
    about = f"{series.place}: '{series.name}'"
    outside = (time < years[0]) | (time >= years[-1] + 2)
    for dropped, reason in (
        (value < 0, "is negative, which is taken as a code for a missing value,"),
        (value == 0, "is zero, which a log-normal index cannot be,"),
        (outside & (value > 0), "has values where the catches are unknown,"),
    ):
        if dropped.any():
            notes.append(f"{about} {reason} in {spans(time[dropped])}; left out.")
    keep = (value > 0) & ~outside
    time, value = time[keep], value[keep]
    if not len(time):
        notes.append(f"{about} has no usable values, and is left out.")
        return {}
    if not np.isfinite(value).all():
        raise InputError(f"{about} is too large to compute with. Check its values.")
    if len(set(np.floor(time))) == len(time):
        notes += doubts.spikes(series, time, value) or doubts.changes_of_units(series, time, value, any_factor=True)
    if series.assessed:
        notes.append(
            f"{about} is taken to be an assessment's output, not independent data, so a fit to it will "
            "understate the uncertainty."
        )
    se = log_errors(series.se, time, value, error_scale, notes) if series.se else None
    index = Index(time, value, se, series.assessed)
    if len(set(index.years)) == len(time):
        if timing is not None:
            index = Index(index.years + min(timing, YEAR_END), value, se, series.assessed)
        return {series.name: index}
    months = months_of(time)
    if timing is not None or len(set(zip(index.years, months, strict=True))) < len(time):
        raise InputError(f"{about} has several values a year. Give one a year, or a column for each survey.")
    notes.append(f"{about} has several values a year, so each time of year becomes an index of its own.")
    split = {f"{series.name} month {month + 1}": index.where(months == month) for month in np.unique(months)}
    for part in split.values():
        notes += doubts.spikes(series, part.time, part.value) or doubts.changes_of_units(
            series, part.time, part.value, any_factor=True
        )
    observed, counts = np.unique(index.years, return_counts=True)
    if len(yearly := np.intersect1d(observed[counts == 1], index.years[months == 0])) > 1:
        notes.append(
            f"{about} has one value a year in {spans(yearly)}, which joins those of month 1. If these are yearly "
            "figures, give them a column of their own."
        )
    return split


def covariate(series: Series, years: np.ndarray, notes: list[str]) -> np.ndarray:
    """A value, or NaN, for each catch year and the year after."""
    time, value = series.points(notes)
    about = f"{series.place}: '{series.name}'"
    if len(set(np.floor(time))) < len(time):
        raise InputError(f"{about} has several values a year. Give the yearly figure that you want used.")
    coded = np.isin(value, MISSING_CODES)
    if coded.any():
        notes.append(f"{about} is {value[coded][0]:g} in {spans(time[coded])}, which is taken as missing.")
    given = dict(zip(np.floor(time[~coded]), value[~coded], strict=True))
    values = np.array([given.get(year, np.nan) for year in range(years[0], years[-1] + 2)])
    if np.isnan(values).all():
        raise InputError(f"{about} has no values in {years[0]}-{years[-1]}. Check its years.")
    if (value[~coded] > 0).all():
        notes += doubts.changes_of_units(series, time[~coded], value[~coded])
    notes += doubts.stray_zeros(series, time[~coded], value[~coded])
    if len(gaps := years[np.isnan(values[:-1])]):
        notes.append(f"{about} has no value for {spans(gaps)}.")
    return values
