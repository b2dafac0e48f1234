"""Finding the tables on a sheet that holds several, or one among notes and workings.

A table is known by its years: a run of them down a column under a heading, or along a row after a label.
"""

import re
from dataclasses import dataclass, replace

from fishstate.readers.tables import headings
from fishstate.readers.tables.figures import is_number
from fishstate.readers.tables.grid import Cell, Grid, shown
from fishstate.readers.tables.times import is_calendar_year
from fishstate.support.errors import InputError

SHORTEST_RUN = 3
HEADING_ROWS = 4  # How far above its first year a table's headings may be.
RANGE = re.compile(r"\$?([A-Z]{1,3})\$?(\d{1,7})?:\$?([A-Z]{1,3})\$?(\d{1,7})?", re.IGNORECASE)


@dataclass(frozen=True)
class Region:
    """A rectangle of cells, ends included. Rows count from 1, as on the sheet, and columns from 0."""

    top: int
    bottom: int
    left: int
    right: int

    @classmethod
    def parse(cls, text: str, grid: Grid) -> "Region":
        match = RANGE.fullmatch(text.replace(" ", ""))
        if not match:
            raise InputError(f"{grid.place}: '{text}' is not a range of cells. Write it like B41:E70.")
        last_row = grid.rows[-1][0] if grid.rows else 1
        top, bottom = sorted((int(match[2] or 1), int(match[4] or max(last_row, int(match[2] or 1)))))
        left, right = sorted((_column_number(match[1]), _column_number(match[3])))
        return cls(top, bottom, left, right)

    def __str__(self) -> str:
        return f"{_letters(self.left)}{self.top}:{_letters(self.right)}{self.bottom}"

    def holds(self, row: int, column: int) -> bool:
        return self.top <= row <= self.bottom and self.left <= column <= self.right

    def of(self, grid: Grid) -> Grid:
        """These cells of the grid, as a grid of their own."""
        rows = [(n, cells[self.left : self.right + 1]) for n, cells in grid.rows if self.top <= n <= self.bottom]
        filled = [(n, cells) for n, cells in rows if any(cell != "" for cell in cells)]
        return replace(grid, place=f"{grid.place}, cells {self}", rows=filled)


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(letters.upper()[::-1])) - 1


class _Cells:
    """A grid by row number and column, blank beyond its edges."""

    def __init__(self, grid: Grid) -> None:
        self.rows = dict(grid.rows)
        self.width = max(map(len, self.rows.values()), default=0)
        self.height = max(self.rows, default=0)

    def __call__(self, row: int, column: int) -> Cell:
        cells = self.rows.get(row, ())
        return cells[column] if 0 <= column < len(cells) else ""

    def any_in(self, rows: range, column: int) -> bool:
        return any(self(row, column) != "" for row in rows)


@dataclass(frozen=True)
class _YearColumn:
    column: int
    heading: int
    last: int

    @property
    def rows(self) -> range:
        return range(self.heading, self.last + 1)


def find_regions(grid: Grid) -> list[Region]:
    """The tables of a grid, in reading order."""
    cells = _Cells(grid)
    across = [region for row in cells.rows for region in _across(cells, row)]
    axes: list[_YearColumn] = []
    for column in range(cells.width):
        axes += [axis for axis in _year_columns(cells, column) if _starts_table(cells, axis, axes)]
    down: list[Region] = []
    for axis in axes:
        down.append(_around(cells, axis, axes, down))
    across = [r for r in across if not any(d.holds(r.top, r.right) and d.top < r.top for d in down)]
    return sorted(down + across, key=lambda region: (region.top, region.left))


def has_numbers_outside(grid: Grid, region: Region) -> bool:
    return any(
        is_number(cell)
        for row, cells in grid.rows
        for column, cell in enumerate(cells)
        if cell != "" and not region.holds(row, column)
    )


def continues_below(grid: Grid, region: Region) -> bool:
    """Whether a year with its figures comes right after the region, as when a table has grown."""
    below = dict(grid.rows).get(region.bottom + 1, [])[region.left : region.right + 1]
    return any(map(_is_year, below)) and sum(map(is_number, below)) > 1


def _is_year(cell: Cell) -> bool:
    if isinstance(cell, float):
        return 1600 <= cell <= 2100
    return cell != "" and is_calendar_year(cell)


def _is_text(cell: Cell) -> bool:
    return cell != "" and not is_number(cell) and not _is_year(cell)


def _are_consecutive(cells: list[Cell]) -> bool:
    texts = [shown(cell)[:4] for cell in cells]
    if not all(map(_is_year, cells)) or not all(map(str.isdecimal, texts)):
        return False
    first = int(texts[0])
    return any(all(int(text) == first + step * i for i, text in enumerate(texts)) for step in (1, -1))


def _year_columns(cells: _Cells, column: int) -> list[_YearColumn]:
    found: list[_YearColumn] = []
    for row in cells.rows:
        if (found and row <= found[-1].last) or not _is_year(cells(row, column)):
            continue
        above = range(row - 1, max(row - 1 - HEADING_ROWS, found[-1].last if found else 0), -1)
        run = [cells(row + i, column) for i in range(SHORTEST_RUN)]
        heading = next((r for r in above if headings.year_rank(shown(cells(r, column)))), None)
        if heading is None and _are_consecutive(run):
            heading = next((r for r in above if _is_text(cells(r, column + 1))), None)
        if heading is not None and all(map(_is_year, run)):
            found.append(_YearColumn(column, heading, _last_year(cells, column, heading, row)))
    return found


def _last_year(cells: _Cells, column: int, heading: int, first: int) -> int:
    """The last row of years before other headings. Blank rows, slips and repeated headings do not end a table."""
    last = first
    for row in range(first, cells.height + 1):
        pair = [cells(row, column), cells(row, column + 1)]
        if pair == ["", ""]:
            continue
        if row > last + HEADING_ROWS and not _are_consecutive([cells(last, column), pair[0]]):
            break
        if _is_year(pair[0]) or (re.match(r"\d{4}", shown(pair[0])) and is_number(pair[1]) and row <= last + 2):
            last = row
        elif headings.year_rank(shown(pair[0])) or (_is_text(pair[1]) and cells(row - 1, column) == ""):
            # The same headings after a blank row, with the years starting again, are another table.
            same = pair == [cells(heading, column), cells(heading, column + 1)]
            if not same or any(cells(row + 1, column) == cells(r, column) for r in range(first, last + 1)):
                break
    return last


def _starts_table(cells: _Cells, axis: _YearColumn, earlier: list[_YearColumn]) -> bool:
    """A further column of years in a table starts another, unless it has the same years or only dates the rows."""
    beside = [other for other in earlier if other.heading <= axis.last and axis.heading <= other.last]
    if not beside:
        return True
    other = beside[-1]
    if other.rows == axis.rows and all(cells(r, axis.column) == cells(r, other.column) for r in axis.rows[1:]):
        return False
    spaced = any(not cells.any_in(axis.rows, column) for column in range(other.column, axis.column))
    names = [shown(cells(one.heading, one.column)) for one in (axis, other)]
    return spaced or all(headings.year_rank(name) > 2 for name in names)


def _around(cells: _Cells, axis: _YearColumn, axes: list[_YearColumn], taken: list[Region]) -> Region:
    """The table of a column of years: the columns that touch it, and any with a heading after a spacer."""
    others = [a.column for a in axes if a.heading <= axis.last and axis.heading <= a.last and a.column > axis.column]
    limit = min(others, default=cells.width)
    while others and limit - 1 > axis.column and cells.any_in(axis.rows, limit - 1):
        limit -= 1  # Labels to the left of the next table's years are its own, if a blank column comes before them.
    if limit - 1 == axis.column and others:
        limit = min(others)
    left = right = axis.column
    edge = max((r.right for r in taken if r.top <= axis.last and axis.heading <= r.bottom), default=-1)
    while left - 1 > edge and cells(axis.heading, left - 1) != "":
        left -= 1
    for column in range(axis.column + 1, limit):
        figures = sum(is_number(cells(row, column)) for row in axis.rows)
        headed = _is_text(cells(axis.heading, column))
        if cells.any_in(axis.rows, column) if column == right + 1 else headed and figures >= SHORTEST_RUN:
            right = column
    # Rows that touch the table stay with it, to be read, skipped as totals or refused, but never lost.
    starts = [a.heading for a in axes if a.heading > axis.last and left <= a.column <= right]
    top, bottom = axis.heading, axis.last
    while bottom + 1 not in starts and any(is_number(cells(bottom + 1, c)) for c in range(left, right + 1)):
        if headings.SUMMARY & set(headings.words(shown(cells(bottom + 1, left - 1)))):
            break  # A total, labelled in the margin
        bottom += 1
    if _is_year(cells(top - 1, axis.column)) and not any(region.holds(top - 1, axis.column) for region in taken):
        top -= 1
    return Region(top, bottom, left, right)


def _across(cells: _Cells, row: int) -> list[Region]:
    """Tables whose years run along this row. Each reaches down to the first blank row."""
    found: list[Region] = []
    for column in range(1, len(cells.rows[row])):
        if (found and column <= found[-1].right) or not _is_year(cells(row, column)):
            continue
        run = [cells(row, column + i) for i in range(SHORTEST_RUN)]
        if is_number(cells(row, column - 1)) or not _are_consecutive(run):
            continue
        right, bottom = column, row
        while cells(row, right + 1) != "":
            right += 1
        while any(is_number(cells(bottom + 1, c)) for c in range(column, right + 1)):
            if _are_consecutive([cells(bottom + 1, column + i) for i in range(SHORTEST_RUN)]):
                break
            bottom += 1
        if bottom > row:
            found.append(Region(row, bottom, column - 1, right))
    return found
