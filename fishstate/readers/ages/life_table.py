"""A small table of biology, with a row for each age or one row of parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fishstate.readers.sources import one_stock, stock_tables
from fishstate.readers.tables import headings
from fishstate.readers.tables.grid import Grid, file_grids, frame_grid, is_comment, shown
from fishstate.readers.tables.table import Table, heading_text
from fishstate.support.errors import InputError
from fishstate.support.wording import quoted

_ALSO = {"m": "natural_mortality", "ages": "age", "mat": "maturity"}


class OfStock(NamedTuple):
    """A table that may hold several stocks, of which this one is meant."""

    path: str | Path
    stock: str

    def __str__(self) -> str:
        return str(self.path)


def life_table(source: Any, wanted: Sequence[str]) -> dict[str, np.ndarray]:
    """Those of the `wanted` columns that a file, a data frame or a mapping of columns has. None may have a gap."""
    source, stock = source if isinstance(source, OfStock) else (source, None)
    grid = _grid(source)
    rows = [row for row in grid.rows if not is_comment(row[1])]
    known = {headings.key(name): name for name in wanted} | _ALSO

    def meant(heading: str) -> str | None:
        return known.get("".join(headings.core_words(heading)))

    start = next((i for i, (_, cells) in enumerate(rows[:-1]) if any(meant(heading_text(c)) for c in cells)), None)
    if start is None:
        raise InputError(
            f"{grid.place}: no table of biology was found. Give rows under the headings {quoted(wanted[:5])}."
        )
    names = [heading_text(cell) for cell in rows[start][1]]
    # The last age may be written as a plus group.
    body = [
        (line, [c.removesuffix("+") if isinstance(c, str) else c for c in cells]) for line, cells in rows[start + 1 :]
    ]
    table = Table(grid, names, body)
    table.check_widths([])
    if stock and len(stock_tables(table, None)) > 1:
        _, table = one_stock(table, None, stock)
    columns: dict[str, np.ndarray] = {}
    for column, heading in enumerate(names):
        if (name := meant(heading)) is None:
            continue
        if name in columns:
            raise InputError(f"{grid.place}: more than one column is '{name}'. Keep one.")
        columns[name] = table.numbers(column, [])
        for row in np.flatnonzero(~np.isfinite(columns[name])):
            raise InputError(
                f"{table.at(int(row))}: '{heading}' is {quoted([shown(table.cells(column)[row])])}. Give a number."
            )
    return columns


def _grid(source: Any) -> Grid:
    if isinstance(source, Mapping):
        import pandas as pd

        try:
            source = pd.DataFrame(dict(source))
        except ValueError as error:
            raise InputError("biology: give each column one value for each age, or one for all.") from error
    if not isinstance(source, str | Path):
        return frame_grid(source)
    grids = [grid for grid in file_grids(Path(source), None) if grid.rows]
    if len(grids) > 1:
        grids = [grid for grid in grids if headings.key(grid.sheet) == "biology"]
    if len(grids) != 1:
        raise InputError(
            f"{source}: give one table of biology. In a workbook of several sheets, name its sheet 'biology'."
        )
    return grids[0]
