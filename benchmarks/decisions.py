"""How do the rules do on the true stock, used as they would be: set on a fit, then reassessed every few years?

Each stock is simulated from a known truth and fitted with the default model. The rules are set on that fit, and
`evaluate` runs them on the truth.
"""

from typing import Any

import numpy as np
import pandas as pd

import fishstate as fs
from benchmarks.calibration import from_the_priors
from benchmarks.stocks import history_of, made_up, options, over
from benchmarks.stocks_at_age import TIMING, Simulated, simulated
from fishstate.core.results.model_error import without_error
from fishstate.decisions.advice.options import advised_policy

# How many of each kind: the usual Schaefer stocks, draws from the default model's own priors, and stocks at age.
STOCKS = {"usual": 36, "priors": 40, "at age": 8}
_RULES = ("precautionary", "ices", "no catch")
_YEARS, _EVERY, _REPLICATES, _PATHS = 30, 5, 16, 1024


def stock_and_truth(number: int, kind: str) -> tuple[fs.Stock, Any, fs.Fit]:
    """The data, the model to fit to them, and the true stock."""
    if kind == "usual":
        made = made_up(number)
        return made.stock, fs.models.default(), made.truth
    if kind == "priors":
        system, stock, truth = from_the_priors(number, "default")
        present = {name: value.item() for name, value in without_error(system, truth).items()}
        present = {name: present[name] for name in (*system.operating.free, "biomass")}
        del present["initial_depletion"]  # It is past, and a far draw of it would be taken for a percentage.
        return stock, system, fs.assume(system, present, stock)
    at_age = simulated(number, walks=False)
    truth = fs.fit(fs.models.age_structured(fbar=at_age.fbar), at_age.stock, "laplace", number, draws=200)
    return _summed(at_age), fs.models.default(), truth


def _summed(at_age: Simulated) -> fs.Stock:
    """The catch and the spring survey in weight, as a production model takes them."""
    series = at_age.table.drop(columns="timing").set_index(["series", "year"]).sort_index()
    catch = (series.loc["catch"] * series.loc["catch_weight"]).sum(axis=1)
    index = (series.loc["spring"] * series.loc["stock_weight"]).sum(axis=1, min_count=1).dropna().loc[: catch.index[-1]]
    return fs.Stock(catch.index, catch, {"survey": fs.Index(index.index + TIMING["spring"], index)})


def trial(number: int, kind: str) -> list[dict[str, Any]]:
    stock, model, truth = stock_and_truth(number, kind)
    fit = fs.fit(model, stock, seed=number)
    policies = {rule: advised_policy(fit, advice=rule, seed=number, paths=_PATHS) for rule in _RULES}
    design = {"every": _EVERY, "replicates": _REPLICATES, "years": _YEARS, "seed": number}
    (outcomes,) = fs.evaluate(fit, truth, rules=policies, **design).outcomes.values()
    at_msy = np.median(truth.draws["msy"]) * outcomes["ices"].om.discounts.sum()
    rows = []
    for rule, outcome in outcomes.items():
        filtered = fs.project(outcome.om.fit, policies[rule], horizon=_YEARS, paths=_REPLICATES, seed=number)
        rows.append(
            {"stocks": kind, "stock": number, "rule": rule}
            | {"value": 100 * outcome.value / at_msy, "risk": 100 * outcome.risk}
            | {"stated risk": 100 * policies[rule].outcome.risk_by_year[:_YEARS].mean()}
            | {"value, no refits": 100 * filtered.value / at_msy, "risk, no refits": 100 * filtered.risk}
            | {name: outcome.trajectories[name].sum() for name in ("refitted", "failed")}
        )
    return rows


def report(rows: pd.DataFrame) -> None:
    figures = ["value", "risk", "stated risk", "value, no refits", "risk, no refits"]
    print(rows.groupby(["stocks", "rule"], sort=False)[figures].agg(["mean", "sem"]).round(1).to_string())
    for kind, own in rows.groupby("stocks", sort=False):
        by_rule = own.set_index(["rule", "stock"]).sort_index()[figures]
        advised, ices, closed = (by_rule.loc[rule] for rule in _RULES)
        differences = {
            "realised less stated risk": advised["risk"] - advised["stated risk"],
            "the same with no refits": advised["risk, no refits"] - advised["stated risk"],
            "risk over that of no catch": advised["risk"] - closed["risk"],
            "value over the ICES rule's": advised["value"] - ices["value"],
        }
        print(f"{kind}, {len(advised)} stocks; {own.failed.sum()} of {own.refitted.sum()} refits failed. Advised rule:")
        for name, difference in differences.items():
            print(f"  {name}: {difference.mean():.1f} ± {difference.sem():.1f} points")
    usual = rows[rows.stocks == "usual"]
    print(usual.groupby([usual.stock.map(history_of), "rule"], sort=False)[figures].mean().round(1).to_string())


def main() -> None:
    settings = options(__doc__, max(STOCKS.values())).parse_args()
    jobs = [(number, kind) for kind, count in STOCKS.items() for number in range(min(count, settings.stocks))]
    report(pd.DataFrame([row for found in over(trial, jobs, settings) for row in found]))


if __name__ == "__main__":
    main()
