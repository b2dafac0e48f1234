"""Errors that are correlated within a year, made independent: each series given those that were seen before it.

The product of these densities is the joint one, so any algorithm that takes series one at a time can serve them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import ONE, ZERO, symbol
from fishstate.core.model import keys
from fishstate.core.model.latent import Latent
from fishstate.core.model.observation import Prediction
from fishstate.core.model.system import System


def given_earlier(system: System, reach: int) -> dict[str, Prediction]:
    """Each series' distribution, in the symbols of `Latent`. The last one seen is at most `reach` places before."""
    latent, observations = system.built(Latent), system.observations
    scores = {
        name: (symbol(keys.series(name).value) - latent.means[name]) * (1 / latent.sds[name]) for name in observations
    }
    predictions = {}
    for name, seen in observations.items():
        expected, left, carried, link = ZERO, ONE, ONE, name
        for _ in range(reach):
            if (earlier := observations[link].follows) is None:
                break
            carried *= system.expression(keys.series(link).correlation)
            weight = carried * symbol(keys.series(earlier).seen)
            expected, left = expected + weight * scores[earlier], left - weight * weight
            carried, link = carried - weight, earlier
        sd = latent.sds[name]
        predictions[name] = Prediction(latent.means[name] + sd * expected, sd * fn.sqrt(left), seen.error)
    return predictions


def longest_reach(system: System, columns: Mapping[str, np.ndarray]) -> int:
    """The most places from a correlated error back to the last one seen in the same year."""
    longest = 1
    since: dict[str, np.ndarray] = {}
    for name, observed in system.observations.items():
        seen = columns[keys.series(name).seen] > 0
        back = since[observed.follows] + 1 if observed.follows else np.full(len(seen), -math.inf)
        longest, since[name] = max(longest, back[seen].max(initial=1)), np.where(seen, 0, back)
    return int(longest)
