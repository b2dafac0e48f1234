"""Rank-normalised split R-hat and bulk effective sample size (Vehtari and others, 2021).

These equal ArviZ's figures. They are computed here, for all quantities at once, because importing ArviZ takes
longer than sampling does.
"""

from dataclasses import replace
from itertools import batched

import numpy as np
from scipy.special import ndtri

from fishstate.core.results.fit import Fit

RHAT, ESS, DIVERGENT = 1.01, 400, 0.005


def judged(fit: Fit) -> Fit:
    """The fit with its diagnostics, over every parameter, derived quantity and year's state."""
    series = [*fit.draws.values(), *(year for history in fit.states.values() for year in np.moveaxis(history, -1, 0))]
    # A quantity that only rounding moves, such as a first state without noise, has nothing to diagnose.
    varied = [x for x in series if np.isfinite(x).all() and np.ptp(x) > 1e-5 * abs(x).max()] or series[:1]
    rhat, ess = np.hstack([rhat_and_ess(np.array(part)) for part in batched(varied, 16)])
    rhat_max, ess_min = float(np.nan_to_num(rhat, nan=99).max()), float(np.nan_to_num(ess).min())
    divergences = int(fit.sample_stats["diverging"].sum())
    converged = rhat_max <= RHAT and ess_min >= ESS and divergences < DIVERGENT * fit.size
    warning = (
        f"The chains did not converge: R-hat {rhat_max:.3f} (wanted {RHAT} or less), bulk ESS {ess_min:.0f} (wanted "
        f"{ESS}), {divergences} divergences in {fit.size} draws (wanted under {DIVERGENT:.1%}). Do not rely on this "
        "fit. Try firmer priors, a simpler model, or leaving out an index that conflicts with the rest."
    )
    return replace(
        fit,
        converged=converged,
        diagnostics={"divergences": divergences, "rhat_max": rhat_max, "ess_bulk_min": ess_min},
        warnings=fit.warnings if converged else (warning, *fit.warnings),
    )


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each quantity of `draws`, which has shape (quantity, chain, draw)."""
    half = draws.shape[2] // 2
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    bulk = _normal_scores(split)
    tail = _normal_scores(abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    with np.errstate(divide="ignore", invalid="ignore"):
        # Draws of two values, in equal numbers, are all as far from their median, and so have no tail.
        return np.fmax(_rhat(bulk), _rhat(tail)), _ess(bulk)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    flat = draws.reshape(len(draws), -1)
    count, order = flat.shape[1], flat.argsort(axis=1)
    # Ties, as when a chain stays put, share their mean rank: half of the first plus the last position.
    ranked, positions = np.take_along_axis(flat, order, axis=1), np.arange(count)
    fresh = np.diff(ranked, axis=1, prepend=-np.inf) > 0
    first = np.maximum.accumulate(fresh * positions, axis=1)
    last = np.minimum.accumulate(np.where(np.roll(fresh, -1, axis=1), positions, count)[:, ::-1], axis=1)[:, ::-1]
    table = ndtri((np.arange(2 * count) / 2 + 1 - 3 / 8) / (count + 1 / 4))
    scores = np.empty_like(flat)
    np.put_along_axis(scores, order, table[first + last], axis=1)
    return scores.reshape(draws.shape)


def _rhat(draws: np.ndarray) -> np.ndarray:
    n = draws.shape[2]
    return np.sqrt((n - 1) / n + draws.mean(axis=2).var(axis=1, ddof=1) / draws.var(axis=2, ddof=1).mean(axis=1))


def _ess(draws: np.ndarray) -> np.ndarray:
    _, chains, n = draws.shape
    means = draws.mean(axis=2)
    size = 1 << (2 * n - 1).bit_length()
    spectrum = np.fft.rfft(draws - means[..., None], size)
    covariance = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), size)[:, :n] / n
    within = covariance[:, :1] * n / (n - 1)
    correlation = 1 - (within - covariance) / (covariance[:, :1] + means.var(axis=1, ddof=1)[:, None])
    correlation[:, 0] = 1
    # Geyer's initial positive, monotone sequence of pairs of lags.
    pairs = correlation[:, : n - 2 - n % 2].reshape(len(draws), -1, 2).sum(axis=2)
    kept = np.minimum.accumulate(pairs, axis=1).clip(min=0)
    following = correlation[np.arange(len(draws)), 2 * (kept > 0).sum(axis=1)].clip(min=0)
    return chains * n / np.maximum(2 * kept.sum(axis=1) - 1 + following, 1 / np.log10(chains * n))
