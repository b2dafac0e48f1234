"""Fishing as a process. The harvest rate u = catch / biomass moves slowly about a usual level:

    log u′ = ρ·log u + (1 − ρ)·log(usual_rate) + e,   e ~ N(0, f_sd² + 0.05²),   ρ = f_persistence

So a rise in the catch is partly a rise in the stock. A model that takes catches as given reads large catches followed
by a large stock as proof that fishing has no effect, and makes the stock far too big.

With exact catches u is known once the biomass is, and the process is one more observation: next year's catch. Otherwise
u is a hidden state, which catch and effort both measure. In years of very small catches the catch is taken as given.
The process shapes the fit only. Under a quota, the quota sets the catch.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import expit, logit

from fishstate.core.data.stock import Stock
from fishstate.core.model.declaration import Observation, Parameter, Part, State
from fishstate.core.model.priors import Z95
from fishstate.models.production.learnt import LEARNT, SMALL_CATCH, Learnt, LogNormal
from fishstate.support.errors import InputError

_USUAL_RATE = LogNormal(1.0, 0.5)  # Over FMSY.
_FIRST_RATE_SD = 1.5  # On the log scale: wide, since fisheries are first recorded at any stage.
# Without a floor, smooth catches would pass for an exact measure of the stock, and f_sd would run to zero.
_LEAST_RATE_SD = 0.05
_EXACT_CATCH_SD = 0.03  # A hidden rate needs some slack, even where the catch is known.


def fishing_process(
    effort: str | None = None, catch_error: bool = False, unknown_catch: bool = False, growth_rate: str | None = "r"
) -> Part:
    """A harvest rate that moves slowly about a usual level, so that catches are evidence about the stock.

    It shapes the fit only. Under a quota, the quota sets the catch. The default model has it already, and adding it
    again replaces that one.

    Parameters
    ----------
    effort
        The name of a covariate that is in proportion to the harvest rate. None uses no effort.
    catch_error
        Whether to estimate the log sd of the catches' error, `catch_sd`.
    unknown_catch
        Whether to estimate the catch in the stock's `unknown_years`.
    growth_rate
        The parameter near half of which the usual rate is expected. With None it is expected near the FMSY of assessed
        stocks.

    Returns
    -------
    Part
        It adds `usual_rate` (a share a year), `f_sd` (a log sd) and `f_persistence`. Each of the first three arguments
        makes the rate a hidden state, `harvest_rate`.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> list((fs.models.schaefer() + fs.parts.fishing_process(catch_error=True)).bind(stock).states)
    ['B', 'harvest_rate']
    """
    return learnt_fishing(LEARNT, effort, catch_error, unknown_catch, growth_rate)


def learnt_fishing(
    learnt: Learnt,
    effort: str | None = None,
    catch_error: bool = False,
    unknown_catch: bool = False,
    growth_rate: str | None = "r",
) -> Part:
    if effort in ("catch", "next_catch"):
        raise InputError(f"the effort cannot be the series '{effort}'. Name a covariate that holds the effort.")
    if growth_rate:
        usual = _USUAL_RATE.interval(1 / 2)
    else:
        usual = LogNormal(learnt.fmsy.median, math.hypot(learnt.fmsy.log_sd, _USUAL_RATE.log_sd)).interval()
    persistence = tuple(expit(logit(learnt.f_persistence) + np.array([-Z95, Z95])))
    part = _hidden_rate(effort, catch_error) if effort or catch_error or unknown_catch else _known_rate()
    return replace(
        part,
        parameters={
            "usual_rate": Parameter(usual, penalised=True, units="per year"),
            "f_sd": Parameter(learnt.f_sd.interval(), penalised=True),
            "f_persistence": Parameter(persistence, upper=1, penalised=True),
            "small_catch": Parameter(value=lambda stock: SMALL_CATCH * stock.catch.mean(), units="biomass"),
            **part.parameters,
        },
        links={"usual_rate": {growth_rate: 1}} if growth_rate else {},
    )


def _expected_rate(log_rate: Any, usual_rate: Any, f_persistence: Any) -> Any:
    return pt.exp(f_persistence * log_rate + (1 - f_persistence) * pt.log(usual_rate))


def _rate_sd(f_sd: Any) -> Any:
    return pt.sqrt(f_sd**2 + _LEAST_RATE_SD**2)


def _known_rate() -> Part:
    def expected(catch: Any, biomass: Any, next_biomass: Any, usual_rate: Any, f_persistence: Any) -> Any:
        log_catch = pt.log(pt.switch(catch > 0, catch, 1.0))  # Finite in a closure, which does not count.
        return next_biomass * _expected_rate(log_catch - pt.log(biomass), usual_rate, f_persistence)

    def fishing(catch: Any, next_catch: Any, small_catch: Any) -> Any:
        return (catch > small_catch) & (next_catch > small_catch)

    return Part(observations={"next_catch": Observation(expected, _rate_sd, log=True, when=fishing)})


def _hidden_rate(effort: str | None, catch_error: bool) -> Part:
    def step(harvest_rate: Any, usual_rate: Any, f_persistence: Any, f_sd: Any, f_eps: Any) -> Any:
        return _expected_rate(pt.log(harvest_rate), usual_rate, f_persistence) * pt.exp(_rate_sd(f_sd) * f_eps)

    def caught(catch: Any, small_catch: Any, harvest_rate: Any, biomass: Any) -> Any:
        return pt.switch(catch > small_catch, harvest_rate * biomass, catch)

    parameters = {
        "catch_sd": Parameter((0.02, 0.4), penalised=True) if catch_error else Parameter(value=_EXACT_CATCH_SD)
    }
    observations = {
        "catch": Observation(
            lambda harvest_rate, biomass: harvest_rate * biomass,
            lambda catch_sd: catch_sd,
            log=True,
            when=lambda catch, small_catch: catch > small_catch,
        )
    }
    if effort:

        def catchability(stock: Stock) -> tuple[float, float]:
            return LogNormal(LEARNT.fmsy.median / np.nanmean(stock.covariates[effort]), 3.0).interval()

        parameters |= {"effort_q": Parameter(catchability), "effort_sd": Parameter((0.04, 0.7), penalised=True)}
        observations[effort] = Observation(
            lambda catch, biomass, effort_q: pt.switch(catch > 0, catch / biomass, 1.0) / effort_q,
            lambda effort_sd: effort_sd,
            log=True,
            when=lambda catch: catch > 0,
        )
    return Part(
        parameters=parameters,
        shocks=["f_eps"],
        states={"harvest_rate": State(lambda usual_rate, f_eps: usual_rate * pt.exp(_FIRST_RATE_SD * f_eps), step)},
        observations=observations,
        fitting={"catch": caught},
    )
