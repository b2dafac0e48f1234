"""Each check fails on a stock built to have its fault, and passes on the same stock without it."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.diagnostics import Diagnosis
from fishstate.diagnostics.hindcast import hindcast_check
from fishstate.diagnostics.peels import retrospective_check
from tests.diagnostics.stocks import distorted, sound

SCHAEFER = fs.models.schaefer()


def failures(stock, method="ekf", model=SCHAEFER, peels=0, **options):
    diagnosis = fs.diagnose(fs.fit(model, stock, method, **options), peels=peels)
    return {check.name: check.detail for check in diagnosis.failed}


@pytest.mark.parametrize("indices", ["a", "ab"])
def test_a_sound_stock_passes_everything(indices):
    assert not failures(sound(indices=indices), peels=5)


def test_a_wrong_fixed_catchability_is_a_bias():
    assert "residual bias" in failures(sound(), parameters={"q": 0.5, "K": 1000, "r": 0.4, "process_sd": 0.02})


def test_a_cycle_in_one_index_is_autocorrelation_and_runs():
    found = failures(distorted(sound(indices="ab"), 0.4 * np.sin(np.arange(40) * math.tau / 12)))
    assert "'a'" in found["residual autocorrelation"] and "'a'" in found["residual runs"]


def test_an_outlier_breaks_normality_and_the_predictive_check_but_not_with_heavy_tails():
    stock = distorted(sound(), [1.2] + [0] * 15)
    found = failures(stock)
    assert "residual normality" in found and "largest error of 'a'" in found["posterior predictive"]
    robust = failures(stock, "bayes", SCHAEFER + fs.parts.heavy_tails(degrees=3))
    assert not {"residual normality", "posterior predictive"} & set(robust)


def test_creeping_catchability_is_a_conflict_between_indices():
    fit = fs.fit(SCHAEFER, distorted(sound(indices="ab"), 0.02 * np.arange(40)), "ekf")
    diagnosis = fs.diagnose(fit, peels=0)
    assert "index conflict" in [check.name for check in diagnosis.failed]
    assert diagnosis.tables["index_conflict"].drift.item() == pytest.approx(0.02, abs=0.005)


def test_an_unmodelled_decline_is_a_retrospective_pattern():
    assert "rho is +" in failures(distorted(sound(), -0.15 * np.arange(1, 9)), peels=5)["retrospective"]


def test_a_survey_that_went_wild_fails_the_hindcast():
    assert "hindcast" in failures(distorted(sound(), 0.2 * np.arange(1, 7)), peels=5)


def test_a_lightly_fished_stock_says_little():
    found = failures(sound(years=20, history="light", index_sd=0.3), "bayes", draws=300, attempts=1)
    assert {"information in the data", "precision of status"} <= set(found)


def test_a_firm_wrong_prior_conflicts_and_decides():
    found = failures(sound(2, index_sd=0.06, process_sd=0.02), priors={"r": (0.55, 0.9)})
    assert "prior of r" in found["prior conflict"] and "that of r" in found["prior sensitivity"]


def test_priors_that_could_not_have_made_the_data():
    assert (
        "overall change"
        in failures(sound(history="one-way"), priors={"K": (1e5, 1e6), "r": (0.5, 1)})["prior predictive"]
    )
    assert "could supply" in failures(sound(), priors={"K": (300, 400), "r": (0.1, 0.2)})["prior predictive"]


def test_short_chains_have_not_converged():
    assert "R-hat" in failures(sound(), "bayes", draws=20, attempts=1)["convergence"]


def test_a_second_mode_is_found():
    mirrored = fs.Part(
        parameters={"root": fs.Parameter((-1.5, 1.5), lower=-math.inf)},
        equations={"r": lambda r, root: r * root**2 + 0.05},
    )
    found = failures(sound(), model=SCHAEFER + mirrored, parameters={"r": 1})
    assert "another root" in found["agreement of starts"] and "convergence" not in found


def test_estimators_that_disagree():
    fit = fs.fit(SCHAEFER, sound(), "ekf")
    same, other = (fs.fit(SCHAEFER, sound(K=K), "ekf") for K in (1000, 2000))

    def verdict(*others):
        return {c.name: c.passed for c in fs.diagnose(fit, others, peels=0).checks}.get("agreement of estimators")

    assert (verdict(same), verdict(other), verdict(replace(other, converged=False))) == (True, False, None)


@pytest.mark.parametrize(("shape", "passed"), [(2, True), (60, False)])
def test_a_lopsided_production_curve(shape, passed):
    known = fs.assume(fs.models.pella_tomlinson(), {"r": 0.4, "K": 1, "shape": shape, "process_sd": 0, "biomass": 0.5})
    assert [(c.name, c.passed) for c in fs.diagnose(known).checks] == [("production curve", passed)]


@pytest.mark.parametrize(
    ("mase", "p", "result"), [(0.8, 0.5, "passed"), (1.62, 0.2, "inconclusive"), (1.62, 0.001, "failed")]
)
def test_forecasts_that_are_worse_than_no_change_are_never_said_to_pass(mase, p, result):
    skill = pd.DataFrame({"series": ["trawl", "cpue"], "points": 5, "mase": [0.7, mase], "p": [0.5, p]})
    check = hindcast_check(skill, 0.01)
    assert (check.result, check.passed) == (result, result != "failed")


@pytest.mark.parametrize(
    ("rho", "score", "result"), [(0.1, 1.0, "passed"), (0.4, 1.0, "inconclusive"), (0.4, 4.0, "failed")]
)
def test_nor_is_a_rho_outside_its_bounds(rho, score, result, albacore_ekf):
    rhos = pd.DataFrame({"quantity": ["b_bmsy"], "rho": rho, "score": score})
    check = retrospective_check(pd.DataFrame({"converged": [True] * 5}), rhos, 0.01)
    diagnosis = Diagnosis(albacore_ekf, 0.01, [check])
    assert diagnosis.to_dict()["checks"][0]["result"] == result and result in repr(diagnosis).lower()
    assert diagnosis.tally.startswith("1 of 1" if result == "passed" else "0 of 1")
