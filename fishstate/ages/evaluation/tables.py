"""A model's tables in the years to come: its biology, and any known variances of its data."""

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


def usual_precisions(system: System, columns: Mapping[str, np.ndarray]) -> dict[str, float]:
    """For each table that only a series' error reads, its mean over the last years in which that series was seen."""
    found = {}
    for name in system.observations:
        rows = np.flatnonzero(columns[keys.series(name).seen])[-RECENT_YEARS:]
        for table in system.uses([keys.series(name).sd]) & system.tables.keys() - system.operating.tables.keys():
            if len(rows):
                found[table] = float(columns[table][rows].mean())
    return dict(sorted(found.items()))
