"""An import against the simulated stock behind its files, and against real runs."""

import os
from pathlib import Path

import numpy as np
import pytest

import fishstate as fs
from benchmarks.synthesis_runs import RETAINED, Run, Stock
from fishstate.core.model.history import by_year

OUTSIDE = Path(os.environ.get("FISHSTATE_OUTSIDE_DATA", "absent"), "accepted", "ss3")


def estimates(fit, name):
    return fit.by_year(name)["median"].to_numpy()


@pytest.mark.parametrize(
    ("version", "design"),
    [
        ("3.30.25", {"seasons": 4, "areas": 2}),
        ("3.30.16", {"spawn_month": 4.5, "closed": (2001, 2010, 2024, 2025)}),
        ("3.30.22", {"seasons": 4, "spawn_month": 9.0}),
        ("3.24U", {"sexes": 1, "seasons": 2, "spawn_month": 7.0, "steepness_sd": 0.06}),
    ],
)
def test_the_pooled_stock_has_the_history_and_the_msy_of_the_true_one(version, design, tmp_path):
    run = Run(Stock(**design), version)
    fit, past = fs.import_assessment(run.write(tmp_path, gzipped=True)), run.truth[:-1]
    np.testing.assert_allclose(estimates(fit, "ssb")[:-1], [year["ssb"] for year in past], rtol=1e-4)
    np.testing.assert_allclose(estimates(fit, "recruits"), [year["R"] for year in run.truth], rtol=1e-4)
    np.testing.assert_allclose(fit.stock.catch, [year["mass"].sum() for year in past], rtol=1e-4)
    assert fit.best["msy"] == pytest.approx(run.msy, rel=0.04)
    assert fit.best["unfished"] == pytest.approx(run.S0, rel=1e-5)
    assert fit.draws["steepness"].std() == pytest.approx(run.stock.steepness_sd, abs=0.006)
    assert [survey["follows"] for survey in fit.diagnostics["surveys"]] == ["Selected biomass", "Selected numbers"]


def test_with_one_morph_the_mortalities_and_the_reference_points_are_exact(tmp_path):
    run = Run(Stock(sexes=1))
    fit = fs.import_assessment(run.write(tmp_path))
    np.testing.assert_allclose(fit.stock.at_age.tables["natural_mortality"][:-1], 0.3, atol=1e-4)
    np.testing.assert_allclose(
        estimates(fit, "fbar")[:-1], [y["Z"][0, 0, 3:7].mean() - 0.3 for y in run.truth[:-1]], 1e-3
    )
    assert (fit.best["msy"], fit.best["bmsy"]) == pytest.approx((run.msy, run.bmsy), rel=2e-3)


def test_the_draws_have_the_covariance_of_the_run(made, imported):
    places = [list(made.derived).index(name) for name in ("SSB_2010", "SSB_2025", "Recr_2023", "Recr_Virgin")]
    ssb, recruits = (imported.history(name)[0] for name in ("ssb", "recruits"))
    draws = np.array([ssb[:, 9], ssb[:, 24], recruits[:, 22], imported.draws["unfished"][0] * 60_000 / made.S0])
    wanted = made.covariance[np.ix_(places, places)]
    sds = np.sqrt(np.diag(wanted))
    np.testing.assert_allclose(draws.std(axis=1), sds, rtol=0.08)
    np.testing.assert_allclose(np.corrcoef(draws), wanted / np.outer(sds, sds), atol=0.08)
    value, sd = made.derived["SSB_2025"]
    high = value * np.exp(2 * np.sqrt(np.log1p((sd / value) ** 2)))
    assert imported.by_year("ssb").high[2025] == pytest.approx(high, rel=1e-4)


def test_without_covar_the_sds_stay_and_the_correlations_are_the_usual_ones(made, tmp_path):
    fit = fs.import_assessment(made.write(tmp_path, covar=False))
    ssb, fbar = (np.log(fit.history(name)[0, :, -2]) for name in ("ssb", "fbar"))
    assert np.exp(ssb).std() == pytest.approx(made.derived["SSB_2025"][1], rel=0.08)
    assert np.corrcoef([ssb, fbar, np.log(fit.draws["unfished"][0])])[0, 1:] == pytest.approx([-1, 0.75], abs=0.06)
    assert "covar.sso" in fit.warnings[0]


def test_the_fleets_and_the_surveys_are_the_true_ones(made, imported):
    masses = np.array([year["mass"].sum(axis=0) for year in made.truth[:-1]])
    for fleet, mass in zip(("trawl", "gillnet"), masses.T, strict=True):
        ours = by_year(imported.system, imported.stock, f"fleet_catch[{fleet}]", imported.best, imported.best_states)
        np.testing.assert_allclose(ours[:-1], mass, rtol=1e-4)
    assert imported.by_year("landings")["median"][2025] == pytest.approx(masses[-1] @ RETAINED, rel=0.02)
    last = {name: history[-2] for name, history in imported.best_states.items()} | imported.best
    for name, stated in (("autumn_survey", 0.25), ("recruit_survey", 0.5)):
        mean, sd, _ = imported.system.observe(name, {**imported.system.fixed, **last})
        errors = np.log(made.observed[name] / made.surveyed(name))
        assert np.exp(mean) == pytest.approx(made.surveyed(name)[-1] * np.exp(errors.mean()), rel=0.05)
        assert sd == pytest.approx(max(stated, errors.std()), rel=1e-3)


def test_the_mean_f_is_of_the_ages_asked_for_or_the_runs_or_the_most_fished(made, imported, tmp_path):
    report = made.write(tmp_path, covar=False) / "Report.sso"
    assert (imported.settings["fbar"], fs.import_assessment(report, fbar="2-4").settings["fbar"]) == ("3-6", "2-4")
    report.write_text(report.read_text().replace(";_for_ages_3_6", ""))
    assert fs.import_assessment(report).settings["fbar"] == "3-8"
    with pytest.raises(fs.InputError, match="not within 0-8"):
        fs.import_assessment(report, fbar="5-12")


def test_an_index_of_something_else_is_left_out_by_name(made, tmp_path):
    report = made.write(tmp_path, covar=False) / "Report.sso"
    lines = [line.split(" ") for line in report.read_text().split("\n")]
    for words in (words for words in lines if words[0] == "4" and len(words) == 9):
        words[3] = "0.3"  # As an index of F has it.
    report.write_text("\n".join(map(" ".join, lines)))
    fit = fs.import_assessment(tmp_path)
    assert set(fit.operating.system.indices) == {"assessment", "autumn_survey"}
    assert "not valued: recruit_survey" in fit.warnings[-1]


def test_predators_repeated_rows_and_unreadable_indices_do_not_stop_it(made, imported, tmp_path):
    text = made.report().replace("Vuln_bio", "Other")
    eaten = "".join(f"9 1 XX 1 {year} 1 TIME{' 500' * 9}\n" for year in made.stock.years[:-1])
    repeated = "".join(line for line in text.splitlines(True) if line.startswith(("bodywt", "Fecund")))
    unused = f"bodywt 4 2010 1 1 1 x{' -nan(ind)' * 9}\n"
    text = text[:-1].replace("\nNUMBERS_AT_AGE", f"{repeated}{unused}\nNUMBERS_AT_AGE") + eaten + "\n"
    (tmp_path / "Report.sso").write_text(text)
    fit = fs.import_assessment(tmp_path)
    assert fit.best["msy"] == imported.best["msy"] and "indices cannot be read" in fit.warnings[0]


@pytest.mark.skipif(not OUTSIDE.exists(), reason="the real runs are not distributed")
@pytest.mark.parametrize(
    ("name", "first", "last", "recruits", "catches", "msy", "nll", "surveys"),
    [
        ("sardine", 602_490, 494_037, 10_604_900, 5_041_438, 0.924 * 163_220, 159.551, 3),
        ("anglerfish", 126_531, 39_389.4, 60_244.8, 1_301_440, 24_094.8, -9698.85, 3),
        ("northern_hake", 74_352.5, 270_618, 664_160, 2_969_483, 0.947 * 125_661, 20816.8, 3),
        ("simple_small", 26_071.4, 9552.99, 7231.78, 104_139, 4962.01, 754.302, 2),
        ("simple_3.24", 49_926.1, 5620.62, 1858.67, 165_200, 3255.51, 1306.52, 2),
    ],
)
def test_real_runs(name, first, last, recruits, catches, msy, nll, surveys):
    fit = fs.import_assessment(OUTSIDE / name)
    found = [*estimates(fit, "ssb")[[0, -2]], estimates(fit, "recruits")[-2], fit.stock.catch.sum()]
    assert found == pytest.approx([first, last, recruits, catches], rel=1e-5)
    assert fit.best["msy"] == pytest.approx(msy, rel=0.005) and fit.diagnostics["nll"] == nll
    assert sum(survey["goes_on"] for survey in fit.diagnostics["surveys"]) == surveys
    assert any("proxy" in warning for warning in fit.warnings) == (name == "sardine")
