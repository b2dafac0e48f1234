"""The equations of the closed loop, as a program to compile.

In each step the rule turns what it sees into a quota; the stock yields what it can of that and moves on; the
surveys are made; and the manager's estimate follows. So a quota rests on the surveys up to the step before.

A search maximises   Σ discount · utility(profit) + tail − risk_price · (smoothed share of steps under the limit).
The tail, when asked for, is the worth of holding the last biomass for ever. It takes away the reward for
emptying the sea before the horizon, and its slope is the true value function's at the golden-rule stock.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import Expr
from fishstate.compiler.plan import ROW
from fishstate.compiler.program import Program
from fishstate.core.model.reference_points import catch_towards
from fishstate.core.model.system import System, Values, compute
from fishstate.policy.economics import PRICES, utility
from fishstate.policy.loop.manager import Manager, available
from fishstate.policy.management import limited_change
from fishstate.policy.rules import Rule

LANES = 16
TOTALS = ("utility", "risk", "catch", "squares", "change", "quota", "short")
RECORDED = ("biomass", "catch", "quota", "estimate", "b_bmsy", "f_fmsy")
TERMS = (
    *(f"economics:{name}" for name in PRICES),
    *("power", "shift", "limit", "max_change", "reopening", "last_catch", "survey_noise", "tail", "risk_price"),
)
CALENDAR = ("year", "discount", "decides", "settled", "interim", "capped")
_BELIEFS = ("variance", "growth_variance", "stretch")
_RISK_WIDTH = 0.2  # The smoothed risk goes from 1 to 0 within this share either side of the limit.


@dataclass(frozen=True)
class Layout:
    """All that shapes the program but the operating model's model. Numbers are inputs, so that it is compiled once."""

    rule: Rule = field(compare=False)
    form: tuple
    believed: System | None = field(compare=False)  # The manager's model, unless the rule sees the truth.
    beliefs: tuple
    surveys: tuple[str, ...]
    forecasts: tuple[str, ...]
    errors: tuple[str, ...]
    profit: Expr
    caps_catch: bool
    averse: bool
    inertia: bool
    tail: bool
    record: tuple[str, ...]

    def noise_names(self, system: System) -> list[str]:
        surveys = [f"survey:{name}" for name in self.surveys]
        return [*system.shocks, *system.covariates, *surveys, *self.forecasts, *self.errors]

    def belief_names(self) -> list[str]:
        model = self.believed
        return [*model.parameters, *model.covariates, *model.states, *model.latest, *_BELIEFS] if model else ["stretch"]


def draw_names(system: System) -> list[str]:
    return [*system.parameters, *system.states, *system.latest, "bmsy", "fmsy"]


def _named(names: Iterable[str], columns: Iterable[Expr]) -> dict[str, Any]:
    return dict(zip(names, columns, strict=False))


class _Builder:
    """Describes the loop as a `Program`."""

    def __init__(self, system: System, layout: Layout) -> None:
        self.system, self.layout = system, layout
        program = self.program = Program(LANES)
        self.vector = program.unknowns(len(layout.rule.parameters))
        self.constants = program.input("constants", len(layout.rule.constants))
        self.terms = _named(TERMS, program.input("terms", len(TERMS)))
        self.capacity = 0.0 if layout.rule.capacity is None else self.vector[len(self.vector) - 1]
        draws, beliefs, noise = draw_names(system), layout.belief_names(), layout.noise_names(system)
        self.draw = _named(draws, program.input("draw", len(draws), paths=True))
        self.belief = _named(beliefs, program.input("belief", len(beliefs), paths=True))
        self.noise = _named(noise, program.series("noise", len(noise), paths=True))
        calendar = [*CALENDAR, *(f"made:{name}" for name in layout.surveys)]
        self.calendar = _named(calendar, program.series("calendar", len(calendar)))

    def build(self) -> Program:
        program, layout = self.program, self.layout
        (weight,) = program.input("weight", 1, paths=True)
        estimated = [*layout.believed.states, "variance"] if layout.believed else []
        loop = program.loop(
            {
                "states": {name: self.draw[name] for name in self.system.states},
                "estimate": {name: self.belief[name] for name in estimated},
                "quota": self.terms["last_catch"],
                "landed": 0.0,
                "totals": dict.fromkeys([*TOTALS, "smooth_risk"], 0.0),
            }
        )
        following, shown = self.step(loop.carry)
        if layout.record:
            loop.record("trajectories", [shown[name] for name in layout.record])
        end = loop.close(following)
        totals = end["totals"]
        tail = self.terms["tail"] * self.held(end["states"]) if layout.tail else 0.0
        program.objective = weight * (totals["utility"] + tail - self.terms["risk_price"] * totals["smooth_risk"])
        program.output("totals", [*(totals[name] for name in TOTALS), tail])
        program.output("objective", [program.objective])
        return program

    def step(self, carry: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        system, layout, year = self.system, self.layout, {"year": self.calendar["year"]}
        now = self.draw | self.noise | year | carry["states"]
        manager = layout.believed and Manager(layout.believed, self.belief | year | carry["estimate"])
        quota, estimate = self.decide(manager or Manager(system, now), carry["quota"])
        sought = quota * self.noise.get("error:", 1.0)
        states, landed = system.harvest(now, sought)
        if system.continuous:
            # From a lost stock, what is landed is rounding error, which a cost per tonne of stock would blow up.
            landed = fn.where(landed < 1e-12 * sought, 0.0, landed)
        if manager:
            surveys = {name: self.survey(name, now, states) for name in layout.surveys}
            manager = manager.advance(landed, surveys, self.terms["survey_noise"])
        biomass = system.biomass(now)
        depth = biomass * (1 / (self.terms["limit"] * self.draw["bmsy"]))
        under = fn.clip((1 + _RISK_WIDTH - depth) / (2 * _RISK_WIDTH), 0.0, 1.0)
        gains = {
            "utility": self.calendar["discount"] * self.worth(now, landed),
            "risk": depth < 1,
            "smooth_risk": under * under * (3 - 2 * under),
            "catch": landed,
            "squares": landed * landed,
            "change": fn.where(ROW, abs(landed - carry["landed"]), 0.0),
            "quota": sought,
            "short": landed < sought * (1 - 1e-9),
        }
        following = {
            "states": states,
            "estimate": manager.values if manager else {},
            "quota": quota,
            "landed": landed,
            "totals": {name: carry["totals"][name] + gain for name, gain in gains.items()},
        }
        shown = {"biomass": biomass, "catch": landed, "quota": quota, "estimate": estimate}
        shown["b_bmsy"] = biomass / self.draw["bmsy"]
        shown["f_fmsy"] = landed / (biomass * self.draw["fmsy"] * system.step_length)
        extra = [name for name in layout.record if name not in shown and name not in layout.forecasts]
        return following, now | shown | _named(extra, system.evaluate(extra, now | {"catch": landed}))

    def survey(self, name: str, now: Values, following: Values) -> tuple[Expr, Expr]:
        mean, sd = self.system.observe(name, now, following)
        error = self.terms["survey_noise"] * sd * self.noise[f"survey:{name}"]
        return mean + error, self.calendar[f"made:{name}"]

    def decide(self, view: Manager, last: Expr) -> tuple[Expr, Expr]:
        """The quota, and the biomass as it was seen."""
        layout, calendar = self.layout, self.calendar
        names = [name for name in dict.fromkeys(["biomass", *layout.rule.inputs]) if name not in layout.forecasts]
        seen = _named(names, view.system.evaluate(names, view.values))
        seen = {name: value * self.noise.get(f"error:{name}", 1.0) for name, value in seen.items()}
        estimate = seen["biomass"]
        seen |= {"biomass": estimate * self.belief["stretch"]} | {k: self.noise[k] for k in layout.forecasts}
        quota = layout.rule.quota(seen, self.vector, self.constants) * (1 / self.belief["stretch"])
        if layout.caps_catch:
            quota = fn.minimum(quota, self.capacity)
        if layout.inertia:
            limited = limited_change(quota, last, self.terms["max_change"], self.terms["reopening"])
            quota = fn.where(calendar["decides"], fn.where(calendar["capped"], limited, quota), last)
            quota = fn.where(calendar["settled"], calendar["interim"], quota)
        return quota, estimate

    def worth(self, now: Values, landed: Any) -> Any:
        (profit,) = compute([self.layout.profit], {**now, **self.terms, "catch": landed, "capacity": self.capacity})
        return utility(profit, self.terms["power"], self.terms["shift"]) if self.layout.averse else profit

    def held(self, states: Values) -> Any:
        """The worth of one step's catch that leaves the biomass as it is, in calm conditions."""
        system = self.system
        means = _named(system.covariates, self.program.input("means", len(system.covariates) + 1))
        (year,) = self.program.input("end", 1)
        now = self.draw | dict.fromkeys(system.shocks, 0.0) | means | {"year": year} | dict(states)
        catch: Any = 0.0
        for _ in range(2):  # Exact at once if catch is taken after growth.
            catch = catch_towards(system, now, catch, system.biomass(now), available(system, now), least_slope=0.1)
        return self.worth(now, catch)


def build_program(system: System, layout: Layout) -> Program:
    return _Builder(system, layout).build()
