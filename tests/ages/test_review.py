from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from benchmarks.stocks_at_age import simulated
from fishstate.ages.checks.residuals import residual_table
from fishstate.report import render


@pytest.fixture(scope="module")
def fit():
    made = simulated(0, 30, range(1, 6))
    return fs.fit(fs.models.age_structured(fbar=made.fbar), made.stock, "laplace", draws=100)


def failures(fit, name, factor):
    fleets = fit.stock.at_age.fleets
    ages = replace(fit.stock.at_age, fleets=fleets | {name: replace(fleets[name], values=fleets[name].values * factor)})
    refit = fs.fit(fit.system, replace(fit.stock, at_age=ages), "laplace", draws=20)
    return {check.name for check in fs.diagnose(refit).failed}


def test_one_step_residuals_of_sound_stocks_are_standard_normal(fit):
    fits = (fs.fit(fit.system, simulated(seed, 30, range(1, 6)).stock, "laplace", draws=2) for seed in range(8))
    residuals = np.concatenate([residual_table(one).residual for one in fits])
    assert abs(residuals.mean()) < 0.06 and residuals.std() == pytest.approx(1, abs=0.04)


def test_year_effects_and_a_drifting_survey_are_found(fit):
    assert "residual year effects" in failures(fit, "spring", np.exp(np.random.default_rng(0).normal(0, 0.5, (31, 1))))
    assert {"retrospective", "leaving out a survey"} & failures(
        fit, "spring", 1.2 ** np.arange(-20, 11).clip(0)[:, None]
    )


def test_a_sound_fit_passes_and_the_report_shows_it_all(fit):
    diagnosis = fs.diagnose(fit)
    assert not diagnosis.failed and diagnosis.to_dict()["retro"]["peels_used"] == 5
    page = render(fits={"laplace": fit}, diagnosis=diagnosis)
    for name in (
        "stock_summary",
        "selectivity",
        "stock_recruitment",
        "residual_bubbles",
        "peels_by_age",
        "leave_one_out",
    ):
        assert f'id="figure-{name}"' in page
