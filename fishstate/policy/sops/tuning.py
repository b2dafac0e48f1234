"""The paths that a rule is tuned on, and the limit on its risk there.

The default grid is tuned for the long run. Its criterion has the tail of `loop/program`, and a few lightly
weighted paths start from stocks of every size, so that the rule is also right where the present stock would
not lead it. Any other rule is tuned for exactly the stated horizon and start.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from fishstate.core.model.reference_points import states_at
from fishstate.policy.constants import EXPLORERS, EXPLORERS_WEIGHT, RISK_SLACK
from fishstate.policy.loop.closed_loop import ClosedLoop
from fishstate.policy.loop.manager import Manager
from fishstate.policy.loop.operating_model import TUNING, TUNING_ON_ALL, OperatingModel
from fishstate.policy.loop.outcome import Outcome
from fishstate.policy.loop.paths import Paths, deal
from fishstate.policy.quota import cap_of
from fishstate.policy.rules import ConstantCatch, Precautionary, Rule
from fishstate.policy.solution import Solution
from fishstate.policy.sops.risk import UNREACHABLE, blend, is_reachable, mean_excess
from fishstate.support.errors import InputError

PATHS = 4096
_MOST_PATH_STEPS = 30_000_000


class Tuning:
    """Rules of one form on tuning paths. `blocks` are those of the paths that count, which come first."""

    def __init__(self, om: OperatingModel, rule: Rule, paths: int = PATHS, manager: Manager | None = None) -> None:
        # Two numbers cannot overfit the draws, and a 5% tail needs all of them.
        yearly = isinstance(rule, Precautionary)
        chosen, self.blocks = deal(om, paths, TUNING_ON_ALL if yearly else TUNING)
        count, manager, weights = len(chosen), (manager or om.manager).taking(chosen), np.ones(len(chosen))
        if count * om.steps > _MOST_PATH_STEPS:
            raise InputError(f"{paths:,} paths of {om.steps} steps are too many to tune on. Ask for fewer.")
        explorers = (EXPLORERS // 4 if om.manager.learns else EXPLORERS) if om.is_long_run else 0
        sample = Paths(om, np.concatenate([chosen, np.resize(chosen, explorers)]), (TUNING,))
        if explorers:
            levels = np.repeat(np.linspace(0.02, 1.1, explorers // 2), 2) * manager.values["unfished"]
            factors = np.concatenate([weights, levels / manager.biomass])
            now = {**om.manager.values, **sample.draws}
            sample.draws |= states_at(om.system, now, factors * om.system.biomass(now))
            manager = manager.at(factors * manager.biomass)
            weights = np.concatenate([weights, np.full(explorers, EXPLORERS_WEIGHT * count / explorers)])
        self.om, self.rule = om, rule
        self.loop = ClosedLoop(sample, rule, manager, tail=om.has_tail, yearly=yearly, weights=weights / weights.mean())

    def outcome(self, vector: np.ndarray) -> Outcome:
        run, count = self.loop.run(vector), len(self.blocks)
        totals = {name: column[:count] for name, column in run.totals.items()}
        return Outcome(self.om, totals, self.blocks, {}, run.under[:count])

    def closed(self, vector: np.ndarray) -> np.ndarray:
        """The numbers of a like rule that takes nothing from any stock that the model could have."""
        return self.rule.with_vector(vector).closed(8 * float(self.om.manager.values["unfished"])).vector

    @cached_property
    def floor(self) -> float:
        """The mean risk of the safest rule of this form: no fishing, as soon as any cap on change allows."""
        return self.outcome(self.closed(self.rule.vector)).risk

    def excess(self, vector: np.ndarray) -> float:
        """The mean risk above what is allowed."""
        return -1.0 if self.om.management.max_risk == 1 else mean_excess(self.outcome(vector), self.floor)

    def warnings(self) -> list[str]:
        """If no rule of this form can keep the limit on mean risk: why not."""
        om, management = self.om, self.om.management
        if management.max_risk == 1 or is_reachable(management.max_risk, self.floor):
            return []
        cause = "even without fishing"
        if management.interim:
            cause += " after the interim catch"
        ending = ""
        if cap := cap_of(self.rule, management):
            no_catch = Tuning(om.changed(max_change=None, rule="constant-catch"), ConstantCatch(0.0), len(self.blocks))
            cause = f"max_change = {cap:g} does not let the catch fall fast enough. Even if it falls every time"
            ending = f" With no catch at all, the risk would be {no_catch.floor:.1%}."
        return [
            f"{UNREACHABLE} clearly under {management.max_risk:.1%}: {cause}, {self.floor:.1%} of years begin below "
            f"{management.limit_in_words}. This is the safest rule that still fishes: it adds {100 * RISK_SLACK:g} "
            f"points of risk at most.{ending}"
        ]


def restrain(om: OperatingModel, solution: Solution, paths: int) -> Solution:
    """Another solver's rule, scaled down if that is needed to keep the limit on risk."""
    rule = om.anchored(solution.rule)
    if om.management.max_risk == 1:
        return replace(solution, rule=rule)
    tuning = Tuning(om, rule, paths)
    warnings = tuning.warnings()
    if tuning.excess(rule.vector) > 0:
        warnings.append(
            f"The solver's own rule has a risk of {tuning.outcome(rule.vector).risk:.1%}, so its quotas were "
            "lowered to keep the limit. SOPS finds the best rule within the limit."
        )
        rule = rule.with_vector(blend(_lowered(tuning), rule.vector, tuning.excess))
    return replace(solution, rule=rule, warnings=(*solution.warnings, *warnings))


def _lowered(tuning: Tuning) -> np.ndarray:
    """The rule less its largest quota. On the way there the closure rises, which costs less than scaling."""
    rule = tuning.rule
    if rule.arguments == ("biomass",):
        top = rule(3 * float(tuning.om.manager.values["unfished"]))
        levels = np.array([name.startswith(("values", "intercept")) for name in rule.parameters])
        if tuning.excess(lowered := rule.vector - top * levels) <= 0:
            return lowered
    return tuning.closed(rule.vector)
