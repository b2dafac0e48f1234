"""What a fit holds. `Fit` adds the summaries and the saving."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model.history import by_year
from fishstate.core.model.system import MODEL_ERRORS, System
from fishstate.core.model.vectors import with_future_tables
from fishstate.core.results.family import Family, family_of
from fishstate.core.results.model_error import as_fitted, reported_biomass

DEFAULT_SEED = 1
METHODS = ("ekf", "ks", "bayes")  # Those that an assessment sets side by side.
KINDS = {  # What each method's draws are.
    "ekf": "normal approximation",
    "ks": "bootstrap",
    "bayes": "posterior",
    "laplace": "normal approximation",
    "given": "given",
    "imported": "normal approximation",
}
_MARGINALS = {"laplace": " on Laplace's marginal likelihood", "gaussian sum": " on the Gaussian-sum likelihood"}
ESTIMATORS = tuple(method for method in KINDS if method not in ("given", "imported"))


@dataclass(frozen=True, eq=False, repr=False)
class Contents:
    """The fields that `Fit` describes."""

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
    origin: Self | None = None

    @property
    def kind(self) -> str:
        """What the draws are: posterior, normal approximation, bootstrap or given."""
        return KINDS[self.method] + _MARGINALS.get(self.diagnostics.get("marginal", ""), "")

    @property
    def is_estimated(self) -> bool:
        """Whether it was fitted to its data here, and so can be checked and refitted."""
        return self.method in ESTIMATORS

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

    @property
    def family(self) -> Family:
        """What a family adds rests on the fitted past, so a fit without one has the usual family."""
        return family_of(self.system) if self.stock and len(self.years) > 1 else Family()

    @cached_property
    def operating(self) -> Self:
        """The operating model: the same draws under a quota, without the model's own error. The future starts here."""
        future = with_future_tables(family_of(self.system).future(self.system), self.stock)
        if future is self.system:
            return self

        def kept(values: Mapping[str, Any]) -> dict[str, Any]:
            return {k: x for k, x in values.items() if k not in self.system.fit_only or k in MODEL_ERRORS}

        def opening(states: Mapping[str, Any]) -> dict[str, Any]:
            return kept(self.family.opening(self, states) if states else states)

        system, draws, states = as_fitted(self.system, future, kept(self.draws), opening(self.states))
        _, best, best_states = as_fitted(self.system, future, kept(self.best), opening(self.best_states))
        best = {name: float(value) for name, value in best.items()}
        future_fit = replace(self, system=system, draws=draws, states=states, best=best, best_states=best_states)
        return replace(future_fit, sample_stats={}, origin=self.origin or self)

    @property
    def managed(self) -> Self:
        """The second release's name for `operating`."""
        return self.operating

    def present(self) -> dict[str, np.ndarray]:
        """The joint draws of the present.

        Returns
        -------
        dict
            By name, a flat array for each parameter (fixed ones too), derived quantity and present state.
        """
        values = {name: np.full(self.size, value) for name, value in self.system.fixed.items()}
        values |= {name: draws.ravel() for name, draws in self.draws.items()}
        return values | {name: draws[..., -1].ravel() for name, draws in self.states.items()}

    def history(self, name: str = "biomass") -> np.ndarray:
        """Every draw of a state or equation, by year.

        Parameters
        ----------
        name
            A state or equation of the model. "biomass" includes the model's own error.

        Returns
        -------
        numpy.ndarray
            The values in each of `years`, with shape (chain, draw, year).

        Examples
        --------
        >>> import fishstate as fs
        >>> fit = fs.case("albacore", "schaefer").fit("ekf")
        >>> fit.history("biomass").shape
        (1, 2000, 24)
        """
        values = by_year(self.system, self.stock, name, self.draws, self.states)
        return reported_biomass(self.system, self.draws, values) if name == "biomass" else values
