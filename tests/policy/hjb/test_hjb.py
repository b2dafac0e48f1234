import json
import math
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy.optimize import brentq

import fishstate as fs
from fishstate.models.aggregate import aggregate
from fishstate.models.diffusion import diffusion
from fishstate.models.halibut import power_law
from fishstate.policy import Economics, optimise, project
from fishstate.policy.hjb import iteration, solve_draws
from fishstate.studies.moxnes import effort, fifty_years

SCHAEFER = fs.models.schaefer().bind()


def schaefer(r=0.4, K=1000.0, process_sd=0.0, **more):
    return fs.assume(SCHAEFER, {"r": r, "K": K, "process_sd": process_sd, "biomass": 0.5 * K} | more)


def posterior(count, seed=0):
    z = np.random.default_rng(seed).standard_normal((3, count))
    return schaefer(0.35 * np.exp(0.3 * z[0]), 260 * np.exp(0.25 * z[1]), 0.08 * np.exp(0.3 * z[2]))


def golden_rule(r, K, economics):
    """The root of g′ + Π_B/Π_C = δ at which more catch still pays; else where catch is worth no more."""
    slope, cost = economics.price_slope, economics.cost

    def excess(B):
        growth = r * B * (1 - B / K)
        margin = economics.price - 2 * slope * growth - cost / B
        return (r * (1 - 2 * B / K) - economics.discount_rate) * margin + cost * growth / B**2

    B = K * np.linspace(1e-4, 1, 4000)
    changes = np.flatnonzero(excess(B[:-1]) * excess(B[1:]) < 0)
    return max((brentq(excess, B[k], B[k + 1]) for k in changes), default=0.0)


def calm_case(seed):
    rng = np.random.default_rng(seed)
    r, K, price = (np.exp(rng.uniform(np.log(0.04), np.log(1.9))), 10 ** rng.uniform(-1, 7), rng.uniform(0.1, 9))
    economics = Economics(
        price=price,
        price_slope=(seed % 2) * price * rng.uniform(0, 1.3) / (r * K / 2),
        cost=(seed // 2 % 2) * price * K * rng.uniform(0, 0.7),
        discount_rate=rng.choice([0, 0.02, 0.05, 0.15]),
    )
    return r, K, economics


@pytest.mark.parametrize("seed", [*range(16), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(16, 100))])
def test_without_noise_the_rule_settles_at_the_golden_rule_stock(seed):
    r, K, economics = calm_case(seed)
    optimum = solve_draws(schaefer(r, K), economics)
    assert optimum.converged
    assert optimum.steady_state[0] == pytest.approx(golden_rule(r, K, economics), abs=0.002 * K)


@pytest.mark.parametrize("prices", [{}, {"cost": 200}, {"cost": 150, "price_slope": 0.002}])
def test_the_closed_loop_goes_to_the_golden_rule_stock_and_stays(prices):
    fit, economics = schaefer(biomass=950), Economics(**prices)
    policy = optimise(fit, "hjb", economics, sees="biomass", max_risk=1, paths=16, test_paths=16)
    late = project(fit, policy, paths=16, record=True).trajectories["biomass"][0, -10:]
    np.testing.assert_allclose(late, golden_rule(0.4, 1000, economics), rtol=1e-3)
    assert policy.details["steady_state"]["median"] == pytest.approx(late[-1], rel=1e-3)


def test_pulses_are_reported_and_earn_more_than_the_steady_rule():
    fit, economics = schaefer(), Economics(cost=300, horizon=200)
    steady, pulsing = (
        optimise(fit, "hjb", economics, sees="biomass", max_risk=1, paths=16, test_paths=16, scheme=scheme)
        for scheme in ("auto", "exact")
    )
    assert "diffusion limit" in steady.details["method"] and "exact" in pulsing.details["method"]
    assert all("pulses" in " ".join(policy.warnings) for policy in (steady, pulsing))
    assert pulsing.value > 1.01 * steady.value


GOMPERTZ = {"a": 0.5, "K": 2500.0, "sd": 0.3}


def gompertz(logged=False):
    parameters = {name: fs.Parameter(value=value) for name, value in GOMPERTZ.items()}
    if logged:
        state = fs.State(
            initial=lambda K: pt.log(K),
            drift=lambda z, a, K, sd, catch: a * (pt.log(K) - z) - catch * pt.exp(-z) - sd**2 / 2,
            diffusion=lambda sd: sd,
            support="real",
        )
        return fs.Model(parameters=parameters, states={"z": state}, equations={"biomass": lambda z: pt.exp(z)})
    state = fs.State(
        initial=lambda K: K, drift=lambda B, a, K, catch: a * B * pt.log(K / B) - catch, diffusion=lambda B, sd: sd * B
    )
    return fs.Model(parameters=parameters, states={"B": state})


LOG_UTILITY = Economics(profit=lambda catch: pt.log(catch), discount_rate=math.expm1(0.05))


def gompertz_errors(optimum):
    biomass = np.linspace(500, 3000, 26)
    value = 121.2218 + np.log(biomass / 1000) / 0.55
    return abs(optimum.catch(biomass) / (0.55 * biomass) - 1).max(), abs(optimum.value(biomass) - value).max()


def test_the_gompertz_closed_form_is_approached_at_first_order():
    fit = fs.assume(gompertz())
    coarse, fine = (gompertz_errors(solve_draws(fit, LOG_UTILITY, top=10_000, points=n)) for n in (1001, 10_001))
    assert fine[0] < 0.001 and fine[1] < 0.005
    np.testing.assert_allclose(np.divide(coarse, fine), 10, rtol=0.1)


def test_a_state_that_is_the_log_of_biomass_gives_the_same_solution():
    catch, value = gompertz_errors(solve_draws(fs.assume(gompertz(logged=True)), LOG_UTILITY))
    assert catch < 0.001 and value < 0.005


def test_a_yearly_closed_form_is_met_at_second_order():
    # With log utility and power-law growth, the best catch is (1 − β s2) B, whatever the noise.
    fit = fs.assume(power_law(), {"s2": 0.7, "K": 100, "process_sd": 0.2, "biomass": 50})
    economics, biomass = Economics(profit=lambda catch: pt.log(catch)), np.linspace(10, 90, 9)
    optima = [solve_draws(fit, economics, points=n, top=250) for n in (128, 256)]
    np.testing.assert_allclose(optima[1].catch(biomass)[0], (1 - 0.7 / 1.05) * biomass, rtol=2e-3)
    beta, share = 1 / 1.05, 0.7 / 1.05
    slope = 1 / (1 - share)
    value = slope * np.log(biomass)
    value += (np.log(1 - share) + beta * slope * (0.3 * np.log(100) + 0.7 * np.log(share))) / (1 - beta)
    errors = [abs(optimum.value(biomass) - value).mean() for optimum in optima]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


def test_white_noise_cod_has_reeds_escapement_by_either_solver():
    known = {"r": 0.75, "K": 0.75 / 0.18, "process_sd": 0.15, "floor": 0.05, "refuge": 0.001, "biomass": 3}
    fit = fs.assume(aggregate("proportional"), known)
    economics = fifty_years(lambda biomass, catch: 6 * catch - 3 * effort(biomass, catch))
    optimum, biomass = solve_draws(fit, economics), np.array([2.5, 3, 4])
    # Reed's formula gives 2.152. It assumes that the stock never falls below that, which 4% of years do.
    np.testing.assert_allclose(biomass - optimum.catch(biomass)[0], 2.152, atol=0.01)
    assert optimum.moratorium[0] == pytest.approx(2.152, abs=0.01)
    np.testing.assert_allclose(optimum.value([1, 2, 3, 4])[0], [58.31, 63.38, 67.66, 72.24], atol=0.02)
    settings = {"sees": "biomass", "max_risk": 1, "test_paths": 2048}
    searched = optimise(fit, "sops", economics, rule="escapement", **settings)
    assert searched.rule.level == pytest.approx(2.152, abs=0.03)
    assert optimise(fit, "hjb", economics, **settings).value == pytest.approx(searched.value, rel=2e-4)


def test_the_value_is_what_the_closed_loop_earns():
    fit, economics = schaefer(process_sd=0.2), Economics(cost=100, price_slope=0.002, horizon=200)
    policy = optimise(fit, "hjb", economics, sees="biomass", max_risk=1, paths=16, test_paths=8192)
    assert policy.value == pytest.approx(solve_draws(fit, economics).value(500).item(), abs=3 * policy.value_se)


def test_the_diffusion_limit_agrees_with_the_exact_solution_when_a_year_changes_little():
    fit, economics = schaefer(r=0.1, process_sd=0.05), Economics(price_slope=0.01, discount_rate=0.02)
    exact, limit = (solve_draws(fit, economics, scheme=scheme) for scheme in ("exact", "diffusion"))
    np.testing.assert_allclose(limit.catch([300, 500, 800]), exact.catch([300, 500, 800]), rtol=0.03)
    np.testing.assert_allclose(limit.value([300, 500, 800]), exact.value([300, 500, 800]), rtol=0.03)


def test_half_year_steps_are_discounted_by_the_half_year():
    known = {"r": 0.2, "K": 1000, "process_sd": 0, "biomass": 500}
    fit = fs.assume(replace(fs.models.schaefer(), step_length=0.5), known)
    for scheme in ("exact", "diffusion"):
        optimum = solve_draws(fit, Economics(discount_rate=1.04**2 - 1), scheme=scheme)
        assert optimum.steady_state[0] == pytest.approx(400, abs=0.5)
        assert optimum.steady_catch[0] == pytest.approx(2 * 0.2 * 400 * 0.6, rel=1e-3)


@pytest.mark.parametrize("scheme", ["exact", "diffusion"])
def test_a_draw_among_many_has_the_solution_that_it_has_alone(scheme):
    fit, economics = posterior(100), Economics(cost=30, price_slope=0.01)
    together = solve_draws(fit, economics, scheme=scheme)
    assert together.converged and list(together.table().index) == list(range(100))
    for draw in (0, 41, 99):
        own = {name: fit.draws[name][0, draw] for name in ("r", "K", "process_sd")}
        alone = solve_draws(schaefer(**own), economics, scheme=scheme)
        assert together.steady_state[draw] == pytest.approx(alone.steady_state[0], rel=0.005)
        assert together.moratorium[draw] == pytest.approx(alone.moratorium[0], rel=0.02)
        assert together.value(120)[draw] == pytest.approx(alone.value(120)[0], rel=0.005)


@pytest.mark.parametrize("scheme", ["exact", "diffusion"])
def test_units_change_nothing(scheme):
    small, large = (
        solve_draws(schaefer(K=k, process_sd=0.1), Economics(cost=0.1 * k, price_slope=2 / k), scheme=scheme)
        for k in (1e-3, 1e9)
    )
    assert large.moratorium[0] == pytest.approx(1e12 * small.moratorium[0], rel=1e-5)
    assert large.value(5e8) == pytest.approx(1e12 * small.value(5e-4), rel=1e-7)


def test_the_pooled_rule_beats_the_plug_in_rule_where_the_draws_differ_most():
    fit = schaefer(r=np.tile([0.15, 0.5, 0.55], 23))
    policy = optimise(fit, "hjb", sees="biomass", max_risk=1, horizon=100, price_slope=0.002)
    found = json.loads(json.dumps(policy.to_dict(), allow_nan=False))
    assert found["value"] > found["plug_in"]["value"]
    assert found["steady_state"]["low"] == pytest.approx(1000 / 3, rel=0.01)
    band = found["band"]
    assert np.all(np.diff([band["low"], band["median"], band["high"]], axis=0) >= 0)
    assert np.all(np.array(band["median"]) <= np.array(band["bliss"]) + 1e-3)


def test_pooling_allows_for_a_survey_that_may_read_high():
    # In a third of the draws the survey shows twice the stock, and the plug-in rule takes too much.
    given = {"r": 0.4, "K": 1000, "biomass": 500, "process_sd": 0.05, "index_sd": 0.02}
    fit = fs.assume(fs.models.schaefer(), given | {"q": np.tile([1.0, 1.0, 2.0], 23)})
    policy = optimise(fit, "hjb", max_risk=1, learns=False, paths=16, test_paths=1024)
    assert policy.value > 1.02 * policy.details["plug_in"]["value"]
    assert optimise(fit, "hjb", max_risk=1, paths=16, test_paths=1024).value > policy.value


def test_the_grid_widens_by_itself_and_a_short_one_is_reported():
    fit = fs.assume(diffusion(growth="logistic"), {"r": 0.2, "K": 100, "process_sd": 0.4, "biomass": 50})
    economics = Economics(price_slope=0.05)
    chosen, wide, short = (solve_draws(fit, economics, top=top) for top in (None, 3000, 110))
    assert chosen.value(80) == pytest.approx(wide.value(80), rel=2e-3)
    assert chosen.evidence["top"] > 300 and not chosen.warnings
    assert "top of the HJB grid" in short.warnings[0]


def test_odd_outcomes_are_reported(monkeypatch):
    assert "fishes the stock out" in solve_draws(schaefer(r=0.03)).warnings[0]
    assert "never pays" in solve_draws(schaefer(), Economics(cost=5000)).warnings[0]
    assert "discounts at" in solve_draws(schaefer(), Economics(discount_rate=0)).warnings[0]
    policy = optimise(schaefer(), "hjb", sees="biomass", max_change=0.2, paths=16, test_paths=16)
    assert any("no account of max_change" in warning for warning in policy.warnings)
    monkeypatch.setattr(iteration, "MOST_ROUNDS", 1)
    assert not solve_draws(schaefer()).converged
    with pytest.raises(fs.UnsupportedError, match="converged in no draw"):
        optimise(schaefer(), "hjb", sees="biomass")


def test_models_out_of_reach_are_refused_by_name():
    with pytest.raises(fs.UnsupportedError, match="second decision"):
        solve_draws(schaefer(), Economics(capacity_cost=0.1))
    with pytest.raises(fs.UnsupportedError, match="continuous time"):
        solve_draws(fs.assume(gompertz()), scheme="exact")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "exakt"}, "Did you mean 'exact'"),
        ({"draws": 0}, "draws = 0"),
        ({"points": 100.5}, "whole number"),
        ({"points": 10**5}, "at most 4,096"),
        ({"points": 10**8, "scheme": "diffusion"}, "too large"),
        ({"top": -1}, "above zero"),
        ({"pionts": 100}, "Did you mean 'points'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(fs.InputError, match=message):
        optimise(schaefer(), "hjb", sees="biomass", **options)
