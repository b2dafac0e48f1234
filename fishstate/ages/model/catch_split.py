"""How a model tells the forecast of its fleets.

Each has two equations, `fleet_catch[NAME]` and `fleet_fbar[NAME]`, which add up over the fleets to `catch_mass` and
`fbar`. One factor scales F in all fleets, so each keeps its share of F at age under any catch option.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.ages.model.biology import OF_THE_CATCH, Biology
from fishstate.ages.model.layout import Layout
from fishstate.core.model.declaration import Equation, Part
from fishstate.core.model.namespace import equation_of


def _fleet_equations(name: str, share: str, weight: str, fbar: np.ndarray) -> dict[str, Equation]:
    """`share` and `weight` name two vectors by age: the fleet's share of F, and its weights in the catch.

    `fbar` is true for the ages of the mean F.
    """
    ages, label = np.flatnonzero(fbar), name.replace(":", " ")
    return {
        f"fleet_catch[{label}]": equation_of(["caught", share, weight], lambda caught, p, w: (caught * p * w).sum()),
        f"fleet_fbar[{label}]": equation_of(["F_at_age", share], lambda F, p: (F * p)[ages].sum() / len(ages)),
    }


def with_fleets(cohorts: Part, layout: Layout) -> Part:
    """The `cohorts` with their fleets, if there are any. Where those have tables of their own, the plain one gives way
    to their mean, by their shares of F."""
    if not any(fishery.name for fishery in layout.fisheries):
        return cohorts
    own = _own_tables(Biology.of(layout), [fishery.name for fishery in layout.fisheries])
    own = {name: tables for name, tables in own.items() if name in cohorts.tables}
    tables = {name: table for name, table in cohorts.tables.items() if name not in own}
    equations, shares = dict(cohorts.equations), [f"fleet_share_{i}" for i in range(len(layout.fisheries))]
    for name, by_fleet in own.items():
        names = [f"{name}_{i}" for i in range(len(shares))]
        tables |= zip(names, by_fleet, strict=True)
        equations[name] = equation_of([*shares, *names], _weighted_mean)
    for i, (share, fishery) in enumerate(zip(shares, layout.fisheries, strict=True)):
        equations[share] = _share(layout.map_of(fishery), layout)
        weight = f"catch_weight_{i}" if "catch_weight" in own else "catch_weight"
        equations |= _fleet_equations(fishery.name, share, weight, layout.fbar)
    return replace(cohorts, tables=tables, equations=equations)


def _own_tables(biology: Biology, fleets: list[str]) -> dict[str, list[dict[int, np.ndarray]]]:
    """Each fleet's, under the name of the model's plain table, for the kinds in which the fleets differ."""

    def differ(*names: str) -> bool:
        return any(biology.own(name, fleet) != name for name in names for fleet in fleets)

    found = {}
    if differ(*OF_THE_CATCH):
        landings, discards = zip(*map(biology.landings_and_discards, fleets), strict=True)
        found["catch_weight"] = [biology.tables[biology.own("catch_weight", fleet)] for fleet in fleets]
        found |= {"landings_weight": list(landings), "discards_weight": list(discards)}
    if differ("f_before_spawning"):
        found["early_F"] = [biology.tables[biology.own("f_before_spawning", fleet)] for fleet in fleets]
    return {name: list(map(biology.by_year, tables)) for name, tables in found.items()}


def _share(own: np.ndarray, layout: Layout) -> Equation:
    """The fleets count alike at an age that none fishes."""
    unfished = 1.0 * ~layout.f_map.any(axis=1)
    return lambda F, usual_F: (own @ F + unfished / len(layout.fisheries)) / (usual_F + unfished)


def _weighted_mean(*vectors: Any) -> Any:
    count = len(vectors) // 2
    return sum(share * table for share, table in zip(vectors[:count], vectors[count:], strict=True))
