"""How far the data moved each prior, and how far each prior moves the answer.

Squaring a prior doubles its weight (power scaling; Kallioinen and others, 2023). The draws, weighted by that
prior's density, then give the new posterior without a refit, and the weights are bounded. Priors are squared on
the unbounded scale, where that halves a normal prior's variance.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax

from fishstate.core.results.fit import Fit
from fishstate.core.results.information import (
    DATA_ARE_WEAK,
    loose_size_warnings,
    own_sds,
    weak_data_warnings,
)
from fishstate.diagnostics.check import Check, NotApplicableError, by_p_values
from fishstate.diagnostics.fitted import counted_priors, data_of, headline_quantities
from fishstate.diagnostics.names import quantity
from fishstate.support.wording import listed

_LARGEST_SHIFT = 0.5  # In sds of the quantity, when a prior's weight doubles.
_LARGEST_PERCENT = 20


def prior_scores(fit: Fit, name: str) -> np.ndarray:
    """A parameter's draws on the scale where its own prior is standard normal."""
    prior, u = fit.system.free[name].own, np.ravel(fit.system.own_values(fit.draws)[name])
    if prior.density is None:
        return (u - prior.centre) / prior.spread
    grid = np.linspace(-5, 5, 201)
    return np.interp(u, prior.unbounded_quantile(ndtr(grid)), grid)


def update_table(fit: Fit) -> pd.DataFrame:
    """By parameter: both 95% intervals, whether the prior was `used`, how far the data `moved` the mean (in prior
    sds), and the `width` of the result as a share of the prior's."""
    data_of(fit)
    estimates, used, rows = fit.estimates(), counted_priors(fit), []
    for name, prior in fit.system.free.items():
        low, median, high = prior.quantile([0.025, 0.5, 0.975])
        scores = prior_scores(fit, name)
        before = {"parameter": name, "used": name in used, "prior_low": low, "prior": median, "prior_high": high}
        rows.append(before | estimates[name] | {"moved": scores.mean(), "width": scores.std()})
    return pd.DataFrame(rows)


def information_check(fit: Fit) -> Check:
    # An estimator may know of a plateau that its draws do not show, and has then warned already.
    weak = loose_size_warnings(fit.system, fit.draws)
    weak += [text for text in fit.warnings if text.startswith(DATA_ARE_WEAK)]
    weak += weak_data_warnings(fit.system, fit.method, own_sds(fit.system, fit.draws))
    finding, _, remedy = (weak or ["The data narrow each of the main parameters well within its prior"])[0].partition(
        ". "
    )
    return Check("information in the data", not weak, f"{finding}.", remedy)


def conflict_check(updates: pd.DataFrame, level: float) -> Check:
    used = updates[updates.used]
    if used.empty:
        raise NotApplicableError("The fit used no prior.")
    # If the truth came from the prior, the mean would move with variance 1 − width².
    scores = used.moved.abs() / np.sqrt(np.maximum(1 - used.width**2, 0.25))
    return by_p_values(
        "prior conflict",
        {f"the prior of {name}": 2 * ndtr(-score) for name, score in zip(used.parameter, scores, strict=True)},
        level,
        "a conflict with the data",
        "The data pull the estimate into the prior's tail. Check its source and units, or widen it.",
    )


def power_table(fit: Fit) -> pd.DataFrame:
    """For each prior and quantity, the effect of doubling the prior's weight: the `shift` in the quantity's sds,
    and in `percent` if it is positive."""
    data_of(fit)
    if fit.kind == "bootstrap":
        raise NotApplicableError("Power scaling needs a posterior or its normal approximation, not a bootstrap.")
    rows, own = [], fit.system.own_values(fit.draws)
    for parameter in counted_priors(fit):
        log_prior = fit.system.free[parameter].own.log_density(own[parameter].ravel())
        for name in headline_quantities(fit):
            x = fit.operating.draws.get(name, fit.draws[name]).ravel()  # Before the model's error.
            usable = np.isfinite(x + log_prior)
            positive = bool(np.all(x[usable] > 0))
            x = np.log(x[usable]) if positive else x[usable]
            if np.ptp(x) > 1e-6 * (1 if positive else abs(x).max()):
                change = softmax(log_prior[usable]) @ x - x.mean()
                rows.append((parameter, name, change / x.std(), 100 * np.expm1(change) if positive else np.nan))
    if not rows:
        raise NotApplicableError("The fit used no prior that could move its results.")
    return pd.DataFrame(rows, columns=["prior", "quantity", "shift", "percent"])


def power_check(shifts: pd.DataFrame) -> Check:
    """A wide posterior hides a large shift among its sds, so a shift in percent can fail the check too."""
    in_logs = np.log1p(shifts.percent / 100).abs()
    excess = np.fmax(shifts["shift"].abs() / _LARGEST_SHIFT, in_logs / np.log1p(_LARGEST_PERCENT / 100))
    ranked = shifts.assign(excess=excess).sort_values("excess", ascending=False).drop_duplicates("prior")
    failing = ranked[ranked.excess > 1]
    effects = [
        f"that of {row.prior} moves {quantity(row.quantity)} by {row.shift:+.2f} sd"
        + (f" ({row.percent:+.1f}%)" if np.isfinite(row.percent) else "")
        for row in (failing if len(failing) else ranked[:1]).itertuples()
    ]
    limits = f"{_LARGEST_SHIFT} sd or {_LARGEST_PERCENT}%"
    lead = "The answer leans on a prior" if len(failing) else f"No prior moves the answer by {limits}"
    return Check(
        "prior sensitivity",
        failing.empty,
        f"{lead}: at twice its weight, {listed(effects)}.",
        "Justify that prior, and refit with the alternatives that a reviewer would propose.",
    )
