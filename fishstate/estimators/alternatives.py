"""Assumptions that the data cannot test: the answer under a parameter's declared `alternative` prior, and under a
model's `scenarios`.

A flat index from a depleted start looks just like one from a healthy stock. So the filter's posterior is found under
the alternative too, by importance sampling about its mode. If the data allow the alternative, and the status under it
is materially different, the fit says so.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from fishstate.core.data.stock import Stock
from fishstate.core.model.links import with_marginals
from fishstate.core.model.priors import Prior, resolve
from fishstate.core.model.system import System
from fishstate.core.results.contents import ESTIMATORS
from fishstate.core.results.derived import derive
from fishstate.core.results.fit import Fit
from fishstate.estimators.kalman.ekf import Likelihood
from fishstate.filters import data
from fishstate.filters.histories import smoother_for
from fishstate.filters.smoother import natural_states
from fishstate.support.errors import InputError
from fishstate.support.wording import figure

RESTS_ON_ASSUMPTION = "The status depends on an assumption"  # The advice sheet knows the warning by these words.

_LEAST_SUPPORT = 1 / 20  # The Bayes factor below which the evidence against the alternative is strong.
_MATERIAL = 1.25  # As a factor on B/BMSY.
_TRIED, _KEPT, _DEGREES = 1024, 256, 6.0


@dataclass(frozen=True)
class Alternative:
    """Medians with `parameter` between `low` and `high`. `support` is the Bayes factor against the default prior."""

    parameter: str
    low: float
    high: float
    support: float
    b_bmsy: float
    f_fmsy: float
    msy: float
    catch_at_fmsy: float


class Scenario(NamedTuple):
    """Medians under one of a model's scenarios."""

    name: str
    b_bmsy: float
    f_fmsy: float
    msy: float
    catch_at_fmsy: float


def with_alternatives(fit: Fit) -> Fit:
    """The fit, with a warning and `diagnostics["alternatives"]` for each alternative that changes its answer."""
    system, stock = fit.system, fit.stock
    open_ones = {
        name: prior.alternative for name, prior in system.free.items() if prior.alternative and not prior.stated
    }
    if stock is None or not open_ones or "b_bmsy" not in fit.draws:
        return fit
    own, rng = {name: found["estimate"] for name, found in fit.estimates().items()}, np.random.default_rng(fit.seed)
    try:
        evidence = _posterior(system, stock, rng)[0]
        tried = [_tried(system, stock, name, tuple(ends), evidence, rng) for name, ends in open_ones.items()]
    except InputError as error:
        return replace(fit, warnings=(*fit.warnings, f"No other {', '.join(open_ones)} could be tried: {error}"))
    allowed = [one for one in tried if one.support > _LEAST_SUPPORT]
    found = [one for one in allowed if abs(np.log(one.b_bmsy / own["b_bmsy"])) > math.log(_MATERIAL)]
    if not found:
        return fit
    return replace(
        fit,
        diagnostics={**fit.diagnostics, "alternatives": [asdict(one) for one in found]},
        warnings=(*(_warning(one, own) for one in found), *fit.warnings),
    )


def _tried(
    system: System, stock: Stock, name: str, ends: tuple[float, ...], default_evidence: float, rng: np.random.Generator
) -> Alternative:
    evidence, medians = _status(system.assuming(priors={name: ends}), stock, rng)
    if not np.isfinite(medians).all():
        raise InputError(f"the model gives no status when it is {ends[0]:g} to {ends[1]:g}.")
    return Alternative(name, ends[0], ends[1], math.exp(min(evidence - default_evidence, 700)), *medians)


def scenarios_of(fit: Fit) -> list[Scenario]:
    """The status under each of the model's scenarios. A prior or value that the user stated stands in them all."""
    system, stock = fit.system, fit.stock
    if stock is None or fit.method not in ESTIMATORS or not system.filterable:
        return []
    open_ones = {name: prior for name, prior in system.free.items() if not prior.stated}
    changes = {
        name: {key: _own_interval(key, open_ones[key], ends) for key, ends in intervals.items() if key in open_ones}
        for name, intervals in system.scenarios.items()
    }
    if not any(changes.values()):
        return []

    def status(changed: Mapping[str, Prior]) -> np.ndarray:
        other = replace(system, parameters=with_marginals({**system.parameters, **changed}))
        return np.array(_status(other, stock, np.random.default_rng(fit.seed))[1])

    # The filter's posterior is not quite the fit's, so it gives only the change from the fit's own estimates.
    b_bmsy, f_fmsy, msy = (fit.estimates()[name]["estimate"] for name in ("b_bmsy", "f_fmsy", "msy"))
    factors = np.array([b_bmsy, f_fmsy, msy, msy * b_bmsy]) / status({})
    return [Scenario(name, *(factors * status(changed)).tolist()) for name, changed in changes.items()]


def _own_interval(name: str, prior: Prior, ends: tuple[float, float]) -> Prior:
    """The prior with this interval, before any links scale it."""
    own = resolve(name, tuple(ends), prior.own)
    return replace(own, links=prior.links, own_centre=own.centre, own_spread=own.spread)


def _status(system: System, stock: Stock, rng: np.random.Generator) -> tuple[float, list[float]]:
    """The log evidence, and the medians of B/BMSY, F/FMSY, MSY and the catch at FMSY."""
    evidence, sample = _posterior(system, stock, rng)
    states = natural_states(system, smoother_for(system, stock, sample).draw(rng)[None])
    draws = derive(system, stock, data.natural_values(system, sample[None]), states)
    wanted = (draws["b_bmsy"], draws["f_fmsy"], draws["msy"], draws["fmsy"] * draws["biomass"])
    return evidence, [float(np.nanmedian(values)) if np.isfinite(values).any() else math.nan for values in wanted]


def _posterior(system: System, stock: Stock, rng: np.random.Generator) -> tuple[float, np.ndarray]:
    """The log evidence, up to a constant of the dimension, and draws of the unbounded parameters."""
    likelihood = Likelihood(system, stock, every_prior=True)
    mode = likelihood.maximise(likelihood.box.starts(stock, 2, rng))[0].point
    root = likelihood.box.root(likelihood.curvature(mode), 1.0)
    # Student's t about the mode, so that the proposal's tails are the heavier.
    scores = rng.standard_normal((_TRIED, len(mode))) / np.sqrt(rng.chisquare(_DEGREES, (_TRIED, 1)) / _DEGREES)
    log_proposal = (
        -(_DEGREES + len(mode)) / 2 * np.log1p((scores**2).sum(axis=1) / _DEGREES) - np.linalg.slogdet(root)[1]
    )
    points = mode + scores @ root.T
    log_weights = np.nan_to_num(likelihood.at(points) - log_proposal, nan=-np.inf, posinf=-np.inf)
    total = logsumexp(log_weights)
    chosen = np.searchsorted(np.cumsum(np.exp(log_weights - total)), (np.arange(_KEPT) + 0.5) / _KEPT)
    return float(total), points[chosen.clip(max=_TRIED - 1)]


def _warning(one: Alternative, own: dict[str, float]) -> str:
    return (
        f"{RESTS_ON_ASSUMPTION} that the data cannot settle. Were {one.parameter} {one.low:g} to "
        f"{one.high:g}, B/BMSY would be {figure(one.b_bmsy, 2)} and not {figure(own['b_bmsy'], 2)}, F/FMSY "
        f"{figure(one.f_fmsy, 2)} and not {figure(own['f_fmsy'], 2)}, and the catch at FMSY "
        f"{figure(one.catch_at_fmsy, 2)} and not {figure(own['msy'] * own['b_bmsy'], 2)}. Give {one.parameter} a "
        "prior from what is known of the fishery before these records."
    )
