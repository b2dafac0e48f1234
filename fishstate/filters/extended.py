"""The extended Kalman filter, as a loop of a program.

The latent state z has mean m and covariance P. The model gives its step z′ = f(z, ε), with ε ~ N(0, I), and each
series y ~ N(h(z, z′), σ²). Each year has the steps of `kalman.py`, with m′ = f(m, 0) and Q = L·Lᵀ, and

    log likelihood += −½ (v² / S + log 2πS)

H is the Jacobian of h at the prediction. F (`transition`) and L (`loading`) are those of f in z and ε, at the updated
mean. A survey within the year sees both ends of the step, so it comes after the prediction and updates the joint
distribution of (z, z′). For a diffusion, linearising the substeps in turn integrates the moment equations dm = f dt,
dP = (2f′P + σ²) dt. A model with a hidden regime gets a sum of such filters, in `gaussian_sum.py`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import ZERO
from fishstate.compiler.program import Program
from fishstate.core.data.stock import Stock
from fishstate.core.model import keys
from fishstate.core.model.chain import discrete_states
from fishstate.core.model.columns import data_columns
from fishstate.core.model.distributions import LOG_ROOT_2PI, Normal
from fishstate.core.model.latent import Latent
from fishstate.core.model.system import System, Values
from fishstate.filters.data import Inputs, input_arrays, unbounded_values
from fishstate.filters.gaussian_sum import add_filter
from fishstate.filters.kalman import Gaussian, symmetric
from fishstate.filters.linear_steps import observed, stepped


def in_one_pass(system: System) -> bool:
    """Whether this filter can serve it. If not, the iterated one does."""
    normal = all(seen.error == Normal() for seen in system.observations.values())
    # The sum of filters for a discrete state takes any error.
    return system.filterable and (normal or "discrete" in system.states.values())


def likelihood_program(system: System, own_data: bool = False) -> Program:
    """The log likelihood plus the priors that are switched on, as a function of the unbounded parameters."""
    program = Program()
    inputs = Inputs(program, system, list(program.unknowns(len(system.free))), own_data)
    if discrete_states(system):
        program.objective = add_filter(program, system, inputs, records=True).log_likelihood + inputs.log_prior
        return program
    latent, n = system.built(Latent), len(system.states)
    row, (first, first_loading) = inputs.row, latent.linear_start(inputs.first)
    loop = program.loop({"mean": first, "cov": first_loading @ first_loading.T + ZERO, "total": 0.0})

    predicted = Gaussian(loop.carry["mean"], symmetric(loop.carry["cov"]))
    loop.record("predicted", [*predicted.mean, *predicted.cov.diagonal()])
    updated, at_start = observed(latent, row, predicted, timed=False)
    loop.record("updated", [*updated.mean, *updated.cov.diagonal()])
    joint, within = observed(latent, row, stepped(latent, row, updated), timed=True)

    innovations = {name: (at_start | within)[name] for name in system.observations}
    year = latent.linear_log_jacobian(row, predicted.mean, updated.mean - predicted.mean)
    year += latent.at(latent.shortfall, row, z=updated.mean, shocks=0)
    for name, (value, variance) in innovations.items():
        year -= row[keys.series(name).seen] * (0.5 * (value**2 / variance + fn.log(variance)) + LOG_ROOT_2PI)
    loop.record("innovation", [innovation.value for innovation in innovations.values()])
    loop.record("variance", [innovation.variance for innovation in innovations.values()])
    loop.record("log_likelihood", [year])
    end = loop.close({"mean": joint.mean[n:], "cov": joint.cov[n:, n:], "total": loop.carry["total"] + year})
    program.objective = end["total"] + inputs.log_prior
    return program


@dataclass(frozen=True)
class Filtered:
    """The filter's trajectory, each array with shape (draw, year) over `Stock.state_years`.

    `predicted` and `updated` give each state's (mean, sd) on the latent scale: its log, if it is positive.
    `innovations` give each series' (one-step error, sd) on its own scale, with NaN in the gaps. Within a year,
    a series is predicted from those listed before it too.
    """

    predicted: dict[str, tuple[np.ndarray, np.ndarray]]
    updated: dict[str, tuple[np.ndarray, np.ndarray]]
    innovations: dict[str, tuple[np.ndarray, np.ndarray]]
    log_likelihood: np.ndarray


def run_filter(system: System, stock: Stock, values: Values) -> Filtered:
    """Run the filter at the free parameters in `values`: numbers, or arrays of draws."""
    points, columns = unbounded_values(system, values), data_columns(system, stock)
    out = system.built(likelihood_program).bind(paths=len(points), **input_arrays(system, stock, False)).run(points)
    n = len(system.states)
    predicted, updated = (
        {name: (out[key][..., i], np.sqrt(np.maximum(out[key][..., n + i], 0))) for i, name in enumerate(system.states)}
        for key in ("predicted", "updated")
    )
    innovations = {}
    for j, name in enumerate(system.observations):
        gap = np.where(columns[keys.series(name).seen], 0, np.nan)
        innovations[name] = out["innovation"][..., j] + gap, np.sqrt(out["variance"][..., j]) + gap
    return Filtered(predicted, updated, innovations, out["log_likelihood"][..., 0])
