"""One rule for all draws, from the value function of each.

At each estimate of biomass it takes the catch with the highest mean, over the draws, of this step's profit and
the value that is left. A survey reads differently in each draw, so an estimate stands for another biomass in
each. A diffusion has no value for a whole step's quota, so there the rule is the median of the draws' own.
Either way it looks ahead as if parameters and biomass will be known from the next step on.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.core.errors import UnsupportedError, unknown
from fishstate.core.fit import Fit
from fishstate.policy.economics import Economics
from fishstate.policy.hjb.draws import solve_draws
from fishstate.policy.hjb.exact import spline
from fishstate.policy.hjb.optimum import DESCRIPTIONS, Optimum
from fishstate.policy.hjb.problem import best_catch, quadrature
from fishstate.policy.management import Management
from fishstate.policy.manager import central
from fishstate.policy.rules import Grid
from fishstate.policy.solution import Solution
from fishstate.policy.stationary import unplanned

_OPTIONS = ("scheme", "draws", "points", "top")
_POOLED_DRAWS = 256
_REACH = 1.5  # The rule's nodes run to this many unfished stocks.
_QUANTILES = {"low": 0.025, "median": 0.5, "high": 0.975}


def solve(fit: Fit, economics: Economics, management: Management, seed: int, **options: Any) -> Solution:
    """The pooled rule, with the band of the draws' own rules and the spread of their reference points."""
    for name in options.keys() - _OPTIONS:
        raise unknown("setting", name, _OPTIONS, "HJB")
    optimum, centre = solve_draws(fit, economics, **options), central(fit)
    if not optimum.solved.any():
        raise UnsupportedError(
            f"HJB cannot serve {fit.system.name}: policy iteration converged in no draw. Check that its step and "
            "the profit are defined at every biomass and catch, or use the solver 'sops'."
        )
    level = float(np.median(optimum.level))
    details: dict[str, Any] = {
        "method": DESCRIPTIONS[optimum.method],
        "draws": len(optimum.draws),
        "evidence": optimum.evidence,
        "band": band(optimum, np.linspace(0, level, 101)),
    }
    for name in ("moratorium", "steady_state", "steady_catch"):
        details[name] = _spread(getattr(optimum, name)[optimum.solved])
    if len(optimum.draws) == 1:
        rule = _own_rule(optimum, level)
    else:
        estimates = np.linspace(0, _REACH * level, 73)
        scales = _scales(optimum, centre, management)
        rule = Grid({"biomass": estimates}, pooled_quota(optimum, estimates, scales))
        details["plug_in"] = _plug_in(fit, centre, economics, management, seed, optimum, options)
    warnings = (*optimum.warnings, *unplanned(economics, management, "HJB"))
    return Solution(rule, optimum.converged, warnings, details)


def band(optimum: Optimum, biomass: np.ndarray) -> dict[str, Any]:
    """By true `biomass`: quantiles of the draws' optimal catches, and the median myopic catch."""
    catch = np.quantile(optimum.catch(biomass)[optimum.solved], list(_QUANTILES.values()), axis=0)
    bliss = np.median(optimum.some(_spaced(optimum, 32)).bliss(biomass), axis=0)
    return {"biomass": biomass, **dict(zip(_QUANTILES, catch, strict=True)), "bliss": bliss}


def pooled_quota(optimum: Optimum, estimates: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The quota at each estimate, where a draw's true biomass is the estimate times its row of `scales`."""
    chosen = _spaced(optimum, _POOLED_DRAWS)
    optimum, biomass = optimum.some(chosen), estimates * scales[chosen]
    if optimum.method != "exact":
        return np.median(optimum.quota(biomass), axis=0)
    problem, fine = optimum.problem, optimum.fine
    states, points = problem.states(biomass), len(fine.grid)
    table, first = np.hstack([fine.value[:, :1], fine.value]), np.arange(len(chosen))[:, None] * (points + 1)
    cases = quadrature(problem.system.shocks, 3)

    def worth(quota: np.ndarray) -> np.ndarray:
        total = 0.0
        for weight, shocks in cases:
            now = {**problem.values, **shocks, problem.state: states}
            following, landed = problem.system.harvest(now, quota)
            units = np.nan_to_num(problem.system.biomass(now | following)) * (
                points * (points - 1) / fine.top
            )
            middle, shares = spline(units, points)
            place = first + middle.astype(int)
            later = sum(share * table.take(place + k) for k, share in enumerate(shares))
            total += weight * (problem.profit_at(states, landed) + problem.discount_factor * later)
        return np.mean(total, axis=0)

    # A quota above most draws' stock would be a phantom in them, and no worse there than any larger one.
    return best_catch(worth, np.median(problem.most(states), axis=0), zooms=4)


def _spaced(optimum: Optimum, count: int) -> np.ndarray:
    solved = np.flatnonzero(optimum.solved)
    return solved[np.linspace(0, len(solved) - 1, min(count, len(solved))).round().astype(int)]


def _scales(optimum: Optimum, centre: dict[str, float], management: Management) -> np.ndarray:
    """For each draw, the true biomass over the one that central catchabilities would read from its surveys."""
    problem = optimum.problem
    system, values = problem.system, dict(problem.values)
    names = [name for name in system.indices if management.surveys is None or name in management.surveys]
    if management.sees == "biomass" or not names:
        return np.ones_like(optimum.level)
    values[problem.state] = problem.states(system.biomass(centre) + 0 * optimum.level)
    gaps = [system.observe(name, centre)[0] - system.observe(name, values)[0] for name in names]
    weights = [(system.observe(name, centre)[1] + 1e-6) ** -2 for name in names]
    return np.exp(np.average(np.broadcast_arrays(*gaps, optimum.level)[:-1], axis=0, weights=weights))


def _own_rule(optimum: Optimum, level: float) -> Grid:
    biomass = np.linspace(0, _REACH * level, 301)
    return Grid({"biomass": biomass}, optimum.quota(biomass)[0])


def _plug_in(
    fit: Fit,
    centre: dict[str, float],
    economics: Economics,
    management: Management,
    seed: int,
    optimum: Optimum,
    options: dict[str, Any],
) -> dict[str, float]:
    """How the rule for the median parameters fares over all draws, with no regard to the limit on risk."""
    from fishstate.policy.solvers import project

    median = replace(
        fit,
        draws={name: np.full((1, 1), centre[name]) for name in fit.draws},
        states={name: np.full((1, 1, 1), centre[name]) for name in fit.states},
    )
    scheme = "exact" if optimum.method == "exact" else "diffusion"
    alone = solve_draws(median, economics, **options | {"scheme": scheme})
    outcome = project(fit, _own_rule(alone, alone.level.item()), economics, management, seed=seed)
    return {name: getattr(outcome, name) for name in ("value", "value_se", "risk", "risk_se")}


def _spread(values: np.ndarray) -> dict[str, float | None]:
    known = values[np.isfinite(values)]
    return {
        name: float(np.quantile(known, share)) if known.size else None for name, share in _QUANTILES.items()
    }
