"""Whole histories of the states given all the data, from the model linearised about a reference course.

A backward pass gathers what later data say about each year's state, as a quadratic form. A forward pass then
sets each shock to its conditional mean plus its conditional sd times a free standard score, and takes the
model's own nonlinear step, steered back to the linear one as far as the shocks can. So:

- with zero scores this is the Kalman smoother, and with random ones it draws histories. Both are exact for a
  linear model; otherwise the smoothed course becomes the next reference, until it settles;
- as a change of variables from scores to shocks it is exact for any model and any reference, and leaves a
  posterior close to independent normals. It needs no transition density.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import ZERO
from fishstate.compiler.program import Loop, Program
from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System, Values
from fishstate.estimators.data import Inputs, input_arrays
from fishstate.estimators.kalman.filter import likelihood_program, symmetric
from fishstate.estimators.latent import LOG_ROOT_2PI, Latent


@dataclass(frozen=True)
class History:
    """The forward loop, its latent states, and the joint log density of the scores and the data."""

    loop: Loop
    z: np.ndarray
    log_density: Any


def _integrate_out(curvature: np.ndarray, pull: np.ndarray, loading: np.ndarray) -> tuple[Any, Any, list]:
    """Integrate each shock out of exp(pull·w − ½ wᵀ curvature w), where w moves by loading · shocks."""
    guides = []
    for column in loading.T:
        slope = curvature @ column
        variance = 1 / (1 + column @ slope)
        offset = column @ pull * variance
        curvature, pull = symmetric(curvature - np.outer(slope * variance, slope)), pull - slope * offset
        guides.append([column, slope * variance, offset, variance])
    return curvature, pull, guides


def _shocks(guides: list, w: np.ndarray, scores: Sequence[Any], steer: Any) -> tuple[list[Any], Any]:
    """The shocks for these scores, last eliminated first, and the scores' log density."""
    shocks, density = list(steer), ZERO
    for k in reversed(range(len(guides))):
        column, slope, offset, variance = guides[k]
        linear = offset - slope @ w + fn.sqrt(variance) * scores[k]
        w, shocks[k] = w + column * linear, shocks[k] + linear
        density += 0.5 * (fn.log(variance) - shocks[k] ** 2) - LOG_ROOT_2PI
    return shocks, density


def _steering(latent: Latent, loading: np.ndarray) -> np.ndarray:
    """The least shocks that move the next state by a given amount: a damped pseudo-inverse of the loading.

    They cancel the step's departure from its linearisation. Left alone, that departure compounds through
    years without surveys, and can carry a heavily fished stock to extinction.
    """
    gram, n = loading @ loading.T + ZERO, len(loading)
    for i, support in enumerate(latent.system.states.values()):
        # Noise well under 1% cannot be steered with, nor can a state that has none of its own.
        gram[i, i] = gram[i, i] * 1.001 + (0.005**2 if support == "positive" else 1e-100)
    rows = np.hstack([gram, loading])
    for i in range(n):
        rows[i] = rows[i] / rows[i, i]
        others = np.arange(n) != i
        rows[others] -= np.outer(rows[others, i], rows[i])
    return rows[:, n:].T


def _evidence(latent: Latent, row: Values, about: np.ndarray, about_next: np.ndarray) -> tuple[Any, Any]:
    """This year's data as a quadratic form in (z − about, z_next − about_next)."""
    both = np.concatenate([latent.z, latent.z_next])
    curvature, pull = np.full((len(both), len(both)), ZERO), np.full(len(both), ZERO)
    for name, mean in latent.means.items():
        linear = latent.at([mean, latent.sds[name], *jacobian([mean], both)[0]], row, z=about, z_next=about_next)
        miss, variance = row[f"value:{name}"] - linear[0], linear[1] ** 2
        if degrees := latent.system.observations[name].degrees:  # Reweighted, so that an outlier pulls less.
            variance = (degrees * variance + miss**2) / (degrees + 1)
        weighted = linear[2:] * (row[f"seen:{name}"] / variance)
        curvature = curvature + np.outer(weighted, linear[2:])
        pull = pull + weighted * miss
    return symmetric(curvature), pull


def add_history(
    program: Program,
    latent: Latent,
    inputs: Inputs,
    about: np.ndarray,
    first_scores: Sequence[Any],
    scores: Sequence[Any],
) -> History:
    """Add both passes to a program. `about` is the reference course at the current row."""
    n, row = len(latent.z), inputs.row
    # The message from later years is a quadratic form in z less the reference.
    back = program.loop({"curvature": np.zeros((n, n)), "pull": np.zeros(n), "about": np.zeros(n)}, reverse=True)
    stepped, transition, loading = latent.linear_step(row, about)
    about_next = np.array([fn.where(row["fished"], *pair) for pair in zip(back.carry["about"], stepped, strict=True)])
    curvature, pull = _evidence(latent, row, about, about_next)
    curvature[n:, n:] += symmetric(back.carry["curvature"])
    pull[n:] += back.carry["pull"]
    curvature, pull, guides = _integrate_out(curvature, pull, np.vstack([loading * ZERO, loading]))
    through, drift = np.vstack([np.eye(n), transition]), stepped - about_next
    kept = back.keep([guides, _steering(latent, loading), about, about_next, stepped, transition, loading])
    pull = through.T @ (pull - curvature[:, n:] @ drift)
    message = back.close({"curvature": symmetric(through.T @ curvature @ through), "pull": pull, "about": about})

    first, first_loading = latent.linear_start(inputs.first)
    *_, first_guides = _integrate_out(symmetric(message["curvature"]), message["pull"], first_loading)
    shocks, density = _shocks(first_guides, first - message["about"], first_scores, [0] * len(first_scores))
    forward = program.loop({"z": latent.at(latent.first, inputs.first, first_shocks=shocks), "total": density})
    guides, steering, about, about_next, stepped, transition, loading = kept
    z = forward.carry["z"]
    calm = latent.at(latent.following, row, z=z, shocks=0)
    steer = steering @ (stepped + transition @ (z - about) - calm) + ZERO
    shocks, density = _shocks(guides, np.concatenate([z - about, calm + loading @ steer - about_next]), scores, steer)
    z_next = latent.at(latent.following, row, z=z, shocks=shocks)
    density += latent.at(latent.log_likelihood(), row, z=z, z_next=z_next, shocks=shocks)
    end = forward.close({"z": z_next, "total": forward.carry["total"] + density})
    return History(forward, z, end["total"])


def _program(system: System, own_data: bool = False) -> Program:
    program = Program(lanes=8)
    inputs = Inputs(program, system, list(program.input("parameters", len(system.free), paths=True)), own_data)
    about = np.array(program.series("about", len(system.states), paths=True))
    first_scores = list(program.input("first_scores", len(system.initial_shocks), paths=True))
    scores = program.series("scores", len(system.shocks), paths=True)
    history = add_history(program, system.built(Latent), inputs, about, first_scores, scores)
    history.loop.record("z", history.z)
    program.output("log_density", [history.log_density])
    return program


class Smoother:
    """Histories for each row of `unbounded` parameters, with shape (draw, year, state) on the latent scale.

    The search for the smoothed course starts `about` a given one, or else from the filter's. `tables` of data, one for
    each row, take the place of the stock's.
    """

    def __init__(
        self,
        system: System,
        stock: Stock,
        unbounded: np.ndarray,
        about: np.ndarray | None = None,
        tables: np.ndarray | None = None,
    ) -> None:
        self.system, inputs = system, input_arrays(system, stock, False)
        options = () if tables is None else (True,)
        inputs |= {} if tables is None else {"data": tables}
        rounds = 20 if about is None else 6
        if about is None:
            filtered = system.built(likelihood_program, *options).bind(paths=len(unbounded), **inputs).run(unbounded)
            about = filtered["updated"][..., : len(system.states)]
        program = system.built(_program, *options)
        self._bound = program.bind(parameters=unbounded, about=about, first_scores=0, scores=0, **inputs)
        self.course, height = self._run(about)
        step = np.ones(len(unbounded))
        for _ in range(rounds):  # Gauss-Newton, with the step halved where it made a history less likely.
            tried = about + step[:, None, None] * (self.course - about)
            course, new_height = self._run(tried)
            moved, better = np.abs(course - self.course).max(), (new_height > height - 1) | np.isnan(height)
            about, self.course = (
                np.where(better[:, None, None], *pair) for pair in ((tried, about), (course, self.course))
            )
            height, step = np.where(better, new_height, height), np.where(better, step, step / 2)
            if moved < 1e-3:
                break
        self._bound.update(about=about)

    def _run(self, about: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._bound.update(about=about)
        out = self._bound.run()
        return out["z"], out["log_density"][:, 0]

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        shape = self.course.shape
        self._bound.update(
            first_scores=rng.standard_normal((shape[0], len(self.system.initial_shocks))),
            scores=rng.standard_normal((*shape[:2], len(self.system.shocks))),
        )
        return self._bound.run()["z"]


def natural_states(system: System, z: np.ndarray) -> dict[str, np.ndarray]:
    """States by name, from latent histories whose last axis runs over the states."""
    return system.built(Latent).natural(np.moveaxis(z, -1, 0))


def histories(
    system: System, stock: Stock, best: np.ndarray, sample: np.ndarray, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The smoothed states (year,) at the `best` unbounded parameters, and a history (1, draw, year) drawn
    for each row of `sample`."""
    course = Smoother(system, stock, best[None]).course
    drawn = Smoother(system, stock, sample, course).draw(rng)
    return natural_states(system, course[0]), natural_states(system, drawn[None])
