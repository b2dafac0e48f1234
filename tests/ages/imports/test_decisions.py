"""An imported fit is a fit."""

import numpy as np
import pytest

import fishstate as fs
from fishstate.ages.precision.filter import Filter, Information
from fishstate.ages.precision.imported import steady
from fishstate.decisions.advice.options import given_policy
from fishstate.decisions.basis import advising_model
from fishstate.policy.loop.departure import departed
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.rules import TargetF
from fishstate.report import render

RULE = TargetF(0.3, 30_000)


@pytest.fixture(scope="module")
def om(imported):
    return advising_model(imported, None, 1, {"horizon": 20})


@pytest.fixture(scope="module")
def policy(om):
    return given_policy(om, "plan", RULE, 2000)


def test_the_forecast_follows_the_true_stock_and_its_curve(made, imported):
    coming, stock = made.truth[-1], made.stock
    after = stock.year(coming["next"], np.zeros(2), lambda ssb: 0.0)["ssb"]
    table = fs.forecast(imported, [{"catch": coming["mass"].sum()}, {"fbar": 0.0}])
    assert table.ssb.tolist() == pytest.approx([coming["ssb"], after], rel=0.02)
    assert table.recruits[2026] == pytest.approx(coming["R"], rel=0.05)  # Both are medians.
    assert np.log(table.recruits_high / table.recruits_low).tolist() == pytest.approx([3.92 * 0.5] * 2, rel=0.1)


def test_it_saves_and_loads_whole(imported, tmp_path):
    imported.save(tmp_path / "fit.nc")
    loaded = fs.load(tmp_path / "fit.nc")
    assert (loaded.estimates(), loaded.diagnostics) == (imported.estimates(), imported.diagnostics)
    assert fs.forecast(loaded, {"fbar": 0.3}).equals(fs.forecast(imported, {"fbar": 0.3}))


def test_what_needs_a_refit_says_so(imported):
    for attempt in (
        lambda: fs.diagnose(imported),
        lambda: fs.fit(imported.system, imported.stock, "laplace"),
        lambda: fs.evaluate(imported, refit="ekf"),
    ):
        with pytest.raises(fs.UnsupportedError, match="cannot be refitted"):
            attempt()


def test_the_filter_for_precision_is_the_scalar_one_where_that_applies():
    """For a random walk that is seen with error, P = (√(Q² + 4QR) − Q) / 2."""
    one = np.ones((1, 1))
    walk = Filter(one, 0.04 * one, 0 * one, {"index": Information(one / 0.09, one[0] / 0.09)}, {}, one)
    assert steady(walk, {"index": 1.0}).item() == pytest.approx((np.sqrt(0.016) - 0.04) / 2)


def test_each_survey_sharpens_what_it_sees(om):
    assert om.precision is None
    without = {
        name: om.resurveyed(name, np.zeros(om.steps)).precision.factor for name in om.surveys.keys() - {"assessment"}
    }
    autumn, recruit = without["autumn_survey"], without["recruit_survey"]
    assert autumn["assessment"][-1] > recruit["assessment"][-1] > 1
    assert recruit["N[0]"][-1] > 1.1 > autumn["N[0]"][-1] / recruit["N[0]"][-1]
    creeping = OperatingModel(departed(om.fit, creep={"autumn_survey": 0.02}), om.economics, om.management, 1)
    assert 0.2 < creeping.precision.shift["assessment"][-1] / (20 * 0.02) < 1.5
    assert not creeping.resurveyed("autumn_survey", np.zeros(om.steps)).precision.shift["assessment"].max() > 0


def test_monitor_values_each_survey(made, imported, policy):
    found = fs.monitor(imported, policy, paths=2000)
    rows = found.table()
    value, sd = made.derived["SSB_2025"]
    assert found.assessment_sd == pytest.approx(sd / value, rel=0.08)
    assert set(rows.survey.dropna()) == {"autumn_survey", "recruit_survey"}
    for survey in ("autumn_survey", "recruit_survey"):
        own = rows.loc[[f"{survey} {change}" for change in ("dropped", "half as often", "twice as precise")]]
        assert np.all(np.diff(own.value) > 0) and own.value.iloc[1] < 0 < own.value.iloc[2]
        assert np.all(np.diff(own.assessment_sd) < 0)
    assert not any("could be dropped" in sentence for sentence in found.sentences())


def test_an_evaluation_is_the_closed_loop_and_keeps_the_runs_error_in_another_truth(imported, smaller, policy):
    result = fs.evaluate(imported, {"own": imported, "other": smaller}, rules={"plan": policy}, years=20, replicates=40)
    own, other = (result.outcomes[truth]["plan"] for truth in ("own", "other"))
    compiled = fs.project(imported, policy, paths=40)
    np.testing.assert_allclose(own.totals["utility"], compiled.totals["utility"], rtol=1e-6)
    bias = np.median(other.trajectories["estimate"][:, 5:] / other.trajectories["biomass"][:, 5:])
    assert bias == pytest.approx(imported.best["biomass"] / smaller.best["biomass"], rel=0.25) and other.risk > own.risk
    assert "cannot be refitted" in " ".join(result.warnings) and result.results[0]["value_se"] > 100


def test_a_production_model_is_tested_against_it_through_the_runs_own_surveys(imported):
    assessed = fs.fit(fs.models.schaefer(), imported.stock, "ekf")
    result = fs.evaluate(assessed, imported, rules={"none": fs.rules.ConstantCatch(0.0)}, years=30, replicates=40)
    assert not any("taken to follow its biomass" in warning for warning in result.warnings)
    assert result.first.trajectories["biomass"][:, -1].mean() == pytest.approx(imported.best["unfished"], rel=0.12)


def test_a_reference_set_keeps_each_runs_stock_limit_and_error(imported, smaller, tmp_path):
    fs.ensemble([imported, smaller], [3, 1]).save(tmp_path / "set.nc")
    pooled = fs.load(tmp_path / "set.nc")
    om = advising_model(pooled, None, 1, {})
    values = om.draws | {"year": 2026}
    for number, (fit, share) in enumerate([(imported, 0.75), (smaller, 0.25)]):
        own = values["scenario"] == number
        biomass, over_limit = (x[own] for x in om.system.evaluate(["biomass", om.management.limit_on], values))
        assert own.mean() == share and np.median(biomass) == pytest.approx(fit.best["biomass"], rel=0.03)
        assert biomass / over_limit == pytest.approx(advising_model(fit, None, 1, {}).management.limit_level)
        assert np.median(values["q[assessment]"][own] * biomass) == pytest.approx(imported.best["biomass"], rel=0.03)


def test_the_report_shows_how_close_the_import_is(imported):
    page = render(fits={"imported": imported})
    assert all(words in page for words in ("SSB before scaling", "recruit_survey", "are pooled into one stock"))
    assert "resampled for each draw" not in page
