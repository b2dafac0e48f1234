"""What Moxnes' two cod papers share. Units are million tonnes, NOK/kg and billion NOK."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fishstate.policy import Economics, Grid

STOCK_ELASTICITY = 0.6


def effort(biomass: Any, catch: Any) -> Any:
    """The integral of biomass^−0.6 over the catch: each fish is harder to find than the last."""
    power = 1 - STOCK_ELASTICITY
    return (biomass**power - (biomass - catch) ** power) / power


def fifty_years(profit: Callable[..., Any]) -> Economics:
    """Both papers' criterion, in which the first year is already discounted."""
    return Economics(profit=profit, discount_rate=1 / 0.95 - 1, horizon=50, discount_first_year=True)


def grid(values: Sequence[float] | np.ndarray, **extras: Any) -> Grid:
    """A catch for each biomass of 1, 2, 3 and so on."""
    return Grid(nodes={"biomass": np.arange(1.0, len(values) + 1)}, values=np.array(values), **extras)
