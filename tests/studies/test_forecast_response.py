"""Reference values are from a separate implementation, on 100,000 paired paths (10,000 for anchoveta)."""

import pytest

import fishstate as fs
from fishstate.models.anchoveta import bad_periods
from fishstate.policy import Escapement, Forecast
from fishstate.studies.forecast_response import Experiment, by_age, logistic

slow = pytest.mark.slow

TARGETS = {
    "flexible_exact.response_percent": (26.7, 1),
    "flexible_noisy.response_percent": (-18.4, 1),
    "flexible_noisy.value_percent": (2.83, 0.15),
    "escapement_noisy.response_percent": (-62.5, 6),
    "escapement_noisy.value_percent": (15.3, 1),
    "mortality_exact.response_percent": (6.8, 1),
    "anchoveta_regime_1_sd_02.response_percent": (36, 4),
    "anchoveta_regime_3_sd_02.response_percent": (40, 4),
    "anchoveta_regime_3_sd_02.value_percent": (0.79, 0.15),
    "anchoveta_regime_3.yearly_catch": (7.75, 0.75),
}


@slow
@pytest.mark.parametrize("seed", [2, 3])
def test_the_study_meets_its_references(seed):
    found = fs.reproduce("forecast-response", seed)
    assert {key: found[key] for key, (value, slack) in TARGETS.items() if abs(found[key] - value) > slack} == {}
    assert found["escapement_noisy.net_value_percent"] < 0.5
    assert not found.warnings
    assert seed != 2 or all(draw().axes for draw in found.figures.values())


def test_without_bad_periods_the_best_escapement_is_the_golden_rule():
    calm = fs.assume(bad_periods(), {"r": 1, "severity": 0})
    found = Experiment(calm, [Escapement(50.0)], 0.0, paths=4).blind
    assert (found.rule.level, found.value) == pytest.approx((71.05, 785.27), abs=0.05)


@pytest.mark.parametrize(
    ("rule", "r", "sd", "intercept", "slope", "response", "percent", "value"),
    [
        pytest.param("flexible", 0.5, 0, -54.9, 0.870, 26.7, 0.14, 399.15, marks=slow),
        pytest.param("flexible", 1, 0, -60.2, 0.898, 20.7, 0.23, 714.07, marks=slow),
        # The reference has 14.7 on a flat ridge; searches on 100,000 paths give 15.8 and 16.0.
        pytest.param("flexible", 0.5, 0.2, -22.7, 0.492, 15.9, 0.07, 388.40, marks=slow),
        pytest.param("flexible", 1, 0.2, -1.5, 0.344, 3.6, 0.01, 692.42, marks=slow),
        pytest.param("flexible", 1, 0.5, 36.4, 0.006, -18.1, 2.22, 670.22, marks=slow),
        pytest.param("flexible", 1, 0.8, 36.9, 0.002, -18.4, 2.83, 669.90, marks=slow),
        ("escapement", 0.5, 0, -64.9, 1, 17.2, 0.10, 398.97),
        pytest.param("escapement", 1, 0.2, -67.7, 1, -18.1, 2.1, 626.2, marks=slow),
        pytest.param("escapement", 1, 0.5, -66.5, 1, -49.8, 14.0, 317.1, marks=slow),
        pytest.param("escapement", 1, 0.8, -47.4, 1, -62.5, 15.3, 247.5, marks=slow),
        ("mortality", 0.2, 0, 0, 0.134, 6.8, 0.01, 192.78),
        pytest.param("mortality", 0.5, 0, 0, 0.219, 3.6, 0.01, 382.81, marks=slow),
        pytest.param("mortality", 1, 0, 0, 0.336, 3.2, 0.01, 704.42, marks=slow),
        pytest.param("mortality", 1, 0.8, 0, 0.241, 0.0, 0.00, 481.4, marks=slow),
    ],
)
def test_logistic_reference_points(rule, r, sd, intercept, slope, response, percent, value):
    steady = rule == "flexible" or not sd  # The others risk emptying the stock.
    found = logistic(rule, r, sd, **({} if steady else {"paths": 20_000, "fresh": 8})).respond()
    high, higher = found.informed.rule(biomass=[1000, 1001])
    assert higher - high == pytest.approx(slope, abs=0.02)
    assert high - 1000 * (higher - high) == pytest.approx(intercept, abs=1 if steady else 8)
    assert found.percent == pytest.approx(response, abs=1 if steady else 9 if rule == "mortality" else 6)
    assert found.gain.percent == pytest.approx(percent, abs=0.15 if steady else 1)
    assert found.informed.value == pytest.approx(value, rel=0.002 if steady else 0.015)


@slow
@pytest.mark.parametrize(
    ("rule", "response", "slack"), [("flexible", -0.2, 2), ("escapement", -50, 6), ("mortality", 0, 4)]
)
def test_only_the_escapement_rule_responds_to_a_coin_toss(rule, response, slack):
    assert logistic(rule, 1, 0.5, paths=20_000, fresh=1).respond(0.5).percent == pytest.approx(response, abs=slack)


ANCHOVETA = {
    1: {0.1: (43, 0.90), 0.2: (36, 0.72), 0.3: (29, 0.49), 0.5: (14, 0.14)},
    2: {0.1: (43, 0.80), 0.2: (41, 0.80), 0.3: (36, 0.63), 0.5: (24, 0.28)},
    3: {0.1: (45, 0.86), 0.2: (40, 0.79), 0.3: (34, 0.60), 0.5: (22, 0.24)},
}


@slow
@pytest.mark.parametrize(("regime", "exact", "noisy"), [(1, 119.1, 117.0), (2, 43.4, 42.4), (3, 78.6, 77.2)])
def test_anchoveta_reference_points(regime, exact, noisy):
    found = {sd: by_age(regime, sd, paths=4096).respond() for sd in (0, *ANCHOVETA[regime])}
    assert [found[sd].informed.value for sd in (0, 0.2)] == pytest.approx([exact, noisy], rel=0.01)
    for sd, (response, percent) in ANCHOVETA[regime].items():
        assert found[sd].percent == pytest.approx(response, abs=4), sd
        assert found[sd].gain.percent == pytest.approx(percent, abs=0.15), sd


def information(experiment):
    forecast = Forecast("regime", binary=True)
    return fs.value_of_information(experiment.fit, experiment.blind, forecast=forecast, test_paths=65_536)


@slow
def test_value_of_information_at_the_published_anchoveta_is_the_studys():
    found = information(by_age(3, 0.2, paths=4096))
    assert found.forecast.percent == pytest.approx(0.79, abs=0.15)
    assert found.response["forecasts"][0]["response"] == pytest.approx(0.40, abs=0.04)


@slow
def test_value_of_information_does_not_credit_a_forecast_with_what_a_coin_toss_earns():
    found = information(logistic("escapement", 1, 0.8))
    assert found.response["gross"]["percent"] == pytest.approx(15.3, abs=1)
    # In an independent simulation at an error of 0.5, the coin toss earns 0.9 points more than the forecast.
    assert -1.5 < found.forecast.percent < 0.3
