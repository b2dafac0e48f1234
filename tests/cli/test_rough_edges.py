"""Mistakes that are refused before any work, and runs that are stopped."""

import json
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest

import fishstate as fs
from fishstate.workflows.cases.case import Case

RESULTS = {
    "assess": {"results.json": '{"fits": {}}'},
    "scenarios": {"results.json": '{"scenarios": {}}'},
    "batch": {"stocks/cod-1/record.json": "{}", "summary.csv": "stock"},
}


@pytest.fixture
def no_fitting(monkeypatch):
    monkeypatch.setattr(Case, "fit", None)


@pytest.mark.parametrize(("first", "second"), [(a, b) for a in RESULTS for b in RESULTS if a != b])
def test_no_job_writes_over_anothers_results(first, second, run, tmp_path, no_fitting):
    for name, text in RESULTS[first].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    sources = ["albacore", "hake"] if second == "scenarios" else ["albacore"]
    assert "would be lost" in " ".join(run(second, *sources, "--out", tmp_path, status=2).stderr.split())


@pytest.mark.parametrize("command", ["assess", "fit", "policy", "advise", "monitor", "evaluate", "batch"])
def test_a_place_that_cannot_be_written_is_refused_at_the_start(command, run, tmp_path, no_fitting):
    out = tmp_path / "new" / ("x" * 300) / "out.nc"
    assert "cannot be written" in " ".join(run(command, "albacore", "--out", out, status=2).stderr.split())
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    "line",
    [
        "base = 3",
        "base = 'albacore'\n[policy]\ninterim = [1, [2, 3]]",
        "base = 'albacore'\n[policy]\nkobe_catches = [1, [2, 3]]",
        "base = 'albacore'\n[policy]\nsurveys = ['a', ['b', 'c']]",
        "base = 'albacore'\n[policy]\ncovariates = { heat = [1, [2, 3]] }",
        "base = 'albacore'\n[[parts]]\npart = 'catchability-break'\nindex = 'cpue'\nyears = [1970, [1980, 1981]]",
    ],
)
def test_a_setting_of_the_wrong_shape_gets_a_message(line, run, tmp_path):
    (tmp_path / "case.toml").write_text(line)
    said = " ".join(run("policy", tmp_path / "case.toml", "--method", "ekf", status=2).stderr.split())
    assert "case.toml" in said and ("one plain list" in said or "valid string" in said)


@pytest.mark.parametrize("by", ["stock", None])
@pytest.mark.parametrize("names", [["NA", "SA"], ["cod", "None", "ND"]])
def test_a_stock_may_be_named_as_a_gap_is(albacore, names, by, tmp_path):
    tables = {name: albacore.table() * (k + 1) for k, name in enumerate(names)}
    pd.concat(tables, names=["stock"]).to_csv(tmp_path / "all.csv")
    for name, table in tables.items():
        assert fs.read(tmp_path / "all.csv", by=by, stock=name).catch[0] == pytest.approx(table["catch"].iloc[0])


def test_a_name_that_is_given_only_once_is_still_one_stock(albacore, tmp_path):
    albacore.table().assign(stock=["tuna", *["NA"] * (len(albacore.years) - 1)]).to_csv(tmp_path / "one.csv")
    assert len(fs.read(tmp_path / "one.csv").years) == len(albacore.years)


HELPED = {
    "second process": """
from fishstate.cli.second_process import second_process
with second_process() as aside:
    aside.submit(int).result()
    print(flush=True)
    time.sleep(60)
""",
    "cluster": """
from fishstate.workflows.cluster import run_each
for _ in run_each(time.sleep, enumerate([(0,), *[(1,)] * 60]), workers=1):
    print(flush=True)
""",
}


@pytest.mark.skipif(os.name == "nt", reason="It sends Unix signals.")
@pytest.mark.parametrize(("helped", "killed"), [("second process", True), ("cluster", False), ("cluster", True)])
def test_when_a_run_is_stopped_its_helpers_end_quietly(helped, killed):
    code = f"import time\ntry: exec({json.dumps(HELPED[helped])})\nexcept KeyboardInterrupt: pass"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = os.environ | {"FISHSTATE_THREADS": "2"}
    with subprocess.Popen([sys.executable, "-c", code], start_new_session=True, env=environment, **pipes) as main:
        main.stdout.readline()
        helpers = psutil.Process(main.pid).children(recursive=True)
        time.sleep(0.2)
        main.kill() if killed else os.killpg(main.pid, signal.SIGINT)  # Ctrl-C reaches every process of the command.
        try:
            _, said = main.communicate(timeout=60)  # The pipes close only when every helper has gone.
        except subprocess.TimeoutExpired:
            for helper in helpers:
                helper.kill()
            raise
    assert helpers and "Traceback" not in said and (killed or not said)
