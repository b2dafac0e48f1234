"""One-step-ahead predictions: each observation given the parameters and all earlier data.

If the model is right, their normal scores are independent standard normals, which residuals about the fitted
stock are not. The Kalman filter gives them; with heavy tails or a discrete state, a particle filter does.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model.chain import discrete_states
from fishstate.core.model.distributions import LOG_ROOT_2PI
from fishstate.core.model.system import System
from fishstate.filters.extended import in_one_pass, run_filter
from fishstate.filters.particle import OneStep, particle_filter


def one_step(system: System, stock: Stock, values: Mapping[str, float], rng: np.random.Generator) -> OneStep:
    if discrete_states(system) or not in_one_pass(system):
        return particle_filter(system, stock, values, rng)
    filtered = run_filter(system, stock, values)
    residuals = {name: (error / sd)[0] for name, (error, sd) in filtered.innovations.items()}
    log_density = filtered.log_likelihood[0]
    if "next_catch" in residuals:
        sd = filtered.innovations["next_catch"][1][0]
        log_density = log_density + np.nan_to_num(residuals["next_catch"] ** 2 / 2 + np.log(sd) + LOG_ROOT_2PI)
    return OneStep(residuals, log_density)
