"""Closures in the years to come. The model takes one as a fall of F to next to nothing, and a return on reopening.

It writes the closures of the past into its equations. Those of a replicate go into a table instead, so that one
compiled likelihood serves them all.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fishstate.ages.model.fishing import CLOSED
from fishstate.compiler import functions as fn
from fishstate.compiler.expression import symbol
from fishstate.core.data.stock import Stock
from fishstate.core.model import keys
from fishstate.core.model.system import System

JUMP = "jump in log F"  # At the end of a year. No model can have this name.


def closable(system: System, stock: Stock) -> System:
    """The same model with the table `JUMP`, which is zero so far."""
    fishing = system.elements("F").values()
    steps = [*keys.steps(fishing), *keys.deterministic_steps(fishing)]
    return replace(
        system,
        equations={**system.equations, **{key: system.equations[key] * fn.exp(symbol(JUMP)) for key in steps}},
        covariates={**system.covariates, JUMP: 0.0},
        tables={**system.tables, JUMP: tuple((year, 0.0) for year in stock.state_years.tolist())},
        fit_only=(*system.fit_only, JUMP),
    )


def jumps(closed: np.ndarray) -> np.ndarray:
    """From each year to the next, along the last axis."""
    return np.diff(np.where(closed, np.log(CLOSED), 0.0))
