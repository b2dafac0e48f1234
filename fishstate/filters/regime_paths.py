"""Whole histories of a model with a hidden regime, given all the data.

The moves are drawn backwards through the Gaussian-sum filter. Given next year's states, a branch of this year counts
by its weight times the density that it gives them; one is chosen, and this year's states are drawn from it. So later
surveys bear on a regime through the stock, and not only through the chain. Once the moves are drawn the model is an
ordinary one, and `smoother.py` draws the other states again, by the model's own nonlinear step.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import ZERO
from fishstate.compiler.program import Program
from fishstate.core.data.stock import Stock
from fishstate.core.model.chain import Chain
from fishstate.core.model.columns import column_names
from fishstate.core.model.system import System
from fishstate.filters import mixture
from fishstate.filters.data import Inputs, input_arrays
from fishstate.filters.extended import likelihood_program
from fishstate.filters.gaussian_sum import Branch, add_filter
from fishstate.filters.kalman import Gaussian, update
from fishstate.filters.smoother import Smoother

# Next year's states are taken as seen with this share of their variance, since some may have no noise of their own.
_BLUR = 1e-3
_MOST_SDS = 5.0
_PATHS_FOR_MEANS, _LEAST_PATHS = 2048, 8


def _given_later(joint: Gaussian, later: Sequence[Any], blur: Sequence[Any], seen: Any) -> tuple[Gaussian, Any]:
    """The `joint` of (z, z′) given that z′ is `later`, and the log density of that, but for a constant."""
    n, log_density = len(later), ZERO
    for slopes, value, noise in zip(np.eye(2 * n)[n:], later, blur, strict=True):
        # The density counts a far miss in full, but the states are not dragged after it.
        surprise = update(joint, slopes, value, noise, seen)[1]
        log_density -= seen * (surprise.value**2 / surprise.variance + fn.log(surprise.variance)) / 2
        joint = update(joint, slopes, value, noise, seen, _MOST_SDS)[0]
    return joint, log_density


def _blur(branches: Sequence[Branch], n: int) -> list[Any]:
    weights, blur = [branch.weight for branch in branches], []
    for i in range(n, 2 * n):
        means, variances = zip(*((b.joint.mean[i], b.joint.cov[i, i]) for b in branches), strict=True)
        mean, variance = mixture.moments(weights, means, variances)
        blur.append(_BLUR * abs(variance) + 1e-12 * mean**2 + 1e-100)
    return blur


def _picked(passed: Sequence[Any], options: Sequence[Any]) -> Any:
    """The option after the last threshold that was `passed`. Options may be arrays."""
    chosen = np.array(options[0], dtype=object)
    for beyond, option in zip(passed, options[1:], strict=True):
        chosen = np.frompyfunc(fn.where, 3, 1)(beyond, np.array(option, dtype=object), chosen)
    return chosen


def _drawn(belief: Gaussian, scores: Sequence[Any]) -> list[Any]:
    """The first elements, each drawn given those before it."""
    values = []
    for i, score in enumerate(scores):
        values.append(belief.mean[i] + fn.sqrt(fn.maximum(belief.cov[i, i], 0.0)) * score)
        noise = 1e-9 * abs(belief.cov[i, i]) + 1e-14 * values[i] ** 2 + 1e-100
        belief = update(belief, np.eye(len(belief.mean))[i], values[i], noise)[0]
    return values


def _program(system: System, own_data: bool) -> Program:
    program, chain = Program(), system.built(Chain)
    inputs = Inputs(program, system, list(program.input("parameters", len(system.free), paths=True)), own_data)
    n, forward = len(system.states) - len(chain.names), add_filter(program, system, inputs)
    moves = [branch.move for branch in forward.branches]
    weights, joints, blur = forward.loop.keep(
        [[b.weight for b in forward.branches], [b.joint for b in forward.branches], _blur(forward.branches, n)]
    )
    uniform, *scores = program.series("chance", 1 + n, paths=True)
    loop = program.loop({"z": [0.0] * n, "regime": 0.0}, reverse=True)
    later, has_later = loop.carry["z"], inputs.row["fished"]

    densities = []
    for move, joint in zip(moves, joints, strict=True):
        leads_there = fn.where(has_later, fn.equal(loop.carry["regime"], chain.regimes.index(move.target)), 1.0)
        densities.append(fn.where(leads_there, _given_later(joint, later, blur, has_later)[1], -1e300))
    raised = [
        fn.where(d < -1e299, 0.0, w) for w, d in zip(mixture.reweighted(weights, densities)[0], densities, strict=True)
    ]
    *thresholds, total = np.cumsum(np.array(raised, dtype=object))
    passed = [threshold <= uniform * total for threshold in thresholds]
    joint = Gaussian(_picked(passed, [j.mean for j in joints]), _picked(passed, [j.cov for j in joints]))
    z = _drawn(_given_later(joint, later, blur, has_later)[0], scores)
    loop.record("z", mixture.placed(system.states, _picked(passed, [move.origin for move in moves]), z))
    loop.record("move", [_picked(passed, [chain.moves.index(move) for move in moves])])
    loop.close({"z": z, "regime": _picked(passed, [chain.regimes.index(move.origin) for move in moves])})
    return program


class RegimeSmoother:
    """As `Smoother`. The `smoothed` history is the mean one, so a state of 0 or 1 has the chance of 1 there."""

    def __init__(self, system: System, stock: Stock, unbounded: np.ndarray, tables: np.ndarray | None = None) -> None:
        self.system, self._stock, self._unbounded, self._tables = system, stock, unbounded, tables
        self._inputs: dict[str, Any] = input_arrays(system, stock, False) | ({} if tables is None else {"data": tables})

    def _backward(self, rows: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        system, own_data = self.system, self._tables is not None
        inputs = self._inputs | ({} if self._tables is None else {"data": self._tables[rows]})
        shape = (len(rows), inputs["rows"])
        scores = rng.standard_normal((*shape, len(system.states) - len(system.built(Chain).names)))
        chance = np.concatenate([rng.random((*shape, 1)), scores], axis=-1)
        return system.built(_program, own_data).bind(parameters=self._unbounded[rows], chance=chance, **inputs).run()

    @property
    def smoothed(self) -> np.ndarray:
        count, n = len(self._unbounded), len(self.system.states)
        repeats = max(_PATHS_FOR_MEANS // count, _LEAST_PATHS)
        z = self._backward(np.arange(count).repeat(repeats), np.random.default_rng(0))["z"]
        means = z.reshape(count, repeats, *z.shape[1:]).mean(axis=1)
        # The present is what advice rests on, and the filter has it without the noise of draws.
        options = () if self._tables is None else (True,)
        program = self.system.built(likelihood_program, *options)
        means[:, -1] = program.bind(paths=count, **self._inputs).run(self._unbounded)["updated"][:, -1, :n]
        return means

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        system, chain, count = self.system, self.system.built(Chain), len(self._unbounded)
        out = self._backward(np.arange(count), rng)
        moves = np.nan_to_num(out["move"][..., 0]).astype(int)
        if len(chain.names) == len(system.states):
            return out["z"]
        opened = {move.target: [move.switches[name] for name in chain.first_switches] for move in chain.openings}
        by_move = [opened.get(move.origin, [0.0] * len(chain.first_switches)) for move in chain.moves]
        parameters = np.hstack([self._unbounded, np.array(by_move)[moves[:, 0]]])

        given = chain.given(system)
        blank = dict.fromkeys(chain.switches, np.zeros(len(self._stock.years)))
        stock = replace(self._stock, covariates={**self._stock.covariates, **blank})
        columns = dict(zip(column_names(system), np.moveaxis(self._inputs["data"], -1, 0), strict=True))
        columns |= {name: np.array([move.switches[name] for move in chain.moves])[moves] for name in chain.switches}
        tables = np.stack([np.broadcast_to(columns[name], moves.shape) for name in column_names(given)], axis=-1)
        return Smoother(given, stock, parameters, out["z"], tables).draw(rng)
