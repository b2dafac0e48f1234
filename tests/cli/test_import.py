"""From a run's folder to advice, as a user goes."""

from pathlib import Path

import pytest

RUNS = Path(__file__).parents[2] / "data" / "simulated_runs"


@pytest.fixture(scope="module")
def saved(run, tmp_path_factory):
    path = tmp_path_factory.mktemp("import") / "fit.nc"
    shown = run("import", RUNS / "base", "--out", path).stdout
    assert all(words in shown for words in ("Against the run", "autumn_survey", "What is approximated"))
    return path


def test_its_json_is_that_of_a_fit_by_age(answer, saved):
    record = answer("import", RUNS / "base")
    assert record == answer("fit", saved)
    assert record["by_year"]["year"][-1] == 2025 and record["estimates"]["msy"]["estimate"] > 0
    assert all(abs(one["difference"]) <= (one["limit"] or 1) for one in record["diagnostics"]["checks"])


def test_a_refused_run_writes_nothing(answer, tmp_path):
    (tmp_path / "Report.sso.gz").write_bytes((RUNS / "base" / "Report.sso.gz").read_bytes())
    (tmp_path / "covar.sso.gz").write_bytes((RUNS / "low_m" / "covar.sso.gz").read_bytes())
    assert "another run" in answer("import", tmp_path, "--out", tmp_path / "fit.nc", status=2)["error"]
    assert "change an input" in answer("import", tmp_path, "--out", tmp_path / "covar.sso.gz", status=2)["error"]
    assert len(list(tmp_path.iterdir())) == 2


def test_other_commands_point_to_import_and_refuse_refits(answer, saved):
    assert "fishstate import" in answer("advise", RUNS / "base", status=2)["error"]
    assert "cannot be refitted" in answer("fit", saved, "--method", "ekf", status=2)["error"]
    assert "cannot be refitted" in answer("diagnose", saved, status=2)["error"]


def test_advice_takes_agreed_points_from_a_case_file_and_is_split_by_fleet(answer, saved):
    case = saved.with_name("plan.toml")
    points = "fmsy = 0.3\nblim = 20000\nbtrigger = 30000"
    case.write_text(f'draws = "fit.nc"\n[economics]\nhorizon = 10\n[ages.advice]\n{points}\n')
    record = answer("advise", case)
    advised = record["catch_options"]["options"][0]
    assert (record["verdict"], record["year"], advised["catch"]) == ("caution", 2026, record["catch"])
    assert advised["fbar"] == pytest.approx(0.3) and "imported" in record["reasons"][0]
    assert sum(advised["catch_by_fleet"].values()) == pytest.approx(advised["catch"], rel=0.01)


@pytest.mark.slow
def test_the_whole_assessment_and_the_other_questions(answer, saved, tmp_path):
    record = answer("assess", saved, "--out", tmp_path / "results")
    assert record["diagnosis"] is None and record["voi"]["survey"]["dropped"]["value"] < 0
    answer("import", RUNS / "low_m", "--out", tmp_path / "low_m.nc")
    losses = answer("sensitivity", saved, tmp_path / "low_m.nc")["loss_percent"]
    assert losses[0][1] > 5 and losses[1][0] > 5


def test_another_model_gets_the_runs_catches_and_indices_but_not_its_estimates_at_age(answer, saved):
    assert "needs data at age" in answer("fit", saved, "--model", "age-structured", "--fbar", "3-6", status=2)["error"]
    record = answer("fit", saved, "--model", "schaefer", "--method", "ekf")
    assert "q[autumn_survey]" in record["estimates"] and not any("by age" in said for said in record["warnings"])
