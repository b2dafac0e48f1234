import numpy as np
import pytest

import fishstate as fs
from fishstate.decisions.advice.options import advised_policy
from fishstate.policy.sops.settling import UNSETTLED
from tests.policy.stocks import sample


def spread(name, seeds):
    """The sd of the advised catch over seeds of the fit and the rule together, as a share; and the last policy."""
    case, catches = fs.case(name), []
    for seed in seeds:
        fit = case.fit(None, seed)
        policy = advised_policy(fit, economics=case.economics, management=case.management, seed=seed, paths=2048)
        catches.append(policy.catch)
    return np.std(catches, ddof=1) / np.mean(catches), policy


def test_a_quota_that_rests_on_a_tail_of_the_posterior_hardly_moves_with_the_seed():
    sd, policy = spread("lobster", range(1, 4))
    assert sd < 0.03 and policy.rule.fraction < 1 and not any(UNSETTLED in warning for warning in policy.warnings)


def test_too_few_draws_are_warned_of_by_as_much_as_they_move_the_quota():
    def policy(seed):
        fit = sample(250, seed, process_sd=0.05)
        return fs.optimise(fit, rule="precautionary", limit=0.7, horizon=12, test_paths=500)

    policies = [policy(seed) for seed in range(10)]
    said = [warning for one in policies for warning in one.warnings if UNSETTLED in warning]
    stated = np.median([int(warning.partition("about ")[2].partition("%")[0]) for warning in said])
    catches = [one.catch for one in policies]
    assert len(said) >= 8 and stated == pytest.approx(100 * np.std(catches, ddof=1) / np.mean(catches), rel=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["albacore", "anchoveta", "cod", "hake", "halibut", "lobster"])
def test_the_advice_for_a_bundled_stock_is_steady_over_seeds_and_years(name):
    sd, policy = spread(name, range(1, 5))
    assert sd < 0.03 and policy.outcome.variability <= 0.2
