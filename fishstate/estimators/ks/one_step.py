"""The one-step form, for ordinary series that are observed with error, from several starts."""

from __future__ import annotations

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model.chain import discrete_states
from fishstate.core.model.system import System
from fishstate.core.results.derived import assemble
from fishstate.core.results.fit import Fit
from fishstate.estimators.ascent import Ascent
from fishstate.estimators.ks import bootstrap, noise
from fishstate.estimators.ks.alternation import Alternation, Effort
from fishstate.estimators.ks.ensemble import Ranks
from fishstate.estimators.ks.regimes import RegimeRanks
from fishstate.estimators.search import LONE_OPTIMUM, SAME_OPTIMUM, Box
from fishstate.filters import data
from fishstate.filters.histories import histories
from fishstate.support.errors import InputError

_MOST_FAILED = 0.1
_EFFORT = Effort(6, 1e-10)
_LEAST_GIVEN = 0.98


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
    alternation = Alternation(ranks, agreeing[0])
    best, settled = alternation.estimate(_EFFORT)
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
        warnings=problems + notes + noise.misfits(distances),
        least_sds=dict(zip(system.free, least_sds, strict=True)),
    )


def _explore(ranks: Ranks, starts: np.ndarray) -> Ascent:
    count = starts.shape[1]
    ascent = Ascent(ranks.box, lambda points, _: ranks.criterion(points), starts, 30 * np.eye(count))
    ascent.climb(np.zeros(count, bool), _EFFORT.tolerance)
    return ascent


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
