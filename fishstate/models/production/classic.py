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
    """Logistic growth, which peaks at K/2."""
    return _production("schaefer", lambda B, r, K: r * B * (1 - B / K))


def fox() -> Model:
    """Gompertz growth, which peaks at K/e."""
    return _production("fox", lambda B, r, K: r * B * pt.log(K / B))


def estimated_shape() -> Part:
    """Pella and Tomlinson's growth in place of the model's own. A `shape` of 2 is Schaefer's, and 1 is Fox's."""

    def growth(B: Any, r: Any, K: Any, shape: Any) -> Any:
        power = pt.switch(abs(shape - 1) < 1e-9, 1e-9, shape - 1)
        return -r * B * pt.expm1(power * pt.log(B / K)) / power

    return Part(parameters={"shape": Parameter((0.6, 5.0), penalised=True)}, equations={"growth": growth})


def pella_tomlinson() -> Model:
    """Growth with an estimated shape."""
    return replace(schaefer() + estimated_shape(), name="pella-tomlinson")
