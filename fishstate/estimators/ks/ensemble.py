"""The rank of each observation among one-step simulations from an ensemble filter, and the yearly product.

Each member takes the model's own step with its own fixed shocks. An observation's rank U is the mean, over
the members, of the chance that a member's simulated observation falls below it. The members then move
towards the observation by regression (a square-root update, which needs no more random numbers).

The Kolmogorov-Smirnov p-value of one observation against its simulations is p = 1 − |2U − 1|. Any parameter
that blurs the simulations raises every p, so each is charged for their spread S. The criterion is

    Σ [log p / c − log S]

where c is what blurring gains on average when the model is true. The charge cancels that gain and no more.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from fishstate.compiler import functions as fn
from fishstate.compiler.binding import Bound
from fishstate.compiler.expression import Expr, replace, symbols_in
from fishstate.compiler.program import Program
from fishstate.core.data.stock import Stock
from fishstate.core.model.system import TINY, System, Values
from fishstate.estimators import data
from fishstate.estimators.latent import Latent

# Members are drawn in to this share of their distance from the mean, and blurred to the same variance, so
# that ranks stay smooth when a survey is more precise than the gaps between members.
_SHRINK = 0.8
_CORNER = 0.3  # The corner of |2U − 1| is rounded over this width, to give the search a slope.
_FAR = 8.0  # Sds past which a normal tail is continued, not computed.
_RELATIVE_RATE = (1.2, 1.6)  # Of the ensemble's harvest rate: where a member's starts to level off, and ends.
_SERIES = (0.319381530, -0.356563782, 1.781477937, -1.821255978, 1.330274429)
_TAIL = [c / (2 * sum(_SERIES)) for c in _SERIES]  # Scaled so that the two halves meet exactly.
_BATCH = 64


def _log_p(tail: Any) -> Any:
    """log(1 − |2U − 1|) with its corner rounded, from U or 1 − U."""
    top = math.hypot(1, _CORNER)
    rounded = fn.sqrt((1 - 2 * tail) ** 2 + _CORNER**2)
    return fn.log(4 * tail * (1 - tail) / ((top + rounded) * (top - _CORNER)))


@cache
def _blur_gain(degrees: float | None) -> float:
    """c: the mean slope of log p by log S."""
    shares = (np.arange(2000) + 0.5) / 4000
    errors = special.ndtri(shares) if degrees is None else special.stdtrit(degrees, shares)
    blurred = errors * math.exp(-1e-5)
    tails = special.ndtr(blurred) if degrees is None else special.stdtr(degrees, blurred)
    return float(np.mean(_log_p(tails) - _log_p(shares)) / 1e-5)


def _cdf(x: Expr, degrees: float | None) -> Expr:
    if degrees is not None:  # Wallace's (1959) normal score of Student's t.
        ratio = x * x / degrees + 1e-6
        x = x * fn.sqrt(fn.log(1 + ratio) / ratio) * ((8 * degrees + 1) / (8 * degrees + 3))
    # Abramowitz and Stegun 26.2.17, good to 1e-7. This is the hot spot, and `erfc` costs twice as much.
    t = 1 / (1 + 0.2316419 * abs(x))
    tail = t * fn.polynomial(t, _TAIL) * fn.exp(-0.5 * x * x)
    return fn.where(x < 0, tail, 1 - tail)


@dataclass(frozen=True)
class _Forecast:
    """One observation against the members. `error` is from their mean, and `anomaly` is each member's own."""

    error: Expr
    anomaly: Expr
    variance: Expr
    sd: Expr
    degrees: float | None

    @property
    def spread(self) -> Expr:
        return fn.sqrt(self.variance + fn.lane_mean(self.sd**2))

    def rank(self) -> tuple[Expr, Expr]:
        """2U − 1, and the signed root of −2 log p / c, which is close to a standard normal."""
        side, gain = fn.where(self.error < 0, -1, 1), _blur_gain(self.degrees)
        distance = side * self.error
        near = distance if self.degrees else fn.minimum(distance, _FAR * self.spread)
        sharpness = 1 / fn.sqrt(self.sd**2 + (1 - _SHRINK**2) * self.variance)
        tail = fn.lane_mean(_cdf((side * _SHRINK * self.anomaly - near) * sharpness, self.degrees)) + 1e-200
        rank = side * (1 - 2 * tail)
        score = rank * fn.sqrt((1e-9 - 2 / gain * _log_p(tail)) / (1e-9 + rank**2))
        return rank, score + side * (distance - near) / self.spread

    def update(self, members: np.ndarray, seen: Expr) -> np.ndarray:
        noise = fn.lane_mean(self.sd**2)
        if self.degrees is not None:  # An outlier moves the members as a noisier observation would.
            share = noise / (noise + self.variance)
            expected = (share * self.error) ** 2 + share * self.variance
            noise = (self.degrees * noise + expected) / (self.degrees + 1)
        total = self.variance + noise
        move = seen / total * (self.error - self.anomaly * (1 / (1 + fn.sqrt(noise / total))))
        return np.array([z + fn.lane_mean(z * self.anomaly) * move for z in members])


def _forecast(latent: Latent, name: str, row: Values, members: np.ndarray) -> _Forecast:
    n = len(latent.z)
    means, sd = latent.at([latent.means[name], latent.sds[name]], row, z=members[:n], z_next=members[-n:])
    mean = fn.lane_mean(means)
    error = fn.where(row[f"seen:{name}"], row[f"value:{name}"] - mean, 0)
    variance = fn.lane_mean((means - mean) ** 2)
    return _Forecast(error, means - mean, variance, sd, latent.system.observations[name].degrees)


def _catch_share(latent: Latent, row: Values, members: np.ndarray, centre: np.ndarray) -> Any:
    """The share of the catch that each member gives: all, unless it is much smaller than the rest.

    Through years without surveys the smallest members would be fished to extinction and drag the others after
    them. The stock is known to have lasted, so their harvest rates level off instead.
    """
    if not latent.system.has_biomass:
        return 1
    own, usual = (latent.system.biomass({**row, **latent.natural(z)}) for z in (members, centre))
    rate, (low, high) = fn.maximum(usual, TINY) / fn.maximum(own, TINY), _RELATIVE_RATE
    excess = fn.maximum(rate - low, 0)
    return fn.where(excess, (low + excess / (1 + excess / (high - low))) / rate, 1)


def _used_shocks(system: System) -> list[str]:
    used = symbols_in(system.built(Latent).following)
    return [name for name in system.shocks if name in used]


def _program(system: System, size: int) -> Program:
    """The point holds the parameters, then a row of `Ranks.disturbances`, one for each ensemble."""
    program, latent = Program(lanes=size), system.built(Latent)
    count, n, used = len(system.free), len(system.states), _used_shocks(system)
    unknowns = list(program.unknowns(2 * count))
    inputs = data.Inputs(program, system, unknowns[:count])
    row, nudges = inputs.row, iter(program.unknown_series(2 * len(system.observations)))
    first_shocks = list(program.input("first_shocks", len(system.initial_shocks), paths=True))
    drawn = dict(zip(used, program.series("shocks", len(used), paths=True), strict=True))
    loop = program.loop({"z": latent.at(latent.first, inputs.first, first_shocks=first_shocks), "total": 0.0})
    forecasts: dict[str, _Forecast] = {}

    def observe(members: np.ndarray, timed: bool) -> np.ndarray:
        for name in (name for name, seen in system.observations.items() if seen.timed == timed):
            forecasts[name] = _forecast(latent, name, row, members)
            members = forecasts[name].update(members, row[f"seen:{name}"])
        return members

    z = observe(loop.carry["z"], timed=False)
    centre = np.array([fn.lane_mean(x) for x in z])
    share = _catch_share(latent, row, z, centre)
    loop.record("given", [share])
    fished = row | {"catch": row["catch"] * share}
    stepped = latent.at(latent.following, fished, z=z, shocks=[drawn.get(name, 0) for name in system.shocks])
    following = observe(np.concatenate([z, stepped]), timed=True)[n:]

    year = latent.at(latent.log_jacobian + latent.shortfall, row, z=centre, shocks=0)
    for name in system.observations:
        (rank, score), log_spread = forecasts[name].rank(), fn.log(forecasts[name].spread)
        year += row[f"seen:{name}"] * (score * (next(nudges) - score / 2) - (1 + next(nudges)) * log_spread)
        loop.record(f"series:{name}", [rank, log_spread])
    end = loop.close({"z": following, "total": loop.carry["total"] + year})
    moved = {u: u - shift for u, shift in zip(unknowns[:count], unknowns[count:], strict=True)}
    program.objective = end["total"] + replace([inputs.log_prior], moved)[0]
    return program


def balanced_normals(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """`count` shocks for `size` members, with which a small ensemble has the moments of a very large one.

    Each is near the normal quantiles, with mean 0 and variance 1, and orthogonal to the ¾ `size` before it.
    """
    quantiles, window = special.ndtri((np.arange(size) + 0.5) / size), 3 * size // 4
    shocks = rng.standard_normal((count, size))
    for i, shock in enumerate(shocks):
        earlier = shocks[max(0, i - window) : i]
        for _ in range(4):
            shock[np.argsort(shock)] = quantiles
            shock -= (earlier @ shock) @ earlier / size
        shock /= math.sqrt(shock @ shock / size)
    return shocks


class Ranks:
    """A stock's ranks and criterion, for many points at once and always with the same random numbers.

    `seen` marks the observations, by year and series.
    """

    def __init__(self, system: System, stock: Stock, size: int, seed: int, every_prior: bool = False) -> None:
        self.system, self._size, self._program = system, size, system.built(_program, size)
        columns = data.data_columns(system, stock)
        self.seen = np.column_stack([columns[f"seen:{name}"] for name in system.observations]) > 0
        rows, first, width = len(self.seen), len(system.initial_shocks), len(_used_shocks(system))
        shocks = balanced_normals(first + rows * width, size, np.random.default_rng([seed, 1])).T
        self._inputs = data.input_arrays(system, stock, every_prior)
        self._shocks = {"first_shocks": shocks[:, :first], "shocks": shocks[:, first:].reshape(size, rows, width)}
        self._bound: dict[int, Bound] = {}

    def disturbances(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A row for each bootstrap refit: a shift of each penalty, then two normal multipliers for each
        observation. They give the criterion's slope the variance that it has over repeated data."""
        spreads = [prior.spread for prior in self.system.free.values()]
        half = rng.standard_normal((-(-count // 2), len(spreads) + 2 * self.seen.size))
        half[:, : len(spreads)] *= spreads
        # The charges keep their sum, since the level of noise is resampled through the ranks.
        charges = half[:, len(spreads) + 1 :: 2].reshape(len(half), *self.seen.shape) * self.seen
        charges -= charges.sum(axis=1, keepdims=True) / np.maximum(self.seen.sum(axis=0), 1)
        half[:, len(spreads) + 1 :: 2] = charges.reshape(len(half), -1)
        return np.vstack([half, -half])[:count]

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
