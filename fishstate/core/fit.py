"""The one result of every estimator: joint draws of parameters and states, and what they came from."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstate.core.errors import InputError
from fishstate.core.stock import Stock
from fishstate.core.system import System

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

DEFAULT_SEED = 1
METHODS = ("ekf", "ks", "bayes")
KINDS = {"bayes": "posterior", "ekf": "normal approximation", "ks": "bootstrap", "given": "given"}


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model with joint draws of its parameters and states.

    `draws` has shape (chain, draw) for each estimated parameter and derived quantity. `states` has shape
    (chain, draw, year) for each state, at the start of each of `years`; the last is the present. It is empty
    if the present is left to the model's initial distribution. `best` and `best_states` are the optimum of
    an estimator that has one.
    """

    system: System
    stock: Stock | None
    method: str
    draws: Mapping[str, np.ndarray]
    states: Mapping[str, np.ndarray]
    best: Mapping[str, float] = field(default_factory=dict)
    best_states: Mapping[str, np.ndarray] = field(default_factory=dict)
    converged: bool = True
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    sample_stats: Mapping[str, np.ndarray] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    seed: int = DEFAULT_SEED
    versions: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def kind(self) -> str:
        """What the draws are: posterior, normal approximation, bootstrap or given."""
        return KINDS[self.method]

    @property
    def size(self) -> int:
        return next(iter(self.draws.values())).size

    @property
    def next_year(self) -> int:
        """The year at whose start the present stock stands: the one after the last catch, or 1 without data."""
        return self.stock.next_year if self.stock else 1

    @property
    def years(self) -> np.ndarray:
        count = next((values.shape[-1] for values in self.states.values()), 0)
        return np.arange(self.next_year - count + 1, self.next_year + 1)

    def present(self) -> dict[str, np.ndarray]:
        """A flat array of joint draws for each parameter (fixed ones too), derived quantity and present state."""
        values = {name: np.full(self.size, value) for name, value in self.system.fixed.items()}
        values |= {name: draws.ravel() for name, draws in self.draws.items()}
        return values | {name: draws[..., -1].ravel() for name, draws in self.states.items()}

    def history(self, name: str = "biomass") -> np.ndarray:
        """A state or equation by year, with shape (chain, draw, year)."""
        from fishstate.core.derived import by_year

        return by_year(self.system, self.stock, name, self.draws, self.states)

    def by_year(self, name: str = "biomass") -> pd.DataFrame:
        """The median of a state or equation at the start of each year, with its 95% interval."""
        import pandas as pd

        quantiles = np.quantile(self.history(name), [0.5, 0.025, 0.975], axis=(0, 1))
        return pd.DataFrame(quantiles.T, pd.Index(self.years, name="year"), ["median", "low", "high"])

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
        from fishstate.core.storage import to_tree

        return to_tree(self)

    def save(self, path: str | Path) -> None:
        """Write a NetCDF file, whole or not at all. `fishstate.load` and ArviZ both open it."""
        from fishstate.core.storage import save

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
