"""The exact joint posterior of parameters and states, compiled, in coordinates where it is nearly standard normal.

The parameters are shifted and rotated by their approximate mean and covariance, which removes the correlation
of r with K and q. The states enter as the standard scores of `smoother.py`, about a reference history that moves
with the parameters to first order; for an ordinary index, that puts it on the scale of the log index.

A Markov chain magnifies the last bit of a number into a different sample. So the sampler is given coordinates,
density and gradient rounded far above those bits, and a change of units then leaves the draws as they were. A
rounded gradient only guides the proposals, and the rounded density is within 0.05% of the exact one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.binding import Bound
from fishstate.compiler.program import Program
from fishstate.core.data.stock import Stock
from fishstate.core.model.latent import Latent
from fishstate.core.model.system import System
from fishstate.estimators.kalman.ekf import Likelihood
from fishstate.filters.data import Inputs, input_arrays
from fishstate.filters.smoother import Smoother, add_history

# Past this many parameters, a dense rotation costs more than it saves.
_ROTATED = 40
_STEP = 2.0**-10


def _program(system: System, rounded: bool) -> Program:
    program, count, n = Program(), len(system.free), len(system.states)
    point = program.unknowns(count + len(system.initial_shocks))
    x, centre = np.array(point[:count]), np.array(list(program.input("centre", count)))
    root = np.array(list(program.input("root", count * count))).reshape(count, count)
    unbounded = centre + (root @ x if count <= _ROTATED else root.diagonal() * x)
    tangent = np.array(program.series("tangent", n * (count + 1))).reshape(n, count + 1)
    inputs, scores = Inputs(program, system, list(unbounded)), program.unknown_series(len(system.shocks))
    reference = tangent[:, 0] + tangent[:, 1:] @ x
    history = add_history(program, system.built(Latent), inputs, reference, point[count:], scores)
    program.objective = history.log_density + inputs.log_prior - program.input("level", 1)[0]
    if rounded:
        round_for_sampling(program)
    program.output("log_density", [program.objective])
    program.output("parameters", unbounded)
    history.loop.record("z", history.z)
    return program


def round_for_sampling(program: Program) -> None:
    program.objective, program.plan.gradient_step = fn.rounded(program.objective, _STEP), 4 * _STEP


def first_coordinates(system: System, stock: Stock, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, float]:
    """The centre and root of the Laplace approximation of the Kalman filter's posterior, and its log density there."""
    likelihood = Likelihood(system, stock, every_prior=True)
    box, mode = likelihood.box, likelihood.maximise(likelihood.box.starts(stock, 3, rng))[0].point
    centre = box.centre + box.spread * _coarse((mode - box.centre) / box.spread, 8 * _STEP)
    curvature = likelihood.curvature(centre)
    sizes = 2.0 ** np.round(np.log2(np.maximum(abs(curvature.diagonal()), 1)) / 2)
    root = _usable(box.root(_coarse(curvature, _STEP / 4 * np.outer(sizes, sizes)), 1.0))
    return centre, root, float(likelihood.criterion(centre)[0])


def learnt_coordinates(sample: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and root of these draws of the unbounded parameters, which were made with an earlier `root`."""
    # A little of the old covariance keeps it of full rank if the chains hardly moved.
    covariance = np.atleast_2d(np.cov(sample.T)) + 0.02 * root @ root.T
    return sample.mean(axis=0), _usable(np.linalg.cholesky(covariance + 1e-12 * np.diag(covariance.diagonal())))


@dataclass(frozen=True)
class Density:
    """Unbounded parameters are `centre + root @ x`, and each year's reference state is `tangent @ (1, x)`."""

    system: System
    stock: Stock
    centre: np.ndarray
    root: np.ndarray
    tangent: np.ndarray

    @classmethod
    def from_filter(cls, system: System, stock: Stock, rng: np.random.Generator) -> Density:
        """Coordinates from the Laplace approximation of the Kalman filter's posterior."""
        centre, root, _ = first_coordinates(system, stock, rng)
        middle = Smoother(system, stock, centre[None]).smoothed
        above, below = np.split(Smoother(system, stock, centre + np.vstack([root.T, -root.T]) / 2, middle).smoothed, 2)
        return cls(system, stock, centre, root, np.stack([middle[0], *np.nan_to_num(above - below)], axis=-1))

    def relearnt(self, unbounded: np.ndarray, z: np.ndarray) -> Density:
        """Coordinates from draws, as `expand` gives them: better wherever the filter's approximation is poor."""
        sample = unbounded.reshape(-1, len(self.centre))
        centre, root = learnt_coordinates(sample, self.root)
        x, z = np.linalg.solve(root, (sample - centre).T), z.reshape(len(sample), -1)
        mean = z.mean(axis=0)
        slopes = np.vstack([mean, np.linalg.solve(x @ x.T + np.eye(len(x)), x @ (z - mean))])
        return replace(self, centre=centre, root=root, tangent=slopes.T.reshape(self.tangent.shape))

    def for_sampling(self) -> Bound:
        """The rounded density, less its value at the centre, which depends on the units."""
        exact = self.bound()
        level = exact.run(np.zeros(exact.size))["log_density"][0]
        return self.bound(rounded=True, level=np.nan_to_num(level, posinf=0, neginf=0))

    def bound(self, paths: int = 1, rounded: bool = False, level: Any = 0.0) -> Bound:
        return self.system.built(_program, rounded).bind(
            level=level,
            paths=paths,
            centre=self.centre,
            root=self.root.ravel(),
            tangent=self.tangent.reshape(len(self.tangent), -1),
            **input_arrays(self.system, self.stock, every_prior=True),
        )

    def expand(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The unbounded parameters (chain, draw, parameter) and latent states (chain, draw, year, state)."""
        flat = points.reshape(-1, points.shape[-1])
        out = self.bound(len(flat)).run(flat)
        parameters, z = (out[name].reshape(*points.shape[:2], *out[name].shape[1:]) for name in ("parameters", "z"))
        return parameters, z


def _coarse(x: np.ndarray, step: Any) -> np.ndarray:
    return np.round(x / step) * step


def _usable(root: np.ndarray) -> np.ndarray:
    return root if len(root) <= _ROTATED else np.diag(np.linalg.norm(root, axis=1))
