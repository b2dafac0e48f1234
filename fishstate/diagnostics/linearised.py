"""One-step residuals where a filter cannot find its own way: with a flat start, or correlated errors.

Each observation is set against its forecast from all that come before it, by year and then by series. One pass of a
Kalman filter gives them, with the model linearised about the fitted states.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import ZERO, evaluate
from fishstate.core.model import keys
from fishstate.core.model.columns import data_columns
from fishstate.core.model.correlated import given_earlier, longest_reach
from fishstate.core.model.latent import Latent
from fishstate.core.results.fit import Fit
from fishstate.diagnostics.fitted import central, data_of, data_series
from fishstate.estimators.laplace.densities import informed_states
from fishstate.filters import kalman

_FIRST_SD = 100.0  # Of the first states: as good as flat.
_UNINFORMED = 0.1  # A forecast with this share of that sd says nothing, and gives no residual.


class FittedPath:
    """A fit's `states` by year, on their unbounded scale, and the `values` of all that `Latent` reads along them."""

    def __init__(self, fit: Fit) -> None:
        system = self.system = fit.system
        self.columns = data_columns(system, data_of(fit))
        states = fit.best_states or {name: np.median(x, axis=(0, 1)) for name, x in fit.states.items()}
        self.states = np.array(
            [np.log(states[k]) if kind == "positive" else states[k] for k, kind in system.states.items()]
        ).T
        self.values: dict[str, Any] = {
            **system.fixed,
            **central(fit),
            **self.columns,
            **dict.fromkeys(system.shocks, 0.0),
        }
        for name, z in zip(system.states, self.states.T, strict=True):
            self.values |= {keys.state(name).latent: z, keys.state(name).next_latent: np.append(z[1:], z[-1])}

    def by_year(self, exprs: Any) -> np.ndarray:
        """An array of expressions, with the years as a new first axis."""
        exprs, count = np.array(exprs, dtype=object), len(self.states)
        found, used = np.zeros((count, exprs.size)), [i for i, expr in enumerate(exprs.flat) if expr is not ZERO]
        for i, column in zip(used, evaluate(exprs.ravel()[used], self.values), strict=True):
            found[:, i] = column
        return found.reshape(count, *exprs.shape)


def residuals(fit: Fit) -> dict[str, np.ndarray]:
    """For each series, by year; NaN where there is none."""
    system, path = fit.system, FittedPath(fit)
    latent, columns, by_year, names = system.built(Latent), path.columns, path.by_year, data_series(system)
    rows = [i for i, name in enumerate(system.states) if name in system.built(informed_states)]
    predictions = system.built(given_earlier, longest_reach(system, columns))
    means, steps = [predictions[name].mean for name in names], latent.following[rows]
    errors = np.column_stack([columns[keys.series(name).value] for name in names]) - by_year(means)
    design, sds = by_year(jacobian(means, latent.z[rows])), by_year([predictions[name].sd for name in names])
    transition, loading = (by_year(jacobian(steps, by)) for by in (latent.z[rows], latent.shocks))
    drift = by_year(steps) - np.roll(path.states[:, rows], -1, axis=0)
    seen = np.column_stack([columns[keys.series(name).seen] for name in names]) > 0

    # The filter follows the states' distance from the fitted path.
    state, found = kalman.Gaussian.unshifted(_FIRST_SD**2 * np.eye(len(rows))), np.full(seen.shape, np.nan)
    for t, kept in enumerate(map(np.flatnonzero, seen)):
        for series in kept:
            state, innovation = kalman.update(state, design[t, series], errors[t, series], sds[t, series] ** 2)
            if np.sqrt(innovation.variance) < _UNINFORMED * _FIRST_SD:
                found[t, series] = innovation.value / np.sqrt(innovation.variance)
        cov = kalman.predict(state.cov, transition[t], loading[t] @ loading[t].T)[len(rows) :, len(rows) :]
        state = kalman.Gaussian(drift[t] + transition[t] @ state.mean, cov)
    return dict(zip(names, found.T, strict=True))
