"""An ensemble filter, whose members run side by side in a program's lanes.

Each member takes the model's own step with its own fixed shocks. The members move towards an observation by regression:
a square-root update, which needs no more random numbers.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import Expr
from fishstate.core.model import keys
from fishstate.core.model.distributions import Distribution
from fishstate.core.model.latent import Latent
from fishstate.core.model.observation import Prediction
from fishstate.core.model.system import TINY, Values

_RELATIVE_RATE = (1.2, 1.6)  # Of the ensemble's harvest rate: where a member's starts to level off, and ends.


@dataclass(frozen=True)
class EnsembleForecast:
    """One observation against the members. `error` is from their mean, and `anomaly` is each member's own."""

    error: Expr
    anomaly: Expr
    variance: Expr
    sd: Expr
    distribution: Distribution

    @classmethod
    def of(cls, latent: Latent, name: str, row: Values, members: np.ndarray) -> EnsembleForecast:
        n = len(latent.z)
        means, sd = latent.at([latent.means[name], latent.sds[name]], row, z=members[:n], z_next=members[-n:])
        return cls.among(Prediction(means, sd, latent.system.observations[name].error), name, row)

    @classmethod
    def among(cls, members: Prediction, name: str, row: Values) -> EnsembleForecast:
        mean = fn.lane_mean(members.mean)
        error = fn.where(row[keys.series(name).seen], row[keys.series(name).value] - mean, 0)
        anomaly = members.mean - mean
        return cls(error, anomaly, fn.lane_mean(anomaly**2), members.sd, members.error)

    @property
    def spread(self) -> Expr:
        return fn.sqrt(self.variance + fn.lane_mean(self.sd**2))

    def update(self, members: np.ndarray, seen: Any) -> np.ndarray:
        noise = fn.lane_mean(self.sd**2)
        share = noise / (noise + self.variance)
        noise = self.distribution.working_variance(noise, (share * self.error) ** 2 + share * self.variance)
        total = self.variance + noise
        move = seen / total * (self.error - self.anomaly * (1 / (1 + fn.sqrt(noise / total))))
        return np.array([z + fn.lane_mean(z * self.anomaly) * move for z in members])


def catch_share(latent: Latent, row: Values, members: np.ndarray, centre: np.ndarray) -> Any:
    """The share of the catch that each member gives: all, unless it is much smaller than the rest.

    Through years without surveys the smallest members would be fished to extinction and drag the others after
    them. The stock is known to have lasted, so their harvest rates level off instead.
    """
    if not latent.system.has_biomass:
        return 1
    own, usual = (latent.system.biomass({**row, **latent.natural(z)}) for z in (members, centre))
    rate, (low, high) = fn.maximum(usual, TINY) / fn.maximum(own, TINY), _RELATIVE_RATE
    excess = fn.maximum(rate - low, 0)
    return fn.where(excess, (low + excess / (1 + excess / (high - low))) / rate, 1)


def balanced_normals(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """`count` shocks for `size` members, with which a small ensemble has the moments of a very large one.

    Each is near the normal quantiles, with mean 0 and variance 1, and orthogonal to the ¾ `size` before it.
    """
    quantiles, window = special.ndtri((np.arange(size) + 0.5) / size), 3 * size // 4
    shocks = rng.standard_normal((count, size))
    for i, shock in enumerate(shocks):
        earlier = shocks[max(0, i - window) : i]
        for _ in range(4):
            shock[np.argsort(shock)] = quantiles
            shock -= (earlier @ shock) @ earlier / size
        shock /= math.sqrt(shock @ shock / size)
    return shocks
