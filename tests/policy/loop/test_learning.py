"""The learning manager, against exact Bayes and against what it must not be able to see."""

from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from fishstate.decisions.advice.options import advised_policy
from fishstate.policy import ConstantRate, Escapement, constants, load_policy, optimise, project
from fishstate.policy.loop.operating_model import SCORING
from fishstate.policy.loop.paths import chunks, deal
from fishstate.policy.rules import FmsyRule
from tests.policy.stocks import known, sample

ESTIMATES = ["estimated_msy", "estimated_bmsy", "estimated_fmsy"]


def truth_of(outcome, name):
    return outcome.om.draws[name][deal(outcome.om, len(outcome.blocks), SCORING)[0], None]


def test_an_unknown_catchability_is_learnt_as_by_the_exact_kalman_filter():
    # The stock is known and never changes, so the surveys are a normal sample about log q.
    q = np.exp(0.5 * np.random.default_rng(0).standard_normal(400))
    fit = known(q=q, index_sd=0.3, process_sd=0, biomass=1000)
    policy = advised_policy(fit, advice="no catch", paths=4)
    readings = [1500, 1200, 1700]
    for reading in readings:
        policy = policy.update(0, {"survey": reading})
    prior, survey = 1 / np.log(q).var(), 1 / (0.3**2 + constants.LEAST_SURVEY_SD**2)
    mean = (prior * np.log(np.median(q)) + survey * np.log(np.divide(readings, 1000)).sum()) / (prior + 3 * survey)
    assert np.log(policy.manager.values["q[survey]"]) == pytest.approx(mean, abs=1e-6)
    assert policy.manager.values["covariance[1,1]"] == pytest.approx(1 / (prior + 3 * survey))


@pytest.mark.parametrize("time", [0, 0.7])
def test_intervals_for_msy_narrow_and_cover_the_truth(time):
    stock = fs.Stock(
        np.arange(2000, 2010), np.full(10, 70.0), {"survey": fs.Index(np.arange(2000, 2010) + time, [1] * 10)}
    )
    draws = {name: sample().present()[name] for name in ("r", "K", "q[survey]", "biomass")}
    fit = fs.assume(fs.models.schaefer(), draws | {"process_sd": 0.05, "index_sd": 0.15}, stock)
    outcome = project(fit, FmsyRule(1, 0.5), paths=1000, record=["estimated_msy", "estimated_msy_sd"])
    error = np.log(outcome.trajectories["estimated_msy"] / truth_of(outcome, "msy"))
    covered = abs(error) < 1.96 * outcome.trajectories["estimated_msy_sd"]
    assert covered[:, [0, 10, 49]].mean(axis=0) == pytest.approx(0.95, abs=0.03)
    assert error[:, -1].std() < 0.5 * error[:, 0].std()


def test_without_doubt_about_the_parameters_learning_changes_nothing():
    rule, sure = FmsyRule(1, 0.8), known(index_sd=0.2)
    learning, fixed = (project(sure, rule, paths=400, learns=learns) for learns in (True, False))
    assert learning.value == fixed.value
    # Nor does the filter on the parameters, when the doubt is all but none.
    nearly = project(known(index_sd=0.2, r=[0.4, 0.40001]), rule, paths=400, record=ESTIMATES)
    assert nearly.om.manager.learns and nearly.value == pytest.approx(fixed.value, rel=0.01)
    assert np.ptp(nearly.trajectories["estimated_fmsy"]) < 1e-6


def test_a_manager_who_does_not_learn_keeps_the_reference_points_and_earns_less():
    fit = sample(K=1000 * np.exp(0.4 * np.random.default_rng(5).standard_normal(1000)))
    learning, fixed = (project(fit, FmsyRule(1, 1), paths=1000, learns=x, record=ESTIMATES) for x in (True, False))
    assert np.ptp(fixed.trajectories["estimated_bmsy"]) == 0 < np.ptp(learning.trajectories["estimated_bmsy"])
    assert learning.gain(fixed).percent > 2


def test_the_manager_sees_the_recorded_catch_and_not_the_true_one():
    values = {"r": 0.4, "K": 1000, "process_sd": 0, "biomass": 500, "index_sd": 0.1}
    fit = fs.assume(fs.models.schaefer() + fs.parts.uncertain_catch(0.3), values)
    paths = project(fit, ConstantRate(0.2), surveys=[], paths=2000, record=True).trajectories
    assert np.ptp(paths["biomass"][:, 1]) == 0
    assert np.log((600 - paths["estimate"][:, 1]) / 100).std() == pytest.approx(np.sqrt(np.log1p(0.09)), rel=0.05)


def test_a_rule_in_tonnes_that_was_found_follows_the_estimate_of_bmsy_and_one_that_was_given_does_not():
    found = optimise(sample(), rule="escapement", paths=64, test_paths=64)
    assert found.rule.for_bmsy == found.reference_points["bmsy"]
    for policy, follows in ((found, True), (replace(found, rule=Escapement(found.rule.level)), False)):
        for _ in range(8):
            policy = policy.update(90, {"survey": 700})
        growth = policy.reference_points["bmsy"] / found.reference_points["bmsy"]
        assert abs(growth - 1) > 0.02
        assert policy.catch == pytest.approx(policy.estimate - found.rule.level * (growth if follows else 1))


def test_reference_points_follow_a_drifting_productivity():
    model = fs.models.schaefer() + fs.parts.drifting_productivity()
    rng = np.random.default_rng(0)
    values = {"r": 0.4, "K": 1000 * np.exp(rng.normal(0, 0.02, 300)), "drift": rng.normal(0, 0.1, 300), "B": 500}
    fit = fs.assume(model, values | {"process_sd": 0.02, "drift_sd": 0.08, "index_sd": 0.05, "q": 1})
    paths = project(fit, FmsyRule(), paths=300, record=["estimated_fmsy", "r"]).trajectories
    assert np.corrcoef(np.log(paths["estimated_fmsy"][:, 30]), np.log(paths["r"][:, 30]))[0, 1] > 0.75


@pytest.mark.parametrize("limits", [{"MOST_STATES": 0}, {"MOST_PARAMETERS": 2}])
def test_a_reduced_filter_is_the_whole_one_where_nothing_is_lost(limits, monkeypatch, tmp_path):
    # One state is the stock's size, and r, K and q are functions of the three summaries.
    rng = np.random.default_rng(3)
    fit = sample(q=np.exp(0.2 * rng.standard_normal(1000)))
    whole = project(fit, FmsyRule(1, 1), paths=200)
    for name, value in limits.items():
        monkeypatch.setattr(constants, name, value)
    policy = optimise(fit, rule="precautionary", paths=64, test_paths=64)
    assert policy.manager.filter.joint.is_reduced and any("reduced" in warning for warning in policy.warnings)
    assert project(fit, FmsyRule(1, 1), paths=200).value == pytest.approx(whole.value, rel=1e-5)
    policy.save(tmp_path / "rule.json")
    assert (
        load_policy(tmp_path / "rule.json").update(80, {"survey": 300}).catch
        == policy.update(80, {"survey": 300}).catch
    )


def reassessed(fit, paths, rule, years=50):
    """The value and yearly risk when Bayes's rule is applied afresh each year, to all the data so far.

    Each of the fit's draws is weighted by the likelihood of the new surveys, from a Kalman filter on its own stock.
    """
    draws = fit.present()
    (index,) = fit.system.indices
    names = ("r", "K", f"q[{index}]", "process_sd", f"index_sd[{index}]", "B")
    r, K, q, process_sd, index_sd, start = (draws[name].astype(np.float32) for name in names)
    truth = paths.chosen
    shocks, errors = paths.driver("eps"), paths.survey_error(index)
    mean, variance = np.tile(np.log(start), (len(truth), 1)), np.zeros((len(truth), fit.size), np.float32)
    # A draw's own stock is a point, so it gets the spread that is left when its parameters are known.
    features = np.log(np.column_stack([np.e + 0 * r, r, K, q]))
    fitted = features @ np.linalg.lstsq(features, np.log(start))[0]
    mean[:], variance[:] = fitted, np.var(np.log(start) - fitted)
    log_weight = np.zeros_like(mean)
    log_weight[np.arange(len(truth)), truth] = -np.inf  # The truth itself is not among the candidates.
    stock, value, under = start[truth].astype(float), 0.0, []
    for year in range(years):
        weight = np.exp(log_weight - log_weight.max(axis=1, keepdims=True))
        weight /= weight.sum(axis=1, keepdims=True)
        biomass, bmsy, fmsy = (np.exp((weight * x).sum(axis=1)) for x in (mean, np.log(K / 2), np.log(r / 2)))
        there = np.maximum(stock + r[truth] * stock * (1 - stock / K[truth]), 0)
        catch = np.minimum(rule(biomass, bmsy=bmsy, fmsy=fmsy), there)
        value, under = value + catch / 1.05**year, [*under, stock < 0.15 * K[truth]]
        reading = np.log(q[truth] * stock) + index_sd[truth] * errors[year]
        stock = np.maximum((there - catch) * np.exp(process_sd[truth] * shocks[year]), 1e-9)
        innovation, total = reading[:, None].astype(np.float32) - np.log(q) - mean, variance + index_sd**2
        log_weight -= (innovation**2 / total + np.log(total)) / 2
        now, variance = np.exp(mean + variance / total * innovation), variance * index_sd**2 / total
        left = np.maximum(now + r * now * (1 - now / K) - catch[:, None].astype(np.float32), 0.02 * now + 1e-9)
        mean = np.log(left)
        variance = np.clip(now * (1 + r - 2 * r * now / K) / left, -2, 2) ** 2 * variance + process_sd**2
    return value, np.array(under).T


@pytest.mark.slow
@pytest.mark.parametrize("model", [None, "schaefer"])
@pytest.mark.parametrize("name", ["albacore", "hake", "lobster"])
def test_the_learning_manager_does_as_well_as_yearly_reassessment(name, model):
    fit, rule = fs.case(name, model).fit("bayes").operating, FmsyRule(1, 0.5)
    outcome = project(fit, rule, paths=1200, record=["estimated_msy", "estimated_msy_sd"])
    value, under = reassessed(fit, next(chunks(outcome.om, deal(outcome.om, 1200, SCORING)[0], SCORING)), rule)
    error = np.log(outcome.trajectories["estimated_msy"] / truth_of(outcome, "msy"))
    covered = np.mean(abs(error[:, -1]) < 1.96 * outcome.trajectories["estimated_msy_sd"][:, -1])
    print(
        name,
        covered,
        outcome.value,
        value.mean(),
        outcome.risk,
        under.mean(),
        outcome.worst_risk,
        under.mean(0)[1:].max(),
    )
    assert outcome.value == pytest.approx(value.mean(), rel=0.03)
    assert (outcome.risk, outcome.worst_risk) == pytest.approx((under.mean(), under.mean(axis=0)[1:].max()), abs=0.02)


def test_a_pair_of_filters_states_a_doubt_that_covers_the_truth(albacore_bayes):
    outcome = project(albacore_bayes, FmsyRule(1, 0.5), paths=2000, record=["estimated_msy", "estimated_msy_sd"])
    assert outcome.om.manager.filter.paired
    error = np.log(outcome.trajectories["estimated_msy"] / truth_of(outcome, "msy"))
    covered = abs(error) < 1.96 * outcome.trajectories["estimated_msy_sd"]
    assert covered[:, [0, 10, 49]].mean(axis=0) == pytest.approx(0.94, abs=0.04)
