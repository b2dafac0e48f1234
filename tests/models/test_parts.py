"""Each part recovers the thing that it adds, from simulated truth."""

from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from fishstate import parts

TRUTH = {"r": 0.4, "K": 1000, "process_sd": 0.03, "index_sd": 0.05, "initial_depletion": 1}
YEARS = np.arange(1901, 2001)
WARMTH = 10 + 2 * np.random.default_rng(0).normal(size=100)
LIKE = fs.Stock(YEARS, np.full(100, 100.0), {"index": fs.Index(YEARS, np.ones(100))}, {"warmth": WARMTH})


def simulated(part, **truth):
    model = fs.models.schaefer() + part
    return model, fs.simulate(model, TRUTH | truth, like=LIKE)


@pytest.mark.parametrize("method", ["ekf", "ks", "bayes"])
@pytest.mark.parametrize(
    ("part", "name", "value", "tolerance"),
    [
        (parts.catchability_break("index", 1950), "q_change[index, 1950]", 2.2, 0.15),
        (parts.covariate_productivity("warmth"), "warmth_effect", 0.3, 0.2),
        (parts.absolute_index(), "K", 1000, 0.07),
        (parts.estimated_shape(), "shape", 3.0, 0.35),
    ],
)
def test_its_parameter_is_recovered(part, name, value, tolerance, method):
    model, made = simulated(part, **{name: value})
    assert fs.fit(model, made.stock, method).estimates()[name]["estimate"] == pytest.approx(value, rel=tolerance)


@pytest.mark.parametrize("method", ["ekf", "bayes"])
def test_drifting_productivity_is_tracked_and_sets_the_reference_points(method):
    model, made = simulated(parts.drifting_productivity(), drift_sd=0.06)
    fit = fs.fit(model, made.stock, method)
    assert np.corrcoef(fit.by_year("r")["median"], made.truth.history("r")[0, 0])[0, 1] > 0.8
    np.testing.assert_allclose(fit.draws["msy"], fit.history("r")[..., -1] * fit.draws["K"] / 4, rtol=1e-4)


def test_uncertain_catches_are_not_mistaken_for_process_noise():
    model, made = simulated(parts.uncertain_catch(0.4), index_sd=0.02)
    right, wrong = (fs.fit(m, made.stock).estimates()["process_sd"] for m in (model, fs.models.schaefer()))
    assert right["low"] < 0.03 < right["high"] and wrong["low"] > 0.03


def test_heavy_tails_resist_an_outlier():
    model, made = simulated(fs.Part())
    index = made.stock.indices["index"]
    spoilt = replace(made.stock, indices={"index": replace(index, value=index.value * np.where(YEARS == 2000, 4, 1))})
    clean, robust, plain = (
        fs.fit(m, stock).estimates()["b_bmsy"]["estimate"]
        for m, stock in ((model, made.stock), (model + parts.heavy_tails(), spoilt), (model, spoilt))
    )
    assert abs(robust - clean) < abs(plain - clean) / 3


@pytest.mark.parametrize("method", ["ekf", "ks", "bayes"])
def test_a_firm_depletion_prior_holds(albacore, method):
    fit = fs.fit(fs.models.schaefer() + parts.depletion_prior(1975, 0.395, 0.405), albacore, method)
    assert np.median(fit.history()[..., 1975 - 1967] / fit.draws["K"]) == pytest.approx(0.4, abs=0.01)
