"""Dynamic programming for one draw, on the model's own step:

    V(x) = max over C of  E[Π(x, landed) + β V(x′)]

Policy iteration alternates a search for each node's best catch, in compiled code, with a sparse linear solve.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import Expr
from fishstate.compiler.program import Program
from fishstate.core.model.system import TINY, System, Values, compute
from fishstate.numerics.one_dimension import maximise
from fishstate.policy.hjb.exact import LANES
from fishstate.policy.hjb.problem import FASTEST, Problem
from fishstate.policy.hjb.several.chance import cases
from fishstate.policy.hjb.several.lattice import Axis, Lattice
from fishstate.policy.hjb.several.structure import Structure

MOST_NODES, MOST_ROUNDS = 2**17, 60
_TOLERANCE = 1e-5  # Of a round's largest gain, as a share of the largest value.
_RESIDUAL, _SCAN = 1e-7, 12
_AMPLE = 4.0  # A quota of this many times all that can be landed lands nearly all of it.


def _program(
    system: System, profit: Expr, names: tuple[str, ...], shocks: tuple[str, ...], kinds: tuple[tuple, ...]
) -> Program:
    """The worth of a catch. Paths are the states where it is taken, rows are cases, and the point is V's table."""
    program = Program(LANES)
    table = program.unknowns(MOST_NODES)
    now: dict[str, Any] = dict(zip(names, program.input("values", len(names)), strict=True))
    ends = program.input("axes", 3 * len(kinds))
    lattice = Lattice(tuple(Axis._make([*kind, *ends[3 * k : 3 * k + 3]]) for k, kind in enumerate(kinds)))
    now |= zip((axis.state for axis in lattice.axes), program.input("states", len(kinds), paths=True), strict=True)
    (discount,), (quota,) = program.input("discount", 1), program.input("quota", 1, paths=True)
    weight, *drawn = program.series("cases", 1 + len(shocks), paths=True)
    now |= dict.fromkeys(system.shocks, 0.0) | dict(zip(shocks, drawn, strict=True))

    loop = program.loop({"worth": 0.0})
    following, landed = system.harvest(now, quota)
    (gain,) = compute([profit], now | {"catch": landed})
    later = sum(share * table[place] for place, share in lattice.around(following))
    worth = loop.close({"worth": loop.carry["worth"] + fn.where(weight > 0, weight * (gain + discount * later), 0.0)})
    program.output("worth", [fn.where(fn.equal(worth["worth"], worth["worth"]), worth["worth"], -math.inf)])
    return program


class Step:
    """A step from each of these `states` (by default, the nodes) into the lattice. `problem` has one draw."""

    def __init__(self, problem: Problem, structure: Structure, lattice: Lattice, states: Values | None = None) -> None:
        system, states = problem.system, states or lattice.states
        values = {name: column.item() for name, column in problem.values.items()}
        columns = np.broadcast_arrays(*(np.ravel(states[axis.state]) for axis in lattice.axes))
        self.problem, self.lattice, self.size = problem, lattice, len(columns[0])
        self.now = values | problem.no_shocks | {a.state: x for a, x in zip(lattice.axes, columns, strict=True)}
        found = cases(structure, self.now)
        self._shocks, self._table = tuple(found[0][1]), np.zeros(MOST_NODES)
        rows = [np.broadcast_arrays(columns[0], weight, *drawn.values())[1:] for weight, drawn in found]
        self._cases = np.transpose(rows, (1, 0, 2))  # The weights and then each shock, by case and state.

        available = [system.evaluate(["available"], self.now | shocks)[0] for _, shocks in found]
        most = np.minimum(np.fmax.reduce(np.broadcast_arrays(0.0, *available)), FASTEST * system.biomass(self.now))
        # A model may set no limit on the quota, and yet land only what is there.
        _, landed = system.harvest(self.now, most)
        most = np.where(most > _AMPLE * system.biomass(self.now), np.fmin(most, _AMPLE * landed), most)
        self.most = np.fmax(most, np.zeros(self.size))
        kinds = tuple(axis[:3] for axis in lattice.axes)
        program = system.built(_program, problem.profit, tuple(values), self._shocks, kinds)
        self._bound = program.bind(
            len(rows),
            self.size,
            values=list(values.values()),
            axes=np.ravel([axis[3:] for axis in lattice.axes]),
            states=np.column_stack(columns),
            discount=problem.discount_factor,
            quota=0.0,
            cases=self._cases.T,
        )

    def worth(self, catch: np.ndarray, value: np.ndarray) -> np.ndarray:
        """Of taking `catch` now, if the nodes have this `value` a step later. It is −∞ where profit is not defined."""
        self._table[: len(value)] = value
        self._bound.update(quota=catch[:, None])
        return self._bound.run(self._table)["worth"][:, 0]

    def best(self, value: np.ndarray, before: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The best catch and its worth. The catch from `before` competes, so that no round can lose."""
        return search(lambda catch: self.worth(catch, value), self.most, before)

    def chain(self, catch: np.ndarray) -> tuple[np.ndarray, Any]:
        """Under this rule: each node's expected profit, and the sparse matrix of discounted moves, βP."""
        from scipy.sparse import coo_array

        chances, *drawn = self._cases
        following, _ = self.problem.system.harvest(self.now | dict(zip(self._shocks, drawn, strict=True)), catch)
        corners = self.lattice.around(following, chances * self.problem.discount_factor)
        shape = (len(corners), *chances.shape)
        places, weights = np.empty(shape, np.int32), np.empty(shape)
        for k, (place, weight) in enumerate(corners):
            places[k], weights[k] = place, weight
        origins = np.tile(np.arange(self.size, dtype=np.int32), math.prod(shape[:2]))
        moves = coo_array((weights.ravel(), (origins, places.ravel())), (self.size, self.lattice.size))
        return _defined(self.worth(catch, np.zeros(self.lattice.size))), moves


def _defined(profit: np.ndarray) -> np.ndarray:
    """Where no catch has a profit, as with the log of the catch from a lost stock, the worst that there is."""
    finite = np.isfinite(profit)
    return np.where(finite, profit, profit[finite].min(initial=0)) if finite.any() else np.full(len(profit), np.nan)


def search(worth: Any, most: np.ndarray, before: Any) -> tuple[np.ndarray, np.ndarray]:
    """The catch from 0 to `most` of greatest `worth`, and that worth. There may be several peaks, so it scans first."""
    best, height = np.zeros(len(most)), np.full(len(most), -np.inf)

    def compete(catch: np.ndarray) -> None:
        found = worth(catch)
        np.copyto(best, catch, where=found > height)
        np.maximum(height, found, out=height)

    # The steps are even in the square root, since the best catch may be a small share of the most.
    for catch in [*np.outer(np.linspace(0, 1, _SCAN + 1) ** 2, most), np.minimum(before, most)]:
        compete(catch)
    root = np.sqrt(best / np.maximum(most, TINY))
    low, high = (most * np.clip(root + side / _SCAN, 0, 1) ** 2 for side in (-1, 1))
    compete(np.clip(maximise(worth, low, high), low, high))
    return best, height


def totals(moves: Any, flow: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
    """The x for which x = flow + moves · x, or NaN. BiCGSTAB is the fastest way, but may break down."""
    from scipy.sparse.linalg import LinearOperator, bicgstab, gcrotmk

    if not (scale := abs(flow).max()) > 0:
        return flow
    matrix, flow = LinearOperator(moves.shape, lambda x: x - moves @ x, dtype=float), flow / scale
    for solver in (bicgstab, gcrotmk):
        with np.errstate(all="ignore"):
            found, _ = solver(matrix, flow, None if guess is None else guess / scale, rtol=_RESIDUAL, maxiter=300)
            if np.linalg.norm(flow - matrix @ found) <= 10 * _RESIDUAL * np.linalg.norm(flow):
                return found * scale
    return np.full(len(flow), np.nan)


@dataclass(frozen=True, eq=False)
class Table:
    """A draw's rule and its value on a lattice, and whether that had `settled` after so many `rounds`."""

    lattice: Lattice
    value: np.ndarray
    catch: np.ndarray
    rounds: int
    settled: bool


def solve(problem: Problem, structure: Structure, lattice: Lattice) -> tuple[Table, Table]:
    """The solutions on a coarser lattice and on this one."""
    coarse = _iterate(problem, structure, lattice.coarser(), None)
    return coarse, _iterate(problem, structure, lattice, coarse if coarse.settled else None)


def _iterate(problem: Problem, structure: Structure, lattice: Lattice, start: Table | None) -> Table:
    """Improve the rule until its value stops rising, from that of a coarser lattice."""
    step = Step(problem, structure, lattice)
    value, catch = np.zeros((2, lattice.size))
    if start:
        value, catch = (start.lattice.read(table, lattice.states) for table in (start.value, start.catch))
    for rounds in range(1, MOST_ROUNDS + 1):
        catch, _ = step.best(value, catch)
        profit, moves = step.chain(catch)
        before, value = value, totals(moves, profit, value)
        if not np.isfinite(value).all():
            break
        if rounds > 1 and (value - before).max() <= _TOLERANCE * abs(value).max():
            return Table(lattice, value, catch, rounds, True)
    return Table(lattice, value, catch, rounds, False)
