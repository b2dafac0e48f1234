import numpy as np
import pytensor.tensor as pt
import pytest
from scipy.stats import multivariate_normal

import fishstate as fs
from fishstate.estimators import data
from fishstate.estimators.laplace.marginal import Marginal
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
