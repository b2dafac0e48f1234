import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import fishstate as fs
from fishstate.policy import Escapement, Forecast, Grid, Linear, load_policy, optimise, project
from tests.policy.stocks import by_hand, known, sample

QUICK = {"paths": 1000, "test_paths": 4000}


@pytest.fixture(scope="module")
def policy():
    return optimise(sample(), **QUICK)


def golden_rule(r, K, discount_rate, price, price_slope, cost):
    def gap(B):
        growth = r * B * (1 - B / K)
        return (r * (1 - 2 * B / K) - discount_rate) * (
            price - 2 * price_slope * growth - cost / B
        ) + cost * growth / B**2

    return brentq(gap, max(1e-3 * K, cost / price), K)


def settled(r, K, start, **economics):
    fit = known(r=r, K=K, process_sd=0, biomass=start * K)
    policy = optimise(fit, sees="biomass", max_risk=1, paths=4, test_paths=4, **economics)
    assert policy.converged
    return project(fit, policy, horizon=1000, paths=4, record=True).trajectories["biomass"][0, -2:]


@pytest.mark.parametrize(
    ("r", "start", "discount_rate", "price_slope", "cost"),
    [(0.4, 1, 0.05, 0, 0), (0.1, 0.03, 0.01, 0.015, 50), (0.3, 1, 0.05, 0, 240), (0.25, 0.5, 0.2, 0.002, 0)],
)
def test_without_noise_the_default_rule_settles_at_the_golden_rule(r, start, discount_rate, price_slope, cost):
    economics = {"discount_rate": discount_rate, "price": 1, "price_slope": price_slope, "cost": cost}
    assert settled(r, 1000, start, **economics) == pytest.approx(golden_rule(r, 1000, **economics), rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_the_golden_rule_holds_for_random_stocks_and_economics(seed):
    rng = np.random.default_rng(seed)
    r, K = rng.uniform(0.15, 1.2), 10 ** rng.uniform(0, 6)
    economics = {"discount_rate": rng.uniform(0, 0.1), "price": 1}
    economics |= {
        "price_slope": rng.choice([0, 1.6]) * rng.random() / (r * K),
        "cost": rng.choice([0, 0.3]) * K * rng.random(),
    }
    assert settled(r, K, rng.uniform(0.03, 1), **economics) == pytest.approx(golden_rule(r, K, **economics), rel=0.01)


@pytest.mark.parametrize(
    ("kind", "quota", "top"),
    [
        ("constant-catch", lambda x, b: x, 200),
        ("constant-rate", lambda x, b: x * b, 1),
        ("escapement", lambda x, b: b - x, 900),
    ],
)
def test_a_one_parameter_rule_matches_brute_force_over_the_draws(kind, quota, top):
    r, K, start = np.array([0.2, 0.35, 0.6]), np.array([1400, 1000, 700]), np.array([500.0, 600, 300])
    trials = np.linspace(0, top, 20001)[:, None]
    best = by_hand(lambda b: quota(trials, b), r, K, start).mean(axis=1).max()
    policy = optimise(known(r=r, K=K, biomass=start, process_sd=0), rule=kind, max_risk=1, paths=4, test_paths=4)
    assert policy.value == pytest.approx(best, rel=2e-4)


def test_the_default_grid_rises_and_earns_as_much_as_the_simple_rules(policy):
    curve = policy.curve()
    assert len(curve["biomass"]) >= 100 and curve["biomass"][-1] == pytest.approx(1000, rel=0.05)
    assert curve["catch"][0] == 0 and (np.diff(curve["catch"]) >= 0).all()
    for kind in ("constant-rate", "hockey-stick", "linear"):
        assert policy.outcome.gain(optimise(sample(), rule=kind, **QUICK).outcome).percent > -0.3


@pytest.mark.parametrize("kind", ["grid", "constant-catch"])
def test_the_limit_on_risk_holds_on_fresh_paths_and_is_used(kind):
    fit = sample(2000, process_sd=0.2)
    bold, wary = (optimise(fit, rule=kind, limit=0.5, max_risk=risk, paths=2000) for risk in (1, 0.03))
    assert bold.risk > 0.05 and bold.value > wary.value > 0
    assert 0.015 < wary.risk < 0.03 + 2 * wary.risk_se


def test_a_limit_that_cannot_be_kept_is_said_and_the_rule_is_as_safe_as_closing():
    fit = known(r=0.15, biomass=30)
    policy, closed = optimise(fit, **QUICK), project(fit, Escapement(1e9), paths=4000)
    assert any("No rule keeps the risk" in warning for warning in policy.warnings)
    assert policy.catch == 0 < policy.value and closed.risk > 0.2
    assert policy.risk == pytest.approx(closed.risk, abs=0.004)


def test_the_answer_does_not_depend_on_units(policy):
    draws = sample().present()
    scaled = sample(K=1e3 * draws["K"], biomass=1e3 * draws["biomass"], q=draws["q[survey]"] / 37)
    other = optimise(scaled, **QUICK)
    assert (other.value, other.catch) == pytest.approx((1e3 * policy.value, 1e3 * policy.catch), rel=2e-3)


@pytest.mark.parametrize("name", ["albacore", "hake", "lobster"])
def test_nor_does_it_on_real_stocks_where_the_rule_is_chaotic_on_some_paths(name):
    stock = fs.case(name).stock
    first, second = (
        optimise(fs.fit(fs.models.default(), replace(stock, catch=factor * stock.catch)), test_paths=2048)
        for factor in (1, 1e3)
    )
    assert second.rule.vector == pytest.approx(1e3 * first.rule.vector, rel=1e-4)


def test_held_parameters_stay_and_a_binding_bound_is_reported():
    start = Linear(-300, {"biomass": 0.9}, shift={"w": 0})
    options = {"hold": "slopes", "bounds": {"intercept": (-320, None)}, "forecasts": {"w": Forecast("noise", 0)}}
    policy = optimise(known(r=0.8), rule=start, sees="biomass", **options, **QUICK)
    assert policy.rule.slopes == {"biomass": 0.9}
    assert policy.rule.intercept >= -320 and policy.rule.shift["w"] < -50
    tight = optimise(known(), rule=Escapement(100), bounds={"level": (0, 200)}, sees="biomass", max_risk=1, **QUICK)
    assert any("level rests on its bound" in warning for warning in tight.warnings)


def test_capacity_is_chosen_with_the_rule():
    fit, costs = known(process_sd=0, biomass=1000), np.linspace(50, 500, 451)
    policy = optimise(fit, rule=Escapement(400, capacity=300), hold="level", capacity_cost=0.08, paths=4)
    values = by_hand(lambda b: np.minimum(b - 400, costs), 0.4, 1000, 1000.0, lambda c, b: c - 0.08 * costs)
    assert policy.rule.level == 400 and policy.value == pytest.approx(values.max(), rel=1e-4)


def test_with_no_survey_the_rule_sees_biomass_and_says_so():
    policy = optimise(known(), rule="constant-rate", paths=64, test_paths=64)
    assert policy.management.sees == "biomass" and "no survey" in policy.warnings[0]


def test_a_saved_policy_gives_the_quotas_of_the_closed_loop(policy, tmp_path):
    policy.save(tmp_path / "rule.json")
    loaded = load_policy(tmp_path / "rule.json")
    assert loaded.to_dict() == policy.to_dict() == json.loads(json.dumps(policy.to_dict(), allow_nan=False))
    # In a world with an exact survey, the index is q times the biomass.
    paths = project(known(q=1.3, index_sd=1e-12), loaded, paths=4, record=True).trajectories
    for year in range(10):
        assert (loaded.year, loaded.catch) == pytest.approx((1 + year, paths["quota"][0, year]))
        loaded = loaded.update(paths["catch"][0, year], {"survey": 1.3 * paths["biomass"][0, year]})


def test_a_policy_applied_by_hand_keeps_its_interim_catches_interval_and_cap():
    settings = {"interim": [60], "interval": 2, "max_change": 0.2}
    policy = optimise(sample(), rule="constant-rate", paths=64, test_paths=64, **settings)
    paths = project(known(index_sd=1e-12), policy, paths=4, record=True).trajectories
    assert policy.year == 2
    for year in range(8):
        policy = policy.update(paths["catch"][0, year], {"survey": paths["biomass"][0, year]})
        assert policy.catch == pytest.approx(paths["quota"][0, year + 1])


def test_a_bad_update_or_file_is_refused(policy, tmp_path):
    for surveys, message in (({"surve": 1}, "Did you mean 'survey'"), ({"survey": 0}, "above zero")):
        with pytest.raises(fs.InputError, match=message):
            policy.update(10, surveys)
    assert "Check the units" in policy.update(10, {"survey": 4e5}).warnings[-1]
    path, text = tmp_path / "rule.json", policy.to_json()
    for content, message in (
        (text[:-40], "damaged"),
        (text.replace('"mul"', '"exec"'), "damaged"),
        (text.replace('"fishstate_policy": 3', '"fishstate_policy": 4'), "newer"),
    ):
        path.write_text(content)
        with pytest.raises(fs.InputError, match=message):
            load_policy(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "sop"}, "Did you mean 'sops'"),
        ({"solver": "hjb", "rule": "linear"}, "its own form"),
        ({"rule": Escapement(1), "hold": ["level"]}, "every parameter"),
        ({"rule": Escapement(1), "hold": ["levels"]}, "Did you mean 'level'"),
        ({"rule": Escapement(1), "bounds": {"level": (2, 1)}}, "low, high"),
        ({"rule": Escapement(1), "starts": [Grid({"biomass": [0, 1]}, [0, 1])]}, "differ in form"),
    ],
)
def test_a_search_that_makes_no_sense_is_refused(options, message):
    with pytest.raises(fs.InputError, match=message):
        optimise(known(), paths=4, **options)


def test_another_solvers_rule_is_lowered_to_keep_the_limit():
    policy = optimise(known(process_sd=0.25), "hjb", limit=0.6, max_risk=0.03, **QUICK)
    assert any("lowered" in warning for warning in policy.warnings)
    assert 0.02 < policy.risk < 0.03 + 2 * policy.risk_se


def test_the_search_goes_on_where_a_steep_rule_is_chaotic():
    # The scale is so unsure that some stocks are a tenth of what the manager thinks, and gradients explode.
    scale = np.exp(0.9 * np.random.default_rng(0).standard_normal(1000))
    fit = known(r=0.2, K=1000 * scale, biomass=800 * scale, q=1 / scale, index_sd=0.1, process_sd=0.2)
    policy = optimise(fit, **QUICK)
    lines = [
        Linear(-slope * closure, {"biomass": slope}) for slope in (0.1, 0.2, 0.5, 1) for closure in (200, 400, 600, 800)
    ]
    outcomes = [project(fit, line, paths=4000) for line in lines]
    assert policy.value > 0.98 * max(outcome.value for outcome in outcomes if outcome.risk <= policy.risk)
