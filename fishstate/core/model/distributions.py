"""The distributions that an observation's error may have. Each is written here once, for every algorithm.

An observation is mean + sd · u, on its own scale. The methods take the standard error u, and `sd` too, since a shape
may depend on it. All but `draw` and `below` take numbers, arrays or expressions. To add a distribution, give it
`log_density`, `normal_score`, `from_chance` and `skewness`, and list it in `DISTRIBUTIONS`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fishstate.compiler import functions as fn

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True)
class Distribution:
    """What holds for any error with mean 0, variance 1 and light tails."""

    name: ClassVar[str]
    symmetric: ClassVar[bool] = False
    heavy_tailed: ClassVar[bool] = False

    def log_density(self, u: Any, sd: Any) -> Any:
        """Of u. That of the observation is less by log sd."""
        raise NotImplementedError

    def normal_score(self, u: Any, sd: Any) -> Any:
        """The standard normal that has about the same chance below it."""
        raise NotImplementedError

    def from_chance(self, chance: Any, sd: Any) -> Any:
        """u, from what `draw` gave. So chance can be drawn, and mirrored, before the sd is known."""
        return chance

    def draw(self, rng: np.random.Generator, size: Any) -> np.ndarray:
        return rng.standard_normal(size)

    def below(self, u: np.ndarray, sd: Any) -> np.ndarray:
        """The chance of a lower error."""
        from scipy.special import ndtr

        return ndtr(self.normal_score(u, sd))

    @property
    def variance(self) -> float:
        return 1.0

    def skewness(self, sd: Any) -> Any:
        return 0.0

    @property
    def information(self) -> float:
        """Fisher's information about the mean, as a share of a normal error's."""
        return 1.0

    def working_variance(self, variance: Any, square: Any) -> Any:
        """The variance of the normal error that pulls an estimate as this one does, given its own `square`."""
        return variance

    @property
    def in_pymc(self) -> tuple[str, dict[str, float]] | None:
        """PyMC's own family, with `mu` and `sigma` and these further arguments, if it has one."""
        return None


@dataclass(frozen=True)
class Normal(Distribution):
    name, symmetric = "normal", True

    def log_density(self, u: Any, sd: Any) -> Any:
        return -0.5 * u**2 - LOG_ROOT_2PI

    def normal_score(self, u: Any, sd: Any) -> Any:
        return u

    @property
    def in_pymc(self) -> tuple[str, dict[str, float]]:
        return "Normal", {}


@dataclass(frozen=True)
class StudentT(Distribution):
    """`sd` is its scale, which is less than its standard deviation."""

    degrees: float
    name, symmetric, heavy_tailed = "Student's t", True, True

    def log_density(self, u: Any, sd: Any) -> Any:
        degrees = self.degrees
        constant = math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2) - 0.5 * math.log(math.pi * degrees)
        return constant - (degrees + 1) / 2 * fn.log(1 + u**2 / degrees)

    def normal_score(self, u: Any, sd: Any) -> Any:
        """Wallace's (1959)."""
        ratio = u * u / self.degrees + 1e-6
        return u * fn.sqrt(fn.log(1 + ratio) / ratio) * ((8 * self.degrees + 1) / (8 * self.degrees + 3))

    def draw(self, rng: np.random.Generator, size: Any) -> np.ndarray:
        return rng.standard_t(self.degrees, size)

    def below(self, u: np.ndarray, sd: Any) -> np.ndarray:
        from scipy.special import stdtr

        return stdtr(self.degrees, u)

    @property
    def variance(self) -> float:
        return self.degrees / (self.degrees - 2)

    @property
    def information(self) -> float:
        return (self.degrees + 1) / (self.degrees + 3)

    def working_variance(self, variance: Any, square: Any) -> Any:
        return (self.degrees * variance + square) / (self.degrees + 1)

    @property
    def in_pymc(self) -> tuple[str, dict[str, float]]:
        return "StudentT", {"nu": self.degrees}


@dataclass(frozen=True)
class Gamma(Distribution):
    """The log of a gamma variable, centred and with this `sd`: an index that is more often far too low than too high.

    Its shape is k = 1/sd² + ½. The density is exact. Chances take its cube root as normal (Wilson and Hilferty
    1931), and draws follow Temme's (1992) series. Both put a chance within 0.005 for an sd up to 0.7.
    """

    name = "gamma"

    def log_density(self, u: Any, sd: Any) -> Any:
        shape, logged = self._shape(sd), sd * u + self._centre(sd)
        return shape * (fn.log(shape) + logged - fn.exp(logged)) - fn.gammaln(shape) + fn.log(sd)

    def normal_score(self, u: Any, sd: Any) -> Any:
        variance = 1 / (9 * self._shape(sd))
        return (fn.exp((sd * u + self._centre(sd)) / 3) - 1 + variance) / fn.sqrt(variance)

    def from_chance(self, chance: Any, sd: Any) -> Any:
        sd = fn.maximum(sd, 1e-6)
        x = chance / fn.sqrt(self._shape(sd)) - 1 / (3 * self._shape(sd))
        return (x - x**2 / 6 + x**3 / 36 - self._centre(sd)) / sd

    def skewness(self, sd: Any) -> Any:
        return -fn.minimum(sd, 2.0)

    def _shape(self, sd: Any) -> Any:
        return 1 / (sd * sd) + 0.5

    def _centre(self, sd: Any) -> Any:
        """The mean log of a gamma variable with mean 1: digamma(k) − log k."""
        return sd**4 / 24 - fn.log1p(sd * sd / 2)


DISTRIBUTIONS: dict[str, Distribution] = {kind.name: kind() for kind in (Normal, Gamma)}
