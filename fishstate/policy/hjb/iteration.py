"""Policy iteration from coarse grids to fine, on a range that widens until its top does not matter."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fishstate.policy.hjb.chain import Chain
from fishstate.policy.hjb.exact import Exact
from fishstate.policy.hjb.problem import Problem, interpolate

Scheme = type[Chain] | type[Exact]
MOST_ROUNDS = 200
MOST_SPILL = 1e-3  # Discounted biomass lost over the top, as a share of the unfished stock.
_WIDENINGS = 8


@dataclass(frozen=True)
class Iterate:
    """A rule and its value on `grid` × `top`, a row for each draw, and whether the value had settled."""

    grid: np.ndarray
    top: np.ndarray
    value: np.ndarray
    catch: np.ndarray
    spill: np.ndarray
    rounds: np.ndarray
    settled: np.ndarray

    def some(self, chosen: np.ndarray) -> Iterate:
        return replace(self, **{name: rows[chosen] for name, rows in vars(self).items() if name != "grid"})

    def at(self, table: np.ndarray, biomass: np.ndarray) -> np.ndarray:
        return interpolate(self.grid, table, biomass / self.top)


def iterate(scheme: Scheme, problem: Problem, top: np.ndarray, points: int, start: Iterate | None) -> Iterate:
    """Improve each draw's rule on one grid until its value stops changing."""
    draws, grid = len(top), scheme.grid(points)
    value, catch, spill = np.zeros((3, draws, points))
    solver = scheme(problem, top, points, draws)
    if start:
        catch = _refined(start.grid, start.catch, grid)
        value = solver.opening(_refined(start.grid, start.value, grid), catch)
    rounds, settled, working = np.zeros(draws, int), np.zeros(draws, bool), np.arange(draws)
    for count in range(MOST_ROUNDS):
        before = value[working]
        after, catch[working], spill[working] = solver.round(before, catch[working])
        value[working] = after
        rounds[working] += 1
        # No round can lower a value, so a fall is only rounding.
        change = (after - before).max(axis=1)
        settled[working] = (change <= solver.tolerance * abs(after).max(axis=1)) & (count > 0)
        moving = working[~settled[working] & np.isfinite(change)]
        if not len(moving):
            break
        if len(moving) < 0.7 * len(working):
            working, solver = moving, scheme(problem.draws(moving), top[moving], points, draws)
    return Iterate(grid, top, value, catch, spill, rounds, settled)


def _refined(coarse: np.ndarray, table: np.ndarray, fine: np.ndarray) -> np.ndarray:
    left, share = np.divmod(np.interp(fine, coarse, np.arange(len(coarse))), 1)
    left = left.astype(int)
    return table[:, left] + share * np.diff(table, append=table[:, -1:])[:, left]


def _first_top(problem: Problem, level: np.ndarray) -> np.ndarray:
    """Some sds of a step's noise above `level`."""
    noise = np.nan_to_num(problem.noise(problem.states(level)))
    return level * np.minimum(1.2 * np.exp(3 * noise / level), 3.0)


def solve_by(
    scheme: Scheme, problem: Problem, level: np.ndarray, points: int, top: float | None
) -> tuple[Iterate, Iterate]:
    """The solutions on the last grid but one and the last. `level` is the most that a stock holds without noise."""
    ladder = [points]
    while len(ladder) < 2 or ladder[-1] > 128:
        ladder.append(max(32, ladder[-1] // (16 * scheme.refinement) * 16))
    tops = _first_top(problem, level) if top is None else np.full(level.shape, float(top))
    fine = iterate(scheme, problem, tops, ladder[-1], None)
    for _ in range(_WIDENINGS if top is None else 0):
        narrow = fine.at(fine.spill, level) > MOST_SPILL * level
        if not narrow.any():
            break
        fine = iterate(scheme, problem, np.where(narrow, 1.6, 1) * fine.top, ladder[-1], fine)
    for size in reversed(ladder[:-1]):
        coarse, fine = fine, iterate(scheme, problem, fine.top, size, fine)
    return coarse, fine
