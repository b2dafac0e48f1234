"""The groups that ArviZ needs for `loo` and `psense_summary`, and the view for its plots."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from scipy import stats

import fishstate as fs
from fishstate.core.results.densities import has_pointwise_likelihood

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Estimated shape parameter")


@pytest.fixture(scope="module")
def default_fit(albacore):
    return fs.fit(fs.models.default(), albacore, draws=200, attempts=1)


def test_the_likelihood_is_the_lognormal_density_of_the_index_alone(default_fit, albacore):
    q, sd = (default_fit.draws[name][..., None] for name in ("q[cpue]", "index_sd[cpue]"))
    expected = stats.lognorm.logpdf(albacore.indices["cpue"].value, sd, scale=q * default_fit.states["B"][..., :-1])
    group = default_fit.tree["log_likelihood"]
    np.testing.assert_allclose(group["observed"], expected)
    assert group["time"].values.tolist() == albacore.years.tolist() and set(group["series"].values) == {"cpue"}


def test_priors_are_densities_in_natural_units_and_follow_their_links(default_fit):
    draws, priors, found = default_fit.draws, default_fit.system.free, default_fit.tree["log_prior"]
    capacity = np.exp(priors["K"].own_centre) / draws["r"]
    np.testing.assert_allclose(found["K"], stats.lognorm.logpdf(draws["K"], priors["K"].own_spread, scale=capacity))
    rho, prior = draws["f_persistence"], priors["f_persistence"]
    logit_normal = stats.norm.logpdf(np.log(rho / (1 - rho)), prior.centre, prior.spread) - np.log(rho * (1 - rho))
    np.testing.assert_allclose(found["f_persistence"], logit_normal)


def test_a_survey_after_the_last_catch_averages_over_the_next_state(albacore):
    index = albacore.indices["cpue"]
    late = fs.Index(np.append(index.time, 1990.9), np.append(index.value, 22.0))
    fit = fs.fit(fs.models.schaefer(), replace(albacore, indices={"cpue": late}), draws=20, attempts=1)
    values = {name: draws[0] for name, draws in fit.present().items()} | {"catch": albacore.catch[-1], "year": 1990}
    following = fit.system.step(values | {"eps": np.random.default_rng(1).standard_normal(200_000)})
    mean, sd, _ = fit.system.observe("cpue", values, following)
    expected = np.log(stats.lognorm.pdf(22.0, sd, scale=np.exp(mean)).mean())
    assert fit.tree["log_likelihood"]["observed"][0, 0, -1].item() == pytest.approx(expected, abs=0.01)


def test_only_a_posterior_of_separable_points_has_a_likelihood(albacore_ekf):
    case = fs.case("halibut-synthetic")
    assert "log_likelihood" not in albacore_ekf.tree and not has_pointwise_likelihood(case.system(case.stock))


def test_loo_and_psense_run_on_the_tree_and_on_the_file(default_fit, tmp_path):
    default_fit.save(tmp_path / "fit.nc")
    assert az.loo(az.from_netcdf(tmp_path / "fit.nc")).elpd == pytest.approx(az.loo(default_fit.tree).elpd)
    table = az.psense_summary(fs.to_arviz(default_fit, parameters_only=True))
    assert set(table.index) == set(default_fit.system.free)
    # The data say nothing of the model's error, and much of the survey's.
    assert table.loc["msy_error", "likelihood"] < table.loc["index_sd[cpue]", "likelihood"]


@pytest.mark.parametrize("plot", ["plot_trace", "plot_dist", "plot_forest", "plot_prior_posterior"])
def test_the_usual_plots_need_no_arguments(default_fit, plot):
    drawn = getattr(az, plot)(fs.to_arviz(default_fit, parameters_only=True), backend="none")
    assert set(drawn.data.data_vars) == {name.partition("[")[0] for name in default_fit.system.free}
