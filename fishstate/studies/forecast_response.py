"""Miller and others (2019), Optimal harvest responses to environmental forecasts.

The manager sees each age with lognormal error, and a forecast q of whether the next period is bad.
The quota is

    h = max(0, φ + γ·B̂) · (1 + λq)

with φ and γ free (flexible), γ = 1 (escapement) or φ = 0 (mortality). The response is λ, and the value of the
forecast is the gain over the same rule optimised without it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.core.results.given import assume
from fishstate.models.anchoveta import ERAS, anchoveta, bad_periods
from fishstate.policy import ConstantRate, Escapement, Forecast, Gain, Linear, Policy, Rule, optimise
from fishstate.studies.gains import outcome_of, percent_row
from fishstate.studies.reproduction import Reproduction, Row
from fishstate.support.progress import announce

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RULES = ("flexible", "escapement", "mortality")
AGES = ("B[0]", "B[1]", "B[2]")
PATHS, MAP_PATHS = 8192, 1024
# The response and the value, in percent: each is the paper's extreme over its map.
PUBLISHED = {
    "flexible_exact": (26, None),
    "flexible_noisy": (-18, 3),
    "escapement_noisy": (-63, 15),
    "mortality_exact": (7, None),
}
_STEPS, _DISCOUNT = 101, 0.95
_RATES, _ERRORS = (0.2, 0.4, 0.6, 0.8, 1.0), (0.0, 0.2, 0.4, 0.6, 0.8)

NOTES = (
    "The paper's figures and supplement were not at hand. The ranges of r (0.2 to 1) and of assessment "
    "error (0 to 0.8), and the start at the unfished stock, were chosen to match its text; only the −18% "
    "needed no choice.",
    "The escapement rule's 15% is not the worth of information: a coin toss earns as much, because any "
    "excuse to fish less softens a rule that overreacts. net_value_percent takes that away.",
    "For anchoveta the paper gives ranges only: a response of 12% to 54%, worth 1% at most. Without "
    "assessment error the ages are nearly collinear, and the response is not determined.",
)


@dataclass(frozen=True)
class Response:
    """The best rule without the forecast, and with it."""

    blind: Policy
    informed: Policy

    @property
    def percent(self) -> float:
        return 100 * self.informed.rule.response["bad"]

    @property
    def gain(self) -> Gain:
        return outcome_of(self.informed).gain(outcome_of(self.blind))

    @property
    def converged(self) -> bool:
        return self.blind.converged and self.informed.converged

    def rows(self, key: str, response: float | None = None, value: float | None = None) -> list[Row]:
        return [
            Row(f"{key}.response_percent", response, self.percent),
            percent_row(f"{key}.value", value, self.informed, self.blind),
        ]


@dataclass(frozen=True)
class Experiment:
    """One stock, form of rule and assessment error `sd`. Rules are scored on `fresh` times `paths`."""

    fit: Fit
    starts: Sequence[Rule]
    sd: float
    seed: int = DEFAULT_SEED
    paths: int = PATHS
    fresh: int = 4

    def best(self, starts: Sequence[Rule], **settings: Any) -> Policy:
        step = self.fit.system.step_length
        return optimise(
            self.fit,
            rule=starts[0],
            starts=starts[1:],
            sees="biomass",
            assessment_sd=self.sd,
            max_risk=1,
            discount_rate=_DISCOUNT ** (-1 / step) - 1,
            horizon=_STEPS * step,
            paths=self.paths,
            test_paths=self.fresh * self.paths,
            seed=self.seed,
            **settings,
        )

    @cached_property
    def blind(self) -> Policy:
        return self.best(self.starts)

    def respond(self, skill: float = 1.0) -> Response:
        """To a forecast that is right with probability `skill`."""
        starts = [replace(rule, response={"bad": 0.0}) for rule in (self.blind.rule, *self.starts[1:])]
        forecasts = {"bad": Forecast("regime", horizon=1, skill=skill, binary=True)}
        return Response(self.blind, self.best(starts, forecasts=forecasts))


def logistic(rule: str, r: float, sd: float, **settings: int) -> Experiment:
    """One of `RULES` in the logistic stock, at growth rate `r`."""
    fit = assume(bad_periods(), {"r": r})
    half, rate = fit.system.fixed["K"] / 2, r / (2 + r)
    # The best flexible rule leaps from near an escapement to near a constant catch as the error grows.
    flexible = [(0.0, rate), (-0.8 * half, 0.9), (0.4 * r * half, 0.01)]
    starts: dict[str, list[Rule]] = {
        "flexible": [Linear(intercept, {"biomass": slope}) for intercept, slope in flexible],
        "escapement": [Escapement(0.9 * half)],
        "mortality": [ConstantRate(rate)],
    }
    return Experiment(fit, starts[rule], sd, **settings)


def by_age(regime: int, sd: float, **settings: int) -> Experiment:
    """The flexible rule for anchoveta, in the paper's regime 1, 2 or 3."""
    start = Linear(0.0, dict(zip(AGES, (0.0, 0.3, 0.6), strict=True)))
    return Experiment(assume(anchoveta(list(ERAS)[regime - 1])), [start], sd, **settings)


def _responses(seed: int) -> dict[str, Response]:
    # The escapement rule often empties the stock, which makes its value ten times as noisy as the others'.
    escapement = logistic("escapement", 1.0, 0.8, seed=seed, paths=2 * PATHS, fresh=16)
    experiments = {
        "flexible_exact": logistic("flexible", 0.5, 0.0, seed=seed),
        "flexible_noisy": logistic("flexible", 1.0, 0.8, seed=seed),
        "mortality_exact": logistic("mortality", 0.2, 0.0, seed=seed, paths=2 * PATHS),
        "escapement_noisy": escapement,
        "escapement_coin_toss": escapement,
        **{f"anchoveta_regime_{i}_sd_02": by_age(i, 0.2, seed=seed, paths=PATHS // 2) for i in (1, 2, 3)},
    }
    found = {}
    for key, experiment in experiments.items():
        announce(f"{key}: the rule without and with the forecast")
        found[key] = experiment.respond(0.5 if key.endswith("coin_toss") else 1.0)
    return found


def _yearly_catch(seed: int) -> Row:
    """Weighted by the discount, with the ages known exactly."""
    exact = by_age(3, 0.0, seed=seed, paths=MAP_PATHS).respond().informed
    years = (1 - _DISCOUNT**_STEPS) / (1 - _DISCOUNT) / 2
    return Row("anchoveta_regime_3.yearly_catch", 8, exact.value / years, exact.value_se / years)


def _map(ax: Axes, title: str, cells: np.ndarray, darkest: float, decimals: int) -> None:
    values = cells.round(decimals) + 0.0
    ax.grid(False)
    ax.pcolormesh(_RATES, _ERRORS, values, cmap="RdBu", vmin=-darkest, vmax=darkest)
    for sd, line in zip(_ERRORS, values, strict=True):
        for r, value in zip(_RATES, line, strict=True):
            ax.text(r, sd, f"{value:g}", ha="center", va="center", fontsize=8)
    ax.set(xticks=_RATES, yticks=_ERRORS, xlabel="Growth rate r", ylabel="Assessment error")
    ax.set_title(title, fontsize=10)


def _map_figure(seed: int) -> Figure:
    from fishstate.plots.style import panels

    figure, axes = panels(9, columns=3, size=(3.7, 2.9))
    for column, rule in enumerate(RULES):
        announce(f"mapping the {rule} rule")
        responses, values, tossed = np.empty((3, len(_ERRORS), len(_RATES)))
        for i, j in np.ndindex(values.shape):
            stock = logistic(rule, _RATES[j], _ERRORS[i], seed=seed, paths=MAP_PATHS)
            perfect = stock.respond()
            responses[i, j], values[i, j] = perfect.percent, perfect.gain.percent
            tossed[i, j] = stock.respond(0.5).percent
        _map(axes[column], f"{rule.title()}: response (%)", responses, 100, 0)
        _map(axes[3 + column], f"{rule.title()}: value (%)", values, 25, 1)
        _map(axes[6 + column], f"{rule.title()}: response to a coin toss (%)", tossed, 100, 0)
    figure.supxlabel(f"On {MAP_PATHS:,} paths, a response is uncertain by a few points.", fontsize=9)
    return figure


def _anchoveta_figure(seed: int) -> Figure:
    from fishstate.plots.style import panels

    figure, (left, right) = panels(2)
    errors = (0.1, 0.2, 0.3, 0.4, 0.5)
    for regime, era in enumerate(ERAS, start=1):
        announce(f"anchoveta: regime {regime}, by assessment error")
        found = [by_age(regime, sd, seed=seed, paths=MAP_PATHS).respond() for sd in errors]
        left.plot(errors, [one.percent for one in found], "o-", label=era)
        right.plot(errors, np.array([one.gain.percent for one in found]), "o-")
    left.set(xlabel="Assessment error", ylabel="Quota raised before El Niño (%)", ylim=(0, None))
    right.set(xlabel="Assessment error", ylabel="Value of the forecast (%)", ylim=(0, None))
    left.legend(frameon=False)
    return figure


def run(seed: int = DEFAULT_SEED) -> Reproduction:
    found = _responses(seed)
    rows = [row for key, response in found.items() for row in response.rows(key, *PUBLISHED.get(key, ()))]
    perfect, tossed = (found[key].informed for key in ("escapement_noisy", "escapement_coin_toss"))
    rows += [percent_row("escapement_noisy.net_value", None, perfect, tossed), _yearly_catch(seed)]
    return Reproduction(
        "forecast-response",
        "Miller and others (2019), Canadian Journal of Fisheries and Aquatic Sciences 76(9)",
        rows,
        NOTES,
        {"maps": partial(_map_figure, seed), "anchoveta": partial(_anchoveta_figure, seed)},
        [f"{key}: a search stopped before it settled." for key, one in found.items() if not one.converged],
    )
