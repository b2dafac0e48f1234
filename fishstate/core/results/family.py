"""What differs between families of models. Shared code asks a fit's family, and never what the model is.

A family lives in a package of its own, above the shared layers, and is found by its name in `FAMILIES`. It is chosen
from the equations alone, so a saved fit and a user's own model find theirs too.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pkgutil import resolve_name
from typing import Any, NamedTuple, Protocol

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model.history import Arrays, by_year, catches
from fishstate.core.model.system import System, Values
from fishstate.support.display import Blocks

# Each takes a system, and returns its family or None.
FAMILIES = ("fishstate.ages.family:family_of", "fishstate.ages.life_history.family:family_of")


class Past(NamedTuple):
    """Draws of the parameters, (chain, draw), and of the states in every year of a stock, (chain, draw, year)."""

    system: System
    stock: Stock
    draws: Arrays
    states: Arrays

    def by_year(self, name: str) -> np.ndarray:
        return by_year(self.system, self.stock, name, self.draws, self.states)


class Rhythm(NamedTuple):
    """A survey is made once in `every` years from its `last`."""

    last: int
    every: int


class Members(NamedTuple):
    """The operating models that an ensemble pools, by name, with `settings` and `warnings` for it."""

    fits: Mapping[str, Any]
    settings: Mapping[str, Any]
    warnings: tuple[str, ...] = ()


class ShortForecast(Protocol):
    """A family's own catch options, from which it makes its own sheet."""

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def to_dict(self) -> dict[str, Any]: ...

    def tables(self) -> dict[str, Any]:
        """By the name of its CSV file."""


class Family:
    """That of any model which no other claims. Where a method gives None, the shared code does what is usual."""

    learnt: tuple[str, ...] = ()  # Parameters that are held while fitting, and then estimated from the fitted past.
    measure = ""  # A sentence on what the biomass is, if that needs saying.
    unfittable = ""  # Why no estimator can fit it, if none can.
    template = ""  # Its own parts of the report.

    def future(self, system: System) -> System:
        """The system under a quota, in which what is `learnt` is no longer held."""
        future = system.operating
        held = {name: prior for name, prior in future.parameters.items() if name in self.learnt and not prior.stated}
        freed = {name: replace(prior, value=None) for name, prior in held.items() if prior.value is not None}
        return replace(future, parameters={**future.parameters, **freed}) if freed else future

    def opening(self, fit: Any, states: Arrays) -> Arrays:
        """The `states` by year, with the present ones as the future starts from them."""
        return states

    def reference_points(self, system: System, present: Values, past: Past | None) -> dict[str, np.ndarray]:
        """For each draw: `msy`, `bmsy`, `fmsy`, `unfished`, and what is `learnt`."""
        from fishstate.core.model.reference_points import Equilibria  # It loads the compiler.

        return Equilibria(system.operating, present).reference_points()

    def fishing(self, past: Past, points: Arrays) -> dict[str, np.ndarray]:
        """`f_fmsy` in the last year with a catch."""
        return {"f_fmsy": catches(*past)[..., -2] / past.by_year("biomass")[..., -2] / points["fmsy"]}

    def warnings(self, past: Past, points: Arrays) -> list[str]:
        return []

    def time_series(self, fit: Any, name: str) -> np.ndarray:
        """Rows of a quantity's estimate and the ends of its 95% interval, by year."""
        history = fit.history(name)
        if fit.system.states.get(name) != "discrete":
            return np.quantile(history, [0.5, 0.025, 0.975], axis=(0, 1))
        rows = np.quantile(history, [0.5, 0.025, 0.975], axis=(0, 1), method="nearest")
        return np.vstack([history.mean(axis=(0, 1)), rows[1:]]) if np.isin(history, (0, 1)).all() else rows

    def record(self, fit: Any) -> dict[str, Any]:
        """What it adds to a fit's JSON."""
        return {}

    def diagnose(self, diagnosis: Any, others: list[Any], peels: int) -> Any | None:
        """The empty `diagnosis`, filled with checks of its own."""
        return None

    def completed(self, fit: Any, management: Any) -> Any:
        """The management, with whatever it leaves to be worked out from the fit."""
        if "limit_on" in fit.settings and management.has_usual_limit:  # An ensemble's members may keep their own.
            management = replace(management, limit_on=fit.settings["limit_on"], limit_level=1.0)
        return replace(management, agreed=None)

    def members(self, fits: Mapping[str, Any], shares: Mapping[str, float]) -> Members:
        """These fits, which are all of this family, as an ensemble is to pool them."""
        return Members({name: fit.operating for name, fit in fits.items()}, {})

    def usual_rules(self, fit: Any, management: Any) -> dict[str, Any]:
        """Its own forms of the usual options, by name."""
        return {}

    def stock_parts(self, system: System) -> list[str]:
        """Quantities of the operating system that a rule must weigh, beside the biomass, to use what it learns."""
        return []

    def forecast_catch(self, fit: Any, management: Any, rule: Any, seed: int) -> float | None:
        """The next catch under a rule, by its own short forecast."""
        return None

    def catch_options(self, fit: Any, management: Any, policies: Mapping[str, Any], seed: int) -> ShortForecast | None:
        """With a place for the `policies`, of which the first is advised."""
        return None

    def sheet(self, usual: Any, options: Any, advice: Any) -> Any:
        """The advice sheet, given its own catch `options`."""
        return usual

    def assessor(self, fit: Any, management: Any, method: str | None, settings: Mapping[str, Any]) -> Any | None:
        """What simulates its data and refits it in an evaluation: see `decisions.evaluation.design.Assessing`."""
        return None

    def assessed_surveys(self, system: System, stock: Stock) -> dict[str, Rhythm]:
        """The fitted surveys that go on, and that reach the manager through a yearly assessment."""
        return {}

    def precision(self, om: Any) -> Any | None:
        """How a yearly assessment's errors change with the surveys of `om`: see `policy.loop.assessment.Precision`."""
        return None

    def blocks(self, fits: Mapping[str, Any], main: Any) -> Blocks | None:
        """The fits, for the terminal."""
        return None

    def check_figures(self, fit: Any, diagnosis: Any) -> dict[str, Any] | None:
        """The report's figures of the data and the checks, by name."""
        return None

    def status_figures(self, fit: Any, options: Any) -> dict[str, Any]:
        return {}

    def tables(self, fits: Mapping[str, Any], fit: Any, diagnosis: Any, options: Any) -> dict[str, Any]:
        """For the report. They replace the usual tables of the same names."""
        return {}


def family_of(system: System) -> Family:
    return next(filter(None, (resolve_name(name)(system) for name in FAMILIES)), Family())
