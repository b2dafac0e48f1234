"""The stand-in for a yearly reassessment of a stock that has many states, such as its numbers at age.

A manager's filter corrects only the size of such a stock. It would never see a strong year class, which any real
assessment does. So if a model has the equation `REASSESSED`, each reading of its survey `ASSESSMENT` replaces the
manager's stock. The reading gives the size. The make-up is the true one, with errors that have the covariance of
today's estimates. As between the benchmarks of a real assessment, the reading teaches nothing of the reference points.

If the model also has `FROM_SURVEYS`, its other surveys are what the assessment is made from. They then reach the
manager through the size of its errors, which the model's family works out as a `Precision`. So do the surveys that
only the fitted model has, such as those by age, which are never simulated.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.core.model.system import TINY, System, Values
from fishstate.core.results.added_surveys import present_values
from fishstate.core.results.family import Rhythm
from fishstate.core.results.fit import Fit
from fishstate.policy.loop.manager import Manager
from fishstate.policy.loop.stock import scaled
from fishstate.policy.loop.surveys import Reading
from fishstate.policy.management import Management

ASSESSMENT, REASSESSED = "assessment", "is_reassessed"
FROM_SURVEYS = "is_assessed_from_surveys"
READING_SD = f"index_sd[{ASSESSMENT}]"
_SCALE = f"q[{ASSESSMENT}]"
_PERSISTENCE = 0.423  # The autocorrelation of an assessment's errors that is customary at ICES.


class Precision(NamedTuple):
    """How the errors in the logs differ from today's, by step: a `factor` on each, and then a `shift`.

    Both are by name: `ASSESSMENT` for the size, and each state's for the make-up.
    """

    factor: Mapping[str, np.ndarray]
    shift: Mapping[str, np.ndarray]

    def applied(self, name: str, errors: np.ndarray, scale: Any) -> np.ndarray:
        """To `errors` by step and path, which are still to be multiplied by `scale`."""
        return errors * self.factor[name][:, None] + self.shift[name][:, None] / np.maximum(scale, 1e-9)


def is_from_surveys(system: System) -> bool:
    """Whether the assessment has surveys behind it that go on."""
    return FROM_SURVEYS in system.equations and len(system.indices) > 1


def assessed_surveys(fit: Fit) -> dict[str, Rhythm]:
    """The fitted surveys behind the assessment of this operating model."""
    origin = fit.origin
    if not (origin and origin.stock and origin.is_estimated and fit.states and fit.size > 1):
        return {}
    return origin.family.assessed_surveys(origin.system, origin.stock)


def assessed_biomass(fit: Fit) -> float:
    """What the assessment of this operating model finds today."""
    values = present_values(fit)
    return float(np.median(values.get(_SCALE, 1.0) * fit.system.biomass(values)))


def assessed_as(fit: Fit, biomass: float) -> Fit:
    """An operating model whose assessment is another's, which finds this `biomass` today and stays as far out."""
    system = fit.system
    if REASSESSED not in system.equations or (ratio := biomass / assessed_biomass(fit)) == 1:
        return fit
    if _SCALE in system.fixed:
        return replace(fit, system=system.assuming(values={_SCALE: ratio * system.fixed[_SCALE]}))
    return replace(fit, draws={**fit.draws, _SCALE: ratio * fit.draws[_SCALE]})


def assessed_draws(fit: Fit, management: Management) -> dict[str, np.ndarray]:
    """Draws of the states in the year before the first quota. Each later reading is of such a year too."""
    back = 1 if management.interim else min(2, len(fit.years))
    return {name: draws[..., -back].ravel() for name, draws in fit.states.items()}


def assessment_sd(fit: Fit, management: Management) -> dict[str, np.ndarray]:
    """The reading's error, for each draw. It is that of the fit's own biomass, unless given or fitted."""
    system = fit.system
    is_default = (
        REASSESSED in system.equations and READING_SD in system.fixed and not system.parameters[READING_SD].stated
    )
    if not (is_default and fit.states and fit.size > 1):
        return {}
    biomass = system.biomass(present_values(fit) | assessed_draws(fit, management))
    return {READING_SD: np.full(fit.size, np.log(np.maximum(biomass, TINY)).std())}


def assessed_states(truth: System, model: System, surveys: Collection[str]) -> list[str]:
    """Those of the manager's `model` that an assessment replaces. There are none unless the truth has the same."""
    reassessed = ASSESSMENT in surveys and all(REASSESSED in system.equations for system in (truth, model))
    if not reassessed or truth.states != model.states:
        return []
    return list(scaled(model, dict.fromkeys(model.states, 1.0), 1.0))


def persistent(scores: np.ndarray) -> np.ndarray:
    """Standard normal errors that last from step to step, from independent ones."""
    errors = np.array(scores)
    for step in range(1, len(errors)):
        errors[step] = _PERSISTENCE * errors[step - 1] + math.sqrt(1 - _PERSISTENCE**2) * scores[step]
    return errors


def make_up_errors(
    fit: Fit, management: Management, names: list[str], normal: Callable[[str], np.ndarray]
) -> dict[str, np.ndarray]:
    """For each of these states, the errors in its log by step and path. `normal` gives independent ones, by name."""
    if not names:
        return {}
    estimates = assessed_draws(fit, management)
    logs = np.log(np.maximum([estimates.get(name, np.ones(1)) for name in names], TINY))
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(logs, bias=True)))
    root = (directions * np.sqrt(np.maximum(variances, 0))) @ directions.T
    scores = np.array([persistent(normal(f"make-up:{i}")) for i in range(len(names))])
    return dict(zip(names, np.tensordot(root, scores, 1), strict=True))


def reassessed(manager: Manager, truth: Values, reading: Reading, errors: Mapping[str, Any]) -> Manager:
    """The manager after this assessment of the `truth`, if it was made."""
    seen = {name: truth[name] * fn.exp(error) for name, error in errors.items()}
    factor = fn.exp(reading.value - manager.system.observe(ASSESSMENT, {**manager.values, **seen}).mean)
    told = {name: fn.where(reading.made, factor * value, manager.values[name]) for name, value in seen.items()}
    return replace(manager, values={**manager.values, **told})
