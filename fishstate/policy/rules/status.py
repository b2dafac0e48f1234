"""Rules relative to the estimated FMSY and BMSY. Their numbers hold for a stock of any size, and for any later fit."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.policy.rules.base import Rule, Seen, ramp, share
from fishstate.support.errors import InputError
from fishstate.support.settings import check_number
from fishstate.support.wording import figure


@dataclass(frozen=True, eq=False)
class FmsyRule(Rule):
    """A hockey stick in multiples of the estimated FMSY and BMSY, so that it suits a stock of any size.

    Parameters
    ----------
    fraction
        The harvest rate at or above the trigger, in multiples of FMSY.
    trigger
        The B/BMSY below which that rate falls in a line to the origin.
    cutoff
        The B/BMSY below which nothing is taken.
    shift, response, capacity, max_change, lifted_below, min_catch, max_catch, for_bmsy
        The keywords that every `Rule` takes.

    Examples
    --------
    >>> import fishstate as fs
    >>> float(fs.rules.FmsyRule(0.8, trigger=0.5)(biomass=200, bmsy=500, fmsy=0.25))
    32.0
    """

    fraction: float = 1.0
    trigger: float = 0.0
    cutoff: float = 0.0
    kind = "fmsy"
    units: ClassVar = {"fraction": (0, 0), "trigger": (0, 0), "cutoff": (0, 0)}

    @property
    def arguments(self) -> tuple[str, ...]:
        return ("biomass", "bmsy", "fmsy")

    def closed(self, ceiling: float) -> Self:
        return replace(self, fraction=0.0)

    def in_words(self, units: str = "") -> str:
        if not self.fraction:
            return "Catch nothing."
        said = ["Fish at FMSY." if self.fraction == 1 else f"Fish at {share(self.fraction)} of FMSY."]
        if self.trigger:
            said.append(f"When the stock is below {self._level(self.trigger)}, lower that rate in proportion to it.")
        if self.cutoff:
            said.append(f"Below {self._level(self.cutoff)}, catch nothing.")
        return " ".join(said)

    def _level(self, level: float) -> str:
        return "BMSY" if level == 1 else f"{level:.3g} × BMSY"

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        biomass, bmsy, fmsy = arguments
        status = biomass / bmsy
        return fn.where(status < vector[2], 0.0, vector[0] * fmsy * biomass * ramp(status, vector[1]))

    def _formula(self) -> str:
        if not self.fraction:
            return "0"
        formula = "FMSY × B" if self.fraction == 1 else f"{self.fraction:.3g} × FMSY × B"
        if self.trigger:
            formula += " × min(1, B / BMSY)" if self.trigger == 1 else f" × min(1, B / ({self._level(self.trigger)}))"
        return formula + (f", or 0 if B < {self._level(self.cutoff)}" if self.cutoff else "")


@dataclass(frozen=True, eq=False)
class FreeHockeyStick(FmsyRule):
    """An `FmsyRule` that chooses how far to follow the estimate of FMSY, as it moves from `for_fmsy`.

    The harvest rate goes as that estimate to the power of `elasticity`. At 0 it ignores what is learnt of FMSY.
    If `fixed_bmsy` is not 0, the trigger is a multiple of that, and does not follow the estimate of BMSY.
    """

    elasticity: float = 1.0
    for_fmsy: float = 1.0
    fixed_bmsy: float = 0.0
    kind = "free-hockey-stick"
    units: ClassVar = FmsyRule.units | {"elasticity": (0, 0)}

    def __post_init__(self) -> None:
        check_number("the rule's for_fmsy", self.for_fmsy, 1e-30)
        check_number("the rule's fixed_bmsy", self.fixed_bmsy, 0)
        super().__post_init__()

    @property
    def constants(self) -> np.ndarray:
        return np.array([self.for_fmsy, self.fixed_bmsy])

    def in_words(self, units: str = "") -> str:
        follows = f" As the estimate of FMSY moves, the rate follows it to the power of {self.elasticity:.2g}."
        return super().in_words(units) + follows * bool(self.fraction)

    def _level(self, level: float) -> str:
        return figure(level * self.fixed_bmsy) if self.fixed_bmsy else super()._level(level)

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        biomass, bmsy, fmsy = arguments
        bmsy, change = fn.where(constants[1] > 0, constants[1], bmsy), fn.log(fmsy / constants[0])
        return super()._function([biomass, bmsy, fmsy], vector, constants) * fn.exp((vector[3] - 1) * change)

    def _formula(self) -> str:
        follows = f" × (FMSY / {self.for_fmsy:.3g})^{self.elasticity - 1:.2g}"
        return super()._formula().replace("FMSY × B", f"FMSY{follows} × B", 1)


@dataclass(frozen=True, eq=False)
class Precautionary(FmsyRule):
    """The rule that is advised by default: an `FmsyRule` whose cap on change gives way to the stock's needs.

    The cap is 20% unless `max_change` sets another. It is lifted below the trigger. It never holds the harvest rate
    above FMSY, and never keeps a closed fishery open.

    Parameters
    ----------
    fraction
        The harvest rate at or above the trigger, in multiples of FMSY.
    trigger
        The B/BMSY below which that rate falls in a line to the origin.
    cutoff
        The B/BMSY below which nothing is taken.
    buffered
        Whether the buffer that `p_star` sets takes the place of `fraction` whenever it is the smaller.
    ceiling
        A B/BMSY for a first quota that has no last quota to count from. A larger stock then counts as just that large,
        unless the cap would allow more from the last catch. None is no ceiling.
    shift, response, capacity, max_change, lifted_below, min_catch, max_catch, for_bmsy
        The keywords that every `Rule` takes.

    Examples
    --------
    >>> import fishstate as fs
    >>> fs.rules.Precautionary(0.9, trigger=0.5, buffered=True).formula()
    'catch = 0.9 × FMSY × B × min(1, B / (0.5 × BMSY))'
    """

    buffered: bool = field(default=False, kw_only=True)
    ceiling: float | None = field(default=None, kw_only=True)
    kind = "precautionary"

    def __post_init__(self) -> None:
        if not isinstance(self.buffered, bool):
            raise InputError(f"the rule's buffered = {self.buffered!r}: give true or false.")
        if self.ceiling is not None:
            check_number("the rule's ceiling", self.ceiling, 0.1)
        super().__post_init__()

    @property
    def form(self) -> tuple:
        return (*super().form, self.buffered, self.ceiling)

    def opening(self, quota: Any, seen: Seen, max_change: Any) -> Any:
        if self.ceiling is None:
            return quota
        counted = quota / fn.maximum(seen["biomass"] / (self.ceiling * seen["bmsy"]), 1.0)
        return fn.clip((1 + max_change) * seen["last_quota"], counted, quota)

    def capped(self, quota: Any, steadied: Any, seen: Seen, vector: Any) -> Any:
        within_fmsy = fn.minimum(steadied, seen["fmsy"] * seen["biomass"])
        low = seen["biomass"] < vector[1] * seen["bmsy"]
        return fn.where(low, quota, fn.where(quota <= 0, 0.0, within_fmsy))

    def cap_in_words(self, max_change: float, units: str = "") -> str:
        if not self.fraction:
            return ""
        return (
            f"Change the quota by at most {share(max_change)} at a time, unless the stock is below "
            f"{self._level(self.trigger)} or fishing would exceed FMSY."
        )
