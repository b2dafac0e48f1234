"""The published replicate form."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import fishstate as fs
from fishstate.estimators.ks.distance import CRITERIA, Comparison
from fishstate.models import parts, shocks
from fishstate.models.diffusion import diffusion

R, K, SD = 1.674, 2648, 0.492
BOX = {"r": (0.5, 4), "K": (1500, 5000), "process_sd": (0.05, 1)}
YEARS = np.arange(1985, 2002)
# Each path loses a fifth of itself a year, so the harvest is part of the drift.
MODEL = diffusion() + fs.Part(equations={"growth": lambda growth, B: growth - 0.2 * B}) + parts.absolute_index()


def paths(count, seed):
    """Simulated without the package, by Euler steps on the log of the stock."""
    rng, logs = np.random.default_rng(seed), [np.full(count, np.log(1800))]
    for _ in range(16 * 100):
        share = np.exp(logs[-1]) / K
        drift = R * share * (1 - share) - 0.2 - SD**2 / 2
        logs.append(logs[-1] + drift / 100 + SD * rng.standard_normal(count) / 10)
    series = np.exp(logs[::100]).T
    return fs.Stock(YEARS, np.full(17, 1e-9), {f"path{i}": fs.Index(YEARS, row) for i, row in enumerate(series)})


def fit(stock, model=MODEL, priors=BOX, **settings):
    return fs.fit(model, stock, "ks", form="replicates", priors=priors, **settings)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_criterion_is_the_papers_with_gaps_and_ties_at_zero(criterion):
    rng = np.random.default_rng(0)
    series, simulated = (np.maximum(rng.normal(1, 1.5, (count, 6)), 0) for count in (7, 40))
    series[:, 0], series[:3, 2], series[:, 4] = 2, np.nan, np.nan
    expected = 0
    for year in (1, 2, 3, 5):
        seen = series[~np.isnan(series[:, year]), year]
        z = stats.ks_2samp(seen, simulated[:, year]).statistic * np.sqrt(len(seen) * 40 / (len(seen) + 40))
        expected += stats.kstwobign.logcdf(z) if criterion == "misfit" else -stats.kstwobign.logsf(z)
    comparison = Comparison(series, 40, criterion)
    # An extinct path keeps a trace of biomass, which must still tie with zero.
    loss = comparison.loss(comparison.simulated(simulated + 1e-20)[None], comparison.observed(np.ones((1, 7))))
    assert loss.item() == pytest.approx(expected)


def test_a_year_without_a_gap_keeps_the_criterion_finite():
    series = np.array([[1.0, 0, 2], [1, 0, 3]])
    comparison = Comparison(series, 2, "misfit")
    assert np.isfinite(comparison.loss(comparison.simulated(series)[None], comparison.observed(np.ones((1, 2)))))


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("count", [3, pytest.param(10, marks=pytest.mark.slow)])
def test_a_hundred_paths_recover_the_truth(criterion, count):
    fits = [fit(paths(100, seed), criterion=criterion, members=500, refits=1, draws=2) for seed in range(count)]
    r, capacity, sd = np.median([[f.best[name] for name in BOX] for f in fits], axis=0)
    print(criterion, np.quantile([[f.best[name] for name in BOX] for f in fits], [0.1, 0.5, 0.9], axis=0))
    assert (r, capacity, sd) == (pytest.approx(R, rel=0.3), pytest.approx(K, rel=0.08), pytest.approx(SD, rel=0.2))


def test_a_fit_has_intervals_states_and_a_warning_and_ignores_units(tmp_path):
    stock = paths(20, 0)
    found = fit(stock, refits=60)
    assert found.estimates()["K"]["low"] < K < found.estimates()["K"]["high"]
    assert set(found.system.free) == set(BOX)
    means = np.mean([index.value for index in stock.indices.values()], axis=0)
    assert found.best_states["B"][:-1] == pytest.approx(means)
    assert any("Surveys of one stock are not" in warning for warning in found.warnings)
    found.save(tmp_path / "fit.nc")
    assert fs.load(tmp_path / "fit.nc").best == pytest.approx(found.best, nan_ok=True)

    larger = replace(
        stock, catch=stock.catch * 1000, indices={k: replace(i, value=i.value * 1000) for k, i in stock.indices.items()}
    )
    other = fit(larger, priors=BOX | {"K": (1.5e6, 5e6)}, refits=60)
    assert other.best["K"] == pytest.approx(1000 * found.best["K"], rel=1e-6)


def test_an_estimate_on_the_edge_of_the_box_has_not_converged():
    found = fit(paths(20, 0), priors=BOX | {"K": (500, 1000)}, refits=1)
    assert not found.converged
    assert any("K is on the upper bound" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("model", "count", "first", "error", "message"),
    [
        (diffusion(), 3, 0, fs.InputError, "the biomass itself"),
        (MODEL, 1, 0, fs.InputError, "at least two series"),
        (MODEL, 3, 2, fs.InputError, "run from 1987"),
        (MODEL + parts.depletion_prior(1990, 0.2, 0.6), 3, 0, fs.UnsupportedError, "biomass alone"),
        (fs.models.schaefer() + shocks.autoregressive(), 3, 0, fs.UnsupportedError, "only state"),
    ],
)
def test_what_the_form_cannot_take_is_refused(model, count, first, error, message):
    stock = paths(count, 0)
    indices = {name: fs.Index(index.time[first:], index.value[first:]) for name, index in stock.indices.items()}
    with pytest.raises(error, match=message):
        fit(replace(stock, catch=np.ones(17), indices=indices), model)
