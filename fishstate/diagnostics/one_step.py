"""One-step-ahead predictions: each observation given the parameters and all earlier data.

If the model is right, their normal scores are independent standard normals, which residuals about the fitted
stock are not. The Kalman filter gives them; with heavy tails or a discrete state, a particle filter does.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstate.compiler.expression import evaluate
from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System
from fishstate.diagnostics.fitted import Arrays, Expected, normal_score
from fishstate.estimators.data import data_columns
from fishstate.estimators.kalman import ekf
from fishstate.estimators.latent import LOG_ROOT_2PI, Latent
from fishstate.support.errors import UnsupportedError

_PARTICLES = 4000


@dataclass(frozen=True)
class OneStep:
    """By year of states: each series' `residuals` (NaN in the gaps), and the log density of the year's data.

    That density is given any observation of next year's catch, so that models with and without one can be compared.
    """

    residuals: Arrays
    log_density: np.ndarray


def is_gaussian(system: System) -> bool:
    try:
        ekf.check(system)
    except UnsupportedError:
        return False
    return True


def one_step(system: System, stock: Stock, values: Mapping[str, float], rng: np.random.Generator) -> OneStep:
    if not is_gaussian(system):
        return particle_filter(system, stock, values, rng)
    filtered = ekf.run_filter(system, stock, values)
    residuals = {name: (error / sd)[0] for name, (error, sd) in filtered.innovations.items()}
    log_density = filtered.log_likelihood[0]
    if "next_catch" in residuals:
        sd = filtered.innovations["next_catch"][1][0]
        log_density = log_density + np.nan_to_num(residuals["next_catch"] ** 2 / 2 + np.log(sd) + LOG_ROOT_2PI)
    return OneStep(residuals, log_density)


def particle_filter(system: System, stock: Stock, values: Mapping[str, float], rng: np.random.Generator) -> OneStep:
    latent, columns, years = system.built(Latent), data_columns(system, stock), stock.state_years
    residuals = {name: np.full(len(years), np.nan) for name in system.observations}
    log_density, z, carried = np.zeros(len(years)), None, np.zeros(_PARTICLES)
    for row in range(len(years)):
        now: dict[str, Any] = {**system.fixed, **values} | {name: column[row] for name, column in columns.items()}
        if z is None:
            z = _particles(evaluate(latent.first, now | _shocks(system.initial_shocks, rng)))
        now |= _shocks(system.shocks, rng) | {symbol.data: x for symbol, x in zip(latent.z, z, strict=True)}
        z = _particles(evaluate(latent.following, now))
        now |= {symbol.data: x for symbol, x in zip(latent.z_next, z, strict=True)}
        log_weights = carried + _particles(evaluate([latent.log_jacobian + latent.shortfall], now))[0]
        for name, seen in sorted(system.observations.items(), key=lambda item: item[1].timed):
            if now[f"seen:{name}"]:
                mean, sd = evaluate([latent.means[name], latent.sds[name]], now)
                series = Expected(years[row], now[f"value:{name}"], mean, sd, seen.degrees)
                residuals[name][row] = normal_score(np.nansum(_weights(log_weights)[0] * series.below()))
                before, log_weights = log_weights, log_weights + series.log_density()
                if name == "next_catch":
                    log_density[row] = _weights(before)[1] - _weights(log_weights)[1]
        log_density[row] += _weights(log_weights)[1]
        # Resampling by the roots of the weights keeps the tails alive. Under heavy fishing a cloud that has
        # slipped below the true stock would otherwise die out, with no particle left to recover from.
        places = (rng.random() + np.arange(_PARTICLES)) / _PARTICLES
        chosen = np.searchsorted(np.cumsum(_weights(log_weights / 2)[0]), places).clip(max=_PARTICLES - 1)
        z, carried = z[:, chosen], log_weights[chosen] / 2
        carried = carried - _weights(carried)[1]
    return OneStep(residuals, log_density)


def _shocks(names: tuple[str, ...], rng: np.random.Generator) -> Arrays:
    return {name: rng.standard_normal(_PARTICLES) for name in names}


def _particles(values: list) -> np.ndarray:
    return np.array([np.broadcast_to(value, _PARTICLES) for value in values])


def _weights(logs: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights that sum to 1, and the log of their mean before that."""
    logs = np.nan_to_num(logs, nan=-1e30, neginf=-1e30)
    weights = np.exp(logs - logs.max())
    return weights / weights.sum(), logs.max() + np.log(weights.mean())
