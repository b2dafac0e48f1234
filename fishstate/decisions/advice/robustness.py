"""The advised rule, as it stands, in worlds that it was not made for. Its stated risk takes the model as right."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from fishstate.core.results.fit import Fit
from fishstate.core.results.model_error import fitted_errors
from fishstate.policy import Policy, project
from fishstate.policy.constants import CREEP, PRODUCTIVITY_LOSS
from fishstate.policy.loop.departure import departed
from fishstate.policy.loop.operating_model import OperatingModel

_PATHS = 4096


class RobustnessTest(NamedTuple):
    """The rule's value and its mean and worst yearly risk, if the `world` is so. That is a clause, to follow "if"."""

    world: str
    value: float
    risk: float
    worst_risk: float


def worlds_of(om: OperatingModel) -> dict[str, Fit]:
    fit, worlds = om.fit, {}
    if fit.states and (errors := fitted_errors(fit.draws)) and om.manager.values["model_sd"] > 1e-9:
        worlds["the status and MSY are out by the model's usual error"] = departed(fit, errors=errors)
    worlds[f"productivity falls by {PRODUCTIVITY_LOSS:.0%}"] = departed(fit, productivity_loss=PRODUCTIVITY_LOSS)
    if om.surveys and om.management.sees == "survey":
        creeping = departed(fit, creep=dict.fromkeys(om.surveys, CREEP))
        worlds[f"the surveys' catchability creeps up by {CREEP:.0%} a year"] = creeping
    return worlds


def robustness(om: OperatingModel, policy: Policy, paths: int) -> list[RobustnessTest]:
    paths = min(paths, _PATHS)
    outcomes = {world: project(fit, policy, paths=paths, seed=om.seed) for world, fit in worlds_of(om).items()}
    return [RobustnessTest(world, one.value, one.risk, one.worst_risk) for world, one in outcomes.items()]


def rival_risks(policy: Policy, rivals: Mapping[str, Fit], seed: int) -> dict[str, float]:
    """The policy's mean risk if each of these other fits of its model is right, but for any that did not converge."""
    return {name: project(fit, policy, paths=_PATHS, seed=seed).risk for name, fit in rivals.items() if fit.converged}
