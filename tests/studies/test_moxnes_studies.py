"""Reference values are from separate implementations, by quadrature or on 100,000 paths or more."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import fishstate as fs
from fishstate.policy import Escapement, Forecast, Grid
from fishstate.studies import cod_forecasts, cod_sensitivity
from fishstate.studies.cod_forecasts import BASELINE, SHOCK_NODES, Experiment

# Table III of the forecast paper: a row for each last shock, then each shock, then biomass 1 to 5.
TABLE_III = """
-.85 .14 1.12 2.12 3.28   -1.23 -.26 .67 1.71 3.15   -1.25 -.76 .56 1.38 3.06
-.99 .16 .80 2.08 3.28    -1.12 -.04 1.24 2.09 3.24
-.51 .48 1.45 2.48 2.88   -.55 .23 .71 1.98 2.94     -.83 -.43 .45 1.57 2.76
-.93 -.62 .38 1.24 3.00   -.84 -.26 .60 1.46 3.17
-.30 .72 1.85 2.43 3.14   -.51 .55 1.59 2.70 3.30    -.95 -.12 1.15 1.89 2.97
-1.25 -.57 .38 1.50 2.72  -1.00 -.61 .17 1.23 2.76
-1.23 .65 1.01 1.84 2.80  -.52 .65 1.56 2.58 3.07    -.85 .38 1.38 2.23 2.85
-.82 -.02 .99 1.65 2.88   -1.14 -.60 .40 1.39 2.55
-1.22 -.21 .75 2.27 3.02  -1.27 .09 1.34 2.01 2.98   -1.28 .33 1.32 2.55 2.77
-.93 .00 1.04 2.00 3.12   -1.28 -.38 .60 1.62 2.61
"""


def nodes(key, first, values, tolerance):
    return {f"{key}_{i}": (value, tolerance) for i, value in enumerate(values, start=first)}


FORECASTS = {
    "white_noise.value": (56.06, 0.10),
    **nodes("white_noise.theta", 2, (-0.15, 0.85, 1.86), 0.05),
    "white_noise.escapement": (2.152, 0.03),
    "white_noise.gain_3d_percent": (-0.095, 0.105),
    "white_noise.forecast_value": (57.89, 0.10),
    "white_noise.forecast_gain_percent": (3.26, 0.05),
    **nodes("white_noise.forecast_theta", 2, (-0.153, 0.853, 1.851), 0.02),
    **nodes("white_noise.kappa", 1, (-2.11, -0.33, -0.055), 0.04),
    "white_noise.kappa_2_percent": (15.5, 1.5),
    "white_noise.kappa_3_percent": (2.6, 1.5),
    "white_noise.nine_years_over_one_percent": (0.07, 0.03),
    "cycle.baseline_value": (56.07, 0.10),
    "cycle.value_3d": (58.87, 0.10),
    "cycle.gain_3d_percent": (4.99, 0.05),
    "cycle.forecast_value": (58.86, 0.10),
    "cycle.forecast_gain_percent": (4.97, 0.05),
    **nodes("cycle.forecast_theta", 2, (-0.123, 0.997, 1.842), 0.02),
    "cycle.kappa_1": (-2.902, 0.03),
    "cycle.3d_over_forecast_percent": (0.05, 0.05),
    "cycle.refit_value": (56.80, 0.10),
    "cycle.refit_gain_percent": (1.30, 0.05),
    **nodes("cycle.refit_theta", 2, (0.141, 0.823, 1.578), 0.02),
    "cycle.forecast_over_refit_percent": (3.62, 0.05),
    "cycle.baseline_catch_sd": (0.451, 0.01),
    "cycle.catch_sd_3d": (0.617, 0.01),
    "ar2.baseline_value": (56.13, 0.10),
    "ar2.value_3d": (56.39, 0.10),
    "ar2.gain_3d_percent": (0.415, 0.085),
    "ar2.forecast_gain_percent": (0.47, 0.05),
    "ar2.kappa": (-2.76, 0.3),
    "ar2.refit_gain_percent": (0.28, 0.05),
}
SENSITIVITY = {
    "variable.cohort_value": (73.1, 0.4),
    "variable.cohort_capacity": (0.368, 0.01),
    **nodes("variable.cohort_theta", 2, (0.30, 0.61, 0.88, 1.05), 0.02),
    "variable.historical_value": (60.0, 0.2),
    "variable.historical_capacity": (0.417, 0.01),
    **nodes("variable.historical_theta", 2, (0.43, 0.82, 1.15), 0.02),
    "variable.historical_fitted_value": (55.1, 0.2),
    "variable.historical_fitted_capacity": (0.395, 0.01),
    **nodes("variable.historical_fitted_theta", 2, (0.43, 0.81, 1.13), 0.02),
    "variable.simulated_value": (70.5, 0.3),
    "variable.simulated_capacity": (0.464, 0.01),
    **nodes("variable.simulated_theta", 3, (0.77, 1.13, 1.40), 0.03),
    "constant.cohort_value": (85.3, 0.6),
    **nodes("constant.cohort_theta", 4, (0.60, 1.93, 2.86), 0.15),
    "constant.historical_value": (54.7, 0.2),
    **nodes("constant.historical_theta", 2, (0.12, 1.12, 2.12), 0.03),
    "constant.historical_fitted_value": (48.1, 0.2),
    **nodes("constant.historical_fitted_theta", 2, (0.20, 1.20, 2.19), 0.03),
    "constant.simulated_value": (90.9, 0.4),
    **nodes("constant.simulated_theta", 3, (0.60, 1.59, 2.59), 0.03),
    "variable.simulated_gain_percent": (2.6, 0.3),
    "variable.historical_loss_percent": (7.8, 0.3),
    "variable.simulated_loss_percent": (5.4, 0.3),
    "variable.reoptimised_historical_loss_percent": (8.3, 0.6),
    "variable.reoptimised_historical_fitted_loss_percent": (8.3, 0.6),
    "variable.reoptimised_simulated_loss_percent": (5.5, 0.6),
    "variable.proportional_loss_percent": (15.0, 0.5),
    "constant.simulated_gain_percent": (19.6, 0.6),
    "constant.historical_loss_percent": (22.6, 0.6),
    "constant.simulated_loss_percent": (7.5, 0.6),
    "constant.reoptimised_historical_loss_percent": (20.1, 1.2),
    "constant.reoptimised_historical_fitted_loss_percent": (22.6, 1.2),
    "constant.reoptimised_simulated_loss_percent": (7.6, 1.2),
    "wrong_economics.cohort_loss_percent": (97, 4),
    "wrong_economics.historical_loss_percent": (69, 3),
    "wrong_economics.simulated_loss_percent": (69, 3),
    "wrong_economics.cohort_capacity": (0.81, 0.03),
    "wrong_economics.historical_capacity": (0.80, 0.03),
    "wrong_economics.simulated_capacity": (0.79, 0.03),
    "best_proportional_rate": (0.20, 0.01),
    **{
        f"reduction_{series}.{name}": check
        for series, checks in {
            "28.form_a": ((1.29, 0.09), (-0.45, 0.05), (0.95, 0.03)),
            "28.form_b": ((1.04, 0.07), (-0.32, 0.03), (0.68, 0.02)),
            "21.form_a": ((1.22, 0.06), (-0.28, 0.02), (1.42, 0.04)),
            "21.form_b": ((1.02, 0.05), (-0.22, 0.014), (1.13, 0.03)),
        }.items()
        for name, check in zip(("a", "b", "sd"), checks, strict=True)
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.parametrize(("study", "checks"), [("cod-forecasts", FORECASTS), ("cod-sensitivity", SENSITIVITY)])
def test_every_row_meets_its_reference(study, checks, seed):
    found = fs.reproduce(study, seed)
    assert {row.key for row in found.rows} == set(checks)
    assert {key: found[key] for key, (value, slack) in checks.items() if abs(found[key] - value) > slack} == {}
    assert not found.warnings
    assert all(draw().axes for draw in found.figures.values())


def test_the_published_3d_rule_gains_five_percent_under_the_cycle():
    values = np.array(TABLE_III.split(), dtype=float).reshape(5, 5, 5).T
    rule = Grid({**BASELINE.nodes, "shock": SHOCK_NODES, "last_shock": SHOCK_NODES}, values)
    cycle = Experiment("cycle")
    assert cycle.score(rule, 8192).gain(cycle.score(BASELINE, 8192)).percent == pytest.approx(4.99, abs=0.05)


def reed_escapement(following, price, cost):
    """Reed's (1979) exact level, for the next stocks `following(s, z)` of a standard normal z."""
    z = np.linspace(-6, 6, 4001)
    weights = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()

    def worth(stock):
        return price * stock - cost * stock**0.4 / 0.4

    return minimize_scalar(lambda s: worth(s) - 0.95 * weights @ worth(following(s, z)), bounds=(1, 3)).x


def test_sops_finds_reeds_escapement_under_white_noise():
    exact = reed_escapement(lambda s, z: (1.75 * s - 0.18 * s**2) * (1 + 0.15 * z), 6, 3)
    assert exact == pytest.approx(2.152, abs=0.001)
    found = Experiment("white_noise").best(Escapement(1.5), paths=2048, test_paths=64, horizon=200)
    assert found.rule.level == pytest.approx(exact, abs=0.005)


@pytest.mark.parametrize(("name", "level"), [("historical", 1.89), ("historical_fitted", 1.81), ("simulated", 2.41)])
def test_the_best_escapement_under_constant_economics(name, level):
    found = cod_sensitivity.Experiment("constant").best(name, Escapement(1.5), paths=4096, test_paths=64)
    assert found.rule.level == pytest.approx(level, abs=0.02)


@pytest.mark.parametrize(("start", "value"), [(1, 58.31), (2, 63.38), (3, 67.66), (4, 72.24)])
def test_the_value_of_escapement_for_ever_is_that_of_dynamic_programming(start, value):
    known = fs.assume(fs.models.aggregate("proportional"), cod_forecasts.COD | {"biomass": start})
    tables = cod_forecasts.ECONOMICS, cod_forecasts.MANAGEMENT
    found = fs.project(known, Escapement(2.152), *tables, horizon=250, discount_first_year=False, paths=4096)
    assert found.value == pytest.approx(value, abs=0.05)


@pytest.mark.slow
def test_a_grid_on_a_known_shock_earns_what_dynamic_programming_does():
    white = Experiment("white_noise")
    forever = {"horizon": 250, "discount_first_year": False, "paths": 2048, "test_paths": 8192}
    plain = white.best(Escapement(2.0), **forever)
    start = Grid({"biomass": [1, 5], "w": np.linspace(-0.3, 0.3, 9)}, np.repeat([[-1.0], [3.0]], 9, axis=1))
    informed = white.best(start, forecasts={"w": Forecast("shock")}, **forever)
    levels = 3 - informed.rule(biomass=3, w=[-0.15, 0, 0.15])
    assert levels == pytest.approx([1.81, 2.15, 2.52], abs=0.02)
    assert (plain.value, informed.value) == pytest.approx((64.19, 66.28), abs=0.05)
    assert informed.outcome.gain(plain.outcome).percent == pytest.approx(3.25, abs=0.03)


@pytest.mark.parametrize(
    ("case", "years", "percent", "kappa"),
    [pytest.param("white_noise", 9, 3.26, -2.11, marks=pytest.mark.slow), ("cycle", 1, 3.62, -2.902)],
)
def test_value_of_information_at_the_published_parameters_is_the_studys(case, years, percent, kappa):
    experiment = Experiment(case)
    forecasts = [Forecast("shock", horizon=k) for k in range(1, years + 1)]
    found = fs.value_of_information(experiment.fit, experiment.refitted, forecast=forecasts)
    assert found.forecast.percent == pytest.approx(percent, abs=0.05)
    assert found.response["forecasts"][0]["shift"] == pytest.approx(kappa, abs=0.04)
    assert found.evpi.value == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("economics", "losses", "slack"), [("variable", [0, 8.3, 5.5], 0.6), ("constant", [0, 20.1, 7.6], 1.2)]
)
def test_sensitivity_at_the_published_parameters_is_the_studys_cross_evaluation(economics, losses, slack):
    experiment, names = cod_sensitivity.Experiment(economics), ("cohort", "historical", "simulated")
    for name in names:
        experiment.optimised(name)
    worlds = {name: cod_sensitivity.world(name) for name in names}
    found = fs.sensitivity(worlds, [experiment.policies[name] for name in names])
    assert found.loss_percent[:, 0] == pytest.approx(losses, abs=slack)
    assert (found.loss_percent >= 0).all()
