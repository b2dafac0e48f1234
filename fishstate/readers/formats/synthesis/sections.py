"""The sections of a report, and the tables in them.

A section starts at the last line whose first word is its name. Its table has a row of headings, and ends at a blank
line or a comment. Columns are found by their headings, which differ a little between versions.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from fishstate.readers.formats.synthesis.files import AGAIN, blocks
from fishstate.support.errors import InputError

_NAMES = (
    *("DEFINITIONS", "LIKELIHOOD", "PARAMETERS", "DERIVED_QUANTITIES", "TIME_SERIES", "SPAWN_RECRUIT", "INDEX_2"),
    *("AGE_SELEX", "NUMBERS_AT_AGE", "CATCH_AT_AGE", "Dynamic_Bzero"),
)
_START = re.compile(rf"\n[ \t]*({'|'.join(_NAMES)})(?=\s)")
_OLD_HEADINGS = {"year": "yr", "gender": "sex", "yr.s": "time", "yr.frac": "time"}
_OLD_LABELS = {"totyield_msy": "dead_catch_msy", "ssb_sprtgt": "ssb_spr"}
_MOST_NOTES = 12  # Lines between a section's name and its headings.
_ROUNDING = 1e-9
_OPENING = 20_000  # Characters that hold the version, the gradient and the list of sections.


def number(word: str) -> float:
    """NaN for `_`, and for the many ways in which C++ writes what is not a number."""
    try:
        return value if math.isfinite(value := float(word)) else math.nan
    except ValueError:
        return math.nan


def label(word: str) -> str:
    """That of a parameter or derived quantity in lower case, as recent versions have it."""
    lower = word.lower()
    return f"ssb_{lower[4:]}" if lower.startswith("spb_") else _OLD_LABELS.get(lower, lower)


@dataclass(frozen=True)
class Table:
    """`place` names the file and the section, and `lines` has each row's number in the file."""

    place: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]

    def fault(self, row: int, what: str) -> InputError:
        return InputError(f"{self.place}, line {self.lines[row]}: {what}. The file is damaged. {AGAIN}")

    def words(self, heading: str) -> list[str]:
        column = self.headings.index(heading)
        for row in (i for i, words in enumerate(self.rows) if len(words) <= column):
            raise self.fault(row, f"the row ends before its '{heading}'")
        return [words[column] for words in self.rows]

    def numbers(self, heading: str, gaps: bool = False) -> np.ndarray:
        values = np.array([number(word) for word in self.words(heading)])
        for row in [] if gaps else np.flatnonzero(np.isnan(values)).tolist():
            raise self.fault(row, f"'{heading}' is {self.words(heading)[row][:20]!r}, which is not a number")
        return values

    def whole(self, heading: str) -> np.ndarray:
        values = self.numbers(heading)
        for row in np.flatnonzero((values % 1 != 0) | (abs(values) > 1e6)).tolist():
            raise self.fault(row, f"'{heading}' is {values[row]:g}, which cannot be")
        return values.astype(int)

    def where(self, kept: Sequence[bool] | np.ndarray) -> Table:
        rows = np.flatnonzero(kept).tolist()
        return Table(self.place, self.headings, [self.rows[i] for i in rows], [self.lines[i] for i in rows])

    def having(self, heading: str, *values: str) -> Table:
        return self.where([word.lower() in values for word in self.words(heading)])

    def by_age(self, gaps: bool = False) -> np.ndarray:
        """The columns from the heading 0 on. What is not an amount is refused or, with `gaps`, is NaN."""
        first = self.headings.index("0")
        count = len(self.headings) - first
        if list(self.headings[first:]) != list(map(str, range(count))):
            raise InputError(f"{self.place}: the headings do not end in the ages 0, 1, 2 and so on. {AGAIN}")
        for row in (i for i, words in enumerate(self.rows) if len(words) != len(self.headings)):
            raise self.fault(row, f"the row has {len(self.rows[row])} words, under {len(self.headings)} headings")
        try:
            values = np.array([words[first:] for words in self.rows], float).reshape(-1, count)
        except ValueError:
            values = np.array([[number(word) for word in words[first:]] for words in self.rows])
        odd = ~((values >= -_ROUNDING) & (values < 1e100))
        for row, age in () if gaps else np.argwhere(odd):
            raise self.fault(row, f"age {age} has {self.rows[row][first + age][:20]!r}, which is not an amount")
        return np.where(odd, np.nan, np.maximum(values, 0.0))


class Report:
    """`opening` is the start of its text."""

    def __init__(self, path: Path) -> None:
        self.path, self._text = path, "".join(["\n", *blocks(path)])
        self.opening = self._text[1:_OPENING]
        self._starts = {match[1]: match.start() + 1 for match in _START.finditer(self._text)}

    def __contains__(self, name: str) -> bool:
        return name in self._starts

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def check_ending(self) -> None:
        """Refuse a file that stops in the middle of a row, or in a table before the last that it lists."""
        *_, before, last = self._text[-_OPENING:].split("\n") if "\n" in self._text[-_OPENING:] else ("", "")
        mid_row = 0 < len(last.split()) < len(before.split()) and not last.lstrip().startswith(("#", "Note", "Z for"))
        listed = re.search(r"^Y +Dynamic_Bzero", self.opening, re.M)
        if mid_row or (listed and "Dynamic_Bzero" not in self and (last or before).strip()):
            raise self.refusal(f"the file is cut off, at line {self._text.count(chr(10)):,}. {AGAIN}")

    def lines(self, name: str) -> Iterator[str]:
        """From the section's own first line, to the end of the file."""
        if name not in self:
            raise self.refusal(
                f"it has no section {name}, so it is cut off or was written in brief. Copy it again, or run Stock "
                "Synthesis with detailed output (1 in starter.ss)."
            )
        start = self._starts[name]
        while start < len(self._text):
            end = self._text.find("\n", start) + 1 or len(self._text)
            yield self._text[start:end]
            start = end

    def head(self, name: str, count: int) -> str:
        """The first lines of a section, or nothing if there is none."""
        return "".join(islice(self.lines(name), count)) if name in self else ""

    def table(self, name: str, *needed: str, kinds: Collection[str] = ()) -> Table:
        """The table that has these headings. With `kinds`, only the rows whose first word is one of them."""
        first = self._text.count("\n", 0, self._starts.get(name, 0))
        lines = enumerate(self.lines(name), first)
        for _, line in islice(lines, _MOST_NOTES):
            headings = [_OLD_HEADINGS.get(word, word) for word in line.lower().split()]
            if set(needed) <= set(headings):
                break
        else:
            raise self.refusal(f"its {name} has no table with the headings {', '.join(needed)}. {AGAIN}")
        rows, numbers = [], []
        for place, line in lines:
            if not (start := line.split(None, 1)) or start[0].startswith("#"):
                break
            if not line.endswith("\n"):
                raise self.refusal(f"the file is cut off, in {name}. {AGAIN}")
            if not kinds or start[0] in kinds:
                rows.append(line.split())
                numbers.append(place)
        return Table(f"{self.path}, {name}", headings, rows, numbers)
