"""The changes of monitoring that an agency could make, each as an operating model, with the money that it saves."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from fishstate.policy.loop.assessment import ASSESSMENT, READING_SD
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.support.errors import InputError, unknown
from fishstate.support.settings import check_number

DROPPED, HALVED, SHARPER = "dropped", "half as often", "twice as precise"
_INTERVALS = (2, 3, 5)  # Years.
_COST_OF_PRECISION = 4  # Half the error takes four times the samples.


class Change(NamedTuple):
    """`survey` is None for a change to the assessment. `saved` is a present value, or None if no cost was given."""

    survey: str | None
    change: str
    om: OperatingModel
    saved: float | None


def check_settings(costs: Any, creep: Any, surveys: list[str], indices: list[str]) -> None:
    """Costs are of one of the `surveys`, or of an assessment. Only `indices` can creep."""
    costed = list(dict.fromkeys([*surveys, ASSESSMENT]))
    for table, given, known in (("costs", costs, costed), ("creep", creep, indices)):
        if not isinstance(given, Mapping):
            raise InputError(f"give `{table}` by survey, such as {{{known[0] if known else 'trawl'} = 0.01}}.")
        for name, value in given.items():
            if name not in known:
                raise unknown("survey", name, known, table)
            if table == "costs":
                check_number(f"the cost of {name}", value, 0)
            else:
                check_number(f"the creep of {name}", value, -0.2, 0.2, percent=True)
    if creep.get(ASSESSMENT) and len(creep) > 1:
        raise InputError("creep: give that of the whole assessment, or that of its surveys, but not both.")


def changes(om: OperatingModel, costs: Mapping[str, float]) -> Iterator[Change]:
    def saved(name: str, before: np.ndarray, after: np.ndarray) -> float | None:
        return float(costs[name] * om.discounts @ (before - after)) if name in costs else None

    for name, made in om.calendars.items():
        if name == ASSESSMENT and om.is_assessed_from_surveys:
            continue
        halved = made * (np.cumsum(made) % 2 == 0)
        yield Change(name, DROPPED, om.resurveyed(name, 0 * made), saved(name, made, 0 * made))
        yield Change(name, HALVED, om.resurveyed(name, halved), saved(name, made, halved))
        yield Change(name, SHARPER, om.resurveyed(name, made, 0.5), saved(name, made, _COST_OF_PRECISION * made))
    for years in _INTERVALS:
        if (steps := round(years / om.system.step_length)) != om.management.interval and steps:
            other = om.changed(interval=steps)
            yield Change(None, f"every {years} years", other, saved(ASSESSMENT, _assessed(om), _assessed(other)))


def assessment_error(om: OperatingModel) -> float | None:
    """The log sd of the assessed biomass over the later half of the horizon, if it depends on the surveys."""
    if not om.is_assessed_from_surveys:
        return None
    factor = changed.factor[ASSESSMENT][om.steps // 2 :].mean() if (changed := om.precision) else 1.0
    return float(om.draws[READING_SD].mean() * om.management.survey_noise * factor)


def _assessed(om: OperatingModel) -> np.ndarray:
    """1 in each step that has a new quota."""
    steps = np.arange(om.steps) - len(om.management.interim)
    return 1.0 * ((steps >= 0) & (steps % om.management.interval == 0))
