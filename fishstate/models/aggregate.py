"""The yearly escapement model of Moxnes' cod papers. Catch is taken first, and what is left grows:

    s = B − C,   G(s) = s + r·s·(1 − s/K)
    B′ = G(s)·exp(w),  max(floor, G(s)·(1 + w))  or  max(floor, G(s) + w)

The papers write G(s) = (1 + a)·s + b·s², so r = a and K = −a/b. MSY is rK/4, at an escapement of K/2.
A catch leaves at least `refuge`. The shock w is white noise, unless a part from `shocks` is added.
"""

from collections.abc import Callable
from typing import Any

import pytensor.tensor as pt

from fishstate.core.model.declaration import Parameter, State
from fishstate.core.model.model import Model
from fishstate.models.production.classic import capacity_prior, initial_depletion, process_sd
from fishstate.support.errors import unknown

_DISTURBED: dict[str, Callable[..., Any]] = {
    "lognormal": lambda grown, noise: grown * pt.exp(noise),
    "proportional": lambda grown, noise, floor: pt.maximum(grown * (1 + noise), floor),
    "additive": lambda grown, noise, floor: pt.maximum(grown + noise, floor),
}


def logistic(escapement: Any, r: Any, K: Any) -> Any:
    return escapement * (1 + r * (1 - escapement / K))


def aggregate(noise: str = "lognormal") -> Model:
    """Logistic growth of what escapes the catch, as in Moxnes' cod papers.

    What is left, s = B − C, grows to s + r·s·(1 − s/K), with `r` a year and `K` in the catch's units.

    Parameters
    ----------
    noise
        "lognormal", "proportional" or "additive". The papers use the last two. Fit the first, which keeps the stock
        positive without a floor. With additive noise, `process_sd` is in the catch's units.

    Returns
    -------
    Model
        Its MSY is rK/4, at an escapement of K/2.

    Examples
    --------
    >>> import fishstate as fs
    >>> known = fs.assume(fs.models.aggregate(), {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400})
    >>> [round(known.estimates()[name]["estimate"]) for name in ("msy", "bmsy")]
    [100, 600]
    """
    if noise not in _DISTURBED:
        raise unknown("noise", noise, _DISTURBED, "aggregate")
    in_biomass = Parameter(
        lambda stock: (0.05 * stock.catch.max(), 3 * stock.catch.max()), penalised=True, units="biomass"
    )
    return Model(
        name="aggregate",
        parameters={
            "r": Parameter((0.1, 1.5), units="per year"),
            "K": Parameter(capacity_prior, units="biomass"),
            "process_sd": in_biomass if noise == "additive" else process_sd(),
            "initial_depletion": initial_depletion(),
            "initial_sd": Parameter(value=0.1),
            **({} if noise == "lognormal" else {"floor": Parameter(value=0.0, units="biomass")}),
            "refuge": Parameter(value=0.0, units="biomass"),
        },
        shocks=["eps"],
        equations={
            "available": lambda B, refuge: B - refuge,
            "escapement": lambda B, catch: B - catch,
            "grown": logistic,
            "noise": lambda process_sd, eps: process_sd * eps,
            "disturbed": _DISTURBED[noise],
            "first": lambda K, initial_depletion, initial_sd, eps: initial_depletion * K * pt.exp(initial_sd * eps),
        },
        states={"B": State(initial=lambda first: first, step=lambda disturbed: disturbed)},
    )
