"""The Markov chain that a model's discrete states follow, read from its equations.

A regime is one value of each discrete state. A model moves between regimes by *switches*: comparisons that read one
shock, as in `uniform(shock) < onset`. A switch flips where its two sides cross, so its chance is the share of the
shock's distribution on one side of that point, and is a smooth function of the parameters. A *move* is a regime
together with the outcomes of the switches. Given the moves, nothing in the model is discrete or hidden.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import ONE, ZERO, Expr, evaluate, ordered, symbol, symbols_in
from fishstate.compiler.expression import replace as substitute
from fishstate.core.model import keys
from fishstate.core.model.priors import Prior
from fishstate.core.model.system import System

_MOST_REGIMES, _MOST_MOVES = 8, 64
_COMPARISONS = ("lt", "le")
_SLIVER = 1e-12

Regime = tuple[float, ...]


class NoChainError(Exception):
    """The discrete states do not follow a chain that can be read. The message says why, and what to do."""


class Toss(NamedTuple):
    """One switch's outcome, with its `chance` given the earlier ones. `side` is 1 if high shocks give it, or −1."""

    chance: Expr
    shock: str
    side: Expr


class Move(NamedTuple):
    """From the regime `origin` to `target`. `switches` has the outcome of each, by name. An opening has no origin."""

    origin: Regime
    target: Regime
    switches: Mapping[str, float]
    tosses: tuple[Toss, ...]

    @property
    def chance(self) -> Expr:
        product = ONE
        for toss in self.tosses:
            product *= toss.chance
        return product


class Chain:
    """`names` are the discrete states, and `regimes` their joint values, lowest first.

    `openings` lead to the first regime, and `moves` from each to the next.
    """

    def __init__(self, system: System) -> None:
        self.names = discrete_states(system)
        starts = keys.starts(system.states)
        firsts = {key: expr for key, expr in system.equations.items() if key in starts}
        laters = {key: expr for key, expr in system.equations.items() if key not in starts}
        first = _Switches(firsts, keys.starts(self.names), system.initial_shocks, "first switch")
        later = _Switches(laters, keys.steps(self.names), system.shocks, "switch")
        self.openings = first.moves(self.names, (), starts)
        needed = [*keys.steps(system.states), *(key for key in ("available", "landed", "catch_error") if key in laters)]
        self.moves: list[Move] = []
        found = {move.target for move in self.openings}
        while waiting := found - {move.origin for move in self.moves}:
            self.moves += later.moves(self.names, min(waiting), needed)
            found |= {move.target for move in self.moves}
            if len(found) > _MOST_REGIMES or len(self.moves) > _MOST_MOVES:
                raise NoChainError(
                    f"'{self.names[0]}' has over {_MOST_REGIMES} regimes, or over {_MOST_MOVES} ways between them "
                    "in a year. Give it fewer"
                )
        self.regimes = sorted(found)
        self.first_switches, self.switches = list(first.sides), list(later.sides)
        self._equations = first.equations | later.equations
        self._first_shocks, self.shocks = first.shocks, later.shocks

    def given(self, system: System) -> System:
        """The `system` with its switches known: those of the steps as covariates, and of the start as parameters."""
        return replace(
            system,
            parameters={**system.parameters, **dict.fromkeys(self.first_switches, Prior(lower=-np.inf))},
            states={name: "real" if name in self.names else kind for name, kind in system.states.items()},
            shocks=tuple(shock for shock in system.shocks if shock not in self.shocks),
            initial_shocks=tuple(shock for shock in system.initial_shocks if shock not in self._first_shocks),
            equations=self._equations,
            covariates={**system.covariates, **dict.fromkeys(self.switches, 0.0)},
        )

    def values(self, move: Move) -> dict[str, float]:
        """What a move settles: its switches, and the discrete states that it starts from."""
        return {**move.switches, **dict(zip(self.names, move.origin, strict=False))}

    def during(self, move: Move, names: Iterable[str]) -> list[Expr]:
        """These equations, in a step that makes this move."""
        swaps = {symbol(name): value for name, value in self.values(move).items()}
        return substitute([self._equations[name] for name in names], swaps)

    def lasts(self, regime: Regime) -> bool:
        return any(move.origin == move.target == regime for move in self.moves)

    def held(self, system: System, regime: Regime) -> System:
        """The `system` without its discrete states, for a stock that stays in a regime that `lasts`."""
        typical = {name: prior.natural(prior.centre) for name, prior in system.free.items()} | system.fixed
        stays = [move for move in self.moves if move.origin == move.target == regime]
        # Within a year of seasons, the likeliest way to end where it began is not to leave.
        chances = [move.chance for move in stays]
        likeliest = np.argmax(evaluate(chances, dict.fromkeys(symbols_in(chances), 1.0) | typical))
        states = {name: kind for name, kind in system.states.items() if name not in self.names}
        equations = dict(zip(self._equations, self.during(stays[likeliest], self._equations), strict=True))
        stepped = [name for name in states if keys.state(name).drift not in equations]
        calm = substitute([equations[key] for key in keys.steps(stepped)], {symbol(k): 0 for k in system.shocks})
        equations |= zip(keys.deterministic_steps(stepped), calm, strict=True)
        return replace(system, states=states, equations=equations)


def discrete_states(system: System) -> list[str]:
    return [name for name, support in system.states.items() if support == "discrete"]


def chain_of(system: System) -> Chain | None:
    """None if the model has no discrete state, or none that follows a chain that can be read."""
    try:
        return system.built(Chain) if discrete_states(system) else None
    except NoChainError:
        return None


class _Switches:
    """The switches that the `drawn` equations read. `equations` has a symbol for each, and `sides` what it compares."""

    def __init__(self, equations: Mapping[str, Expr], drawn: list[str], shocks: Iterable[str], label: str) -> None:
        self.drawn, read = drawn, symbols_in(equations[key] for key in drawn)
        self.shocks = [shock for shock in shocks if shock in read]
        order = ordered(equations[key] for key in drawn)
        owners = {node: shock for shock in self.shocks for node in _comparisons_of(order, equations, drawn, shock)}
        names = {node: f"{label} {i}" for i, node in enumerate(node for node in order if node in owners)}
        swaps = {node: symbol(name) for node, name in names.items()}
        self.equations = dict(zip(equations, substitute(equations.values(), swaps), strict=True))
        self.sides = {name: substitute(node.args, swaps) for node, name in names.items()}
        self._owners = {name: owners[node] for node, name in names.items()}
        self._all_shocks = set(shocks)

    def moves(self, states: list[str], origin: Regime, needed: list[str]) -> list[Move]:
        known = {symbol(name): value for name, value in zip(states, origin, strict=False)}
        if shared := symbols_in(self.equations[key] for key in needed) & {*self.shocks}:
            raise NoChainError(
                f"the shock '{min(shared)}' sets '{states[0]}' and has another use. Give '{states[0]}' a shock of its "
                "own, and read it in comparisons alone, as in `uniform < chance`"
            )
        moves = []
        for outcomes, tosses in islice(self._outcomes(needed, known, {}), _MOST_MOVES + 1):
            target = substitute([self.equations[key] for key in self.drawn], outcomes)
            for name, value in zip(states, target, strict=True):
                if value.op != "const":
                    raise NoChainError(
                        f"'{name}' is set by {min(symbols_in([value]))}, and not by chance and its own last value "
                        "alone. If chance has no part in it, give it the support 'real'"
                    )
            switches = {name: float(outcomes.get(symbol(name), 0.0)) for name in self.sides}
            moves.append(Move(origin, tuple(value.data for value in target), switches, tosses))
        return moves

    def _outcomes(
        self, needed: list[str], known: dict[Expr, float], ranges: Mapping[str, tuple[Expr, Expr]]
    ) -> Iterator[tuple[dict[Expr, float], tuple[Toss, ...]]]:
        """Each way that the open switches can fall. The earlier ones left each shock between two of its quantiles."""
        read = symbols_in(substitute([self.equations[key] for key in needed], known))
        for name in reversed(self.sides):
            read |= symbols_in(substitute(self.sides[name], known)) if name in read else set()
        if (name := next((name for name in self.sides if name in read), "")) == "":
            yield known, ()
            return
        shock, (left, right) = self._owners[name], self.sides[name]
        (margin,) = substitute([right - left], known)
        if others := symbols_in([margin]) & self._all_shocks - {shock}:
            raise NoChainError(f"one comparison reads both '{shock}' and '{min(others)}'. Let it read one shock")
        crossing, rises = _crossing(margin, shock)
        low, high = ranges.get(shock, (ZERO, ONE))
        crossing = fn.clip(crossing, low, high)
        below = (crossing - low) / fn.maximum(high - low, _SLIVER)
        for outcome, above in ((0.0, 1 - rises), (1.0, rises)):
            toss = Toss(fn.where(above, 1 - below, below), shock, 2 * above - 1)
            narrowed = {**ranges, shock: (fn.where(above, crossing, low), fn.where(above, high, crossing))}
            for outcomes, later in self._outcomes(needed, known | {symbol(name): outcome}, narrowed):
                yield outcomes, (toss, *later)


def _comparisons_of(order: list[Expr], equations: Mapping[str, Expr], drawn: list[str], shock: str) -> list[Expr]:
    """The outermost comparisons that read the shock, other than through another comparison."""
    readers = {symbol(shock)}
    for node in order:
        if any(arg in readers and arg.op not in _COMPARISONS for arg in node.args):
            readers.add(node)
    found = {node for node in readers if node.op in _COMPARISONS}
    return [node for node in ordered((equations[key] for key in drawn), found.__contains__) if node in found]


def _crossing(margin: Expr, shock: str) -> tuple[Expr, Expr]:
    """The shock's quantile at which `margin` is zero, and 1 if it rises there or else 0.

    The margin must be linear in the shock or in its quantile. That is tested by value, so any way of writing it serves.
    """
    scores = np.array([-1.0, 1.0, 0.4, 2.2])
    rng = np.random.default_rng(0)
    trial = {name: rng.uniform(0.1, 0.9, (8, 1)) for name in sorted(symbols_in([margin]))} | {shock: scores}
    tried = evaluate([margin], trial)[0] + np.zeros((8, len(scores)))
    first, second = (substitute([margin], {symbol(shock): score})[0] for score in scores[:2])
    # At some parameters the shock has no say, and the crossing is beyond all its values.
    level = fn.equal(first, second)
    share = fn.where(level, fn.where(first > 0, 10.0, -10.0), first / fn.where(level, 1.0, first - second))
    for scale in (np.vectorize(NormalDist().cdf)(scores), scores):
        line = tried[:, :1] + (tried[:, 1:2] - tried[:, :1]) * (scale - scale[0]) / (scale[1] - scale[0])
        if np.allclose(line, tried, rtol=1e-7, atol=1e-9, equal_nan=True):
            at = scale[0] + (scale[1] - scale[0]) * share
            return fn.erfc(-at / np.sqrt(2)) / 2 if scale is scores else at, first < second
    raise NoChainError(
        f"the chance of its comparison with '{shock}' has no formula. Write it as `{shock} < threshold`, or as "
        f"`uniform < chance` with uniform = (1 + erf({shock} / √2)) / 2"
    )
