import math
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
import pytest

import fishstate as fs
from fishstate.core.simulation.replicates import simulate_like


def with_step(step, **fields):
    parameters = {"r": fs.Parameter(value=0.5), "K": fs.Parameter(value=100)}
    return fs.Model(parameters=parameters, states={"B": fs.State(lambda K: K, step)}, **fields)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (with_step(lambda B, k, catch: B * k - catch), "unknown quantity 'k'. Did you mean 'K'"),
        (with_step(lambda B, catch: math.exp(B) - catch), "test_declaration.py, line .*pt.exp"),
        (with_step(lambda B, catch: B - catch if B > 1 else B), "pt.switch"),
        (with_step(lambda B, catch: None), "return its value"),
        (with_step(lambda B, catch: B * pt.random.normal() - catch), "declare a shock"),
        (with_step(lambda B, catch: pt.stack([B, catch])), "matching size"),
        (with_step(lambda a: a, equations={"a": lambda b: b, "b": lambda a: a}), "a -> b -> a"),
        (with_step(lambda B: B, equations={"biomass": lambda B: B}), "no step uses `catch`"),
        (with_step(lambda B, catch: B - catch, shocks=["r"]), "'r' has two meanings"),
        (with_step(lambda B, catch: B - catch, shocks=["e"], equations={"biomass": lambda B, e: B + e}), "uses e"),
        (with_step(None), "either a step, or a drift"),
        (fs.Model(), "no states"),
    ],
)
def test_a_faulty_model_is_refused_by_name(model, message):
    with pytest.raises(fs.InputError, match=message):
        model.bind()


def test_a_part_replaces_a_quantity_and_sees_the_earlier_one():
    model = with_step(lambda B, r, catch: r * B - catch)
    model += fs.Part(equations={"r": lambda r: 3 * r})
    model += fs.Part(equations={"r": lambda r, K: r + K})
    assert model.bind().step({"B": 2.0, "r": 0.5, "K": 100, "catch": 1.0})["B"] == 202


@pytest.mark.parametrize(
    "step",
    [
        lambda B, r, K, catch: B + r * B * (1 - B / K) - catch,
        lambda B, r, K, catch: (B - catch) * pt.exp(r * (1 - (B - catch) / K)),
    ],
)
def test_without_a_declared_limit_no_more_is_landed_than_was_there(step):
    system, biomass = with_step(step).bind(), np.linspace(1, 250, 50)
    following, landed = system.harvest({"B": biomass, "r": 0.5, "K": 100}, 1e9)
    assert np.all((landed > 0) & (landed <= biomass))
    unfloored = step(B=pt.as_tensor(biomass), r=0.5, K=100, catch=landed).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(following["B"], unfloored, atol=1e-9)


def test_milstein_steps_follow_geometric_brownian_motion():
    state = fs.State(lambda: 1.0, drift=lambda x: 0.1 * x, diffusion=lambda x: 0.5 * x)
    system = fs.Model(states={"x": state}, substeps=24).bind()
    shocks = np.random.default_rng(0).normal(size=(24, 500))
    exact = np.exp(0.1 - 0.5**2 / 2 + 0.5 * shocks.sum(axis=0) / math.sqrt(24))
    found = system.step({"x": 1.0} | dict(zip(system.shocks, shocks, strict=True)))["x"]
    # Euler's scheme is out by 0.03 here.
    assert np.abs(np.log(found / exact)).mean() < 0.006


def test_a_diffusion_lands_no_more_than_it_has():
    state = fs.State(lambda: 1.0, drift=lambda catch: -catch)
    following, landed = fs.Model(states={"B": state}).bind().harvest({"B": 10.0}, np.array([4.0, 50.0]))
    np.testing.assert_allclose(landed, [4, 10])
    np.testing.assert_allclose(following["B"], [6, 0], atol=1e-9)


def test_default_priors_scale_with_the_data_and_are_printed(albacore):
    small, large = (fs.models.schaefer().bind(replace(albacore, catch=albacore.catch * k)) for k in (1, 1000))
    for name, factor in {"K": 1000, "q[cpue]": 1e-3, "r": 1}.items():
        assert large.free[name].quantile(0.9) == pytest.approx(small.free[name].quantile(0.9) * factor)
    assert "lognormal, 95% in 75 to 3.75e+03" in str(small)


def test_simulated_data_have_the_declared_noise():
    years = np.arange(2000, 2010)
    like = fs.Stock(years, np.full(10, 50.0), {"a": fs.Index(years, np.ones(10), se=np.full(10, 0.4))})
    values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "initial_depletion": 0.8, "q[a]": 2, "index_sd[a]": 0.3}
    series = simulate_like(fs.models.schaefer().bind(like), like, values, np.random.default_rng(0), 4000).series
    b = series["B"]
    assert np.log(b[:, 1:] / (b + 0.4 * b * (1 - b / 1000) - 50)[:, :-1]).std() == pytest.approx(0.1, rel=0.02)
    assert np.log(series["index:a"] / (2 * b))[:, :-1].std() == pytest.approx(0.5, rel=0.02)
