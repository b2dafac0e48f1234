"""The space-separated text of the Fortran-era formats, where a line's meaning comes from its position."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from fishstate.readers.tables.text import file_bytes, text_lines
from fishstate.support.errors import InputError

NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?")


@dataclass(frozen=True)
class Line:
    place: str
    text: str

    @property
    def fields(self) -> list[str]:
        """The entries before any comment."""
        return re.split(r"#|!|%%", self.text)[0].split()

    @property
    def width(self) -> int:
        """How many numbers the line starts with."""
        fields = self.fields
        return next((i for i, text in enumerate(fields) if _number(text) is None), len(fields))

    def numbers(self, count: int, what: str) -> list[float]:
        """The first `count` numbers, with NaN for NA."""
        values = [value for text in self.fields[:count] if (value := _number(text)) is not None]
        if len(values) < count:
            raise self.error(f"expected {what} ({count} in all), with decimal points and spaces between")
        return values

    def integers(self, count: int, what: str) -> list[int]:
        values = self.numbers(count, what)
        if not all(value.is_integer() and abs(value) < 3000 for value in values):
            raise self.error(f"expected {what} in whole numbers")
        return [int(value) for value in values]

    def span(self, what: str) -> range:
        """A first and last year or age."""
        first, last = self.integers(2, f"the first and last {what}")
        if last < first:
            raise self.error(f"the last {what} comes before the first")
        return range(first, last + 1)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}. Correct this line: {self.text[:60]!r}")


def read_lines(path: Path, encoding: str | None, notes: list[str], titled: bool = False) -> list[Line]:
    """The lines that are not blank or comments. With `titled`, the first is kept whatever it holds."""
    texts = text_lines(file_bytes(path), str(path), encoding, notes)
    return [
        Line(f"{path}, line {number}", text.strip())
        for number, text in enumerate(texts, 1)
        if (titled and number == 1) or (text.strip() and not text.lstrip().startswith(("#", "%%")))
    ]


def _number(text: str) -> float | None:
    if text.upper() in ("NA", "NAN"):
        return math.nan
    value = float(text.lower().replace("d", "e")) if NUMBER.fullmatch(text) else math.inf
    return value if math.isfinite(value) else None
