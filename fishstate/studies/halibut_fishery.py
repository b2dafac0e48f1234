"""Synthetic histories of the halibut fishery, since Berck and Johns print none of their input series.

The coefficients and the process noise are the published ones. The observation errors, covariates and quota
setting are chosen here, so that the filter's sds come out near the printed ones.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System
from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.simulation.replicates import Simulation, simulate_like
from fishstate.models.halibut import centred, halibut
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit

PUBLISHED = {
    "s1": 7.551,
    "s2": 0.842,
    "stock_sd": 3605.0,
    "c1": 0.0120,
    "c2": 0.810,
    "c3": 0.663,
    "e1": 0.017,
    "e2": 0.111,
    "e3": 0.378,
    "e4": 0.879,
    "l1": 209.3,
    "l2": -0.010,
    "l3": -0.0222,
    "l4": 0.0308,
    "h1": 415.92,
    "h2": -0.0101,
    "h3": 0.3897,
    "h4": -0.1555,
}
ERRORS = {"landings_sd": 1000.0, "effort_sd": 200.0, "season_sd": 40.0, "price_sd": 40.0}
# The first stock is N(45000, 3500²). Fits are given this too, as the anchor of the stock's scale.
ANCHOR = {"initial_stock": 45_000.0, "initial_sd": 3_500 / 45_000}
FIRST_YEAR, YEARS, INCIDENTAL_CATCH = 1936, 47, 2_000.0
_TYPICAL = {
    "landings": 13_000,
    "effort": 2_400,
    "season": 160,
    "price": 330,
    "quota": 15_800,
    "other_landings": 18_000,
    "income": 850,
    "holdings": 600,
}


def pattern(years: int = YEARS) -> Stock:
    """A stock with every series that the model needs, each at a typical level."""
    return Stock(
        FIRST_YEAR + np.arange(years),
        np.full(years, _TYPICAL["landings"] + INCIDENTAL_CATCH),
        covariates={name: np.full(years, level) for name, level in _TYPICAL.items()},
        name="synthetic halibut",
        units="t",
    )


def truth(system: System) -> dict[str, float]:
    """The true parameters, about the reference point of `system`."""
    return centred(system.fixed | PUBLISHED | ERRORS | ANCHOR)


def _wandering(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    """AR(1) series of unit variance, started at zero."""
    series = np.zeros(shape)
    for row in range(1, len(series)):
        series[row] = 0.7 * series[row - 1] + np.sqrt(1 - 0.7**2) * rng.standard_normal(shape[1])
    return series


def _histories(years: int, count: int, rng: np.random.Generator) -> Simulation:
    like = pattern(years)
    system, shape = halibut().bind(like), (years + 1, count)
    values, phase = truth(system), np.arange(years + 1) % YEARS / (YEARS - 1)
    given = {
        "other_landings": 18_000 * np.exp(0.2 * _wandering(rng, shape)),
        "holdings": 600 * np.exp(0.3 * _wandering(rng, shape)),
        "income": (650 + 400 * phase[:, None]) * np.exp(0.03 * rng.standard_normal(shape)),
    }
    caution = np.interp(phase, [0, 0.4, 0.85, 1], [6_000, 7_500, 4_000, 4_500])

    def covariates(row: int, last: Mapping[str, Any]) -> dict[str, Any]:
        # Under fixed removals the stock would be unstable, so the quota follows last year's catch rate.
        index = values["initial_stock"]
        if last:
            expected = system.observe("landings", {**values, **last, "relative_stock": 1.0}).mean
            index = index * (last["landings"] / expected) ** (1 / values["c2"])
        quota = np.maximum(3_000, 0.45 * index - caution[row]) * np.exp(0.05 * rng.standard_normal(count))
        return {"quota": quota} | {name: series[row] for name, series in given.items()}

    with np.errstate(invalid="ignore"):
        return simulate_like(
            system, like, values, rng, count, lambda _, now: now["landings"] + INCIDENTAL_CATCH, covariates
        )


def synthetic_stocks(count: int, seed: int = DEFAULT_SEED, years: int = YEARS) -> list[tuple[Stock, np.ndarray]]:
    """Data sets, each with its true stock by year. One where a series or the stock fell to zero is redrawn.

    A season may come out negative, and is left so: clipping it would change the model.
    """
    if not (count >= 1 and years >= 2):
        raise InputError(f"cannot make {count} data sets of {years} years. Ask for at least 1, of 2 years.")
    check_limit("years", years)
    check_limit("paths", count * years / 10)
    rng, found = np.random.default_rng(seed), list[tuple[Stock, np.ndarray]]()
    while len(found) < count:
        histories = _histories(years, count + 4, rng)
        series = {name: values[:, :years] for name, values in histories.series.items()}
        positive = np.all([series[name] > 0 for name in ("landings", "effort", "price")], axis=0)
        whole = np.isclose(series["catch"], series["landings"] + INCIDENTAL_CATCH)
        found += [
            (histories.stock(int(k)), series["biomass"][k]) for k in np.flatnonzero((positive & whole).all(axis=1))
        ]
    return found[:count]


def synthetic_stock(seed: int = DEFAULT_SEED, years: int = YEARS) -> Stock:
    """One synthetic data set for `fs.models.halibut()`, in tonnes."""
    return synthetic_stocks(1, seed, years)[0][0]
