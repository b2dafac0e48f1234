from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from fishstate.core.simulation.replicates import simulate_like
from fishstate.models.diffusion import diffusion, diffusion_values
from fishstate.models.halibut import centred, halibut, power_law, published
from fishstate.studies.halibut_fishery import ANCHOR, PUBLISHED, synthetic_stock, truth

METHODS = ["ekf", pytest.param("ks", marks=pytest.mark.slow), pytest.param("bayes", marks=pytest.mark.slow)]


@pytest.mark.parametrize(
    ("noise", "beta", "sigma"),
    [
        ("linear", 0, lambda s: 0.3 * s),
        ("convex", 1.2, lambda s: 0.3 * s**1.2),
        ("concave", 8e-5, lambda s: 0.3 * s * np.exp(-8e-5 * s)),
    ],
)
def test_the_diffusion_has_the_published_coefficients(noise, beta, sigma):
    s = np.array([50.0, 1000, 4000])
    values = diffusion_values(noise, r=6e-4, K=2600, sigma0=0.3, beta=beta) | {"B": s, "catch": 100}
    drift, spread = diffusion(noise).bind().evaluate(["drift:B", "diffusion:B"], values)
    np.testing.assert_allclose(drift, 6e-4 * s**2 * (1 - s / 2600) - 100)
    np.testing.assert_allclose(spread, sigma(s))


def test_an_unknown_form_is_refused():
    with pytest.raises(fs.InputError, match="Did you mean 'convex'"):
        diffusion("convexe")


@pytest.fixture(scope="module")
def fishery():
    return synthetic_stock(seed=2)


def test_the_five_equations_are_the_published_ones(fishery):
    system = halibut().bind(fishery)
    x, C, E, p, q, other, income, held = 31_000, 9_000, 2_000, 350, 11_000, 15_000, 900, 500
    seen = {"landings": C, "effort": E, "price": p, "quota": q, "other_landings": other}
    values = truth(system) | seen | {"income": income, "holdings": held, "relative_stock": x / 45_000}
    means = [system.observe(name, values).mean for name in ("landings", "effort", "season", "price")]
    expected = [
        0.0120 * x**0.810 * E**0.663,
        0.017 * x**0.111 * p**0.378 * q**0.879,
        209.3 - 0.010 * x - 0.0222 * E + 0.0308 * q,
        415.92 - 0.0101 * (C + other) + 0.3897 * income - 0.1555 * held,
    ]
    np.testing.assert_allclose(means, expected)
    following = system.biomass(values | system.step(values | {"catch": 8_000, "eps": 1}))
    assert following == pytest.approx(7.551 * (x - 8_000) ** 0.842 + 3605)
    again = published(centred(system.fixed | ANCHOR | PUBLISHED))
    assert {name: again[name] for name in PUBLISHED} == pytest.approx(PUBLISHED)


def test_a_missing_series_is_named(fishery):
    with pytest.raises(fs.InputError, match="effort"):
        halibut().bind(replace(fishery, covariates={k: v for k, v in fishery.covariates.items() if k != "effort"}))


def assert_recovered(fit, true, sds=3.3):
    for name, value in true.items():
        scaled = fit.system.parameters[name].unbounded  # On which the draws are about normal.
        error = scaled(fit.estimates()[name]["estimate"]) - scaled(value)
        assert abs(error) < sds * np.std(scaled(fit.draws[name])), name


@pytest.mark.parametrize("method", METHODS)
def test_the_five_equations_recover_what_the_data_identify(fishery, method):
    fit = fs.fit(halibut(), fishery, method, parameters=ANCHOR)
    assert fit.converged, fit.warnings
    assert_recovered(fit, {name: PUBLISHED[name] for name in ("c3", "e3", "e4", "l4", "h2", "h3", "h4")})
    assert all(np.std(fit.draws[name]) < 0.2 for name in ("c3", "e3", "e4"))


def test_the_jacobian_gives_the_filter_no_false_peak():
    # Taken from the means and not their linearisation, it gives these data a higher one at c3 = 3.
    fit = fs.fit(halibut(), synthetic_stock(), "ekf", parameters=ANCHOR, starts=16, draws=20)
    assert fit.converged and 0.45 < fit.best["c3"] < 0.85


def test_the_units_of_the_five_equations_change_nothing(fishery):
    factors = {"effort": 100, "season": 1 / 7, "price": 1e-3, "income": 1e6, "holdings": 3}
    covariates = {name: series * factors.get(name, 2204.6) for name, series in fishery.covariates.items()}
    pounds = replace(fishery, catch=2204.6 * fishery.catch, covariates=covariates)
    first, second = (fs.fit(halibut(), stock, "ekf", draws=20).best for stock in (fishery, pounds))
    for name, factor in {"s2": 1, "c3": 1, "e3": 1, "biomass": 2204.6, "l3": 1 / 700}.items():
        assert second[name] == pytest.approx(factor * first[name], rel=0.01)


def surveyed(model, true, fmsy, seed=1):
    """Sixty years in which the stock is fished down and rebuilt, twice."""
    years = np.arange(1960, 2020)
    like = fs.Stock(years, np.full(60, 100.0), {"survey": fs.Index(years, np.ones(60))})
    rates = fmsy * (0.85 - 0.75 * np.cos(2 * np.pi * np.arange(61) / 30))
    values = true | {"initial_depletion": 0.9, "q[survey]": 0.01, "index_sd[survey]": 0.1}
    rng = np.random.default_rng(seed)
    return simulate_like(
        model.bind(like), like, values, rng, catch=lambda row, now: rates[row] * now["biomass"]
    ).stock()


CASES = {
    "depensatory": (diffusion(), {"r": 1.67, "K": 2650, "process_sd": 0.1}, 0.25, 4 * 1.67 * 2650 / 27),
    "logistic": (diffusion(growth="logistic"), {"r": 0.46, "K": 5700, "process_sd": 0.1}, 0.23, 0.46 * 5700 / 4),
    "convex": (diffusion("convex"), {"r": 1.7, "K": 2640, "process_sd": 0.1, "noise_power": 1.2}, 0.25, 664.9),
    "concave": (diffusion("concave"), {"r": 1.7, "K": 2640, "process_sd": 0.1, "noise_decay": 0.2}, 0.25, 664.9),
    "power-law": (power_law(), {"s2": 0.842, "K": 360_571, "process_sd": 0.05}, 0.158, 22_784),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "case", ["depensatory", "power-law", *(pytest.param(c, marks=pytest.mark.slow) for c in list(CASES)[1:4])]
)
def test_one_state_models_recover_their_truth_from_a_survey(case, method):
    model, true, fmsy, msy = CASES[case]
    fit = fs.fit(model, surveyed(model, true, fmsy), method)
    assert fit.converged, fit.warnings
    assert_recovered(fit, {name: value for name, value in true.items() if not name.startswith("noise")})
    assert fit.estimates()["msy"]["estimate"] == pytest.approx(msy, rel=0.25)


@pytest.mark.parametrize("power", [2, 3.7, 6])
def test_noise_that_outgrows_the_stock_does_not_overflow(power):
    values = {"r": 1.7, "K": 1000, "process_sd": 0.2, "noise_power": power, "biomass": 1000}
    fit = fs.assume(fs.models.diffusion("convex"), values)
    biomass = fs.project(fit, fs.rules.ConstantCatch(0), paths=2000, record=True).trajectories["biomass"]
    assert np.isfinite(biomass).all() and np.quantile(biomass, 0.99) < 5000
