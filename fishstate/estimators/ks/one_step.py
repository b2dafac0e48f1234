"""The one-step form, for ordinary series that are observed with error.

1. From several starts, the yearly product is maximised over all parameters. This settles how the noise is
   shared between the stock and the surveys, which the distance in step 2 cannot see.
2. The level of noise is set by the Kolmogorov-Smirnov distance of each series' pooled |2U − 1|.
3. The dynamics are set by the yearly product, with the noise held. Steps 2 and 3 alternate.

The bootstrap repeats all three with random multipliers on the observations' terms, random weights on the
pooled ranks, and each penalty shifted by a draw from itself. Simulating whole new histories would not serve:
under the recorded catches many would die out, which the real stock did not.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from fishstate.core.data.stock import Stock
from fishstate.core.model.chain import discrete_states
from fishstate.core.model.system import System
from fishstate.core.results.derived import assemble
from fishstate.core.results.fit import Fit
from fishstate.estimators.ascent import Ascent
from fishstate.estimators.ks import bootstrap, noise
from fishstate.estimators.ks.ensemble import Ranks
from fishstate.estimators.ks.regimes import RegimeRanks
from fishstate.estimators.search import LONE_OPTIMUM, SAME_OPTIMUM, Box
from fishstate.filters import data
from fishstate.filters.histories import histories
from fishstate.support.errors import InputError

_MOST_FAILED = 0.1
_LEAST_GIVEN = 0.98


@dataclass(frozen=True)
class _Effort:
    rounds: int
    tolerance: float


_ESTIMATE, _REFIT = _Effort(6, 1e-10), _Effort(2, 5e-4)


def fit(system: System, stock: Stock, seed: int, members: int, starts: int, refits: int, draws: int) -> Fit:
    kind = RegimeRanks if discrete_states(system) else Ranks
    rng, box, ranks = np.random.default_rng(seed), Box(system), kind(system, stock, members, seed)
    points = box.starts(stock, starts, rng)
    # The priors smooth the surface, so their mode is a start that seldom falls in a poor basin.
    guided = kind(system, stock, members, seed, every_prior=True)
    points[0] = _explore(guided, points[:1]).points[0]
    optima = _explore(ranks, points)
    if not np.isfinite(optima.values).any():
        raise InputError(
            f"{stock.name}: simulations of {system.name} are not finite near the centre of its priors. "
            "Check that its equations stay defined there (no log or root of a negative number)."
        )
    agreeing = optima.points[optima.values > optima.values.max() - SAME_OPTIMUM]
    alternation = _Alternation(ranks, agreeing[0])
    best, settled = alternation.estimate()
    found, kept = alternation.bootstrap(refits, rng)

    problems = box.bound_warnings(best) or box.flat_warnings(alternation.curvature)
    if not settled:
        problems.append("The yearly product's maximum was not reached. Try more starts, or Bayes.")
    notes = bootstrap.too_few(refits) + _open_intervals(box, found) + _rescues(ranks, stock, best)
    if failed := int((~kept).sum()):
        (problems if failed > _MOST_FAILED * refits else notes).append(
            f"{failed} of {refits} bootstrap refits did not settle, and count where their search stopped."
        )
    if len(agreeing) < min(2, starts):
        notes.append(LONE_OPTIMUM)
    distances = noise.distances(ranks, best)
    sample = box.clip(bootstrap.smoothed(found, box.root(alternation.curvature, 1.0), draws, rng)[0])
    best_states, states = histories(system, stock, best, sample, rng)
    least_sds = np.linalg.norm(box.root(guided.curvature(points[0]), 1.0), axis=1)
    return assemble(
        system,
        stock,
        "ks",
        draws=data.natural_values(system, sample[None]),
        states=states,
        best={name: float(value) for name, value in data.natural_values(system, best).items()},
        best_states=best_states,
        converged=not problems,
        diagnostics={
            "criterion": float(ranks.criterion(best[None])[0][0]),
            "ks_distance": {name: distance for name, (distance, _) in distances.items()},
            "noise_parameters": np.array(list(system.free))[noise.noise_parameters(system)].tolist(),
            "starts": starts,
            "starts_agreeing": len(agreeing),
            "refits_failed": failed,
            "penalties": data.penalties(system),
        },
        settings={"form": "one-step", "members": members, "starts": starts, "refits": refits, "draws": draws},
        seed=seed,
        warnings=problems + notes + _misfits(distances),
        least_sds=dict(zip(system.free, least_sds, strict=True)),
    )


def _explore(ranks: Ranks, starts: np.ndarray) -> Ascent:
    count = starts.shape[1]
    ascent = Ascent(ranks.box, lambda points, _: ranks.criterion(points), starts, 30 * np.eye(count))
    ascent.climb(np.zeros(count, bool), _ESTIMATE.tolerance)
    return ascent


class _Alternation:
    """The three steps, from near the product's maximum at `start`, for the data and for their bootstrap."""

    def __init__(self, ranks: Ranks, start: np.ndarray) -> None:
        self._ranks, self._start, self.curvature = ranks, start, ranks.curvature(start)
        self._noise = noise.noise_parameters(ranks.system)
        self._calibration = noise.Calibration(ranks, start, self.curvature) if self._noise.any() else None

    def estimate(self) -> tuple[np.ndarray, bool]:
        (best,), (settled,) = self._run(np.zeros((1, 1)), np.ones((1, *self._ranks.seen.shape)), _ESTIMATE)
        return best, bool(settled)

    def bootstrap(self, refits: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The refits, and whether each settled."""
        disturbances = self._ranks.disturbances(refits, rng)
        return self._run(disturbances, rng.exponential(size=(refits, *self._ranks.seen.shape)), _REFIT)

    def _run(self, disturbances: np.ndarray, weights: np.ndarray, effort: _Effort) -> tuple[np.ndarray, np.ndarray]:
        ascent = Ascent(
            self._ranks.box,
            lambda points, which: self._ranks.criterion(points, disturbances[which]),
            np.tile(self._start, (len(weights), 1)),
            self.curvature,
        )
        settled = ascent.climb(np.zeros_like(self._noise), effort.tolerance)
        shared = ascent.points
        if self._calibration:
            for _ in range(effort.rounds):
                ascent.points = self._calibration.step(ascent.points, shared, weights)
                settled = ascent.climb(self._noise, effort.tolerance)
        return ascent.points, settled


def _rescues(ranks: Ranks, stock: Stock, best: np.ndarray) -> list[str]:
    years = stock.years[(ranks.catch_given(best)[:-1] < _LEAST_GIVEN) & (stock.catch > 0)]
    if len(years) < 3:
        return []
    return [
        f"In {len(years)} years from {years[0]} to {years[-1]} the stock is known so loosely that the "
        "smaller simulations were spared part of the catch. This can overstate productivity; prefer "
        "Bayes."
    ]


def _open_intervals(box: Box, refits: np.ndarray) -> list[str]:
    shares = (abs(refits - box.centre) > (box.reach - 1e-3) * box.spread).mean(axis=0)
    reached = [f"{name} ({share:.0%})" for name, share in zip(box.system.free, shares, strict=True) if share > 0.025]
    if not reached:
        return []
    return [
        f"Some bootstrap refits ended on a bound of the search for {', '.join(reached)}, so that end of the "
        "interval is the bound's and not the data's."
    ]


def _misfits(distances: dict[str, tuple[float, int]]) -> list[str]:
    return [
        f"The ranks of '{name}' among its simulations are far from uniform (distance {distance:.2f} on "
        f"{count} values): the model's noise does not describe this series."
        for name, (distance, count) in distances.items()
        if special.kolmogorov(distance * count**0.5) < 0.01
    ]
