"""A term of the joint density, compiled with its derivatives, and laid over the years that it covers.

The years do not depend on each other, so they run side by side in vector registers. Three kernels share their
inputs. With J the term, x its unknowns, H = ∂²J/∂x² and θ the parameters:

    expansion   J, ∂J/∂x, and those entries of H that are not always zero
    bending     ∂/∂x of ½ Σ S·H, for given S
    total       J + ½ Σ S·H − v·∂J/∂x summed over the years, with its gradient in θ, for given S and v

A dense term runs once for each of its unknowns in each year, and each run gives that unknown's column of H.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import ZERO, Expr, replace, symbol
from fishstate.compiler.processor import host
from fishstate.compiler.program import Program
from fishstate.compiler.resident import Resident
from fishstate.core.model import keys
from fishstate.core.model.columns import column_names
from fishstate.core.model.system import System
from fishstate.estimators.laplace.densities import Term, plain_logs, varying_errors
from fishstate.numerics.banded import Banded


@dataclass(frozen=True)
class Kernels:
    """`pairs` gives the row and column, among the term's unknowns, of each entry of H that is computed."""

    expansion: Program
    bending: Program
    total: Program
    pairs: np.ndarray

    @property
    def width(self) -> int:
        return int((self.pairs[:, 0] - self.pairs[:, 1]).max(initial=1))


def compiled(system: System, term: Term, expected: bool, dense: bool = False) -> Kernels:
    """With `expected`, the expansion has the expected curvature too, and the other kernels have it in place of H.

    The data of a `dense` term end with a 1 for the unknown whose column is wanted, and 0 for the others. That unknown
    comes again, as the last.
    """
    programs = [Program(max(host().register_lanes, 2)) for _ in range(3)]
    names = [*column_names(system), *(keys.series(name).gap for name in varying_errors(system))]
    count = len(term.unknowns)
    # The programs declare the same inputs in the same order, so one set of expressions serves all three.
    for program in programs:
        point, fixed = program.unknowns(len(system.free)), program.input("fixed", len(system.fixed))
        counted, *data = program.series("data", 1 + len(names) + count * dense, paths=True)
        x = program.series("x", count + dense, paths=True)
    data, chosen = data[: len(names)], np.array(data[len(names) :])
    values = {name: prior.natural(u) for (name, prior), u in zip(system.free.items(), point, strict=True)}
    values |= dict(zip([*system.fixed, *names], [*fixed, *data], strict=True))
    swaps = {symbol(name): value for name, value in values.items()} | dict(zip(term.unknowns, x[:count], strict=True))
    loss, integrated = plain_logs(replace([term.loss, term.integrated], swaps), set())
    gradient = jacobian([loss], x)[0]
    slopes = jacobian(plain_logs(replace(term.scores, swaps), set()), x) if expected else None
    entries = _column(gradient, slopes, x, chosen) if dense else _triangle(gradient, slopes, x)
    if dense:  # These are the same in each of a year's runs, and count in its first.
        loss, gradient = loss * chosen[0], gradient * chosen[0]

    expansion, bending, total = programs
    loop = expansion.loop(())
    loop.record("loss", [loss])
    loop.record("integrated", [integrated])
    loop.record("gradient", gradient)
    loop.record("hessian", [entry.hessian for entry in entries])
    loop.record("expected", [entry.curvature for entry in entries if expected])
    loop.close(())

    for program in (bending, total):
        inverse = program.series("inverse", len(entries), paths=True)
    halves = [s * entry.curvature * entry.weight for s, entry in zip(inverse, entries, strict=True)]
    trace = sum(halves, ZERO) - integrated
    loop = bending.loop(())
    loop.record("bend", jacobian([trace], x)[0])
    loop.close(())

    shift = np.array(total.series("shift", len(x), paths=True))
    loop = total.loop(0.0)
    total.objective = loop.close(loop.carry + counted * (loss + trace - shift @ gradient))
    return Kernels(expansion, bending, total, np.array([entry.pair for entry in entries], int).reshape(-1, 2))


class _Entry(NamedTuple):
    """Its `weight` is ½ on the diagonal, and 1 where it stands for its mirror image too."""

    pair: tuple[int, int]
    hessian: Expr
    curvature: Expr
    weight: Any


def _triangle(gradient: np.ndarray, slopes: np.ndarray | None, x: Sequence[Expr]) -> list[_Entry]:
    hessian = jacobian(gradient, x)
    curvature = hessian if slopes is None else slopes.T @ slopes
    pairs = [(i, j) for i in range(len(x)) for j in range(i + 1) if {hessian[i, j], curvature[i, j]} != {ZERO}]
    return [_Entry((i, j), hessian[i, j], curvature[i, j], 0.5 if i == j else 1) for i, j in pairs]


def _column(gradient: np.ndarray, slopes: np.ndarray | None, x: Sequence[Expr], chosen: np.ndarray) -> list[_Entry]:
    """As far as the diagonal."""
    hessian, within = jacobian([gradient[:-1] @ chosen], x)[0], np.cumsum(chosen[::-1])[::-1]
    curvature = hessian if slopes is None else slopes.T @ (slopes[:, :-1] @ chosen)
    return [
        _Entry((len(chosen), j), hessian[j] * within[j], curvature[j] * within[j], 1 - chosen[j] / 2)
        for j in range(len(chosen))
    ]


class Laid:
    """A term over some years. `places` (year, unknown) says where in the whole vector each year's unknowns lie."""

    def __init__(
        self, kernels: Kernels, places: np.ndarray, data: np.ndarray, hessian: Banded, shared: dict[str, np.ndarray]
    ) -> None:
        lanes, count = kernels.expansion.plan.lanes, len(places)
        rows = -(-count // lanes)
        # Spare lanes repeat the last year, and are not counted.
        years, counted = np.minimum(np.arange(rows * lanes), count - 1), np.arange(rows * lanes) < count

        def by_lane(table: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(table.reshape(rows, lanes, -1).swapaxes(1, 2))

        places, dropped = places[years], ~counted[:, None]
        i, j = places[:, kernels.pairs[:, 0]], places[:, kernels.pairs[:, 1]]
        self._counted = counted * 1.0
        self._reads, self._inverse_reads = by_lane(places), by_lane(hessian.inverse_places(i, j))
        self._writes = by_lane(np.where(dropped, hessian.size, places)).ravel()
        self._kept = np.flatnonzero(by_lane(np.broadcast_to(~dropped, i.shape)))
        self._entries = by_lane(hessian.places(i, j)).ravel()[self._kept]
        self._hessian = hessian
        self._years = years.reshape(rows, lanes)
        self._arrays = shared | {"data": by_lane(np.column_stack([counted, data[years]]))}
        self._expansion, self._bending = (Resident(p, rows, self._arrays) for p in (kernels.expansion, kernels.bending))
        self._total = Resident(kernels.total, rows, self._arrays, gradient=True)

    def load(self, data: np.ndarray) -> None:
        """Other data for the same years."""
        self._arrays["data"][:, 1:] = data[self._years].swapaxes(1, 2)

    def loss(self, x: np.ndarray) -> float:
        """J at `x`. All else is then at this `x` too."""
        x.take(self._reads, out=self._arrays["x"], mode="clip")
        self._expansion.run()
        return self._arrays["loss"].ravel() @ self._counted

    def integrated(self) -> float:
        return self._arrays["integrated"].ravel() @ self._counted

    def gradient(self) -> np.ndarray:
        return self._summed("gradient")

    def add_hessian(self, kind: str) -> None:
        np.add.at(self._hessian.entries, self._entries, self._arrays[kind].take(self._kept))

    def bend(self, inverse: np.ndarray) -> np.ndarray:
        """∂/∂x of ½ log det H, from the band of its `inverse`."""
        inverse.take(self._inverse_reads, out=self._arrays["inverse"], mode="clip")
        self._bending.run()
        return self._summed("bend")

    def slope(self, shift: np.ndarray) -> np.ndarray:
        """The gradient in θ of the total, with the S of the last `bend`, and `shift` as v."""
        shift.take(self._reads, out=self._arrays["shift"], mode="clip")
        self._total.run()
        return self._total.gradient

    def _summed(self, name: str) -> np.ndarray:
        return np.bincount(self._writes, self._arrays[name].ravel(), self._hessian.size + 1)[:-1]


class LaidByColumn(Laid):
    """A dense term, over those `years` of the data that have it."""

    def __init__(
        self,
        kernels: Kernels,
        places: np.ndarray,
        years: np.ndarray,
        data: np.ndarray,
        hessian: Banded,
        shared: dict[str, np.ndarray],
    ) -> None:
        count = places.shape[1]
        self._rows, self._chosen = np.repeat(years, count), np.tile(np.eye(count), (len(years), 1))
        runs = np.column_stack([places[self._rows], places[years].ravel()])
        super().__init__(kernels, runs, np.hstack([data[self._rows], self._chosen]), hessian, shared)

    def load(self, data: np.ndarray) -> None:
        super().load(np.hstack([data[self._rows], self._chosen]))
