"""The one update and prediction, against the joint normal's own formulas."""

import numpy as np
import pytest

from fishstate.filters.kalman import Gaussian, predict, update


@pytest.mark.parametrize("seed", range(5))
def test_observations_one_at_a_time_give_the_joint_posterior(seed):
    rng = np.random.default_rng(seed)
    root, transition, slopes = rng.normal(size=(3, 3, 3))
    cov, values, noises = root @ root.T, rng.normal(size=3), rng.uniform(0.1, 1, 3)
    state = Gaussian.unshifted(cov)
    for row, value, noise, seen in zip(slopes, values, noises, [1, 0, 1], strict=True):
        state, _ = update(state, row, value, noise, seen)
    weighted = slopes.T * [1, 0, 1] / noises
    exact = np.linalg.inv(np.linalg.inv(cov) + weighted @ slopes)
    np.testing.assert_allclose(state.cov, exact, atol=1e-9)
    np.testing.assert_allclose(state.mean, exact @ weighted @ values, atol=1e-9)
    both = np.vstack([np.eye(3), transition])
    np.testing.assert_allclose(predict(cov, transition, np.eye(3)), both @ cov @ both.T + np.diag([0, 0, 0, 1, 1, 1]))


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_wild_observation_counts_as_only_so_many_sds(sign):
    state, innovation = update(Gaussian.unshifted(np.array([[3.0]])), np.ones(1), sign * 1e6, 1.0, most_sds=4)
    assert (innovation.value, state.mean[0]) == pytest.approx((sign * 4 * 2, sign * 8 * 3 / 4))
