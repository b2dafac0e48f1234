"""The weights that the model derives from a stock's biology, for the years of its data and any that are given after.

In a year to come, one table may be known and another not: weights but no maturity, say. The other then stands at its
recent mean. Where none is known the result is NaN, and the model takes the result's own recent mean.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fishstate.ages.model.layout import Layout
from fishstate.core.model.vectors import RECENT_YEARS

OF_THE_CATCH = ("landed_share", "landed_weight", "discard_weight", "catch_weight")


@dataclass(frozen=True)
class Biology:
    """`tables` has a row for each of `years`, of which the first `past` have a catch. `given` marks the values of
    the other years that are in the data."""

    years: list[int]
    past: int
    tables: Mapping[str, np.ndarray]
    given: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, layout: Layout) -> Biology:
        data, past = layout.data, len(layout.years) - 1
        later = np.array(data.later_years, int) > layout.years[-1]
        years = [*layout.years.tolist(), *np.array(data.later_years, int)[later].tolist()]
        tables, given = {}, {}
        for name, table in layout.biology.items():
            coming = np.full((len(years) - past, len(layout.ages)), np.nan)
            if name in data.tables:
                coming[0] = np.where(np.isnan(data.tables[name][-1]), np.nan, table[-1])
            if name in data.later:
                coming[1:] = data.later[name][later]
            tables[name], given[name] = np.vstack([table[:-1], coming]), ~np.isnan(coming)
        return cls(years, past, tables, given)

    def by_year(self, values: np.ndarray) -> dict[int, np.ndarray]:
        return dict(zip(self.years, values, strict=True))

    def together(self, *names: str) -> list[np.ndarray]:
        """These tables, each with its recent mean wherever only another of them is given."""
        wanted = np.any([self.given[name] for name in names], axis=0)
        found = []
        for name in names:
            past, coming = np.split(self.tables[name], [self.past])
            found.append(np.vstack([past, np.where(wanted & np.isnan(coming), past[-RECENT_YEARS:].mean(0), coming)]))
        return found

    def spawning_weight(self) -> np.ndarray:
        """What a fish alive on 1 January adds to the spawning biomass, were there no fishing."""
        maturity, weight, early, mortality = self.together(
            "maturity", "stock_weight", "m_before_spawning", "natural_mortality"
        )
        return maturity * weight * np.exp(-early * mortality)

    def own(self, name: str, fleet: str) -> str:
        """The name of a fleet's table: its own, or else the plain one."""
        return f"{name}[{fleet}]" if f"{name}[{fleet}]" in self.tables else name

    def landings_and_discards(self, fleet: str = "") -> tuple[np.ndarray, np.ndarray]:
        """What a fish that is caught adds to each. They add up to the catch weight in the years to come, and always
        for one `fleet`, which may have its own weights in the catch but not in the landings."""
        share, landed, discarded, caught = self.together(*(self.own(name, fleet) for name in OF_THE_CATCH))
        landings, discards = share * landed, (1 - share) * discarded
        total = landings + discards
        factor = np.divide(caught, total, out=np.ones_like(total), where=total > 0)
        if not fleet:
            factor[: self.past] = 1.0
        return factor * landings, factor * discards
