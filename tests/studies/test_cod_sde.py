import numpy as np
import pytest

import fishstate as fs
from fishstate.policy.hjb import solve_draws
from fishstate.studies import cod_sde, reproduce

# Solved independently at h = 0.25: the moratorium, the catch at STOCKS, and value at 500, 1000, 1500, 2000.
REFERENCE = {
    ("calm", 0.05): (1227, [16.3, 177.6, 398.9, 523.5], [29541, 32904, 34536, 35465]),
    ("calm", 0.10): (1206, [31.0, 188.3, 404.0, 526.1], [12236, 15180, 16715, 17599]),
    ("calm", 0.25): (1147, [69.0, 215.9, 417.3, 532.6], [2828, 4848, 6141, 6908]),
    ("linear", 0.05): (1243, [5.6, 174.1, 385.4, 509.8], [14024, 18258, 19997, 20980]),
    ("convex", 0.05): (1007, [166.6, 286.4, 443.0, 539.0], [1971, 3064, 3789, 4283]),
    ("concave", 0.05): (1260, [0, 167.1, 384.2, 510.7], [16843, 21635, 23471, 24476]),
}
STEADY = {0.05: (2261.0, 472.5), 0.10: (2257.5, 475.2), 0.25: (2248.5, 482.3)}
STOCKS = [1250, 1500, 2000, 2500]


@pytest.mark.parametrize(("noise", "discount"), REFERENCE)
def test_the_reference_solutions(noise, discount):
    found = cod_sde.optimum("linear", discount, sigma0=0) if noise == "calm" else cod_sde.optimum(noise)
    moratorium, catch, value = REFERENCE[noise, discount]
    assert found.converged and not found.warnings
    assert found.moratorium[0] == pytest.approx(moratorium, abs=5)
    np.testing.assert_allclose(found.catch(STOCKS)[0], catch, atol=1)
    np.testing.assert_allclose(found.value([500, 1000, 1500, 2000])[0], value, rtol=0.005)
    if noise == "calm":
        np.testing.assert_allclose([*found.steady_state, *found.steady_catch], STEADY[discount], atol=3)


def test_heavier_discounting_moves_the_rule_towards_bliss():
    optima = [cod_sde.optimum("linear", discount, sigma0=0) for discount in (0.05, 0.25, 0.65)]
    bliss = optima[0].bliss(STOCKS)[0]
    np.testing.assert_allclose(bliss, [287.6, 386.5, 510.2, 584.4], atol=0.06)
    assert np.all(np.diff([found.moratorium[0] for found in optima] + [842.03]) < 0)
    assert np.all(np.diff([found.catch(STOCKS)[0] for found in optima] + [bliss], axis=0) > 0)


def test_more_linear_noise_does_not_always_lower_the_moratorium():
    found = [cod_sde.optimum("linear", sigma0=sd).moratorium[0] for sd in (0.3, 0.49, 0.8, 1.0)]
    np.testing.assert_allclose(found, [1215, 1244, 1126, 1032], atol=5)


def test_a_grid_that_ends_at_k_gives_the_papers_ordering():
    found = [solve_draws(cod_sde.published_fit(n), cod_sde.economics(), top=2650) for n in cod_sde.FITS]
    np.testing.assert_allclose([one.moratorium[0] for one in found], [1185, 951, 1211], atol=5)
    assert all("Raise `top`" in one.warnings[-1] for one in found)


def test_the_published_fit_dies_out_under_the_recorded_landings():
    fit = cod_sde.published_fit("linear", biomass=1000)
    settings = {"sees": "biomass", "interim": cod_sde.assessed().catch[:-1], "horizon": 17, "paths": 1024}
    biomass = fs.project(fit, fs.policy.ConstantCatch(0), record=True, **settings).trajectories["biomass"]
    np.testing.assert_allclose((biomass[:, [10, 16]] < 1).mean(axis=0), [0.86, 0.98], atol=0.035)


EXPECTED = {
    "msy": (656.53, 0.01),
    "logistic.msy": (666.57, 0.01),
    "bliss.moratorium": (842.03, 0.1),
    "deterministic_5.moratorium": (1227, 5),
    "deterministic_25.moratorium": (1147, 5),
    "deterministic_5.steady_state": (2261, 3),
    "linear.moratorium": (1243, 5),
    "convex.moratorium": (1007, 5),
    "concave.moratorium": (1260, 5),
    "linear.value_at_2000": (20980, 105),
    "linear.harvest_at_2000": (385.4, 1),
    "linear.simulated_value_at_2000": (20922, 3 * 91),
    "linear.percent_under_100_after_50_years": (11, 3),
    **{f"landings.years_above_{noise}": (17, 2) for noise in cod_sde.FITS},
    "landings.years_above_bliss": (16, 0),
    "landings.correlation_with_bliss": (0.70, 0.01),
    "landings.mean": (505, 5),
    "landings.mean_bliss": (331, 5),
    "refit.r": (6.9e-4, 0.69e-4),
    "refit.K": (2550, 255),
    "refit.msy": (663, 66),
    "refit.sigma0": (0.11, 0.02),
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_the_study(seed):
    study = reproduce("cod-sde", seed)
    assert {key: study[key] for key in EXPECTED} == {k: pytest.approx(v, abs=t) for k, (v, t) in EXPECTED.items()}
    assert all(draw().axes for draw in study.figures.values())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paths", "members", "criterion", "r", "K", "sigma0"),
    [
        (100, 500, "misfit", (4.4e-4, 7.7e-4), (2520, 2860), (0.42, 0.57)),
        (7, 200, "misfit", (3.5e-4, 13.8e-4), (2240, 3380), (0.32, 0.71)),
        (7, 200, "p-values", (3.1e-4, 13.7e-4), (2340, 3520), (0.36, 0.74)),
    ],
)
def test_ks_recovery_lies_in_the_independent_ranges(paths, members, criterion, r, K, sigma0):
    found = [cod_sde.recover(paths, seed, members=members, criterion=criterion, refits=10) for seed in range(5)]
    for name, (low, high) in {"r": r, "K": K, "sigma0": sigma0}.items():
        assert low < np.median([one[name] for one in found]) < high
