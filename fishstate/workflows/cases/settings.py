"""A case file's `[economics]` and `[policy]` tables, as the settings that the solvers take."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from fishstate.core.data.stock import Stock
from fishstate.policy import Economics, Management
from fishstate.support.errors import InputError, unknown
from fishstate.workflows.cases.regressions import Demand, fit_demand

_PYTHON_ONLY = ("profit", "forecasts")


def economics_of(table: Mapping[str, Any], demand: Demand | None = None) -> Economics:
    if table.get("demand") and {"price", "price_slope"} & set(table):
        raise InputError("`demand` estimates price and price_slope. Remove it or them.")
    prices: dict[str, Any] = {"price": demand.price, "price_slope": demand.price_slope} if demand else {}
    return Economics(**_known(Economics, table, "demand") | prices)


def management_of(table: Mapping[str, Any]) -> Management:
    return Management(**_known(Management, table))


def demand_of(column: str, stock: Stock | None) -> Demand:
    if stock is None or column not in stock.covariates:
        raise InputError(f"`demand` names '{column}', which was not read. List it under `covariates` in [read].")
    return fit_demand(stock.catch, stock.covariates[column][:-1])


def _known(kind: type, table: Mapping[str, Any], *others: str) -> dict[str, Any]:
    keys = [field.name for field in fields(kind) if field.name not in _PYTHON_ONLY]
    for key in set(table) - {*keys, *others}:
        raise unknown("key", key, [*keys, *others])
    return {key: value for key, value in table.items() if key in keys}
