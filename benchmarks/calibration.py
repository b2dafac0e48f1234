"""Do the intervals mean what they say? Simulation-based calibration, and coverage of the final B/BMSY."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import fishstate as fs
from benchmarks.stocks import FAULTS, history_of, made_up, options, over
from fishstate.core.results.contents import METHODS
from fishstate.core.results.derived import derive
from fishstate.core.simulation.replicates import simulate_like

_YEARS = np.arange(1991, 2021)
# Catches are fixed, since the model takes them as given. The default priors then follow from them.
_LIKE = fs.Stock(
    _YEARS, np.interp(_YEARS, [1991, 2003, 2012, 2020], [20, 100, 30, 50]), {"index": fs.Index(_YEARS, np.ones(30))}
)


def ranks(number: int) -> dict[str, float]:
    """The share of posterior draws under the truth, when the truth is drawn from the priors."""
    rng, system = np.random.default_rng([number, 11]), fs.models.schaefer().bind(_LIKE)
    while True:
        truth = system.prior_draws(1, rng)
        history = simulate_like(system, _LIKE, truth, rng)
        (available,) = system.evaluate(["available"], truth | {"B": history.series["B"][0, :-1]})
        # That the catches were taken is part of the data, so drawing again on this ground biases nothing.
        if np.all(_LIKE.catch < 0.95 * available):
            break
    truth |= derive(system, _LIKE, {k: v[None] for k, v in truth.items()}, {"B": history.series["B"][None]})
    fit = fs.fit(system, history.stock(), seed=number)
    return {name: float(np.mean(fit.draws[name] < truth[name].item())) for name in [*system.free, "msy", "b_bmsy"]}


def covered(number: int, kind: str, methods: tuple[str, ...]) -> list[dict[str, Any]]:
    made, rows = made_up(number, kind), []
    for method in methods:
        fit = fs.fit(fs.models.schaefer(), made.stock, method, seed=number)
        status, truth = fit.estimates()["b_bmsy"], made.truth.draws["b_bmsy"].item()
        rows.append(
            {
                "stocks": kind,
                "history": history_of(number),
                "method": method,
                "converged": fit.converged,
                "covered": status["low"] <= truth <= status["high"],
                "status": status["estimate"] / truth,
                "msy": fit.estimates()["msy"]["estimate"] / made.truth.draws["msy"].item(),
            }
        )
    return rows


def _summary(rows: pd.DataFrame) -> pd.Series:
    kept = rows[rows.converged]
    shares = {"converged %": 100 * rows.converged.mean(), "covered %": 100 * kept.covered.mean()}
    errors = {"B/BMSY over truth": kept.status.median(), "MSY over truth": kept.msy.median()}
    return pd.Series({"fits": len(rows)} | shares | errors)


def main() -> None:
    parser = options(__doc__, 200)
    parser.add_argument("--misspecified", type=int, default=30, help="stocks for each fault")
    parser.add_argument("--ranks", type=int, default=100, help="replicates of simulation-based calibration")
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument("--kinds", nargs="*", default=("usual", "calm", *FAULTS))
    settings = parser.parse_args()
    if settings.ranks:
        table = pd.DataFrame(over(ranks, ((n,) for n in range(settings.ranks)), settings))
        print("Posterior ranks of the truth: Kolmogorov-Smirnov p-value of uniformity, and share in the central 95%")
        found = {name: [stats.kstest(x, "uniform").pvalue, x.between(0.025, 0.975).mean()] for name, x in table.items()}
        print(pd.DataFrame(found, ["p", "covered"]).T.round(3).to_string(), flush=True)
    counts = dict.fromkeys(("usual", "calm"), settings.stocks) | dict.fromkeys(FAULTS, settings.misspecified)
    jobs = [(n, kind) for kind in settings.kinds for n in range(counts[kind])]
    if jobs:
        found = over(covered, ((*job, tuple(settings.methods)) for job in jobs), settings)
        rows = pd.DataFrame([row for stock in found for row in stock])
        print("Coverage of the 95% interval for the final B/BMSY, among converged fits")
        print(rows.groupby(["stocks", "method"], sort=False).apply(_summary).round(2).to_string())
        right = rows[~rows.stocks.isin(FAULTS)]
        print(right.groupby(["stocks", "history", "method"], sort=False).apply(_summary).round(2).to_string())


if __name__ == "__main__":
    main()
