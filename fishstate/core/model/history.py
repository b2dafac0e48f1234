"""A model's quantities by year, from draws of its parameters and states."""

from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System

Arrays = Mapping[str, np.ndarray]


def known_by_year(system: System, stock: Stock | None, wanted: Container[str] | None = None) -> dict[str, Any]:
    """`year` and the covariates, for each year of states. A covariate not yet known stands at its mean.

    With `wanted`, the other covariates may be left out.
    """
    if stock is None:
        return {"year": np.ones(1)} | {name: np.full(1, mean) for name, mean in system.covariates.items()}
    known = {"year": stock.state_years.astype(float)}
    for name, mean in system.covariates.items():
        if wanted is not None and name not in wanted:
            continue
        if name in system.tables:
            years, values = system.table_arrays[name]
            rows = years.searchsorted(known["year"])
            known[name] = np.where(years.take(rows, mode="clip") == known["year"], values.take(rows, mode="clip"), mean)
        else:
            known[name] = np.nan_to_num(stock.covariates[name], nan=mean)
    return known


def by_year(system: System, stock: Stock | None, name: str, draws: Arrays, states: Arrays) -> np.ndarray:
    shape = next(iter(states.values())).shape
    known = {key: values[-shape[-1] :] for key, values in known_by_year(system, stock, system.uses([name])).items()}
    values = {**system.fixed, **{key: np.asarray(v)[..., None] for key, v in draws.items()}, **states, **known}
    return np.broadcast_to(system.evaluate([name], values)[0], shape)


def catches(system: System, stock: Stock | None, draws: Arrays, states: Arrays) -> np.ndarray:
    """For each year of states: the recorded catch, or each draw's own if the model hides it. The last is NaN."""
    recorded = np.append(stock.catch if stock else [], np.nan)[-next(iter(states.values())).shape[-1] :]
    if "fitting:catch" not in system.equations:
        return recorded
    return by_year(system, stock, "fitting:catch", draws, {**states, "catch": recorded}) + 0 * recorded
