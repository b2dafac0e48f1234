"""What a source of data at age holds, before any of it is chosen or checked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fishstate.core.data.ages import Configuration
from fishstate.readers.formats.vpa_files import AtAge, Fleet
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit
from fishstate.support.wording import SUSPECT


@dataclass(frozen=True, eq=False)
class Quantity:
    """Catches or biology, under the source's own `name` for them. `kind` and `fleet` are as in `names.Meaning`."""

    name: str
    kind: str
    table: AtAge
    fleet: str = ""


@dataclass
class Notes:
    """The warnings about a `place`. `unread` and `suspect` are as in `AgeData`, and `unused` is only for listing."""

    place: str
    warnings: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    suspect: list[str] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)

    def add(self, text: str) -> None:
        self.warnings.append(f"{self.place}: {text}")

    def leave_out(self, name: str, text: str) -> None:
        """Something that may hold data for the fit is not used."""
        self.add(f"'{name}' {text}")
        self.unread.append(f"'{name}'")
        self.unused.append(name)

    def doubt(self, subject: str, text: str) -> None:
        """Something looks mistaken, and is used as written."""
        self.add(SUSPECT + text)
        self.suspect.append(subject)

    def error(self, text: str) -> InputError:
        return InputError(f"{self.place}: {text}")


@dataclass
class Pieces:
    """`fleets` has the catches that are kept apart, under their names in `AgeData.fleets`. Unless the stock is
    `weighed`, its weights stand for some other output of spawn."""

    name: str
    notes: Notes
    quantities: list[Quantity] = field(default_factory=list)
    surveys: list[Fleet] = field(default_factory=list)
    units: str = ""
    fleets: dict[str, AtAge] = field(default_factory=dict)
    configuration: Configuration | None = None
    weighed: bool = True


def span_of(tables: Sequence[AtAge], place: str) -> tuple[range, range]:
    """The years and the ages that take in all these tables."""
    years = range(min(table.years[0] for table in tables), max(table.years[-1] for table in tables) + 1)
    check_limit("years", len(years), place)
    return years, range(min(table.ages[0] for table in tables), max(table.ages[-1] for table in tables) + 1)


def merged(one: AtAge, other: AtAge, place: str) -> AtAge | None:
    """Two parts of a series as one table, or None if they overlap."""
    years, ages = span_of([one, other], place)
    first, second = one.on(years, ages), other.on(years, ages)
    if (~np.isnan(first) & ~np.isnan(second)).any() or (one.ages[0] < 0) != (other.ages[0] < 0):
        return None
    return replace(one, years=years, ages=ages, values=np.where(np.isnan(first), second, first))
