"""The value of information to a manager who learns, under the default settings."""

from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from fishstate.decisions.basis import operating_model_for
from fishstate.decisions.information.objective import hockey_stick
from fishstate.policy import project
from fishstate.policy.loop.operating_model import SCORING
from fishstate.policy.management import Surprise
from fishstate.policy.rules import FmsyRule, Precautionary
from fishstate.policy.sops import search
from tests.policy.stocks import known, sample

QUICK = {"forecast": False, "paths": 1024, "test_paths": 2048}


@pytest.fixture(scope="module")
def unsure_of_size():
    size = np.exp(0.5 * np.random.default_rng(0).standard_normal(1000))
    return known(K=1000 * size, biomass=600 * size, q=1 / size, index_sd=0.15, process_sd=0.05)


@pytest.fixture(scope="module")
def information(unsure_of_size):
    return fs.value_of_information(unsure_of_size, **QUICK)


def test_knowing_now_is_worth_less_to_a_manager_who_learns_anyway(unsure_of_size, information):
    fixed = fs.value_of_information(unsure_of_size, learns=False, **QUICK)
    assert information.policy.rule.kind == "free-hockey-stick" and not fixed.proposals
    assert 0 < information.evpi.percent < 0.7 * fixed.evpi.percent


def test_an_exact_absolute_survey_is_worth_what_it_teaches_about_the_parameters(unsure_of_size, information):
    # Size is all that is unknown, so the survey tells everything, but a year later than being told now.
    exact = fs.value_of_information(unsure_of_size, information.policy, survey_cv=0.01, **QUICK)
    rough, sharp = (found.proposals["absolute survey"] for found in (information, exact))
    assert 0 < rough.gain.value < sharp.gain.value == sharp.break_even
    assert 0.6 * exact.evpi.value < sharp.gain.value < 1.05 * exact.evpi.value


def test_a_new_index_breaks_even_at_a_yearly_cost_with_the_same_present_value(information):
    index = information.proposals["new index"]
    assert 0 < index.gain.value < information.proposals["absolute survey"].gain.value
    assert sum(index.break_even / 1.05**year for year in range(50)) == pytest.approx(index.gain.value)
    assert (
        "a year" in " ".join(information.sentences()) and information.to_dict()["proposals"]["new index"]["cv"] == 0.2
    )


def test_knowledge_that_buys_safety_is_credited_at_the_price_of_risk():
    # Told that the stock is slow, the manager stops overfishing it, which paid.
    fit = known(r=[0.06, 0.12], biomass=900, process_sd=0.01, index_sd=0.1, K=[2000, 1000])
    found = fs.value_of_information(fit, discount_rate=0.2, **QUICK)
    gain = found.evpi
    assert found.policy.risk == pytest.approx(0.05, abs=0.02) and gain.distinct and gain.value > 0 > gain.risk_change
    assert gain.value == pytest.approx(gain.value_change - found.risk_price * gain.risk_change)


@pytest.mark.parametrize("seed", range(3))
def test_no_knowledge_is_worth_less_than_nothing_or_more_than_all(seed):
    rng = np.random.default_rng(seed)
    fit = sample(800, seed, process_sd=rng.uniform(0.03, 0.25), index_sd=rng.uniform(0.1, 0.4))
    found = fs.value_of_information(fit, discount_rate=rng.uniform(0.02, 0.2), horizon=25, seed=seed, **QUICK)
    for gain in found.evppi.values():
        assert -3 * gain.se <= gain.value <= found.evpi.value + 3 * np.hypot(gain.se, found.evpi.se)


def test_the_stated_error_is_what_another_seed_does():
    fit = sample(2000, process_sd=0.2)
    small = {"paths": 256, "test_paths": 1024, "horizon": 20, "discount_rate": 0.15}
    gains = [hockey_stick_evpi(fit, seed, small) for seed in range(16)]
    spread, stated = np.std([gain.value for gain in gains], ddof=1), np.mean([gain.se for gain in gains])
    assert 0.5 < spread / stated < 1.5


def hockey_stick_evpi(fit, seed, settings):
    om = operating_model_for(fit, None, seed, {name: settings[name] for name in ("horizon", "discount_rate")})
    return hockey_stick(om, settings["paths"], settings["test_paths"]).knowing_all()


def test_a_search_that_did_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(search, "_PATIENCE", 10**6)
    found = fs.value_of_information(known(index_sd=0.2), rule="linear", forecast=False, paths=64, test_paths=64)
    assert not found.survey["dropped"].converged and any("'dropped'" in warning for warning in found.warnings)


def test_draws_from_one_bootstrap_refit_count_as_one(albacore):
    fit = fs.fit(fs.models.schaefer(), albacore, "ks", refits=40, draws=800)
    outcome = project(fit, Precautionary(), paths=800)
    sources = [set(outcome.om.pool(purpose) % 40) for purpose in (0, SCORING)]
    assert len(sources[0]) == len(sources[1]) == 20 and not sources[0] & sources[1]
    by_refit = np.log(fit.draws["K"].reshape(-1, 40))
    assert by_refit.mean(axis=0).std() > 2 * by_refit.std(axis=0).mean()
    means = [outcome.values[outcome.blocks == refit].mean() for refit in sources[1]]
    assert outcome.value_se == pytest.approx(np.std(means, ddof=1) / np.sqrt(20))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["schaefer", None])
def test_evpi_matches_a_nested_simulation_under_the_default_settings(model):
    """For each truth, a fit of its own with those parameters known, and the rule that is best over all of them."""
    fit = fs.case("albacore", model).fit("bayes").operating
    found, draws = fs.value_of_information(fit, forecast=False), fit.present()
    names, rng = list(fit.system.free), np.random.default_rng(0)
    features = np.column_stack([np.ones(fit.size), *(np.log(draws[name]) for name in names)])
    expected = features @ np.linalg.lstsq(features, np.log(draws["B"]))[0]
    rules = [replace(found.policy.rule, fraction=f, trigger=t) for f in (1.5, 2, 3) for t in (1.0, 1.5, 2.0)]
    told, untold = [], []

    def worth(outcome):
        return outcome.value - found.risk_price * outcome.risk

    for seed, row in enumerate(rng.choice(fit.size, 300, replace=False)):
        stocks = np.exp(expected[row] + rng.choice(np.log(draws["B"]) - expected, 32))
        told_of = {name: draws[name][row] for name in names if name != "initial_depletion"}  # That one is past.
        truth = fs.assume(fit.system, told_of | {"B": stocks}, fit.stock)
        told.append([worth(project(truth, rule, paths=128, seed=seed)) for rule in rules])
        untold.append(worth(project(truth, found.policy, paths=128, seed=seed)))
    gains = np.array(told)[:, np.argmax(np.mean(told, axis=0))] - untold
    se = gains.std() / np.sqrt(len(gains))
    print(model, found.evpi, gains.mean(), se)
    assert found.evpi.value == pytest.approx(gains.mean(), abs=2.5 * np.hypot(se, found.evpi.se))


def test_a_manager_who_acts_on_a_forecast_does_not_mistake_the_shock_for_the_catch(unsure_of_size):
    rule, coming = FmsyRule(1.5, 1, response={"coming": -0.3}), {"coming": Surprise("eps", 0)}
    courses = project(unsure_of_size, rule, forecasts=coming, paths=1000, record=True).trajectories
    assert np.median(courses["estimate"][:, 30] / courses["biomass"][:, 30]) == pytest.approx(1, abs=0.05)
