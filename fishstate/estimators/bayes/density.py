"""The exact joint posterior of parameters and states, compiled, in coordinates where it is nearly standard normal.

The parameters are shifted and rotated by their approximate mean and covariance, which removes the correlation
of r with K and q. The states enter as the standard scores of `smoother.py`, about a reference course that moves
with the parameters to first order; for an ordinary index, that puts it on the scale of the log index.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fishstate.compiler.binding import Bound
from fishstate.compiler.program import Program
from fishstate.core.stock import Stock
from fishstate.core.system import System
from fishstate.estimators.data import Inputs, input_arrays
from fishstate.estimators.ekf import Likelihood
from fishstate.estimators.latent import Latent
from fishstate.estimators.smoother import Smoother, add_history

# Past this many parameters, a dense rotation costs more than it saves.
_ROTATED = 40


def _program(system: System) -> Program:
    program, count, n = Program(), len(system.free), len(system.states)
    point = program.unknowns(count + len(system.initial_shocks))
    x, centre = np.array(point[:count]), np.array(list(program.input("centre", count)))
    root = np.array(list(program.input("root", count * count))).reshape(count, count)
    unbounded = centre + (root @ x if count <= _ROTATED else root.diagonal() * x)
    course = np.array(program.series("course", n * (count + 1))).reshape(n, count + 1)
    inputs, scores = Inputs(program, system, list(unbounded)), program.unknown_series(len(system.shocks))
    about = course[:, 0] + course[:, 1:] @ x
    history = add_history(program, system.built(Latent), inputs, about, point[count:], scores)
    program.objective = history.log_density + inputs.log_prior
    program.output("parameters", unbounded)
    history.loop.record("z", history.z)
    return program


@dataclass(frozen=True)
class Density:
    """Unbounded parameters are `centre + root @ x`, and the reference is `course @ (1, x)` by year and state."""

    system: System
    stock: Stock
    centre: np.ndarray
    root: np.ndarray
    course: np.ndarray

    @classmethod
    def from_filter(cls, system: System, stock: Stock, rng: np.random.Generator) -> Density:
        """Coordinates from the Laplace approximation of the Kalman filter's posterior."""
        likelihood = Likelihood(system, stock, every_prior=True)
        centre, root = likelihood.laplace(likelihood.box.starts(3, rng))
        root = _usable(root)
        middle = Smoother(system, stock, centre[None]).course
        above, below = np.split(
            Smoother(system, stock, centre + np.vstack([root.T, -root.T]) / 2, middle).course, 2
        )
        return cls(system, stock, centre, root, np.stack([middle[0], *np.nan_to_num(above - below)], axis=-1))

    def relearnt(self, unbounded: np.ndarray, z: np.ndarray) -> Density:
        """Coordinates from draws, as `expand` gives them: better wherever the filter's approximation is poor."""
        sample = unbounded.reshape(-1, len(self.centre))
        centre, covariance = sample.mean(axis=0), np.atleast_2d(np.cov(sample.T))
        # A little of the old covariance keeps it of full rank if the chains hardly moved.
        root = _usable(np.linalg.cholesky(covariance + 0.02 * self.root @ self.root.T))
        design = np.column_stack([np.ones(len(sample)), np.linalg.solve(root, (sample - centre).T).T])
        slopes = np.linalg.solve(
            design.T @ design + 1e-6 * np.eye(len(design.T)), design.T @ z.reshape(len(sample), -1)
        )
        return replace(self, centre=centre, root=root, course=slopes.T.reshape(self.course.shape))

    def bound(self, paths: int = 1) -> Bound:
        return self.system.built(_program).bind(
            paths=paths,
            centre=self.centre,
            root=self.root.ravel(),
            course=self.course.reshape(len(self.course), -1),
            **input_arrays(self.system, self.stock, every_prior=True),
        )

    def expand(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The unbounded parameters (chain, draw, parameter) and latent states (chain, draw, year, state)."""
        flat = points.reshape(-1, points.shape[-1])
        out = self.bound(len(flat)).run(flat)
        parameters, z = (
            out[name].reshape(*points.shape[:2], *out[name].shape[1:]) for name in ("parameters", "z")
        )
        return parameters, z


def _usable(root: np.ndarray) -> np.ndarray:
    return root if len(root) <= _ROTATED else np.diag(np.linalg.norm(root, axis=1))
