"""The paths that a rule is tuned on, and the limit on its risk there.

The default grid is tuned for the long run. Its criterion has the tail of `loop_program`, and a few lightly
weighted paths start from stocks of every size, so that the rule is also right where the present stock would
not lead it. Any other rule is tuned for exactly the stated horizon and start.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from fishstate.core.model.reference_points import states_at
from fishstate.policy.loop.closed_loop import ClosedLoop
from fishstate.policy.loop.manager import Manager
from fishstate.policy.loop.operating_model import TUNING, OperatingModel
from fishstate.policy.loop.outcome import Outcome
from fishstate.policy.rules import Rule
from fishstate.policy.solution import Solution
from fishstate.support.errors import InputError

PATHS = 4096
UNREACHABLE = "No rule keeps the risk"
_MOST_PATH_STEPS = 30_000_000
_EXPLORERS, _EXPLORERS_WEIGHT = 256, 0.03
_SLACK = 0.002  # The risk that "safest" allows above that of no fishing at all.


class Tuning:
    """Rules of one form on the tuning paths of an operating model, with its own manager unless given another."""

    def __init__(self, om: OperatingModel, rule: Rule, paths: int = PATHS, manager: Manager | None = None) -> None:
        self.om, self.rule = om, rule
        chosen, self.blocks = om.deal(paths, TUNING)
        count, manager, weights = len(chosen), manager or om.manager, np.ones(len(chosen))
        if count * om.steps > _MOST_PATH_STEPS:
            raise InputError(f"{paths:,} paths of {om.steps} steps are too many to tune on. Ask for fewer.")
        explorers = _EXPLORERS if om.is_long_run else 0
        sample = om.paths(np.concatenate([chosen, np.resize(chosen, explorers)]), TUNING)
        if explorers:
            levels = np.repeat(np.linspace(0.02, 1.1, explorers // 2), 2) * manager.values["unfished"]
            factors = np.concatenate([weights, levels / manager.biomass])
            now = {**om.manager.values, **sample.draws}
            sample.draws |= states_at(om.system, now, factors * om.system.biomass(now))
            manager = manager.at(factors * manager.biomass)
            weights = np.concatenate([weights, np.full(explorers, _EXPLORERS_WEIGHT * count / explorers)])
        self.loop = ClosedLoop(om, sample, rule, manager, tail=om.has_tail, weights=weights / weights.mean())

    @property
    def world(self) -> OperatingModel:
        return self.om

    def outcome(self, vector: np.ndarray) -> Outcome:
        totals = {name: column[: len(self.blocks)] for name, column in self.loop.run(vector).items()}
        return Outcome(self.om, totals, self.blocks)

    def closed(self, vector: np.ndarray) -> np.ndarray:
        return self.rule.with_vector(vector).closed(8 * float(self.om.manager.values["unfished"])).vector

    @cached_property
    def floor(self) -> float:
        """The risk without fishing."""
        return self.outcome(self.closed(self.rule.vector)).risk

    @property
    def reachable(self) -> bool:
        limit = self.om.management.max_risk
        return self.floor <= max(limit - _SLACK, limit / 2)

    def excess(self, vector: np.ndarray) -> float:
        """The risk above what is allowed. A standard error is kept in hand, for the sake of fresh paths."""
        limit = self.om.management.max_risk
        if limit == 1:
            return -1.0
        outcome = self.outcome(vector)
        if self.reachable:
            return outcome.risk + min(outcome.risk_se, (limit - self.floor) / 2) - limit
        return outcome.risk - self.floor - _SLACK

    def warnings(self) -> list[str]:
        management = self.om.management
        if management.max_risk == 1 or self.reachable:
            return []
        return [
            f"{UNREACHABLE} clearly under {management.max_risk:.1%}: even without fishing, {self.floor:.1%} of "
            f"years begin below {management.limit:g} BMSY. This is the safest rule that still fishes: it adds "
            f"{100 * _SLACK:g} points of risk at most."
        ]


def blend(safe: np.ndarray, bold: np.ndarray, excess: Callable[[np.ndarray], float]) -> np.ndarray:
    """The vector nearest to `bold`, on the line from `safe`, that has no `excess` of risk."""
    for _ in range(12):
        middle = (safe + bold) / 2
        safe, bold = (middle, bold) if excess(middle) <= 0 else (safe, middle)
    return safe


def restrain(om: OperatingModel, solution: Solution, paths: int = PATHS) -> Solution:
    """Another solver's rule, scaled down if that is needed to keep the limit on risk."""
    if om.management.max_risk == 1:
        return solution
    rule = solution.rule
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
