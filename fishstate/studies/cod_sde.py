"""Kugarajh, Sandal and Berge (2003): a diffusion model of North-East Arctic cod, and its optimal harvest.

Biomass is in 1000 t and catch in 1000 t a year. Profit is (10.527 − 8864/B) u − 0.005973 u². The paper gives
its rules as figures only, so most rows have no published number.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from fishstate import estimators
from fishstate.core.data.stock import Index, Stock
from fishstate.core.model.declaration import Parameter, Part
from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.core.results.given import assume
from fishstate.models.diffusion import diffusion, diffusion_values
from fishstate.policy import ConstantCatch, Economics, Grid, project
from fishstate.policy.hjb import Optimum, solve_draws
from fishstate.studies.reproduction import Reproduction, Row
from fishstate.support.files import bundled
from fishstate.support.progress import announce

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SOURCE = (
    "Kugarajh, Sandal and Berge (2003). Implementing Stochastic Bio-Economic Model for North-East Arctic Cod "
    "Fishery. SNF Working Paper 62/03."
)
FITS = {
    "linear": {"r": 6.31818e-4, "K": 2648.4, "sigma0": 0.49204},
    "convex": {"r": 6.51533e-4, "K": 2640.3, "sigma0": 0.20687, "beta": 1.21595},
    "concave": {"r": 6.67267e-4, "K": 2651.7, "sigma0": 0.51756, "beta": 7.93e-5},
}
LOGISTIC = {"r": 0.4649, "K": 5735.2}
NOTES = (
    "The published noise level is not reached. On today's assessment of the same years σ0 is about a quarter "
    "of it, and at the published level nearly all simulated stocks die out under the recorded landings.",
    "Noise lowers the moratorium only in the convex fit. Linear noise at 5% resembles no noise at 5%, not at "
    "25% as the paper says. A grid that ends near K gives the paper's ordering.",
    "The landings follow the bliss curve in shape only: they lie above it in nearly every year.",
    "The printed HJB equation has +δV beside the generator; it is read as −δV. The KS criterion ΠL is "
    "minimised, since L grows with misfit.",
)
_START, _RATE, _POINTS = 1800.0, 0.2, 17  # The recovery experiment.
_SUBSTEPS = 24


def economics(discount: float = 0.05) -> Economics:
    """The paper's, at a continuous `discount` rate."""
    return Economics(price=10.527, price_slope=0.005973, cost=8864, discount_rate=math.expm1(discount))


def published_fit(noise: str, biomass: float = 2000.0, step: float = 1.0, **changes: float) -> Fit:
    """One of `FITS`, with any `changes` to its values, and a quota set every `step` years."""
    model = replace(diffusion(noise), step_length=step, substeps=round(_SUBSTEPS * step))
    return assume(model, diffusion_values(noise, **FITS[noise] | changes) | {"biomass": biomass})


def optimum(noise: str, discount: float = 0.05, **changes: float) -> Optimum:
    return cast(Optimum, solve_draws(published_fit(noise, **changes), economics(discount)))


def assessed() -> Stock:
    """The landings and biomass of 1985-2001 in the 2020 assessment. The paper had that of 2002."""
    table = np.genfromtxt(bundled("data") / "nea_cod.csv", delimiter=",", names=True)
    table = table[(table["year"] >= 1985) & (table["year"] <= 2001)]
    biomass = Index(table["year"], table["biomass_t"] / 1000, assessed=True)
    return Stock(table["year"], table["landings_t"] / 1000, {"assessment": biomass}, name="cod", units="1000 t")


def recover(paths: int, seed: int, **settings: Any) -> dict[str, float]:
    """The published KS estimator on independent histories of the linear fit, fished at a fixed rate."""
    model = replace(diffusion(), substeps=_SUBSTEPS) + Part(
        parameters={"r": Parameter((0.5, 4.0)), "K": Parameter((1500, 5000)), "process_sd": Parameter((0.05, 1.0))},
        equations={"growth": lambda growth, B: growth - _RATE * B},
    )
    truth = assume(model, diffusion_values("linear", **FITS["linear"]) | {"biomass": _START})
    # Paths come in antithetic pairs, so only one of each is kept.
    outcome = project(truth, ConstantCatch(0), sees="biomass", horizon=_POINTS, paths=2 * paths, seed=seed, record=True)
    years = np.arange(_POINTS)
    series = {f"path{k}": Index(years, path) for k, path in enumerate(outcome.trajectories["biomass"][::2])}
    stock = Stock(years[:-1], np.zeros(_POINTS - 1), series, name="simulated cod")
    fit = estimators.fit(model, stock, "ks", seed, parameters={"q": 1}, form="replicates", **settings)
    return _as_published(fit)


def _as_published(fit: Fit) -> dict[str, float]:
    best = fit.best
    return {"r": best["r"] / best["K"], "K": best["K"], "sigma0": best["process_sd"]}


def _rule_rows(optima: Mapping[str, Optimum]) -> Iterator[Row]:
    noiseless = optima["deterministic_5"]
    biomass = np.linspace(900, 1000, 3)
    # Bliss is linear in 1/B, so its line meets zero at the moratorium.
    yield Row("bliss.moratorium", None, 1 / np.polyfit(noiseless.bliss(biomass)[0], 1 / biomass, 1)[1])
    yield Row("bliss.harvest_at_2000", None, noiseless.bliss(2000).item())
    for name, found in optima.items():
        yield Row(f"{name}.moratorium", None, found.moratorium.item())
        yield Row(f"{name}.harvest_at_2000", None, found.catch(2000).item())
        yield Row(f"{name}.value_at_2000", None, found.value(2000).item())
        if name.startswith("deterministic"):
            yield Row(f"{name}.steady_state", None, found.steady_state.item())


def _simulation_rows(linear: Optimum, seed: int) -> Iterator[Row]:
    """The linear fit's rule, reset monthly and run through the closed loop by Milstein steps."""
    biomass = np.linspace(0, 8000, 401)
    fit, rule = (published_fit("linear", step=1 / 12), Grid({"biomass": biomass}, linear.catch(biomass)[0] / 12))
    settings: dict[str, Any] = {"sees": "biomass", "seed": seed}
    outcome = project(fit, rule, economics(), horizon=160, paths=4096, **settings)
    yield Row("linear.simulated_value_at_2000", None, outcome.value, outcome.value_se, "A check of the HJB value.")
    late = project(fit, rule, economics(), horizon=50, paths=2048, record=True, **settings)
    lost = 100 * (late.trajectories["biomass"][:, -1] < 100)
    note = "Depensation and noise together make extinction attracting, even under the best rule."
    yield Row("linear.percent_under_100_after_50_years", None, lost.mean(), lost.std() / len(lost) ** 0.5, note)


def _landings_rows(stock: Stock, optima: Mapping[str, Optimum]) -> Iterator[Row]:
    biomass = stock.indices["assessment"].value
    for name in FITS:
        years = np.sum(stock.catch > optima[name].catch(biomass)[0])
        yield Row(f"landings.years_above_{name}", None, years, note="Of 17. The paper says 'mostly'.")
    bliss = optima["linear"].bliss(biomass)[0]
    yield Row("landings.years_above_bliss", None, np.sum(stock.catch > bliss))
    yield Row("landings.correlation_with_bliss", None, np.corrcoef(stock.catch, bliss)[0, 1])
    yield Row("landings.mean", None, stock.catch.mean())
    yield Row("landings.mean_bliss", None, bliss.mean())


def _estimation_rows(stock: Stock, seed: int) -> Iterator[Row]:
    announce("Refitting the assessed biomass, one step ahead")
    # With no error in the series, the filter's likelihood is that of each year given the one before.
    refit = estimators.fit(diffusion(), stock, "ekf", seed, parameters={"q": 1, "index_sd": 1e-3})
    notes = {"sigma0": "Not reached: the biomass's yearly log changes themselves have sd 0.18."}
    for name, value in (_as_published(refit) | {"msy": refit.best["msy"]}).items():
        published = FITS["linear"].get(name, 656.53)
        yield Row(f"refit.{name}", published, value, note=notes.get(name, "One-step likelihood, later data."))
    for paths, members, note in (
        (7, 200, "The paper's sample size, at which r is barely constrained."),
        (100, 500, "From simulated paths, whose truth is the published value."),
    ):
        announce(f"Recovering the linear fit from {paths} simulated paths by KS")
        for name, value in recover(paths, seed, members=members, refits=20).items():
            yield Row(f"ks_{paths}_paths.{name}", FITS["linear"][name], value, note=note)


def run(seed: int = DEFAULT_SEED) -> Reproduction:
    announce("Solving the HJB equation by discount rate and form of noise")
    optima = {f"deterministic_{d}": optimum("linear", d / 100, sigma0=0) for d in (5, 10, 25)}
    optima |= {noise: optimum(noise) for noise in FITS}
    logistic = assume(diffusion(growth="logistic"), LOGISTIC | {"process_sd": 0, "biomass": 2000})
    stock = assessed()
    rows = [
        Row("msy", 656.53, published_fit("linear").draws["msy"].item()),
        Row("logistic.msy", 665.7, logistic.draws["msy"].item(), note="rK/4 of the printed r and K."),
        *_rule_rows(optima),
    ]
    announce("Simulating the optimal rule")
    rows += [*_simulation_rows(optima["linear"], seed), *_landings_rows(stock, optima)]
    rows += _estimation_rows(stock, seed)
    figures = {"rules": lambda: _rules_figure(optima), "landings": lambda: _landings_figure(stock, optima)}
    warnings = [warning for found in optima.values() for warning in found.warnings]
    rows = [replace(row, computed=float(row.computed)) for row in rows]
    return Reproduction("cod-sde", SOURCE, rows, NOTES, figures, warnings)


def _draw_rules(ax: Any, optima: Mapping[str, Optimum], labels: Mapping[str, str]) -> None:
    from fishstate.plots.style import GREY, INK

    biomass, noiseless = np.linspace(0, 3000, 601), optima["deterministic_5"]
    for (name, label), width in zip(labels.items(), (3.0, 1.6, 1.2), strict=True):
        ax.plot(biomass, optima[name].catch(biomass)[0], linewidth=width, label=label)
    ax.plot(biomass, noiseless.bliss(biomass)[0], "--", color=INK, linewidth=1, label="bliss")
    growth = noiseless.problem.drift(biomass[None], np.zeros(1))[0]
    ax.plot(biomass, growth, ":", color=GREY, label="growth")
    ax.set(xlabel="Biomass (1000 t)", ylabel="Catch (1000 t a year)", xlim=(0, 3000), ylim=(0, 800))


def _rules_figure(optima: Mapping[str, Optimum]) -> Figure:
    from fishstate.plots.style import panels

    figure, (left, right) = panels(2)
    _draw_rules(left, optima, {f"deterministic_{d}": f"{d}%" for d in (5, 10, 25)})
    _draw_rules(right, optima, {name: name for name in FITS})
    for ax, title in ((left, "No noise, by discount rate"), (right, "By form of noise, at 5%")):
        ax.set_title(title)
        ax.legend(frameon=False, loc="upper left")
    return figure


def _landings_figure(stock: Stock, optima: Mapping[str, Optimum]) -> Figure:
    from fishstate.plots.style import INK, panels

    figure, (ax,) = panels(1, size=(6.4, 4.2))
    _draw_rules(ax, optima, {name: name for name in FITS})
    biomass = stock.indices["assessment"].value
    ax.plot(biomass, stock.catch, "o", color=INK, markersize=4, label="landings")
    for year, *point in zip(stock.years, biomass, stock.catch, strict=True):
        ax.annotate(f"{year % 100:02d}", tuple(point), (4, 2), textcoords="offset points", fontsize=7)
    ax.set_title("Landings of 1985-2001 against the optimal rules")
    ax.legend(frameon=False, loc="upper left")
    return figure
