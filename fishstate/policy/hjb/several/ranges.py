"""Where each draw's lattice must reach. Its stock is simulated, unfished and fished, to see where the states go."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fishstate.core.model import keys
from fishstate.core.model.system import System, Values
from fishstate.policy.hjb.problem import Problem
from fishstate.policy.hjb.several.bellman import MOST_NODES
from fishstate.policy.hjb.several.lattice import Axis, Lattice
from fishstate.policy.hjb.several.structure import Structure
from fishstate.policy.loop.stock import fished_states
from fishstate.support.errors import InputError, UnsupportedError

_PATHS, _YEARS = 96, 60
_TAIL, _MARGIN = 0.002, 0.15  # The share of what was simulated that may lie past an end, and the room added there.
_FLOOR, _MOST_LEVELS = 1e-4, 6


def lattices(
    problem: Problem, structure: Structure, fmsy: np.ndarray, points: int | None, top: float | None
) -> list[Lattice]:
    """One for each draw. `problem.values` has the present states too, and `fmsy` is a column."""
    system, fished = problem.system, fished_states(problem.system)
    visited = _visited(problem, structure, fmsy)
    levels = {name: _levels(system, name, visited[name], problem.values[name]) for name in structure.discrete}
    discrete = [Axis(name, "even", x, x[0], x[-1], len(x)) for name, x in levels.items() if len(x) > 1]
    counts = _counts(system, structure, math.prod(axis.count for axis in discrete), len(fmsy), points)
    found = []
    for draw in range(len(fmsy)):
        axes = []
        for name, count in counts.items():
            low, high = _ends(visited[name][draw], problem.values[name][draw].item())
            if positive := system.states[name] == "positive":
                # At zero a state stays for ever, and only a catch from the biomass should be able to put it there.
                low = 0.0 if name in system.uses(["biomass"]) else max(0.0 if name in fished else low, _FLOOR * high)
            axes.append(Axis(name, "graded" if positive else "even", (), low, high, count))
        if top is not None:
            axes[0] = _topped(system, axes[0], top)
        found.append(Lattice((*axes, *discrete)))
    return found


def _visited(problem: Problem, structure: Structure, fmsy: np.ndarray) -> dict[str, np.ndarray]:
    """The values that each state takes, a row for each draw. Every draw meets the same chance."""
    system, rng = problem.system, np.random.default_rng(0)
    rate = np.nan_to_num(fmsy, nan=0.1) * system.step_length * np.resize([0.0, 0.0, 1.0, 2.0], _PATHS)
    now: dict[str, Any] = {**problem.values, **problem.no_shocks}
    history: dict[str, list[np.ndarray]] = {name: [] for name in structure.states}

    def advance(now: Values, catch: np.ndarray) -> dict[str, np.ndarray]:
        following, _ = system.harvest(now, catch)
        for name, kept in history.items():
            kept.append(np.broadcast_to(following[name], rate.shape))
        return {**now, **following}

    # A state that can fall for ever, such as a logarithm, needs room for a stock that is all but emptied.
    emptied = now
    for _ in range(3):
        emptied = advance(emptied, 0.9 * system.biomass(emptied))
    for _ in range(round(_YEARS / min(max(system.step_length, 0.25), 1.0))):
        shocks = {name: rng.standard_normal(_PATHS) for name in system.shocks}
        for name, _ in structure.switches:
            shocks[name][:2] *= 5  # So that even a rare regime turns up.
        now = advance(now | shocks, rate * system.biomass(now))
    return {name: np.hstack(kept) for name, kept in history.items()}


def _ends(visited: np.ndarray, present: float) -> tuple[float, float]:
    low, high = np.quantile(np.append(visited[np.isfinite(visited)], present), [_TAIL, 1 - _TAIL])
    low, high = min(low, present), max(high, present)
    room = max(_MARGIN * (high - low), 1e-3 * abs(high)) or 1e-3
    return float(low - room), float(high + room)


def _levels(system: System, name: str, visited: np.ndarray, present: np.ndarray) -> tuple[float, ...]:
    if system.states[name] == "discrete":  # Any other was fitted as a real number, and may lie between its values.
        visited = np.append(visited, present)
    levels = np.unique(visited[np.isfinite(visited)].round(9))
    if len(levels) > _MOST_LEVELS:
        raise UnsupportedError(
            f"HJB cannot serve {system.name}: its discrete state '{name}' takes more than {_MOST_LEVELS} values, and "
            "each multiplies the size of the grid. Use the solver 'sops'."
        )
    return tuple(levels.tolist())


def _counts(system: System, structure: Structure, levels: int, draws: int, points: int | None) -> dict[str, int]:
    """The nodes on each continuous axis. Those that the catch comes out of are first, and get the most."""
    biomass = system.uses(["biomass"])
    caught = [name for name in structure.continuous if "catch" in system.uses([keys.state(name).next])]
    names = sorted(structure.continuous, key=lambda name: (name not in biomass, name not in caught))
    if points is not None:
        if (size := levels * points ** len(names)) > MOST_NODES:
            raise InputError(
                f"HJB: {points:,} points for each state make a grid of {size:,} nodes, and the limit is "
                f"{MOST_NODES:,}. Give at most {int((MOST_NODES / levels) ** (1 / len(names)))}."
            )
        return dict.fromkeys(names, points)
    shares = np.array([2.0 if name in biomass else 1.0 for name in names])
    size = (0, 128, 2_000, 3_500)[len(names)] * (8 if draws <= 4 else 1) / math.sqrt(levels)
    counts = shares * (size / shares.prod()) ** (1 / len(names))
    return dict(zip(names, counts.round().astype(int).tolist(), strict=True))


def _topped(system: System, axis: Axis, top: float) -> Axis:
    if system.expression("biomass") is not system.expression(axis.state):
        raise InputError(f"HJB: `top` is a biomass, and that is not one of the states of {system.name}. Leave it out.")
    return axis._replace(low=min(axis.low, top / 2), high=float(top))
