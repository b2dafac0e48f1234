"""The HJB solver's answer to `optimise`: one rule, beside what is optimal in each draw."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.core.results.fit import Fit
from fishstate.policy.economics import Economics
from fishstate.policy.hjb.draws import solve_draws
from fishstate.policy.hjb.optimum import DESCRIPTIONS, Optimum
from fishstate.policy.hjb.pooling import pooled_rule
from fishstate.policy.hjb.several import pooling as several
from fishstate.policy.hjb.several.optimum import OptimumOfStates
from fishstate.policy.loop.manager import central
from fishstate.policy.loop.operating_model import TUNING, OperatingModel
from fishstate.policy.management import Management
from fishstate.policy.rules import Grid, Rule
from fishstate.policy.solution import Solution
from fishstate.policy.solvers import project
from fishstate.policy.stationary import present_draws, unplanned
from fishstate.support.errors import UnsupportedError, unknown

_OPTIONS = ("scheme", "draws", "points", "top")
_POOLED_DRAWS, _BAND_DRAWS = 128, 200
type Optima = Optimum | OptimumOfStates
_REACH = 1.5  # The rule's nodes run to this many unfished stocks.
_QUANTILES = {"low": 0.025, "median": 0.5, "high": 0.975}


def solve(fit: Fit, economics: Economics, management: Management, seed: int, **options: Any) -> Solution:
    """The pooled rule, with the band of the draws' own rules and the spread of their reference points."""
    for name in options.keys() - _OPTIONS:
        raise unknown("setting", name, _OPTIONS, "HJB")
    optimum, centre = solve_draws(fit, economics, **options), central(fit)
    if not optimum.solved.any():
        raise UnsupportedError(
            f"HJB cannot serve {fit.system.name}: policy iteration converged in no draw. Check that its "
            "step and the profit are defined at every biomass and catch, or use the solver 'sops'."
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
    om = OperatingModel(fit, economics, management, seed)
    if len(optimum.draws) == 1:
        rule = _anchored(om, _own_rule(optimum, level))
    else:
        rule = _pooled(om, optimum, centre)
        scheme = "exact" if optimum.method == "exact" else "diffusion"
        details["plug_in"] = _plug_in(om, centre, options | {"scheme": scheme})
    warnings = (*optimum.warnings, *unplanned(economics, management, "HJB"))
    return Solution(rule, optimum.converged, warnings, details)


def band(optimum: Optima, biomass: np.ndarray) -> dict[str, Any]:
    """By true `biomass`: quantiles of the draws' optimal catches, and the median myopic catch."""
    catch = np.quantile(optimum.catch(biomass)[optimum.solved], list(_QUANTILES.values()), axis=0)
    bliss = np.median(optimum.some(_spaced(optimum.solved, 32)).bliss(biomass), axis=0)
    return {"biomass": biomass, **dict(zip(_QUANTILES, catch, strict=True)), "bliss": bliss}


def band_by_estimate(om: OperatingModel, estimates: np.ndarray, shares: list[float]) -> np.ndarray:
    """Quantiles of the draws' own best quotas, when the surveys lead a manager to `estimates`."""
    if len(om.system.states) > 1:
        raise UnsupportedError(f"{om.system.name} has several states, so no band of quotas goes with a biomass alone.")
    optimum = solve_draws(om.fit, om.economics, draws=_BAND_DRAWS)
    if not optimum.solved.any():
        raise UnsupportedError(f"HJB cannot serve {om.system.name}: policy iteration converged in no draw.")
    quotas = optimum.quota(estimates * _scales(optimum, central(om.fit), om))
    return np.quantile(quotas[optimum.solved], shares, axis=0)


def _spaced(wanted: np.ndarray, count: int) -> np.ndarray:
    rows = np.flatnonzero(wanted)
    return rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).round().astype(int)]


def _pooled(om: OperatingModel, optimum: Optima, centre: dict[str, float]) -> Rule:
    """From the draws that the rule will not be scored on, if any of those were solved."""
    tuning = optimum.solved & np.isin(optimum.draws, om.pool(TUNING))
    optimum = optimum.some(_spaced(tuning if tuning.any() else optimum.solved, _POOLED_DRAWS))
    if isinstance(optimum, OptimumOfStates):
        return _anchored(om, several.pooled_rule(optimum, _scales(optimum, centre, om)[:, 0], om.manager.learns))
    present = om.fit.system.biomass(present_draws(om.fit))[optimum.draws, None]
    estimates, quota = pooled_rule(optimum, _scales(optimum, centre, om), present)
    return Grid({"biomass": estimates}, quota)


def _anchored(om: OperatingModel, rule: Rule) -> Rule:
    """In tonnes of today's estimate of BMSY, if the manager will revise that."""
    return replace(rule, for_bmsy=float(om.manager.values["bmsy"])) if om.manager.learns else rule


def _scales(optimum: Optima, centre: dict[str, float], om: OperatingModel) -> np.ndarray:
    """For each draw, the true biomass over what central catchabilities would read from its surveys.

    A manager who learns comes to know the catchabilities, and scales the rule to the size of the stock instead.
    """
    problem, management = optimum.problem, om.management
    if om.manager.learns:
        return om.draws["bmsy"][optimum.draws].reshape(optimum.level.shape) / om.manager.values["bmsy"]
    system, values = problem.system, dict(problem.values)
    names = [name for name in system.indices if management.surveys is None or name in management.surveys]
    if management.sees == "biomass" or not names:
        return np.ones_like(optimum.level)
    if isinstance(optimum, OptimumOfStates):
        values |= {name: np.asarray(centre[name]) for name in system.states}
    else:
        values[problem.state] = problem.states(system.biomass(centre) + 0 * optimum.level)
    gaps = [system.observe(name, centre).mean - system.observe(name, values).mean for name in names]
    weights = [(system.observe(name, centre).sd + 1e-6) ** -2 for name in names]
    return np.exp(np.average(np.broadcast_arrays(*gaps, optimum.level)[:-1], axis=0, weights=weights))


def _own_rule(optimum: Optima, level: float) -> Rule:
    if isinstance(optimum, OptimumOfStates):
        return several.own_rule(optimum)
    biomass = np.linspace(0, _REACH * level, 301)
    return Grid({"biomass": biomass}, optimum.quota(biomass)[0])


def _plug_in(om: OperatingModel, centre: dict[str, float], options: dict[str, Any]) -> dict[str, float]:
    """How the rule for the median parameters fares over all draws, with no regard to the limit on risk."""
    fit = om.fit
    median = replace(
        fit,
        draws={name: np.full((1, 1), centre[name]) for name in fit.draws},
        states={name: np.full((1, 1, 1), centre[name]) for name in fit.states},
    )
    alone = solve_draws(median, om.economics, **options)
    rule = _anchored(om, _own_rule(alone, alone.level.item()))
    outcome = project(fit, rule, om.economics, om.management, seed=om.seed)
    return {name: getattr(outcome, name) for name in ("value", "value_se", "risk", "risk_se")}


def _spread(values: np.ndarray) -> dict[str, float | None]:
    known = values[np.isfinite(values)]
    return {name: float(np.quantile(known, share)) if known.size else None for name, share in _QUANTILES.items()}
