"""Bayes: the joint posterior of parameters and states, sampled by nutpie.

A short pilot run learns the coordinates of `density.py`. Sampling is then repeated, each time in coordinates
learnt from the last run, with smaller steps if it diverged and more draws if it mixed slowly, until it passes.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model.chain import discrete_states
from fishstate.core.model.system import System
from fishstate.core.results.derived import assemble
from fishstate.core.results.fit import Fit
from fishstate.estimators.bayes import nuts
from fishstate.estimators.bayes.convergence import DIVERGENT, ESS, RHAT, judged
from fishstate.estimators.bayes.density import Density
from fishstate.estimators.bayes.regressed import RegressedSampler
from fishstate.estimators.bayes.summed import SummedSampler, as_summed
from fishstate.estimators.requirements import require_chain
from fishstate.filters import data
from fishstate.filters.smoother import natural_states
from fishstate.support.errors import InputError, unknown
from fishstate.support.limits import check_limit
from fishstate.support.progress import announce

SAMPLERS = ("builtin", "pymc")
# No run is repeated that would take more leapfrog steps than this, as it would then seldom pass.
_MOST_STEPS = 1.5e6
_FEW_STATES = 5  # Up to here, a smoother within each gradient repays its cost.


def check(system: System) -> None:
    require_chain(system, "Bayes")


def fit(
    system: System,
    stock: Stock,
    seed: int,
    draws: int = 1000,
    chains: int = 4,
    tune: int = 200,
    target_accept: float = 0.9,
    attempts: int = 5,
    pymc_model: Any = None,
    sampler: str = "builtin",
) -> Fit:
    """`draws` and `tune` are for each chain. With `sampler="pymc"`, `pm.sample` runs on the model of `to_pymc`.

    A `pymc_model` from there, perhaps extended, is sampled as it is.
    """
    if sampler not in SAMPLERS:
        raise unknown("sampler", sampler, SAMPLERS)
    check_limit("draws", (draws + tune) * chains)
    if chains < 2 or draws < 10 or not 0 < target_accept < 1:
        raise InputError("Bayes needs at least 2 chains of 10 draws, and a target_accept between 0 and 1.")
    rng = np.random.default_rng(seed)
    settings: dict[str, Any] = {"chains": chains, "tune": tune, "draws": draws, "target_accept": target_accept}
    sampler = sampler if pymc_model is None else "pymc"
    if sampler == "pymc":
        from fishstate.estimators.bayes.traces import PymcSampler

        runner: Any = PymcSampler(system, stock, pymc_model, rng)
    else:
        runner = _sampler_for(system)(system, stock, rng)
    for attempt in range(1, attempts + 1):
        parameters, states, stats = runner.sample(**settings)
        result = judged(assemble(system, stock, "bayes", parameters, states, sample_stats=stats, seed=seed))
        following = _escalated(settings, result.diagnostics, draws)
        if result.converged or attempt == attempts or _work(following, stats) > _MOST_STEPS * max(draws / 1000, 1):
            break
        announce(f"Sampling again, as run {attempt} did not converge")
        settings = following
    settings |= {"attempts": attempt, "pymc_model": pymc_model is not None, "sampler": sampler}
    result = replace(result, settings=settings)
    return as_summed(result) if discrete_states(system) else result


def _sampler_for(system: System) -> type:
    if discrete_states(system):
        return SummedSampler
    return RegressedSampler if len(system.states) > _FEW_STATES else _Sampler


def _escalated(settings: dict[str, Any], found: Any, fewest_draws: int) -> dict[str, Any]:
    settings = settings | {"tune": min(2 * settings["tune"], max(settings["tune"], 600))}
    diverged = found["divergences"] >= DIVERGENT * settings["chains"] * settings["draws"]
    if diverged:
        settings["target_accept"] = 1 - (1 - settings["target_accept"]) / 3
    # Aim at twice the ESS needed. Divergences also slow the mixing, so mending them does part of the job.
    factor = 2 * ESS / max(found["ess_bulk_min"], 1)
    factor = min(factor if found["rhat_max"] <= RHAT else max(factor, 1.5), 1.5 if diverged else 3)
    return settings | {"draws": max(math.ceil(settings["draws"] * factor), fewest_draws)}


def _work(settings: dict[str, Any], stats: Any) -> float:
    """The leapfrog steps that a run would take, were its trajectories as long as the last run's."""
    return settings["chains"] * (settings["tune"] + settings["draws"]) * stats["n_steps"].mean()


class _Sampler:
    def __init__(self, system: System, stock: Stock, rng: np.random.Generator) -> None:
        self.system, self.rng = system, rng
        self.density = Density.from_filter(system, stock, rng)
        self.sample(chains=4, tune=60, draws=max(90, 5 * len(system.free)), target_accept=0.8)

    def sample(self, **settings: Any) -> tuple[dict, dict, dict]:
        chains = nuts.sample(self.density.for_sampling(), int(self.rng.integers(2**31)), **settings)
        unbounded, z = self.density.expand(chains.points)
        self.density = self.density.relearnt(unbounded, z)
        return data.natural_values(self.system, unbounded), natural_states(self.system, z), chains.stats
