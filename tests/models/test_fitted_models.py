from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.core.simulation.replicates import simulate_like
from fishstate.models import shocks
from fishstate.models.aggregate import aggregate
from fishstate.models.cohort import cohort, recruitment

DATA = Path(__file__).parents[2] / "data"
ABSOLUTE = fs.Part(surveys={"*": fs.Survey(absolute=True)})
METHODS = ["ekf", *(pytest.param(method, marks=pytest.mark.slow) for method in ("ks", "bayes"))]
COD = {"r": 0.7, "K": 4.5e6, "process_sd": 0.12, "initial_depletion": 0.9, "index_sd[biomass_t]": 0.06}


def cod():
    return fs.read(DATA / "nea_cod.csv", catch="landings_t", index="biomass_t")


def recruits():
    table = pd.read_csv(DATA / "nea_cod.csv").rename(columns={"ssb_t": "spawners"})
    return fs.read(table, catch="landings_t", index="recruits_thousands", covariates=["spawners"])


def anchoveta():
    columns = {"catch": "landings_t", "index": "biomass_t", "covariates": ["el_nino"]}
    return fs.read(DATA / "peru_anchoveta_el_nino.csv", timing={"biomass_t": 0.99}, **columns)


def swinging_rate(row, now):
    return now["biomass"] * (0.25 + 0.15 * np.sin(row / 6))


def assert_recovered(model, like, truth, method, precise, catch=None, **held):
    """Over four histories, each estimate is unbiased to `precise`, and the intervals hold the truth."""
    system = model.bind(like, values=held)
    histories = simulate_like(system, like, truth, np.random.default_rng(5), 4, catch)
    fits = [fs.fit(model, histories.stock(i), method, parameters=held) for i in range(4)]
    assert all(fit.converged for fit in fits)
    tables = [fit.estimates() for fit in fits]
    for name, tolerance in precise.items():
        mean = np.mean([table[name]["estimate"] for table in tables])
        assert mean == pytest.approx(truth[name], rel=tolerance), name
    assert np.mean([t[k]["low"] < truth[k] < t[k]["high"] for t in tables for k in precise]) >= 0.75


@pytest.mark.parametrize("method", METHODS)
def test_the_aggregate_model_recovers_its_parameters(method):
    precise = {"r": 0.12, "K": 0.12, "process_sd": 0.25}
    assert_recovered(aggregate() + ABSOLUTE, cod(), COD, method, precise, swinging_rate)


@pytest.mark.parametrize("method", METHODS)
def test_hidden_autoregressive_shocks_are_recovered(method):
    # The second lag needs a precise survey: with an error of 0.06, 75 years leave even its sign in doubt.
    truth = COD | {"autocorrelation": 0.6, "partial_autocorrelation": -0.4, "index_sd[biomass_t]": 0.03}
    precise = {"r": 0.15, "K": 0.15, "process_sd": 0.25, "autocorrelation": 0.3, "partial_autocorrelation": 0.6}
    model = aggregate() + shocks.autoregressive() + ABSOLUTE
    assert_recovered(model, cod(), truth, method, precise, swinging_rate)


@pytest.mark.parametrize("method", METHODS)
def test_the_recruitment_relation_recovers_its_parameters(method):
    truth = {"recruits_per_spawner": 2.3, "peak_spawners": 1.2e6, "process_sd": 0.6}
    assert_recovered(recruitment(), recruits(), truth, method, dict.fromkeys(truth, 0.2), index_sd=0.15)


@pytest.mark.parametrize("method", METHODS)
def test_the_effect_of_a_recorded_el_nino_is_recovered(method):
    truth = COD | {"K": 4e7, "regime_effect": -0.4}
    model = fs.models.schaefer() + shocks.el_nino() + ABSOLUTE
    assert_recovered(model, anchoveta(), truth, method, {"r": 0.15, "regime_effect": 0.2}, swinging_rate)


def test_fitted_recruitment_is_the_regression_on_spawners_three_years_before():
    stock = recruits()
    index = stock.indices["recruits_thousands"]
    parents = stock.covariates["spawners"][np.maximum(index.years - stock.years[0] - 3, 0)]
    (slope, intercept), squares, *_ = np.polyfit(parents, np.log(index.value / parents), 1, full=True)
    best = fs.fit(recruitment(), stock, "ekf", parameters={"index_sd": 0.15}).best
    assert best["recruits_per_spawner"] == pytest.approx(np.exp(intercept), rel=1e-3)
    assert best["peak_spawners"] == pytest.approx(-1 / slope, rel=1e-3)
    assert best["process_sd"] ** 2 + 0.15**2 == pytest.approx(squares[0] / len(parents), rel=1e-3)


def test_the_cohort_model_over_fitted_recruitment_agrees_with_the_aggregate_fit_on_msy():
    fitted = fs.fit(recruitment(), recruits(), "ekf", parameters={"index_sd": 0.15})
    draws = {name: fitted.draws[name].ravel()[:100] for name in fitted.system.free}
    ages = fs.assume(cohort(), draws | {"cannibalism": 0, "biomass": 2.65e6}).estimates()["msy"]
    whole = fs.fit(aggregate() + ABSOLUTE, cod(), "ekf").estimates()["msy"]
    assert ages["low"] < whole["high"] and whole["low"] < ages["high"]


def temperature_anomalies():
    months = pd.read_csv(DATA / "enso_nino12_sst.csv", index_col="year")
    return (months - months.mean()).to_numpy().ravel()


def test_the_anchoveta_table_is_the_published_series_with_the_warm_years_marked():
    table = pd.read_csv(DATA / "peru_anchoveta_el_nino.csv")
    warm = temperature_anomalies()[6:-6].reshape(-1, 12).mean(axis=1) >= 0.5
    assert list(table.pop("el_nino")) == list(warm[table.year - 1950])
    assert table.equals(pd.read_csv(DATA / "peru_anchoveta.csv"))


def test_half_years_a_degree_too_warm_follow_nearly_the_published_chain():
    chain = shocks.estimate_chain(temperature_anomalies().reshape(-1, 6).mean(axis=1) >= 1)
    assert chain == pytest.approx({"onset": 0.07, "persistence": 0.5}, rel=0.25)


def test_el_nino_is_the_record_while_that_lasts_and_the_estimated_chain_after():
    stock = anchoveta()
    system = (fs.models.schaefer() + shocks.el_nino()).bind(stock)
    values = system.fixed | {"regime_eps": np.random.default_rng(1).standard_normal(40_000), "el_nino": 1.0}

    def chance(year, regime):
        return np.mean(system.evaluate(["coming_regime"], values | {"year": year, "regime": regime})[0])

    chain = shocks.estimate_chain(stock.covariates["el_nino"])
    assert chance(2007, 0.0) == 1
    assert [chance(2008, 0.0), chance(2008, 1.0)] == pytest.approx(list(chain.values()), abs=0.007)
    with pytest.raises(fs.InputError, match="only 0, 1"):
        (fs.models.schaefer() + shocks.el_nino()).bind(replace(stock, covariates={"el_nino": stock.catch}))
