"""What a case file's `[read]` table does to a stock once it is read."""

from dataclasses import replace
from typing import Any

from fishstate.core.data.stock import Stock
from fishstate.support.errors import InputError, unknown
from fishstate.workflows.cases.regressions import rescale
from fishstate.workflows.cases.schema import ReadTable


def shaped(stock: Stock, table: ReadTable) -> Stock:
    for name in {*table.rename, *table.assessed} - {*stock.indices, *stock.covariates}:
        raise unknown("index or covariate", name, [*stock.indices, *stock.covariates])
    indices = {k: replace(i, assessed=i.assessed or k in table.assessed) for k, i in stock.indices.items()}
    renamed: list[dict[str, Any]] = [
        {table.rename.get(k, k): v for k, v in series.items()} for series in (indices, stock.covariates)
    ]
    if sum(map(len, renamed)) < len(indices) + len(stock.covariates):
        raise InputError("`rename` gives two series the same name. Give each its own.")
    stock = replace(stock, indices=renamed[0], covariates=renamed[1], units=table.units or stock.units)
    return stock if table.rescale_to is None else rescale(stock, table.rescale_to)
