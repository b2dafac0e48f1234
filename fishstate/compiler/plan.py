"""A program as plain data: its arrays, and the passes over the rows that the code generator emits."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from fishstate.compiler.expression import Expr, node

POINT = 0  # The block that holds the unknowns.
ROW = node("row")  # The number of the current row, from 0.


@dataclass(frozen=True)
class Block:
    """An array of `width` columns, with or without leading axes for paths and rows."""

    name: str
    role: Literal["point", "input", "output", "scratch"]
    width: int
    rows: bool = False
    paths: bool = False


@dataclass
class Stage:
    """One pass over the rows. `stores` write to cells; `sums` add to the gradient of the unknown they name."""

    reverse: bool = False
    carries: list[tuple[Expr, Expr, Expr]] = field(default_factory=list)  # leaf, first value, next value
    stores: list[tuple[Expr, Expr]] = field(default_factory=list)
    sums: list[tuple[Expr, Expr]] = field(default_factory=list)

    def body(self) -> list[Expr]:
        """What is computed on each row."""
        effects = [value for _, value in self.stores] + [part for pair in self.sums for part in pair]
        return [following for _, _, following in self.carries] + effects

    def expressions(self) -> list[Expr]:
        return [first for _, first, _ in self.carries] + self.body()


@dataclass
class Plan:
    """All that the code generator needs: the stages in order, then a last one that runs once."""

    lanes: int
    fixed_unknowns: int
    blocks: list[Block]
    stages: list[Stage]
    closing: Stage
    value: Expr | None = None
    # If set, the gradient is rounded to odd multiples of half this: never to zero, where nutpie cannot start.
    gradient_step: float = 0.0

    def expressions(self) -> list[Expr]:
        found = [e for stage in (*self.stages, self.closing) for e in stage.expressions()]
        return found if self.value is None else [*found, self.value]

    def new_cells(self, block: Block) -> list[Expr]:
        self.blocks.append(block)
        return [node("cell", data=(len(self.blocks) - 1, column)) for column in range(block.width)]


def final(carry: Expr) -> Expr:
    """The value that a carried variable has when its loop ends."""
    return node("final", data=carry.data)
