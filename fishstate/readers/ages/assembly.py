"""From a source's tables by year and age to a stock, by the conventions of age-structured assessments.

The years are those of the catch, and the next. The ages span the catch and the surveys together. An observation
that is zero, negative or absent has no logarithm, so it drops out, and that is reported.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from fishstate.core.data.ages import CATCH, AgeData, Fleet
from fishstate.core.data.stock import Stock
from fishstate.readers.formats import vpa_files
from fishstate.readers.formats.vpa_files import AtAge
from fishstate.readers.options import Options
from fishstate.readers.tables import headings
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit
from fishstate.support.wording import spans

_STAND_INS = {"stock_weight": "catch_weight", "catch_weight": "stock_weight"}


@dataclass
class Pieces:
    """What a source holds: the `catch` in numbers, the `surveys`, and the `tables` of biology by name."""

    name: str
    place: str
    catch: AtAge
    surveys: list[vpa_files.Fleet]
    tables: dict[str, AtAge]
    notes: list[str] = field(default_factory=list)
    units: str = ""


def stock_of(pieces: Pieces, options: Options) -> Stock:
    caught = np.array(pieces.catch.years)[~np.isnan(pieces.catch.values).all(axis=1)]
    first, last = options.first_year, options.last_year
    caught = caught[(caught >= (first or -np.inf)) & (caught <= (last or np.inf))]
    if not len(caught):
        raise InputError(f"{pieces.place}: there is no catch at age in these years. Give some.")
    years = np.arange(caught[0], caught[-1] + 1)
    data = age_data(pieces, years, options)
    numbers = data.fleets[CATCH]
    weights = data.tables["catch_weight"][:, [data.ages.index(age) for age in numbers.ages]]
    catch = np.nansum(numbers.values * weights, axis=1)[:-1]
    return Stock(years, catch, name=pieces.name, units=pieces.units, warnings=data.warnings, at_age=data)


def age_data(pieces: Pieces, catch_years: np.ndarray, options: Options) -> AgeData:
    place, notes = pieces.place, list(pieces.notes)
    years, caught = range(catch_years[0], catch_years[-1] + 2), pieces.catch.ages
    tables = dict(pieces.tables)
    for name, other in _STAND_INS.items():
        if name not in tables and other in pieces.tables:
            tables[name] = tables[other]
            notes.append(f"{place}: there is no {name}, so the {other} stands in for it.")
    if "catch_weight" not in tables:
        raise InputError(f"{place}: found no weights at age. Give catch_weight and stock_weight (cw.dat, sw.dat).")
    # Ages past the catch's plus group can be told apart only if their biology is known.
    oldest = max(caught[-1], tables["stock_weight"].ages[-1])
    fleets = {CATCH: _fleet("the catch", pieces.catch, 0.0, years, years[-2], oldest, place, notes)}
    last_survey = min(years[-1], options.last_year or years[-1])
    names = [survey.name for survey in pieces.surveys]
    timing = {names[headings.find(name, names, place, "survey")]: time for name, time in options.timing.items()}
    chosen = (
        names if options.index is None else [names[headings.find(n, names, place, "survey")] for n in options.index]
    )
    for survey in (survey for survey in pieces.surveys if survey.name in chosen):
        time = timing.get(survey.name, survey.timing)
        if np.isnan(time):
            time = 0.0
            notes.append(f"{place}: '{survey.name}' is taken at 1 January. Give another time of year with --timing.")
        fleet = _fleet(f"'{survey.name}'", survey.rates, time, years, last_survey, oldest, place, notes)
        if fleet.seen.any():
            fleets[survey.name] = fleet
        else:
            notes.append(f"{place}: '{survey.name}' has no values in these years, and is left out.")
    spanned = [age for fleet in fleets.values() for age in fleet.ages]
    ages = range(min(spanned), max(spanned) + 1)
    check_limit("ages", len(ages), place)
    aligned = {name: table.on(years, ages) for name, table in tables.items()}
    caught_then = AtAge(years, range(fleets[CATCH].ages[0], fleets[CATCH].ages[-1] + 1), fleets[CATCH].values)
    for name in _STAND_INS:
        if (filled := vpa_files.fill_zero_weights(aligned[name], caught_then.on(years, ages) > 0)).any():
            notes.append(
                f"{place}: the {name} is 0, though fish were caught, at ages "
                f"{spans(np.array(ages)[filled.any(axis=0)])} in {spans(np.array(years)[filled.any(axis=1)])}. "
                "That age's weight in the nearest years is used."
            )
    return AgeData(tuple(ages), fleets, aligned, tuple(dict.fromkeys(notes)))


def _fleet(
    name: str, table: AtAge, time: float, years: range, last: int, oldest: int, place: str, notes: list[str]
) -> Fleet:
    held = np.array(table.years)[(table.values > 0).any(axis=1)]
    if name != "the catch" and len(outside := held[(held < years[0]) | (held > years[-1])]):
        notes.append(f"{place}: {name} is left out in {spans(outside)}, too far from any known catch.")
    values, ages = table.on(years, table.ages), table.ages
    values[np.array(years) > last] = np.nan
    if ages[-1] > oldest:
        notes.append(f"{place}: the ages of {name} from {oldest} on are added up, as the stock's plus group.")
        younger = max(oldest - ages[0], 0)
        plus = np.where(np.isnan(values[:, younger:]).all(axis=1), np.nan, np.nansum(values[:, younger:], axis=1))
        values, ages = np.column_stack([values[:, :younger], plus]), range(oldest - younger, oldest + 1)
    declared = np.isin(years, table.years) & (np.array(years) <= last)
    zeros, gaps = (values == 0), ~(values >= 0) & declared[:, None]
    if (dropped := zeros | gaps).any():
        counts = [f"{mask.sum()} {kind}" for kind, mask in (("zero", zeros), ("missing", gaps)) if mask.any()]
        of_ages = "" if ages[0] < 0 else f" at ages {spans(np.array(ages)[dropped.any(axis=0)])}"
        notes.append(
            f"{place}: values of {name} drop out of the fit ({', '.join(counts)}){of_ages} in "
            f"{spans(np.array(years)[dropped.any(axis=1)])}."
        )
    return Fleet(() if ages[0] < 0 else tuple(ages), np.where(values > 0, values, np.nan), time, declared)
