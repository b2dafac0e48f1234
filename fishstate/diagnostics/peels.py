"""Refits without the last years, and the retrospective pattern that they show.

Mohn's rho is the mean over peels of (peel − full)/full in the peel's last year. The usual bounds on it take no
account of how little a peel knows, so a sound model of a short series often breaks them. If the model is right,
a revision has variance V(peel) − V(full), and the check fails only a rho that is also too large for that.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fishstate import estimators
from fishstate.core.results.fit import Fit
from fishstate.diagnostics.check import Check, NotApplicableError, share_of
from fishstate.diagnostics.fitted import data_of, status
from fishstate.diagnostics.names import quantity
from fishstate.support.errors import InputError
from fishstate.support.progress import announce
from fishstate.support.wording import listed

RHO_BOUNDS = (-0.15, 0.20)  # Hurtado-Ferro and others (2015), for long-lived species.
_QUICK: dict[str, dict[str, Any]] = {
    "bayes": {"chains": 4, "draws": 250, "tune": 100, "attempts": 1},
    "ekf": {"starts": 4, "draws": 500},
    "ks": {"starts": 4, "refits": 40, "draws": 500},
}
# A peel is read for its median and spread, which need fewer draws than a fit's tails do.
_RHAT, _ESS, _DIVERGENT = 1.05, 100, 0.02
_QUARTILES = 2 * ndtri(0.75)
_LEAST_REVISION = 0.3  # Of the peel's sd, since the difference of two estimated variances can vanish by chance.


@dataclass(frozen=True)
class Peel:
    """A refit to the data up to `last_year`. `fit` is None if it failed, and `note` says why or what it lacks."""

    last_year: int
    fit: Fit | None
    note: str = ""


def peels_of(fit: Fit, count: int, seed: int, thorough: bool = False) -> list[Peel]:
    stock = data_of(fit)
    if not count:
        raise NotApplicableError("No peels were asked for.")
    if fit.settings.get("pymc_model"):
        raise NotApplicableError("The fit came from a PyMC model of your own, which cannot be rebuilt on fewer years.")
    announce(f"Refitting without the last 1 to {count} years")
    return [_peel(fit, int(year), seed, thorough) for year in stock.years[-2::-1][:count]]


def _peel(fit: Fit, last_year: int, seed: int, thorough: bool) -> Peel:
    stock = data_of(fit).between(last=last_year)
    full: dict[str, Any] = dict(fit.settings)
    if fit.method == "bayes":  # The built-in sampler serves, as PyMC would compile again for each peel.
        full = {key: value for key, value in full.items() if key not in ("pymc_model", "sampler")} | {"attempts": 3}
    tries = [full] if thorough or fit.method not in _QUICK else [full | _QUICK[fit.method], full]
    if not (thorough or fit.converged):
        del tries[1:]  # The settings that failed on all the data are slow, and unlikely to succeed on less.
    for settings in tries:
        try:
            refit = estimators.refit(fit.system, stock, fit.method, seed + last_year % 1000, **settings)
        except InputError as error:
            return Peel(last_year, None, f"It could not be fitted ({error})")
        if refit.converged or (not thorough and _good_enough(refit)):
            gone = [f"'{name}'" for name in fit.system.indices if name not in refit.system.indices]
            return Peel(last_year, refit, f"It has no values of {listed(gone)}, which is left out." if gone else "")
    return Peel(last_year, None, "It did not converge.")


def _good_enough(fit: Fit) -> bool:
    found = fit.diagnostics
    return fit.method == "bayes" and (
        found["rhat_max"] <= _RHAT and found["ess_bulk_min"] >= _ESS and found["divergences"] < _DIVERGENT * fit.size
    )


def peel_table(peels: list[Peel]) -> pd.DataFrame:
    rows = [(peel.last_year, peel.fit is not None, peel.note) for peel in peels]
    return pd.DataFrame(rows, columns=["last_year", "converged", "note"])


def retrospective_table(fit: Fit, peels: list[Peel]) -> pd.DataFrame:
    """`status` for the full fit and for each peel that converged, by the `last_year` of its data."""
    fits = [fit, *(peel.fit for peel in peels if peel.fit)]
    return pd.concat([status(one).assign(last_year=one.next_year - 1) for one in fits], ignore_index=True)


def chance_revision(peel_sd: pd.Series, full_sd: pd.Series) -> float:
    """The sd of the mean revision under a right model. Revisions share the later data, so count as fully correlated."""
    return float(np.sqrt(np.maximum(peel_sd**2 - full_sd**2, (_LEAST_REVISION * peel_sd) ** 2)).mean())


def rho_verdict(rhos: pd.DataFrame, level: float, subject: str = "That is") -> tuple[bool | None, str]:
    """Whether these rows of a `rho_table` pass (None if they cannot tell), and a sentence that says why."""
    large = ~rhos.rho.between(*RHO_BOUNDS)
    beyond_chance = rhos.score.abs() > ndtri(1 - share_of(level, len(rhos)) / 2)
    bounds = f"the usual bounds of {RHO_BOUNDS[0]:.2f} to {RHO_BOUNDS[1]:.2f}"
    if (large & beyond_chance).any():
        return False, f"That is outside {bounds}, and more than the peels' uncertainty explains."
    if large.any():
        return None, f"That is not within {bounds}, but the peels' own uncertainty can explain it."
    return True, f"{subject} within {bounds}."


def rho_table(fit: Fit, retrospective: pd.DataFrame) -> pd.DataFrame:
    """By quantity: Mohn's `rho`, the `peels` used, how many lie `inside` the full fit's 95% interval, and the mean
    revision as a `score`, in sds of what chance would give. A state that can be negative has no rho."""
    is_full = retrospective.last_year == fit.next_year - 1
    ends = retrospective[~is_full].groupby(["quantity", "last_year"], sort=False).tail(1)
    pairs = ends.merge(retrospective[is_full], on=["quantity", "year"], suffixes=("", "_full"))
    rows = []
    for name, part in pairs.groupby("quantity", sort=False):
        relative = fit.system.has_biomass or fit.system.states[str(name)] == "positive"
        if relative and (part := part[part.estimate_full > 0]).empty:  # A closed year has no F to revise.
            continue
        scaled = part.select_dtypes(float).apply(np.log) if relative else part
        peel_sd, full_sd = (
            (scaled[f"upper_quartile{end}"] - scaled[f"lower_quartile{end}"]) / _QUARTILES for end in ("", "_full")
        )
        rho = (part.estimate / part.estimate_full - 1).mean() if relative else np.nan
        score = (scaled.estimate - scaled.estimate_full).mean() / max(chance_revision(peel_sd, full_sd), 1e-6)
        rows.append((name, rho, len(part), part.estimate.between(part.low_full, part.high_full).sum(), score))
    return pd.DataFrame(rows, columns=["quantity", "rho", "peels", "inside", "score"])


def retrospective_check(peels: pd.DataFrame, rhos: pd.DataFrame, level: float) -> Check:
    used = f"{peels.converged.sum()} of {len(peels)} peels"
    if 2 * peels.converged.sum() <= len(peels) or rhos.empty:
        return Check(
            "retrospective",
            False,
            f"Only {used} could be fitted and converged, so the fit hangs on its last few years.",
            "Try firmer priors, a simpler model or fewer peels.",
        )
    judged = rhos[rhos.quantity != "biomass"] if "b_bmsy" in set(rhos.quantity) else rhos
    passed, verdict = rho_verdict(judged, level)
    values = [
        f"{row.rho:+.2f} for {quantity(row.quantity)}"
        if np.isfinite(row.rho)
        else f"undefined for {row.quantity} (mean revision {row.score:+.1f} sd)"
        for row in judged.itertuples()
    ]
    return Check(
        "retrospective",
        passed,
        f"Mohn's rho is {listed(values)}, from {used}. {verdict}",
        "Expect this year's estimate to be revised the same way. Look for a change in catchability or productivity, "
        "or unreported catch.",
    )
