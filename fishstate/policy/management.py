"""How the fishery is run: the form of the rule, what it sees, and the limits that it must keep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from fishstate.policy.economics import Economics
from fishstate.policy.rules import SEARCHED, Rule, as_rule
from fishstate.support.errors import InputError, unknown
from fishstate.support.limits import check_limit
from fishstate.support.settings import check_count, check_number, flat
from fishstate.support.wording import figure

USUAL_OPTIONS = ("precautionary", "optimised", "plug-in", "fmsy", "ices", "present catch", "present rate", "no catch")
_PROCESSES = ("persistent", "trend", "independent")


@dataclass(frozen=True)
class Forecast:
    """A forecast that a rule may act on, of something that fishing does not affect.

    Give it by name in the `forecasts` of `Management`, or as the `forecast` of `value_of_information`.

    Parameters
    ----------
    of
        The name of a shock, state, equation or covariate of the model.
    horizon
        How many steps ahead it looks. A shock acts on the coming step, so for a shock 0 is already a forecast.
    skill
        The correlation with the outcome, from 0 to 1. If `binary`, it is the chance of being right.
    binary
        Whether the quantity is 0 or 1, as a regime is.

    Examples
    --------
    A rule that takes a little more before a good year, and less before a poor one, earns more.

    >>> import fishstate as fs
    >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
    >>> known = fs.assume(fs.models.schaefer(), values)
    >>> told = fs.Management(forecasts={"coming": fs.Forecast("eps", horizon=0, skill=0.9)})
    >>> rules = [fs.rules.ConstantRate(0.2, response={"coming": weight}) for weight in (0, 0.05)]
    >>> blind, informed = (fs.project(known, rule, management=told, paths=1000) for rule in rules)
    >>> informed.gain(blind).value > 0
    True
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


class Outlook(Forecast):
    """What the past values of a quantity already tell of it, about its mean. It needs no skill."""


class Surprise(Forecast):
    """A forecast of what an `Outlook` does not tell, about its mean."""


@dataclass(frozen=True, kw_only=True)
class Management:
    """How the fishery is run: the `[policy]` table of a case file.

    Catches and quotas are for one step of the model, which is usually a year, and are in the catch's units.

    Parameters
    ----------
    rule
        The kind of rule that a search looks for: "grid", "precautionary", "hockey-stick", "constant-rate",
        "constant-catch", "escapement" or "linear". It may also be a `Rule` to start the search from.
    sees
        "survey" gives the rule a running estimate from simulated surveys, and "biomass" gives it the true stock. With
        no survey to simulate it becomes "biomass", with a warning.
    max_risk
        The largest chance, from 0 to 1, that a year begins with the stock under the limit. 1 allows any risk. The
        precautionary rule keeps to it in every year, and other rules on average over the years.
    limit
        The limit, as a share of each draw's BMSY, or of what `limit_on` is at MSY.
    max_change
        The largest change from one quota to the next, as a share. None is no cap, or 0.2 for the precautionary rule.
    implementation_sd
        The log sd of the catch about the quota. The error has a mean of 1.
    interval
        How many steps a quota stands for.
    interim
        Catches that are already settled for the first steps. The advice is for the step after them.
    surveys
        The names of the surveys that go on. None takes those that are still running.
    survey_noise
        A factor on the error of every survey.
    survey_interval
        A whole factor on the time between surveys.
    assessment_sd
        With `sees="biomass"`, the log sd of an independent error on each measure of the stock that the rule reads. The
        error has a mean of 1.
    forecasts
        Further inputs for a rule: a `Forecast` for each name.
    advice
        The option to advise, such as "precautionary", "optimised", "ices", "fmsy" or a name in `rules`. None advises
        the precautionary rule, or ICES's for a stock at age, or the best of any `rule` other than "grid".
    rules
        The managers' own rules by name, each a `Rule` or a function. They are run with their numbers as given.
    learns
        Whether the surveys also correct the manager's parameters and reference points. Otherwise it keeps today's.
    last_quota
        The quota that a cap on change first counts from. With None it counts from the last interim catch. Without that,
        a cap that you set counts from the last catch, and the precautionary rule's own cap starts after the first
        quota.
    limit_on
        The quantity of the model that the limit is on, such as its spawners.
    limit_level
        The limit in that quantity's own units. None uses `limit`.
    p_star
        The chance of overfishing that the precautionary rule's buffer allows, from 0.01 to 0.5. 0.5 is no buffer.
    closed_below
        A quota under this share of MSY counts as a closure. A closed fishery may reopen at `max_change` × MSY.
    kobe_catches
        The constant catches of the Kobe II matrix. If it is empty they run from 0 to 1.5 times MSY.
    covariates
        By name, the future of each covariate:

        - "persistent", the default, goes on from its last value, with the autocorrelation and range of its record.
        - "trend" does the same about the record's straight-line trend.
        - "independent" takes a past year's value at random.
        - A list gives its values from next year on, and it then stays at the last.
    agreed
        For a stock at age, the agreed reference points and the forecast's assumptions, under the keys that
        `catch_options` takes. ICES's rule is then advised, and the limit is Blim unless you give another. The further
        key `interim_f` is the mean F of an interim year: a number, "unchanged", "mean" or "none".

    Examples
    --------
    The rule asks for 40, but the quota may fall by only a tenth.

    >>> import fishstate as fs
    >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
    >>> known = fs.assume(fs.models.schaefer(), values)
    >>> management = fs.Management(max_change=0.1, last_quota=100)
    >>> outcome = fs.project(known, fs.rules.ConstantRate(0.1), management=management, paths=100, record=True)
    >>> outcome.trajectories["quota"][0, :2].round().tolist()
    [90.0, 81.0]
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
    advice: str | None = None
    rules: Mapping[str, Rule] = field(default_factory=dict)
    learns: bool = True
    last_quota: float | None = None
    limit_on: str = "biomass"
    limit_level: float | None = None
    p_star: float = 0.45
    closed_below: float = 0.001
    kobe_catches: Sequence[float] = ()
    covariates: Mapping[str, str | Sequence[float]] = field(default_factory=dict)
    agreed: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.rule, Rule) and str(self.rule) not in SEARCHED:
            raise unknown("rule", str(self.rule), SEARCHED)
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
        check_number("p_star", self.p_star, 0.01, 0.5, percent=True)
        check_number("closed_below", self.closed_below, 0, 1, percent=True)
        for name in ("interim", "kobe_catches"):
            object.__setattr__(self, name, flat(name, getattr(self, name)))
            for catch in getattr(self, name):
                check_number(name, catch, 0)
        if self.surveys is not None:
            object.__setattr__(self, "surveys", flat("surveys", self.surveys))
        if self.assessment_sd and self.sees == "survey":
            raise InputError("assessment_sd stands in for simulated surveys. Give sees = 'biomass' with it.")
        if not (isinstance(self.forecasts, Mapping) and all(isinstance(f, Forecast) for f in self.forecasts.values())):
            raise InputError("give forecasts by name, such as {'next_year': Forecast('eps', horizon=0)}.")
        object.__setattr__(self, "covariates", _checked_futures(self.covariates))
        if not isinstance(self.learns, bool):
            raise InputError(f"learns = {self.learns!r}: give true or false.")
        if self.last_quota is not None:
            check_number("last_quota", self.last_quota, 0)
        if self.limit_level is not None:
            check_number("limit_level", self.limit_level, 1e-30)
        if not isinstance(self.limit_on, str) or not isinstance(self.advice, str | None):
            raise InputError("`advice` and `limit_on` are names. Give each as text, in quotes.")
        if not isinstance(self.rules, Mapping):
            raise InputError("give rules by name, such as {'plan': HockeyStick(0.1, 500)}.")
        for name in set(self.rules) & set(USUAL_OPTIONS):
            raise InputError(f"'{name}' is the name of another option. Give your rule a name of its own.")
        object.__setattr__(self, "rules", {name: as_rule(rule) for name, rule in self.rules.items()})

    @property
    def kind(self) -> str:
        """The kind of rule that a search looks for."""
        return self.rule.kind if isinstance(self.rule, Rule) else self.rule

    @property
    def advised(self) -> str:
        """The option to advise. Naming a `rule` other than the default asks for the best rule of that kind."""
        if self.rule == "grid":
            return self.advice or ("precautionary" if self.agreed is None else "ices")
        return self.advice or ("precautionary" if self.kind == "precautionary" else "optimised")

    @property
    def has_usual_limit(self) -> bool:
        return (self.limit, self.limit_level, self.limit_on) == (Management.limit, None, "biomass")

    @property
    def limit_in_words(self) -> str:
        """Such as "0.3 BMSY"."""
        if self.limit_level is not None and "blim" in (self.agreed or ()) and self.limit_on == "biomass":
            return f"Blim ({figure(self.limit_level, 3)})"
        if self.limit_level is not None:
            return f"the limit ({self.limit_on} of {figure(self.limit_level)})"
        return (
            f"{self.limit:g} BMSY" if self.limit_on == "biomass" else f"{self.limit:g} times the {self.limit_on} at MSY"
        )


def _checked_futures(futures: Any) -> dict[str, str | tuple[float, ...]]:
    if not isinstance(futures, Mapping):
        raise InputError("give `covariates` by name, such as {temperature = 'trend'}.")
    checked: dict[str, str | tuple[float, ...]] = {}
    for name, future in futures.items():
        if isinstance(future, str) and future not in _PROCESSES:
            raise unknown(f"future for '{name}'", future, _PROCESSES)
        checked[name] = future if isinstance(future, str) else flat(f"the future of '{name}'", future)
        for value in () if isinstance(future, str) else checked[name] or [None]:
            check_number(f"the future of '{name}'", value, -np.inf)
    return checked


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
