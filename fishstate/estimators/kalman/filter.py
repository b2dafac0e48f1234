"""The extended Kalman filter, as a loop of a program.

The latent state z has mean m and covariance P. The model gives its step z′ = f(z, ε), with ε ~ N(0, I), and each
series y ~ N(h(z, z′), σ²). Each year:

    update    v = y − h(m),   S = H·P·Hᵀ + σ²,   G = P·Hᵀ / S,   m ← m + G·v,   P ← P − G·H·P
    predict   m′ = f(m, 0),   P′ = F·P·Fᵀ + L·Lᵀ,   cov(z′, z) = F·P
    score     log likelihood += −½ (v² / S + log 2πS)

H is the Jacobian of h at the prediction. F (`transition`) and L (`loading`) are those of f in z and ε, at the updated
mean. Errors are independent, so series enter one at a time, and a gap is an update with no gain. A survey within the
year sees both ends of the step, so it comes after the prediction and updates the joint distribution of (z, z′). For a
diffusion, linearising the substeps in turn integrates the moment equations dm = f dt, dP = (2f′P + σ²) dt.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import ZERO, Expr
from fishstate.compiler.program import Program
from fishstate.core.model.system import System, Values
from fishstate.estimators.data import Inputs
from fishstate.estimators.latent import LOG_ROOT_2PI, Latent


def symmetric(matrix: np.ndarray) -> np.ndarray:
    """The upper triangle mirrored, so that each entry is computed once."""
    return np.where(np.tri(len(matrix), dtype=bool), matrix.T, matrix)


class Gaussian(NamedTuple):
    mean: np.ndarray
    cov: np.ndarray


class Innovation(NamedTuple):
    """A series less its prediction, v, and the variance of that, S."""

    value: Expr
    variance: Expr


def _update(latent: Latent, row: Values, prior: Gaussian, *, timed: bool) -> tuple[Gaussian, dict[str, Innovation]]:
    """After the start-of-year series, where `prior` is of z, or after the `timed` ones, where it is of (z, z′)."""
    n, size = len(latent.z), len(prior.mean)
    states = np.concatenate([latent.z, latent.z_next])[:size]
    shift, cov, innovations = np.full(size, ZERO), prior.cov, {}
    for name in (name for name, seen in latent.system.observations.items() if seen.timed == timed):
        wanted = [latent.means[name], latent.sds[name], *jacobian([latent.means[name]], states)[0]]
        linear = latent.at(wanted, row, z=prior.mean[:n], z_next=prior.mean[-n:])
        expected, sd, H = linear[0], linear[1], linear[2:]
        cross_cov = cov @ H
        innovation = Innovation(row[f"value:{name}"] - expected - H @ shift, H @ cross_cov + sd * sd)
        gain = cross_cov * (row[f"seen:{name}"] / innovation.variance)
        shift, cov = shift + gain * innovation.value, symmetric(cov - np.outer(gain, cross_cov))
        innovations[name] = innovation
    return Gaussian(prior.mean + shift, cov), innovations


def _predict(latent: Latent, row: Values, updated: Gaussian) -> Gaussian:
    """The joint distribution of (z, z′)."""
    stepped, transition, loading = latent.linear_step(row, updated.mean)
    cross_cov = transition @ updated.cov
    next_cov = symmetric(cross_cov @ transition.T + loading @ loading.T)
    cov = np.block([[updated.cov, cross_cov.T], [cross_cov, next_cov]])
    return Gaussian(np.concatenate([updated.mean, stepped]), cov)


def likelihood_program(system: System, own_data: bool = False) -> Program:
    """The log likelihood plus the priors that are switched on, as a function of the unbounded parameters."""
    program, latent, n = Program(), system.built(Latent), len(system.states)
    inputs = Inputs(program, system, list(program.unknowns(len(system.free))), own_data)
    row, (first, first_loading) = inputs.row, latent.linear_start(inputs.first)
    loop = program.loop({"mean": first, "cov": first_loading @ first_loading.T + ZERO, "total": 0.0})

    predicted = Gaussian(loop.carry["mean"], symmetric(loop.carry["cov"]))
    loop.record("predicted", [*predicted.mean, *predicted.cov.diagonal()])
    updated, at_start = _update(latent, row, predicted, timed=False)
    loop.record("updated", [*updated.mean, *updated.cov.diagonal()])
    joint, within = _update(latent, row, _predict(latent, row, updated), timed=True)

    innovations = {name: (at_start | within)[name] for name in system.observations}
    year = latent.linear_log_jacobian(row, predicted.mean, updated.mean - predicted.mean)
    year += latent.at(latent.shortfall, row, z=updated.mean, shocks=0)
    for name, (value, variance) in innovations.items():
        year -= row[f"seen:{name}"] * (0.5 * (value**2 / variance + fn.log(variance)) + LOG_ROOT_2PI)
    loop.record("innovation", [innovation.value for innovation in innovations.values()])
    loop.record("variance", [innovation.variance for innovation in innovations.values()])
    loop.record("log_likelihood", [year])
    end = loop.close({"mean": joint.mean[n:], "cov": joint.cov[n:, n:], "total": loop.carry["total"] + year})
    program.objective = end["total"] + inputs.log_prior
    return program
