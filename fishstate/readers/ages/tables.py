"""The series of tables by year and age. Each is a catch, a table of biology, or else a survey."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import fields, replace
from difflib import SequenceMatcher
from itertools import combinations
from typing import Any

import numpy as np

from fishstate.readers import sources
from fishstate.readers.ages import names
from fishstate.readers.ages.cells import Points, points_of
from fishstate.readers.ages.names import Meaning
from fishstate.readers.ages.pieces import Notes, Pieces, Quantity, merged
from fishstate.readers.formats.vpa_files import AtAge, Fleet
from fishstate.readers.options import Options
from fishstate.readers.tables import headings
from fishstate.readers.tables.series import Sheet
from fishstate.readers.tables.table import Table
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit
from fishstate.support.wording import flags, quoted, spans

_ARRAYS = [field.name for field in fields(Points)][1:]
_SEASON = 0.25  # A survey that moves by more of the year than this may no longer catch the same share.


def table_pieces(source: Any, options: Options, by: str | None) -> Pieces:
    opened = sources.open_source(source, replace(options, format=None))
    if isinstance(opened, Sheet):
        raise InputError(f"{opened.place}: the {opened.format} format has no ages. Give a Lowestoft folder or a table.")
    name, (table, *others) = opened
    stock, table = sources.one_stock(table, by, options.stock)
    pieces = Pieces(stock or name, Notes(table.place))
    add_tables(pieces, [table, *others, *sources.joined_tables(options)], options, by)
    return pieces


def add_tables(pieces: Pieces, tables: list[Table], options: Options, by: str | None) -> None:
    notes, points = pieces.notes, list[Points]()
    for table in tables:
        if len(sources.stock_tables(table, None)) > 1:
            _, table = sources.one_stock(table, None, pieces.name)
        notes.warnings += table.notes
        table.check_widths(notes.warnings)
        points += points_of(table, notes, by)
    series = [(one, _meaning(one, options)) for one in _by_name(points, notes)]
    by_age = {meaning for one, meaning in series if one.ages.max() >= 0}
    surveys, efforts = [], []
    for one, meaning in series:
        ageless = one.ages.max() < 0
        lone = len(set(one.years)) == 1 and one.name.casefold() not in (s.name.casefold() for s in pieces.surveys)
        if meaning.kind == names.SURVEY and lone and options.index is None:
            remedy = "If its name is a slip, correct it. If it is a survey, name it and the others with --index."
            notes.leave_out(one.name, f"is not read, as it has values in {one.years[0]} alone. {remedy}")
        elif meaning.kind == names.SURVEY:
            surveys.append(one)
        elif meaning.kind == names.EFFORT:
            efforts.append((one, meaning.fleet))
        elif meaning.kind == names.UNCLEAR:
            remedy = f"If it is a survey, name it with the others, as in {flags('index', [one.name])}; or rename it."
            notes.leave_out(one.name, f"is not read, as it looks like neither a survey nor a known table. {remedy}")
        elif meaning.kind == names.OUTPUT or (ageless and meaning in by_age):
            notes.add(f"'{one.name}' is taken for a total or an assessment's estimate, and is not used.")
            notes.unused.append(one.name)
        elif ageless:
            raise notes.error(f"'{one.name}' has no ages. Give it by age.")
        else:
            pieces.quantities.append(Quantity(one.name, meaning.kind, _grid(one, notes), meaning.fleet))
            if not np.isnan(one.effort).all():
                notes.add(f"the effort beside '{one.name}' is not used. Only surveys are divided by theirs.")
    surveys = _with_efforts(surveys, efforts, notes)
    pieces.surveys += [_survey(one, notes) for one in surveys]
    _note_misspellings(pieces.surveys, notes)


def _joined(parts: list[Points]) -> Points:
    return Points(parts[0].name, *(np.concatenate([getattr(part, key) for part in parts]) for key in _ARRAYS))


def _where(points: Points, kept: np.ndarray) -> Points:
    return Points(points.name, *(getattr(points, key)[kept] for key in _ARRAYS))


def _by_name(points: Iterable[Points], notes: Notes) -> list[Points]:
    """Each series' known values. Names that differ only in case or punctuation are one, unless their years overlap."""
    parts: dict[str, list[Points]] = {}
    for one in points:
        parts.setdefault(one.name, []).append(one)
    series: dict[str, Points] = {}
    for name, own in parts.items():
        whole = _joined(own)
        whole = _where(whole, ~np.isnan(whole.values))
        if not len(whole.values):
            raise notes.error(f"'{name}' has no values. Give some, or remove it.")
        key = headings.key(name) or name
        if key not in series:
            series[key] = whole
        elif set(zip(whole.years, whole.ages, strict=True)).isdisjoint(
            zip(series[key].years, series[key].ages, strict=True)
        ):
            notes.add(f"{quoted([series[key].name, name])} are read as one series. If they are two, rename one.")
            series[key] = _joined(sorted([series[key], whole], key=lambda part: -len(part.values)))
        else:
            notes.add(f"{quoted([series[key].name, name])} overlap, so are two series. If they are one, keep one.")
            series[f"{key} {name}"] = whole
    return list(series.values())


def _meaning(points: Points, options: Options) -> Meaning:
    found, key = names.meaning(points.name), headings.key(points.name)
    if key in map(headings.key, options.catch):
        return found if found.kind in names.REMOVALS else Meaning(names.CATCH, key)
    if key in map(headings.key, options.index or ()):
        return Meaning(names.SURVEY)
    if found.kind == names.SURVEY and points.ages.max() >= 0:
        # No survey sees just the same numbers every year.
        cells = set(zip(points.ages, points.values, strict=True))
        constant = len(set(points.years)) > 2 and len(cells) == len(set(points.ages))
        if constant or names.unlike_a_survey(points.name):
            return Meaning(names.UNCLEAR)
    return found


def _numbered(points: Points, notes: Notes) -> np.ndarray:
    """The ages, with a plus group that has no number put after the series' oldest."""
    ages, name = points.ages, points.name
    if (ages == names.BIOMASS).any() and (ages != names.BIOMASS).any():
        raise notes.error(f"'{name}' has values both with and without an age. Make them two series.")
    if (ages == names.PLUS).all():
        raise notes.error(f"'{name}' has only a plus group. Give its first age, as in 8+.")
    ages = np.where(ages == names.PLUS, ages.max() + 1, ages)
    if (early := points.plus & (ages < ages.max())).any():
        raise notes.error(
            f"'{name}' has the plus group {ages[early].min()}+ in {spans(points.years[early])}, but also ages up to "
            f"{ages.max()}. Give it one plus group in all years."
        )
    return ages


def _grid(points: Points, notes: Notes) -> AtAge:
    years, ages = points.years, _numbered(points, notes)
    check_limit("years", np.ptp(years) + 1, notes.place)
    cells, counts = np.unique(np.column_stack([years, ages]), axis=0, return_counts=True)
    if counts.max() > 1:
        year, age = cells[counts.argmax()]
        raise notes.error(
            f"'{points.name}' has more than one value for age {age} in {year}. Keep one; or, if they are of "
            "different fleets, name those in a column `fleet`."
        )
    grid = np.full((np.ptp(years) + 1, np.ptp(ages) + 1), np.nan)
    grid[years - years.min(), ages - ages.min()] = points.values
    return AtAge(range(years.min(), years.max() + 1), range(ages.min(), ages.max() + 1), grid)


def _with_efforts(surveys: list[Points], efforts: list[tuple[Points, str]], notes: Notes) -> list[Points]:
    """The surveys, each with any effort that is a series of its own."""
    surveys = list(surveys)
    for effort, fleet in efforts:
        owners = [i for i, survey in enumerate(surveys) if fleet in ("", headings.key(survey.name))]
        by_year = dict(zip(effort.years, effort.values, strict=True))
        if len(owners) != 1 or len(set(zip(effort.years, effort.values, strict=True))) > len(by_year):
            remedy = "Give one value a year, under the survey's name and 'effort', as in spring_effort."
            notes.leave_out(effort.name, f"is not used, as it is not clear what it is the effort of. {remedy}")
            continue
        survey = surveys[owners[0]]
        surveys[owners[0]] = replace(survey, effort=np.array([by_year.get(year, np.nan) for year in survey.years]))
    return surveys


def _survey(points: Points, notes: Notes) -> Fleet:
    if not np.isnan(points.effort).all():
        efforts = _by_year(points.years, points.effort)
        effort = np.array([efforts.get(year, np.nan) for year in points.years])
        effort = np.where(np.isnan(points.effort), effort, points.effort)
        if len(idle := points.years[~(effort > 0)]):
            notes.add(f"'{points.name}' has no effort in {spans(idle)}; left out.")
        points = replace(points, values=points.values / np.where(effort > 0, effort, np.nan))
    times = _by_year(points.years, points.timing)
    spread = np.ptp(list(times.values())) if times else 0.0
    if spread > _SEASON:
        notes.add(
            f"'{points.name}' is made at times from {min(times.values()):g} to {max(times.values()):g} of the year. "
            "Each year's own is used. If its catchability changed too, split it into two surveys."
        )
    time = float(np.mean(list(times.values()))) if times else np.nan
    varying = tuple(times.items()) if spread > 1e-9 else ()
    return Fleet(points.name, time, _grid(points, notes), bool(points.plus.any()), varying)


def _by_year(years: np.ndarray, values: np.ndarray) -> dict[int, float]:
    known = ~np.isnan(values)
    return {int(year): float(np.median(values[known & (years == year)])) for year in np.unique(years[known])}


def _note_misspellings(surveys: list[Fleet], notes: Notes) -> None:
    """Two names that are nearly alike, and whose years fit together, may be those of one survey."""
    for one, other in combinations(surveys, 2):
        first, second = headings.words(one.name), headings.words(other.name)
        differing = [pair for pair in zip(first, second, strict=False) if pair[0] != pair[1]]
        if len(first) != len(second) or len(differing) != 1 or not all(map(str.isalpha, differing[0])):
            continue
        alike = min(map(len, differing[0])) > 3 and SequenceMatcher(None, *differing[0]).ratio() > 0.75
        if alike and merged(one.rates, other.rates, notes.place):
            notes.add(f"{quoted([one.name, other.name])} are read as two surveys. If they are one, spell them alike.")
