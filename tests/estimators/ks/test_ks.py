"""The one-step form. What it shares with the other estimators is in test_all_methods.py."""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import fishstate as fs
from fishstate.core.model.distributions import StudentT
from fishstate.estimators.ascent import Ascent
from fishstate.estimators.kalman.ekf import run_filter
from fishstate.estimators.ks import noise
from fishstate.estimators.ks.alternation import disturbances
from fishstate.estimators.ks.ensemble import Ranks, _cdf, balanced_normals
from fishstate.estimators.search import Box
from fishstate.filters import data
from fishstate.models import parts, shocks
from fishstate.models.diffusion import diffusion
from tests.estimators.linear import TRUTH, linear_model, linear_stock

SCHAEFER = {"r": 0.4, "K": 1000, "process_sd": 0.06, "index_sd": 0.12, "initial_depletion": 1}


@pytest.fixture(scope="module")
def albacore_ks(albacore):
    return fs.fit(fs.models.schaefer(), albacore, "ks")


def test_shocks_have_exact_moments():
    shocks = balanced_normals(100, 32, np.random.default_rng(0))
    assert abs(shocks.mean(axis=1)).max() < 1e-12
    assert shocks[50:75] @ shocks[50:75].T / 32 == pytest.approx(np.eye(25), abs=1e-10)


@pytest.mark.parametrize(("degrees", "tolerance"), [(None, 2e-7), (4.0, 4e-3), (20.0, 1e-3)])
def test_error_distributions_match_scipys(degrees, tolerance):
    x = np.linspace(-6, 6, 49)
    exact = special.ndtr(x) if degrees is None else special.stdtr(degrees, x)
    scores = x if degrees is None else StudentT(degrees).normal_score(x, 1.0)
    assert _cdf(scores) == pytest.approx(exact, abs=tolerance)


def assert_ranks_are_the_kalman_filters(system, stock, values):
    ranks = Ranks(system, stock, 32, seed=1)
    (found,), (log_spreads,) = ranks.at(data.unbounded_values(system, values))
    for j, (errors, sds) in enumerate(run_filter(system, stock, values).innovations.values()):
        seen = ranks.seen[:, j]
        assert (found[seen, j] + 1) / 2 == pytest.approx(special.ndtr(errors / sds)[0, seen], abs=0.03)
        assert log_spreads[seen, j] == pytest.approx(np.log(sds[0, seen]), abs=0.02)


def test_ranks_of_a_linear_model_with_gaps_are_the_exact_ones():
    stock, _ = linear_stock()
    assert_ranks_are_the_kalman_filters(linear_model().bind(stock), stock, TRUTH)


def test_ranks_of_timed_surveys_with_standard_errors_are_the_filters():
    years = np.arange(1981, 2011)
    indices = {
        "spring": fs.Index(years[::2], np.ones(15), np.linspace(0.02, 0.2, 15)),
        "autumn": fs.Index(years[5:] + 0.8, np.ones(25)),
    }
    made = fs.simulate(fs.models.schaefer(), SCHAEFER, like=fs.Stock(years, np.full(30, 100.0), indices))
    system = fs.models.schaefer().bind(made.stock)
    assert_ranks_are_the_kalman_filters(system, made.stock, made.truth.system.fixed)


def test_the_gradient_is_exact(albacore):
    system = fs.models.schaefer().bind(albacore)
    ranks, centre = Ranks(system, albacore, 32, seed=1), Box(system).centre
    disturbance, steps = disturbances(ranks, 1, np.random.default_rng(0)), 1e-6 * np.eye(len(centre))
    above, below = (ranks.criterion(centre + step, disturbance)[0] for step in (steps, -steps))
    assert ranks.criterion(centre[None], disturbance)[1][0] == pytest.approx((above - below) / 2e-6, rel=1e-4)


def test_the_distance_is_scipys_and_is_least_at_the_true_spread():
    errors = 1.5 * np.random.default_rng(0).standard_normal(4000)
    ranks = 2 * special.ndtr(errors) - 1
    distance = max(noise.gaps(np.sort(abs(ranks)), np.full(4000, 1 / 4000)))
    assert distance == pytest.approx(stats.kstest(abs(ranks), "uniform").statistic)
    assert np.exp(noise.widening(ranks[None], np.ones((1, 4000)))) == pytest.approx(1.5, rel=0.04)


def test_noise_is_found_from_the_equations_and_not_the_names(albacore):
    model = fs.Model(
        parameters={name: fs.Parameter((0.1, 1)) for name in ("growth_sd", "K", "wobble")},
        shocks=["eps"],
        states={
            "B": fs.State(
                lambda K, wobble, eps: K * pt.exp(wobble * eps),
                lambda B, growth_sd, catch, wobble, eps: (B * (1 + growth_sd) - catch) * pt.exp(wobble * eps),
            )
        },
    )
    for declared, expected in [(model, {"wobble"}), (diffusion("convex"), {"process_sd", "noise_power"})]:
        system = declared.bind(albacore)
        assert set(np.array(list(system.free))[noise.noise_parameters(system)]) == {*expected, "index_sd[cpue]"}


def test_batched_searches_meet_each_problems_optimum_within_the_box(albacore):
    box, rng = Box(fs.models.schaefer().bind(albacore)), np.random.default_rng(0)
    peaks, sharpness = rng.uniform(-6, 6, (20, 6)), 10 ** rng.uniform(-1, 2, 6)

    def criteria(points, which):
        gap = (points - box.centre) / box.spread - peaks[which]
        return -(sharpness * gap**2).sum(axis=1), -2 * sharpness * gap / box.spread

    ascent, held = Ascent(box, criteria, np.tile(box.centre, (20, 1)), np.eye(6)), np.arange(6) == 2
    assert ascent.climb(held, 1e-12).all()
    expected = np.clip(peaks, -box.reach, box.reach) * ~held
    assert (ascent.points - box.centre) / box.spread == pytest.approx(expected, abs=1e-3)


def test_the_fit_has_distinct_draws_and_lists_its_penalties(albacore_ks):
    assert albacore_ks.converged and albacore_ks.kind == "bootstrap"
    assert len(np.unique(albacore_ks.draws["msy"])) > 1900
    assert set(albacore_ks.diagnostics["penalties"]) == {"process_sd", "initial_depletion", "index_sd[cpue]", "catch"}


def test_the_noise_makes_the_ranks_as_uniform_as_they_can_be(albacore, albacore_ks):
    system, best = albacore_ks.system, albacore_ks.best
    ranks, least = Ranks(system, albacore, 32, seed=1), albacore_ks.diagnostics["ks_distance"]["cpue"]
    for factor in (0.85, 1.15):
        other = best | {name: best[name] * factor for name in albacore_ks.diagnostics["noise_parameters"]}
        assert noise.distances(ranks, data.unbounded_values(system, other)[0])["cpue"][0] > least


def test_a_seed_repeats_and_another_hardly_moves_the_estimate(albacore, albacore_ks):
    same, other = (fs.fit(fs.models.schaefer(), albacore, "ks", seed) for seed in (1, 2))
    assert np.array_equal(same.draws["msy"], albacore_ks.draws["msy"])
    assert other.best["b_bmsy"] == pytest.approx(albacore_ks.best["b_bmsy"], rel=0.02)


def test_units_change_neither_status_nor_its_interval(albacore, albacore_ks):
    index = albacore.indices["cpue"]
    other = replace(albacore, catch=albacore.catch * 1000, indices={"cpue": replace(index, value=index.value / 37)})
    found = fs.fit(fs.models.schaefer(), other, "ks").estimates()["b_bmsy"]
    assert found["estimate"] == pytest.approx(albacore_ks.best["b_bmsy"], rel=1e-4)
    # Rounding changes where a few refits stop on a flat ridge.
    assert found == pytest.approx(albacore_ks.estimates()["b_bmsy"], rel=0.01)


def test_default_priors_do_not_count_and_stated_ones_do(albacore, albacore_ks):
    model = fs.models.schaefer()
    narrow = replace(model, parameters={**model.parameters, "r": fs.Parameter((0.3, 0.9))})
    assert fs.fit(narrow, albacore, "ks", refits=2).best["r"] == pytest.approx(albacore_ks.best["r"], rel=0.01)
    assert fs.fit(model, albacore, "ks", refits=2, priors={"r": (0.5, 0.6)}).best["r"] > 0.5


def test_heavy_tails_shrug_off_a_wild_last_value():
    stock = fs.simulate(fs.models.schaefer(), SCHAEFER).stock
    index = stock.indices["index"]
    wild = replace(stock, indices={"index": replace(index, value=index.value * np.append(np.ones(39), 8))})
    model = fs.models.schaefer() + parts.heavy_tails()
    clean, spoilt = (fs.fit(model, s, "ks", refits=2).best for s in (stock, wild))
    assert spoilt["msy"] == pytest.approx(clean["msy"], rel=0.03)
    assert spoilt["b_bmsy"] == pytest.approx(clean["b_bmsy"], rel=0.1)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (diffusion(), {"r": 1.6, "K": 2600, "process_sd": 0.1}),
        (fs.models.schaefer() + shocks.autoregressive(), {"r": 0.5, "K": 1000, "autocorrelation": 0.6}),
    ],
    ids=["diffusion", "singular noise"],
)
def test_other_models_recover_their_truth(model, truth):
    model += parts.absolute_index()
    values = {"process_sd": 0.08, "index_sd": 0.05} | truth
    fits = [
        fs.fit(model, fs.simulate(model, values, 60, seed=seed).stock, "ks", refits=2, draws=4) for seed in range(9)
    ]
    for name, value in truth.items():
        # One autocorrelation has an sd of 0.17 and is shrunk by its penalty, as much under the EKF as here.
        slack = 0.2 if name == "autocorrelation" else 0.2 * value
        assert np.median([fit.best[name] for fit in fits]) == pytest.approx(value, abs=slack)


def test_all_noise_may_be_fixed(albacore):
    fit = fs.fit(fs.models.schaefer(), albacore, "ks", refits=40, parameters={"process_sd": 0.05, "index_sd": 0.01})
    assert fit.diagnostics["noise_parameters"] == []
    assert any("far from uniform" in warning for warning in fit.warnings)


def test_an_estimate_on_a_bound_has_not_converged():
    years = np.arange(1990, 2015)
    index = np.exp(0.1 * np.random.default_rng(0).standard_normal(25) + 0.3 * (years % 2))
    # The index is highest just after the largest catches, so only an endless stock fits.
    stock = fs.Stock(years, 10 + 90 * (1 - years % 2), {"cpue": fs.Index(years, index)})
    fit = fs.fit(fs.models.schaefer(), stock, "ks", refits=10, parameters={"r": 0.3})
    assert not fit.converged
    assert any("K is on the upper bound" in warning for warning in fit.warnings)
    assert any("cannot place a 95% interval" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"form": "replicate"}, "Did you mean 'replicates'"),
        ({"members": 50}, "one of"),
        ({"members": 32.5}, "whole number"),
        ({"refits": 10**7}, "The limit is"),
        ({"criterion": "misfit"}, "belongs to the replicate form"),
        ({"form": "replicates", "criterion": "pvalues"}, "Did you mean 'p-values'"),
    ],
)
def test_bad_settings_are_refused(albacore, settings, message):
    with pytest.raises(fs.InputError, match=message):
        fs.fit(fs.models.schaefer(), albacore, "ks", **settings)


@pytest.mark.slow
def test_long_years_without_a_survey_are_flagged():
    assert any("spared part of the catch" in warning for warning in fs.case("cod").fit("ks").warnings)


@pytest.mark.slow
@pytest.mark.parametrize("history", ["rebuilt", "one-way", "light"])
def test_intervals_cover_the_final_status(history):
    rng, covered = np.random.default_rng(0), []
    for seed in range(1000, 1100):
        r, process_sd, index_sd = rng.uniform([0.15, 0.03, 0.08], [0.7, 0.15, 0.3])
        truth = SCHAEFER | {"r": r, "process_sd": process_sd, "index_sd": index_sd}
        made = fs.simulate(fs.models.schaefer(), truth, int(rng.integers(20, 61)), history, seed)
        fit = fs.fit(fs.models.schaefer(), made.stock, "ks")
        status = fit.estimates()["b_bmsy"]
        covered += [status["low"] < made.truth.draws["b_bmsy"].item() < status["high"]] * fit.converged
    print(f"{history}: {sum(covered)} of {len(covered)} converged fits cover the truth")
    assert len(covered) > 50 and np.mean(covered) >= 0.88


def test_the_bootstrap_shifts_linked_penalties_as_their_joint_prior_would(albacore):
    system, rng = fs.models.default().bind(albacore), np.random.default_rng(0)
    shifts = disturbances(Ranks(system, albacore, 16, 0), 20_000, rng)[:, : len(system.free)]
    prior = data.unbounded_values(system, system.prior_draws(20_000, rng))
    np.testing.assert_allclose(np.corrcoef(shifts.T), np.corrcoef(prior.T), atol=0.04)
    np.testing.assert_allclose(shifts.std(axis=0), prior.std(axis=0), rtol=0.04)


def test_on_halibut_the_intervals_stay_off_the_ridge_of_vast_slow_stocks():
    """Bayes has r from 0.07 to 0.31, and K from 860 to 3,800."""
    estimates = fs.case("halibut").fit("ks").estimates()
    assert 0.05 < estimates["r"]["low"] < 0.15 and 2000 < estimates["K"]["high"] < 5000
