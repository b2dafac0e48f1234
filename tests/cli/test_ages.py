import re

import pytest

import fishstate as fs
from benchmarks.stocks_at_age import simulated


@pytest.fixture
def table(tmp_path):
    simulated(0, 30, range(1, 6), walks=False).table.to_csv(tmp_path / "ages.csv", index=False)
    return tmp_path / "ages.csv"


def test_a_table_by_age_is_fitted_and_its_starting_case_gives_the_same(answer, table):
    found = answer("fit", table, "--model", "age-structured", "--fbar", "3-4")
    assert found["method"] == "laplace" and found["by_year"]["year"] == list(range(1981, 2012))
    assert all(len(found["by_year"][name]["low"]) == 31 for name in ("ssb", "fbar", "recruits"))
    case = table.with_suffix(".toml")
    answer("init", table, "--model", "age-structured", "--fbar", "3-4", "--out", case)
    # The options that are shown as defaults are so.
    shown = r"^# (?=(f|f_sd|f_correlation|survival_sd|recruitment|catch_multipliers|sd|variance|q|interim_f) = \D)"
    case.write_text(re.sub(shown, "", case.read_text(encoding="utf-8"), flags=re.M), encoding="utf-8")
    assert answer("fit", case)["diagnostics"]["nll"] == pytest.approx(found["diagnostics"]["nll"])


def test_a_case_manages_by_blim_after_an_interim_year(table):
    case, head = table.with_suffix(".toml"), 'data = "ages.csv"\nmodel = "age-structured"\n[ages]\nfbar = "3-4"\n'
    case.write_text(head + "[ages.advice]\nblim = 50000\ninterim_f = 0.2\n")
    managed = fs.case(case)
    options = managed.catch_options()
    assert managed.management.limit_level == options.points["blim"].value == 50_000
    assert options.year == 2012 and options.interim.fbar[2011] == pytest.approx(0.2, rel=1e-4)
    case.write_text(head + '[ages.advice]\ninterim_f = "none"\n')
    assert fs.case(case).catch_options().year == 2011
    case.write_text(head + "[ages.advice]\nb_lim = 1\n")
    with pytest.raises(fs.InputError, match=r"\[ages.advice\]: unknown reference point 'b_lim'"):
        fs.case(case)


def test_the_ages_of_the_mean_f_are_for_a_model_by_age():
    with pytest.raises(fs.InputError, match="--model age-structured"):
        fs.case("albacore", fbar="2-4")


def test_a_case_only_describes_and_its_limit_and_interim_year_come_with_the_fit(table, monkeypatch):
    case = fs.case(table, "age-structured", fbar="3-4")
    with monkeypatch.context() as patch:
        patch.delattr("fishstate.estimators.refit")
        described = case.management
    options = case.catch_options()
    used = fs.project(options.fit, fs.rules.ConstantRate(0.1), management=described, paths=16).om.management
    assert used.limit_level == options.points["blim"].value
    assert used.interim == pytest.approx([options.interim.catch[2011]], rel=1e-4)
