"""Rules on a survey index alone, which need no assessment. `cpue[-1]` is the latest reading of `cpue`, and so on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from fishstate.compiler import functions as fn
from fishstate.policy.rules.base import Rule, ramp
from fishstate.support.errors import InputError
from fishstate.support.settings import check_count
from fishstate.support.wording import figure

MOST_READINGS = 10
_LEAST_RATIO, _MOST_RATIO = 0.8, 1.2  # ICES's "uncertainty cap".


def readings(index: str, count: int = MOST_READINGS) -> tuple[str, ...]:
    """The names of an index's last `count` readings, the latest first."""
    return tuple(f"{index}[-{age}]" for age in range(1, count + 1))


def _check_readings(**counts: int) -> None:
    for name, count in counts.items():
        check_count(f"the rule's {name}", count, 1)
    if sum(counts.values()) > MOST_READINGS:
        raise InputError(f"the rule looks back {sum(counts.values())} readings. Give {MOST_READINGS} or fewer.")


def _mean(values: list[Any]) -> Any:
    return sum(values) / len(values)


def _latest(index: str, count: int) -> str:
    return f"the latest {index}" if count == 1 else f"the mean of the last {count} readings of {index}"


@dataclass(frozen=True, eq=False)
class IndexRate(Rule):
    """A multiple of an index, which needs no assessment.

    Parameters
    ----------
    index
        The name of the index. The rule's inputs are its readings: `cpue[-1]` is the latest of "cpue", and so on.
    rate
        The catch for each unit of the index.
    trigger
        The level of the index below which that rate falls in a line to the origin.
    recent
        How many of the latest readings are averaged, from 1 to 10.
    shift, response, capacity, max_change, lifted_below, min_catch, max_catch, for_bmsy
        The keywords that every `Rule` takes.

    Examples
    --------
    >>> import fishstate as fs
    >>> rule = fs.rules.IndexRate("cpue", rate=0.5, recent=2)
    >>> float(rule(**{"cpue[-1]": 30, "cpue[-2]": 50}))
    20.0
    """

    index: str
    rate: float
    trigger: float = 0.0
    recent: int = 1
    kind = "index-rate"
    units: ClassVar = {"rate": (1, -1), "trigger": (0, 1)}

    def __post_init__(self) -> None:
        _check_readings(recent=self.recent)
        super().__post_init__()

    @property
    def arguments(self) -> tuple[str, ...]:
        return readings(self.index, self.recent)

    def closed(self, ceiling: float) -> Self:
        return replace(self, rate=0.0)

    def in_words(self, units: str = "") -> str:
        said = f"Catch {figure(self.rate)} times {_latest(self.index, self.recent)}."
        return said + (f" Below {figure(self.trigger)}, lower that rate in proportion to it." if self.trigger else "")

    def _scales(self, catch: float, sizes: Mapping[str, float]) -> list[float]:
        level = sizes[self.arguments[0]]
        return [catch / level, level]

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        level = _mean(arguments)
        return vector[0] * level * ramp(level, vector[1])

    def _formula(self) -> str:
        falling = f" × min(1, I / {figure(self.trigger)})" if self.trigger else ""
        return f"{figure(self.rate)} × I{falling}, where I is {_latest(self.index, self.recent)}"


@dataclass(frozen=True, eq=False)
class IndexTrend(Rule):
    """The last quota, times the ratio of an index's recent mean to its earlier one.

    Parameters
    ----------
    index
        The name of the index. The rule's inputs are its readings: `cpue[-1]` is the latest of "cpue", and so on.
    multiplier
        A factor on every quota. One under 1 is a precautionary buffer, applied each time.
    recent, earlier
        How many of the latest readings are averaged, and how many before those. Together they are at most 10.
    shift, response, capacity, max_change, lifted_below, min_catch, max_catch, for_bmsy
        The keywords that every `Rule` takes.

    Examples
    --------
    >>> import fishstate as fs
    >>> rule = fs.rules.IndexTrend("cpue", recent=1, earlier=1)
    >>> float(rule(last_quota=100, **{"cpue[-1]": 3, "cpue[-2]": 2}))
    150.0
    """

    index: str
    multiplier: float = 1.0
    recent: int = 2
    earlier: int = 3
    kind = "index-trend"
    units: ClassVar = {"multiplier": (0, 0)}

    def __post_init__(self) -> None:
        _check_readings(recent=self.recent, earlier=self.earlier)
        super().__post_init__()

    @property
    def arguments(self) -> tuple[str, ...]:
        return ("last_quota", *readings(self.index, self.recent + self.earlier))

    @property
    def form(self) -> tuple:
        return (*super().form, self.recent)

    def closed(self, ceiling: float) -> Self:
        return replace(self, multiplier=0.0)

    def in_words(self, units: str = "") -> str:
        buffer = "" if self.multiplier == 1 else f", and by {self.multiplier:g}"
        return (
            f"Multiply the last quota by {_latest(self.index, self.recent)} over the mean of the "
            f"{self.earlier} before{buffer}."
        )

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        last_quota, *values = arguments
        return vector[0] * last_quota * self._ratio(values)

    def _ratio(self, values: list[Any]) -> Any:
        return _mean(values[: self.recent]) / _mean(values[self.recent :])

    def _formula(self) -> str:
        return (
            f"{self.multiplier:g} × last quota × (mean of the last {self.recent}) / (mean of the {self.earlier} before)"
        )


@dataclass(frozen=True, eq=False)
class TwoOverThree(IndexTrend):
    """ICES's "two over three" (method 3.2): an `IndexTrend` whose ratio is kept between 0.8 and 1.2.

    Parameters
    ----------
    index
        The name of the index.
    multiplier
        A factor on every quota, applied after the ratio is limited.
    recent, earlier
        How many of the latest readings are averaged, and how many before those. Together they are at most 10.
    shift, response, capacity, max_change, lifted_below, min_catch, max_catch, for_bmsy
        The keywords that every `Rule` takes.

    Examples
    --------
    >>> import fishstate as fs
    >>> rising = {"cpue[-1]": 3, "cpue[-2]": 3, "cpue[-3]": 2, "cpue[-4]": 2, "cpue[-5]": 2}
    >>> float(fs.rules.TwoOverThree("cpue")(last_quota=100, **rising))
    120.0
    """

    kind = "two-over-three"

    def in_words(self, units: str = "") -> str:
        return f"{super().in_words(units)} That ratio is kept between {_LEAST_RATIO} and {_MOST_RATIO}."

    def _ratio(self, values: list[Any]) -> Any:
        return fn.clip(super()._ratio(values), _LEAST_RATIO, _MOST_RATIO)

    def _formula(self) -> str:
        return f"{super()._formula()}, with the ratio kept within {_LEAST_RATIO} to {_MOST_RATIO}"
