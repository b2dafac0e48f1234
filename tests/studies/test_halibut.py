from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from fishstate.studies import halibut, reproduce
from fishstate.studies.halibut import QUOTA_PROBLEM
from fishstate.studies.halibut_fishery import ANCHOR, synthetic_stock, synthetic_stocks


def test_the_quota_rule():
    finite, endless = QUOTA_PROBLEM.solve(15), QUOTA_PROBLEM.solve()
    np.testing.assert_allclose([finite.slopes[0, 0], endless.slopes[0, 0]], [0.46416, 0.46475], atol=1e-4)
    np.testing.assert_allclose([finite.intercepts[0], endless.intercepts[0]], [-6137.3, -6018.5], atol=1)
    np.testing.assert_allclose(finite.intercepts[:5], -6137.3, rtol=0.04)
    np.testing.assert_allclose(finite.slopes[:5], 0.46416, rtol=0.04)
    assert endless.steady_state[0] == pytest.approx(30_203, abs=5)
    printed = replace(endless, intercepts=np.array([-6279.0]), slopes=np.array([[0.467]]))
    assert printed.steady_state[0] == pytest.approx(31_159, abs=5)


@pytest.mark.parametrize(("change", "slope"), [({"A": 1.302}, 0.467), ({"B": -1.3}, 0.414), ({"A": 1.13}, 0.256)])
def test_other_readings_of_the_coefficients(change, slope):
    assert replace(QUOTA_PROBLEM, **change).solve(15).slopes[0, 0] == pytest.approx(slope, abs=6e-4)


def test_the_costs_of_variance():
    finite, endless = QUOTA_PROBLEM.solve(15), QUOTA_PROBLEM.solve()
    found = [endless.estimation_cost(), finite.estimation_cost(), endless.noise_cost(), endless.M.item()]
    np.testing.assert_allclose(found, [0.0958, 0.0452, 0.140, 0.009826], rtol=0.005)


def test_the_printed_tables_follow_the_stock_equation_and_one_process_variance():
    tables = halibut.printed_tables()
    off = abs(tables["process_sd"] - 3605.4) > 0.2
    assert tables["year"][:-1][off].tolist() == [1960, 1962]
    removals = tables["removals"]
    np.testing.assert_allclose([*removals[[0, 18, -1]], removals.mean()], [14_070, 22_655, 7_640, 15_093], atol=1)


def test_unfished_the_stock_doubles_in_two_years():
    first = halibut.renewed(30_744, 0)
    np.testing.assert_allclose([first, halibut.renewed(first, 0)], [45_362, 62_942], rtol=1e-3)


def test_the_filter_is_calibrated_on_synthetic_data():
    sets = synthetic_stocks(100, seed=5)
    courses = [halibut.filtered(stock) for stock, _ in sets]
    mean, sd, ahead = (np.array([c[key] for c in courses]) for key in ("updated", "updated_sd", "predicted_sd"))
    actual = np.array([actual for _, actual in sets])
    np.testing.assert_allclose([np.median(ahead), np.median(sd), np.std(mean - actual)], [4750, 2525, 2525], rtol=0.05)
    assert 0.93 < np.mean(abs(mean - actual) < 1.96 * sd) < 0.97
    medians = {"landings": 13_000, "quota": 15_800, "effort": 2_400, "price": 330, "season": 160}
    for name, median in medians.items():
        assert np.nanmedian([stock.covariates[name] for stock, _ in sets]) == pytest.approx(median, rel=0.08)


def test_the_bundled_series_is_the_one_that_the_default_seed_makes():
    bundled, made = fs.case("halibut-synthetic").stock, synthetic_stock()
    assert "synthetic" in made.name
    np.testing.assert_allclose(bundled.table()[made.table().columns], made.table(), atol=0.051)


EXPECTED = {
    "rule.slope": (0.46416, 1e-4),
    "rule.intercept": (-6137.3, 1),
    "cost_per_unit_variance": (0.0958, 0.001),
    "loss_1973_million": (2.42, 0.01),
    "process_sd_from_tables": (3605.4, 0.5),
    "msy": (22_784, 1),
    "synthetic.updated_sd": (2525, 126),
    "synthetic.coverage_percent": (95, 2),
    # The 10% to 90% ranges of single fits, found independently, as centre and half-width.
    "recovery.c3": (0.66, 0.11),
    "recovery.e3": (0.375, 0.075),
    "recovery.e4": (0.87, 0.08),
    "recovery.h2": (-0.01, 0.0017),
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_the_study(seed):
    study = reproduce("halibut", seed)
    assert {key: study[key] for key in EXPECTED} == {k: pytest.approx(v, abs=t) for k, (v, t) in EXPECTED.items()}
    assert all(draw().axes for draw in study.figures.values())


@pytest.mark.slow
def test_leaving_out_the_jacobian_biases_long_fits():
    stocks = [stock for stock, _ in synthetic_stocks(4, seed=3, years=940)]
    # Independent means of 20 fits. A mean of 4 has an sd of 0.011, 0.006 and 0.00015.
    for joint, expected in ((True, [0.667, 0.377, -0.0102]), (False, [0.617, 0.344, -0.0095])):
        fits = [fs.fit(fs.models.halibut(joint), s, "ekf", parameters=ANCHOR, starts=2, draws=20) for s in stocks]
        found = np.mean([[fit.best[name] for name in ("c3", "e3", "h2")] for fit in fits], axis=0)
        assert np.all(abs(found - expected) < 3 * np.array([0.011, 0.006, 0.00015]))
