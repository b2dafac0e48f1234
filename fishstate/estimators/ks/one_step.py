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

from fishstate.core.derived import assemble
from fishstate.core.errors import InputError
from fishstate.core.fit import Fit
from fishstate.core.stock import Stock
from fishstate.core.system import System
from fishstate.estimators import data
from fishstate.estimators.ks import bootstrap, noise
from fishstate.estimators.ks.ascent import Ascent
from fishstate.estimators.ks.ensemble import Ranks
from fishstate.estimators.search import REACH, Box
from fishstate.estimators.smoother import histories

_SAME_OPTIMUM = 0.01
_FLAT = 5.0  # Prior sds.
_MOST_FAILED = 0.1


@dataclass(frozen=True)
class _Effort:
    rounds: int
    tolerance: float


_ESTIMATE, _REFIT = _Effort(6, 1e-10), _Effort(2, 5e-4)


def fit(system: System, stock: Stock, seed: int, members: int, starts: int, refits: int, draws: int) -> Fit:
    rng, box, ranks = np.random.default_rng(seed), Box(system), Ranks(system, stock, members, seed)
    points = box.starts(starts, rng)
    # The priors smooth the surface, so their mode is a start that seldom falls in a poor basin.
    guided = Ranks(system, stock, members, seed, every_prior=True)
    points[0] = _explore(guided, points[:1]).points[0]
    optima = _explore(ranks, points)
    if not np.isfinite(optima.values).any():
        raise InputError(
            f"{stock.name}: simulations of {system.name} are not finite near the centre of its priors. "
            "Check that its equations stay defined there (no log or root of a negative number)."
        )
    agreeing = optima.points[optima.values > optima.values.max() - _SAME_OPTIMUM]
    start = agreeing[0]
    curvature = _curvature(ranks, start)
    (best,), (settled,) = _alternate(
        ranks, start[None], curvature, np.zeros((1, 1)), np.ones((1, *ranks.seen.shape)), _ESTIMATE
    )
    disturbances, weights = ranks.disturbances(refits, rng), rng.exponential(size=(refits, *ranks.seen.shape))
    found, kept = _alternate(ranks, np.tile(start, (refits, 1)), curvature, disturbances, weights, _REFIT)

    problems = box.bound_warnings(best) or _undetermined(system, curvature)
    if not settled:
        problems.append("The yearly product's maximum was not reached. Try more starts, or Bayes.")
    notes = bootstrap.too_few(refits) + _open_intervals(box, found)
    if failed := int((~kept).sum()):
        (problems if failed > _MOST_FAILED * refits else notes).append(
            f"{failed} of {refits} bootstrap refits did not settle, and count where their search stopped."
        )
    if len(agreeing) < min(2, starts):
        notes.append("No second start reached this optimum, so a better one may exist.")
    distances = noise.distances(ranks, best)
    sample = box.clip(bootstrap.smoothed(found, box.root(curvature, 1.0), draws, rng)[0])
    best_states, states = histories(system, stock, best, sample, rng)
    least_sds = np.linalg.norm(box.root(_curvature(guided, points[0]), 1.0), axis=1)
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
    ascent = Ascent(Box(ranks.system), lambda points, _: ranks.criterion(points), starts, 30 * np.eye(count))
    ascent.climb(np.zeros(count, bool), _ESTIMATE.tolerance)
    return ascent


def _curvature(ranks: Ranks, point: np.ndarray) -> np.ndarray:
    box = Box(ranks.system)
    return box.curvature(ranks.criterion(box.probes(point))[1])


def _alternate(
    ranks: Ranks,
    starts: np.ndarray,
    curvature: np.ndarray,
    disturbances: np.ndarray,
    weights: np.ndarray,
    effort: _Effort,
) -> tuple[np.ndarray, np.ndarray]:
    """The estimate from each start, and whether its search settled."""
    is_noise = noise.noise_parameters(ranks.system)
    ascent = Ascent(
        Box(ranks.system),
        lambda points, which: ranks.criterion(points, disturbances[which]),
        starts,
        curvature,
    )
    settled = ascent.climb(np.zeros_like(is_noise), effort.tolerance)
    if is_noise.any():
        calibration = noise.Calibration(ranks, ascent.points, weights)
        for _ in range(effort.rounds):
            ascent.points = calibration.step(ascent.points)
            settled = ascent.climb(is_noise, effort.tolerance)
    return ascent.points, settled


def _undetermined(system: System, curvature: np.ndarray) -> list[str]:
    sizes, directions = np.linalg.eigh(curvature)
    share = np.square(directions[:, sizes < _FLAT**-2]).sum(axis=1)
    if not share.any():
        return []
    names = ", ".join(np.array(list(system.free))[share > 0.3 * share.max()])
    return [f"The criterion is flat: the data do not determine {names}. Give a prior, or use Bayes."]


def _open_intervals(box: Box, refits: np.ndarray) -> list[str]:
    shares = (abs(refits - box.centre) > (REACH - 1e-3) * box.spread).mean(axis=0)
    reached = [
        f"{name} ({share:.0%})" for name, share in zip(box.system.free, shares, strict=True) if share > 0.025
    ]
    if not reached:
        return []
    return [
        f"Some bootstrap refits ended on a bound of the search for {', '.join(reached)}, so that end of the "
        "interval is the bound's and not the data's."
    ]


def _misfits(distances: dict[str, tuple[float, int]]) -> list[str]:
    return [
        f"The ranks of '{name}' among its simulations are far from uniform (distance {distance:.2f} on {count} "
        "values): the model's noise does not describe this series."
        for name, (distance, count) in distances.items()
        if special.kolmogorov(distance * count**0.5) < 0.01
    ]
