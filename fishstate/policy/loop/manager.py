"""The manager: one for all paths, who knows the fit's central values and then only catches and surveys.

Each step corrects the estimate by the log residuals e_j of the surveys, with a scalar Kalman gain, and then
predicts with the model's calm step and the landed catch:

    P⁺ = P / (1 + P Σ 1/R_j),    fished states × exp(P⁺ Σ e_j / R_j),    P′ = P⁺ + Q

R_j is a survey's variance. P starts as the variance of the present stock, on the surveys' scale. Q is that of
one step's growth over the draws, so it covers doubt about the parameters as well as process noise.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.core.model.reference_points import states_at
from fishstate.core.model.system import TINY, System, Values
from fishstate.core.results.fit import Fit

# The least share of an estimate that survives a step, so that a large catch cannot put it beyond correction.
_LEAST_SHARE = 0.02
_MEMBERS = 512


@dataclass(frozen=True, eq=False)
class Manager:
    """`values` holds the parameters, covariates, estimated states and `year`, and these:

    variance, growth_variance   P and Q
    msy, bmsy, fmsy, unfished   the central reference points
    stretch                     how many times larger a stock the rule was made for

    Each may be an array, with a manager for each path.
    """

    system: System
    values: Mapping[str, Any]

    @property
    def biomass(self) -> Any:
        return self.system.biomass(self.values)

    def at(self, biomass: Any) -> Manager:
        """The same manager with another estimate."""
        return replace(self, values={**self.values, **states_at(self.system, self.values, biomass)})

    def advance(self, landed: Any, surveys: Mapping[str, tuple[Any, Any]], noise: Any = 1.0) -> Manager:
        """A step on. `surveys` gives each one's log value, and 1 if it was made or else 0."""
        values, system = dict(self.values), self.system
        if surveys:
            expected = self._predicted(values, landed)
            precision = pull = 0.0
            for name, (logged, made) in surveys.items():
                mean, sd = system.observe(name, values, expected)
                degrees = system.observations[name].degrees
                weight = made / ((noise * sd) ** 2 * (degrees / (degrees - 2) if degrees else 1) + 1e-12)
                precision, pull = precision + weight, pull + weight * (logged - mean)
            values["variance"] = values["variance"] / (1 + values["variance"] * precision)
            values |= self._scaled(values, fn.exp(values["variance"] * pull))
        values |= self._predicted(values, landed)
        values["variance"] = values["variance"] + values["growth_variance"]
        values["year"] = values["year"] + system.step_length
        return replace(self, values=values)

    def _scaled(self, values: Values, factor: Any) -> dict[str, Any]:
        if positive := self._positive():
            return {name: values[name] * factor for name in positive}
        return states_at(self.system, values, self.system.biomass(values) * factor)

    def _predicted(self, values: Values, landed: Any) -> dict[str, Any]:
        catch = fn.minimum(landed, available(self.system, values))
        following = self.system.calm_step({**values, "catch": catch})
        return following | {k: fn.maximum(following[k], _LEAST_SHARE * values[k]) for k in self._positive()}

    def _positive(self) -> list[str]:
        return [name for name in fished_states(self.system) if self.system.states[name] == "positive"]


def available(system: System, values: Values) -> Any:
    """The most that can be caught in a step without noise."""
    return system.evaluate(["available"], dict.fromkeys(system.shocks, 0.0) | dict(values))[0]


def fished_states(system: System) -> list[str]:
    """The states that a catch reaches, at once or in time."""
    reads = {name: system.uses([f"next:{name}"]) for name in system.states}
    reached = {"catch"}
    while more := {name for name, used in reads.items() if used & reached} - reached:
        reached |= more
    return [name for name in system.states if name in reached]


def central(fit: Fit) -> dict[str, float]:
    """The median of each parameter, reference point and present state, with the covariates and `year`."""
    system = fit.system
    values = {name: float(middle(draws, system.states.get(name))) for name, draws in fit.present().items()}
    values |= {**system.covariates, "year": float(fit.next_year)}
    if not fit.states:
        first = system.calm_initial(values)
        values |= {name: float(state) for name, state in first.items()}
    return values


def middle(draws: np.ndarray, support: str | None = None) -> Any:
    """The median along the last axis, leaving out NaN; for a discrete state, a value that it takes."""
    ordered = np.sort(draws, axis=-1)
    last = np.maximum(np.sum(~np.isnan(ordered), axis=-1, keepdims=True) - 1, 0)
    low, high = (np.take_along_axis(ordered, at, -1)[..., 0] for at in (last // 2, (last + 1) // 2))
    return low if support == "discrete" else (low + high) / 2


def manager_of(system: System, draws: Mapping[str, np.ndarray], year: float) -> Manager:
    """The manager who knows these joint draws. Given rows of draws, it is a manager for each row."""
    rng = np.random.default_rng(0)  # A property of the draws, not of any one simulation.
    repeats = -(-_MEMBERS // next(iter(draws.values())).shape[-1])
    members = {name: np.repeat(column, repeats, axis=-1) for name, column in draws.items()}
    shape = next(iter(members.values())).shape
    known = {**system.covariates, "year": year}

    def normals(names: tuple[str, ...]) -> dict[str, np.ndarray]:
        return {name: rng.permutation(_normal_scores(shape[-1])) for name in names}

    if not set(system.states) <= set(members):
        first = system.initial(members | known | normals(system.initial_shocks))
        members |= {name: np.broadcast_to(state, shape) for name, state in first.items()}
    values = {name: middle(column, system.states.get(name)) for name, column in members.items()} | known
    now = members | known
    before = np.maximum(system.biomass(now), TINY)
    catch = np.expand_dims(values["fmsy"] * system.biomass(values) * system.step_length, -1)
    following, _ = system.harvest(now | normals(system.shocks), catch)
    growth = np.log(np.clip(system.biomass(now | following) / before, 0.1, 10))
    levels = [system.observe(name, now)[0] for name in system.indices] or [np.log(before)]
    values["variance"] = np.mean([np.var(level, axis=-1) for level in levels], axis=0)
    values["growth_variance"] = np.var(growth, axis=-1) + 1e-6
    return Manager(system, values | {"stretch": 1.0})


def _normal_scores(count: int) -> np.ndarray:
    scores = np.random.default_rng(0).standard_normal(count)
    return (scores - scores.mean()) / scores.std()
