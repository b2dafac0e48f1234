"""The buffer, and the provisions on the quota, against sums worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import fishstate as fs
from fishstate.decisions.advice.options import advised_policy
from fishstate.policy.rules import ConstantRate, Precautionary, TwoOverThree
from tests.policy.stocks import known, sample

BUFFERED = Precautionary(1.0, 0.5, buffered=True)


def policy_of(fit, rule=BUFFERED, **settings):
    return advised_policy(fit, advice="it", management=fs.Management(rules={"it": rule}), paths=64, **settings)


@pytest.mark.parametrize("learns", [True, False])
@pytest.mark.parametrize("p_star", [0.5, 0.45, 0.2])
def test_the_first_quota_overfishes_with_the_chance_p_star(p_star, learns):
    fit = sample(20_000)
    policy, at_fmsy = policy_of(fit, p_star=p_star, learns=learns), fit.draws["fmsy"] * fit.draws["biomass"]
    assert policy.buffer.sd == pytest.approx(np.log(at_fmsy).std(), rel=1e-3)
    assert policy.buffer.factor == pytest.approx(np.exp(stats.norm.ppf(p_star) * policy.buffer.sd))
    assert np.mean(policy.catch > at_fmsy) == pytest.approx(p_star, abs=0.015)


def test_it_counts_the_models_error_which_is_never_learnt_away(albacore):
    fit = fs.fit(fs.models.default(), albacore, "ekf", draws=4000)
    policy, reported = policy_of(fit), np.log(fit.draws["fmsy"] * fit.draws["biomass"])
    assert policy.buffer.sd == pytest.approx(reported.std(), rel=0.05)
    error = np.std(reported - np.log(fit.operating.draws["fmsy"] * fit.operating.draws["biomass"]))
    sds = fs.project(fit, policy, paths=200, record=["catch_sd"]).trajectories["catch_sd"]
    assert sds.min() > error and sds[:, -1].mean() < sds[:, 0].mean()


def test_it_tightens_as_the_data_age():
    policy = policy_of(sample(), p_star=0.3)
    seen, blind = policy, policy
    for _ in range(5):
        seen, blind = seen.update(seen.catch, {"survey": 420.0}), blind.update(blind.catch)
    assert blind.buffer.factor < min(policy.buffer.factor, seen.buffer.factor)
    assert policy_of(sample(), p_star=0.3, interim=[60, 60]).buffer.factor < policy.buffer.factor


def test_the_smaller_of_the_fraction_and_the_buffer_applies():
    plain = policy_of(sample(), Precautionary(1.0, 0.5), p_star=0.2)
    loose, tight = (policy_of(sample(), replace(BUFFERED, fraction=share), p_star=0.2) for share in (0.99, 0.5))
    assert plain.buffer is None and loose.catch == pytest.approx(loose.buffer.factor * plain.catch)
    assert tight.catch == pytest.approx(0.5 * plain.catch) and "lower of the two" in tight.in_words()
    assert f"{loose.buffer.factor:.3g} × FMSY" in loose.formula()


@pytest.mark.parametrize(("last_catch", "quota"), [(10, 110), (120, 144), (500, 160)])
def test_a_first_quota_steps_up_to_an_estimated_surplus(last_catch, quota):
    """The catch at FMSY is 160, and 110 at the ceiling. In the second year the cap or the rule holds."""
    stock = fs.Stock([2000], [last_catch], {"survey": fs.Index([2000], [800.0])})
    values = {"r": 0.4, "K": 1000, "process_sd": 0, "biomass": 800, "index_sd": 0.1, "q": 1}
    fit = fs.assume(fs.models.schaefer(), values, stock)
    policy = policy_of(fit, replace(BUFFERED, ceiling=1.1), p_star=0.5)
    second = min(1.2 * quota, 0.2 * (864 - quota))
    simulated = fs.project(fit, policy, paths=4, record=True).trajectories["quota"][0, :2]
    assert [policy.catch, *simulated] == pytest.approx([quota, quota, second], rel=1e-4)
    assert ("The rule alone would give 160" in policy.assumptions()[-1]) == (last_catch < 500)


def test_only_a_model_that_errs_in_status_has_a_ceiling():
    rules = [advised_policy(fs.case("hake", model).fit("ekf"), paths=64).rule for model in ("default", "schaefer")]
    assert [rule.ceiling for rule in rules] == [1.1, None]


def test_the_saved_rule_sets_the_quotas_of_the_closed_loop(tmp_path):
    fit = sample()
    policy_of(fit, p_star=0.25).save(tmp_path / "rule.json")
    policy = fs.load_policy(tmp_path / "rule.json")
    course = fs.project(fit, policy, paths=4, horizon=4, surveys=[], record=True).trajectories
    for quota, catch in zip(course["quota"][0], course["catch"][0], strict=True):
        assert policy.catch == pytest.approx(quota)
        policy = policy.update(catch)


@pytest.mark.parametrize("p_star", [0, 0.6, 45])
def test_a_p_star_that_is_no_buffer_is_refused(p_star):
    with pytest.raises(fs.InputError, match="p_star"):
        fs.Management(p_star=p_star)


@pytest.mark.parametrize(("last", "quota"), [(2, 2.4), (0, 20), (90, 100)])
def test_only_a_closed_fishery_reopens_at_a_share_of_msy(last, quota):
    policy = policy_of(known(index_sd=0.1), ConstantRate(0.2), max_change=0.2, last_quota=last)
    assert policy.catch == pytest.approx(quota, rel=1e-4)


@pytest.mark.parametrize(("last_quota", "quota", "said"), [(50, 60, "the last quota"), (None, 36, "no last quota")])
def test_an_interim_catch_moves_the_stock_and_the_cap_counts_from_the_quota(last_quota, quota, said):
    fit = known(index_sd=0.1, process_sd=0)
    policy = policy_of(fit, ConstantRate(0.2), max_change=0.2, interim=[30], last_quota=last_quota)
    assert (policy.estimate, policy.catch) == pytest.approx((570, quota)) and said in policy.assumptions()[1]
    assert policy.update(30).catch == pytest.approx(quota)
    simulated = fs.project(fit, policy, paths=4, record=True).trajectories["catch"]
    assert simulated[0, :3] == pytest.approx([30, quota, 1.2 * quota])


@pytest.mark.parametrize(("recent", "quota"), [(1.0, 64), (2.2, 88), (9.0, 96)])
def test_two_over_three_caps_the_ratio_before_the_multiplier(recent, quota):
    readings = {f"cpue[-{age}]": recent if age < 3 else 2.0 for age in range(1, 6)}
    assert TwoOverThree("cpue", multiplier=0.8)(last_quota=100, **readings) == pytest.approx(quota)


def test_doubt_that_is_not_linear_in_the_parameters_is_counted_too():
    model = fs.models.schaefer()
    model = replace(model, parameters={**model.parameters, "r": fs.Parameter((0.05, 1), lower=-np.inf)})
    r = np.random.default_rng(0).uniform(0.01, 0.8, 4000)
    fit = fs.assume(model, {"r": r, "K": 1000, "process_sd": 0.05, "biomass": 500, "index_sd": 0.1})
    assert policy_of(fit).buffer.sd == pytest.approx(np.log(r).std(), rel=0.01)
