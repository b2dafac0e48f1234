"""One rule for several operating models: the least weighted mean of its percentage losses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.policy import Policy
from fishstate.policy.rules import FmsyRule, Rule
from fishstate.policy.sops.coordinates import coordinates
from fishstate.policy.sops.risk import blend, bracket_price
from fishstate.policy.sops.solver import ROUGH
from fishstate.policy.sops.tuning import Tuning


class _Mixture:
    """Closed loops in several operating models, as one."""

    def __init__(self, tunings: Sequence[Tuning], factors: np.ndarray) -> None:
        self.tunings, self.factors = tunings, factors

    def value(self, vectors: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        return np.tensordot(self.factors, [tuning.loop.value(vectors, wanted) for tuning in self.tunings], 1)

    def value_and_gradient(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = zip(*(t.loop.value_and_gradient(vectors) for t in self.tunings), strict=True)
        return np.tensordot(self.factors, values, 1), np.tensordot(self.factors, gradients, 1)


def compromise(
    oms: Sequence[OperatingModel],
    weights: np.ndarray,
    worths: np.ndarray,
    prices: np.ndarray,
    start: Policy,
    home: OperatingModel,
    paths: int,
) -> Rule:
    """A rule of the form of `start`, for its manager, that keeps the limit on risk in the weighted mean.

    `worths` are what each operating model's own rule earns there, net of its price of risk in `prices`. `home` is the
    one that `start` was made for. Each is tuned on so many `paths`.
    """
    kept = np.flatnonzero((weights > 0) & (worths != 0)).tolist()
    if not kept:
        return start.rule
    tunings = [Tuning(oms[i], start.rule, paths, start.manager) for i in kept]
    weights, worths = weights[kept], abs(worths[kept])
    # An operating model with no limit on risk has no say in it.
    risk_weights = weights * [tuning.om.management.max_risk < 1 for tuning in tunings]
    factors, prices = weights / worths, prices[kept]
    own = Tuning(home, start.rule, 4)
    space = coordinates(own.loop, start.held, start.bounds)
    space = space.smoothed(start.rule, start.details.get("bend_price", 0.0) / (abs(start.value) or 1.0))
    space = replace(space, wide=isinstance(start.rule, FmsyRule) and home.sampled)
    mixture, points = _Mixture(tunings, factors), [space.points(start.rule.vector)[None]]

    def best_at(price: float) -> np.ndarray:
        """The further price is in multiples of an operating model's value."""
        for tuning, added in zip(tunings, prices + price * risk_weights / factors, strict=True):
            tuning.loop.price_risk(added)
        points.append(space.climb(mixture, points[-1], ROUGH, 150).points)
        return space.vectors(points[-1])[0]

    def excess(vector: np.ndarray) -> Any:
        return risk_weights @ [tuning.excess(vector) for tuning in tunings]

    feasible, infeasible, *_ = bracket_price(best_at, excess, 0.0, tries=6, first_rise=0.5)
    if infeasible is None:
        return start.rule.with_vector(space.vectors(points[-1])[0])
    return start.rule.with_vector(blend(own.closed(infeasible) if feasible is None else feasible, infeasible, excess))
