"""Checks on what a saved fit or rule holds, so that a fault shows on opening and not when a quota is due.

A digest finds accidents. These find what a digest cannot: a file that was edited, or is too old to have one.
"""

from __future__ import annotations

import math
from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from fishstate.compiler.expression import ordered, symbols_in
from fishstate.core.model import keys
from fishstate.core.model.distributions import DISTRIBUTIONS
from fishstate.core.model.observation import Observed
from fishstate.core.model.priors import Prior
from fishstate.core.model.system import SUPPORTS, System
from fishstate.core.results.contents import KINDS, Contents
from fishstate.support.files import DamagedError

# Fields that are kept as a user gave them, such as units=None or log=1, and that work all the same.
_LOOSE = ("name", "units", "seed", "log", "penalised", "simultaneous", "assessed")
_STRICT = ConfigDict(strict=True, arbitrary_types_allowed=True, revalidate_instances="always")


def require(condition: Any, fault: str) -> None:
    if not condition:
        raise DamagedError(fault)


@cache
def _validator(kind: type) -> TypeAdapter:
    # Pydantic takes settings for a container of dataclasses, but not for a dataclass alone.
    return TypeAdapter(list[kind], config=_STRICT)  # type: ignore[valid-type]


def check_types(instance: Any) -> None:
    """Each field of a dataclass, and of those within it, has the type that it declares."""
    try:
        _validator(instance.__class__).validate_python([instance])
    except ValidationError as error:
        for place in (fault["loc"][1:] for fault in error.errors()):
            require(place[-1] in _LOOSE, f"{'.'.join(map(str, place))[:80]} is of the wrong type")


def check_system(system: System) -> None:
    """The numbers are possible, and the equations are there and use only names that the model has."""
    require(0 < system.step_length < math.inf, f"the length of a step is {system.step_length}")
    require(system.states and set(system.states.values()) <= set(SUPPORTS), "a state is of no known kind")
    require(all(map(math.isfinite, system.covariates.values())), "a covariate's mean is not a number")
    for name, prior in system.parameters.items():
        _check_prior(name, prior)
    for name, seen in system.observations.items():
        _check_observed(name, seen)
    needed = keys.steps(system.states) + keys.moments(system.observations)
    require_equations(system, needed + ["available", "landed"] * system.has_biomass)
    _check_symbols(system)
    # A model may use NaN on purpose, but only as one branch of a choice.
    nodes = ordered(system.equations.values())
    used = [*system.equations.values(), *(arg for n in nodes if n.op != "where" for arg in n.args)]
    require(not any(n.op == "const" and math.isnan(n.data) for n in used), "a constant in an equation is not a number")


def _check_symbols(system: System) -> None:
    """A symbol is a name that the system lists, perhaps qualified as in `next:B`."""
    known = {"catch", "year"}
    for field in fields(System):
        listed = getattr(system, field.name)
        if isinstance(listed, dict | tuple) and listed is not system.equations:
            known.update(listed)
    for name in symbols_in(system.equations.values()) - known:
        require(name.partition(":")[2] in known, f"an equation uses {name[:80]!r}, which the model does not have")
    in_steps = system.uses(keys.steps(system.states))
    require(in_steps.intersection(system.initial_shocks) <= set(system.shocks), "a step's shock is not listed")


def require_equations(system: System, names: list[str]) -> None:
    for name in names:
        require(name in system.equations, f"the equation {name[:80]!r} is missing")


def _check_prior(name: str, prior: Prior) -> None:
    if prior.value is None:
        sound = prior.lower < prior.upper and math.isfinite(prior.centre) and 0 < prior.spread < math.inf
    else:
        sound = math.isfinite(prior.value)
    require(sound, f"the prior or value of {name[:80]} is impossible")


def _check_observed(name: str, seen: Observed) -> None:
    sound = 0 <= seen.time <= 1 and 0 <= seen.se < math.inf and (seen.degrees is None or seen.degrees > 0)
    require(sound and seen.distribution in DISTRIBUTIONS, f"the timing or error of {name[:80]} is impossible")


def check_fit(fit: Contents) -> None:
    check_types(fit)
    check_system(fit.system)
    system, stock = fit.system, fit.stock
    require_equations(system, keys.starts(system.states) + keys.deterministic_steps(system.states))
    require(fit.method in KINDS, f"its method, {fit.method[:80]!r}, is unknown")
    require(fit.draws and fit.size, "it has no draws")
    for name in system.free.keys() - fit.draws.keys():
        raise DamagedError(f"it has no draws of {name[:80]}")
    require(not fit.states or fit.states.keys() >= system.states.keys(), "the draws of a state are missing")
    shapes = {values.shape for values in (*fit.draws.values(), *fit.sample_stats.values())}
    shapes |= {values.shape[:-1] for values in fit.states.values()}
    require(len(shapes) == 1 and len(shapes.pop()) == 2, "its quantities differ in their number of draws")
    lengths = {values.shape[-1] for values in (*fit.states.values(), *fit.best_states.values())}
    if fit.method == "given":
        require(lengths <= {1}, "its states are not those of one year")
    else:
        require(stock and fit.states and lengths == {len(stock.state_years)}, "its states do not match its years")
        require(stock and stock.indices.keys() >= system.indices.keys(), "the data of an index are missing")
        from_data = system.covariates.keys() - system.tables.keys()
        require(stock and stock.covariates.keys() >= from_data, "the data of a covariate are missing")
    numeric = all(values.dtype == np.float64 and values.ndim == 1 for values in fit.best_states.values())
    require(numeric, "its best states are not numbers")
