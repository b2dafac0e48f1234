"""The filter of a hidden regime, against statsmodels, every path in turn, and a particle filter."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import logsumexp
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import fishstate as fs
from fishstate.core.model.yearly import by_whole_years
from fishstate.core.simulation.replicates import simulate_like
from fishstate.filters import data, particle
from fishstate.filters.extended import run_filter
from fishstate.filters.regime_paths import RegimeSmoother
from fishstate.models.shocks import markov_chain

CHAIN = replace(
    markov_chain(0, 0),
    parameters={name: fs.Parameter((0.05, 0.95), upper=1) for name in ("onset", "persistence")},
)
TRUTH = {"low": -0.5, "high": 1.5, "sd": 0.7, "onset": 0.15, "persistence": 0.75}
IN_STATSMODELS = [1 - TRUTH["onset"], 1 - TRUTH["persistence"], TRUTH["low"], TRUTH["high"], TRUTH["sd"] ** 2]


def switching(mean, sd, states=None):
    levels = {name: fs.Parameter((-3, 3), lower=-math.inf) for name in ("low", "high")}
    own = fs.Part(
        parameters=levels | {"sd": fs.Parameter((0.1, 3))},
        shocks=["eps"],
        equations={"level": lambda regime, low, high: pt.switch(regime, high, low)},
        states=states or {},
        observations={"y": fs.Observation(mean, sd)},
    )
    return fs.Model() + CHAIN + own


def series(model, count, seed=0):
    like = fs.Stock(np.arange(1, count), np.zeros(count - 1), covariates={"y": np.ones(count)})
    stock = simulate_like(model.bind(like), like, TRUTH, np.random.default_rng(seed)).stock()
    return model.bind(stock), stock, np.array(stock.covariates["y"])


def drawn(system, stock, values, count=20_000):
    points = data.unbounded_values(system, values).repeat(count, axis=0)
    return np.moveaxis(RegimeSmoother(system, stock, points).draw(np.random.default_rng(0)), -1, 0)


@pytest.fixture(scope="module")
def regression():
    return series(switching(lambda level: level, lambda sd: sd), 120)


def test_a_switching_mean_has_the_likelihood_and_chances_of_statsmodels(regression):
    system, stock, y = regression
    exact, filtered = MarkovRegression(y, 2).smooth(IN_STATSMODELS), run_filter(system, stock, TRUTH)
    np.testing.assert_allclose(filtered.log_likelihood[0], exact.llf_obs, atol=1e-8)
    np.testing.assert_allclose(filtered.updated["regime"][0][0], exact.filtered_marginal_probabilities[:, 1], atol=1e-8)
    (regime,) = drawn(system, stock, TRUTH)
    np.testing.assert_allclose(regime.mean(axis=0), exact.smoothed_marginal_probabilities[:, 1], atol=0.015)


@pytest.mark.parametrize(("method", "tolerance"), [("ekf", 0.002), ("ks", 0.08)])
def test_a_switching_mean_has_the_estimates_of_statsmodels(regression, method, tolerance):
    system, stock, y = regression
    stay, leave, low, high, variance = MarkovRegression(y, 2).fit(IN_STATSMODELS).params
    best = fs.fit(system, stock, method, draws=100).best
    if best["low"] > best["high"]:  # The two regimes are alike but for their names.
        stay, leave, low, high = 1 - leave, 1 - stay, high, low
    expected = {"onset": 1 - stay, "persistence": 1 - leave, "low": low, "high": high, "sd": variance**0.5}
    assert best == pytest.approx(expected, abs=tolerance)


def test_hamiltons_switching_autoregression_has_the_likelihood_of_statsmodels():
    """That is given the first value, so here the start is too vague for the first value to tell of the regime."""
    noise = {"x": fs.State(lambda eps: 1e4 * eps, lambda x, sd, eps: 0.6 * x + sd * eps, support="real")}
    _, stock, y = series(switching(lambda level: level, lambda sd: sd), 80)
    system = switching(lambda level, x: level + x, lambda: 1e-3, noise).bind(stock)
    exact = MarkovAutoregression(y, 2, order=1, switching_ar=False).loglikeobs(np.array([*IN_STATSMODELS, 0.6]))
    np.testing.assert_allclose(run_filter(system, stock, TRUTH).log_likelihood[0, 1:], exact, atol=1e-4)


@pytest.mark.parametrize(("components", "tolerance"), [(None, 0.06), (32, 0.01)])
def test_a_switching_drift_seen_with_error_nears_the_sum_over_every_path(components, tolerance, monkeypatch):
    if components:
        monkeypatch.setattr("fishstate.filters.gaussian_sum._MOST_COMPONENTS", components)
        monkeypatch.setattr("fishstate.core.model.system._BUILT", {})
    walk = {"x": fs.State(lambda eps: eps, lambda x, level, eps: 0.9 * x + level + 0.3 * eps, support="real")}
    system, stock, y = series(switching(lambda x: x, lambda sd: sd, walk), count := 12, seed=3)
    paths = np.array(list(itertools.product((0, 1), repeat=count)))
    chances = np.array([[0.85, 0.15], [0.25, 0.75]])
    log_prior = np.log([0.625, 0.375])[paths[:, 0]] + np.log(chances[paths[:, :-1], paths[:, 1:]]).sum(axis=1)
    lags = np.subtract.outer(np.arange(count), np.arange(count))
    carried = np.where(lags >= 0, 0.9 ** abs(lags), 0)
    means = np.where(paths[:, :-1], 1.5, -0.5) @ carried[:, 1:].T
    cov = carried @ np.diag([1] + [0.09] * (count - 1)) @ carried.T
    seen = cov + 0.49 * np.eye(count)
    joint = log_prior + stats.multivariate_normal(cov=seen).logpdf(y - means)
    weights = np.exp(joint - logsumexp(joint))

    assert run_filter(system, stock, TRUTH).log_likelihood.sum() == pytest.approx(logsumexp(joint), abs=tolerance)
    regime, x = drawn(system, stock, TRUTH)
    np.testing.assert_allclose(regime.mean(axis=0), weights @ paths, atol=0.02)
    np.testing.assert_allclose(x.mean(axis=0), weights @ (means + (y - means) @ np.linalg.solve(seen, cov)), atol=0.03)


SCHAEFER = fs.models.schaefer() + fs.parts.hidden_regime()
STOCK = {"r": 0.5, "K": 1000, "regime_effect": 0.3, "onset": 0.1, "persistence": 0.7, "process_sd": 0.03}
STOCK |= {"initial_depletion": 1, "q[survey]": 0.5, "index_sd[survey]": 0.1}
ANCHOVETA = {"recruitment_sd": 0.15, "q[survey]": 1, "index_sd[survey]": 0.1}


@pytest.mark.parametrize(
    ("model", "values", "time", "rate"),
    [
        (SCHAEFER, STOCK, 0.0, 0.2),
        (SCHAEFER + fs.parts.heavy_tails(), STOCK, 0.5, 0.2),
        (fs.models.anchoveta(), ANCHOVETA, 0.0, 0.4),
    ],
    ids=["schaefer", "heavy tails, within the year", "anchoveta"],
)
def test_the_likelihood_is_a_particle_filters(model, values, time, rate, monkeypatch):
    monkeypatch.setattr(particle, "_PARTICLES", 30_000)
    years, rng = np.arange(1981, 2021), np.random.default_rng(1)
    surveyed = np.delete(years, [5, 20, 21, 22])
    like = fs.Stock(years, np.ones(40), {"survey": fs.Index(surveyed + time, np.ones(36))})
    system = by_whole_years(model.bind(like, values={k: x for k, x in values.items() if k != "q[survey]"}))
    known = {"q[survey]": values["q[survey]"]}
    stock = simulate_like(system, like, known, rng, catch=lambda row, now: rate * now["biomass"]).stock()
    expected = particle.particle_filter(system, stock, known, rng).log_density.sum()
    # The particles' own sd is about 0.1, and merging costs the anchoveta about 0.2.
    assert run_filter(system, stock, known).log_likelihood.sum() == pytest.approx(expected, abs=0.5)


def test_a_regime_that_never_starts_leaves_the_plain_filter(albacore):
    values = {"r": 0.3, "K": 250, "process_sd": 0.05, "initial_depletion": 1, "q[cpue]": 0.25, "index_sd[cpue]": 0.1}
    plain = run_filter(fs.models.schaefer().bind(albacore), albacore, values)
    hidden = run_filter(SCHAEFER.bind(albacore), albacore, STOCK | values | {"onset": 1e-14})
    np.testing.assert_allclose(hidden.log_likelihood, plain.log_likelihood, atol=1e-6)
    np.testing.assert_allclose(hidden.updated["B"], plain.updated["B"], atol=1e-6)
