"""The regulator of a fitted model, as a quota rule that the closed loop can run."""

from __future__ import annotations

from typing import Any

from fishstate.core.results.fit import Fit
from fishstate.policy.economics import Economics
from fishstate.policy.lqg.expansion import linearise
from fishstate.policy.management import Management
from fishstate.policy.rules import Linear
from fishstate.policy.solution import Solution
from fishstate.policy.stationary import unplanned
from fishstate.support.errors import unknown

_OPTIONS = ("at", "steps")


def solve(fit: Fit, economics: Economics, management: Management, seed: int, **options: Any) -> Solution:
    """The first step's rule for a horizon of `steps` (by default endless), linearised `at` a point.

    The rule is linear in the states: the true ones, or the manager's running estimates of them.
    """
    for name in options.keys() - _OPTIONS:
        raise unknown("setting", name, _OPTIONS, "LQG")
    expansion = linearise(fit, economics, options.get("at"))
    system, states = fit.system, expansion.states
    regulator = expansion.problem.solve(options.get("steps"))
    slopes = regulator.slopes[0]
    intercept = float(expansion.values["catch"] + regulator.intercepts[0] - slopes @ states)
    plain = len(states) == 1 and system.expression("biomass") is system.expression(*system.states)
    names = ["biomass"] if plain else list(system.states)
    steady = dict(zip(system.states, states + regulator.steady_state, strict=True))
    covariance = expansion.filter_covariance(management)
    details: dict[str, Any] = {
        "point": {"biomass": expansion.biomass, "catch": expansion.values["catch"]},
        "steps": regulator.horizon,
        "steady_state": float(system.biomass({**expansion.values, **steady})),
        "cost_per_unit_variance": regulator.estimation_cost(expansion.unit_error),
        "estimation_variance": None,
        "estimation_cost": None,
        "noise_cost": regulator.noise_cost(expansion.noise),
    }
    if covariance is not None:
        details["estimation_variance"] = float(expansion.gradient @ covariance @ expansion.gradient)
        details["estimation_cost"] = regulator.estimation_cost(covariance)
    warnings = [*expansion.warnings, *unplanned(economics, management, "LQG")]
    if fit.size > 1:
        warnings.append("LQG plans for the median parameters alone. Its rule is scored over all the draws.")
    rule = Linear(intercept, dict(zip(names, slopes.tolist(), strict=True)))
    return Solution(rule, warnings=tuple(warnings), details=details)
