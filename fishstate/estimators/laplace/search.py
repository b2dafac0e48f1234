"""The parameters that minimise the marginal likelihood, and their covariance.

The search is BFGS with short steps. A long one can strand it where the surface is flat, as at a correlation of 1,
and costs more Newton steps for the states than it saves.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fishstate.compiler.program import Program
from fishstate.core.model.system import System
from fishstate.estimators.laplace.marginal import TIGHT, Marginal, Mode
from fishstate.estimators.noise_limits import Limits
from fishstate.estimators.search import LONE_OPTIMUM, NOT_REACHED, SAME_OPTIMUM, Box, no_likelihood
from fishstate.filters import data
from fishstate.numerics import quasi_newton

_LONGEST_STEP = 1.0  # On the unbounded scale, or in prior sds where those are wider.
_MOST_STEPS, _MOST_HALVINGS = 400, 12
_SETTLED, _NEARLY = 1e-7, 1e-3  # The squared length of the Newton step, in standard errors.
_PROBE = 1e-3  # In standard errors.
_SPARE_STARTS = 3


def _prior_program(system: System) -> Program:
    program = Program()
    program.objective = data.Inputs(program, system, list(program.unknowns(len(system.free)))).log_prior
    return program


@dataclass(frozen=True)
class Optimum:
    """A `mode`, whose nll includes the priors that count; and the search's last guess at the Hessian there."""

    mode: Mode
    curvature: np.ndarray
    settled: bool


class Objective:
    """The nll less the log of the penalised and stated priors, or of `every_prior`."""

    def __init__(self, marginal: Marginal, every_prior: bool = False) -> None:
        system = marginal.system
        self.marginal, self.box = marginal, Box(system)
        self._log_prior = None
        if every_prior or any(prior.penalised or prior.stated for prior in system.free.values()):
            inputs = data.input_arrays(system, marginal.stock, every_prior)
            self._log_prior = system.built(_prior_program).bind(**inputs).value_and_gradient

    def log_prior(self, point: np.ndarray) -> float:
        return self._log_prior(point)[0] if self._log_prior else 0.0

    def at(self, point: np.ndarray, start: np.ndarray, tolerance: float = TIGHT) -> Mode | None:
        mode = self.marginal.at(point, start, tolerance)
        if mode is None or self._log_prior is None:
            return mode
        log_prior, slope = self._log_prior(point)
        return replace(mode, nll=mode.nll - log_prior, gradient=mode.gradient - slope)

    def minimise(
        self, point: np.ndarray, x: np.ndarray | None = None, known: np.ndarray | None = None
    ) -> Optimum | None:
        """Descend from `point`, with the states `x` and a `known` curvature as first guesses, if there are any.

        None if there is no likelihood there.
        """
        mode = self.at(point, self.marginal.guess(point) if x is None else x)
        if mode is None:
            return None
        fresh, distance = known is None, np.inf
        curvature = self._first_curvature(mode) if known is None else known
        longest = _LONGEST_STEP * np.maximum(self.box.spread / 3, 1)
        for _ in range(_MOST_STEPS):
            rows = (mode.point[None], -mode.gradient[None], curvature[None])
            (step,) = quasi_newton.newton_steps(*rows, self.box.lower, self.box.upper)
            if (distance := -mode.gradient @ step) < _SETTLED:
                break
            shortened = max(1.0, (abs(step) / longest).max())
            better = self._along(mode, step / shortened, max(TIGHT, min(1e-4 * distance, 1e-2) ** 2))
            if better is None:
                if fresh or self.at(mode.point, mode.x) is None:
                    break
                curvature, fresh = self._first_curvature(mode), True
                continue
            moved, turned = better.point - mode.point, better.gradient - mode.gradient
            (curvature,) = quasi_newton.learnt(curvature[None], moved[None], turned[None], damped=True)
            mode, fresh = better, False
        return Optimum(mode, curvature, bool(distance < _NEARLY))

    def _along(self, mode: Mode, step: np.ndarray, tolerance: float) -> Mode | None:
        for _ in range(_MOST_HALVINGS):
            point = self.box.clip(mode.point + step)
            tried = self.at(point, mode.x, tolerance)
            if tried is not None and tried.nll < mode.nll + 1e-4 * mode.gradient @ (point - mode.point):
                return tried
            step = step / 3
        return None

    def _first_curvature(self, mode: Mode) -> np.ndarray:
        return self.definite(self.marginal.complete_curvature(mode))

    def definite(self, curvature: np.ndarray) -> np.ndarray:
        """The nearest curvature that a search can start with: in no direction is it flatter than the priors."""
        spreads = np.outer(self.box.spread, self.box.spread)
        sizes, directions = np.linalg.eigh(np.nan_to_num(curvature) * spreads)
        return (directions * np.clip(abs(sizes), 1, 1e6)) @ directions.T / spreads

    def expansion(self, optimum: Optimum) -> tuple[np.ndarray, np.ndarray]:
        """The Hessian of the nll in θ, and the response: the derivatives of x* by θ (parameter, x).

        Both are by differences of the exact gradient. Leaves the marginal's `hessian` at the optimum.
        """
        mode = optimum.mode
        steps = _PROBE * np.minimum(optimum.curvature.diagonal() ** -0.5, self.box.spread)
        # Each probe takes one Newton step, from the same x, so that its small errors cancel with the centre's.
        centre = self.at(mode.point, mode.x) or mode
        probes = [self.at(mode.point + step, centre.x) or centre for step in np.diag(steps)]
        self.marginal.mode(mode.point, centre.x)
        matrix = np.array([probe.gradient - centre.gradient for probe in probes]) / steps[:, None]
        return (matrix + matrix.T) / 2, np.array([probe.x - centre.x for probe in probes]) / steps[:, None]


@dataclass(frozen=True)
class Estimate:
    """The best `mode`, its `nll` without priors, and `root`, which times its transpose is the covariance of θ.

    `problems` make the fit unconverged, and `notes` do not. `agreeing` starts reached this optimum.
    `collapsed` names the sds that have gone to zero.
    """

    mode: Mode
    nll: float
    root: np.ndarray
    response: np.ndarray
    box: Box
    agreeing: int
    problems: list[str]
    notes: list[str]
    collapsed: list[str]
    settled: bool


def best_optimum(objective: Objective, starts: int, rng: np.random.Generator) -> tuple[Optimum, int]:
    """The best from several starts, and how many reached it. Later starts are tried until one has a likelihood."""
    marginal = objective.marginal
    optima: list[Optimum] = []
    system, stock = marginal.system, marginal.stock
    points = objective.box.starts(stock, starts + _SPARE_STARTS, rng)
    x = None
    # The priors smooth the surface, so their mode is a start that seldom falls in a poor basin.
    if system.filterable and (smoothed := Objective(marginal, every_prior=True).minimise(points[0])):
        points[0], x = smoothed.mode.point, smoothed.mode.x
    for number, point in enumerate(points):
        if number >= starts and any(optimum.settled for optimum in optima):
            break
        optima += filter(None, [objective.minimise(point, x)])
    if not optima:
        raise no_likelihood(system, stock)
    # A search that did not settle may be falling into a false well, however low it has got.
    best = min(optima, key=lambda optimum: (not optimum.settled, optimum.mode.nll))
    return best, sum(abs(optimum.mode.nll - best.mode.nll) < SAME_OPTIMUM for optimum in optima)


def estimate(marginal: Marginal, starts: int, rng: np.random.Generator, every_prior: bool = False) -> Estimate:
    """The optimum with its covariance. Leaves the marginal's `hessian` there."""
    objective = Objective(marginal, every_prior)
    box, (optimum, agreeing) = objective.box, best_optimum(objective, starts, rng)
    mode, (hessian, response) = optimum.mode, objective.expansion(optimum)
    limits = Limits.at(box, mode.point, hessian * np.outer(box.spread, box.spread))
    problems = limits.problems + [NOT_REACHED] * (not optimum.settled)
    notes = ([LONE_OPTIMUM] if agreeing < min(2, starts) else []) + limits.notes
    nll = float(mode.nll + objective.log_prior(mode.point))
    return Estimate(mode, nll, limits.root, response, box, agreeing, problems, notes, limits.collapsed, optimum.settled)
