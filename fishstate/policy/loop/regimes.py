"""The model of a manager who cannot see the regime, and holds its chance instead.

A discrete state becomes its expected value: for one of 0 or 1, the chance of 1. Every equation is averaged over the
regimes and moves that this implies, and the luck of a switch becomes a shock of the same variance. The chance then
follows a linear step, so the manager's usual Kalman filter tracks it from the surveys, beside the other states.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import ONE, ZERO, Expr, as_expr, symbol
from fishstate.compiler.expression import replace as substitute
from fishstate.core.model import keys
from fishstate.core.model.chain import Chain, Move, Regime, chain_of, discrete_states
from fishstate.core.model.system import TINY, System


def tracked_states(system: System) -> list[str]:
    """The discrete states of which a manager's model holds the expected value. Each has an equation of its own name."""
    return [name for name in discrete_states(system) if name in system.equations]


def averaged(system: System) -> System:
    """The manager's model. It is the `system` itself, unless that has discrete states which follow a chain."""
    if tracked_states(system) or not chain_of(system):
        return system
    return replace(system, equations=system.built(_equations))


def _equations(system: System) -> dict[str, Expr]:
    chain, starts = system.built(Chain), keys.starts(system.states)
    names = [key for key in system.equations if key not in starts]
    weights, outcomes = _weights(chain), [chain.during(move, names) for move in chain.moves]
    equations = dict(system.equations)
    for i, key in enumerate(names):
        by_regime = {}
        for regime in chain.regimes:
            own = [
                (_luck(move), exprs[i])
                for move, exprs in zip(chain.moves, outcomes, strict=True)
                if move.origin == regime
            ]
            by_regime[regime] = _mean(own)
        equations[key] = _mean([(weights[regime], expr) for regime, expr in by_regime.items()])
    calm = {symbol(shock): 0.0 for shock in system.shocks}
    for name, support in system.states.items():
        step = keys.state(name)
        if support == "positive":
            equations[step.next] = fn.maximum(equations[step.next], TINY)
        if step.drift not in equations:
            (equations[step.deterministic],) = substitute([equations[step.next]], calm)
    # A survey can push an estimate past the values that a state takes.
    for name, values in zip(chain.names, zip(*chain.regimes, strict=True), strict=True):
        equations[name] = fn.clip(symbol(name), min(values), max(values))
    return equations


def _mean(terms: list[tuple[Expr, Expr]]) -> Expr:
    """Of (weight, value) pairs whose weights sum to 1."""
    if all(value is terms[0][1] for _, value in terms):
        return terms[0][1]
    return sum((weight * value for weight, value in terms), ZERO)


def _luck(move: Move) -> Expr:
    """The move's chance, with shocks that give it the variance of whether the move is made."""
    product = ONE
    for chance, shock, side in move.tosses:
        product *= chance + side * fn.sqrt(chance * (1 - chance) + 1e-12) * symbol(shock)
    return product


def _weights(chain: Chain) -> dict[Regime, Expr]:
    """The chance of each regime, if each state lies between the two values on either side of its expected one."""
    shares: list[dict[float, Any]] = []
    for name, taken in zip(chain.names, zip(*chain.regimes, strict=True), strict=True):
        values = sorted(set(taken))
        passed = [1.0, *(fn.clip((symbol(name) - low) / (high - low), 0.0, 1.0) for low, high in pairwise(values)), 0.0]
        shares.append({value: this - next_ for value, (this, next_) in zip(values, pairwise(passed), strict=True)})
    weights = {r: as_expr(math.prod(share[x] for share, x in zip(shares, r, strict=True))) for r in chain.regimes}
    if len(weights) == math.prod(map(len, shares)):
        return weights
    total = sum(weights.values()) + 1e-9 * len(weights)
    return {regime: (weight + 1e-9) / total for regime, weight in weights.items()}
