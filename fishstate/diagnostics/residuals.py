"""Tests of the one-step residuals of each series, and of whether the indices tell one story."""

from __future__ import annotations

from itertools import combinations

import numpy as np
import pandas as pd

from fishstate.core.results.fit import Fit
from fishstate.diagnostics import linearised, significance
from fishstate.diagnostics.check import Check, NotApplicableError, by_p_values
from fishstate.diagnostics.fitted import Expected, central, data_of, data_series
from fishstate.diagnostics.one_step import one_step

# For each test: its function, the fault that it finds, and what to try.
TESTS = {
    "bias": (
        significance.bias,
        "a bias",
        "The model keeps predicting too much or too little. Free a fixed parameter, widen a firm prior, or check "
        "the catches.",
    ),
    "autocorrelation": (
        significance.ljung_box,
        "autocorrelation",
        "The data have a pattern that the model lacks, so its intervals are too narrow. Try autocorrelated shocks "
        "or varying productivity, and check whether the index was smoothed.",
    ),
    "normality": (
        significance.shapiro_wilk,
        "a departure from normality",
        "Look for outliers and check those records. Student's t errors give them less weight.",
    ),
    "runs": (
        significance.runs,
        "a tendency to long runs of one sign",
        "The series drifts from the model for years at a time. Try a break or trend in its catchability, or varying "
        "productivity.",
    ),
}
_FEWEST_SHARED = 5


def residual_table(fit: Fit, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each observation: `series`, `year` and its one-step `residual`, in sds."""
    stock = data_of(fit)
    if fit.system.filterable:
        residuals = one_step(fit.system, stock, central(fit), rng).residuals
    else:
        residuals = linearised.residuals(fit)
    parts = [
        pd.DataFrame({"series": name, "year": stock.state_years, "residual": residuals[name]})
        for name in data_series(fit.system)
    ]
    return pd.concat(parts).dropna().reset_index(drop=True)


def p_value_table(residuals: pd.DataFrame) -> pd.DataFrame:
    """A row for each series: its number of points and each test's p-value, which is NaN if they are too few."""
    rows = []
    for name, part in residuals.groupby("series", sort=False):
        x = part.residual.to_numpy()
        tested = len(x) >= significance.FEWEST and np.ptp(x) > 0
        p_values = {key: test(x) if tested else np.nan for key, (test, *_) in TESTS.items()}
        rows.append({"series": name, "points": len(x)} | p_values)
    return pd.DataFrame(rows, columns=["series", "points", *TESTS])


def residual_check(p_values: pd.DataFrame, test: str, level: float) -> Check:
    tested = p_values.set_index("series")[test].dropna()
    if tested.empty:
        raise NotApplicableError(f"No series has the {significance.FEWEST} points that a test needs.")
    labelled = {f"the residuals of '{name}'": p for name, p in tested.items()}
    return by_p_values(f"residual {test}", labelled, level, *TESTS[test][1:])


def conflict_table(fit: Fit, series: dict[str, Expected]) -> pd.DataFrame:
    """For each pair of indices, how fast they `drift` apart in the years that they share (log scale, a year).

    The difference of two residuals is free of the stock itself, so under the model it is independent noise.
    """
    rows = []
    for first, second in combinations([name for name in fit.system.indices if name in series], 2):
        a, b = series[first], series[second]
        years, in_a, in_b = np.intersect1d(a.years, b.years, return_indices=True)
        if len(years) >= _FEWEST_SHARED:
            # The stock cancels from each draw, so a few of them serve.
            errors_a, errors_b = a.value - a.prediction.mean[::10], b.value - b.prediction.mean[::10]
            gap = np.median(errors_a[:, in_a] - errors_b[:, in_b], axis=0)
            sd = np.median(np.hypot(a.prediction.sd[::10, in_a], b.prediction.sd[::10, in_b]), axis=0)
            rows.append((first, second, len(years), *significance.trend(years, gap, sd)))
    if not rows:
        raise NotApplicableError(f"It needs two indices that share {_FEWEST_SHARED} years.")
    return pd.DataFrame(rows, columns=["first", "second", "years", "drift", "p"])


def conflict_check(conflicts: pd.DataFrame, level: float) -> Check:
    return by_p_values(
        "index conflict",
        {f"'{row.first}' against '{row.second}', {row.drift:+.1%} a year": row.p for row in conflicts.itertuples()},
        level,
        "a drift",
        "Both cannot be proportional to the stock, and the fit is a compromise. Fit each alone, and compare the "
        "advice with a sensitivity analysis.",
    )
