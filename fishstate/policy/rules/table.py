"""A rule that is read from a table of several states, as dynamic programming finds it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.numerics.interpolation import interpolate
from fishstate.policy.rules.base import Rule, amount
from fishstate.policy.rules.biomass import checked_grid
from fishstate.support.errors import InputError
from fishstate.support.wording import figure, listed


@dataclass(frozen=True, eq=False)
class StateTable(Rule):
    """Linear interpolation between `values` at `nodes`, less a `cut`, which is all that a search can change.

    The inputs in `sized` grow with the stock. The table runs on past its ends along those, and is level along others.
    """

    nodes: Mapping[str, Any]
    values: Any
    sized: tuple[str, ...] = ()
    cut: float = 0.0
    kind = "state-table"
    units: ClassVar = {"cut": (1, 0)}

    def __post_init__(self) -> None:
        if not (isinstance(self.nodes, Mapping) and self.nodes and set(self.sized) <= set(self.nodes)):
            raise InputError("a table needs nodes for each of its inputs, such as {'biomass': [1, 2, 3]}.")
        nodes, values = checked_grid(self.nodes, self.values)
        if not np.isfinite(values).all():
            raise InputError("one of the table's values is not a number.")
        for name, value in {"nodes": nodes, "values": values, "sized": tuple(self.sized)}.items():
            object.__setattr__(self, name, value)
        super().__post_init__()

    @property
    def arguments(self) -> tuple[str, ...]:
        return tuple(self.nodes)

    @property
    def in_tonnes(self) -> tuple[str, ...]:
        return self.sized

    @property
    def constants(self) -> np.ndarray:
        return np.concatenate([*self.nodes.values(), self.values.ravel()])

    @property
    def form(self) -> tuple:
        return (*super().form, self.values.shape, self.sized)

    def closed(self, ceiling: float) -> Self:
        return replace(self, cut=max(ceiling, float(self.values.max())))

    def _scales(self, catch: float, sizes: Mapping[str, float]) -> list[float]:
        return [catch]

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        starts = np.cumsum([0, *self.values.shape]).tolist()
        within = [
            x if name in self.sized else fn.clip(x, constants[start], constants[end - 1])
            for name, x, start, end in zip(self.nodes, arguments, starts, starts[1:], strict=False)
        ]
        return interpolate(within, constants, _Onwards(constants, starts[-1]), self.values.shape) - vector[0]

    def in_words(self, units: str = "") -> str:
        less = f", and take off {amount(self.cut, units, 3)}" if self.cut else ""
        return f"Read the catch from the rule's table, at the estimated {listed(list(self.nodes))}{less}."

    def _formula(self) -> str:
        return f"the table's value at {listed(list(self.nodes))}" + (f", less {figure(self.cut)}" if self.cut else "")


@dataclass(frozen=True)
class _Onwards:
    """The entries from `start` on. A slice would not do, since the compiled loop looks them up by expression."""

    entries: Any
    start: int

    def __getitem__(self, index: Any) -> Any:
        return self.entries[index + self.start]
