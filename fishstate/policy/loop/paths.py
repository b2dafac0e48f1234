"""The chance in a set of paths: first states, shocks, errors and forecasts.

Each kind of noise has its own stream, keyed by name. Rules, and operating models, that share a name share its numbers.
Paths come in pairs. The second mirrors the first's shocks, covariates and survey errors, and repeats its
assessment errors and wrong forecasts, so that the pair differs in what a forecast is about and in nothing else.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any
from zlib import crc32

import numpy as np

from fishstate.core.model import keys
from fishstate.core.model.distributions import Normal
from fishstate.core.model.system import System
from fishstate.policy.loop.assessment import ASSESSMENT, READING_SD, make_up_errors, persistent
from fishstate.policy.loop.operating_model import SCORING, OperatingModel
from fishstate.policy.loop.stock import fished_states
from fishstate.policy.management import Forecast, Outlook, Surprise
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit
from fishstate.support.settings import check_count

_REMEMBERED_SIZE = 2**19
_CHUNK_STEPS = 2**18


def _stream(name: str, key: tuple[int, ...]) -> np.random.Generator:
    return np.random.default_rng([crc32(name.encode()), *key])


def _paired(half: np.ndarray, sign: int) -> np.ndarray:
    whole = np.empty((len(half), 2 * half.shape[1]))
    whole[:, ::2], whole[:, 1::2] = half, sign * half
    whole.flags.writeable = False
    return whole


def _normals(name: str, key: tuple[int, ...], steps: int, count: int, sign: int) -> np.ndarray:
    return _paired(_stream(name, key).standard_normal((steps, count // 2)), sign)


# Drawing the numbers takes as long as running a rule on them, and one question after another needs the same.
_remembered = lru_cache(maxsize=16)(_normals)


class Paths:
    """A path for each of the `chosen` rows of the operating model's draws, or of other `draws`.

    The same seed and `key` give the same chance. Every series has the shape (steps, paths).
    """

    def __init__(
        self,
        om: OperatingModel,
        chosen: np.ndarray,
        key: tuple[int, ...],
        draws: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        fit = om.fit
        self.om, self.fit, self.system, self.steps, self.key = om, fit, om.system, om.steps, (om.seed, *key)
        self.chosen, self.count = chosen, len(chosen)
        self.draws = {name: column[chosen] for name, column in (draws or om.draws).items()}
        self._known: dict[Any, np.ndarray] = {}
        if not fit.states:
            values = self.draws | {**self.system.covariates, "year": fit.next_year}
            values |= {name: self.normal(f"first:{name}", 1)[0] for name in self.system.initial_shocks}
            self.draws |= {k: np.broadcast_to(v, self.count) for k, v in self.system.initial(values).items()}

    def normal(self, name: str, steps: int = 0, sign: int = -1) -> np.ndarray:
        steps = steps or self.steps
        if len(self._known.get(name, ())) < steps:
            draw = _remembered if steps * self.count <= _REMEMBERED_SIZE else _normals
            self._known[name] = draw(name, self.key, steps, self.count, sign)
        return self._known[name][:steps]

    def lognormal(self, name: str, sd: float, sign: int) -> np.ndarray:
        """Factors with mean 1."""
        variance = math.log1p(sd**2)
        return np.exp(math.sqrt(variance) * self.normal(name, sign=sign) - variance / 2)

    def survey_error(self, name: str) -> np.ndarray:
        # By position, so that a column's heading does not change the quota.
        key = f"survey:{list(self.system.observations).index(name)}"
        if (error := self.system.observations[name].error) == Normal():
            return self.normal(key)
        if key not in self._known:
            self._known[key] = _paired(error.draw(_stream(key, self.key), (self.steps, self.count // 2)), -1)
        return self._known[key]

    def reading_errors(self, lasting: bool) -> np.ndarray:
        """Those of a yearly assessment's size, in its sds."""
        om, scores = self.om, self.survey_error(ASSESSMENT)
        scores, changed = persistent(scores) if lasting else scores, om.precision
        scale = om.management.survey_noise * self.draws.get(READING_SD, 1.0)
        return changed.applied(ASSESSMENT, scores, scale) if changed else scores

    def make_up_errors(self, names: list[str]) -> dict[str, np.ndarray]:
        """Those of its log of each of these states."""
        om = self.om
        errors = make_up_errors(om.fit, om.management, names, self.normal)
        if changed := om.precision:
            return {name: changed.applied(name, error, om.management.survey_noise) for name, error in errors.items()}
        return errors

    def driver(self, name: str, steps: int = 0) -> np.ndarray:
        """A shock, or a covariate."""
        steps = steps or self.steps
        if name in self.system.shocks:
            return self.normal(name, steps)
        return self.om.covariates.trajectory(name, lambda other: self.normal(f"covariate:{other}", steps))

    def forecast(self, name: str, forecast: Forecast) -> np.ndarray:
        truth = self._unfished(forecast.of, self.steps + forecast.horizon)[forecast.horizon :]
        if isinstance(forecast, Outlook | Surprise):
            outlook = self._outlook(forecast)
            if isinstance(forecast, Outlook):
                return outlook - truth.mean()
            truth = truth - outlook
        if forecast.binary:
            if not np.isin(truth, (0, 1)).all():
                raise InputError(f"'{forecast.of}' is not always 0 or 1, so its forecast cannot be binary.")
            chance = _stream(f"forecast:{name}", self.key).random((self.steps, self.count // 2))
            return np.where(_paired(chance, 1) < forecast.skill, truth, 1 - truth)
        if forecast.skill == 1:
            return truth
        # As variable as the truth, so that a forecast without skill still moves the quota.
        noise = truth.std() * math.sqrt(1 - forecast.skill**2) * self.normal(f"forecast:{name}")
        return truth.mean() + forecast.skill * (truth - truth.mean()) + noise

    def foreseen(self, shock: str) -> np.ndarray:
        """A shock's expected value in each step, by its regression on the surprises that had been forecast by then."""
        columns = []
        for name, forecast in surprises(self.om).items():
            series = self.forecast(name, forecast)
            columns += [np.pad(series, ((lag, 0), (0, 0)))[: self.steps].ravel() for lag in range(forecast.horizon + 1)]
        known, shocks = np.array(columns), self.normal(shock)
        slopes = np.linalg.lstsq(known @ known.T, known @ shocks.ravel())[0]
        return (slopes @ known).reshape(shocks.shape)

    def _outlook(self, forecast: Forecast) -> np.ndarray:
        """A quantity's expected value, by its regression on the last value that a manager has seen, if there is one."""
        trajectory = self._unfished(forecast.of, self.steps + forecast.horizon)
        truth = trajectory[forecast.horizon :]
        if not is_recorded(self.system, forecast.of):
            return np.full_like(truth, truth.mean())
        mean = truth.mean(axis=1, keepdims=True)
        last = np.vstack(
            [np.zeros(self.count), (trajectory - trajectory.mean(axis=1, keepdims=True))[: self.steps - 1]]
        )
        return mean + last * np.sum(last * (truth - mean)) / (np.sum(last**2) or 1.0)

    def _unfished(self, name: str, steps: int) -> np.ndarray:
        """The trajectory of a quantity that fishing does not affect, and so can be simulated beforehand."""
        if len(self._known.get(("trajectory", name), ())) >= steps:
            return self._known["trajectory", name][:steps]
        system, fished = self.system, fished_states(self.system)
        if system.uses([name]) & {"catch", *fished, *system.observed_symbols}:
            raise InputError(
                f"'{name}' depends on the stock or the catch, so it cannot be forecast. Forecast a shock, "
                f"such as {system.shocks[0] if system.shocks else 'one that you add'}, or what it drives."
            )
        states = [state for state in system.states if state not in fished]
        wanted = [name, *keys.steps(states)]
        drivers = {k: self.driver(k, steps) for k in system.uses(wanted) & {*system.shocks, *system.covariates}}
        now: dict[str, Any] = dict(self.draws)
        trajectory = np.empty((steps, self.count))
        for row in range(steps):
            now |= {key: series[row] for key, series in drivers.items()}
            now["year"] = self.fit.next_year + row * system.step_length
            trajectory[row], *following = system.evaluate(wanted, now)
            now |= zip(states, following, strict=True)
        self._known["trajectory", name] = trajectory
        return trajectory


def surprises(om: OperatingModel) -> dict[str, Forecast]:
    """The forecasts that tell of the shocks."""
    forecasts = om.management.forecasts.items()
    return {name: f for name, f in forecasts if isinstance(f, Surprise) and not is_recorded(om.system, f.of)}


def is_recorded(system: System, name: str) -> bool:
    """Whether a quantity follows from the covariates alone, so that its past is known."""
    used = system.uses([name])
    return bool(used & {*system.covariates}) and not used & {*system.shocks, *system.states}


def deal(om: OperatingModel, count: int, purpose: int) -> tuple[np.ndarray, np.ndarray]:
    """The draw of each of about `count` paths, and its block. Blocks are independent of each other.

    Paths come in mirrored pairs, and every draw that is used has as many as any other.
    """
    check_count("paths", count, 4)
    check_limit("paths", count)
    pool, pairs = om.pool(purpose), -(-count // 2)
    if om.sampled and pairs < len(pool):
        pool = _spread_over(om, pool, pairs)
    rounds = max(round(pairs / len(pool)), 1 if om.sampled else 2)
    pair = np.arange(2 * rounds * len(pool)) // 2
    chosen = pool[pair % len(pool)]
    return chosen, (om.blocks if purpose == SCORING else om.sources)[chosen] if om.sampled else pair // len(pool)


def _spread_over(om: OperatingModel, pool: np.ndarray, count: int) -> np.ndarray:
    """So many of the draws, evenly spaced by what they could yield now and later, so that a few stand for all."""
    now = om.fit.present().get("b_bmsy", np.ones(om.fit.size))
    by_yield = np.argsort((om.draws["msy"] * np.sqrt(np.nan_to_num(now, nan=1.0)))[pool], kind="stable")
    return pool[np.sort(by_yield[((np.arange(count) + 0.5) * len(pool) / count).astype(int)])]


def chunks(om: OperatingModel, chosen: np.ndarray, purpose: int) -> Iterator[Paths]:
    """Paths for the `chosen` draws, a few at a time."""
    size = 32 * max(1, _CHUNK_STEPS // (32 * om.steps))
    for number, first in enumerate(range(0, len(chosen), size)):
        yield Paths(om, chosen[first : first + size], (purpose, number))
