"""Curves of recruits against the spawners S that bore them, for the future of a model by age.

    recruits = curve_level × shape(S / curve_scale) × exp(w),      w′ = curve_correlation × w + noise,  sd(w) = curve_sd

A fit need not say how recruits depend on spawners, but advice must. So the curve is estimated after the fit, from its
pairs of spawners and recruits, as ICES's EqSim does. Each draw resamples the pairs, fits every form that is allowed,
and keeps the likeliest. Doubt about the form is then among the draws, like any other.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn

CURVES = ("hockey-stick", "ricker", "beverton-holt")  # `curve_form` is a place in this list.
CURVE_PARAMETERS = ("curve_form", "curve_level", "curve_scale", "curve_sd", "curve_correlation")
FEWEST_PAIRS = 5
# The hockey stick's corner is rounded over this share of the break, since searches need its curvature.
_ROUNDING = 0.05
_CORNER = math.hypot(1, _ROUNDING)
# The scales tried, as multiples of the lowest and the highest spawning biomass. A break stays among those seen.
_SCALES = {"hockey-stick": (1.0, 1.0), "ricker": (0.5, 10.0), "beverton-holt": (0.1, 10.0)}
_SCALES_TRIED = 80


def shape(form: str, x: Any, xp: Any = fn) -> Any:
    """Recruits as a share of their highest level, at `x` times the curve's scale. `xp` has exp and sqrt."""
    if form == "ricker":
        return x * xp.exp(1 - x)
    if form == "beverton-holt":
        return x / (1 + x)
    return x * (1 + _CORNER) / (x + _CORNER + xp.sqrt((x - 1) ** 2 + _ROUNDING**2))


def of_form(form: Any, choices: Mapping[str, Any], xp: Any = fn) -> Any:
    """The one of `choices`, by the name of a curve, that a `curve_form` stands for."""
    *earlier, last = sorted(choices, key=CURVES.index)
    chosen = choices[last]
    for name in reversed(earlier):
        chosen = xp.where(form < CURVES.index(name) + 0.5, choices[name], chosen)
    return chosen


def steady_spawners(values: Mapping[str, Any], per_recruit: Any) -> Any:
    """The spawning biomass that just replaces itself, if each recruit gives this much of it; or else 0."""
    k = per_recruit * values["curve_level"] / values["curve_scale"]  # Then x = k × shape(x).
    u = fn.maximum(k * (1 + _CORNER) - _CORNER, _CORNER)
    roots = {"hockey-stick": (u * u - _CORNER**2) / (2 * (u - 1)), "ricker": 1 + fn.log(k), "beverton-holt": k - 1}
    return values["curve_scale"] * fn.maximum(of_form(values["curve_form"], roots), 0.0)


def fitted_curves(
    spawners: np.ndarray, recruits: np.ndarray, forms: Sequence[str], weights: np.ndarray, scale: float | None = None
) -> dict[str, np.ndarray]:
    """The likeliest curve for each row of `weights`, which are the pairs' shares. A `scale` may be given."""
    codes, scales, residuals = [], [], []
    for form in forms:
        low, high = _SCALES[form]
        tried = np.geomspace(low * spawners.min(), high * spawners.max(), _SCALES_TRIED) if scale is None else [scale]
        codes += [CURVES.index(form)] * len(tried)
        scales += list(tried)
        residuals.append(np.log(recruits / np.maximum(shape(form, spawners / np.array(tried)[:, None]), 1e-100)))
    errors = np.vstack(residuals)  # (curve, pair), before the level is taken out.
    levels = weights @ errors.T
    variances = weights @ np.square(errors).T - levels**2
    best, rows = variances.argmin(axis=1), np.arange(len(weights))
    centred = errors - errors.mean(axis=1, keepdims=True)
    correlations = (centred[:, 1:] * centred[:, :-1]).sum(axis=1) / np.maximum(np.square(centred).sum(axis=1), 1e-12)
    return {
        "curve_form": np.array(codes, float)[best],
        "curve_level": np.exp(levels[rows, best]),
        "curve_scale": np.array(scales)[best],
        "curve_sd": np.sqrt(np.maximum(variances[rows, best], 0) * len(recruits) / (len(recruits) - 2)),
        "curve_correlation": correlations[best],
    }
