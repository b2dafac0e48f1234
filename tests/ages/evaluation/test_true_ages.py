"""The true stock and its samples, held to the equations worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from fishstate.ages.evaluation.sampling import sampled
from fishstate.ages.evaluation.truth import LIKE
from fishstate.ages.time_series import estimated
from fishstate.core.data.stock import Index

AGES = range(1, 6)


def by_age(values, name):
    return np.array([values[f"{name}[{age}]"] for age in AGES])


def test_samples_without_error_follow_baranov_with_the_departures(fit, stock, trial_of):
    truth = trial_of(fs.Truth(fit, creep=0.1, unreported=0.25, natural_mortality=0.5)).truth
    truth = replace(truth, survey_errors={name: 0 * chance for name, chance in truth.survey_errors.items()})
    now = truth.year(truth.draws, 2, stock.next_year + 2)
    states, landed, reported = truth.harvest(now, np.full(4, 20_000.0))
    seen = truth.samples(2, now | {"catch": landed}, states)

    rows, tables = now[LIKE] - stock.years[0], stock.at_age.tables
    N, M, recorded = by_age(now, "N"), 1.5 * tables["natural_mortality"][rows].T, np.exp(by_age(seen, "catch_numbers"))
    np.testing.assert_allclose((recorded * tables["catch_weight"][rows].T).sum(axis=0), 20_000, rtol=1e-3)
    np.testing.assert_allclose([reported, landed], [[20_000] * 4, [25_000] * 4])
    survival = states["N[3]"] / N[1] / np.exp(now["survival_sd[2-5]"] * now["survival_eps[1]"])
    Z = -np.log(survival)
    np.testing.assert_allclose(1.25 * recorded[1], N[1] * (Z - M[1]) / Z * (1 - survival))
    np.testing.assert_allclose(np.exp(seen["autumn[2]"]), 1.1**3 * now["q[autumn, 2-3]"] * N[1] * np.exp(-0.8 * Z))


def test_errors_have_the_fitted_size_and_correlation(fit):
    names, rng = [f"spring[{age}]" for age in range(1, 5)], np.random.default_rng(0)
    now = {**fit.system.covariates, **{k: x[-1] for k, x in fit.best_states.items()}, **fit.best}
    now["distance[spring, 1-3]"] = 0.5
    values = sampled(fit.system, names, now, now, {name: rng.standard_normal(40_000) for name in names}, 2.0)
    lags = abs(np.subtract.outer(range(4), range(4)))
    expected = (2 * now["survey_sd[spring, 1-4]"]) ** 2 * 0.5 ** (0.5 * lags)
    np.testing.assert_allclose(np.cov(list(values.values())), expected, rtol=0.05)


def test_each_year_has_the_weights_and_selectivity_of_a_recent_one(fit, stock, trial_of):
    truth = trial_of(replicates=20).truth
    like, F = truth.drivers[LIKE], truth.drivers
    assert set(like.ravel()) == set(stock.years[-5:])
    weights = stock.at_age.tables["stock_weight"][:, 2]
    np.testing.assert_allclose(truth.drivers["stock_weight[3]"][1:], weights[like[1:] - stock.years[0]])
    np.testing.assert_allclose(truth.drivers["stock_weight[3]"][0], weights[-1])
    draw = np.flatnonzero(fit.present()["N[3]"] == truth.draws["N[3]"][0])[0]
    own = (fit.states["F[1]"] / fit.states["F[3]"])[0, draw]
    np.testing.assert_allclose((F["F[1]"] / F["F[3]"])[1:, 0], own[like[1:, 0] - stock.years[0]])


def test_a_fall_in_recruits_is_by_just_that_share_until_their_parents_are_fewer(fit, trial_of):
    closed = {"closed": fs.rules.ConstantCatch(0.0)}
    usual, fallen = (trial_of(fs.Truth(fit, productivity_loss=loss), closed) for loss in (0, 0.4))
    usual, fallen = (trial.assessor.run(trial) for trial in (usual, fallen))
    np.testing.assert_allclose(fallen["recruits"][:, :3] / usual["recruits"][:, :3], [[1, 0.6, 0.6]] * 4)
    assert not usual["refitted"].any()


def test_truths_and_refits_that_cannot_serve_are_refused(fit, stock):
    design = {"rules": {"fixed": fs.rules.ConstantCatch(10.0)}, "replicates": 4, "years": 3}
    with pytest.raises(fs.UnsupportedError, match="refitted by laplace, not by ekf"):
        fs.evaluate(fit, refit="ekf", **design)
    summed = fs.Stock(stock.years, stock.catch, {"ssb": Index(fit.years, estimated(fit, "ssb"))})
    production = fs.fit(fs.models.default(), summed, "ekf", draws=50)
    with pytest.raises(fs.InputError, match="not a fit at age"):
        fs.evaluate(fit, production, **design)
    with pytest.raises(fs.UnsupportedError, match="needs an assessment at age"):
        fs.evaluate(production, fs.Truth(production, natural_mortality=0.2), **design)
    with pytest.raises(fs.InputError, match="natural_mortality"):
        fs.Truth(fit, natural_mortality=20)
