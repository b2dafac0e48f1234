"""A particle filter, for the models that no Gaussian filter can hold: heavy tails, or a discrete state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstate.compiler.expression import evaluate
from fishstate.core.data.stock import Stock
from fishstate.core.model import keys
from fishstate.core.model.columns import data_columns
from fishstate.core.model.history import Arrays
from fishstate.core.model.latent import Latent
from fishstate.core.model.observation import Prediction, normal_score
from fishstate.core.model.system import System

_PARTICLES = 4000


@dataclass(frozen=True)
class OneStep:
    """By year of states: each series' `residuals` (NaN in the gaps), and the log density of the year's data.

    That density is given any observation of next year's catch, so that models with and without one can be compared.
    """

    residuals: Arrays
    log_density: np.ndarray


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
            if now[keys.series(name).seen]:
                mean, sd = evaluate([latent.means[name], latent.sds[name]], now)
                series, value = Prediction(mean, sd, seen.error), now[keys.series(name).value]
                residuals[name][row] = normal_score(np.nansum(_weights(log_weights)[0] * series.below(value)))
                before, log_weights = log_weights, log_weights + series.log_density(value)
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


def _shocks(names: tuple[str, ...], rng: np.random.Generator) -> dict[str, np.ndarray]:
    return {name: rng.standard_normal(_PARTICLES) for name in names}


def _particles(values: list) -> np.ndarray:
    return np.array([np.broadcast_to(value, _PARTICLES) for value in values])


def _weights(logs: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights that sum to 1, and the log of their mean before that."""
    logs = np.nan_to_num(logs, nan=-1e30, neginf=-1e30)
    weights = np.exp(logs - logs.max())
    return weights / weights.sum(), logs.max() + np.log(weights.mean())
