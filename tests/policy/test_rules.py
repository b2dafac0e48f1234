from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import fishstate as fs
from fishstate.policy import (
    ConstantCatch,
    ConstantRate,
    Economics,
    Escapement,
    Forecast,
    Grid,
    HockeyStick,
    Linear,
    Management,
)
from fishstate.policy.sops.search import maximise, scan


@pytest.mark.parametrize("shape", [(2,), (5,), (17,), (300,), (4, 3), (20, 2, 5)])
def test_a_grid_interpolates_and_extrapolates_as_scipy_does(shape):
    rng = np.random.default_rng(len(shape))
    nodes = {name: np.sort(rng.uniform(0, 1, n)) for name, n in zip(["biomass", "w", "z"], shape, strict=False)}
    values, points = rng.normal(0.5, 1, shape), rng.uniform(-0.3, 1.3, (500, len(shape)))
    expected = RegularGridInterpolator(list(nodes.values()), values, bounds_error=False, fill_value=None)(points)
    found = Grid(nodes, values)(**dict(zip(nodes, points.T, strict=True)))
    np.testing.assert_allclose(found, np.maximum(expected, 0), atol=1e-8)


def test_rules_give_the_quotas_that_their_names_say():
    biomass = np.array([10.0, 40.0, 200.0])
    np.testing.assert_allclose(ConstantCatch(7)(biomass), 7)
    np.testing.assert_allclose(ConstantRate(0.1)(biomass), [1, 4, 20])
    np.testing.assert_allclose(Escapement(30)(biomass), [0, 10, 170])
    np.testing.assert_allclose(HockeyStick(0.2, 50, 30)(biomass), [0, 0.2 * 0.8 * 40, 40])
    np.testing.assert_allclose(Grid({"biomass": [0, 10]}, [0, 5], offset=30)(biomass), [0, 5, 85])
    assert Linear(-2, {"a": 1, "b": 0.5})(a=3, b=4) == 3


def test_forecast_terms_shift_the_first_input_and_scale_the_clipped_quota():
    rule = Escapement(30, shift={"w": -10}, response={"bad": 0.5})
    assert rule(50, w=1, bad=1) == 15
    assert rule(35, w=1, bad=1) == 0
    assert rule(50) == 20


def test_a_rule_is_rebuilt_from_its_vector():
    rule = Grid({"biomass": [1, 2], "w": [0, 1, 2]}, np.ones((2, 3)), offset=1, shift={"z": 0}, capacity=2)
    vector = np.arange(1.0, 10)
    np.testing.assert_array_equal(rule.with_vector(vector).vector, vector)
    assert rule.with_vector(vector).form == rule.form != replace(rule, shift={}).form


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Economics(discount_rate=5), "did you mean 0.05"),
        (lambda: Economics(price=float("nan")), "finite"),
        (lambda: Economics(cost=-1), "0 or more"),
        (lambda: Economics(horizon=10**6), "too large"),
        (lambda: Economics(price=2, profit=lambda catch: catch), "replaces"),
        (lambda: Management(max_risk=5), "did you mean 0.05"),
        (lambda: Management(rule="hockeystick"), "Did you mean 'hockey-stick'"),
        (lambda: Management(sees="index"), "survey, biomass"),
        (lambda: Management(interval=1.5), "whole number"),
        (lambda: Management(interim=[-1]), "interim"),
        (lambda: Management(assessment_sd=0.2), "sees = 'biomass'"),
        (lambda: Forecast("eps", skill=76), "did you mean 0.76"),
        (lambda: Grid({"biomass": [2, 1]}, [0, 1]), "rising order"),
        (lambda: Grid({"biomass": [1, 2]}, [0, 1, 2]), "shape"),
        (lambda: ConstantRate(-0.1), "0 or more"),
        (lambda: ConstantRate(0.1)(stock=3), "takes biomass"),
    ],
)
def test_bad_settings_are_refused_with_a_remedy(make, message):
    with pytest.raises(fs.InputError, match=message):
        make()


def test_the_search_solves_many_bounded_problems_at_once():
    from scipy.optimize import lsq_linear

    rng = np.random.default_rng(0)
    matrices, targets = rng.normal(size=(30, 8, 4)), rng.normal(size=(30, 8))

    def objective(x):
        misses = np.einsum("nij,nj->ni", matrices, x) - targets
        return -1 - (misses**2).sum(1), -2 * np.einsum("nij,ni->nj", matrices, misses)

    lower, upper = np.array([0, 0, -np.inf, -0.1]), np.array([np.inf, 0.2, np.inf, 0.1])
    found = maximise(objective, np.zeros((30, 4)), lower, upper, np.eye(4), tolerance=1e-12, budget=300)
    exact = [lsq_linear(a, b, (lower, upper), "bvls").x for a, b in zip(matrices, targets, strict=True)]
    assert found.converged.all()
    np.testing.assert_allclose(found.points, exact, atol=1e-4)


def test_a_scan_finds_a_peak_at_the_edge_of_a_cliff():
    edges = np.array([0.37, 1.9])

    def height(x):
        return np.where(x[:, 0] < edges, x[:, 0], -1.0)

    found = scan(height, np.full((2, 1), 0.1), np.zeros(1), np.full(1, np.inf), 1e-8)
    np.testing.assert_allclose(found.values, edges, atol=1e-3)
