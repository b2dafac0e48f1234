"""The advised rule beside ICES's, with refits, on true stocks that owe nothing to the default model.

Each truth is made from a full assessment's biomass and the real catches, which give the surplus production of each
year. A Pella-Tomlinson curve that peaks at the assessed BMSY is fitted to that, and its residuals go on as an AR(1).
The stock starts where the assessment left it. The rules are set on the default model's fit to the catches and index.
"""

from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy.optimize import minimize_scalar

import fishstate as fs
from benchmarks.real_stocks.assessed import Assessed
from fishstate.decisions.advice.options import advised_policy

RULES = ("precautionary", "ices", "no catch")
_EVERY_STOCK = 3  # By name, so the choice is blind to how a stock behaves.
_DESIGN: dict[str, Any] = {"years": 30, "every": 3, "replicates": 24}
_SHAPES, _INDEX_SD = (1.01, 1.5, 2.0, 3.0), 0.2
_LEAST_GROWTH = 0.5  # Far above its capacity the curve would remove more than the whole stock.


def _growth(status: Any, fmsy: Any, shape: Any, maximum: Any = np.maximum) -> Any:
    """Next year's biomass over this year's, with no catch."""
    return maximum(1 + fmsy * (shape - status ** (shape - 1)) / (shape - 1), _LEAST_GROWTH)


_MODEL = fs.Model(
    name="assessed production",
    parameters={name: fs.Parameter((0.01, 10)) for name in ("peak", "rate", "shape", "sd")}
    | {"persistence": fs.Parameter((-0.9, 0.9), lower=-1.0, upper=1.0)},
    shocks=["eps"],
    equations={
        "residual": lambda last, persistence, sd, eps: persistence * last + sd * eps,
        "biomass": lambda B: B,
        "available": lambda B, peak, rate, shape, residual: (
            B * _growth(B / peak, rate, shape, pt.maximum) * pt.exp(residual)
        ),
    },
    states={
        "B": fs.State(initial=lambda peak: peak, step=lambda available, catch: available - catch),
        "last": fs.State(initial=lambda sd: 0 * sd, step=lambda residual: residual, support="real"),
    },
)


def chosen(assessed: Assessed) -> list[tuple[str, pd.DataFrame]]:
    """Of the stocks whose status and catch are known in every year, and whose biomass is given in tonnes."""
    whole = [
        (name, years)
        for name, years in assessed.years.groupby("stock")
        if (years.b_bmsy > 0).all() and years.biomass.notna().any() and years.catch[:-1].notna().all()
    ]
    return whole[::_EVERY_STOCK]


def stock_and_truth(years: pd.DataFrame) -> tuple[fs.Stock, fs.Fit]:
    peak, status, catch = (years.biomass / years.b_bmsy).median(), years.b_bmsy.to_numpy(), years.catch.to_numpy()[:-1]
    growth = np.log((status[1:] + catch / peak) / status[:-1])

    def residuals(rate: float, shape: float) -> np.ndarray:
        return growth - np.log(_growth(status[:-1], rate, shape))

    searches = {
        shape: minimize_scalar(lambda rate, n=shape: np.sum(residuals(rate, n) ** 2), bounds=(0.005, 0.8))
        for shape in _SHAPES
    }
    shape = min(searches, key=lambda shape: searches[shape].fun)
    left = residuals(searches[shape].x, shape)
    persistence = np.clip(left[1:] @ left[:-1] / (left @ left), -0.9, 0.9)
    values = {"peak": peak, "rate": searches[shape].x, "shape": shape, "persistence": persistence, "last": left[-1]}
    values |= {"sd": np.std(left[1:] - persistence * left[:-1]), "B": peak * status[-1], "index_sd": _INDEX_SD}
    seen = years.dropna(subset="index")
    values["q"] = np.exp(np.log(seen["index"] / (peak * seen.b_bmsy)).mean())
    stock = fs.Stock(years.year[:-1], catch, {"index": fs.Index(seen.year, seen["index"])})
    return stock, fs.assume(_MODEL, values, stock)


def trial(name: str, years: pd.DataFrame) -> list[dict[str, Any]]:
    stock, truth = stock_and_truth(years)
    fit = fs.fit(fs.models.default(), stock)
    policies = {rule: advised_policy(fit, advice=rule, paths=1024) for rule in RULES}
    (outcomes,) = fs.evaluate(fit, truth, rules=policies, **_DESIGN).outcomes.values()
    at_msy = truth.draws["msy"].item() * outcomes["ices"].om.discounts.sum()
    return [
        {"stock": name, "rule": rule, "value": 100 * outcome.value / at_msy, "risk": 100 * outcome.risk}
        | {"stated risk": 100 * policies[rule].outcome.risk_by_year[: _DESIGN["years"]].mean()}
        | {"yearly change": 100 * outcome.variability, "start": years.b_bmsy.iloc[-1]}
        for rule, outcome in outcomes.items()
    ]


def report(rows: pd.DataFrame) -> str:
    figures = ["value", "risk", "stated risk", "yearly change"]
    by_rule = rows.set_index(["rule", "stock"])[figures]
    tables = {"By rule": rows.groupby("rule", sort=False)[figures].agg(["mean", "sem", "median"])}
    tables["The advised rule less ICES's"] = (by_rule.loc[RULES[0]] - by_rule.loc["ices"]).agg(
        ["mean", "sem", "median"]
    )
    said = [f"{rows.stock.nunique()} stocks. Value is in percent of taking MSY every year."]
    return "\n".join(said + [f"{title}\n{table.round(1).to_string()}" for title, table in tables.items()])
