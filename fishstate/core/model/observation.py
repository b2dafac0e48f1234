"""One observed series: how it is observed, and its moments, density and draws given the states."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.core.model.distributions import DISTRIBUTIONS, Distribution, StudentT


@dataclass(frozen=True)
class Observed:
    """How one series is observed.

    `kind` is "index", "series" (a covariate with its own equation), "element" (of a vector of series) or "prior"
    (knowledge, given in `values`). An element's error has `correlation:name` with that of the one it `follows`;
    or else a correlation of its own with each of the earlier elements that it is `joint` with.
    A `timed` index has points within the year. `time` (of year) and `se` are those of its latest point, and
    `last_year` is that point's year. With `degrees` of freedom the error is Student's t, and otherwise `distribution`.
    """

    kind: str
    log: bool = True
    degrees: float | None = None
    timed: bool = False
    time: float = 0.0
    se: float = 0.0
    last_year: int | None = None
    values: tuple[tuple[int, float], ...] = ()
    follows: str | None = None
    distribution: str = "normal"
    joint: tuple[str, ...] = ()

    @property
    def is_data(self) -> bool:
        """False of prior knowledge, and of next year's catch, which only says how the harvest rate moves."""
        return self.kind not in ("prior", "next_catch")

    @cached_property
    def error(self) -> Distribution:
        return DISTRIBUTIONS[self.distribution] if self.degrees is None else StudentT(self.degrees)

    def natural(self, value: Any) -> Any:
        """A value on the series' own scale, in the units of the data."""
        with np.errstate(over="ignore"):
            return fn.exp(value) if self.log else value


class Prediction(NamedTuple):
    """A series' distribution on its own scale, given the states. Its parts may be numbers, arrays or expressions."""

    mean: Any
    sd: Any
    error: Distribution

    def variance(self, noise: Any = 1.0) -> Any:
        """`noise` is a factor on the error."""
        sd = noise * self.sd
        return sd * sd * self.error.variance

    def log_density(self, value: Any) -> Any:
        return self.error.log_density((value - self.mean) / self.sd, self.sd) - fn.log(self.sd)

    def below(self, value: np.ndarray) -> np.ndarray:
        """The chance of a lower value."""
        return self.error.below((value - self.mean) / self.sd, self.sd)

    def value_at(self, chance: Any, noise: Any = 1.0) -> Any:
        """The value that is seen, given a draw of the error's `chance`."""
        return self.mean + self.sd * (noise * self.error.from_chance(chance, self.sd))

    def draw(self, rng: np.random.Generator, size: Any) -> np.ndarray:
        return self.value_at(self.error.draw(rng, size))


def normal_score(share: Any) -> Any:
    """The standard normal that has this chance below it."""
    from scipy.special import ndtri

    return ndtri(np.clip(share, 1e-15, 1 - 1e-15))
