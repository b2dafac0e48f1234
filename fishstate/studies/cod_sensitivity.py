"""Moxnes (2002), Policy sensitivity analysis: simple versus complex fishery models.

A rule is optimised in each of the aggregate and cohort models, under two economics, and then run in the
cohort model. A year's profit, for catch H, effort e and fleet capacity e₀, is

    variable   (10 − 2H)·H − (3.7 + 0.8·(e/e₀)²)·e − 1.8·e₀,   with e₀ optimised
    constant   8H − 4.5·e − 0.9
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.core.results.given import assume
from fishstate.models.aggregate import aggregate
from fishstate.models.cohort import cohort
from fishstate.policy import ConstantRate, Management, Outcome, Policy, optimise, project
from fishstate.studies.gains import percent_row
from fishstate.studies.moxnes import effort, fifty_years, grid
from fishstate.studies.reproduction import Reproduction, Row
from fishstate.support.progress import announce

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RECRUITMENT = {
    "recruits_per_spawner": math.exp(0.85),
    "peak_spawners": 1 / 0.7,
    "cannibalism": 0.25,
    "process_sd": 0.64,
}
# The a, b and σ of X′ = s + a·s + b·s² + N(0, σ²).
AGGREGATES = {
    "historical": (0.89, -0.25, 0.30),
    "historical_fitted": (0.85, -0.25, 0.30),
    "simulated": (1.03, -0.23, 1.08),
}


def _variable_profit(biomass: Any, catch: Any, capacity: Any) -> Any:
    used = effort(biomass, catch)
    return (10 - 2 * catch) * catch - (3.7 + 0.8 * (used / capacity) ** 2) * used - 1.8 * capacity


ECONOMICS = {
    "variable": fifty_years(_variable_profit),
    "constant": fifty_years(lambda biomass, catch: 8 * catch - 4.5 * effort(biomass, catch) - 1.8 * 0.5),
}
MANAGEMENT = Management(sees="biomass", max_risk=1)
# Each published rule and its value.
PUBLISHED = {
    ("variable", "cohort"): (grid([-0.14, 0.30, 0.61, 0.88, 1.05], capacity=0.37), 73.8),
    ("variable", "historical"): (grid([-0.04, 0.43, 0.81, 1.14, 1.41], capacity=0.40), 55.2),
    ("variable", "simulated"): (grid([-0.34, 0.34, 0.76, 1.13, 1.40], capacity=0.46), 70.5),
    ("constant", "cohort"): (grid([-2.00, -2.00, -1.50, 0.52, 1.89, 2.88]), 86.0),
    ("constant", "historical"): (grid([-0.84, 0.20, 1.20, 2.19, 3.18]), 48.3),
    ("constant", "simulated"): (grid([-1.75, -0.39, 0.59, 1.58, 2.59]), 90.8),
}
_WELL_DETERMINED = {"cohort": (2, 3, 4, 5), "historical": (2, 3, 4), "simulated": (3, 4, 5)}
PATHS, FRESH_PATHS = 4096, 16_384

NOTES = (
    "The published values come from 100 paths, with a standard error of 0.5 to 2. These come from fresh paths.",
    "The historical model as printed (a = 0.89) is 9% to 13% above its published values. historical_fitted "
    "has a = 0.85, a figure that is not in the paper: it was chosen to match them.",
    "Losses are those of the published rules in the cohort model. Those marked reoptimised use the rules found here.",
    "The published gain of 16.1% and losses of 22.3% and 7.4% cannot all hold: the losses imply 19.2%.",
    "The reduction as printed (form A) is far from the published coefficients. Form B regresses s[t+1] − "
    "s[t] + H[t] instead; it comes close, but is a guess at what was done.",
)


@cache
def world(name: str) -> Fit:
    """The cohort model, or one of `AGGREGATES`, at its published parameters."""
    if name == "cohort":
        return assume(cohort(tonnes=1e6), RECRUITMENT)
    a, b, sd = AGGREGATES[name]
    start = {"initial_depletion": 2.0 / (-a / b), "initial_sd": 0.4}
    return assume(aggregate("additive"), {"r": a, "K": -a / b, "process_sd": sd, "floor": 0.1, "refuge": 0.1} | start)


@dataclass
class Experiment:
    """One economics, with the best rule of each world."""

    economics: str
    seed: int = DEFAULT_SEED
    policies: dict[str, Policy] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def best(self, name: str, start: Any, **settings: Any) -> Policy:
        # The aggregate models are cheap, and their values are wanted more closely.
        more = 1 if name == "cohort" else 4
        settings = {"paths": more * PATHS, "test_paths": more * FRESH_PATHS, "seed": self.seed} | settings
        policy = optimise(world(name), "sops", ECONOMICS[self.economics], MANAGEMENT, rule=start, **settings)
        self.warnings += [] if policy.converged else [f"{name} model: {text}" for text in policy.warnings]
        return policy

    def in_cohort(self, rule: Any) -> Outcome:
        economics = ECONOMICS[self.economics]
        return project(world("cohort"), rule, economics, MANAGEMENT, paths=FRESH_PATHS, seed=self.seed)

    def optimised(self, name: str) -> list[Row]:
        announce(f"{self.economics} economics: the best rule in the {name.replace('_', ' ')} model")
        family = name.removesuffix("_fitted")
        published, value = PUBLISHED[self.economics, family]
        start = grid(0.2 * published.nodes["biomass"], capacity=published.capacity and 0.5)
        policy = self.policies[name] = self.best(name, start, bounds={"values": (-5, None)})
        key, found = f"{self.economics}.{name}", policy.rule.parameters
        note = "As printed, a = 0.89." if name == "historical" else ""
        rows = [Row(f"{key}_value", value, policy.value, policy.value_se, note)]
        if published.capacity:
            rows.append(Row(f"{key}_capacity", published.capacity, found["capacity"], note=note))
        nodes = (4, 5, 6) if len(published.values) == 6 else _WELL_DETERMINED[family]
        return rows + [Row(f"{key}_theta_{i}", published.values[i - 1], found[f"values[{i - 1}]"]) for i in nodes]

    def crossed(self, reference: Outcome, losses: tuple[float, float], gain: float) -> list[Row]:
        announce(f"{self.economics} economics: each rule in the cohort model")
        printed = dict(zip(("historical", "simulated"), losses, strict=True))
        outcomes = {name: self.in_cohort(PUBLISHED[self.economics, name][0]) for name in printed}
        rows = [_loss(f"{self.economics}.{k}", printed[k], outcomes[k], reference) for k in printed]
        rows.append(
            percent_row(f"{self.economics}.simulated_gain", gain, outcomes["simulated"], outcomes["historical"])
        )
        return rows + [
            _loss(
                f"{self.economics}.reoptimised_{name}",
                printed[name.removesuffix("_fitted")],
                self.in_cohort(self.policies[name].rule),
                self.policies["cohort"],
            )
            for name in AGGREGATES
        ]


def _loss(key: str, published: float, scored: Policy | Outcome, best: Policy | Outcome, note: str = "") -> Row:
    return percent_row(f"{key}_loss", published, scored, best, note, sign=-1)


def _wrong_rules(variable: Experiment, reference: Outcome) -> list[Row]:
    """Rules that were not made for variable economics, each with the fleet that then suits it."""
    announce("variable economics: constant-economics and proportional rules, with the best capacity")
    rows = []
    for name, loss in {"cohort": 93, "historical": 66, "simulated": 66}.items():
        policy = variable.best("cohort", replace(PUBLISHED["constant", name][0], capacity=0.5), hold=["values"])
        rows.append(_loss(f"wrong_economics.{name}", loss, policy, reference))
        rows.append(Row(f"wrong_economics.{name}_capacity", 0.8, policy.rule.parameters["capacity"]))
    historical = variable.best("cohort", ConstantRate(0.28, capacity=0.5), hold=["rate"])
    best = variable.best("cohort", ConstantRate(0.28, capacity=0.5), test_paths=PATHS)
    return [
        *rows,
        _loss("variable.proportional", 13, historical, reference, "No capacity gives 13%."),
        Row("best_proportional_rate", 0.21, best.rule.parameters["rate"]),
    ]


def reduction(rate: float, seed: int = DEFAULT_SEED) -> dict[str, np.ndarray]:
    """Escapements, and the surplus in forms "a" and "b", in 20 cohort histories of 1,000 years."""
    paths = project(
        world("cohort"), ConstantRate(rate), None, MANAGEMENT, paths=20, seed=seed, horizon=1001, record=True
    ).trajectories
    left = paths["biomass"] - paths["catch"]
    surplus = {"a": paths["biomass"][:, 1:] - left[:, :-1], "b": np.diff(left) + paths["catch"][:, :-1]}
    return {"escapement": left[:, :-1]} | surplus


def _quadratic(escapement: np.ndarray, surplus: np.ndarray) -> list[float]:
    coefficients, squares, *_ = np.linalg.lstsq(np.column_stack([escapement, escapement**2]), surplus)
    return [*coefficients, math.sqrt(squares[0] / (len(surplus) - 2))]


def _reduced(seed: int) -> list[Row]:
    announce("reducing the cohort model to an aggregate one")
    rows = []
    for rate, published in {0.28: (0.94, -0.27, 0.71), 0.21: AGGREGATES["simulated"]}.items():
        series = reduction(rate, seed)
        for form in "ab":
            fits = np.array(list(map(_quadratic, series["escapement"], series[form])))
            rows += [
                Row(f"reduction_{100 * rate:.0f}.form_{form}.{name}", value, float(found.mean()))
                for name, value, found in zip(("a", "b", "sd"), published, fits.T, strict=True)
            ]
    return rows


def _rules_figure(experiments: Mapping[str, Experiment]) -> Figure:
    from fishstate.plots.style import panels

    figure, axes = panels(2)
    biomass = np.linspace(1, 6, 201)
    for ax, (economics, experiment) in zip(axes, experiments.items(), strict=True):
        for name in ("cohort", "historical", "simulated"):
            (line,) = ax.plot(biomass, experiment.policies[name].rule(biomass=biomass), label=name)
            published = PUBLISHED[economics, name][0]
            nodes = published.nodes["biomass"]
            ax.plot(nodes, published(biomass=nodes), "o", color=line.get_color(), fillstyle="none")
        ax.set(xlabel="Biomass (million t)", ylabel="Catch (million t)", title=f"{economics.title()} economics")
    axes[0].legend(title="Model (circles: published)", frameon=False)
    return figure


def _reduction_figure(seed: int) -> Figure:
    from fishstate.plots.style import GREY, panels

    figure, axes = panels(2)
    series, (a, b, _) = reduction(0.21, seed), AGGREGATES["simulated"]
    escapement = series["escapement"][0]
    levels = np.linspace(0, escapement.max(), 100)
    for ax, form, title in zip(axes, "ab", ("Form A, as printed", "Form B"), strict=True):
        found = _quadratic(escapement, series[form][0])
        ax.scatter(escapement, series[form][0], s=4, color=GREY, alpha=0.4, linewidths=0)
        ax.plot(levels, found[0] * levels + found[1] * levels**2, label="computed")
        ax.plot(levels, a * levels + b * levels**2, "--", label="published")
        ax.set(xlabel="Escapement (million t)", ylabel="Surplus (million t)", title=title)
    axes[0].legend(title="Cohort model at 21%", frameon=False)
    return figure


def run(seed: int = DEFAULT_SEED) -> Reproduction:
    experiments = {economics: Experiment(economics, seed) for economics in ECONOMICS}
    rows, references = [], {}
    for economics, losses, gain in (("variable", (7.7, 5.3), 2.6), ("constant", (22.3, 7.4), 16.1)):
        experiment = experiments[economics]
        rows += [row for name in ("cohort", *AGGREGATES) for row in experiment.optimised(name)]
        references[economics] = experiment.in_cohort(PUBLISHED[economics, "cohort"][0])
        rows += experiment.crossed(references[economics], losses, gain)
    return Reproduction(
        "cod-sensitivity",
        "Moxnes (2002), Policy sensitivity analysis: simple versus complex fishery models (SNF paper 88/02)",
        [*rows, *_wrong_rules(experiments["variable"], references["variable"]), *_reduced(seed)],
        NOTES,
        {"rules": partial(_rules_figure, experiments), "reduction": partial(_reduction_figure, seed)},
        [text for experiment in experiments.values() for text in experiment.warnings],
    )
