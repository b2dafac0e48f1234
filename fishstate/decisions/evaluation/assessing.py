"""What an evaluation asks of an assessment, and the choice of one: the family's own, or that of catches and indices."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol

from fishstate.core.data.stock import Stock
from fishstate.core.results.fit import Fit
from fishstate.decisions.evaluation import feedback
from fishstate.decisions.evaluation.feedback import Trajectories, Trial
from fishstate.decisions.evaluation.reassessment import Assessor
from fishstate.decisions.evaluation.truth import TrueStocks, Truth
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.paths import Paths

# Replicates in a trial. Refits side by side gain from company; others are slow, and should be saved often.
_TOGETHER, _APART = 50, 2


class Assessing(Protocol):
    """It must be a dataclass of plain data, since it travels to the workers and goes into each trial's digest."""

    @property
    def stock(self) -> Stock:
        """Today's data."""

    @property
    def method(self) -> str:
        """The estimator of the refits."""

    @property
    def together(self) -> int:
        """How many replicates make a trial."""

    @property
    def fallback(self) -> str:
        """A sentence on what is done after a failed refit."""

    def future(self, truth: Truth, fit: Fit) -> Fit:
        """`fit`, which is the truth's own under a quota, with any departures that go into its equations."""

    def true_stocks(self, truth: Truth, paths: Paths) -> TrueStocks:
        """The replicates on these paths."""

    def run(self, trial: Trial) -> Trajectories:
        """The loop with full feedback."""


class IndexAssessor(Assessor):
    """For a model that is fitted to yearly catches and indices."""

    fallback = (
        "After a failed refit the last assessment stands, corrected by the new surveys as `apply` would correct it."
    )

    @property
    def together(self) -> int:
        return _TOGETHER if self.optimum else _APART

    def future(self, truth: Truth, fit: Fit) -> Fit:
        return truth.future(fit)

    def true_stocks(self, truth: Truth, paths: Paths) -> TrueStocks:
        return TrueStocks.of(truth, paths)

    def run(self, trial: Trial) -> Trajectories:
        return feedback.run(trial)


def usual_refit(fit: Fit) -> str:
    return "ekf" if fit.system.filterable else "laplace"


def assessor_of(om: OperatingModel, method: str | None, settings: Mapping[str, Any]) -> tuple[Assessing, list[str]]:
    """That of the fit in `om`, with warnings."""
    fit = om.fitted
    return fit.family.assessor(fit, om.management, method, settings) or IndexAssessor.tried(
        fit, method or usual_refit(fit), settings, om.seed
    )


def run(trial: Trial[Assessing, TrueStocks]) -> Trajectories:
    return trial.assessor.run(trial)
