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

import numpy as np

from fishstate.core.model.priors import Z95

# A fishery began small if its `early_share` is under this.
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


NO_ERROR = LogNormal(1.0, 0.0)


@dataclass(frozen=True)
class Learnt:
    msy: LogNormal  # Over the `usual_catch`.
    fmsy: LogNormal
    fmsy_by_group: Mapping[str, LogNormal]
    initial_depletion: tuple[LogNormal, LogNormal]  # If the fishery began small, and if it did not.
    process_sd: LogNormal  # Over r to the power below: productive stocks are noisier.
    process_power: float
    f_sd: LogNormal
    f_persistence: float
    # The misses that a fit's own intervals do not explain. That in status is in its odds against the ceiling, for
    # an `early_share` of 0, and of 1.
    status_error: tuple[LogNormal, LogNormal] = (NO_ERROR, NO_ERROR)
    msy_error: LogNormal = NO_ERROR


def usual_catch(catch: np.ndarray) -> float:
    """The mean catch, with weights that rise in a line from the first year to the last: productivity changes."""
    return float(np.average(catch, weights=np.arange(1, len(catch) + 1)))


def early_share(catch: np.ndarray) -> float:
    """The first three catches' mean over the largest: how much of the fishery's growth the records miss."""
    return float(catch[:3].mean() / catch.max())


def began_small(catch: np.ndarray) -> bool:
    return early_share(catch) < SMALL_START


LEARNT = Learnt(
    msy=LogNormal(1.21, 0.44),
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
    status_error=(LogNormal(1.0, 0.347), LogNormal(1.0, 1.2)),
    msy_error=LogNormal(1.0, 0.446),
)
