import numpy as np
import pytest

import fishstate as fs
from benchmarks.stocks_at_age import simulated
from fishstate.estimators.ks import anchored
from fishstate.filters import data
from fishstate.filters.anchored import AnchoredEnsemble
from tests.estimators.linear import TRUTH, exact, linear_model, linear_stock


def test_on_a_linear_model_any_path_gives_the_exact_filters_forecasts():
    stock, seen = linear_stock()
    system, rng = linear_model().bind(stock), np.random.default_rng(0)
    ensemble = AnchoredEnsemble(system, stock, list(system.states), np.eye(2), 128, rng)
    model = exact(seen, **TRUTH)
    model.ssm.filter_univariate = True
    filtered = model.ssm.filter()
    far_off = rng.normal(0, 10, (1, len(seen), 2))
    for t, year in enumerate(ensemble.years(data.unbounded_values(system, TRUTH), far_off)):
        if not np.isnan(seen[t]).any():
            found = np.array([[one.error, one.spread**2] for one in year.forecasts.values()])[..., 0, 0]
            np.testing.assert_allclose(found[:, 0], filtered.forecasts_error[:, t], atol=1e-6)
            np.testing.assert_allclose(found[:, 1], filtered.forecasts_error_cov[..., t].diagonal(), rtol=1e-6)


def test_the_members_scatter_goes_through_the_model_itself():
    """The square of a normal state has the mean m² + s², where a linearised filter has m²."""
    model = fs.Model(
        parameters={"sd": fs.Parameter((0.1, 2))},
        shocks=["e"],
        states={"x": fs.State(lambda: 0.0, lambda x, sd, e: x + sd * e, support="real", flat=True)},
        observations={"y": fs.Observation(lambda x: x**2, lambda: 0.5)},
    )
    stock = fs.Stock(np.arange(2000, 2010), np.zeros(10), covariates={"y": np.full(11, 9.0)})
    ensemble = AnchoredEnsemble(model.bind(stock), stock, ["x"], np.array([[0.7]]), 64, np.random.default_rng(0))
    first = next(ensemble.years(np.zeros((1, 1)), np.full((1, 11, 1), 3.0)))
    assert first.forecasts["y"].error == pytest.approx(-(0.7**2))


def test_where_one_pass_serves_too_the_two_ensembles_agree(albacore):
    system = fs.models.schaefer().bind(albacore, None, {"initial_depletion": 1})
    plain, about_the_path = (
        fs.fit(system, albacore, "ks", refits=4, draws=4),
        anchored.fit(system, albacore, 1, 256, 1, 4, 4),
    )
    for name in ("r", "K", "msy", "b_bmsy", "index_sd[cpue]"):
        assert about_the_path.best[name] == pytest.approx(plain.best[name], rel=0.03)


def test_a_stock_at_age_is_recovered():
    made = simulated(1, 25, range(1, 6))
    model = fs.models.age_structured(fbar=made.fbar)
    fit, laplace = fs.fit(model, made.stock, "ks", draws=400), fs.fit(model, made.stock, "laplace", draws=400)
    assert fit.converged and fit.kind == "bootstrap"
    ssb, theirs = fit.by_year("ssb"), laplace.by_year("ssb")
    assert made.truth.ssb.between(ssb.low, ssb.high).mean() > 0.85
    np.testing.assert_allclose(np.log(ssb.high / ssb.low), np.log(theirs.high / theirs.low), rtol=0.4)
    assert ssb["median"].iloc[-1] == pytest.approx(fit.best["biomass"])
    assert fit.best["biomass"] == pytest.approx(laplace.best["biomass"], rel=0.05)
    for name in fit.system.free:
        assert fit.estimates()[name]["low"] < laplace.best[name] < fit.estimates()[name]["high"]
    with pytest.raises(fs.InputError, match="at least 36"):
        fs.fit(model, made.stock, "ks", members=32)
