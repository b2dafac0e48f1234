"""What a user's model may bring to the closed loop: covariates, observations of its own, a price, and NaN."""

import numpy as np
import pytensor.tensor as pt
import pytest

import fishstate as fs
from fishstate.decisions.advice.options import advised_policy
from tests.policy.stocks import known

YEARS, KNOWN = np.arange(1801, 2001), {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 500}
WEATHER = fs.Part(covariates=["heat", "wind"], equations={"r": lambda r, heat, wind: r * pt.exp(0.4 * heat + 0 * wind)})
RULE = fs.rules.FmsyRule(1, 0.5)


def weathered(persistence=0.8, trend=0.0, **values):
    shocks = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], len(YEARS))
    for year in range(1, len(YEARS)):
        shocks[year] = persistence * shocks[year - 1] + np.sqrt(1 - persistence**2) * shocks[year]
    heat, wind = shocks.T
    heat[-1] = 2
    covariates = {"heat": heat + trend * (YEARS - 2000), "wind": wind}
    stock = fs.Stock(YEARS, np.ones(len(YEARS)), {"survey": fs.Index(YEARS, np.full(len(YEARS), 500.0))}, covariates)
    return fs.assume(fs.models.schaefer() + WEATHER, KNOWN | {"index_sd": 0.1, "q": 1} | values, stock)


def future(fit, **settings):
    return fs.project(fit, RULE, paths=2000, horizon=30, record=["heat", "wind"], **settings).trajectories


def test_covariates_go_on_from_their_last_values_with_their_correlations():
    fit = weathered()
    past, courses = fit.stock.covariates["heat"][:-1], future(fit)
    heat, wind = courses["heat"], courses["wind"]
    persistence = np.corrcoef(past[1:], past[:-1])[0, 1]
    assert np.corrcoef(heat[:, 20], heat[:, 21])[0, 1] == pytest.approx(persistence, abs=0.05)
    assert np.corrcoef(heat[:, 20], wind[:, 20])[0, 1] == pytest.approx(0.7, abs=0.1)
    assert heat[:, 0].mean() - past.mean() == pytest.approx(persistence * (2 - past.mean()), rel=0.15)
    assert (heat[:, -1].mean(), heat[:, -1].std()) == pytest.approx((past.mean(), past.std()), abs=0.07)
    independent = future(fit, covariates={"heat": "independent"})["heat"]
    assert abs(np.corrcoef(independent[:, 20], independent[:, 21])[0, 1]) < 0.08


def test_a_covariate_keeps_its_trend_or_follows_the_values_given():
    fit = weathered(0.3, trend=0.02)
    heat = future(fit, covariates={"heat": "trend"})["heat"].mean(axis=0)
    assert (heat[29] - heat[9]) / 20 == pytest.approx(0.02, rel=0.15)
    assert future(fit, covariates={"heat": [1, 2]})["heat"][0, :4].tolist() == [1, 2, 2, 2]
    for futures, message in (
        ({"heet": "trend"}, "mean 'heat'"),
        ({"heat": "up"}, "future for"),
        ({"heat": []}, "heat"),
    ):
        with pytest.raises(fs.InputError, match=message):
            future(fit, covariates=futures)


def test_the_manager_sees_the_covariates():
    courses = future(weathered(process_sd=0), surveys=[])
    assert courses["estimate"] == pytest.approx(courses["biomass"]) and courses["biomass"][:, -1].std() > 20


def test_a_forecast_is_credited_only_with_what_the_past_does_not_tell():
    def worth(persistence, skill):
        forecast = fs.Forecast("heat", horizon=0, skill=skill)
        return fs.value_of_information(weathered(persistence), forecast=forecast, paths=1024, test_paths=4096).forecast

    useless, fair, perfect = (worth(0.3, skill) for skill in (0, 0.6, 1))
    assert not useless.distinct and 0 < fair.value < perfect.value and worth(0.97, 1).value < 0.5 * perfect.value


def with_series(observations, **values):
    parameters = {name: fs.Parameter((0.01, 10)) for name in values}
    part = fs.Part(parameters=parameters, observations=observations)
    return fs.assume(fs.models.schaefer() + part, KNOWN | values)


def test_a_declared_observation_tells_the_manager_as_much_as_the_index_that_it_is():
    # A square, with twice the error, says just what the index does.
    squared = with_series({"eggs": fs.Observation(lambda B: B**2, lambda egg_sd: egg_sd, log=True)}, egg_sd=0.4)
    ours, index = (fs.project(fit, RULE, paths=64, record=True) for fit in (squared, known(index_sd=0.2)))
    assert ours.trajectories["quota"] == pytest.approx(index.trajectories["quota"], rel=1e-6)
    assert fs.project(squared, lambda eggs: 0.2 * eggs**0.5, paths=64).mean_catch == pytest.approx(95, rel=0.1)


def test_series_that_depend_on_each_other_are_solved_together_and_saved_with_the_rule(tmp_path):
    observations = {
        "effort": fs.Observation(lambda B, price: B * price**0.5, lambda sd: sd, log=True),
        "price": fs.Observation(lambda effort: 100 / effort**0.5, lambda sd: sd, log=True),
    }
    fit = with_series(observations, sd=1e-4)
    courses = fs.project(fit, lambda effort: effort / 100, paths=4, horizon=3, record=True).trajectories
    assert courses["quota"][:, 1:] == pytest.approx((10 * courses["biomass"][:, :-1]) ** 0.8 / 100, rel=1e-3)
    advised_policy(fit, paths=64, horizon=10).save(tmp_path / "rule.json")
    effort = (10 * 400) ** 0.8  # The solution for a stock of 400.
    later = fs.load_policy(tmp_path / "rule.json").update(100, {"effort": 5000**0.8, "price": 100 / 5000**0.4})
    later = later.update(0, {"effort": effort, "price": 100 / effort**0.5})
    assert later.estimate == pytest.approx(400 + 0.4 * 400 * 0.6, rel=0.03)


def test_the_berck_and_johns_model_values_its_own_observations():
    fit = fs.case("halibut-synthetic").fit("ekf", draws=400)
    seen, blind = (fs.project(fit, RULE, paths=256, horizon=20, surveys=kept, record=True) for kept in (None, []))
    errors = [
        np.median(abs(np.log(c["estimate"] / c["biomass"]))[:, -1]) for c in (seen.trajectories, blind.trajectories)
    ]
    assert len(seen.om.surveys) == 4 and errors[0] < 0.5 * errors[1]


def test_profit_can_use_the_models_price():
    price = fs.Observation(lambda catch: 3 * pt.exp(-catch / 100), lambda price_sd: price_sd, log=True)
    fit, rule = with_series({"price": price}, price_sd=0.1), fs.rules.ConstantCatch(20)
    expected = 3 * np.exp(-0.2) * 20 * sum(1.05**-year for year in range(50))
    for economics in ({"price": "price"}, {"profit": lambda price, catch: price * catch}):
        assert fs.project(fit, rule, paths=4, **economics).value == pytest.approx(expected)


def test_a_year_whose_profit_is_not_a_number_earns_nothing_and_is_counted():
    def effortful(catch, available):
        return catch + 1e-12 * pt.log(available - catch - 1e-9)

    outcome = fs.project(known(), fs.rules.ConstantCatch(95), paths=400, profit=effortful, record=True)
    catch = outcome.trajectories["catch"]
    emptied = np.count_nonzero((catch < 95).any(axis=1))
    assert f"on {emptied} of 400 paths" in outcome.warnings[-1] and 0 < emptied < 400
    assert outcome.value == pytest.approx(np.mean(np.where(catch < 95, 0, catch) @ outcome.om.discounts))
    assert outcome.risk == fs.project(known(), fs.rules.ConstantCatch(95), paths=400).risk
    with pytest.raises(fs.InputError, match="begin above the limit"):
        fs.project(known(), RULE, paths=40, profit=lambda catch: pt.log(catch - 100))


def test_fits_with_different_states_are_weighed_together():
    state = fs.State(initial=lambda K: K / 2, step=lambda N, r, K, catch: N + r * N * (1 - 2 * N / K) - catch / 2)
    parameters = {"r": fs.Parameter((0.1, 1)), "K": fs.Parameter((100, 1e4))}
    numbers = fs.Model(parameters=parameters, states={"N": state}, equations={"biomass": lambda N: 2 * N})
    fits = [known(index_sd=0.1), fs.assume(numbers, {"r": 0.2, "K": 1000, "N": 250, "index_sd": 0.1})]
    pooled, rule = fs.ensemble(fits, [3, 1]), fs.rules.ConstantCatch(60)
    apart = [fs.project(fit, rule, paths=4000).value for fit in fits]
    assert fs.project(pooled, rule, paths=4000).value == pytest.approx(np.average(apart, weights=[3, 1]), rel=0.02)
    ours, first = (advised_policy(fit, paths=512) for fit in (pooled, fits[0]))
    assert ours.catch < first.catch and ours.buffer.sd > first.buffer.sd and "different states" in pooled.warnings[-1]


def test_lqg_counts_a_poorer_survey_as_a_greater_cost():
    def cost(**survey):
        fit = known(index_sd=0.2)
        return fs.optimise(fit, "lqg", price_slope=0.002, paths=64, test_paths=64, **survey).details["estimation_cost"]

    assert cost(survey_noise=0.5) < cost() < cost(survey_interval=3)
    assert cost(survey_noise=2) == pytest.approx(
        fs.optimise(known(index_sd=0.4), "lqg", price_slope=0.002, paths=64, test_paths=64).details["estimation_cost"]
    )


@pytest.mark.slow
def test_and_voi_says_what_losing_them_would_cost():
    fit = fs.case("halibut-synthetic").fit("ekf", draws=100)
    settings = {"paths": 128, "test_paths": 512, "horizon": 10, "rule": "constant-rate", "max_risk": 1}
    survey = fs.value_of_information(fit, forecast=False, **settings).survey
    assert survey["dropped"].distinct and survey["dropped"].value < survey["half as often"].value < 0


def test_a_planned_survey_is_made_in_an_evaluation(albacore):
    model = fs.models.schaefer() + fs.Part(surveys={"acoustic": fs.Survey(planned=0.2)})
    found = fs.evaluate(fs.fit(model, albacore, "ekf", draws=100), replicates=4, years=3, rules=["fmsy"])
    assert (found.paths()["survey[acoustic]"].dropna() > 0).sum() >= 4
