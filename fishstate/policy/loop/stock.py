"""What a manager's filter needs to know of a model's states, and of a set of draws."""

from __future__ import annotations

from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.core.model import keys
from fishstate.core.model.reference_points import states_at
from fishstate.core.model.system import TINY, System, Values
from fishstate.policy.constants import LEAST_SHARE

REFERENCE_POINTS = ("msy", "bmsy", "fmsy", "unfished")


def available(system: System, values: Values) -> Any:
    """The most that can be caught in a step without noise."""
    return system.evaluate(["available"], dict.fromkeys(system.shocks, 0.0) | dict(values))[0]


def log_catch_at_fmsy(system: System, values: Values) -> Any:
    return fn.log(values["fmsy"] * fn.maximum(system.biomass(values), TINY))


def fished_states(system: System) -> list[str]:
    """The states that a catch reaches, at once or in time."""
    return list(system.built(_fished_states))


def _fished_states(system: System) -> tuple[str, ...]:
    reads = {name: system.uses([keys.state(name).next]) for name in system.states}
    reached = {"catch"}
    while more := {name for name, used in reads.items() if used & reached} - reached:
        reached |= more
    return tuple(name for name in system.states if name in reached)


def _abundances(system: System) -> list[str]:
    return [name for name in fished_states(system) if system.states[name] == "positive"]


def scaled(system: System, values: Values, factor: Any) -> dict[str, Any]:
    """The fished states of a stock that is `factor` times as large."""
    if names := _abundances(system):
        return {name: values[name] * factor for name in names}
    return states_at(system, values, system.biomass(values) * factor)


def surviving(system: System, values: Values, following: Values) -> dict[str, Any]:
    """The `following` states, with no fished one below a small share of what it was."""
    floored = {name: fn.maximum(following[name], LEAST_SHARE * values[name]) for name in _abundances(system)}
    return {**following, **floored}


def normal_scores(names: tuple[str, ...], count: int) -> dict[str, np.ndarray]:
    """Shocks with mean 0 and variance 1 exactly. They are the same in every run, as a manager's beliefs should be."""
    scores, rng = np.random.default_rng(0).standard_normal(count), np.random.default_rng(0)
    return {name: rng.permutation((scores - scores.mean()) / scores.std()) for name in names}
