import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import fishstate as fs
from fishstate.policy.constants import USUAL_MAX_CHANGE

CASES = Path(__file__).parents[1] / "readers" / "cases"
KNOWN = "[parameters]\nr = 0.4\nK = 1000\nprocess_sd = 0\nbiomass = 600\n"


def test_check_gives_what_was_read(answer):
    found = answer("check", CASES / "blank_se.csv")
    assert found["catch"]["year"] == list(range(1967, 1990)) and sum(found["catch"]["value"]) == pytest.approx(558.5)
    assert [len(values) for values in found["indices"]["cpue"].values()] == [23, 23, 23]
    assert any("1980" in warning for warning in found["warnings"])


def test_the_help_names_the_defaults_that_are_used(run):
    text = " ".join(run("assess", "--help").stdout.split())
    case = fs.case(CASES / "clean.csv")
    used = {
        "--model": case.model.name,
        "--max-risk": case.management.max_risk,
        "--max-change": USUAL_MAX_CHANGE,
        "--advice": case.management.advised,
    }
    for flag, default in used.items():
        assert text.partition(flag)[2].partition("[default: ")[2].startswith(f"({default})"), flag


@pytest.mark.parametrize("arguments", [["--help"], ["check", str(CASES / "clean.csv")], ["check", "albacore"]])
def test_quick_commands_load_no_numerical_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "fishstate", *arguments]
    loaded = {
        line.split("|")[-1].strip()
        for line in subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    }
    assert "typer" in loaded and not loaded & {"pandas", "scipy", "pytensor", "xarray", "llvmlite", "matplotlib"}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["fit", "absent.csv"], ["absent.csv", "no such file"]),
        (["fit", "albacor"], ["Did you mean 'albacore'"]),
        (["fit", "albacore", "--model", "shaefer"], ["Did you mean 'schaefer'"]),
        (["fit", "albacore", "--model", "absent.py"], ["absent.py"]),
        (["fit", "albacore", "--method", "mcmc"], ["ekf, ks, bayes"]),
        (["fit", "albacore", "--wrong"], ["--wrong"]),
        (["fit", "albacore", "--timing", "cpue"], ["name=0.5"]),
        (["fit", "albacore", "--model", "halibut"], ["halibut", "covariate"]),
        (["fit", "albacore", "--model", "anchoveta", "--method", "laplace"], ["discrete"]),
        (["fit", CASES / "blank_catch.csv"], ["blank_catch.csv", "1975"]),
        (["fit", CASES / "too_short.csv"], ["too_short", "at least 8"]),
        (["check", CASES / "misspelt_key.toml"], ["misspelt_key.toml", "'discount_rate'"]),
        (["check", CASES / "percent_rate.toml"], ["percent_rate.toml", "0.05"]),
        (["check", CASES / "prior_in_wrong_units.toml"], ["prior_in_wrong_units.toml", "K", "units of the catch"]),
        (["fit", CASES / "prior_in_wrong_units.toml"], ["prior_in_wrong_units.toml", "K", "units of the catch"]),
        (["reproduce", "cod"], ["cod-sde"]),
    ],
)
def test_refusals_name_the_place_and_the_remedy(run, arguments, words):
    message = run(*arguments, status=2).stderr
    assert all(word in message for word in words) and "Traceback" not in message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("dta = 'x.csv'", "Did you mean 'data'"),
        ("data = 3", "data is 3"),
        ("data = clean.csv", "not valid TOML"),
        ("data = 'clean.csv'\n[read]\nindx = 'cpue'", "Did you mean 'index'"),
        ("data = 'clean.csv'\n[priors]\nr = 0.3", "low = 0.1"),
        ("data = 'clean.csv'\n[priors]\nk = { low = 100, high = 900 }", "Did you mean 'K'"),
        ("data = 'clean.csv'\n[priors]\nr = { low = 0.1, high = 0.5 }\n[parameters]\nr = 0.3", "both"),
        ("data = 'clean.csv'\n[parameters]\nr = nan", "finite"),
        ("data = 'clean.csv'\n[[parts]]\npart = 'heavy-tail'", "Did you mean 'heavy_tails'"),
        ("data = 'clean.csv'\n[[parts]]\npart = 'uncertain-catch'\nsd = 2", "unknown key 'sd'"),
        ("data = 'clean.csv'\n[[parts]]\npart = 'absolute-index'\nindex = 'x'", "unknown index 'x'"),
        ("data = 'clean.csv'\n[estimators.bayes]\ndraws = 'many'", "whole number"),
        ("data = 'clean.csv'\n[policy]\nrule = 'gird'", "Did you mean 'grid'"),
        ("[parameters]\nr = 0.4\nbiomass = 5", "no value for K"),
        (KNOWN + "[priors]\nr = { low = 0.1, high = 0.5 }", "no effect"),
        (KNOWN + "[economics]\nhorizon = 1e9", "limit"),
    ],
)
def test_a_faulty_case_file_is_refused(run, tmp_path, text, words):
    shutil.copy(CASES / "clean.csv", tmp_path)
    (tmp_path / "case.toml").write_text(text)
    message = run("fit", tmp_path / "case.toml", status=2).stderr
    assert "case.toml" in message and words in message


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_case_file_saved_on_windows_reads_the_same(answer, tmp_path, encoding):
    (tmp_path / "case.toml").write_text(KNOWN, encoding, newline="\r\n")
    assert answer("fit", tmp_path / "case.toml")["estimates"]["b_bmsy"]["estimate"] == pytest.approx(1.2, rel=1e-5)


def test_a_model_file_runs_only_when_needed_and_cannot_spoil_the_json(answer, run, tmp_path):
    text = Path("models/ricker.py").read_text() + f"\nprint('ran')\nopen({str(tmp_path / 'ran')!r}, 'w').close()\n"
    (tmp_path / "mine.py").write_text(text)
    (tmp_path / "case.toml").write_text(f"data = '{CASES / 'clean.csv'}'\nmodel = 'mine.py'")
    answer("check", tmp_path / "case.toml")
    assert not (tmp_path / "ran").exists()
    assert answer("fit", tmp_path / "case.toml", "--method", "ekf", "--out", tmp_path / "fit.nc")["model"] == "mine"
    (tmp_path / "ran").unlink()
    assert answer("fit", tmp_path / "fit.nc")["method"] == "ekf" and not (tmp_path / "ran").exists()

    (tmp_path / "mine.py").write_text("import fishstate as fs\nmodel = fs.Modle()")
    assert "mine.py, line 2" in run("fit", tmp_path / "case.toml", status=2).stderr


def test_init_writes_a_case_that_reads_the_same_and_whose_priors_can_be_switched_on(run, answer, tmp_path):
    options = [CASES / "unplaced_columns.csv", "--catch", "catch", "--catch", "bycatch", "--timing", "cpue=0.5"]
    run("init", *options, "--out", tmp_path / "case.toml")
    text = (tmp_path / "case.toml").read_text()
    (tmp_path / "case.toml").write_text("\n".join(line[2:] if "low =" in line else line for line in text.splitlines()))
    priors = tomllib.loads((tmp_path / "case.toml").read_text())["priors"]
    assert set(priors) == set(fs.models.default().bind(fs.case(tmp_path / "case.toml").stock).free)
    assert "# Not used: [" in text
    direct, through = answer("check", *options), answer("check", tmp_path / "case.toml")
    assert (through["catch"], through["indices"]) == (direct["catch"], direct["indices"])
    assert "exists already" in run("init", *options, "--out", tmp_path / "case.toml", status=2).stderr


def test_simulated_data_can_be_fitted(answer, tmp_path):
    settings = ["--set", "r=0.4", "--set", "K=1000", "--set", "index_sd=0.05", "--set", "process_sd=0.03"]
    truth = answer("simulate", "--out", tmp_path / "made.csv", *settings)["truth"]
    found = answer("fit", tmp_path / "made.csv", "--method", "ekf", "--model", "schaefer")["estimates"]
    assert truth["msy"] == pytest.approx(100) and found["msy"]["estimate"] == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize("more", ["", "model = 'schaefer'\ndata = 'clean.csv'"])
def test_a_case_on_a_saved_fits_draws_starts_from_its_present_stock(albacore_ekf, tmp_path, more):
    shutil.copy(CASES / "clean.csv", tmp_path)
    albacore_ekf.save(tmp_path / "fit.nc")
    (tmp_path / "case.toml").write_text(f"draws = 'fit.nc'\n{more}\n[economics]\ncost = 20")
    assert fs.case(tmp_path / "case.toml").fit().draws["b_bmsy"] == pytest.approx(albacore_ekf.draws["b_bmsy"])


def test_no_input_is_overwritten(run, tmp_path):
    shutil.copy(CASES / "clean.csv", tmp_path / "data.csv")
    run("fit", tmp_path / "data.csv", "--out", tmp_path / "data.csv", status=2)
    run("assess", tmp_path / "data.csv", "--out", tmp_path, status=2)
    run("assess", "albacore", "--out", tmp_path / "data.csv", status=2)
    assert (tmp_path / "data.csv").read_bytes() == (CASES / "clean.csv").read_bytes()


def test_a_fit_that_did_not_converge_is_written_with_status_three(answer, tmp_path):
    (tmp_path / "case.toml").write_text(f"data = '{CASES / 'clean.csv'}'\n[estimators.bayes]\ndraws = 20\nattempts = 1")
    found = answer("fit", tmp_path / "case.toml", "--out", tmp_path / "fit.nc", status=3)
    assert found["converged"] is False and not fs.load(tmp_path / "fit.nc").converged


def test_a_name_stays_text_in_the_terminal(run, tmp_path):
    name = "[red]cpue[/]\x1b[2J"
    (tmp_path / "data.csv").write_text((CASES / "clean.csv").read_text().replace("cpue", name))
    shown = run("fit", tmp_path / "data.csv", "--method", "ekf").stdout
    assert "q[[red]cpue[/]" in shown and "\x1b" not in shown


def test_list_names_cases_that_all_open(answer):
    listed = answer("list")
    assert "fox" in listed["models"] and "cod-sde" in listed["studies"]
    assert all(answer("check", name)["catch"]["year"] for name in listed["cases"])
