"""One-step residuals of a large model: each observation against its forecast from all that come before it.

The order is year, fleet, age. One pass of a Kalman filter gives them, with the model linearised about the fitted
states. If the model is right they are independent standard normals, which the fitted residuals are not.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.special import ndtr

from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import ZERO, evaluate
from fishstate.core.data.ages import CATCH, fleet_and_label
from fishstate.core.model.columns import data_columns
from fishstate.core.model.latent import Latent
from fishstate.core.results.fit import Fit
from fishstate.diagnostics import significance
from fishstate.diagnostics.check import Check, NotApplicableError, by_p_values
from fishstate.diagnostics.fitted import data_of
from fishstate.estimators.laplace.densities import informed_states

_FIRST_SD = 100.0  # Of the first states: as good as flat.
_UNINFORMED = 0.1  # A forecast with this share of that sd says nothing, and gives no residual.
# For each test: the name of its check, the fault, and the remedy.
TESTS = {
    "bias": ("residual bias", "a bias", "Look for a change in catchability, natural mortality or reporting."),
    "across_ages": (
        "residual year effects",
        "a correlation between neighbouring ages",
        "The intervals are then too narrow. Give that fleet a `correlation` under [ages].",
    ),
    "across_years": (
        "residual autocorrelation",
        "a correlation between years",
        "Look for a drift in that fleet's catchability, and consider splitting it in two.",
    ),
    "normality": (
        "residual normality",
        "a departure from the normal",
        'Give the noisiest ages an `sd` of their own, or try variance = "predicted".',
    ),
}


def residual_table(fit: Fit) -> pd.DataFrame:
    """A row for each `series` (a fleet), `age` and `year`, from a fit that has an optimum."""
    system, stock = fit.system, data_of(fit)
    latent, columns = system.built(Latent), data_columns(system, stock)
    names, count = [name for name, seen in system.observations.items() if seen.is_data], len(fit.years)
    rows = [i for i, name in enumerate(system.states) if name in system.built(informed_states)]
    path = np.array([np.log(x) if system.states[k] == "positive" else x for k, x in fit.best_states.items()]).T
    values = {**system.fixed, **fit.best, **columns, **dict.fromkeys(system.shocks, 0.0)}
    values |= {f"z:{name}": z for name, z in zip(system.states, path.T, strict=True)}
    values |= {f"z_next:{name}": np.append(z[1:], z[-1]) for name, z in zip(system.states, path.T, strict=True)}

    def by_year(exprs: Any) -> np.ndarray:
        exprs = np.array(exprs, dtype=object)
        found, used = np.zeros((count, exprs.size)), [i for i, expr in enumerate(exprs.flat) if expr is not ZERO]
        for i, column in zip(used, evaluate(exprs.ravel()[used], values), strict=True):
            found[:, i] = column
        return found.reshape(count, *exprs.shape)

    means, steps = [latent.means[name] for name in names], latent.following[rows]
    errors = np.column_stack([columns[f"value:{name}"] for name in names]) - by_year(means)
    design, sds = by_year(jacobian(means, latent.z[rows])), by_year([latent.sds[name] for name in names])
    transition, loading = (by_year(jacobian(steps, by)) for by in (latent.z[rows], latent.shocks))
    drift = by_year(steps) - np.roll(path[:, rows], -1, axis=0)
    correlation = _correlation(fit, names, values)
    seen = np.column_stack([columns[f"seen:{name}"] for name in names]) > 0

    # The filter follows the states' distance from the fitted path.
    mean, covariance = np.zeros(len(rows)), _FIRST_SD**2 * np.eye(len(rows))
    residuals = np.full(seen.shape, np.nan)
    for t, kept in enumerate(seen):
        if kept.any():
            H, R = design[t, kept], (correlation * np.outer(sds[t], sds[t]))[np.ix_(kept, kept)]
            root = np.linalg.cholesky(H @ covariance @ H.T + R)
            scores = solve_triangular(root, errors[t, kept] - H @ mean, lower=True)
            gain = solve_triangular(root, H @ covariance, lower=True).T
            mean, covariance = mean + gain @ scores, covariance - gain @ gain.T
            residuals[t, kept] = np.where(root.diagonal() < _UNINFORMED * _FIRST_SD, scores, np.nan)
        mean = drift[t] + transition[t] @ mean
        covariance = transition[t] @ covariance @ transition[t].T + loading[t] @ loading[t].T
    return _long_table(fit.years, names, residuals)


def _correlation(fit: Fit, names: list[str], values: Mapping[str, Any]) -> np.ndarray:
    matrix = np.eye(len(names))
    for i, name in enumerate(names):
        if fit.system.observations[name].follows:
            link = np.mean(fit.system.evaluate([f"correlation:{name}"], values)[0])
            matrix[i, :i] = matrix[:i, i] = link * matrix[i - 1, :i]
    return matrix


def _long_table(years: np.ndarray, names: Iterable[str], residuals: np.ndarray) -> pd.DataFrame:
    parts = []
    for name, column in zip(names, residuals.T, strict=True):
        fleet, label = fleet_and_label(name) if name.endswith("]") else (name, "")
        series = "catch" if fleet == CATCH else fleet
        parts.append(pd.DataFrame({"series": series, "age": label, "year": years, "residual": column}))
    return pd.concat(parts, ignore_index=True).dropna()


def p_value_table(residuals: pd.DataFrame) -> pd.DataFrame:
    """For each fleet: its `points`, and the p-value of each of `TESTS`; NaN where there are too few."""
    rows = []
    for series, part in residuals.groupby("series", sort=False):
        grid = part.pivot(index="year", columns="age", values="residual")[part.age.unique()]
        grid = grid.reindex(range(part.year.min(), part.year.max() + 1)).to_numpy()
        points, enough = part.residual.to_numpy(), len(part) >= significance.FEWEST
        rows.append(
            {
                "series": series,
                "points": len(points),
                "bias": significance.bias(points) if enough else np.nan,
                "across_ages": _neighbours(grid.T),
                "across_years": _neighbours(grid),
                "normality": significance.shapiro_wilk(points) if enough else np.nan,
            }
        )
    return pd.DataFrame(rows)


def _neighbours(grid: np.ndarray) -> float:
    """The p-value of the correlation between each row and the next."""
    centred = grid - np.nanmean(grid)
    products = (centred[1:] * centred[:-1]).ravel()
    products = products[~np.isnan(products)]
    if len(products) < significance.FEWEST:
        return np.nan
    return float(2 * ndtr(-abs(products.sum()) / np.sqrt(products @ products)))


def residual_check(p_values: pd.DataFrame, test: str, level: float) -> Check:
    name, fault, remedy = TESTS[test]
    tested = p_values.dropna(subset=test)
    if tested.empty:
        raise NotApplicableError(f"No series has the {significance.FEWEST} points that this test needs.")
    return by_p_values(name, dict(zip(tested.series, tested[test], strict=True)), level, fault, remedy)
