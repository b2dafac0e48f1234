"""Choosing the catch, indices and covariates among a source's series, and saying what was chosen."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fishstate.core.data.stock import MEAN_WEIGHT, Index, Stock
from fishstate.readers import doubts, yearly
from fishstate.readers.catches import total_catch
from fishstate.readers.options import Options
from fishstate.readers.tables import headings
from fishstate.readers.tables.headings import Role
from fishstate.readers.tables.series import Series, Sheet
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit
from fishstate.support.wording import flags, quoted


@dataclass(frozen=True)
class Column:
    """What became of one column or series.

    `use` is one of year, catch, index, effort, standard error, covariate, settings and unused.
    """

    name: str
    use: str
    file: str


@dataclass(frozen=True)
class Reading:
    """A stock, the format it was read as, and the use made of each column."""

    stock: Stock
    format: str
    columns: tuple[Column, ...]

    def names(self, use: str) -> list[str]:
        """The columns put to one use, spelt as the options of `read` accept them."""
        return [column.name for column in self.columns if column.use == use]


def assemble(sheet: Sheet, joined: list[Series], options: Options) -> Reading:
    place, notes, everything = sheet.place, list(sheet.notes), sheet.series + joined
    uses: dict[Series, str] = {}

    def take(chosen: list[Series], use: str) -> list[Series]:
        for series in chosen:
            if series in uses:
                raise InputError(f"{place}: '{series.name}' is named twice. Give each column one use.")
            uses[series] = use
        return chosen

    def free(among: list[Series]) -> list[Series]:
        return [series for series in among if series not in uses and not series.is_empty]

    covariates = take(_named(options.covariates, everything, place), "covariate")
    surveys = take(_named(options.index or (), everything, place), "index")
    if weights := [series.name for series in surveys if series.role is Role.MEAN_WEIGHT]:
        raise InputError(
            f"{place}: '{weights[0]}' is the mean weight of a fish, and no index of abundance. Leave it out of "
            "--index; the life-history model uses it unasked."
        )
    fleets = take(_named(options.catch, everything, place) or _catch(free(sheet.series), sheet), "catch")
    if options.index is None:
        surveys = take(_indices(free(everything)), "index")
        notes += [
            f"{series.place}: '{series.name}' holds no values, and is left out."
            for series in everything
            if series.role is Role.INDEX and series.is_empty
        ]
    check_limit("indices", len(surveys), place)
    period = (options.first_year, options.last_year)
    years, catch, unknown = total_catch(
        _fleets_between(fleets, *period), bool(options.catch), options.unknown_catch, notes
    )

    names = [series.name for series in surveys]
    timing = {names[headings.find(name, names, place, "index")]: t for name, t in options.timing.items()}
    scales = _error_scales(options.errors, surveys, place)
    indices: dict[str, Index] = {}
    for whole in surveys:
        series = whole.between(*period)
        if whole.role is Role.EFFORT:
            uses[whole] = "effort"
            series = yearly.catch_per_effort(series, years, np.where(np.isin(years, unknown), np.nan, catch), notes)
        elif whole.se:
            uses[whole.se] = "standard error"
        if series.is_empty and not whole.is_empty and period != (None, None):
            # Kept, so that a case's priors and parts may still name it.
            found = {series.name: Index(np.array([]), np.array([]), None, series.assessed)}
        else:
            found = yearly.indices(series, years, timing.get(whole.name), scales.get(whole.name), notes)
        if found.keys() & indices.keys():
            raise InputError(f"{place}: more than one index is called '{series.name}'. Give each its own name.")
        indices |= found
    values = {series.name: yearly.covariate(series.between(*period), years, notes) for series in covariates}
    weights_found = [
        s for s in free(everything) if s.role is Role.MEAN_WEIGHT and _is_yearly(s.between(*period), years)
    ]
    if len(weights_found) == 1 and MEAN_WEIGHT not in values:
        found_notes: list[str] = []
        values[MEAN_WEIGHT] = yearly.covariate(take(weights_found, "covariate")[0].between(*period), years, found_notes)
        notes += [note for note in found_notes if "has no value for" not in note]  # Few years are sampled.
    notes += doubts.placeholders(fleets[0], years, catch, indices.values())

    # A user who named both the catch and the indices has seen to the other columns.
    unused = [series.name for series in free(everything) if series.role is not Role.SPARE]
    if unused and not (options.catch and options.index is not None):
        notes.append(
            f"{place}: not used: {quoted(unused)}. To add a column, name it and those now in use with --catch or "
            "--index."
        )
    if not indices and options.index != ():
        notes.append(f"{place}: no abundance index was read. Name one with --index, or add a file with --join.")
    units = next((fleet.units for fleet in fleets if fleet.units), "")
    stock = Stock(years, catch, indices, values, sheet.name, units, tuple(dict.fromkeys(notes)), unknown_years=unknown)
    columns = [Column(sheet.year, "year", place)] if sheet.year else []
    columns += [
        Column(series.name, uses.get(series, "unused"), series.place)
        for series in everything
        if series in uses or not series.is_empty
    ]
    return Reading(stock, sheet.format, tuple(columns))


def _is_yearly(series: Series, years: np.ndarray) -> bool:
    """Whether it can be a covariate. A column that nobody asked for must not stop the reading."""
    seen = np.floor(series.time[series.value > 0])
    return not series.fault and len(set(seen)) == len(seen) and bool(np.isin(seen, years).any())


def _fleets_between(fleets: list[Series], first: int | None, last: int | None) -> list[Series]:
    """The catches of the years asked for, less any fleet that fished only in others."""
    cut = [fleet.between(first, last) for fleet in fleets]
    kept = [part for part, whole in zip(cut, fleets, strict=True) if whole.is_empty or not part.is_empty]
    if not kept:
        raise InputError(
            f"{fleets[0].place}: there are no catches from {first or 'the start'} to {last or 'the end'}. "
            "Choose other years."
        )
    return kept


def _error_scales(errors: str | Mapping[str, str] | None, surveys: list[Series], place: str) -> dict[str, str]:
    names = [series.name for series in surveys if series.se]
    if isinstance(errors, Mapping):
        return {names[headings.find(k, names, place, "index with standard errors")]: v for k, v in errors.items()}
    return dict.fromkeys(names, errors) if errors else {}


def _named(names: tuple[str, ...], among: list[Series], place: str) -> list[Series]:
    """The series with these names. A column of a long table stands for all the series split out of it."""
    chosen = []
    known = [series.name for series in among]
    for name in names:
        split = [s for s in among if s.column and s.column.casefold() == name.casefold() and name not in known]
        chosen += split or [among[headings.find(name, known, place)]]
    return chosen


def _catch(free: list[Series], sheet: Sheet) -> list[Series]:
    """The catch, where the headings leave no doubt about it."""
    if fleets := [series for series in free if series.role is Role.FLEET]:
        return fleets
    candidates = [series for series in free if series.role in (Role.CATCH, Role.LANDINGS)]
    if len(candidates) == 1:
        return candidates
    # A plain 'catch' or 'total catch' outranks both landings and the catches of single fleets.
    best = [series for series in candidates if series.role is Role.CATCH] or candidates
    whole = [s for s in best if set(headings.words(s.name)) <= _plain_words(s)]
    totals = [series for series in whole if headings.TOTAL & set(headings.words(series.name))]
    if len(totals or whole) == 1:
        return totals or whole
    if parts := [series for series in free if series in candidates or series.role is Role.REMOVAL]:
        names = [series.name for series in parts]
        aligned = all(np.array_equal(series.time, parts[0].time) for series in parts)
        if aligned and (total := doubts.total_among(np.array([series.value for series in parts]))) is not None:
            remedy = f"'{names[total]}' is the sum of the others; to use it, give {flags('catch', [names[total]])}"
        else:
            remedy = (
                f"If they are alternatives, choose one, as with {flags('catch', names[:1])}. If they are parts of "
                f"the catch, give {flags('catch', names[:50])}"
            )
        raise InputError(f"{sheet.place}: the catch could be any of {quoted(names)}, or their sum. {remedy}")
    raise InputError(
        f"{sheet.place}: no catches among the columns {quoted(s.name for s in sheet.series) or '(none)'}. "
        "Name the column that holds them with --catch."
    )


def _plain_words(series: Series) -> set[str]:
    units = headings.UNITS | headings.UNIT_FILLER | set(headings.words(series.units))
    return set(headings.CATCH | headings.LANDINGS | headings.TOTAL | units)


def _indices(free: list[Series]) -> list[Series]:
    """Every index; failing that, catch over a lone effort; failing that, one estimate of biomass."""
    surveys, efforts, estimates = (
        [series for series in free if series.role is role] for role in (Role.INDEX, Role.EFFORT, Role.BIOMASS)
    )
    if surveys or len(efforts) == 1:
        return surveys or efforts
    for word in headings.BIOMASS:
        plain = [s for s in estimates if "".join(headings.core_words(s.name)) in (word, f"total{word}")]
        if plain:
            return plain[:1]
    return estimates if len(estimates) == 1 else []
