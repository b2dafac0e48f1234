from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy.stats import multivariate_normal, norm

import fishstate as fs
from fishstate.estimators.kalman.ekf import run_filter
from fishstate.estimators.laplace.marginal import Marginal
from fishstate.filters import data
from tests.estimators.linear import TRUTH, YEARS, exact, linear_model, linear_stock


def mode_at(system, stock, values):
    marginal, point = Marginal(system, stock), data.unbounded_values(system, values)[0]
    return marginal, marginal.at(point, marginal.guess(point))


def test_a_linear_model_gets_the_exact_likelihood_states_and_errors():
    stock, seen = linear_stock()
    marginal, mode = mode_at(linear_model().bind(stock), stock, TRUTH)
    smoothed = exact(seen, **TRUTH).ssm.smooth()
    assert mode.nll == pytest.approx(-smoothed.llf_obs.sum(), abs=1e-8)
    np.testing.assert_allclose(mode.x[marginal.places], smoothed.smoothed_state.T, atol=1e-8)
    variances = marginal.hessian.inverse()[marginal.hessian.inverse_places(marginal.places, marginal.places)]
    np.testing.assert_allclose(variances, np.diagonal(smoothed.smoothed_state_cov), rtol=1e-8)


def test_the_gradient_is_exact_with_a_spare_shock_and_heavy_tails(albacore):
    system = (fs.models.schaefer() + fs.parts.uncertain_catch() + fs.parts.heavy_tails()).bind(albacore)
    values = {"r": 0.3, "K": 260, "process_sd": 0.08, "initial_depletion": 0.9, "q[cpue]": 0.25, "index_sd[cpue]": 0.1}
    marginal, mode = mode_at(system, albacore, values)
    steps = 1e-5 * np.eye(len(mode.point))
    rises = [marginal.at(mode.point + step, mode.x).nll - marginal.at(mode.point - step, mode.x).nll for step in steps]
    np.testing.assert_allclose(mode.gradient, np.array(rises) / 2e-5, rtol=1e-4, atol=1e-5)


def test_a_flat_start_a_lag_and_correlated_errors_with_gaps_are_exact():
    """Against the normal density of all the data at once, with a vague first state."""
    model = fs.Model(
        parameters={"sd": fs.Parameter((0.1, 2)), "rho": fs.Parameter((0.1, 0.9), upper=1, size=3)},
        shocks=["e", "f"],
        states={
            "x": fs.State(lambda: 0.0, lambda x, sd, e: x + sd * e, support="real", flat=True),
            "last": fs.State(lambda f: f, lambda x: x, support="real"),
        },
        observations={
            "y": fs.Observation(
                lambda x, last: [x, x, last, x], lambda: 0.5, labels=list("abcd"), correlation=lambda rho: rho
            )
        },
    )
    rng, count, rho, vague = np.random.default_rng(0), len(YEARS) + 1, [0.8, 0.5, 0.6], 1e3
    y = np.where(rng.uniform(size=(count, 4)) < 0.3, np.nan, rng.normal(size=(count, 4)))
    stock = fs.Stock(YEARS, 0 * YEARS, covariates={f"y_{label}": y[:, i] for i, label in enumerate("abcd")})
    system = model.bind(stock)
    _, mode = mode_at(system, stock, {"sd": 0.3} | {f"rho[{i}]": value for i, value in enumerate(rho)})

    times, seen = (np.arange(count)[:, None] - [0, 0, 1, 0]).ravel(), ~np.isnan(y.ravel())
    states = np.where(np.minimum.outer(times, times) < 0, 0, vague**2 + 0.09 * np.minimum.outer(times, times))
    logs = np.cumsum(np.log([1, *rho]))
    covariance = states + np.diag(times < 0) + np.kron(np.eye(count), 0.25 * np.exp(-abs(logs[:, None] - logs)))
    density = multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(y.ravel()[seen])
    assert mode.nll == pytest.approx(-density - np.log(vague * np.sqrt(2 * np.pi)), abs=1e-4)


def test_a_well_surveyed_stock_gets_the_filters_answer(albacore, albacore_ekf):
    fit = fs.fit(albacore_ekf.system, albacore, "laplace")
    assert fit.converged and fit.kind == "normal approximation"
    assert fit.diagnostics["nll"] == pytest.approx(-albacore_ekf.diagnostics["log_likelihood"], abs=0.05)
    for name in ("msy", "b_bmsy"):
        assert fit.estimates()[name] == pytest.approx(albacore_ekf.estimates()[name], rel=0.05)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (fs.models.diffusion(), "not linear in any shock"),
        (fs.models.aggregate() + fs.parts.autoregressive(), "no noise of its own"),
        (fs.models.schaefer() + fs.Part(equations={"noise": lambda: pt.constant(0.0)}), "no noise of its own"),
    ],
)
def test_a_model_without_a_transition_density_is_refused(albacore, model, reason):
    with pytest.raises(fs.UnsupportedError, match=reason):
        fs.fit(model, albacore, "laplace")


def grid_nll(stock, r, K, sd, index_sd):
    """The exact likelihood of a stock that grows by Ricker's curve after its catch, by a filter on a fine grid."""
    z = np.log(K) + np.linspace(-4, 1, 250)
    index = dict(zip(stock.indices["index"].years, np.log(stock.indices["index"].value), strict=True))
    mass, nll = norm.pdf(z, np.log(K), sd) * (z[1] - z[0]), 0.0
    for year, catch in zip(stock.years, stock.catch, strict=True):
        if year in index:
            mass = mass * norm.pdf(index[year], z, index_sd)
            nll, mass = nll - np.log(mass.sum()), mass / mass.sum()
        left = np.maximum(np.exp(z) - catch, 1e-9)
        mass = norm.pdf(z[:, None], np.log(left) + r * (1 - left / K), sd) @ mass * (z[1] - z[0])
    return nll


def test_after_many_years_without_a_survey_it_is_nearer_the_exact_likelihood_than_the_filter():
    model = fs.Model(
        parameters={"r": fs.Parameter((0.05, 1.2)), "K": fs.Parameter((300, 5000)), "sd": fs.Parameter((0.02, 0.3))},
        shocks=["eps"],
        equations={"available": lambda B: B, "left": lambda B, catch: B - catch},
        states={
            "B": fs.State(
                lambda K, sd, eps: K * pt.exp(sd * eps),
                lambda left, r, K, sd, eps: left * pt.exp(r * (1 - left / K) + sd * eps),
            )
        },
    )
    truth, errors = {"r": 0.4, "K": 1000, "sd": 0.1, "index_sd[index]": 0.15, "q[index]": 1.0}, []
    for seed in range(4):
        stock = fs.simulate(model, truth, years=50, seed=seed).stock
        index = stock.indices["index"]
        stock = replace(stock, indices={"index": index.where(index.years > 2005)})
        system, true = model.bind(stock), grid_nll(stock, 0.4, 1000, 0.1, 0.15)
        filtered = -run_filter(system, stock, truth).log_likelihood.sum()
        errors.append([mode_at(system, stock, truth)[1].nll - true, filtered - true])
    laplace, ekf = np.abs(errors).max(axis=0)
    assert laplace < 0.5 and ekf > 2 * laplace


def test_the_expected_curvature_has_an_exact_gradient_too(albacore, albacore_ekf):
    marginal = Marginal(albacore_ekf.system, albacore, expected=True)
    point = data.unbounded_values(albacore_ekf.system, albacore_ekf.best)[0] + 0.1
    mode, steps = marginal.at(point, marginal.guess(point)), 1e-5 * np.eye(len(point))
    rises = [marginal.at(point + step, mode.x).nll - marginal.at(point - step, mode.x).nll for step in steps]
    np.testing.assert_allclose(mode.gradient, np.array(rises) / 2e-5, rtol=1e-4, atol=1e-5)
