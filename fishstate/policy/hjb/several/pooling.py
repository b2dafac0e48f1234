"""One rule for all draws, on a lattice of the manager's estimates.

A manager who learns comes to know which draw is true, and gets the median of the draws' own rules, each scaled to its
BMSY. For any other, policy iteration on the draws' chains together improves on that median, as it does for one state.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fishstate.core.model.reference_points import states_at
from fishstate.core.model.system import TINY
from fishstate.policy.hjb.pooling import BOLDEST, EVERYWHERE, improve
from fishstate.policy.hjb.several.bellman import Step, search, totals
from fishstate.policy.hjb.several.lattice import Lattice
from fishstate.policy.hjb.several.optimum import OptimumOfStates
from fishstate.policy.loop.stock import fished_states
from fishstate.policy.rules.table import StateTable


def _sized_states(optimum: OptimumOfStates) -> tuple[str, ...]:
    """The states that are larger in a larger stock: juveniles, say, but not a predator with its own capacity.

    Where the draws differ in size, they show which. Otherwise it is those that make up the biomass.
    """
    system, sizes = optimum.problem.system, np.log(optimum.level[:, 0])
    now = optimum.problem.values
    doubled = states_at(system, now, 2 * system.biomass(now))
    found = []
    for axis in Lattice.together([table.lattice for table in optimum.fine]).axes:
        if axis.levels or axis.state not in fished_states(system):
            continue
        widths = np.log(axis.high - axis.low)[:, 0]
        follows = sizes.std() > 0.02 and np.polyfit(sizes, widths, 1)[0] > 0.5
        if follows or np.allclose(doubled[axis.state], 2 * now[axis.state], atol=TINY):
            found.append(axis.state)
    return tuple(found)


def _as_rule(optimum: OptimumOfStates, lattice: Lattice, quota: np.ndarray, sized: Sequence[str]) -> StateTable:
    """A state that is the biomass goes by that name, so that any estimate of it can be put in."""
    system = optimum.problem.system
    names = {name: name for name in system.states} | {system.expression("biomass").data: "biomass"}
    nodes = {names[axis.state]: axis.nodes for axis in lattice.axes}
    table = quota.reshape(lattice.shape).copy()
    # It may pay to fish out a stock that cannot recover, but a fishery that has closed stays so as the stock falls.
    closed = table <= 1e-9 * optimum.level.min()
    table[np.logical_or.accumulate(closed[::-1])[::-1]] = 0.0
    return StateTable(nodes, table, tuple(names[name] for name in sized))


class _Chains:
    """Each draw's, on its own one of the `lattices`. No quota goes above `most`."""

    def __init__(self, optimum: OptimumOfStates, lattices: Sequence[Lattice], most: np.ndarray) -> None:
        problems = [optimum.problem.draws([row]) for row in range(len(lattices))]
        pairs = list(zip(problems, lattices, strict=True))
        self.steps = [Step(problem, optimum.structure, lattice) for problem, lattice in pairs]
        self.starts = np.array([lattice.spread(problem.values) for problem, lattice in pairs]) + EVERYWHERE / len(most)
        self.most, self._values, self._visits = most, 0 * self.starts, 0 * self.starts

    def valued(self, quota: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The mean value of the present stock, and by draw and node the value and the discounted visits."""
        value, visits = self._values.copy(), self._visits.copy()
        for row, step in enumerate(self.steps):
            profit, moves = step.chain(quota)
            value[row], visits[row] = totals(moves, profit, value[row]), totals(moves.T, self.starts[row], visits[row])
        self._values, self._visits = value, visits
        return float((self.starts * value).sum(axis=1).mean()), value, visits

    def improved(self, value: np.ndarray, visits: np.ndarray) -> np.ndarray:
        def worth(quota: np.ndarray) -> np.ndarray:
            by_draw = [step.worth(quota, later) for step, later in zip(self.steps, value, strict=True)]
            return (np.maximum(visits, TINY) * by_draw).sum(axis=0)

        return search(worth, self.most, 0.0)[0]


def _common(lattices: Sequence[Lattice]) -> Lattice:
    """One that reaches as far as most of these do."""
    axes = Lattice.together(lattices).axes
    return Lattice(tuple(a._replace(low=np.quantile(a.low, 0.1), high=np.quantile(a.high, 0.9)) for a in axes))


def own_rule(optimum: OptimumOfStates) -> StateTable:
    """That of the only draw."""
    (table,) = optimum.fine
    return _as_rule(optimum, table.lattice, table.catch, _sized_states(optimum))


def pooled_rule(optimum: OptimumOfStates, scales: np.ndarray, learns: bool) -> StateTable:
    """A draw's stock is its entry of `scales` times the estimated one. So is its quota, if the manager `learns`."""
    sized = _sized_states(optimum)
    common = _common([table.lattice.scaled(sized, 1 / s) for table, s in zip(optimum.fine, scales, strict=True)])
    lattices = [common.scaled(sized, scale) for scale in scales]
    own = np.array(
        [
            Step(optimum.problem.draws([row]), optimum.structure, table.lattice, lattice.states).best(table.value)[0]
            for row, (table, lattice) in enumerate(zip(optimum.fine, lattices, strict=True))
        ]
    )
    if learns:
        return _as_rule(optimum, common, np.median(own / scales[:, None], axis=0), sized)
    chains = _Chains(optimum, lattices, np.quantile(own, BOLDEST, axis=0))
    return _as_rule(optimum, common, improve(chains, np.median(own, axis=0)), sized)
