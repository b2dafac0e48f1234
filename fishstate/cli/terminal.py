"""Text and tables for a person. Nothing is read as markup, and control characters are shown, not obeyed."""

from __future__ import annotations

import logging
import re
import sys
import textwrap
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from fishstate.support.display import Heading, Table, number
from fishstate.support.progress import LOGGER
from fishstate.support.wording import SUSPECT

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_NUMERIC = re.compile(r"[-+−–<>]?[\d.,e+-]*%?")
_PROSE, _GAP = 48, 3  # The length past which a cell is a sentence, and the room between columns.


def _inert(text: str) -> str:
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def _console(stream: Any) -> Any:
    from rich.console import Console

    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    return Console(file=stream, markup=False, highlight=False, emoji=False, width=None if stream.isatty() else 120)


def show(blocks: Iterable[str | Table], warnings: Iterable[str], notes: Collection[str] = ()) -> None:
    console = _console(sys.stdout)
    for block in blocks:
        if isinstance(block, str):
            style = "bold" if isinstance(block, Heading) else None
            console.print(_wrapped(block, console.width), style=style, soft_wrap=True)
            continue
        if block.title:
            console.print(_wrapped(block.title, console.width), style="bold", soft_wrap=True)
        for part in _fitted(block, console.width):
            console.print(part, crop=False)
            console.print()
    for line in _warning_lines(warnings, notes):
        console.print(_wrapped(line, console.width), style="yellow", soft_wrap=True)


def _warning_lines(warnings: Iterable[str], notes: Collection[str]) -> list[str]:
    """Suspect data come first, since all else rests on them. Routine `notes` on the data share the last line."""
    lines, folded = [], set()
    for warning in sorted(dict.fromkeys(warnings), key=lambda warning: SUSPECT not in warning):
        # Where there are several fits, each puts its own name before the same note.
        if repeated := {note for note in notes if warning.endswith(note)}:
            folded |= repeated
        else:
            lines.append(f"Warning: {warning}")
    if len(folded) > 1:
        return [*lines, f"There are {len(folded)} notes on how the data were read. `fishstate check` lists them."]
    return [*lines, *(f"Note: {note}" for note in folded)]


def _wrapped(text: str, width: int) -> str:
    """Lines end only between words. Piped text keeps a paragraph on one line, to be searched."""
    if not sys.stdout.isatty():
        return _inert(text)
    lines = _inert(text).split("\n")
    return "\n".join(textwrap.fill(line, width, break_long_words=False, break_on_hyphens=False) for line in lines)


def _fitted(block: Table, width: int) -> Iterator[Any]:
    """The table in as many parts as fit the `width`, each with the first column. Only prose and headings wrap."""
    from rich import box
    from rich.cells import cell_len
    from rich.table import Table as RichTable
    from rich.text import Text

    cells = [[_inert(number(cell)) for cell in row] for row in block.rows]
    headings = [_inert(heading) for heading in block.head]
    widest = [max((cell_len(row[i]) for row in cells), default=0) for i in range(len(headings))]
    prose = [i > 0 and size > _PROSE for i, size in enumerate(widest)]
    least = []
    for i, heading in enumerate(headings):
        words = heading.split() + ([word for row in cells for word in row[i].split()] if prose[i] else [])
        least.append(max([_PROSE // 2 if prose[i] else widest[i], *map(cell_len, words)]))
    parts = [[0]]
    for i in range(1, len(headings)):
        if len(parts[-1]) > 1 and sum(least[j] + _GAP for j in parts[-1]) + least[i] > width:
            parts.append([0])
        parts[-1].append(i)
    for columns in parts:
        needed = sum(least[i] + _GAP for i in columns) - _GAP
        table = RichTable(
            box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, width=needed if needed > width else None
        )
        roomy = sum(max(widest[i], cell_len(headings[i])) + _GAP for i in columns) - _GAP <= width
        for i in columns:
            justify: Any = "right" if i and all(_NUMERIC.fullmatch(row[i]) for row in cells) else "left"
            fixed = None if roomy or prose[i] else least[i]
            table.add_column(Text(headings[i]), justify=justify, width=fixed, min_width=least[i], overflow="fold")
        for row in cells:
            table.add_row(*(Text(row[i]) for i in columns))
        yield table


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
