"""The yearly catch: each fleet summed to years, and the fleets added up."""

from collections import Counter
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from fishstate.readers import doubts
from fishstate.readers.tables.series import Series
from fishstate.readers.tables.times import months_of
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit
from fishstate.support.wording import flags, quoted, spans

TONNES = {"t", "mt", "tonne", "tonnes"}
# The months in which the periods start, for each even division of the year.
WHOLE_YEARS = {tuple(range(0, 12, length)) for length in (1, 2, 3, 4, 6, 12)}


class Catch(NamedTuple):
    """In the `unknown` years the values are only interpolated, as a start for a model that estimates them."""

    years: np.ndarray
    values: np.ndarray
    unknown: tuple[int, ...]


def total_catch(fleets: list[Series], named: bool, gaps_allowed: bool, notes: list[str]) -> Catch:
    """The fleets' summed catch. Only fleets that the user `named` may start late or end early."""
    place, names = fleets[0].place, [fleet.name for fleet in fleets]
    units = {"t" if fleet.units.lower() in TONNES else fleet.units.lower() for fleet in fleets} - {""}
    if len(units) > 1:
        raise InputError(f"{place}: {quoted(names)} are in different units. Convert them to one unit.")
    parts = [_yearly_catch(fleet, gaps_allowed, notes) for fleet in fleets]
    years = np.arange(min(part.years[0] for part in parts), max(part.years[-1] for part in parts) + 1)
    check_limit("years", len(years), place)
    catches = np.full((len(fleets), len(years)), np.nan)
    for fleet, row, part in zip(fleets, catches, parts, strict=True):
        row[part.years - years[0]] = part.values
        if len(blank := years[np.isnan(row)]):
            problem = f"{fleet.place}: '{fleet.name}' has no catch for {spans(blank)}"
            if not named:
                raise InputError(
                    f"{problem}. If the columns are alternative estimates of one catch, choose one, as with "
                    f"{flags('catch', names[:1])}. If they are fleets, and this one did not fish then, write 0 or "
                    f"give {flags('catch', names)}"
                )
            notes.append(f"{problem}, outside its own series; this counts as no catch.")
    if len(blank := years[np.isnan(catches).all(axis=0)]):
        raise InputError(f"{place}: no fleet has a catch for {spans(blank)}. Give it, or 0 for no fishing.")
    if len(fleets) > 1:
        _check_double_counting(fleets, catches, named, notes)
        notes.append(f"{place}: the catch is the sum of {quoted(names)}.")
        notes += doubts.unreported_fleets(fleets, years, catches)
    rows = np.floor(np.concatenate([fleet.time for fleet in fleets]))
    if len(trimmed := rows[(rows < years[0]) | (rows > years[-1])]):
        notes.append(f"{place}: no catch is given for {spans(trimmed)}, so catches run {years[0]}-{years[-1]}.")
    return Catch(years, np.nansum(catches, axis=0), tuple(sorted({year for part in parts for year in part.unknown})))


def _check_double_counting(fleets: list[Series], catches: np.ndarray, named: bool, notes: list[str]) -> None:
    place = fleets[0].place
    if (total := doubts.total_among(catches)) is not None:
        name = fleets[total].name
        problem = (
            f"{place}: '{name}' is the sum of the other catches, so adding them all counts every fish twice. "
            f"Give {flags('catch', [name])} alone."
        )
        if not named:
            raise InputError(problem)
        notes.append(problem)
    elif not named:
        # A total repeated beside each survey would be counted more than once.
        seen: dict[bytes, str] = {}
        for fleet, row in zip(fleets, catches, strict=True):
            if row.any() and (other := seen.setdefault(row.tobytes(), fleet.name)) != fleet.name:
                raise InputError(
                    f"{place}: '{other}' and '{fleet.name}' hold the same catches. Name those to add up with --catch."
                )
        notes += doubts.alternatives(fleets, catches)


def _yearly_catch(series: Series, gaps_allowed: bool, notes: list[str]) -> Catch:
    time, value = series.points(notes)
    if gaps_allowed:
        known = ~np.isin(np.floor(time), np.floor(time[value < 0]))
        time, value = time[known], value[known]
    place, name = series.place, series.name
    if not len(time):
        raise InputError(f"{place}: '{name}' holds no catches. Fill it in, or choose another with --catch.")
    if len(negative := time[value < 0]):
        raise InputError(
            f"{place}: '{name}' is negative in {spans(negative)}. Give the catch, or 0 for no fishing; or, to have "
            "it estimated, --unknown-catch."
        )
    years, first = np.unique(np.floor(time).astype(int), return_index=True)
    if len(years) < len(time):
        _refuse_subtotals(series, np.split(value, first[1:]))
        periods = [tuple(months.tolist()) for months in np.split(months_of(time), first[1:])]
        notes.append(f"{place}: '{name}' {_how_summed(series, years, periods)}")
        value = np.add.reduceat(value, first)
    check_limit("years", len(years), place)
    notes += doubts.spikes(series, years, value) or doubts.changes_of_units(series, years, value)
    every_year = np.arange(years[0], years[-1] + 1)
    missing = np.setdiff1d(every_year, years)
    if not len(missing):
        return Catch(years, value, ())
    # With most years missing, the likely cause is a slip in one year's number.
    sparse = len(missing) > len(years)
    if not gaps_allowed or sparse or not value.any():
        before, after = max(pairwise(years), key=lambda gap: gap[1] - gap[0])
        remedy = "" if sparse else " Otherwise give --unknown-catch to have it estimated, or a later --first-year."
        raise InputError(
            f"{place}: '{name}' has no catch for {spans(missing)} (it jumps from {before} to {after}). An unknown "
            f"catch is not a zero: give a figure for each year, with 0 only for no fishing.{remedy}"
        )
    filled = np.interp(every_year, years[value > 0], value[value > 0])
    filled[years - years[0]] = value
    notes.append(
        f"{place}: '{name}' is unknown in {spans(missing)}. The model estimates the whole catch of those years; the "
        "figures shown for them are only interpolated."
    )
    return Catch(every_year, filled, tuple(missing.tolist()))


def _refuse_subtotals(series: Series, by_year: list[np.ndarray]) -> None:
    totalled = [len(parts) > 3 and parts[0] > 0 and np.isclose(2 * parts[0], parts.sum(), 1e-3) for parts in by_year]
    if sum(totalled) > len(by_year) / 2:
        raise InputError(
            f"{series.place}: '{series.name}' holds each year's total beside its parts, and would be counted twice. "
            "Keep the totals or the parts."
        )


def _how_summed(series: Series, years: np.ndarray, periods: list[tuple[int, ...]]) -> str:
    """What to say of summing each year's periods; or a refusal, if some year looks incomplete."""
    usual = Counter(periods).most_common(1)[0][0]
    odd = [year for year, own in zip(years, periods, strict=True) if own != usual or len(set(own)) < len(own)]
    if not odd:
        return f"has {len(usual)} values a year, which are summed to years."
    runs = [(own, len(list(run))) for own, run in groupby(periods)]
    if all(own in WHOLE_YEARS and length > 1 for own, length in runs):
        starts = years[np.cumsum([0] + [length for _, length in runs[:-1]])]
        changes = ", ".join(f"{len(own)} from {start}" for (own, _), start in zip(runs, starts, strict=True))
        return f"changes in its number of values a year ({changes}). Each year's are taken to cover it, and are summed."
    # Where most years have every period, an absent one is a gap. Where few have, it is a closed season.
    if 2 * sum(own in WHOLE_YEARS for own in periods) < len(periods) and all(len(set(p)) == len(p) for p in periods):
        late_start = periods[0][0] > max(own[0] for own in periods[1:])
        early_end = periods[-1][-1] < min(own[-1] for own in periods[:-1])
        odd = [year for year, cut in ((years[0], late_start), (years[-1], early_end)) if cut]
        if not odd:
            counts = [len(own) for own in periods]
            fewest = years[np.array(counts) == min(counts)]
            return (
                f"has {min(counts)} to {max(counts)} values a year (fewest in {spans(fewest)}), which are summed to "
                "years. Months or quarters without a value count as no catch."
            )
    remedy = f", or leave that year out with --last-year {years[-2]}" if odd == [years[-1]] and len(years) > 1 else ""
    raise InputError(
        f"{series.place}: '{series.name}' is finer than a year, but not in the same months or quarters in "
        f"{spans(odd)} as in other years. Complete those years (0 for no fishing), or give yearly totals{remedy}."
    )
