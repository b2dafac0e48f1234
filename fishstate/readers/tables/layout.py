"""Finding the table in a grid: its headings and data rows, among titles, notes and totals."""

import re
from dataclasses import replace

from fishstate.readers.tables import headings as vocabulary
from fishstate.readers.tables.figures import is_missing, is_number
from fishstate.readers.tables.grid import Cell, Grid, Row, check_area, is_comment, shown
from fishstate.readers.tables.table import Table, heading_text
from fishstate.readers.tables.times import is_calendar_year, is_time
from fishstate.support.errors import InputError
from fishstate.support.wording import quoted, spans

HEADER_SEARCH = 500


def find_table(grid: Grid, year: str | None, decimal: str | None) -> Table:
    """The table whose rows are years, or points in time."""
    if not grid.rows:
        raise InputError(f"{grid.place}: is empty. Give a table with a year and a catch in each row.")
    notes = list(grid.notes)
    found = _named_header(grid.rows, year)
    if found is None and (turned := _turned(grid)):
        notes.append(f"{grid.place}: the years run across the page, so each row is read as a series.")
        grid, found = turned, (0, 0)
    start, column = found or _unnamed_header(grid, year, notes)
    headings = [heading_text(cell) for cell in _header_cells(grid.rows[start][1])]
    body = grid.rows[start + 1 :]
    if _has_row_names(headings, body, column):
        headings, column = ["", *headings], column + 1
    if any(not is_comment(cells) and any(map(is_number, cells)) for _, cells in grid.rows[:start]):
        _refuse_data_above(grid, start, column)
    skipped = [row for row in grid.rows[:start] if not is_comment(row[1]) or _is_commented_data(row[1])]
    units: dict[int, str] = {}
    if body and _is_second_header(body[0][1], column):
        headings, units = _two_rows(headings, [heading_text(cell) for cell in body.pop(0)[1]], column)
    rows: list[Row] = []
    for row in body:
        (skipped if _is_aside(row, headings, column, grid) else rows).append(row)
    if not rows:
        raise InputError(f"{grid.place}: has headings but no data. Add a row for each year.")
    if skipped:
        texts = quoted(" ".join(map(shown, cells)).strip() for _, cells in skipped[:3])
        lines = spans(line for line, _ in skipped)
        notes.append(f"{grid.place}: skipped as titles, notes or totals: lines {lines} ({texts}).")
    return Table(grid, headings, rows, column, decimal, units, notes)


def _header_cells(cells: list[Cell]) -> list[Cell]:
    """Headings may be written as a comment, as NumPy does."""
    if not is_comment(cells) or (cells[0] == "#" and len(cells) < 3):
        return cells
    first = shown(cells[0]).lstrip("# ")
    return [first, *cells[1:]] if first else cells[1:]


def _time_below(rows: list[Row], column: int) -> int | None:
    data = ((i, cells) for i, (_, cells) in enumerate(rows) if not is_comment(cells))
    return next((i for i, cells in data if any(map(is_time, cells[column : column + 1]))), None)


def _named_header(rows: list[Row], year: str | None) -> tuple[int, int] | None:
    """The last row with a year heading before the data begin, and that heading's column."""
    found, data = None, HEADER_SEARCH
    for i, (_, cells) in enumerate(rows[:HEADER_SEARCH]):
        if i >= data:
            break
        texts = [heading_text(cell) for cell in _header_cells(cells)]
        if year is None:
            ranks = [vocabulary.year_rank(text) for text in texts]
        else:
            wanted = vocabulary.key(year)
            ranks = [(vocabulary.key(t) == wanted != "") + (t == year) for t in texts]
        if len(texts) < 2 or not any(ranks) or sum(map(is_calendar_year, texts)) > 2:
            continue
        column = ranks.index(max(ranks))
        below = _time_below(rows[i + 1 : i + HEADER_SEARCH], column)
        if below is not None or found is None:
            found, data = (i, column), data if below is None else i + 1 + below
    return found


def _unnamed_header(grid: Grid, year: str | None, notes: list[str]) -> tuple[int, int]:
    """With no heading to go by, the years must be in the first column, or the first after row names."""
    rows = grid.rows[:HEADER_SEARCH]
    for i, (_, cells) in enumerate(rows[:-1]):
        if len(cells) < 2 or is_comment(cells) or all(is_number(c) or is_missing(c) for c in cells[1:]):
            continue
        for column in range(1 + (cells[0] == "")):
            below = [row[column : column + 1] for _, row in rows[i + 1 : i + 4]]
            if all(cell and is_calendar_year(cell[0]) for cell in below) and not is_time(cells[column]):
                if year is not None:
                    return i, vocabulary.find(year, [heading_text(cell) for cell in cells], grid.place)
                if cells[column] != "":
                    notes.append(f"{grid.place}: column '{heading_text(cells[column])}' is taken as the year.")
                return i, column
    raise InputError(
        f"{grid.at(rows[0][0])}: found no year column (this row holds {quoted(rows[0][1])}). Put headings "
        "such as year, catch and cpue above the data, or name the column with --year."
    )


def _turned(grid: Grid) -> Grid | None:
    """The grid transposed, if a row holds a label and then nothing but consecutive years."""
    for i, (_, cells) in enumerate(grid.rows[:20]):
        years = [shown(cell) for cell in cells[1:] if cell != ""]
        if len(years) < 3 or is_number(cells[0]) or not all(map(is_calendar_year, years[:-1])):
            continue
        if all(y[:4].isdigit() for y in years[:2]) and abs(int(years[0][:4]) - int(years[1][:4])) == 1:
            rows = [["year", *cells[1:]], *(row for _, row in grid.rows[i + 1 :])]
            width = max(map(len, rows))
            check_area(len(rows), width, grid.place)
            columns = [[row[j] if j < len(row) else "" for row in rows] for j in range(width)]
            kept = [(j, column) for j, column in enumerate(columns, 1) if any(c != "" for c in column)]
            return replace(grid, place=f"{grid.place} (transposed)", rows=kept)
    return None


def _has_row_names(headings: list[str], body: list[Row], column: int) -> bool:
    """R's write.table gives its row names no heading."""
    return bool(body) and all(
        len(cells) == len(headings) + 1 and is_calendar_year(cells[column + 1]) and not is_calendar_year(cells[column])
        for _, cells in body[:50]
    )


def _refuse_data_above(grid: Grid, start: int, column: int) -> None:
    """Sorting a sheet can leave its headings below some of the data."""
    for line, cells in grid.rows[:start]:
        if sum(map(is_number, cells)) > 1 and any(map(is_calendar_year, cells[column : column + 1])):
            raise InputError(f"{grid.at(line)}: there are data above the headings. Move the headings up.")


def _is_commented_data(cells: list[Cell]) -> bool:
    return bool(re.match(r"[#\s]*\d", shown(cells[0])))


def _is_second_header(cells: list[Cell], column: int) -> bool:
    if is_comment(cells) or any(map(is_number, cells)) or any(map(is_time, cells)):
        return False
    others = [cell for i, cell in enumerate(cells) if i != column and cell != ""]
    return bool(others) and not re.match(r"\d", shown(cells[column]) if column < len(cells) else "")


def _two_rows(top: list[str], below: list[str], year: int) -> tuple[list[str], dict[int, str]]:
    """A second row of headings holds units, or else the names under a merged heading."""
    top = top + [""] * (len(below) - len(top))
    above = [top[i] for i, text in enumerate(below) if text]
    if all(above) and len(set(above)) == len(above):
        return top, {i: text.strip("()[]") for i, text in enumerate(below) if not is_missing(text)}
    headings, group = list(top), ""
    for i, text in enumerate(below):
        group = "" if i == year else top[i] or group
        if text and i != year:
            headings[i] = f"{group} {text}".strip()
    return headings, {}


def _is_aside(row: Row, headings: list[str], column: int, grid: Grid) -> bool:
    """Whether a row is a comment, note or total. Any other row is data, to be read or refused."""
    line, cells = row
    year = cells[column] if column < len(cells) else ""
    if is_comment(cells):
        return True
    if is_time(year):
        return False
    texts = [heading_text(cell) for cell in cells]
    if vocabulary.key(shown(year)) == vocabulary.key(headings[column]) != "":
        if list(filter(None, texts)) != list(filter(None, headings)):
            raise InputError(f"{grid.at(line)}: a second table starts here. Give it a file of its own.")
        return True
    label = shown(year) or next(filter(None, texts), "")
    if vocabulary.SUMMARY & set(vocabulary.words(label)[:2]) and not re.match(r"\d{4} ", label):
        return True
    if grid.delimiter == " " and re.match(r"\*|[^\W\d]{3}", label):
        return True
    # Row names, which have no heading, do not make a row data.
    values = [cell for cell, heading in zip(cells, headings, strict=False) if heading and cell != year]
    return not any(map(is_number, values)) and not re.fullmatch(r"\d[^a-zA-Z]*\w{0,3}", shown(year))
