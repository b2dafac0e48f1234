"""What a rule gains when it is tuned again under other knowledge, on one objective: value − price of risk × risk.

An experiment gives each group of draws its own manager and rule, searches for all of them at once from the
baseline's rule, and scores them against that rule on the same fresh paths. It is made in several folds, each with
tuning paths and scoring paths of its own, so that their spread shows the error of the tuning as well.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fishstate.decisions.information.groups import Groups, knowing, knowing_all, told_all, undivided
from fishstate.policy import Gain, Policy, Rule
from fishstate.policy.loop.closed_loop import ClosedLoop
from fishstate.policy.loop.manager import Manager
from fishstate.policy.loop.operating_model import SCORING, TUNING, OperatingModel
from fishstate.policy.loop.paths import Paths
from fishstate.policy.loop.program import LANES
from fishstate.policy.rules import FmsyRule
from fishstate.policy.sops.coordinates import coordinates
from fishstate.policy.sops.solver import FINE, ROUGH
from fishstate.policy.sops.starts import default_starts

FOLDS = 4
_ROUND_STEPS = 2**19
_CUTS, _SHARED_CUTS, _JOINT_CUTS = 3, 4, 5
_PATHS_PER_GROUP = 32
_STREAM = 2  # Apart from the paths of the baseline's own search and score.


@dataclass(frozen=True)
class Scores:
    """For each mirrored pair of paths: its row of the draws, its fold, its weight, and its mean value and risk."""

    rows: np.ndarray
    folds: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    risks: np.ndarray

    def __sub__(self, other: Scores) -> Scores:
        return replace(self, values=self.values - other.values, risks=self.risks - other.risks)


class Baseline:
    """The best single rule at the `policy`'s price of risk, which every experiment must beat.

    `paths` tune each experiment, and `test_paths` score it.
    """

    def __init__(self, om: OperatingModel, policy: Policy, paths: int, test_paths: int) -> None:
        assert policy.outcome is not None
        self.om, self.policy, self.noisy = om, policy, policy.outcome.is_noisy
        self.paths, self.test_paths, self.folds = (paths, test_paths, FOLDS) if self.noisy else (4, 4, 1)
        self.money, self.base = policy.outcome.money_per_utility, policy.outcome.base
        self.price: float = policy.details["risk_price"]
        # A rule in multiples of FMSY and BMSY follows what it is told, so one serves all the groups of a sample.
        self.shared = isinstance(policy.rule, FmsyRule) and om.sampled

    @cached_property
    def control(self) -> Experiment:
        """The experiment with nothing new to go on."""
        return Experiment(self, self.om, undivided(self.om), [self.policy.rule] * self.folds)

    @cached_property
    def rules(self) -> list[Rule]:
        """By fold. They get the same search as the informed rules, so that no gain comes of searching longer."""
        self.control.tune(self.price)
        return [self.policy.rule.with_vector(vector) for vector in self.control.tune(self.price)]

    def gain_in(self, om: OperatingModel, manager: Manager | None = None, afresh: bool = False) -> Gain:
        """With other surveys, or another manager."""
        return Experiment(self, om, undivided(om, manager), self.rules, afresh=afresh).gain()

    def knowing_all(self) -> Gain:
        return self.gain_in(self.om, told_all(self.om)) if self.shared else self._gain_by(knowing_all(self.om))

    def knowing(self, names: Sequence[str]) -> Gain:
        groups = knowing(self.om, names, _JOINT_CUTS if len(names) > 1 else _SHARED_CUTS if self.shared else _CUTS)
        return self.gain_in(self.om, groups.manager) if self.shared else self._gain_by(groups)

    def _gain_by(self, groups: Groups) -> Gain:
        return Experiment(self, self.om, groups, self.rules, afresh=not (self.noisy and self.om.is_long_run)).gain()


class Experiment:
    """`rules` are each fold's first start, and set the form. With `afresh`, the default starts are tried too."""

    def __init__(
        self, baseline: Baseline, om: OperatingModel, groups: Groups, rules: Sequence[Rule], afresh: bool = False
    ) -> None:
        policy, rule, groups = baseline.policy, rules[0], groups.folded(len(rules))
        in_tonnes = rule.arguments == ("biomass",) and rule.capacity is None and not (policy.held or policy.bounds)
        if in_tonnes and not baseline.om.manager.learns and not groups.manager.learns:
            # One rule then serves as a start for stocks of every size. A learning manager's does already.
            rule = replace(rule, for_bmsy=float(baseline.om.manager.values["bmsy"]))
        self.baseline, self.om, self.groups, self.rule = baseline, om, groups, rule
        self.converged = True
        rows = self._layout(TUNING, max(baseline.paths, _PATHS_PER_GROUP * len(groups)) if baseline.noisy else 4)
        self._weights = np.repeat(_within(rows) * rows.shape[1], 2)
        self.loop = self._loop(om, rule, groups.manager, rows, (TUNING,), self._weights)
        space = coordinates(self.loop, policy.held, policy.bounds).smoothed(rule, policy.details["bend_price"])
        self.space = replace(space, wide=baseline.shared and baseline.noisy)
        self.points = self.space.points(self._by_group(rules))
        self.starts: list[np.ndarray] = []  # Further vectors to try: one for all groups, or one for each.
        if afresh and isinstance(om.management.rule, str):
            usual = default_starts(om, om.management.rule)
            self.starts += [replace(start, shift=rule.shift, response=rule.response).vector for start in usual]

    def _by_group(self, rules: Sequence[Rule]) -> np.ndarray:
        return np.array([rule.vector for rule in rules])[self.groups.folds]

    def _layout(self, purpose: int, paths: int, turn: int = 0) -> np.ndarray:
        """A row of the draws for each pair of paths, with shape (groups, pairs)."""
        members = self.groups.members[purpose]
        least = max(map(len, members)) if self.groups.blocks is None else 1
        pairs = LANES * -(-max(paths // (2 * len(members)), least) // LANES)
        return np.array([rows[(turn * pairs + np.arange(pairs)) % len(rows)] for rows in members])

    def _loop(
        self, om: OperatingModel, rule: Rule, manager: Manager, rows: np.ndarray, key: tuple, weights: Any = 1.0
    ) -> ClosedLoop:
        paths = Paths(om, np.repeat(rows.ravel(), 2), (_STREAM, *key), self.groups.draws)
        return ClosedLoop(paths, rule, manager.taking(paths.chosen), tail=om.has_tail, weights=weights)

    def tune(self, price: float) -> np.ndarray:
        """The best vector for each group, at this price of risk."""
        self.loop.price_risk(price)
        if self.starts:
            trials = np.array([self.points, *(self.space.points(start) + 0 * self.points for start in self.starts)])
            heights = np.array([self.space.height(self.loop, trial) for trial in trials])
            self.points = trials[heights.argmax(axis=0), np.arange(len(self.groups))]
        # A search for many groups lasts as long as its slowest, which by then is only fitting the noise.
        steps = 8 if len(self.groups) == self.baseline.folds else 3
        budget = steps * (self.points.shape[1] + 2) if self.baseline.noisy else 400
        found = self.space.climb(self.loop, self.points, ROUGH if self.baseline.noisy else FINE, budget)
        self.points, self.converged = found.points, bool(found.converged.mean() >= 0.5)
        return self.vectors

    @property
    def vectors(self) -> np.ndarray:
        return self.space.vectors(self.points)

    def tuning_risks(self, vectors: np.ndarray) -> np.ndarray:
        """The mean risk of each group's vector, on its tuning paths."""
        risks = self._weights * self.loop.run(vectors).totals["risk"] / self.om.steps
        return risks.reshape(len(self.groups), -1).mean(axis=1)

    @cached_property
    def _rounds(self) -> list[np.ndarray]:
        paths = self.baseline.test_paths
        count = max(-(-paths * self.om.steps // _ROUND_STEPS), 2 if self.groups.blocks is None else 1)
        return [self._layout(SCORING, paths // count, turn) for turn in range(count)]

    def _score(self, om: OperatingModel, rule: Rule, vectors: np.ndarray, manager: Manager) -> Scores:
        groups, values, risks = self.groups, [], []
        for turn, rows in enumerate(self._rounds):
            totals = self._loop(om, rule, manager, rows, (SCORING, turn)).run(vectors).totals
            values.append((totals["utility"] + totals["tail"]).reshape(len(groups), -1, 2).mean(axis=2))
            risks.append(totals["risk"].reshape(len(groups), -1, 2).mean(axis=2) / om.steps)
        rows = np.hstack(self._rounds)
        sizes = np.array([len(members) for members in groups.members[SCORING]])
        weights, folds = (np.repeat(column, rows.shape[1]) for column in (sizes / sizes.sum(), groups.folds))
        return Scores(rows.ravel(), folds, _within(rows) * weights, np.hstack(values).ravel(), np.hstack(risks).ravel())

    def changes(self) -> Scores:
        """What each pair of paths gains on the baseline under the tuned rules."""
        base = self.baseline
        unchanged = self._score(base.om, base.rules[0], self._by_group(base.rules), base.om.manager)
        return self._score(self.om, self.rule, self.tune(base.price), self.groups.manager) - unchanged

    def gain(self, changes: Scores | None = None) -> Gain:
        base, changes = self.baseline, changes or self.changes()
        gains, risk_change = changes.values - base.price * changes.risks, float(changes.weights @ changes.risks)
        # The folds' spread has the error of scoring in it, but four of them may well agree by chance.
        variance = max(self._scoring_variance(changes, gains), _between_folds(changes, gains))
        se = np.hypot(np.sqrt(variance), base.policy.details.get("risk_price_se", 0.0) * risk_change)
        gain = Gain.of(base.money * float(changes.weights @ gains), base.money * float(se), base.base)
        value_change = base.money * float(changes.weights @ changes.values)
        return replace(gain, converged=self.converged, risk_change=risk_change, value_change=value_change)

    def _scoring_variance(self, scores: Scores, gains: np.ndarray) -> float:
        if self.groups.blocks is None:
            counts = np.bincount(scores.rows)[scores.rows]
            spread = scores.weights * (gains - np.bincount(scores.rows, gains)[scores.rows] / counts)
            return float(np.sum(spread**2 * counts / (counts - 1)))
        deviations = scores.weights * (gains - scores.weights @ gains)
        return float(np.sum(np.bincount(self.groups.blocks[scores.rows], deviations) ** 2))

    def rules(self) -> Sequence[tuple[Rule, Manager]]:
        """Each group's rule and manager, as last tuned."""
        managers = (self.groups.manager.taking(rows[0]) for rows in self.groups.members[TUNING])
        return list(zip(map(self.rule.with_vector, self.vectors), managers, strict=True))


def _between_folds(scores: Scores, gains: np.ndarray) -> float:
    means = np.bincount(scores.folds, scores.weights * gains) / np.bincount(scores.folds, scores.weights)
    return float(np.var(means, ddof=1) / len(means)) if len(means) > 1 else 0.0


def _within(rows: np.ndarray) -> np.ndarray:
    """Flat weights that sum to 1 in each group and count each of its draws alike, however often it is there."""
    weights = np.array([1 / np.bincount(group)[group] for group in rows])
    return (weights / weights.sum(axis=1, keepdims=True)).ravel()
