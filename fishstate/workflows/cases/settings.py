"""A case file's `[economics]`, `[policy]` and `[rules.NAME]` tables, as the settings that the solvers take."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from fishstate.core.data.stock import Stock
from fishstate.policy import Economics, Management, Rule
from fishstate.policy.management import USUAL_OPTIONS
from fishstate.policy.rules import KINDS
from fishstate.support.errors import InputError, unknown
from fishstate.support.settings import check_number
from fishstate.support.wording import listed
from fishstate.workflows.cases.regressions import Demand, fit_demand

_PYTHON_ONLY = ("profit", "forecasts", "rules", "shift", "response", "agreed")


def economics_of(table: Mapping[str, Any], demand: Demand | None = None) -> Economics:
    if table.get("demand") and {"price", "price_slope"} & set(table):
        raise InputError("`demand` estimates price and price_slope. Remove it or them.")
    prices: dict[str, Any] = {"price": demand.price, "price_slope": demand.price_slope} if demand else {}
    return Economics(**_known(Economics, table, "demand") | prices)


def management_of(table: Mapping[str, Any], rules: Mapping[str, Rule]) -> Management:
    return checked_advice(Management(**_known(Management, table), rules=rules))


def checked_advice(management: Management) -> Management:
    """So that a misspelt name is refused before any fitting."""
    if management.advised not in (names := [*USUAL_OPTIONS, *management.rules]):
        raise unknown("option to advise", management.advised, names)
    return management


def rule_of(table: Mapping[str, Any]) -> Rule:
    """A rule with the numbers given."""
    kinds = {name: kind for name, kind in KINDS.items() if name != "formula"}
    if "kind" not in table:
        raise InputError(f'the rule has no `kind`. Add one, such as kind = "hockey-stick", from: {", ".join(kinds)}.')
    if (kind := kinds.get(str(table["kind"]))) is None:
        raise unknown("kind of rule", table["kind"], kinds)
    given = _known(kind, table, "kind")
    needed = [f.name for f in fields(kind) if f.default is MISSING and f.default_factory is MISSING]
    if missing := [name for name in needed if name not in given]:
        raise InputError(f"a rule of kind '{kind.kind}' needs {listed(missing)}. Add what is missing.")
    if kind.kind in ("constant-rate", "hockey-stick"):
        check_number("rate", given["rate"], 0, 1, percent=True)
    return kind(**given)


def demand_of(column: str, stock: Stock | None) -> Demand:
    if stock is None or column not in stock.covariates:
        raise InputError(f"`demand` names '{column}', which was not read. List it under `covariates` in [read].")
    return fit_demand(stock.catch, stock.covariates[column][:-1])


def _known(kind: type, table: Mapping[str, Any], *others: str) -> dict[str, Any]:
    keys = [field.name for field in fields(kind) if field.name not in _PYTHON_ONLY]
    for key in set(table) - {*keys, *others}:
        raise unknown("key", key, [*keys, *others])
    return {key: value for key, value in table.items() if key in keys}
