import errno
import os
from dataclasses import replace
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pytest

import fishstate as fs
from fishstate.core.results.records import describe
from fishstate.estimators.kalman.ekf import run_filter


def assert_same(loaded, fit):
    assert describe(loaded.system, loaded.stock) == describe(fit.system, fit.stock)
    for name in ("draws", "states", "best_states", "sample_stats"):
        np.testing.assert_equal(dict(getattr(loaded, name)), dict(getattr(fit, name)))
    for name in ("method", "best", "converged", "diagnostics", "settings", "seed", "versions", "warnings"):
        assert getattr(loaded, name) == getattr(fit, name)


@pytest.mark.parametrize("name", ["albacore-meyer-millar", "cod", "hake-two-stage", "cod-recruitment", "cod-cohort"])
def test_a_fit_returns_whole(name, tmp_path):
    fit = fs.case(name).fit("ekf", draws=20)
    fit.save(tmp_path / "fit.nc")
    assert_same(fs.load(tmp_path / "fit.nc"), fit)


def test_any_text_can_name_an_index(albacore, tmp_path):
    names = ["=1+1 <b>cpue</b>", "a/b [c]:é\\"]
    fit = fs.fit(fs.models.schaefer(), replace(albacore, indices=dict.fromkeys(names, albacore.indices["cpue"])), "ekf")
    fit.save(tmp_path / "fit.nc")
    assert_same(fs.load(tmp_path / "fit.nc"), fit)


def test_arviz_opens_it_and_agrees_on_convergence(albacore_bayes, tmp_path):
    albacore_bayes.save(tmp_path / "fit.nc")
    assert_same(fs.load(tmp_path / "fit.nc"), albacore_bayes)
    table = az.summary(az.from_netcdf(tmp_path / "fit.nc"), round_to="none")
    assert table.loc["q[cpue]", "mean"] == pytest.approx(albacore_bayes.draws["q[cpue]"].mean())
    assert table["ess_bulk"].min() == pytest.approx(albacore_bayes.diagnostics["ess_bulk_min"], rel=1e-3)
    assert table["r_hat"].max() == pytest.approx(albacore_bayes.diagnostics["rhat_max"], rel=1e-4)


def test_a_loaded_fit_is_refitted_without_its_model_file(tmp_path):
    fit = fs.case("albacore", model="models/ricker.py").fit("ekf")
    fit.save(tmp_path / "fit.nc")
    loaded = fs.load(tmp_path / "fit.nc")
    assert fs.fit(loaded.system, loaded.stock, "ekf").best == fit.best


@pytest.mark.parametrize("path", sorted(Path(__file__).parent.glob("saved/*.nc")), ids=lambda path: path.name)
def test_fits_saved_by_earlier_releases_open_whole(path):
    """The files are never rewritten. Their equations must still give the likelihood that they recorded."""
    fit = fs.load(path)
    with h5py.File(path) as file:
        np.testing.assert_array_equal(fit.draws["msy"], file["posterior/msy"])
        np.testing.assert_allclose(fit.history(), file["posterior/biomass_by_year"])
        np.testing.assert_array_equal(fit.stock.catch, file["constant_data/catch"][:-1])
    if fit.method == "ekf":
        found = run_filter(fit.system, fit.stock, fit.best).log_likelihood.sum()
        assert found == pytest.approx(fit.diagnostics["log_likelihood"])
    assert np.isfinite(fs.project(fit, fs.rules.ConstantRate(0.05), paths=64).value)


@pytest.mark.parametrize(
    ("version", "landed", "survey", "quotas"),
    [(1, 15, 25, (17.71, 14.4689316)), (2, 250, 0.7, (309.233094, 294.204082))],
)
def test_a_rule_saved_by_an_earlier_release_gives_the_quotas_that_it_gave(version, landed, survey, quotas):
    policy = fs.load_policy(Path(__file__).parent / "saved" / f"format-{version}-policy.json")
    assert (policy.catch, policy.update(landed, {"cpue": survey}).catch) == pytest.approx(quotas)


@pytest.mark.parametrize(
    ("name", "quotas"), [("interim", (3.28293061, 4.64945874, 2.77425)), ("small-quota", (3.68098505, 4.41718206, 3.6))]
)
def test_a_rule_of_format_2_keeps_the_cap_that_it_had(name, quotas, tmp_path):
    """Its interim catch overrode its last quota, and any small quota could reopen at a share of MSY."""
    fs.load_policy(Path(__file__).parent / "saved" / f"format-2-{name}-policy.json").save(tmp_path / "again.json")
    policy = fs.load_policy(tmp_path / "again.json")
    later = policy.update(20, {"cpue": 24})
    last = later.update(1, {"cpue": 60}).update(15).update(15, {"cpue": 70})
    assert (policy.catch, later.catch, last.quota(90, 120, 0.15, last_quota=0.5)) == pytest.approx(quotas)


def test_a_fit_of_format_2_gives_rules_the_stock_without_the_models_error():
    fit = fs.load(Path(__file__).parent / "saved" / "format-2-bayes.nc")
    own, both = fit.operating.draws, fit.draws["status_error"] * fit.draws["msy_error"]
    assert own["msy"] == pytest.approx(own["r"] * own["K"] / 4, rel=1e-3)
    assert own["msy"] * fit.draws["msy_error"] == pytest.approx(fit.draws["msy"])
    assert fit.operating.states["B"][..., -1] * both == pytest.approx(fit.draws["biomass"])
    assert own["q[cpue]"] * own["biomass"] == pytest.approx(fit.draws["q[cpue]"] * fit.draws["biomass"])


def test_damage_is_never_read_as_numbers(albacore, tmp_path):
    fit, path = fs.fit(fs.models.schaefer(), albacore, "ekf", draws=200), tmp_path / "fit.nc"
    fit.save(path)
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for at in rng.integers(len(whole), size=12):
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :]):
            path.write_bytes(content)
            try:
                assert_same(fs.load(path), fit)
            except fs.InputError as error:
                refused += "fit.nc" in str(error)
    assert refused > 15


def test_a_newer_format_asks_for_an_upgrade(albacore_ekf, tmp_path):
    albacore_ekf.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        file.attrs["fishstate_format"] = 99
    with pytest.raises(fs.InputError, match=r"newer fishstate.*Upgrade"):
        fs.load(tmp_path / "fit.nc")


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_earlier_file(albacore_ekf, tmp_path, monkeypatch, fault):
    def fail(_):
        raise fault

    (tmp_path / "fit.nc").write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((fs.InputError, KeyboardInterrupt)):
        albacore_ekf.save(tmp_path / "fit.nc")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("fit.nc", "earlier")]
