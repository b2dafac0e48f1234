"""Maximising a criterion over the parameters, and its curvature there.

The search runs in prior sds from the prior's centre, so it does not depend on the data's units, and stays
within `Box.reach` of them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System
from fishstate.support.errors import InputError

_REACH, _PENALISED_REACH = 4.0, 6.0  # A penalty holds its parameter in, unless the data insist.
SAME_OPTIMUM = 0.01  # Of the criterion.
LONE_OPTIMUM = "No second start reached this optimum, so a better one may exist."
NOT_REACHED = "The likelihood's maximum was not reached: its slope is not zero there. Try more starts, or Bayes."
_FLAT = 5.0  # A direction wider than this many prior sds is flat for every purpose.
_FAR_OFF = 2.0  # On the log scale.
_STEPS, _PROBE = 5.0, 1e-5
Criterion = Callable[[np.ndarray], tuple[float, np.ndarray]]


@cache
def _blas() -> ThreadpoolController:
    # Waking BLAS threads for L-BFGS-B's tiny matrices costs a hundred times their arithmetic on a busy machine.
    return ThreadpoolController()


def no_likelihood(system: System, stock: Stock) -> InputError:
    return InputError(
        f"{stock.name}: {system.name} gives no finite likelihood near the centre of its priors. "
        "Check that its equations stay defined there (no log or root of a negative number)."
    )


@dataclass(frozen=True)
class Optimum:
    """`point` is on the unbounded scale. `settled` says that no step within the box improves `value`."""

    point: np.ndarray
    value: float
    settled: bool


class Box:
    """The region searched, for a system's free parameters."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.centre = np.array([prior.centre for prior in system.free.values()])
        self.spread = np.array([prior.spread for prior in system.free.values()])
        self.reach = np.array([_PENALISED_REACH if prior.penalised else _REACH for prior in system.free.values()])
        self.lower, self.upper = self.centre - self.reach * self.spread, self.centre + self.reach * self.spread

    def starts(self, stock: Stock, count: int, rng: np.random.Generator) -> np.ndarray:
        """The centre, then points scattered about it."""
        scatter = rng.uniform(-1.2, 1.2, (count, len(self.centre))) * np.minimum(
            self.spread, 1.5 * np.median(self.spread)
        )
        scatter[0] = 0
        return self._on_the_indices(stock) + np.clip(scatter, -1.2 * self.spread, 1.2 * self.spread)

    def _on_the_indices(self, stock: Stock) -> np.ndarray:
        """The centre, with any q that misses its index's level moved onto it: from far off, a filter gets lost."""
        system, point = self.system, self.centre.copy()
        values = {name: prior.natural(prior.centre) for name, prior in system.free.items()}
        values |= {**system.fixed, **system.covariates, "year": stock.years[0]}
        values |= system.deterministic_initial(values)
        for name in (name for name in system.indices if f"q[{name}]" in system.free):
            gap = np.log(stock.indices[name].value).mean() - system.observe(name, values).mean
            with np.errstate(all="ignore"):
                matched = system.free[f"q[{name}]"].unbounded(values[f"q[{name}]"] * np.exp(gap))
            if abs(gap) > _FAR_OFF and np.isfinite(matched):
                point[list(system.free).index(f"q[{name}]")] = matched
        return self.clip(point)

    def clip(self, points: np.ndarray) -> np.ndarray:
        return np.clip(points, self.lower, self.upper)

    def bound_warnings(self, point: np.ndarray) -> list[str]:
        """A sentence for each parameter that `point` has on an edge of the box."""
        scaled = (point - self.centre) / self.spread
        return [
            f"{name} is on the {'upper' if x > 0 else 'lower'} bound of the search ({prior.natural(u):.3g}): the data "
            f"do not determine it, and no interval of this fit can be trusted. Give {name} a prior, or use Bayes."
            for (name, prior), x, u, reach in zip(self.system.free.items(), scaled, point, self.reach, strict=True)
            if abs(x) > reach - 1e-3
        ]

    def flat_warnings(self, curvature: np.ndarray) -> list[str]:
        """A sentence that names the parameters along which the criterion is flat, if there are any."""
        if not (names := self._wider_than(curvature, _FLAT)):
            return []
        return [
            f"The Hessian is singular: the data do not determine {names}, and the intervals cannot be trusted. "
            "Give a prior, or use Bayes."
        ]

    def narrowed_warnings(self, curvature: np.ndarray, widest: float) -> list[str]:
        """A sentence, if `root` would draw some direction more narrowly than the curvature says."""
        if not (names := self._wider_than(curvature, widest)):
            return []
        return [f"The data leave {names} so loose that the draws are held to {widest:g} prior sds. Prefer Bayes."]

    def _wider_than(self, curvature: np.ndarray, sds: float) -> str:
        """The parameters that make up the directions wider than so many prior sds."""
        sizes, directions = np.linalg.eigh(curvature)
        share = np.square(directions[:, sizes < sds**-2]).sum(axis=1)
        return ", ".join(np.array(list(self.system.free))[share > 0.3 * share.max()])

    def maximise(self, criterion: Criterion, start: np.ndarray, held: np.ndarray | None = None) -> Optimum:
        """Climb from `start` by L-BFGS-B. Parameters where `held` is true stay there."""
        from scipy.optimize import Bounds, minimize

        # L-BFGS-B's first step has unit length, which a prior sd would carry far past any good start.
        unit, x = self.spread / _STEPS, (self.clip(start) - self.centre) / self.spread * _STEPS
        moving = np.ones(len(x), bool) if held is None else ~held
        low, high = np.where(moving, -self.reach * _STEPS, x), np.where(moving, self.reach * _STEPS, x)

        def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = criterion(self.centre + unit * x)
            if not np.isfinite(value + gradient.sum()):
                return 1e12, np.zeros_like(x)
            return -value, -gradient * unit

        settled, last = False, np.inf
        for _ in range(4):  # A kink or a wall can stop the line search; a fresh start usually moves on.
            options = {"maxiter": 2000, "maxcor": 25, "ftol": 1e-13, "gtol": 1e-6}
            with _blas().limit(limits=1):
                result = minimize(loss, x, jac=True, method="L-BFGS-B", bounds=Bounds(low, high), options=options)
            x = result.x
            settled = result.fun < 1e12 and np.abs(np.clip(x - result.jac, low, high) - x).max() < 2e-3
            if settled or last - result.fun < 1e-9:
                break
            last = result.fun
        return Optimum(self.centre + unit * x, -float(result.fun), bool(settled))

    def probes(self, point: np.ndarray) -> np.ndarray:
        """The points at which `curvature` needs the gradient."""
        steps = np.diag(_PROBE * self.spread)
        return np.vstack([point + steps, point - steps])

    def curvature(self, gradients: np.ndarray) -> np.ndarray:
        """Minus the Hessian, in prior sds, by central differences of exact gradients."""
        above, below = np.split(np.nan_to_num(gradients, posinf=0, neginf=0) * self.spread, 2)
        matrix = (below - above) / (2 * _PROBE)
        return (matrix + matrix.T) / 2

    def root(self, curvature: np.ndarray, widest: float) -> np.ndarray:
        """L with L Lᵀ the covariance on the unbounded scale; no direction is wider than `widest` prior sds."""
        sizes, directions = np.linalg.eigh(curvature)
        # The symmetric root, unlike the eigenvectors, does not flip with rounding.
        return self.spread[:, None] * (directions / np.sqrt(np.maximum(sizes, widest**-2))) @ directions.T
