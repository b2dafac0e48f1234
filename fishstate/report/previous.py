"""The part of a report that sets the previous assessment beside this one."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from fishstate.core.results.fit import Fit
from fishstate.policy.results import Result
from fishstate.report.tables import number
from fishstate.support.display import Table

_HEADINGS = {"catch": "Advised catch", "change": "Change", "b_bmsy": "B/BMSY", "f_fmsy": "F/FMSY", "msy": "MSY"}
_HEADINGS |= {"bmsy": "BMSY", "fmsy": "FMSY", "biomass": "Biomass"}


class Previous(Result):
    """A comparison, whose `table` has a row for each step from the previous assessment to this one."""

    @property
    def fits(self) -> Mapping[str, Fit]:
        raise NotImplementedError


def previous_table(previous: Previous) -> Table:
    table = previous.table()
    headings = _HEADINGS | {"b_bmsy_then": f"B/BMSY in {table.year.iloc[0]:.0f}"}
    columns = [column for column in headings if column in table]
    rows = [
        [str(step).capitalize(), "–" if pd.isna(row.year) else f"{row.year:.0f}", *(number(row[c]) for c in columns)]
        for step, row in table.iterrows()
    ]
    return Table(["Step", "Year", *(headings[column] for column in columns)], rows)
