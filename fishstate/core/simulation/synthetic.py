"""Synthetic stocks with a known truth, under the usual histories of fishing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fishstate.core.data.stock import Index, Stock
from fishstate.core.model.model import Model
from fishstate.core.model.system import System
from fishstate.core.model.yearly import by_whole_years
from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.derived import assemble
from fishstate.core.results.family import family_of
from fishstate.core.results.fit import Fit
from fishstate.core.results.given import assume
from fishstate.core.simulation.replicates import simulate_like
from fishstate.support.errors import InputError, UnsupportedError, unknown
from fishstate.support.limits import check_limit

# F/FMSY at equal steps through the series.
HISTORIES = {
    "rebuilt": (0.2, 1.2, 1.9, 1.7, 0.4, 0.4, 0.8),
    "one-way": (0.1, 0.6, 1.0, 1.4, 1.7),
    "light": (0.1, 0.3, 0.4, 0.3),
}
_FIRST_YEAR = 1981
_TYPICAL_CATCH = 100.0  # Sets the scale of any parameter that is not given.


@dataclass(frozen=True)
class Synthetic:
    """Simulated data with a known truth. `simulate` makes it.

    Attributes
    ----------
    stock
        The catches and indices, to fit.
    truth
        The true parameters, states and reference points, as a `Fit` of one draw.
    """

    stock: Stock
    truth: Fit


def simulate(
    model: Model | System,
    parameters: Mapping[str, float] | None = None,
    years: int = 40,
    history: str = "rebuilt",
    seed: int = DEFAULT_SEED,
    like: Stock | None = None,
) -> Synthetic:
    """Simulate a stock with a known truth, to try a model or an estimator on.

    Parameters
    ----------
    model
        The model, or an earlier fit's `system`. The age-structured model is refused.
    parameters
        The true values by name. Any that is not given takes the median of its default prior, and q is 1.
    years
        The number of years with a catch, at least 2. They start in 1981, and each has a reading of one index.
    history
        The course of the harvest rate: "rebuilt" (fished down, then rebuilt), "one-way" (only down) or "light".
    seed
        The seed of the random numbers. The same seed gives the same result.
    like
        A stock that lends its years, surveys and covariates, and its catches if the model has no reference points. It
        takes the place of `years`.

    Returns
    -------
    Synthetic
        The `stock` to fit, and the `truth` as a `Fit` of one draw.

    Examples
    --------
    >>> import fishstate as fs
    >>> made = fs.simulate(fs.models.schaefer(), {"r": 0.4, "K": 1000}, years=30)
    >>> made.stock
    Stock(synthetic: catches 1981-2010; indices: index (30))
    >>> round(made.truth.estimates()["msy"]["estimate"])
    100
    """
    if history not in HISTORIES:
        raise unknown("history", history, HISTORIES)
    if like is None:
        check_limit("years", years)
        if years < 2:
            raise InputError(f"{years} years are too few to simulate. Ask for 2 or more.")
        span = np.arange(_FIRST_YEAR, _FIRST_YEAR + years)
        like = Stock(span, np.full(years, _TYPICAL_CATCH), {"index": Index(span, np.ones(years))})
    system = by_whole_years(model if isinstance(model, System) else model.bind(like))
    if family_of(system).learnt:  # Only a fit can give such a model its future.
        raise UnsupportedError(
            f"{system.name} cannot make synthetic data. For a first try, use the case simulated-ages."
        )
    stated = {name: value for name, value in (parameters or {}).items() if name not in system.fit_only}
    unit_q = {name: 1.0 for name in system.free if name.startswith("q[")}
    system = system.assuming(values=unit_q).assuming(values=stated).operating
    system = system.assuming(values={name: float(prior.quantile(0.5)) for name, prior in system.free.items()})
    return simulate_known(system, replace(like, name="synthetic"), history, np.random.default_rng(seed))


def simulate_known(system: System, like: Stock, history: str, rng: np.random.Generator) -> Synthetic:
    """As `simulate`, for a system whose parameters are all fixed."""
    control: Any = None
    if system.has_biomass:
        knots, count = HISTORIES[history], len(like.years)
        rates = np.interp(np.arange(count + 1), np.linspace(0, count - 1, len(knots)), knots)
        rates *= assume(system, stock=like).draws["fmsy"].item()
        if np.isnan(rates).any():
            raise InputError(f"{system.name} has no sustainable yield at these parameters. Give others.")

        def control(row: int, now: Mapping[str, Any]) -> Any:
            return min(rates[row], 0.9) * now["biomass"]

    simulation = simulate_like(system, like, {}, rng, catch=control)
    stock, states = simulation.stock(), {name: simulation.series[name][None] for name in system.states}
    return Synthetic(stock, assemble(system, stock, "given", {}, states))
