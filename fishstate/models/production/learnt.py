"""What fully assessed stocks say about an unassessed one.

The figures come from 204 stocks of 108 species in the RAM Legacy Stock Assessment Database (Ricard and others, 2012),
by `python -m benchmarks.real_stocks learn`. Those are established fisheries with 25 or more years of catches, so the
figures do not suit a new or very lightly fished one.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from fishstate.core.data.stock import Stock
from fishstate.core.model.priors import Z95

# A fishery began small if its first three catches average under this share of its largest.
SMALL_START = 0.2
# Catches under this share of the mean are a closure, a bycatch or a trial, and say nothing of the usual fishing.
SMALL_CATCH = 0.2


class LogNormal(NamedTuple):
    median: float
    log_sd: float

    def interval(self, scale: float = 1.0) -> tuple[float, float]:
        """The central 95%, times `scale`."""
        factor = math.exp(Z95 * self.log_sd)
        return scale * self.median / factor, scale * self.median * factor


@dataclass(frozen=True)
class Learnt:
    """Each pair is for a fishery that began small, and for one already under way in its first year."""

    msy: LogNormal  # Over the mean catch.
    fmsy: LogNormal
    fmsy_by_group: Mapping[str, LogNormal]
    initial_depletion: tuple[LogNormal, LogNormal]
    process_sd: LogNormal  # Over r to the power below: productive stocks are noisier.
    process_power: float
    f_sd: LogNormal
    f_persistence: float
    status_error: tuple[float, float]  # Log sds of the misses that a fit's own intervals do not explain.
    msy_error: float


def began_small(stock: Stock) -> bool:
    return bool(stock.catch[:3].mean() < SMALL_START * stock.catch.max())


def for_start[T](pair: tuple[T, T], stock: Stock) -> T:
    return pair[0] if began_small(stock) else pair[1]


LEARNT = Learnt(
    msy=LogNormal(1.25, 0.53),
    fmsy=LogNormal(0.133, 0.883),
    fmsy_by_group={
        "flatfish": LogNormal(0.132, 0.689),
        "forage fish": LogNormal(0.255, 0.76),
        "gadids": LogNormal(0.175, 0.838),
        "invertebrates": LogNormal(0.0989, 0.728),
        "rockfish": LogNormal(0.0527, 0.813),
        "sharks and rays": LogNormal(0.0328, 0.881),
        "tuna and billfish": LogNormal(0.218, 0.928),
    },
    initial_depletion=(LogNormal(1.25, 0.346), LogNormal(0.82, 0.805)),
    process_sd=LogNormal(0.119, 0.584),
    process_power=0.17,
    f_sd=LogNormal(0.267, 0.43),
    f_persistence=0.911,
    status_error=(0.35, 0.45),
    msy_error=0.4,
)
