"""Dynamic programming on a yearly model's own step:

    V(B) = max over C of  E[Π(B, landed) + β V(B′)]

Node j stands at j(j + 1) units of biomass, closer where the stock is small. V between nodes is a quadratic
B-spline in √B. Its three weights are positive and keep the mean of B′, so the problem is a Markov chain's, on
which policy iteration cannot fail, and yet the error is of second order in the spacing.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import ZERO, Expr
from fishstate.compiler.plan import ROW
from fishstate.compiler.program import Program
from fishstate.core.model.system import System, compute
from fishstate.policy.hjb.problem import FASTEST, Problem, quadrature

LANES = 16
_GOLDEN = (math.sqrt(5) - 1) / 2
_MATRIX_CELLS = 250_000  # Draws are evaluated in batches whose transition matrices stay in the cache.


def spline(units: Any, points: Any) -> tuple[Any, list[Any]]:
    """For a biomass in the grid's units: the middle one of three nodes, and their weights.

    The node below zero is zero again. Past the last node but one, the biomass is cut back.
    """
    t = fn.sqrt(fn.clip(units, 0.0, (points - 1.000001) ** 2))
    middle = fn.floor(t)
    low, high = 0.5 * (1 - (t - middle)) ** 2, 0.5 * (t - middle) ** 2
    return middle, [low, 1 - low - high, high]


def discounted_chain(following: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """I − βP for each draw, from the next biomass by (draw, node, case) and each case's discounted weight."""
    draws, points, _ = following.shape
    middle, shares = spline(following, points)
    first = points * np.arange(draws * points).reshape(draws, points, 1)
    cells = first + middle.astype(int)
    matrices = np.bincount(
        np.ravel([np.maximum(cells - 1, first), cells, cells + 1]),
        np.ravel(np.array(shares) * -weights),
        draws * points**2,
    ).reshape(draws, points**2)
    matrices[:, :: points + 1] += 1
    return matrices.reshape(draws, points, points)


def _program(system: System, profit: Expr, names: tuple[str, ...], order: int, room: int) -> Program:
    """Paths are nodes, each draw has its own point, and rows are steps in the search for the best catch."""
    program, (name,) = Program(LANES), system.states
    point = program.unknowns(room + len(names) + 1)
    values = dict(zip(names, point[room:-1], strict=True))
    per_unit = point[room + len(names)]
    state, before = program.input("nodes", 2, paths=True)
    discount, points, intervals = program.input("settings", 3)
    values[name] = state
    cases = [(weight, values | shocks) for weight, shocks in quadrature(system.shocks, order)]

    def outcomes(quota: Expr) -> tuple[Expr, list[Expr]]:
        """The expected profit, and the next biomass in each case."""
        earned: dict[Expr, float] = {}
        following = []
        for weight, case in cases:
            states, landed = system.harvest(case, quota)
            (gain,) = compute([profit], case | {"catch": landed})
            earned[gain] = earned.get(gain, 0.0) + weight
            following.append(system.biomass(case | states) * per_unit)
        return sum((weight * gain for gain, weight in earned.items()), ZERO), following

    def worth(quota: Expr) -> Expr:
        total, following = outcomes(quota)
        for (weight, _), units in zip(cases, following, strict=True):
            middle, shares = spline(units, points)
            total += discount * weight * sum(s * point[middle + k] for k, s in enumerate(shares, start=-1))
        return fn.where(fn.equal(total, total), total, -math.inf)

    def better(best: dict[str, Expr], catch: Expr) -> tuple[Expr, dict[str, Expr]]:
        found = worth(catch)
        wins = found > best["worth"]
        return wins, {"catch": fn.where(wins, catch, best["catch"]), "worth": fn.maximum(best["worth"], found)}

    most = 0.0
    for available in dict.fromkeys(system.evaluate(["available"], case)[0] for _, case in cases):
        most = fn.maximum(available, most)
    most = fn.minimum(most, FASTEST * system.biomass(values))

    # Worth may have several peaks, so scan before closing in. The last round's catch competes too.
    scan = program.loop({"catch": 0.0, "worth": -math.inf})
    trial = fn.where(intervals < ROW, fn.minimum(before, most), most * ROW / intervals)
    best = scan.close(better(scan.carry, trial)[1])
    reach = most / intervals
    low, high = fn.maximum(best["catch"] - reach, 0.0), fn.minimum(best["catch"] + reach, most)

    section = program.loop({"best": best, "low": low, "high": high})
    inner, low, high = section.carry["best"]["catch"], section.carry["low"], section.carry["high"]
    trial = inner + (1 - _GOLDEN) * (fn.where(high - inner > inner - low, high, low) - inner)
    wins, best = better(section.carry["best"], trial)
    loser = fn.where(wins, inner, trial)
    left = loser < best["catch"]
    end = section.close({"best": best, "low": fn.where(left, loser, low), "high": fn.where(left, high, loser)})

    earned, following = outcomes(end["best"]["catch"])
    program.output("improved", [end["best"]["catch"], earned, *following])
    return program


class Exact:
    """Policy iteration on a grid from zero to each draw's `top`. `points` is a multiple of 16."""

    refinement = 4  # How many times finer each grid is than the last.

    @staticmethod
    def grid(points: int) -> np.ndarray:
        nodes = np.arange(points)
        return nodes * (nodes + 1) / (points * (points - 1))

    @staticmethod
    def points(draws: int) -> int:
        return 512 if draws <= 4 else 192 if draws <= 64 else 80

    def __init__(self, problem: Problem, top: np.ndarray, points: int, draws: int) -> None:
        system, few = problem.system, draws <= 64
        order, steps = (15, 32) if few else (5, 16)
        self.tolerance = 1e-9 if few else 1e-6
        self._room = 2 ** math.ceil(math.log2(max(points, 512 if few else 128)))
        self._weights = np.array([weight for weight, _ in quadrature(system.shocks, order)])
        self._discount, self._per_unit = problem.discount_factor, points * (points - 1) / top
        self._point = np.hstack([np.zeros((len(top), self._room)), problem.table, self._per_unit])
        self._states = problem.states(top * self.grid(points))
        program = system.built(_program, problem.profit, tuple(problem.values), order, self._room)
        settings = [self._discount, points, steps - 2]
        self._bound = program.bind(steps, paths=self._states.size, nodes=0.0, settings=settings)

    def opening(self, value: np.ndarray, catch: np.ndarray) -> np.ndarray:
        """The value to start from, given a coarser grid's value and rule."""
        return value

    def round(self, value: np.ndarray, catch: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The improved rule's value, its catch, and the discounted biomass that it spills over the top."""
        draws, points = value.shape
        self._point[:, :points] = value
        self._bound.update(nodes=np.column_stack([self._states.ravel(), catch.ravel()]))
        found = self._bound.run(self._point)["improved"].reshape(draws, points, -1)
        following = np.nan_to_num(found[..., 2:])
        spill = np.maximum(following - (points - 1) ** 2, 0) @ self._weights / self._per_unit
        flows, batch = np.stack([found[..., 1], spill], axis=-1), max(1, _MATRIX_CELLS // points**2)
        totals = np.empty_like(flows)
        for part in (slice(i, i + batch) for i in range(0, draws, batch)):
            matrices = discounted_chain(following[part], self._discount * self._weights)
            totals[part] = np.linalg.solve(matrices, flows[part])
        return totals[..., 0], found[..., 0], totals[..., 1]
