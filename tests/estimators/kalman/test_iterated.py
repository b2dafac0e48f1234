import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal
from statsmodels.tsa.statespace.mlemodel import MLEModel

import fishstate as fs
from benchmarks.stocks_at_age import TIMING, simulated
from fishstate.core.data.ages import CATCH

AGES = range(1, 6)


@pytest.fixture(scope="module")
def made():
    return simulated(3, 20, AGES, walks=False)


@pytest.fixture(scope="module")
def fit(made):
    model = fs.models.age_structured(fbar=made.fbar, surveys={"spring": {"correlation": "all"}})
    held = {"distance": 1.5, "survival_sd": 0.08}
    return fs.fit(model, made.stock, "ekf", parameters=held, draws=200)


def slopes(function, z):
    return np.column_stack([function(z + step) - function(z - step) for step in 1e-6 * np.eye(len(z))]) / 2e-6


@pytest.mark.filterwarnings("ignore:The univariate filtering approach")
def test_it_is_the_kalman_filter_about_its_own_smoothed_path(made, fit):
    """The model is written out again here, and linearised for statsmodels' filter and smoother."""
    best, data = fit.best, made.stock.at_age
    M = made.table.query("series == 'natural_mortality'").iloc[0, 3:].to_numpy(float)

    def value(start):
        return [x for name, x in best.items() if name.startswith(start)]

    def rates(z):
        F = np.exp(z[[5, 6, 7, 8, 8]])
        return F, F + M

    def step(z):
        left = np.exp(z[:5] - rates(z)[1])
        return np.array([z[0], *np.log([*left[:3], left[3] + left[4]]), *z[5:]])

    def expected(z):
        F, Z = rates(z)
        spring = np.log(value("q[spring"))[[0, 1, 2, 2]] + (z[:5] - TIMING["spring"] * Z)[:4]
        autumn = np.log(value("q[autumn"))[[0, 1, 1]] + (z[:5] - TIMING["autumn"] * Z)[:3]
        return np.concatenate([z[:5] + np.log(F / Z * -np.expm1(-Z)), spring, autumn])

    names = [name for name in fit.system.states if name[:2] in ("N[", "F[")]
    path = np.log([fit.best_states[name] for name in names]).T
    seen = np.log(
        np.hstack([data.fleets[name].values[:, :n] for name, n in ((CATCH, 5), ("spring", 4), ("autumn", 3))])
    )
    lags, vague = abs(np.subtract.outer(range(4), range(4))), 1e3
    model = MLEModel(
        seen - [expected(z) for z in path],
        k_states=9,
        initialization="known",
        initial_state=np.zeros(9),
        initial_state_cov=vague**2 * np.eye(9),
    )
    model["design"] = np.dstack([slopes(expected, z) for z in path])
    model["transition"], model["selection"] = np.dstack([slopes(step, z) for z in path]), np.eye(9)
    model["state_intercept"] = (np.array([step(z) for z in path]) - np.roll(path, -1, axis=0)).T.copy()
    model["state_cov"] = block_diag(
        best["recruit_sd"] ** 2, 0.08**2 * np.eye(4), value("F_sd")[0] ** 2 * best["F_correlation"] ** lags
    )
    model["obs_cov"] = block_diag(
        value("catch_sd")[0] ** 2 * np.eye(5),
        value("survey_sd[spring")[0] ** 2 * 0.5 ** (1.5 * lags),
        value("survey_sd[autumn")[0] ** 2 * np.eye(3),
    )
    model.ssm.filter_univariate = True
    smoothed = model.ssm.smooth()
    flat = multivariate_normal(cov=vague**2 * np.eye(9)).logpdf(np.zeros(9))
    assert fit.diagnostics["log_likelihood"] == pytest.approx(smoothed.llf_obs.sum() - flat, abs=1e-3)
    np.testing.assert_allclose(smoothed.smoothed_state[:, 2:], 0, atol=1e-4)


def test_it_is_near_laplace_and_the_truth_and_has_a_profile(made, fit):
    laplace, ssb = fs.fit(fit.system, fit.stock, "laplace", draws=4), fit.by_year("ssb")
    assert fit.converged and fit.method == "ekf"
    assert fit.diagnostics["nll"] != pytest.approx(laplace.diagnostics["nll"], abs=1e-3)
    np.testing.assert_allclose(ssb[["low", "high"]], laplace.by_year("ssb")[["low", "high"]], rtol=0.02)
    assert made.truth.ssb.between(ssb.low, ssb.high).mean() > 0.85
    estimate = fit.estimates()["recruit_sd"]
    interval = fs.profile(fit, "recruit_sd", points=9).attrs["interval"]
    assert interval == pytest.approx((estimate["low"], estimate["high"]), rel=0.12)


def test_with_heavy_tails_an_outlier_hardly_moves_it(albacore):
    index = albacore.indices["cpue"]
    spoilt = fs.Stock(
        albacore.years,
        albacore.catch,
        {"cpue": fs.Index(index.years, index.value * np.where(index.years == 1988, 5, 1))},
    )

    def moved(model):
        before, after = (
            fs.fit(model, stock, "ekf", parameters={"process_sd": 0.05}, draws=4).best["b_bmsy"]
            for stock in (albacore, spoilt)
        )
        return abs(np.log(after / before))

    assert moved(fs.models.schaefer() + fs.parts.heavy_tails()) < 0.05 < 0.2 < moved(fs.models.schaefer())
