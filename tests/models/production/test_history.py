from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from fishstate.estimators.alternatives import scenarios_of

YEARS = np.arange(1981, 2021)


@pytest.fixture(scope="module")
def flat():
    """Steady catches and a steady survey, which say nothing of the status."""
    rng = np.random.default_rng(0)
    catch, index = np.exp(rng.normal(0, 0.15, (2, len(YEARS))))
    return fs.Stock(YEARS, 100 * catch, {"survey": fs.Index(YEARS, index)})


@pytest.fixture(scope="module")
def by_history(flat):
    settings = {"draws": 300, "attempts": 1}
    return {name: fs.fit(fs.models.default(name), flat, **settings) for name in (None, "light", "moderate", "heavy")}


def status(fit):
    return [fit.estimates()[name]["estimate"] for name in ("b_bmsy", "f_fmsy")]


def test_a_steady_stock_is_at_the_equilibrium_of_its_history(by_history):
    """At a steady F, Schaefer's stock has B/BMSY = 2 − F/FMSY."""
    light, moderate, heavy = (status(by_history[name]) for name in ("light", "moderate", "heavy"))
    assert light[1] < 0.7 < moderate[1] < 1.1 < heavy[1]
    for name in ("light", "moderate", "heavy"):
        fit = by_history[name]
        biomass, r, K = fit.states["B"].mean(axis=-1), fit.draws["r"], fit.draws["K"]
        assert np.median(2 * biomass / K + 2 * fit.stock.catch.mean() / biomass / r) == pytest.approx(2, abs=0.25)


def test_without_a_history_the_advice_foretells_each_ones_status(by_history, tmp_path):
    by_history[None].save(tmp_path / "fit.nc")
    scenarios = scenarios_of(fs.load(tmp_path / "fit.nc"))
    assert [one.name for one in scenarios] == ["--history light", "--history moderate", "--history heavy"]
    for one in scenarios:
        assert [one.b_bmsy, one.f_fmsy] == pytest.approx(status(by_history[one.name.split()[1]]), rel=0.2)
    assert scenarios_of(by_history["heavy"]) == []


def test_a_stated_prior_or_a_small_start_stands_whatever_the_history(flat):
    stated = fs.models.default("heavy").bind(flat, {"initial_depletion": (0.8, 1.0)})
    assert stated.parameters["initial_depletion"].quantile(0.025) == pytest.approx(0.8)
    growing = replace(flat, catch=flat.catch * np.linspace(0.02, 1, len(YEARS)))
    first = (fs.models.default(name).bind(growing).parameters["initial_depletion"] for name in (None, "heavy"))
    assert len({prior.centre for prior in first}) == 1


def test_the_history_outlasts_another_fishing_process(flat):
    def usual_rate(name):
        model = fs.models.default(name) + fs.parts.fishing_process(catch_error=True)
        return model.bind(flat).parameters["usual_rate"].quantile(0.5)

    assert usual_rate("light") / usual_rate("moderate") == pytest.approx(0.5)


def test_an_unknown_history_is_refused():
    with pytest.raises(fs.InputError, match=r"hevy.*heavy"):
        fs.models.default("hevy")
