import json
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy.linalg import solve_discrete_are
from scipy.ndimage import map_coordinates
from scipy.special import ndtr
from typer.testing import CliRunner

import fishstate as fs
from fishstate.cli import app
from fishstate.models.diffusion import diffusion
from fishstate.models.shocks import markov_chain
from fishstate.policy import Economics, optimise, project
from fishstate.policy.hjb import solve_draws
from fishstate.workflows.cases.case import Case

BETA, QUICK = 1 / 1.1, {"paths": 512, "test_paths": 2048}
SCHAEFER = {"r": 0.4, "K": 1000, "process_sd": 0.1, "initial_depletion": 0.5}


def linear(moves, sds):
    """x′ − x* = moves · (x − x*) − (catch − 20, 0, ...) + sds · shocks, about x* = (100, 0, ...)."""
    count = len(moves)
    centre, caught = 100 * np.eye(count)[0], np.eye(count)[0]

    def step(x, catch, a, b):
        return centre + pt.dot(moves, x - centre) - caught * (catch - 20) + sds @ pt.stack([a, b])

    return fs.Model(
        parameters={"unused": fs.Parameter(value=1.0)},
        shocks=["a", "b"],
        states={"x": fs.State(initial=lambda: pt.as_tensor(centre), step=step, support="real", size=count)},
        equations={"biomass": lambda x: x[0], "available": lambda x: x[0]},
    )


@pytest.mark.parametrize(
    "moves", [[[0.7, 0.5], [0.0, 0.6]], [[0.7, 0.5, -0.3], [0.0, 0.6, 0.2], [0.0, 1.0, 0.0]]], ids=["two", "three"]
)
def test_a_linear_quadratic_problem_has_riccatis_rule_and_value(moves):
    moves, count = np.array(moves), len(moves)
    sds = np.array([[2.0, 0.0], [0.5, 1.5], [0.0, 0.0]])[:count]
    economics = Economics(
        discount_rate=0.1, profit=lambda catch, biomass: 100 - (catch - 20) ** 2 - 0.5 * (biomass - 100) ** 2
    )
    push, cost = -np.eye(count)[:, :1], np.diag(0.5 * np.eye(count)[0])
    loss = solve_discrete_are(np.sqrt(BETA) * moves, np.sqrt(BETA) * push, cost, np.eye(1))
    gain = np.linalg.solve(1 + BETA * push.T @ loss @ push, BETA * push.T @ loss @ moves)[0]
    away = np.random.default_rng(0).uniform(-1, 1, (count, 20)) * np.array([[8.0], [2.0], [2.0]])[:count]
    value = (100 - BETA * np.trace(loss @ sds @ sds.T)) / (1 - BETA) - np.sum(away * (loss @ away), axis=0)
    states = {f"x[{k}]": away[k] + 100 * (k == 0) for k in range(count)}

    fit, errors = fs.assume(linear(moves, sds)), []
    for points in (40, 80) if count == 2 else (16, 32):
        optimum = solve_draws(fit, economics, points=points)
        errors.append(abs(optimum.value(**states)[0] - value).mean())
    # The grid adds noise, which by certainty equivalence leaves the rule alone, and costs value at second order.
    np.testing.assert_allclose(optimum.catch(**states)[0], 20 - gain @ away, atol=0.02)
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)
    assert optimum.steady_state[0] == pytest.approx(100, abs=0.02)
    assert optimum.steady_catch[0] == pytest.approx(20, abs=0.02)


def stages():
    def spawn(adults, K):
        return 1.2 * adults / (1 + 3 * adults / K)

    return fs.Model(
        parameters={"K": fs.Parameter((10, 1e4))},
        shocks=["a", "b"],
        equations={"biomass": lambda adults: adults, "available": lambda adults: adults, "spawn": spawn},
        states={
            "adults": fs.State(
                lambda K: 0.6 * K, lambda adults, young, catch, a: (0.7 * (adults - catch) + young) * pt.exp(0.1 * a)
            ),
            "young": fs.State(lambda K: 0.2 * K, lambda spawn, b: spawn * pt.exp(0.3 * b)),
        },
    )


def lognormal_moves(nodes, sd):
    """From each median on an even grid, the chance of ending nearest to each node."""
    with np.errstate(divide="ignore"):
        below = ndtr(np.log((nodes[:-1] + nodes[1:]) / 2 / nodes[:, None]) / sd)
    return np.diff(below, prepend=0, append=1)


def test_two_stages_agree_with_plain_value_iteration():
    adults, young, catches = np.linspace(0, 200, 81), np.linspace(0, 100, 51), np.linspace(0, 50, 51)
    A, Y, C = np.meshgrid(adults, young, catches, indexing="ij")
    profit = np.where(C <= A, C - 0.01 * C**2, -np.inf)
    medians = [(0.7 * (A - C) + Y) / adults[1], 1.2 * A / (1 + 3 * A / 100) / young[1]]
    value, spreads = np.zeros(A.shape[:2]), (lognormal_moves(adults, 0.1), lognormal_moves(young, 0.3))
    for _ in range(80):
        worth = profit + BETA * map_coordinates(spreads[0] @ value @ spreads[1].T, medians, order=1, mode="nearest")
        value = worth.max(axis=2)

    optimum = solve_draws(fs.assume(stages(), {"K": 100}), Economics(price_slope=0.01, discount_rate=0.1))
    # The plain grid is the rougher: with its spacing halved, its values rise by 0.2%.
    rows, columns = np.array([[8, 16, 16, 24, 40], [5, 3, 15, 10, 12]])
    np.testing.assert_allclose(optimum.value(adults[rows], young=young[columns])[0], value[rows, columns], rtol=4e-3)
    best = catches[worth.argmax(axis=2)][rows, columns]
    np.testing.assert_allclose(optimum.catch(adults[rows], young=young[columns])[0], best, atol=0.75)


def with_regimes(support):
    model = fs.Model(
        parameters={"r": fs.Parameter(value=0.6)},
        states={
            "B": fs.State(lambda: 50.0, lambda left, r, regime: left + r * (1 - 0.8 * regime) * left * (1 - left / 100))
        },
        equations={"available": lambda B: B, "left": lambda B, catch: B - catch},
    )
    chain = markov_chain(onset=0.07, persistence=0.8, first=0)
    return model + replace(chain, states={"regime": replace(chain.states["regime"], support=support)})


@pytest.mark.parametrize("support", ["discrete", "real"])
def test_a_regime_has_its_exact_chances_as_in_plain_value_iteration(support):
    stock, value = np.linspace(0, 100, 401), np.zeros((2, 401))
    catch = stock[:, None] - stock
    profit = np.where(catch >= 0, catch - 0.01 * catch**2, -np.inf)
    for _ in range(120):
        later = np.array([[0.93, 0.07], [0.2, 0.8]]) @ value
        grown = [np.interp(stock + r * stock * (1 - stock / 100), stock, later[k]) for k, r in enumerate((0.6, 0.12))]
        worth = profit + BETA * np.array(grown)[:, None]
        value = worth.max(axis=2)

    optimum = solve_draws(fs.assume(with_regimes(support)), Economics(price_slope=0.01, discount_rate=0.1))
    rows = [80, 160, 240, 320]
    for regime in (0, 1):
        np.testing.assert_allclose(optimum.value(stock[rows], regime=regime)[0], value[regime, rows], rtol=3e-4)
        best = stock[rows] - stock[worth[regime, rows].argmax(axis=1)]
        np.testing.assert_allclose(optimum.catch(stock[rows], regime=regime)[0], best, atol=0.25)


def test_a_state_that_nothing_reads_is_left_out_and_changes_nothing():
    lagged = fs.models.schaefer() + fs.Part(states={"last": fs.State(lambda K: K, lambda B: B)})
    economics, biomass = Economics(cost=100, price_slope=0.002), [200, 400, 800]
    one, two = (solve_draws(fs.assume(model, SCHAEFER), economics) for model in (fs.models.schaefer(), lagged))
    assert list(two.evidence["nodes"]) == ["B"]
    np.testing.assert_allclose(two.value(biomass), one.value(biomass), rtol=1e-3)
    np.testing.assert_allclose(two.catch(biomass), one.catch(biomass), atol=0.2)
    np.testing.assert_allclose(two.table().astype(float), one.table().astype(float), rtol=0.01)


def test_in_continuous_time_a_quota_without_a_limit_is_found_all_the_same():
    model = diffusion(growth="logistic") + fs.parts.drifting_productivity()
    known = {"r": 0.4, "K": 100, "process_sd": 0.05, "initial_depletion": 0.5, "drift_sd": 0.001}
    fit, economics = fs.assume(replace(model, substeps=3), known), Economics(price_slope=0.02)
    policy = optimise(fit, "hjb", economics, points=32, **QUICK)
    assert policy.value == pytest.approx(optimise(fit, "sops", economics, **QUICK).value, rel=0.02)


def test_the_rule_does_not_take_the_last_of_a_doomed_stock():
    depensation = fs.Part(equations={"growth": lambda growth, B, K: growth * (B - 0.1 * K) / (B + 0.1 * K)})
    model = fs.models.schaefer() + depensation + fs.parts.drifting_productivity()
    fit = fs.assume(model, SCHAEFER | {"process_sd": 0.02, "drift_sd": 0.01})
    assert solve_draws(fit, points=32).catch(50).item() > 40
    policy = optimise(fit, "hjb", points=32, max_risk=1, paths=16, test_paths=16)
    assert not policy.rule([20, 50, 300], drift=0).any() and policy.rule(700, drift=0) > 100


def test_units_change_nothing():
    small, large = (solve_draws(fs.assume(stages(), {"K": K}), Economics(cost=0.1 * K), points=24) for K in (1e-3, 1e9))
    assert large.value() == pytest.approx(1e12 * small.value(), rel=1e-5)
    assert large.catch() == pytest.approx(1e12 * small.catch(), rel=1e-4)


def test_with_three_ages_and_a_regime_the_value_is_what_the_closed_loop_earns():
    fit, economics = fs.assume(fs.models.anchoveta()), Economics(horizon=100, discount_rate=0.1, price_slope=0.02)
    policy = optimise(fit, "hjb", economics, max_risk=1, points=20, **QUICK)
    assert set(policy.rule.inputs) == {"B[0]", "B[1]", "B[2]", "regime"}
    assert policy.value == pytest.approx(solve_draws(fit, economics, points=20).value().item(), rel=0.01)
    assert policy.value > optimise(fit, "sops", economics, max_risk=1, **QUICK).value
    # Another assessment's biomass is shared among the ages as the manager has them.
    quotas = policy.quota(policy.estimate * np.array([0.1, 1]), policy.reference_points["bmsy"], 0.5)
    assert quotas[0] < 0.5 * policy.catch and quotas[1] == pytest.approx(policy.catch)


@pytest.fixture(scope="module")
def drifting(albacore):
    return fs.fit(fs.models.schaefer() + fs.parts.drifting_productivity(), albacore, "ekf", draws=400)


@pytest.mark.parametrize("settings", [{"learns": False}, {"limit": 0.7}], ids=str)
def test_over_the_draws_the_rule_earns_what_that_of_sops_does_within_the_limit(drifting, settings):
    ours = optimise(drifting, "hjb", draws=16, points=20, **QUICK, **settings)
    assert ours.value > 0.95 * optimise(drifting, "sops", **QUICK, **settings).value
    assert ours.risk < 0.05 + 3 * ours.risk_se and ours.converged


def test_the_rule_is_saved_applied_drawn_and_advised_on(drifting, tmp_path):
    policy = optimise(drifting, "hjb", draws=8, points=16, **QUICK)
    assert policy.rule(200, drift=-0.3) != policy.rule(200, drift=0.3)
    assert json.loads(json.dumps(policy.to_dict(), allow_nan=False))["band"]["median"][-1] > 0
    policy.save(tmp_path / "rule.json")
    opened = fs.load_policy(tmp_path / "rule.json")
    assert project(drifting, opened, paths=QUICK["test_paths"]).value == pytest.approx(policy.value, rel=1e-9)

    words = ["apply", str(tmp_path / "rule.json"), "--landed", "0", "--survey", "cpue=60", "--json"]
    applied = json.loads(CliRunner().invoke(app, words).stdout)
    assert applied["catch"] == policy.update(0, {"cpue": 60}).catch > policy.catch
    np.testing.assert_array_equal(fs.plots.rule(policy).axes[0].lines[0].get_ydata(), opened.curve()["catch"])
    assert fs.advise(drifting, policy, paths=256).catch == policy.catch


def test_what_no_grid_can_hold_is_refused_before_the_fit(monkeypatch):
    monkeypatch.delattr(Case, "fit")
    for command in ("policy", "advise"):
        refusal = CliRunner().invoke(app, [command, "simulated-ages", "--solver", "hjb"])
        assert refusal.exit_code == 2 and "Each state multiplies the size" in " ".join(refusal.stderr.split())


def test_a_jump_whose_chance_depends_on_the_catch_is_refused():
    crash = fs.Part(
        shocks=["luck"],
        states={
            "ill": fs.State(
                lambda: 0.0, lambda luck, catch: pt.switch(luck < catch / 100 - 3, 1.0, 0.0), support="discrete"
            )
        },
        equations={"r": lambda r, ill: r * (1 - 0.5 * ill)},
    )
    with pytest.raises(fs.UnsupportedError, match="jump that depends on 'catch', 'luck'"):
        solve_draws(fs.assume(fs.models.schaefer() + crash, SCHAEFER))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"points": 400}, "Give at most 362"), ({"points": 4}, "points = 4"), ({"scheme": "diffusion"}, "for one state")],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises((fs.InputError, fs.UnsupportedError), match=message):
        solve_draws(fs.assume(stages(), {"K": 100}), **options)


def test_a_short_grid_and_a_misspelt_state_are_reported():
    optimum = solve_draws(fs.assume(stages(), {"K": 100}), Economics(price_slope=0.05), top=50, points=16)
    assert "edge of the HJB grid" in " ".join(optimum.warnings)
    with pytest.raises(fs.InputError, match="Did you mean 'young'"):
        optimum.catch(50, yong=10)
