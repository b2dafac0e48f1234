"""A `Fit` from numbers that were not estimated here: published values, or another program's draws."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model import keys
from fishstate.core.model.model import Model
from fishstate.core.model.priors import check_range
from fishstate.core.model.reference_points import states_at
from fishstate.core.model.system import System
from fishstate.core.results.derived import assemble
from fishstate.core.results.family import family_of
from fishstate.core.results.fit import Fit
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit


def assume(model: Model | System, values: Mapping[str, Any] | None = None, stock: Stock | None = None) -> Fit:
    """Make a fit from known values, or from another program's draws.

    Parameters
    ----------
    model
        The model, or an earlier fit's `system`.
    values
        By name, numbers or equally long arrays of joint draws. Give each parameter that the model does not fix. Give
        the present stock as `biomass`, in the catch's units, or as the states by name. Without it, simulations start
        from the model's initial distribution. An `index_sd`, which is a log sd, gives a survey to simulate. Its `q` is
        1 unless given.
    stock
        Data that give the present year, the last catch, the surveys and any covariates. They are not fitted. With None
        the present is year 1.

    Returns
    -------
    Fit
        A fit whose `method` is "given", with the reference points of each draw.

    Examples
    --------
    >>> import fishstate as fs
    >>> known = fs.assume(fs.models.schaefer(), {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 250})
    >>> round(known.estimates()["msy"]["estimate"]), round(known.estimates()["b_bmsy"]["estimate"], 3)
    (100, 0.5)
    """
    given = {name: _checked(name, value) for name, value in (values or {}).items()}
    sizes = {len(value) for value in given.values()} - {1}
    if len(sizes) > 1:
        raise InputError(f"the draws differ in number ({sorted(sizes)}). Give as many of each quantity.")
    size = max(sizes, default=1)
    check_limit("draws", size)
    system = model if isinstance(model, System) else model.bind(stock)
    if isinstance(model, Model) and "index_sd" in given and not system.indices:
        system = model.bind(stock, values={"index_sd": given["index_sd"][0]})
    # Nothing is fitted, so what serves only a fit needs no value, and any that is given has no effect.
    given = {name: column for name, column in given.items() if name not in system.fit_only}
    system = family_of(system).future(system)
    present = {name: given.pop(name) for name in (*system.states, "biomass") if name in given}
    ordered = sorted(given, key=lambda key: -len(system.matching(key)))
    draws = {name: given[key] for key in ordered for name in system.matching(key)}
    for name, column in draws.items():
        for end in (column.min(), column.max()):
            check_range(name, end, system.parameters[name])
        system.assuming(values={name: np.median(column)})  # Wrong units show in the middle, and not in a far draw.
    starts_afresh = not set(system.states) <= set(present) and not (len(system.states) == 1 and present)
    system, warnings = _completed(system, draws, starts_afresh)
    constant = {name: column[0] for name, column in draws.items() if len(column) == 1}
    parameters = {name: replace(p, value=None) if name in draws else p for name, p in system.parameters.items()}
    system = replace(system, parameters=parameters).assuming(values=constant)
    draws = {name: draws[name][None] for name in system.free}
    states = _present_states(system, stock, draws, present) if present else {}
    states = {name: np.broadcast_to(value, (1, size))[..., None].copy() for name, value in states.items()}
    return assemble(system, stock, "given", draws, states, warnings=warnings)


def _checked(name: str, value: Any) -> np.ndarray:
    try:
        column = np.asarray(value, dtype=float).ravel()
    except (TypeError, ValueError):
        column = np.empty(0)
    if not (column.size and np.isfinite(column).all()):
        raise InputError(f"'{name}' is missing or not a number in some draws. Give a number in each.")
    return column


def _completed(system: System, draws: Mapping[str, Any], starts_afresh: bool) -> tuple[System, list[str]]:
    """Drop the surveys that cannot be simulated, and fill in the parameters that nothing will use."""
    warnings, observations = [], dict(system.observations)
    missing = [name for name in system.free if name not in draws]
    for name in system.indices:
        if f"index_sd[{name}]" in missing:
            del observations[name]
            warnings.append(f"index_sd is not given for '{name}', so that survey cannot be simulated.")
    read = keys.steps(system.states) + keys.sds(observations)
    read += [keys.series(name).mean for name, seen in observations.items() if seen.kind == "series"]
    read += [keys.state(name).initial for name in system.states if starts_afresh]
    if needed := [name for name in missing if name in system.uses(read)]:
        hint = "" if not starts_afresh else " (the present `biomass` can stand in for those of the first state)"
        raise InputError(f"{system.name}: no value for {', '.join(needed)}. Give each one{hint}, or data to fit.")
    # Any value serves for these; a q that is not given is taken as known.
    spare = {
        k: 1.0
        if k.startswith(("q[", "q_change["))
        else float(system.parameters[k].natural(system.parameters[k].centre))
        for k in missing
    }
    return replace(system, observations=observations).assuming(values=spare), warnings


def _present_states(
    system: System, stock: Stock | None, draws: Mapping[str, Any], present: dict[str, Any]
) -> dict[str, Any]:
    for name, column in present.items():
        if system.states.get(name, "positive") == "positive" and column.min() <= 0:
            raise InputError(f"the present {name} must be above zero in every draw.")
    values = {**system.fixed, **system.covariates, **draws, "year": stock.next_year if stock else 1}
    states = system.deterministic_initial(values)
    states |= {name: column for name, column in present.items() if name in system.states}
    return states_at(system, values | states, present["biomass"]) if "biomass" in present else states
