"""The filter of a manager who does not learn: it follows the stock's size, and keeps today's parameters for ever.

Each step corrects the log of the size by the surveys, with a Kalman filter on that one number, and then predicts with
the model's deterministic step and the recorded catch. A log index has a slope of 1 on it.

P (`variance`) starts as that of the present stock, on the surveys' scale. Q
(`growth_variance`) is that of one step's growth over the draws, so it covers doubt about the parameters too.
The doubt about the catch at FMSY is P and a part that no survey changes (`lasting_variance`).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.core.model.reference_points import states_at
from fishstate.core.model.system import TINY, System, Values
from fishstate.filters.kalman import Gaussian, update
from fishstate.policy.constants import MOST_GROWTH
from fishstate.policy.loop.stock import (
    available,
    log_catch_at_fmsy,
    normal_scores,
    scaled,
    surviving,
)
from fishstate.policy.loop.surveys import Readings

_NUDGE = 0.01


@dataclass(frozen=True)
class SizeFilter:
    def changing(self, system: System) -> list[str]:
        """The manager's values that a step changes."""
        return [*system.states, "variance"]

    def constant(self, system: System) -> list[str]:
        """The further values that this filter reads."""
        return ["growth_variance", "lasting_variance"]

    def start(self, system: System, members: Values, medians: Values) -> dict[str, Any]:
        """P and Q, from joint draws along the last axis of `members`."""
        before = np.maximum(system.biomass(members), TINY)
        catch = np.expand_dims(medians["fmsy"] * system.biomass(medians) * system.step_length, -1)
        following, _ = system.harvest({**members, **normal_scores(system.shocks, before.shape[-1])}, catch)
        growth = np.clip(system.biomass({**members, **following}) / before, 1 / MOST_GROWTH, MOST_GROWTH)
        levels = [system.observe(name, members).mean for name in system.indices] or [np.log(before)]
        variance = np.mean([np.var(level, axis=-1) for level in levels], axis=0)
        return {
            "variance": variance,
            "lasting_variance": np.var(log_catch_at_fmsy(system, members), axis=-1) - variance,
            "growth_variance": np.var(np.log(growth), axis=-1) + 1e-6,
        }

    def catch_variance(self, system: System, values: Values) -> Any:
        """The variance of the log of the catch at FMSY."""
        return fn.maximum(values["variance"] + values["lasting_variance"], 0.0)

    def resized(self, system: System, values: Values, biomass: Any) -> dict[str, Any]:
        """The values that change if the estimate is put at `biomass`."""
        return states_at(system, values, biomass)

    def advance(self, system: System, values: Values, catch: Any, surveys: Readings, noise: Any) -> dict[str, Any]:
        values = dict(values)
        if surveys:
            expected = _predicted(system, values, catch)
            shift = Gaussian.unshifted(np.fromiter([values["variance"]], object)[None])
            for name, reading in surveys.items():
                seen = system.observe(name, values, expected)
                slope = 1.0 if name in system.indices else _slope(system, name, values, seen.mean)
                error = seen.variance(noise * reading.noise) + 1e-12
                shift, _ = update(shift, np.fromiter([slope], object), reading.value - seen.mean, error, reading.made)
            values |= scaled(system, values, fn.exp(shift.mean[0])) | {"variance": shift.cov[0, 0]}
        values |= _predicted(system, values, catch)
        return values | {"variance": values["variance"] + values["growth_variance"]}


def _slope(system: System, name: str, values: Values, mean: Any) -> Any:
    """Of a series' mean, by the log of the stock's size."""
    larger = {**values, **scaled(system, values, math.exp(_NUDGE))}
    return (system.observe(name, larger).mean - mean) / _NUDGE


def _predicted(system: System, values: Values, catch: Any) -> dict[str, Any]:
    following = system.deterministic_step({**values, "catch": fn.minimum(catch, available(system, values))})
    return surviving(system, values, following)
