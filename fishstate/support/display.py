"""Headings, tables and numbers for a terminal or a page, as plain data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


class Heading(str):
    """A line in bold."""


@dataclass(frozen=True)
class Table:
    """The first cell of each row names it. The `title` is for a terminal, as a page has its own captions."""

    head: Sequence[str]
    rows: Sequence[Sequence[Any]]
    title: str = ""


Blocks = list[str | Table]


def frame(title: str, table: Any) -> Table:
    """A pandas table, with its index as the first column."""
    return Table([table.index.name or "", *map(str, table.columns)], list(table.itertuples()), title)


def number(value: Any) -> str:
    """Three significant figures or more, without an exponent at the sizes that fisheries have."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return "-"
    if isinstance(value, bool) or type(value).__name__ == "bool":
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e15 else f"{value:#.3g}".rstrip(".") if value else "0"


def interval(estimate: dict[str, float]) -> str:
    low, middle, high = (number(estimate[key]) for key in ("low", "estimate", "high"))
    return middle if low == high else f"{middle} ({low} to {high})"
