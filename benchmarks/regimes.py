"""Recovery and coverage with a hidden regime, by each estimator; or, with --anchoveta, the real stock's regimes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import fishstate as fs
from benchmarks.stocks import options, over
from fishstate.core.results.contents import METHODS
from fishstate.core.results.derived import derive
from fishstate.core.simulation.replicates import simulate_like

MODEL = fs.models.schaefer() + fs.parts.hidden_regime()
TRUTH = {"r": 0.5, "K": 1000.0, "regime_effect": 0.3, "onset": 0.1, "persistence": 0.7, "process_sd": 0.03}
TRUTH |= {"initial_depletion": 1.0, "q[survey]": 0.5, "index_sd[survey]": 0.1}
_SCORED = ("r", "K", "regime_effect", "onset", "persistence", "process_sd", "msy", "b_bmsy")
_YEARS = np.arange(1965, 2025)


def simulated(number: int) -> tuple[fs.Stock, dict[str, Any]]:
    """Sixty years in which the harvest rate rises to 0.28, and eases to 0.1; and the truth, with its states."""
    rng, count = np.random.default_rng([number, 27]), len(_YEARS)
    like = fs.Stock(_YEARS, np.full(count, 100.0), {"survey": fs.Index(_YEARS, np.ones(count))})
    rates = np.interp(np.arange(count + 1), [0, 30, 42], [0.02, 0.28, 0.1]) * rng.lognormal(0, 0.1, count + 1)
    system = MODEL.bind(like)
    history = simulate_like(system, like, TRUTH, rng, catch=lambda row, now: rates[row] * now["B"])
    stock, states = history.stock(), {name: history.series[name][None] for name in system.states}
    derived = derive(system, stock, {name: np.full((1, 1), value) for name, value in TRUTH.items()}, states)
    return stock, {name: value.item() for name, value in derived.items()} | TRUTH | states


def scored(number: int, methods: tuple[str, ...]) -> list[dict[str, Any]]:
    (stock, truth), rows = simulated(number), []
    for method in methods:
        fit = fs.fit(MODEL, stock, method, seed=number)
        found, biomass = fit.estimates(), fit.by_year()
        row = {"method": method, "converged": fit.converged, "regime": truth["regime"].ravel()[:-1]}
        row["chance"] = fit.by_year("regime")["median"].to_numpy()[:-1]
        row |= {("ratio", name): found[name]["estimate"] / truth[name] for name in _SCORED}
        row |= {("covered", name): found[name]["low"] <= truth[name] <= found[name]["high"] for name in _SCORED}
        row["ratio", "yearly biomass"] = np.median(biomass["median"] / truth["B"].ravel())
        row["covered", "yearly biomass"] = np.mean(
            (biomass.low <= truth["B"].ravel()) & (truth["B"].ravel() <= biomass.high)
        )
        rows.append(row)
    return rows


def recovery(settings: Any) -> None:
    found = over(scored, ((number, tuple(settings.methods)) for number in range(settings.stocks)), settings)
    names = [*_SCORED, "yearly biomass"]
    for method in settings.methods:
        rows = [row for stock in found for row in stock if row["method"] == method]
        table = {
            "median over truth": [np.median([row["ratio", name] for row in rows]) for name in names],
            "covered %": [100 * np.mean([row["covered", name] for row in rows]) for name in names],
        }
        print(f"\n{method}: {sum(row['converged'] for row in rows)} of {len(rows)} converged; all are counted")
        print(pd.DataFrame(table, names).T.round(2).to_string())
        regime, chance = (np.concatenate([row[key] for row in rows]) for key in ("regime", "chance"))
        print(f"{regime.mean():.0%} of years were bad, and {np.mean((chance > 0.5) == regime):.0%} were told rightly")
        bins = pd.cut(chance, [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1], include_lowest=True)
        print(
            pd.DataFrame({"chance given": chance, "share bad": regime})
            .groupby(bins, observed=True)
            .mean()
            .T.round(2)
            .to_string()
        )


def ranks(number: int) -> dict[str, float]:
    """The share of posterior draws under the truth, when that is drawn from the priors and the catches are given."""
    like, rng = simulated(0)[0], np.random.default_rng([number, 28])
    system = MODEL.bind(like)
    while True:
        truth = system.prior_draws(1, rng)
        with np.errstate(all="ignore"):
            history = simulate_like(system, like, truth, rng)
        # That the catches were taken is part of the data, so drawing again on this ground biases nothing.
        (available,) = system.evaluate(["available"], truth | {k: history.series[k][0, :-1] for k in system.states})
        if np.all(like.catch < 0.95 * available):
            break
    fit = fs.fit(system, history.stock(), seed=number, draws=150, tune=80, attempts=1)
    return {name: float(np.mean(fit.draws[name] < truth[name].item())) for name in system.free}


def calibration(settings: Any) -> None:
    table = pd.DataFrame(over(ranks, ((number,) for number in range(settings.ranks)), settings))
    print("Posterior ranks of the truth: Kolmogorov-Smirnov p-value of uniformity, and share in the central 95%")
    found = {name: [stats.kstest(x, "uniform").pvalue, x.between(0.025, 0.975).mean()] for name, x in table.items()}
    print(pd.DataFrame(found, ["p", "covered"]).T.round(3).to_string())


def anchoveta() -> None:
    """The case `anchoveta`, with El Niño withheld. The published model is for 1992 on."""
    case = fs.case("anchoveta")
    el_nino = pd.Series(case.stock.covariates["el_nino"], case.stock.state_years).dropna() > 0
    models = {
        "default + hidden_regime": (fs.models.default() + fs.parts.hidden_regime(), case.stock, 0),
        # Its regime is that of the half year that has just ended.
        "anchoveta": (fs.models.anchoveta(), case.stock.between(first=1992), 1),
    }
    for label, (model, stock, lag) in models.items():
        for method in METHODS:
            fit = fs.fit(model, stock, method, priors={"q": (0.19, 1.7)})
            chance = fit.by_year("regime")["median"].shift(-lag).loc[stock.years]
            warm, usual = chance[el_nino[stock.years]], chance[~el_nino[stock.years]]
            ranked = stats.mannwhitneyu(warm, usual).statistic / (len(warm) * len(usual))
            print(f"\n{label}, {method}{'' if fit.converged else ', NOT CONVERGED'}")
            print(fit.summary().loc[list(fit.system.operating.free)].T.to_string(float_format="{:.3g}".format))
            print(f"Mean chance: {warm.mean():.2f} in {len(warm)} El Niño years, and {usual.mean():.2f} in the rest")
            print(f"An El Niño year has the higher chance in {ranked:.0%} of pairs")
            print(" ".join(f"{year}{'*' * int(el_nino[year])}:{value:.2f}" for year, value in chance.items()))


def main() -> None:
    parser = options(__doc__, 100)
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument("--anchoveta", action="store_true")
    parser.add_argument("--ranks", type=int, default=0, help="replicates of simulation-based calibration, instead")
    settings = parser.parse_args()
    if settings.anchoveta:
        anchoveta()
    elif settings.ranks:
        calibration(settings)
    else:
        recovery(settings)


if __name__ == "__main__":
    main()
