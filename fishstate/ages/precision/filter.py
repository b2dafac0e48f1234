"""An assessment as a Kalman filter, which is run on with the surveys as they are and as they would be.

The closed loop scales its stand-in's errors by the ratio of the two, keeping their mean, and adds the filter's
response to any creep in an index. No data are simulated, so only covariances and biases are followed, and each
source of data is kept in the form that adds information.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fishstate.core.model.system import TINY
from fishstate.policy.loop.assessment import ASSESSMENT, READING_SD, Precision, assessed_draws
from fishstate.policy.loop.operating_model import OperatingModel

Calendars = Mapping[str, np.ndarray]  # By survey and step: 1 for a usual one, and 4 for one that is twice as precise.


class Information(NamedTuple):
    """Of a sample with slopes H and covariance V: the `matrix` HᵀV⁻¹H, and the `pull` HᵀV⁻¹1 of a rise in its log."""

    matrix: np.ndarray
    pull: np.ndarray


class Errors(NamedTuple):
    """By step: the `variances` of the logs, by name, and the `bias` in that of the SSB."""

    variances: dict[str, np.ndarray]
    bias: np.ndarray


def updated(covariance: np.ndarray, information: np.ndarray) -> np.ndarray:
    return np.linalg.solve(np.eye(len(covariance)) + covariance @ information, covariance)


@dataclass(frozen=True)
class Filter:
    """`catch` is the information that every year brings, and `today` the covariance in the present assessment.

    `assessed` has the slopes of the log of each state, and under `ASSESSMENT` those of the log SSB. A year's assessment
    has the `early` surveys of the next year too. With a `lead` of 1, it is of the stock in that next year.
    """

    transition: np.ndarray
    noise: np.ndarray
    catch: np.ndarray
    surveys: Mapping[str, Information]
    assessed: Mapping[str, np.ndarray]
    today: np.ndarray
    early: frozenset[str] = frozenset()
    lead: int = 0

    def predicted(self, covariance: np.ndarray) -> np.ndarray:
        return self.transition @ covariance @ self.transition.T + self.noise

    def information(self, made: Mapping[str, float]) -> np.ndarray:
        return sum((amount * self.surveys[name].matrix for name, amount in made.items()), self.catch)

    def errors(self, steps: int, calendars: Calendars, creep: Mapping[str, float]) -> Errors:
        covariances, biases = [self.today], [np.zeros(len(self.today))]
        for step in range(steps):
            when = {name: min(step + (name in self.early), steps - 1) for name in calendars}
            made = {name: calendar[when[name]] for name, calendar in calendars.items()}
            information, bias = self.information(made), self.transition @ biases[-1]
            pull = sum(made[k] * self.surveys[k].pull * creep.get(k, 0.0) * (when[k] + 1) for k in made)
            covariances.append(updated(self.predicted(covariances[-1]), information))
            biases.append(bias + covariances[-1] @ (pull - information @ bias))
        kept = slice(1 - self.lead, 1 - self.lead + steps)
        stacked = np.array(covariances[kept])
        variances = {name: stacked @ slopes @ slopes + 1e-12 for name, slopes in self.assessed.items()}
        return Errors(variances, np.array(biases[kept]) @ self.assessed[ASSESSMENT])


def is_unchanged(usual: Calendars, coming: Calendars, creep: Mapping[str, float]) -> bool:
    same = coming.keys() == usual.keys() and all(np.array_equal(coming[name], usual[name]) for name in usual)
    return same and not any(creep.values())


def compared(om: OperatingModel, before: Errors, after: Errors, noise: float = 1.0) -> Precision:
    """`noise` is any factor on the assessment's errors that both runs of the filter leave out."""
    draws, factors, shifts = assessed_draws(om.fit, om.management), {}, {}
    for name, variance in after.variances.items():
        ratio = variance / before.variances[name]
        sd = om.draws[READING_SD].mean() if name == ASSESSMENT else np.log(np.maximum(draws[name], TINY)).std()
        factors[name] = np.sqrt(ratio) * noise / om.management.survey_noise  # The loop itself applies the latter.
        # A wider error on the log scale has a higher mean. Left so, a poorer survey would seem to earn more catch.
        shifts[name] = (1 - ratio) * (noise * sd) ** 2 / 2
    shifts[ASSESSMENT] += after.bias
    return Precision(factors, shifts)
