"""Histories of the states given the parameters and all the data, by whichever smoother the model needs."""

from __future__ import annotations

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model.chain import discrete_states
from fishstate.core.model.system import System
from fishstate.filters.regime_paths import RegimeSmoother
from fishstate.filters.smoother import Smoother, natural_states


def smoother_for(
    system: System,
    stock: Stock,
    unbounded: np.ndarray,
    reference: np.ndarray | None = None,
    tables: np.ndarray | None = None,
) -> Smoother | RegimeSmoother:
    """The arguments are those of `Smoother`."""
    if discrete_states(system):
        return RegimeSmoother(system, stock, unbounded, tables)
    return Smoother(system, stock, unbounded, reference, tables)


def histories(
    system: System, stock: Stock, best: np.ndarray, sample: np.ndarray, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The smoothed states (year,) at the `best` unbounded parameters, and a history (1, draw, year) drawn
    for each row of `sample`."""
    smoothed = smoother_for(system, stock, best[None]).smoothed
    drawn = smoother_for(system, stock, sample, smoothed).draw(rng)
    return natural_states(system, smoothed[0]), natural_states(system, drawn[None])
