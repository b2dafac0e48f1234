"""Pooled fits, against the same figures worked out from each fit alone."""

from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from fishstate.core.results.added_surveys import present_values, with_surveys
from fishstate.core.results.ensemble import draw_counts

YEARS = np.arange(2000, 2010)


def given(model=fs.models.schaefer, indices=("trawl",), level=1.0, **values):
    stock = fs.Stock(YEARS, np.full(10, 50.0), {name: fs.Index(YEARS, np.full(10, level)) for name in indices})
    known = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2, "q": 0.01}
    return fs.assume(model(), known | values, stock)


def reading(fit, name):
    return np.exp(fit.system.observe(name, present_values(fit)).mean)


def test_draws_stay_joint_and_come_in_proportion_to_the_weights():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        sizes, weights = rng.integers(2, 3000, 3), rng.uniform(0, 1, 3)
        growth = [rng.uniform(0.1, 0.2, size) + 0.2 * i for i, size in enumerate(sizes)]
        pooled = fs.ensemble([given(r=r, biomass=1000 * r, K=1000 + 100 * i) for i, r in enumerate(growth)], weights)
        draws = pooled.present()
        shares = [np.mean(draws["K"] == 1000 + 100 * i) for i in range(3)]
        assert shares == pytest.approx(weights / weights.sum(), abs=0.001), seed
        np.testing.assert_allclose(draws["B"], 1000 * draws["r"])
        np.testing.assert_allclose(draws["msy"], draws["r"] * draws["K"] / 4, rtol=1e-5)
        assert draw_counts(weights / weights.sum(), 1001).sum() == 1001


def test_each_draw_keeps_its_own_model_even_when_saved(tmp_path):
    fits = [given(model, process_sd=0) for model in (fs.models.schaefer, fs.models.fox)]
    fs.ensemble(fits, [1, 3]).save(tmp_path / "pool.nc")
    pooled = fs.load(tmp_path / "pool.nc")
    following = pooled.system.deterministic_step(present_values(pooled) | {"catch": 50.0})["B"]
    schaefer, fox = 350 + 0.4 * 400 * 0.6, 350 + 0.4 * 400 * np.log(2.5)
    assert (np.isclose(following, schaefer).mean(), np.isclose(following, fox).mean()) == (0.25, 0.75)
    values = [fs.project(fit, fs.rules.ConstantRate(0.15), sees="biomass", paths=2000).value for fit in (*fits, pooled)]
    assert values[2] == pytest.approx(0.25 * values[0] + 0.75 * values[1], rel=0.01)


def test_a_lent_survey_reads_what_it_reads_at_home():
    lender, borrower = given(indices=("trawl", "cpue"), index_sd=0.3), given(biomass=np.linspace(100, 900, 50))
    lent = with_surveys(borrower, lender, ["trawl", "cpue"])
    np.testing.assert_allclose(reading(lent, "cpue"), 4.0)
    np.testing.assert_allclose(reading(lent, "trawl"), reading(borrower, "trawl"))
    np.testing.assert_allclose(lent.draws["index_sd[cpue]"], 0.3)
    np.testing.assert_allclose(reading(fs.ensemble([borrower, lender]), "cpue"), 4.0)


def test_an_index_on_another_scale_is_put_on_the_first():
    fits = [given(q=np.full(2, 0.01)), given(level=1000.0, q=np.full(2, 10.0))]
    np.testing.assert_allclose(reading(fs.ensemble(fits), "trawl"), 4.0)


def test_what_cannot_be_pooled_is_named():
    fit = given()
    shorter = replace(fit, stock=fit.stock.between(last=2008))
    for fits, weights, message in (
        ({"a": fit, "b": shorter}, None, "a and b cannot be pooled: their catches end in 2009 and 2008"),
        ({"a": fit, "b": fit}, {"c": 1}, "unknown scenario 'c'"),
        ([fit, fit], [0, 0], "not all zero"),
    ):
        with pytest.raises(fs.InputError, match=message):
            fs.ensemble(fits, weights)
    assert fs.ensemble([fit, shorter], [1, 0]).next_year == 2010
    doubtful = fs.ensemble({"a": fit, "b": replace(fit, converged=False)})
    assert not doubtful.converged and "includes b, which did not converge" in doubtful.warnings[-1]
