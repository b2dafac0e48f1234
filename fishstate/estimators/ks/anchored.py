"""The one-step form for a model with a flat start or correlated errors, such as a stock at age.

The simulations are those of `filters/anchored.py`, about the path that the iterated EKF smooths at the same
parameters, and the search starts from that fit. They are too costly to repeat for each bootstrap refit, so the refits
see the ranks expanded about the estimate.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from fishstate.compiler import functions as fn
from fishstate.core.data.stock import Stock
from fishstate.core.model import keys
from fishstate.core.model.system import System
from fishstate.core.results.derived import assemble
from fishstate.core.results.fit import Fit
from fishstate.estimators.ks import bootstrap, noise
from fishstate.estimators.ks.alternation import Alternation, Effort
from fishstate.estimators.ks.ensemble import rank_and_score, skew_charge
from fishstate.estimators.laplace import states
from fishstate.estimators.laplace.marginal import Marginal, Mode
from fishstate.estimators.laplace.search import Objective, Optimum, best_optimum
from fishstate.estimators.noise_limits import WIDEST, Limits
from fishstate.estimators.search import no_likelihood
from fishstate.filters import data
from fishstate.filters.anchored import AnchoredEnsemble
from fishstate.support.errors import InputError

_EFFORT = Effort(2, 5e-3)
_PROBE = 1e-5
# A flat start is the smoother's own, this many times as wide. A wider one would simulate absurd stocks.
_FLAT = 3.0
_MEMBERS_FOR_A_STATE = 4


def fit(system: System, stock: Stock, seed: int, members: int, starts: int, refits: int, draws: int) -> Fit:
    rng, marginal = np.random.default_rng(seed), Marginal(system, stock, expected=True)
    if members < (least := _MEMBERS_FOR_A_STATE * len(marginal.states)):
        raise InputError(f"{members} members cannot follow {len(marginal.states)} states. Give at least {least}.")
    objective = Objective(marginal)
    start, agreeing = best_optimum(objective, starts, rng)
    ranks = AnchoredRanks(objective, start.mode, members, seed)
    best, settled = Alternation(ranks, start.mode.point).estimate(_EFFORT)
    limits = Limits.at(ranks.box, best, ranks.curvature(best))
    expanded = ExpandedRanks(ranks, best, limits.held)
    found, _ = Alternation(expanded, best).bootstrap(refits, rng)
    # What is left of the search's last step is the same in every refit, and is no part of their scatter.
    found = np.where(limits.held, best, found + best - Alternation(expanded, best).estimate(_EFFORT)[0])
    # The distance attends to the bulk of the ranks, so errors with heavy tails leave the noise too small.
    widening = np.sqrt(max(np.mean(ranks.probed(best).score[0][ranks.seen] ** 2), 1.0))
    sample = ranks.box.clip(best + widening * (bootstrap.smoothed(found, limits.root, draws, rng)[0] - best))

    if (mode := objective.at(best, start.mode.x)) is None:
        raise no_likelihood(system, stock)
    _, response = objective.expansion(Optimum(mode, start.curvature, True))
    sample, x, lost = states.histories(marginal, mode, response, sample, rng, widening)
    problems = limits.problems + ["The yearly product's maximum was not reached. Use Bayes."] * (not settled)
    distances = noise.distances(ranks, best)
    return assemble(
        system,
        stock,
        "ks",
        draws=data.natural_values(system, sample[None]),
        states=states.natural_states(marginal, sample[None], x[None]),
        best={name: float(value) for name, value in data.natural_values(system, best).items()},
        best_states=states.natural_states(marginal, best, mode.x),
        converged=not problems,
        diagnostics={
            "criterion": float(ranks.criterion(best[None])[0][0]),
            "ks_distance": {name: distance for name, (distance, _) in distances.items()},
            "noise_parameters": np.array(list(system.free))[noise.noise_parameters(system)].tolist(),
            "starts": starts,
            "starts_agreeing": agreeing,
            "widening": float(widening),
            "collapsed": limits.collapsed,
            "penalties": data.penalties(system),
        },
        settings={"form": "one-step", "members": members, "starts": starts, "refits": refits, "draws": draws},
        seed=seed,
        warnings=[*problems, *limits.notes, *bootstrap.too_few(refits), *lost, *noise.misfits(distances)],
    )


class Terms:
    """By (point, year, series): the `rank` 2U − 1, its `score` and `log_spread`. By point: the criterion's `total`."""

    def __init__(self, count: int, shape: tuple[int, ...]) -> None:
        self.rank, self.score, self.log_spread = np.zeros((3, count, *shape))
        self.total = np.zeros(count)


class AnchoredRanks:
    """A stock's ranks and criterion, with slopes by differences. The first year of a flat start forecasts nothing."""

    def __init__(self, objective: Objective, mode: Mode, members: int, seed: int) -> None:
        marginal, rng = objective.marginal, np.random.default_rng([seed, 1])
        self.system, self.box, self._log_prior = marginal.system, objective.box, objective.log_prior
        marginal.mode(mode.point, mode.x)
        first = marginal.places[0]
        covariance = marginal.hessian.inverse()[marginal.hessian.inverse_places(first[:, None], first[None])]
        root = _FLAT * np.linalg.cholesky(covariance)
        self._ensemble = AnchoredEnsemble(self.system, marginal.stock, marginal.states, root, members, rng)
        self._marginal, self._smoothed = marginal, mode.x
        self.seen = np.column_stack([marginal.columns[keys.series(k).seen] for k in self.system.observations]) > 0
        self.seen[0] &= not self.system.flat
        self.penalised = np.array([prior.penalised or prior.stated for prior in self.system.free.values()])
        self._last: tuple[np.ndarray, Terms] | None = None

    def _paths(self, points: np.ndarray) -> np.ndarray:
        """The smoothed states by (point, year, state); NaN where there are none. The points are near each other."""
        paths, x = np.full((len(points), *self._marginal.places.shape), np.nan), self._smoothed
        for path, point in zip(paths, points, strict=True):
            if found := self._marginal.mode(point, x):
                x = found[0] + found[2]
                path[:] = x[self._marginal.places]
        return paths

    def _terms(self, points: np.ndarray) -> Terms:
        terms, columns = Terms(len(points), self.seen.shape), list(self.system.observations)
        with np.errstate(all="ignore"):
            for t, year in enumerate(self._ensemble.years(points, self._paths(points))):
                terms.total += year.log_density
                for name, forecast in year.forecasts.items():
                    if self.seen[t, j := columns.index(name)]:
                        terms.rank[:, t, [j]], terms.score[:, t, [j]] = rank_and_score(forecast)
                        terms.log_spread[:, t, [j]] = fn.log(forecast.spread)
                        terms.total -= skew_charge(forecast)[:, 0]
        terms.total -= (terms.score**2 / 2 + terms.log_spread).sum(axis=(1, 2))
        terms.total += [self._log_prior(point) for point in points]
        return terms

    def probed(self, point: np.ndarray) -> Terms:
        """At `point`, and then a little way along each parameter."""
        if self._last is None or not np.allclose(self._last[0], point, rtol=0, atol=1e-12):
            self._last = point, self._terms(np.vstack([point, point + _PROBE * np.eye(len(point))]))
        return self._last[1]

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms = self._terms(points)
        return terms.rank, terms.log_spread

    def criterion(self, points: np.ndarray, disturbances: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
        totals = [self.probed(point).total for point in points]
        return np.array([total[0] for total in totals]), np.array([_slopes(total) for total in totals])

    def curvature(self, point: np.ndarray) -> np.ndarray:
        """Its expected value, which needs only first derivatives."""
        terms = self.probed(point)
        slopes = np.hstack([_slopes(x).reshape(len(point), -1) for x in (terms.score, terms.log_spread)])
        slopes *= self.box.spread[:, None]
        return slopes @ slopes.T + np.diag(self.penalised)


def _slopes(probed: np.ndarray) -> np.ndarray:
    return (probed[1:] - probed[0]) / _PROBE


class ExpandedRanks:
    """The same about one `point`: the criterion is quadratic, and the errors and log spreads are linear."""

    def __init__(self, ranks: AnchoredRanks, point: np.ndarray, held: np.ndarray) -> None:
        self.system, self.box, self.seen, self._point = ranks.system, ranks.box, ranks.seen, point
        terms, spread, moves = ranks.probed(point), self.box.spread, ~held[:, None]
        sizes, directions = np.linalg.eigh(ranks.curvature(point))
        self._curvature = (directions * np.maximum(sizes, WIDEST**-2)) @ directions.T
        self._hessian, self._slope = self._curvature / np.outer(spread, spread), _slopes(terms.total) * ~held
        errors = special.erfinv(np.clip(terms.rank, -1 + 1e-9, 1 - 1e-9)) * np.exp(terms.log_spread)
        self._levels = errors[0], terms.log_spread[0]
        self._moves = _slopes(errors), _slopes(terms.log_spread)
        # What each of the bootstrap's disturbances adds to the slope.
        observed = np.stack([_slopes(terms.score), -self._moves[1]], axis=-1).reshape(len(point), -1)
        self._pulls = np.hstack([np.diag(ranks.penalised / spread**2), observed]) * moves

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        error, log_spread = (
            level + np.tensordot(points - self._point, moves, 1)
            for level, moves in zip(self._levels, self._moves, strict=True)
        )
        return special.erf(error * np.exp(-log_spread)), log_spread

    def criterion(self, points: np.ndarray, disturbances: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
        shifts = points - self._point
        slopes = self._slope + np.broadcast_to(disturbances, (len(points), self._pulls.shape[1])) @ self._pulls.T
        bent = shifts @ self._hessian
        return ((slopes - bent / 2) * shifts).sum(axis=1), slopes - bent

    def curvature(self, point: np.ndarray) -> np.ndarray:
        return self._curvature
