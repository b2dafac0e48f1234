"""Text and tables for a person. Nothing is read as markup, and control characters are shown, not obeyed."""

from __future__ import annotations

import logging
import math
import re
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from fishstate.support.progress import LOGGER

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]


def frame(title: str, table: Any) -> Table:
    """A pandas table, with its index as the first column."""
    return Table(title, [table.index.name or "", *map(str, table.columns)], list(table.itertuples()))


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


def _inert(text: str) -> str:
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def _console(stream: Any) -> Any:
    from rich.console import Console

    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    return Console(file=stream, markup=False, highlight=False, emoji=False, width=None if stream.isatty() else 120)


def show(blocks: Iterable[str | Table], warnings: Iterable[str]) -> None:
    from rich import box
    from rich.table import Table as RichTable
    from rich.text import Text

    console = _console(sys.stdout)
    for block in blocks:
        if isinstance(block, str):
            console.print(_inert(block), soft_wrap=not console.is_terminal)
            continue
        table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for i, heading in enumerate(block.columns):
            numeric = all(not isinstance(row[i], str) or row[i].endswith("%") for row in block.rows)
            table.add_column(Text(_inert(heading)), justify="right" if numeric else "left", overflow="fold")
        for row in block.rows:
            table.add_row(*(Text(_inert(number(cell))) for cell in row))
        console.print(_inert(block.title), style="bold")
        console.print(table)
        console.print()
    for warning in dict.fromkeys(warnings):
        console.print(_inert(f"Warning: {warning}"), style="yellow", soft_wrap=True)


def complain(message: str) -> None:
    print(_inert(message), file=sys.stderr, flush=True)


class _Progress(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.start = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        complain(f"[{time.monotonic() - self.start:5.1f} s] {record.getMessage()}")


@contextmanager
def showing_progress() -> Iterator[None]:
    handler, level = _Progress(), LOGGER.level
    LOGGER.addHandler(handler)
    LOGGER.setLevel(logging.INFO)
    LOGGER.propagate = False
    try:
        yield
    finally:
        LOGGER.removeHandler(handler)
        LOGGER.setLevel(level)
        LOGGER.propagate = True
