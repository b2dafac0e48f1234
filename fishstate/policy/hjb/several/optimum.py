"""Each draw's optimal rule on several states, and what can be read from it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fishstate.core.model.reference_points import states_at
from fishstate.core.model.system import TINY
from fishstate.policy.hjb.optimum import Summaries, checked_biomasses
from fishstate.policy.hjb.problem import Problem
from fishstate.policy.hjb.several.bellman import Step, Table, totals
from fishstate.policy.hjb.several.lattice import Lattice
from fishstate.policy.hjb.several.structure import Structure
from fishstate.support.errors import unknown

_SETTLING, _SETTLED = 300, 60  # Steps without noise, and the last of them that are averaged.
_MOST_SPILL, _MOST_GRID_CHANGE = 0.1, 0.15  # The finer grid's error is about a third of that change.


@dataclass(frozen=True, eq=False, repr=False)
class OptimumOfStates(Summaries):
    """The best rule for each draw, were its parameters and states known, over an infinite horizon.

    Methods take biomasses, and any other states by name, and give arrays of shape (draws, biomasses). A state that is
    not named is as it is now in that draw; those that make up the biomass keep their proportions.
    """

    problem: Problem
    structure: Structure
    draws: np.ndarray
    level: np.ndarray
    coarse: tuple[Table, ...]
    fine: tuple[Table, ...]
    notes: tuple[str, ...] = ()
    method: str = "exact"

    def some(self, chosen: np.ndarray) -> OptimumOfStates:
        """The same for the rows in `chosen`."""
        tables: dict[str, Any] = {name: tuple(getattr(self, name)[k] for k in chosen) for name in ("coarse", "fine")}
        problem = self.problem.draws(chosen)
        return replace(self, problem=problem, draws=self.draws[chosen], level=self.level[chosen], **tables)

    def value(self, biomass: Any = None, **states: Any) -> np.ndarray:
        """The expected present value of all profits from these states."""
        return np.array([step.best(table.value)[1] for step, table in self._steps(self.fine, biomass, states)])

    def catch(self, biomass: Any = None, **states: Any) -> np.ndarray:
        """The optimal quota for a step. `value` and `bliss` take the same arguments.

        Parameters
        ----------
        biomass
            The opening biomass, or several, in the catch's units. None takes that of the states.
        **states
            Any states by name, each one value or several. The rest are as they are now in each draw.

        Returns
        -------
        numpy.ndarray
            The quotas, with a row for each draw.
        """
        return np.array([step.best(table.value)[0] for step, table in self._steps(self.fine, biomass, states)])

    quota = catch

    def bliss(self, biomass: Any = None, **states: Any) -> np.ndarray:
        """The myopic catch, which makes the most of this step's profit and ignores the future."""
        return np.array([step.best(0 * table.value)[0] for step, table in self._steps(self.fine, biomass, states)])

    def _steps(self, tables: tuple[Table, ...], biomass: Any, given: dict[str, Any]) -> Iterator[tuple[Step, Table]]:
        system = self.problem.system
        for name in given.keys() - system.states.keys():
            raise unknown("state", name, system.states, "HJB")
        now = {**self.problem.values, **{name: np.array(x, dtype=float, ndmin=2) for name, x in given.items()}}
        if biomass is not None:
            now |= states_at(system, now, np.maximum(checked_biomasses(biomass), TINY))
        columns = np.broadcast_arrays(self.level, *(now[name] for name in system.states))[1:]
        for row, table in enumerate(tables):
            states = {name: column[row] for name, column in zip(system.states, columns, strict=True)}
            yield Step(self.problem.draws([row]), self.structure, table.lattice, states), table

    @cached_property
    def _settled(self) -> tuple[np.ndarray, np.ndarray]:
        """The biomass and the catch, by draw and step, long after the rule was first followed without noise."""
        system, now, path = self.problem.system, {**self.problem.values, **self.problem.no_shocks}, []
        lattice, catches = Lattice.together([t.lattice for t in self.fine]), np.array([t.catch for t in self.fine])
        rows = np.arange(len(catches))[:, None]
        for _ in range(_SETTLING):
            quota = sum(share * catches[rows, place.astype(int)] for place, share in lattice.around(now))
            following, landed = system.harvest(now, quota)
            path.append((system.biomass(now), landed))
            now |= {name: state + 0 * quota for name, state in following.items()}
        biomass, catch = np.array(path[-_SETTLED:])[..., 0].transpose(1, 2, 0)
        return np.where(biomass > 1e-6 * self.level, biomass, 0.0), catch

    @cached_property
    def steady_state(self) -> np.ndarray:
        """The biomass at which the rule holds the stock without noise, or its mean if it cycles."""
        return self._settled[0].mean(axis=1)

    @cached_property
    def steady_catch(self) -> np.ndarray:
        """The yearly catch at the steady state."""
        return self._settled[1].mean(axis=1) / self.problem.system.step_length

    @cached_property
    def pulses(self) -> np.ndarray:
        """Whether, even without noise, the rule fishes the stock down and lets it rebuild, over and over."""
        steps = np.diff(self._settled[0])
        return abs(steps).sum(axis=1) - abs(steps.sum(axis=1)) > 0.02 * _SETTLED * self.level[:, 0]

    @cached_property
    def moratorium(self) -> np.ndarray:
        """The biomass below which the fishery closes, with the other states as they are now: 0 if it never does, NaN if
        it never opens. Fishing out a stock that is too small to recover is not counted as open."""
        biomass = self.level * np.linspace(0, 1.2, 481)
        closed = self.catch(biomass) <= 1e-6 * biomass
        closed[:, 0] = True
        start = np.where(closed & (biomass <= self.steady_state[:, None]), biomass, 0.0).max(axis=1, keepdims=True)
        opened = ~closed & (biomass > start)
        last_closed = biomass[np.arange(len(biomass)), opened.argmax(axis=1) - 1]
        return np.where(opened.any(axis=1), last_closed, np.nan)

    @cached_property
    def solved(self) -> np.ndarray:
        return np.array([table.settled for table in self.fine])

    @cached_property
    def evidence(self) -> dict[str, Any]:
        """Of the worst draw: the `rounds` on the last grid, the share by which the present value moved from a grid with
        half the nodes on each axis (`grid_change`), and the discounted share of time at its outer edges (`spill`)."""
        value, lattice = self.value(), self.fine[0].lattice
        rough = np.array([step.best(table.value)[1] for step, table in self._steps(self.coarse, None, {})])
        change = abs(value - rough)[:, 0] / np.maximum([abs(table.value).mean() for table in self.fine], TINY)
        spill = np.array([self._spill(row) if solved else 0.0 for row, solved in enumerate(self.solved)])
        return {
            "points": lattice.size,
            "coarser_points": self.coarse[0].lattice.size,
            "nodes": {axis.state: axis.count for axis in lattice.axes},
            "rounds": max(table.rounds for table in self.fine),
            "grid_change": float(change[self.solved].max(initial=0)),
            "spill": float(spill.max()),
        }

    def _spill(self, row: int) -> float:
        problem, table = self.problem.draws([row]), self.fine[row]
        _, moves = Step(problem, self.structure, table.lattice).chain(table.catch)
        visits = totals(moves.T, table.lattice.spread(problem.values))
        return float(visits[table.lattice.edges].sum() / visits.sum())

    @property
    def _grid_warnings(self) -> list[str]:
        found = []
        if self.evidence["spill"] > _MOST_SPILL:
            found.append(
                f"In one draw the states spend {self.evidence['spill']:.0%} of the time at the edge of the HJB grid, "
                "so its rule may not be the best. Compare it with that of SOPS."
            )
        if self.evidence["grid_change"] > _MOST_GRID_CHANGE:
            found.append(
                f"In one draw HJB's value moves by {self.evidence['grid_change']:.0%} when the grid is halved, so it "
                "is rough. Raise `points`. The rule's score in the closed loop is not affected."
            )
        return found
