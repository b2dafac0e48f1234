"""A run of Stock Synthesis as arrays, with its morphs, areas, seasons and fleets still apart.

A morph is a sex, birth season and growth type. Arrays by year run from the first year of the run to the one after its
last, and all sizes are taken from the tables.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fishstate.readers.formats.synthesis.files import AGAIN
from fishstate.readers.formats.synthesis.indices import RunIndex, fleet_names, read_indices
from fishstate.readers.formats.synthesis.quantities import Estimate, Quantities, read_quantities
from fishstate.readers.formats.synthesis.sections import Report, Table, number
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit
from fishstate.support.wording import spans

_MOST_CELLS = 50_000_000
_BY_MORPH = ("yr", "seas", "morph")
_FEWEST_YEARS, _FEWEST_AGES = 5, 3


@dataclass(frozen=True)
class Run:
    """
    years             those with a catch
    seasons           the time of year at which each starts, and then 1. `year_length` is their real sum, in years
    spawning          the time of year of spawning
    numbers           (year, season, area, morph, age), at the start of the season
    fecundity         (year, morph, age): the spawning output of a fish, which for a male is 0
    dead, retained    by fleet, the weight of each year's catch
    caught            by fleet, the dead numbers (year, season, morph, age)
    weights           by fleet, the weight of a fish that it catches, likewise. NaN where the report has none
    selectivity       the same for selectivity
    age_selectivity   by fleet, (year, morph, age), without the part that depends on length
    estimated         by year, whether the recruits were estimated, and not set on the curve
    """

    path: Path
    quantities: Quantities
    years: np.ndarray
    seasons: np.ndarray
    year_length: float
    spawning: float
    sexes: int
    numbers: np.ndarray
    fecundity: np.ndarray
    names: Mapping[int, str]
    dead: Mapping[int, np.ndarray]
    retained: Mapping[int, np.ndarray]
    caught: Mapping[int, np.ndarray]
    weights: Mapping[int, np.ndarray]
    selectivity: Mapping[int, np.ndarray]
    age_selectivity: Mapping[int, np.ndarray]
    ssb: Sequence[Estimate]
    recruits: Sequence[Estimate]
    indices: Sequence[RunIndex]
    estimated: np.ndarray
    warnings: Sequence[str]

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def name_of(self, fleet: int) -> str:
        return self.names.get(fleet, f"fleet_{fleet}")


@dataclass(frozen=True)
class _Axes:
    """The values along each axis, by its heading."""

    values: Mapping[str, np.ndarray]
    ages: int

    def summed(self, table: Table, *headings: str) -> np.ndarray:
        """A table of amounts as an array, with NaN where it has no row. Rows of other years are passed over."""
        found, places, rows = self._placed(table, headings, gaps=False)
        found[places] = 0.0
        np.add.at(found, places, rows)
        return found

    def factors(self, table: Table, *headings: str) -> np.ndarray:
        """The same for a table of rates, in which some versions write a row only in the years when it changes."""
        found, places, rows = self._placed(table, headings, gaps=True)
        found[places] = rows
        for year in range(1, len(found)):
            np.copyto(found[year], found[year - 1], where=np.isnan(found[year]))
        return found

    def _placed(self, table: Table, headings: Sequence[str], gaps: bool) -> tuple[np.ndarray, tuple, np.ndarray]:
        table = table.where(np.isin(table.whole("yr"), self.values["yr"]))
        rows, shape = table.by_age(gaps), [len(self.values[heading]) for heading in headings]
        if rows.shape[1] != self.ages:
            raise InputError(f"{table.place}: its ages are not those of NUMBERS_AT_AGE. {AGAIN}")
        return np.full((*shape, self.ages), np.nan), tuple(self._places(table, heading) for heading in headings), rows

    def _places(self, table: Table, heading: str) -> np.ndarray:
        values = table.whole(heading)
        for row in np.flatnonzero(~np.isin(values, self.values[heading])).tolist():
            raise table.fault(row, f"NUMBERS_AT_AGE has no {heading} {values[row]}")
        return np.searchsorted(self.values[heading], values)

    def by_fleet(self, table: Table) -> dict[int, Table]:
        fleets = table.whole("fleet")
        cells = len(np.unique(fleets)) * math.prod(len(self.values[k]) for k in _BY_MORPH) * self.ages
        _check_size(table, cells)
        return {fleet: table.where(fleets == fleet) for fleet in np.unique(fleets).tolist()}


def read_run(path: Path) -> Run:
    report = Report(path)
    quantities = read_quantities(report)
    series = report.table("TIME_SERIES", "yr", "era", "seas", "spawnbio", "recruit_0").having("era", "time", "fore")
    years = _years(report, series)
    table = report.table("NUMBERS_AT_AGE", "area", "sex", "morph", "yr", "seas", "beg/mid", "era", "0")
    table = table.having("beg/mid", "b").having("era", "time", "fore")
    axes = _axes(report, table, years)
    numbers = axes.summed(table, "yr", "seas", "area", "morph")
    _check_whole(report, "NUMBERS_AT_AGE", years, ~np.isnan(numbers).all(axis=(2, 3, 4)))

    catches = report.table("CATCH_AT_AGE", "fleet", "morph", "yr", "seas", "era", "0").having("era", "time")
    catches = catches.having("type", "dead") if "type" in catches.headings else catches
    dead, sexes = _catches(series, years, "dead"), dict(zip(table.whole("morph"), table.whole("sex"), strict=True))
    sex = np.searchsorted(axes.values["sex"], [sexes[morph] for morph in axes.values["morph"]])

    kinds = ("bodywt", "Fecund", "Asel", "Asel2")
    factors = report.table("AGE_SELEX", "factor", "fleet", "yr", "seas", "sex", "morph", "0", kinds=kinds)

    def by_fleet(kind: str, *headings: str) -> dict[int, np.ndarray]:
        return {f: axes.factors(rows, *headings) for f, rows in axes.by_fleet(factors.having("factor", kind)).items()}

    fecundity = axes.factors(factors.having("factor", "fecund"), "yr", "morph")
    _check_whole(report, "AGE_SELEX, under Fecund,", years, ~np.isnan(fecundity).all(axis=(1, 2)))
    # A predator has rows of catch at age too, but what it eats is natural mortality.
    caught = {f: axes.summed(rows, *_BY_MORPH) for f, rows in axes.by_fleet(catches).items() if f in dead}

    lengths, names = _season_lengths(report, numbers.shape[1]), fleet_names(report)
    indices, unread = read_indices(report, names, quantities)
    seasons = np.append(0, np.cumsum(lengths) / lengths.sum())
    return Run(
        path=path,
        quantities=quantities,
        years=years,
        seasons=seasons,
        year_length=float(lengths.sum()),
        spawning=_spawning(report, series, seasons),
        sexes=len(axes.values["sex"]),
        numbers=np.nan_to_num(numbers),
        fecundity=np.nan_to_num(fecundity) * (sex == 0)[:, None],
        names=names,
        dead=dead,
        retained=_catches(series, years, "retain"),
        caught={fleet: np.nan_to_num(rows[:-1]) for fleet, rows in caught.items()},
        weights=by_fleet("bodywt", *_BY_MORPH),
        selectivity=by_fleet("asel2", *_BY_MORPH),
        age_selectivity={fleet: rows[:, sex] for fleet, rows in by_fleet("asel", "yr", "sex").items()},
        ssb=_ssb(report, quantities, series, years),
        recruits=_series(report, quantities, series, years, "recr", "recruit_0"),
        indices=indices,
        warnings=unread,
        estimated=np.array([_has_deviation(quantities, year) for year in years]),
    )


def _has_deviation(quantities: Quantities, year: int) -> bool:
    return any(f"{era}_recrdev_{year}" in quantities.estimates for era in ("main", "late"))


def _years(report: Report, series: Table) -> np.ndarray:
    years = np.unique(series.having("era", "time").whole("yr"))
    check_limit("years", len(years), str(report.path))
    if len(years) < _FEWEST_YEARS or np.any(np.diff(years) != 1):
        raise report.refusal(
            f"its TIME_SERIES has the years {spans(years) or 'none'}, where {_FEWEST_YEARS} or more in a row are "
            f"needed. {AGAIN}"
        )
    if years[-1] + 1 not in series.whole("yr"):
        raise report.refusal(
            f"it has no stock for {years[-1] + 1}, the year after its last. Run it with a forecast of a year or more."
        )
    return years


def _axes(report: Report, table: Table, years: np.ndarray) -> _Axes:
    ages = len(table.headings) - table.headings.index("0")
    check_limit("ages", ages, str(report.path))
    if ages < _FEWEST_AGES:
        raise report.refusal(f"it has {ages} ages. Give a run with at least {_FEWEST_AGES}.")
    values = {heading: np.unique(table.whole(heading)) for heading in ("seas", "area", "morph", "sex")}
    values["yr"] = np.append(years, years[-1] + 1)
    _check_size(table, ages * math.prod(map(len, values.values())))
    return _Axes(values, ages)


def _check_size(table: Table, cells: int) -> None:
    if cells > _MOST_CELLS:
        raise InputError(f"{table.place}: too large ({cells:,} values). Give a run with fewer morphs or seasons.")


def _check_whole(report: Report, name: str, years: np.ndarray, given: np.ndarray) -> None:
    """`given` is by year, and perhaps by season. Of the year after the last, only the start is needed."""
    given = given.reshape(len(given), -1)
    whole = np.append(given[:-1].all(axis=1), given[-1, :1].any()) & given.any(axis=1)
    if not whole.all():
        missing = spans(np.append(years, years[-1] + 1)[~whole])
        raise report.refusal(f"its {name} lacks rows for {missing}, so it is cut off or damaged. {AGAIN}")


def _season_lengths(report: Report, count: int) -> np.ndarray:
    found = re.search(r"^Season_Durations:?(.*)", report.head("DEFINITIONS", 12), re.M)
    lengths = np.array([number(word) for word in found[1].split()] if found else [1 / count] * count)
    if len(lengths) != count or not ((lengths > 1e-3) & (lengths < 100)).all():
        raise report.refusal(f"its Season_Durations do not suit its {count} seasons. {AGAIN}")
    return lengths


def _spawning(report: Report, series: Table, seasons: np.ndarray) -> float:
    """Before version 3.30, spawning is at the start of its season."""
    spawns = series.whole("seas")[series.numbers("spawnbio", gaps=True) > 0]
    if not (len(spawns) and 1 <= spawns[0] < len(seasons)):
        raise report.refusal(f"its TIME_SERIES has no season with a SpawnBio. {AGAIN}")
    start, end = seasons[spawns[0] - 1 : spawns[0] + 1]
    month = re.search(r"^Spawn_month:\s*(\S+)", report.head("DEFINITIONS", 12), re.M)
    time = (number(month[1]) - 1) / 12 if month else start
    return float(time if start <= time < end else start)


def _by_year(series: Table, years: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sums over seasons and areas."""
    return (series.whole("yr") == years[:, None]) @ values


def _catches(series: Table, years: np.ndarray, kind: str) -> dict[int, np.ndarray]:
    past, pattern = series.having("era", "time"), re.compile(rf"{kind}\(b\):_(\d{{1,6}})")
    columns = {int(found[1]): heading for heading in series.headings if (found := pattern.fullmatch(heading))}
    return {
        fleet: _by_year(past, years, np.nan_to_num(past.numbers(heading, gaps=True)))
        for fleet, heading in columns.items()
    }


def _series(
    report: Report, quantities: Quantities, series: Table, years: np.ndarray, name: str, heading: str
) -> list[Estimate]:
    """A run may be told to derive only some years. The rest are then taken from the time series, without an sd."""
    years = np.append(years, years[-1] + 1)
    sums = _by_year(series, years, np.nan_to_num(series.numbers(heading, gaps=True)))
    found = [quantities.estimates.get(f"{name}_{y}", Estimate(x)) for y, x in zip(years, sums.tolist(), strict=True)]
    if bad := [year for year, one in zip(years, found, strict=True) if not 1e-20 < one.value < 1e50]:
        raise report.refusal(f"its {name.upper()} is not a positive number in {spans(bad)}. Run it to convergence.")
    return found


def _ssb(report: Report, quantities: Quantities, series: Table, years: np.ndarray) -> list[Estimate]:
    ssb = _series(report, quantities, series, years, "ssb", "spawnbio")
    if not ssb[-2].sd > 1e-5 * ssb[-2].value:
        raise report.refusal(
            f"the SSB of {years[-1]} has no sd. Let the years of the sd report in starter.ss reach it."
        )
    return ssb
