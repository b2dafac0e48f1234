"""From a few hundred refits to as many distinct draws as an optimiser needs."""

from __future__ import annotations

import numpy as np

_BANDWIDTH = 0.25  # It widens an interval by 3%.
_FEWEST = 40


def smoothed(
    refits: np.ndarray, root: np.ndarray, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each refit in turn plus a small normal step, and which refit each draw came from.

    `root` times its transpose is about the covariance of the estimate.
    """
    source = np.resize(rng.permutation(len(refits)), draws)
    return refits[source] + _BANDWIDTH * rng.standard_normal((draws, len(root))) @ root.T, source


def too_few(refits: int) -> list[str]:
    if refits >= _FEWEST:
        return []
    return [f"{refits} bootstrap refits cannot place a 95% interval. Use at least {_FEWEST}, and better 200."]
