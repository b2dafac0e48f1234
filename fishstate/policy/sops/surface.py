"""The value and the yearly risks of the precautionary rule, as surfaces over its `fraction` of FMSY and its `trigger`.

The rule has two numbers, each within narrow bounds, and a jump where its cap on change is lifted, which no gradient
sees. So it is run on fixed paths at a small grid of both. The value, and each year's smoothed risk, are interpolated
between, and the best safe point is read from those surfaces. The work is the same for every stock, and the answer
moves smoothly with the data.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from fishstate.policy.buffer import Buffer, is_buffered
from fishstate.policy.constants import LEAST_FRACTION, LEAST_TRIGGER, MOST_TRIGGER, STEADY_SHARE, USUAL_MAX_CHANGE
from fishstate.policy.loop.operating_model import LIMIT, OperatingModel
from fishstate.policy.loop.outcome import Outcome
from fishstate.policy.quota import cap_of
from fishstate.policy.rules import Rule
from fishstate.policy.sops.coordinates import Bounds, checked_bounds, matching
from fishstate.policy.sops.risk import allowed_by_year
from fishstate.policy.sops.tuning import Tuning

# For the fraction and the trigger: how many values are run, and the precision to which each is stated.
_NODES, _DIGITS = (5, 3), (3, 2)


class Axis(NamedTuple):
    """The `nodes` at which a number is run, the `values` that it may take, and the `weights` from those to these."""

    nodes: np.ndarray
    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def between(cls, low: float, high: float, count: int, digits: int) -> Axis:
        if low >= high:
            return cls(np.array([low]), np.array([low]), np.ones((1, 1)))
        # Chebyshev's points, closer at the ends, keep a polynomial from swinging there.
        nodes = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        values = np.unique(np.clip(np.linspace(low, high, 10**digits + 1).round(digits), low, high))
        return cls(nodes, values, np.vander(values, count) @ np.linalg.inv(np.vander(nodes)))


class Surface:
    """The value and the yearly risks of a precautionary rule on some tuning paths, by fraction and trigger."""

    def __init__(self, tuning: Tuning, axes: Sequence[Axis]) -> None:
        self.tuning, self.rule, self.om = tuning, tuning.rule, tuning.om
        self.fractions, self.triggers = self.axes = axes
        self.closed, judged = tuning.outcome(tuning.closed(self.rule.vector)), self.om.judged
        self.closed_value = self.closed.totals["utility"].mean()
        values, changes, risks = [], [], []
        for fraction, trigger in product(self.fractions.nodes, self.triggers.nodes):
            outcome = tuning.outcome(self.rule_at(fraction, trigger).vector)
            values.append(outcome.totals["utility"].mean())
            changes.append(outcome.variability)
            risks.append(outcome.risk_by_year[judged])
        self.values, self._changes = self._interpolated(np.array(values)), self._interpolated(np.array(changes))
        # A small chance grows faster than any polynomial of low degree, but its square root does not.
        self._risks = np.ascontiguousarray(self._interpolated(np.sqrt(risks).astype(np.float32)) ** 2)
        self._paths_worth = _independent_paths(outcome)

    def _interpolated(self, at_nodes: np.ndarray) -> np.ndarray:
        """With the shape (fractions, triggers), or (years, fractions, triggers)."""
        table = at_nodes.reshape(len(self.fractions.nodes), len(self.triggers.nodes), *at_nodes.shape[1:])
        by_fraction, by_trigger = (axis.weights.astype(table.dtype) for axis in (self.fractions, self.triggers))
        return np.einsum("fi,tj,ij...->...ft", by_fraction, by_trigger, table, optimize=True)

    def rule_at(self, fraction: float, trigger: float) -> Rule:
        return self.rule.with_vector([fraction, trigger, *self.rule.vector[2:]])

    def excess(self, max_risk: float, error: Any = 0.0) -> np.ndarray:
        """By fraction and trigger: the most that any year's risk, plus its `error`, is above what is aimed at.

        The aim is the allowed risk less a standard error.
        """
        if max_risk == 1:
            return np.full(self.values.shape, -1.0)
        closed = self.closed.risk_by_year[self.om.judged]
        allowed, se = allowed_by_year(closed, max_risk), np.sqrt(max_risk * (1 - max_risk) / self._paths_worth)
        room = allowed - np.minimum(se, (allowed - closed) / 2) - error
        return reduce(np.maximum, (risks - most for risks, most in zip(self._risks, room.tolist(), strict=True)))

    def best(self, excess: np.ndarray) -> Rule | None:
        """The safe rule with most value, which may be a closure; None if only a closure is safe.

        The cap on change can be lifted, so rules whose catches still keep to it on average are preferred.
        """
        if not (safe := excess <= 0).any():
            return None
        cap = max(cap_of(self.rule, self.om.management) or 0, USUAL_MAX_CHANGE)
        steady = safe & (self._changes <= STEADY_SHARE * cap)
        values = np.where(steady if steady.any() else safe, self.values, -np.inf)
        row, column = np.unravel_index(values.argmax(), safe.shape)
        fraction = self.fractions.values[row] if self.values[row, column] > self.closed_value else 0.0
        return self.rule_at(fraction, self.triggers.values[column])

    def best_within(self, max_risk: float) -> Rule | None:
        """The best safe rule. It is run, and its fraction corrected for any error of interpolation."""
        rule = self.best(self.excess(max_risk))
        if rule is None or not rule.vector[0] or max_risk == 1:
            return rule
        row, column = (abs(axis.values - x).argmin() for axis, x in zip(self.axes, rule.vector, strict=False))
        error = self.tuning.outcome(rule.vector).risk_by_year[self.om.judged] - self._risks[:, row, column]
        excess = np.where(self.triggers.values == rule.vector[1], self.excess(max_risk, error), np.inf)
        return self.best(excess)

    @cached_property
    def closure(self) -> Rule:
        return self.rule_at(0.0, self.triggers.values[-1])


def _independent_paths(outcome: Outcome) -> float:
    """How many independent paths would give the worst year's risk the standard error that it has."""
    variance = float(np.var(outcome.under[:, outcome.worst_step]))
    se = outcome.worst_risk_se
    return variance / se**2 if se else np.inf


def axes_for(om: OperatingModel, rule: Rule, hold: Iterable[str] = (), bounds: Bounds | None = None) -> list[Axis]:
    """Bounds replace the usual range. The trigger's leaves room above a high limit.

    The fraction's ends at the loosest buffer that the manager could come to, since above that it has no effect.
    """
    loosest = Buffer.of(om.management.p_star, om.manager.values["model_sd"]).factor if is_buffered(rule) else 1.0
    most = math.ceil(1000 * loosest - 1e-6) / 1000
    limit = np.median(om.draws[LIMIT] / om.draws["bmsy"]) if om.management.limit_on == "biomass" else 0.0
    ranges = {"fraction": (LEAST_FRACTION, most), "trigger": (LEAST_TRIGGER, max(MOST_TRIGGER, round(2 * limit, 2)))}
    for key, span in (bounds or {}).items():
        for name in set(matching(rule, key)) & set(ranges):
            ends = zip(checked_bounds(key, span), ranges[name], strict=True)
            low, high = (given if np.isfinite(given) else usual for given, usual in ends)
            ranges[name] = (min(low, high) if span[0] is None else low, high)
    for name in {name for key in hold for name in matching(rule, key)} & set(ranges):
        ranges[name] = (rule.parameters[name],) * 2
    return [Axis.between(*span, *sizes) for span, *sizes in zip(ranges.values(), _NODES, _DIGITS, strict=True)]
