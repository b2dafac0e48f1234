"""The latest assessment of each replicate, renewed by a refit that starts from the one before."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fishstate.ages.evaluation.records import Records
from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System
from fishstate.estimators.laplace.marginal import Marginal
from fishstate.estimators.laplace.refits import Refitter, Start
from fishstate.estimators.laplace.states import natural_states
from fishstate.filters import data


class Assessments(NamedTuple):
    """Those of the replicates in `rows`: their `parameters`, and their `states` and data `columns` by year."""

    rows: np.ndarray
    parameters: dict[str, np.ndarray]
    states: dict[str, np.ndarray]
    columns: dict[str, np.ndarray]


class Reassessments:
    """`starts` has each replicate's last sound optimum. At first that is today's."""

    def __init__(self, system: System, stock: Stock, today: Start, records: Records, count: int) -> None:
        self._system, self._stock, self._records = system, stock, records
        self.starts = [today] * count

    def today(self) -> Assessments:
        """Before anything has been recorded."""
        table = self._records.until(0)
        return self._assessments(self._marginal(table), table, np.arange(len(table)))

    def refit(self, step: int) -> Assessments:
        """To the catches before `step`. Replicates whose refit failed are left out."""
        table, succeeded = self._records.until(step), []
        refitter = Refitter(self._marginal(table))
        for row, own in enumerate(table):
            refitter.marginal.load(own)
            if found := refitter.refit(self.starts[row]):
                self.starts[row] = found
                succeeded.append(row)
        return self._assessments(refitter.marginal, table, np.array(succeeded, int))

    def _marginal(self, table: np.ndarray) -> Marginal:
        """Replicates differ in what was seen only by whole years of catch, so one layout serves them all."""
        return Marginal(self._system, self._stock, columns=self._records.by_name(table.max(axis=0)))

    def _assessments(self, marginal: Marginal, table: np.ndarray, rows: np.ndarray) -> Assessments:
        columns = self._records.by_name(table[rows])
        if not len(rows):
            return Assessments(rows, {}, {}, columns)
        points, x = (np.array([getattr(self.starts[row], part) for row in rows]) for part in ("point", "x"))
        states = natural_states(marginal, points, x, columns)
        return Assessments(rows, data.natural_values(self._system, points), states, columns)
