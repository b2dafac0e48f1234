"""The input file of ASAP 3: one stream of numbers, whose comments and line breaks mean nothing.

Its values at age are only shares of a total. Here they become numbers.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from fishstate.readers.formats.freeform import NUMBER
from fishstate.readers.options import Options
from fishstate.readers.tables.headings import Role
from fishstate.readers.tables.series import YEAR_END, Series, Sheet
from fishstate.readers.tables.text import file_bytes, text_lines
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit
from fishstate.support.wording import spans

REFITTED = (
    "these data of ASAP are refitted with our model, not ASAP's, and without its CVs, sample sizes or selectivity "
    "blocks. The fit will not give ASAP's estimates."
)
_END, _WEIGHT, _NUMBERS = -23456, 1, 2


@dataclass(frozen=True, eq=False)
class Removals:
    """A fleet's landings or dead discards: each year's `total` weight, and the `numbers` and `weights` at age."""

    name: str
    landed: bool
    total: np.ndarray
    numbers: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Survey:
    """Each year's `total`, which may be `in_weight`, and the `numbers` at its `ages`, if it has any. NaN is a gap."""

    name: str
    time: float
    total: np.ndarray
    in_weight: bool
    ages: range
    numbers: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Asap:
    """Tables are by year and age, and ages count from 1. Without `stock_weight`, `maturity` is a fish's whole output.

    `unused` names the indices that are switched off.
    """

    years: range
    ages: range
    natural_mortality: np.ndarray
    maturity: np.ndarray
    stock_weight: np.ndarray | None
    catch_weight: np.ndarray
    spawning: float
    fbar: tuple[int, int]
    fbar_is_weighted: bool
    removals: list[Removals]
    surveys: list[Survey]
    unused: list[str]

    @property
    def catch(self) -> np.ndarray:
        return np.sum([part.total for part in self.removals], axis=0)


def _fields(lines: list[str]) -> Iterator[tuple[int, str]]:
    return ((number, field) for number, line in enumerate(lines, 1) for field in line.partition("#")[0].split())


def is_asap(lines: list[str]) -> bool:
    """By its title, or by six sizes that could be those of a stock."""
    sizes = [field for _, field in islice(_fields(lines), 6)]
    if not all(NUMBER.fullmatch(field) for field in sizes):
        return False
    if any(line.lstrip("# ").upper().startswith("ASAP VERSION") for line in lines[:3]):
        return True
    if len(sizes) < 6 or not all(field.isascii() and field.isdigit() and len(field) < 5 for field in sizes):
        return False
    years, first, ages, fleets, blocks, _ = map(int, sizes)
    ended = any(str(_END) in line for line in lines)
    return years > 1 and 1 < ages < 200 and 0 < fleets <= blocks and (ended or 1800 < first < 2200)


class _Stream:
    def __init__(self, lines: list[str], place: str) -> None:
        self._fields, self._place, self._line = _fields(lines), place, 0

    def take(self, what: str, *shape: int) -> np.ndarray:
        values = []
        for line, field in islice(self._fields, math.prod(shape)):
            self._line = line
            value = float(field.lower().replace("d", "e")) if NUMBER.fullmatch(field) else math.inf
            if not abs(value) < 1e100 and field != "NA":
                raise self.error(f"{field[:30]!r} is not a number, in {what}")
            values.append(math.nan if field == "NA" else value)
        if len(values) < math.prod(shape):
            raise InputError(f"{self._place}: ends within {what}, so it seems to be cut off. Copy it again.")
        return np.reshape(values, shape)

    def whole(self, what: str, count: int, least: int, most: int) -> list[int]:
        return [self.checked(value, what, least, most) for value in self.take(what, count)]

    def checked(self, value: float, what: str, least: int, most: int) -> int:
        if not (least <= value <= most and float(value).is_integer()):
            raise self.error(f"{what} should be a whole number from {least} to {most}, but is {value:g}")
        return int(value)

    def end(self) -> None:
        if not any(
            NUMBER.fullmatch(field) and float(field.lower().replace("d", "e")) == _END for _, field in self._fields
        ):
            raise InputError(f"{self._place}: lacks ASAP's closing {_END}, so it seems to be cut off. Copy it again.")

    def error(self, problem: str) -> InputError:
        return InputError(
            f"{self._place}, by line {self._line}: {problem}. Check that it is an input file of ASAP 3, and that no "
            "number before this is missing or extra."
        )


def parse_asap(lines: list[str], place: str) -> Asap:
    stream = _Stream(lines, place)
    sizes = [("years", 2), ("first year", 0), ("ages", 2), ("fleets", 1), ("selectivity blocks", 1), ("indices", 0)]
    count, first, oldest, fleets, blocks, indices = (
        stream.whole(f"the {what}", 1, least, 9999)[0] for what, least in sizes
    )
    for limit, size in (("years", count), ("ages", oldest), ("indices", fleets + indices)):
        check_limit(limit, size, place)
    years, ages = range(first, first + count), range(1, oldest + 1)
    names = _names(lines, fleets, indices)

    mortality = stream.take("the natural mortality", count, oldest)
    (is_output,), (spawning,) = stream.whole("the fecundity option", 1, 0, 1), stream.take("the time of spawning", 1)
    if not 0 <= spawning <= 1:
        raise stream.error(f"the time of spawning should be a fraction of the year, but is {spawning:g}")
    maturity = stream.take("the maturity", count, oldest)
    (matrices,) = stream.whole("the number of weight matrices", 1, 1, 999)
    weights = stream.take("the weights", matrices, count, oldest)
    *of_fleets, of_catch, _, of_spawners, _ = stream.take("the pointers to weight matrices", 2 * fleets + 4)

    def matrix(pointer: float) -> np.ndarray:
        return weights[stream.checked(pointer, "a pointer to a weight matrix", 1, matrices) - 1]

    catch_weight, stock_weight = matrix(of_catch), None if is_output else matrix(of_spawners)
    stream.take("the fleets' selectivity", fleets * count + blocks + 4 * blocks * (oldest + 6))
    starts, ends = (stream.whole(f"a fleet's {which} age", fleets, 1, oldest) for which in ("first", "last"))
    low, high = sorted(stream.whole("an age of the mean F", 2, 1, oldest))
    (weighting,) = stream.whole("the weighting of the mean F", 1, 1, 3)
    stream.take("the release mortality", 1 + fleets)
    removals = []
    for kind, what in enumerate(("the catch", "the discards")):
        for fleet, table in enumerate(stream.take(what, fleets, count, oldest + 1)):
            total = np.where(table[:, -1] > 0, table[:, -1], 0.0)
            if kind == 0 or total.any():
                own = matrix(of_fleets[2 * fleet + kind])
                shares = _shares(table[:, :-1], range(starts[fleet], ends[fleet] + 1))
                name = f"{names[fleet]} discards" if kind else names[fleet]
                removals.append(Removals(name, kind == 0, total, _scaled(shares, total, own), own))
    stream.take("the shares released", fleets, count, oldest)

    settings = stream.take("the settings of the indices", 10, indices).T
    stream.take("the indices' selectivity", 4 * indices * (oldest + 6))
    surveys, unused = [], []
    for name, (unit, age_unit, pointer, month, _, _, start, end, has_ages, used) in zip(
        names[fleets:], settings, strict=True
    ):
        table = stream.take(f"the index '{name}'", count, oldest + 4)
        if not np.array_equal(table[:, 0], years):
            raise stream.error(f"the rows of the index '{name}' are not the years {spans(years)}")
        if not stream.checked(used, f"the switch of '{name}'", 0, 1):
            unused.append(name)
            continue
        if not (month == -1 or 1 <= month <= 13):
            raise stream.error(f"the month of '{name}' should be from 1 to 12, or -1, but is {month:g}")
        start = stream.checked(start, f"the first age of '{name}'", 1, oldest)
        seen = range(start, stream.checked(end, f"the last age of '{name}'", start, oldest) + 1)
        in_weight = stream.checked(unit, f"the unit of '{name}'", _WEIGHT, _NUMBERS) == _WEIGHT
        total, numbers = np.where(table[:, 1] > 0, table[:, 1], np.nan), None
        if has_ages == 1 or len(seen) == 1:
            shares = _shares(table[:, 3:-1] if has_ages == 1 else np.ones((count, oldest)), seen)
            if (
                has_ages == 1
                and stream.checked(age_unit, f"the unit of the ages of '{name}'", _WEIGHT, _NUMBERS) == _WEIGHT
            ):
                shares = np.divide(shares, matrix(pointer), out=np.zeros_like(shares), where=matrix(pointer) > 0)
            numbers = _scaled(shares, total, matrix(pointer) if in_weight else 1.0)[:, seen[0] - 1 : seen[-1]]
        time = 0.5 if month == -1 else min((month - 1) / 12, YEAR_END)
        surveys.append(Survey(name, time, total, in_weight, seen, numbers))
    stream.end()
    biology = (mortality, maturity, stock_weight, catch_weight, spawning)
    return Asap(years, ages, *biology, (low, high), weighting != 1, removals, surveys, unused)


def _names(lines: list[str], fleets: int, indices: int) -> list[str]:
    """Those of the fleets and then the indices, all distinct."""
    plain = [*(f"fleet {i + 1}" for i in range(fleets)), *(f"index {i + 1}" for i in range(indices))]
    given = [" ".join(line.strip()[2:].split()) for line in lines if line.lstrip().startswith("#$")]
    if len(given) < len(plain):
        return plain
    names = [name or stand_in for name, stand_in in zip(given, plain, strict=False)]
    folded = [name.casefold() for name in names]
    kinds = [folded[:fleets]] * fleets + [folded[fleets:]] * indices
    return [
        name if kind.count(name.casefold()) < 2 else f"{name} ({one})"
        for name, kind, one in zip(names, kinds, plain, strict=True)
    ]


def _shares(cells: np.ndarray, ages: range) -> np.ndarray:
    return np.where((cells > 0) & np.isin(np.arange(cells.shape[1]) + 1, ages), cells, 0.0)


def _scaled(shares: np.ndarray, total: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
    """Numbers in these proportions that weigh the `total`. They are NaN in a year that has a total and no shares."""
    with np.errstate(all="ignore"):
        numbers = shares * (total / np.nansum(shares * weights, axis=1))[:, None]
    return np.where((total == 0)[:, None], 0.0, np.where(np.isfinite(numbers), numbers, np.nan))


def asap_file(path: Path, options: Options) -> Asap:
    return parse_asap(text_lines(file_bytes(path), str(path), options.encoding, []), str(path))


def read_asap(path: Path, options: Options) -> Sheet:
    """The totals alone, for a model without ages."""
    data, place = asap_file(path, options), str(path)
    years = np.array(data.years, float)
    found = [Series("catch", place, Role.CATCH, years, data.catch, "t")]
    for survey in data.surveys:
        found.append(Series(survey.name, place, Role.INDEX, years + survey.time, survey.total))
        if len(survey.ages) == 1:
            found[-1].notes.append(
                f"{place}: '{survey.name}' has only one age, and is assumed to follow the whole stock."
            )
        elif not survey.in_weight:
            found[-1].notes.append(f"{place}: '{survey.name}' is in numbers, and is assumed to follow the biomass.")
    return Sheet(path.stem, place, "asap", found, [f"{place}: {REFITTED}"])
