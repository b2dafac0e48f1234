"""The commands' results, by the keys that users rely on."""

import errno
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.workflows.cases.case import bundled_cases
from fishstate.workflows.outputs import write_folder

CASES = Path(__file__).parents[1] / "readers" / "cases"
NAME = "=1+1 <b>cpue</b>"
STATUS = {"msy", "bmsy", "fmsy", "biomass", "b_bmsy", "f_fmsy"}


@pytest.fixture(scope="module")
def assessed(answer, tmp_path_factory):
    out = tmp_path_factory.mktemp("assess")
    return out, answer("assess", CASES / "hostile_name.csv", "--index", NAME, "--out", out)


@pytest.mark.xdist_group("assessed")
class TestAssess:
    def test_it_gives_three_fits_a_rule_advice_and_the_value_of_information(self, assessed):
        out, found = assessed
        for method, fit in found["fits"].items():
            assert fit["method"] == method and set(fit["estimates"]) >= STATUS
            assert az.from_netcdf(out / f"{method}.nc").posterior["msy"].size >= 1000
        policy, advice = found["policy"], found["advice"]
        assert len(policy["rule"]["biomass"]) >= 100 and np.all(np.diff(policy["rule"]["catch"]) >= 0)
        assert policy["converged"] and policy["risk"] <= 0.05 and policy["value_se"] < 0.02 * policy["value"]
        assert advice["year"] == 1990 and 0 <= advice["catch"] < 25.3
        assert advice["rule"] == "precautionary" and policy["catch"] == advice["catch"]
        within = {option["rule"]: option["value"] for option in advice["options"] if option["risk"] <= 0.05}
        assert within["optimised"] >= 0.995 * max(within.values())
        evpi, evppi = found["voi"]["evpi"], found["voi"]["evppi"]
        assert {"r", "K"} <= set(evppi) and 0 < max(one["value"] for one in evppi.values()) < evpi["value"]

    def test_a_name_stays_text_in_every_file(self, assessed):
        out, _ = assessed
        assert "<b>cpue" not in (out / "report.html").read_text(encoding="utf-8")
        assert f"'{NAME}" in pd.read_csv(out / "data.csv").columns
        assert list(fs.load(out / "bayes.nc").stock.indices) == [NAME]

    def test_the_other_commands_agree_with_it(self, assessed, answer):
        out, found = assessed
        assert answer("fit", out / "ks.nc")["estimates"] == found["fits"]["ks"]["estimates"]
        advice = answer("advise", out / "bayes.nc", "--quota", 10)
        assert advice["catch"] == found["advice"]["catch"]
        assert {"rule": "catch 10", "catch": 10}.items() <= advice["options"][-1].items()
        optimum = next(option["value"] for option in advice["options"] if option["rule"] == "optimised")
        assert answer("policy", out / "bayes.nc", "--solver", "hjb")["value"] == pytest.approx(optimum, rel=0.05)
        monitoring = answer("monitor", out / "ekf.nc", "--cost", f"{NAME}=0.5", "--out", out / "monitoring")
        assert monitoring["options"][0]["net"] > monitoring["options"][0]["value"] and found["monitoring"]["options"]
        assert (out / "monitoring" / "monitoring.png").exists()
        losses = answer("sensitivity", out / "ekf.nc", out / "bayes.nc")
        assert len(losses["labels"]) == 2 and np.max(losses["loss_percent"]) < 10
        checked = answer("diagnose", out / "ekf.nc")
        assert [peel["last_year"] for peel in checked["retro"]["peels"]] == [1988, 1987, 1986, 1985, 1984]

    def test_a_saved_rule_gives_more_after_a_better_survey(self, assessed, answer):
        arguments = ["apply", assessed[0] / "policy.json", "--landed", 10, "--survey"]
        poor, good = (answer(*arguments, f"{NAME}={index}") for index in (18, 30))
        assert poor["year"] == 1991 and poor["catch"] < good["catch"]


def test_units_change_no_relative_advice(answer):
    first, second = (answer("policy", CASES / name) for name in ("clean.csv", "thousands.csv"))
    assert (second["catch"], second["value"]) == pytest.approx((1000 * first["catch"], 1000 * first["value"]), rel=0.01)


def test_a_users_model_gets_three_fits_and_a_rule(answer, tmp_path):
    found = answer("assess", "albacore", "--model", "models/ricker.py", "--out", tmp_path)
    assert all(
        fit["model"] == "ricker" and 15 < fit["estimates"]["msy"]["estimate"] < 25 for fit in found["fits"].values()
    )
    assert found["policy"]["value"] > 0


@pytest.mark.parametrize("solver", ["sops", "hjb"])
def test_without_noise_the_rule_settles_at_the_golden_rule_stock(answer, tmp_path, solver):
    r, capacity, price, slope, cost, rate = 0.35, 2000, 3, 0.004, 700, 0.07
    (tmp_path / "case.toml").write_text(
        f"[parameters]\nr = {r}\nK = {capacity}\nprocess_sd = 0\nbiomass = 500\n"
        f"[economics]\nprice = {price}\nprice_slope = {slope}\ncost = {cost}\ndiscount_rate = {rate}\n"
    )
    rule = answer("policy", tmp_path / "case.toml", "--solver", solver)["rule"]
    biomass = 500
    for _ in range(300):
        biomass += r * biomass * (1 - biomass / capacity) - np.interp(biomass, rule["biomass"], rule["catch"])
    b = np.linspace(600, 1900, 1301)
    catch = r * b * (1 - b / capacity)
    miss = r * (1 - 2 * b / capacity) + cost * catch / b**2 / (price - 2 * slope * catch - cost / b) - rate
    assert biomass == pytest.approx(b[abs(miss).argmin()], rel=0.01)


def test_draws_made_elsewhere_are_assessed_without_data(answer, tmp_path):
    rng = np.random.default_rng(0)
    draws = {"r": rng.uniform(0.3, 0.5, 400), "K": rng.uniform(900, 1100, 400), "biomass": 600, "lp__": 0}
    pd.DataFrame(draws).to_csv(tmp_path / "draws.csv", index=False)
    (tmp_path / "case.toml").write_text("draws = 'draws.csv'\n[parameters]\nprocess_sd = 0.05")
    found = answer("assess", tmp_path / "case.toml", "--out", tmp_path / "out")
    assert found["fits"]["given"]["estimates"]["msy"]["estimate"] == pytest.approx(100, rel=0.03)
    assert found["fits"]["bayes"] is None and found["voi"]["survey"] is None
    assert any("lp__" in warning for warning in found["warnings"])


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_earlier_results(tmp_path, monkeypatch, fault):
    write_folder(tmp_path, {"a": b"old", "b": b"old"})
    write = Path.write_bytes

    def fail_on_the_second(path, content):
        if path.name == "b":
            raise fault
        write(path, content)

    monkeypatch.setattr(Path, "write_bytes", fail_on_the_second)
    with pytest.raises((fs.InputError, KeyboardInterrupt)):
        write_folder(tmp_path, {"a": b"new", "b": b"new"})
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a": b"old", "b": b"old"}


@pytest.mark.parametrize("seed", [1, 2])
def test_meyer_and_millars_posterior(answer, seed, tmp_path):
    """The references are medians of a million JAGS draws."""
    rows = answer("reproduce", "albacore", "--seed", seed, "--out", tmp_path)["rows"]
    found = {row["key"]: row["computed"] for row in rows}
    assert len(list(tmp_path.glob("albacore-*.png"))) == 2
    references = {"K": (265.1, 6), "r": (0.295, 0.008), "msy": (19.59, 0.2), "depletion_1990": (0.294, 0.006)}
    for name, (reference, tolerance) in references.items():
        assert found[f"{name}.median"] == pytest.approx(reference, abs=tolerance)


@pytest.mark.parametrize(("method", "surveys"), [("ekf", True), ("bayes", True), ("ekf", False), ("ks", False)])
def test_cod_diffusion_matches_the_one_step_quasi_likelihood(answer, method, surveys):
    """That check used the assessed biomass alone. With the rescaled surveys too, KS puts K 14% above it."""
    found = answer("fit", "cod-diffusion", "--method", method, *[] if surveys else ["--index", "biomass_t"])
    assert found["estimates"]["K"]["estimate"] == pytest.approx(2550e3, rel=0.1)
    assert found["estimates"]["msy"]["estimate"] == pytest.approx(663e3, rel=0.1)
    assert any("not independent data" in warning for warning in found["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled_cases())
def test_every_bundled_case_is_assessed_from_anywhere(answer, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = answer("assess", name)
    assert (found["fits"]["bayes"] or found["fits"]["given"])["converged"]
    assert (found["advice"] is None) == (name == "cod-recruitment")
