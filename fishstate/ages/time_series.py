"""A quantity through the years, as assessments at age give it: its estimate, and its interval."""

from __future__ import annotations

from typing import Any

import numpy as np

from fishstate.ages.recruitment import CURVES
from fishstate.core.model.history import by_year
from fishstate.core.results.contents import Contents
from fishstate.core.results.family import Family
from fishstate.support.wording import listed

HEADLINES = ("ssb", "fbar", "recruits")
_SDS = 2.0  # Intervals from standard errors are two of them either way, as is the custom for assessments by age.


def estimated(fit: Contents, name: str) -> np.ndarray:
    """By year: at the optimum of an estimator that has one, or else the median."""
    if fit.best_states:
        return by_year(fit.system, fit.stock, name, fit.best, fit.best_states)  # type: ignore[arg-type]
    return np.median(fit.history(name), axis=(0, 1))


def log_errors(fit: Contents, name: str) -> np.ndarray:
    """The standard errors of a positive quantity's log, by year."""
    found = fit.diagnostics.get("standard_errors", {}).get("by_year", {}).get(name)
    return np.std(np.log(fit.history(name)), axis=(0, 1)) if found is None else np.array(found, float)


def time_series(fit: Contents, name: str) -> np.ndarray:
    """Rows of the middle, low and high by year. The ends are from the fit's standard errors, if it has them."""
    if name not in fit.diagnostics.get("standard_errors", {}).get("by_year", {}):
        rows = Family().time_series(fit, name)
        return np.vstack([estimated(fit, name), rows[1:]]) if fit.best_states else rows
    shifts = _SDS * np.array([[0], [-1], [1]]) * log_errors(fit, name)
    real = fit.system.states.get(name, "positive") != "positive"
    return estimated(fit, name) + shifts if real else estimated(fit, name) * np.exp(shifts)


def observed_years(fit: Contents) -> np.ndarray:
    """Which of a fit's years are not past its last observation."""
    if fit.stock is None or fit.stock.at_age is None:
        return np.ones(len(fit.years), bool)
    indexed = any(fit.next_year in index.years for index in fit.stock.indices.values())
    return fit.years < fit.next_year + (indexed or any(fleet.made[-1] for fleet in fit.stock.at_age.fleets.values()))


def headline_record(fit: Contents) -> dict[str, Any]:
    """The SSB, mean F and recruits of a fit by age, to the last year that has an observation."""
    kept = observed_years(fit)
    series = {
        name: dict(zip(("estimate", "low", "high"), time_series(fit, name)[:, kept], strict=True)) for name in HEADLINES
    }
    return {"year": fit.years[kept], **series}


def estimates_by_age(fit: Any) -> dict[str, dict[str, float]]:
    """A fit's estimates, with the last SSB and mean F just as they are in their series."""
    last = {"biomass": time_series(fit, "ssb")[:, -1], "fbar": time_series(fit, "fbar")[:, -2]}
    return fit.estimates() | {
        k: dict(zip(("estimate", "low", "high"), x.tolist(), strict=True)) for k, x in last.items()
    }


def status_names(fit: Contents) -> dict[str, str]:
    """The quantities that sum up a fit by age, and what to call them."""
    now, last = fit.next_year, fit.next_year - 1
    names = {"biomass": f"SSB in {now}", "fbar": f"Mean F in {last}"}
    return names | {"msy": "MSY, without noise", "depletion": "SSB over the unfished SSB"}


def curve_shares(fit: Contents) -> str:
    """A sentence on which curves the future's recruits follow."""
    forms = fit.present()["curve_form"]
    shares = [f"{np.mean(forms == i):.0%} {name}" for i, name in enumerate(CURVES) if np.mean(forms == i) > 0.005]
    return f"MSY and the future rest on curves of recruits fitted to these estimates: {listed(shares)}."
