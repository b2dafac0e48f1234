"""A model's tables in the years to come: its biology, and the timing and known variances of its data."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fishstate.core.model import keys
from fishstate.core.model.system import System
from fishstate.core.model.vectors import RECENT_YEARS


def future_tables(system: System, first_year: int, like: np.ndarray) -> dict[str, np.ndarray]:
    """By step and replicate: the value that a table has for that year or, if none, for the year that it is `like`."""
    tables, years = {}, first_year + np.arange(len(like))[:, None]
    for name, (held, values) in system.table_arrays.items():
        source = np.where(np.isin(years, held), years, like)
        tables[name] = values.take(held.searchsorted(source), mode="clip")
    return tables


def precisions_of(system: System, name: str) -> set[str]:
    """The tables that set the error of a series, and not its mean."""
    key = keys.series(name)
    return (system.uses([key.sd]) - system.uses([key.mean])) & system.tables.keys()


def usual_precisions(system: System, columns: Mapping[str, np.ndarray]) -> dict[str, float]:
    """For each such table, its mean over the last years in which its series was seen."""
    found = {}
    for name in system.observations:
        rows = np.flatnonzero(columns[keys.series(name).seen])[-RECENT_YEARS:]
        for table in precisions_of(system, name):
            if len(rows):
                found[table] = float(columns[table][rows].mean())
    return dict(sorted(found.items()))
