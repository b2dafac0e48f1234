"""The closed loop: the one simulator that scores every rule, with the exact gradient of its value.

This binds the equations of `program` to a set of paths, a rule and its manager.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fishstate.core.model.system import System, Values
from fishstate.policy.economics import utility_power
from fishstate.policy.loop.assessment import ASSESSMENT, assessed_states, is_from_surveys
from fishstate.policy.loop.manager import Manager, reading_named
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.paths import Paths, surprises
from fishstate.policy.loop.program import TOTALS, Calendar, Layout, Noise, Terms, build_program, draw_names
from fishstate.policy.loop.stock import REFERENCE_POINTS
from fishstate.policy.loop.surveys import with_regressors
from fishstate.policy.quota import Provisions, is_limited, starts_capped
from fishstate.policy.rules import Rule
from fishstate.policy.rules.index import readings
from fishstate.policy.rules.mortality import CAUGHT_AT_F
from fishstate.support.errors import InputError


class Run(NamedTuple):
    """By path: each of `TOTALS` and `tail`. By path and step: what was recorded, and the smoothed risk if asked for."""

    totals: Mapping[str, np.ndarray]
    trajectories: Mapping[str, np.ndarray]
    under: np.ndarray


class ClosedLoop:
    """Rules of one form, on a set of paths. Several vectors are one for each equal share of the paths."""

    def __init__(
        self,
        paths: Paths,
        rule: Rule,
        manager: Manager,
        *,
        tail: bool = False,
        yearly: bool = False,
        record: tuple[str, ...] = (),
        weights: Any = 1.0,
    ) -> None:
        om, system = paths.om, paths.system
        if CAUGHT_AT_F[0] in rule.inputs and CAUGHT_AT_F[0] not in manager.system.equations:
            raise InputError(f"a target F is for a model at age. For {system.name}, give a rule of kind hockey-stick.")
        self.om, self.paths, self.rule = om, paths, rule
        layout = self._layout = _layout(om, rule, manager, tail, yearly, record)
        noise = np.empty((len(layout.noises), om.steps, paths.count))
        self._make_up = paths.make_up_errors(layout.named("make-up"))
        for column, source in enumerate(layout.noises):
            noise[column] = self._noise(source)
        made = [om.surveys.get(name, np.zeros(om.steps)) for name in layout.named("survey")]
        factors = [np.full(om.steps, om.noises.get(name, 1.0)) for name in layout.named("survey")]
        self._bound = system.built(build_program, layout).bind(
            om.steps,
            paths.count,
            constants=rule.constants,
            provisions=Provisions.of(rule, om.management),
            terms=self._terms(0.0),
            prices=list(om.economics.prices.values()),
            draw=_columns(system.latest | paths.draws, draw_names(system)),
            belief=_columns({**manager.system.latest, **manager.values}, layout.beliefs),
            noise=noise.T,
            calendar=np.column_stack([*self._calendar(), *made, *factors]),
            weight=np.reshape(weights, (-1, 1)),
            **({"means": [*system.covariates.values(), 0.0], "end": om.years[-1] + 1} if tail else {}),
        )

    def _noise(self, source: Noise) -> np.ndarray:
        management, paths = self.om.management, self.paths
        match source.kind:
            case "forecast":
                return paths.forecast(source.name, management.forecasts[source.name])
            case "foreseen":
                return paths.foreseen(source.name)
            case "catch":
                return paths.lognormal("error:", management.implementation_sd, sign=-1)
            case "assessment":
                return paths.lognormal(f"error:{source.name}", management.assessment_sd, sign=1)
            case "make-up":
                return self._make_up[source.name]
            case "survey" if source.name == ASSESSMENT:
                return paths.reading_errors(lasting=bool(self._make_up))
            case "survey":
                return paths.survey_error(source.name)
        return paths.driver(source.name)

    def _terms(self, risk_price: float) -> Terms:
        om, economics = self.om, self.om.economics
        return Terms(
            utility_power=utility_power(economics.risk_aversion),
            utility_shift=om.utility_shift if economics.risk_aversion else 1.0,
            last_quota=om.last_quota or 0.0,
            survey_noise=om.management.survey_noise,
            tail_weight=economics.tail(om.system.step_length),
            risk_price=risk_price / om.steps,
        )

    def _calendar(self) -> Calendar:
        om, management = self.om, self.om.management
        rows, settled = np.arange(om.steps), len(management.interim)
        return Calendar(
            year=om.years,
            discount=om.discounts,
            interim_catch=np.pad(np.array(management.interim, dtype=float), (0, om.steps - settled)),
            is_interim=rows < settled,
            decides=(rows >= settled) & ((rows - settled) % management.interval == 0),
            keeps_quota=(rows < settled) & (management.last_quota is not None),
            has_last_quota=(rows > 0) | (om.last_quota is not None and starts_capped(self.rule, management)),
        )

    def price_risk(self, price: float) -> None:
        """Charge `price` for a path that is always under the limit."""
        self._bound.update(terms=self._terms(price))

    def value_and_gradient(self, vectors: np.ndarray) -> tuple[Any, np.ndarray]:
        return self._bound.value_and_gradient(vectors)

    def value(self, vectors: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        """The same value, at half the cost. It is NaN for any vector that is not `wanted`."""
        return self._bound.run(vectors, wanted)["objective"].reshape(*vectors.shape[:-1], -1).mean(axis=-1)

    def run(self, vectors: np.ndarray) -> Run:
        outputs, layout = self._bound.run(vectors), self._layout
        return Run(
            totals=dict(zip([*TOTALS, "tail"], outputs["totals"].T, strict=True)),
            trajectories={name: outputs["trajectories"][..., i] for i, name in enumerate(layout.record)},
            under=outputs["under"][..., 0] if layout.yearly else np.empty((self.paths.count, 0)),
        )


def _layout(om: OperatingModel, rule: Rule, manager: Manager, tail: bool, yearly: bool, record: tuple) -> Layout:
    management, surveyed = om.management, om.management.sees == "survey"
    # A rule that is shown the true stock reads the true model, and takes only reference points from its manager.
    model = manager.system if surveyed else om.system
    surveys = [name for name in om.surveys if surveyed and name in model.monitored]
    if surveyed and om.surveys and not surveys:
        raise InputError(
            f"the rule reads the surveys {', '.join(model.monitored)}, but this fit has {', '.join(om.surveys)}. "
            "A rule carries over through surveys of the same name."
        )
    if ASSESSMENT in surveys and is_from_surveys(om.system):  # The assessment has used the others already.
        read = {name.rpartition("[-")[0] or name for name in rule.inputs}
        surveys = [name for name in surveys if name == ASSESSMENT or name in read]
    quantities, remembered = _inputs(om, rule, model, surveys)
    changing = [*manager.filter.changing(model), *remembered, "catch_sd"] if surveyed else []
    constant = [*model.parameters, *model.covariates, *model.latest, *manager.filter.constant(model), "model_sd"]
    constant += [readings(name)[0] for name in model.series]
    # A manager who acted on a forecast, and then forgot it, would take the shock for the effect of the catch.
    foreseen = model.shocks if surveyed and manager.learns and surprises(om) else ()
    noises = [
        *(Noise("foreseen", name) for name in foreseen),
        *(Noise("driver", name) for name in (*om.system.shocks, *om.system.covariates)),
        *(Noise("survey", name) for name in with_regressors(om.system, surveys)),
        *(Noise("make-up", name) for name in assessed_states(om.system, model, surveys)),
        *(Noise("forecast", name) for name in rule.inputs if name in management.forecasts),
        *(Noise("assessment", name) for name in quantities if management.assessment_sd),
        *([Noise("catch")] if management.implementation_sd else []),
    ]
    return Layout(
        rule=rule,
        manager=replace(manager, system=model, values={}),
        forms=(rule.form, len(rule.constants), (model.built(_identity), manager.filter) if surveyed else None),
        beliefs=tuple(dict.fromkeys([*REFERENCE_POINTS, "catch_sd", *changing, *(constant if surveyed else ())])),
        changing=tuple(changing),
        noises=tuple(noises),
        profit=om.profit,
        limit_on=management.limit_on,
        caps_catch=rule.capacity is not None and om.economics.profit is None,
        averse=om.economics.risk_aversion > 0,
        limited=bool(is_limited(rule, management) or management.interval > 1 or management.interim),
        tail=tail,
        yearly=yearly,
        record=record,
    )


def _inputs(om: OperatingModel, rule: Rule, model: System, surveys: Sequence[str]) -> tuple[list[str], list[str]]:
    """The rule's inputs that describe the stock, and the survey readings that the manager must remember for it."""
    quantities: list[str] = []
    remembered: list[str] = []
    for name in rule.inputs:
        index = name.rpartition("[-")[0] or name
        if name == "last_quota":
            if om.last_quota is None and not om.management.interim:
                raise InputError("the rule starts from the last quota, and there are no catches. Give `last_quota`.")
        elif reading := reading_named(model, name):
            if index not in surveys:
                raise InputError(
                    f"the rule reads '{index}', which is not simulated. Keep sees = 'survey', and list it in `surveys`."
                )
            remembered += readings(index)[: readings(index).index(reading) + 1]
        elif index != name:
            raise InputError(
                f"the rule reads the index '{index}'. Choose from: {', '.join(model.monitored) or 'none'}."
            )
        elif name == "b_bmsy":
            quantities.append(name)
        elif name not in (*om.management.forecasts, *REFERENCE_POINTS, "catch_sd"):
            if model.uses([name]) & {*model.shocks, *model.observed_symbols, "catch"}:
                raise InputError(f"'{name}' is not known when the quota is set. Give the rule a Forecast of it.")
            quantities.append(name)
    return quantities, list(dict.fromkeys(remembered))


def _identity(system: System) -> object:
    """One token for all systems with the same equations."""
    return object()


def _columns(values: Values, names: Sequence[str]) -> np.ndarray:
    return np.column_stack(np.broadcast_arrays(*(np.atleast_1d(values[name]) for name in names)))
