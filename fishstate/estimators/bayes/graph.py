"""A model and its data as a `pymc.Model`, to inspect, extend or sample.

Where each state has a shock of its own, the latent states are the unknowns, on the scale of the first log
index, and all years' transitions are one vectorised term. Otherwise the shocks are the unknowns, and a `scan`
builds the states from them. Every unknown can also be drawn forwards, for prior predictive checks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from fishstate.compiler.expression import evaluate, replace, symbol
from fishstate.compiler.tensors import to_tensors
from fishstate.core.data.stock import Stock
from fishstate.core.model import keys
from fishstate.core.model.distributions import Distribution
from fishstate.core.model.latent import Latent
from fishstate.core.model.model import Model
from fishstate.core.model.observation import Prediction
from fishstate.core.model.priors import Prior
from fishstate.core.model.system import System
from fishstate.core.model.transition import NoDensityError, Transition
from fishstate.core.model.vectors import data_for
from fishstate.estimators.bayes.density import Density
from fishstate.estimators.requirements import prepared, require_continuous_states
from fishstate.filters import data
from fishstate.support.errors import UnsupportedError


@dataclass(frozen=True)
class Origin:
    """What a PyMC model was built from, which it keeps as its attribute `fishstate`. `variables` are its own names."""

    system: System
    stock: Stock
    warnings: Sequence[str]
    variables: frozenset[str]


def to_pymc(model: Model | System, stock: Stock, priors: Any = None, parameters: Any = None) -> pm.Model:
    """The exact state-space model in PyMC, starting at the Kalman smoother's answer.

    Add to it if you wish, sample it with `pm.sample`, and make a `Fit` of the result with `from_pymc`.

    Parameters
    ----------
    model
        The model, or an earlier fit's `system`. One with a discrete state, a flat start or correlated errors is
        refused.
    stock
        The data.
    priors, parameters
        Priors and fixed values by name, as `fit` takes them. None keeps the defaults.

    Returns
    -------
    pymc.Model
        Each free parameter is a variable under its own name, each state is `<name>_by_year`, and each series is an
        observed variable `observed_<number>`, as logarithms if its errors are lognormal.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> graph = fs.to_pymc(fs.models.schaefer(), stock)
    >>> {"r", "K", "B_by_year", "observed_0"} <= set(graph.named_vars)
    True
    """
    system = model.bind(stock, priors, parameters) if isinstance(model, Model) else model.assuming(priors, parameters)
    stock = data_for(system, stock)
    system, warnings = prepared(system, stock)
    require_continuous_states(system, "PyMC", "the sampler needs a gradient, which a jump does not have")
    if not system.filterable:
        raise UnsupportedError(
            f"PyMC cannot serve {system.name}: it is not built for flat starts or correlated errors. "
            "Use laplace, or bayes with the built-in sampler."
        )
    latent, columns = system.built(Latent), data.data_columns(system, stock)
    guess = Density.from_filter(system, stock, np.random.default_rng(0))
    start = data.natural_values(system, guess.centre)
    with pm.Model(coords={"year": stock.state_years}) as graph:
        values: dict[str, Any] = {name: np.float64(value) for name, value in system.fixed.items()}
        for name, prior in sorted(system.free.items(), key=lambda item: bool(item[1].links)):
            shift = sum(power * pt.log(values[parent]) for parent, power in prior.links.items())
            values[name] = _variable(name, prior.own, shift, float(start[name]))
        densities = _transitions(latent)
        if densities is None:
            z, shocks = _from_shocks(latent, values, columns)
        else:
            z, shocks = _from_states(latent, densities, values, columns, guess.tangent[..., 0], start)
        values |= columns | shocks | _named(latent.z, z[:-1]) | _named(latent.z_next, z[1:])
        states = latent.natural(latent.z)
        for name, history in zip(states, to_tensors(list(states.values()), values), strict=True):
            pm.Deterministic(f"{name}_by_year", history, dims="year")
        (terms,) = to_tensors([latent.shortfall + latent.log_jacobian], values)
        pm.Potential("shortfall_and_simultaneity", terms.sum())
        for number, (name, seen) in enumerate(system.observations.items()):
            rows = np.flatnonzero(columns[keys.series(name).seen])
            moments = to_tensors([latent.means[name], latent.sds[name]], values)
            mean, sd = (pt.broadcast_to(moment, columns["year"].shape)[rows] for moment in moments)
            _observed(f"observed_{number}", seen.error, mean, sd, columns[keys.series(name).value][rows])
    graph.fishstate = Origin(system, stock, warnings, frozenset(graph.named_vars))
    return graph


def _transitions(latent: Latent) -> tuple[Transition, Transition] | None:
    """To the first state and to each next, both as `z_next`. None unless every state has a shock of its own."""
    fixed = {symbol(name): value for name, value in latent.system.fixed.items()}
    try:
        first, step = (
            Transition(dict(zip(latent.system.states, replace(steps, fixed), strict=True)), shocks, latent.z_next)
            for steps, shocks in ((latent.first, latent.first_shocks), (latent.following, latent.shocks))
        )
    except NoDensityError:
        return None
    return None if first.tied or first.spare or step.tied else (first, step)


def _observed(label: str, error: Distribution, mean: Any, sd: Any, values: np.ndarray) -> None:
    if family := error.in_pymc:
        getattr(pm, family[0])(label, mu=mean, sigma=sd, observed=values, **family[1])
        return
    density = Prediction(symbol("mean"), symbol("sd"), error).log_density(symbol("value"))
    pm.CustomDist(
        label,
        mean,
        sd,
        logp=lambda value, mean, sd: to_tensors([density], {"value": value, "mean": mean, "sd": sd})[0],
        random=lambda mean, sd, rng, size: Prediction(mean, sd, error).draw(rng, size or np.shape(mean)),
        observed=values,
    )


def label_of(name: str) -> str:
    # PyMC refuses these in a variable's name.
    return name.replace("/", "|").replace("::", ":")


def _variable(name: str, prior: Prior, shift: Any, start: float) -> Any:
    """A parameter. `shift` is how far those that it is linked to move its prior, on the log scale."""
    ends = [end if np.isfinite(end) else None for end in (prior.lower, prior.upper)]
    if prior.density is None and ends in ([0, None], [None, None]):
        return _normal(label_of(name), prior.centre + shift, prior.spread, start, logged=ends[0] == 0)
    label, first = f"{label_of(name)}_unbounded", float(prior.unbounded(start))
    if prior.density is None:
        unbounded = _normal(label, prior.centre, prior.spread, first, logged=False)
    else:
        unbounded = pm.CustomDist(
            label,
            logp=lambda u: to_tensors([prior.log_density(symbol("u"))], {"u": u})[0],
            random=lambda rng, size: prior.unbounded_quantile(rng.uniform(size=size)),
            support_point=_starting_at(first),
        )
    return pm.Deterministic(label_of(name), to_tensors([prior.natural(symbol("u"))], {"u": unbounded})[0])


def _normal(label: str, mu: Any, sigma: float, start: float, logged: bool) -> Any:
    family = pm.LogNormal if logged else pm.Normal
    return pm.CustomDist(
        label,
        mu,
        sigma,
        dist=lambda mu, sigma, size: family.dist(mu, sigma, size=size),
        support_point=_starting_at(start),
        default_transform=pm.distributions.transforms.log if logged else None,
        class_name=family.__name__,
    )


def _starting_at(start: Any) -> Any:
    """A variable's support point, where PyMC starts it. An `initval` would do that too, but PyMC cannot copy a model
    that has one, as `pm.do`, `pm.observe` and `pm.compute_log_likelihood` must."""
    return lambda variable, *_: pt.zeros_like(variable) + start


def _named(symbols: Any, matrix: Any) -> dict[str, Any]:
    return {leaf.data: matrix[..., i] for i, leaf in enumerate(symbols)}


def _from_states(
    latent: Latent, densities: Sequence[Transition], values: dict, columns: dict, reference: np.ndarray, start: dict
) -> tuple[Any, dict[str, Any]]:
    """The latent states, with one more row than there are years, and the shocks."""
    system, reference = latent.system, np.vstack([reference, reference[-1:]])
    q = next((f"q[{name}]" for name in system.indices if f"q[{name}]" in system.free), None)
    surveyed = np.array([q is not None and kind == "positive" for kind in system.states.values()], dtype=float)
    opening, step = densities
    spare = {shock.data: pm.Normal(shock.data, dims="year") for shock in step.spare}
    given = {name: values[name] for name in system.free} | spare
    first_row = {name: column[0] for name, column in columns.items()}

    def offset(log: Any, known: dict) -> Any:
        return surveyed * log(known[q]) if q else 0.0

    def named(arguments: Sequence[Any]) -> dict[str, Any]:
        return {**system.fixed, **dict(zip(given, arguments, strict=True))}

    def by_year(known: dict, z: Any) -> dict[str, Any]:
        return known | columns | _named(latent.z, z[:-1]) | _named(latent.z_next, z[1:])

    def log_density(shifted: Any, _: Any, *arguments: Any) -> Any:
        known = named(arguments)
        z = shifted - offset(pt.log, known)
        (first,) = to_tensors([-opening.loss], known | first_row | _named(latent.z_next, z[0]))
        return first + to_tensors([-step.loss], by_year(known, z))[0].sum()

    def simulate(_: Any, *arguments: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        known = named(arguments)
        return _simulated(latent, known, columns | {name: known[name] for name in spare}, rng) + offset(np.log, known)

    # The first argument serves only to give the shape.
    signature = ",".join(["(row,state)", *["()"] * len(system.free), *["(year)"] * len(spare)]) + "->(row,state)"
    shifted = pm.CustomDist(
        "latent",
        reference,
        *given.values(),
        logp=log_density,
        random=simulate,
        signature=signature,
        support_point=_starting_at(reference + offset(np.log, start)),
    )
    z = shifted - offset(pt.log, values)
    solved = {shock.data: step.known[shock] for shock in step.shocks if shock in step.known}
    return z, spare | dict(zip(solved, to_tensors(list(solved.values()), by_year(values | spare, z)), strict=True))


def _simulated(latent: Latent, parameters: dict, by_year: dict, rng: np.random.Generator) -> np.ndarray:
    """One history of the latent states. Shocks that `by_year` lacks are drawn."""
    rows = [{name: column[t] for name, column in by_year.items()} for t in range(len(by_year["year"]))]
    first_shocks = _named(latent.first_shocks, rng.standard_normal(len(latent.first_shocks)))
    z = [evaluate(latent.first, parameters | rows[0] | first_shocks)]
    for row in rows:
        shocks = _named(latent.shocks, rng.standard_normal(len(latent.shocks)))
        z.append(evaluate(latent.following, parameters | shocks | row | _named(latent.z, np.array(z[-1]))))
    return np.array(z, dtype=float)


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
