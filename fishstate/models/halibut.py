"""Berck and Johns's (1985) model of the Pacific halibut fishery. As published, with normal errors:

    stock      x′ = s1 (x − D)^s2 + w              D is all removals: the stock's `catch`
    landings   C = c1 x^c2 E^c3 + v1
    effort     E = e1 x^e2 p^e3 q^e4 + v2          q is the `quota`
    season     S = l1 + l2 x + l3 E + l4 q + v3
    price      p = h1 + h2 (C + O) + h3 Y + h4 W + v4     `other_landings`, `income` and `holdings`

The multipliers s1, c1 and e1 trade off against their exponents over orders of magnitude. So each equation is
written about a reference point: `initial_stock`, and the other regressors' means in the data. Its level there
is estimated in place of its multiplier or intercept. `centred` and `published` convert between the two forms.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from fishstate.core.data.stock import Stock
from fishstate.core.model.declaration import Observation, Parameter, State
from fishstate.core.model.model import Model
from fishstate.models.production.classic import capacity_prior, initial_depletion, process_sd

SERIES = ("landings", "effort", "season", "price")
COVARIATES = ("quota", "other_landings", "income", "holdings")
_REGRESSORS = ("landings", "effort", "price", *COVARIATES)
_EXPONENT = (0.45, 0.975)  # FMSY from 0.025 to 0.55, about as in the Schaefer model's default prior.
_SPARED = 1e-3  # The share that no catch can take: at zero the power law has an infinite slope.


def _renewal(escapement: Any, reference: Any, s2: Any) -> Any:
    """The stock that grows from `escapement`, over that which grows from `reference`."""
    return (escapement / reference) ** s2


def _available(biomass: Any) -> Any:
    return (1 - _SPARED) * biomass


def power_law() -> Model:
    """Berck and Johns's stock equation alone, for ordinary indices: B′ = K ((B − C)/K)^s2 exp(ε).

    Catch is taken before growth. `K` is in the catch's units, and the published s1 is K^(1 − s2). Noise is in
    proportion to the stock, which over a long series varies too much for an error of constant size.

    Returns
    -------
    Model
        Its FMSY is 1 − s2.

    Examples
    --------
    >>> import fishstate as fs
    >>> known = fs.assume(fs.models.power_law(), {"s2": 0.8, "K": 1000, "process_sd": 0.1, "biomass": 400})
    >>> round(known.estimates()["fmsy"]["estimate"], 3)
    0.2
    """
    return Model(
        name="power-law",
        parameters={
            "s2": Parameter(_EXPONENT, upper=1.0),
            "K": Parameter(capacity_prior, units="biomass"),
            "process_sd": process_sd(),
            "initial_depletion": initial_depletion(),
        },
        shocks=["eps"],
        equations={"biomass": lambda B: B, "available": _available, "noise": lambda process_sd, eps: process_sd * eps},
        states={
            "B": State(
                initial=lambda K, initial_depletion, noise: initial_depletion * K * pt.exp(noise),
                step=lambda B, catch, K, s2, noise: K * _renewal(B - catch, K, s2) * pt.exp(noise),
            )
        },
    )


def halibut(simultaneous: bool = True) -> Model:
    """Berck and Johns's (1985) five equations for Pacific halibut: stock, landings, effort, season and price.

    The stock needs the covariates `landings`, `effort`, `season`, `price`, `quota`, `other_landings`, `income` and
    `holdings`. Only the subtraction of removals fixes the scale of the stock, and weakly, so anchor it with a prior on
    `initial_stock` or with a survey.

    Parameters
    ----------
    simultaneous
        Whether the likelihood has the Jacobian of the simultaneous equations. The paper leaves it out.

    Returns
    -------
    Model
        Its state, `process_sd` and `initial_sd` are shares of `initial_stock`. `surplus` is what an escapement of that
        size gains in a year, in the catch's units.

    Examples
    --------
    >>> import fishstate as fs
    >>> list(fs.models.halibut().bind(fs.case("halibut-synthetic").stock).series)
    ['landings', 'effort', 'season', 'price']
    """
    return Model(
        name="halibut",
        simultaneous=simultaneous,
        parameters=_parameters(),
        shocks=["eps"],
        covariates=COVARIATES,
        equations={
            # The error is additive, so the state itself can stray below zero.
            "abundance": lambda relative_stock: pt.maximum(relative_stock, 1e-6),
            "biomass": lambda abundance, initial_stock: abundance * initial_stock,
            "available": _available,
            **_CENTRED,
        },
        states={
            "relative_stock": State(
                initial=lambda initial_sd, eps: 1 + initial_sd * eps,
                step=lambda biomass, catch, initial_stock, surplus, s2, process_sd, eps: (
                    _renewal(biomass - catch, initial_stock, s2) * (1 + surplus / initial_stock) + process_sd * eps
                ),
                support="real",
            )
        },
        observations=_OBSERVATIONS,
    )


# The regressors, measured from the reference point.
_CENTRED = {
    "rel_effort": lambda effort, mean_effort: effort / mean_effort,
    "rel_price": lambda price, mean_price: price / mean_price,
    "rel_quota": lambda quota, mean_quota: quota / mean_quota,
    "d_effort": lambda effort, mean_effort: effort - mean_effort,
    "d_quota": lambda quota, mean_quota: quota - mean_quota,
    "d_landings": lambda landings, mean_landings: landings - mean_landings,
    "d_other": lambda other_landings, mean_other_landings: other_landings - mean_other_landings,
    "d_income": lambda income, mean_income: income - mean_income,
    "d_holdings": lambda holdings, mean_holdings: holdings - mean_holdings,
}
_OBSERVATIONS = {
    "landings": Observation(
        lambda landings_level, abundance, c2, rel_effort, c3: landings_level * abundance**c2 * rel_effort**c3,
        lambda landings_sd: landings_sd,
    ),
    "effort": Observation(
        lambda effort_level, abundance, e2, rel_price, e3, rel_quota, e4: (
            effort_level * abundance**e2 * rel_price**e3 * rel_quota**e4
        ),
        lambda effort_sd: effort_sd,
    ),
    "season": Observation(
        lambda season_level, season_slope, abundance, l3, d_effort, l4, d_quota: (
            season_level + season_slope * (abundance - 1) + l3 * d_effort + l4 * d_quota
        ),
        lambda season_sd: season_sd,
    ),
    "price": Observation(
        lambda price_level, h2, d_landings, d_other, h3, d_income, h4, d_holdings: (
            price_level + h2 * (d_landings + d_other) + h3 * d_income + h4 * d_holdings
        ),
        lambda price_sd: price_sd,
    ),
}


def _mean(name: str) -> Callable[[Stock], float]:
    return lambda stock: float(np.nanmean(stock.covariates[name]))


def _spread(stock: Stock, name: str) -> float:
    """A series' sd, but no less than a twentieth of its size, so that a constant one still gives a scale."""
    series = stock.covariates[name]
    return float(max(np.nanstd(series), 0.05 * np.nanmean(abs(series)))) or 1.0


def _slope(of: str, on: str) -> Parameter:
    return _signed(lambda stock: np.array([-4, 4]) * _spread(stock, of) / _spread(stock, on))


def _signed(prior: Any) -> Parameter:
    return Parameter(prior, lower=-math.inf)


def _parameters() -> dict[str, Parameter]:
    def times(measure: Callable[[Stock], float], low: float, high: float) -> Callable[[Stock], Any]:
        return lambda stock: (low * measure(stock), high * measure(stock))

    def about_mean(name: str) -> Parameter:
        return _signed(lambda stock: _mean(name)(stock) + np.array([-4, 4]) * _spread(stock, name))

    def error_sd(name: str) -> Parameter:
        return Parameter(times(lambda stock: _spread(stock, name), 0.05, 1.5))

    return {
        "initial_stock": Parameter(times(lambda stock: stock.catch.mean(), 1.5, 20), penalised=True, units="biomass"),
        "initial_sd": Parameter(value=0.1),
        "surplus": Parameter(times(lambda stock: stock.catch.mean(), 0.2, 5), units="biomass"),
        # From 1 up nothing limits the stock and it has no MSY. A few decades seldom rule that out.
        "s2": Parameter(_EXPONENT, upper=1.0, penalised=True),
        "process_sd": process_sd(),
        "landings_level": Parameter(times(_mean("landings"), 0.3, 3)),
        "c2": Parameter((0.25, 2.5)),
        "c3": Parameter((0.25, 2.5)),
        "effort_level": Parameter(times(_mean("effort"), 0.3, 3)),
        **{name: _signed((-1.0, 2.0)) for name in ("e2", "e3", "e4")},
        "season_level": about_mean("season"),
        "season_slope": _signed(times(lambda stock: _spread(stock, "season"), -20, 20)),
        "l3": _slope("season", "effort"),
        "l4": _slope("season", "quota"),
        "price_level": about_mean("price"),
        "h2": _slope("price", "landings"),
        "h3": _slope("price", "income"),
        "h4": _slope("price", "holdings"),
        **{f"{name}_sd": error_sd(name) for name in SERIES},
        **{f"mean_{name}": Parameter(value=_mean(name), lower=-math.inf) for name in _REGRESSORS},
    }


def _conversions(v: Mapping[str, Any]) -> dict[tuple[str, str], tuple[Any, Any]]:
    """For each pair of names: estimated = factor × published + shift."""
    x, effort, quota = v["initial_stock"], v["mean_effort"], v["mean_quota"]
    l2 = v["season_slope"] / x if "season_slope" in v else v["l2"]
    supply = v["mean_landings"] + v["mean_other_landings"]
    return {
        ("surplus", "s1"): (x ** v["s2"], -x),
        ("process_sd", "stock_sd"): (1 / x, 0),
        ("landings_level", "c1"): (x ** v["c2"] * effort ** v["c3"], 0),
        ("effort_level", "e1"): (x ** v["e2"] * v["mean_price"] ** v["e3"] * quota ** v["e4"], 0),
        ("season_slope", "l2"): (x, 0),
        ("season_level", "l1"): (1, l2 * x + v["l3"] * effort + v["l4"] * quota),
        ("price_level", "h1"): (1, v["h2"] * supply + v["h3"] * v["mean_income"] + v["h4"] * v["mean_holdings"]),
    }


def centred(values: Mapping[str, Any]) -> dict[str, Any]:
    """The model's parameters, from the published coefficients with `stock_sd` (the sd of w) and the
    reference point: `initial_stock` and the `mean_` parameters."""
    found = dict(values)
    for (ours, theirs), (factor, shift) in _conversions(values).items():
        found[ours] = factor * found.pop(theirs) + shift
    return found


def published(values: Mapping[str, Any]) -> dict[str, Any]:
    """Convert the parameters of `halibut` to the paper's coefficients. It is the inverse of `centred`.

    Parameters
    ----------
    values
        Every parameter by name, fixed ones too, as numbers or draws. `fit.present()` gives them.

    Returns
    -------
    dict
        The same, with s1, c1, e1, l1, l2, h1 and `stock_sd` in place of the parameters that stand for them.

    Examples
    --------
    >>> import fishstate as fs
    >>> from fishstate.models.halibut import published
    >>> fit = fs.case("halibut-synthetic").fit("ekf", starts=1, draws=100)
    >>> published(fit.present())["s1"].shape
    (100,)
    """
    found = dict(values)
    for (ours, theirs), (factor, shift) in _conversions(values).items():
        found[theirs] = (found.pop(ours) - shift) / factor
    return found
