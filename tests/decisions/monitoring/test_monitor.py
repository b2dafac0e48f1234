import json

import numpy as np
import pytest

import fishstate as fs
from fishstate.decisions.advice.options import advised_policy

ANNUITY = sum(1.05**-year for year in range(30))


@pytest.fixture(scope="module")
def fit():
    """A stock with a good survey, and a poor one."""
    years = np.arange(2000, 2010)
    stock = fs.Stock(years, np.full(10, 80.0), {name: fs.Index(years, np.full(10, 450.0)) for name in ("good", "poor")})
    values = {"r": 0.4, "K": 1000, "process_sd": 0.15, "biomass": 450, "index_sd[good]": 0.1, "index_sd[poor]": 0.6}
    return fs.assume(fs.models.schaefer(), values | {"q": 1}, stock)


@pytest.fixture(scope="module")
def policy(fit):
    return advised_policy(fit, horizon=30, paths=2048)


@pytest.fixture(scope="module")
def found(fit, policy):
    return fs.monitor(fit, policy, costs={"good": 0.1, "poor": 1, "assessment": 0.2}, paths=2048)


def test_each_row_is_the_same_rule_run_under_that_one_change(fit, policy, found):
    table = found.table()
    now = fs.project(fit, policy, paths=2048)
    for label, change in {"good dropped": {"surveys": ["poor"]}, "assessed every 3 years": {"interval": 3}}.items():
        gain = fs.project(fit, policy, paths=2048, **change).gain(now)
        assert table.loc[label, ["value", "se", "risk_change"]].tolist() == pytest.approx(
            [gain.value, gain.se, gain.risk_change]
        )
    alone = fs.monitor(fit, policy, surveys=["good"], paths=2048).table()
    now = fs.project(fit, policy, surveys=["good"], paths=2048)
    for label, change in {"twice as precise": {"survey_noise": 0.5}, "half as often": {"survey_interval": 2}}.items():
        gain = fs.project(fit, policy, surveys=["good"], paths=2048, **change).gain(now)
        assert alone.value[f"good {label}"] == pytest.approx(gain.value)


def test_costs_are_discounted_as_the_catch_is(found):
    table = found.table()
    assert table.saved["poor dropped"] == pytest.approx(ANNUITY)
    assert table.saved["poor half as often"] == pytest.approx(sum(1.05**-year for year in range(0, 30, 2)))
    assert table.saved["good twice as precise"] == pytest.approx(-0.3 * ANNUITY)
    assert table.saved["assessed every 5 years"] == pytest.approx(0.2 * sum(1.05**-t for t in range(30) if t % 5))
    assert table.net.tolist() == pytest.approx((table.value + table.saved).tolist())
    assert table.yearly.tolist() == pytest.approx((table.value / ANNUITY).tolist())


def test_it_keeps_the_good_survey_and_cuts_the_poor_one(found):
    said = found.sentences()
    assert said[0].startswith("Keep good") and said[1].startswith("poor could be dropped")
    record = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert {"survey", "change", "value", "se", "percent", "yearly", "net", "risk_change"} <= set(record["options"][0])
    assert record["options"][-1]["survey"] is None and len(fs.plots.monitoring(found).axes) == 2


def test_beside_an_index_that_creeps_the_other_is_worth_keeping(fit, policy, found):
    creeping = fs.monitor(fit, policy, costs={"poor": 1}, creep={"good": 0.03}, paths=2048)
    table = creeping.table()
    assert creeping.worst_risk > found.worst_risk + 0.1 and "over the limit" in creeping.sentences()[0]
    assert table.risk_change["good dropped"] < 0 < table.risk_change["poor dropped"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"costs": {"god": 1}}, "Did you mean 'good'"),
        ({"costs": {"good": -1}}, "the cost of good"),
        ({"creep": {"good": 2}}, "the creep of good"),
        ({"creep": 0.02}, "by survey"),
        ({"sees": "biomass"}, "sees = 'survey'"),
    ],
)
def test_a_setting_that_makes_no_sense_is_refused(fit, settings, message):
    with pytest.raises(fs.InputError, match=message):
        fs.monitor(fit, **settings)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("[monitoring]\ncosts = { trawl = 1.0 }", "unknown survey 'trawl'"),
        ("[monitoring]\ncost = { cpue = 1.0 }", "Did you mean 'costs'"),
        ('[information]\nforecasts = [{ of = "eps", skill = 1.5 }]', "skill"),
        ('[information]\nforecasts = [{ of = "rain" }]', "unknown quantity 'rain'"),
        ('[information]\ngroups = { growth = ["R"] }', "unknown parameter 'R'"),
    ],
)
def test_a_case_files_questions_are_refused_before_any_fit(table, message, tmp_path, monkeypatch):
    (path := tmp_path / "case.toml").write_text(f'base = "albacore"\n{table}\n')
    monkeypatch.setattr("fishstate.estimators.fit", None)
    with pytest.raises(fs.InputError, match=message):
        fs.assess(path)
