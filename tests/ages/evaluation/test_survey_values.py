"""What each survey does for a model that was fitted at age."""

from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from benchmarks.stocks_at_age import FIRST_YEAR, simulated
from fishstate.ages.evaluation.assessor import AgeAssessor
from fishstate.policy.loop.departure import departed
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.rules import TargetF
from fishstate.workflows.cases.questions import Questions

AHEAD = 10  # Years.


def om_of(fit, **settings):
    return OperatingModel(fit, fs.Economics(), fs.Management(**settings), 1)


@pytest.fixture(scope="module")
def policy(fit):
    return fs.advise(fit, rules={"plan": TargetF(0.35, 100_000, 60_000)}, advice="plan", paths=64).policy


def test_the_error_without_a_survey_is_that_of_real_refits(model):
    table, now = simulated(3, years=30 + AHEAD, ages=range(1, 6), walks=False).table, FIRST_YEAR + 30
    early = table.series.isin(["spring", "stock_weight", "maturity", "natural_mortality"])
    later = (table.year > now) | ((table.year == now) & ~early)

    def fitted(rows):
        return fs.fit(model, fs.read(table[rows], format="at-age"), "laplace", draws=4000)

    today, full = fitted(~later), np.log(fitted(table.year > 0).history("biomass")).std(axis=(0, 1))
    for survey in ("spring", "autumn"):
        less = np.log(fitted(~(later & (table.series == survey))).history("biomass")).std(axis=(0, 1))
        for interim, year in (((), -2), ((30_000,), -1)):
            om = om_of(today, interim=interim)
            factor = om.resurveyed(survey, np.zeros(om.steps)).precision.factor["assessment"][AHEAD + 1 + year]
            assert factor == pytest.approx(less[year] / full[year], rel=0.07)
            assert factor > (1.3 if survey == "spring" else 1.02)


def test_nothing_changes_until_a_survey_does(fit):
    for settings in ({}, {"surveys": ["assessment"]}, {"survey_noise": 2.0}, {"survey_interval": 2}):
        om = om_of(fit, **settings)
        assert om.precision is None and list(om.surveys) == ["assessment"]
    om, named = om_of(fit), om_of(fit, surveys=["autumn"])
    dropped = om.resurveyed("spring", np.zeros(om.steps))
    np.testing.assert_allclose(named.precision.factor["assessment"], dropped.precision.factor["assessment"])
    assert set(AgeAssessor.of(fit, named.management, None, {})[0].samplings) == {"catch_numbers", "autumn"}


def test_creep_biases_the_assessment_more_once_the_sound_survey_is_gone(fit):
    om = om_of(departed(fit, creep={"autumn": 0.02}))
    alone, gone = (om.resurveyed(name, np.zeros(om.steps)).precision for name in ("spring", "autumn"))
    assert gone.shift["assessment"].max() <= 0 < om.precision.shift["assessment"][15] < alone.shift["assessment"][15]


def test_a_survey_that_has_ended_is_not_offered(model):
    table = simulated(2, years=25, ages=range(1, 6), walks=False).table
    ended = fs.read(table[(table.series != "autumn") | (table.year < FIRST_YEAR + 18)], format="at-age")
    system = model.bind(ended)
    Questions(costs={"spring": 1.0}, creep={"spring": 0.01}).check(system, ended)
    with pytest.raises(fs.InputError, match="unknown survey 'autumn'"):
        Questions(costs={"autumn": 1.0}).check(system, ended)


def test_monitor_values_each_survey_of_a_saved_fit(fit, policy, tmp_path):
    fit.save(tmp_path / "fit.nc")
    found = fs.monitor(fs.load(tmp_path / "fit.nc"), policy, costs={"autumn": 500}, paths=1000)
    rows = found.table()
    assert set(rows.survey.dropna()) == {"spring", "autumn"}
    for survey in ("spring", "autumn"):
        own = rows.loc[[f"{survey} {change}" for change in ("dropped", "half as often", "twice as precise")]]
        assert np.all(np.diff(own.value) > 0) and np.all(np.diff(own.assessment_sd) < 0)
    said = " ".join(found.sentences())
    assert "relies most on spring" in said and "autumn could be dropped" in said
    riskier = found.options[0]._replace(worst_risk=0.03, stressed_risk=0.0)
    assert not replace(found, worst_risk=0.0).is_safe(riskier)
    with pytest.raises(fs.InputError, match="not both"):
        fs.monitor(fit, policy, creep={"spring": 0.01, "assessment": 0.01})
