"""The assessment at age in an evaluation: today's optimum, and each replicate's refits from there on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fishstate.ages.advice.assumptions import Assumptions
from fishstate.ages.evaluation import feedback
from fishstate.ages.evaluation.closures import closable
from fishstate.ages.evaluation.forecast import Forecaster
from fishstate.ages.evaluation.sampling import Sampling, samplings
from fishstate.ages.evaluation.truth import TrueAges
from fishstate.core.data.ages import is_catch
from fishstate.core.data.stock import Stock
from fishstate.core.model.columns import data_columns
from fishstate.core.model.system import System
from fishstate.core.results.fit import Fit
from fishstate.decisions.evaluation.feedback import Trajectories, Trial
from fishstate.decisions.evaluation.truth import Truth
from fishstate.estimators.laplace.refits import Start, first_start
from fishstate.policy import Management
from fishstate.policy.loop.paths import Paths
from fishstate.support.errors import InputError, UnsupportedError, unknown
from fishstate.support.settings import check_count
from fishstate.support.wording import listed

_SETTINGS = ("starts", "draws")  # Laplace's. A refit makes no draws.


@dataclass(frozen=True)
class AgeAssessor:
    """The model with today's data and optimum (`start`), the fleets that go on, and the short forecast."""

    system: System
    stock: Stock
    start: Start
    samplings: Mapping[str, Sampling]
    forecaster: Forecaster

    method: ClassVar = "laplace"
    together: ClassVar = 50
    fallback: ClassVar = "After a failed refit the last assessment stands, and is forecast through the catches since."

    @classmethod
    def of(
        cls, fit: Fit, management: Management, method: str | None, settings: Mapping[str, Any]
    ) -> tuple[AgeAssessor, list[str]]:
        """That of this fit's model, with warnings."""
        system, stock = fit.system, fit.stock
        if stock is None or stock.at_age is None or not system.free:
            raise UnsupportedError("An evaluation at age needs a model that was fitted to data at age. Fit one.")
        if method not in (None, cls.method):
            raise UnsupportedError(f"A model at age is refitted by laplace, not by {method}. Leave `refit` out.")
        for name in settings.keys() - set(_SETTINGS):
            raise unknown("setting", name, _SETTINGS, cls.method)
        check_count("starts", starts := settings.get("starts") or 1, 1)
        system = closable(system, stock)
        near = {name: fit.best.get(name, float(np.median(fit.draws[name]))) for name in system.free}
        start, sound = first_start(system, stock, near, starts, fit.seed)
        going_on = samplings(system, data_columns(system, stock), management.survey_interval)

        warnings = [] if sound else ["By laplace the fit to today's data does not converge, so refits may fail too."]
        if ended := [name for name, fleet in stock.at_age.surveys.items() if name not in going_on and fleet.seen.any()]:
            warnings.append(f"The refits see only the past of {listed(ended)}, which ended well before the catches.")
        if going_on.keys() & (named := set(management.surveys or ())):
            going_on = {fleet: one for fleet, one in going_on.items() if is_catch(fleet) or fleet in named}
        if all(map(is_catch, going_on)):
            warnings.append("No survey goes on, so the refits have only the catches to follow the stock by.")
        return cls(system, stock, start, going_on, Forecaster.of(fit, Assumptions.of(management.agreed))), warnings

    def future(self, truth: Truth, fit: Fit) -> Fit:
        """The departures are in the replicates, and not in the equations."""
        needed = [name for sampling in self.samplings.values() for name in sampling.series]
        own = truth.fit
        if not (own.family.learnt and own.stock and own.stock.at_age):
            raise InputError("it is not a fit at age, so it cannot give catches at age. Give one that is.")
        if lacking := [name for name in needed if name not in own.system.observations]:
            raise InputError(f"it was not fitted to {listed(lacking)}. Give a truth with all the assessment's data.")
        return fit

    def true_stocks(self, truth: Truth, paths: Paths) -> TrueAges:
        return TrueAges.drawn(truth, paths)

    def run(self, trial: Trial) -> Trajectories:
        return feedback.run(trial, feedback.Knowledge(trial))
