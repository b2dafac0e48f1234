"""The published criterion: replicate series of biomass against simulated paths, year by year.

With D the largest gap between the two distribution functions in a year, n series, m paths, and L Kolmogorov's
distribution function:

    z = D √(nm / (n + m))      "misfit" minimises Σ log L(z)      "p-values" maximises Σ log(1 − L(z))
"""

from __future__ import annotations

import numpy as np
from scipy import special

from fishstate.compiler.program import Program
from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System
from fishstate.filters import data

CRITERIA = ("misfit", "p-values")
_EXTINCT = 1e-6  # Below this share of the first biomass, all values are tied at zero.
_LEAST_L = 1e-12  # One year with no gap would otherwise decide everything.


def _program(system: System) -> Program:
    program, (state,) = Program(lanes=16), system.states
    inputs = data.Inputs(program, system, list(program.unknowns(len(system.free))))
    shocks = dict(zip(system.shocks, program.series("shocks", len(system.shocks), paths=True), strict=True))
    loop = program.loop(system.initial(inputs.first))
    loop.record("biomass", [loop.carry[state]])
    now = inputs.row | shocks | loop.carry
    loop.close(system.harvest(now, now["catch"] * system.evaluate(["catch_error"], now)[0])[0])
    return program


class Paths:
    """Biomass by (path, year) at any unbounded parameters, always with the same random numbers."""

    def __init__(self, system: System, stock: Stock, count: int, rng: np.random.Generator) -> None:
        inputs = data.input_arrays(system, stock, False)
        shocks = rng.standard_normal((count, inputs["rows"], len(system.shocks)))
        self._bound = system.built(_program).bind(shocks=shocks, **inputs)

    def __call__(self, point: np.ndarray) -> np.ndarray:
        return self._bound.run(point)["biomass"][..., 0]


class Comparison:
    """`series` is by (replicate, year), with NaN in the gaps. The first year is only the start."""

    def __init__(self, series: np.ndarray, paths: int, criterion: str) -> None:
        self._paths, self._criterion, self._unit = paths, criterion, np.nanmean(series[:, 0])
        seen = ~np.isnan(series)
        self._years = np.flatnonzero(seen.any(axis=0))[1:]
        self._seen, self._keys = seen.T[self._years], self._keyed(series)
        counts = self._seen.sum(axis=1)
        self._scale = np.sqrt(counts * paths / (counts + paths))

    def _keyed(self, biomass: np.ndarray) -> np.ndarray:
        """By (year, replicate), mapped in order into [2t, 2t + 1), so that one search serves all years."""
        share = np.minimum(biomass.T[self._years] / self._unit, 1e9)
        share = np.where(share > _EXTINCT, share, 0)
        return share / (1 + share) + 2 * np.arange(len(share))[:, None]

    def simulated(self, paths: np.ndarray) -> np.ndarray:
        """The paths' distribution function on both sides of each observed value, a row for each year."""
        keys, earlier = np.sort(self._keyed(paths)).ravel(), np.arange(len(self._years))[:, None]
        sides = [np.searchsorted(keys, self._keys, "left"), np.searchsorted(keys, self._keys, "right")]
        return (np.hstack(sides) / self._paths - earlier) * np.tile(self._seen, 2)

    def observed(self, weights: np.ndarray) -> np.ndarray:
        """The same for the series themselves, for each row of weights on them."""
        shares = weights[:, None] * self._seen
        shares /= shares.sum(axis=2, keepdims=True)
        keys = self._keys[:, :, None], self._keys[:, None]
        order = np.concatenate([np.less(*keys), np.less_equal(*keys)], axis=2)
        return np.einsum("byi,yij->byj", shares, order * 1.0, optimize=True) * np.tile(self._seen, 2)

    def gaps(self, simulated: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """D for every pair, by (simulated, observed, year)."""
        from scipy.spatial.distance import cdist

        years = range(len(self._years))
        return np.stack([cdist(simulated[:, t], observed[:, t], "chebyshev") for t in years], axis=2)

    def loss(self, simulated: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """What is minimised, by (simulated, observed)."""
        p = special.kolmogorov(self.gaps(simulated, observed) * self._scale)
        if self._criterion == "misfit":
            return np.log1p(-np.minimum(p, 1 - _LEAST_L)).sum(axis=2)
        return -np.log(np.maximum(p, 1e-300)).sum(axis=2)
