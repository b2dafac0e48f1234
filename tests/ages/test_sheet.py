"""One catch and one set of reference points, wherever they are shown."""

import re

import pytest

import fishstate as fs
from benchmarks.stocks_at_age import simulated
from fishstate.ages.advice.options import RULE
from fishstate.decisions.advice.options import advised_policy
from fishstate.report import render
from fishstate.report.sheet import sheet_of
from fishstate.report.tables import number

pytestmark = pytest.mark.xdist_group("advice at age")
AGREED = {"fmsy": 0.27, "btrigger": 400_000, "blim": 50_000}


@pytest.fixture(scope="module")
def fit():
    made = simulated(0, 30, range(1, 6), walks=False)
    return fs.fit(fs.models.age_structured(fbar=made.fbar), made.stock, "laplace", draws=400)


@pytest.fixture(scope="module")
def advice(fit):
    return fs.advise(fit, agreed=AGREED, horizon=10, paths=256)


def test_the_headline_is_the_ices_rule_on_the_agreed_points_everywhere(fit, advice, tmp_path):
    interim = fs.forecast(fit, [{"fbar": fit.by_year("fbar")["median"][2010]}]).catch.item()
    catch = fs.catch_options(fit, [interim], **AGREED).options.catch[RULE]
    advice.policy.save(tmp_path / "rule.json")
    shown = [advice.catch, advice.table().catch["ices"], advice.catch_options.options.catch.iloc[0]]
    assert advice.rule == "ices" and [*shown, fs.load_policy(tmp_path / "rule.json").catch] == pytest.approx(
        [catch] * 4
    )
    assert advice.policy.management.limit_level == 50_000 and advice.policies["fmsy"].rule.f == 0.27
    tuned = advice.catch_options.options.catch["Tuned precautionary rule"]
    assert tuned == pytest.approx(advice.policies["precautionary"].catch, rel=1e-4)
    assert number(catch) in sheet_of(fit, policy=advice.policy, advice=advice).advice


def test_the_managers_own_figure_is_near_the_forecasts(advice):
    assert advice.policy.quota(advice.policy.estimate, 1, 1) == pytest.approx(advice.catch, rel=0.08)


def test_the_sheet_has_its_panels_and_tables_and_says_what_is_not_agreed(fit, advice):
    page = render(fits={"laplace": fit}, advice=advice)
    sheet = page[: page.index('id="technical"')]
    assert re.findall(r'id="sheet-(\w+)"', sheet) == ["status", "assumptions", "options", "risk", "points", "history"]
    assert sheet.count("<img") == 4 and "fishstate" not in sheet and "against FMSY (0.270)" in sheet
    assert "Not agreed: Blim × exp" in sheet and 'id="table-N_at_age"' in page


def test_the_tables_at_age_join_the_fit_to_the_advised_forecast(advice):
    options = advice.catch_options
    numbers, fishing = options.at_age("N"), options.at_age("F")
    assert list(numbers.index[numbers.forecast]) == [2011, 2012, 2013]
    assert fishing.loc[2012, ["3", "4"]].mean() == pytest.approx(options.options.fbar[RULE], rel=0.02)


def test_a_cap_counts_from_the_last_quota(fit):
    policy = advised_policy(fit, agreed=AGREED, advice="fmsy", max_change=0.1, last_quota=3000, paths=4)
    assert policy.management.interim and policy.catch == pytest.approx(3300)


def test_an_estimated_blim_stays_under_an_agreed_trigger_and_units_are_checked(fit):
    assert fs.catch_options(fit, btrigger=28_000).points["blim"].value == pytest.approx(20_000)
    with pytest.raises(fs.InputError, match=r"btrigger is 28, .* same units"):
        fs.catch_options(fit, btrigger=28)


def test_only_the_advised_rule_has_the_forecasts_catch(fit, advice):
    others = fs.frontier(fit, advice.policy, max_changes=[0.3]).table().catch[1:]
    assert len(others) and advice.catch not in others.tolist()


@pytest.mark.slow
def test_a_better_assessment_is_worth_no_less(fit):
    gains = fs.value_of_information(fit, forecast=False, limit_level=50_000).survey
    assert all(gains[name].value > -2 * gains[name].se for name in ("exact", "twice as precise"))
    assert gains["dropped"].value < 0
