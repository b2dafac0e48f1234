"""From a source's tables by year and age to a stock, by the conventions of age-structured assessments.

The years are those of the catch, and the next; biology may go on beyond them. The ages span the catch and the surveys
together. An observation that is zero, negative or absent has no logarithm, so it drops out, and that is reported.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fishstate.core.data.ages import CATCH, SUMMED, AgeData, Fleet, is_catch
from fishstate.core.data.stock import Stock
from fishstate.readers.ages import doubts
from fishstate.readers.ages.biology import Tables
from fishstate.readers.ages.pieces import Notes, Pieces, merged
from fishstate.readers.ages.totals import total_catch
from fishstate.readers.formats import vpa_files
from fishstate.readers.formats.vpa_files import AtAge
from fishstate.readers.options import Options
from fishstate.readers.tables import headings
from fishstate.support.limits import check_limit
from fishstate.support.wording import spans

_STAND_INS = {"stock_weight": "catch_weight", "catch_weight": "stock_weight"}
_LATER_YEARS = 20


def stock_of(pieces: Pieces, catch: AtAge, tables: dict[str, AtAge], options: Options) -> Stock:
    notes = pieces.notes
    caught = np.array(catch.years)[(catch.values >= 0).any(axis=1)]
    first, last = options.first_year or -np.inf, options.last_year or np.inf
    caught = caught[(caught >= first) & (caught <= last)]
    if not len(caught):
        raise notes.error("there is no catch at age in these years. Give some.")
    years = np.arange(caught[0], caught[-1] + 1)
    if trimmed := [year for year in catch.years if first <= year <= last and not years[0] <= year <= years[-1]]:
        notes.add(f"no catch is given for {spans(trimmed)}, so catches run {years[0]}-{years[-1]}.")
    data = age_data(pieces, catch, tables, years, options)
    numbers = data.fleets[CATCH]
    ages = range(numbers.ages[0], numbers.ages[-1] + 1)
    counted = catch.on(range(years[0], years[-1] + 1), ages)
    weights = data.tables["catch_weight"][:-1, [data.ages.index(age) for age in ages]]
    total = total_catch(years, ages, np.where(counted == 0, 0.0, numbers.values[:-1] * weights), notes)
    data = replace(data, warnings=tuple(dict.fromkeys(notes.warnings)))
    return Stock(years, total.values, {}, {}, pieces.name, pieces.units, data.warnings, data, total.unknown)


def age_data(
    pieces: Pieces, catch: AtAge, tables: dict[str, AtAge], catch_years: np.ndarray, options: Options
) -> AgeData:
    notes, years = pieces.notes, range(catch_years[0], catch_years[-1] + 2)
    tables = _with_both_weights(tables, notes)
    # Ages past the catch's plus group can be told apart only if their biology is known.
    oldest = max(catch.ages[-1], tables["stock_weight"].ages[-1])
    counted = catch.on(years[:-1], catch.ages)
    closed = (counted == 0).any(axis=1) & ~(counted > 0).any(axis=1)
    # Where the fleets are fitted, it is their gaps that are reported, and not those of their sum.
    told = Notes(notes.place) if pieces.fleets else notes
    numbers = _fleet("the catch", catch, years, years[-2], oldest, told, catch_years[closed])
    catches = _catches(pieces, years, oldest, catch_years[closed])
    doubts.of_fleet("the catch", numbers, np.array(years), False, notes)
    surveys = _surveys(pieces, years, oldest, options)
    doubts.of_closures(closed, catch_years, surveys.values(), notes)
    spanned = [age for fleet in (numbers, *surveys.values()) for age in fleet.ages]
    ages = range(min(spanned), max(spanned) + 1)
    check_limit("ages", len(ages), notes.place)
    cut_short = options.last_year is not None and options.last_year < catch.years[-1]
    all_years = years if cut_short else _years_of_biology(tables, years, notes)
    aligned = {name: table.on(all_years, ages) for name, table in tables.items()}
    biology = Tables(aligned, all_years, ages, len(catch_years), notes)
    caught = np.nan_to_num(AtAge(years, catch.ages, numbers.values).on(all_years, ages))
    biology.mend(caught)
    doubts.of_biology(biology, caught, pieces.weighed)
    return AgeData(
        ages=tuple(ages),
        fleets={CATCH: numbers} | catches | surveys,
        tables={name: table[: len(years)] for name, table in aligned.items()},
        warnings=tuple(dict.fromkeys(notes.warnings)),
        later_years=tuple(all_years[len(years) :]),
        later={name: table[len(years) :] for name, table in aligned.items() if len(table) > len(years)},
        closed_years=tuple(catch_years[closed]),
        unread=tuple(dict.fromkeys(notes.unread)),
        suspect=tuple(dict.fromkeys(notes.suspect)),
        configuration=pieces.configuration,
    )


def _catches(pieces: Pieces, years: range, oldest: int, closed: np.ndarray) -> dict[str, Fleet]:
    """Those of the fleets that are kept apart."""
    found, notes, fished = {}, pieces.notes, np.array(years) < years[-1]
    for name, table in pieces.fleets.items():
        values, title = table.on(years, table.ages), name.replace(CATCH, "the catch")
        made = (values > 0).any(axis=1) & fished
        if not made.any():
            if name != SUMMED:
                notes.add(f"{title} is nothing in these years, so that fleet is left out.")
            continue
        idle = np.setdiff1d(np.array(years)[(values == 0).any(axis=1) & ~made & fished], closed)
        fleet = _fleet(title, table, years, years[-2], oldest, notes, np.array(years)[~made])
        found[name] = replace(fleet, made=made, idle=() if name == SUMMED else tuple(idle.tolist()))
        if found[name].idle:
            notes.add(
                f"{title} is nothing in {spans(idle)}. That fleet's F is then taken to be next to nothing, unless a "
                "model.cfg or `idle_years` says that its catch is unknown, as SAM takes it to be."
            )
    if SUMMED in found:
        caught = [np.array(f.ages)[f.seen.any(axis=0)] for name, f in found.items() if name != SUMMED]
        if not caught:
            notes.add("no fleet has a catch of its own in these years, so the catch is fitted as one.")
            return {}
        stray = found[SUMMED].seen.any(axis=0) & ~np.isin(found[SUMMED].ages, np.concatenate(caught))
        if stray.any():
            notes.add(f"no fleet catches ages {spans(np.array(found[SUMMED].ages)[stray])}, so their sum drops out.")
    return found


def _with_both_weights(given: dict[str, AtAge], notes: Notes) -> dict[str, AtAge]:
    tables = dict(given)
    for name, other in _STAND_INS.items():
        if name not in given and other in given:
            tables[name] = given[other]
            notes.add(f"there is no {name}, so the {other} stands in for it.")
    if "catch_weight" not in tables:
        raise notes.error("found no weights at age. Give catch_weight and stock_weight (cw.dat, sw.dat).")
    return tables


def _years_of_biology(tables: dict[str, AtAge], years: range, notes: Notes) -> range:
    """The stock's years, and the later ones that a table reaches."""
    last, most = max(table.years[-1] for table in tables.values()), years[-1] + _LATER_YEARS
    if last > most:
        notes.add(f"the biology after {most} is not used.")
    return range(years[0], max(min(last, most), years[-1]) + 1)


def _surveys(pieces: Pieces, years: range, oldest: int, options: Options) -> dict[str, Fleet]:
    notes, found = pieces.notes, _distinct(pieces.surveys, pieces.notes)
    names = list(found)
    timing = {names[headings.find(name, names, notes.place, "survey")]: time for name, time in options.timing.items()}
    asked = names if options.index is None else options.index
    chosen = [names[headings.find(name, names, notes.place, "survey")] for name in asked]
    notes.unused += [name for name in names if name not in chosen]
    fleets = {}
    for name, survey in ((name, survey) for name, survey in found.items() if name in chosen):
        time = timing.get(name, survey.timing)
        if np.isnan(time):
            time = 0.0
            notes.add(f"'{name}' is taken at 1 January. Give another time of year with --timing.")
        held = np.array(survey.rates.years)[(survey.rates.values > 0).any(axis=1)]
        if len(outside := held[(held < years[0]) | (held > years[-1])]):
            notes.add(f"'{name}' is left out in {spans(outside)}, too far from any known catch.")
        fleet = _fleet(f"'{name}'", survey.rates, years, min(years[-1], options.last_year or years[-1]), oldest, notes)
        if fleet.seen.any():
            times = () if name in timing else survey.times
            fleets[name] = replace(fleet, time=time, plus_group=survey.plus_group, times=times)
            doubts.of_fleet(f"'{name}'", fleet, np.array(years), True, notes)
        elif len(held) and (options.first_year or options.last_year):
            notes.add(f"'{name}' has no values in these years, and is left out.")
        else:
            notes.leave_out(name, "has no values in these years, and is left out.")
    if not fleets:
        notes.add(
            "there is no survey, and catches alone say little of the stock's present size. Add one: as survey.dat, "
            "as a series of the table, or by --join."
        )
    return fleets


def _distinct(surveys: list[vpa_files.Fleet], notes: Notes) -> dict[str, vpa_files.Fleet]:
    """By name. A joined file may add years to a survey."""
    found: dict[str, vpa_files.Fleet] = {}
    for survey in surveys:
        name = next((name for name in found if name.casefold() == survey.name.casefold()), survey.name)
        if is_catch(name):
            raise notes.error(f"a survey cannot be called '{name}'. Rename it.")
        if name not in found:
            found[name] = survey
        elif rates := merged(found[name].rates, survey.rates, notes.place):
            notes.add(f"'{name}' and the later '{survey.name}' are read as one survey. If they are two, rename one.")
            found[name] = replace(found[name], rates=rates, times=_times(found[name], survey))
        elif survey.name in found:
            raise notes.error(f"the survey '{name}' is given twice for some years. Keep one, or rename one.")
        else:
            found[survey.name] = survey
    return found


def _times(one: vpa_files.Fleet, other: vpa_files.Fleet) -> tuple[tuple[int, float], ...]:
    """Each year's time of a survey that comes in two parts, unless they all agree."""
    times: dict[int, float] = {}
    for part in (part for part in (one, other) if not np.isnan(part.timing)):
        times |= dict(part.times) or dict.fromkeys(part.rates.years, part.timing)
    return tuple(sorted(times.items())) if times and np.ptp(list(times.values())) > 1e-9 else ()


def _fleet(
    name: str, table: AtAge, years: range, last: int, oldest: int, notes: Notes, closed: np.ndarray | tuple = ()
) -> Fleet:
    values, ages = table.on(years, table.ages), table.ages
    values[np.array(years) > last] = np.nan
    if ages[-1] > oldest:
        notes.add(f"the ages of {name} from {oldest} on are added up, as the stock's plus group.")
        younger = max(oldest - ages[0], 0)
        older = np.where(values[:, younger:] >= 0, values[:, younger:], np.nan)
        plus = np.where(np.isnan(older).all(axis=1), np.nan, np.nansum(older, axis=1))
        values, ages = np.column_stack([values[:, :younger], plus]), range(oldest - younger, oldest + 1)
    declared = np.isin(years, table.years) & (np.array(years) <= last)
    expected = (declared & ~np.isin(years, closed))[:, None]
    zeros, gaps = (values == 0) & expected, ~(values >= 0) & expected
    if (dropped := zeros | gaps).any():
        counts = [f"{mask.sum()} {kind}" for kind, mask in (("zero", zeros), ("missing", gaps)) if mask.any()]
        of_ages = "" if ages[0] < 0 else f" at ages {spans(np.array(ages)[dropped.any(axis=0)])}"
        notes.add(
            f"values of {name} drop out of the fit ({', '.join(counts)}){of_ages} in "
            f"{spans(np.array(years)[dropped.any(axis=1)])}."
        )
    return Fleet(() if ages[0] < 0 else tuple(ages), np.where(values > 0, values, np.nan), made=declared)
