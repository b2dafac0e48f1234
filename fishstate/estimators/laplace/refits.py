"""Refits to data that have grown, each from the optimum before it.

A year more moves the optimum by a fraction of a standard error, and hardly changes its curvature. So a search that
starts with the last parameters, states and curvature needs a few steps, where a first fit needs dozens.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System
from fishstate.estimators.laplace.marginal import Marginal
from fishstate.estimators.laplace.search import Objective, Optimum, best_optimum
from fishstate.estimators.noise_limits import noise_parameters
from fishstate.filters import data

_EDGE = 1e-3  # In prior sds.


class Start(NamedTuple):
    """An optimum that a search can go on from: the unbounded parameters, the states' mode, and the curvature."""

    point: np.ndarray
    x: np.ndarray
    curvature: np.ndarray


def first_start(system: System, stock: Stock, near: Mapping[str, float], starts: int, seed: int) -> tuple[Start, bool]:
    """The optimum for `stock`, and whether it is sound. If none is `near` these parameters, `starts` are tried."""
    refitter = Refitter(Marginal(system, stock))
    objective = refitter.objective
    optimum = objective.minimise(objective.box.clip(data.unbounded_values(system, near)[0]))
    if optimum is None or not refitter.is_sound(optimum):
        optimum, _ = best_optimum(objective, starts, np.random.default_rng(seed))
    curvature = objective.definite(objective.expansion(optimum)[0])
    return Start(optimum.mode.point, optimum.mode.x, curvature), refitter.is_sound(optimum)


class Refitter:
    """Searches on one `marginal`, which may `load` other data between them."""

    def __init__(self, marginal: Marginal) -> None:
        self.marginal, self.objective = marginal, Objective(marginal)
        noises = set.union(*marginal.system.built(noise_parameters))
        self._is_noise = np.array([name in noises for name in marginal.system.free])

    def is_sound(self, optimum: Optimum) -> bool:
        """The slope is zero, and nothing is on a bound but noise, which then leaves a simpler model."""
        box = self.objective.box
        bounded = abs(optimum.mode.point - box.centre) / box.spread > box.reach - _EDGE
        return optimum.settled and not (bounded & ~self._is_noise).any()

    def refit(self, last: Start) -> Start | None:
        """From the optimum for fewer years or, if that fails, from the priors' centre. None if both fail."""
        optimum = self.objective.minimise(last.point, self.marginal.extended(last.x), last.curvature)
        if optimum is None or not self.is_sound(optimum):
            optimum = self.objective.minimise(self.objective.box.centre)
        if optimum is None or not self.is_sound(optimum):
            return None
        return Start(optimum.mode.point, optimum.mode.x, optimum.curvature)
