"""The PyMC route: its model, its sampler, and the way back to a `Fit`."""

import json

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats
from typer.testing import CliRunner

import fishstate as fs
from fishstate.cli import app
from fishstate.estimators.bayes.convergence import rhat_and_ess

PYTHON = pytensor.Mode(linker="py", optimizer=None)


def assert_agree(first, second):
    """The mean and the 10% and 90% points of each quantity are within four Monte Carlo errors."""
    assert first.converged and second.converged and first.draws.keys() == second.draws.keys()
    for name in first.draws:
        low, high = np.quantile(first.draws[name], [0.1, 0.9])
        for statistic in (np.log, lambda x, low=low: 1.0 * (x < low), lambda x, high=high: 1.0 * (x > high)):
            both = [statistic(fit.draws[name]) for fit in (first, second)]
            error = np.sqrt(sum(x.var() / rhat_and_ess(x[None])[1][0] for x in both))
            assert abs(both[0].mean() - both[1].mean()) < 4 * error, name


@pytest.fixture(scope="module")
def graph(albacore):
    return fs.to_pymc(fs.models.schaefer(), albacore)


@pytest.fixture(scope="module")
def trace(graph):
    return pm.sample(
        3000, chains=4, model=graph, nuts={"adaptation": "low_rank"}, target_accept=0.95, random_seed=1, quiet=True
    )


def test_a_users_own_trace_becomes_a_fit_that_agrees_with_ours(trace, graph, albacore_bayes, tmp_path):
    fit = fs.from_pymc(trace, graph)
    assert_agree(fit, albacore_bayes)
    fit.save(tmp_path / "fit.nc")
    rule = fs.rules.ConstantRate(0.1)
    ours, theirs = (fs.project(one, rule, paths=2048) for one in (albacore_bayes, fs.load(tmp_path / "fit.nc")))
    assert theirs.value == pytest.approx(ours.value, rel=0.03)


def test_pymcs_log_likelihood_is_that_of_the_index(trace, graph, albacore):
    few = trace.isel(draw=slice(5), missing_dims="ignore")
    found = pm.compute_log_likelihood(few, model=graph, extend_inferencedata=False, compile_kwargs={"mode": PYTHON})
    q, sd, biomass = (few["posterior"][name].values for name in ("q[cpue]", "index_sd[cpue]", "B_by_year"))
    expected = stats.norm(np.log(q[..., None] * biomass[..., :-1]), sd[..., None])
    np.testing.assert_allclose(found["observed_0"], expected.logpdf(np.log(albacore.indices["cpue"].value)), rtol=1e-6)


@pytest.mark.parametrize("model", [fs.models.default(), fs.models.schaefer() + fs.parts.autoregressive()])
def test_do_and_observe_hold_a_parameter_and_keep_the_start(model, albacore):
    graph = fs.to_pymc(model, albacore.between(last=1976), {"index_sd": pm.Gamma.dist(3, 20)})
    start = graph.initial_point()
    r = np.exp(start["r_log__"])
    copies = pm.do(graph, {"r": r}), pm.observe(graph, {"r": r})
    points = [copy.initial_point() for copy in copies]
    for point in points:
        assert point.keys() == start.keys() - {"r_log__"}
        assert all(np.allclose(point[name], start[name]) for name in point)
    done, seen = (one.compile_logp(jacobian=False, mode=PYTHON)(x) for one, x in zip(copies, points, strict=True))
    assert seen == pytest.approx(graph.compile_logp(jacobian=False, mode=PYTHON)(start))
    assert seen - done == pytest.approx(graph.compile_logp([graph["r"]], jacobian=False, mode=PYTHON)(start))


@pytest.mark.slow
@pytest.mark.parametrize("holding", [pm.do, pm.observe])
def test_a_trace_with_a_parameter_held_becomes_the_fit_that_holds_it(holding, graph, albacore):
    settings = {"nuts": {"adaptation": "low_rank"}, "target_accept": 0.95, "random_seed": 1, "quiet": True}
    fit = fs.from_pymc(pm.sample(3000, chains=4, model=holding(graph, {"r": 0.25}), **settings), graph)
    own = fs.fit(fs.models.schaefer(), albacore, parameters={"r": 0.25})
    assert fit.system.fixed["r"] == 0.25
    for name in ("K", "msy", "b_bmsy"):
        assert np.median(fit.draws[name]) == pytest.approx(np.median(own.draws[name]), rel=0.02)


def test_a_trace_is_judged_like_any_other(trace, graph):
    assert not fs.from_pymc(trace.isel(draw=slice(20), missing_dims="ignore"), graph).converged


def test_a_trace_of_something_else_is_refused(trace, graph, albacore):
    for model, stock, message in [
        (fs.models.schaefer(), albacore.between(last=1985), "other data"),
        (fs.models.pella_tomlinson(), albacore, "no draws of shape"),
    ]:
        with pytest.raises(fs.InputError, match=message):
            fs.from_pymc(trace, fs.to_pymc(model, stock))
    with pytest.raises(fs.InputError, match="the model that was sampled"):
        fs.from_pymc(trace, fs.models.schaefer())
    with pytest.raises(fs.InputError, match="from_pymc"):
        fs.load(trace)


@pytest.mark.filterwarnings("ignore:The effect of Potentials")
def test_prior_predictive_draws_follow_the_models_own_equations(albacore):
    stock, priors = albacore.between(last=1981), {"index_sd": pm.Gamma.dist(3, 20)}
    graph = fs.to_pymc(fs.models.default(), stock, priors, {"status_error": 1, "msy_error": 1})
    tree = pm.sample_prior_predictive(150, model=graph, random_seed=1, compile_kwargs={"mode": PYTHON})
    drawn = {name: variable.values[0] for name, variable in tree["prior"].data_vars.items()}
    r, K, biomass = drawn["r"], drawn["K"], drawn["B_by_year"]
    expected = graph.fishstate.system.prior_draws(4000, np.random.default_rng(0))
    assert stats.ks_2samp(r * K, expected["r"] * expected["K"]).pvalue > 0.001
    assert stats.kstest(drawn["index_sd[cpue]"], stats.gamma(3, scale=1 / 20).cdf).pvalue > 0.001

    left = biomass[:, 0] + r * biomass[:, 0] * (1 - biomass[:, 0] / K) - stock.catch[0]
    ample = (left > 0.2 * biomass[:, 0]) & (biomass[:, 0] < K)  # Above K the default's curve is not the logistic.
    shocks = np.log(biomass[ample, 1] / left[ample]) / drawn["process_sd"][ample]
    name = f"observed_{list(graph.fishstate.system.observations).index('cpue')}"
    errors = tree["prior_predictive"][name].values[0, :, 3] - np.log(drawn["q[cpue]"] * biomass[:, 3])
    for standard in (shocks, errors / drawn["index_sd[cpue]"]):
        assert stats.kstest(standard, "norm").pvalue > 0.001


def test_an_unknown_sampler_is_refused(albacore):
    with pytest.raises(fs.InputError, match="Did you mean 'pymc'"):
        fs.fit(fs.models.schaefer(), albacore, sampler="pymc3")


def test_the_flag_and_the_case_file_name_the_same_setting(tmp_path):
    (tmp_path / "case.toml").write_text('base = "albacore"\n[estimators.bayes]\nsampler = "pymc"')
    assert fs.case(tmp_path / "case.toml").file.estimators == fs.case("albacore", sampler="pymc").file.estimators
    refusal = CliRunner().invoke(app, ["fit", "albacore", "--method", "ekf", "--sampler", "pymc"])
    assert refusal.exit_code == 2 and "--sampler" in refusal.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("name", "model"), [("albacore", "schaefer"), ("albacore", "default"), ("halibut", "default")])
def test_the_two_samplers_agree(name, model):
    """Halibut is the hard stock: 126 years, and three indices that barely overlap."""
    model, stock = getattr(fs.models, model)(), fs.case(name).stock
    assert_agree(fs.fit(model, stock), fs.fit(model, stock, sampler="pymc"))


@pytest.mark.slow
def test_a_whole_assessment_rests_on_pm_sample(tmp_path, monkeypatch):
    calls, sample = [], pm.sample
    monkeypatch.setattr(pm, "sample", lambda **settings: calls.append(settings) or sample(**settings))
    result = CliRunner().invoke(app, ["assess", "lobster", "--sampler", "pymc", "--out", str(tmp_path), "--json"])
    assert result.exit_code == 0 and json.loads(result.stdout)["advice"]["catch"] > 0
    settings = fs.load(tmp_path / "bayes.nc").settings
    assert (settings["sampler"], settings["attempts"]) == ("pymc", len(calls))
