"""From chosen series to a Stock's yearly catch, indices and covariates, with each loss reported."""

from collections import Counter
from itertools import pairwise

import numpy as np

from fishstate.core.data.stock import Index
from fishstate.readers.tables import headings
from fishstate.readers.tables.series import YEAR_END, Series
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit
from fishstate.support.wording import flags, quoted, spans

MISSING_CODES = (-99, -99.9, -99.99, -999, -999.9, -9999, -99999, 9999, 99999)
TONNES = {"t", "mt", "tonne", "tonnes"}
SPIKE = 50
LARGEST_USUAL_SE = 1.5


def total_catch(fleets: list[Series], named: bool, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The years and summed catch. Only fleets that the user `named` may start late or end early."""
    place, names = fleets[0].place, [fleet.name for fleet in fleets]
    units = {"t" if fleet.units.lower() in TONNES else fleet.units.lower() for fleet in fleets} - {""}
    if len(units) > 1:
        raise InputError(f"{place}: {quoted(names)} are in different units. Convert them to one unit.")
    parts = [_yearly_catch(fleet, notes) for fleet in fleets]
    years = np.arange(min(y[0] for y, _ in parts), max(y[-1] for y, _ in parts) + 1)
    check_limit("years", len(years), place)
    catches = np.full((len(fleets), len(years)), np.nan)
    for fleet, row, (own, values) in zip(fleets, catches, parts, strict=True):
        row[own - years[0]] = values
        if len(blank := years[np.isnan(row)]):
            problem = f"{fleet.place}: '{fleet.name}' has no catch for {spans(blank)}"
            if not named:
                raise InputError(
                    f"{problem}. Write 0 if it did not fish, or accept that by giving {flags('catch', names)}"
                )
            notes.append(f"{problem}, outside its own series; this counts as no catch.")
    if len(blank := years[np.isnan(catches).all(axis=0)]):
        raise InputError(f"{place}: no fleet has a catch for {spans(blank)}. Give it, or 0 for no fishing.")
    if len(fleets) > 1:
        if not named:
            _refuse_copies(catches, names, place)
        notes.append(f"{place}: the catch is the sum of {quoted(names)}.")
    rows = np.floor(np.concatenate([fleet.time for fleet in fleets]))
    if len(trimmed := rows[(rows < years[0]) | (rows > years[-1])]):
        notes.append(f"{place}: no catch is given for {spans(trimmed)}, so catches run {years[0]}-{years[-1]}.")
    return years, np.nansum(catches, axis=0)


def _refuse_copies(catches: np.ndarray, names: list[str], place: str) -> None:
    """A total repeated beside each survey would be counted more than once."""
    seen: dict[bytes, str] = {}
    for name, row in zip(names, catches, strict=True):
        if row.any() and (other := seen.setdefault(row.tobytes(), name)) != name:
            raise InputError(
                f"{place}: '{other}' and '{name}' hold the same catches. Name those to add up with --catch."
            )


def _months(time: np.ndarray) -> np.ndarray:
    """The month, from 0, allowing for fractions rounded to two decimals."""
    return np.minimum(np.floor(time % 1 * 12 + 0.07), 11).astype(int)


def _yearly_catch(series: Series, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    time, value = series.points(notes)
    place, name = series.place, series.name
    if not len(time):
        raise InputError(f"{place}: '{name}' holds no catches. Fill it in, or choose another with --catch.")
    if len(negative := time[value < 0]):
        raise InputError(f"{place}: '{name}' is negative in {spans(negative)}. Give the catch, or 0 for no fishing.")
    years, first = np.unique(np.floor(time).astype(int), return_index=True)
    if len(years) < len(time):
        periods = [tuple(months) for months in np.split(_months(time), first[1:])]
        usual = Counter(periods).most_common(1)[0][0]
        odd = [y for y, p in zip(years, periods, strict=True) if p != usual or len(set(p)) < len(p)]
        if odd:
            raise InputError(
                f"{place}: '{name}' is finer than a year, but not in the same months or quarters in "
                f"{spans(odd)} as in other years. Complete those years, or give yearly totals."
            )
        notes.append(f"{place}: '{name}' has {len(usual)} values a year, which are summed to years.")
        value = np.add.reduceat(value, first)
    check_limit("years", len(years), place)
    if gaps := [(a, b) for a, b in pairwise(years) if b > a + 1]:
        before, after = max(gaps, key=lambda gap: gap[1] - gap[0])
        missing = spans(year for a, b in gaps for year in range(a + 1, b))
        raise InputError(
            f"{place}: '{name}' has no catch for {missing} (it jumps from {before} to {after}). An unknown "
            "catch is not a zero: give a figure for each year, with 0 only for no fishing."
        )
    _note_spikes(series, years, value, notes)
    return years, value


def _note_spikes(series: Series, time: np.ndarray, value: np.ndarray, notes: list[str]) -> None:
    """A lost decimal mark, or a code such as 9999, stands far above every other value."""
    if len(value) > 4:
        typical = np.median(value)
        below_top = value[value < value.max()].max(initial=0)
        if typical > 0 and below_top > 0 and value.max() / SPIKE > typical and value.max() / 10 > below_top:
            notes.append(
                f"{series.place}: '{series.name}' is {value.max():g} in {spans(time[value == value.max()])}, "
                "far above its other values. It is used as written; check that it is no slip or code."
            )


def catch_per_effort(effort: Series, years: np.ndarray, catch: np.ndarray, notes: list[str]) -> Series:
    time, value = effort.points(notes)
    if len(set(np.floor(time))) < len(time):
        raise InputError(f"{effort.place}: '{effort.name}' is finer than a year. Give yearly totals.")
    by_year = {int(t): v for t, v in zip(time, value, strict=True) if v > 0}
    rates = catch / np.array([by_year.get(year, np.nan) for year in years])
    note = f"{effort.place}: the index is the catch divided by '{effort.name}'"
    if len(lacking := years[np.isnan(rates)]):
        note += f"; {spans(lacking)} had no effort and is left out"
    notes.append(note + ".")
    return Series(f"catch per {effort.name}", effort.place, headings.Role.INDEX, years.astype(float), rates)


def indices(series: Series, years: np.ndarray, timing: float | None, notes: list[str]) -> dict[str, Index]:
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
    _note_spikes(series, time, value, notes)
    if series.assessed:
        notes.append(
            f"{about} is taken to be an assessment's output, not independent data, so a fit to it will "
            "understate the uncertainty."
        )
    se = _standard_errors(series.se, time, notes) if series.se else None
    index = Index(time, value, se, series.assessed)
    if len(set(index.years)) == len(time):
        if timing is not None:
            index = Index(index.years + min(timing, YEAR_END), value, se, series.assessed)
        return {series.name: index}
    months = _months(time)
    if timing is not None or len(set(zip(index.years, months, strict=True))) < len(time):
        raise InputError(f"{about} has several values a year. Give one a year, or a column for each survey.")
    notes.append(f"{about} has several values a year, so each time of year becomes an index of its own.")
    return {f"{series.name} month {month + 1}": index.where(months == month) for month in np.unique(months)}


def _standard_errors(errors: Series, time: np.ndarray, notes: list[str]) -> np.ndarray | None:
    about = f"{errors.place}: '{errors.name}'"
    given = dict(zip(*errors.points(notes), strict=True))
    se = np.array([given.get(t, np.nan) for t in time])
    known = se >= 0
    if not known.any():
        notes.append(f"{about} has no standard errors for the years observed, so none are used.")
        return None
    is_cv = "cv" in headings.words(errors.name)
    if is_cv and "%" in errors.name + errors.units:
        se = se / 100
    typical = float(np.median(se[known]))
    if typical > LARGEST_USUAL_SE:
        raise InputError(
            f"{about} is typically {typical:g}, too large for the standard error of a log index. "
            "Divide it by the index, or by 100 if it is a percentage."
        )
    if is_cv:
        notes.append(f"{about} is a CV, and is used as the standard error of the log index.")
    if not known.all():
        notes.append(
            f"{about} has no standard error for {spans(time[~known])}; the median of the others, "
            f"{typical:.3g}, is used."
        )
    return np.where(known, se, typical)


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
    if len(gaps := years[np.isnan(values[:-1])]):
        notes.append(f"{about} has no value for {spans(gaps)}.")
    return values
