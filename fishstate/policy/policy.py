"""A policy: a management procedure, the settings that it was made for, and how it did on fresh paths."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstate.policy import storage
from fishstate.policy.buffer import Buffer, is_buffered
from fishstate.policy.economics import Economics
from fishstate.policy.loop.manager import Manager, Procedure
from fishstate.policy.loop.outcome import Outcome
from fishstate.policy.loop.stock import available
from fishstate.policy.loop.surveys import Reading, expected
from fishstate.policy.management import Management
from fishstate.policy.quota import Provisions, cap_of, limited_quota, wanted_quota
from fishstate.policy.results import Result
from fishstate.policy.rules import ConstantCatch, Precautionary, Rule
from fishstate.policy.rules.base import amount, share
from fishstate.policy.rules.index import readings
from fishstate.policy.rules.table import StateTable
from fishstate.support.errors import InputError, unknown
from fishstate.support.files import plain, written_whole
from fishstate.support.settings import check_number
from fishstate.support.wording import figure, listed

if TYPE_CHECKING:
    import pandas as pd

_CURVE_POINTS = 201


@dataclass(frozen=True, eq=False, repr=False)
class Policy(Result):
    """A quota rule, the manager who feeds it with estimates, and how well it did.

    `optimise` and `load_policy` make one, and `advise` gives one for each option. Catches and biomasses are in the
    catch's units. The value and risks come from paths that the rule was not tuned on.

    Attributes
    ----------
    rule
        The `Rule`. Its numbers are in `rule.parameters`.
    catch, year, last_year
        The next quota, its year, and the last year that it stands for.
    estimate
        The biomass that the manager expects at the start of `year`.
    reference_points
        The manager's estimates of `msy`, `bmsy` and `fmsy`.
    buffer
        The buffer of the next quota, with its `p_star`, `sd` and `factor`. It is None if the rule has none.
    value, value_se
        The mean present value of profit over the horizon, and its standard error.
    risk, risk_se
        The share of years that begin with the stock under the limit (ICES's Prob1), and its standard error.
    worst_risk
        The largest yearly chance of that, after the first quota (Prob3).
    outcome
        The `Outcome` of the scoring paths. It is not saved, so a loaded policy has None.
    solver
        "sops", "hjb" or "lqg", or "given" for a rule that was not tuned.
    converged, warnings
        Whether the search settled, and sentences on anything doubtful.
    details
        The solver's own findings, which `optimise` lists.
    held, bounds
        The parameters that the search held, and the bounds that it kept to.
    economics, management, manager
        The settings that it was made for, and the filter that turns catches and surveys into estimates.
    last_quota, standing, has_quota
        The quota that `max_change` counts from, and how many more steps it stands for. If `has_quota` is false it is
        only the last catch, and the first quota is free of the cap.
    forecast_catch
        What the rule asks for next by a short forecast of all the draws, or None if none was made. It stands in for the
        manager's own figure.
    units
        The catch's units, for labels.
    """

    rule: Rule
    manager: Manager
    economics: Economics
    management: Management
    solver: str
    value: float
    value_se: float
    risk: float
    risk_se: float
    converged: bool = True
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    last_quota: float | None = None
    standing: int = 0
    held: tuple[str, ...] = ()
    bounds: Mapping[str, Any] = field(default_factory=dict)
    outcome: Outcome | None = None
    worst_risk: float | None = None
    has_quota: bool = True
    units: str = ""
    forecast_catch: float | None = None

    @property
    def procedure(self) -> Procedure:
        return Procedure(self.rule, self.manager)

    @property
    def year(self) -> float:
        """The year of the next quota: the first that has no interim catch."""
        return self._year(len(self.management.interim))

    @property
    def last_year(self) -> float:
        """The last year that the next quota stands for."""
        return self._year(len(self.management.interim) + (self.standing or self.management.interval) - 1)

    def _year(self, steps: int) -> float:
        year = float(self.manager.values["year"] + steps * self.manager.system.step_length)
        return int(year) if year.is_integer() else year

    @property
    def estimate(self) -> float:
        """The biomass that the manager expects at the start of `year`."""
        return float(self._ahead.biomass)

    @property
    def reference_points(self) -> dict[str, float]:
        """The manager's estimates of `msy`, `bmsy` and `fmsy`."""
        return {name: float(self.manager.values[name]) for name in ("msy", "bmsy", "fmsy")}

    @property
    def previous(self) -> float | None:
        """The quota of the step before `year`. An interim catch stands in for it, unless it was given."""
        interim = self.management.interim
        return interim[-1] if interim and self.management.last_quota is None else self.last_quota

    @property
    def catch_sd(self) -> float:
        """The log sd of the catch at FMSY in `year`, with the model's own error."""
        return float(self._ahead.values["catch_sd"])

    @property
    def buffer(self) -> Buffer | None:
        """That of the next quota, if the rule has one."""
        return Buffer.of(self.management.p_star, self.catch_sd) if is_buffered(self.rule) else None

    @property
    def catch(self) -> float:
        """The next quota. Any forecast counts as zero."""
        if self.standing and self.previous is not None:
            return self.previous
        manager = self._ahead
        quota = float(self._limited(self._seen(manager), self._capped_from, self.forecast_catch))
        # A constant catch is shown as it was set, even if the stock could not give it.
        if isinstance(self.rule, ConstantCatch):
            return quota
        return float(min(quota, available(manager.system, manager.values)))

    def quota(self, biomass: Any, bmsy: Any, fmsy: Any, last_quota: Any = None, **inputs: Any) -> Any:
        """The quota that this rule sets on another assessment's estimates. Arrays broadcast.

        Parameters
        ----------
        biomass, bmsy
            The estimated biomass at the start of the quota's year, and BMSY, in the catch's units.
        fmsy
            The estimated FMSY, as a yearly share of the biomass.
        last_quota
            The quota that the cap on change counts from. With None the cap does not apply.
        **inputs
            Any other inputs of the rule by name, such as the buffer's `catch_sd`. Those left out stay as the manager
            has them, except that states which grow with the stock keep their proportion to the biomass.

        Returns
        -------
        float or numpy.ndarray
            The quota for one step, in the catch's units.

        Examples
        --------
        >>> import fishstate as fs
        >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
        >>> known = fs.assume(fs.models.schaefer(), values)
        >>> policy = fs.optimise(known, rule="constant-rate", max_change=0.2, last_quota=80, paths=256, test_paths=256)
        >>> round(policy.quota(biomass=900, bmsy=500, fmsy=0.2, last_quota=50))
        60
        """
        biomass, bmsy, fmsy = (np.asarray(value, dtype=float) for value in (biomass, bmsy, fmsy))
        rate = fmsy * self.manager.system.step_length
        seen = self._seen(self._ahead)
        seen |= {name: seen[name] * biomass / seen["biomass"] for name in self.rule.in_tonnes} | inputs
        seen |= {"biomass": biomass, "bmsy": bmsy, "fmsy": rate, "msy": rate * bmsy, "b_bmsy": biomass / bmsy}
        return np.asarray(self._limited(seen, last_quota))[()]

    @property
    def _capped_from(self) -> float | None:
        return self.previous if self.has_quota or self.management.interim else None

    @cached_property
    def _ahead(self) -> Manager:
        manager = self.manager
        for catch in self.management.interim:
            manager = manager.advance(catch, {})
        return manager

    def _seen(self, manager: Manager) -> dict[str, Any]:
        given = dict.fromkeys(self.management.forecasts, 0.0) | {"last_quota": self.previous or 0.0}
        return manager.sees([name for name in self.rule.inputs if name not in given]) | given

    def _wanted(self, seen: Mapping[str, Any]) -> Any:
        rule = self.rule
        quota = wanted_quota(rule, seen, rule.vector, rule.constants, Provisions.of(rule, self.management))
        return quota if rule.capacity is None or self.economics.profit else np.minimum(quota, rule.capacity)

    def _limited(self, seen: Mapping[str, Any], last_quota: Any, wanted: Any = None) -> Any:
        has_last, provisions = last_quota is not None, Provisions.of(self.rule, self.management)
        seen = {**seen, "last_quota": np.asarray(last_quota, dtype=float)} if has_last else seen
        wanted = self._wanted(seen) if wanted is None else wanted
        return limited_quota(self.rule, wanted, seen, self.rule.vector, provisions, has_last)

    def curve(self) -> dict[str, np.ndarray]:
        """The quota by estimated `biomass`, from none to unfished, before any cap on its change.

        For a rule on an index, every reading is the one that such a stock would give.
        """
        biomass = np.linspace(0, float(self.manager.values["unfished"]), _CURVE_POINTS)
        manager = self.manager.at(biomass[1:])
        system, values = manager.system, dict(manager.values)
        for name, reading in expected(system, values).items():
            values |= dict.fromkeys(readings(name), system.observations[name].natural(reading))
        provisions = Provisions.of(self.rule, self.management)
        wanted = self._wanted(self._seen(replace(manager, values=values)))
        quota = np.clip(wanted, provisions.min_catch, provisions.max_catch)
        catch = np.minimum(quota, available(system, values))
        return {"biomass": biomass, "catch": np.append(0.0, np.broadcast_to(catch, _CURVE_POINTS - 1))}

    def in_words(self) -> str:
        """The rule in plain sentences, for a manager.

        Returns
        -------
        str
            What the rule takes, with today's buffer and its limits on the quota.
        """
        rule, said = self.rule, [self._todays_rule.in_words(self.units), self._buffer_in_words()]
        if rule.for_bmsy is not None:
            said.append(
                f"These amounts are for a BMSY of {amount(rule.for_bmsy, self.units, 3)}, and move with its estimate."
            )
        if cap := cap_of(rule, self.management):
            said.append(rule.cap_in_words(cap, self.units))
        ends = [f"at least {amount(rule.min_catch, self.units)}"] if rule.min_catch else []
        ends += [] if rule.max_catch is None else [f"at most {amount(rule.max_catch, self.units)}"]
        said += [f"The quota is always {listed(ends)}."] if ends else []
        return " ".join(filter(None, said))

    @property
    def _todays_rule(self) -> Rule:
        """With the buffer in place of the fraction, if it is the smaller."""
        if is_buffered(self.rule) and (buffer := self.buffer):
            return replace(self.rule, fraction=min(self.rule.fraction, buffer.factor))
        return self.rule

    def _buffer_in_words(self) -> str:
        if not (is_buffered(self.rule) and self.rule.fraction and (buffer := self.buffer)) or buffer.factor > 0.9995:
            return ""
        aim = f"keeps the chance of overfishing to {share(buffer.p_star)} and is worked out again for each quota"
        if self.rule.fraction < buffer.factor:
            return (
                f"A buffer for uncertainty, which {aim}, would allow {share(buffer.factor)} of FMSY now. The lower of "
                "the two rates applies."
            )
        loosest = Buffer.of(buffer.p_star, self.manager.values["model_sd"]).factor
        ceiling = f", up to {share(self.rule.fraction)} of FMSY" if self.rule.fraction < loosest else ""
        return f"The {share(buffer.factor)} is a buffer for uncertainty, which {aim}{ceiling}."

    def formula(self) -> str:
        """The rule in symbols.

        Returns
        -------
        str
            The catch with today's buffer, before any limits on the quota. B is the estimated biomass.
        """
        return self._todays_rule.formula()

    def assumptions(self) -> list[str]:
        """Sentences on the interim catches, the quota's span and where its cap starts, if there is any to say."""
        said = []
        if interim := self.management.interim:
            catches = [f"{amount(catch, self.units)} in {self._year(step)}" for step, catch in enumerate(interim)]
            said.append(
                f"The catch is assumed to be {listed(catches)}, which leaves an estimated biomass of "
                f"{amount(self.estimate, self.units, 2)} at the start of {self.year}."
            )
        return said + self.cap_sentences()

    def cap_sentences(self) -> list[str]:
        """Those of the `assumptions` that are on the quota's span and its cap."""
        said = []
        if self.management.interim and cap_of(self.rule, self.management) and self.previous is not None:
            given = self.management.last_quota is not None
            start = "the last quota" if given else "the last interim catch, as no last quota was given"
            said.append(f"The cap on change counts from {amount(self.previous, self.units)}, {start}.")
        if self.last_year != self.year:
            steps = self.standing or self.management.interval
            span = f"{steps} years" if self.manager.system.step_length == 1 else f"{steps} steps"
            said.append(f"The quota stands for {span}: it is the catch in each, from {self.year} to {self.last_year}.")
        if cap_of(self.rule, self.management) and self._capped_from is None and self.catch:
            said.append("No last quota was given, so the cap on change starts after this one.")
            wanted = float(self._wanted(self._seen(self._ahead)))
            has_ceiling = isinstance(self.rule, Precautionary) and self.rule.ceiling
            if has_ceiling and self.catch < min(wanted, self.rule.max_catch or math.inf):
                said.append(
                    f"The rule alone would give {amount(wanted, self.units, 2)}. A stock's surplus over BMSY is often "
                    "overestimated, so the first quota is held to about MSY, or to one step up from the last catch if "
                    "that is more. Later quotas can rise from there."
                )
        return said

    def update(self, catch: float, surveys: Mapping[str, float] | None = None, biomass: float | None = None) -> Policy:
        """Move the policy on by one step, without refitting. The manager learns from the new data.

        Parameters
        ----------
        catch
            That step's landed catch, in the catch's units.
        surveys
            That step's surveys and covariates by name, in their own units. Leave out any that was not made.
        biomass
            For a rule that sees the biomass, its value at the start of the next step. None keeps the manager's
            estimate.

        Returns
        -------
        Policy
            A new policy, whose `catch` is the next quota. It has a warning if the data are far from what was expected.

        Examples
        --------
        >>> import fishstate as fs
        >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
        >>> known = fs.assume(fs.models.schaefer(), values)
        >>> policy = fs.optimise(known, rule="constant-rate", paths=256, test_paths=256)
        >>> later = policy.update(catch=80)
        >>> poor, good = (later.update(catch=90, surveys={"survey": index}) for index in (300, 500))
        >>> good.year, good.catch > poor.catch
        (3, True)
        """
        check_number("catch", catch, 0)
        management, system, given = self.management, self.manager.system, dict(surveys or {})
        for name, value in given.items():
            if name not in (known := [*system.monitored, *system.covariates]):
                raise unknown("survey", name, known)
            logged = name in system.monitored and system.observations[name].log
            check_number(f"survey '{name}'", value, 0 if logged else -math.inf)
            if logged and value == 0:
                raise InputError(f"survey '{name}' = 0: an index must be above zero. Leave it out if not made.")
        covariates = {name: given.pop(name) for name in system.covariates if name in given}
        made = {name: Reading(math.log(x) if system.observations[name].log else x) for name, x in given.items()}
        manager = self.manager.advance(catch, made, management.survey_noise, covariates)
        if biomass is not None:
            check_number("biomass", biomass, 1e-30)
            manager = manager.at(biomass)
        notes = list(self.warnings)
        unseen = self.manager.advance(catch, {}, covariates=covariates)
        ratios = {"The new estimate": float(manager.biomass / unseen.biomass)}
        predicted = expected(system, {**self.manager.values, **covariates, "catch": catch}, unseen.values)
        # The filter discounts a wild reading, so the estimate may not show it.
        for name in (name for name in made if system.observations[name].log):
            ratios[f"Survey '{name}'"] = math.exp(made[name].value - predicted[name])
        for (subject, ratio), most in zip(ratios.items(), [2, *[5] * len(made)], strict=False):
            if not 1 / most < ratio < most:
                notes.append(
                    f"{subject} is {ratio:.2g} times what was expected. Check the units of the data, and fit again."
                )
        interim = management.interim
        interim_quota = interim[0] if interim and management.last_quota is None else self.last_quota
        return replace(
            self,
            manager=manager,
            management=replace(management, interim=interim[1:]),
            last_quota=interim_quota if interim else self.catch,
            has_quota=True,
            standing=0 if interim else (self.standing - 1) % management.interval,
            warnings=tuple(notes),
            forecast_catch=None,
        )

    def to_json(self) -> str:
        """All that is needed to apply the policy: numbers and equations, but no code."""
        return storage.to_json(**{f.name: getattr(self, f.name) for f in fields(self) if f.name != "outcome"})

    def save(self, path: str | Path) -> None:
        """Write the rule, its manager and its settings to a file that `load_policy` opens.

        The file holds numbers and equations but no code, so a `profit` function is not saved.

        Parameters
        ----------
        path
            The JSON file to write. An existing file is replaced.

        Examples
        --------
        >>> import tempfile
        >>> import fishstate as fs
        >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
        >>> known = fs.assume(fs.models.schaefer(), values)
        >>> policy = fs.optimise(known, rule="constant-rate", paths=256, test_paths=256)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     policy.save(f"{folder}/rule.json")
        ...     fs.load_policy(f"{folder}/rule.json").catch == policy.catch
        True
        """
        with written_whole(path) as scratch:
            scratch.write_text(self.to_json(), encoding="utf-8")

    def table(self) -> pd.DataFrame:
        """The quota at each estimated biomass, before any cap on its change.

        Returns
        -------
        pandas.DataFrame
            The columns `biomass`, from none to unfished, and `catch`, both in the catch's units.
        """
        import pandas as pd

        return pd.DataFrame(self.curve())

    def _shown(self) -> pd.DataFrame:
        return self.table().iloc[:: _CURVE_POINTS // 10].rename(index=lambda _: "")

    def to_dict(self) -> dict[str, Any]:
        names: tuple[str, ...] = (
            "value",
            "value_se",
            "risk",
            "risk_se",
            "worst_risk",
            "converged",
            "solver",
            "year",
            "last_year",
        )
        names += ("catch", "estimate", "reference_points")
        found = {"rule": self.curve()} | {name: getattr(self, name) for name in names}
        found |= {"kind": self.rule.kind, "sees": self.management.sees, "parameters": self.rule.parameters}
        found |= {"learns": self.manager.learns, "in_words": self.in_words(), "formula": self.formula()}
        found["buffer"] = self.buffer and self.buffer._asdict()
        return plain({**self.details, **found, "warnings": self.warnings})

    def sentences(self) -> list[str]:
        curve = self.curve()
        fishing = curve["catch"] > 1e-3 * self.manager.values["msy"]
        shut = np.argmax(fishing) if fishing.any() else _CURVE_POINTS
        said = [
            f"The quota for {self.year} is {figure(self.catch)}, at an estimated biomass of {figure(self.estimate)}."
        ]
        said += [*self.assumptions(), *drawdown(self)]
        if shut == _CURVE_POINTS:
            said.append("The rule keeps the fishery closed.")
        elif shut > 1:
            given = ", with the other states as they are now" if isinstance(self.rule, StateTable) else ""
            level = figure(curve["biomass"][shut - 1])
            said.append(f"The rule closes the fishery below a biomass of about {level}{given}.")
        said.append(
            f"Over {self.economics.horizon:g} years it is worth {figure(self.value)} (standard error "
            f"{figure(self.value_se, 2)}), and the stock is under {self.management.limit_in_words} in "
            f"{self.risk:.1%} of years."
        )
        return said


def drawdown(policy: Policy) -> list[str]:
    """A sentence, if the next quota is more than the stock can keep giving."""
    times = policy.catch / (float(policy.manager.values["msy"]) * policy.manager.system.step_length)
    return [f"The quota is {times:.2f} times MSY, so it runs the stock down and cannot last."] if times > 1.005 else []
