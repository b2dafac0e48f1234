import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import fishstate as fs
from fishstate.core.results.information import span
from fishstate.estimators.kalman.ekf import Likelihood
from fishstate.filters.data import unbounded_values
from fishstate.models.production.learnt import LEARNT, NO_ERROR, usual_catch

HERE = Path(__file__).parent
EXACT = {"status_error": 1, "msy_error": 1}


def test_the_priors_are_on_msy_and_fmsy(albacore):
    draws = fs.models.default().bind(albacore, values=EXACT).prior_draws(40_000, np.random.default_rng(1))
    msy, fmsy = np.log(draws["r"] * draws["K"] / 4 / usual_catch(albacore.catch)), np.log(draws["r"] / 2)
    assert (np.exp(msy.mean()), msy.std()) == pytest.approx(LEARNT.msy, rel=0.02)
    assert (np.exp(fmsy.mean()), fmsy.std()) == pytest.approx(LEARNT.fmsy, rel=0.02)
    assert abs(np.corrcoef(msy, fmsy)[0, 1]) < 0.02


@pytest.mark.parametrize("stated", [{}, {"r": (0.5, 0.7)}, {"r": {"dist": "Gamma", "alpha": 30, "beta": 100}}])
def test_a_linked_prior_is_printed_as_it_is_drawn(albacore, stated):
    system = fs.models.default().bind(albacore, stated)
    drawn = np.quantile(system.prior_draws(40_000, np.random.default_rng(1))["K"], [0.025, 0.5, 0.975])
    assert system.free["K"].quantile([0.025, 0.5, 0.975]) == pytest.approx(drawn, rel=0.05)


def test_the_joint_prior_in_the_kernel_is_the_lognormal_one(albacore):
    system = fs.models.default().bind(albacore, values=EXACT)
    flat = replace(system, parameters={name: replace(p, penalised=False) for name, p in system.parameters.items()})
    values = {name: draws[0] for name, draws in system.prior_draws(1, np.random.default_rng(3)).items()}
    point = unbounded_values(system, values)[0]
    found = Likelihood(flat, albacore, True).criterion(point)[0] - Likelihood(flat, albacore).criterion(point)[0]
    r, logs = values["r"], dict(zip(system.free, point, strict=True))
    logs |= {"K": np.log(values["K"] * r), "usual_rate": np.log(values["usual_rate"] / r)}
    logs["process_sd"] -= LEARNT.process_power * np.log(r)
    expected = sum(stats.norm.logpdf(logs[name], p.own.centre, p.own.spread) for name, p in system.free.items())
    assert found == pytest.approx(expected)


def test_the_models_error_widens_the_answer_and_does_not_move_it(albacore):
    exact = fs.fit(fs.models.default() + fs.parts.model_error(0, 0), albacore, "ekf", draws=8000)
    wide = fs.fit(fs.models.default() + fs.parts.model_error(0.3, 0.5), albacore, "ekf", draws=8000)
    fades = 1 - exact.best["b_bmsy"] / 4  # The slope of log status by its log odds against the ceiling.
    for name, added in {"b_bmsy": 0.3 * fades, "msy": 0.5, "f_fmsy": np.hypot(0.3 * fades, 0.5), "r": 0}.items():
        assert wide.best[name] == pytest.approx(exact.best[name], rel=0.01)
        expected = np.hypot(np.log(exact.draws[name]).std(), added)
        assert np.log(wide.draws[name]).std() == pytest.approx(expected, rel=0.05)
        assert span(wide.operating.draws[name]) == pytest.approx(span(exact.draws[name]), rel=0.07)


def test_the_models_error_is_bounded_and_no_part_of_the_stock(albacore):
    fit = fs.fit(fs.models.default() + fs.parts.model_error(2, 1), albacore, "ekf", draws=2000)
    own = fit.operating.draws
    assert 3 < fit.draws["b_bmsy"].max() < 4
    assert fit.draws["msy"] == pytest.approx(own["msy"] * fit.draws["msy_error"])
    assert own["msy"] == pytest.approx(own["r"] * own["K"] / 4, rel=1e-3)
    assert own["b_bmsy"] == pytest.approx(2 * fit.states["B"][..., -1] / own["K"], rel=1e-3)
    assert fit.history()[..., -1] == pytest.approx(fit.draws["b_bmsy"] * fit.draws["bmsy"])
    exact = replace(fit, draws=own | dict.fromkeys(EXACT, np.ones_like(own["r"])))
    with_it, without = (fs.project(one, fs.rules.FmsyRule(), paths=200, horizon=10) for one in (fit, exact))
    assert with_it.to_dict() == pytest.approx(without.to_dict())


def test_what_the_user_states_wins(albacore):
    fit = fs.fit(fs.models.default(), albacore, "ekf", parameters={"K": 300}, priors={"r": (0.29, 0.31)})
    assert fit.draws["bmsy"] == pytest.approx(150, rel=1e-4)
    assert fit.estimates()["msy"] == pytest.approx({"estimate": 22.5, "low": 21.75, "high": 23.25}, rel=0.01)
    fit = fs.fit(fs.models.default() + fs.parts.depletion_prior(1980, 0.3, 0.33), albacore, "ekf")
    depletion = fit.history()[..., 1980 - 1967] / fit.draws["unfished"]
    assert np.quantile(depletion, [0.025, 0.975]) == pytest.approx([0.3, 0.33], rel=0.06)


def test_under_a_quota_it_is_schaefers_model(albacore):
    managed, classic = fs.models.default().bind(albacore).operating, fs.models.schaefer().bind(albacore)
    now = {"B": np.array([50.0, 700, 1000]), "r": 0.5, "K": 1000, "process_sd": 0.1, "eps": 1.0}
    assert managed.harvest(now, 30.0)[0]["B"] == pytest.approx(classic.harvest(now, 30.0)[0]["B"], rel=1e-12)
    # Far above K, where the classic curve leaves nothing, the stock falls at a natural mortality of r/2.
    far_above = managed.harvest(now | {"B": 50_000.0, "eps": 0.0}, 0.0)[0]["B"]
    assert far_above == pytest.approx(50_000 * np.exp(-0.25), rel=1e-4)
    assert list(managed.parameters) == list(classic.parameters)


@pytest.mark.parametrize("name", ["albacore", "hake", "lobster"])
def test_the_ekf_converges_on_stocks_that_pass_through_their_capacity(name):
    fit = fs.fit(fs.models.default(), fs.case(name).stock, "ekf", draws=200)
    assert fit.best["initial_depletion"] > 1 and fit.converged


def test_it_runs_on_given_values_alone():
    known = fs.assume(fs.models.default(), {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 250})
    assert known.estimates()["msy"]["estimate"] == pytest.approx(100)
    assert fs.simulate(fs.models.default(), {"r": 0.4, "K": 1000}).truth.draws["msy"] == pytest.approx(100)


def test_a_far_draw_is_not_taken_for_a_percentage(albacore):
    values = {"r": 0.4, "K": 1000, "process_sd": 0.1}
    assert fs.assume(fs.models.default(), values | {"initial_depletion": [0.5, 0.9, 4.3]}, albacore).size == 3
    with pytest.raises(fs.InputError, match="not a percentage"):
        fs.assume(fs.models.default(), values | {"initial_depletion": [0.9, 50, 90]}, albacore)


def test_a_saved_fit_keeps_its_past_and_its_future(albacore, tmp_path):
    fit = fs.fit(fs.models.default(), albacore, "ekf", draws=100)
    fit.save(tmp_path / "fit.nc")
    opened = fs.load(tmp_path / "fit.nc")
    assert dict(opened.operating.system.equations) == dict(fit.operating.system.equations)
    assert fs.fit(opened.system, albacore, "ekf", draws=100).best == fit.best


@pytest.mark.parametrize("solver", ["sops", "hjb", "lqg"])
def test_every_solver_sees_only_the_managed_stock(albacore, solver):
    fit = fs.fit(fs.models.default(), albacore, "ekf", draws=256)
    ours, managed = (fs.optimise(one, solver, horizon=10, paths=256, test_paths=256) for one in (fit, fit.operating))
    assert (ours.catch, ours.value) == pytest.approx((managed.catch, managed.value))


def test_productivity_by_group_or_resilience(albacore):
    def median(**kind):
        return (fs.models.default() + fs.parts.productivity(**kind)).bind(albacore).free["r"].quantile(0.5)

    assert median(group="rockfish") < median(group="Flatfish") < median(group="forage-fish")
    assert median(resilience="medium") == pytest.approx(0.4)
    with pytest.raises(fs.InputError, match="Did you mean 'gadids'"):
        median(group="gadid")


@pytest.mark.parametrize("model", [fs.models.default, fs.models.schaefer])
def test_a_depleted_start_is_never_a_silent_assumption(model):
    stock = fs.read(HERE / "depleted_start.csv")  # The truth starts at 0.12 K, and ends at 0.34 BMSY.
    fit = fs.fit(model(), stock, "ekf")
    (other,) = fit.diagnostics["alternatives"]
    assert "initial_depletion" in fit.warnings[0]
    assert 0.17 < other["b_bmsy"] < 0.68
    stated = fs.fit(model(), stock, "ekf", priors={"initial_depletion": (0.1, 0.2)})
    assert "alternatives" not in stated.diagnostics
    small = replace(stock, catch=stock.catch * np.minimum(np.arange(1, 31) / 20, 1))
    assert "alternatives" not in fs.fit(model(), small, "ekf").diagnostics


def test_the_shipped_priors_are_those_of_the_assessed_stocks():
    if not (folder := os.environ.get("FISHSTATE_OUTSIDE_DATA")):
        pytest.skip("set FISHSTATE_OUTSIDE_DATA to the folder of third-party files")
    from benchmarks.real_stocks import assessed, learning

    found = learning.priors(assessed.Assessed.read(Path(folder, "ram_legacy")))
    assert found == replace(LEARNT, status_error=(NO_ERROR, NO_ERROR), msy_error=NO_ERROR)
