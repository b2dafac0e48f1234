"""Reading catches, indices and covariates from files."""

import csv
from pathlib import Path

import numpy as np

from fishstate.core.errors import InputError
from fishstate.core.stock import Index, Stock

__all__ = ["read"]


def read(source: str | Path) -> Stock:
    """Read a CSV table whose columns are the year, the catch and any indices."""
    with open(source, encoding="utf-8-sig", newline="") as file:
        headings, *rows = csv.reader(file)
    try:
        years, catch, *others = np.array([[float(cell or "nan") for cell in row] for row in rows]).T
    except ValueError as error:
        raise InputError(f"{source}: {error}. Give plain numbers only.") from error
    indices = {
        name: Index(years[~np.isnan(values)], values[~np.isnan(values)])
        for name, values in zip(headings[2:], others, strict=True)
    }
    return Stock(years, catch, indices, name=Path(source).stem)
