"""What every estimator must do."""

from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from fishstate.core.results.contents import METHODS

# SPiCT 1.3.9's 95% intervals for MSY with a Schaefer curve, in each case's units.
SPICT = {"albacore": (17.8, 22.6), "hake": (222, 342), "lobster": (1914, 6542), "cod": (786e3, 877e3)}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", SPICT)
def test_msy_overlaps_spicts(name, method):
    fit = fs.case(name).fit(method)
    msy, (low, high) = fit.estimates()["msy"], SPICT[name]
    assert msy["low"] < high and low < msy["high"]
    if method == "bayes":
        assert fit.converged and fit.diagnostics["divergences"] < 0.005 * fit.size


@pytest.mark.parametrize("method", METHODS)
def test_units_change_no_status(albacore, method):
    index = albacore.indices["cpue"]
    other = replace(albacore, catch=albacore.catch * 1000, indices={"cpue": replace(index, value=index.value / 37)})
    first, second = (fs.fit(fs.models.schaefer(), stock, method).estimates() for stock in (albacore, other))
    for name, factor in {"b_bmsy": 1, "f_fmsy": 1, "fmsy": 1, "msy": 1000}.items():
        assert second[name]["estimate"] == pytest.approx(first[name]["estimate"] * factor, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [12, pytest.param(80, marks=pytest.mark.slow)])
def test_median_msy_of_rebuilt_stocks_is_within_five_percent(method, count):
    truth = {"r": 0.4, "K": 1000, "process_sd": 0.06, "index_sd": 0.12, "initial_depletion": 1}
    stocks = [fs.simulate(fs.models.schaefer(), truth, seed=seed).stock for seed in range(count)]
    found = [fs.fit(fs.models.schaefer(), stock, method).estimates()["msy"]["estimate"] for stock in stocks]
    assert np.median(found) == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_years_of_closure_are_data(method):
    stock = fs.read("tests/readers/cases/closure.csv")
    fit = fs.fit(fs.models.schaefer(), stock, method)
    assert (stock.catch == 0).any() and len(fit.years) == 24
    assert np.isfinite(fit.summary()).all(axis=None)


@pytest.mark.parametrize("method", METHODS)
def test_a_one_way_trip_warns_that_the_priors_decide(method):
    fit = fs.fit(fs.models.schaefer(), fs.read("tests/readers/cases/one_way_trip.csv"), method)
    assert any("say little about" in warning and "priors" in warning for warning in fit.warnings)


@pytest.mark.parametrize("method", METHODS)
def test_too_short_a_series_is_refused_with_the_number_needed(method):
    with pytest.raises(fs.InputError, match="needs at least 8"):
        fs.fit(fs.models.schaefer(), fs.read("tests/readers/cases/too_short.csv"), method)


def test_a_survey_after_the_last_catch_informs_the_present(albacore, albacore_ekf):
    index = albacore.indices["cpue"]
    later = replace(albacore, indices={"cpue": fs.Index([*index.time, 1990], [*index.value, 30.0])})
    assert fs.fit(fs.models.schaefer(), later, "ekf").best["b_bmsy"] > 1.1 * albacore_ekf.best["b_bmsy"]


def test_an_index_left_empty_by_a_peel_drops_out_with_a_note():
    case = fs.case("cod")
    fit = fs.fit(case.system(case.stock), case.stock.between(last=2003), "ekf")
    assert "q[ecosystem]" not in fit.draws
    assert any("'ecosystem' has no values" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "bays"}, "Did you mean 'bayes'"),
        ({"drawz": 5}, "Did you mean 'draws'"),
        ({"draws": 10**9}, "The limit is"),
        ({"draws": 0}, "whole number, 1 or more"),
        ({"draws": "many"}, "whole number, 1 or more"),
        ({"parameters": {"index_sd": 0}}, "above 0"),
        ({"priors": {"K": (1, 5)}}, "units of the catch"),
    ],
)
def test_bad_settings_are_refused(albacore, arguments, message):
    with pytest.raises(fs.InputError, match=message):
        fs.fit(fs.models.schaefer(), albacore, **arguments)


@pytest.mark.parametrize("method", ["ekf", "ks", "bayes"])
def test_a_prior_on_q_far_from_the_index_does_not_lose_the_search(method):
    years = np.arange(1991, 2021)
    index = [5656, 6935, 7485, 8161, 8477, 8058, 8412, 9772, 10465, 9593, 10424, 9574, 9020, 9412, 8725]
    index += [10856, 8965, 10458, 9043, 10861, 11092, 10603, 12027, 9516, 9268, 10660, 9143, 9151, 11037, 10473]
    catch = np.interp(years, [1991, 2003, 2012, 2020], [20, 100, 30, 50])
    ones, stock = (fs.Stock(years, catch, {"index": fs.Index(years, values)}) for values in (np.ones(30), index))
    fit = fs.fit(fs.models.schaefer().bind(ones), stock, method, seed=30, priors={"r": (0.05, 1.2), "K": (200, 1e4)})
    assert fit.converged and fit.estimates()["index_sd[index]"]["estimate"] == pytest.approx(0.08, rel=0.4)
