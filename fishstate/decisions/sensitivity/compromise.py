"""One rule for several worlds: the least weighted mean of its percentage losses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.policy import Policy, Rule
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.sops.coordinates import coordinates
from fishstate.policy.sops.solver import ROUGH
from fishstate.policy.sops.tuning import Tuning, blend

_PATHS = 2048
_PRICES = (0.0, 0.5, 2.0, 8.0, 32.0)  # Of risk, in multiples of a world's value.


class _Mixture:
    """Closed loops in several worlds, as one."""

    def __init__(self, tunings: Sequence[Tuning], factors: np.ndarray) -> None:
        self.tunings, self.factors = tunings, factors

    def value(self, vectors: np.ndarray) -> np.ndarray:
        return np.tensordot(self.factors, [tuning.loop.value(vectors) for tuning in self.tunings], 1)

    def value_and_gradient(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = zip(*(t.loop.value_and_gradient(vectors) for t in self.tunings), strict=True)
        return np.tensordot(self.factors, values, 1), np.tensordot(self.factors, gradients, 1)


def compromise(
    worlds: Sequence[OperatingModel], weights: np.ndarray, worths: np.ndarray, start: Policy, home: OperatingModel
) -> Rule:
    """A rule of the form of `start`, for its manager, that keeps the limit on risk in the weighted mean.

    `worths` are what each world's own rule earns there, and `home` is the world of `start`.
    """
    kept = np.flatnonzero((weights > 0) & (worths != 0)).tolist()
    if not kept:
        return start.rule
    tunings = [Tuning(worlds[i], start.rule, _PATHS, start.manager) for i in kept]
    weights, worths = weights[kept], abs(worths[kept])
    limited = [(w, t) for w, t in zip(weights, tunings, strict=True) if t.om.management.max_risk < 1]
    own = Tuning(home, start.rule, 4)
    space = coordinates(own.loop, start.held, start.bounds)
    space = space.smoothed(start.rule, start.details.get("bend_price", 0.0) / (abs(start.value) or 1.0))

    def excess(vector: np.ndarray) -> float:
        return sum(weight * tuning.excess(vector) for weight, tuning in limited)

    mixture, point = _Mixture(tunings, weights / worths), space.points(start.rule.vector)[None]
    bold = None
    for price in _PRICES:
        for tuning, worth in zip(tunings, worths, strict=True):
            tuning.loop.price_risk(price * worth * (tuning.om.management.max_risk < 1))
        point = space.climb(mixture, point, ROUGH, 150).points
        vector = space.vectors(point)[0]
        if excess(vector) <= 0:
            return start.rule.with_vector(vector if bold is None else blend(vector, bold, excess))
        bold = vector
    return start.rule.with_vector(blend(own.closed(vector), vector, excess))


def as_policy(start: Policy, rule: Rule, figures: dict[str, float]) -> Policy:
    """`start` with another rule, and with that rule's value and risk in the same world."""
    kept: dict[str, Any] = {name: figures[name] for name in ("value", "value_se", "risk", "risk_se")}
    return replace(start, rule=rule, outcome=None, details={}, **kept)
