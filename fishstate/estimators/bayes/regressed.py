"""Bayes for a model with many states, in coordinates that are learnt from draws by regression.

`density.py` runs a smoother inside every gradient, at a cost that grows with the cube of the states. Here each year's
shocks are regressed once, over earlier draws, on the rotated parameters x and that year's states z:

    parameters = centre + root · x + bend · h,      where h = √(1 + x₀²)
    shocks = slopes · (1, x, h, z) + root · scores

This is an exact change of variables whatever the slopes are, and it makes a normal posterior standard normal. x₀ is the
parameter that mixed most slowly, and h straightens the curved ridge that is the usual cause of that. The first draws
come from the smoother, and later ones from the chains. The rounding is that of `density.py`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.binding import Bound
from fishstate.compiler.expression import Expr
from fishstate.compiler.program import Program
from fishstate.core.data.stock import Stock
from fishstate.core.model.latent import Latent
from fishstate.core.model.system import System
from fishstate.estimators.bayes import nuts
from fishstate.estimators.bayes.convergence import rhat_and_ess
from fishstate.estimators.bayes.density import first_coordinates, learnt_coordinates, round_for_sampling
from fishstate.filters import data
from fishstate.filters.smoother import Smoother, natural_states

_FIRST_DRAWS = 1600
_PILOTS, _SETTLED_RHAT = 3, 1.1
_RIDGE = 0.003  # States that follow from other states would otherwise get large slopes from noise.


def _shocks(coefficients: Iterable[Expr], regressors: Sequence[Any], scores: Sequence[Expr]) -> list[Expr]:
    """Each shock's row of `coefficients` holds its slopes, and then its row of the triangular root."""
    terms = np.array([*regressors, *scores], object)
    rows = np.array(list(coefficients), object).reshape(len(scores), len(terms))
    return [row[:used] @ terms[:used] for used, row in enumerate(rows, len(regressors) + 1)]


def _bent(x: Any) -> Any:
    return fn.sqrt(1 + x * x)


def _prior(shocks: Sequence[Expr]) -> Any:
    return sum(-0.5 * shock**2 for shock in shocks)


def _program(system: System, rounded: bool) -> Program:
    program, latent = Program(), system.built(Latent)
    count, first_count, yearly_count = len(system.free), len(system.initial_shocks), len(system.shocks)
    point = program.unknowns(count + first_count)
    x, centre = np.array(point[:count]), np.array(list(program.input("centre", count)))
    root = np.array(list(program.input("root", count * count))).reshape(count, count)
    unbounded = centre + root @ x + np.array(list(program.input("bend", count))) * _bent(x[0])
    known = [1, *x, _bent(x[0])]
    inputs = data.Inputs(program, system, list(unbounded))

    first = _shocks(program.input("first_year", first_count * (len(known) + first_count)), known, point[count:])
    loop = program.loop({"z": latent.at(latent.first, inputs.first, first_shocks=first), "total": _prior(first)})
    z = loop.carry["z"]
    coefficients = program.series("years", yearly_count * (len(known) + len(z) + yearly_count))
    shocks = _shocks(coefficients, [*known, *z], program.unknown_series(yearly_count))
    z_next = latent.at(latent.following, inputs.row, z=z, shocks=shocks)
    seen = latent.at(latent.log_likelihood(), inputs.row, z=z, z_next=z_next, shocks=shocks)
    end = loop.close({"z": z_next, "total": loop.carry["total"] + _prior(shocks) + seen})

    program.objective = end["total"] + inputs.log_prior - program.input("level", 1)[0]
    if rounded:
        round_for_sampling(program)
    program.output("log_density", [program.objective])
    program.output("parameters", unbounded)
    program.output("first_shocks", first)
    loop.record("z", z)
    loop.record("shocks", shocks)
    return program


def _regression(shocks: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """The coefficients that `_shocks` takes, from arrays of shape (draw, column)."""
    mean, sd = regressors.mean(axis=0), regressors.std(axis=0)
    sd = np.where(sd > 1e-9 * abs(mean), sd, np.inf)
    standard, centred = (regressors - mean) / sd, shocks - shocks.mean(axis=0)
    slopes = np.linalg.solve(standard.T @ standard + _RIDGE * len(shocks) * np.eye(len(sd)), standard.T @ centred)
    residuals = centred - standard @ slopes
    root = np.linalg.cholesky(residuals.T @ residuals / len(shocks) + 1e-6 * np.eye(shocks.shape[1]))
    slopes = slopes / sd[:, None]
    return np.column_stack([shocks.mean(axis=0) - mean @ slopes, slopes.T, root]).ravel()


class RegressedSampler:
    def __init__(self, system: System, stock: Stock, rng: np.random.Generator) -> None:
        self.system, self.stock, self.rng = system, stock, rng
        self.centre, self.root, _ = first_coordinates(system, stock, rng)
        self.bend, self.rhat = np.zeros(len(self.centre)), np.inf
        self._regress(self._smoothed_draws())
        for _ in range(_PILOTS):
            if self.rhat > _SETTLED_RHAT:
                self.sample(chains=4, tune=60, draws=max(200, 10 * len(system.free)), target_accept=0.8)

    def _smoothed_draws(self) -> dict[str, np.ndarray]:
        """Draws from the middle of the Laplace approximation. Its tails can hold stocks that collapse."""
        middle = Smoother(self.system, self.stock, self.centre[None]).smoothed
        unbounded = self.centre + 0.7 * self.rng.standard_normal((_FIRST_DRAWS, len(self.centre))) @ self.root.T
        drawn = Smoother(self.system, self.stock, unbounded, middle).draw_with_shocks(self.rng)
        likeliest = np.argsort(-drawn["log_density"][:, 0])[: _FIRST_DRAWS * 9 // 10]
        kept = np.sort(likeliest[np.isfinite(drawn["log_density"][likeliest, 0])])
        return {name: values[kept] for name, values in (drawn | {"parameters": unbounded}).items()}

    def _rotate(self, sample: np.ndarray, slowest: int) -> None:
        order = np.roll(np.arange(len(self.centre)), -slowest)
        sample, earlier = sample[:, order], self.root[order]
        centre, root = learnt_coordinates(sample, earlier)
        first = (sample[:, 0] - centre[0]) / root[0, 0]
        bend = np.linalg.lstsq(np.column_stack([np.ones_like(first), first, _bent(first)]), sample)[0][2]
        bend[0] = 0.0
        centre, root = learnt_coordinates(sample - np.outer(_bent(first), bend), earlier)
        self.centre, self.root, self.bend = (part[np.argsort(order)] for part in (centre, root, bend))

    def _regress(self, drawn: Mapping[str, np.ndarray]) -> None:
        # The bend moves every x but the first.
        bent = _bent(np.linalg.solve(self.root, (drawn["parameters"] - self.centre).T)[0])
        x = np.linalg.solve(self.root, (drawn["parameters"] - self.centre - np.outer(bent, self.bend)).T)
        x = np.column_stack([*x, bent])
        by_year = zip(drawn["shocks"].swapaxes(0, 1), drawn["z"].swapaxes(0, 1), strict=True)
        self.first_year = _regression(drawn["first_shocks"], x)
        self.years = np.array([_regression(shocks, np.hstack([x, z])) for shocks, z in by_year])

    def _bound(self, paths: int = 1, rounded: bool = False, level: Any = 0.0) -> Bound:
        return self.system.built(_program, rounded).bind(
            level=level,
            paths=paths,
            centre=self.centre,
            root=self.root.ravel(),
            bend=self.bend,
            first_year=self.first_year,
            years=self.years,
            **data.input_arrays(self.system, self.stock, every_prior=True),
        )

    def sample(self, **settings: Any) -> tuple[dict, dict, dict]:
        exact = self._bound()
        level = np.nan_to_num(exact.run(np.zeros(exact.size))["log_density"][0], posinf=0, neginf=0)
        chains = nuts.sample(self._bound(rounded=True, level=level), int(self.rng.integers(2**31)), **settings)
        points = chains.points.reshape(-1, exact.size)
        drawn = self._bound(len(points)).run(points)
        unbounded, z = (drawn[k].reshape(*chains.points.shape[:2], *drawn[k].shape[1:]) for k in ("parameters", "z"))
        rhat, ess = rhat_and_ess(np.moveaxis(unbounded, -1, 0))
        self.rhat = np.nan_to_num(rhat, nan=np.inf).max()
        self._rotate(drawn["parameters"], int(np.nan_to_num(ess).argmin()))
        self._regress(drawn)
        return data.natural_values(self.system, unbounded), natural_states(self.system, z), chains.stats
