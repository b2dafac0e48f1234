"""The equations of the closed loop, as a program to compile.

In each step the rule turns what it sees into a quota; the stock yields what it can of that and moves on; the
surveys are made; and the manager's estimate follows. So a quota rests on the surveys up to the step before.

A search maximises   Σ discount · utility(profit) + tail − risk_price · (smoothed share of steps under the limit).
The tail, when asked for, is the worth of holding the last biomass for ever. It takes away the reward for
emptying the sea before the horizon, and its slope is the true value function's at the golden-rule stock.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import Expr, as_expr, ordered
from fishstate.compiler.plan import ROW
from fishstate.compiler.program import Program
from fishstate.core.model.reference_points import catch_towards
from fishstate.core.model.system import System, Values, compute
from fishstate.policy.constants import RISK_WIDTH
from fishstate.policy.economics import PRICE_SYMBOLS, utility
from fishstate.policy.loop.assessment import ASSESSMENT, reassessed
from fishstate.policy.loop.learning import LearningFilter
from fishstate.policy.loop.manager import Manager
from fishstate.policy.loop.operating_model import LIMIT
from fishstate.policy.loop.regimes import tracked_states
from fishstate.policy.loop.stock import REFERENCE_POINTS, available
from fishstate.policy.loop.surveys import Reading, SurveyError, observed, usable
from fishstate.policy.quota import Provisions, limited_quota, wanted_quota
from fishstate.policy.rules import Rule

LANES = 16
_LARGEST = 1e300
TOTALS = ("utility", "risk", "catch", "squares", "change", "quota", "short", "failed", "failed_healthy")
RECORDED = ("biomass", "catch", "quota", "estimate", "b_bmsy", "f_fmsy")


class Terms(NamedTuple):
    """The numbers that hold for all paths and steps."""

    utility_power: Any
    utility_shift: Any
    last_quota: Any
    survey_noise: Any
    tail_weight: Any
    risk_price: Any


class Calendar(NamedTuple):
    """What differs by step. The last four are 1 or 0. An interim catch `keeps_quota` if the last quota was given."""

    year: Any
    discount: Any
    interim_catch: Any
    is_interim: Any
    decides: Any
    keeps_quota: Any
    has_last_quota: Any


class Noise(NamedTuple):
    """One series of chance: of a `driver` (a shock or covariate), `survey`, `forecast`, `assessment` or `catch`.

    What is `foreseen` is the part of a shock that the forecasts tell. A `make-up` is the error in an assessed state.
    """

    kind: str
    name: str = ""


@dataclass(frozen=True)
class Layout:
    """All that shapes the program but the true model. Numbers are inputs, so that it is compiled once.

    The `rule` and `manager` lend their equations, and `forms` stands for those when layouts are compared.
    `beliefs` are the manager's values that are read, and `changing` those of them that a step changes. If none does,
    the rule is shown the true stock.
    """

    rule: Rule = field(compare=False)
    manager: Manager = field(compare=False)
    forms: tuple
    beliefs: tuple[str, ...]
    changing: tuple[str, ...]
    noises: tuple[Noise, ...]
    profit: Expr
    limit_on: str
    caps_catch: bool
    averse: bool
    limited: bool
    tail: bool
    yearly: bool
    record: tuple[str, ...]

    def named(self, kind: str) -> list[str]:
        return [noise.name for noise in self.noises if noise.kind == kind]


def draw_names(system: System) -> list[str]:
    return list(dict.fromkeys([*system.parameters, *system.states, *system.latest, "bmsy", "fmsy", LIMIT]))


def finite(value: Any) -> Any:
    """Zero in place of NaN or infinity."""
    return fn.where(abs(value) < _LARGEST, value, 0.0)


def _named[K](names: Iterable[K], columns: Iterable[Expr]) -> dict[K, Any]:
    return dict(zip(names, columns, strict=False))


def _pruned(carry: Mapping[str, Expr], following: Values, used: Iterable[Any]) -> dict[str, Any]:
    """The manager's `following` values, with zero for any that never reach what is `used`. That saves their work."""
    pending = [as_expr(value) for value in used]
    reached: set[Expr] = set()
    while pending:
        found = set(ordered(pending, reached.__contains__)) - reached
        reached |= found
        pending = [as_expr(following[name]) for name, leaf in carry.items() if leaf in found]
    return {name: following[name] if leaf in reached else 0.0 for name, leaf in carry.items()}


class _Builder:
    """Describes the loop as a `Program`."""

    def __init__(self, system: System, layout: Layout) -> None:
        self.system, self.layout = system, layout
        program = self.program = Program(LANES)
        self.vector = program.unknowns(len(layout.rule.parameters))
        self.constants = program.input("constants", len(layout.rule.constants))
        self.capacity = 0.0 if layout.rule.capacity is None else self.vector[len(self.vector) - 1]
        self.provisions = Provisions(*program.input("provisions", len(Provisions._fields)))
        self.terms = Terms(*program.input("terms", len(Terms._fields)))
        self.prices = _named(PRICE_SYMBOLS, program.input("prices", len(PRICE_SYMBOLS)))
        draws, surveys = draw_names(system), layout.named("survey")
        self.draw = _named(draws, program.input("draw", len(draws), paths=True))
        self.belief = _named(layout.beliefs, program.input("belief", len(layout.beliefs), paths=True))
        self.noise = _named(layout.noises, program.series("noise", len(layout.noises), paths=True))
        calendar = program.series("calendar", len(Calendar._fields) + 2 * len(surveys))
        self.calendar = Calendar(*calendar[: len(Calendar._fields)])
        self.made = _named(surveys, calendar[len(Calendar._fields) :])
        self.error_factors = _named(surveys, calendar[len(Calendar._fields) + len(surveys) :])

    def noises(self, kind: str) -> dict[str, Any]:
        return {name: self.noise[Noise(kind, name)] for name in self.layout.named(kind)}

    def build(self) -> Program:
        program, layout = self.program, self.layout
        (weight,) = program.input("weight", 1, paths=True)
        loop = program.loop(
            {
                "states": {name: self.draw[name] for name in self.system.states},
                "belief": {name: self.belief[name] for name in layout.changing},
                "quota": self.terms.last_quota,
                "landed": 0.0,
                "totals": dict.fromkeys([*TOTALS, "smooth_risk"], 0.0),
            }
        )
        following, shown, under = self.step(loop.carry)
        if layout.record:
            loop.record("trajectories", shown)
        if layout.yearly:
            loop.record("under", [under])
        used = [*following["states"].values(), *following["totals"].values(), following["quota"], *shown]
        end = loop.close(following | {"belief": _pruned(loop.carry["belief"], following["belief"], used)})
        totals = end["totals"]
        tail = self.terms.tail_weight * self.held(end["states"]) if layout.tail else 0.0
        program.objective = weight * (totals["utility"] + tail - self.terms.risk_price * totals["smooth_risk"])
        program.output("totals", [*(totals[name] for name in TOTALS), tail])
        program.output("objective", [program.objective])
        return program

    def step(self, carry: Mapping[str, Any]) -> tuple[dict[str, Any], list[Any], Any]:
        """The next carry, what is to be recorded, and how far the stock began the step under the limit, from 0 to 1."""
        system, layout, year = self.system, self.layout, {"year": self.calendar.year}
        now = self.draw | self.noises("driver") | year | carry["states"]
        manager = replace(layout.manager, values=self.belief | year | carry["belief"])
        quota, estimate = self.decide(manager, now, carry["quota"])
        sought = quota * self.noise.get(Noise("catch"), 1.0)
        states, landed = system.harvest(now, sought)
        if system.continuous:
            # From a lost stock, what is landed is rounding error, which a cost per tonne of stock would blow up.
            landed = fn.where(landed < 1e-12 * sought, 0.0, landed)
        later = manager
        if layout.changing:
            recorded_catch = landed / system.evaluate(["catch_error"], now)[0]
            surveys = self.surveys(now | {"catch": landed}, states)
            covariates = {name: now[name] for name in manager.system.covariates if name in system.covariates}
            later = self.assessed(manager, now, surveys).advance(
                recorded_catch, surveys, self.terms.survey_noise, covariates | self.noises("foreseen")
            )

        # A stock that is not a number counts as gone, and a step whose profit is not one earns nothing.
        depth = finite(system.evaluate([layout.limit_on], now)[0] * (1 / self.draw[LIMIT]))
        profit = self.profit(now, landed)
        failed = fn.where(abs(profit) < _LARGEST, 0.0, 1.0)
        landed, sought = finite(landed), finite(sought)
        across = fn.clip((1 + RISK_WIDTH - depth) / (2 * RISK_WIDTH), 0.0, 1.0)
        under = across * across * (3 - 2 * across)
        gains = {
            "utility": self.calendar.discount * self.worth(profit),
            "risk": depth < 1,
            "smooth_risk": under,
            "catch": landed,
            "squares": landed * landed,
            "change": fn.where(ROW, abs(landed - carry["landed"]), 0.0),
            "quota": sought,
            "short": landed < sought * (1 - 1e-9),
            "failed": failed,
            "failed_healthy": fn.where(depth < 1, 0.0, failed),
        }
        following = {
            "states": states,
            "belief": later.values,
            "quota": fn.where(self.calendar.keeps_quota, carry["quota"], quota),
            "landed": landed,
            "totals": {name: carry["totals"][name] + gain for name, gain in gains.items()},
        }
        return following, self.shown(now | {"catch": landed}, manager, quota, estimate), under

    def assessed(self, manager: Manager, now: Values, surveys: Mapping[str, Reading]) -> Manager:
        """The manager, with the stock as this step's assessment has it, if the model is reassessed."""
        if not (errors := self.noises("make-up")):
            return manager
        reading = surveys[ASSESSMENT]
        noise = self.terms.survey_noise * reading.noise
        return reassessed(manager, now, reading, {name: noise * error for name, error in errors.items()})

    def shown(self, now: Values, manager: Manager, quota: Any, estimate: Any) -> list[Any]:
        system, biomass = self.system, self.system.biomass(now)
        shown = {"biomass": biomass, "catch": now["catch"], "quota": quota, "estimate": estimate}
        shown["b_bmsy"] = biomass / self.draw["bmsy"]
        shown["f_fmsy"] = now["catch"] / (biomass * self.draw["fmsy"] * system.step_length)
        shown |= self.noises("forecast") | {f"estimated_{name}": manager.values[name] for name in REFERENCE_POINTS}
        if self.layout.changing:
            tracked = tracked_states(manager.system)
            shown |= zip(
                (f"estimated_{name}" for name in tracked), manager.system.evaluate(tracked, manager.values), strict=True
            )
        shown["catch_sd"] = manager.values["catch_sd"]
        if self.layout.changing and isinstance(learning := manager.filter, LearningFilter):
            shown["estimated_msy_sd"] = learning.log_sd(manager.system, manager.values, "msy")
        return [shown[name] if name in shown else system.evaluate([name], now)[0] for name in self.layout.record]

    def surveys(self, now: Values, following: Values) -> dict[str, Reading]:
        factors = self.error_factors
        errors = {
            name: SurveyError(z, self.terms.survey_noise * factors[name]) for name, z in self.noises("survey").items()
        }
        values = observed(self.system, now, following, errors)
        readings = {name: Reading(values[name], self.made[name], factors[name]) for name in errors}
        seen = self.layout.manager.system.monitored
        return {name: reading for name, reading in usable(self.system, readings).items() if name in seen}

    def decide(self, manager: Manager, now: Values, last_quota: Any) -> tuple[Any, Any]:
        """The quota, and the biomass as it was seen."""
        layout, calendar, rule = self.layout, self.calendar, self.layout.rule
        given = self.noises("forecast") | {"last_quota": last_quota}
        seen = manager.sees([name for name in rule.inputs if name not in given], None if layout.changing else now)
        seen |= given | {name: seen[name] * error for name, error in self.noises("assessment").items()}
        quota = wanted_quota(rule, seen, self.vector, self.constants, self.provisions)
        if layout.caps_catch:
            quota = fn.minimum(quota, self.capacity)
        if layout.limited:
            quota = limited_quota(rule, quota, seen, self.vector, self.provisions, calendar.has_last_quota)
            quota = fn.where(calendar.decides, quota, last_quota)
            quota = fn.where(calendar.is_interim, calendar.interim_catch, quota)
        return quota, seen["biomass"]

    def profit(self, now: Values, landed: Any) -> Any:
        return compute([self.layout.profit], {**now, **self.prices, "catch": landed, "capacity": self.capacity})[0]

    def worth(self, profit: Any) -> Any:
        terms, profit = self.terms, finite(profit)
        return utility(profit, terms.utility_power, terms.utility_shift) if self.layout.averse else profit

    def held(self, states: Values) -> Any:
        """The worth of one step's catch that leaves the biomass as it is, without noise."""
        system = self.system
        means = _named(system.covariates, self.program.input("means", len(system.covariates) + 1))
        (year,) = self.program.input("end", 1)
        now = self.draw | dict.fromkeys(system.shocks, 0.0) | means | {"year": year} | dict(states)
        catch: Any = 0.0
        for _ in range(2):  # Exact at once if catch is taken after growth.
            catch = catch_towards(system, now, catch, system.biomass(now), available(system, now), least_slope=0.1)
        return self.worth(self.profit(now, catch))


def build_program(system: System, layout: Layout) -> Program:
    return _Builder(system, layout).build()
