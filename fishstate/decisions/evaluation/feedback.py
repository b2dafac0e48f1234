"""The loop with full feedback, for some replicates of one rule on one truth.

A year goes as in the compiled closed loop, with one step more at its start:

    every N years, the model is refitted to all the records so far, and the manager takes over its estimates
    the rule sets the quota from the manager's estimates
    the true stock yields what it can of that, and moves on
    the catch and the surveys are recorded, and the manager's filter follows them, as `Policy.update` does

Where a refit fails, the manager keeps the estimates that the filter has reached.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from fishstate.compiler.expression import as_expr, evaluate, symbol
from fishstate.core.data.stock import Index, Stock
from fishstate.core.model.system import Values, compute
from fishstate.decisions.evaluation.reassessment import Assessor, Reassessments, Refits
from fishstate.decisions.evaluation.truth import TrueStocks
from fishstate.policy import ConstantCatch, Policy
from fishstate.policy.loop.manager import Manager
from fishstate.policy.loop.operating_model import LIMIT
from fishstate.policy.loop.program import finite
from fishstate.policy.loop.surveys import Reading
from fishstate.policy.quota import cap_of

Trajectories = dict[str, np.ndarray]  # By name, with shape (replicate, step).


@dataclass(frozen=True)
class Trial[A, T: TrueStocks]:
    """All that one job needs. `surveys` has 1 in the steps when each is made, and `key` seeds the refits."""

    policy: Policy
    assessor: A
    truth: T
    surveys: Mapping[str, np.ndarray]
    limit_on: str
    every: int
    key: tuple[int, ...]


def needs_assessment(policy: Policy) -> bool:
    """A constant catch is the same whatever an assessment finds."""
    return not isinstance(policy.rule, ConstantCatch) or bool(cap_of(policy.rule, policy.management))


class Knowledge(Protocol):
    """The `manager` of every replicate at the start of a step, and the `refits` made then, if any."""

    manager: Manager

    @property
    def refits(self) -> Refits | None: ...

    def advance(
        self, step: int, catch: np.ndarray, readings: Mapping[str, Reading], written: Trajectories, truth: Values
    ) -> None:
        """On to the start of `step`, given the records of the step before. Only a stand-in for refits reads `truth`."""


def run(trial: Trial[Any, TrueStocks], knowledge: Knowledge | None = None) -> Trajectories:
    """By replicate. `catch` is what the quota accounts for, and `f_fmsy` counts all that is caught."""
    policy, truth, system = trial.policy, trial.truth, trial.truth.system
    knowledge, trajectories = knowledge or _Knowledge(trial), defaultdict(list)
    now: dict[str, Any] = dict(truth.draws)
    last_quota: Any = policy.last_quota if policy.has_quota else None
    for step in range(truth.steps):
        manager = knowledge.manager
        now |= {name: series[step] for name, series in truth.drivers.items()}
        now["year"] = trial.assessor.stock.next_year + step
        forecasts = {name: series[step] for name, series in truth.forecasts.items()}
        quota = quota_in_step(policy, manager, forecasts, step, last_quota)
        last_quota = policy.previous if step < len(policy.management.interim) else quota
        sought = quota * truth.catch_errors[step]
        states, landed, reported = truth.harvest(now, sought)

        biomass, measure, catch_error = system.evaluate(["biomass", trial.limit_on, "catch_error"], now)
        (profit,) = compute([truth.profit], now | {"catch": reported, "capacity": policy.rule.capacity or 0.0})
        year = {
            "biomass": biomass,
            "b_bmsy": biomass / now["bmsy"],
            "f_fmsy": landed / (biomass * now["fmsy"]),
            "under": finite(measure) < now[LIMIT],
            "quota": quota,
            "sought": sought,
            "catch": reported,
            "profit": profit,
            "estimate": manager.biomass,
            "estimated_b_bmsy": manager.biomass / manager.values["bmsy"],
            "estimated_msy": manager.values["msy"],
            "refitted": knowledge.refits is not None,
            "failed": knowledge.refits is not None and ~knowledge.refits.succeeded,
        }
        made = {name: calendar[step] for name, calendar in trial.surveys.items()}
        readings = truth.surveys(step, now | {"catch": landed}, states, made)
        written = {
            name: np.where(one.made, system.observations[name].natural(one.value), np.nan)
            for name, one in readings.items()
        }
        year |= {f"survey[{name}]": written[name] for name in made}
        for name, value in year.items():
            trajectories[name].append(np.broadcast_to(value, truth.count))

        if step + 1 < truth.steps:
            knowledge.advance(step + 1, reported / catch_error, readings, written, now)
        now |= states
    return {name: np.column_stack(columns) for name, columns in trajectories.items()}


def quota_in_step(
    policy: Policy, manager: Manager, forecasts: Mapping[str, np.ndarray], step: int, last_quota: Any
) -> Any:
    """An interim catch, the standing quota, or what the rule makes of the manager's estimates."""
    interim = policy.management.interim
    if step < len(interim):
        return interim[step]
    if (step - len(interim)) % policy.management.interval:
        return last_quota
    seen = manager.sees([name for name in policy.rule.inputs if name not in (*forecasts, "last_quota")])
    return policy.quota(last_quota=last_quota, **seen, **forecasts)


class _Knowledge:
    """What refits to each replicate's records tell."""

    def __init__(self, trial: Trial[Assessor, TrueStocks]) -> None:
        self._trial, first, count = trial, trial.policy.manager, trial.truth.count
        self.manager = replace(first, values={name: np.full(count, value) for name, value in first.values.items()})
        self.refits: Refits | None = None
        self._records, self._reassess = _Records(trial), Reassessments(trial.assessor, count)
        # `Manager.advance` is traced once, so that it runs on arrays of replicates.
        seen = [name for name in trial.truth.survey_errors if name in first.system.monitored]
        self._surveys = {name: Reading(symbol(f"value {name}"), symbol(f"made {name}")) for name in seen}
        self._covariates = {k: symbol(f"seen {k}") for k in first.system.covariates if k in trial.truth.drivers}
        traced = replace(first, values={name: symbol(name) for name in first.values})
        noise = trial.policy.management.survey_noise
        later = traced.advance(symbol("recorded catch"), self._surveys, noise, self._covariates)
        self._following = {name: as_expr(value) for name, value in later.values.items()}

    def advance(
        self, step: int, catch: np.ndarray, readings: Mapping[str, Reading], written: Trajectories, truth: Values
    ) -> None:
        trial, earlier = self._trial, self.refits
        self._records.add(catch, written)
        self.refits = None
        if step % trial.every == 0 and needs_assessment(trial.policy):
            self.refits = self._reassess(self._records.stocks(), np.random.default_rng([*trial.key, step]))
        unassessed = ~self.refits.succeeded if self.refits else np.ones(len(catch), bool)
        manager = earlier.restarted(self.manager, unassessed) if earlier else self.manager

        values = {**manager.values, "recorded catch": catch}
        values |= {leaf.data: trial.truth.drivers[name][step - 1] for name, leaf in self._covariates.items()}
        for name, leaves in self._surveys.items():
            values |= {leaves.value.data: readings[name].value, leaves.made.data: readings[name].made}
        later = (np.broadcast_to(value, len(catch)) for value in evaluate(self._following.values(), values))
        manager = replace(manager, values=dict(zip(self._following, later, strict=True)))
        self.manager = self.refits.estimated(manager) if self.refits else manager


class _Records:
    """What has been written down in each replicate. It is all that a refit sees."""

    def __init__(self, trial: Trial[Assessor, TrueStocks]) -> None:
        self._trial = trial
        self._catches: list[np.ndarray] = []
        self._readings: dict[str, dict[int, np.ndarray]] = {name: {} for name in trial.surveys}

    def add(self, catch: np.ndarray, written: Trajectories) -> None:
        """A survey that was not made is NaN."""
        year = self._trial.assessor.stock.next_year + len(self._catches)
        self._catches.append(catch)
        for name, by_year in self._readings.items():
            if not np.isnan(written[name]).all():
                by_year[year] = written[name]

    def stocks(self) -> list[Stock]:
        past, catches = self._trial.assessor.stock, np.array(self._catches).T
        years = np.arange(past.years[0], past.next_year + len(self._catches))
        indices = {name: self._index(name) for name, made in self._readings.items() if made and name in past.indices}
        covariates = {name: self._covariate(name) for name in past.covariates}
        return [
            replace(
                past,
                years=years,
                catch=np.append(past.catch, catch),
                indices={**past.indices, **{name: each[number] for name, each in indices.items()}},
                covariates={name: each[number] for name, each in covariates.items()},
                at_age=None,
            )
            for number, catch in enumerate(catches)
        ]

    def _index(self, name: str) -> list[Index]:
        """New points have the time of year and the standard error of the latest."""
        assessor, made = self._trial.assessor, self._readings[name]
        past, seen = assessor.stock.indices[name], assessor.system.indices[name]
        time = np.append(past.time, np.array(list(made)) + seen.time)
        se = None if past.se is None else np.append(past.se, np.full(len(made), seen.se))
        return [Index(time, np.append(past.value, new), se, past.assessed) for new in np.array(list(made.values())).T]

    def _covariate(self, name: str) -> np.ndarray:
        """One that drives the truth, or is observed of it, is recorded. Any other stands at its mean."""
        assessor, truth, steps = self._trial.assessor, self._trial.truth, len(self._catches)
        past = assessor.stock.covariates[name]
        values = np.tile(np.append(past, np.full(steps, np.nan)), (truth.count, 1))
        since = values[:, len(past) - 1 : -1]
        known = truth.drivers[name][:steps].T if name in truth.drivers else assessor.system.covariates.get(name, np.nan)
        if name in self._readings:
            years = range(assessor.stock.next_year, assessor.stock.next_year + steps)
            known = np.column_stack([self._readings[name].get(year, np.full(truth.count, np.nan)) for year in years])
        since[:] = np.where(np.isnan(since), known, since)
        return values
