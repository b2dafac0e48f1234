"""A model and its data as a `pymc.Model`, to inspect or extend, and the sampler for such a model.

Where each state has a shock of its own, the latent states are the unknowns, on the scale of the first log
index, and all years' transitions are one vectorised term. Otherwise the shocks are the unknowns, and a `scan`
builds the states from them.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt

from fishstate.compiler.binding import thread_count
from fishstate.compiler.expression import symbol
from fishstate.compiler.tensors import to_tensors
from fishstate.core.data.stock import Stock
from fishstate.core.model.model import Model
from fishstate.core.model.priors import Prior
from fishstate.core.model.system import System
from fishstate.estimators import bayes, data
from fishstate.estimators.bayes.density import Density
from fishstate.estimators.bayes.transitions import Transitions, transitions
from fishstate.estimators.latent import Latent
from fishstate.estimators.requirements import prepared


def to_pymc(model: Model | System, stock: Stock, priors: Any = None, parameters: Any = None) -> pm.Model:
    """The exact state-space model in PyMC, starting at the Kalman smoother's answer.

    Each free parameter is a variable under its own name, each state is `<name>_by_year`, and each series an
    observed variable `observed_<number>` on its own scale. Add to it, then sample it yourself or pass it to
    `fit(model, stock, pymc_model=...)`.
    """
    system = model.bind(stock) if isinstance(model, Model) else model
    system, _ = prepared(system.assuming(priors, parameters), stock)
    bayes.check(system)
    latent, columns = system.built(Latent), data.data_columns(system, stock)
    guess = Density.from_filter(system, stock, np.random.default_rng(0))
    start = data.natural_values(system, guess.centre)
    with pm.Model(coords={"year": stock.state_years}) as graph:
        values: dict[str, Any] = {name: np.float64(value) for name, value in system.fixed.items()}
        values |= {name: _variable(name, prior, float(start[name])) for name, prior in system.free.items()}
        densities = transitions(system)
        if densities is None:
            z, shocks = _from_shocks(latent, values, columns)
        else:
            z, shocks = _from_states(latent, densities, values, columns, guess.course[..., 0], start)
        values |= columns | shocks | _named(latent.z, z[:-1]) | _named(latent.z_next, z[1:])
        states = latent.natural(latent.z)
        for name, history in zip(states, to_tensors(list(states.values()), values), strict=True):
            pm.Deterministic(f"{name}_by_year", history, dims="year")
        (terms,) = to_tensors([latent.shortfall + latent.log_jacobian], values)
        pm.Potential("shortfall_and_simultaneity", terms.sum())
        for number, (name, seen) in enumerate(system.observations.items()):
            rows = np.flatnonzero(columns[f"seen:{name}"])
            moments = to_tensors([latent.means[name], latent.sds[name]], values)
            mean, sd = (pt.broadcast_to(moment, columns["year"].shape)[rows] for moment in moments)
            family, tails = (pm.Normal, {}) if seen.degrees is None else (pm.StudentT, {"nu": seen.degrees})
            family(f"observed_{number}", mu=mean, sigma=sd, observed=columns[f"value:{name}"][rows], **tails)
    return graph


def _label(name: str) -> str:
    # PyMC refuses these in a variable's name.
    return name.replace("/", "|").replace("::", ":")


def _variable(name: str, prior: Prior, start: float) -> Any:
    ends = [end if np.isfinite(end) else None for end in (prior.lower, prior.upper)]
    if prior.density is None and ends in ([0, None], [None, None]):
        family = pm.Normal if ends[0] is None else pm.LogNormal
        return family(_label(name), mu=prior.centre, sigma=prior.spread, initval=start)
    label, first = f"{_label(name)}_unbounded", float(prior.unbounded(start))
    if prior.density is None:
        unbounded = pm.Normal(label, prior.centre, prior.spread, initval=first)
    else:
        unbounded = pm.Flat(label, initval=first)
        pm.Potential(f"{_label(name)}_prior", to_tensors([prior.log_density(symbol("u"))], {"u": unbounded})[0])
    return pm.Deterministic(_label(name), to_tensors([prior.natural(symbol("u"))], {"u": unbounded})[0])


def _named(symbols: Any, matrix: Any) -> dict[str, Any]:
    return {leaf.data: matrix[..., i] for i, leaf in enumerate(symbols)}


def _from_states(
    latent: Latent, densities: Transitions, values: dict, columns: dict, course: np.ndarray, start: dict
) -> tuple[Any, dict[str, Any]]:
    """The latent states, with one more row than there are years, and the shocks."""
    system, course = latent.system, np.vstack([course, course[-1:]])
    q = next((f"q[{name}]" for name in system.indices if f"q[{name}]" in system.free), None)
    surveyed = np.array([q is not None and kind == "positive" for kind in system.states.values()], dtype=float)
    shift, first_shift = (pt.log(values[q]), np.log(start[q])) if q else (0.0, 0.0)
    z = pm.Flat("latent", shape=course.shape, initval=course + surveyed * first_shift) - surveyed * shift
    spare = {shock.data: pm.Normal(shock.data, dims="year") for shock in densities.spare}
    first_row = {name: column[0] for name, column in columns.items()}
    (first,) = to_tensors([densities.first], values | first_row | _named(latent.z_next, z[0]))
    by_year = values | columns | spare | _named(latent.z, z[:-1]) | _named(latent.z_next, z[1:])
    steps, *solved = to_tensors([densities.step, *densities.shocks.values()], by_year)
    pm.Potential("transitions", first + steps.sum())
    return z, spare | {shock.data: value for shock, value in zip(densities.shocks, solved, strict=True)}


def _from_shocks(latent: Latent, values: dict, columns: dict) -> tuple[Any, dict[str, Any]]:
    first_shocks = pm.Normal("first_shocks", shape=len(latent.first_shocks))
    shocks = pm.Normal("shocks", shape=(len(columns["year"]), len(latent.shocks)))
    first_row = {name: column[0] for name, column in columns.items()}
    first = pt.stack(to_tensors(list(latent.first), values | first_row | _named(latent.first_shocks, first_shocks)))

    # Parameters are passed in, since a scan that found them by itself would draw them afresh.
    def step(row: Any, drawn: Any, z: Any, *parameters: Any) -> Any:
        known = dict(zip(values, parameters, strict=True)) | {name: row[i] for i, name in enumerate(columns)}
        return pt.stack(to_tensors(list(latent.following), known | _named(latent.shocks, drawn) | _named(latent.z, z)))

    table, constants = (pt.as_tensor(np.column_stack(list(columns.values()))), list(map(pt.as_tensor, values.values())))
    later = pytensor.scan(step, [table, shocks], [first], constants, strict=True, return_updates=False)
    return pt.concatenate([first[None], later]), _named(latent.shocks, shocks)


class PymcSampler:
    """Samples a model from `to_pymc`. Any scalar variable that was added to it joins the draws."""

    def __init__(self, system: System, graph: pm.Model, rng: np.random.Generator) -> None:
        self.system, self.rng = system, rng
        self.scalars = [v.name for v in (*graph.free_RVs, *graph.deterministics) if not v.ndim]
        self.compiled = nutpie.compile_pymc_model(graph, jitter_rvs=set())

    def sample(self, tune: int, **settings: Any) -> tuple[dict, dict, dict]:
        seed = int(self.rng.integers(2**31))
        # These coordinates are not learnt in a pilot run, so they need a longer warm-up and a fuller mass matrix.
        options = {"tune": 4 * tune, "adaptation": "low_rank", "cores": thread_count(), "progress_bar": False}
        trace = nutpie.sample(self.compiled, seed=seed, **options, **settings)
        names = {name: name for name in self.scalars if not name.endswith("_unbounded")}
        names |= {_label(name): name for name in self.system.free}
        return (
            {name: trace.posterior[label].values for label, name in names.items()},
            {name: trace.posterior[f"{name}_by_year"].values for name in self.system.states},
            {name: trace.sample_stats[key].values for name, key in bayes.nuts.STATS.items()},
        )
