"""One year of an extended Kalman filter: the steps of `kalman.py`, with the model linearised at the running mean."""

from __future__ import annotations

import numpy as np

from fishstate.core.model import keys
from fishstate.core.model.latent import Latent
from fishstate.core.model.system import Values
from fishstate.filters.kalman import Gaussian, Innovation, predict, update


def observed(latent: Latent, row: Values, prior: Gaussian, *, timed: bool) -> tuple[Gaussian, dict[str, Innovation]]:
    """After the start-of-year series, where `prior` is of z, or after the `timed` ones, where it is of (z, z′)."""
    shift, innovations = Gaussian.unshifted(prior.cov), {}
    for name in (name for name, seen in latent.system.observations.items() if seen.timed == timed):
        expected, sd, slopes = latent.linear_observation(name, row, prior.mean)
        shift, innovations[name] = update(
            shift, slopes, row[keys.series(name).value] - expected, sd * sd, row[keys.series(name).seen]
        )
    return Gaussian(prior.mean + shift.mean, shift.cov), innovations


def stepped(latent: Latent, row: Values, updated: Gaussian) -> Gaussian:
    """The joint distribution of (z, z′)."""
    mean, transition, loading = latent.linear_step(row, updated.mean)
    return Gaussian(np.concatenate([updated.mean, mean]), predict(updated.cov, transition, loading @ loading.T))
