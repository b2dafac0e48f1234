"""The filter of a model with a hidden regime: a sum of extended Kalman filters, kept few as `mixture.py` describes.

Each year every component is updated by the start-of-year series, and weighted by how well it foresaw them. The oldest
move is then forgotten. What is left branches along the chain's moves, and takes the step and the series within the
year. The likelihood is exact if the discrete states are the only ones.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import ZERO, Expr, as_expr
from fishstate.compiler.program import Loop, Program
from fishstate.core.model import keys
from fishstate.core.model.chain import Chain, Move, Regime
from fishstate.core.model.latent import Latent
from fishstate.core.model.observation import Prediction
from fishstate.core.model.system import System, Values
from fishstate.filters import mixture
from fishstate.filters.data import Inputs
from fishstate.filters.kalman import Gaussian, Innovation, symmetric, update
from fishstate.filters.linear_steps import stepped
from fishstate.filters.mixture import Component
from fishstate.filters.quadrature import normal_equivalent

# A longer memory matters where surveys are noisy, and so show a change of regime only after some years.
_MOST_COMPONENTS, _MOST_VARIANCES = 8, 40


class Branch(NamedTuple):
    """A `move` of this year, its weight given the data so far, and the `joint` of the continuous (z, z′) under it."""

    move: Move
    weight: Any
    joint: Gaussian


class Filter(NamedTuple):
    loop: Loop
    branches: list[Branch]
    log_likelihood: Expr


def add_filter(program: Program, system: System, inputs: Inputs, records: bool = False) -> Filter:
    """Add the filter's loop to a program. Its `records` are those of `extended.py`, for the whole mixture."""
    chain, states = system.built(Chain), _States(system)
    latent, row = chain.given(system).built(Latent), inputs.row
    n, first = len(system.states), _openings(chain, latent, states, inputs.first)
    loop = program.loop({"components": [component[1:] for component in first], "total": 0.0})
    weights: Sequence[Any]
    weights, beliefs = zip(*loop.carry["components"], strict=True)
    predicted = [
        states.whole(history.regime, belief) for history, belief in zip(states.histories, beliefs, strict=True)
    ]
    year = _Year(row)
    if records:
        loop.record("predicted", _summary(weights, predicted))

    updated, fits = zip(*(_observed(latent, row, prior, timed=False) for prior in predicted), strict=True)
    coupling = [
        latent.linear_log_jacobian(row, prior.mean, posterior.mean - prior.mean)
        for prior, posterior in zip(predicted, updated, strict=True)
    ]
    weights = year.weigh(weights, fits, coupling)
    if records:
        loop.record("updated", _summary(weights, updated))

    ahead, later_fits, shortfalls = [], [], []
    components = map(Component, states.histories, weights, map(states.continuous, updated))
    for history, weight, belief in mixture.forgetting(components, _pooled):
        now = states.whole(history.regime, belief)
        for move, longer in history.branches(chain):
            given = {**row, **move.switches}
            joint, within = _observed(latent, given, stepped(latent, given, now), timed=True)
            chance = latent.at(move.chance, {**row, **latent.natural(now.mean)})
            ahead.append((longer, move, mixture.branch_weight(weight, chance), joint))
            later_fits.append(within)
            shortfalls.append(latent.at(latent.shortfall, given, z=now.mean, shocks=0))
    histories, moves, weights, joints = zip(*ahead, strict=True)
    weights = year.weigh(weights, later_fits, shortfalls)

    if records:
        loop.record("innovation", [year.innovations[name].value for name in system.observations])
        loop.record("variance", [year.innovations[name].variance for name in system.observations])
        loop.record("log_likelihood", [year.log_density])
    following = (states.continuous(Gaussian(joint.mean[n:], joint.cov[n:, n:])) for joint in joints)
    later = mixture.completed(list(map(Component, histories, weights, following)), states.histories)
    branches = list(map(Branch, moves, weights, map(states.continuous, joints)))
    end = loop.close({"components": [one[1:] for one in later], "total": loop.carry["total"] + year.log_density})
    return Filter(loop, branches, end["total"])


class _States:
    """Within a component the discrete states are known, so only the others are carried."""

    def __init__(self, system: System) -> None:
        self.supports = system.states
        self.rows = np.flatnonzero([support != "discrete" for support in system.states.values()])
        variances = len(self.rows) * (len(self.rows) + 1) // 2
        most = min(_MOST_COMPONENTS, _MOST_VARIANCES // variances) if variances else 0
        self.histories = mixture.histories_of(system.built(Chain), most)

    def continuous(self, whole: Gaussian) -> Gaussian:
        """Of z, or of (z, z′)."""
        rows = np.concatenate([self.rows, self.rows + len(self.supports)])
        rows = rows[rows < len(whole.mean)]
        return Gaussian(whole.mean[rows], whole.cov[np.ix_(rows, rows)])

    def whole(self, regime: Regime, belief: Gaussian) -> Gaussian:
        cov = np.full((len(self.supports),) * 2, ZERO)
        cov[np.ix_(self.rows, self.rows)] = symmetric(belief.cov)
        return Gaussian(np.array([as_expr(x) for x in mixture.placed(self.supports, regime, belief.mean)]), cov)


def _openings(chain: Chain, latent: Latent, states: _States, first: Values) -> list[Component]:
    starts = (latent.linear_start({**first, **move.switches}) for move in chain.openings)
    beliefs = [states.continuous(Gaussian(mean, loading @ loading.T + ZERO)) for mean, loading in starts]
    return mixture.opened(chain, states.histories, [latent.at(move.chance, first) for move in chain.openings], beliefs)


class _Year:
    """Gathers a year's log density, and each series' innovation under the whole mixture."""

    def __init__(self, row: Values) -> None:
        self.row, self.log_density, self.innovations = row, ZERO, dict[str, Innovation]()

    def weigh(self, weights: Sequence[Any], fits: Sequence[Mapping[str, _Fit]], further: Sequence[Any]) -> list[Any]:
        """The weights after the series that each component `fits` so, and after `further` log densities."""
        densities: list[Any] = [ZERO] * len(weights)
        for name in fits[0]:
            values, variances, own = zip(*(each[name] for each in fits), strict=True)
            so_far = mixture.reweighted(weights, densities)[0]
            self.innovations[name] = Innovation(*mixture.moments(so_far, values, variances))
            densities = [a + self.row[keys.series(name).seen] * b for a, b in zip(densities, own, strict=True)]
        weights, log_density = mixture.reweighted(weights, [a + b for a, b in zip(densities, further, strict=True)])
        self.log_density += log_density
        return weights


class _Fit(NamedTuple):
    """One component's innovation, its variance and its log density."""

    value: Any
    variance: Any
    log_density: Any


def _observed(latent: Latent, row: Values, prior: Gaussian, *, timed: bool) -> tuple[Gaussian, dict[str, _Fit]]:
    """After the start-of-year series, where `prior` is of z, or after the `timed` ones, where it is of (z, z′)."""
    shift, fits = Gaussian.unshifted(prior.cov), {}
    for name, seen in latent.system.observations.items():
        if seen.timed == timed:
            expected, sd, slopes = latent.linear_observation(name, row, prior.mean)
            residual, made = row[keys.series(name).value] - expected, row[keys.series(name).seen]
            doubt, value = slopes @ shift.cov @ slopes, fn.where(made, residual - slopes @ shift.mean, 0.0)
            error = Prediction(0.0, sd, seen.error)
            like_value, like_noise, log_density = normal_equivalent(error, value, doubt)
            shift = update(shift, slopes, like_value + slopes @ shift.mean, like_noise, made)[0]
            fits[name] = _Fit(value, doubt + error.variance(), log_density)
    return Gaussian(prior.mean + shift.mean, shift.cov), fits


def _pooled(shares: Sequence[Any], beliefs: Sequence[Gaussian]) -> Gaussian:
    """The Gaussian with the mean and covariance of a mixture."""
    mean: Any = sum(belief.mean * share for share, belief in zip(shares, beliefs, strict=True))
    spreads = (belief.cov + np.outer(belief.mean - mean, belief.mean - mean) for belief in beliefs)
    cov: Any = sum(spread * share for share, spread in zip(shares, spreads, strict=True))
    return Gaussian(mean, symmetric(cov))


def _summary(weights: Sequence[Any], beliefs: Sequence[Gaussian]) -> list[Any]:
    """The mean and then the variance of each state. That of a state of 0 or 1 is the chance of 1."""
    whole = _pooled(weights, beliefs)
    return [*whole.mean, *whole.cov.diagonal()]
