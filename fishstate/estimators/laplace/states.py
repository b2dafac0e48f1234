"""Histories of the states at an optimum: their draws, and standard errors of whatever depends on them.

A quantity g of one year's states has the variance

    d′ H⁻¹ d + G V G′,     d = ∂g/∂x,     G = d′ ∂x*/∂θ + ∂g/∂θ

where V is the parameters' covariance. Without the second term, that of the last year is a quarter too small.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import ZERO, Expr, evaluate, replace, symbol
from fishstate.core.model import keys
from fishstate.core.model.system import System
from fishstate.estimators.laplace.densities import plain_logs
from fishstate.estimators.laplace.marginal import Marginal, Mode
from fishstate.filters import data

# Quantities that get a standard error in each year, if a model has them.
REPORTED = ("biomass", "ssb", "fbar", "recruits", "total_biomass")
# A draw needs its states' mode only to a hundredth of their sds.
ROUGH = 1e-4
_FEW_STATES = 6


@np.errstate(over="ignore")
def natural_states(
    marginal: Marginal, points: np.ndarray, x: np.ndarray, columns: Mapping[str, np.ndarray] | None = None
) -> dict[str, np.ndarray]:
    """Every state by name, with shape (..., year), from parameters (..., parameter) and unknowns (..., x).

    If the rows were fitted to different data, those are the `columns` (..., year).
    """
    system, states = marginal.system, {}
    for name, places in zip(marginal.states, marginal.places.T, strict=True):
        z = x[..., places[0] : places[-1] + 1 : places[1] - places[0]]
        states[name] = np.exp(z) if system.states[name] == "positive" else z.copy()
    if len(states) < len(system.states):
        parameters = system.fixed | data.natural_values(system, points)
        states |= _passive_states(system, parameters, columns or marginal.columns, states)
    return {name: states[name] for name in system.states}


def _passive_states(
    system: System, parameters: dict, columns: Mapping[str, np.ndarray], states: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The states that the likelihood left out. Each pass over all years settles at least one more year."""
    shape = next(iter(states.values())).shape
    names = [name for name in system.states if name not in states]
    values = {name: np.asarray(value)[..., None] for name, value in parameters.items()} | {**columns, **states}
    # A first value that is written in terms of other states takes their fitted values.
    guesses = {name: system.expression(keys.state(name).initial) for name in system.flat}
    fitted = {x.args[-1] if x.op == "where" else x: symbol(name) for name, x in guesses.items()}  # Less any floor.
    noiseless = {symbol(shock): ZERO for shock in system.initial_shocks}
    starts = replace((system.expression(keys.state(name).initial) for name in names), noiseless | fitted)
    first = evaluate(starts, {name: np.asarray(value)[..., :1] for name, value in values.items()})
    found = {name: np.broadcast_to(value, shape).copy() for name, value in zip(names, first, strict=True)}
    unsettled = names
    for _ in range(shape[-1]):
        steps = system.evaluate(keys.deterministic_steps(unsettled), values | found)
        for name, step in zip(unsettled, steps, strict=True):
            found[name] = np.concatenate([found[name][..., :1], np.broadcast_to(step, shape)[..., :-1]], axis=-1)
        if not (
            unsettled := [name for name in unsettled if system.uses([keys.state(name).deterministic]) & set(unsettled)]
        ):
            break
    return found


def histories(
    marginal: Marginal,
    mode: Mode,
    response: np.ndarray,
    points: np.ndarray,
    rng: np.random.Generator,
    widening: float = 1.0,
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The `points`, an x for each, and warnings. One under which the states have no mode gives way to another.

    `widening` is a factor on the states' scatter about their mode.
    """
    # With many data the states' mode is nearly linear in the parameters. With few it must be found anew.
    draw = _linear_draws if len(marginal.states) > _FEW_STATES else conditional_draws
    x, count = draw(marginal, mode, response, points, rng), len(points)
    if widening != 1:
        x += (widening - 1) * (x - mode.x - (points - mode.point) @ response)
    lost = np.isnan(x[:, 0])
    if not lost.any():
        return points, x, []
    points[lost], x[lost] = mode.point, mode.x
    rows = np.arange(count)
    rows[lost] = np.resize(rows if lost.all() else rows[~lost], lost.sum())
    return points[rows], x[rows], [f"{lost.sum()} of {count} draws are left out: the states have no mode under them."]


def _linear_draws(marginal: Marginal, mode: Mode, response: np.ndarray, points: np.ndarray, rng: Any) -> np.ndarray:
    """x for each row of `points`: its mode to first order, plus noise from the `hessian` as it stands."""
    x = (points - mode.point) @ response + mode.x
    noise = marginal.hessian.correlated(rng.standard_normal((-(-len(x) // 2), len(mode.x))))
    x[0::2] += noise
    x[1::2] -= noise[: len(x) // 2]
    return x


def conditional_draws(marginal: Marginal, mode: Mode, response: np.ndarray, points: np.ndarray, rng: Any) -> np.ndarray:
    """x for each row of `points`, from the normal about its own mode; NaN where there is none."""
    x = np.full((len(points), len(mode.x)), np.nan)
    for row, point in enumerate(points):
        guess = mode.x + (point - mode.point) @ response
        if found := marginal.mode(point, guess, ROUGH) or marginal.mode(point, mode.x, ROUGH):
            x[row] = found[0] + found[2] + marginal.hessian.correlated(rng.standard_normal((1, len(mode.x))))[0]
    return x


def _slopes(system: System, states: tuple[str, ...]) -> dict[str, np.ndarray]:
    """For each reported quantity: the derivatives of its log by the latent states, then the unbounded parameters."""
    z, u = [symbol(keys.state(name).latent) for name in states], [symbol(f"u:{name}") for name in system.free]
    swaps = {symbol(k): fn.exp(x) if system.states[k] == "positive" else x for k, x in zip(states, z, strict=True)}
    swaps |= {symbol(name): prior.natural(x) for (name, prior), x in zip(system.free.items(), u, strict=True)}
    known = {*states, *system.parameters, *system.covariates, "year"}
    names = [name for name in REPORTED if name in system.equations and system.uses([name]) <= known]
    logs: list[Expr] = plain_logs(replace((fn.log(system.expression(name)) for name in names), swaps), set())
    return dict(zip(names, jacobian(logs, [*z, *u]), strict=True))


def standard_errors(marginal: Marginal, mode: Mode, response: np.ndarray, root: np.ndarray) -> dict[str, np.ndarray]:
    """By year: those of each latent state, and of the log of each reported quantity. V is `root` times its transpose.

    The marginal's `hessian` must be that of `mode`.
    """
    system, places, n = marginal.system, marginal.places, len(marginal.states)
    within = marginal.hessian.inverse()[marginal.hessian.inverse_places(places[:, :, None], places[:, None, :])]
    passed_on = (response.T @ root)[places]  # (year, state, parameter)
    variances = np.einsum("tii->ti", within) + np.square(passed_on).sum(axis=2)
    found = dict(zip(marginal.states, np.sqrt(variances.T), strict=True))
    values = system.fixed | marginal.columns
    values |= {f"u:{name}": u for name, u in zip(system.free, mode.point, strict=True)}
    values |= {keys.state(name).latent: z for name, z in zip(marginal.states, mode.x[places].T, strict=True)}
    for name, exprs in system.built(_slopes, marginal.states).items():
        slopes = np.zeros((len(places), len(exprs)))
        used = [i for i, expr in enumerate(exprs) if expr is not ZERO]
        for i, slope in zip(used, evaluate(exprs[used], values), strict=True):
            slopes[:, i] = slope
        d = slopes[:, :n]
        through = np.einsum("ti,tip->tp", d, passed_on) + slopes[:, n:] @ root
        found[name] = np.sqrt(np.einsum("ti,tij,tj->t", d, within, d) + np.square(through).sum(axis=1))
    return found
