import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import fishstate as fs
from fishstate.compiler import functions as fn
from fishstate.compiler.expression import evaluate
from fishstate.compiler.program import Program
from fishstate.core.model.latent import Latent
from fishstate.estimators.bayes import nuts
from fishstate.estimators.bayes.convergence import rhat_and_ess
from fishstate.estimators.bayes.density import Density
from fishstate.filters import data
from tests.estimators.linear import exact, linear_model, linear_stock

PYTHON = pytensor.Mode(linker="py", optimizer=None)


@pytest.mark.parametrize("few_states", [pytest.param(2, id="smoothed"), pytest.param(1, id="regressed")])
def test_a_linear_posterior_equals_quadrature_of_the_exact_likelihood(few_states, monkeypatch):
    monkeypatch.setattr("fishstate.estimators.bayes._FEW_STATES", few_states)
    stock, seen = linear_stock()
    held = {"b": -0.3, "error": 0.4}
    priors = {"sd": {"dist": "Gamma", "alpha": 3, "beta": 4}}
    fit = fs.fit(linear_model(), stock, parameters=held, priors=priors, draws=2000)
    a, sd = np.meshgrid(np.linspace(-0.4, 1.6, 41), np.linspace(0.05, 1.4, 41))
    filters = [exact(seen, a=x, sd=s, **held).ssm.filter() for x, s in zip(a.flat, sd.flat, strict=True)]
    weight = (
        np.exp([f.llf for f in filters])
        * stats.norm.pdf(a.flat, 0, 1 / 1.96)
        * stats.gamma.pdf(sd.flat, 3, scale=1 / 4)
    )
    last = np.array([f.filtered_state[0, -1] for f in filters])
    for draws, grid in ((fit.draws["a"], a.flat), (fit.draws["sd"], sd.flat), (fit.states["x"][..., -1], last)):
        assert draws.mean() == pytest.approx(np.average(grid, weights=weight), abs=0.06 * draws.std())
    assert fit.draws["sd"].std() == pytest.approx(np.sqrt(np.cov(sd.flat, aweights=weight)), rel=0.06)


def test_regressed_coordinates_give_the_posterior_that_the_smoothers_do(albacore, monkeypatch):
    model = fs.models.default()
    smoothed = fs.fit(model, albacore)
    monkeypatch.setattr("fishstate.estimators.bayes._FEW_STATES", 0)
    regressed = fs.fit(model, albacore)
    assert regressed.converged
    for name in ("r", "K", "process_sd", "b_bmsy"):
        one, other = (np.log(fit.draws[name]).ravel() for fit in (smoothed, regressed))
        assert not np.array_equal(one, other)
        shares = [0.1, 0.5, 0.9]
        np.testing.assert_allclose(np.quantile(other, shares), np.quantile(one, shares), atol=0.2 * one.std())


@pytest.mark.parametrize("part", [fs.Part(), fs.parts.heavy_tails()])
def test_the_sampled_density_is_the_pymc_models(albacore, part):
    """They differ by the Jacobian of the change of variables, found here by finite differences."""
    stock = albacore.between(last=1977)
    system = (fs.models.schaefer() + part).bind(stock)
    graph = fs.to_pymc(system, stock)
    # The state after the last row is not recorded; both integrate it out, so it is set to its mode in each.
    logp = pytensor.function(graph.value_vars, graph.logp(), mode=PYTHON)
    density = Density.from_filter(system, stock, np.random.default_rng(0))
    bound, gaps = density.bound(), []

    def moved(x):
        unbounded, z = density.expand(np.append(x, 0)[None, None])
        return np.append(unbounded, z)

    for x in np.random.default_rng(1).normal(size=(3, bound.size - 1)):
        unbounded, z = np.split(moved(x), [len(system.free)])
        p = data.natural_values(system, unbounded)
        b = np.exp(z[-1])
        latent = np.append(z, np.log(b + p["r"] * b * (1 - b / p["K"])))[:, None] + np.log(p["q[cpue]"])
        slopes = [(moved(x + h) - moved(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]
        change = np.linalg.slogdet(slopes)[1] + np.log(p["process_sd"]) - np.linalg.slogdet(density.root)[1]
        mode = bound.value_and_gradient(np.append(x, 0))[1][-1]
        gaps.append(bound.value_and_gradient(np.append(x, mode))[0] - logp(*unbounded, latent) - change)
    np.testing.assert_allclose(gaps, 0, atol=1e-5)


def test_a_model_without_transition_densities_is_built_by_scan():
    case = fs.case("cod-aggregate-ar2")
    system, stock = case.system(case.stock), case.stock.between(last=1960)
    graph, rng = fs.to_pymc(system, stock), np.random.default_rng(0)
    values = system.fixed | {name: prior.natural(prior.centre) for name, prior in system.free.items()}
    first, later = 0.1 * rng.normal(size=len(system.initial_shocks)), 0.1 * rng.normal(size=(16, 1))
    given = {graph[name]: values[name] for name in system.free if graph[name] in graph.free_RVs}
    given |= {variable: 0.0 for variable in graph.free_RVs if variable.name.endswith("correlation_unbounded")}
    history = graph["B_by_year"].eval(
        given | {graph["first_shocks"]: first, graph["shocks"]: later}, mode=PYTHON, on_unused_input="ignore"
    )
    states = system.initial(values | dict(zip(system.initial_shocks, first, strict=True)))
    for year, catch in enumerate(stock.catch):
        assert history[year] == pytest.approx(states["B"])
        states = system.step(values | states | {"catch": catch, system.shocks[0]: later[year, 0]})


def test_an_extended_pymc_model_is_sampled_into_a_fit(albacore, albacore_bayes):
    model = fs.models.schaefer()
    with fs.to_pymc(model, albacore) as graph:
        count = pm.Deterministic("log_present", pm.math.log(graph["B_by_year"][-1]))
        pm.Normal("census", count, 0.2, observed=np.log(150))
    fit = fs.fit(model, albacore, pymc_model=graph)
    present = albacore_bayes.draws["biomass"]
    weights = stats.norm.pdf(np.log(150), np.log(present), 0.2)
    assert fit.converged
    assert fit.draws["log_present"].mean() == pytest.approx(np.average(np.log(present), weights=weights), abs=0.025)


def test_rhat_and_ess_equal_arvizs():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(5, 4, 501))
    for t in range(1, 501):
        draws[..., t] += np.array([0, 0.5, 0.95, -0.4, 0.3])[:, None] * draws[..., t - 1]
    draws[1, 0] += 0.5
    draws[4] = draws[4].round(1)
    rhat, ess = rhat_and_ess(draws)
    np.testing.assert_allclose(rhat, [az.rhat(x) for x in draws], rtol=1e-8)
    np.testing.assert_allclose(ess, [az.ess(x) for x in draws], rtol=1e-6)


def test_a_run_repeats_on_any_number_of_cores(albacore, albacore_bayes, monkeypatch):
    monkeypatch.setenv("FISHSTATE_THREADS", "1")
    np.testing.assert_array_equal(fs.fit(fs.models.schaefer(), albacore).draws["K"], albacore_bayes.draws["K"])


def test_it_samples_on_until_it_passes_and_says_if_it_cannot(albacore):
    short = fs.fit(fs.models.schaefer(), albacore, draws=60, attempts=1)
    assert not short.converged and "did not converge" in short.warnings[0]
    longer = fs.fit(fs.models.schaefer(), albacore, draws=100)
    assert longer.converged and longer.settings["draws"] > 100


def test_the_step_is_exact_until_growth_would_take_nine_tenths_and_finite_beyond(albacore):
    latent = Latent(fs.models.schaefer().bind(albacore))
    biomass = np.array([50, 100, 275, 400, 1000])
    values = {"z:B": np.log(biomass), "r": 0.5, "K": 100, "catch": 0.0, "process_sd": 0.1, "eps": 0.0}
    following = np.exp(evaluate(latent.following, values)[0])
    np.testing.assert_allclose(following[:3], [62.5, 100, 34.375])
    assert np.all((following[3:] > 1e-3 * biomass[3:]) & (following[3:] < 0.1 * biomass[3:]))


def test_it_takes_smaller_steps_when_it_diverges(albacore):
    fit = fs.fit(fs.models.schaefer(), albacore, target_accept=0.3)
    assert fit.converged and fit.settings["target_accept"] > 0.7


def test_a_density_that_is_nowhere_defined_is_refused_before_any_chain_runs(monkeypatch):
    program = Program()
    program.objective = fn.log(-1 - program.unknowns(1)[0] ** 2)
    monkeypatch.setattr(nuts, "_nutpie", None)
    with pytest.raises(fs.InputError, match="could not start"):
        nuts.sample(program.bind(1), seed=1, chains=2, tune=10, draws=10, target_accept=0.8)
