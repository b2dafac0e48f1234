"""Any table of numbers, such as posterior draws saved from JABBA, SPiCT or Stan."""

from pathlib import Path

import numpy as np

from fishstate.readers.options import Options
from fishstate.readers.tables.figures import is_number
from fishstate.readers.tables.grid import file_grids, is_comment
from fishstate.readers.tables.table import Table, heading_text
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit
from fishstate.support.wording import quoted


def read_columns(path: str | Path, *, decimal: str | None = None, encoding: str | None = None) -> dict[str, np.ndarray]:
    """Each numeric column by its heading, with NaN for blank cells.

    Comment lines, row names and columns of labels are left out. A column that mixes numbers and text
    is refused.
    """
    options = Options.of({"decimal": decimal, "encoding": encoding})
    grids = [grid for grid in file_grids(Path(path), options.encoding) if grid.rows]
    rows = [row for row in grids[0].rows if not is_comment(row[1])] if len(grids) == 1 else []
    start = next((i for i, (_, cells) in enumerate(rows) if any(map(is_number, cells))), 0)
    if start == 0:
        raise InputError(f"{path}: give one table, with a row of headings and then rows of numbers.")
    check_limit("draws", len(rows) - start, str(path))
    names, body = [heading_text(cell) for cell in rows[start - 1][1]], rows[start:]
    # R's write.table gives its row names no heading.
    if all(len(cells) == len(names) + 1 and cells[-1] != "" for _, cells in body):
        labels = [heading_text(cells[0]) for _, cells in body]
        if len(set(labels)) == len(labels):
            names = ["", *names]
    named = [name for name in names if name]
    if not named or len(set(named)) < len(named):
        raise InputError(f"{grids[0].at(rows[start - 1][0])}: give each column its own heading: {quoted(names)}")
    table = Table(grids[0], names, body, decimal=options.decimal)
    table.check_widths([])
    line, shortest = min(body, key=lambda row: len(row[1]))
    if len(shortest) <= names.index(named[-1]):
        raise InputError(f"{grids[0].at(line)}: the row is cut short. Complete it or remove it.")
    return {
        name: table.numbers(column, [])
        for column, name in enumerate(names)
        if name and any(map(is_number, table.cells(column)))
    }
