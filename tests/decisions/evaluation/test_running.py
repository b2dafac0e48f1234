"""Workers, resumption, the files and the command."""

import io
import json

import matplotlib
import pandas as pd
import pytest
from matplotlib.text import Text
from typer.testing import CliRunner

import fishstate as fs
from fishstate.cli import app
from fishstate.workflows import evaluation
from tests.plots.test_plots import assert_inside

DESIGN = {"every": 2, "replicates": 60, "years": 4}


@pytest.fixture(scope="module")
def here(fit, ices):
    return fs.evaluate(fit, rules=ices, **DESIGN)


def test_results_do_not_depend_on_the_workers(fit, ices, here):
    assert fs.evaluate(fit, rules=ices, workers=2, **DESIGN).results == here.results


def test_a_rerun_goes_on_from_the_trials_that_are_whole(fit, ices, here, tmp_path, monkeypatch):
    run, calls = evaluation.run, []

    def interrupted_once(trial):
        calls.append(trial)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return run(trial)

    def evaluate(truths=None, **changes):
        return fs.evaluate(fit, truths, rules=ices, out=tmp_path, **DESIGN | changes)

    monkeypatch.setattr(evaluation, "run", interrupted_once)
    monkeypatch.setattr(evaluation, "_files", lambda _: {"evaluation.json": b"{}"})
    with pytest.raises(KeyboardInterrupt):
        evaluate()
    assert [path.name for path in tmp_path.iterdir()] == ["trials"]
    resumed = evaluate()
    assert (resumed.reused, len(calls)) == (1, 3) and resumed.results == here.results

    damaged = min((tmp_path / "trials").iterdir())
    damaged.write_bytes(damaged.read_bytes()[:-200])
    mended = evaluate()
    assert mended.reused == 1 and mended.results == here.results
    assert evaluate([fit, fs.Truth(fit, creep=0.01)]).reused == 2
    assert [evaluate(**change).reused for change in ({"every": 3}, {"seed": 2}, {"price": 2})] == [0, 0, 0]


@pytest.mark.parametrize("name", ["tradeoffs", "sample_paths"])
def test_plots_show_hostile_names_as_text(fit, ices, name):
    result = fs.evaluate(fit, {"$x_{^$": fit, "b": fit}, rules={"_$y^$": ices["ices"]}, every=3, replicates=4, years=3)
    figure = getattr(fs.plots, name)(result)
    figure.savefig(io.BytesIO(), format="svg")
    assert len(figure.axes) == 4 and all(ax.has_data() for ax in figure.axes)
    assert not any(matplotlib.cbook.is_math_text(text.get_text()) for text in figure.findobj(Text))
    assert_inside(figure)


def test_the_command_scores_the_options_of_advise_on_each_truth(fit, tmp_path):
    fit.save(saved := tmp_path / "fit.nc")
    design = ["--every", 2, "--replicates", 4, "--years", 4, "--workers", 1, "--out", tmp_path / "out"]
    arguments = ["evaluate", "albacore", "--method", "ekf", "--truth", saved, "--unreported", 0.5, *design, "--json"]
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0 and "16 of 16 trials done" in result.stderr
    rows = pd.DataFrame(json.loads(result.stdout)["results"])
    assert rows.truth.unique().tolist() == [str(saved), f"{saved}, 50% unreported catch"]
    assert rows.rule[0] == "precautionary" and {"optimised", "ices", "fmsy", "no catch"} <= set(rows.rule)
    assert {"value", "value_se", "risk", "worst_risk", "variability", "failed_fits"} <= set(rows)
    assert {path.name for path in (tmp_path / "out").iterdir()} == {*evaluation.FILES, "trials"}
    assert pd.read_csv(tmp_path / "out" / "performance.csv").value.tolist() == pytest.approx(rows.value.tolist())
