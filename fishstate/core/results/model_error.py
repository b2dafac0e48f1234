"""The model's own error: what an assessment by it misses, beyond its intervals.

It is an error of the assessment, and no part of the stock. No equation reads `status_error` or `msy_error`, so the data
say nothing of them and no later survey can. They widen the status and reference points that are reported:

    odds of (B/BMSY / CEILING) = status_error · the fitted odds
    MSY                        = msy_error · the fitted MSY

The parameters and states stay those of the fitted model, which is what rules are tested on.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fishstate.core.model import keys
from fishstate.core.model.priors import Prior
from fishstate.core.model.system import MODEL_ERRORS, System

CEILING = 4.0  # In BMSY. About one full assessment in a hundred puts its stock higher.

Draws = Mapping[str, Any]


class Errors(NamedTuple):
    """By draw: the factor on the odds of the status, and that on MSY."""

    status: Any
    msy: Any


def status_factor(status: Any, error: Any) -> Any:
    """What multiplies a B/BMSY of `status`. It fades to 1 at the ceiling, and 1/`error` undoes it."""
    return error / (1 + (error - 1) * np.minimum(np.nan_to_num(status) / CEILING, 1))


def errors_of(system: System, draws: Draws) -> Errors | None:
    """None if the model allows for no error of its own."""
    if not set(MODEL_ERRORS) <= set(system.fit_only) & set(system.parameters):
        return None
    status, msy = (draws.get(name, system.fixed.get(name)) for name in MODEL_ERRORS)
    if _is_in_the_stock(system):
        return Errors(status, msy)
    size, rate = _stated_sds(system, "biomass"), _stated_sds(system, "per year")
    stated_msy = math.hypot(*size, *rate) if size and rate else math.inf
    stated_status = min(_depletion_sds(system), default=math.inf)
    status_prior, msy_prior = (system.parameters[name] for name in MODEL_ERRORS)
    return Errors(status ** _room(status_prior, stated_status), msy ** _room(msy_prior, stated_msy))


def with_error(system: System, draws: Draws) -> dict[str, Any]:
    """The fitted model's `draws`, with the status and reference points as they are reported."""
    if (errors := errors_of(system, draws)) is None or _is_in_the_stock(system):
        return dict(draws)
    return _scaled(system, draws, status_factor(draws.get("b_bmsy", 0.0), errors.status), errors.msy)


def without_error(system: System, draws: Draws) -> dict[str, Any]:
    """The inverse of `with_error`."""
    if (errors := errors_of(system, draws)) is None:
        return dict(draws)
    status = 1 / errors.status
    status = status if _is_in_the_stock(system) else status_factor(draws.get("b_bmsy", 0.0), status)
    return _scaled(system, draws, status, 1 / errors.msy)


def reported_biomass(system: System, draws: Draws, biomass: np.ndarray) -> np.ndarray:
    """The fitted model's `biomass`, with years last, as it is reported beside these `draws`."""
    errors = errors_of(system, draws)
    if errors is None or _is_in_the_stock(system) or _is_measured(system):
        return biomass
    error, size, bmsy = (
        np.asarray(x)[..., None] for x in (errors.status, _size_factor(system, 1.0, errors.msy), draws["bmsy"])
    )
    return biomass * size * status_factor(biomass * size / bmsy, error)


def _scaled(system: System, draws: Draws, status: Any, msy: Any) -> dict[str, Any]:
    size = _size_factor(system, status, msy)
    factors = {"b_bmsy": status, "depletion": status, "biomass": size * status, "f_fmsy": 1 / (status * msy)}
    factors |= {"msy": msy, "bmsy": size, "unfished": size, "fmsy": msy / size}
    return {k: x * factors[k] if k in factors and k not in system.parameters else x for k, x in draws.items()}


def _size_factor(system: System, status: Any, msy: Any) -> Any:
    """What multiplies BMSY. The error is in the stock's size unless that is known, and then it is in FMSY."""
    if _is_in_the_stock(system):
        return msy
    if _is_measured(system):
        return 1 / status
    return 1.0 if _stated_sds(system, "biomass") else msy


def _is_measured(system: System) -> bool:
    """Whether a survey gives the biomass in tonnes."""
    catchabilities = (system.parameters.get(f"q[{name}]") for name in system.indices)
    return any(q is not None and (q.stated or q.value is not None) for q in catchabilities)


def _stated_sds(system: System, units: str) -> list[float]:
    """The log sds of what the user has stated of the stock's parameters in these units."""
    stated = (p for p in system.operating.parameters.values() if p.stated and p.units == units)
    return [prior.spread if prior.value is None else 0.0 for prior in stated]


def _depletion_sds(system: System) -> list[float]:
    """The log sds of what the user has stated of the depletion in some year."""
    names = [k for k, seen in system.observations.items() if seen.kind == "prior" and k.startswith("depletion_")]
    return [float(system.evaluate([sd], {})[0]) for sd in keys.sds(names) if not system.uses([sd])]


def _room(error: Prior, stated_sd: float) -> float:
    """The share of a default log error that applies, beside the user's own statement of the same quantity."""
    if error.value is not None or error.stated:
        return 1.0
    return min(stated_sd / error.spread, 1.0) ** 2


def _is_in_the_stock(system: System) -> bool:
    """True of a fit saved in format 2, whose equations put the two factors into the stock itself."""
    return "catch_error" in system.equations and "status_error" in system.uses(["catch_error"])


def as_fitted(
    system: System, future: System, draws: Draws, states: Draws
) -> tuple[System, dict[str, Any], dict[str, Any]]:
    """The `future` system, its draws and its states, for the stock that the data show.

    The draws keep the errors, for the buffer and the tests of robustness, though the system has no such parameters.
    """
    if not draws or (errors := errors_of(system, draws)) is None:
        return future, dict(draws), dict(states)
    shape, states = np.shape(draws["bmsy"]), dict(states)
    found = without_error(system, draws) | {k: x + np.zeros(shape) for k, x in zip(MODEL_ERRORS, errors, strict=True)}
    if _is_in_the_stock(system):
        both = errors.status * errors.msy
        factors = {"K": 1 / errors.msy} | {f"q[{name}]": both for name in future.indices}
        found |= {name: {**future.fixed, **draws}[name] * by + np.zeros(shape) for name, by in factors.items()}
        freed = {name: replace(future.parameters[name], value=None) for name in factors}
        future = replace(future, parameters={**future.parameters, **freed})
        states |= {name: states[name] / np.asarray(both)[..., None] for name in future.uses(["biomass"]) & {*states}}
    return future, found, states


def fitted_errors(draws: Draws) -> Errors | None:
    """The factors on B/BMSY and on MSY, from the draws of a `operating` fit. None if it has no such error."""
    if not {*MODEL_ERRORS, "b_bmsy"} <= draws.keys():
        return None
    return Errors(status_factor(draws["b_bmsy"], draws["status_error"]), draws["msy_error"])


def catch_error_sd(draws: Draws) -> float:
    """The log sd that the error gives the catch at FMSY, which is MSY · B/BMSY."""
    errors = fitted_errors(draws)
    return 0.0 if errors is None else float(np.std(np.log(errors.status * errors.msy)))
