"""Did the estimator find the answer, do the others find the same, and is it one that can be used?"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fishstate.core.results.fit import Fit
from fishstate.core.results.information import span
from fishstate.diagnostics.check import Check, NotApplicableError
from fishstate.diagnostics.fitted import central, data_of, headline_quantities
from fishstate.diagnostics.names import LABELS, quantity
from fishstate.estimators.kalman.ekf import Likelihood
from fishstate.filters import data
from fishstate.filters.extended import in_one_pass
from fishstate.support.wording import figure, listed

_STARTS = 8
_RIVAL = 2.0  # An optimum within this much log density of the fit's is as good, at about 95%.
_STATUS, _WIDEST = ("b_bmsy", "f_fmsy"), 10.0
_PEAK = (0.1, 0.9)


def convergence_check(fit: Fit) -> Check:
    data_of(fit)
    found = fit.diagnostics
    if fit.method == "bayes":
        finding = (
            f"R-hat is at most {found['rhat_max']:.3f} and bulk ESS at least {found['ess_bulk_min']:.0f}, with "
            f"{found['divergences']} divergences in {fit.size} draws."
        )
    elif fit.converged:
        finding = "The search ended at an optimum inside its bounds."
    else:
        finding = "The search did not end at a clear optimum inside its bounds; the fit's warnings say why."
    other = "" if fit.method == "bayes" else ", or Bayes"
    return Check(
        "convergence", fit.converged, finding, f"Do not rely on this fit. Try firmer priors or a simpler model{other}."
    )


def starts_table(fit: Fit, rng: np.random.Generator) -> pd.DataFrame:
    """The optimum of the filter's likelihood (for Bayes, with every prior) from the fit and from scattered starts.

    The first row is the fit's own, and `log density` is relative to it. Another optimum `differs in` the parameters
    that lie outside the fit's draws. Chains that start near one mode cannot see this.
    """
    system, stock = fit.system, data_of(fit)
    if not in_one_pass(system):
        raise NotApplicableError("The search for other optima uses the Kalman filter, which cannot serve this model.")
    likelihood = Likelihood(system, stock, every_prior=fit.method == "bayes")
    box = likelihood.box
    starts = np.vstack([data.unbounded_values(system, central(fit)), box.starts(stock, _STARTS, rng)])
    own, *others = (box.maximise(likelihood.criterion, start) for start in starts)
    optima = [own, *(optimum for optimum in others if optimum.settled)]
    points, sample = np.array([optimum.point for optimum in optima]), data.unbounded_values(system, fit.draws)
    low, high = np.quantile(sample, [0.005, 0.995], axis=0)
    elsewhere = ((points < low) | (points > high)) & (abs(points - own.point) > high / 4 - low / 4)
    table = pd.DataFrame(data.natural_values(system, points))
    table["log density"] = [optimum.value - own.value for optimum in optima]
    table["differs in"] = [", ".join(np.array(list(system.free))[far]) for far in elsewhere]
    return table


def starts_check(optima: pd.DataFrame) -> Check:
    if len(optima) == 1:
        raise NotApplicableError("No search from another start settled on an optimum.")
    elsewhere = optima["differs in"] != ""
    rivals = optima[elsewhere & (optima["log density"] > -_RIVAL)].sort_values("log density", ascending=False)
    if len(rivals):
        best = rivals.iloc[0]
        finding = (
            f"{len(rivals)} of {len(optima) - 1} other starts reach an optimum that this fit does not cover (log "
            f"density {best['log density']:+.1f} against its own), with another {best['differs in']}."
        )
    else:
        poorer = f"; {elsewhere.sum()} end at a much poorer one" if elsewhere.any() else ""
        finding = f"None of {len(optima) - 1} other starts finds a rival optimum{poorer}."
    return Check(
        "agreement of starts",
        rivals.empty,
        finding,
        "The data allow two stories, and the intervals show one. Rule one out with a prior, or carry both into a "
        "sensitivity analysis.",
    )


def estimator_table(fits: Sequence[Fit]) -> pd.DataFrame:
    """Each fit's estimates and 95% intervals, by `method` and `quantity`."""
    rows = [
        {"method": fit.method, "converged": fit.converged, "quantity": name} | values
        for fit in fits
        for name, values in fit.estimates().items()
    ]
    return pd.DataFrame(rows)


def estimator_check(fit: Fit, others: Sequence[Fit]) -> Check:
    data_of(fit)
    if not (usable := [other for other in others if other.converged]):
        raise NotApplicableError("No other estimator converged." if others else "No other fit was given.")
    own, clashes = fit.estimates(), []
    for other in usable:
        theirs = other.estimates()
        for name in (name for name in headline_quantities(fit) if name in theirs):
            a, b = own[name], theirs[name]
            if _excludes(a, b["estimate"]) and _excludes(b, a["estimate"]):
                clashes.append(
                    f"{quantity(name)} is {figure(a['estimate'])} by {fit.method} but {figure(b['estimate'])} by "
                    f"{other.method}"
                )
    if clashes:
        finding = f"They differ: {listed(clashes)}, each outside the other's 95% interval."
    else:
        names = listed([quantity(name) for name in headline_quantities(fit)])
        methods = listed([other.method for other in usable])
        finding = f"On {names}, {fit.method} agrees with {methods} within their intervals."
    if left := [other.method for other in others if not other.converged]:
        finding += f" Left out as not converged: {listed(left)}."
    return Check(
        "agreement of estimators",
        not clashes,
        finding,
        "The answer depends on the method, through the priors or an approximation. Compare their advice with a "
        "sensitivity analysis.",
    )


def _excludes(interval: dict[str, float], value: float) -> bool:
    slack = 1e-6 * abs(value)  # Rounding, in a quantity that is all but fixed.
    return value < interval["low"] - slack or value > interval["high"] + slack


def precision_check(fit: Fit) -> Check:
    found = {LABELS[name]: span(fit.operating.draws[name]) for name in _STATUS if name in fit.draws}
    spans = {name: factor for name, factor in found.items() if np.isfinite(factor)}
    if not spans or fit.size == 1:
        raise NotApplicableError("The fit has no interval for the stock's status.")
    factors = listed([f"{factor:.3g} for {name}" for name, factor in spans.items()])
    factors += ", before the model's error" if "status_error" in fit.draws else ""
    return Check(
        "precision of status",
        max(spans.values()) <= _WIDEST,
        f"The 95% interval spans a factor of {factors} (wanted {_WIDEST:.0f} or less).",
        "The status is hardly known. Add an index or a prior from other evidence, and manage cautiously.",
    )


def production_check(fit: Fit) -> Check:
    estimates = fit.estimates()
    if "bmsy" not in estimates:
        raise NotApplicableError("The model has no biomass, and so no production curve.")
    peak = estimates["bmsy"]["estimate"] / estimates["unfished"]["estimate"]
    return Check(
        "production curve",
        _PEAK[0] <= peak <= _PEAK[1],
        f"Production peaks at {peak:.2f} of the unfished biomass (wanted {_PEAK[0]} to {_PEAK[1]})."
        if np.isfinite(peak)
        else "The production curve has no peak.",
        "Reference points from such a curve mean little. Fix its shape, or give the shape a firmer prior.",
    )
