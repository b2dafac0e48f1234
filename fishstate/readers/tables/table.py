"""Rows under headings, and their columns read as labels, times or numbers."""

import re
from copy import copy
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from fishstate.readers.tables import headings as vocabulary
from fishstate.readers.tables.figures import is_ambiguous, is_missing, is_number, number, proven_marks
from fishstate.readers.tables.grid import Cell, Grid, Row, check_area, shown
from fishstate.readers.tables.times import decimal_years, seasons_per_year, year_fractions
from fishstate.support.errors import InputError
from fishstate.support.wording import quoted, spans


@dataclass
class Table:
    """Data rows under their headings. `units` holds a row of units, if there is one, by column."""

    grid: Grid
    headings: list[str]
    rows: list[Row]
    year: int = 0
    decimal: str | None = None
    units: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    marks: list[set[str]] = field(init=False)
    file_marks: set[str] = field(init=False)

    def __post_init__(self) -> None:
        check_area(len(self.rows), len(self.headings), self.place)
        self.marks = [proven_marks(self.cells(column)) for column in range(len(self.headings))]
        # 1990.0 may come from another program than the figures beside it, so the years have the last say.
        figures = self.marks[: self.year] + self.marks[self.year + 1 :]
        self.file_marks = set().union(*figures) or set().union(*self.marks)

    @property
    def place(self) -> str:
        return self.grid.place

    def at(self, row: int) -> str:
        return self.grid.at(self.rows[row][0])

    def column(self, *keys: str) -> int | None:
        """The column under the first of these headings that the table has."""
        known = [vocabulary.key(heading) for heading in self.headings]
        return next((known.index(key) for key in keys if key in known), None)

    def cells(self, column: int) -> list[Cell]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def labels(self, column: int | None) -> list[str]:
        """The distinct entries of a text column, in order."""
        cells = [] if column is None else self.cells(column)
        return list(dict.fromkeys(shown(cell) for cell in cells if not is_missing(cell)))

    def groups(self, *columns: int) -> dict[tuple[str, ...], "Table"]:
        """The rows split by their labels. Each part keeps the decimal marks of the whole file."""
        parts: dict[tuple[str, ...], list[Row]] = {}
        for row, *labels in zip(self.rows, *map(self.cells, columns), strict=True):
            parts.setdefault(tuple(map(shown, labels)), []).append(row)
        tables = {key: copy(self) for key in parts}
        for key, table in tables.items():
            table.rows = parts[key]
        return tables

    def check_widths(self, notes: list[str]) -> None:
        """A row of the wrong length may have its values under the wrong headings."""
        if not self.grid.delimiter:
            return
        width = max((column for column, heading in enumerate(self.headings) if heading), default=0) + 1
        usual = max(len(self.headings), min(len(cells) for _, cells in self.rows))
        short, split, stray = [], [], []
        for line, cells in self.rows:
            # 15,900 without quotes makes two cells of digits, and a row that is too long.
            may_be_split = (
                self.grid.delimiter == ","
                and len(cells) > len(self.headings)
                and any(re.fullmatch(r"\d{1,3},\d+(\.\d+)?", f"{a},{b}") for a, b in pairwise(cells))
            )
            spaced = self.grid.delimiter == " " and len(cells) != width
            if spaced or self._spills(cells, width) or (may_be_split and len(cells) > usual):
                raise InputError(
                    f"{self.grid.at(line)}: {len(cells)} cells under {width} headings. Give each column a "
                    "heading, write NA for a gap, and put numbers that hold the separator in quotes."
                )
            if may_be_split:
                split.append(line)
            if len(cells) < width:
                short.append(line)
            if any(map(is_number, cells[width:])):
                stray.append(line)
        if stray:
            notes.append(f"{self.place}: lines {spans(stray)} have numbers under no heading, which are not used.")
        if short:
            notes.append(f"{self.place}: lines {spans(short)} are short; their last cells count as blank.")
        if split:
            notes.append(
                f"{self.place}: lines {spans(split)} have more commas than the headings. Each is taken "
                "to end a cell; if a number holds one, put it in quotes."
            )

    def _spills(self, cells: list[Cell], width: int) -> bool:
        """Whether numbers past the last heading may have been pushed there, rather than jotted in the margin."""
        if not any(map(is_number, cells[width:])):
            return False
        figures = [cell for column, cell in enumerate(cells[: width + 1]) if column != self.year]
        halves = any(re.fullmatch(r"-?\d+,\d+(\.\d+)?", f"{a},{b}") for a, b in pairwise(figures))
        too_long = len(cells) > len(self.headings)
        splittable = halves and self.grid.delimiter == ","
        return (too_long or splittable) if cells[width] != "" else (too_long and splittable)

    def times(self, notes: list[str]) -> np.ndarray:
        """The decimal year of each row, from the year column and any month or quarter column."""
        times = decimal_years(self.cells(self.year), self.at, notes)
        part, per_year = self.column(*vocabulary.PARTS_OF_YEAR), None
        if part is not None:
            per_year = vocabulary.PARTS_OF_YEAR[vocabulary.key(self.headings[part])]
        elif (part := self.column(*vocabulary.SEASON_OF_YEAR)) is not None and len(set(times)) < len(times):
            per_year = seasons_per_year(self.cells(part))
        if part is None or per_year is None or (times % 1).any():
            return times
        notes.append(f"{self.place}: each row is timed at the start of its '{self.headings[part]}'.")
        return times + year_fractions(self.cells(part), per_year, self.at)

    def numbers(self, column: int, notes: list[str], times: np.ndarray | None = None) -> np.ndarray:
        """A column's values, with NaN for the missing ones."""
        values, faults = self.readable(column, notes, times)
        if faults:
            raise InputError(next(iter(faults.values())))
        return values

    def readable(
        self, column: int, notes: list[str], times: np.ndarray | None = None
    ) -> tuple[np.ndarray, dict[int, str]]:
        """A column's values, with NaN for cells that are no numbers, and what is wrong with those, by row."""
        cells, mark = self.cells(column), self._mark(column, notes)
        values = [number(cell, mark) for cell in cells]
        faults = {}
        for row in (row for row, value in enumerate(values) if value is None):
            year = "" if times is None else f" for {int(times[row])}"
            remedy = (
                f"Use the decimal mark '{mark}' throughout."
                if is_number(cells[row])
                else "Write a plain number, or leave the cell blank if the value is unknown."
            )
            faults[row] = (
                f"{self.at(row)}: '{self.headings[column]}'{year} is {quoted([cells[row]])}, "
                f"which is not a number. {remedy}"
            )
        return np.array(values, dtype=float), faults

    def _mark(self, column: int, notes: list[str]) -> str:
        if self.decimal:
            return self.decimal
        cells, own = self.cells(column), self.marks[column]
        if len(own) > 1:  # The rarer mark is then reported as the fault.
            return max(".,", key=lambda mark: sum(number(cell, mark) is not None for cell in cells))
        if own == {"."} and not any("," in cell for cell in cells if isinstance(cell, str)):
            return "."
        row = next((row for row, cell in enumerate(cells) if is_ambiguous(cell)), None)
        if row is None:
            return min(own, default=".")
        example, marks = shown(cells[row]), own or self.file_marks
        usual = self.grid.delimiter == "," and "," not in self.file_marks
        if usual and not any("," in shown(cell) for cell in cells):
            return "."
        if len(marks) != 1:
            raise InputError(
                f"{self.at(row)}: {example} under '{self.headings[column]}' could be "
                f"{number(example, '.'):g} or {number(example, ','):g}, and the file does not settle which. "
                "Give the decimal mark with --decimal . or --decimal ,"
            )
        (mark,) = marks
        grouped = next((cell for cell in cells if is_ambiguous(cell) and mark not in shown(cell)), None)
        if grouped or not own:
            notes.append(
                f"{self.place}: {grouped or example} under '{self.headings[column]}' is read as "
                f"{number(grouped or example, mark):g}, as the decimal mark elsewhere is '{mark}'."
            )
        return mark


def heading_text(cell: Cell) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in shown(cell)).split())
