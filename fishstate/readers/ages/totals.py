"""The yearly catch in weight, from numbers at age that may have gaps."""

from __future__ import annotations

import numpy as np

from fishstate.readers.ages.pieces import Notes
from fishstate.readers.catches import Catch
from fishstate.support.wording import figure, spans

_NEAREST = 5
_SLIGHT = 0.03  # A gap that holds less of its year's catch than this is left as it is.
_LARGE = 0.05  # An age that always makes this much of the catch is never truly absent from it.


def total_catch(years: np.ndarray, ages: range, masses: np.ndarray, notes: Notes) -> Catch:
    """`masses` is the weight caught by year and age, with NaN for a gap."""
    totals, unknown = np.nansum(masses, axis=1), np.isnan(masses).all(axis=1)
    held = masses > 0
    estimates = np.zeros(masses.shape)
    for row, age in np.argwhere(~held & (totals > 0)[:, None]):
        shares = _shares_nearby(masses, row, age, held[row])
        if len(shares) and (np.isnan(masses[row, age]) or shares.min() > _LARGE):
            estimates[row, age] = np.median(shares) * totals[row] * _strength(masses, row, age)
    estimates[estimates.sum(axis=1) < _SLIGHT * totals] = 0.0
    if (short := estimates.any(axis=1)).any():
        notes.add(
            f"the total catch of {spans(years[short])} would be too low, for lack of numbers or weights at ages "
            f"{spans(np.array(ages)[estimates.any(axis=0)])}. It includes a rough estimate of "
            f"{figure(estimates.sum(), 3)} in all, from the nearest years. Give the figures if they are known."
        )
    totals += estimates.sum(axis=1)
    if unknown.any() and totals.any():
        totals[unknown] = np.interp(years[unknown], years[totals > 0], totals[totals > 0])
        notes.add(f"the total catch is unknown in {spans(years[unknown])}. The figures shown are only interpolated.")
    return Catch(years, totals, tuple(years[unknown].tolist()))


def _strength(masses: np.ndarray, row: int, age: int) -> float:
    """How far a year class stood above its age's usual share, a year earlier or later. A plus group is no class."""
    oldest, factors = masses.shape[1] - 1, []
    for then, at in ((row - 1, age - 1), (row + 1, age + 1)):
        if age < oldest and 0 <= then < len(masses) and 0 <= at < oldest and masses[then, at] > 0:
            others = np.arange(oldest + 1) != at
            shares = _shares_nearby(masses, then, at, others)
            if len(shares) and np.median(shares) > 0 and (rest := np.nansum(masses[then, others])) > 0:
                factors.append(masses[then, at] / rest / np.median(shares))
    return float(np.exp(np.mean(np.log(factors)))) if factors else 1.0


def _shares_nearby(masses: np.ndarray, row: int, age: int, among: np.ndarray) -> np.ndarray:
    """An age's catch in the nearest years, over their catch of those ages `among` which this year has."""
    rest = np.nansum(masses[:, among & (masses[row] > 0)], axis=1)
    rows = np.flatnonzero((masses[:, age] >= 0) & (rest > 0) & (np.arange(len(masses)) != row))
    rows = rows[np.argsort(np.abs(rows - row), kind="stable")[:_NEAREST]]
    return masses[rows, age] / rest[rows]
