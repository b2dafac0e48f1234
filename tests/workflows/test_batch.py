import json
import os
import signal

import pandas as pd
import pytest
from distributed import LocalCluster
from typer.testing import CliRunner

import fishstate as fs
from fishstate.cli import app
from fishstate.workflows.batch import batch, seed_for
from fishstate.workflows.outputs import file_stem

NAMES = ["../up", "=cod", "COD", "cod", *(f"stock {n}" for n in range(8))]


def write_table(path, names=NAMES, scale=1.0):
    stocks = {name: fs.simulate(fs.models.schaefer(), years=25, seed=NAMES.index(name)).stock.table() for name in names}
    stocks["cod"]["catch"] *= scale
    stocks["short"] = stocks["cod"].head(3)
    stocks["gap"] = stocks["cod"].drop(1990)
    pd.concat(stocks, names=["stock"]).to_csv(path)
    return fs.case(path, by="stock")


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as running:
        yield running


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch")
    return folder, batch(write_table(folder / "all.csv"), folder / "out", "ekf", workers=1)


def test_each_stock_is_fitted_as_it_would_be_alone_and_bad_ones_say_why(undisturbed):
    folder, result = undisturbed
    alone = fs.case(folder / "all.csv", stock="cod").fit("ekf", seed_for("cod", 1))
    assert result["stocks"]["cod"]["estimates"] == alone.estimates()
    assert fs.load(folder / "out" / "stocks" / file_stem("cod") / "ekf.nc").best == alone.best
    assert "too few" in result["stocks"]["short"]["error"] and "1990" in result["stocks"]["gap"]["error"]


def test_a_batch_in_which_stocks_failed_does_not_exit_0(undisturbed, cluster):
    folder, _ = undisturbed
    options = ["--by", "stock", "--method", "ekf", "--out", folder / "out", "--scheduler", cluster.scheduler_address]
    result = CliRunner().invoke(app, list(map(str, ["batch", folder / "all.csv", *options, "--json"])))
    assert all(stock.get("converged", True) for stock in json.loads(result.stdout)["stocks"].values())
    assert result.exit_code == 3


def test_names_stay_text_in_files_and_cells(undisturbed):
    folder, _ = undisturbed
    assert {path.name for path in folder.iterdir()} == {"all.csv", "out"}
    assert len({path.name.lower() for path in (folder / "out" / "stocks").iterdir()}) == len(NAMES) + 2
    assert "'=cod" in pd.read_csv(folder / "out" / "summary.csv")["stock"].tolist()


def test_killing_a_worker_and_reordering_the_stocks_change_nothing(undisturbed, cluster, tmp_path):
    killed = []

    def kill_one(done, total):
        if done == 3:
            killed.append(cluster.workers[0].pid)
            os.kill(killed[0], signal.SIGTERM if os.name == "nt" else signal.SIGKILL)

    case = write_table(tmp_path / "all.csv", NAMES[::-1])
    result = batch(case, tmp_path / "out", "ekf", scheduler=cluster.scheduler_address, finished=kill_one)
    assert killed and {name: result["stocks"][name] for name in NAMES} == {
        name: undisturbed[1]["stocks"][name] for name in NAMES
    }


def test_a_rerun_does_only_what_is_missing_or_changed(undisturbed, cluster, tmp_path, monkeypatch):
    def interrupt(done, total):
        if done == 5:
            raise KeyboardInterrupt

    out, settings = tmp_path / "out", {"method": "ekf", "scheduler": cluster.scheduler_address}
    with pytest.raises(KeyboardInterrupt):
        batch(write_table(tmp_path / "all.csv"), out, finished=interrupt, **settings)
    done = [path for path in out.glob("stocks/*/record.json") if json.loads(path.read_text())["digest"]]
    resumed = batch(write_table(tmp_path / "all.csv"), out, **settings)
    assert resumed["reused"] == len(done) > 0
    assert all(resumed["stocks"][name] == undisturbed[1]["stocks"][name] for name in NAMES)

    (out / "stocks" / file_stem("COD") / "ekf.nc").unlink()
    (notes := out / "stocks" / file_stem("cod") / "my notes.csv").write_text("mine")
    changed = batch(write_table(tmp_path / "all.csv", scale=2), out, **settings)
    assert changed["reused"] == len(NAMES) - 2 and notes.read_text() == "mine"
    before, after = (result["stocks"]["cod"]["estimates"]["msy"]["estimate"] for result in (resumed, changed))
    assert after == pytest.approx(2 * before, rel=1e-3)

    damaged, edited = (out / "stocks" / file_stem(name) for name in ("COD", "=cod"))
    (damaged / "ekf.nc").write_bytes((damaged / "ekf.nc").read_bytes()[:-100] + bytes(100 * [7]))
    (edited / "record.json").write_text((edited / "record.json").read_text().replace('"estimate": ', '"estimate": -'))
    mended = batch(write_table(tmp_path / "all.csv", scale=2), out, **settings)
    assert mended["stocks"] == changed["stocks"] and fs.load(damaged / "ekf.nc").converged
    assert mended["reused"] == batch(write_table(tmp_path / "all.csv", scale=2), out, **settings)["reused"] - 2

    monkeypatch.setattr("fishstate.workflows.batch.SOURCE", "mended, under the same version number")
    assert batch(write_table(tmp_path / "all.csv", scale=2), out, **settings)["reused"] == 0
