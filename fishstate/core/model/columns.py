"""A stock's data as a model reads them: a row for each catch year, and one for the year after. Gaps are masked."""

from __future__ import annotations

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model import keys
from fishstate.core.model.history import known_by_year
from fishstate.core.model.surveys import index_design
from fishstate.core.model.system import CATCH_SERIES, System


def column_names(system: System) -> list[str]:
    """`fished` is 0 in the last row. `value:name` is on the series' own scale, and `seen:name` is 0 or 1."""
    names = ["year", *system.covariates, "catch", "fished"]
    for name, seen in system.observations.items():
        names += [keys.series(name).value, keys.series(name).seen]
        names += {"index": [keys.series(name).time, keys.series(name).se], "series": [name]}.get(seen.kind, [])
    return names


def data_columns(system: System, stock: Stock) -> dict[str, np.ndarray]:
    """The arrays that `column_names` lists."""
    columns = known_by_year(system, stock)
    recorded = np.where(np.isin(stock.years, stock.unknown_years), np.nan, stock.catch)
    catches = {"catch": np.append(recorded, np.nan), "next_catch": np.append(recorded[1:], [np.nan, np.nan])}
    for name, seen in system.observations.items():
        if seen.kind == "index":
            design = index_design(stock, name)
            columns |= {keys.series(name).time: design["time"], keys.series(name).se: design["se"]}
            values = np.where(design["seen"], design["value"], np.nan)
        elif seen.kind in CATCH_SERIES:
            values = catches[name]
        elif seen.kind == "prior":
            values = np.array([dict(seen.values).get(year, np.nan) for year in stock.state_years])
        elif seen.kind == "element":
            values = np.asarray(stock.series(name))
        else:
            values = stock.covariates[name]
            columns[name] = np.nan_to_num(values, nan=np.nanmean(values))
        usable = values > 0 if seen.kind in CATCH_SERIES else ~np.isnan(values)
        if keys.series(name).when in system.equations:
            known = {"catch": np.append(stock.catch, 0), "next_catch": catches["next_catch"]}
            usable &= system.evaluate([keys.series(name).when], {**system.fixed, **columns, **known})[0] != 0
        for other in _series_in(system, stock, name) if stock.covariates else ():
            usable &= ~np.isnan(stock.covariates[other])
        filled = np.where(usable, values, 1.0)
        columns[keys.series(name).value] = np.log(filled) if seen.log else filled
        columns[keys.series(name).seen] = usable * 1.0
    # Only a survey within the year after the last catch needs a catch for that year.
    late = any(columns[keys.series(name).time][-1] > 0 for name in system.indices)
    columns["catch"] = np.append(stock.catch, stock.catch[-1] * late)
    columns["fished"] = np.append(np.ones(len(stock.years)), 0)
    return {name: columns[name] for name in column_names(system)}


def _series_in(system: System, stock: Stock, name: str) -> list[str]:
    used = system.uses(keys.moments([name])) - set(system.parameters) - set(system.states)
    return [other for other in stock.covariates if other in used]
