"""Whole histories of the states given all the data, from the model linearised about a reference history z̄.

With w the departure of (z, z′) from the reference, the linear step is z′ = f(z̄, 0) + F·(z − z̄) + L·ε, as in
`extended.py`. The backward pass is an information filter. It keeps what this year's and later data say as
exp(ηᵀw − ½ wᵀΛw), with precision Λ and information vector η. Each year:

    add each series          Λ += Hᵀ·H / σ²,   η += Hᵀ·(y − h(z̄, z̄′)) / σ²
    integrate each shock     s² = 1 / (1 + ℓᵀΛℓ),   Λ −= s²·Λℓ·ℓᵀΛ,   η −= s²·Λℓ·ℓᵀη     (ℓ is its column of L)
    substitute the step      which leaves a form in z − z̄ alone, the message to the year before

The forward pass sets each shock to its conditional mean plus its conditional sd times a free standard score,

    ε = s²·ℓᵀ(η − Λw) + s·score,

and takes the model's own nonlinear step, steered back to the linear one as far as the shocks can. So:

- with zero scores this is the Kalman smoother, and with random ones it draws histories. Both are exact for a
  linear model; otherwise the smoothed history becomes the next reference, until it settles;
- as a change of variables from scores to shocks it is exact for any model and any reference, and leaves a
  posterior close to independent normals. It needs no transition density.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import ZERO, Expr
from fishstate.compiler.program import Loop, Program
from fishstate.core.data.stock import Stock
from fishstate.core.model import keys
from fishstate.core.model.distributions import LOG_ROOT_2PI
from fishstate.core.model.latent import Latent
from fishstate.core.model.system import System, Values
from fishstate.filters.data import Inputs, input_arrays
from fishstate.filters.extended import likelihood_program
from fishstate.filters.kalman import symmetric


@dataclass(frozen=True)
class History:
    """The forward loop, its latent states and shocks, and the joint log density of the scores and the data."""

    loop: Loop
    z: np.ndarray
    first_shocks: list[Expr]
    shocks: list[Expr]
    log_density: Expr


class Information(NamedTuple):
    """Λ and η of the form exp(ηᵀw − ½ wᵀΛw)."""

    precision: np.ndarray
    vector: np.ndarray


class ShockGivenData(NamedTuple):
    """A shock that moves w along its `loading` is normal, with mean `intercept − slope · w` and this `variance`."""

    loading: np.ndarray
    slope: np.ndarray
    intercept: Expr
    variance: Expr


class LinearYear(NamedTuple):
    """What the backward pass leaves for the forward pass: z̄, z̄′, f(z̄, 0), F and L, and how to set the shocks."""

    shocks: list[ShockGivenData]
    steering: np.ndarray
    reference: np.ndarray
    next_reference: np.ndarray
    stepped: np.ndarray
    transition: np.ndarray
    loading: np.ndarray


def _integrate_out(form: Information, loading: np.ndarray) -> tuple[Information, list[ShockGivenData]]:
    """The form with each shock integrated out in turn, where w moves by loading · shocks."""
    (precision, vector), shocks = form, []
    for column in loading.T:
        weighted = precision @ column
        variance = 1 / (1 + column @ weighted)
        shock = ShockGivenData(column, weighted * variance, column @ vector * variance, variance)
        precision = symmetric(precision - np.outer(shock.slope, weighted))
        vector = vector - weighted * shock.intercept
        shocks.append(shock)
    return Information(precision, vector), shocks


def _shocks(
    given_data: Sequence[ShockGivenData], w: np.ndarray, scores: Sequence[Expr], steer: Any
) -> tuple[list[Expr], Expr]:
    """The shocks for these scores, last eliminated first, and the scores' log density."""
    shocks, density = list(steer), ZERO
    for k, shock in reversed(list(enumerate(given_data))):
        linear = shock.intercept - shock.slope @ w + fn.sqrt(shock.variance) * scores[k]
        w, shocks[k] = w + shock.loading * linear, shocks[k] + linear
        density += 0.5 * (fn.log(shock.variance) - shocks[k] ** 2) - LOG_ROOT_2PI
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


def _evidence(latent: Latent, row: Values, reference: np.ndarray, next_reference: np.ndarray) -> Information:
    """This year's data as a form in (z − z̄, z′ − z̄′)."""
    both = np.concatenate([reference, next_reference])
    precision, vector = np.full((len(both), len(both)), ZERO), np.full(len(both), ZERO)
    for name, seen in latent.system.observations.items():
        mean, sd, H = latent.linear_observation(name, row, both)
        residual = row[keys.series(name).value] - mean
        variance = seen.error.working_variance(sd**2, residual**2)
        weighted = H * (row[keys.series(name).seen] / variance)
        precision = precision + np.outer(weighted, H)
        vector = vector + weighted * residual
    return Information(symmetric(precision), vector)


def _backward(
    program: Program, latent: Latent, row: Values, reference: np.ndarray
) -> tuple[LinearYear, Information, np.ndarray]:
    """Each year's linearisation, and what all the data say of the first state, with the reference for that."""
    n = len(latent.z)
    loop = program.loop([Information(np.zeros((n, n)), np.zeros(n)), np.zeros(n)], reverse=True)
    later, later_reference = loop.carry
    stepped, transition, loading = latent.linear_step(row, reference)
    # The last row has no later one, and so takes its own step as the reference.
    next_reference = np.array([fn.where(row["fished"], *pair) for pair in zip(later_reference, stepped, strict=True)])

    form = _evidence(latent, row, reference, next_reference)
    form.precision[n:, n:] += symmetric(later.precision)
    form.vector[n:] += later.vector
    form, shocks = _integrate_out(form, np.vstack([loading * ZERO, loading]))
    steering = _steering(latent, loading)
    year = loop.keep(LinearYear(shocks, steering, reference, next_reference, stepped, transition, loading))

    # Without shocks, w = through · (z − z̄) + (0, drift).
    through, drift = np.vstack([np.eye(n), transition]), stepped - next_reference
    vector = through.T @ (form.vector - form.precision[:, n:] @ drift)
    message = Information(symmetric(through.T @ form.precision @ through), vector)
    first, first_reference = loop.close([message, reference])
    return year, Information(symmetric(first.precision), first.vector), first_reference


def add_history(
    program: Program,
    latent: Latent,
    inputs: Inputs,
    reference: np.ndarray,
    first_scores: Sequence[Expr],
    scores: Sequence[Expr],
) -> History:
    """Add both passes to a program. `reference` is z̄ at the current row."""
    row = inputs.row
    year, first_form, first_reference = _backward(program, latent, row, reference)

    first, first_loading = latent.linear_start(inputs.first)
    _, given_data = _integrate_out(first_form, first_loading)
    first_shocks, density = _shocks(given_data, first - first_reference, first_scores, [0] * len(first_scores))
    forward = program.loop({"z": latent.at(latent.first, inputs.first, first_shocks=first_shocks), "total": density})

    z = forward.carry["z"]
    unshocked = latent.at(latent.following, row, z=z, shocks=0)
    linear = year.stepped + year.transition @ (z - year.reference)
    steer = year.steering @ (linear - unshocked) + ZERO
    w = np.concatenate([z - year.reference, unshocked + year.loading @ steer - year.next_reference])
    shocks, density = _shocks(year.shocks, w, scores, steer)
    z_next = latent.at(latent.following, row, z=z, shocks=shocks)
    density += latent.at(latent.log_likelihood(), row, z=z, z_next=z_next, shocks=shocks)
    end = forward.close({"z": z_next, "total": forward.carry["total"] + density})
    return History(forward, z, first_shocks, shocks, end["total"])


def _program(system: System, own_data: bool = False) -> Program:
    program = Program(lanes=8)
    inputs = Inputs(program, system, list(program.input("parameters", len(system.free), paths=True)), own_data)
    reference = np.array(program.series("reference", len(system.states), paths=True))
    first_scores = list(program.input("first_scores", len(system.initial_shocks), paths=True))
    scores = program.series("scores", len(system.shocks), paths=True)
    history = add_history(program, system.built(Latent), inputs, reference, first_scores, scores)
    history.loop.record("z", history.z)
    history.loop.record("shocks", history.shocks)
    program.output("first_shocks", history.first_shocks)
    program.output("log_density", [history.log_density])
    return program


class Smoother:
    """Histories for each row of `unbounded` parameters, with shape (draw, year, state) on the latent scale.

    The search for the `smoothed` history starts from a given `reference`, or else from the filter's means. `tables` of
    data, one for each row, take the place of the stock's.
    """

    def __init__(
        self,
        system: System,
        stock: Stock,
        unbounded: np.ndarray,
        reference: np.ndarray | None = None,
        tables: np.ndarray | None = None,
    ) -> None:
        self.system, inputs = system, input_arrays(system, stock, False)
        options = () if tables is None else (True,)
        inputs |= {} if tables is None else {"data": tables}
        rounds = 20 if reference is None else 6
        if reference is None:
            filtered = system.built(likelihood_program, *options).bind(paths=len(unbounded), **inputs).run(unbounded)
            reference = filtered["updated"][..., : len(system.states)]
        program = system.built(_program, *options)
        self._bound = program.bind(parameters=unbounded, reference=reference, first_scores=0, scores=0, **inputs)
        self.smoothed = self._settle(reference, rounds)

    def _settle(self, reference: np.ndarray, rounds: int) -> np.ndarray:
        """Gauss-Newton on the reference, with the step halved where it made a history less likely."""
        smoothed, log_density = self._run(reference)
        step = np.ones(len(log_density))
        for _ in range(rounds):
            tried = reference + step[:, None, None] * (smoothed - reference)
            new_smoothed, new_density = self._run(tried)
            moved = np.abs(new_smoothed - smoothed).max()
            better = (new_density > log_density - 1) | np.isnan(log_density)
            reference = np.where(better[:, None, None], tried, reference)
            smoothed = np.where(better[:, None, None], new_smoothed, smoothed)
            log_density = np.where(better, new_density, log_density)
            step = np.where(better, step, step / 2)
            if moved < 1e-3:
                break
        self._bound.update(reference=reference)
        return smoothed

    def _run(self, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._bound.update(reference=reference)
        out = self._bound.run()
        return out["z"], out["log_density"][:, 0]

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self.draw_with_shocks(rng)["z"]

    def draw_with_shocks(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The history `z`, the `first_shocks` and `shocks` that make it, and its `log_density`."""
        shape = self.smoothed.shape
        self._bound.update(
            first_scores=rng.standard_normal((shape[0], len(self.system.initial_shocks))),
            scores=rng.standard_normal((*shape[:2], len(self.system.shocks))),
        )
        return self._bound.run()


def natural_states(system: System, z: np.ndarray) -> dict[str, np.ndarray]:
    """States by name, from latent histories whose last axis runs over the states."""
    return system.built(Latent).natural(np.moveaxis(z, -1, 0))
