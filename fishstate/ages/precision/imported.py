"""The filter of an imported run, which cannot be rerun.

The assessment is taken as a Kalman filter on log N at age, about a steady stock under the recent F. Each year it has
the catch, the indices that are made, and a sample of n fish from the catch, which stands for all its ages and lengths.

Two numbers are set so that, with its present surveys, the filter is as precise as the run. One is n: the least that
gives the run's precision in both the make-up of the catch and the SSB. The other is any doubt about the SSB that is
then left over. It is of the stock's scale, which only an absolute survey could tell.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fishstate.ages.precision.filter import Filter, Information, compared, is_unchanged, updated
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


def steady(model: Filter, often: Mapping[str, float]) -> np.ndarray:
    """The covariance after a year's data, with surveys that are made so `often` a year."""
    covariance, information = model.noise, model.information(often)
    for _ in range(max(_LEAST_YEARS, 2 * (len(covariance) - 1))):
        covariance = updated(model.predicted(covariance), information)
    return covariance


def _linearised(fit: Fit) -> Filter:
    """With a sample of one fish. Its state is the log of N at each age, and then that of the scale."""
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
    surveys = {}
    for name, one in seen.items():
        own = np.append(slopes([one.mean])[0, :count], absolute[name])
        pull = own / max(np.mean(one.variance(1.0)), LEAST_SURVEY_SD**2)
        surveys[name] = Information(np.outer(pull, own), pull)
    ssb = np.append(slopes([np.log(system.biomass(nudged))])[0, :count], 1.0)
    return Filter(
        transition=transition,
        noise=shocks @ shocks.T,
        catch=np.diag(shares) - np.outer(shares, shares),
        surveys=surveys,
        assessed={ASSESSMENT: ssb, **dict(zip(names, np.column_stack([np.eye(count), np.ones(count)]), strict=True))},
        today=shocks @ shocks.T,
    )


@lru_cache(maxsize=8)
def _calibrated(fit: Fit, often: tuple[tuple[str, float], ...], has_interim: bool, sd: float) -> Filter:
    """For surveys that are made so `often` a year. `sd` is that of the run's log SSB."""
    model = _linearised(fit)
    draws = assessed_draws(fit, Management(interim=(0.0,) * has_interim))
    own = np.pad(np.cov(np.log([draws[name] for name in fit.system.elements("N").values()]), bias=True), (0, 1))
    fish, ssb, (low, high) = model.catch, model.assessed[ASSESSMENT], _SAMPLES
    for _ in range(_HALVINGS):
        sample = np.sqrt(low * high)
        found = steady(replace(model, catch=sample * fish), dict(often))
        enough = np.sum(fish * found) <= np.sum(fish * own) and ssb @ found @ ssb <= sd**2
        low, high = (low, sample) if enough else (sample, high)
    model = replace(model, catch=high * fish)
    today = steady(model, dict(often))
    today[-1, -1] = max(sd**2 - ssb @ today @ ssb, 0.0)
    return replace(model, today=today)


@lru_cache(maxsize=4)
def precision(om: OperatingModel) -> Precision | None:
    """None if the surveys go on as they have been, so that the assessment keeps today's errors."""
    usual = {name: made for name, made in om.usual_calendars().items() if om.system.observations[name].last_year}
    noise = om.management.survey_noise
    if not (noise and om.fit.states and om.fit.size > 1):
        return None
    coming = {name: made / (noise * om.noises[name]) ** 2 for name, made in om.surveys.items() if name != ASSESSMENT}
    creep = {name: creep_of(om.fit, name) for name in coming}
    if is_unchanged(usual, coming, creep) and noise == 1:
        return None
    often = tuple((name, float(made.mean())) for name, made in usual.items())
    sd = float(om.draws[READING_SD].mean())
    model = _calibrated(om.fit, often, bool(om.management.interim), sd)
    return compared(om, model.errors(om.steps, usual, {}), model.errors(om.steps, coming, creep))
