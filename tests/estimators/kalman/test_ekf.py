from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from statsmodels.tools.numdiff import approx_hess

import fishstate as fs
from fishstate.estimators.kalman.ekf import Likelihood, run_filter
from fishstate.filters import data
from fishstate.filters.smoother import Smoother
from tests.estimators.linear import TRUTH, exact, linear_model, linear_stock


@pytest.fixture(scope="module")
def linear():
    stock, seen = linear_stock()
    return linear_model().bind(stock), stock, seen


def test_the_filter_equals_statsmodels_with_gaps(linear):
    system, stock, seen = linear
    ours, theirs = run_filter(system, stock, TRUTH), exact(seen, **TRUTH).ssm.filter()
    np.testing.assert_allclose(ours.log_likelihood[0], theirs.llf_obs, rtol=0, atol=1e-8)
    for i, name in enumerate("xy"):
        mean, sd = ours.updated[name]
        np.testing.assert_allclose(mean[0], theirs.filtered_state[i], rtol=0, atol=1e-8)
        np.testing.assert_allclose(sd[0] ** 2, theirs.filtered_state_cov[i, i], rtol=0, atol=1e-8)
        np.testing.assert_allclose(ours.predicted[name][0][0], theirs.predicted_state[i, :-1], rtol=0, atol=1e-8)


def test_the_smoother_and_its_draws_equal_statsmodels(linear):
    system, stock, seen = linear
    theirs = exact(seen, **TRUTH).ssm.smooth()
    smoother = Smoother(system, stock, np.repeat(data.unbounded_values(system, TRUTH), 8000, axis=0))
    np.testing.assert_allclose(smoother.smoothed[0].T, theirs.smoothed_state, rtol=0, atol=1e-8)
    variance = smoother.draw(np.random.default_rng(0)).var(axis=0)
    np.testing.assert_allclose(variance, np.diagonal(theirs.smoothed_state_cov), rtol=0.07)


def test_estimates_and_intervals_equal_those_from_statsmodels_likelihood(linear):
    system, stock, seen = linear

    def loss(u):
        return -exact(seen, u[0], u[1], *np.exp(u[2:])).ssm.loglike()

    best = minimize(loss, np.zeros(4), method="BFGS").x
    sds = np.sqrt(np.diag(np.linalg.inv(approx_hess(best, loss))))
    fit = fs.fit(system, stock, "ekf", draws=20_000)
    assert fit.converged and fit.diagnostics["penalties"] == {}
    np.testing.assert_allclose(data.unbounded_values(system, fit.best)[0], best, atol=1e-4)
    np.testing.assert_allclose(data.unbounded_values(system, fit.draws).std(axis=0), sds, rtol=0.04)

    low, high = fs.profile(fit, "a").attrs["interval"]
    for end in (low, high):
        rest = minimize(lambda u, end=end: loss([end, *u]), best[1:], method="BFGS")
        assert 2 * (rest.fun - loss(best)) == pytest.approx(3.841, abs=0.05)


@pytest.mark.parametrize("case", ["albacore", "cod", "cod-aggregate-ar2", "halibut-synthetic"])
def test_the_gradient_agrees_with_finite_differences(case):
    case = fs.case(case)
    likelihood = Likelihood(case.system(case.stock), case.stock, every_prior=True)
    point = likelihood.box.centre + 0.1 * likelihood.box.spread
    steps = np.diag(1e-6 * likelihood.box.spread)
    slopes = [(likelihood.criterion(point + h)[0] - likelihood.criterion(point - h)[0]) / 2e-6 for h in steps]
    np.testing.assert_allclose(likelihood.criterion(point)[1] * likelihood.box.spread, slopes, rtol=1e-4, atol=1e-4)


def test_only_penalised_and_stated_priors_count(albacore, albacore_ekf):
    assert set(albacore_ekf.diagnostics["penalties"]) == {"process_sd", "initial_depletion", "index_sd[cpue]", "catch"}
    model = fs.models.schaefer()
    moved = replace(model, parameters={**model.parameters, "r": fs.Parameter((0.5, 3))})
    assert fs.fit(moved, albacore, "ekf").best["r"] == pytest.approx(albacore_ekf.best["r"], rel=1e-3)
    stated = fs.fit(model, albacore, "ekf", priors={"r": (0.49, 0.51)})
    assert "r" in stated.diagnostics["penalties"] and stated.best["r"] == pytest.approx(0.5, abs=0.005)


def test_a_parameter_that_the_data_cannot_see_is_called_singular(albacore):
    twin = fs.Part(parameters={"twin": fs.Parameter((0.5, 2))}, equations={"r": lambda r, twin: r * twin})
    fit = fs.fit(fs.models.schaefer() + twin, albacore, "ekf")
    assert not fit.converged
    assert any("singular" in warning and "twin" in warning for warning in fit.warnings)


def test_an_estimate_on_a_bound_is_said_plainly(albacore):
    model = fs.models.schaefer()
    fit = fs.fit(replace(model, parameters={**model.parameters, "r": fs.Parameter((0.02, 0.04))}), albacore, "ekf")
    assert not fit.converged
    assert any("r is on the upper bound" in warning for warning in fit.warnings)


def test_an_autumn_survey_is_compared_with_the_autumn_stock():
    years = np.arange(1980, 2020)
    like = fs.Stock(years, np.full(40, 100.0), {"autumn": fs.Index(years + 0.9, np.ones(40))})
    truth = {"r": 0.6, "K": 1000, "process_sd": 0.15, "index_sd": 0.01}
    made = fs.simulate(fs.models.schaefer(), truth, like=like)
    biomass = made.truth.history()[0, 0]
    autumn = 0.1 * biomass[:-1] + 0.9 * biomass[1:]
    np.testing.assert_allclose(made.stock.indices["autumn"].value, autumn, rtol=0.04)
    fit = fs.fit(fs.models.schaefer(), made.stock, "ekf", parameters={"q": 1, "index_sd": 0.01})
    np.testing.assert_allclose(fit.best_states["B"][3:], biomass[3:], rtol=0.05)


def test_a_diffusion_is_filtered_by_its_moment_equations():
    model = fs.Model(
        parameters={"rate": fs.Parameter((0.1, 2))},
        states={"x": fs.State(lambda: 3.0, drift=lambda x, rate: -rate * x, diffusion=lambda: 0.4, support="real")},
        substeps=50,
    )
    stock = fs.Stock(np.arange(3), np.zeros(3))
    mean, sd = run_filter(model.bind(stock), stock, {"rate": 0.5}).predicted["x"]
    t = np.arange(4)
    np.testing.assert_allclose(mean[0], 3 * np.exp(-0.5 * t), rtol=0.01)
    np.testing.assert_allclose(sd[0] ** 2, 0.4**2 * (1 - np.exp(-t)), rtol=0.01)


def test_two_series_that_depend_on_each_other_have_the_likelihood_of_their_reduced_form():
    model = fs.Model(
        parameters={"a": fs.Parameter((0.1, 0.9)), "b": fs.Parameter((0.1, 0.9))},
        shocks=["eps"],
        states={"x": fs.State(initial=lambda eps: eps, step=lambda eps: eps, support="real")},
        observations={
            "price": fs.Observation(lambda x, a, supply: x - a * supply, lambda: 0.5, log=False),
            "supply": fs.Observation(lambda b, price: b * price, lambda: 0.3, log=False),
        },
    )
    values = np.random.default_rng(0).normal(size=(10, 2))
    series = {name: np.append(column, np.nan) for name, column in zip(("price", "supply"), values.T, strict=True)}
    stock = fs.Stock(np.arange(2000, 2010), np.zeros(10), {}, series)
    solved = np.linalg.inv([[1, 0.7], [-0.6, 1]])
    reduced = multivariate_normal(cov=solved @ np.diag([1 + 0.5**2, 0.3**2]) @ solved.T)
    found = run_filter(model.bind(stock), stock, {"a": 0.7, "b": 0.6}).log_likelihood[0, :-1]
    np.testing.assert_allclose(found, reduced.logpdf(values))
