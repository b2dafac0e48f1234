"""An operating model: the draws of a fit as the truth, with the economics and management that rules meet in it."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fishstate.compiler.expression import replace as substitute
from fishstate.compiler.expression import symbol, symbols_in
from fishstate.core.data.stock import recorded
from fishstate.core.model import keys
from fishstate.core.model.chain import chain_of, discrete_states
from fishstate.core.model.reference_points import Equilibria
from fishstate.core.model.system import compute
from fishstate.core.results.ensemble import assessing_draws
from fishstate.core.results.family import family_of
from fishstate.core.results.fit import Fit
from fishstate.policy.constants import LEAST_SAMPLE, SURVEY_LAPSE, UTILITY_SHIFT
from fishstate.policy.economics import Economics
from fishstate.policy.loop.assessment import (
    ASSESSMENT,
    REASSESSED,
    Precision,
    assessed_surveys,
    assessment_sd,
    is_from_surveys,
)
from fishstate.policy.loop.covariates import Covariates
from fishstate.policy.loop.manager import Manager, manager_of
from fishstate.policy.loop.stock import REFERENCE_POINTS, fished_states, log_catch_at_fmsy
from fishstate.policy.management import Management, settle
from fishstate.policy.rules import ConstantCatch, Rule
from fishstate.support.errors import InputError, UnsupportedError, unknown
from fishstate.support.settings import check_count

TUNING, SCORING, TUNING_ON_ALL = range(3)  # What a set of draws is for.
LIMIT = "limit reference point"  # Among the draws, under a name that no model can have.
_CHAIN_BLOCK, _LEAST_BLOCKS = 16, 100


class OperatingModel:
    """`draws` has the parameters, reference points, present states and `LIMIT` of each possible truth.

    `calendars` has, for each survey that goes on, 1 in the steps when it is made, and `noises` a factor on its error.
    `rhythms` has the fitted surveys behind a yearly assessment, which need not be among the simulated `surveys`.
    `fit` is the model of the future, and `fitted` the fit as it was given, which alone has the past.
    """

    def __init__(self, fit: Fit, economics: Economics, management: Management, seed: int) -> None:
        if not isinstance(fit, Fit):
            raise InputError(f"a rule needs a Fit, not {type(fit).__name__}. Make one with fit or assume.")
        management = fit.family.completed(fit, management)
        self.fitted, fit = fit, fit.operating
        fit.system.require_biomass("The closed loop")
        check_count("seed", seed, 0)
        self.fit, self.system, self.economics, self.seed = fit, fit.system, economics, seed
        self.warnings: list[str] = []
        self.discounts = economics.discounts(fit.system.step_length)
        self.steps = len(self.discounts)
        self.years = fit.next_year + fit.system.step_length * np.arange(self.steps)
        self.profit = economics.formula(fit.system)
        self.sampled = fit.size >= LEAST_SAMPLE
        self.draws = self._draws() | assessment_sd(fit, management)
        self.draws[LIMIT] = self._limits(management)
        self.rhythms = assessed_surveys(fit)
        self.calendars, note = self._calendars(management)
        self.warnings += note
        self.noises = dict.fromkeys(self.calendars, 1.0)
        if management.sees == "survey" and not self.system.monitored:
            management = replace(management, sees="biomass")
            self.warnings.append(
                "There is no survey to simulate, so the rule is shown the true biomass. Its value and risk "
                "are better than a real manager could expect."
            )
        if management.sees == "survey" and (hidden := discrete_states(self.system)) and not chain_of(self.system):
            self.warnings.append(
                f"The simulated manager does not track '{hidden[0]}' from the surveys, since here it does not follow "
                "one Markov chain. A manager who did could do better."
            )
        if len(management.interim) >= self.steps:
            raise InputError("the interim catches fill the whole horizon. Give fewer, or a longer horizon.")
        self.management = management
        self.covariates = Covariates(fit, management.covariates)
        self._check_quantities()

    def _draws(self) -> dict[str, np.ndarray]:
        present = self.fit.present()
        wanted = [*self.system.parameters, *REFERENCE_POINTS, *self.fit.states]
        draws = {name: present[name] for name in wanted}
        lost = np.isnan(draws["bmsy"])
        if lost.all():
            raise UnsupportedError(
                f"{self.system.name} has no maximum sustainable yield in any draw, so nothing sets the scale "
                "of a rule or the limit of risk. Check that the stock can grow, and that its growth is bounded."
            )
        if lost.any():
            for name in REFERENCE_POINTS:
                draws[name] = np.where(lost, np.nanmedian(draws[name]), draws[name])
            self.warnings.append(
                f"{lost.mean():.1%} of the draws have no BMSY. They are simulated like the rest, and their "
                "risk is measured against the median BMSY."
            )
        if not self.fit.converged:
            self.warnings.append("The fit did not converge, so nothing that rests on it can be trusted.")
        return draws

    def _limits(self, management: Management) -> np.ndarray:
        system, quantity = self.system, management.limit_on
        unknown_yet = {*system.shocks, *system.observed_symbols, "catch"}
        if system.uses([quantity]) & unknown_yet or quantity in system.parameters:
            raise InputError(f"limit_on = '{quantity}' is not a measure of the stock at the start of a year. Name one.")
        if management.limit_level is not None:
            return np.full(self.fit.size, float(management.limit_level))
        if quantity == "biomass":
            return management.limit * self.draws["bmsy"]
        values = {**system.covariates, "year": self.fit.next_year, **self.draws}
        values |= {} if self.fit.states else system.deterministic_initial(values)
        at_msy = Equilibria(system, values).states(self.draws["bmsy"])
        return management.limit * system.evaluate([quantity], values | at_msy)[0]

    @property
    def surveys(self) -> dict[str, np.ndarray]:
        """The `calendars` of those that are simulated."""
        return {name: made for name, made in self.calendars.items() if name in self.system.observations}

    def usual_calendars(self, interval: int = 1) -> dict[str, np.ndarray]:
        """As they would be if all surveys went on as they have been, slowed by `interval`."""
        return self._calendars(replace(self.management, surveys=None, survey_interval=interval))[0]

    @property
    def is_assessed_from_surveys(self) -> bool:
        """Whether the manager has a yearly assessment whose errors depend on the surveys."""
        return ASSESSMENT in self.calendars and (bool(self.rhythms) or is_from_surveys(self.system))

    @property
    def precision(self) -> Precision | None:
        """How the errors of the yearly assessment differ from today's, if they depend on the surveys."""
        return family_of(self.system).precision(self) if ASSESSMENT in self.surveys else None

    def _calendars(self, management: Management) -> tuple[dict[str, np.ndarray], list[str]]:
        """With warnings. A survey keeps its recent rhythm. One that the fit has seen this year is not made again."""
        stock, gaps, waits = self.fit.stock, {}, {}
        for name, seen in self.system.monitored.items():
            years = recorded(stock, name)[0][-6:] if stock else np.empty(0)
            gaps[name] = int(np.median(np.diff(years))) if len(years) > 2 else 1
            last = years[-1] if seen.kind == "series" and len(years) else seen.last_year
            waits[name] = 1 if last is None else int(self.fit.next_year - last)
        if REASSESSED in self.system.equations:  # The first quota rests on today's assessment, and on no later one.
            waits[ASSESSMENT] = 1 - len(management.interim)
        unsimulated = {name: rhythm for name, rhythm in self.rhythms.items() if name not in gaps}
        for name, rhythm in unsimulated.items():
            gaps[name], waits[name] = rhythm.every, self.fit.next_year - rhythm.last
        chosen, notes = management.surveys, []
        if chosen is None:
            chosen = [name for name in gaps if waits[name] <= max(SURVEY_LAPSE, 2 * gaps[name])]
            ended = [name for name in gaps if name not in chosen]
            if ended and not chosen:
                chosen = [min(ended, key=waits.__getitem__)]
                note = f"Every survey has ended. The latest, {chosen[0]}, is assumed to start again."
            else:
                note = f"Left out of the projections, having ended well before the catches do: {', '.join(ended)}."
            notes = [note] if ended and management.sees == "survey" else []
        for name in chosen:
            if name not in gaps:
                raise unknown("survey", name, gaps)
        if not unsimulated.keys().isdisjoint(chosen):
            chosen = [*chosen, ASSESSMENT]
        elif ASSESSMENT in chosen and self.rhythms.keys().isdisjoint(chosen):  # Named alone, it keeps its surveys.
            chosen = [*chosen, *unsimulated]
        since = {name: np.arange(self.steps) + waits[name] for name in chosen}
        due = {name: since[name] % (gaps[name] * management.survey_interval) == 0 for name in chosen}
        if ASSESSMENT in due and is_from_surveys(self.system):  # It goes on, with whatever surveys there are.
            due[ASSESSMENT] = np.ones(self.steps, bool)
        return {name: 1.0 * ((since[name] > 0) & due[name]) for name in chosen}, notes

    def _check_quantities(self) -> None:
        system = self.system
        names = [*keys.steps(system.states), "available", "landed", "biomass"]
        # A model may stop reading a covariate once its record ends.
        later = {symbol(name): value for name, value in {**system.fixed, "year": self.years[-1]}.items()}
        used = symbols_in(substitute([*map(system.expression, names), self.profit], later))
        if observed := sorted(used & set(system.observed_symbols)):
            raise UnsupportedError(
                f"The closed loop cannot serve {system.name}: its future depends on the observed series "
                f"{', '.join(observed)}. Write the step and the profit in terms of states and catch."
            )
        self.warnings += self.covariates.notes(sorted(used & set(system.covariates)))

    def changed(self, **settings: Any) -> OperatingModel:
        """The same draws and paths, with other fields of the economics or the management."""
        other = OperatingModel(self.fitted, *settle(self.economics, self.management, settings), self.seed)
        if other.learns == self.learns:
            other.manager = self.manager
        return other

    def resurveyed(self, name: str, made: np.ndarray, noise: float = 1.0) -> OperatingModel:
        """The same, but that one survey is `made` in other steps, or has its error multiplied by `noise`."""
        other = copy(self)
        other.calendars, other.noises = self.calendars | {name: made}, self.noises | {name: noise}
        return other

    @property
    def learns(self) -> bool:
        """Whether the manager is meant to learn. One who is shown the biomass has no surveys to learn from."""
        return self.management.learns and self.management.sees == "survey"

    @cached_property
    def manager(self) -> Manager:
        if (rows := assessing_draws(self.fit)) is None:
            return manager_of(self.fit, self.draws, self.learns)
        manager = manager_of(self.fit, {name: column[rows] for name, column in self.draws.items()}, self.learns)
        # That another of the models may be right is an error of this one, which its surveys never remove.
        catches = log_catch_at_fmsy(self.system, {**manager.values, **self.draws})
        misses = np.mean((catches - catches[rows].mean()) ** 2) - catches[rows].var()
        model_sd = np.sqrt(manager.values["model_sd"] ** 2 + max(misses, 0.0))
        return replace(manager, values={**manager.values, "model_sd": model_sd}).with_catch_sd()

    @property
    def is_long_run(self) -> bool:
        return self.management.rule == "grid"

    @cached_property
    def has_tail(self) -> bool:
        """One step's surplus tells what a stock can sustain only if the stock is a single number."""
        return self.is_long_run and len(fished_states(self.system)) == 1

    @property
    def last_catch(self) -> float | None:
        return float(self.fit.stock.catch[-1]) if self.fit.stock else None

    @property
    def last_quota(self) -> float | None:
        return self.last_catch if self.management.last_quota is None else self.management.last_quota

    @property
    def judged(self) -> slice:
        """The steps whose opening stock a rule can affect: those after its first quota."""
        return slice(min(len(self.management.interim) + 1, self.steps - 1), None)

    @cached_property
    def typical_catch(self) -> float:
        return float(self.manager.values["msy"]) * self.system.step_length

    @property
    def utility_shift(self) -> float:
        return UTILITY_SHIFT * self._good_profit

    @cached_property
    def _good_profit(self) -> float:
        """The size of the best profit that a stock at BMSY offers in a step."""
        values: dict[str, Any] = dict(self.manager.at(self.manager.values["bmsy"]).values)
        values |= dict.fromkeys(self.system.shocks, 0.0) | self.economics.prices
        catches = self.typical_catch * np.linspace(0.1, 1, 10)
        (profits,) = compute([self.profit], values | {"catch": catches, "capacity": catches})
        return abs(float(np.nanmax(profits))) or self.typical_catch

    @cached_property
    def typical_value(self) -> float:
        """The size of the value at stake, even where the best rule earns nothing."""
        return self._good_profit * float(self.discounts.sum())

    def anchored(self, rule: Rule) -> Rule:
        """A rule that is to be found in tonnes of today's estimates, so that it keeps its sense as they are revised."""
        if not self.manager.learns or rule.arguments != ("biomass",) or isinstance(rule, ConstantCatch):
            return rule
        return replace(rule, for_bmsy=float(self.manager.values["bmsy"])) if rule.capacity is None else rule

    @cached_property
    def sources(self) -> np.ndarray:
        """For each draw, a label. Draws with different labels are independent.

        The KS estimator smooths each of its refits into several draws, which take the refits in turn.
        """
        fit = self.fit
        smoothed = fit.method == "ks" and fit.settings.get("draws") == fit.size
        return np.arange(fit.size) % (max(fit.settings["refits"], 4) if smoothed else fit.size)

    @cached_property
    def blocks(self) -> np.ndarray:
        """Labels for standard errors. They are the `sources`, but that a chain's neighbouring draws are alike too."""
        if self.fit.method != "bayes":
            return self.sources
        return np.arange(self.fit.size) // int(np.clip(self.fit.size // _LEAST_BLOCKS, 1, _CHAIN_BLOCK))

    def pool(self, purpose: int) -> np.ndarray:
        """The draws for tuning or for scoring: each has its own half of a sample's sources, unless it takes all."""
        if not self.sampled:
            return np.arange(self.fit.size)
        shuffled = np.random.default_rng(self.seed).permutation(self.sources.max() + 1)
        shuffled = shuffled if purpose == TUNING_ON_ALL else shuffled[purpose::2]
        in_turn = (shuffled + np.arange(0, self.fit.size, self.sources.max() + 1)[:, None]).ravel()
        return in_turn[in_turn < self.fit.size]
