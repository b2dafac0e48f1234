"""Data at age: what each fleet saw, and the stock's biology, by year and age.

Every array has a row for each of its stock's `state_years` (the catch years and the next), and NaN for a gap.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fishstate.support.errors import InputError, unknown
from fishstate.support.limits import check_limit

CATCH = "catch_numbers"
SUMMED = f"{CATCH} summed"  # The whole catch, in the years when that of each fleet is unknown.
_OF_FLEET = f"{CATCH} of "
# Each table, with the most that it can hold.
TABLES = {
    "natural_mortality": np.inf,
    "maturity": 1.0,
    "stock_weight": np.inf,
    "catch_weight": np.inf,
    "landed_share": 1.0,
    "landed_weight": np.inf,
    "discard_weight": np.inf,
    "f_before_spawning": 1.0,
    "m_before_spawning": 1.0,
}


def frozen(values: Any) -> np.ndarray:
    array = np.array(values, dtype=float, ndmin=1)
    array.flags.writeable = False
    return array


def catch_of(fleet: str) -> str:
    """The name of one fleet's catch."""
    return _OF_FLEET + fleet


def is_catch(name: str) -> bool:
    return name in (CATCH, SUMMED) or name.startswith(_OF_FLEET)


def fleet_and_label(name: str) -> tuple[str, str]:
    fleet, _, label = name.removesuffix("]").rpartition("[")
    return fleet, label


@dataclass(frozen=True, eq=False)
class Fleet:
    """The catch or a survey: positive `values` with a column for each of `ages`, seen at a `time` of year.

    A survey of biomass has no ages, and one column. `made` is 1 in the years when the series runs, which may have
    gaps; by default these are the years from its first value to its last. With `plus_group`, the oldest age is
    known to hold all older fish. If the time of year varies, `times` pairs each year with its own. One of
    several fishing fleets caught nothing in its `idle` years.
    """

    ages: tuple[int, ...]
    values: np.ndarray
    time: float = 0.0
    made: np.ndarray = field(default_factory=lambda: np.empty(0))
    plus_group: bool = False
    times: tuple[tuple[int, float], ...] = ()
    idle: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "ages", tuple(map(int, self.ages)))
        object.__setattr__(self, "values", frozen(self.values))
        held = self.seen.reshape(len(self.values), -1).any(axis=1)
        between = np.maximum.accumulate(held) & np.maximum.accumulate(held[::-1])[::-1]
        object.__setattr__(self, "made", frozen(self.made if len(self.made) else between))

    @property
    def labels(self) -> list[str]:
        return [str(age) for age in self.ages] or ["biomass"]

    @property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.values)

    def rows(self, span: slice, kept: np.ndarray) -> Fleet:
        """The years in `span`, with values only in those of them that are `kept`."""
        return replace(self, values=np.where(kept[:, None], self.values[span], np.nan), made=self.made[span] * kept)


@dataclass(frozen=True)
class Configuration:
    """The `text` of SAM's settings, from the file of this `name`. Its maps have a row for each of the catch's fleets
    and the `surveys`, used or not, and may have one more if there is a `summed` catch."""

    name: str
    text: str
    catches: tuple[str, ...]
    surveys: tuple[str, ...]
    summed: bool = False


@dataclass(frozen=True, eq=False)
class AgeData:
    """`fleets` holds the catch in numbers, as "catch_numbers", and each survey. `tables` has the biology by name,
    with a column for each of `ages`. `warnings` records what was left out or assumed while reading.

    `later` holds any biology for `later_years`, which come after the stock's own and serve a forecast. In
    `closed_years` nothing was caught. `unread` names the files, columns and series that may hold data but are not
    used, and `suspect` the data that look mistaken but are.

    Where fishing fleets are kept apart, `fleets` has the catch of each too, and `tables` may have some of their own,
    named as "catch_weight[trawl]". A `configuration` came with the data, and sets up the age-structured model.
    """

    ages: tuple[int, ...]
    fleets: Mapping[str, Fleet]
    tables: Mapping[str, np.ndarray] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    later_years: tuple[int, ...] = ()
    later: Mapping[str, np.ndarray] = field(default_factory=dict)
    closed_years: tuple[int, ...] = ()
    unread: tuple[str, ...] = ()
    suspect: tuple[str, ...] = ()
    configuration: Configuration | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "ages", tuple(map(int, self.ages)))
        object.__setattr__(self, "fleets", dict(self.fleets))
        object.__setattr__(self, "tables", {name: frozen(table) for name, table in self.tables.items()})
        object.__setattr__(self, "warnings", tuple(self.warnings))
        object.__setattr__(self, "later_years", tuple(map(int, self.later_years)))
        object.__setattr__(self, "later", {name: frozen(table) for name, table in self.later.items()})
        object.__setattr__(self, "closed_years", tuple(map(int, self.closed_years)))

    @property
    def surveys(self) -> dict[str, Fleet]:
        return {name: fleet for name, fleet in self.fleets.items() if not is_catch(name)}

    @property
    def catches(self) -> dict[str, Fleet]:
        """By the fleet's own name. It is empty if the catch is not split."""
        return {name.removeprefix(_OF_FLEET): f for name, f in self.fleets.items() if name.startswith(_OF_FLEET)}

    def check(self, years: np.ndarray, place: str) -> None:
        """Refuse data that do not suit a stock with these state years."""
        check_limit("ages", len(self.ages), place)
        check_limit("indices", len(self.fleets), place)
        if len(self.ages) < 2 or np.any(np.diff(self.ages) != 1) or self.ages[0] < 0:
            raise InputError(f"{place}: the ages must be consecutive, from 0 up, and at least two. Correct them.")
        if CATCH not in self.fleets:
            raise InputError(f"{place}: there is no catch at age. Give it as the fleet '{CATCH}'.")
        for name, fleet in self.fleets.items():
            shaped = fleet.values.shape == (len(years), len(fleet.labels)) and fleet.made.shape == years.shape
            if not (shaped and set(fleet.ages) <= set(self.ages)):
                raise InputError(f"{place}: '{name}' needs a row for each year and the next, and a column an age.")
            timed = all(0 <= time <= 1 for time in (fleet.time, *dict(fleet.times).values()))
            if np.any(fleet.values <= 0) or np.isinf(fleet.values).any() or not timed:
                raise InputError(f"{place}: '{name}' needs positive values or NaN, and a time of year from 0 to 1.")
        self._check_tables(self.tables, years, place)
        self._check_tables(self.later, np.array(self.later_years), place)

    def _check_tables(self, tables: Mapping[str, np.ndarray], years: np.ndarray, place: str) -> None:
        for name, table in tables.items():
            if (most := TABLES.get(name.partition("[")[0])) is None:
                raise unknown("table", name, TABLES, place)
            if table.shape != (len(years), len(self.ages)):
                raise InputError(f"{place}: '{name}' needs a row for each year and the next, and a column an age.")
            if len(bad := np.argwhere((table < 0) | (table > most) | np.isinf(table))):
                row, column = bad[0]
                allowed = "a share from 0 to 1" if most == 1 else "a number, 0 or more"
                raise InputError(
                    f"{place}: {name} is {table[row, column]:g} at age {self.ages[column]} in {years[row]}. "
                    f"Give {allowed}."
                )

    def series(self, name: str) -> np.ndarray | None:
        """A column of a fleet, named as in `survey[3]`."""
        base, label = fleet_and_label(name)
        fleet = self.fleets.get(base)
        return fleet.values[:, fleet.labels.index(label)] if fleet and label in fleet.labels else None

    def rows(self, span: slice, surveyed: np.ndarray) -> AgeData:
        """The years in `span`, of which the last has no catch. Surveys are kept where `surveyed`."""
        fished = np.arange(len(surveyed)) < len(surveyed) - 1
        fleets = {name: f.rows(span, fished if is_catch(name) else surveyed) for name, f in self.fleets.items()}
        cut = replace(self, fleets=fleets, tables={name: table[span] for name, table in self.tables.items()})
        ends_early = span.stop is not None and span.stop < len(self.fleets[CATCH].values)
        return replace(cut, later_years=(), later={}) if ends_early else cut
