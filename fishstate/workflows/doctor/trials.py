"""Small jobs whose answers are known without the compiler. Each returns its greatest difference from that answer."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import evaluate, symbol
from fishstate.compiler.program import Program
from fishstate.core.data.stock import Stock
from fishstate.core.model.declaration import Observation, Parameter, State
from fishstate.core.model.model import Model


def _difference(found: Any, expected: Any) -> float:
    """Relative for large numbers and absolute for small ones. Anything not finite must match exactly."""
    found, expected = np.asarray(found), np.asarray(expected)
    finite = np.isfinite(expected)
    if not np.array_equal(found[~finite], expected[~finite], equal_nan=True):
        return math.inf
    return float(np.max(abs(found[finite] - expected[finite]) / (1 + abs(expected[finite]))))


def _operations(x: Any) -> list[Any]:
    functions = (fn.exp, fn.log, fn.sqrt, fn.floor, fn.sin, fn.cos, fn.sigmoid)
    return [*(function(x) for function in functions), 3 * x - 1, 1 / x, fn.clip(x, -1, 1), fn.equal(x, 1), x <= 0]


def arithmetic() -> float:
    """Every operation, on single numbers and on vectors."""
    x = np.concatenate([[0, 1, np.inf, -np.inf, np.nan], np.linspace(-700, 700, 999), np.geomspace(1e-200, 100, 999)])
    expected = np.column_stack(evaluate(_operations(symbol("x")), {"x": x}))
    found = []
    for lanes in (1, 16):
        program = Program(lanes)
        program.output("y", _operations(program.input("x", 1, paths=True)[0]))
        found.append(program.bind(0, x=x[:, None]).run()["y"])
    return _difference(found, [expected, expected])


def _fished(biomass: Any, rate: Any, shock: Any, competitors: Any) -> Any:
    """A year of Ricker growth under a harvest rate."""
    return (1 - rate) * biomass * fn.exp(0.5 * (1 - competitors) + 0.2 * shock)


def _fishery(lanes: int, paths: int, ensemble: bool) -> float:
    """The mean of the summed log catches, and its gradient by a table of harvest rates for small and large stocks."""
    years, rates = 40, np.array([0.1, 0.3])
    shocks = np.random.default_rng(0).standard_normal((paths, years, 1))

    program = Program(lanes)
    table, (shock,) = program.unknowns(2), program.series("shock", 1, paths=True)
    loop = program.loop([1.0, 0.0])
    biomass, total = loop.carry
    rate, competitors = table[biomass > 0.5], fn.lane_mean(biomass) if ensemble else biomass
    program.objective = loop.close([_fished(biomass, rate, shock, competitors), total + fn.log(rate * biomass)])[1]
    found = np.append(*program.bind(years, shock=shocks).value_and_gradient(rates))

    def by_numpy(table: np.ndarray) -> complex:
        biomass, total = np.ones(paths, complex), 0
        for shock in shocks[..., 0].T:
            rate, competitors = table[(biomass.real > 0.5) * 1], biomass.mean() if ensemble else biomass
            biomass, total = _fished(biomass, rate, shock, competitors), total + np.log(rate * biomass)
        return complex(np.mean(total))

    # A tiny imaginary step gives a derivative without the rounding of a finite difference.
    gradient = [by_numpy(rates + 1e-30j * step).imag / 1e-30 for step in np.eye(2)]
    return _difference(found, [by_numpy(rates).real, *gradient])


def _random_walk() -> tuple[Model, Stock]:
    model = Model(
        parameters={"sd": Parameter((0.1, 2))},
        shocks=["e"],
        states={"x": State(lambda e: e, lambda x, sd, e: x + sd * e, support="real")},
        observations={"y": Observation(lambda x: x, lambda: 0.5)},
    )
    y = np.cumsum(np.random.default_rng(0).standard_normal(21))
    return model, Stock(np.arange(2000, 2020), np.zeros(20), covariates={"y": y})


def kalman_filter() -> float:
    """A random walk seen with error, whose observations are jointly normal."""
    from fishstate.estimators.kalman.ekf import run_filter

    (model, stock), sd = _random_walk(), 0.7
    y, t = stock.covariates["y"], np.arange(21)
    covariance = 1 + sd**2 * np.minimum.outer(t, t) + 0.5**2 * np.eye(len(t))
    expected = -0.5 * (y @ np.linalg.solve(covariance, y) + np.linalg.slogdet(2 * math.pi * covariance)[1])
    return _difference([run_filter(model.bind(stock), stock, {"sd": sd}).log_likelihood.sum()], [expected])


def sampler() -> float:
    """The mean and sd of 20,000 draws from a normal. Their Monte Carlo error is about 0.01."""
    from fishstate.estimators.bayes import nuts

    program = Program()
    program.objective = -0.5 * (program.unknowns(1)[0] - 1) ** 2
    draws = nuts.sample(program.bind(0), seed=1, chains=4, tune=200, draws=5000, target_accept=0.8).points
    return float(max(abs(draws.mean() - 1), abs(draws.std() - 1)))


def saving() -> float:
    from fishstate.core.results.loading import load
    from fishstate.estimators import fit

    made = fit(*_random_walk(), "ekf", draws=20)
    with tempfile.TemporaryDirectory() as folder:
        made.save(path := Path(folder, "año.nc"))
        return _difference(load(path).states["x"], made.states["x"])


# Each with the difference that is allowed.
TRIALS: dict[str, tuple[Callable[[], float], float]] = {
    "arithmetic": (arithmetic, 1e-13),
    "simulation and gradient": (lambda: _fishery(lanes=16, paths=2001, ensemble=False), 1e-11),
    "ensemble": (lambda: _fishery(lanes=32, paths=32, ensemble=True), 1e-11),
    "Kalman filter": (kalman_filter, 1e-11),
    "sampler": (sampler, 0.06),
    "saving and opening": (saving, 0.0),
}
