"""Delimited text, workbooks and data frames as rows of cells, before any meaning is given to them."""

import csv
import datetime
import io
import numbers
import re
import zipfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fishstate.readers.tables.headings import year_rank
from fishstate.readers.tables.text import file_bytes, text_lines
from fishstate.support.errors import InputError
from fishstate.support.limits import LIMITS, check_limit
from fishstate.support.wording import quoted

# A float comes from a source that stores numbers as such, and so needs no decimal mark.
type Cell = str | float
type Row = tuple[int, list[Cell]]

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
BYTES_PER_CELL = 32
FIGURE = re.compile(r"[-+]?\d[\d.,/:eE+-]*(?:[ '\xa0\u202f]\d{3}(?!\d)[\d.,]*)*")
CELL_ADDRESS = re.compile(rb"""\sr=["']([A-Z]{1,4})(\d{1,10})""")
ERROR_CELL = re.compile(rb'''\sr="([A-Z]{1,4}\d{1,10})"[^<>]{0,60}\st="e"''')
COMMENT = re.compile(r"\s*(#(?!N/A|REF!|DIV/0|VALUE!|NAME\?|NUM!|NULL!)|```)")


@dataclass
class Grid:
    """Non-empty rows with their line numbers. `delimiter` is empty unless the source is text."""

    place: str
    rows: list[Row]
    delimiter: str = ""
    sheet: str = ""
    notes: list[str] = field(default_factory=list)

    def at(self, line: int) -> str:
        return f"{self.place}, {'line' if self.delimiter else 'row'} {line}"


def is_comment(cells: list[Cell]) -> bool:
    return isinstance(cells[0], str) and bool(COMMENT.match(cells[0]))


def shown(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def check_area(height: int, width: int, place: str) -> None:
    if height * width * BYTES_PER_CELL > LIMITS["unpacked workbook bytes"]:
        raise InputError(f"{place}: too large ({height:,} rows by {width:,} columns). Remove stray cells, or split it.")


def file_grids(path: Path, encoding: str | None) -> list[Grid]:
    """One grid for a text file, or one for each sheet of a workbook."""
    raw = file_bytes(path)
    if raw.startswith(WORKBOOK_MARKS):
        return _workbook_grids(raw, str(path))
    # Counted in the bytes, before a list is made for each row.
    height = max(raw.count(b"\n"), raw.count(b"\r"), 1)
    check_area(height, max(8, max(raw.count(mark) for mark in b",;\t| ") // height), str(path))
    notes: list[str] = []
    lines = text_lines(raw, str(path), encoding, notes)
    # A quote in a comment must not open a cell.
    lines = [line.replace('"', "") if COMMENT.match(line) else line for line in lines]
    grid = Grid(str(path), [], _delimiter(lines), notes=notes)
    grid.rows = _split(lines, grid)
    return [grid]


def frame_grid(frame: Any) -> Grid:
    """A pandas data frame. Its index becomes a column unless it only counts the rows."""
    if not hasattr(frame, "itertuples"):
        raise InputError(f"cannot read a {type(frame).__name__}. Give a path or a pandas DataFrame.")
    check_area(len(frame), len(frame.columns), "data frame")
    levels = [str(name or "") for name in frame.index.names]
    headings = [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in frame.columns]
    if set(levels) & set(headings) - {""}:
        levels = [""] * len(levels)
    rows = [[*levels, *headings]]
    for label, *values in frame.astype(object).where(frame.notna(), "").itertuples(name=None):
        rows.append([*(label if len(levels) > 1 else [label]), *values])
    return Grid("data frame", _cells(rows, first=0))


def _cells(rows: list[list[Any]], first: int) -> list[Row]:
    cleaned = ((line, [_cell(value) for value in row]) for line, row in enumerate(rows, first))
    return [(line, cells) for line, cells in cleaned if any(cell != "" for cell in cells)]


def _cell(value: Any) -> Cell:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    return str(value)[:10] if isinstance(value, datetime.date) else str(value).strip()


def _delimiter(lines: list[str]) -> str:
    """The separator that leaves most digits in cells that look like figures."""
    sample = [line for line in lines[:5000] if line.strip() and not COMMENT.match(line)][:300]
    if sample and (declared := re.fullmatch(r'"?sep=([\t;,|])"?', sample[0], re.IGNORECASE)):
        return declared[1]

    def score(delimiter: str) -> int:
        rows = (_split_line(line[:5000], delimiter) for line in sample)
        cells = (cell.strip() for row in rows if len(row) > 1 for cell in row)
        return sum(sum(map(str.isdigit, cell)) for cell in cells if FIGURE.fullmatch(cell))

    scores = {delimiter: score(delimiter) for delimiter in "\t;|,"}
    best = max(scores, key=lambda delimiter: scores[delimiter])
    if score(" ") > 2 * scores[best] and not _separates_words(sample, best):
        return " "
    return best if scores[best] else max(",\t;|", key="".join(sample[:1]).count)


def _separates_words(sample: list[str], delimiter: str) -> bool:
    """Whether headings are split by this delimiter, so that the spaces are inside dates or remarks."""
    rows = [_split_line(line[:5000], delimiter) for line in sample]
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    return usual > 1 and any(len(row) == usual and any(map(year_rank, row)) for row in rows)


def _split_line(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _split(lines: list[str], grid: Grid) -> list[Row]:
    if grid.delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=grid.delimiter, skipinitialspace=True)
    swallowed = re.compile(rf"\n(?=.*\d).*{re.escape(grid.delimiter)}(?:\S| *\d)")
    rows: list[Row] = []
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(swallowed.search(cell) for cell in cells):
                raise InputError(f"{grid.at(line)}: a quotation mark runs on into the next rows. Close it.")
            stripped: list[Cell] = [cell.strip() for cell in cells]
            if any(stripped):
                rows.append((line, stripped))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{grid.at(line)}: not a table ({error}). Check its quotation marks.") from error
    return rows


def _workbook_grids(raw: bytes, place: str) -> list[Grid]:
    from python_calamine import CalamineWorkbook

    try:
        notes = _check_unpacked(raw, place) if raw.startswith(b"PK") else []
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust parser is not an Exception.
        raise InputError(
            f"{place}: cannot be opened as a workbook ({error}). Save it again, without a password."
        ) from error
    return [Grid(f"{place}, sheet '{name}'", _cells(rows, 1), "", name, notes) for name, rows in sheets.items()]


def _check_unpacked(raw: bytes, place: str) -> list[str]:
    """Refuse a workbook that unpacks too large, or whose one far-off cell would make a sheet so.

    Returns a note on any error cells, which the parser shows as blanks.
    """
    errors: dict[str, None] = {}
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_limit("unpacked workbook bytes", sum(part.file_size for part in archive.infolist()), place)
        for name in archive.namelist():
            if "worksheets/" not in name:
                continue
            height, width, text = 0, 0, b""
            with archive.open(name) as part:
                while chunk := part.read(1 << 20):
                    text = text[-100:] + chunk
                    for letters, row in CELL_ADDRESS.findall(text):
                        column = sum((letter - 64) * 26**i for i, letter in enumerate(letters[::-1]))
                        height, width = max(height, int(row)), max(width, column)
                    errors |= dict.fromkeys(address.decode() for address in ERROR_CELL.findall(text))
            check_area(height, width, place)
    return [f"{place}: errors such as #DIV/0! count as blank, in cells {quoted(errors)}."] if errors else []
