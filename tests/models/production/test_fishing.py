from dataclasses import replace
from pathlib import Path

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import stats

import fishstate as fs
from benchmarks.stocks import DEPLETED, made_up
from fishstate.compiler.expression import evaluate
from fishstate.core.model.columns import data_columns
from fishstate.core.model.latent import Latent
from fishstate.estimators.kalman.ekf import run_filter

DATA = Path(__file__).with_name("hidden_f.csv")  # Simulated with r = 0.4 and K = 1000.
PROCESS = {"usual_rate": 0.1, "f_sd": 0.25, "f_persistence": 0.8}


def test_with_a_known_stock_the_term_is_the_density_of_the_harvest_rates(albacore):
    values = {"r": 0.35, "K": 260, "initial_depletion": 1, "process_sd": 1e-9, "q": 0.25}
    biomass = [260.0]
    for catch in albacore.catch[:-1]:
        biomass.append(biomass[-1] * (1 + 0.35 * (1 - biomass[-1] / 260)) - catch)
    rates = np.log(albacore.catch / biomass)
    expected = stats.norm.logpdf(rates[1:], 0.8 * rates[:-1] + 0.2 * np.log(0.1), np.hypot(0.25, 0.05)).sum()

    def likelihood(model, more):
        return run_filter(model.bind(albacore, values=values | more), albacore, {"index_sd[cpue]": 0.1}).log_likelihood

    found = likelihood(fs.models.schaefer() + fs.parts.fishing_process(), PROCESS) - likelihood(
        fs.models.schaefer(), {}
    )
    assert found.sum() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("hidden", [False, True])
def test_closures_and_tiny_first_catches_do_not_distort_it(albacore, hidden):
    model = fs.models.default() + fs.parts.fishing_process(catch_error=hidden)
    catch = albacore.catch.copy()
    catch[:3], catch[12:14] = (1e-4, 0, 0.05), 0
    plain, odd = (fs.fit(model, stock, "ekf") for stock in (albacore, replace(albacore, catch=catch)))
    assert odd.converged
    assert odd.best["f_sd"] == pytest.approx(plain.best["f_sd"], rel=0.25)


def test_a_harvest_rate_that_never_moves_is_fitted():
    fit = fs.fit(fs.models.default(), made_up(19, DEPLETED).stock, "ekf")
    assert fit.converged and 0.02 < fit.best["f_sd"] < 0.1


def test_effort_and_an_error_in_the_catch_are_estimated():
    stock = fs.read(DATA, catch="catch", index="survey", covariates="effort")
    noise = np.exp(0.2 * np.random.default_rng(1).standard_normal(len(stock.catch)))
    model = fs.models.default() + fs.parts.fishing_process("effort", catch_error=True) + fs.parts.model_error(0, 0)
    clean, noisy = (fs.fit(model, one, "ekf") for one in (stock, replace(stock, catch=stock.catch * noise)))
    assert noisy.estimates()["msy"]["low"] < 100 * 1.1 and noisy.estimates()["msy"]["high"] > 100
    assert np.sqrt(noisy.best["catch_sd"] ** 2 - clean.best["catch_sd"] ** 2) == pytest.approx(0.2, abs=0.07)
    assert list(noisy.operating.system.states) == ["B"]


def test_an_unknown_catch_is_estimated_and_its_placeholder_is_not_data(albacore):
    def fitted(placeholder):
        catch = np.where(albacore.years == 1978, placeholder, albacore.catch)
        stock = replace(albacore, catch=catch, unknown_years=(1978,))
        system = (fs.models.default() + fs.parts.fishing_process(unknown_catch=True)).bind(albacore)
        assert data_columns(system, stock)["seen:catch"].sum() == 22
        return fs.fit(system, stock, "ekf")

    low, high = fitted(10), fitted(60)
    assert low.best["msy"] == pytest.approx(high.best["msy"], rel=1e-4)
    caught = (low.history("harvest_rate") * low.history())[..., 1978 - 1967]
    assert np.quantile(caught, 0.025) < albacore.catch[1978 - 1967] < np.quantile(caught, 0.975)
    with pytest.raises(fs.UnsupportedError, match="unknown in 1978"):
        fs.fit(fs.models.schaefer(), low.stock)


def test_a_users_model_can_hide_fishing_and_then_take_a_quota():
    model = fs.Model(
        parameters={
            "r": fs.Parameter((0.05, 1.2)),
            "K": fs.Parameter((300, 10_000)),
            "first_F": fs.Parameter((0.01, 0.3), penalised=True),
            **{name: fs.Parameter((0.03, 0.4), penalised=True) for name in ("process_sd", "F_sd", "catch_sd")},
        },
        shocks=["eps", "eta"],
        equations={
            "biomass": lambda B: B,
            "available": lambda B, r, K: B * pt.exp(r * (1 - B / K)),
            "removed": lambda available, F: available * (1 - pt.exp(-F)),
        },
        states={
            "B": fs.State(
                lambda K, process_sd, eps: K * pt.exp(process_sd * eps),
                lambda available, removed, process_sd, eps: (available - removed) * pt.exp(process_sd * eps),
            ),
            "F": fs.State(lambda first_F: first_F, lambda F, F_sd, eta: F * pt.exp(F_sd * eta)),
        },
        observations={"catch": fs.Observation(lambda removed: removed, lambda catch_sd: catch_sd, log=True)},
    )
    fit = fs.fit(model, fs.read(DATA, catch="catch", index="survey"), "ekf")
    for name, truth in {"r": 0.4, "K": 1000}.items():
        assert fit.estimates()[name]["low"] < truth < fit.estimates()[name]["high"]
    assert fs.diagnose(fit, peels=1).tables["residuals"].series.unique().tolist() == ["survey", "catch"]
    future = fit.operating.system
    assert list(future.states) == ["B"] and "F_sd" not in future.parameters
    now = {"B": 500.0, "r": 0.4, "K": 1000, "process_sd": 0.1, "eps": 0.0}
    assert future.harvest(now, 80.0)[0]["B"] == pytest.approx(500 * np.exp(0.2) - 80)


def test_the_growth_cliff_is_eased_however_the_growth_is_written():
    def following(available):
        latent = Latent((fs.models.schaefer() + fs.Part(equations={"available": available})).bind())
        return evaluate(
            latent.following, {"z:B": np.log([1, 2.9, 5]), "r": 0.5, "K": 1, "catch": 0.01, "process_sd": 0, "eps": 0}
        )

    added = following(lambda B, r, K: B + r * B * (1 - B / K))[0]
    assert added == pytest.approx(following(lambda B, r, K: B * (1 + r * (1 - B / K)))[0])
    assert added[-1] > -5
