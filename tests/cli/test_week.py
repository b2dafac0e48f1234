"""A working group's week: scenarios, an ensemble, sensitivity between them, and next year's update."""

import json

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.decisions.advice.options import advised_policy
from fishstate.workflows.cases.case import Case
from fishstate.workflows.previous import Earlier
from fishstate.workflows.scenarios.plan import labels

EKF = ("--method", "ekf")
BASE = """
data = "stock.csv"
model = "schaefer"
[priors]
"q[trawl]" = { low = 0.001, high = 1000 }
[economics]
horizon = 15
[rules.plan]
kind = "constant-rate"
rate = 0.1
[estimators.ekf]
draws = 400
"""


@pytest.fixture(scope="module")
def table():
    stock = fs.simulate(fs.models.schaefer(), {"r": 0.4, "K": 1000}, years=30, seed=3).stock
    (index,) = stock.indices.values()
    noise = np.exp(np.random.default_rng(0).normal(0, 0.1, len(index.value)))
    return pd.DataFrame(
        {"year": stock.years, "catch": stock.catch, "cpue": index.value, "trawl": 3 * index.value * noise}
    )


@pytest.fixture(scope="module")
def folder(table, tmp_path_factory):
    folder = tmp_path_factory.mktemp("week")
    table.to_csv(folder / "stock.csv", index=False)
    files = {
        "base": BASE.replace("[priors]", '[read]\nindex = ["cpue", "trawl"]\n[priors]'),
        "slow": 'base = "base.toml"\ndescription = "<b>Slow</b>"\n[parameters]\nr = 0.15',
        "broken": 'base = "base.toml"\n[priors]\nnothing = { low = 1, high = 2 }',
        "cpue": 'base = "base.toml"\n[read]\nindex = "cpue"',
        "trawl": 'base = "base.toml"\n[read]\nindex = "trawl"',
    }
    for name, text in files.items():
        (folder / f"{name}.toml").write_text(text)
    return folder


@pytest.fixture(scope="module")
def found(folder, answer):
    sources = [folder / f"{name}.toml" for name in ("base", "slow", "broken")]
    options = ["--drop-each-index", "--weight", "base=2", "--workers", 1, "--out", folder / "out", *EKF]
    return answer("scenarios", *sources, *options, status=3)


def test_a_failure_is_recorded_and_the_rest_go_on(found):
    scenarios = found["scenarios"]
    assert list(scenarios) == ["base", "slow", "broken", "without cpue", "without trawl"]
    assert list(scenarios["broken"]) == ["error"] and "unknown parameter 'nothing'" in scenarios["broken"]["error"]
    assert found["warnings"][0].startswith("broken failed")
    assert [one.get("weight") for one in scenarios.values()] == pytest.approx([0.4, 0.2, None, 0.2, 0.2])


def test_a_scenario_is_its_source_run_alone(found, folder, answer):
    alone = answer("fit", folder / "trawl.toml", *EKF)["estimates"]
    dropped = found["scenarios"]["without cpue"]["estimates"]
    assert alone.keys() == dropped.keys()
    assert dropped["b_bmsy"]["estimate"] == pytest.approx(alone["b_bmsy"]["estimate"], rel=1e-3)
    slow, advice = found["scenarios"]["slow"], answer("advise", folder / "slow.toml", *EKF)
    assert all(slow[key] == advice[key] for key in ("year", "catch", "rule", "verdict"))
    options = {option["rule"]: option for option in advice["options"]}
    assert all(option.items() <= options[option["rule"]].items() for option in slow["options"])
    assert slow["options"][-1]["rule"] == "plan"


def test_the_folder_has_one_table_one_report_and_each_fit(found, folder):
    out = folder / "out"
    table, page = pd.read_csv(out / "scenarios.csv", index_col=0), (out / "report.html").read_text(encoding="utf-8")
    assert table.catch["ensemble"] == pytest.approx(found["ensemble"]["catch"]) and table.verdict["broken"] == "failed"
    assert table.overfished["ensemble"] == pytest.approx((table.overfished * table.weight).sum(), abs=0.04)
    assert "r fixed at 0.15" in page and "&lt;b&gt;Slow" in page and "figure-kobe" in page
    assert list(fs.load(out / "fit-without-cpue.nc").system.indices) == ["trawl"]
    assert fs.load_policy(out / "policy.json").catch == pytest.approx(found["ensemble"]["catch"])
    assert fs.load(out / "ensemble.nc").estimates()["msy"] == found["ensemble"]["estimates"]["msy"]


def test_the_plots_take_several_fits(found, folder):
    fits = {name: fs.load(folder / "out" / f"fit-{name}.nc") for name in ("base", "slow")}
    for figure in (fs.plots.trajectories(fits), fs.plots.kobe(fits)):
        legend = figure.axes[0].get_legend()
        assert [text.get_text() for text in legend.get_texts()] == ["base", "slow"]
        assert len({line.get_color() for line in legend.get_lines()}) == 2
    many = {f"a long name for scenario {i}": fits["base"] for i in range(12)}
    assert len(fs.plots.kobe(many).axes[0].get_legend().get_texts()) == 12
    rows = fs.plots.trajectories.table(list(fits.values()))
    np.testing.assert_array_equal(rows[rows.fit == "slow"].estimate, fs.plots.trajectories.table(fits["slow"]).estimate)
    assert fs.plots.kobe(fs.ensemble(fits)).axes


def test_sources_are_named_apart(tmp_path):
    paths = [tmp_path / name for name in ("a/base.toml", "b/base.toml", "low.toml", "low.toml")]
    assert labels(paths) == ["a/base.toml", "b/base.toml", "low (3)", "low (4)"]


def test_refusals_come_before_any_fit(folder, run, tmp_path, monkeypatch):
    monkeypatch.setattr("fishstate.workflows.scenarios.running.run", None)
    (tmp_path / "results.json").write_text('{"fits": {}}')
    (tmp_path / "half.py").write_text(
        "import dataclasses, fishstate as fs\nmodel = dataclasses.replace(fs.models.schaefer(), step_length=0.5)"
    )
    (tmp_path / "half.toml").write_text(f"base = '{folder / 'base.toml'}'\nmodel = 'half.py'")
    base, out = folder / "base.toml", ("--out", tmp_path / "out")
    monkeypatch.setattr(Case, "fit", None)
    for arguments, message in (
        (("scenarios", base, "--out", tmp_path), "holds an assessment"),
        (("scenarios", base, "--weight", "bsae=2", *out), "Did you mean 'base'"),
        (("scenarios", folder / "broken.toml", *out), "no scenario could be fitted"),
        (("sensitivity", base, tmp_path / "half.toml"), "half.toml differ in length"),
        (("assess", base, "--previous", folder, *out), "holds no assessment"),
    ):
        assert message in " ".join(run(*arguments, status=2).stderr.split())


def test_sensitivity_between_fits_with_no_survey_in_common(folder, answer):
    found = answer("sensitivity", folder / "cpue.toml", folder / "trawl.toml", *EKF)
    # The two surveys tell much the same story, so neither rule can lose much.
    assert np.abs(found["loss_percent"]).max() < 10
    assert [world["catch"] for world in found["status"]] == found["catch"] and found["status"][0]["b_bmsy"] > 0


@pytest.fixture(scope="module")
def last_year(table, folder):
    """An assessment's folder, with only what a comparison reads."""
    table[:-1].to_csv(folder / "old.csv", index=False)
    (folder / "old.toml").write_text('base = "base.toml"\ndata = "old.csv"')
    fit, policy = advised(fs.case(folder / "old.toml"))
    (out := folder / "last").mkdir()
    fit.save(out / "ekf.nc")
    policy.save(out / "policy.json")
    (out / "results.json").write_text(json.dumps({"fits": {"ekf": {"seed": 1}}, "advice": {"catch": policy.catch}}))
    return out


def advised(case):
    fit = case.fit("ekf")
    return fit, advised_policy(fit, economics=case.economics, management=case.management)


def compared(last_year, data, settings=""):
    data.to_csv(last_year.with_name("new.csv"), index=False)
    last_year.with_name("new.toml").write_text(f'base = "base.toml"\ndata = "new.csv"\n{settings}')
    case = fs.case(last_year.with_name("new.toml"))
    return Earlier.of(last_year, case.stock).compared(case, *advised(case), seed=1)


def test_a_new_year_alone_is_all_new_data(last_year, table):
    found = compared(last_year, table)
    whole = found.steps[-1].catch - found.steps[0].catch
    assert found.change() == {"changed settings": 0, "revised data": 0, "new data": whole} and whole
    assert found.steps[-1].changes == [f"{name} added for {table.year.max()}" for name in ("catch", "cpue", "trawl")]


def test_each_cause_gets_the_change_that_it_alone_makes(last_year, table):
    revised, settings = table.assign(catch=1.5 * table.catch), "[parameters]\nr = 0.2"
    steps = [compared(last_year, data[:-1], settings) for data in (table, revised)]
    found = compared(last_year, revised, settings)
    catches = [found.steps[0].catch, *(one.steps[-1].catch for one in (*steps, found))]
    assert list(found.change().values()) == pytest.approx(np.diff(catches))
    assert steps[0].change()["revised data"] == steps[1].change()["new data"] == 0
    # Half as much catch again, with the same indices, is half as much stock again.
    assert catches[2] / catches[1] == pytest.approx(1.5, rel=0.02)
    assert "r fixed at 0.2" in found.steps[1].changes[0] and "catch changed in" in found.steps[2].changes[0]


def test_a_later_assessment_is_not_a_previous_one(last_year, table):
    with pytest.raises(fs.InputError, match="Give the earlier assessment"):
        Earlier.of(last_year, fs.read(table[:-3]))


@pytest.mark.slow
def test_assess_with_previous_from_end_to_end(folder, last_year, answer, run, tmp_path):
    old = answer("assess", folder / "old.toml", "--out", tmp_path / "old")
    run("assess", folder / "base.toml", "--previous", tmp_path / "old", "--out", tmp_path / "old", status=2)
    new = answer("assess", folder / "base.toml", "--previous", tmp_path / "old", "--out", tmp_path / "new")
    previous = new["previous"]
    assert (previous["estimates"], previous["advice"]) == (old["fits"]["bayes"]["estimates"], old["advice"])
    assert list(previous["change"].values()) == [0, 0, new["advice"]["catch"] - old["advice"]["catch"]]
    assert "figure-previous" in (tmp_path / "new" / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_workers_change_nothing(found, folder, answer, tmp_path):
    again = answer("scenarios", folder / "base.toml", folder / "slow.toml", "--workers", 2, "--out", tmp_path, *EKF)
    assert all(one["catch"] == found["scenarios"][name]["catch"] for name, one in again["scenarios"].items())
