"""The loop with full feedback at age, for some replicates of one rule on one truth.

With L interim years in the real advice, the quota for year t is set in the same way:

    every N years, the model is refitted to the catches before t − L, and to the early surveys of t − L
    the last assessment is forecast to t, through the recorded catches and then the quotas already set
    the rule reads that forecast
    the true stock yields what it can of the quota, and is sampled by each fleet

The reference points stay as they are today, as they do between an assessment's benchmarks.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.ages.evaluation.forecast import Estimates
from fishstate.ages.evaluation.reassessment import Reassessments
from fishstate.ages.evaluation.records import Records
from fishstate.ages.evaluation.truth import LIKE, TrueAges
from fishstate.core.model.system import compute
from fishstate.decisions.evaluation.feedback import Trajectories, Trial, needs_assessment, quota_in_step
from fishstate.policy.loop.assessment import ASSESSMENT
from fishstate.policy.loop.manager import Manager
from fishstate.policy.loop.operating_model import LIMIT
from fishstate.policy.loop.program import finite
from fishstate.policy.rules.index import readings


def run(trial: Trial[Any, TrueAges], knowledge: Knowledge) -> Trajectories:
    """By replicate. `biomass` is the SSB at spawning, and `catch` is what the quota accounts for."""
    policy, truth, system = trial.policy, trial.truth, trial.truth.system
    trajectories = defaultdict(list)
    interim, limit_on = policy.management.interim, "ssb" if trial.limit_on == "biomass" else trial.limit_on
    now: dict[str, Any] = dict(truth.draws)
    last_quota: Any = policy.last_quota if policy.has_quota else None
    for step in range(truth.steps):
        now = truth.year(now, step, trial.assessor.stock.next_year + step)
        if step and not interim:  # An early survey then comes before the quota. It meets the fishery of the last one.
            knowledge.record(step, *_fished(truth, step, now, last_quota)[1:])
        manager = knowledge.manager(step)
        forecasts = {name: series[step] for name, series in truth.forecasts.items()}
        if step == len(interim) and not forecasts:
            quota = policy.catch
        else:
            quota = quota_in_step(policy, manager, forecasts, step, last_quota)
        last_quota = policy.previous if step < len(interim) else quota
        sought = quota * truth.catch_errors[step]
        states, reported, samples = _fished(truth, step, now, sought)

        fished = now | {"catch": reported * (1 + truth.unreported)}
        ssb, fbar, recruits, measure = system.evaluate(["ssb", "fbar", "recruits", limit_on], fished)
        (profit,) = compute([truth.profit], now | {"catch": reported, "capacity": policy.rule.capacity or 0.0})
        year = {
            "biomass": ssb,
            "fbar": fbar,
            "recruits": recruits,
            "b_bmsy": ssb / now["bmsy"],
            "f_fmsy": fbar / now["fbar_msy"],
            "under": finite(measure) < now[LIMIT],
            "quota": quota,
            "sought": sought,
            "catch": reported,
            "profit": profit,
            "estimate": manager.biomass,
            "estimated_b_bmsy": manager.biomass / manager.values["bmsy"],
            "refitted": knowledge.failed is not None,
            "failed": knowledge.failed is not None and knowledge.failed,
        }
        for name, value in year.items():
            trajectories[name].append(np.broadcast_to(value, truth.count))

        knowledge.record(step, reported, samples)
        knowledge.quotas.append(quota)
        made = [name for name, calendar in trial.surveys.items() if calendar[step] and name != ASSESSMENT]
        knowledge.read({name: truth.index(name, step, fished, states) for name in made} | {ASSESSMENT: manager.biomass})
        now = truth.next(now, states, step)
    return {name: np.column_stack(columns) for name, columns in trajectories.items()}


def _fished(truth: TrueAges, step: int, now: Mapping[str, Any], sought: Any) -> tuple[dict, np.ndarray, dict]:
    """The next states, the recorded catch, and what the fleets would report."""
    states, landed, reported = truth.harvest(now, sought)
    return states, reported, truth.samples(step, {**now, "catch": landed}, states)


class Knowledge:
    """What the manager of each replicate knows. `failed` marks the failures among this step's refits, if any."""

    def __init__(self, trial: Trial[Any, TrueAges]) -> None:
        assessor, truth, policy = trial.assessor, trial.truth, trial.policy
        self._trial, self._forecaster, self._lag = trial, assessor.forecaster, len(policy.management.interim)
        self.records = Records(assessor.system, assessor.stock, assessor.samplings, truth.drivers[LIKE], truth.drivers)
        self.refits = Reassessments(assessor.system, assessor.stock, assessor.start, self.records, truth.count)
        self._known = {**self._forecaster.system.covariates, **policy.manager.values, "catch_sd": policy.catch_sd}
        self._least_catch = policy.management.closed_below * policy.manager.values["msy"]
        self._estimates = self._forecaster.present(self.refits.today())
        self._catches: dict[int, np.ndarray] = {}
        self.quotas: list[Any] = []
        self.failed: np.ndarray | None = None

    def record(self, step: int, catch: np.ndarray, samples: Mapping[str, Any]) -> None:
        self._catches[step] = catch
        self.records.add(step, catch, samples, is_open=catch > self._least_catch)

    def read(self, indices: Mapping[str, Any]) -> None:
        """New values of the indices that a rule may read for itself."""
        for index, value in indices.items():
            kept = [name for name in readings(index) if name in self._known]
            self._known |= zip(kept, [value, *(self._known[name] for name in kept)], strict=False)

    def manager(self, step: int) -> Manager:
        """With the forecast for this step. It must be asked for every step in turn."""
        assessed, self.failed = step - self._lag, None
        if assessed > 0:
            self._estimates = self._after(self._estimates, self._catches[assessed - 1])
            if assessed % self._trial.every == 0 and needs_assessment(self._trial.policy):
                self._refit(assessed)
        estimates = self._estimates
        for quota in self.quotas[max(assessed, 0) :]:
            estimates = self._after(estimates, quota)
        return replace(self._trial.policy.manager, system=self._forecaster.system, values=self._known | estimates)

    def _after(self, estimates: Estimates, catch: Any) -> Estimates:
        return self._forecaster.after(estimates, catch, self._known)

    def _refit(self, step: int) -> None:
        found, count = self.refits.refit(step), self._trial.truth.count
        self.failed = ~np.isin(np.arange(count), found.rows)
        for name, values in self._forecaster.present(found).items() if len(found.rows) else ():
            self._estimates[name] = np.array(np.broadcast_to(self._estimates[name], count))
            self._estimates[name][found.rows] = values
