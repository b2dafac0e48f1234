"""The closed loop: the one simulator that scores every rule, with the exact gradient of its value.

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

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import Expr, symbol
from fishstate.compiler.program import ROW, Program
from fishstate.core.errors import InputError
from fishstate.core.system import System, Values, compute
from fishstate.policy.economics import PRICES, utility, utility_power
from fishstate.policy.management import limited_change
from fishstate.policy.manager import Manager, available
from fishstate.policy.paths import Paths
from fishstate.policy.rules import Rule
from fishstate.policy.world import World

LANES = 16
TOTALS = ("utility", "risk", "catch", "squares", "change", "quota", "short")
RECORDED = ("biomass", "catch", "quota", "estimate", "b_bmsy", "f_fmsy")
_TERMS = (
    *(f"economics:{name}" for name in PRICES),
    *(
        "power",
        "shift",
        "limit",
        "max_change",
        "reopening",
        "last_catch",
        "survey_noise",
        "tail",
        "risk_price",
    ),
)
_CALENDAR = ("year", "discount", "decides", "settled", "interim", "capped")
_BELIEFS = ("variance", "growth_variance", "stretch")
_RISK_WIDTH = 0.2  # The smoothed risk goes from 1 to 0 within this share either side of the limit.


@dataclass(frozen=True)
class _Layout:
    """All that shapes the program but the world's model. Numbers are inputs, so that it is compiled once."""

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
        return [*model.parameters, *model.covariates, *model.states, *_BELIEFS] if model else ["stretch"]


def _draw_names(system: System) -> list[str]:
    return [*system.parameters, *system.states, "bmsy", "fmsy"]


def _named(names: Iterable[str], columns: Iterable[Expr]) -> dict[str, Any]:
    return dict(zip(names, columns, strict=False))


class _Builder:
    """Describes the loop as a `Program`."""

    def __init__(self, system: System, layout: _Layout) -> None:
        self.system, self.layout = system, layout
        program = self.program = Program(LANES)
        self.vector = program.unknowns(len(layout.rule.parameters))
        self.constants = program.input("constants", len(layout.rule.constants))
        self.terms = _named(_TERMS, program.input("terms", len(_TERMS)))
        self.capacity = 0.0 if layout.rule.capacity is None else self.vector[len(self.vector) - 1]
        draws, beliefs, noise = _draw_names(system), layout.belief_names(), layout.noise_names(system)
        self.draw = _named(draws, program.input("draw", len(draws), paths=True))
        self.belief = _named(beliefs, program.input("belief", len(beliefs), paths=True))
        self.noise = _named(noise, program.series("noise", len(noise), paths=True))
        calendar = [*_CALENDAR, *(f"made:{name}" for name in layout.surveys)]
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
        program.objective = weight * (
            totals["utility"] + tail - self.terms["risk_price"] * totals["smooth_risk"]
        )
        program.output("totals", [*(totals[name] for name in TOTALS), tail])
        return program

    def step(self, carry: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        system, layout, year = self.system, self.layout, {"year": self.calendar["year"]}
        now = self.draw | self.noise | year | carry["states"]
        manager = layout.believed and Manager(layout.believed, self.belief | year | carry["estimate"])
        quota, estimate = self.decide(manager or Manager(system, now), carry["quota"])
        sought = quota * self.noise.get("error:", 1.0)
        states, landed = system.harvest(now, sought)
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
        names = [
            name for name in dict.fromkeys(["biomass", *layout.rule.inputs]) if name not in layout.forecasts
        ]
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
        (profit,) = compute(
            [self.layout.profit], {**now, **self.terms, "catch": landed, "capacity": self.capacity}
        )
        return utility(profit, self.terms["power"], self.terms["shift"]) if self.layout.averse else profit

    def held(self, states: Values) -> Any:
        """The worth of one step's catch that leaves the biomass as it is, in calm conditions."""
        system = self.system
        means = _named(system.covariates, self.program.input("means", len(system.covariates) + 1))
        (year,) = self.program.input("end", 1)
        now = self.draw | dict.fromkeys(system.shocks, 0.0) | means | {"year": year} | dict(states)
        after = system.biomass(system.calm_step({"catch": symbol("catch")}))
        slope = jacobian([after], [symbol("catch")])[0, 0]
        catch: Any = 0.0
        for _ in range(2):  # Newton's method; exact at once if catch is taken after growth.
            reached, change = compute([after, slope], now | {"catch": catch})
            step = (reached - system.biomass(now)) / fn.maximum(-change, 0.1)
            catch = fn.clip(catch + step, 0.0, available(system, now))
        return self.worth(now, catch)


def _program(system: System, layout: _Layout) -> Program:
    return _Builder(system, layout).build()


def _layout(world: World, rule: Rule, manager: Manager, tail: bool, record: tuple[str, ...]) -> _Layout:
    management = world.management
    believed = manager.system if management.sees == "survey" else None
    surveys = tuple(name for name in world.surveys if believed and name in believed.indices)
    if believed and world.surveys and not surveys:
        raise InputError(
            f"the rule reads the surveys {', '.join(believed.indices)}, but this fit has {', '.join(world.surveys)}. "
            "A rule carries over through surveys of the same name."
        )
    model = believed or world.system
    present = [name for name in rule.inputs if name not in management.forecasts]
    for name in present:
        if model.uses([name]) & {*model.shocks, *model.observations, "catch"}:
            raise InputError(f"'{name}' is not known when the quota is set. Give the rule a Forecast of it.")
    errors = [f"error:{name}" for name in present] if management.assessment_sd else []
    return _Layout(
        rule=rule,
        form=(rule.form, len(rule.constants)),
        believed=believed,
        beliefs=(believed.built(_identity),) if believed else (),
        surveys=surveys,
        forecasts=tuple(name for name in rule.inputs if name in management.forecasts),
        errors=(*errors, *(["error:"] if management.implementation_sd else [])),
        profit=world.profit,
        caps_catch=rule.capacity is not None and world.economics.profit is None,
        averse=world.economics.risk_aversion > 0,
        inertia=bool(management.max_change or management.interval > 1 or management.interim),
        tail=tail,
        record=record,
    )


def _identity(system: System) -> object:
    """One token for all systems with the same equations."""
    return object()


class ClosedLoop:
    """Rules of one form, on a set of paths. Several vectors are one for each equal share of the paths."""

    def __init__(
        self,
        world: World,
        paths: Paths,
        rule: Rule,
        manager: Manager,
        *,
        tail: bool = False,
        record: tuple[str, ...] = (),
        weights: Any = 1.0,
    ) -> None:
        self.world, self.paths, self.rule = world, paths, rule
        system, layout = world.system, _layout(world, rule, manager, tail, record)
        self.record = record
        noise = np.empty((len(layout.noise_names(system)), world.steps, paths.count))
        for column, name in enumerate(layout.noise_names(system)):
            noise[column] = self._noise(name)
        self._bound = system.built(_program, layout).bind(
            world.steps,
            paths.count,
            constants=rule.constants,
            terms=self._terms(0.0),
            draw=_columns(paths.draws, _draw_names(system)),
            belief=_columns(manager.values, layout.belief_names()),
            noise=noise.T,
            calendar=self._calendar(layout.surveys),
            weight=np.reshape(weights, (-1, 1)),
            **({"means": [*system.covariates.values(), 0.0], "end": world.years[-1] + 1} if tail else {}),
        )

    def _noise(self, name: str) -> np.ndarray:
        management = self.world.management
        kind, _, subject = name.partition(":")
        if name in management.forecasts:
            return self.paths.forecast(name, management.forecasts[name])
        if name == "error:":
            return self.paths.lognormal(name, management.implementation_sd, sign=-1)
        if kind == "error":
            return self.paths.lognormal(name, management.assessment_sd, sign=1)
        return self.paths.survey_error(subject) if subject else self.paths.driver(name)

    def _terms(self, risk_price: float) -> list[float]:
        world, economics, management = self.world, self.world.economics, self.world.management
        terms = economics.prices | {
            "power": utility_power(economics.risk_aversion),
            "shift": world.utility_shift if economics.risk_aversion else 1.0,
            "limit": management.limit,
            "max_change": management.max_change or 0.0,
            "reopening": world.typical_catch,
            "last_catch": world.last_catch or 0.0,
            "survey_noise": management.survey_noise,
            "tail": economics.tail(world.system.step_length),
            "risk_price": risk_price / world.steps,
        }
        return [terms[name] for name in _TERMS]

    def _calendar(self, surveys: tuple[str, ...]) -> np.ndarray:
        world, management = self.world, self.world.management
        rows, settled = np.arange(world.steps), len(management.interim)
        columns = {
            "year": world.years,
            "discount": world.discounts,
            "decides": (rows - settled) % management.interval == 0,
            "settled": rows < settled,
            "interim": np.pad(np.array(management.interim, dtype=float), (0, world.steps - settled)),
            "capped": (management.max_change is not None) & ((rows > 0) | (world.last_catch is not None)),
        }
        return np.column_stack([*(columns[name] for name in _CALENDAR), *(world.surveys[k] for k in surveys)])

    def price_risk(self, price: float) -> None:
        """Charge `price` for a path that is always under the limit."""
        self._bound.update(terms=self._terms(price))

    def value_and_gradient(self, vectors: np.ndarray) -> tuple[Any, np.ndarray]:
        return self._bound.value_and_gradient(vectors)

    def run(self, vectors: np.ndarray) -> dict[str, np.ndarray]:
        """Each of `TOTALS` and `tail` by path, and `path:name` by path and step for what is recorded."""
        outputs = self._bound.run(vectors)
        found = dict(zip([*TOTALS, "tail"], outputs["totals"].T, strict=True))
        return found | {f"path:{name}": outputs["trajectories"][..., i] for i, name in enumerate(self.record)}


def _columns(values: Values, names: list[str]) -> np.ndarray:
    return np.column_stack(np.broadcast_arrays(*(np.atleast_1d(values[name]) for name in names)))
