"""The yearly product for a model with a hidden regime: an ensemble for each recent history of moves.

No member ever jumps, so the criterion stays smooth in the chances. An ensemble's charged p-value, exp(log p / c) / S,
stands in for its density: it moves the weights between the ensembles, and their weighted sum is the year's term. An
observation's rank is the weighted mean of its ranks in each.
"""

from __future__ import annotations

from collections import Counter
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
        merged = Counter(history.shortened for history in mixture.histories_of(chain, _MOST_ENSEMBLES))
        return len(given.initial_shocks), len(used_shocks(given)) + max(merged.values()) - 1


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
        program, latent, row = self.program, self.latent, self.inputs.row
        first_count, count = RegimeRanks.shock_counts(self.system)
        opened = self.openings(list(program.input("first_shocks", first_count, paths=True)))
        shocks = iter(program.series("shocks", count, paths=True))
        drawn = {name: next(shocks) for name in used_shocks(self.given)}
        merge = partial(_pooled, shocks=list(shocks))
        loop = program.loop({"components": [one[1:] for one in opened], "total": 0.0})

        weights: Sequence[Any]
        members: Sequence[np.ndarray]
        weights, members = zip(*loop.carry["components"], strict=True)
        members = [self.whole(history.regime, z) for history, z in zip(self.histories, members, strict=True)]
        weights, members = self.observe(loop, weights, members, [row] * len(members), timed=False)
        components = map(Component, self.histories, weights, (z[self.continuous] for z in members))

        branches, shares = [], []
        for history, weight, belief in mixture.forgetting(components, merge):
            z = self.whole(history.regime, belief)
            centre = np.array([fn.lane_mean(x) for x in z])
            share = catch_share(latent, row, z, centre)
            shares.append(weight * share)
            for move, longer in history.branches(self.chain):
                given = {**row, **move.switches}
                fished = given | {"catch": row["catch"] * share}
                stepped = latent.at(latent.following, fished, z=z, shocks=[drawn.get(k, 0) for k in self.given.shocks])
                chance = latent.at(move.chance, {**row, **latent.natural(centre)})
                penalty = latent.at(latent.log_jacobian + latent.shortfall, given, z=centre, shocks=0)
                both = np.concatenate([z, stepped])
                branches.append((longer, mixture.branch_weight(weight, chance), both, given, penalty))
        loop.record("given", [sum(shares)])
        histories, weights, members, rows, penalties = zip(*branches, strict=True)
        weights, penalty = mixture.reweighted(weights, penalties)
        weights, members = self.observe(loop, weights, members, rows, timed=True)

        following = (z[len(self.continuous) :][self.continuous] for z in members)
        later = mixture.completed(list(map(Component, histories, weights, following)), self.histories)
        end = loop.close({"components": [one[1:] for one in later], "total": loop.carry["total"] + self.year + penalty})
        count = len(self.system.free)
        moved = {u: u - shift for u, shift in zip(self.unknowns[:count], self.unknowns[count:], strict=True)}
        program.objective = end["total"] + replace([self.inputs.log_prior], moved)[0]
        return program

    def openings(self, shocks: list[Any]) -> list[Component]:
        latent, first, moves = self.latent, self.inputs.first, self.chain.openings
        members = [latent.at(latent.first, {**first, **move.switches}, first_shocks=shocks) for move in moves]
        chances = [latent.at(move.chance, first) for move in moves]
        return mixture.opened(self.chain, self.histories, chances, [z[self.continuous] for z in members])

    def whole(self, regime: Regime, members: np.ndarray) -> np.ndarray:
        return np.array([as_expr(x) for x in mixture.placed(self.system.states, regime, members)])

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
