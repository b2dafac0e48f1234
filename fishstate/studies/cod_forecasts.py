"""Moxnes, Value of predicting environmental variation in fishery management.

The aggregate cod model meets white noise, a cycle of 8.4 years, or AR(2) shocks. The manager sees the stock
x exactly, and may also see the last two shocks (the 3-D rule), or the coming ones: h = f(x + Σ κ_k·w[t+k]).
A gain is the value over that of the published white-noise rule, on the same fresh paths.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstate.core.model.declaration import Part
from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.core.results.given import assume
from fishstate.models import shocks
from fishstate.models.aggregate import aggregate
from fishstate.policy import Escapement, Forecast, Grid, Management, Outcome, Policy, optimise, project
from fishstate.studies.gains import outcome_of, percent_row
from fishstate.studies.moxnes import effort, fifty_years, grid
from fishstate.studies.reproduction import Reproduction, Row
from fishstate.support.progress import announce

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COD = {"r": 0.75, "K": 0.75 / 0.18, "process_sd": 0.15, "floor": 0.05, "refuge": 0.001}
SHOCKS = {
    "white_noise": (shocks.independent(), {}),
    "cycle": (shocks.cyclic(8.4), {}),
    "ar2": (shocks.autoregressive(), shocks.autoregression(0.34, -0.13, 0.143)),
}
ECONOMICS = fifty_years(lambda biomass, catch: 6 * catch - 3 * effort(biomass, catch))
MANAGEMENT = Management(sees="biomass", max_risk=1)
BASELINE = grid([-1.3, -0.16, 0.86, 1.87, 2.87])
SHOCK_NODES = np.linspace(-0.2, 0.2, 5)
PATHS, FRESH_PATHS = 8192, 65_536

NOTES = (
    "The published values come from 500 paths, with a standard error of 0.2 to 0.4, and from the paths "
    "that the rules were tuned on. These come from fresh paths.",
    "The sum runs over years 1 to 50, and a shock acts on the growth into its own year. As printed, the "
    "values would be 6% higher, and the 3-D rule would see the coming shock.",
    "Part of each gain under a cycle or AR(2) needs no forecast, as the stock itself shows the phase: that "
    "part is refit_gain_percent.",
)


def world(case: str) -> Fit:
    """The published stock under one of `SHOCKS`, starting anywhere between 0.5 and 4."""
    process, values = SHOCKS[case]
    start = Part(equations={"first": lambda eps: 0.5 + 3.5 * shocks.uniform(eps)})
    return assume(aggregate("proportional") + process + start, COD | values)


@dataclass
class Experiment:
    """The paper's rules in one world, each found when first asked for."""

    case: str
    seed: int = DEFAULT_SEED
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def fit(self) -> Fit:
        return world(self.case)

    def best(self, start: Any, **settings: Any) -> Policy:
        settings = {"paths": PATHS, "test_paths": FRESH_PATHS, "seed": self.seed} | settings
        policy = optimise(self.fit, "sops", ECONOMICS, MANAGEMENT, rule=start, **settings)
        self.warnings += [] if policy.converged else [f"{self.case}: {text}" for text in policy.warnings]
        return policy

    def score(self, rule: Any, paths: int = FRESH_PATHS, **settings: Any) -> Outcome:
        return project(self.fit, rule, ECONOMICS, MANAGEMENT, paths=paths, seed=self.seed, **settings)

    @cached_property
    def baseline(self) -> Outcome:
        return self.score(BASELINE)

    @cached_property
    def refitted(self) -> Policy:
        announce(f"{self.case}: the rule on biomass alone")
        return self.shifted(())

    @cached_property
    def three_inputs(self) -> Policy:
        announce(f"{self.case}: the rule on biomass and the last two shocks")
        nodes = {**BASELINE.nodes, "shock": SHOCK_NODES, "last_shock": SHOCK_NODES}
        return self.best(Grid(nodes=nodes, values=np.repeat(BASELINE.values, 25).reshape(5, 5, 5)))

    def shifted(self, names: Any, **settings: Any) -> Policy:
        start = replace(BASELINE, shift=dict.fromkeys(names, 0.0))
        # Where the second node closes the fishery, nothing holds the first.
        return self.best(start, bounds={"values[0]": (-3, None)}, **settings)

    def forecast(self, years: int) -> Policy:
        announce(f"{self.case}: the rule with a {years}-year forecast")
        forecasts = {f"w{k}": Forecast("shock", horizon=k) for k in range(1, years + 1)}
        return self.shifted(forecasts, forecasts=forecasts)

    def value(self, key: str, published: float | None, scored: Policy | Outcome) -> Row:
        return Row(f"{self.case}.{key}", published, scored.value, scored.value_se)

    def gain(
        self, key: str, published: float | None, policy: Policy, over: Policy | None = None, note: str = ""
    ) -> Row:
        return percent_row(f"{self.case}.{key}", published, policy, over or self.baseline, note)

    def nodes(self, key: str, published: tuple[float, ...], policy: Policy) -> list[Row]:
        found = policy.rule.parameters
        return [
            Row(f"{self.case}.{key}_{i + 1}", value, found[f"values[{i}]"])
            for i, value in enumerate(published, start=1)
        ]


def _white_noise(white: Experiment, nine: Policy) -> list[Row]:
    one, escapement = white.forecast(1), white.best(Escapement(2.0))
    unpaired = "Paired paths and exact dynamic programming give 3.25; unpaired runs would explain 3.0."
    return [
        white.value("value", 55.86, white.refitted),
        *white.nodes("theta", (-0.16, 0.86, 1.87), white.refitted),
        Row("white_noise.escapement", 2.14, escapement.rule.parameters["level"]),
        white.gain("gain_3d", 0.03, white.three_inputs, note="The published gain is overfitting."),
        white.value("forecast_value", 57.56, nine),
        white.gain("forecast_gain", 3.0, nine, note=unpaired),
        *white.nodes("forecast_theta", (-0.15, 0.85, 1.85), nine),
        *(Row(f"white_noise.kappa_{k}", None, nine.rule.shift[f"w{k}"]) for k in (1, 2, 3)),
        Row("white_noise.kappa_2_percent", 16, 100 * nine.rule.shift["w2"] / nine.rule.shift["w1"]),
        Row("white_noise.kappa_3_percent", 2, 100 * nine.rule.shift["w3"] / nine.rule.shift["w1"]),
        white.gain("nine_years_over_one", 0.07, nine, over=one),
    ]


def _cycle(cycle: Experiment, one: Policy) -> list[Row]:
    full = cycle.three_inputs
    return [
        cycle.value("baseline_value", 56.05, cycle.baseline),
        cycle.value("value_3d", 58.84, full),
        cycle.gain("gain_3d", 5.0, full),
        cycle.value("forecast_value", 58.79, one),
        cycle.gain("forecast_gain", 4.9, one),
        *cycle.nodes("forecast_theta", (-0.12, 1.00, 1.84), one),
        Row("cycle.kappa_1", -2.90, one.rule.shift["w1"]),
        cycle.gain("3d_over_forecast", 0.08, full, over=one),
        cycle.value("refit_value", 56.78, cycle.refitted),
        cycle.gain("refit_gain", 1.3, cycle.refitted),
        *cycle.nodes("refit_theta", (0.14, 0.82, 1.58), cycle.refitted),
        cycle.gain("forecast_over_refit", 3.5, one, over=cycle.refitted),
        Row("cycle.baseline_catch_sd", 0.45, cycle.baseline.catch_sd),
        Row("cycle.catch_sd_3d", 0.63, outcome_of(full).catch_sd),
    ]


def _autoregressive(ar2: Experiment) -> list[Row]:
    expecting = ar2.shifted(["expected_noise"])
    return [
        ar2.value("baseline_value", 55.88, ar2.baseline),
        ar2.value("value_3d", 56.14, ar2.three_inputs),
        ar2.gain("gain_3d", 0.46, ar2.three_inputs),
        ar2.gain("forecast_gain", None, expecting),
        Row("ar2.kappa", None, expecting.rule.shift["expected_noise"]),
        ar2.gain("refit_gain", None, ar2.refitted),
    ]


def _forecast_figure(nine: Policy) -> Figure:
    from fishstate.plots.style import panels

    figure, (left, right) = panels(2)
    biomass, noiseless = np.linspace(0.5, 5, 181), dict.fromkeys(nine.rule.shift, 0.0)
    for coming in (-0.15, 0.0, 0.15):
        left.plot(biomass, nine.rule(biomass=biomass, **noiseless | {"w1": coming}), label=f"{coming:.0%}")
    left.set(xlabel="Biomass (million t)", ylabel="Catch (million t)", title="Fish less before a good year")
    left.legend(title="Next year's shock", frameon=False)
    right.bar(range(1, len(noiseless) + 1), [-kappa for kappa in nine.rule.shift.values()])
    right.set(xlabel="Years ahead", ylabel="Weight of the forecast, −κ", title="The first year matters most")
    right.set_xticks(range(1, len(noiseless) + 1))
    return figure


def _cycle_figure(cycle: Experiment) -> Figure:
    from fishstate.plots.style import panels

    figure, axes = panels(3, columns=1, size=(7.5, 1.9))
    for label, rule in (("White-noise rule", BASELINE), ("3-D rule", cycle.three_inputs.rule)):
        paths = cycle.score(rule, paths=4, record=["shock"]).trajectories
        for ax, name in zip(axes, ("shock", "biomass", "catch"), strict=True):
            ax.plot(np.arange(1, 51), paths[name][0], label=label)
    for ax, label in zip(axes, ("Shock", "Biomass (million t)", "Catch (million t)"), strict=True):
        ax.set_ylabel(label)
    axes[0].lines[1].remove()
    axes[2].set_xlabel("Year")
    figure.legend(*axes[2].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return figure


def run(seed: int = DEFAULT_SEED) -> Reproduction:
    white, cycle, ar2 = (Experiment(case, seed) for case in SHOCKS)
    nine = white.forecast(9)
    return Reproduction(
        "cod-forecasts",
        "Moxnes, Value of predicting environmental variation in fishery management (University of Bergen)",
        [*_white_noise(white, nine), *_cycle(cycle, cycle.forecast(1)), *_autoregressive(ar2)],
        NOTES,
        {"forecast-rule": partial(_forecast_figure, nine), "cycle": partial(_cycle_figure, cycle)},
        [*white.warnings, *cycle.warnings, *ar2.warnings],
    )
