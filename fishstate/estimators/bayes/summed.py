"""Bayes for a model with a hidden regime. A sampler cannot follow a jump, so the states are all summed out.

NUTS moves the parameters alone, on the likelihood of the Gaussian-sum filter. Each draw then gets a history of regimes
and states from that filter's smoother. Coordinates and rounding are those of `density.py`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.compiler.program import Program
from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System
from fishstate.core.results.fit import Fit
from fishstate.estimators.bayes import nuts
from fishstate.estimators.bayes.density import first_coordinates, learnt_coordinates, round_for_sampling
from fishstate.estimators.kalman.ekf import rough_linearisation
from fishstate.filters import data
from fishstate.filters.extended import run_filter
from fishstate.filters.gaussian_sum import add_filter
from fishstate.filters.regime_paths import RegimeSmoother
from fishstate.filters.smoother import natural_states


def _program(system: System) -> Program:
    program, count = Program(), len(system.free)
    x, centre = np.array(list(program.unknowns(count))), np.array(list(program.input("centre", count)))
    root = np.array(list(program.input("root", count * count))).reshape(count, count)
    inputs = data.Inputs(program, system, list(centre + root @ x))
    program.objective = add_filter(program, system, inputs).log_likelihood + inputs.log_prior
    program.objective -= program.input("level", 1)[0]
    round_for_sampling(program)
    return program


class SummedSampler:
    def __init__(self, system: System, stock: Stock, rng: np.random.Generator) -> None:
        self.system, self.stock, self.rng = system, stock, rng
        self.centre, self.root, self.level = first_coordinates(system, stock, rng)
        self._parameters(chains=4, tune=60, draws=max(90, 5 * len(system.free)), target_accept=0.8)

    def _parameters(self, **settings: Any) -> tuple[np.ndarray, dict]:
        inputs = data.input_arrays(self.system, self.stock, every_prior=True)
        density = self.system.built(_program).bind(
            centre=self.centre, root=self.root.ravel(), level=self.level, **inputs
        )
        chains = nuts.sample(density, int(self.rng.integers(2**31)), **settings)
        unbounded = self.centre + chains.points @ self.root.T
        self.centre, self.root = learnt_coordinates(unbounded.reshape(-1, len(self.centre)), self.root)
        return unbounded, chains.stats

    def sample(self, **settings: Any) -> tuple[dict, dict, dict]:
        unbounded, stats = self._parameters(**settings)
        z = RegimeSmoother(self.system, self.stock, unbounded.reshape(-1, len(self.centre))).draw(self.rng)
        states = natural_states(self.system, z.reshape(*unbounded.shape[:2], *z.shape[1:]))
        return data.natural_values(self.system, unbounded), states, stats


def as_summed(fit: Fit) -> Fit:
    """The fit, labelled with the likelihood that it rests on, and with a warning if that is in doubt."""
    assert fit.stock is not None
    medians = {name: np.median(fit.draws[name]) for name in fit.system.free}
    filtered = run_filter(fit.system, fit.stock, medians)
    doubts = rough_linearisation(fit.system, fit.stock, filtered, "compare the fit by KS")
    return replace(fit, diagnostics={**fit.diagnostics, "marginal": "gaussian sum"}, warnings=(*fit.warnings, *doubts))
