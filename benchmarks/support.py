"""Does each estimator recover a known truth from each bundled model, and does each solver find a good rule for it?

The true parameters are those of a fit to the bundled hake, or are given here. They owe nothing to the centre of the
priors, which are set anew from the simulated catches.
"""

from __future__ import annotations

import argparse
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

import fishstate as fs
from benchmarks import simulated_life
from benchmarks.stocks_at_age import SDS, simulated
from fishstate.core.model.system import System
from fishstate.core.model.yearly import by_whole_years
from fishstate.core.results.derived import assemble
from fishstate.core.simulation.replicates import simulate_like
from fishstate.models import BUNDLED
from fishstate.studies import halibut_fishery

ESTIMATORS: dict[str, dict[str, Any]] = {
    "ekf": {"draws": 400},
    "ks": {"refits": 60, "draws": 400},
    "bayes": {"chains": 2, "draws": 200, "tune": 150, "attempts": 1},
    "laplace": {"draws": 400},
}
SOLVERS = ("sops", "hjb", "lqg")
COLUMNS = {"ekf": "EKF", "ks": "KS", "bayes": "Bayes", "laplace": "Laplace"} | {name: name.upper() for name in SOLVERS}
PARTS = ("heavy_tails", "uncertain_catch", "drifting_productivity", "hidden_regime", "el_nino")
MODELS = (*BUNDLED, *(f"schaefer+{part}" for part in PARTS))
# For models that are not of a stock like hake.
_TRUTHS: dict[str, dict[str, float]] = {
    "recruitment": {"recruits_per_spawner": 2.8, "peak_spawners": 870_000, "process_sd": 0.4},
    "cohort": {"recruits_per_spawner": 2.8, "peak_spawners": 870_000, "process_sd": 0.4, "cannibalism": 1e-7},
    "anchoveta": {"size": 1.0, "initial_depletion": 1.0, "recruitment_sd": 0.15},
    "schaefer+el_nino": {"r": 0.5, "K": 1000, "process_sd": 0.05, "initial_depletion": 0.9, "regime_effect": -0.2},
}
# For the solvers, the draws of a fit to these cases stand for the truth.
_CASES = {"age-structured": "simulated-ages", "life-history": "simulated-life-history"}
_STATUS = (1.8, 1.2, 0.6, 0.6, 1.4, 1.0)  # The B/BMSY that the fishery steers for, at equal steps.
STOCKS, YEARS, SURVEY_SD = (3, 10), 60, 0.1
MOST_ERROR, LEAST_COVERED, LEAST_VALUE = 0.2, 0.75, 0.95
_PATHS = 1024


@dataclass(frozen=True)
class Result:
    word: str
    figures: str = ""
    reason: str = ""


@dataclass(frozen=True)
class Known:
    """A simulated stock, its true `parameters`, and the true value of the quantity that is its `headline`."""

    stock: fs.Stock
    parameters: Mapping[str, float]
    headline: str
    value: float


def model_of(label: str) -> fs.Model:
    name, _, part = label.partition("+")
    if name == "life-history":
        return fs.case("simulated-life-history").model
    if name == "age-structured":
        return fs.models.age_structured(fbar="3-6")
    return BUNDLED[name][0]() + getattr(fs.parts, part)() if part else BUNDLED[name][0]()


def _pattern() -> fs.Stock:
    rng, years = np.random.default_rng(0), 1961 + np.arange(YEARS)
    series = {"el_nino": 1.0 * (rng.uniform(size=YEARS + 1) < 0.25), "spawners": rng.uniform(1e5, 2e6, YEARS + 1)}
    return fs.Stock(years, np.full(YEARS, 100.0), {"index": fs.Index(years, np.ones(YEARS))}, covariates=series)


@cache
def true_system(label: str) -> System:
    """With every parameter held at its truth."""
    model = model_of(label)
    values = _TRUTHS.get(label) or fs.fit(model, fs.case("hake").stock, "ekf", draws=2).best
    system = model.bind(_pattern())
    known = {name: values[name] for name in system.parameters if name in values and name != "small_catch"}
    return system.assuming(values=known | {"q": 1.0, "index_sd": SURVEY_SD})


def _simulated(system: System, like: fs.Stock, seed: int) -> Known:
    if not system.has_biomass:
        made = simulate_like(system, like, {}, np.random.default_rng(seed))
        return Known(made.stock(), system.fixed, "peak_spawners", system.fixed["peak_spawners"])
    points = {name: x.item() for name, x in fs.assume(system, stock=like).draws.items()}
    aims = points["bmsy"] * np.interp(np.arange(YEARS + 1), np.linspace(0, YEARS, len(_STATUS)), _STATUS)

    last_year: dict[str, Any] = {}

    def remember(row: int, values: Mapping[str, Any]) -> dict[str, Any]:
        last_year.update(values)
        return {}

    def catch(row: int, now: Mapping[str, Any]) -> Any:
        """Set from the last survey. Most models take catches as given, which those of a true harvest rate are not."""
        seen = last_year.get("index:index", points["bmsy"])
        return np.minimum(seen * points["fmsy"] * np.clip(seen / aims[row], 0.3, 1.4) ** 2, 0.8 * now["biomass"])

    system = by_whole_years(system) if system.step_length < 1 else system
    made = simulate_like(system, like, {}, np.random.default_rng(seed), catch=catch, covariates=remember)
    present = assemble(system, made.stock(), "given", {}, {name: made.series[name][None] for name in system.states})
    parameters = {name: x for name, x in system.fixed.items() if name not in system.fit_only}
    return Known(made.stock(), parameters, "msy", present.draws["msy"].item())


def known_stock(label: str, seed: int) -> Known:
    """Some models have simulators of their own. For two of them the headline is the last biomass."""
    if label == "age-structured":
        made = simulated(seed, 30)
        sds = {"recruit_sd": "recruit", "survival_sd[2-8]": "survival", "catch_sd[1-8]": "catch", "F_sd[1-8]": "F"}
        return Known(made.stock, {name: SDS[key] for name, key in sds.items()}, "biomass", made.truth.ssb.iloc[-1])
    if label == "life-history":
        table, truth = simulated_life.simulate(simulated_life.biology(), seed, last_pressure=1.2)
        return Known(fs.read(table), truth, "msy", truth["msy"])
    if label == "halibut":
        ((stock, biomass),) = halibut_fishery.synthetic_stocks(1, seed)
        return Known(stock, halibut_fishery.truth(model_of(label).bind(stock)), "biomass", biomass[-1])
    return _simulated(true_system(label), _pattern(), seed)


def recovery(label: str, method: str) -> Result:
    """A few stocks can miss by chance, so a miss is judged again on more."""
    if label == "cohort":
        return Result("by `recruitment`")
    errors, covered = [], []
    for seed in range(STOCKS[-1]):
        known, held = known_stock(label, seed), halibut_fishery.ANCHOR if label == "halibut" else None
        found = fs.fit(model_of(label), known.stock, method, parameters=held, **ESTIMATORS[method]).estimates()
        covered += [found[k]["low"] <= x <= found[k]["high"] for k, x in known.parameters.items() if k in found]
        errors.append(abs(np.log(found[known.headline]["estimate"] / known.value)))
        error, share = np.expm1(np.median(errors)), np.mean(covered)
        if recovered := (seed + 1 in STOCKS and error <= MOST_ERROR and share >= LEAST_COVERED):
            break
    return Result("recovers" if recovered else "misses", f"error {error:.0%}, covered {share:.0%}, {seed + 1} stocks")


def results(label: str, columns: tuple[str, ...] = tuple(COLUMNS)) -> dict[str, Result]:
    found = {}
    for name in columns:
        try:
            found[name] = recovery(label, name) if name in ESTIMATORS else optimality(label, name)
        except fs.UnsupportedError as error:
            found[name] = Result("refused", reason=re.sub(r" serve [\w-]+:", " serve it:", str(error)))
    return found


def optimality(label: str, solver: str) -> Result:
    """Its rule's value for the known stock, over that of the best among a grid of constant rates and escapements."""
    truth, settings = _known_future(label), {"sees": "biomass", "max_risk": 1}
    rule = fs.optimise(truth, solver, test_paths=64, **settings).rule
    share = fs.project(truth, rule, paths=_PATHS, **settings).value / _best_on_a_grid(label)
    return Result("optimal" if share >= LEAST_VALUE else f"earns {5 * round(20 * share)}%", f"{share:.1%}")


@cache
def _known_future(label: str) -> fs.Fit:
    if label in _CASES:
        return fs.case(_CASES[label]).fit("ekf", draws=40)
    if label == "halibut":
        system = model_of(label).bind(halibut_fishery.pattern())
        return fs.assume(system.assuming(values=halibut_fishery.truth(system)), stock=halibut_fishery.pattern())
    known = fs.assume(true_system(label), stock=_pattern())
    return (
        fs.assume(true_system(label), {"biomass": known.draws["bmsy"].item()}, _pattern())
        if "bmsy" in known.draws
        else known
    )


@cache
def _best_on_a_grid(label: str) -> float:
    truth = _known_future(label)
    fmsy, bmsy = (float(np.nanmedian(truth.operating.draws[name])) for name in ("fmsy", "bmsy"))
    rules = [fs.rules.ConstantRate(min(fmsy * x, 0.95)) for x in np.linspace(0.5, 2, 7)]
    rules += [fs.rules.Escapement(bmsy * x) for x in np.linspace(0.3, 1.2, 10)]
    return max(fs.project(truth, rule, paths=_PATHS, sees="biomass").value for rule in rules)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=MODELS)
    parser.add_argument("--columns", nargs="+", default=COLUMNS)
    chosen = parser.parse_args()
    for label in chosen.models:
        for name, result in results(label, tuple(chosen.columns)).items():
            print(f"{label:32}{name:9}{result.word:10}{result.figures or result.reason}", flush=True)
