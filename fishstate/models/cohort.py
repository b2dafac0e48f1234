"""Moxnes' (2002) cohort model of Northeast Arctic cod, ages 3 to 15+, and its recruitment relation.

Recruits come from the spawners S of three years before, and are eaten by last year's cannibals J:

    R = recruits_per_spawner · S · exp(−S/peak_spawners − cannibalism·J + w),   w ~ N(0, process_sd²)

Weights at age are scaled by an index that falls as the stock grows. A catch is taken at mid-year, from the
ages in proportion to their selectivity, and what one age cannot supply is taken from the others.
Numbers times weight in kg is biomass: thousands of fish go with tonnes, and billions with million tonnes.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from fishstate.core.model.declaration import Parameter, Part, State, Survey
from fishstate.core.model.model import Model

AGES = np.arange(3.0, 16.0)
WEIGHT = np.array([0.8, 1.3, 1.9, 2.7, 3.8, 5.2, 6.8, 8.3, 9.8, 11.5, 12.7, 13.5, 16.8])
MATURITY = np.array([0, 0.02, 0.08, 0.28, 0.57, 0.79, 0.90, 0.96, 1, 1, 1, 1, 1])
CANNIBAL_SHARE = np.array([0.30, 0.80, 1, 1, 1, 0.63, 0.26, 0, 0, 0, 0, 0, 0])
FIRST_BILLIONS = np.array([500, 403, 305, 207, 129, 77, 45, 26, 15, 9, 5, 3, 2]) / 1000
_STEEPNESS = 6.25
_ROUNDS = 6  # Of moving the shortfall. Whatever is still missing after them is not landed.


def _relation(peak_prior: Any, cannibalism: Parameter) -> Part:
    """`coming_recruits`, in a model that has `spawners` and `cannibals`."""

    def expected(
        past_spawners: Any, cannibals: Any, recruits_per_spawner: Any, peak_spawners: Any, cannibalism: Any
    ) -> Any:
        parents = past_spawners[1]
        return recruits_per_spawner * parents * pt.exp(-parents / peak_spawners - cannibalism * cannibals)

    return Part(
        parameters={
            "recruits_per_spawner": Parameter((0.1, 30.0), units="per kg"),
            "peak_spawners": Parameter(peak_prior, units="biomass"),
            "cannibalism": cannibalism,
            "process_sd": Parameter((0.15, 1.5)),
        },
        shocks=["eps"],
        equations={
            "noise": lambda process_sd, eps: process_sd * eps,
            "coming_recruits": lambda expected_recruits, noise: expected_recruits * pt.exp(noise),
            "expected_recruits": expected,
        },
        states={
            # Before the first year, the spawners are taken to have been as in it.
            "past_spawners": State(
                initial=lambda spawners: spawners,
                step=lambda spawners, past_spawners: [spawners, past_spawners[0]],
                size=2,
            )
        },
    )


def recruitment() -> Model:
    """The Ricker recruitment of `cohort` alone, for a covariate `spawners` and an absolute index of recruits at age 3.

    An assessment's summary does not give the cannibals, so their mean effect stays in the estimates. Take the draws to
    `cohort` with `cannibalism` at 0. One series cannot tell the noise in recruitment from the index's error, so hold
    `index_sd` or give it a narrow prior.

    Returns
    -------
    Model
        It has no biomass, and so sets no quota.

    Examples
    --------
    >>> import fishstate as fs
    >>> list(fs.models.recruitment().bind(fs.case("cod-recruitment").stock, values={"index_sd": 0.1}).free)
    ['recruits_per_spawner', 'peak_spawners', 'process_sd']
    """

    def peak_prior(stock: Any) -> tuple[float, float]:
        most = np.nanmax(stock.covariates["spawners"])
        return 0.05 * most, 10 * most

    def recruits(coming_recruits: Any) -> Any:
        return coming_recruits

    return Model(
        name="recruitment",
        covariates=["spawners"],
        equations={"cannibals": lambda: 0.0},
        states={"recruits": State(initial=recruits, step=recruits)},
        surveys={"*": Survey(of="recruits", absolute=True)},
    ) + _relation(peak_prior, Parameter(value=0.0, units="per biomass"))


def _shares_caught(at_age: Any, selectivity: Any, half_survival: Any, catch: Any) -> Any:
    """min(U·selectivity, half_survival) by age, with the U that adds up to `catch`."""
    level = catch / (at_age * selectivity).sum()
    for _ in range(_ROUNDS):
        emptied = level * selectivity > half_survival
        taken = pt.switch(emptied, at_age * half_survival, 0).sum()
        still_open = pt.switch(emptied, 0, at_age * selectivity).sum()
        level = pt.switch(still_open > 0, (catch - taken) / pt.maximum(still_open, 1e-100), 1e9)
    return pt.minimum(level * selectivity, half_survival)


def _aged(N: Any, half_survival: Any, caught: Any, coming_recruits: Any, most_recruits: Any) -> Any:
    left = N * half_survival * (half_survival - caught)
    return pt.concatenate([[pt.minimum(coming_recruits, most_recruits)], left[:-2], [left[-2] + left[-1]]])


def cohort(tonnes: float = 1.0) -> Model:
    """Moxnes' (2002) cohort model of Northeast Arctic cod, in 13 ages from 3 to 15 and over.

    Its biology is fixed as published. Give the parameters of recruitment: `recruits_per_spawner` (a kg),
    `peak_spawners` (a biomass), `cannibalism` (for each unit of biomass) and `process_sd` (a log sd).

    Parameters
    ----------
    tonnes
        The unit of biomass and catch, in tonnes. 1e6 gives million tonnes.

    Returns
    -------
    Model
        Its state `N` has the numbers at age: thousands of fish with tonnes, and billions with million tonnes.

    Examples
    --------
    >>> import fishstate as fs
    >>> states = fs.models.cohort(tonnes=1e6).bind().states
    >>> sum(name.startswith("N[") for name in states)
    13
    """
    million = 1e6 / tonnes
    constants = {
        "mortality": 0.2,
        "mortality_cv": 0.35,
        "selected_age": 4.75,
        "selected_age_sd": 0.25,
        "weight_sd": 0.34,
        "initial_sd": 0.4,
        "most_recruits": 2 * million,
        "refuge": 0.1 * million,
    }

    def weight_index(N: Any, condition: Any, weight_sd: Any) -> Any:
        crowding = (WEIGHT * N).sum() / million
        return pt.minimum(1.3, pt.exp(weight_sd * condition - pt.log(crowding) / 6))

    def selectivity(selected_age: Any, selected_age_sd: Any, selection_eps: Any) -> Any:
        age = selected_age + selected_age_sd * selection_eps
        return 1 / (1 + age**_STEEPNESS * AGES**-_STEEPNESS)

    ages = Model(
        name="cohort",
        parameters={name: Parameter(value=value) for name, value in constants.items()},
        shocks={"weight_eps": None, "selection_eps": None, "mortality_eps": len(AGES), "start_eps": None},
        equations={
            "weight_index": weight_index,
            "at_age": lambda N, weight_index: weight_index * (WEIGHT * N),
            "biomass": lambda at_age: at_age.sum(),
            "spawners": lambda at_age: (MATURITY * at_age).sum(),
            "cannibals": lambda at_age: (CANNIBAL_SHARE * at_age).sum(),
            "selectivity": selectivity,
            "half_survival": lambda mortality, mortality_cv, mortality_eps: pt.exp(
                -mortality / 2 * (1 + mortality_cv * mortality_eps)
            ),
            "available": lambda biomass, refuge, at_age, half_survival: pt.minimum(
                biomass - refuge, (at_age * half_survival).sum()
            ),
            "caught": _shares_caught,
            "landed": lambda at_age, caught: (at_age * caught).sum(),
        },
        states={
            "N": State(
                initial=lambda initial_sd, start_eps: million * FIRST_BILLIONS * pt.exp(initial_sd * start_eps),
                step=_aged,
                size=len(AGES),
            ),
            "condition": State(lambda weight_eps: weight_eps, lambda weight_eps: weight_eps, support="real"),
        },
    )
    cannibalism = Parameter((0.02 / million, 0.5 / million), units="per biomass")
    return ages + _relation((0.3 * million, 10 * million), cannibalism)
