"""What a short forecast assumes of recruits, biology and selectivity, and the present stock that follows from it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fishstate.ages.time_series import estimated
from fishstate.core.model.history import by_year
from fishstate.core.model.vectors import RECENT_YEARS
from fishstate.core.results.contents import Contents
from fishstate.support.errors import InputError, unknown
from fishstate.support.settings import check_count, check_number, flat
from fishstate.support.wording import spans

RECRUITS = ("resampled", "geometric-mean", "curve")
IMPORTED = "is_imported"  # The equation that marks the model of an imported run.
_OF_AN_IMPORT = {"recruits": "curve", "biology_years": 3, "selectivity_years": 3}


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """These keys of `[ages.advice]`.

    recruits           "resampled" from the `recruit_years`, or their "geometric-mean"; or from the "curve"
    recruit_years      how many of the last year classes that data have seen; or a span of years, such as "2005-2020"
    replaced_classes   how many of the last year classes are replaced though seen. An unseen one always is
    biology_years      how many of their last years, up to the present, give the mean weights, maturity and M
    selectivity_years  how many years with a catch give the pattern of F at age, which is scaled to the last mean F
    selectivity        that pattern, with a number for each age, in place of any mean
    """

    recruits: str = "resampled"
    recruit_years: int | str = 10
    replaced_classes: int = 0
    biology_years: int = RECENT_YEARS
    selectivity_years: int = 1
    selectivity: Sequence[float] = ()

    def __post_init__(self) -> None:
        if self.recruits not in RECRUITS:
            raise unknown("kind of recruits", str(self.recruits), RECRUITS)
        if not isinstance(self.recruit_years, str):
            check_count("recruit_years", self.recruit_years, 1)
        for name, least in (("replaced_classes", 0), ("biology_years", 1), ("selectivity_years", 1)):
            check_count(name, getattr(self, name), least)
        object.__setattr__(self, "selectivity", flat("selectivity", self.selectivity))
        for value in self.selectivity:
            check_number("selectivity", value, 0)

    @classmethod
    def of(cls, settings: Mapping[str, Any] | None, fit: Contents | None = None) -> Assumptions:
        """From a table that may hold other keys too. The `fit` of an imported run has defaults of its own."""
        usual: dict[str, Any] = _OF_AN_IMPORT if fit and IMPORTED in fit.system.equations else {}
        return cls(**usual | {key: value for key, value in (settings or {}).items() if key in KEYS})

    def replaced(self, fit: Contents) -> np.ndarray:
        """For each of the fit's years, whether its recruits give way to the assumed ones."""
        replaced = ~seen_classes(fit)
        replaced[max(len(replaced) - self.replaced_classes, 0) :] = True
        return replaced

    def pool_years(self, fit: Contents) -> np.ndarray:
        """The years whose recruits stand for those to come. They start no earlier than any `recruits_from`."""
        usable = fit.years[~self.replaced(fit)]
        if isinstance(self.recruit_years, str):
            from fishstate.ages.model.options import span

            years = np.intersect1d(usable, span(self.recruit_years, fit.years.tolist(), "recruit_years"))
        else:
            years = usable[usable >= fit.system.fixed["curve_from"]][-self.recruit_years :]
        if not len(years):
            raise InputError("recruit_years: no data have seen the recruits of these years. Choose earlier ones.")
        return years

    def pool(self, fit: Contents) -> np.ndarray:
        """The recruits that are drawn from."""
        recruits = estimated(fit, "recruits")[np.isin(fit.years, self.pool_years(fit))]
        return recruits if self.recruits == "resampled" else np.exp(np.log(recruits).mean(keepdims=True))

    def biology(self, fit: Contents, year: int) -> dict[str, float]:
        """Each table's value for a year: the one that was given, or else its recent mean."""
        known = {}
        for name, column in fit.system.tables.items():
            past = [value for when, value in column if when <= fit.next_year]
            count = self.selectivity_years if name.startswith("selectivity[") else self.biology_years
            known[name] = dict(column).get(year, float(np.mean(past[-count:])))
        return known

    def present(self, fit: Contents, states: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """From `states` by year, the present ones, with the assumed recruits and selectivity."""
        now = {name: history[..., -1] for name, history in states.items()}
        numbers, pool = list(fit.system.elements("N").values()), self.pool(fit)
        rng = np.random.default_rng(0)  # A property of the draws, not of any one run.
        for age, replaced in enumerate(self.replaced(fit)[::-1][: len(numbers) - 1]):
            if replaced:  # It keeps the survival that it has had since.
                recruits = states[numbers[0]][..., -1 - age]
                drawn = rng.permutation(np.resize(pool, recruits.size)) if recruits.size > 1 else np.median(pool)
                if self.recruits == "curve":
                    drawn = _from_the_curve(fit, states, -1 - age, rng)
                now[numbers[age]] = now[numbers[age]] / recruits * np.reshape(drawn, recruits.shape)
        return now | self._fishing(fit, states)

    def _fishing(self, fit: Contents, states: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        system = fit.system
        history = {name: states[name] for name in system.elements("F").values()}
        if not self.selectivity and self.selectivity_years == 1:
            return {}
        parameters = {name: np.median(draws) for name, draws in fit.draws.items()} | {
            **system.fixed,
            **system.covariates,
        }

        def fbar(fishing: Mapping[str, Any]) -> Any:
            return system.evaluate(["usual_fbar"], {**parameters, **fishing})[0]

        recent = slice(-self.selectivity_years - 1, -1)
        pattern = self._given_pattern(fit) or {
            name: (f / fbar(history))[..., recent].mean(axis=-1) for name, f in history.items()
        }
        return {name: share / fbar(pattern) * fbar(history)[..., -1] for name, share in pattern.items()}

    def _given_pattern(self, fit: Contents) -> dict[str, Any]:
        ages = fit.system.elements("usual_F")
        if self.selectivity and len(self.selectivity) != len(ages):
            raise InputError(f"selectivity has {len(self.selectivity)} numbers. Give one for each of {len(ages)} ages.")
        if self.selectivity and fit.system.elements("fleet_share_0"):
            raise InputError("selectivity: each fleet has its own here. Remove it, or give selectivity_years.")
        pattern: dict[str, Any] = {}
        for (age, element), share in zip(ages.items(), self.selectivity, strict=False):
            state = fit.system.expression(element).data
            fits = pattern.setdefault(state, share) == share if state in fit.system.states else share == 0
            if not fits:
                raise InputError(
                    f"selectivity: in this model age {age} has no F of its own. Give it that of the age whose F it "
                    "shares, or 0 if it is never caught."
                )
        return {name: max(share, 1e-9) for name, share in pattern.items()}

    def in_words(self, fit: Contents) -> dict[str, str]:
        """What each assumption rests on."""
        how = "Resampled from" if self.recruits == "resampled" else "The geometric mean of"

        def last(count: int) -> str:
            return spans(fit.years[:-1][-count:])

        pattern = f"The mean of {last(self.selectivity_years)}" if self.selectivity_years > 1 else f"As in {last(1)}"
        return {
            "recruits": "From the curve" if self.recruits == "curve" else f"{how} {spans(self.pool_years(fit))}",
            "biology": f"As given, or else the mean of the last {self.biology_years} years",
            "selectivity": "As given" if self.selectivity else pattern,
        }


KEYS = tuple(one.name for one in fields(Assumptions))


def _from_the_curve(fit: Contents, states: Mapping[str, np.ndarray], row: int, rng: np.random.Generator) -> np.ndarray:
    """The recruits of the year in this `row` from the end, by the step before it. An optimum has no noise."""
    shape = next(iter(states.values())).shape[:-1]
    parameters: dict[str, Any] = {
        **(fit.draws if shape else fit.best),
        "curve_eps": rng.standard_normal(shape) * bool(shape),
    }
    last = {name: history[..., row - 1 :] for name, history in states.items()}
    return by_year(fit.system, fit.stock, "curve_recruits", parameters, last)[..., 0]


def seen_classes(fit: Contents) -> np.ndarray:
    """For each of the fit's years, whether any catch or survey has seen its recruits, at any age."""
    data = fit.stock and fit.stock.at_age
    if not data:
        return fit.years < fit.next_year
    seen = np.zeros(len(fit.years), bool)
    for fleet in (fleet for fleet in data.fleets.values() if fleet.ages):
        rows, columns = np.nonzero(fleet.seen)
        born = rows - (np.array(fleet.ages)[columns] - data.ages[0])
        seen[born[born >= 0]] = True
    return np.maximum.accumulate(seen[::-1])[::-1]  # A gap in the past is bridged by the years around it.
