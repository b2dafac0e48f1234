"""The likelihood of the parameters θ, with the states x integrated out by Laplace's approximation.

J(x, θ) is minus the log joint density, x* its minimum in x, and H its Hessian there. With the states in order of
year H is banded, so the cost is in proportion to the number of years. For N unknowns:

    nll(θ) = J(x*, θ) + ½ log det H − ½ N log 2π

The gradient is exact, and needs no derivative of the solver. Let S = H⁻¹ and v = S ∂/∂x (½ Σ S·H). Holding both fixed,

    d nll/dθ = ∂/∂θ [J + ½ Σ S·H − v·∂J/∂x]

Where the states are far from normal, as over many years without a survey, H can be singular at some θ, and the nll
has a false well there. The `expected` curvature Σ ∇e ∇eᵀ of the standardised errors e then replaces H in the
determinant and in S, as in an iterated smoother. It is never singular, and equals H for a linear model.

The unknowns run one year past the last row of data. That year integrates to one, and makes every row alike.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fishstate.compiler.expression import ZERO
from fishstate.core.data.stock import Stock
from fishstate.core.model import keys
from fishstate.core.model.correlated import longest_reach
from fishstate.core.model.distributions import LOG_ROOT_2PI
from fishstate.core.model.system import System
from fishstate.estimators.laplace.dense import apart, dense_series
from fishstate.estimators.laplace.densities import Densities, Term, densities, varying_errors
from fishstate.estimators.laplace.terms import Kernels, Laid, LaidByColumn, compiled
from fishstate.filters import data
from fishstate.numerics.banded import Banded

# Newton's method stops when the squared length of its step, in sds of the states, is under this.
TIGHT = 1e-10
_MOST_STEPS, _MOST_HALVINGS = 200, 30
_LEAST_RIDGE, _MOST_RIDGE = 0.01, 1e12
_ROUNDING, _MOST_CORRECTION = 1e-9, 0.1


@dataclass(frozen=True)
class Mode:
    """At the parameters `point` (unbounded): the states' mode `x`, the `nll` and its `gradient`."""

    point: np.ndarray
    x: np.ndarray
    nll: float
    gradient: np.ndarray


def _total(parts: Iterable[np.ndarray]) -> np.ndarray:
    return reduce(np.add, parts)


def zeros_of(system: System) -> tuple[str, ...]:
    return tuple(name for name, value in system.fixed.items() if value == 0)


def columns_of(system: System, stock: Stock) -> dict[str, np.ndarray]:
    """The stock's data as the likelihood reads them: those of any estimator, and the gaps within its samples."""
    columns = data.data_columns(system, stock)
    for name in system.built(varying_errors):
        columns[keys.series(name).gap] = (1 - columns[keys.series(name).seen]) * stock.made(name)
    return columns


def _kernels(
    system: System, zeros: tuple[str, ...], reach: int, expected: bool
) -> tuple[Densities, Kernels | None, Kernels, tuple[Term, Kernels] | None]:
    found = system.built(densities, zeros, reach)
    first = None if found.first.loss is ZERO else compiled(system, found.first, expected)
    yearly, dense = apart(system, found.yearly, reach)
    by_column = (dense, compiled(system, dense, expected, dense=True)) if dense else None
    return found, first, compiled(system, yearly, expected), by_column


class Marginal:
    """One stock's marginal likelihood. `places` (year, state) finds the latent `states` in a vector x.

    It works in its own memory, so each thread needs its own. `hessian` holds the factors at the last mode found.
    `columns` are the data, if they are not just the stock's. They have the keys of `columns_of`, in its order.
    """

    def __init__(
        self, system: System, stock: Stock, expected: bool = False, columns: Mapping[str, np.ndarray] | None = None
    ) -> None:
        self.system, self.stock, self.expected = system, stock, expected
        self.columns = dict(columns or columns_of(system, stock))
        reach = longest_reach(system, self.columns)
        found, first, yearly, dense = system.built(_kernels, zeros_of(system), reach, expected)
        table = np.column_stack(list(self.columns.values()))
        self.states, n = found.states, len(found.states)
        before, span = len(found.first.unknowns) - n, len(found.yearly.unknowns)
        places = before + (span - n) * np.arange(len(table))[:, None] + np.arange(span)
        self.places, self._beyond = places[:, :n], places[-1, -n:]
        # A year's own covariances must lie within the band, for the standard errors.
        self.hessian = Banded(places.max() + 1, max(yearly.width, first.width if first else 1, n - 1))
        self._point = np.zeros(len(system.free))
        shared = {"point": self._point, "fixed": np.array(list(system.fixed.values()), float)}
        self._terms = [Laid(yearly, places, table, self.hessian, shared)]
        if first:
            self._terms.append(Laid(first, np.arange(before + n)[None], table[:1], self.hessian, shared))
        years = np.flatnonzero(sum(self.columns[keys.series(name).seen] for name in system.built(dense_series)))
        if dense and len(years):
            own = places[:, [found.yearly.unknowns.index(unknown) for unknown in dense[0].unknowns]]
            self._terms.append(LaidByColumn(dense[1], own, years, table, self.hessian, shared))

    def load(self, table: np.ndarray) -> None:
        """Take other data for the same years, with a column for each of `columns`. The same series must be seen
        as near to each other as before: see `longest_reach`."""
        self.columns = dict(zip(self.columns, table.T, strict=True))
        for term in self._terms:
            term.load(table)

    def extended(self, x: np.ndarray) -> np.ndarray:
        """The unknowns `x` of fewer years, with their last year repeated to fill these."""
        year = self._beyond[0] - self.places[-1, 0]
        return np.append(x, np.resize(x[-year:], self.hessian.size - len(x)))

    def guess(self, point: np.ndarray) -> np.ndarray:
        """A start for Newton's method: the first state without noise, in every year."""
        x = np.zeros(self.hessian.size)
        values = self.system.fixed | data.natural_values(self.system, point)
        first = self.system.deterministic_initial(values | {name: column[0] for name, column in self.columns.items()})
        z = [np.log(first[k]) if self.system.states[k] == "positive" else first[k] for k in self.states]
        x[self.places], x[self._beyond] = z, z
        return x

    def joint(self, point: np.ndarray, x: np.ndarray) -> float:
        """J."""
        self._point[:] = point
        return sum(term.loss(x) for term in self._terms)

    def integrated(self) -> float:
        """The part of the last J that is not in the density of the states and the data that were seen."""
        return self._terms[0].integrated()

    @np.errstate(all="ignore")
    def at(self, point: np.ndarray, start: np.ndarray, tolerance: float = TIGHT) -> Mode | None:
        """The likelihood and its gradient, or None if Newton's method finds no mode from the states `start`."""
        if (found := self.mode(point, start, tolerance)) is None:
            return None
        x, nll, step = found
        inverse = self.hessian.inverse()
        bend = _total(term.bend(inverse) for term in self._terms)
        # The step not taken still corrects the value and the gradient, to first order, if that is little.
        if not abs(bend @ step) < _MOST_CORRECTION:
            return self.at(point, x + step) if tolerance > TIGHT else None
        if self.expected:
            self._factored(0.0)
        gradient = self._slope(self.hessian.solve(bend) - step)
        nll += bend @ step
        return Mode(point, x + step, nll, gradient) if np.isfinite(nll + gradient.sum()) else None

    @np.errstate(all="ignore")
    def mode(
        self, point: np.ndarray, x: np.ndarray, tolerance: float = TIGHT
    ) -> tuple[np.ndarray, float, np.ndarray] | None:
        """The last x of Newton's method, the nll, and the tiny step that remains."""
        loss, ridge = self.joint(point, x), 0.0
        for _ in range(_MOST_STEPS if np.isfinite(loss) else 0):
            gradient = _total(term.gradient() for term in self._terms)
            # Far from the mode H may not be positive definite. A ridge on its diagonal then shortens the step.
            ridge = ridge / 10 if ridge > _LEAST_RIDGE else 0.0
            while not self._factored(ridge):
                if (ridge := max(4 * ridge, _LEAST_RIDGE)) > _MOST_RIDGE:
                    return None
            step = self.hessian.solve(-gradient)
            promise = -gradient @ step
            if promise < tolerance and not ridge:
                if self.expected and not self._factored(0.0, "expected"):
                    return None
                volume = self.hessian.log_determinant() / 2 - self.hessian.size * LOG_ROOT_2PI
                return x, loss - promise / 2 - self.integrated() + volume, step
            for _ in range(_MOST_HALVINGS):
                if (reached := self.joint(point, x + step)) <= loss - 1e-4 * promise + _ROUNDING:
                    break
                step, promise = step / 2, promise / 2
            else:
                return None
            x, loss = x + step, reached
        return None

    def complete_curvature(self, mode: Mode) -> np.ndarray:
        """The nll's Hessian in θ were the states known as well as they are at `mode`, the last one found.

        It is too large, but cheap and of the right shape, which makes it a good first guess for a search.
        """
        still, step, slopes = np.zeros(self.hessian.size), 1e-5, []
        for moved in (*np.eye(len(mode.point)), 0.0):
            self._point[:] = mode.point + step * moved
            slopes.append(self._slope(still))
        matrix = (np.array(slopes[:-1]) - slopes[-1]) / step
        return (matrix + matrix.T) / 2

    def _slope(self, shift: np.ndarray) -> np.ndarray:
        return _total(term.slope(shift) for term in self._terms).copy()

    def _factored(self, ridge: float, kind: str = "hessian") -> bool:
        self.hessian.entries.fill(0)
        for term in self._terms:
            term.add_hessian(kind)
        if ridge:
            self.hessian.diagonal += ridge
        return self.hessian.factor()
