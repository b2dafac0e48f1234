"""The yearly product for a model with a hidden regime: an ensemble for each recent history of regimes.

No member ever jumps, so the criterion stays smooth in the chances. An ensemble's charged p-value, exp(log p / c) / S,
stands in for its density: it moves the weights between the ensembles, and their weighted sum is the year's term. An
observation's rank is the weighted mean of its ranks in each.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import as_expr, replace
from fishstate.compiler.program import Loop, Program
from fishstate.core.model import keys
from fishstate.core.model.chain import Chain, Regime
from fishstate.core.model.latent import Latent
from fishstate.core.model.system import System, Values
from fishstate.estimators.ks.ensemble import Ranks, rank_and_score, score_of, skew_charge, used_shocks
from fishstate.filters import data, mixture
from fishstate.filters.ensemble import EnsembleForecast, catch_share
from fishstate.filters.mixture import Component

_MOST_ENSEMBLES = 4


class RegimeRanks(Ranks):
    @staticmethod
    def program(system: System, size: int) -> Program:
        return _Builder(system, size).build()

    @staticmethod
    def shock_counts(system: System) -> tuple[int, int]:
        chain = system.built(Chain)
        given = chain.given(system)
        return len(given.initial_shocks), len(used_shocks(given)) + sum(_merger_counts(chain))


def _merger_counts(chain: Chain) -> tuple[int, int]:
    """The shocks needed to forget the oldest regime, and to merge moves that have the same ends."""
    ends = [(move.origin, move.target) for move in chain.moves]
    return len(chain.regimes) - 1, max(map(ends.count, ends)) - 1


def _pooled(shares: Sequence[Any], ensembles: Sequence[np.ndarray], shocks: Sequence[Any]) -> np.ndarray:
    """One ensemble for a mixture of several, whose members have had the same shocks.

    Each member is the weighted mean of its counterparts. Fresh `shocks` give back the spread between the ensembles.
    """
    members, total = ensembles[0], shares[0]
    for share, other, shock in zip(shares[1:], ensembles[1:], shocks, strict=False):
        gap, part = other - members, share / (total + share)
        apart = np.array([fn.lane_mean(x) for x in gap]) * (fn.sqrt(part * (total / (total + share))) * shock)
        members, total = members + gap * part + apart, total + share
    return members


class _Builder:
    """A component's belief is its members' continuous states."""

    def __init__(self, system: System, size: int) -> None:
        self.system, self.program, self.chain = system, Program(lanes=size), system.built(Chain)
        self.given = self.chain.given(system)
        self.latent, count = self.given.built(Latent), len(system.free)
        self.unknowns = list(self.program.unknowns(2 * count))
        self.inputs = data.Inputs(self.program, system, self.unknowns[:count])
        nudges = self.program.unknown_series(2 * len(system.observations))
        self.nudges = dict(zip(system.observations, zip(nudges[::2], nudges[1::2], strict=True), strict=True))
        self.continuous = np.array([support != "discrete" for support in system.states.values()])
        self.histories = mixture.histories_of(self.chain, _MOST_ENSEMBLES)
        self.year: Any = 0.0

    def build(self) -> Program:
        program, latent, row, memory = self.program, self.latent, self.inputs.row, len(self.histories[0])
        first_count, count = RegimeRanks.shock_counts(self.system)
        opened = self.openings(list(program.input("first_shocks", first_count, paths=True)), memory)
        shocks = iter(program.series("shocks", count, paths=True))
        drawn = {name: next(shocks) for name in used_shocks(self.given)}
        forgetting, joining = ([next(shocks) for _ in range(count)] for count in _merger_counts(self.chain))
        loop = program.loop({"components": self.carried(opened), "total": 0.0})

        weights: Sequence[Any]
        members: Sequence[np.ndarray]
        weights, members = zip(*loop.carry["components"], strict=True)
        members = [self.whole(history[-1], z) for history, z in zip(self.histories, members, strict=True)]
        weights, members = self.observe(loop, weights, members, [row] * len(members), timed=False)
        components = map(Component, self.histories, weights, (z[self.continuous] for z in members))

        branches, shares = [], []
        for history, weight, belief in mixture.merged(components, memory - 1, partial(_pooled, shocks=forgetting)):
            z = self.whole(history[-1], belief)
            centre = np.array([fn.lane_mean(x) for x in z])
            share = catch_share(latent, row, z, centre)
            shares.append(weight * share)
            for move in (move for move in self.chain.moves if move.origin == history[-1]):
                given = {**row, **move.switches}
                fished = given | {"catch": row["catch"] * share}
                stepped = latent.at(latent.following, fished, z=z, shocks=[drawn.get(k, 0) for k in self.given.shocks])
                chance = latent.at(move.chance, {**row, **latent.natural(centre)})
                penalty = latent.at(latent.log_jacobian + latent.shortfall, given, z=centre, shocks=0)
                both = np.concatenate([z, stepped])
                branches.append(((*history, move.target), mixture.branch_weight(weight, chance), both, given, penalty))
        loop.record("given", [sum(shares)])
        histories, weights, members, rows, penalties = zip(*branches, strict=True)
        weights, penalty = mixture.reweighted(weights, penalties)
        weights, members = self.observe(loop, weights, members, rows, timed=True)

        following = (z[len(self.continuous) :][self.continuous] for z in members)
        components = map(Component, histories, weights, following)
        later = mixture.merged(components, memory, partial(_pooled, shocks=joining))
        end = loop.close({"components": self.carried(later), "total": loop.carry["total"] + self.year + penalty})
        count = len(self.system.free)
        moved = {u: u - shift for u, shift in zip(self.unknowns[:count], self.unknowns[count:], strict=True)}
        program.objective = end["total"] + replace([self.inputs.log_prior], moved)[0]
        return program

    def openings(self, shocks: list[Any], memory: int) -> list[Component]:
        components, first = [], self.inputs.first
        for move in self.chain.openings:
            z = self.latent.at(self.latent.first, {**first, **move.switches}, first_shocks=shocks)
            weight = mixture.branch_weight(1.0, self.latent.at(move.chance, first))
            components.append(Component((move.target,) * memory, weight, z[self.continuous]))
        return mixture.merged(components, memory, partial(_pooled, shocks=[0.0] * len(components)))

    def whole(self, regime: Regime, members: np.ndarray) -> np.ndarray:
        return np.array([as_expr(x) for x in mixture.placed(self.system.states, regime, members)])

    def carried(self, components: Sequence[Component]) -> list[tuple[Any, np.ndarray]]:
        return [(one.weight, one.belief) for one in mixture.completed(components, self.histories)]

    def observe(
        self, loop: Loop, weights: Sequence[Any], members: Sequence[np.ndarray], rows: Sequence[Values], timed: bool
    ) -> tuple[Sequence[Any], Sequence[np.ndarray]]:
        """The weights and members after the series at the start of the year, or after the `timed` ones."""
        moves = np.tile(self.continuous, 1 + timed)
        for name in (name for name, seen in self.system.observations.items() if seen.timed == timed):
            seen = self.inputs.row[keys.series(name).seen]
            forecasts = [EnsembleForecast.of(self.latent, name, row, z) for row, z in zip(rows, members, strict=True)]
            ranks, scores = zip(*map(rank_and_score, forecasts), strict=True)
            rank: Any = sum(weight * own for weight, own in zip(weights, ranks, strict=True))
            variance = mixture.moments(weights, [f.error for f in forecasts], [f.spread**2 for f in forecasts])[1]
            loop.record(f"series:{name}", [rank, log_spread := fn.log(variance) / 2])
            # The bootstrap's multipliers act on the whole mixture, and leave the weights as they are.
            score = score_of(rank, fn.maximum(1 - abs(rank), 1e-12) / 2, forecasts[0].distribution)
            self.year += seen * (score * self.nudges[name][0] - log_spread * self.nudges[name][1])
            terms = [
                -seen * (s * s / 2 + fn.log(f.spread)) - skew_charge(f) for s, f in zip(scores, forecasts, strict=True)
            ]
            weights, term = mixture.reweighted(weights, terms)
            self.year += term
            members = [np.where(moves, f.update(z, seen), z) for f, z in zip(forecasts, members, strict=True)]
        return weights, members
