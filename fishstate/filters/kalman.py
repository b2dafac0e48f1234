"""The Kalman filter's two steps, on numbers or expressions. Every Gaussian filter here is made of them.

    update    v = y − h − H·m,   S = H·P·Hᵀ + R,   G = P·Hᵀ / S,   m ← m + G·v,   P ← P − G·H·P
    predict   P′ = F·P·Fᵀ + Q,   cov(x′, x) = F·P

Observations enter one at a time, so no matrix is inverted, and a gap is an update with no gain. The mean m is a shift
from the point at which the model was linearised.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fishstate.compiler import functions as fn


class Gaussian(NamedTuple):
    mean: np.ndarray
    cov: np.ndarray

    @classmethod
    def unshifted(cls, cov: np.ndarray) -> Gaussian:
        return cls(np.zeros(len(cov), dtype=cov.dtype), cov)


class Innovation(NamedTuple):
    """An observation less its prediction, v, and the variance of that, S."""

    value: Any
    variance: Any


def update(
    prior: Gaussian, slopes: np.ndarray, residual: Any, noise: Any, seen: Any = 1.0, most_sds: float | None = None
) -> tuple[Gaussian, Innovation]:
    """After one observation, with `slopes` H, `residual` y − h and variance `noise`. `seen` is 1, or 0 in a gap.

    An innovation counts as no more than `most_sds` of its own sd.
    """
    cross_cov = prior.cov @ slopes
    value, variance = residual - slopes @ prior.mean, slopes @ cross_cov + noise
    if most_sds is not None:
        most = most_sds * fn.sqrt(variance)
        value = fn.clip(value, -most, most)
    gain = cross_cov * (seen / variance)
    posterior = Gaussian(prior.mean + gain * value, symmetric(prior.cov - np.outer(gain, cross_cov)))
    return posterior, Innovation(value, variance)


def predict(cov: np.ndarray, transition: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The joint covariance of (x, x′), given F and Q."""
    cross_cov = transition @ cov
    return np.block([[cov, cross_cov.T], [cross_cov, symmetric(cross_cov @ transition.T + noise)]])


def symmetric(matrix: np.ndarray) -> np.ndarray:
    """The upper triangle mirrored, so that each entry is computed once."""
    return np.where(np.tri(len(matrix), dtype=bool), matrix.T, matrix)
