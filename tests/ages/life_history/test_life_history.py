"""The life-history model against figures worked without it, and against a stock simulated without it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import fishstate as fs
from benchmarks.simulated_life import biology, simulate
from fishstate.core.model.reference_points import Equilibria
from fishstate.diagnostics.predictive import prior_table

KNOWN = {"K": 1000.0, "steepness": 0.75, "selectivity_age": 3.0}


def per_recruit(table, selected_at, rate):
    """Spawners and catch, by following one cohort for 500 years."""
    rows = table.to_dict("records")
    share = 1 / (1 + ((selected_at + 0.5) / (table.age.to_numpy() + 0.5)) ** 6)
    alive, spawners, caught = 1.0, 0.0, 0.0
    for year in range(500):
        row, taken = rows[at := min(year, len(rows) - 1)], rate * share[at] / share[-1]
        spawners += alive * row["maturity"] * row["stock_weight"]
        alive *= np.exp(-row["natural_mortality"] / 2)
        caught += alive * taken * row["catch_weight"]
        alive *= (1 - taken) * np.exp(-row["natural_mortality"] / 2)
    return spawners, caught


@pytest.mark.parametrize(
    ("table", "selected_at", "tolerance"),
    [(biology(), 3, 1e-5), (biology(0.5, 4), 1, 1e-5), (biology(0.1, 30), 7, 0.02), (biology(0.04, 90), 20, 0.03)],
    ids=["8 ages", "4 ages", "30 ages in 8 stages", "90 ages in 8 stages"],
)
def test_reference_points_are_those_of_a_cohort_followed_age_by_age(table, selected_at, tolerance):
    unfished = per_recruit(table, selected_at, 0)[0]
    rate = brentq(lambda u: per_recruit(table, selected_at, u)[0] - 0.35 * unfished, 0, 0.95)
    spawners, caught = per_recruit(table, selected_at, rate)
    bmsy = 1000 * (4 * 0.75 * 0.35 - 0.25) / (5 * 0.75 - 1)
    stock = fs.Stock(np.arange(2000, 2010), np.ones(10))
    system = fs.models.life_history(table).bind(stock, values=KNOWN | {"selectivity_age": selected_at})
    found = fs.assume(system, {"recruit_sd": 0.5, "earlier_fishing": 1}, stock=stock).estimates()
    assert len(system.elements("N")) == min(len(table), 8)
    assert found["bmsy"]["estimate"] == pytest.approx(bmsy, rel=1e-5)
    assert found["msy"]["estimate"] == pytest.approx(bmsy * caught / spawners, rel=tolerance)
    assert found["unfished"]["estimate"] == pytest.approx(1000)


@pytest.mark.parametrize("table", [biology(), biology(0.1, 30), biology().iloc[2:]], ids=["ages", "stages", "from 3"])
def test_the_yearly_step_holds_the_stock_at_bmsy_under_msy(table):
    stock = fs.Stock(np.arange(2000, 2010), np.ones(10))
    system = fs.models.life_history(table).bind(stock, values=KNOWN)
    known = fs.assume(system, {"recruit_sd": 0.5, "earlier_fishing": 1}, stock=stock).operating
    values = known.system.fixed | {name: draws.ravel() for name, draws in known.draws.items()}
    values |= known.system.deterministic_initial(values)
    assert Equilibria(known.system, values).sustainable_yield(values["bmsy"]) == pytest.approx(values["msy"], rel=1e-3)


def fitted(seed, pressure, method="ekf", history=None, **settings):
    made = simulate(biology(), seed, pressure)
    return fs.fit(fs.models.life_history(biology(), history), fs.read(made.data), method, **settings), made.truth


def test_it_recovers_the_status_of_simulated_stocks():
    errors, covered = [], []
    for seed, pressure in enumerate([0.4, 0.7, 1.0, 1.5, 2.2] * 2):
        fit, truth = fitted(seed, pressure, starts=2, draws=200)
        found = fit.estimates()
        assert fit.converged
        errors.append([np.log(found[name]["estimate"] / value) for name, value in truth.items()])
        covered.append([found[name]["low"] < value < found[name]["high"] for name, value in truth.items()])
    assert np.all(np.median(np.abs(errors), axis=0) < np.log(1.3))
    assert np.mean(covered) >= 0.9


def test_heavier_history_and_lighter_fish_both_mean_harder_fishing():
    stock = fs.case("simulated-life-history").stock

    def pressure(history, factor=1.0):
        weighed = replace(stock, covariates={"mean_weight": factor * stock.covariates["mean_weight"]})
        fit = fs.fit(fs.models.life_history(biology(), history), weighed, "ekf", starts=2, draws=20)
        return fit.estimates()["f_fmsy"]["estimate"]

    assert pressure("light") < pressure("moderate") < pressure("heavy") < pressure("heavy", 0.8)


def test_weights_that_the_fitted_stock_cannot_give_are_warned_of_and_old_ones_are_said_to_be_left_out():
    data = simulate(biology(), 1, 1.0).data
    stock = fs.read(data.assign(mean_weight=0.5))
    fit = fs.fit(fs.models.life_history(biology()), stock, "ekf", priors={"selectivity_age": (3, 3.3)}, draws=20)
    said = " ".join(fit.warnings)
    assert "cannot produce these mean weights" in said and "1985-2014 are not used" in said


def test_catches_may_be_smoother_than_the_priors_allow_but_not_rougher():
    fit, _ = fitted(1, 1.2, starts=2, draws=20, priors={"steepness": (0.5, 0.9)})
    rough = replace(fit, stock=replace(fit.stock, catch=fit.stock.catch * np.resize([1, 4], 40)))
    tables = [prior_table(one, np.random.default_rng(0)).set_index(["series", "statistic"]) for one in (fit, rough)]
    smooth_p, rough_p = (table.p["catch", "year-to-year variation"] for table in tables)
    assert smooth_p > 0.5 and rough_p < 0.01


def test_a_saved_fit_keeps_its_biology(tmp_path):
    fit, _ = fitted(1, 1.0, starts=2, draws=50)
    fit.save(tmp_path / "fit.nc")
    loaded = fs.load(tmp_path / "fit.nc")
    assert loaded.estimates() == fit.estimates() and loaded.family.measure == fit.family.measure != ""
    again = fs.fit(loaded.system, loaded.stock, "ekf", starts=2, draws=50)
    assert again.estimates()["msy"] == pytest.approx(fit.estimates()["msy"])


@pytest.mark.slow
def test_three_estimators_agree_and_lead_to_advice():
    fits = {method: fitted(1, 1.2, method, "moderate")[0] for method in ("ekf", "ks", "bayes")}
    for fit in fits.values():
        assert fit.converged
        for name in ("b_bmsy", "f_fmsy", "msy"):
            assert fit.estimates()[name]["estimate"] == pytest.approx(
                fits["ekf"].estimates()[name]["estimate"], rel=0.25
            )
    estimates = {name: found["estimate"] for name, found in fits["bayes"].estimates().items()}
    assert 0.4 < fs.advise(fits["bayes"]).catch / (estimates["fmsy"] * estimates["biomass"]) < 1.2
