"""Sampling a PyMC model from `to_pymc`, and making a `Fit` of what `pm.sample` returns."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from fishstate.compiler.binding import thread_count
from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System
from fishstate.core.results.derived import assemble
from fishstate.core.results.fit import Fit
from fishstate.estimators.alternatives import with_alternatives
from fishstate.estimators.bayes.convergence import judged
from fishstate.estimators.bayes.graph import Origin, label_of, to_pymc
from fishstate.estimators.bayes.nuts import STATS
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit


def from_pymc(trace: Any, pymc_model: pm.Model) -> Fit:
    """Make a fit from what `pm.sample` drew. Its convergence is judged like that of any other.

    Parameters
    ----------
    trace
        The result of `pm.sample`.
    pymc_model
        The model that was sampled, which `to_pymc` made and you may have extended. For the trace of a copy in which
        `pm.do` or `pm.observe` held a parameter, give the model that was copied.

    Returns
    -------
    Fit
        A fit by Bayes. Any scalar variable that was added to the model joins its draws.

    Examples
    --------
    This run is far too short to converge, and the fit says so.

    >>> import pymc as pm
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> with fs.to_pymc(fs.models.schaefer(), stock) as graph:
    ...     trace = pm.sample(20, tune=20, chains=2, cores=1, random_seed=1, progressbar=False)
    >>> fit = fs.from_pymc(trace, graph)
    >>> fit.size, fit.converged
    (40, False)
    """
    origin = getattr(pymc_model, "fishstate", None)
    if not isinstance(origin, Origin) or "posterior" not in getattr(trace, "children", ()):
        raise InputError(
            "from_pymc takes the result of pm.sample and the model that was sampled, as in "
            "`graph = fs.to_pymc(model, stock)` and then `fs.from_pymc(pm.sample(model=graph), graph)`. After "
            "pm.do or pm.observe, still give `graph` itself."
        )
    _check_data(trace, pymc_model)
    system = origin.system.assuming(values=_held(trace, origin.system))
    parameters, states, stats = _draws(trace, system, pymc_model)
    chains, draws = stats["diverging"].shape
    if chains < 2 or draws < 10:
        raise InputError("convergence cannot be judged from fewer than 2 chains of 10 draws. Sample more.")
    check_limit("draws", chains * draws)
    extended = pymc_model.named_vars.keys() != origin.variables
    fit = judged(assemble(system, origin.stock, "bayes", parameters, states, sample_stats=stats))
    settings = {"chains": chains, "draws": draws, "pymc_model": extended, "sampler": "pymc"}
    return with_alternatives(replace(fit, settings=settings, warnings=(*fit.warnings, *origin.warnings)))


def _held(trace: Any, system: System) -> dict[str, float]:
    """The parameters that `pm.do` or `pm.observe` fixed before sampling."""
    groups = [trace[group] for group in ("constant_data", "observed_data") if group in trace.children]
    return {name: data[label_of(name)].item() for name in system.free for data in groups if label_of(name) in data}


def _check_data(trace: Any, graph: pm.Model) -> None:
    recorded = trace["observed_data"] if "observed_data" in trace.children else {}
    for variable in graph.observed_RVs:
        data = getattr(graph.rvs_to_values[variable], "data", None)
        if data is not None and variable.name in recorded:
            found = recorded[variable.name].values
            if found.size != data.size or not np.allclose(found.ravel(), data.ravel()):
                raise InputError("the trace was sampled with other data than this PyMC model has. Give its own model.")


def _draws(trace: Any, system: System, graph: pm.Model) -> tuple[dict, dict, dict]:
    """The parameters, the states and the sampler's statistics."""
    posterior = trace["posterior"].to_dataset().transpose("chain", "draw", ...)
    names = {label_of(name): name for name in system.free}
    if missing := [key for key in (*names, *(f"{state}_by_year" for state in system.states)) if key not in posterior]:
        raise InputError(f"the trace has no draws of {missing[0]}. Sample this very model, and without `var_names`.")
    scalars = (v.name for v in (*graph.free_RVs, *graph.deterministics) if not v.ndim and v.name in posterior)
    names |= {name: name for name in scalars if name not in names and not name.endswith("_unbounded")}
    found = trace["sample_stats"] if "sample_stats" in trace.children else {}
    # PyMC's own NUTS and nutpie name these differently, and a sampler without gradients has no divergences.
    stats = {name: found[key].values for name, theirs in STATS.items() for key in (theirs, name) if key in found}
    stats.setdefault("diverging", np.zeros((posterior.sizes["chain"], posterior.sizes["draw"]), bool))
    return (
        {name: posterior[label].values for label, name in names.items()},
        {name: posterior[f"{name}_by_year"].values for name in system.states},
        stats,
    )


class PymcSampler:
    """`pm.sample`, with settings that suit these models."""

    def __init__(self, system: System, stock: Stock, graph: pm.Model | None, rng: np.random.Generator) -> None:
        self.system, self.rng = system, rng
        self.graph = to_pymc(system, stock) if graph is None else graph

    def sample(self, tune: int, **settings: Any) -> tuple[dict, dict, dict]:
        # These coordinates are not learnt in a pilot run, so they need a longer warm-up and a fuller mass matrix.
        trace = pm.sample(
            model=self.graph,
            tune=4 * tune,
            nuts_sampler="nutpie",
            nuts={"adaptation": "low_rank"},
            compile_kwargs={"jitter_rvs": set()},
            cores=thread_count(),
            random_seed=int(self.rng.integers(2**31)),
            quiet=True,
            compute_convergence_checks=False,
            **settings,
        )
        return _draws(trace, self.system, self.graph)
