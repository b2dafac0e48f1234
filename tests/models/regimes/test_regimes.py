"""A hidden regime from the data to the quota. `regimes.py` is a user's own model, and `regimes.csv` is simulated."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.core.model.yearly import by_whole_years
from fishstate.core.simulation.replicates import simulate_like
from fishstate.decisions.basis import operating_model_for
from fishstate.decisions.information import forecasts, objective
from fishstate.filters.extended import run_filter
from fishstate.policy.loading import load_policy
from fishstate.report.sheet import sheet_of
from fishstate.workflows.cases.model_files import find_model

HERE = Path(__file__).parent
MODEL = fs.models.schaefer() + fs.parts.hidden_regime()
TRUTH = {"r": 0.5, "K": 1000, "onset": 0.1, "persistence": 0.7, "process_sd": 0.03}
KNOWN = TRUTH | {"regime_effect": 0.3, "initial_depletion": 0.6, "index_sd": 0.1}


@cache
def own_fit(method):
    settings = {"draws": 250, "attempts": 1} if method == "bayes" else {"draws": 500}
    return fs.fit(find_model("regimes.py", HERE), fs.read(HERE / "regimes.csv"), method, **settings)


@pytest.mark.parametrize("method", ["ekf", "ks", "bayes"])
def test_each_estimator_finds_the_truth_and_the_bad_years(method):
    fit, truth = own_fit(method), pd.read_csv(HERE / "regimes_truth.csv", index_col="year")
    for name, value in (TRUTH | {"bad_share": 0.3}).items():
        assert fit.estimates()[name]["low"] < value < fit.estimates()[name]["high"], name
    assert fit.estimates()["msy"]["estimate"] == pytest.approx(125, rel=0.1)
    assert set(np.unique(fit.states["bad"])) == {0, 1}
    chance, biomass = fit.by_year("bad")["median"][truth.index], fit.by_year().loc[truth.index]
    assert chance[truth.bad == 1].mean() > 0.7 and chance[truth.bad == 0].mean() < 0.2
    assert truth.biomass.between(biomass.low, biomass.high).mean() > 0.9


def test_the_part_fits_from_a_case_file_and_survives_saving(tmp_path):
    case = f"data = '{HERE / 'regimes.csv'}'\nmodel = 'schaefer'\n[[parts]]\npart = 'hidden-regime'"
    (tmp_path / "case.toml").write_text(case)
    fit = fs.case(tmp_path / "case.toml").fit("ekf")
    assert fit.converged and fit.best["regime_effect"] == pytest.approx(0.3, abs=0.1)
    chance = fit.by_year("regime")["median"]
    assert chance.loc[2000:2005].min() > 0.9 and chance.loc[1980:1990].max() < 0.2
    fit.save(tmp_path / "fit.nc")
    loaded = fs.load(tmp_path / "fit.nc")
    assert loaded.by_year("regime").equals(fit.by_year("regime"))
    assert fs.fit(loaded.system, loaded.stock, "ekf").best == pytest.approx(fit.best)


def test_the_checks_the_sheet_and_the_figure_serve_it():
    fit = own_fit("ekf")
    diagnosis = fs.diagnose(fit, peels=2)
    assert len(diagnosis.checks) > 10 and not diagnosis.failed
    assert "for a stock that stays in bad = 0" in sheet_of(fit, diagnosis).status[-1]
    table = fs.plots.trajectories.table(fit)
    np.testing.assert_allclose(table.estimate[table.quantity == "bad"], fit.by_year("bad")["median"])
    assert "Hidden regime" in [ax.get_title("left") for ax in fs.plots.trajectories(fit).axes]


def test_what_cannot_sum_the_regime_out_names_what_can():
    fit = own_fit("ekf")
    for attempt in (lambda: fs.fit(fit.system, fit.stock, "laplace"), lambda: fs.to_pymc(fit.system, fit.stock)):
        with pytest.raises(fs.UnsupportedError, match=r"'bad' is discrete.*Use ekf, ks, or bayes"):
            attempt()


@pytest.mark.parametrize("method", ["ekf", "ks", "bayes", "laplace"])
def test_a_regime_with_a_flat_start_is_refused_by_all_alike(albacore, method):
    flat = fs.Part(states={"B": replace(MODEL.states["B"], flat=True)})
    with pytest.raises(fs.UnsupportedError, match="needs a prior for the first states"):
        fs.fit(MODEL + flat, albacore, method)


@pytest.mark.parametrize("regime", [0, 1])
def test_reference_points_are_those_of_normal_years_whatever_the_present_regime(regime):
    known = fs.assume(MODEL, KNOWN | {"B": 400, "regime": regime})
    found = {name: known.draws[name].item() for name in ("msy", "bmsy", "fmsy")}
    assert found == pytest.approx({"msy": 125, "bmsy": 500, "fmsy": 0.25}, rel=1e-5)
    (note,) = known.warnings
    assert "stays in regime = 0" in note and "25% of the time. MSY is then 37.5, and FMSY 0.075." in note


@pytest.mark.parametrize("method", ["ekf", *(pytest.param(m, marks=pytest.mark.slow) for m in ("ks", "bayes"))])
def test_the_anchoveta_model_is_fitted_in_any_units(method):
    years, truth = np.arange(1961, 2021), {"size": 1e6, "recruitment_sd": 0.15, "q[i]": 1.0, "index_sd[i]": 0.05}
    like = fs.Stock(years, np.full(60, 6e6), {"i": fs.Index(years, np.ones(60))})
    system, rng = by_whole_years(fs.models.anchoveta().bind(like)), np.random.default_rng(1)
    history = simulate_like(system, like, truth, rng, catch=lambda t, now: (0.5 + 0.4 * np.sin(t / 4)) * now["biomass"])
    fit = fs.fit(fs.models.anchoveta(), history.stock(), method)
    assert fit.converged and any("2 steps a year" in warning for warning in fit.warnings)
    for name, value in truth.items():
        assert fit.estimates()[name]["low"] < value < fit.estimates()[name]["high"], name
    chance, nino = fit.by_year("regime")["median"].to_numpy(), history.series["regime"][0] == 1
    assert chance[nino].mean() > 0.5 and chance[~nino].mean() < 0.1


def test_a_step_that_does_not_divide_the_year_is_refused(albacore):
    with pytest.raises(fs.UnsupportedError, match="whole steps a year"):
        fs.fit(replace(fs.models.schaefer(), step_length=0.4), albacore, "ekf")


def test_the_manager_tracks_the_regime_nearly_as_well_as_the_sum_of_filters():
    values = KNOWN | {"persistence": 0.9, "onset": 0.05}
    known, rule = fs.assume(MODEL, values), fs.rules.ConstantRate(0.15)
    paths = fs.project(known, rule, paths=200, record=["regime", "estimated_regime"]).trajectories
    regime, chance, years = paths["regime"], paths["estimated_regime"], np.arange(1, 51)
    assert chance.mean() == pytest.approx(regime.mean(), abs=0.03)

    # On surveys of the same stocks. A quota rests on those up to the year before.
    rng, best = np.random.default_rng(0), []
    for biomass, catch in zip(paths["biomass"], paths["catch"], strict=True):
        stock = fs.Stock(years, catch, {"survey": fs.Index(years, biomass * rng.lognormal(0, 0.1, 50))})
        system = known.system.assuming(priors={"r": (0.1, 1)})
        best.append(run_filter(system, stock, {"r": 0.5}).updated["regime"][0][0, :49])
    explained = [
        1 - np.mean((regime[:, 1:] - x) ** 2) / regime.var() for x in (chance[:, 1:], 0.05 + 0.85 * np.array(best))
    ]
    assert explained[0] > max(0.8 * explained[1], 0.25)


def test_a_saved_rule_goes_on_tracking(tmp_path):
    fs.optimise(own_fit("ekf"), rule="constant-rate", paths=64, test_paths=64).save(tmp_path / "rule.json")
    policy = load_policy(tmp_path / "rule.json")
    assert policy.manager.values["bad"] == pytest.approx(own_fit("ekf").by_year("bad")["median"].iloc[-1])
    rising, falling = (policy.update(57.0, {"survey": survey}).manager.sees(["bad"])["bad"] for survey in (330, 200))
    assert 0 <= rising < falling - 0.2 <= 0.8


def test_a_forecast_of_the_regime_is_worth_more_with_more_skill():
    om = operating_model_for(fs.assume(MODEL, KNOWN), None, 1, {})
    assert forecasts.chosen_forecasts(om, True) == [fs.Forecast("regime", horizon=0, binary=True)]
    baseline = objective.hockey_stick(om, 512, 2048)
    useless, fair, perfect = (
        forecasts.value_of_forecasts(baseline, [fs.Forecast("regime", 0, skill, binary=True)])[0]
        for skill in (0.5, 0.8, 1.0)
    )
    assert abs(useless.percent) < 0.02 and 3 * fair.se < fair.value < perfect.value - 3 * perfect.se
