"""The filter of a manager who learns: one joint filter on states and parameters, or a weighted pair of them.

A catch C lowers the log stock by about C/B. Where B is known only to a factor of several, no one straight line follows
that, and a single extended Kalman filter drifts towards small stocks. So the doubt is split between two filters, one
each side of the medians along the log of the catch at FMSY (a Gaussian sum; Alspach and Sorenson 1972). With c the
covariance of (x, θ) with that log, over its standard deviation, they start at

    medians ± SPLIT · c,    with the covariance   P − SPLIT² · c cᵀ

which keeps the pair's mean and covariance. Each survey moves the odds between them by the ratio of their likelihoods.
The manager's estimate is their weighted mean, on the unbounded scale.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.core.model.reference_points import states_at
from fishstate.core.model.system import TINY, System, Values
from fishstate.policy.constants import MOST_LOG_ODDS, SPLIT, WIDE_POSTERIOR
from fishstate.policy.loop.joint_filter import JointFilter, Learnt, covariance_of
from fishstate.policy.loop.stock import log_catch_at_fmsy
from fishstate.policy.loop.surveys import Readings

_LOG_ODDS = "log odds"  # Of the second filter.


@dataclass(frozen=True)
class LearningFilter:
    """If it is `paired`, the manager's values hold each filter's own, on the unbounded scale, as `B #0` and `B #1`."""

    joint: JointFilter
    paired: bool

    @classmethod
    def of(cls, system: System, draws: Values, learns: bool = True) -> LearningFilter | None:
        """For these draws, or None if there are neither parameters that it `learns` nor a regime to track."""
        if (joint := JointFilter.of(system, draws, learns)) is None:
            return None
        wide = joint.states and joint.parameters and np.std(log_catch_at_fmsy(system, draws)) > WIDE_POSTERIOR
        return cls(joint, bool(wide))

    def changing(self, system: System) -> list[str]:
        """The manager's values that a step changes."""
        if not self.paired:
            return self.joint.changing(system)
        own = [_own(name, side) for side in (0, 1) for name in self.joint.changing(system)]
        return [*(moving.name for moving in self.joint.estimated(system)), *own, _LOG_ODDS]

    def constant(self, system: System) -> list[str]:
        """The further values that this filter reads."""
        return self.joint.constant(system)

    def start(self, system: System, members: Values, medians: Values) -> dict[str, Any]:
        """From joint draws along the last axis of `members`."""
        numbers = self.joint.start(system, members)
        if not self.paired:
            return numbers
        along = log_catch_at_fmsy(system, members)
        with_catch = covariance_of(self.joint.coordinates(system, members), [along])[:, 0]
        shift = SPLIT * with_catch / np.sqrt(np.var(along, axis=-1) + TINY)
        narrowed = self.joint.narrowed({**medians, **numbers}, shift)
        pair = [self.joint.moved(system, narrowed, sign * shift) for sign in (-1, 1)]
        return {name: numbers[name] for name in self.constant(system)} | self._stored(system, pair) | {_LOG_ODDS: 0.0}

    def advance(self, system: System, values: Values, catch: Any, surveys: Readings, noise: Any) -> dict[str, Any]:
        if not self.paired:
            return self.joint.advance(system, values, catch, surveys, noise)[0]
        (first, first_fit), (second, second_fit) = (
            self.joint.advance(system, own, catch, surveys, noise) for own in self._pair(system, values)
        )
        log_ratio = (first_fit.squares - second_fit.squares + fn.log(first_fit.variances / second_fit.variances)) / 2
        log_odds = fn.clip(values[_LOG_ODDS] + log_ratio, -MOST_LOG_ODDS, MOST_LOG_ODDS)
        changes, weight = self._stored(system, [first, second]), fn.sigmoid(log_odds)
        for moving in self.joint.estimated(system):
            low, high = (changes[_own(moving.name, side)] for side in (0, 1))
            changes[moving.name] = moving.scale.natural(low + weight * (high - low))
        return {**values, **changes, _LOG_ODDS: log_odds}

    def resized(self, system: System, values: Values, biomass: Any) -> dict[str, Any]:
        """The values that change if the estimate is put at `biomass`."""
        changes = states_at(system, values, biomass)
        if not self.paired:
            return changes
        factor = biomass / system.biomass(values)
        pair = [own | states_at(system, own, factor * system.biomass(own)) for own in self._pair(system, values)]
        return changes | self._stored(system, pair)

    def log_sd(self, system: System, values: Values, name: str) -> Any:
        """The standard deviation of the log of a reference point."""
        variance = partial(self.joint.log_variance, system, name=name)
        return fn.sqrt(self._variance(system, values, lambda own: fn.log(own[name]), variance))

    def catch_variance(self, system: System, values: Values) -> Any:
        """The variance of the log of the catch at FMSY."""
        return self._variance(system, values, partial(log_catch_at_fmsy, system), self.joint.catch_variance)

    def _variance(self, system: System, values: Values, mean: Callable[..., Any], variance: Callable[..., Any]) -> Any:
        """About the manager's estimate, given a filter's own `mean` and `variance`.

        The odds rest on approximate likelihoods, and run to extremes too soon, so here their log counts at half.
        """
        if not self.paired:
            return variance(values)
        first, second = (variance(own) + (mean(own) - mean(values)) ** 2 for own in self._pair(system, values))
        return first + fn.sigmoid(values[_LOG_ODDS] / 2) * (second - first)

    def _scales(self, system: System) -> list[Learnt]:
        estimated = {moving.name: moving for moving in self.joint.estimated(system)}
        return [estimated.get(name, Learnt(name, None, None)) for name in self.joint.changing(system)]

    def _pair(self, system: System, values: Values) -> list[dict[str, Any]]:
        """The manager's values as each filter has them."""
        scales = self._scales(system)
        return [{**values, **{s.name: s.scale.natural(values[_own(s.name, side)]) for s in scales}} for side in (0, 1)]

    def _stored(self, system: System, pair: list[dict[str, Any]]) -> dict[str, Any]:
        scales = self._scales(system)
        return {_own(s.name, side): s.scale.unbounded(own[s.name]) for side, own in enumerate(pair) for s in scales}


def _own(name: str, side: int) -> str:
    return f"{name} #{side}"
