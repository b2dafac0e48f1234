"""Draws that a case takes from elsewhere: a table from other software, or the fit of another model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model.model import Model
from fishstate.core.model.system import System
from fishstate.core.results.fit import Fit
from fishstate.core.results.given import assume
from fishstate.support.errors import InputError


def given_fit(
    model: Model | System,
    stock: Stock | None,
    fixed: Mapping[str, float],
    draws: Mapping[str, np.ndarray] | Fit,
    origin: Path | None = None,
) -> Fit:
    """`fixed` values with those `draws` that the model has a use for."""
    system = model if isinstance(model, System) else model.bind(stock)
    if isinstance(draws, Fit):
        draws = draws.operating
        columns = {name: draws.draws[name].ravel() for name in draws.system.free if name in system.parameters}
        if "biomass" in draws.draws and "biomass" not in fixed and system.has_biomass:
            columns["biomass"] = draws.draws["biomass"].ravel()
        warnings = list(draws.warnings)
    else:
        columns = {name: column for name, column in draws.items() if _is_used(system, name)}
        if not (system.indices or "index_sd" in {*columns, *fixed} or "q" in system.parameters):
            columns.pop("q", None)  # No survey can be simulated.
        spare = [name for name in draws if name not in columns]
        warnings = [f"{origin}: the columns {', '.join(spare)} are not used by {system.name}."] if spare else []
    if origin and system.has_biomass and not {"biomass", *system.states} & {*columns, *fixed}:
        raise InputError(f"{origin}: there is no `biomass`. Add the present biomass of each draw, or give it a value.")
    if origin and not columns:
        raise InputError(f"{origin}: none of the draws is of {', '.join(system.free)}. Name the columns so.")
    if both := sorted(set(columns) & set(fixed)):
        warnings.append(f"{', '.join(both)}: the value under [parameters] is used in place of the draws.")
    fit = assume(model, {**columns, **fixed}, stock)
    return replace(fit, warnings=(*fit.warnings, *warnings), converged=getattr(draws, "converged", True))


def _is_used(system: System, name: str) -> bool:
    try:
        return name in ("biomass", "index_sd", "q", *system.states) or bool(system.matching(name))
    except InputError:
        return False
