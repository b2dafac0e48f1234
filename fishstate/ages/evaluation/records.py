"""What has been written down in each replicate, as the columns that the likelihood reads. It is all that a refit sees.

The model is never traced again. Its data and its tables only gain a row each year.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from fishstate.ages.evaluation.closures import JUMP, jumps
from fishstate.ages.evaluation.sampling import Sampling, fleets_of
from fishstate.ages.evaluation.tables import future_tables, precisions_of, usual_precisions
from fishstate.core.data.ages import is_catch
from fishstate.core.data.stock import Stock
from fishstate.core.model import keys
from fishstate.core.model.system import System
from fishstate.core.model.vectors import RECENT_YEARS
from fishstate.estimators.laplace.marginal import columns_of


class Records:
    """Step 0 is the year after the last real catch. Each step's biology is that of the year that it is `like`, and
    its other covariates are the truth's `drivers`, or else their means."""

    def __init__(
        self,
        system: System,
        stock: Stock,
        samplings: Mapping[str, Sampling],
        like: np.ndarray,
        drivers: Mapping[str, np.ndarray],
    ) -> None:
        self._system, self._samplings, self._first_year = system, samplings, stock.next_year
        self._fleets, today = fleets_of(system), columns_of(system, stock)
        self.names, self._past, (steps, count) = list(today), len(stock.years), like.shape
        self._table = np.zeros((count, self._past + steps, len(today)))
        self._table[:, : self._past + 1] = np.column_stack(list(today.values()))
        self._columns = self.by_name(self._table)
        self._closed = np.zeros((count, 1 + steps), bool)  # From the year of the last real catch.
        self._closed[:, 0] = stock.at_age is not None and stock.years[-1] in stock.at_age.closed_years
        self._late = [name for name in system.operating.tables if stock.next_year not in dict(system.tables[name])]

        known: dict[str, Any] = {name: drivers.get(name, mean) for name, mean in system.covariates.items()}
        known |= future_tables(system, stock.next_year, like) | usual_precisions(system, today) | system.latest
        known |= {"year": stock.next_year + np.arange(steps)[:, None], "fished": 1.0}
        for name in known.keys() & today.keys():
            self._columns[name][:, self._past :] = np.broadcast_to(known[name], like.shape).T
        for name in system.observations:  # A survey that has already been made this year keeps its own precision.
            if today[keys.series(name).seen][-1]:
                for read in precisions_of(system, name):
                    self._columns[read][:, self._past] = today[read][-1]

    def by_name(self, table: np.ndarray) -> dict[str, np.ndarray]:
        """Views of a table's columns."""
        return {name: table[..., i] for i, name in enumerate(self.names)}

    def add(self, step: int, catch: np.ndarray, samples: Mapping[str, Any], is_open: np.ndarray) -> None:
        """A step's recorded `catch`, and the `samples` of the fleets that are made in it.

        A fishery that is not open gives no catch at age, and the model is told of the closure.
        """
        row = self._past + step
        self._columns["catch"][:, row] = catch
        self._closed[:, 1 + step] = ~is_open
        for fleet, sampling in self._samplings.items():
            if not sampling.is_made(self._first_year + step):
                continue
            for name in self._fleets[fleet]:
                key = keys.series(name)
                seen = (name in sampling.series) & (is_open | (not is_catch(fleet))) & np.isfinite(samples[name])
                self._columns[key.value][:, row] = np.where(seen, samples[name], 0.0)
                self._columns[key.seen][:, row] = seen
                if key.gap in self._columns:
                    self._columns[key.gap][:, row] = ~seen

    def until(self, step: int) -> np.ndarray:
        """The table (replicate, year, column) of an assessment whose last catch is that of the step before.

        Of its last year it has only what today's has of its own: the early surveys, and perhaps some biology.
        """
        table = self._table[:, : self._past + step + 1].copy()
        columns = self.by_name(table)
        unknown = ["catch", "fished"]
        for fleet, sampling in self._samplings.items():
            for key in () if sampling.early else map(keys.series, self._fleets[fleet]):
                unknown += [key.value, key.seen, key.gap]
        for name in columns.keys() & unknown:
            columns[name][:, -1] = 0.0
        columns[JUMP][:, self._past - 1 : -2] = jumps(self._closed[:, : 1 + step])
        for name in self._late:
            columns[name][:, -1] = columns[name][:, -1 - RECENT_YEARS : -1].mean(axis=1)
        return table
