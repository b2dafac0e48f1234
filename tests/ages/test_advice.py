import numpy as np
import pytest

import fishstate as fs
from benchmarks.stocks_at_age import simulated
from fishstate.ages.advice.long_run import Simulator
from fishstate.ages.advice.options import RULE
from fishstate.ages.recruitment import CURVES, fitted_curves, shape, steady_spawners


@pytest.fixture(scope="module")
def fit():
    made = simulated(0, 30, range(1, 6), walks=False)
    return fs.fit(fs.models.age_structured(fbar=made.fbar), made.stock, "laplace", draws=400)


@pytest.mark.parametrize("form", CURVES)
def test_a_curve_is_recovered_and_its_steady_stock_replaces_itself(form):
    spawners = np.geomspace(10, 400, 60)
    recruits = 500 * shape(form, spawners / 80) * np.exp(np.random.default_rng(0).normal(0, 0.03, 60))
    found = fitted_curves(spawners, recruits, CURVES, np.full((1, 60), 1 / 60))
    assert CURVES[int(found["curve_form"][0])] == form and found["curve_scale"] == pytest.approx(80, rel=0.08)
    steady = steady_spawners(found, np.array([0.9, 0.01]))
    assert steady[0] == pytest.approx(0.9 * found["curve_level"] * shape(form, steady[0] / found["curve_scale"]))
    assert steady[1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("target", "value"), [("fbar", 0.25), ("catch", 50_000), ("landings", 40_000)])
def test_the_forecast_meets_its_targets(fit, target, value):
    table = fs.forecast(fit, [{"f_multiplier": 0}, {target: value}, {"next_ssb": 200_000}, {"fbar": 0.1}])
    assert table.catch[2011] == pytest.approx(0, abs=1e-3) and table[target][2012] == pytest.approx(value, rel=1e-4)
    assert table.ssb[2014] == pytest.approx(200_000, rel=1e-4)


def test_without_noise_the_long_run_is_the_steady_state(fit):
    curve = {"curve_form": 2, "curve_level": 2e5, "curve_scale": 2e4, "curve_sd": 1e-9}
    run = Simulator(fit, 1, {k: np.full(fit.size, x) for k, x in curve.items()}).run(np.zeros(1), 1.0, error=False)
    per_recruit = fs.catch_options(fit).points["unfished_per_recruit"].value
    assert run.ssb[0] == pytest.approx(2e5 * per_recruit - 2e4, rel=1e-6)


def test_the_options_follow_the_ices_rule_with_agreed_points(fit):
    found = fs.catch_options(fit, interim=[60_000], blim=50_000, btrigger=1e6, fmsy=0.3)
    ssb = fs.forecast(fit, [{"catch": 60_000}, {"fbar": 0.3}]).ssb[2012]
    options, points = found.options, {name: point.value for name, point in found.points.items()}
    assert found.year == 2012 and options.fbar[RULE] == pytest.approx(0.3 * ssb / 1e6, abs=1e-4)
    assert points["bpa"] == pytest.approx(50_000 * np.exp(1.645 * 0.2)) and found.points["fmsy"].basis == "given"
    assert options.risk["Next SSB = Blim"] == pytest.approx(0.5) and np.isnan(options.catch["Next SSB = MSY Btrigger"])
    assert options.catch_change["Catch unchanged"] == pytest.approx(0, abs=1e-4)


def test_simulated_points_are_in_order_and_flim_has_its_risk(fit):
    points = {name: point.value for name, point in fs.catch_options(fit).points.items()}
    assert points["fmsy_lower"] < points["fmsy"] <= points["fmsy_upper"] <= points["fpa"]
    run = Simulator(fit, 7).run(np.array([points["fpa"]]), points["blim"], points["btrigger"])
    assert run.risk[0] == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fs.forecast(fit, [{"catch": 1e9}]), "no mean F up to 3 gives catch"),
        (lambda fit: fs.forecast(fit, [{"f": 0.3}]), "unknown target"),
        (lambda fit: fs.catch_options(fit, blim=50), "same units"),
        (lambda fit: fs.catch_options(fit, f_msy=0.3), "Did you mean 'fmsy'"),
    ],
)
def test_faults_are_refused(fit, call, message):
    with pytest.raises(fs.InputError, match=message):
        call(fit)


@pytest.mark.slow
def test_a_rule_sees_an_estimate_and_keeps_the_risk(fit):
    policy = fs.optimise(fit, rule="constant-rate", limit_level=60_000)
    assert policy.management.sees == "survey" and policy.risk < 0.07
    assert fs.optimise(fit, rule="constant-rate", limit_level=60_000, sees="biomass").value > policy.value
