"""The rank of each observation among one-step simulations from an ensemble filter, and the yearly product.

An observation's rank U is the mean, over the members, of the chance that their simulated one falls below it.

The Kolmogorov-Smirnov p-value of one observation against its simulations is p = 1 − |2U − 1|. Any parameter
that blurs the simulations raises every p, so each is charged for their spread S. The criterion is

    Σ [log p / c − log S]

where c is what blurring gains on average when the model is true. The charge cancels that gain and no more.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.binding import Bound
from fishstate.compiler.expression import Expr, replace, symbols_in
from fishstate.compiler.program import Program
from fishstate.core.data.stock import Stock
from fishstate.core.model import keys
from fishstate.core.model.distributions import Distribution
from fishstate.core.model.latent import Latent
from fishstate.core.model.system import System
from fishstate.estimators.search import Box
from fishstate.filters import data
from fishstate.filters.ensemble import EnsembleForecast, balanced_normals, catch_share

# Members are drawn in to this share of their distance from the mean, and blurred to the same variance, so
# that ranks stay smooth when a survey is more precise than the gaps between members.
_SHRINK = 0.8
_CORNER = 0.3  # The corner of |2U − 1| is rounded over this width, to give the search a slope.
_FAR = 8.0  # Sds past which a normal tail is continued, not computed.
_SMALL_SD = 1e-3
_SERIES = (0.319381530, -0.356563782, 1.781477937, -1.821255978, 1.330274429)
_TAIL = [c / (2 * sum(_SERIES)) for c in _SERIES]  # Scaled so that the two halves meet exactly.
_BATCH = 64


def _log_p(tail: Any) -> Any:
    """log(1 − |2U − 1|) with its corner rounded, from U or 1 − U."""
    top = math.hypot(1, _CORNER)
    rounded = fn.sqrt((1 - 2 * tail) ** 2 + _CORNER**2)
    return fn.log(4 * tail * (1 - tail) / ((top + rounded) * (top - _CORNER)))


@cache
def _blur_gain(distribution: Distribution) -> float:
    """c: the mean slope of log p by log S. A skewed error is taken at a small sd, where it is nearly normal."""
    shares, low, high = (np.arange(2000) + 0.5) / 4000, np.full(2000, -1e4), np.zeros(2000)
    for _ in range(60):
        middle = (low + high) / 2
        low, high = np.where(distribution.below(middle, _SMALL_SD) < shares, (middle, high), (low, middle))
    tails, blurred = (distribution.below(errors, _SMALL_SD) for errors in (low, low * math.exp(-1e-5)))
    return float(np.mean(_log_p(blurred) - _log_p(tails)) / 1e-5)


def _cdf(x: Expr) -> Expr:
    # Abramowitz and Stegun 26.2.17, good to 1e-7. This is the hot spot, and `erfc` costs twice as much.
    t = 1 / (1 + 0.2316419 * abs(x))
    tail = t * fn.polynomial(t, _TAIL) * fn.exp(-0.5 * x * x)
    return fn.where(x < 0, tail, 1 - tail)


def rank_and_score(forecast: EnsembleForecast) -> tuple[Expr, Expr]:
    """2U − 1, and its score, which is close to a standard normal."""
    distribution, side = forecast.distribution, fn.where(forecast.error < 0, -1, 1)
    distance = side * forecast.error
    near = distance if distribution.heavy_tailed else fn.minimum(distance, _FAR * forecast.spread)
    sharpness = 1 / fn.sqrt(forecast.sd**2 + (1 - _SHRINK**2) * forecast.variance)
    beyond, turn = (side * _SHRINK * forecast.anomaly - near) * sharpness, 1 if distribution.symmetric else -side
    tail = fn.lane_mean(_cdf(turn * distribution.normal_score(turn * beyond, forecast.sd))) + 1e-200
    rank = side * (1 - 2 * tail)
    return rank, score_of(rank, tail, distribution) + side * (distance - near) / forecast.spread


def score_of(rank: Expr, tail: Expr, distribution: Distribution) -> Expr:
    """The signed root of −2 log p / c, from 2U − 1 and the lesser of U and 1 − U."""
    return rank * fn.sqrt((1e-9 - 2 / _blur_gain(distribution) * _log_p(tail)) / (1e-9 + rank**2))


def skew_charge(forecast: EnsembleForecast) -> Any:
    """The p-values alone would centre a skewed error near its mode. This cancels their pull (Cornish and Fisher)."""
    skewness = forecast.distribution.skewness(forecast.sd) * (forecast.sd / forecast.spread) ** 3
    return skewness / 3 * forecast.error / forecast.spread


def used_shocks(system: System) -> list[str]:
    used = symbols_in(system.built(Latent).following)
    return [name for name in system.shocks if name in used]


def _program(system: System, size: int) -> Program:
    """The point holds the parameters, then a row of `Ranks.disturbances`, one for each ensemble."""
    program, latent = Program(lanes=size), system.built(Latent)
    count, n, used = len(system.free), len(system.states), used_shocks(system)
    unknowns = list(program.unknowns(2 * count))
    inputs = data.Inputs(program, system, unknowns[:count])
    row, nudges = inputs.row, iter(program.unknown_series(2 * len(system.observations)))
    first_shocks = list(program.input("first_shocks", len(system.initial_shocks), paths=True))
    drawn = dict(zip(used, program.series("shocks", len(used), paths=True), strict=True))
    loop = program.loop({"z": latent.at(latent.first, inputs.first, first_shocks=first_shocks), "total": 0.0})
    forecasts: dict[str, EnsembleForecast] = {}

    def observe(members: np.ndarray, timed: bool) -> np.ndarray:
        for name in (name for name, seen in system.observations.items() if seen.timed == timed):
            forecasts[name] = EnsembleForecast.of(latent, name, row, members)
            members = forecasts[name].update(members, row[keys.series(name).seen])
        return members

    z = observe(loop.carry["z"], timed=False)
    centre = np.array([fn.lane_mean(x) for x in z])
    share = catch_share(latent, row, z, centre)
    loop.record("given", [share])
    fished = row | {"catch": row["catch"] * share}
    stepped = latent.at(latent.following, fished, z=z, shocks=[drawn.get(name, 0) for name in system.shocks])
    following = observe(np.concatenate([z, stepped]), timed=True)[n:]

    year = latent.at(latent.log_jacobian + latent.shortfall, row, z=centre, shocks=0)
    for name in system.observations:
        (rank, score), log_spread = rank_and_score(forecasts[name]), fn.log(forecasts[name].spread)
        year += row[keys.series(name).seen] * (score * (next(nudges) - score / 2) - (1 + next(nudges)) * log_spread)
        year -= skew_charge(forecasts[name])
        loop.record(f"series:{name}", [rank, log_spread])
    end = loop.close({"z": following, "total": loop.carry["total"] + year})
    moved = {u: u - shift for u, shift in zip(unknowns[:count], unknowns[count:], strict=True)}
    program.objective = end["total"] + replace([inputs.log_prior], moved)[0]
    return program


class Ranks:
    """A stock's ranks and criterion, for many points at once and always with the same random numbers.

    `seen` marks the observations, by year and series.
    """

    program = staticmethod(_program)

    @staticmethod
    def shock_counts(system: System) -> tuple[int, int]:
        """How many random numbers a member needs at the start, and in each year."""
        return len(system.initial_shocks), len(used_shocks(system))

    def __init__(self, system: System, stock: Stock, size: int, seed: int, every_prior: bool = False) -> None:
        self.system, self._size, self._program = system, size, system.built(self.program, size)
        self.box, columns = Box(system), data.data_columns(system, stock)
        self.seen = np.column_stack([columns[keys.series(name).seen] for name in system.observations]) > 0
        rows, (first, width) = len(self.seen), self.shock_counts(system)
        shocks = balanced_normals(first + rows * width, size, np.random.default_rng([seed, 1])).T
        self._inputs = data.input_arrays(system, stock, every_prior)
        self._shocks = {"first_shocks": shocks[:, :first], "shocks": shocks[:, first:].reshape(size, rows, width)}
        self._bound: dict[int, Bound] = {}

    def _batches(self, points: np.ndarray, disturbances: Any) -> list[tuple[Bound, np.ndarray]]:
        """The points in batches whose sizes are powers of two, so that few bindings serve any number."""
        count = points.shape[1]
        rest = np.zeros((len(points), 2 * (count + self.seen.size)))
        rest[:, :count], rest[:, count:] = points, disturbances
        batches = []
        while len(rest):
            taken = min(_BATCH, 1 << len(rest).bit_length() - 1)
            if taken not in self._bound:
                inputs = dict(self._inputs)
                inputs |= {name: np.concatenate([values] * taken) for name, values in self._shocks.items()}
                self._bound[taken] = self._program.bind(paths=taken * self._size, **inputs)
            batches.append((self._bound[taken], rest[:taken]))
            rest = rest[taken:]
        return batches

    def criterion(self, points: np.ndarray, disturbances: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The value and gradient at each row of unbounded parameters."""
        found = [bound.value_and_gradient(batch) for bound, batch in self._batches(points, disturbances)]
        return np.concatenate([v for v, _ in found]), np.vstack([g[:, : points.shape[1]] for _, g in found])

    def curvature(self, point: np.ndarray) -> np.ndarray:
        return self.box.curvature(self.criterion(self.box.probes(point))[1])

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """2U − 1 and log S, each of shape (point, year, series)."""
        runs = (bound.run(batch) for bound, batch in self._batches(points, 0.0))
        both = np.concatenate(
            [
                np.stack([run[f"series:{name}"][:: self._size] for name in self.system.observations], axis=2)
                for run in runs
            ]
        )
        return both[..., 0], both[..., 1]

    def catch_given(self, point: np.ndarray) -> np.ndarray:
        """By year, the share of the catch that the members gave."""
        ((bound, batch),) = self._batches(point[None], 0.0)
        return bound.run(batch)["given"].mean(axis=(0, 2))
