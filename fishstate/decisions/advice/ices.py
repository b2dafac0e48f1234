"""ICES's advice rule for production models, as SPiCT 1.3.9 has it.

Every draw's fishing is scaled by one factor, which brings the median to FMSY, or in proportion below it when the stock
is under 0.5 BMSY. Under 0.3 BMSY there is no catch. The advice is the 35th percentile of the catch that this gives:

    advice = median catch · exp(−0.385 · sd(log catch))

Each draw's last harvest rate times its biomass is the last catch. So that sd has little to do with doubt about FMSY:
it is that of the last year's change in biomass, and of the yearly change in the harvest rate.
"""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from fishstate.core.results.fit import Fit
from fishstate.policy.constants import ICES_CUTOFF, ICES_PERCENTILE, ICES_TRIGGER
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.rules import FmsyRule

_SMALL_CATCH = 0.2  # Of the mean. A closure, or a fishery's first trials, is no guide to how fishing varies.


def ices_rule(om: OperatingModel) -> FmsyRule:
    """Later years keep today's percentile, as a share of the catch at FMSY."""
    seen = om.manager.sees([])
    biomass = om.fit.present()["biomass"] if om.fit.states else seen["biomass"]
    # ICES judges status by the median of the ratio, and the manager has the ratio of the medians.
    scale = float(seen["b_bmsy"] / np.median(biomass / om.draws["bmsy"]))
    fraction = math.exp(NormalDist().inv_cdf(ICES_PERCENTILE / 100) * projected_catch_sd(om.fitted))
    return FmsyRule(fraction, ICES_TRIGGER * scale, ICES_CUTOFF * scale)


def projected_catch_sd(fit: Fit) -> float:
    """The log sd of next year's catch. For a fit with no history it is that of the catch at FMSY."""
    if fit.stock is None or len(fit.years) < 2:
        present = fit.operating.present()
        return float(np.nanstd(np.log(present["fmsy"] * present.get("biomass", 1.0))))
    logged = np.log(np.maximum(fitted_biomass(fit).reshape(fit.size, -1), 1e-300))
    catch = fit.stock.catch[1 - logged.shape[1] :]
    fished = catch > _SMALL_CATCH * catch.mean()
    changes = np.diff(np.log(np.where(fished, catch, np.nan)) - logged[:, :-1])[:, fished[1:] & fished[:-1]]
    walk = np.median(np.mean(changes**2, axis=1)) if changes.size else 0.0
    return math.sqrt(np.var(logged[:, -1] - logged[:, -2]) + walk)


def fitted_biomass(fit: Fit) -> np.ndarray:
    """By chain, draw and year, without the model's own error."""
    return fit.operating.history() if "status_error" in fit.operating.draws else fit.history()
