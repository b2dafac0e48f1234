"""Each distribution against SciPy's, and one that is neither normal nor symmetric through every algorithm."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import fishstate as fs
from fishstate.core.model.distributions import Gamma, Normal, StudentT
from fishstate.core.model.observation import Prediction
from fishstate.diagnostics.residuals import residual_table

SD = 0.6


def log_gamma(sd):
    shape = 1 / sd**2 + 0.5
    return stats.loggamma(shape, loc=2.0 - special.digamma(shape))


@pytest.mark.parametrize(
    ("error", "exact"),
    [(Normal(), stats.norm(2.0, SD)), (StudentT(6.0), stats.t(6, 2.0, SD)), (Gamma(), log_gamma(SD))],
)
def test_density_chances_moments_and_draws_are_scipys(error, exact):
    prediction, values = Prediction(2.0, SD, error), exact.ppf([0.01, 0.2, 0.5, 0.8, 0.99])
    np.testing.assert_allclose(prediction.log_density(values), exact.logpdf(values), atol=0.003)
    np.testing.assert_allclose(prediction.below(values), exact.cdf(values), atol=0.003)
    assert prediction.variance() == pytest.approx(exact.var(), rel=0.02)
    assert error.skewness(SD) == pytest.approx(exact.stats("s"), abs=0.02)
    assert stats.kstest(prediction.draw(np.random.default_rng(1), 20_000), exact.cdf).pvalue > 0.001


def model(distribution):
    return fs.models.schaefer() + fs.parts.index_errors(distribution)


TRUTH = {"r": 0.4, "K": 1000.0, "process_sd": 0.02, "initial_depletion": 1.0}


@pytest.fixture(scope="module")
def skewed():
    """A long survey whose errors are gamma's, drawn by SciPy."""
    made = fs.simulate(fs.models.schaefer(), TRUTH | {"index_sd": 1e-6}, years=150, seed=2)
    index = made.stock.indices["index"]
    errors = log_gamma(0.7).rvs(len(index.time), random_state=3) - 2.0
    return replace(made.stock, indices={"index": fs.Index(index.time, index.value * np.exp(errors))})


@pytest.mark.parametrize("method", ["bayes", "laplace", "ks"])
def test_each_estimator_recovers_the_sd_and_catchability_of_gamma_errors(skewed, method):
    short = {"bayes": {"draws": 200, "tune": 200, "attempts": 1}, "ks": {"refits": 16}}.get(method, {})
    found = fs.fit(model("gamma"), skewed, method, parameters=TRUTH, **short).estimates()
    assert found["index_sd[index]"]["estimate"] == pytest.approx(0.7, abs=0.1)
    assert found["q[index]"]["estimate"] == pytest.approx(1.0, abs=0.15)


def test_the_likelihood_is_scipys_and_prefers_the_true_distribution(skewed):
    known = TRUTH | {"process_sd": 1e-4, "q": 1.0}
    gamma, normal = (fs.fit(model(name), skewed, "laplace", parameters=known, draws=2) for name in ("gamma", "normal"))

    def errors(fit):
        return np.log(skewed.indices["index"].value / fit.best_states["B"][:-1])

    exact = log_gamma(gamma.best["index_sd[index]"]).logpdf(errors(gamma) + 2.0).sum()
    exact -= stats.norm(0, normal.best["index_sd[index]"]).logpdf(errors(normal)).sum()
    assert exact > 2
    assert normal.diagnostics["nll"] - gamma.diagnostics["nll"] == pytest.approx(exact, abs=0.3)


def test_the_residuals_are_skewed_only_under_the_wrong_distribution(skewed):
    def skew(name):
        fit = fs.fit(model(name), skewed, "laplace", parameters=TRUTH, draws=20)
        return stats.skew(residual_table(fit, np.random.default_rng(0)).residual)

    assert skew("normal") < -0.4 < skew("gamma") < 0.4


def test_the_closed_loop_draws_gamma_errors_and_a_saved_fit_keeps_them(skewed, tmp_path):
    fs.fit(model("gamma"), skewed, "laplace", parameters=TRUTH, draws=50).save(tmp_path / "fit.nc")
    fit = fs.load(tmp_path / "fit.nc")
    rule = fs.rules.IndexRate(index="index", rate=1e-3, recent=1)
    outcome = fs.project(fit, rule, paths=512, record=True)
    errors = np.log(outcome.trajectories["quota"][:, 5:] / outcome.trajectories["biomass"][:, 5:]).ravel()
    assert stats.skew(errors) == pytest.approx(log_gamma(fit.best["index_sd[index]"]).stats("s"), abs=0.15)


def test_an_unknown_distribution_is_refused_by_name(albacore):
    with pytest.raises(fs.InputError, match=r"gama.*gamma"):
        model("gama").bind(albacore)
