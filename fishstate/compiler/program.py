"""Programs: loops over the rows (years) of some data, run for many paths side by side.

A program is described once with expressions, then bound to arrays and run as machine code:

    program = Program(lanes=16)
    (rate,) = program.unknowns(1)                        # what the objective is differentiated by
    (start,) = program.input("start", 1, paths=True)     # shape (paths, 1)
    (shock,) = program.series("shock", 1, paths=True)    # shape (paths, rows, 1), read at the current row
    loop = program.loop({"stock": start, "catch": 0.0})
    stock, total = loop.carry["stock"], loop.carry["catch"]
    loop.record("stock", [stock])                        # an output of shape (paths, rows, 1)
    end = loop.close({"stock": (1.2 - rate) * stock * exp(shock), "catch": total + rate * stock})
    program.objective = end["catch"]
    bound = program.bind(rows=50, start=..., shock=...)
    bound.value_and_gradient([0.1]); bound.run([0.1])["stock"]

Whatever does not change inside a loop is computed once, before it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fishstate.compiler.binding import Bound
from fishstate.compiler.expression import Expr, as_expr, node, ordered
from fishstate.compiler.kernel import Kernel, load_kernel
from fishstate.compiler.plan import POINT, Block, Plan, Stage, final
from fishstate.compiler.processor import Processor, host


@dataclass(frozen=True)
class Table:
    """The columns of a block. An expression as the index gives a lookup, held within the table."""

    block: int
    size: int

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return list(self)[index]
        return node("read", (as_expr(index),), self.block)

    def __iter__(self) -> Iterator[Expr]:
        return (self[i] for i in range(self.size))


def _map(function: Callable[[Any], Any], tree: Any) -> Any:
    if isinstance(tree, dict):
        return {key: _map(function, value) for key, value in tree.items()}
    if isinstance(tree, list | tuple):
        parts = [_map(function, value) for value in tree]
        return tree._make(parts) if hasattr(tree, "_make") else parts  # A named tuple keeps its names.
    if isinstance(tree, np.ndarray):
        return np.array([function(value) for value in tree.flat], dtype=object).reshape(tree.shape)
    return function(tree)


def _leaves(like: Any, tree: Any) -> Iterator[Expr]:
    if isinstance(like, dict):
        for key in like:
            yield from _leaves(like[key], tree[key])
    elif isinstance(like, list | tuple | np.ndarray):
        for part, value in zip(like, tree, strict=True):
            yield from _leaves(part, value)
    else:
        yield as_expr(tree)


class Loop:
    """A loop being described. `carry` has the structure (dicts, named tuples, lists, arrays) of its first values."""

    def __init__(self, plan: Plan, first: Any, reverse: bool) -> None:
        self._plan, self._first, self._stage = plan, first, Stage(reverse)
        number, count = len(plan.stages), iter(range(10**9))
        plan.stages.append(self._stage)
        self.carry = _map(lambda _: node("carry", data=(number, next(count))), first)

    def record(self, name: str, values: Iterable[Any]) -> None:
        """Make `values` an output of shape (paths, rows, columns)."""
        exprs = [as_expr(value) for value in values]
        cells = self._plan.new_cells(Block(name, "output", len(exprs), rows=True, paths=True))
        self._stage.stores += zip(cells, exprs, strict=True)

    def keep(self, tree: Any) -> Any:
        """The same values, readable at the same row of any later loop."""

        def kept(value: Any) -> Expr:
            expr = as_expr(value)
            if not expr.varying:
                return expr
            if expr not in cells:
                (cells[expr],) = self._plan.new_cells(Block("kept", "scratch", 1, rows=True, paths=True))
                self._stage.stores.append((cells[expr], expr))
            return cells[expr]

        cells: dict[Expr, Expr] = {}
        return _map(kept, tree)

    def close(self, following: Any) -> Any:
        """Give the carry's values for the next row, and get those after the last."""
        parts = (_leaves(self.carry, tree) for tree in (self.carry, self._first, following))
        self._stage.carries = list(zip(*parts, strict=True))
        return _map(final, self.carry)


class Program:
    """A computation over rows and paths. Up to `lanes` paths (1, or a power of 2) run at once in vector registers.

    A processor with narrow registers runs fewer, which changes only the order of sums. The exception is a program
    that takes a `lane_mean`: its lanes are the members of an ensemble, and there are always exactly `lanes`.
    """

    def __init__(self, lanes: int = 1) -> None:
        self.plan = Plan(lanes, 0, [Block("point", "point", 0)], [], Stage())
        self.objective: Any = None
        self._declared_lanes = lanes
        self._kernels: dict[bool, Kernel] = {}
        # Zero on the lanes that only pad the last group of paths.
        self._weight = self.input("_weight", 1, paths=True)[0] if lanes > 1 else as_expr(1)

    def unknowns(self, count: int) -> Table:
        """The first `count` entries of the point. Call it once."""
        self.plan.fixed_unknowns = count
        return Table(POINT, count)

    def unknown_series(self, width: int) -> list[Expr]:
        """The rest of the point: `width` entries for each row. Call it once at most."""
        self.plan.blocks[POINT] = replace(self.plan.blocks[POINT], width=width, rows=True)
        return [node("cell", data=(POINT, column)) for column in range(width)]

    def input(self, name: str, width: int, paths: bool = False) -> Table:
        """An input of shape (width,), or (paths, width)."""
        self.plan.blocks.append(Block(name, "input", width, paths=paths))
        return Table(len(self.plan.blocks) - 1, width)

    def series(self, name: str, width: int, paths: bool = False) -> list[Expr]:
        """The current row of an input of shape (rows, width), or (paths, rows, width)."""
        return self.plan.new_cells(Block(name, "input", width, rows=True, paths=paths))

    def loop(self, first: Any, reverse: bool = False) -> Loop:
        """Start a loop over all rows. Loops run one after another and do not nest."""
        return Loop(self.plan, first, reverse)

    def output(self, name: str, values: Iterable[Any]) -> None:
        """Make `values`, which belong to no loop, an output of shape (paths, columns)."""
        exprs = [as_expr(value) for value in values]
        cells = self.plan.new_cells(Block(name, "output", len(exprs), paths=True))
        self.plan.closing.stores += zip(cells, exprs, strict=True)

    def kernel(self, gradient: bool) -> Kernel:
        """Machine code for the objective and its gradient, or else for the outputs."""
        if gradient not in self._kernels:
            value = as_expr(self.objective) * self._weight if gradient else None
            self._kernels[gradient] = load_kernel(self.plan, value)
        return self._kernels[gradient]

    def bind(self, rows: int, paths: int | None = None, **inputs: Any) -> Bound:
        """The program with its inputs. `paths` is needed only if no input has that axis."""
        self.plan.lanes = self.lanes_on(host())
        return Bound(self.plan, self.kernel, rows, paths, inputs)

    def lanes_on(self, processor: Processor) -> int:
        if self._declared_lanes <= processor.lanes or self._is_ensemble:
            return self._declared_lanes
        return processor.lanes

    @cached_property
    def _is_ensemble(self) -> bool:
        objective = [] if self.objective is None else [as_expr(self.objective)]
        return any(n.op == "mean" for n in ordered(self.plan.expressions() + objective))
