"""Noise that has gone to a limit, such as an sd of 0, leaves a sound and simpler model. It is then held there."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress

import numpy as np

from fishstate.core.model import keys
from fishstate.core.model.system import System
from fishstate.estimators.search import Box
from fishstate.filters import data

WIDEST = 2.0  # In prior sds: no direction of the covariance is wider.
_COLLAPSED = 2.0  # The standard error of a log sd past which zero cannot be told from the estimate.


@dataclass(frozen=True)
class Limits:
    """Which parameters are `held`, the sds among them that have `collapsed`, and the `root` of the others' covariance.

    `problems` make the fit unconverged, and `notes` do not.
    """

    held: np.ndarray
    collapsed: list[str]
    root: np.ndarray
    problems: list[str]
    notes: list[str]

    @classmethod
    def at(cls, box: Box, point: np.ndarray, curvature: np.ndarray) -> Limits:
        """At an optimum, whose `curvature` is in prior sds."""
        system, curvature = box.system, curvature.copy()
        errors = box.spread / np.sqrt(np.maximum(curvature.diagonal(), 1e-12))
        bounded = (point <= box.lower + 1e-6) | (point >= box.upper - 1e-6)
        is_sd, is_correlation = ([name in kind for name in system.free] for kind in system.built(noise_parameters))
        collapsed = is_sd & (point < box.centre) & (bounded | (errors > _COLLAPSED))
        held = collapsed | is_correlation & (bounded | (errors > WIDEST * box.spread))
        curvature[held], curvature[:, held] = 0, 0
        curvature[held, held] = 1
        problems = box.bound_warnings(np.where(held, box.centre, point)) or box.flat_warnings(curvature)
        values = data.natural_values(system, point)
        notes = [
            f"{name} has collapsed towards zero ({values[name]:.2g}): the model takes that noise to be absent, so "
            "its intervals may be too narrow. Share it between more ages or series, give it a prior or a value, or use "
            "Bayes."
            for name in compress(system.free, collapsed)
        ]
        notes += [
            f"{name} has gone to its limit ({values[name]:.4g}), where errors are either independent or all alike. It "
            "is held there, and a simpler model would do as well."
            for name in compress(system.free, held & ~collapsed)
        ]
        root = box.root(curvature, WIDEST) * ~held[:, None]
        return cls(held, list(compress(system.free, collapsed)), root, problems, notes)


def noise_parameters(system: System) -> tuple[set[str], set[str]]:
    """The parameters that act on noise alone: those that set its size, and those that set its correlation."""
    means = system.uses([*keys.deterministic_steps(system.states), *keys.means(system.observations)])
    noises = system.uses([*keys.steps(system.states), *keys.sds(system.observations)])
    own = {name: prior for name, prior in system.free.items() if name in noises - means}
    sds = {name for name, prior in own.items() if prior.lower == 0 and prior.upper == np.inf}
    links = system.uses(key for name in system.observations for key in system.correlation_keys(name))
    between = links - means - noises
    return sds, between | {name for name, prior in own.items() if prior.lower < 0 and prior.upper == 1}
