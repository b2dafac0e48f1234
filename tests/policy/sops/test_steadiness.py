import numpy as np
import pytest

import fishstate as fs
from fishstate.decisions.advice.options import advised_policy


def spread(name, seeds):
    """The sd of the advised catch over seeds of the fit and the rule together, as a share; and the last policy."""
    case, catches = fs.case(name), []
    for seed in seeds:
        fit = case.fit(None, seed)
        policy = advised_policy(fit, economics=case.economics, management=case.management, seed=seed, paths=2048)
        catches.append(policy.catch)
    return np.std(catches, ddof=1) / np.mean(catches), policy


def test_the_quota_hardly_moves_with_the_seed():
    assert spread("albacore", range(1, 4))[0] < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("name", ["albacore", "anchoveta", "cod", "hake", "halibut", "lobster"])
def test_the_advice_for_a_bundled_stock_is_steady_over_seeds_and_years(name):
    sd, policy = spread(name, range(1, 5))
    # Lobster's trigger is set by the few draws that are slowest to rebuild, and anchoveta's size is hardly known.
    assert sd < {"lobster": 0.07, "anchoveta": 0.04}.get(name, 0.03) and policy.outcome.variability <= 0.2
