"""The estimate of the one-step form, and its bootstrap.

1. The yearly product is maximised over all parameters. This settles how the noise is
   shared between the stock and the surveys, which the distance in step 2 cannot see.
2. The level of noise is set by the Kolmogorov-Smirnov distance of each series' pooled |2U − 1|.
3. The dynamics are set by the yearly product, with the noise held. Steps 2 and 3 alternate.

The bootstrap repeats all three with random multipliers on the observations' terms, random weights on the
pooled ranks, and each penalty shifted by a draw from itself. Simulating whole new histories would not serve:
under the recorded catches many would die out, which the real stock did not.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fishstate.core.model.system import System
from fishstate.estimators.ascent import Ascent
from fishstate.estimators.ks import noise


@dataclass(frozen=True)
class Effort:
    rounds: int
    tolerance: float


_REFIT = Effort(2, 5e-4)


class Alternation:
    """The three steps, from near the product's maximum at `start`, for the data and for their bootstrap."""

    def __init__(self, ranks: noise.Ranked, start: np.ndarray) -> None:
        self._ranks, self._start, self.curvature = ranks, start, ranks.curvature(start)
        self._noise = noise.noise_parameters(ranks.system)
        self._calibration = noise.Calibration(ranks, start, self.curvature) if self._noise.any() else None

    def estimate(self, effort: Effort) -> tuple[np.ndarray, bool]:
        (best,), (settled,) = self._run(np.zeros((1, 1)), np.ones((1, *self._ranks.seen.shape)), effort)
        return best, bool(settled)

    def bootstrap(self, refits: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The refits, and whether each settled."""
        disturbed = disturbances(self._ranks, refits, rng)
        return self._run(disturbed, rng.exponential(size=(refits, *self._ranks.seen.shape)), _REFIT)

    def _run(self, disturbed: np.ndarray, weights: np.ndarray, effort: Effort) -> tuple[np.ndarray, np.ndarray]:
        ascent = Ascent(
            self._ranks.box,
            lambda points, which: self._ranks.criterion(points, disturbed[which]),
            np.tile(self._start, (len(weights), 1)),
            self.curvature,
        )
        settled = ascent.climb(np.zeros_like(self._noise), effort.tolerance)
        shared = ascent.points
        if self._calibration:
            for _ in range(effort.rounds):
                ascent.points = self._calibration.step(ascent.points, shared, weights)
                settled = ascent.climb(self._noise, effort.tolerance)
        return ascent.points, settled


def disturbances(ranks: noise.Ranked, count: int, rng: np.random.Generator) -> np.ndarray:
    """A row for each bootstrap refit: a shift of each penalty, then two normal multipliers for each
    observation. They give the criterion's slope the variance that it has over repeated data."""
    spreads, seen = ranks.box.spread, ranks.seen
    half = rng.standard_normal((-(-count // 2), len(spreads) + 2 * seen.size))
    half[:, : len(spreads)] = _penalty_shifts(ranks.system, half[:, : len(spreads)])
    # The charges keep their sum, since the level of noise is resampled through the ranks.
    charges = half[:, len(spreads) + 1 :: 2].reshape(len(half), *seen.shape) * seen
    charges -= charges.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=0), 1)
    half[:, len(spreads) + 1 :: 2] = charges.reshape(len(half), -1)
    return np.vstack([half, -half])[:count]


def _penalty_shifts(system: System, scores: np.ndarray) -> np.ndarray:
    """Draws from the priors, less their centres. A parameter that is linked to others moves with them."""
    own = {name: prior.own.spread * column for (name, prior), column in zip(system.free.items(), scores.T, strict=True)}
    return np.column_stack(
        [
            own[name] + sum(power * own.get(other, 0.0) for other, power in prior.links.items())
            for name, prior in system.free.items()
        ]
    )
