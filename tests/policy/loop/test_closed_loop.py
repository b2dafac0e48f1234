import tracemalloc
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
import pytest

import fishstate as fs
from fishstate.compiler import kernel
from fishstate.policy import (
    ConstantCatch,
    ConstantRate,
    Economics,
    Escapement,
    Forecast,
    Grid,
    HockeyStick,
    Linear,
    Management,
    project,
)
from fishstate.policy.loop.closed_loop import ClosedLoop
from fishstate.policy.loop.operating_model import SCORING, TUNING, OperatingModel
from fishstate.policy.loop.paths import Paths, deal
from tests.policy.stocks import by_hand, known, sample

TABLE = Grid({"biomass": np.linspace(0, 1000, 40) ** 1.1}, np.linspace(-2, 10, 40) ** 3)


@pytest.mark.parametrize("rule", [ConstantCatch(130), HockeyStick(0.3, 600, 100), TABLE])
def test_value_equals_a_loop_written_by_hand(rule):
    found = project(known(process_sd=0), rule, price=3, price_slope=0.004, cost=1e-30, discount_rate=0.07, paths=4)
    expected = by_hand(rule, 0.4, 1000, 500.0, lambda c, b: (3 - 0.004 * c - 1e-30 / b) * c, 0.07)
    assert found.value == pytest.approx(expected, rel=1e-10)
    assert found.value_se == 0


def test_cost_first_year_discount_and_a_users_own_profit():
    fit, rule = known(process_sd=0), ConstantRate(0.3, capacity=2)
    costly = project(fit, replace(rule, capacity=100), cost=200, capacity_cost=0.1, paths=4)
    expected = by_hand(lambda b: min(0.3 * b, 100), 0.4, 1000, 500.0, lambda c, b: (1 - 200 / b) * c - 10)
    assert costly.value == pytest.approx(expected)
    own = Economics(profit=lambda catch, B, K, capacity: pt.sqrt(catch * B / K) - capacity, discount_first_year=True)
    expected = by_hand(rule, 0.4, 1000, 500.0, lambda c, b: np.sqrt(c * b / 1000) - 2) / 1.05
    assert project(fit, rule, own, paths=4).value == pytest.approx(expected)


def test_only_what_is_there_is_caught_and_paid_for():
    outcome = project(known(process_sd=0), ConstantCatch(5000), paths=4)
    assert outcome.value == pytest.approx(600)
    assert outcome.shortfall == pytest.approx(1 - 600 / (50 * 5000))
    assert (outcome.short_years, outcome.risk) == (1, 49 / 50)


def test_a_stock_lost_in_continuous_time_costs_no_more_than_its_last_fish():
    model = fs.models.diffusion("linear", "logistic")
    fit = fs.assume(model, {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 500})
    outcome = project(fit, ConstantCatch(333.3), cost=10, paths=64)
    assert 400 < outcome.value < 800 and outcome.shortfall > 0.9


def test_half_year_steps_are_discounted_by_the_year():
    model = replace(fs.models.schaefer(), step_length=0.5)
    fit = fs.assume(model, {"r": 0.4, "K": 1000, "process_sd": 0, "biomass": 500})
    outcome = project(fit, ConstantCatch(100), discount_rate=0.21, horizon=3, paths=4, record=True)
    assert outcome.value == pytest.approx(100 * sum(1.1**-step for step in range(6)))
    np.testing.assert_allclose(outcome.trajectories["f_fmsy"], 1, rtol=1e-5)


@pytest.mark.parametrize(
    ("rule", "settings"),
    [
        (Grid({"biomass": [0, 200, 600]}, [0, 60, 300], offset=210, shift={"w": -9}), {"max_change": 0.4}),
        (Linear(-50, {"biomass": 0.3}, response={"w": 0.1}, capacity=140), {"risk_aversion": 1, "interval": 2}),
        (Grid({"biomass": [0, 400, 900], "w": [-1, 1]}, [[-9, -30], [80, 60], [300, 250]]), {"implementation_sd": 0.1}),
    ],
)
def test_gradients_agree_with_finite_differences(rule, settings):
    plain = OperatingModel(sample(), Economics(price_slope=1e-3, cost=50, capacity_cost=0.1), Management(), 1)
    om = plain.changed(forecasts={"w": Forecast("eps", 0, 0.8)}, **settings)
    loop = ClosedLoop(Paths(om, np.arange(40), (0,)), rule, om.manager, tail=True)
    loop.price_risk(5000)
    steps = np.diag(1e-7 * np.maximum(abs(rule.vector), 1))
    rises = [loop.value_and_gradient(rule.vector + h)[0] - loop.value_and_gradient(rule.vector - h)[0] for h in steps]
    np.testing.assert_allclose(loop.value_and_gradient(rule.vector)[1], rises / (2 * steps.sum(1)), 1e-3, 1e-5)


def test_hidden_parameters_change_no_quota_when_the_surveys_are_the_same():
    # Twice the stock at half the catchability: until something is caught, every survey reads the same.
    rule, policy = Escapement(600), fs.optimise(sample(), rule="escapement", paths=64, test_paths=64)
    policy = replace(policy, rule=rule)
    small, large = (known(K=1000 * k, biomass=200 * k, q=1 / k, index_sd=0.15) for k in (1, 2))
    a, b = (project(fit, policy, paths=200, record=True).trajectories for fit in (small, large))
    untouched = np.cumsum(a["quota"], axis=1) == a["quota"]
    assert (a["quota"][untouched] > 0).sum() > 150
    np.testing.assert_allclose(a["quota"][untouched], b["quota"][untouched], atol=1e-9)
    assert not np.allclose(a["quota"], b["quota"])


def test_the_first_quota_is_one_number_and_a_survey_tells_only_on_the_next():
    paths = project(sample(), ConstantRate(0.15), paths=400, record=True).trajectories
    assert np.ptp(paths["quota"][:, 0]) == 0 < np.ptp(paths["quota"][:, 1])
    assert np.ptp(paths["biomass"][:, 0]) > 100


def test_the_managers_error_is_that_of_the_kalman_filter():
    # With hardly any growth or catch, log biomass is a random walk seen through noise.
    fit = known(r=1e-4, process_sd=0.1, index_sd=0.2)
    paths = project(fit, ConstantRate(0), paths=4000, record=True).trajectories
    exact = (0.01 + np.sqrt(0.01**2 + 4 * 0.01 * 0.04)) / 2
    assert np.log(paths["estimate"] / paths["biomass"])[:, 20:].var() == pytest.approx(exact, rel=0.03)


def test_assessment_and_implementation_errors_have_mean_one_and_the_stated_sd():
    settings = {"sees": "biomass", "assessment_sd": 0.3, "implementation_sd": 0.1}
    paths = project(known(), ConstantRate(0.1), paths=4000, record=True, **settings).trajectories
    for ratio, sd in ((paths["estimate"] / paths["biomass"], 0.3), (paths["catch"] / paths["quota"], 0.1)):
        assert (ratio.mean(), ratio.std()) == pytest.approx((1, sd), abs=0.004)


def test_forecasts_have_their_horizon_and_skill():
    bad = fs.Part(equations={"bad": lambda eps: pt.switch(eps < 0, 1.0, 0.0)})
    fit = fs.assume(fs.models.schaefer() + bad, {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 500})
    forecasts = {"w": Forecast("noise", 2, 0.6), "z": Forecast("bad", 0, 0.76, binary=True)}
    rule = ConstantRate(0.1, shift={"w": 0}, response={"z": 0})
    paths = project(fit, rule, forecasts=forecasts, paths=2000, record=["noise", "bad", "w", "z"]).trajectories
    assert np.corrcoef(paths["w"][:, :-2].ravel(), paths["noise"][:, 2:].ravel())[0, 1] == pytest.approx(0.6, abs=0.01)
    assert np.mean(paths["z"] == paths["bad"]) == pytest.approx(0.76, abs=0.01)
    np.testing.assert_array_equal(paths["noise"][::2], -paths["noise"][1::2])


def test_interim_catches_standing_quotas_and_the_cap_on_change():
    settings = {"interim": [70, 80], "interval": 3, "max_change": 0.2}
    quota = project(sample(), Escapement(300), paths=100, record=True, **settings).trajectories["quota"]
    assert (quota[:, :2] == [70, 80]).all()
    assert np.ptp(quota[:, 2:].reshape(100, -1, 3), axis=2).max() == 0
    ratios = (quota[:, 2:] / quota[:, 1:-1])[quota[:, 1:-1] > 20]
    assert (ratios.min(), ratios.max()) == pytest.approx((0.8, 1.2))


def test_risk_aversion_leaves_a_sure_profit_alone_and_marks_down_an_unsure_one():
    sure = [project(known(process_sd=0), ConstantCatch(50), risk_aversion=g, paths=4).value for g in (0, 1, 3)]
    assert sure == pytest.approx([sure[0]] * 3, rel=1e-6)
    unsure = [project(known(), Escapement(450), risk_aversion=g, paths=200).value for g in (0, 1, 3)]
    assert unsure[0] > unsure[1] > unsure[2]


def test_standard_errors_match_the_spread_over_seeds_and_over_samples():
    fit, rule = known(r=[0.3, 0.4, 0.5], index_sd=0.2), ConstantRate(0.2)
    for outcomes in (
        [project(fit, rule, paths=600, seed=seed) for seed in range(40)],
        [project(sample(400, seed), rule, paths=1600) for seed in range(40)],
    ):
        ratio = np.std([o.value for o in outcomes]) / np.mean([o.value_se for o in outcomes])
        assert 0.7 < ratio < 1.4


def test_a_sample_is_split_between_tuning_and_scoring():
    om = OperatingModel(sample(), Economics(), Management(), 1)
    tuning, scoring = (set(deal(om, 4000, purpose)[0]) for purpose in (TUNING, SCORING))
    assert len(tuning) == len(scoring) == 500 and not tuning & scoring


def test_memory_stays_small_with_many_paths():
    fit = known()
    project(fit, ConstantRate(0.2), paths=4)
    tracemalloc.start()
    project(fit, ConstantRate(0.2), paths=200_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 90e6  # The shocks alone would take 80 MB, and twice that once packed.


def test_paths_start_from_the_initial_distribution_when_the_present_is_not_given():
    fit = fs.assume(fs.models.schaefer(), {"r": 0.4, "K": 1000, "process_sd": 0.2, "initial_depletion": 0.5})
    first = np.log(project(fit, ConstantRate(0), paths=4000, record=True).trajectories["biomass"][:, 0] / 500)
    assert (first.mean(), first.std()) == pytest.approx((0, 0.2), abs=0.01)


def test_surveys_keep_their_rhythm_and_an_ended_one_is_left_out():
    years = np.arange(1980, 2020)
    times = {"old": years[:10], "triennial": years[2::3], "yearly": years + 0.5}
    stock = fs.Stock(years, np.full(40, 50.0), {k: fs.Index(t, np.ones(len(t))) for k, t in times.items()})
    values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 500, "index_sd": 0.2}
    om = OperatingModel(fs.assume(fs.models.schaefer(), values, stock), Economics(horizon=6), Management(), 1)
    assert {k: v.tolist() for k, v in om.surveys.items()} == {"triennial": [0, 1, 0, 0, 1, 0], "yearly": [1] * 6}
    assert "old" in om.warnings[0]


def test_draws_without_reference_points_are_kept_and_reported():
    fit = sample(300)
    fit = replace(fit, draws=fit.draws | {"bmsy": np.where(np.arange(300) < 30, np.nan, fit.draws["bmsy"])})
    outcome = project(fit, ConstantRate(0.3), paths=600)
    assert "10.0% of the draws have no BMSY" in outcome.warnings[0]
    assert outcome.value == project(sample(300), ConstantRate(0.3), paths=600).value
    assert 0 < outcome.risk < 1


@pytest.mark.parametrize(
    ("rule", "settings", "message"),
    [
        (Linear(0, {"biomas": 1}), {}, "Did you mean 'biomass'"),
        (Linear(0, {"noise": 1}), {}, "not known when the quota is set"),
        (Linear(0, {"w": 1}), {"forecasts": {"w": Forecast("B")}}, "cannot be forecast"),
        (Linear(0, {"w": 1}), {"forecasts": {"w": Forecast("eps", binary=True)}}, "not always 0 or 1"),
        (ConstantRate(0.1), {"discount": 0.1}, "Did you mean 'discount_rate'"),
        (ConstantRate(0.1), {"paths": 10**7}, "too large"),
        (ConstantRate(0.1), {"profit": lambda catch: pt.log(-catch)}, "not a number"),
        (0.1, {}, "not a rule"),
    ],
)
def test_what_cannot_be_run_is_refused(rule, settings, message):
    with pytest.raises(fs.InputError, match=message):
        project(known(), rule, **{"paths": 4} | settings)


def test_a_surveys_standard_error_and_time_are_inputs_of_the_compiled_loop(albacore):
    def outcome(index_sd, se, time=0.5):
        index = albacore.indices["cpue"]
        stock = replace(albacore, indices={"cpue": fs.Index(index.time + time, index.value, 0 * index.value + se)})
        values = {"r": 0.4, "K": 300, "process_sd": 0.1, "biomass": 150, "q": 1, "index_sd": index_sd}
        return project(fs.assume(fs.models.schaefer(), values, stock), Escapement(120), paths=64)

    plain, compiled = outcome(0.5, 0), set(kernel._LOADED)
    assert outcome(0.3, 0.4).value == pytest.approx(plain.value, rel=1e-9)
    assert outcome(0.5, 0, time=0.9).value != plain.value != outcome(0.3, 0).value
    assert set(kernel._LOADED) == compiled
