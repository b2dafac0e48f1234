"""An age-structured production model, fitted to catches, indices and the mean weight in the catch.

    N′[a+1] = N[a] · exp(−M[a]) · (1 − u · selectivity[a])       the catch is taken at mid-year
    N′[first] = Beverton and Holt's recruits · exp(deviation)      deviations are AR(1)

The biomass is that of the spawners at the start of the year. Under a quota the harvest rate u follows from the catch.
In the past it is 1 − exp(−F), where F is hidden and moves slowly about a usual multiple of F40, the rate that leaves
40% of the unfished spawners per recruit. That multiple is what the `history` of fishing sets.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from fishstate.ages.life_history.biology import Biology, biology_of
from fishstate.ages.life_history.mean_weight import mean_weights
from fishstate.ages.life_history.stages import Stages, stages_of
from fishstate.core.data.stock import Stock
from fishstate.core.model.declaration import Equation, Observation, Parameter, Part, State, Survey
from fishstate.core.model.model import Model
from fishstate.models.production.error import model_error
from fishstate.models.production.learnt import LogNormal, began_small, usual_catch
from fishstate.support.errors import unknown


class Fished(NamedTuple):
    """Priors on F over F40: its usual level, and its level in the years before the records."""

    usual: LogNormal
    before: LogNormal

    def priors(self, stock: Stock) -> dict[str, tuple[float, float]]:
        before = self.before.interval(_SMALL_START if began_small(stock.catch) else 1.0)
        return {"usual_fishing": self.usual.interval(), "earlier_fishing": before}


HISTORIES = {
    "light": Fished(LogNormal(0.5, 0.4), LogNormal(0.35, 0.7)),
    "moderate": Fished(LogNormal(1.0, 0.4), LogNormal(0.8, 0.7)),
    "heavy": Fished(LogNormal(1.5, 0.4), LogNormal(1.5, 0.7)),
}
_UNKNOWN_HISTORY = Fished(LogNormal(1.0, 0.6), LogNormal(0.9, 0.9))
_SMALL_START = math.exp(-1.5)  # On the fishing before the records, if the catches began small.
# Log sds. The first is learnt by `benchmarks.real_surveys.life_history`, and the second is assumed.
MODEL_ERROR = {"status": 0.9, "msy": 0.2}

_SELECTIVITY_POWER = 6.0  # The odds of being caught rise as this power of age.
_DRIFT_PERSISTENCE = 0.7
_HIGHEST_F40 = 2.0  # A stock that spawns before it is caught may keep 40% at any F.


def declared(biology: Any, history: str | None) -> Model:
    if history not in (None, *HISTORIES):
        raise unknown("history", str(history), HISTORIES)
    by_age = biology_of(biology)
    stages = stages_of(by_age)
    parts = (
        _population(stages, by_age),
        _recruitment(stages, by_age),
        _fishing(stages, HISTORIES[history] if history else _UNKNOWN_HISTORY),
        _indices(stages),
        mean_weights(stages, by_age),
        model_error(**MODEL_ERROR),
    )
    return Model(name="life-history", parts=parts, scenarios=None if history else _scenarios)


def _scenarios(stock: Stock) -> dict[str, dict[str, tuple[float, float]]]:
    return {f"--history {name}": fished.priors(stock) for name, fished in HISTORIES.items()}


def _selected(stages: Stages, age: Any) -> Any:
    """Half at this age, and 1 for the oldest. Ages are counted to mid-year."""
    share = 1 / (1 + ((age + 0.5) / (stages.age + 0.5)) ** _SELECTIVITY_POWER)
    return share / share[-1]


def _population(stages: Stages, biology: Biology) -> Part:
    def first(first_recruits: Any, first_survival: Any, recruit_sd: Any, recruit_eps: Any, cohort_eps: Any) -> Any:
        # A stage of many cohorts varies less than one does.
        cohorts = np.array([*stages.width[1:-1], stages.width[-1] + 3])
        deviations = recruit_sd * pt.concatenate([pt.stack([recruit_eps]), cohort_eps / np.sqrt(cohorts)])
        return first_recruits * stages.per_recruit(first_survival) * pt.exp(deviations)

    def step(N: Any, survival: Any, next_recruits: Any) -> Any:
        return stages.a_year_on(N, survival, next_recruits)

    mature = max(biology.age_at_maturity, 0.5)
    return Part(
        parameters={
            "selectivity_age": Parameter((0.5 * mature, 1.5 * mature), penalised=True, units="years"),
            "mortality_factor": Parameter(value=1.0),
        },
        shocks={"cohort_eps": len(stages.labels) - 1},
        states={"N": State(first, step, labels=stages.labels)},
        equations={
            "biomass": lambda N: (N * stages.spawning_weight).sum(),
            "recruits": lambda N: N[0],
            "selectivity": lambda selectivity_age: _selected(stages, selectivity_age),
            "natural_survival": lambda mortality_factor: pt.exp(-mortality_factor * stages.natural_mortality),
            # The share of each stage that a harvest rate of 1 would catch.
            "catchable": lambda selectivity, natural_survival: selectivity * pt.sqrt(natural_survival),
            "fishable": lambda N, catchable: (N * (catchable * stages.catch_weight)).sum(),
            "available": lambda fishable: 0.95 * fishable,
            "harvest_rate": lambda catch, fishable: catch / fishable,
            "survival": lambda natural_survival, selectivity, harvest_rate: (
                natural_survival * (1 - harvest_rate * selectivity)
            ),
        },
    )


def _spawners_per_recruit(stages: Stages, survival: Any) -> Any:
    return (stages.per_recruit(survival) * stages.spawning_weight).sum()


def _beverton_holt(depletion: Any, steepness: Any) -> Any:
    """Recruits, as a share of the unfished stock's."""
    return 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion)


def _recruitment(stages: Stages, biology: Biology) -> Part:
    def unfished(stock: Stock) -> tuple[float, float]:
        # MSY is near a third of M times the unfished spawners.
        return LogNormal(usual_catch(stock.catch) / (biology.adult_mortality / 3), 1.5).interval()

    def first_recruits(first_survival: Any, unfished_per_recruit: Any, steepness: Any, K: Any) -> Any:
        # After three generations of such fishing. For ever might leave none.
        left, share = _spawners_per_recruit(stages, first_survival) / unfished_per_recruit, 1.0
        for _ in range(3):
            share = _beverton_holt(share * left, steepness)
        return share * K / unfished_per_recruit

    def next_deviation(recruit_deviation: Any, recruit_persistence: Any, recruit_sd: Any, recruit_eps: Any) -> Any:
        return recruit_persistence * recruit_deviation + recruit_sd * pt.sqrt(1 - recruit_persistence**2) * recruit_eps

    def next_recruits(parents: Any, K: Any, steepness: Any, unfished_per_recruit: Any, next_deviation: Any) -> Any:
        return K / unfished_per_recruit * _beverton_holt(parents / K, steepness) * pt.exp(next_deviation)

    def steady_recruits(spawners_per_recruit: Any, unfished_per_recruit: Any, K: Any, steepness: Any) -> Any:
        left = spawners_per_recruit / unfished_per_recruit
        return K / spawners_per_recruit * (4 * steepness * left - (1 - steepness)) / (5 * steepness - 1)

    def catch_per_recruit(survival: Any, harvest_rate: Any, catchable: Any) -> Any:
        return harvest_rate * (stages.per_recruit(survival) * catchable * stages.catch_weight).sum()

    states = {
        "recruit_deviation": State(
            lambda recruit_sd, recruit_eps: recruit_sd * recruit_eps,
            lambda next_deviation: next_deviation,
            support="real",
        )
    }
    equations: dict[str, Equation] = {
        "unfished_per_recruit": lambda natural_survival: _spawners_per_recruit(stages, natural_survival),
        "first_recruits": first_recruits,
        "next_deviation": next_deviation,
        "next_recruits": next_recruits,
        # At this year's harvest rate, for ever. The reference points come from these.
        "spawners_per_recruit": lambda survival: _spawners_per_recruit(stages, survival),
        "catch_per_recruit": catch_per_recruit,
        "steady_recruits": steady_recruits,
    }
    if (wait := stages.age[0] - 1) > 0:
        # One running mean of past spawners, of the right mean age, stands for a state for each year of the wait.
        states["parents"] = State(
            lambda first_recruits, first_survival: first_recruits * _spawners_per_recruit(stages, first_survival),
            lambda parents, biomass: parents + (biomass - parents) / wait,
        )
    else:
        equations["parents"] = lambda biomass: biomass
    return Part(
        parameters={
            "K": Parameter(unfished, penalised=True, units="biomass"),
            "steepness": Parameter((0.52, 0.9), lower=0.2, upper=1, penalised=True),
            "recruit_sd": Parameter(LogNormal(0.6, 0.3).interval(), penalised=True),
            "recruit_persistence": Parameter(value=0.4, lower=-1, upper=1),
        },
        shocks=["recruit_eps"],
        states=states,
        equations=equations,
    )


def _fishing(stages: Stages, fished: Fished) -> Part:
    def survival_at(F: Any, natural_survival: Any, selectivity: Any) -> Any:
        return natural_survival * (1 + pt.expm1(-F) * selectivity)

    def f40(natural_survival: Any, selectivity: Any, unfished_per_recruit: Any) -> Any:
        # The odds of the spawners lost are nearly in proportion to F, so a few rescalings find it.
        F = -pt.log(natural_survival[-1])
        for _ in range(4):
            left = _spawners_per_recruit(stages, survival_at(F, natural_survival, selectivity)) / unfished_per_recruit
            F = F * (0.6 / 0.4) * left / (1 - left)
        return F / (1 + (F / _HIGHEST_F40) ** 4) ** 0.25

    def step(fishing: Any, usual_fishing: Any, f_persistence: Any, f_sd: Any, f_eps: Any) -> Any:
        return pt.exp(f_persistence * pt.log(fishing) + (1 - f_persistence) * pt.log(usual_fishing) + f_sd * f_eps)

    def caught(F: Any, fishable: Any) -> Any:
        return -pt.expm1(-F) * fishable

    return Part(
        parameters={
            "usual_fishing": Parameter(fished.usual.interval(), penalised=True),
            "earlier_fishing": Parameter(lambda stock: fished.priors(stock)["earlier_fishing"], penalised=True),
            "f_sd": Parameter(LogNormal(0.2, 0.2).interval(), penalised=True),
            "f_persistence": Parameter(value=0.9, upper=1),
            # It covers each year's own weights and selectivity too. A tighter one also makes the chains diverge.
            "catch_sd": Parameter(value=0.2),
        },
        shocks=["f_eps"],
        states={"fishing": State(lambda earlier_fishing, f_eps: earlier_fishing * pt.exp(0.3 * f_eps), step)},
        equations={
            "f40": f40,
            "F": lambda fishing, f40: fishing * f40,
            "first_survival": lambda earlier_fishing, f40, natural_survival, selectivity: survival_at(
                earlier_fishing * f40, natural_survival, selectivity
            ),
        },
        observations={"catch": Observation(caught, lambda catch_sd: catch_sd, log=True)},
        fitting={
            "catch": caught,
            "harvest_rate": lambda F, catch: pt.switch(catch > 0, -pt.expm1(-F), 0.0),
            "available": lambda: np.inf,  # No F takes more than there is.
        },
    )


def _indices(stages: Stages) -> Part:
    """They see fish from `survey_age` times the fishery's age. In a fit they share an error that runs for years."""

    def step(index_drift: Any, drift_sd: Any, drift_eps: Any) -> Any:
        return _DRIFT_PERSISTENCE * index_drift + drift_sd * math.sqrt(1 - _DRIFT_PERSISTENCE**2) * drift_eps

    def surveyed(N: Any, selectivity_age: Any, survey_age: Any) -> Any:
        return (N * (_selected(stages, selectivity_age * survey_age) * stages.stock_weight)).sum()

    return Part(
        parameters={"drift_sd": Parameter(value=0.15), "survey_age": Parameter(value=1.0)},
        shocks=["drift_eps"],
        states={"index_drift": State(lambda drift_sd, drift_eps: drift_sd * drift_eps, step, support="real")},
        equations={"surveyed": surveyed},
        fitting={"surveyed": lambda surveyed, index_drift: surveyed * pt.exp(index_drift)},
        surveys={"*": Survey(of="surveyed")},
    )
