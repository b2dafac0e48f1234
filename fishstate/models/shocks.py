"""Environmental shocks, as parts for any model that has an equation `noise` with a `process_sd`.

`noise` is the shock w[t+1] that the coming step will bring, and so what a forecast predicts. The states
`shock` and `last_shock` are w[t] and w[t−1], which are already in the stock:

    independent      w[t+1] = ε
    autoregressive   w[t+1] = a₁·w[t] + a₂·w[t−1] + ε
    cyclic           w[t+1] = 2·cos(2π/period)·w[t] − w[t−1]

In each, `process_sd` is the standard deviation of w itself. A regime is 0 (normal) or 1, and follows a Markov
chain: `regime` is the one that made the present stock, and `coming_regime` that of the coming step. In
`hidden_regime` alone, `regime` is the one that acts on the coming step, so that it has the year of its effect.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from fishstate.core.data.stock import Stock
from fishstate.core.model.declaration import Equation, Parameter, Part, State
from fishstate.core.model.namespace import equation_of
from fishstate.support.errors import InputError


def uniform(shock: Any) -> Any:
    """A standard normal shock, made uniform between 0 and 1."""
    return pt.erfc(-shock / math.sqrt(2)) / 2


def _remembering(first: Equation, before: Equation, **rest: Any) -> Part:
    return Part(
        shocks=["first_eps", "earlier_eps"],
        states={
            "shock": State(initial=first, step=lambda noise: noise, support="real"),
            "last_shock": State(initial=before, step=lambda shock: shock, support="real"),
        },
        **rest,
    )


def independent() -> Part:
    """White noise, with the last two shocks kept as states for a rule to read."""
    return _remembering(
        lambda process_sd, first_eps: process_sd * first_eps, lambda process_sd, earlier_eps: process_sd * earlier_eps
    )


def autoregressive() -> Part:
    """Process noise that follows a stationary AR(2), for a model that has an equation `noise`.

    The coefficients are a₁ = ρ₁(1 − ρ₂) and a₂ = ρ₂, for partial autocorrelations ρ₁ and ρ₂ anywhere between −1 and 1.
    `process_sd` stays the sd of the noise itself.

    Returns
    -------
    Part
        It adds ρ₁ as `autocorrelation`, and ρ₂ as `partial_autocorrelation`. Holding that at 0 makes the noise AR(1).
        The last two shocks are hidden states, and `expected_noise` is the best forecast of the coming one.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> list((fs.models.schaefer() + fs.parts.autoregressive()).bind(stock).states)
    ['B', 'shock', 'last_shock']
    """

    def expected(shock: Any, last_shock: Any, autocorrelation: Any, partial_autocorrelation: Any) -> Any:
        return autocorrelation * (1 - partial_autocorrelation) * shock + partial_autocorrelation * last_shock

    def noise(noise: Any, expected_noise: Any, autocorrelation: Any, partial_autocorrelation: Any) -> Any:
        return expected_noise + noise * pt.sqrt((1 - autocorrelation**2) * (1 - partial_autocorrelation**2))

    def before(shock: Any, autocorrelation: Any, process_sd: Any, earlier_eps: Any) -> Any:
        return autocorrelation * shock + pt.sqrt(1 - autocorrelation**2) * process_sd * earlier_eps

    # Penalised, because a likelihood can peak at the edge of stationarity, where a shock mimics a trend.
    correlation = Parameter((-0.85, 0.85), lower=-1, upper=1, penalised=True)
    return _remembering(
        lambda process_sd, first_eps: process_sd * first_eps,
        before,
        parameters={"autocorrelation": correlation, "partial_autocorrelation": correlation},
        equations={"expected_noise": expected, "noise": noise},
    )


def autoregression(first: float, second: float, innovation_sd: float) -> dict[str, float]:
    """The parameters of `autoregressive` for w[t+1] = first·w[t] + second·w[t−1] + N(0, innovation_sd²)."""
    if not (abs(second) < 1 and abs(first) < 1 - second):
        raise InputError(f"AR({first}, {second}) is not stationary. Keep |second| < 1 and |first| < 1 − second.")
    correlation = first / (1 - second)
    return {
        "autocorrelation": correlation,
        "partial_autocorrelation": second,
        "process_sd": innovation_sd / math.sqrt((1 - correlation**2) * (1 - second**2)),
    }


def cyclic(period: float) -> Part:
    """A sine wave of `period` steps and random phase, in place of the model's own noise."""
    if not period > 2:
        raise InputError(f"a cycle of {period} steps cannot be seen in steps. Give a period above 2.")

    def wave(steps_ago: int) -> Equation:
        return lambda process_sd, first_eps, period: (
            math.sqrt(2) * process_sd * pt.sin(2 * math.pi * (uniform(first_eps) - steps_ago / period))
        )

    return _remembering(
        wave(0),
        wave(1),
        parameters={"period": Parameter(value=period, lower=2, units="steps")},
        equations={"noise": lambda shock, last_shock, period: 2 * pt.cos(2 * math.pi / period) * shock - last_shock},
    )


def _next_regime(regime: Any, onset: Any, persistence: Any, regime_eps: Any) -> Any:
    return pt.switch(uniform(regime_eps) < onset + (persistence - onset) * regime, 1.0, 0.0)


def markov_chain(onset: float, persistence: float, first: int | None = None) -> Part:
    """Regimes for a model's own equations to use. `onset` is the chance of regime 1 after 0, `persistence`
    its chance after 1. The chain starts in regime `first`, or else in its stationary distribution."""

    def initial(onset: Any, persistence: Any, regime_eps: Any) -> Any:
        return uniform(regime_eps) * (1 - persistence + onset) < onset if first is None else float(first)

    return Part(
        parameters={"onset": Parameter(value=onset, upper=1), "persistence": Parameter(value=persistence, upper=1)},
        shocks=["regime_eps"],
        equations={"coming_regime": _next_regime},
        states={"regime": State(initial, step=lambda coming_regime: coming_regime, support="discrete")},
    )


def hidden_regime(production: str = "growth") -> Part:
    """Spells of poor production that no covariate records. Reference points are those of normal years.

    Parameters
    ----------
    production
        The name of the model's equation for a year's surplus production.

    Returns
    -------
    Part
        It adds three estimated parameters, each from 0 to 1. In a bad year, production is multiplied by
        `regime_effect`. A spell starts with the yearly chance `onset`, and goes on with the chance `persistence`. The
        state `regime` is 1 in a bad year, so `fit.by_year("regime")` gives each year's chance of being one.

    Examples
    --------
    >>> import fishstate as fs
    >>> made = fs.simulate(fs.models.schaefer() + fs.parts.hidden_regime(), {"r": 0.5, "K": 1000, "onset": 0.3})
    >>> sorted(set(made.truth.history("regime").ravel().tolist()))
    [0.0, 1.0]
    """

    def share(low: float, high: float) -> Parameter:
        # Penalised, since a series holds few spells, and one that shows none says nothing of them.
        return Parameter((low, high), upper=1, penalised=True)

    def cut(surplus: Any, regime: Any, regime_effect: Any) -> Any:
        return surplus * (1 + (regime_effect - 1) * regime)

    chain = markov_chain(0.0, 0.0)
    return replace(
        chain,
        parameters={"regime_effect": share(0.05, 0.9), "onset": share(0.02, 0.4), "persistence": share(0.3, 0.95)},
        equations={**chain.equations, production: equation_of([production, "regime", "regime_effect"], cut)},
    )


def regimes(onset: float, persistence: float) -> Part:
    """A Markov chain whose regime 1 adds `regime_effect` to the model's noise."""
    chain = markov_chain(onset, persistence)
    return replace(
        chain,
        parameters={**chain.parameters, "regime_effect": Parameter((-1, 1), lower=-math.inf)},
        equations={
            **chain.equations,
            "noise": lambda noise, regime_effect, coming_regime: noise + regime_effect * coming_regime,
        },
    )


def el_nino() -> Part:
    """A regime that is on record while the covariate `el_nino` lasts, and then follows a Markov chain.

    The covariate is 0 or 1, and a year's value is the regime that acts on that year's step. Reference points are those
    of normal years.

    Returns
    -------
    Part
        It adds the estimated `regime_effect`, which regime 1 adds to the model's `noise`. The chain's `onset` and
        `persistence` are held at the shares that the record shows.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.Stock(years=range(2001, 2008), catch=[100] * 7, covariates={"el_nino": [0, 0, 1, 1, 0, 0, 0]})
    >>> system = (fs.models.schaefer() + fs.parts.el_nino()).bind(stock)
    >>> system.fixed["onset"], system.fixed["persistence"]
    (0.25, 0.5)
    """

    def chance(name: str) -> Parameter:
        return Parameter(value=lambda stock: estimate_chain(stock.covariates["el_nino"])[name], upper=1)

    def last_recorded(stock: Stock) -> float:
        return float(stock.state_years[~np.isnan(stock.covariates["el_nino"])].max())

    def coming(regime: Any, onset: Any, persistence: Any, regime_eps: Any, recorded: Any, el_nino: Any) -> Any:
        return pt.switch(recorded, el_nino, _next_regime(regime, onset, persistence, regime_eps))

    chain = regimes(0.0, 0.0)
    return replace(
        chain,
        covariates=["el_nino"],
        parameters={
            **chain.parameters,
            "onset": chance("onset"),
            "persistence": chance("persistence"),
            "last_recorded": Parameter(value=last_recorded, units="year"),
        },
        equations={
            **chain.equations,
            "recorded": lambda year, last_recorded: pt.switch(year <= last_recorded, 1.0, 0.0),
            "coming_regime": coming,
        },
        # Not hidden while there are data, so a filter can carry it as a real number without variance.
        states={"regime": replace(chain.states["regime"], initial=lambda: 0.0, support="real")},
    )


def estimate_chain(series: Any) -> Mapping[str, float]:
    """`onset` and `persistence` by maximum likelihood, from consecutive regimes: 0, 1, or NaN for a gap.

    >>> from fishstate.models.shocks import estimate_chain
    >>> estimate_chain([0, 0, 1, 1, 0, 0, 0])
    {'onset': 0.25, 'persistence': 0.5}
    """
    values = np.asarray(series, dtype=float)
    if values.ndim != 1 or not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise InputError("a series of regimes holds only 0, 1 and gaps. Compare your index with a threshold.")
    chances = {}
    for regime, name in enumerate(("onset", "persistence")):
        following = values[1:][(values[:-1] == regime) & ~np.isnan(values[1:])]
        if not len(following):
            raise InputError(f"nothing follows regime {regime} in this series. Give a longer one.")
        chances[name] = float(following.mean())
    return chances
