"""Surplus-production models. They differ only in growth:

    B′ = (B + growth(B) − C) · exp(ε),   ε ~ N(0, process_sd²)

Catch is taken after growth. The first biomass is `initial_depletion` · K, with one year's noise.
MSY is rK/4 for Schaefer, rK/e for Fox, and rK / shape^(shape/(shape − 1)) for Pella-Tomlinson.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pytensor.tensor as pt

from fishstate.core.data.stock import Stock
from fishstate.core.model.declaration import Parameter, Part, State
from fishstate.core.model.model import Model
from fishstate.models.production.learnt import began_small


def capacity_prior(stock: Stock) -> tuple[float, float]:
    """An unfished stock is seldom under twice the largest catch, or over a hundred times it."""
    return 2 * stock.catch.max(), 100 * stock.catch.max()


def process_sd() -> Parameter:
    # One series cannot tell process noise from survey noise: the likelihood alone sets one of them to zero.
    return Parameter((0.02, 0.3), penalised=True)


def initial_depletion() -> Parameter:
    return Parameter((0.4, 1.4), penalised=True, alternative=depleted_start)


def depleted_start(stock: Stock) -> tuple[float, float] | None:
    """A fishery already under way in its first year may have fished the stock down before the records begin."""
    return (0.1, 0.2) if stock.catch.any() and not began_small(stock.catch) else None


def _production(name: str, growth: Callable[..., Any]) -> Model:
    return Model(
        name=name,
        parameters={
            "r": Parameter((0.05, 1.2), units="per year"),
            "K": Parameter(capacity_prior, units="biomass"),
            "process_sd": process_sd(),
            "initial_depletion": initial_depletion(),
        },
        shocks=["eps"],
        equations={
            "growth": growth,
            "available": lambda B, growth: B + growth,
            "noise": lambda process_sd, eps: process_sd * eps,
        },
        states={
            "B": State(
                initial=lambda K, initial_depletion, noise: initial_depletion * K * pt.exp(noise),
                step=lambda available, catch, noise: (available - catch) * pt.exp(noise),
            )
        },
    )


def schaefer() -> Model:
    """Schaefer's model: logistic growth, which peaks at K/2, with the catch taken as given.

    The step is B′ = (B + r·B·(1 − B/K) − C)·exp(ε). The parameters are `r` (a year), `K` (in the catch's units),
    `process_sd` (the log sd of ε) and `initial_depletion` (the first year's B/K).

    Returns
    -------
    Model
        Its MSY is rK/4.

    Examples
    --------
    >>> import fishstate as fs
    >>> known = fs.assume(fs.models.schaefer(), {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400})
    >>> [round(known.estimates()[name]["estimate"]) for name in ("msy", "bmsy")]
    [100, 500]
    """
    return _production("schaefer", lambda B, r, K: r * B * (1 - B / K))


def fox() -> Model:
    """Fox's model: Gompertz growth, r·B·ln(K/B), which peaks at K/e. All else is as in `schaefer`.

    Returns
    -------
    Model
        Its MSY is rK/e.

    Examples
    --------
    >>> import fishstate as fs
    >>> known = fs.assume(fs.models.fox(), {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400})
    >>> [round(known.estimates()[name]["estimate"]) for name in ("msy", "bmsy")]
    [147, 368]
    """
    return _production("fox", lambda B, r, K: r * B * pt.log(K / B))


def estimated_shape() -> Part:
    """Pella and Tomlinson's growth in place of a production model's own.

    Returns
    -------
    Part
        It adds the parameter `shape`. A shape of 2 is Schaefer's curve, and 1 is Fox's.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> "shape" in (fs.models.default() + fs.parts.estimated_shape()).bind(stock).free
    True
    """

    def growth(B: Any, r: Any, K: Any, shape: Any) -> Any:
        power = pt.switch(abs(shape - 1) < 1e-9, 1e-9, shape - 1)
        return -r * B * pt.expm1(power * pt.log(B / K)) / power

    return Part(parameters={"shape": Parameter((0.6, 5.0), penalised=True)}, equations={"growth": growth})


def pella_tomlinson() -> Model:
    """Pella and Tomlinson's model: growth with an estimated shape. All else is as in `schaefer`.

    Growth is r·B·(1 − (B/K)^(shape − 1)) / (shape − 1).

    Returns
    -------
    Model
        A `shape` of 2 makes it Schaefer's, and 1 makes it Fox's.

    Examples
    --------
    >>> import fishstate as fs
    >>> values = {"r": 0.4, "K": 1000, "shape": 3, "process_sd": 0.1, "biomass": 400}
    >>> round(fs.assume(fs.models.pella_tomlinson(), values).estimates()["bmsy"]["estimate"])
    577
    """
    return replace(schaefer() + estimated_shape(), name="pella-tomlinson")
