"""The mean weight of a fish in the catch. The harder a stock is fished, the fewer of its fish grow old and heavy."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt

from fishstate.ages.life_history.biology import Biology
from fishstate.ages.life_history.stages import Stages
from fishstate.core.data.stock import MEAN_WEIGHT, Stock, recorded
from fishstate.core.model.declaration import Observation, Parameter, Part
from fishstate.models.production.learnt import LogNormal
from fishstate.support.errors import InputError
from fishstate.support.wording import spans

_YEARS = 10  # Growth and selectivity change, and the biology is today's.
_LEAST_SD = 0.1  # Growth varies from year to year, however well the catch is sampled.
_STRAY = 3.0  # A single year may lie this factor beyond the weights at age before it is taken for a slip.


def mean_weights(stages: Stages, biology: Biology) -> Callable[[Stock], list[Part]]:
    """The part that observes a stock's mean weights, if it has any."""

    def expected_weight(N: Any, catchable: Any) -> Any:
        return (N * (catchable * stages.catch_weight)).sum() / (N * catchable).sum()

    def part(stock: Stock) -> list[Part]:
        years, weights = recorded(stock, MEAN_WEIGHT)
        if not len(years):
            return []
        _check(stock.name, years, weights, biology.catch_weight[biology.catch_weight > 0])
        parameters = {
            # Real selectivity is not quite logistic, and that errs alike in every year.
            "weight_bias": Parameter(LogNormal(1.0, 0.2).interval(), penalised=True),
            "weight_sd": Parameter(LogNormal(0.1, 0.5).interval(), penalised=True),
            "first_weight_year": Parameter(value=float(years[-_YEARS:][0]), lower=-np.inf),
        }
        seen = Observation(
            # As a measure of the catch it serves the fit only. A simulated manager follows size, and could not read it.
            lambda expected_weight, weight_bias, catch: pt.switch(catch > 0, weight_bias * expected_weight, 1.0),
            lambda weight_sd: pt.sqrt(weight_sd**2 + _LEAST_SD**2),
            log=True,
            when=lambda year, first_weight_year, catch: (year >= first_weight_year) & (catch > 0),
        )
        equations = {"expected_weight": expected_weight}
        return [Part(parameters=parameters, equations=equations, observations={MEAN_WEIGHT: seen})]

    return part


def _check(name: str, years: np.ndarray, weights: np.ndarray, at_age: np.ndarray) -> None:
    low, high, usual = at_age.min(), at_age.max(), np.median(weights[-_YEARS:])
    stray = (weights < low / _STRAY) | (weights > high * _STRAY)
    if not low <= usual <= high:
        found, remedy = f"about {usual:.3g}", "Give both in one unit, as the weight of one fish."
    elif stray.any():
        found, remedy = f"{weights[stray][0]:.3g} in {spans(years[stray][:1])}", "Correct it, or leave it blank."
    else:
        return
    raise InputError(
        f"{name}: {MEAN_WEIGHT} is {found}, which no mix of ages can give, since catch_weight runs from {low:.3g} to "
        f"{high:.3g}. {remedy}"
    )
