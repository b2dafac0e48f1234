"""The value and the yearly risks of the precautionary rule, as surfaces over its `fraction` of FMSY and its `trigger`.

The rule has two numbers, each within narrow bounds, and a jump where its cap on change is lifted, which no gradient
sees. So it is run on fixed paths at a small grid of both. The value, and each year's smoothed risk, are interpolated
between, and the best safe point is read from those surfaces. The work is the same for every stock, and the answer
moves smoothly with the data.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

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


@dataclass(frozen=True)
class Shift:
    """What to add to each judged year's risk on the tuning paths: under a rule, and with no catch."""

    fished: np.ndarray
    closed: np.ndarray

    def __add__(self, other: Shift) -> Shift:
        return Shift(self.fished + other.fished, self.closed + other.closed)

    def __mul__(self, factor: float) -> Shift:
        return Shift(self.fished * factor, self.closed * factor)


class Surface:
    """The value and the yearly risks of a precautionary rule on some tuning paths, by fraction and trigger."""

    def __init__(self, tuning: Tuning, axes: Sequence[Axis]) -> None:
        self.tuning, self.rule, self.om = tuning, tuning.rule, tuning.om
        self.fractions, self.triggers = axes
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

    def aimed_at(self, max_risk: float, closed: np.ndarray) -> np.ndarray:
        """By judged year: the allowed risk, less a standard error, given the risks of a `closed` fishery."""
        allowed = allowed_by_year(closed, max_risk)
        se = np.sqrt(max_risk * (1 - max_risk) / self._paths_worth)
        return allowed - np.minimum(se, (allowed - closed) / 2)

    def excess(self, max_risk: float, shift: Shift | None = None) -> np.ndarray:
        """By fraction and trigger: the most that any year's risk is above what is aimed at."""
        if max_risk == 1:
            return np.full(self.values.shape, -1.0)
        closed = self.closed.risk_by_year[self.om.judged]
        if shift is None:
            room = self.aimed_at(max_risk, closed)
        else:
            room = self.aimed_at(max_risk, np.maximum(closed + shift.closed, 0)) - shift.fished
        return reduce(np.maximum, (risks - most for risks, most in zip(self._risks, room.tolist(), strict=True)))

    def best(self, values: np.ndarray, excess: np.ndarray, closed_value: float) -> Rule | None:
        """The safe rule with most value, which may be a closure; None if only a closure is safe.

        The cap on change can be lifted, so rules whose catches still keep to it on average are preferred.
        """
        if not (safe := excess <= 0).any():
            return None
        cap = max(cap_of(self.rule, self.om.management) or 0, USUAL_MAX_CHANGE)
        steady = safe & (self._changes <= STEADY_SHARE * cap)
        row, column = np.unravel_index(np.where(steady if steady.any() else safe, values, -np.inf).argmax(), safe.shape)
        fraction = self.fractions.values[row] if values[row, column] > closed_value else 0.0
        return self.rule_at(fraction, self.triggers.values[column])

    def best_within(self, max_risk: float, shift: Shift | None = None, trigger: float | None = None) -> Rule | None:
        excess = self.excess(max_risk, shift)
        if trigger is not None:
            excess = np.where(self.triggers.values == trigger, excess, np.inf)
        return self.best(self.values, excess, self.closed_value)

    def risks_of(self, rule: Rule) -> np.ndarray:
        """By judged year, for a rule that `best` gave."""
        axes = zip((self.fractions, self.triggers), rule.vector, strict=False)
        return self._risks[:, *(abs(axis.values - value).argmin() for axis, value in axes)]

    @cached_property
    def closure(self) -> Rule:
        return self.rule_at(0.0, self.triggers.values[-1])


def _independent_paths(outcome: Outcome) -> float:
    """How many independent paths would give the worst year's risk the standard error that it has."""
    variance = float(np.var(outcome.under[:, outcome.worst_step]))
    se = outcome.worst_risk_se
    return variance / se**2 if se else np.inf


def axes_for(om: OperatingModel, rule: Rule, hold: Iterable[str] = (), bounds: Bounds | None = None) -> list[Axis]:
    """Bounds replace the usual range. The trigger's leaves room above a high limit."""
    limit = np.median(om.draws[LIMIT] / om.draws["bmsy"]) if om.management.limit_on == "biomass" else 0.0
    ranges = {"fraction": (LEAST_FRACTION, 1.0), "trigger": (LEAST_TRIGGER, max(MOST_TRIGGER, round(2 * limit, 2)))}
    for key, span in (bounds or {}).items():
        for name in set(matching(rule, key)) & set(ranges):
            ends = zip(checked_bounds(key, span), ranges[name], strict=True)
            low, high = (given if np.isfinite(given) else usual for given, usual in ends)
            ranges[name] = (min(low, high) if span[0] is None else low, high)
    for name in {name for key in hold for name in matching(rule, key)} & set(ranges):
        ranges[name] = (rule.parameters[name],) * 2
    return [Axis.between(*span, *sizes) for span, *sizes in zip(ranges.values(), _NODES, _DIGITS, strict=True)]
