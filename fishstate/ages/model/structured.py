"""The state-space model of catch at age (Nielsen and Berg 2014), with Z = F + M and normal errors e and u:

    recruits     log N′[1]   = log N[1] + e
    survivors    log N′[a+1] = log N[a] − Z[a] + e,        the oldest age keeping its own survivors too
    fishing      log F′      = log F + u,                  with u correlated across ages

The first year's N and F have a flat prior. With several fleets, F is the sum of theirs. `fleets.py` says how the stock
is observed, and `future.py` how it goes on under a quota. Thousands of fish and weights in kg give tonnes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from fishstate.ages.model import fishing, fleets, future, recruits
from fishstate.ages.model.biology import Biology
from fishstate.ages.model.catch_split import with_fleets
from fishstate.ages.model.fisheries import is_state
from fishstate.ages.model.layout import Layout, layout_of, noise_sd
from fishstate.ages.model.options import Options, checked, labels, same_as
from fishstate.ages.model.sam import configured
from fishstate.core.data.stock import Stock
from fishstate.core.model.declaration import Equation, Part, State
from fishstate.core.model.model import Model


def age_structured(**options: Any) -> Model:
    """The model of catch at age. It takes its ages and surveys from the stock that it is fitted to.

    `fbar` names the ages of the mean F, as in "2-4". The other `options` are those of a case file's `[ages]`.
    They override any of SAM's settings that were read with the data.
    """
    checked(Options, options, "ages")

    def parts(stock: Stock) -> list[Part]:
        chosen = checked(Options, configured(stock, options), "ages")
        layout = layout_of(stock, chosen)
        return [
            _survival(layout, chosen),
            fishing.part(layout),
            recruits.part(layout, chosen),
            *_shared_parts(layout, chosen),
        ]

    return Model(name="age-structured", parts=(parts,))


def stock_at_age(**options: Any) -> Callable[[Stock], list[Part]]:
    """All of the age-structured model but its dynamics: the biology, the fleets, and the future under a quota.

    The model gives the states `N` and `F`, and the equations `usual_F`, `wandering_F` and `fitted_recruits`. The
    `options` are `fbar`, and those of a case file's `[ages]` for the fleets and the curve of recruits. The catch
    is taken as one, and SAM's settings are not used.
    """
    chosen = checked(Options, options, "ages")
    return lambda stock: _shared_parts(layout_of(stock, chosen, by_fleet=False), chosen)


def _shared_parts(layout: Layout, options: Options) -> list[Part]:
    cohorts, seen = _cohorts(layout), fleets.part(layout, options)
    shared = [
        *(names for names in options.shared if not any(map(is_state, names))),
        *(pair[::-1] for pair in seen.same_as.items()),
    ]
    return [
        with_fleets(cohorts, layout),
        replace(seen, same_as=same_as(shared)),
        future.quota_part(),
        future.curve_part(layout, options),
    ]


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
    if any(np.nanmax(table) > 0 for name, table in biology.tables.items() if name.startswith("f_before_spawning")):
        tables["early_F"] = biology.tables["f_before_spawning"]
    else:
        equations["early_F"] = lambda: 0.0
    if any(np.nanmin(table) < 1 for name, table in biology.tables.items() if name.startswith("landed_share")):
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
    def step(coming_recruits: Any, older: Any) -> Any:
        return pt.concatenate([[coming_recruits], older])

    return Part(
        parameters={"survival_sd": noise_sd(labels(options.survival_sd, layout.ages[1:], "survival_sd"))},
        shocks={"survival_eps": len(layout.ages) - 1},
        equations={
            "older": lambda survivors, survival_sd, survival_eps: survivors * pt.exp(survival_sd * survival_eps)
        },
        states={"N": State(initial=lambda: layout.crude_numbers(), step=step, labels=layout.ages, flat=True)},
    )


def _survivors(N: Any, Z: Any) -> Any:
    """Of each age, a year older."""
    left = N * pt.exp(-Z)
    return pt.concatenate([left[:-2], [left[-2] + left[-1]]])
