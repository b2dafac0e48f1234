"""An observation of any distribution, as the normal one that would teach a Gaussian filter the same."""

from __future__ import annotations

from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.core.model.distributions import LOG_ROOT_2PI, Normal
from fishstate.core.model.observation import Prediction
from fishstate.filters.mixture import reweighted

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
_MOST_KEPT = 0.999  # Of the doubt. An outlier would widen it, which no normal observation can.


def normal_equivalent(error: Prediction, value: Any, doubt: Any) -> tuple[Any, Any, Any]:
    """For an innovation `value` that is this `error` plus a normal of variance `doubt`: the innovation and noise that
    give that normal its true posterior mean and variance, and the log density of `value`.

    The integrals are by Gauss and Hermite's rule, about the posterior under a robust variance.
    """
    noise = error.sd**2
    if error.error == Normal():
        return value, noise, Prediction(0.0, fn.sqrt(doubt + noise), error.error).log_density(value)
    doubt = doubt + 1e-9 * noise
    share = noise / (noise + doubt)
    noise = error.error.working_variance(noise, (share * value) ** 2 + share * doubt)
    sd, width = fn.sqrt(doubt), fn.sqrt(noise / (noise + doubt))
    scores = [sd * value / (noise + doubt) + width * float(node) for node in _NODES]
    logs = [
        error.log_density(value - sd * x) + (float(node) ** 2 - x * x) / 2
        for x, node in zip(scores, _NODES, strict=True)
    ]
    weights, log_density = reweighted(_WEIGHTS.tolist(), logs)
    mean = sum(weight * x for weight, x in zip(weights, scores, strict=True))
    kept = fn.clip(sum(weight * (x - mean) ** 2 for weight, x in zip(weights, scores, strict=True)), 1e-12, _MOST_KEPT)
    return sd * mean / (1 - kept), doubt * kept / (1 - kept), log_density + fn.log(width) - LOG_ROOT_2PI
