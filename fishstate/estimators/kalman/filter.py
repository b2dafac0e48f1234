"""The extended Kalman filter, as a loop of a program.

Each year the series seen at its start update the state, linearised at the prediction. The step is then
linearised at the updated mean, in the states and the shocks. A survey within the year sees both ends of the
step, so it updates their joint distribution. For a diffusion, linearising the substeps in turn integrates the
moment equations dm = f dt, dP = (2f′P + σ²) dt. Errors are independent, so series enter one at a time, and a
gap is an update with no weight.
"""

from __future__ import annotations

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


def _update(
    latent: Latent, row: Values, timed: bool, about: np.ndarray, cov: np.ndarray
) -> tuple[np.ndarray, np.ndarray, dict[str, tuple[Expr, Expr]]]:
    """The mean and covariance after the start-of-year or the `timed` series, and each one's innovation and variance."""
    n, shift, innovations = len(latent.z), np.full(len(about), ZERO), {}
    for name in (name for name, seen in latent.system.observations.items() if seen.timed == timed):
        slopes = jacobian([latent.means[name]], np.concatenate([latent.z, latent.z_next])[: len(about)])[0]
        linear = latent.at([latent.means[name], latent.sds[name], *slopes], row, z=about[:n], z_next=about[-n:])
        mean, sd, slope = linear[0], linear[1], linear[2:]
        spread = cov @ slope
        innovation, variance = row[f"value:{name}"] - mean - slope @ shift, slope @ spread + sd * sd
        gain = spread * (row[f"seen:{name}"] / variance)
        shift, cov = shift + gain * innovation, symmetric(cov - np.outer(gain, spread))
        innovations[name] = innovation, variance
    return about + shift, cov, innovations


def likelihood_program(system: System, own_data: bool = False) -> Program:
    """The log likelihood plus the priors that are switched on, as a function of the unbounded parameters."""
    program, latent, n = Program(), system.built(Latent), len(system.states)
    inputs = Inputs(program, system, list(program.unknowns(len(system.free))), own_data)
    row, (first, first_loading) = inputs.row, latent.linear_start(inputs.first)
    loop = program.loop({"mean": first, "cov": first_loading @ first_loading.T + ZERO, "total": 0.0})

    predicted, cov = loop.carry["mean"], symmetric(loop.carry["cov"])
    loop.record("predicted", [*predicted, *cov.diagonal()])
    updated, cov, at_start = _update(latent, row, False, predicted, cov)
    loop.record("updated", [*updated, *cov.diagonal()])
    stepped, transition, loading = latent.linear_step(row, updated)
    cross = transition @ cov
    joint = np.block([[cov, cross.T], [cross, symmetric(cross @ transition.T + loading @ loading.T)]])
    mean, joint, within = _update(latent, row, True, np.concatenate([updated, stepped]), joint)

    innovations = {name: (at_start | within)[name] for name in system.observations}
    year = latent.linear_log_jacobian(row, predicted, updated - predicted) + latent.at(
        latent.shortfall, row, z=updated, shocks=0
    )
    for name, (innovation, variance) in innovations.items():
        year -= row[f"seen:{name}"] * (0.5 * (innovation**2 / variance + fn.log(variance)) + LOG_ROOT_2PI)
    loop.record("innovation", [innovation for innovation, _ in innovations.values()])
    loop.record("variance", [variance for _, variance in innovations.values()])
    loop.record("log_likelihood", [year])
    end = loop.close({"mean": mean[n:], "cov": joint[n:, n:], "total": loop.carry["total"] + year})
    program.objective = end["total"] + inputs.log_prior
    return program
