"""Priors and fixed values that are valid numbers in the wrong units: percentages, and means not on the log scale.

Each is judged against the model's own default for that parameter, so the checks serve any model.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

from fishstate.support.errors import InputError
from fishstate.support.wording import figure

type Prior = Any  # That of `priors`, which calls these checks.

_FRACTION = re.compile(r"r|.*depletion.*|.*_(sd|cv)(\[.*)?")
_LARGEST_STOCK = 2000  # In multiples of the largest catch. Krill, the least fished of large stocks, is near 200.


def check_logged(name: str, mu: float, sigma: float, default: Prior) -> None:
    """Refuse a lognormal whose `mu` is plausible as the parameter itself, and not as its logarithm."""
    low, middle, high = _usual(default) or (math.inf, 1, math.exp(100))
    too_large = 2.5 * middle if _is_fraction(name, middle) else 10 * high
    if mu > 0 and (mu > math.log(1e6 * high) or (low <= mu <= high and mu > math.log(too_large))):
        median = figure(math.exp(mu)) if mu < 30 else f"exp({mu:g})"
        raise InputError(
            f"the prior of {name} has a median of {median}, because `mu` is on the log scale. For a median of "
            f"{mu:g}, write mu = {math.log(mu):.3g}; or give `low` and `high`, which are in your own units."
        )
    if sigma > 100 and mu > 0:
        raise InputError(
            f"the prior of {name} has sigma = {sigma:g}, but `sigma` is on the log scale, where it is about the CV. "
            "Give that, or `low` and `high`, which are in your own units."
        )


def check_fraction(name: str, stated: Prior, default: Prior) -> None:
    """Refuse a rate, depletion or spread that lies wholly above 1, and mostly far above."""
    usual = _usual(default)
    if not (usual and _is_fraction(name, usual[1])):
        return
    if stated.value is not None:
        least = low = middle = high = stated.value
    else:
        # A vague distribution reaches far up, but down to small values too.
        least, low, middle, high = stated.quantile([1e-5 if stated.density is not None else 0.025, 0.025, 0.5, 0.975])
    if least > max(1, 1.5 * usual[1]) and middle > 3.5:
        given, meant = (f"{low / by:.3g}" if low == high else f"{low / by:.3g} to {high / by:.3g}" for by in (1, 100))
        raise InputError(
            f"{name} is given as {given}, where about {usual[1]:.2g} is usual. It is a fraction, not a "
            f"percentage: did you mean {meant}?"
        )


def check_not_vast(parameters: Mapping[str, Prior], largest_catch: float) -> None:
    """Refuse a stated biomass that is thousands of times any catch, as kilograms are beside tonnes."""
    for name, prior in parameters.items():
        if prior.stated and prior.units == "biomass" and largest_catch > 0:
            least = prior.value
            if least is None:
                least = prior.quantile(0.025 if prior.density is None else 1e-5)
            if least > _LARGEST_STOCK * largest_catch:
                raise InputError(
                    f"{name} ({prior}) is over {_LARGEST_STOCK:,} times the largest catch, {figure(largest_catch)}. "
                    "Give it in the units of the catch."
                )


def _is_fraction(name: str, median: float) -> bool:
    """A model of the user's may have a spread in tonnes, so the name alone does not settle it."""
    return bool(_FRACTION.fullmatch(name)) and median < 2


def _usual(default: Prior) -> tuple[float, float, float] | None:
    """The default's median between the ends of its central 95%, unless it is too vague to judge by."""
    if not default.family or default.spread > 2:
        return None
    low, middle, high = map(float, default.quantile([0.025, 0.5, 0.975]))
    return (low, middle, high) if middle > 0 else None
