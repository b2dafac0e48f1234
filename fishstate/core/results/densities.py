"""The log densities that ArviZ needs for cross-validation and prior sensitivity, at each draw of a fit.

Both are densities in the user's own units. The likelihood of a point is given that draw's states.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fishstate.core.model import keys
from fishstate.core.model.columns import data_columns
from fishstate.core.model.priors import Prior
from fishstate.core.model.system import System, Values
from fishstate.core.results.contents import Contents

_LAST_STEPS = 64


def log_prior(fit: Contents) -> dict[str, np.ndarray]:
    """For each free parameter, (chain, draw). A linked one's is given those that it follows."""
    with np.errstate(all="ignore"):
        own = fit.system.own_values(fit.draws)
        free = fit.system.free.items()
        return {name: prior.own.log_density(own[name]) - _log_slope(prior, fit.draws[name]) for name, prior in free}


def _log_slope(prior: Prior, x: np.ndarray) -> Any:
    """log dx/du, where u is the unbounded scale."""
    gaps = [np.log(abs(x - end)) for end in (prior.lower, prior.upper) if math.isfinite(end)]
    return sum(gaps) - (math.log(prior.upper - prior.lower) if len(gaps) == 2 else 0)


def has_pointwise_likelihood(system: System) -> bool:
    """Not if errors are correlated or equations simultaneous, for then no point has a density of its own."""
    series = set(system.series)
    coupled = system.simultaneous and series & system.uses(keys.means(series))
    return not (system.correlated or coupled) and any(seen.is_data for seen in system.observations.values())


def log_likelihood(fit: Contents) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The series and year of each point of the data, and its log density, (chain, draw, point)."""
    system = fit.system
    assert fit.stock is not None
    columns = data_columns(system, fit.stock)
    values = {**system.fixed, **{name: fit.draws[name][..., None] for name in system.free}, **fit.states, **columns}
    following = {name: np.append(history[..., 1:], history[..., -1:], axis=-1) for name, history in fit.states.items()}
    series, years, parts = [], [], []
    for name in (name for name, seen in system.observations.items() if seen.is_data):
        density = _density(system, name, values, following)
        if name in system.indices and columns[keys.series(name).time][-1] > 0:
            density[..., -1:] = _beyond_the_states(system, name, values)
        seen = columns[keys.series(name).seen] > 0
        series += [name] * seen.sum()
        years.append(columns["year"][seen].astype(int))
        parts.append(density[..., seen])
    return series, np.concatenate(years), np.concatenate(parts, axis=-1)


def _density(system: System, name: str, values: Values, following: Values) -> np.ndarray:
    seen, value = system.observations[name], values[keys.series(name).value]
    with np.errstate(all="ignore"):
        density = system.observe(name, values, following).log_density(value) - (value if seen.log else 0)
    return np.broadcast_to(density, next(iter(following.values())).shape).copy()


def _beyond_the_states(system: System, name: str, values: Values) -> np.ndarray:
    """A survey within the year after the last catch sees a state that is not kept, so that state is averaged out."""
    from scipy.special import logsumexp, ndtri

    last = {key: value[..., -1:] if np.ndim(value) else value for key, value in values.items()}
    rng, quantiles = np.random.default_rng(0), ndtri((np.arange(_LAST_STEPS) + 0.5) / _LAST_STEPS)
    last |= {shock: rng.permutation(quantiles) for shock in system.shocks}
    following, _ = system.harvest(last, last["catch"] * system.evaluate(["catch_error"], last)[0])
    shape = (*last[next(iter(system.states))].shape[:2], _LAST_STEPS)
    density = _density(system, name, last, {key: np.broadcast_to(state, shape) for key, state in following.items()})
    return logsumexp(density, axis=-1, keepdims=True) - math.log(_LAST_STEPS)
