"""How the fishery is run: the form of the rule, what it sees, and the limits that it must keep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.policy.economics import Economics
from fishstate.policy.rules import KINDS, Rule
from fishstate.support.errors import InputError, unknown
from fishstate.support.limits import check_limit
from fishstate.support.settings import check_count, check_number


@dataclass(frozen=True)
class Forecast:
    """A forecast `of` a shock, state, equation or covariate that fishing does not affect, `horizon` steps on.

    A shock acts on the coming step, so its horizon 0 is already a forecast. `skill` is the correlation with
    the outcome or, for a `binary` quantity, the chance of being right.
    """

    of: str
    horizon: int = 1
    skill: float = 1.0
    binary: bool = False

    def __post_init__(self) -> None:
        check_count("the forecast's horizon", self.horizon, 0)
        check_limit("horizon", self.horizon)
        check_number("skill", self.skill, 0, 1, percent=True)

    def useless(self) -> Forecast:
        """The same forecast, made by chance alone."""
        return replace(self, skill=0.5 if self.binary else 0.0)


@dataclass(frozen=True, kw_only=True)
class Management:
    """The `[policy]` table of a case file.

    rule               a kind of rule, or a `Rule` to start the search from
    sees               "survey": a running estimate from simulated surveys; "biomass": the true stock
    max_risk, limit    the largest share of path-years with biomass under `limit` × BMSY; 1 lifts it
    max_change         the largest change from one quota to the next, as a share
    implementation_sd  catch is the quota times a lognormal error, with mean 1 and this sd
    interval           how many steps a quota stands for
    interim            catches already settled for the first steps
    surveys            the surveys that go on; by default, those still running
    survey_noise       a factor on their error, and `survey_interval` one on the time between them
    assessment_sd      with sees="biomass", such an error on each input of the rule but the forecasts
    forecasts          further inputs for a rule, by name
    """

    rule: str | Rule = "grid"
    sees: str = "survey"
    max_risk: float = 0.05
    limit: float = 0.3
    max_change: float | None = None
    implementation_sd: float = 0.0
    interval: int = 1
    interim: Sequence[float] = ()
    surveys: Sequence[str] | None = None
    survey_noise: float = 1.0
    survey_interval: int = 1
    assessment_sd: float = 0.0
    forecasts: Mapping[str, Forecast] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.rule, Rule) and str(self.rule) not in KINDS:
            raise unknown("rule", str(self.rule), KINDS)
        if self.sees not in ("survey", "biomass"):
            raise unknown("value of `sees`", str(self.sees), ("survey", "biomass"))
        check_number("max_risk", self.max_risk, 0, 1, percent=True)
        check_number("limit", self.limit, 0.001, 2, percent=True)
        if self.max_change is not None:
            check_number("max_change", self.max_change, 0.001, 1, percent=True)
        for name in ("implementation_sd", "assessment_sd"):
            check_number(name, getattr(self, name), 0, 2, percent=True)
        check_number("survey_noise", self.survey_noise, 0, 100)
        check_count("interval", self.interval, 1)
        check_count("survey_interval", self.survey_interval, 1)
        object.__setattr__(self, "interim", tuple(np.ravel(self.interim).tolist()))
        for catch in self.interim:
            check_number("interim", catch, 0)
        if self.surveys is not None:
            object.__setattr__(self, "surveys", tuple(np.ravel(self.surveys).tolist()))
        if self.assessment_sd and self.sees == "survey":
            raise InputError("assessment_sd stands in for simulated surveys. Give sees = 'biomass' with it.")
        if not (isinstance(self.forecasts, Mapping) and all(isinstance(f, Forecast) for f in self.forecasts.values())):
            raise InputError("give forecasts by name, such as {'next_year': Forecast('eps', horizon=0)}.")


def settle(
    economics: Economics | None,
    management: Management | None,
    settings: Mapping[str, Any],
    others: dict[str, Any] | None = None,
) -> tuple[Economics, Management]:
    """Both tables, with `settings` in place of their fields. Other keys go into `others`, or are refused."""
    tables: list[Any] = [economics or Economics(), management or Management()]
    if not (isinstance(tables[0], Economics) and isinstance(tables[1], Management)):
        raise InputError("give `economics` as an Economics(...) and `management` as a Management(...).")
    keys = [[f.name for f in fields(table)] for table in tables]
    for name in settings:
        if name not in keys[0] + keys[1]:
            if others is None:
                raise unknown("setting", name, keys[0] + keys[1])
            others[name] = settings[name]
    economic, managerial = (
        replace(table, **{name: settings[name] for name in names if name in settings})
        for table, names in zip(tables, keys, strict=True)
    )
    return economic, managerial


def limited_change(quota: Any, last: Any, max_change: Any, reopening: Any) -> Any:
    """`quota`, within `max_change` of the `last`. A closed fishery may reopen with `max_change` × `reopening`."""
    most = fn.maximum((1 + max_change) * last, max_change * reopening)
    return fn.clip(quota, (1 - max_change) * last, most)
