"""The one result of every estimator: joint draws of parameters and states, and what they came from."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fishstate.core.results.contents import Contents
from fishstate.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Contents):
    """A model with joint draws of its parameters and states. `system` is the estimation model.

    `draws` has shape (chain, draw) for each estimated parameter and derived quantity. `states` has shape
    (chain, draw, year) for each state, at the start of each of `years`; the last is the present. It is empty
    if the present is left to the model's initial distribution. `best` and `best_states` are the optimum of
    an estimator that has one. An `operating` model keeps, as its `origin`, the fit that it was made from.
    """

    def by_year(self, name: str = "biomass") -> pd.DataFrame:
        """The median of a state or equation at the start of each year, with its 95% interval.

        A vector has a row for each year and label. For a discrete state of 0 or 1, such as a regime, the column
        `median` holds the chance that it is 1.
        """
        import pandas as pd

        if elements := self.system.elements(name):
            tables = {label: self.by_year(element) for label, element in elements.items()}
            return pd.concat(tables, names=["label"]).swaplevel().sort_index(level="year", sort_remaining=False)
        rows = self.family.time_series(self, name)
        return pd.DataFrame(rows.T, pd.Index(self.years, name="year"), ["median", "low", "high"])

    def estimates(self) -> dict[str, dict[str, float]]:
        """By name: the `estimate` (the optimum, or else the median) and a 95% interval, `low` to `high`."""
        table = {}
        for name, draws in self.draws.items():
            finite = draws[np.isfinite(draws)]
            low, median, high = np.quantile(finite, [0.025, 0.5, 0.975]).tolist() if finite.size else [np.nan] * 3
            table[name] = {"estimate": self.best.get(name, median), "low": low, "high": high}
        return table

    def summary(self) -> pd.DataFrame:
        """`estimates` as a table."""
        import pandas as pd

        return pd.DataFrame(self.estimates()).T

    @cached_property
    def tree(self) -> xr.DataTree:
        """The fit as ArviZ takes it."""
        from fishstate.core.results.storage import to_tree

        return to_tree(self)

    def save(self, path: str | Path) -> None:
        """Write a NetCDF file, whole or not at all. `fishstate.load` and ArviZ both open it."""
        from fishstate.core.results.storage import save

        save(self, path)

    def _headline(self) -> str:
        subject = f" to {self.stock.name}" if self.stock else ""
        verdict = "" if self.converged else ", NOT CONVERGED"
        return f"{self.system.name}{subject} ({self.method}; draws: {self.size}, {self.kind}{verdict})"

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format)
        return "\n".join([self._headline(), table, *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        from html import escape

        notes = "".join(f"<li>{escape(warning)}</li>" for warning in self.warnings)
        table = self.summary().to_html(float_format="{:.4g}".format)
        return f"<p><b>{escape(self._headline())}</b></p>{table}<ul>{notes}</ul>"


def labelled(fits: Sequence[Fit] | Mapping[str, Fit], name_of: Callable[[Fit], str]) -> dict[str, Fit]:
    """Fits by label: their own if they have them, or else their names, numbered where those repeat."""
    members = list(fits.values() if isinstance(fits, Mapping) else fits if isinstance(fits, Sequence) else ())
    if not (members and all(isinstance(fit, Fit) for fit in members)):
        raise InputError("this takes several fits. Give a list of them, or a mapping from labels to fits.")
    names = list(map(str, fits)) if isinstance(fits, Mapping) else [name_of(fit) for fit in members]
    numbered = [name if names.count(name) == 1 else f"{name} ({i + 1})" for i, name in enumerate(names)]
    return dict(zip(numbered, members, strict=True))
