"""The loop with full feedback, held to the compiled closed loop, to `fs.fit` and to `Policy.update`."""

from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from fishstate.decisions.advice.options import advised_policy
from fishstate.decisions.evaluation.reassessment import Assessor, Reassessments
from fishstate.estimators.kalman.side_by_side import Likelihoods
from fishstate.policy.loop.manager import central
from fishstate.policy.rules import IndexTrend


def records(stock, courses, replicate, years):
    """One replicate's data after so many years, as a user would write them down."""
    indices = {}
    for name, index in stock.indices.items():
        new = courses[f"survey[{name}]"][replicate, :years]
        made = np.flatnonzero(~np.isnan(new))
        time = np.append(index.time, stock.next_year + made + index.time[-1] % 1)
        se = None if index.se is None else np.append(index.se, [index.se[-1]] * len(made))
        indices[name] = fs.Index(time, np.append(index.value, new[made]), se)
    catch = np.append(stock.catch, courses["catch"][replicate, :years])
    return fs.Stock(stock.years[0] + np.arange(len(catch)), catch, indices)


@pytest.mark.parametrize(
    "settings",
    [
        {"advice": "precautionary"},
        {"advice": "ices"},
        {"advice": "fmsy", "interim": [20], "interval": 2, "max_change": 0.15, "implementation_sd": 0.2},
        {"advice": "fmsy", "learns": False, "survey_interval": 2, "survey_noise": 2, "risk_aversion": 1, "cost": 20},
        {"advice": "trend", "management": fs.Management(rules={"trend": IndexTrend("cpue")})},
    ],
)
def test_without_refits_it_is_the_compiled_closed_loop(fit, settings):
    policy = advised_policy(fit, paths=64, **settings)
    ours = fs.evaluate(fit, rules={"it": policy}, every=12, years=12, replicates=60).first
    theirs = fs.project(fit, policy, horizon=12, paths=60, record=True)
    # A small quota may rise to a share of MSY. Here that is FMSY × BMSY, and there the manager's median, 1e-5 away.
    for name in ("biomass", "quota", "catch", "estimate", "f_fmsy"):
        assert ours.trajectories[name] == pytest.approx(theirs.trajectories[name], rel=1e-4), name
    assert ours.to_dict() == pytest.approx(theirs.to_dict(), rel=1e-5)


def test_each_quota_is_the_rule_on_a_full_fit_to_the_records(fit, ices):
    courses = fs.evaluate(fit, fs.Truth(fit, unreported=0.3), rules=ices, replicates=4, years=16).first.trajectories
    assert not courses["failed"].any() and courses["refitted"][0].tolist() == [False] + [True] * 15
    assert courses["quota"][:, 0] == pytest.approx(ices["ices"].catch)
    for replicate, year in enumerate((1, 5, 10, 15)):
        best = fs.fit(fit.system, records(fit.stock, courses, replicate, year), "ekf", draws=20).best
        assert courses["estimate"][replicate, year] == pytest.approx(best["biomass"], rel=1e-3)
        quota = ices["ices"].quota(best["biomass"], best["bmsy"], best["fmsy"])
        assert courses["quota"][replicate, year] == pytest.approx(quota, rel=2e-3)


def test_surveys_keep_their_rhythm_timing_and_errors(albacore):
    cpue = albacore.indices["cpue"]
    autumn = fs.Index(cpue.time[::2] + 0.75, 3 * cpue.value[::2] ** 0.9, np.linspace(0.3, 0.1, 12))
    fit = fs.fit(fs.models.default(), replace(albacore, indices={"cpue": cpue, "autumn": autumn}), "ekf", draws=200)
    rules = {"fmsy": advised_policy(fit, advice="fmsy", paths=64)}
    courses = fs.evaluate(fit, rules=rules, replicates=4, years=6).first.trajectories
    assert np.isnan(courses["survey[autumn]"][0]).tolist() == [True, False] * 3
    best = fs.fit(fit.system, records(fit.stock, courses, 0, 5), "ekf", draws=20).best
    assert courses["estimate"][0, 5] == pytest.approx(best["biomass"], rel=1e-3)


def test_between_refits_the_manager_applies_the_last_assessment(fit, ices):
    courses = fs.evaluate(fit, rules=ices, every=5, replicates=4, years=10).first.trajectories
    assert np.flatnonzero(courses["refitted"][0]).tolist() == [5]
    for replicate in (0, 2):
        later = fs.fit(fit.system, records(fit.stock, courses, replicate, 5), "ekf")
        policy = advised_policy(later, advice="ices", paths=64)
        for year in range(5, 9):
            policy = policy.update(
                courses["catch"][replicate, year], {"cpue": courses["survey[cpue]"][replicate, year]}
            )
            # The two managers start from different draws of the same fit.
            assert courses["estimate"][replicate, year + 1] == pytest.approx(policy.estimate, rel=0.05)


def test_a_failed_refit_is_counted_and_the_last_assessment_stands(fit, ices, monkeypatch):
    maximise = Likelihoods.maximise

    def failing_for_the_first(self, *arguments):
        optima = maximise(self, *arguments)
        return optima._replace(converged=np.arange(4) > 0)

    never = fs.evaluate(fit, rules=ices, every=9, replicates=4, years=9).first.trajectories["quota"]
    monkeypatch.setattr(Likelihoods, "maximise", failing_for_the_first)
    result = fs.evaluate(fit, rules=ices, every=2, replicates=4, years=9)
    quotas = result.first.trajectories["quota"]
    assert quotas[0] == pytest.approx(never[0]) and quotas[1] != pytest.approx(never[1])
    assert (result.results[0]["refits"], result.results[0]["failed_fits"]) == (16, 4)
    assert "25% of the refits failed" in result.warnings[-1] and "last assessment stands" in result.sentences()[1]


def test_a_failure_falls_back_on_the_latest_good_refit(fit, ices, monkeypatch):
    """Yearly refits of which only the third succeeds are one refit in the third year."""
    maximise, years = Likelihoods.maximise, iter(range(1, 9))

    def only_the_third(self, *arguments):
        return maximise(self, *arguments)._replace(converged=np.full(4, next(years) == 3))

    once, never = (
        fs.evaluate(fit, rules=ices, every=every, replicates=4, years=6).first.trajectories["quota"] for every in (3, 6)
    )
    monkeypatch.setattr(Likelihoods, "maximise", only_the_third)
    yearly = fs.evaluate(fit, rules=ices, replicates=4, years=6).first.trajectories["quota"]
    assert yearly == pytest.approx(once, rel=0.01)
    assert abs(yearly - once).max() < 0.2 * abs(yearly - never).max()


def test_refits_that_really_fail_are_those_that_a_full_fit_rejects(albacore):
    flat = replace(albacore.indices["cpue"], value=1 + 0.1 * (-1) ** np.arange(23))
    stock = replace(albacore, indices={"cpue": flat})
    fit = fs.fit(fs.models.schaefer(), stock, "ekf", draws=200)
    truth = fs.assume(
        fs.models.schaefer(),
        {"r": 0.5, "K": 1e4, "q": 1e-4, "index_sd": 0.1, "process_sd": 0.01, "initial_depletion": 1},
        stock=stock,
    )
    rules = {"fmsy": advised_policy(fit, advice="present rate", paths=64)}
    result = fs.evaluate(fit, truth, rules=rules, replicates=4, years=3)
    courses = result.first.trajectories
    converged = [fs.fit(fit.system, records(stock, courses, n, 2), "ekf", draws=20).converged for n in range(4)]
    assert courses["failed"][:, 2].tolist() == [not each for each in converged] and not all(converged)
    assert any("today's data does not converge" in warning for warning in result.warnings)


def test_another_estimator_refits_on_the_same_futures(fit, ices):
    design = {"rules": ices, "every": 3, "replicates": 4, "years": 4}
    ekf, laplace = (fs.evaluate(fit, refit=method, **design).first.trajectories for method in ("ekf", "laplace"))
    assert np.array_equal(ekf["survey[cpue]"][:, :3], laplace["survey[cpue]"][:, :3]) and not laplace["failed"].any()
    assert laplace["estimate"][:, 3] == pytest.approx(ekf["estimate"][:, 3], rel=0.1)
    assert laplace["estimate"][:, 3] != pytest.approx(ekf["estimate"][:, 3], rel=1e-4)


def test_a_constant_catch_needs_no_assessment(fit):
    rules = {"no catch": advised_policy(fit, advice="no catch", paths=64)}
    (row,) = fs.evaluate(fit, rules=rules, replicates=4, years=5).results
    assert (row["value"], row["refits"], row["failed_fits"]) == (0, 0, 0)


def test_a_refit_of_todays_data_gives_the_estimates_that_the_advice_was_set_on(albacore):
    fit = fs.fit(fs.models.default(), albacore, draws=500)
    assessor, _ = Assessor.tried(fit, "ekf", {}, 1)
    advised, optimum = central(fit.operating), fs.fit(fit.system, albacore, "ekf").best
    refitted = Reassessments(assessor, 1)([albacore], np.random.default_rng(0)).estimates
    assert optimum["biomass"] < 0.9 * advised["B"]
    for name in ("B", "bmsy", "fmsy"):
        assert refitted[name][0] == pytest.approx(advised[name], rel=1e-3)


def test_the_luck_of_few_replicates_is_taken_out_of_the_value(fit, ices):
    found = fs.evaluate(fit, rules=ices, replicates=8, years=10, every=100)
    (row,) = found.results
    assert row["value"] == pytest.approx(row["stated_value"], rel=1e-4)
    assert found.first.value != pytest.approx(row["stated_value"], rel=1e-3)
