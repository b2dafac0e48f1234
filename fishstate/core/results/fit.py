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
    """A model with joint draws of its parameters and states: the one result of every estimator.

    `fit`, `assume`, `ensemble`, `load`, `from_pymc` and `import_assessment` make one. Printing it shows the estimates
    and warnings.

    Attributes
    ----------
    system
        The model, with the priors that were used. Print it to see them, or pass it to `fit` to refit with them.
    stock
        The data, or None if the values were given without any.
    method
        "bayes", "ekf", "ks", "laplace", "given" or "imported".
    kind
        What the draws are: a posterior, a normal approximation, a bootstrap, or given.
    draws
        By name, an array of shape (chain, draw) for each estimated parameter and derived quantity. A model with a
        biomass derives these:

        - `msy`, `bmsy`: the largest yearly catch that holds the stock steady without noise, and the biomass at which it
          does, in the catch's units.
        - `fmsy`: MSY over BMSY. It is a yearly share of the opening biomass, and not an instantaneous rate.
        - `unfished`: the steady biomass without fishing.
        - `biomass`, `b_bmsy`, `depletion`: B, B/BMSY and B/unfished at the start of `next_year`.
        - `f_fmsy`: the last catch over that year's opening biomass, in multiples of `fmsy`.

        For a stock at age the biomass is the SSB, and `f_fmsy` is the last mean F over `fbar_msy`, the mean F at MSY.
    states
        By name, an array of shape (chain, draw, year) for each state, at the start of each of `years`. It is empty if
        the present is left to the model's initial distribution.
    years, next_year
        The years of the states, and the last of them. That is the year after the last catch, or 1 without data.
    size
        The number of draws in all chains together.
    best, best_states
        The optimum, by name, if the estimator has one. Otherwise they are empty.
    converged
        Whether the estimator met its own tests. If not, `warnings` says why.
    diagnostics
        The estimator's evidence. Bayes gives `rhat_max`, `ess_bulk_min` and `divergences`. The EKF and Laplace give the
        `log_likelihood`, the `starts_agreeing` with the optimum, and the priors that were used as `penalties`. Laplace
        adds `nll`, the negative log likelihood without priors, and `standard_errors` on the log or logit scale.
        `alternatives` has any trials of rival assumptions, and `checks` how closely an import matches its run.
    sample_stats
        For Bayes, the sampler's record of each draw, such as `diverging`.
    warnings
        Sentences on all that was dropped, assumed or found on a bound.
    settings, seed, versions
        The estimator's settings, the seed, and the versions of the software that made the fit.
    tree
        The fit as ArviZ takes it.
    operating
        The same draws under a quota, without the model's own error. Every projection starts from it. Its `origin` is
        the fit that it was made from.
    """

    def by_year(self, name: str = "biomass") -> pd.DataFrame:
        """The history of a state or equation, with its 95% interval.

        Parameters
        ----------
        name
            A state or equation of the model. A stock at age has "ssb", "fbar", "recruits", "total_biomass" and
            "catch_mass", and by age "N", "F_at_age" and "caught".

        Returns
        -------
        pandas.DataFrame
            The columns `median`, `low` and `high`, in the quantity's own units, with a row for each year. States are at
            the start of the year. A vector has a row for each year and label. For a discrete state of 0 or 1, such as a
            regime, `median` holds the chance that it is 1. For a stock at age that was fitted by an optimiser, it holds
            the optimum.

        Examples
        --------
        >>> import fishstate as fs
        >>> fit = fs.case("albacore", "schaefer").fit("ekf")
        >>> biomass = fit.by_year()
        >>> bool(biomass.loc[1990, "median"] < biomass.loc[1967, "median"] / 2)
        True
        """
        import pandas as pd

        if elements := self.system.elements(name):
            tables = {label: self.by_year(element) for label, element in elements.items()}
            return pd.concat(tables, names=["label"]).swaplevel().sort_index(level="year", sort_remaining=False)
        rows = self.family.time_series(self, name)
        return pd.DataFrame(rows.T, pd.Index(self.years, name="year"), ["median", "low", "high"])

    def estimates(self) -> dict[str, dict[str, float]]:
        """Each parameter and derived quantity, with its 95% interval.

        Returns
        -------
        dict
            By name, a dictionary of the `estimate`, `low` and `high`. The estimate is the optimum if the estimator has
            one, and otherwise the median of the draws.
        """
        table = {}
        for name, draws in self.draws.items():
            finite = draws[np.isfinite(draws)]
            low, median, high = np.quantile(finite, [0.025, 0.5, 0.975]).tolist() if finite.size else [np.nan] * 3
            table[name] = {"estimate": self.best.get(name, median), "low": low, "high": high}
        return table

    def summary(self) -> pd.DataFrame:
        """The `estimates` as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each quantity, with the `estimate` and its 95% interval, `low` to `high`.
        """
        import pandas as pd

        return pd.DataFrame(self.estimates()).T

    @cached_property
    def tree(self) -> xr.DataTree:
        """The fit as ArviZ takes it."""
        from fishstate.core.results.storage import to_tree

        return to_tree(self)

    def save(self, path: str | Path) -> None:
        """Write the fit to a NetCDF file, whole or not at all. `fishstate.load` and ArviZ both open it.

        Parameters
        ----------
        path
            The file to write, usually ending in ".nc". An existing file is replaced.

        Examples
        --------
        >>> import tempfile
        >>> import fishstate as fs
        >>> fit = fs.case("albacore", "schaefer").fit("ekf")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/albacore.nc")
        ...     fs.load(f"{folder}/albacore.nc").estimates() == fit.estimates()
        True
        """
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
