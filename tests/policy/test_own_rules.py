"""Rules with given numbers: their limits on the quota, rules on an index, and plain functions."""

import math

import numpy as np
import pytensor.tensor as pt
import pytest

import fishstate as fs
from fishstate.decisions.advice.options import advised_policy
from fishstate.policy import HockeyStick, load_policy, project
from fishstate.policy.rules import FmsyRule, Formula, IndexRate, IndexTrend, Precautionary
from tests.policy.stocks import sample

INDEX = [500.0, 450, 480, 400, 420, 360]


@pytest.fixture(scope="module")
def fit():
    years = np.arange(2000, 2006)
    stock = fs.Stock(years, np.full(6, 80.0), {"cpue": fs.Index(years, INDEX)})
    draws = sample().present()
    values = {name: draws[name] for name in ("r", "K", "biomass")} | {"q": draws["q[survey]"]}
    return fs.assume(fs.models.schaefer(), values | {"process_sd": 0.1, "index_sd": 0.15}, stock)


def policy_of(fit, rule, **settings):
    return advised_policy(fit, rules={"plan": rule}, advice="plan", paths=4, **settings)


def stepped(biomass, b_bmsy, last_quota):
    if b_bmsy < 0.6:
        return 0.05 * biomass
    return max(min(0.2 * biomass, last_quota + 5), 30)


@pytest.mark.parametrize(
    ("rule", "settings", "first"),
    [
        (HockeyStick(0.05, 100, max_change=0.1), {}, 72),
        (HockeyStick(0.05, 100, max_change=0.1), {"last_quota": 100}, 90),
        (HockeyStick(0.5, 100, max_change=0.1, max_catch=85), {}, 85),
        (HockeyStick(0.01, 100, max_change=0.1, lifted_below=450, min_catch=20), {}, 20),
        (IndexRate("cpue", 0.2, trigger=400, recent=2), {}, 0.2 * 390 * 390 / 400),
        (IndexTrend("cpue"), {}, 80 * 390 / np.mean(INDEX[1:4])),
        (IndexTrend("cpue", 0.9, recent=1, earlier=1), {"interval": 2, "interim": [70]}, 0.9 * 70 * 360 / 420),
        (lambda cpue: cpue / 10, {}, 36),
        (stepped, {"last_quota": 40}, 45),
    ],
)
def test_a_saved_rule_sets_the_quotas_of_its_numbers_and_of_the_closed_loop(fit, rule, settings, first, tmp_path):
    policy = policy_of(fit, rule, **settings)
    assert policy.catch == pytest.approx(first) and policy.in_words() and policy.formula()
    exact = {"r": 0.3, "K": 1200, "process_sd": 0.2, "biomass": 420, "q": 0.9, "index_sd": 1e-12}
    paths = project(fs.assume(fs.models.schaefer(), exact, fit.stock), policy, paths=4, record=True).trajectories
    for year in range(10):
        policy.save(tmp_path / "rule.json")
        policy = load_policy(tmp_path / "rule.json")
        policy = policy.update(paths["catch"][0, year], {"cpue": 0.9 * paths["biomass"][0, year]})
        assert policy.catch == pytest.approx(paths["quota"][0, year + 1])


def test_the_cap_counts_from_the_quota_and_not_from_what_was_landed(fit):
    policy = policy_of(fit, HockeyStick(0.5, 100, max_change=0.1))
    assert (policy.catch, policy.update(10).catch) == pytest.approx((88, 96.8))


def test_a_missed_survey_leaves_the_readings_as_they_were(fit):
    policy = policy_of(fit, IndexRate("cpue", 0.1))
    assert (policy.update(36).catch, policy.update(36, {"cpue": 300}).catch) == pytest.approx((36, 30))


def test_the_precautionary_cap_gives_way_below_the_trigger_and_above_fmsy(fit):
    policy = policy_of(fit, Precautionary(0.5, 0.8))
    biomass, last = np.array([1000, 1000, 1000, 300, 1000]), np.array([50, 95, 150, 150, 400])
    assert policy.quota(biomass, 500, 0.2, last) == pytest.approx([60, 100, 120, 0.1 * 300 * 0.75, 200])
    assert policy.quota(biomass, 500, 0.2) == pytest.approx([100, 100, 100, 22.5, 100])


def test_a_rule_on_status_gives_a_stock_twice_the_size_twice_the_quota(fit):
    policy = policy_of(fit, FmsyRule(0.9, 0.5, 0.2))
    small, large = (policy.quota(k * np.array([90, 200, 400]), k * 500, 0.25) for k in (1, 2))
    assert small == pytest.approx([0, 36, 90]) and large == pytest.approx(2 * small)


def in_place(biomass):
    biomass *= 0.2
    return biomass if 10 < biomass <= 100 or biomass == 160 else 1


@pytest.mark.parametrize(
    "function",
    [
        in_place,
        lambda biomass: np.where((biomass > 300) & (biomass < 700), np.sqrt(biomass), np.float64(2) * abs(biomass - 1)),
        lambda biomass: np.clip(biomass**0.7 - 20, 5, 60) + np.minimum(3, np.log(biomass)),
        lambda biomass, level=200: max(0, biomass - level, 0.1 * biomass),
    ],
)
def test_a_plain_function_gives_its_own_values(function):
    stocks = [20.0, 210, 400, 500, 800]
    assert Formula(function)(stocks) == pytest.approx([float(function(stock)) for stock in stocks])


def test_a_function_may_be_written_with_pytensor():
    assert Formula(lambda biomass: pt.maximum(biomass - 300, 0))([100, 400]) == pytest.approx([0, 100])


@pytest.mark.parametrize(
    ("rule", "settings", "message"),
    [
        (lambda biomass: math.exp(biomass), {}, "NumPy's exp"),
        (lambda biomass: None, {}, "return one number"),
        (lambda biomas: biomas, {}, "Did you mean 'biomass'"),
        (lambda biomass: np.log(-biomass), {}, "not a number"),
        (IndexRate("cpu", 1), {}, "Choose from: cpue"),
        (IndexRate("cpue", 1), {"sees": "biomass"}, "not simulated"),
    ],
)
def test_a_rule_that_cannot_be_run_is_refused(fit, rule, settings, message):
    with pytest.raises(fs.InputError, match=message):
        project(fit, rule, paths=4, **settings)
