"""Do the intervals mean what they say? Simulation-based calibration, and coverage of the final B/BMSY."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import fishstate as fs
from benchmarks.stocks import DEPLETED, FAULTS, history_of, made_up, options, over
from fishstate.core.model.system import System
from fishstate.core.results.contents import METHODS
from fishstate.core.results.derived import derive
from fishstate.core.simulation.replicates import Control, simulate_like
from fishstate.models.production.learnt import began_small
from fishstate.workflows.cases.model_files import find_model

_YEARS = np.arange(1991, 2021)
# The default priors follow from these catches.
_LIKE = fs.Stock(
    _YEARS, np.interp(_YEARS, [1991, 2003, 2012, 2020], [20, 100, 30, 50]), {"index": fs.Index(_YEARS, np.ones(30))}
)


_SHORT_CHAINS = {"draws": 250, "tune": 100, "attempts": 1}


def _fishing(system: System, truth: dict[str, Any], rng: np.random.Generator) -> Control | None:
    """Catches from the model's own fishing process, after the first. None if it takes them as given."""
    last: dict[str, Any] = {}

    def catch(row: int, now: Mapping[str, Any]) -> Any:
        caught = _LIKE.catch[0]
        if row:
            mean, sd, _ = system.observe("next_catch", last, now)
            caught = np.exp(mean + sd * rng.standard_normal())
        last.update({**truth, "B": now["B"], "catch": caught})
        return caught

    return catch if "next_catch" in system.observations else None


def from_the_priors(number: int, model: str) -> tuple[System, fs.Stock, dict[str, Any]]:
    """The model, a stock simulated from a draw of its priors, and that draw with its present status."""
    rng, system = np.random.default_rng([number, 11]), find_model(model, Path()).bind(_LIKE)
    if "small_catch" in system.parameters:  # So that the process makes every catch.
        system = system.assuming(values={"small_catch": 0})
    while True:
        truth = system.prior_draws(1, rng)
        with np.errstate(all="ignore"):
            history = simulate_like(system, _LIKE, truth, rng, catch=_fishing(system, truth, rng))
        available, error = system.evaluate(["available", "catch_error"], truth | {"B": history.series["B"][0, :-1]})
        # That the catches were taken is part of the data, so drawing again on this ground biases nothing.
        if np.all(history.series["catch"][0, :-1] * error < 0.95 * available):
            break
    stock = history.stock()
    truth |= derive(system, stock, {k: v[None] for k, v in truth.items()}, {"B": history.series["B"][None]})
    return system, stock, truth


def ranks(number: int, model: str, short: bool) -> dict[str, float]:
    """The share of posterior draws under the truth, when the truth is drawn from the priors."""
    system, stock, truth = from_the_priors(number, model)
    fit = fs.fit(system, stock, seed=number, **(_SHORT_CHAINS if short else {}))
    return {name: float(np.mean(fit.draws[name] < truth[name].item())) for name in [*system.free, "msy", "b_bmsy"]}


def covered(number: int, kind: str, model: str, methods: tuple[str, ...], short: bool) -> list[dict[str, Any]]:
    made, rows = made_up(number, kind), []
    for method in methods:
        settings = _SHORT_CHAINS if short and method == "bayes" else {}
        fit = fs.fit(find_model(model, Path()), made.stock, method, seed=number, **settings)
        status, truth = fit.estimates()["b_bmsy"], made.truth.draws["b_bmsy"].item()
        rows.append(
            {
                "stocks": kind,
                "history": "flat" if kind == DEPLETED else history_of(number),
                "method": method,
                "converged": np.nan if settings else fit.converged,
                "covered": status["low"] <= truth <= status["high"],
                "warned": "alternatives" in fit.diagnostics,
                "began_small": began_small(made.stock.catch),
                "status": status["estimate"] / truth,
                "msy": fit.estimates()["msy"]["estimate"] / made.truth.draws["msy"].item(),
            }
        )
    return rows


def _summary(rows: pd.DataFrame) -> pd.Series:
    shares = {
        "converged": rows.converged.astype(float),
        "covered": rows.covered,
        "warned of the start": rows.warned,
        "covered or warned": rows.covered | rows.warned,
    }
    errors = {"B/BMSY over truth": rows.status.median(), "MSY over truth": rows.msy.median()}
    return pd.Series({"fits": len(rows)} | {f"{name} %": 100 * share.mean() for name, share in shares.items()} | errors)


def main() -> None:
    parser = options(__doc__, 200)
    parser.add_argument("--misspecified", type=int, default=30, help="stocks for each fault")
    parser.add_argument("--ranks", type=int, default=100, help="replicates of simulation-based calibration")
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument("--kinds", nargs="*", default=("usual", "calm", DEPLETED, *FAULTS))
    parser.add_argument("--model", default="default")
    parser.add_argument("--short", action="store_true", help="4 chains of 250 draws, whose convergence is not judged")
    settings = parser.parse_args()
    if settings.ranks:
        table = pd.DataFrame(
            over(ranks, ((n, settings.model, settings.short) for n in range(settings.ranks)), settings)
        )
        print("Posterior ranks of the truth: Kolmogorov-Smirnov p-value of uniformity, and share in the central 95%")
        found = {name: [stats.kstest(x, "uniform").pvalue, x.between(0.025, 0.975).mean()] for name, x in table.items()}
        print(pd.DataFrame(found, ["p", "covered"]).T.round(3).to_string(), flush=True)
    counts = dict.fromkeys(("usual", "calm"), settings.stocks) | dict.fromkeys(
        (DEPLETED, *FAULTS), settings.misspecified
    )
    jobs = [(n, kind) for kind in settings.kinds for n in range(counts[kind])]
    if jobs:
        found = over(
            covered, ((*job, settings.model, tuple(settings.methods), settings.short) for job in jobs), settings
        )
        rows = pd.DataFrame([row for stock in found for row in stock])
        print("Coverage of the 95% interval for the final B/BMSY, among all fits, converged or not")
        print(rows.groupby(["stocks", "method"], sort=False).apply(_summary).round(2).to_string())
        right = rows[~rows.stocks.isin(FAULTS)]
        print(right.groupby(["stocks", "history", "method"], sort=False).apply(_summary).round(2).to_string())
        print(f"Warned of the start, though the catches began small: {(rows.warned & rows.began_small).sum()}")


if __name__ == "__main__":
    main()
