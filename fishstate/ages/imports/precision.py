"""How the error of an assessment that cannot be rerun would change with its surveys.

The assessment is taken as a Kalman filter on log N at age, about a steady stock under the recent F. Each year it has
the catch, the indices that are made, and a sample of n fish from the catch, which stands for all its ages and lengths.

Two numbers are set so that, with its present surveys, the filter is as precise as the run. One is n: the least that
gives the run's precision in both the make-up of the catch and the SSB. The other is any doubt about the SSB that is
then left over. It is of the stock's scale, which only an absolute survey could tell.

The filter is then run on, with the surveys as they are and as they would be. The closed loop scales its stand-in's
errors by the ratio of the two, keeping their mean, and adds the filter's response to any creep in an index.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fishstate.core.model import keys
from fishstate.core.results.fit import Fit
from fishstate.policy.constants import LEAST_SURVEY_SD
from fishstate.policy.loop.assessment import ASSESSMENT, READING_SD, Precision, assessed_draws
from fishstate.policy.loop.departure import creep_of
from fishstate.policy.loop.manager import central
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.management import Management

_NUDGE = 1e-5
_SAMPLES, _HALVINGS = (0.1, 1e5), 12  # The range of n, and how often its log is halved.
_LEAST_YEARS = 40  # That the filter runs before it has forgotten its start.


@dataclass(frozen=True)
class _Filter:
    """Its state is the log of each of `names`, and then that of the scale.

    `slopes` has those of the log of each index, and `ssb` those of the log SSB. `fish` is the information in one fish
    from the catch. Only the covariances are followed, so they are kept in the form that adds information.
    """

    names: list[str]
    transition: np.ndarray
    noise: np.ndarray
    slopes: Mapping[str, np.ndarray]
    sds: Mapping[str, float]
    ssb: np.ndarray
    fish: np.ndarray

    def weights(self, made: Mapping[str, float]) -> dict[str, float]:
        """One over each index's variance. `made` is 1 for a usual survey, and 4 for one that is twice as precise."""
        return {name: amount / max(self.sds[name], LEAST_SURVEY_SD) ** 2 for name, amount in made.items()}

    def updated(self, covariance: np.ndarray, sample: float, weights: Mapping[str, float]) -> np.ndarray:
        told = sample * self.fish + sum(w * np.outer(self.slopes[k], self.slopes[k]) for k, w in weights.items())
        return np.linalg.solve(np.eye(len(covariance)) + covariance @ told, covariance)

    def predicted(self, covariance: np.ndarray) -> np.ndarray:
        return self.transition @ covariance @ self.transition.T + self.noise

    def steady(self, sample: float, weights: Mapping[str, float]) -> np.ndarray:
        """The covariance after a year's data."""
        covariance = self.noise
        for _ in range(max(_LEAST_YEARS, 2 * len(self.names))):
            covariance = self.updated(self.predicted(covariance), sample, weights)
        return covariance


def _linearised(fit: Fit) -> _Filter:
    system, names = fit.system, list(fit.system.elements("N").values())
    values = central(fit) | dict.fromkeys(system.shocks, 0.0) | {"year": fit.next_year + 1}
    steady = dict(zip(names, system.evaluate(system.elements("per_recruit").values(), values), strict=True))
    recruits = system.biomass(values) / system.biomass(values | steady)
    values["catch"] = recruits * system.evaluate(["yield_per_recruit"], values)[0]
    values |= {name: recruits * number for name, number in steady.items()}

    count = len(names)
    nudges = _NUDGE * np.eye(count + len(system.shocks), count + len(system.shocks) + 1, 1)
    nudged = {name: values[name] * np.exp(row) for name, row in zip(names, nudges, strict=False)}
    nudged = values | nudged | dict(zip(system.shocks, nudges[count:], strict=True))

    def slopes(logs: Iterable[np.ndarray]) -> np.ndarray:
        table = np.array([np.broadcast_to(row, nudges.shape[1]) for row in logs])
        return (table[:, 1:] - table[:, :1]) / _NUDGE

    moves = slopes(map(np.log, system.evaluate(keys.steps(names), nudged)))
    transition, shocks = np.eye(count + 1), np.vstack([moves[:, count:], np.zeros(len(system.shocks))])
    transition[:count, :count] = moves[:, :count]
    seen = {name: system.observe(name, nudged) for name in system.indices if name != ASSESSMENT}
    absolute = {name: system.indices[name].last_year is None and not np.ptp(fit.draws[f"q[{name}]"]) for name in seen}
    caught = np.array([*system.evaluate(system.elements("caught").values(), values), 0.0])
    shares = caught / caught.sum()
    return _Filter(
        names=names,
        transition=transition,
        noise=shocks @ shocks.T,
        slopes={name: np.append(slopes([one.mean])[0, :count], absolute[name]) for name, one in seen.items()},
        sds={name: float(np.sqrt(np.mean(one.variance(1.0)))) for name, one in seen.items()},
        ssb=np.append(slopes([np.log(system.biomass(nudged))])[0, :count], 1.0),
        fish=np.diag(shares) - np.outer(shares, shares),
    )


@lru_cache(maxsize=8)
def _calibrated(
    fit: Fit, often: tuple[tuple[str, float], ...], has_interim: bool, sd: float
) -> tuple[_Filter, float, np.ndarray]:
    """The filter, its n, and its covariance today, for surveys that are made so `often` a year.

    `sd` is that of the run's log SSB.
    """
    model = _linearised(fit)
    draws = assessed_draws(fit, Management(interim=(0.0,) * has_interim))
    own = np.pad(np.cov(np.log([draws[name] for name in model.names]), bias=True), (0, 1))
    ssb_variance = sd**2
    low, high = _SAMPLES
    for _ in range(_HALVINGS):
        sample = np.sqrt(low * high)
        found = model.steady(sample, model.weights(dict(often)))
        enough = (
            np.sum(model.fish * found) <= np.sum(model.fish * own) and model.ssb @ found @ model.ssb <= ssb_variance
        )
        low, high = (low, sample) if enough else (sample, high)
    covariance = model.steady(high, model.weights(dict(often)))
    covariance[-1, -1] = max(ssb_variance - model.ssb @ covariance @ model.ssb, 0.0)
    return model, high, covariance


@lru_cache(maxsize=4)
def precision(om: OperatingModel) -> Precision | None:
    """None if the surveys go on as they have been, so that the assessment keeps today's errors."""
    usual = {name: made for name, made in om.usual_surveys.items() if om.system.observations[name].last_year}
    noise = om.management.survey_noise
    if not (noise and om.fit.states and om.fit.size > 1):
        return None
    coming = {name: made / (noise * om.noises[name]) ** 2 for name, made in om.surveys.items() if name != ASSESSMENT}
    creep = {name: creep_of(om.fit, name) for name in coming}
    unchanged = coming.keys() == usual.keys() and all(np.array_equal(coming[name], usual[name]) for name in usual)
    if unchanged and noise == 1 and not any(creep.values()):
        return None
    often = tuple((name, float(made.mean())) for name, made in usual.items())
    sd = float(om.draws[READING_SD].mean())
    model, sample, today = _calibrated(om.fit, often, bool(om.management.interim), sd)

    def run(calendars: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """By step: the variances of the log SSB and of each log N, and the bias in the log SSB."""
        covariance, bias, variances, biases = today, np.zeros(len(today)), [], []
        for step in range(om.steps):
            weights = model.weights({name: made[step] for name, made in calendars.items()})
            covariance, bias = model.updated(model.predicted(covariance), sample, weights), model.transition @ bias
            pull = -sample * model.fish @ bias
            for name, weight in weights.items():
                pull += weight * model.slopes[name] * (creep.get(name, 0.0) * (step + 1) - model.slopes[name] @ bias)
            bias = bias + covariance @ pull
            of_ages = np.diag(covariance)[:-1] + 2 * covariance[-1, :-1] + covariance[-1, -1]
            variances.append([model.ssb @ covariance @ model.ssb, *of_ages])
            biases.append(model.ssb @ bias)
        return np.array(variances).T + 1e-12, np.array(biases)

    (before, _), (after, bias) = run(usual), run(coming)
    # A wider error on the log scale has a higher mean. Left so, a poorer survey would seem to earn more catch.
    draws = assessed_draws(om.fit, om.management)
    variances = [sd**2, *(np.log(draws[name]).var() for name in model.names)]
    shifts = (1 - after / before) * np.array(variances)[:, None] / 2
    shifts[0] += bias
    names = [ASSESSMENT, *model.names]
    factors = np.sqrt(after / before) / noise  # The loop itself scales all errors by `noise`.
    return Precision(dict(zip(names, factors, strict=True)), dict(zip(names, shifts, strict=True)))
