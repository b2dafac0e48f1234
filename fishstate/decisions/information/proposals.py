"""Surveys that an agency could pay for, as additions to the operating model."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fishstate.core.model.declaration import Survey
from fishstate.core.model.observation import Observed
from fishstate.core.model.priors import Prior
from fishstate.core.model.surveys import index_equations
from fishstate.policy import Gain
from fishstate.policy.loop.operating_model import OperatingModel

_NAME = "proposed survey"
_CATCHABILITY_SD = 2.0  # Of a new index, on the log scale: far wider than the doubt about the stock.


@dataclass(frozen=True)
class Proposal:
    """A survey that could be paid for.

    Attributes
    ----------
    gain
        The `Gain` that it brings.
    cv, yearly
        Its coefficient of variation, and whether it is made in each year or only once.
    break_even, break_even_se
        The cost of making it once at which it just pays for itself, in the units of the value, and its standard error.
    """

    gain: Gain
    cv: float
    yearly: bool
    break_even: float
    break_even_se: float

    @classmethod
    def of(cls, gain: Gain, om: OperatingModel, cv: float, yearly: bool) -> Proposal:
        years_paid = float(om.discounts.sum() * om.system.step_length if yearly else om.discounts[0])
        return cls(gain, cv, yearly, gain.value / years_paid, gain.se / years_paid)

    def to_dict(self) -> dict[str, Any]:
        return self.gain.to_dict() | {name: value for name, value in vars(self).items() if name != "gain"}


def with_absolute_survey(om: OperatingModel, cv: float) -> OperatingModel:
    """The biomass itself is measured once, at the start of the coming year."""
    return _with_survey(om, cv, np.ones(om.fit.size), made=np.arange(om.steps) == 0)


def with_new_index(om: OperatingModel, cv: float) -> OperatingModel:
    """A yearly index starts now. Its catchability is unknown, and has to be learnt."""
    rng = np.random.default_rng(list(_NAME.encode()))  # A stream that the user's own draws cannot have come from.
    catchability = np.exp(_CATCHABILITY_SD * rng.standard_normal(om.fit.size))
    return _with_survey(om, cv, catchability, made=np.diff(np.floor(om.years), prepend=-np.inf) > 0)


def _with_survey(om: OperatingModel, cv: float, catchability: np.ndarray, made: np.ndarray) -> OperatingModel:
    fit, system, sd = om.fit, om.system, math.sqrt(math.log1p(cv**2)) / (om.management.survey_noise or 1)
    equations = index_equations(_NAME, Survey(), system.expression("biomass"), system.states, timed=False)
    surveyed = replace(
        system,
        parameters={**system.parameters, f"q[{_NAME}]": Prior(), f"index_sd[{_NAME}]": Prior(value=sd)},
        equations={**system.equations, **equations},
        observations={**system.observations, _NAME: Observed("index")},
    )
    draws = {**fit.draws, f"q[{_NAME}]": catchability.reshape(fit.draws["bmsy"].shape)}
    management = replace(om.management, surveys=(*om.calendars, _NAME))
    other = OperatingModel(replace(fit, system=surveyed, draws=draws), om.economics, management, om.seed)
    return other.resurveyed(_NAME, 1.0 * made)
