"""The one-step residuals by fleet, age and year, and the tests of them."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtr

from fishstate.ages.model.names import shown
from fishstate.core.data.ages import fleet_and_label
from fishstate.core.results.fit import Fit
from fishstate.diagnostics import linearised, significance
from fishstate.diagnostics.check import Check, NotApplicableError, by_p_values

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
    """A row for each `series` (a fleet), `age` and `year`."""
    parts = []
    for name, column in linearised.residuals(fit).items():
        fleet, label = fleet_and_label(name) if name.endswith("]") else (name, "")
        parts.append(pd.DataFrame({"series": shown(fleet), "age": label, "year": fit.years, "residual": column}))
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
