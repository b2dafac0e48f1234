import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fishstate as fs
from fishstate.diagnostics import fitted, influence, one_step, peels
from tests.diagnostics.kinds import KINDS, fit_of
from tests.diagnostics.stocks import sound

SCHAEFER = fs.models.schaefer()
HOSTILE = "=1+1 <b>cpue</b>"


def timed(stock, time):
    return replace(stock, indices={k: replace(i, time=i.time + time) for k, i in stock.indices.items()})


def strict_json(diagnosis):
    return json.loads(json.dumps(diagnosis.to_dict(), allow_nan=False))


@pytest.fixture(scope="module")
def diagnosis(albacore_ekf):
    return fs.diagnose(albacore_ekf, thorough=True)


@pytest.fixture(scope="module")
def refits(albacore_ekf):
    fit = albacore_ekf
    return {year: fs.fit(fit.system, fit.stock.between(last=year), "ekf") for year in range(1984, 1989)}


def test_mohns_rho_by_hand(diagnosis, refits):
    full = diagnosis.fit
    status = dict(zip(full.years, full.best_states["B"] / full.best["bmsy"], strict=True))
    rho = np.mean([peel.best["b_bmsy"] / status[year + 1] - 1 for year, peel in refits.items()])
    retro = strict_json(diagnosis)["retro"]
    assert retro["mohn_rho"] == pytest.approx(rho, abs=1e-3)
    assert [(p["last_year"], p["converged"]) for p in retro["peels"]] == [(y, True) for y in range(1988, 1983, -1)]


def test_mase_by_hand(diagnosis, refits):
    index = diagnosis.fit.stock.indices["cpue"]
    seen = dict(zip(index.years, np.log(index.value), strict=True))
    errors = [seen[year + 1] - np.log(peel.best["q[cpue]"] * peel.best["biomass"]) for year, peel in refits.items()]
    naive = [seen[year + 1] - seen[year] for year in refits]
    # The forecast is the median over draws, which is near the optimum's but not the same.
    assert diagnosis.tables["mase"].mase.item() == pytest.approx(np.abs(errors).mean() / np.abs(naive).mean(), rel=0.1)


def test_it_repeats_pickles_and_ignores_units(diagnosis):
    stock = diagnosis.fit.stock
    index = stock.indices["cpue"]
    rescaled = replace(stock, catch=stock.catch * 1000, indices={"cpue": replace(index, value=index.value / 50)})
    other = fs.diagnose(fs.fit(SCHAEFER, rescaled, "ekf"), thorough=True)
    for name in ("residual_tests", "mohn_rho", "mase", "posterior_predictive"):
        pd.testing.assert_frame_equal(other.tables[name], diagnosis.tables[name], atol=2e-3)
    assert repr(pickle.loads(pickle.dumps(diagnosis))) == repr(fs.diagnose(diagnosis.fit, thorough=True))


def test_the_particle_filter_agrees_with_the_kalman_filter():
    fit = fs.fit(SCHAEFER, timed(sound(indices="ab"), 0.75), "ekf")
    arguments = (fit.system, fit.stock, fitted.central(fit), np.random.default_rng(1))
    kalman, particles = one_step.one_step(*arguments), one_step.particle_filter(*arguments)
    assert particles.log_density.sum() == pytest.approx(kalman.log_density.sum(), abs=0.5)
    for name in "ab":
        np.testing.assert_allclose(particles.residuals[name], kalman.residuals[name], atol=0.1)


@pytest.mark.parametrize("seed", range(1, 5))
def test_residuals_under_heavy_tails_are_standard_normal_at_the_truth(seed):
    model = SCHAEFER + fs.parts.heavy_tails(degrees=3)
    truth = fs.simulate(model, {"r": 0.4, "K": 1000, "process_sd": 0.05, "index_sd": 0.2}, years=400).truth
    residuals = one_step.one_step(truth.system, truth.stock, {}, np.random.default_rng(seed)).residuals["index"][:-1]
    assert stats.kstest(residuals, "norm").pvalue > 0.01 and residuals.std() == pytest.approx(1, abs=0.1)


def test_an_autumn_survey_is_compared_with_the_autumn_stock():
    fit = fs.fit(SCHAEFER, timed(sound(), 0.75), "ekf")
    biomass, expected = fit.history()[0], fitted.fitted_series(fit, np.random.default_rng(1), fit.size)["a"]
    autumn = 0.25 * biomass[:, :-1] + 0.75 * biomass[:, 1:]
    np.testing.assert_allclose(np.exp(expected.prediction.mean), fit.draws["q[a]"].T * autumn)


def test_power_scaling_predicts_a_refit_with_a_firmer_prior():
    def fit(sigma):
        prior = {"dist": "LogNormal", "mu": np.log(0.7), "sigma": sigma}
        return fs.fit(SCHAEFER, sound(), "bayes", priors={"r": prior})

    before, after = fit(0.3), fit(0.3 / np.sqrt(2))
    predicted = influence.power_table(before).set_index(["prior", "quantity"]).percent["r", "msy"]
    found = 100 * np.expm1(np.log(after.draws["msy"]).mean() - np.log(before.draws["msy"]).mean())
    assert found > 0.5 and predicted == pytest.approx(found, rel=0.3)


def test_scores_of_a_prior_that_is_not_normal(albacore):
    fit = fs.fit(SCHAEFER, albacore, "ekf", priors={"r": {"dist": "Gamma", "alpha": 2, "beta": 5}}, draws=3)
    values = stats.gamma(2, scale=0.2).ppf(stats.norm.cdf([-2, 0, 1.5]))
    fit = replace(fit, draws={**fit.draws, "r": values[None]})
    np.testing.assert_allclose(influence.prior_scores(fit, "r"), [-2, 0, 1.5], atol=0.01)


def test_peels_cut_by_year_and_drop_an_empty_index():
    stock = sound(indices=("early", HOSTILE))
    early, late = stock.indices.values()
    indices = {"early": early.where(early.years <= 2019), HOSTILE: late.where(late.years >= 2018)}
    diagnosis = fs.diagnose(fs.fit(SCHAEFER, replace(stock, indices=indices), "ekf"), peels=4)
    assert diagnosis.tables["peels"].converged.all()
    assert [year for year in range(2016, 2020) if f"peel to {year}: It has no" in str(diagnosis.warnings)] == [
        2016,
        2017,
    ]
    assert diagnosis.tables["hindcast"].groupby("series").year.apply(list).to_dict() == {
        "early": [2017, 2018, 2019],
        HOSTILE: [2019, 2020],
    }
    assert any("not tested" in warning for warning in diagnosis.warnings)
    assert HOSTILE in repr(diagnosis) and HOSTILE not in diagnosis._repr_html_()


def test_a_peel_that_fails_is_shown_and_left_out_of_rho(albacore_ekf, monkeypatch):
    def fit(system, stock, *args, **settings):
        return replace(real(system, stock, *args, **settings), converged=stock.years[-1] != 1987)

    real = peels.estimators.refit
    monkeypatch.setattr(peels.estimators, "refit", fit)
    diagnosis = fs.diagnose(albacore_ekf, peels=3)
    retro = strict_json(diagnosis)["retro"]
    assert [peel["converged"] for peel in retro["peels"]] == [True, False, True] and retro["peels_used"] == 2
    assert set(diagnosis.tables["mohn_rho"].peels) == {2} and "2 of 3 peels" in repr(diagnosis)


def test_a_series_too_short_to_peel():
    diagnosis = fs.diagnose(fs.fit(SCHAEFER, sound(years=8), "ekf"), peels=50)
    assert strict_json(diagnosis)["retro"]["mohn_rho"] is None and "too few" in diagnosis.warnings[-1]
    assert "retrospective" in [check.name for check in diagnosis.failed] and "hindcast" in diagnosis.skipped


def test_a_closed_year_has_no_revision_of_fishing(albacore):
    closed = replace(albacore, catch=np.where(albacore.years == 1988, 0, albacore.catch))
    rhos = fs.diagnose(fs.fit(SCHAEFER, closed, "ekf"), peels=2).tables["mohn_rho"].set_index("quantity")
    assert rhos.peels.to_dict() == {"biomass": 2, "b_bmsy": 2, "f_fmsy": 1} and rhos.rho.notna().all()


@pytest.mark.parametrize("kind", KINDS)
def test_every_check_is_run_or_says_why_not(kind, diagnosis):
    found = fs.diagnose(fit_of(kind), peels=2)
    names = [check.name for check in found.checks] + list(found.skipped)
    assert sorted(names) == sorted([check.name for check in diagnosis.checks] + list(diagnosis.skipped))
    assert (strict_json(found)["retro"]["peels_used"] > 0) == ("given" not in kind) == ("hindcast" not in found.skipped)


@pytest.mark.slow
def test_quick_peels_agree_with_thorough_ones(albacore_bayes):
    quick, thorough = (fs.diagnose(albacore_bayes, peels=3, thorough=t).to_dict()["retro"] for t in (False, True))
    assert quick["peels_used"] == 3 and quick["mohn_rho"] == pytest.approx(thorough["mohn_rho"], abs=0.04)


@pytest.mark.parametrize("options", [{"peels": -1}, {"peels": 2.5}, {"level": 5}, {"others": ["ekf"]}, {"seed": -1}])
def test_bad_arguments_are_refused(albacore_ekf, options):
    with pytest.raises(fs.InputError):
        fs.diagnose(albacore_ekf, **options)
