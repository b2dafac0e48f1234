import json
from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from fishstate.decisions.information.drivers import quota_drivers
from fishstate.decisions.information.value import value_of_information
from fishstate.policy import Escapement, Forecast, optimise, project
from tests.policy.stocks import by_hand, known, sample

QUICK = {"paths": 1024, "test_paths": 4096}
RULES = {
    "constant-catch": (lambda x, b: x, 250),
    "constant-rate": (lambda x, b: x * b, 1),
    "escapement": (lambda x, b: b - x, 900),
}


@pytest.fixture(scope="module")
def information():
    return value_of_information(sample(), groups={"both": ["r", "K"], "yield": "msy"}, **QUICK)


@pytest.mark.parametrize("kind", RULES)
def test_evpi_and_evppi_match_enumeration(kind):
    # Unequal groups, and the same parameters with two present stocks, which knowing them cannot tell apart.
    r, K = np.array([0.2, 0.2, 0.5, 0.5, 0.5, 0.5]), np.array([800, 1300, 800, 1300, 1300, 1000])
    start, (quota, top) = np.array([500.0, 500, 500, 150, 900, 500]), RULES[kind]
    values = by_hand(lambda b: quota(np.linspace(0, top, 20001)[:, None], b), r, K, start)

    def exact(labels):
        informed = sum(values[:, labels == label].sum(axis=1).max() for label in set(labels))
        return (informed - values.sum(axis=1).max()) / len(r)

    found = value_of_information(known(r=r, K=K, biomass=start, process_sd=0), rule=kind, max_risk=1)
    expected = exact(r + K), exact(r), exact(K)
    assert (found.evpi.value, found.evppi["r"].value, found.evppi["K"].value) == pytest.approx(expected, abs=0.15)
    assert exact(np.arange(6)) > expected[0] + 0.5 or kind == "escapement"
    assert found.evpi.percent == pytest.approx(100 * expected[0] / values.mean(axis=1).max(), abs=0.02)
    assert found.survey is None and found.forecast.value == pytest.approx(0, abs=0.15)


@pytest.mark.parametrize("size", [6, 400])
def test_all_but_identical_parameters_are_worth_nothing_however_unsure_the_stock(size):
    fit = known(r=np.tile([0.4, 0.40001], size // 2), biomass=np.linspace(200, 800, size // 2).repeat(2))
    settings = {"rule": "constant-rate", "sees": "biomass", "max_risk": 1, "horizon": 200}
    found = value_of_information(fit, forecast=False, paths=256, test_paths=256, **settings)
    assert 0 < abs(found.evpi.percent) < 0.1 and found.forecast is None


def test_a_parameter_that_matters_to_nothing_earns_no_credit_for_the_present_stock():
    rng = np.random.default_rng(1)
    fit = known(initial_depletion=rng.uniform(0.5, 1, 1000), biomass=rng.uniform(200, 900, 1000), index_sd=0.3)
    found = value_of_information(fit, forecast=False, **QUICK)
    assert found.evpi.percent < 0.05 and found.evppi["initial_depletion"].percent < 0.05
    assert found.survey["exact"].percent > 2


def test_each_parameter_is_worth_between_nothing_and_all_of_them(information):
    assert information.evpi.distinct and information.evppi["K"].distinct
    assert set(information.evppi) == {"r", "K", "q[survey]", *information.labels}
    assert list(information.labels) == ["productivity", "stock size", "catchability of survey", "both", "yield"]
    assert information.evppi["productivity"] == information.evppi["r"]
    for gain in information.evppi.values():
        assert 0 <= gain.value <= information.evpi.value + 2 * np.hypot(gain.se, information.evpi.se)


def test_a_better_survey_is_never_worth_less(information):
    values = [information.survey[k].value for k in ("dropped", "half as often", "twice as precise", "exact")]
    assert values == sorted(values) and values[1] < 0 < values[2]


def test_a_more_skilful_forecast_is_worth_more_and_a_useless_one_nothing():
    fit = known(process_sd=0.2)
    policy = optimise(fit, rule="escapement", **QUICK)
    found = [value_of_information(fit, policy, forecast=Forecast("eps", 0, s), **QUICK) for s in (0, 0.5, 1)]
    assert not found[0].forecast.distinct and "told from zero" in found[0].sentences()[-1]
    assert 0 < found[1].forecast.value < found[2].forecast.value / 2
    # Leave more in the sea ahead of a good year.
    assert found[2].response["forecasts"][0]["shift"] < 0
    rule, forecasts = replace(policy.rule, shift={"w": 0}), {"w": Forecast("eps", 0)}
    direct = optimise(fit, rule=rule, forecasts=forecasts, **QUICK).outcome.gain(policy.outcome)
    assert found[2].forecast.value == pytest.approx(direct.value, abs=3 * np.hypot(direct.se, found[2].forecast.se))


def test_a_gain_that_comes_of_more_risk_says_so():
    # Told that the stock is slow, a manager mines it. The uninformed rule is safe, so risk has no price.
    found = value_of_information(known(r=[0.04, 0.5], process_sd=0.05), rule="escapement", forecast=False, **QUICK)
    assert found.risk_price == 0 and found.evpi.risk_change > 0.4 and "over its limit" in found.sentences()[-1]


def test_the_result_is_strict_json_and_reads_as_text(information):
    record = json.loads(json.dumps(information.to_dict(), allow_nan=False))
    assert {"value", "se", "percent"} <= set(record["evpi"]) & set(record["evppi"]["r"]) & set(record["forecast"])
    assert "Knowing every parameter" in repr(information) and "<table" in information._repr_html_()
    with pytest.raises(fs.InputError, match="unknown parameter 'R'"):
        value_of_information(sample(), groups={"growth": ["R"]})


def test_the_quota_follows_the_parameter_that_sets_the_escapement():
    r, K = np.meshgrid([0.39, 0.41], [800, 1200])
    drivers = quota_drivers(known(r=r, K=K, biomass=700, process_sd=0), rule="escapement", max_risk=1)
    levels = np.linspace(0, 700, 7001)[:, None]
    best = levels[by_hand(lambda b: b - levels, r[0], 800, 700.0).sum(axis=1).argmax()]
    assert list(drivers.table().index) == ["K", "r"]
    assert drivers.parameters["K"]["catch_low"] == pytest.approx(700 - best[0], abs=0.5)


@pytest.mark.slow
def test_evpi_and_evppi_match_nested_monte_carlo_on_a_real_posterior(albacore_bayes):
    from fishstate.decisions.basis import part_of

    fit, settings = albacore_bayes, {"sees": "biomass", "max_risk": 1}
    policy = optimise(fit, rule="escapement", **settings)
    found = value_of_information(fit, policy, forecast=False)

    def regret(chosen, seed):
        part = part_of(fit, chosen)
        informed = optimise(part, rule="escapement", paths=512, test_paths=512, seed=seed, **settings)
        return informed.value - project(part, Escapement(policy.rule.level), paths=512, seed=seed, **settings).value

    # A rule that sees biomass has no use for knowing the present stock beforehand.
    chosen = np.random.default_rng(0).choice(fit.size, 300, replace=False)
    regrets = [regret([draw], seed) for seed, draw in enumerate(chosen)]
    error = np.hypot(found.evpi.se, np.std(regrets) / np.sqrt(len(regrets)))
    assert found.evpi.value == pytest.approx(np.mean(regrets), abs=2.5 * error)
    slices = np.array_split(np.argsort(fit.draws["K"].ravel()), 25)
    nested = np.mean([regret(part, seed) for seed, part in enumerate(slices)])
    # Eight bins lose a little of what twenty-five know.
    assert 0.8 * nested < found.evppi["K"].value < nested + 3 * found.evppi["K"].se
