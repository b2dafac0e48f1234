"""How F wanders: log F′ = log F + u, where u is correlated across a fleet's ages, and independent between fleets.

When a fishery closes, F falls to next to nothing, and it goes on from its former level when the fishery opens.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt

from fishstate.ages.model.fisheries import Fishery
from fishstate.ages.model.layout import USUAL_F, Layout, noise_sd
from fishstate.ages.model.options import labels, owned
from fishstate.core.model.declaration import Equation, Parameter, Part, State

CLOSED = 1e-3  # What a closure leaves of F. Some must be left, to carry the selectivity to the years after.


def part(layout: Layout) -> Part:
    fisheries = layout.fisheries
    levels = np.column_stack([_open(layout, fishery) for fishery in fisheries for _ in fishery.own])
    first = USUAL_F * _usual_shares(layout) * levels[0]
    correlations, errors = _correlated(layout)
    return Part(
        parameters={"F_sd": noise_sd([label for one in fisheries for label in _sd_labels(one)]), **correlations},
        shocks={"F_eps": len(layout.f_labels)},
        equations={
            "usual_F": lambda F: layout.f_map @ F,
            "F_errors": errors,
            "wandering_F": _wandering(layout.years[:-2], np.diff(np.log(levels), axis=0)),
        },
        states={"F": State(lambda: first, lambda coming_F: coming_F, labels=layout.f_labels, flat=True)},
    )


def _sd_labels(fishery: Fishery) -> list[str]:
    """A state takes the sd of its youngest age."""
    ages = list(fishery.states)
    by_age = dict(zip(ages, labels(fishery.options.f_sd, ages, fishery.place("f_sd")), strict=True))
    return [owned(fishery.name, by_age[fishery.youngest(state)]) for state in fishery.own]


def _open(layout: Layout, fishery: Fishery) -> np.ndarray:
    idle = fishery.catch.idle if fishery.options.idle_years == "closed" else ()
    return np.where(np.isin(layout.years[:-1], [*layout.data.closed_years, *idle]), CLOSED, 1.0)


def _usual_shares(layout: Layout) -> np.ndarray:
    """Each state's typical part of the whole F, from the fleets' catches."""
    typical = np.zeros((len(layout.fisheries), len(layout.ages)))
    for row, fishery in zip(typical, layout.fisheries, strict=True):
        columns = [fishery.catch.ages.index(age) for age in fishery.observed]
        logs = np.nanmean(np.log(fishery.catch.values[:, columns]), axis=0)
        row[:] = np.exp(np.interp(layout.ages, fishery.observed, logs)) * np.isin(layout.ages, list(fishery.states))
    places = [
        (i, layout.ages.index(one.youngest(state))) for i, one in enumerate(layout.fisheries) for state in one.own
    ]
    return np.array([typical[fleet, age] / typical[:, age].sum() for fleet, age in places])


def _correlated(layout: Layout) -> tuple[dict[str, Parameter], Equation]:
    """The parameters and equation of standard errors with each fleet's correlation."""
    linked = [one for one in layout.fisheries if len(one.own) > 1 and one.options.f_correlation != "none"]
    if not linked:
        return {}, lambda F_eps: F_eps
    names, equal = [one.name for one in linked], [one for one in linked if one.options.f_correlation == "equal"]
    priors = dict.fromkeys(names, (-0.994, 0.994)) | {one.name: (0.02, 0.98) for one in equal}
    if names == [""]:
        correlation = Parameter(priors[""], lower=-1 / (len(equal[0].own) - 1) if equal else -1, upper=1)
    else:
        correlation = Parameter(priors, lower=-1, upper=1, labels=names)

    def errors(F_eps: Any, F_correlation: Any) -> list[Any]:
        found: list[Any] = []
        for fishery in layout.fisheries:
            own = [F_eps[layout.f_labels.index(state)] for state in fishery.own]
            if fishery.name in names:
                alike = _all_alike if fishery.options.f_correlation == "equal" else _neighbours_alike
                own = alike(own, pt.flatten(F_correlation)[names.index(fishery.name)])
            found += own
        return found

    return {"F_correlation": correlation}, errors


def _wandering(years: np.ndarray, jumps: np.ndarray) -> Equation:
    """Next year's F. Its log `jumps` (year, state) at the end of the `years` after which a fishery closes or opens."""
    if not (moved := jumps.any(axis=1)).any():
        return lambda F, F_sd, F_errors: F * pt.exp(F_sd * F_errors)
    years, jumps = years[moved].astype(float), jumps[moved]
    return lambda F, F_sd, F_errors, year: F * pt.exp(F_sd * F_errors + (pt.eq(year, years)[:, None] * jumps).sum(0))


def _neighbours_alike(F_eps: list[Any], F_correlation: Any) -> list[Any]:
    """Standard normal errors whose correlation is ρ to the power of their distance."""
    errors, own = [F_eps[0]], pt.sqrt(1 - F_correlation**2)
    for i in range(1, len(F_eps)):
        errors.append(F_correlation * errors[-1] + own * F_eps[i])
    return errors


def _all_alike(F_eps: list[Any], F_correlation: Any) -> list[Any]:
    """Standard normal errors with the same correlation for every pair."""
    errors, total = [F_eps[0]], F_eps[0]
    for i in range(1, len(F_eps)):
        weight = F_correlation / (1 + (i - 1) * F_correlation)
        errors.append(weight * total + pt.sqrt(1 - i * F_correlation * weight) * F_eps[i])
        total += errors[-1]
    return errors
