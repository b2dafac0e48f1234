"""A stock's data and a model's priors as the inputs of a program.

There is a row for each catch year and one for the year after, which may hold a survey. Gaps are masked, not
cut, so one compiled program serves every stock with the same model and number of indices.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from fishstate.compiler.expression import Expr
from fishstate.compiler.program import Program
from fishstate.core.data.stock import Stock
from fishstate.core.model.columns import column_names, data_columns
from fishstate.core.model.system import System


class Inputs:
    """Declares the inputs of a program, given the free parameters on their unbounded scale.

    `first` holds the values that the initial state sees, `row` those of the current row, and `log_prior` the
    sum of the priors that `input_arrays` switches on. With `own_data`, each path has its own table of data.
    """

    def __init__(self, program: Program, system: System, unbounded: Sequence[Expr], own_data: bool = False) -> None:
        free, names = system.free, column_names(system)
        count = len(free)
        settings = program.input("priors", 3 * count)
        parameters = dict(zip(system.fixed, program.input("fixed", len(system.fixed)), strict=True))
        parameters |= {name: prior.natural(u) for (name, prior), u in zip(free.items(), unbounded, strict=True)}
        self.log_prior: Any = 0.0
        for i, (prior, u) in enumerate(zip(free.values(), unbounded, strict=True)):
            own = u - prior.shift(parameters)
            self.log_prior += settings[i] * prior.log_density(own, settings[count + i], settings[2 * count + i])
        self.first = parameters | dict(zip(names, program.input("first", len(names)), strict=True))
        self.row = parameters | dict(zip(names, program.series("data", len(names), paths=own_data), strict=True))


def input_arrays(system: System, stock: Stock, every_prior: bool) -> dict[str, Any]:
    """Arguments for `Program.bind`. Without `every_prior`, only penalised and stated priors count."""
    table = np.column_stack(list(data_columns(system, stock).values()))
    priors = [prior.own for prior in system.free.values()]
    weights = [every_prior or p.penalised or p.stated for p in priors]
    return {
        "rows": len(table),
        "priors": [*weights, *(p.centre for p in priors), *(p.spread for p in priors)],
        "fixed": list(system.fixed.values()),
        "first": table[0],
        "data": table,
    }


def natural_values(system: System, unbounded: np.ndarray) -> dict[str, Any]:
    """The free parameters by name, from an array whose last axis runs over them."""
    return {name: p.natural(unbounded[..., i]) for i, (name, p) in enumerate(system.free.items())}


def unbounded_values(system: System, values: Any) -> np.ndarray:
    """The inverse of `natural_values`, with shape (draws, parameters)."""
    columns = [np.ravel(p.unbounded(np.asarray(values[name], float))) for name, p in system.free.items()]
    return np.column_stack(np.broadcast_arrays(*columns)) if columns else np.empty((1, 0))


def penalties(system: System) -> dict[str, str]:
    """What an optimising estimator adds to its criterion."""
    listed = {name: str(p) for name, p in system.free.items() if p.penalised or p.stated}
    if system.has_biomass and system.uses(["available"]):
        listed["catch"] = "a catch above 95% of what is available is penalised"
    return listed
