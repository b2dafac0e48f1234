"""The state-space model of catch at age (Nielsen and Berg 2014), with Z = F + M and normal errors e and u:

    recruits     log N′[1]   = log N[1] + e
    survivors    log N′[a+1] = log N[a] − Z[a] + e,        the oldest age keeping its own survivors too
    fishing      log F′      = log F + u,                  with u correlated across ages

The first year's N and F have a flat prior. `fleets.py` says how the stock is observed, and `future.py` how it goes
on under a quota. Numbers in thousands and weights in kg give biomass in tonnes. When a fishery closes, F falls to
next to nothing, and it goes on from its former level when the fishery opens.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt

from fishstate.ages.model import fleets, future, recruits
from fishstate.ages.model.biology import Biology
from fishstate.ages.model.layout import USUAL_F, Layout, layout_of, noise_sd
from fishstate.ages.model.options import Options, checked, labels
from fishstate.core.data.stock import Stock
from fishstate.core.model.declaration import Equation, Parameter, Part, State
from fishstate.core.model.model import Model

_CLOSED = 1e-3  # What a closure leaves of F. Some must be left, to carry the selectivity to the years after.


def age_structured(**options: Any) -> Model:
    """The model of catch at age. It takes its ages and surveys from the stock that it is fitted to.

    `fbar` names the ages of the mean F, as in "2-4". The other `options` are those of a case file's `[ages]`.
    """
    chosen = checked(Options, options, "ages")

    def parts(stock: Stock) -> list[Part]:
        layout = layout_of(stock, chosen)
        return [
            _survival(layout, chosen),
            _fishing(layout, chosen),
            recruits.part(layout, chosen),
            *_shared_parts(layout, chosen),
        ]

    return Model(name="age-structured", parts=(parts,))


def stock_at_age(**options: Any) -> Callable[[Stock], list[Part]]:
    """All of the age-structured model but its dynamics: the biology, the fleets, and the future under a quota.

    The model gives the states `N` and `F`, and the equations `usual_F`, `wandering_F` and `fitted_recruits`. The
    `options` are `fbar`, and those of a case file's `[ages]` for the fleets and the curve of recruits.
    """
    chosen = checked(Options, options, "ages")
    return lambda stock: _shared_parts(layout_of(stock, chosen), chosen)


def _shared_parts(layout: Layout, options: Options) -> list[Part]:
    return [_cohorts(layout), fleets.part(layout, options), future.quota_part(), future.curve_part(layout, options)]


def _cohorts(layout: Layout) -> Part:
    biology = Biology.of(layout)
    spawning_weight = biology.spawning_weight()
    tables = {
        "M": np.maximum(biology.tables["natural_mortality"], 1e-9),
        "stock_weight": biology.tables["stock_weight"],
        "catch_weight": biology.tables["catch_weight"],
        "spawning_weight": spawning_weight,
    }
    equations: dict[str, Equation] = {
        "usual_fbar": lambda usual_F: usual_F[np.flatnonzero(layout.fbar)].sum() / layout.fbar.sum(),
        "F_at_age": lambda effort, usual_F: effort * usual_F,
        "fbar": lambda effort, usual_fbar: effort * usual_fbar,
        "Z": lambda F_at_age, M: F_at_age + M,
        "survivors": _survivors,
        "caught": lambda N, F_at_age, Z: N * F_at_age / Z * (1 - pt.exp(-Z)),
        "catch_mass": lambda caught, catch_weight: (caught * catch_weight).sum(),
        "recruits": lambda N: N[0],
        "total_biomass": lambda N, stock_weight: (N * stock_weight).sum(),
        "ssb": lambda N, F_at_age, spawning_weight, early_F: (N * spawning_weight * pt.exp(-early_F * F_at_age)).sum(),
    }
    if np.nanmax(biology.tables["f_before_spawning"]) > 0:
        tables["early_F"] = biology.tables["f_before_spawning"]
    else:
        equations["early_F"] = lambda: 0.0
    if np.nanmin(biology.tables["landed_share"]) < 1:
        tables["landings_weight"], tables["discards_weight"] = biology.landings_and_discards()
        equations["landings"] = lambda caught, landings_weight: (caught * landings_weight).sum()
        equations["discards"] = lambda caught, discards_weight: (caught * discards_weight).sum()
    else:
        equations |= {"landings": lambda catch_mass: catch_mass, "discards": lambda: 0.0}
    if layout.ages[0] == 0:  # Next year's recruits are then born next year, of this year's survivors.
        later = np.vstack([spawning_weight[1:], spawning_weight[-1]])
        tables["next_spawning_weight"] = np.where(np.isnan(later), spawning_weight, later)
        equations["coming_ssb"] = lambda survivors, F_at_age, next_spawning_weight, early_F: (
            survivors * (next_spawning_weight * pt.exp(-early_F * F_at_age))[1:]
        ).sum()
    return Part(tables={name: biology.by_year(table) for name, table in tables.items()}, equations=equations)


def _survival(layout: Layout, options: Options) -> Part:
    def step(coming_recruits: Any, survivors: Any, survival_sd: Any, survival_eps: Any) -> Any:
        return pt.concatenate([[coming_recruits], survivors * pt.exp(survival_sd * survival_eps)])

    return Part(
        parameters={"survival_sd": noise_sd(labels(options.survival_sd, layout.ages[1:], "survival_sd"))},
        shocks={"survival_eps": len(layout.ages) - 1},
        states={"N": State(initial=lambda: layout.crude_numbers(), step=step, labels=layout.ages, flat=True)},
    )


def _survivors(N: Any, Z: Any) -> Any:
    """Of each age, a year older."""
    left = N * pt.exp(-Z)
    return pt.concatenate([left[:-2], [left[-2] + left[-1]]])


def _fishing(layout: Layout, options: Options) -> Part:
    count, fished = len(layout.f_labels), np.array(layout.ages)[layout.f_map.any(axis=1)].tolist()
    by_age = dict(zip(fished, labels(options.f_sd, fished, "f_sd"), strict=True))
    parameters = {"F_sd": noise_sd([by_age[layout.ages[row]] for row in layout.f_map.argmax(axis=0)])}
    errors: Any = lambda F_eps: F_eps  # noqa: E731
    if count > 1 and options.f_correlation == "ar1":
        parameters["F_correlation"], errors = Parameter((-0.994, 0.994), lower=-1, upper=1), _neighbours_alike
    elif count > 1 and options.f_correlation == "equal":
        parameters["F_correlation"], errors = Parameter((0.02, 0.98), lower=-1 / (count - 1), upper=1), _all_alike
    level = np.where(np.isin(layout.years[:-1], layout.data.closed_years), _CLOSED, 1.0)
    return Part(
        parameters=parameters,
        shocks={"F_eps": count},
        equations={
            "usual_F": lambda F: layout.f_map @ F,
            "F_errors": errors,
            "wandering_F": _wandering(layout.years[:-2], np.diff(np.log(level))),
        },
        states={"F": State(lambda: USUAL_F * level[0], lambda coming_F: coming_F, labels=layout.f_labels, flat=True)},
    )


def _wandering(years: np.ndarray, jumps: np.ndarray) -> Equation:
    """Next year's F. Its log `jumps` at the end of those `years` after which the fishery closes or opens."""
    if not jumps.any():
        return lambda F, F_sd, F_errors: F * pt.exp(F_sd * F_errors)
    years, jumps = years[jumps != 0].astype(float), jumps[jumps != 0]
    return lambda F, F_sd, F_errors, year: F * pt.exp(F_sd * F_errors + (pt.eq(year, years) * jumps).sum())


def _neighbours_alike(F_eps: Any, F_correlation: Any) -> Any:
    """Standard normal errors whose correlation is ρ to the power of their distance."""
    errors, own = [F_eps[0]], pt.sqrt(1 - F_correlation**2)
    for i in range(1, F_eps.type.shape[0]):
        errors.append(F_correlation * errors[-1] + own * F_eps[i])
    return errors


def _all_alike(F_eps: Any, F_correlation: Any) -> Any:
    """Standard normal errors with the same correlation for every pair."""
    errors, total = [F_eps[0]], F_eps[0]
    for i in range(1, F_eps.type.shape[0]):
        weight = F_correlation / (1 + (i - 1) * F_correlation)
        errors.append(weight * total + pt.sqrt(1 - i * F_correlation * weight) * F_eps[i])
        total += errors[-1]
    return errors
