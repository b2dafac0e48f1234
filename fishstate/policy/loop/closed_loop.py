"""The closed loop: the one simulator that scores every rule, with the exact gradient of its value.

This binds the program of `loop_program` to an operating model, a rule, its manager and a set of paths.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fishstate.core.model.system import System, Values
from fishstate.policy.economics import utility_power
from fishstate.policy.loop.manager import Manager
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.paths import Paths
from fishstate.policy.loop.program import CALENDAR, TERMS, TOTALS, Layout, build_program, draw_names
from fishstate.policy.rules import Rule
from fishstate.support.errors import InputError


def _layout(om: OperatingModel, rule: Rule, manager: Manager, tail: bool, record: tuple[str, ...]) -> Layout:
    management = om.management
    believed = manager.system if management.sees == "survey" else None
    surveys = tuple(name for name in om.surveys if believed and name in believed.indices)
    if believed and om.surveys and not surveys:
        raise InputError(
            f"the rule reads the surveys {', '.join(believed.indices)}, but this fit has {', '.join(om.surveys)}. "
            "A rule carries over through surveys of the same name."
        )
    model = believed or om.system
    present = [name for name in rule.inputs if name not in management.forecasts]
    for name in present:
        if model.uses([name]) & {*model.shocks, *model.observations, "catch"}:
            raise InputError(f"'{name}' is not known when the quota is set. Give the rule a Forecast of it.")
    errors = [f"error:{name}" for name in present] if management.assessment_sd else []
    return Layout(
        rule=rule,
        form=(rule.form, len(rule.constants)),
        believed=believed,
        beliefs=(believed.built(_identity),) if believed else (),
        surveys=surveys,
        forecasts=tuple(name for name in rule.inputs if name in management.forecasts),
        errors=(*errors, *(["error:"] if management.implementation_sd else [])),
        profit=om.profit,
        caps_catch=rule.capacity is not None and om.economics.profit is None,
        averse=om.economics.risk_aversion > 0,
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
        om: OperatingModel,
        paths: Paths,
        rule: Rule,
        manager: Manager,
        *,
        tail: bool = False,
        record: tuple[str, ...] = (),
        weights: Any = 1.0,
    ) -> None:
        self.om, self.paths, self.rule = om, paths, rule
        system, layout = om.system, _layout(om, rule, manager, tail, record)
        self.record = record
        noise = np.empty((len(layout.noise_names(system)), om.steps, paths.count))
        for column, name in enumerate(layout.noise_names(system)):
            noise[column] = self._noise(name)
        self._bound = system.built(build_program, layout).bind(
            om.steps,
            paths.count,
            constants=rule.constants,
            terms=self._terms(0.0),
            draw=_columns(system.latest | paths.draws, draw_names(system)),
            belief=_columns({**manager.system.latest, **manager.values}, layout.belief_names()),
            noise=noise.T,
            calendar=self._calendar(layout.surveys),
            weight=np.reshape(weights, (-1, 1)),
            **({"means": [*system.covariates.values(), 0.0], "end": om.years[-1] + 1} if tail else {}),
        )

    def _noise(self, name: str) -> np.ndarray:
        management = self.om.management
        kind, _, subject = name.partition(":")
        if name in management.forecasts:
            return self.paths.forecast(name, management.forecasts[name])
        if name == "error:":
            return self.paths.lognormal(name, management.implementation_sd, sign=-1)
        if kind == "error":
            return self.paths.lognormal(name, management.assessment_sd, sign=1)
        return self.paths.survey_error(subject) if subject else self.paths.driver(name)

    def _terms(self, risk_price: float) -> list[float]:
        om, economics, management = self.om, self.om.economics, self.om.management
        terms = economics.prices | {
            "power": utility_power(economics.risk_aversion),
            "shift": om.utility_shift if economics.risk_aversion else 1.0,
            "limit": management.limit,
            "max_change": management.max_change or 0.0,
            "reopening": om.typical_catch,
            "last_catch": om.last_catch or 0.0,
            "survey_noise": management.survey_noise,
            "tail": economics.tail(om.system.step_length),
            "risk_price": risk_price / om.steps,
        }
        return [terms[name] for name in TERMS]

    def _calendar(self, surveys: tuple[str, ...]) -> np.ndarray:
        om, management = self.om, self.om.management
        rows, settled = np.arange(om.steps), len(management.interim)
        columns = {
            "year": om.years,
            "discount": om.discounts,
            "decides": (rows - settled) % management.interval == 0,
            "settled": rows < settled,
            "interim": np.pad(np.array(management.interim, dtype=float), (0, om.steps - settled)),
            "capped": (management.max_change is not None) & ((rows > 0) | (om.last_catch is not None)),
        }
        return np.column_stack([*(columns[name] for name in CALENDAR), *(om.surveys[k] for k in surveys)])

    def price_risk(self, price: float) -> None:
        """Charge `price` for a path that is always under the limit."""
        self._bound.update(terms=self._terms(price))

    def value_and_gradient(self, vectors: np.ndarray) -> tuple[Any, np.ndarray]:
        return self._bound.value_and_gradient(vectors)

    def value(self, vectors: np.ndarray) -> np.ndarray:
        """The same value, at half the cost."""
        return self._bound.run(vectors)["objective"].reshape(*vectors.shape[:-1], -1).mean(axis=-1)

    def run(self, vectors: np.ndarray) -> dict[str, np.ndarray]:
        """Each of `TOTALS` and `tail` by path, and `path:name` by path and step for what is recorded."""
        outputs = self._bound.run(vectors)
        found = dict(zip([*TOTALS, "tail"], outputs["totals"].T, strict=True))
        return found | {f"path:{name}": outputs["trajectories"][..., i] for i, name in enumerate(self.record)}


def _columns(values: Values, names: list[str]) -> np.ndarray:
    return np.column_stack(np.broadcast_arrays(*(np.atleast_1d(values[name]) for name in names)))
