"""Numbers as people write them. The decimal mark is decided from the column, then the file, or asked for."""

import math
import re
from collections.abc import Iterable

from fishstate.readers.tables.grid import Cell

MISSING = {"", ".", "..", "...", "…", "-", "--", "–", "—", ":", "?"}
MISSING |= {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nd", "n.d."}

# Not NFKC, which would turn the footnote in 17.5¹ into a digit.
PLAIN = str.maketrans("０１２３４５６７８９．，－−\xa0\u202f\u2009’", "0123456789.,--   '")


def _pattern(mark: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:[{thousands}]\d{{3}})+|(?:[ ']\d{{3}})+)"
    if thousands == ",":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # Indian grouping
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?")


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def is_missing(cell: Cell) -> bool:
    return cell.lower() in MISSING if isinstance(cell, str) else math.isnan(cell)


def number(cell: Cell, mark: str) -> float | None:
    """The cell's value with this decimal mark: NaN if missing, None if it is not a finite number."""
    if isinstance(cell, str) and mark == "." and cell.replace(".", "", 1).isdecimal():
        cell = float(cell)  # Most cells, at a fraction of the pattern's cost
    elif isinstance(cell, str):
        text = cell if cell.isascii() else cell.translate(PLAIN)
        if not PATTERNS[mark].fullmatch(text):
            return math.nan if is_missing(text) else None
        cell = float(text.translate(TO_PYTHON[mark]))
    return None if math.isinf(cell) else cell


def is_number(cell: Cell) -> bool:
    return not is_missing(cell) and (number(cell, ".") is not None or number(cell, ",") is not None)


def is_ambiguous(cell: Cell) -> bool:
    """Whether the cell, like 1,234 or 1.234, has a different value under each decimal mark."""
    point, comma = number(cell, "."), number(cell, ",")
    return point is not None and comma is not None and abs(point - comma) > 0


def proven_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell can only be read with, as 15,9 or 1.234.567 prove the comma."""
    marks: set[str] = set()
    for cell in cells:
        if isinstance(cell, str) and not cell.isdigit() and not (marks == {"."} and "," not in cell):
            valid = [mark for mark in ".," if number(cell, mark) is not None]
            if len(valid) == 1:
                marks.update(valid)
    return marks
