from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy import stats

import fishstate as fs
from fishstate.decisions.basis import part_of
from fishstate.estimators.bayes.further import can_draw_further, further_draws
from tests.estimators.linear import exact, linear_model, linear_stock


def test_the_tails_of_a_linear_posterior_equal_quadrature_of_the_exact_likelihood():
    stock, seen = linear_stock()
    held = {"a": 0.7, "b": -0.3, "error": 0.4}
    fit = fs.fit(linear_model(), stock, parameters=held, priors={"sd": {"dist": "Gamma", "alpha": 3, "beta": 4}})
    batches = list(islice(further_draws(fit, 1), 4))
    grid = np.linspace(0.02, 1.6, 400)
    filters = [exact(seen, sd=sd, **held).ssm.filter() for sd in grid]
    weights = np.exp([f.llf for f in filters]) * stats.gamma.pdf(grid, 3, scale=1 / 4)
    weights /= weights.sum()
    last = stats.norm(
        [f.filtered_state[0, -1] for f in filters], np.sqrt([f.filtered_state_cov[0, 0, -1] for f in filters])
    )
    # The fit's own 4,000 draws would be out by about 0.004.
    for share in (0.05, 0.95):
        sd = np.quantile([batch.draws["sd"] for batch in batches], share)
        state = np.quantile([batch.states["x"] for batch in batches], share)
        assert np.interp(sd, grid, weights.cumsum() - weights / 2) == pytest.approx(share, abs=0.004)
        assert weights @ last.cdf(state) == pytest.approx(share, abs=0.004)


def test_only_a_whole_converged_sample_is_drawn_from_further(albacore_bayes, albacore_ekf):
    assert can_draw_further(albacore_bayes)
    extended = replace(albacore_bayes, settings={**albacore_bayes.settings, "pymc_model": True})
    others = (albacore_ekf, part_of(albacore_bayes, np.arange(500)), replace(albacore_bayes, converged=False), extended)
    assert not any(map(can_draw_further, others))


def test_draws_that_are_not_the_models_posterior_get_no_more(albacore_bayes):
    altered = replace(albacore_bayes, draws={**albacore_bayes.draws, "r": 1.5 * albacore_bayes.draws["r"]})
    assert next(further_draws(altered, 1), None) is None


def test_a_saved_fit_gives_the_same_further_draws(albacore_bayes, tmp_path):
    albacore_bayes.save(tmp_path / "fit.nc")
    saved = fs.load(tmp_path / "fit.nc")
    assert can_draw_further(saved)
    first, second = (next(further_draws(fit, 1)).draws["b_bmsy"] for fit in (albacore_bayes, saved))
    np.testing.assert_allclose(first, second, rtol=1e-9)
