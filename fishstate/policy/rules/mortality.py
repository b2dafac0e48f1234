"""Rules in the terms of assessments at age: a target F, and a harvest rate on a reference biomass."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.policy.rules.base import Rule, amount, ramp, share
from fishstate.support.settings import check_number
from fishstate.support.wording import figure

# A model that has a mean F gives, at these values of it, the catch and the next biomass as shares of the biomass.
F_NODES = (0.05, 0.4, 1.2)
CAUGHT_AT_F = tuple(f"caught_at_f[{f}]" for f in F_NODES)
LEFT_AT_F = tuple(f"left_at_f[{f}]" for f in F_NODES[:2])


@dataclass(frozen=True, eq=False)
class TargetF(Rule):
    """For a stock at age, the catch at a mean fishing mortality, which is lowered when the stock is low.

    Parameters
    ----------
    f
        The mean F, as an instantaneous rate a year, from 0 to 3.
    trigger
        The SSB below which F falls in a line to the origin. With None it does not fall.
    limit
        F is lowered further, to zero if need be, so that next year's SSB is not under this. None is no such limit.
    shift, response, capacity, max_change, lifted_below, min_catch, max_catch, for_bmsy
        The keywords that every `Rule` takes.

    Examples
    --------
    >>> import fishstate as fs
    >>> fs.rules.TargetF(0.3, trigger=150_000).formula()
    'catch = that at a mean F of 0.3 × min(1, B / 150,000)'
    """

    f: float
    trigger: float | None = None
    limit: float | None = None
    kind = "target-f"
    units: ClassVar = {"f": (0, 0)}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("the rule's f", self.f, 0, 3)
        for name in ("trigger", "limit"):
            check_number(f"the rule's {name}", getattr(self, name) or 0, 0)

    @property
    def arguments(self) -> tuple[str, ...]:
        return ("biomass", *CAUGHT_AT_F, *(LEFT_AT_F if self.limit else ()))

    @property
    def constants(self) -> np.ndarray:
        return np.array([self.trigger or 0.0, self.limit or 0.0])

    def closed(self, ceiling: float) -> Self:
        return replace(self, f=0.0)

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        biomass, caught, left = fn.maximum(arguments[0], 1e-30), arguments[1:4], arguments[4:]
        f = vector[0] * ramp(biomass, constants[0])
        if left:  # The log of what is left falls nearly in a line with F.
            slope = fn.log(left[0] / left[1]) / (F_NODES[1] - F_NODES[0])
            f = fn.clip(F_NODES[0] + fn.log(biomass * left[0] / constants[1]) / fn.maximum(slope, 1e-9), 0.0, f)
        # F over the share caught is nearly straight in F, so a parabola through three points gives Baranov's catch.
        weights = [math.prod((f - other) / (node - other) for other in F_NODES if other != node) for node in F_NODES]
        return biomass * f / sum(w * node / one for w, node, one in zip(weights, F_NODES, caught, strict=True))

    def in_words(self, units: str = "") -> str:
        said = f"Fish at a mean F of {figure(self.f, 3)}."
        if self.trigger:
            said += f" Below an SSB of {amount(self.trigger, units, 3)}, lower it in proportion to the SSB."
        if self.limit:
            said += (
                f" If that would leave the next SSB under {amount(self.limit, units, 3)}, take the catch that does "
                "not, or none."
            )
        return said

    def _formula(self) -> str:
        falling = f" × min(1, B / {figure(self.trigger, 3)})" if self.trigger else ""
        return f"that at a mean F of {figure(self.f, 3)}{falling}"


@dataclass(frozen=True, eq=False)
class HarvestRate(Rule):
    """A share of a reference biomass, which is lowered when the stock is low.

    Parameters
    ----------
    rate
        The share to take in each step, from 0 to 1.
    of
        The reference biomass: any quantity of the model. A stock at age has "biomass_from_age[4]" and the like, in
        catch weights.
    trigger
        The biomass, or at age the SSB, below which that share falls in a line to the origin.
    shift, response, capacity, max_change, lifted_below, min_catch, max_catch, for_bmsy
        The keywords that every `Rule` takes.

    Examples
    --------
    >>> import fishstate as fs
    >>> rule = fs.rules.HarvestRate(0.2, of="biomass_from_age[4]", trigger=220)
    >>> float(rule(biomass=110, **{"biomass_from_age[4]": 500}))
    50.0
    """

    rate: float
    of: str = "biomass"
    trigger: float = 0.0
    kind = "harvest-rate"
    units: ClassVar = {"rate": (0, 0), "trigger": (0, 1)}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("the rule's rate", self.rate, 0, 1, percent=True)

    @property
    def arguments(self) -> tuple[str, ...]:
        return (self.of, "biomass")

    def closed(self, ceiling: float) -> Self:
        return replace(self, rate=0.0)

    def _scales(self, catch: float, sizes: Mapping[str, float]) -> list[float]:
        return [catch / sizes[self.of], sizes["biomass"]]

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        return vector[0] * arguments[0] * ramp(arguments[1], vector[1])

    def in_words(self, units: str = "") -> str:
        said = f"Catch {share(self.rate)} of the estimated {self.of}."
        lower = f" Below a biomass of {amount(self.trigger, units)}, lower that share in proportion to it."
        return said + lower * bool(self.trigger)

    def _formula(self) -> str:
        return f"{figure(self.rate)} × {self.of}" + f" × min(1, B / {figure(self.trigger)})" * bool(self.trigger)
