"""An imported run as the assessment in an evaluation. It cannot be refitted, so the closed loop's stand-in serves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from fishstate.compiler.expression import as_expr, evaluate, symbol
from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System, Values
from fishstate.core.results.fit import Fit
from fishstate.decisions.evaluation import feedback
from fishstate.decisions.evaluation.design import NOT_REFITTED
from fishstate.decisions.evaluation.feedback import Trajectories, Trial
from fishstate.decisions.evaluation.truth import TrueStocks, Truth
from fishstate.policy.loop.assessment import (
    ASSESSMENT,
    assessed_as,
    assessed_biomass,
    assessed_states,
    reassessed,
)
from fishstate.policy.loop.departure import departed
from fishstate.policy.loop.paths import Paths
from fishstate.policy.loop.surveys import Reading
from fishstate.support.errors import UnsupportedError

_MAKE_UP = "make-up: "  # Opens the names of the errors among the drivers, as no model's name can.
_NO_REFITS = (
    "An imported run cannot be refitted here. Each assessment is the true stock with errors like the run's own, and "
    "stays as far from another truth's SSB as the run is today. Stock Synthesis itself may respond otherwise."
)


@dataclass(frozen=True)
class StandIn:
    """`system` is the run's under a quota, and `biomass` its SSB today."""

    system: System
    stock: Stock
    biomass: float

    method: ClassVar = NOT_REFITTED
    together: ClassVar = 1000
    fallback: ClassVar = ""

    @classmethod
    def of(cls, fit: Fit, method: str | None) -> tuple[StandIn, list[str]]:
        """That of an imported fit, with warnings."""
        if method is not None:
            raise UnsupportedError(f"An imported run cannot be refitted, by {method} or otherwise. Leave `refit` out.")
        assert fit.stock is not None
        return cls(fit.operating.system, fit.stock, assessed_biomass(fit.operating)), [_NO_REFITS]

    def future(self, truth: Truth, fit: Fit) -> Fit:
        if truth.natural_mortality:
            raise UnsupportedError(
                "an imported run keeps its M. Import a run with the other M, and give it as a truth."
            )
        fit, loss = assessed_as(fit, self.biomass), truth.productivity_loss
        if loss and "curve_level" in fit.draws:
            fit, loss = replace(fit, draws={**fit.draws, "curve_level": (1 - loss) * fit.draws["curve_level"]}), 0.0
        creep = dict.fromkeys(fit.system.indices, truth.creep)
        return departed(fit, creep=creep, productivity_loss=loss) if truth.creep or loss else fit

    def true_stocks(self, truth: Truth, paths: Paths) -> TrueStocks:
        """With the errors that the compiled closed loop would give the assessment on these `paths`."""
        om, shared = paths.om, TrueStocks.of(truth, paths)
        if ASSESSMENT not in om.surveys:
            return shared
        errors = paths.make_up_errors(assessed_states(om.system, self.system, om.surveys))
        chance = paths.reading_errors(lasting=bool(errors))
        drivers = {**shared.drivers, **{_MAKE_UP + name: error for name, error in errors.items()}}
        return replace(shared, drivers=drivers, survey_errors={**shared.survey_errors, ASSESSMENT: chance})

    def run(self, trial: Trial) -> Trajectories:
        return feedback.run(trial, _Knowledge(trial))


class _Knowledge:
    """The `manager` of every replicate, who is given an assessment once in `every` years."""

    refits = None

    def __init__(self, trial: Trial[StandIn, TrueStocks]) -> None:
        self._trial, first, truth = trial, trial.policy.manager, trial.truth
        self.manager = replace(first, values={name: np.full(truth.count, x) for name, x in first.values.items()})
        # The step is traced once, so that it runs on arrays of replicates.
        read = {name.rpartition("[-")[0] or name for name in trial.policy.rule.inputs}
        names = [
            name for name in trial.surveys if name in read or name == ASSESSMENT or ASSESSMENT not in trial.surveys
        ]
        self._surveys = {name: Reading(symbol(f"value {name}"), symbol(f"made {name}")) for name in names}
        traced, noise = replace(first, values={name: symbol(name) for name in first.values}), truth.survey_noise
        errors = {k.removeprefix(_MAKE_UP): noise * symbol(k) for k in truth.drivers if k.startswith(_MAKE_UP)}
        if errors:
            traced = reassessed(traced, {k: symbol(f"true {k}") for k in errors}, self._surveys[ASSESSMENT], errors)
        later = traced.advance(symbol("recorded catch"), self._surveys, noise)
        self._following = {name: as_expr(value) for name, value in later.values.items()}

    def advance(
        self, step: int, catch: np.ndarray, readings: Mapping[str, Reading], written: Any, truth: Values
    ) -> None:
        values = {**self.manager.values, "recorded catch": catch} | {f"true {name}": x for name, x in truth.items()}
        values |= {name: error for name, error in truth.items() if name.startswith(_MAKE_UP)}
        for name, leaves in self._surveys.items():
            is_due = name != ASSESSMENT or step % self._trial.every == 0
            values |= {leaves.value.data: readings[name].value, leaves.made.data: is_due * readings[name].made}
        later = (np.broadcast_to(value, len(catch)) for value in evaluate(self._following.values(), values))
        self.manager = replace(self.manager, values=dict(zip(self._following, later, strict=True)))
