import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import fishstate as fs
from fishstate.models import shocks
from fishstate.policy import Economics, optimise, project
from fishstate.policy.hjb import solve_draws
from fishstate.policy.lqg import LinearQuadratic, linearise

KNOWN = {"r": 0.4, "K": 1000, "process_sd": 0, "biomass": 500}
SMOOTH = Economics(cost=100, price_slope=0.002)


def random_problem(seed, size=3):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size + 1, size + 1))
    cost = root @ root.T
    vectors = dict(zip("Bgc", rng.normal(size=(3, size)), strict=True))
    return LinearQuadratic(
        A=rng.normal(0, 0.6, (size, size)), h=1.0, G=cost[1:, 1:], H=cost[0, 0], N=cost[0, 1:], discount=0.9, **vectors
    )


def total(p, x, control, steps):
    value = 0.0
    for k in range(steps):
        u = control(k, x)
        value += p.discount**k * (p.g @ x + p.h * u - x @ p.G @ x - p.H * u * u - 2 * u * p.N @ x)
        x = p.A @ x + p.B * u + p.c
    return value + p.discount**steps * (p.g @ x - x @ p.G @ x)


@pytest.mark.parametrize("seed", range(5))
def test_no_change_to_any_step_improves_on_the_rule(seed):
    problem, start = random_problem(seed), np.ones(3)
    rule = problem.solve(6)

    def earned(step, error):
        return total(problem, start, lambda k, x: rule.intercepts[k] + rule.slopes[k] @ (x + error * (k == step)), 6)

    # Errors of ± each unit vector have the identity as their summed covariance.
    losses = [earned(0, 0) - earned(k, sign * e) for k in range(6) for e in np.eye(3) for sign in (-1, 1)]
    assert min(losses) > 0
    assert sum(losses) / 2 == pytest.approx(rule.estimation_cost(np.eye(3)))


@pytest.mark.parametrize("seed", range(5))
def test_the_endless_rule_is_the_limit_of_long_horizons(seed):
    problem = random_problem(seed)
    long, endless = problem.solve(400), problem.solve()
    np.testing.assert_allclose(long.slopes[0], endless.slopes[0], rtol=1e-8)
    assert long.intercepts[0] == pytest.approx(endless.intercepts[0])
    assert long.noise_cost(np.eye(3)) == pytest.approx(endless.noise_cost(np.eye(3)))
    steady = endless.steady_state
    catch = endless.intercepts[0] + endless.slopes[0] @ steady
    np.testing.assert_allclose(problem.A @ steady + problem.B * catch + problem.c, steady, atol=1e-9)


@pytest.mark.parametrize("economics", [Economics(), SMOOTH])
def test_about_the_golden_rule_the_rule_is_the_tangent_of_the_exact_one(economics):
    fit = fs.assume(fs.models.schaefer(), KNOWN)
    exact = solve_draws(fit, economics)
    policy = optimise(fit, "lqg", economics, sees="biomass", max_risk=1, paths=16, test_paths=16)
    around = exact.steady_state + np.array([-10, 0, 10])
    assert policy.details["steady_state"] == pytest.approx(around[1], rel=2e-4)
    np.testing.assert_allclose(policy.rule(around), exact.catch(around)[0], rtol=1e-3)


def test_the_cost_of_estimation_error_is_what_the_closed_loop_loses():
    fit, economics = fs.assume(fs.models.schaefer(), KNOWN), replace(SMOOTH, horizon=150)
    stock = linearise(fit, economics).biomass
    fit = fs.assume(fs.models.schaefer(), KNOWN | {"biomass": stock})
    policy = optimise(fit, "lqg", economics, sees="biomass", max_risk=1, paths=16, test_paths=16)
    noisy = project(fit, policy, assessment_sd=0.15, paths=32_768)
    expected = policy.details["cost_per_unit_variance"] * (0.15 * stock) ** 2
    assert policy.value - noisy.value == pytest.approx(expected, rel=0.1)


def test_the_filter_settles_at_the_riccati_variance():
    fit = fs.assume(fs.models.schaefer(), KNOWN | {"process_sd": 0.1, "index_sd": 0.2})
    expansion = linearise(fit, SMOOTH)
    error = (0.2 * expansion.biomass) ** 2
    predicted = solve_discrete_are(expansion.problem.A, [[1.0]], [[(0.1 * expansion.biomass) ** 2]], [[error]])
    np.testing.assert_allclose(expansion.filter_covariance(), 1 / (1 / predicted + 1 / error), rtol=1e-6)


def test_the_cost_of_estimation_is_what_the_closed_loop_loses_by_it():
    economics = replace(SMOOTH, horizon=200)
    steady = optimise(fs.assume(fs.models.schaefer(), KNOWN), "lqg", economics, test_paths=4).details["steady_state"]
    fit = fs.assume(fs.models.schaefer(), KNOWN | {"biomass": steady, "process_sd": 0.02, "index_sd": 0.05})
    policy = optimise(fit, "lqg", economics, test_paths=4096)
    lost = project(fit, policy.rule, economics, sees="biomass", paths=4096).gain(policy.outcome).value
    found = json.loads(json.dumps(policy.to_dict(), allow_nan=False))
    # The loop sets each quota a step after the survey, when the estimate's variance has grown by this factor.
    slope = linearise(fit, economics).problem.A.item()
    later = slope**2 + (0.02 * steady) ** 2 / found["estimation_variance"]
    assert found["estimation_cost"] * later == pytest.approx(lost, rel=0.15)


def test_with_several_states_it_earns_nearly_what_a_search_does():
    known = KNOWN | {"process_sd": 0.05, "autocorrelation": 0.7, "partial_autocorrelation": 0, "initial_depletion": 0.6}
    fit = fs.assume(fs.models.schaefer() + shocks.autoregressive(), known)
    settings = {"economics": replace(SMOOTH, horizon=120), "sees": "biomass", "max_risk": 1, "test_paths": 1024}
    policy = optimise(fit, "lqg", **settings)
    assert policy.rule.slopes["shock"] != 0
    searched = optimise(fit, "sops", rule=policy.rule, paths=512, **settings)
    assert policy.value == pytest.approx(searched.value, rel=2e-3)


def test_another_point_gives_a_rule_that_leads_towards_the_golden_rule():
    fit = fs.assume(fs.models.schaefer(), KNOWN)
    best = linearise(fit, SMOOTH).biomass
    for at, start in (("present", 500), (700, 700)):
        policy = optimise(fit, "lqg", SMOOTH, sees="biomass", at=at, steps=40, paths=16, test_paths=16)
        assert policy.details["point"]["biomass"] == pytest.approx(start)
        assert abs(policy.details["steady_state"] - best) < 0.3 * abs(start - best)


def test_units_change_nothing():
    slopes = []
    for K in (1e-3, 1e9):
        fit = fs.assume(fs.models.schaefer(), KNOWN | {"K": K, "biomass": K / 2})
        slopes.append(linearise(fit, Economics(cost=K / 10, price_slope=2 / K)).problem.solve().slopes[0, 0])
    assert slopes[0] == pytest.approx(slopes[1], rel=1e-5)


def test_what_has_no_quadratic_optimum_is_refused_by_name():
    fit = fs.assume(fs.models.schaefer(), KNOWN)
    for economics, reason in (
        (Economics(cost=300), "not concave"),
        (Economics(cost=5000), "does not pay"),
        (Economics(discount_rate=0.5), "fish the stock out"),
    ):
        with pytest.raises(fs.UnsupportedError, match=f"LQG cannot serve schaefer: .*{reason}"):
            linearise(fit, economics).problem.solve()
    switching = fs.models.schaefer() + fs.Part(
        states={"regime": fs.State(lambda: 0.0, lambda regime: 1 - regime, support="discrete")}
    )
    with pytest.raises(fs.UnsupportedError, match="'regime' is discrete"):
        linearise(fs.assume(switching, KNOWN | {"initial_depletion": 1}))


def test_bad_input_is_refused():
    fit, problem = fs.assume(fs.models.schaefer(), KNOWN), random_problem(0)
    for action, message in (
        (lambda: linearise(fit, at=2000), "has a surplus"),
        (lambda: linearise(fit, at="now"), "'present'"),
        (lambda: problem.solve(0), "horizon is 0"),
        (lambda: replace(problem, A=1.0), r"shape \(3, 3\)"),
        (lambda: replace(problem, discount=1.05), "discount factor"),
        (lambda: replace(problem, discount=1).solve(), "needs discounting"),
        (lambda: problem.solve().estimation_cost(1.0), "covariance of shape"),
    ):
        with pytest.raises(fs.InputError, match=message):
            action()
