"""The short forecast in an evaluation: from a refit, through the catches already settled, to the year of the quota.

It has the `Assumptions` of the real advice. That follows thousands of draws and reads their medians; this follows
the optimum alone, without noise, so that it can be made for every replicate in every year.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstate.ages.advice.assumptions import Assumptions
from fishstate.ages.evaluation.reassessment import Assessments
from fishstate.core.data.ages import fleet_and_label
from fishstate.core.model import keys
from fishstate.core.model.system import System, Values
from fishstate.core.results.fit import Fit

_RECRUITS = "assumed recruits"  # Among the estimates, under names that no model can have.
_USUAL = "usual {}"

Estimates = dict[str, Any]  # By replicate: the parameters, and the states and biology of one `year`.


@dataclass(frozen=True)
class Forecaster:
    """`system` is under a quota. `ages_seen` says, of each series by age, how many years its fish are past recruiting.

    `first_year` is today's present. Where the `assumptions` state them, `recruit_years` and the `selectivity` stay
    the same at every refit.
    """

    system: System
    first_year: int
    assumptions: Assumptions
    ages_seen: Mapping[str, int]
    recruit_years: tuple[int, ...]
    selectivity: Mapping[str, float]

    @classmethod
    def of(cls, fit: Fit, assumptions: Assumptions) -> Forecaster:
        system, ages = fit.family.future(fit.system), list(fit.system.elements("N"))
        labels = {name: fleet_and_label(name)[1] for name in fit.system.observations}
        ages_seen = {name: ages.index(label) for name, label in labels.items() if label in ages}
        years = assumptions.pool_years(fit).tolist() if isinstance(assumptions.recruit_years, str) else []
        selectivity = {}
        if assumptions.selectivity:
            present = assumptions.present(fit, fit.states)
            selectivity = {name: float(present[name].mean()) for name in system.elements("F").values()}
        return cls(system, fit.next_year, assumptions, ages_seen, tuple(years), selectivity)

    def present(self, found: Assessments) -> Estimates:
        """The stock in the year after the last catch, and what is assumed of later years."""
        columns, states = found.columns, found.states
        estimates: Estimates = {name: x for name, x in found.parameters.items() if name in self.system.parameters}
        estimates |= {name: states[name][:, -1] for name in self.system.states} | self._fishing(found)
        estimates["year"] = columns["year"][:, -1]
        for name, (years, _) in self.system.table_arrays.items():
            is_known = self.first_year in years  # What today's assessment knows of its last year, later ones do too.
            held = columns[name] if is_known else columns[name][:, :-1]
            usual = estimates[_USUAL.format(name)] = held[:, -self.assumptions.biology_years :].mean(axis=1)
            estimates[name] = held[:, -1] if is_known else usual

        numbers, replaced = list(self.system.elements("N").values()), self._replaced(columns)
        recruits = states[numbers[0]]
        estimates[_RECRUITS] = self._typical_recruits(recruits, columns["year"], ~replaced)
        for age, name in enumerate(numbers[:-1]):  # A class keeps the survival that it has had since it recruited.
            factor = np.where(replaced[:, -1 - age], estimates[_RECRUITS] / recruits[:, -1 - age], 1.0)
            estimates[name] = estimates[name] * factor
        return estimates

    def after(self, estimates: Estimates, catch: Any, known: Values) -> Estimates:
        """A year on, given its catch. `known` has whatever the equations read that is not estimated anew."""
        system, year = self.system, estimates["year"] + 1
        states, _ = system.harvest({**known, **estimates, **dict.fromkeys(system.shocks, 0.0)}, catch)
        later = estimates | states | {"year": year, system.expression("recruits").data: estimates[_RECRUITS]}
        for name, (years, values) in system.table_arrays.items():
            row = np.minimum(years.searchsorted(year), len(years) - 1)
            later[name] = np.where(years[row] == year, values[row], estimates[_USUAL.format(name)])
        return later

    def _replaced(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """By replicate and year, whether the recruits give way to the assumed ones."""
        seen = np.zeros(columns["year"].shape, bool)
        for name, age in self.ages_seen.items():
            seen[:, : seen.shape[1] - age] |= columns[keys.series(name).seen][:, age:] > 0
        replaced = ~np.maximum.accumulate(seen[:, ::-1], axis=1)
        replaced[:, : self.assumptions.replaced_classes] = True
        return replaced[:, ::-1]

    def _typical_recruits(self, recruits: np.ndarray, years: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """The geometric mean over the years of recruits."""
        if self.recruit_years:
            pooled = np.isin(years, self.recruit_years)
        else:
            usable = usable & (years >= self.system.fixed["curve_from"])
            pooled = usable & (np.cumsum(usable[:, ::-1], axis=1)[:, ::-1] <= int(self.assumptions.recruit_years))
        return np.exp(np.average(np.log(recruits), axis=1, weights=pooled))

    def _fishing(self, found: Assessments) -> Estimates:
        """The assumed pattern of F, at the last mean F."""
        count = self.assumptions.selectivity_years
        if count == 1 and not self.selectivity:
            return {}
        history = {name: found.states[name] for name in self.system.elements("F").values()}
        parameters = self.system.fixed | {name: x[:, None] for name, x in found.parameters.items()}

        def fbar(fishing: Values) -> Any:
            return self.system.evaluate(["usual_fbar"], {**parameters, **fishing})[0]

        recent = {name: (F / fbar(history))[:, -count - 1 : -1].mean(1, keepdims=True) for name, F in history.items()}
        pattern = self.selectivity or recent
        return {name: (share / fbar(pattern) * fbar(history))[:, -1] for name, share in pattern.items()}
