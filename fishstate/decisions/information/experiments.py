"""What a rule gains when it is tuned again under other knowledge, at the same risk.

An experiment gives each group of draws its own manager and rule, searches for all of them at once from the
baseline's rule, and scores them against that rule on the same fresh paths. If the limit on risk is in play, the
search is repeated at prices of risk that bracket the baseline's risk, and the gain is read off between them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fishstate.decisions.information.groups import Groups, knowing, knowing_all, undivided
from fishstate.policy import Gain, Policy, Rule
from fishstate.policy.loop.closed_loop import ClosedLoop
from fishstate.policy.loop.manager import Manager
from fishstate.policy.loop.operating_model import SCORING, TUNING, OperatingModel
from fishstate.policy.loop.paths import Paths
from fishstate.policy.loop.program import LANES
from fishstate.policy.sops.coordinates import coordinates
from fishstate.policy.sops.risk import bracket_price
from fishstate.policy.sops.solver import FINE, ROUGH
from fishstate.policy.sops.starts import default_starts
from fishstate.policy.sops.tuning import closed_vector

_ROUND_STEPS = 2**19
_PRICE_TRIES = 6
_CUTS, _JOINT_CUTS = 3, 5
_PATHS_PER_GROUP = 32
_STREAM = 2  # Apart from the paths of the baseline's own search and score.


@dataclass(frozen=True)
class Scores:
    """For each mirrored pair of paths: its row of the draws, its weight, and its mean value and risk."""

    rows: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    risks: np.ndarray

    @property
    def value(self) -> float:
        return float(self.weights @ self.values)

    @property
    def risk(self) -> float:
        return float(self.weights @ self.risks)


class Baseline:
    """The best single rule, which every experiment must beat. `paths` tune each, and `test_paths` score it."""

    def __init__(self, om: OperatingModel, policy: Policy, paths: int, test_paths: int) -> None:
        assert policy.outcome is not None
        self.om, self.policy, self.noisy = om, policy, policy.outcome.is_noisy
        self.paths, self.test_paths = (paths, test_paths) if self.noisy else (4, 4)
        self.money = policy.outcome.money_per_utility
        self.price: float = policy.details["risk_price"]

    @cached_property
    def rule(self) -> Rule:
        """The policy's rule, or a better one if an experiment's search finds it with nothing new to go on."""
        policy = self.policy
        control = Experiment(self, self.om, undivided(self.om), policy.rule)
        vector = control.tune(self.price)[0]
        old, new = (control.score(v[None], control.manager) for v in (policy.rule.vector, vector))
        if self.price:
            as_safe = abs(new.risk - old.risk) < 0.2 * old.risk
        else:
            as_safe = new.risk <= max(old.risk, self.om.management.max_risk)
        better = new.value - old.value > self.price * (new.risk - old.risk)
        return policy.rule.with_vector(vector) if as_safe and better else policy.rule

    def gain_in(self, om: OperatingModel, manager: Manager | None = None, afresh: bool = False) -> Gain:
        """With other surveys, or another manager."""
        return Experiment(self, om, undivided(om, manager), self.rule, afresh=afresh).gain()

    def knowing_all(self) -> Gain:
        return self._gain_by(knowing_all(self.om))

    def knowing(self, names: Sequence[str]) -> Gain:
        return self._gain_by(knowing(self.om, names, _CUTS if len(names) == 1 else _JOINT_CUTS))

    def _gain_by(self, groups: Groups) -> Gain:
        paths = max(self.paths, _PATHS_PER_GROUP * len(groups))
        return Experiment(self, self.om, groups, self.rule, paths, not (self.noisy and self.om.is_long_run)).gain()


class Experiment:
    """`rule` is the first start, and sets the form. With `afresh`, the default starts are tried too."""

    def __init__(
        self, baseline: Baseline, om: OperatingModel, groups: Groups, rule: Rule, paths: int = 0, afresh: bool = False
    ) -> None:
        policy, self.manager = baseline.policy, groups.manager
        in_tonnes = rule.arguments == ("biomass",) and rule.capacity is None and not (policy.held or policy.bounds)
        if in_tonnes and not baseline.om.manager.learns and not self.manager.learns:
            # One rule then serves as a start for stocks of every size. A learning manager's does already.
            rule = replace(rule, for_bmsy=float(baseline.om.manager.values["bmsy"]))
        self.baseline, self.om, self.groups, self.rule = baseline, om, groups, rule
        self.converged = True
        rows = self._layout(TUNING, paths if paths and baseline.noisy else baseline.paths)
        weights = np.repeat(_within(rows) * rows.shape[1], 2)
        self.loop = self._loop(om, rule, self.manager, rows, (TUNING,), weights)
        self.space = coordinates(self.loop, policy.held, policy.bounds).smoothed(rule, policy.details["bend_price"])
        self.starts = [rule.vector]
        if afresh and isinstance(om.management.rule, str):
            usual = default_starts(om, om.management.rule)
            self.starts += [replace(start, shift=rule.shift, response=rule.response).vector for start in usual]
        self.points = np.tile(self.space.points(rule.vector), (len(groups), 1))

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
        by_path = manager.taking(np.repeat(np.arange(len(rows)), 2 * rows.shape[1]))
        return ClosedLoop(paths, rule, by_path, tail=om.has_tail, weights=weights)

    def tune(self, price: float) -> np.ndarray:
        """The best vector for each group, at this price of risk."""
        self.loop.price_risk(price)
        if len(self.starts) > 1:
            others = self.space.points(np.array(self.starts))[:, None] + 0 * self.points
            trials = np.concatenate([self.points[None], others])
            heights = np.array([self.space.height(self.loop, trial) for trial in trials])
            self.points = trials[heights.argmax(axis=0), np.arange(len(self.groups))]
        # A search for many groups lasts as long as its slowest, which by then is only fitting the noise.
        budget = 400 if not self.baseline.noisy else (8 if len(self.groups) == 1 else 3) * (self.points.shape[1] + 2)
        found = self.space.climb(self.loop, self.points, ROUGH if self.baseline.noisy else FINE, budget)
        self.points, self.converged = found.points, bool(found.converged.mean() >= 0.5)
        return self.space.vectors(self.points)

    @cached_property
    def _rounds(self) -> list[np.ndarray]:
        paths = self.baseline.test_paths
        count = max(-(-paths * self.om.steps // _ROUND_STEPS), 2 if self.groups.blocks is None else 1)
        return [self._layout(SCORING, paths // count, turn) for turn in range(count)]

    def score(
        self, vectors: np.ndarray, manager: Manager, om: OperatingModel | None = None, rule: Rule | None = None
    ) -> Scores:
        om, values, risks = om or self.om, [], []
        for turn, rows in enumerate(self._rounds):
            totals = self._loop(om, rule or self.rule, manager, rows, (SCORING, turn)).run(vectors).totals
            values.append((totals["utility"] + totals["tail"]).reshape(len(self.groups), -1, 2).mean(axis=2))
            risks.append(totals["risk"].reshape(len(self.groups), -1, 2).mean(axis=2) / om.steps)
        rows = np.hstack(self._rounds)
        sizes = np.array([len(members) for members in self.groups.members[SCORING]])
        weights = _within(rows) * np.repeat(sizes / sizes.sum(), rows.shape[1])
        return Scores(rows.ravel(), weights, np.hstack(values).ravel(), np.hstack(risks).ravel())

    @cached_property
    def unchanged(self) -> Scores:
        """The baseline on these paths."""
        base = self.baseline
        return self.score(base.rule.vector[None], base.om.manager, base.om, base.rule)

    def gains(self) -> np.ndarray:
        """What each pair of paths gains on the baseline, with its change of risk paid for."""
        base, unchanged = self.baseline, self.unchanged
        allowed = unchanged.risk if base.price else max(unchanged.risk, base.om.management.max_risk)

        def will_do(found: Scores, price: float) -> bool:
            """A rough price will do for a change of risk that is worth little beside the gain."""
            negligible = max(0.2 * abs(found.value - unchanged.value), 10 * ROUGH * abs(unchanged.value))
            return bool(price or found.risk <= allowed) and price * abs(allowed - found.risk) <= negligible

        safe, bold, _, price = bracket_price(
            lambda price: self.score(self.tune(price), self.manager),
            lambda found: found.risk - allowed,
            base.price,
            tries=_PRICE_TRIES,
            first_rise=abs(unchanged.value) / 2,
            will_do=will_do,
        )
        found = safe or self._restrained(allowed)
        if bold:
            price = _price_between(found, bold)
        excess = found.risks - unchanged.risks - (allowed - unchanged.risk)
        return base.money * (found.values - unchanged.values - price * excess)

    def _restrained(self, allowed: float) -> Scores:
        """The tuned rules, moved towards a closure until they are safe, which no price of risk has made them."""
        vectors = self.space.vectors(self.points)
        closed = np.array([closed_vector(self.om, self.rule, vector) for vector in vectors])
        for share in (1 / 128, 1 / 32, 1 / 8, 1 / 2, 1):
            scores = self.score(vectors + share * (closed - vectors), self.manager)
            if scores.risk <= allowed:
                break
        return scores

    def gain(self, gains: np.ndarray | None = None) -> Gain:
        gains, scores = self.gains() if gains is None else gains, self.unchanged
        mean = float(scores.weights @ gains)
        if self.groups.blocks is None:
            counts = np.bincount(scores.rows)[scores.rows]
            spread = scores.weights * (gains - np.bincount(scores.rows, gains)[scores.rows] / counts)
            variance = np.sum(spread**2 * counts / (counts - 1))
        else:
            variance = np.sum(np.bincount(self.groups.blocks[scores.rows], scores.weights * (gains - mean)) ** 2)
        base = self.baseline.policy.outcome.base if self.baseline.policy.outcome else 0.0
        return replace(Gain.of(mean, float(np.sqrt(variance)), base), converged=self.converged)

    def rules(self) -> Sequence[tuple[Rule, Manager]]:
        """Each group's rule and manager, as last tuned."""
        vectors = self.space.vectors(self.points)
        return [(self.rule.with_vector(vector), self.manager.taking(i)) for i, vector in enumerate(vectors)]


def _price_between(safe: Scores, bold: Scores) -> float:
    """The price of risk at which the two are worth as much."""
    return max(bold.value - safe.value, 0.0) / (bold.risk - safe.risk) if bold.risk > safe.risk else 0.0


def _within(rows: np.ndarray) -> np.ndarray:
    """Flat weights that sum to 1 in each group and count each of its draws alike, however often it is there."""
    weights = 1 / np.bincount(rows.ravel())[rows]
    return (weights / weights.sum(axis=1, keepdims=True)).ravel()
