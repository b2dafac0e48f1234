"""Reference points, derived from the dynamics without noise.

Hold the biomass at a level by catching its surplus, let every other state settle, and the catch is the
sustainable yield at that level. MSY is the largest such yield. Covariates stand at their means, and a state
that does not revert, such as a random walk in productivity, at its present value. A discrete state is held in one
regime, by default its lowest.

Only what is landed counts, and a level is sustainable only if every state is steady and alive there. A catch that
slowly empties one of two areas is no sustainable yield, however well the other holds up the total.
"""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import symbol
from fishstate.compiler.program import Program
from fishstate.core.model import keys
from fishstate.core.model.chain import Regime, chain_of
from fishstate.core.model.system import TINY, System, Values, compute
from fishstate.numerics.one_dimension import boundary, maximise

_STEADY = 1e-4  # The most that a steady state changes in a step, as a share of itself.
_ALIVE = 1e6 * TINY


def states_at(system: System, values: Values, biomass: Any) -> dict[str, Any]:
    """The states in `values`, with the fished ones scaled alike so as to have this `biomass`."""
    # A vector goes as a whole, since the ages that escape the catch count in the biomass too.
    caught = {name.partition("[")[0] for name in system.states if "catch" in system.uses([keys.state(name).next])}
    fished = [name for name in system.states if name.partition("[")[0] in caught]
    fished = [name for name in fished if name in system.uses(["biomass"])] or fished
    positive = [name for name in fished if system.states[name] == "positive"] or fished
    level = system.expression("biomass")
    scaled = [symbol(name) for name in positive]
    elasticity = jacobian([level], scaled)[0] @ np.array(scaled) / level
    states = {name: values[name] for name in system.states}
    if level in scaled:
        return states | {name: states[name] * (biomass / states[level.data]) for name in positive}
    for _ in range(4):  # Newton's method in logs, exact at once for a power law.
        now, power = compute([level, elasticity], {**values, **states})
        states |= {name: states[name] * (biomass / now) ** (1 / power) for name in positive}
    return states


def catch_towards(system: System, now: Values, catch: Any, target: Any, most: Any, least_slope: float) -> Any:
    """One Newton step from `catch`, towards the one after which a deterministic step leaves the biomass at `target`."""
    after = system.biomass(system.deterministic_step({"catch": symbol("catch")}))
    reached, change = compute([after, jacobian([after], [symbol("catch")])[0, 0]], {**now, "catch": catch})
    return fn.clip(catch + (reached - target) / fn.maximum(-change, least_slope), 0.0, most)


def _inputs(system: System) -> list[str]:
    return [*system.parameters, *system.states, *system.covariates, "year"]


def _program(system: System) -> Program:
    program = Program(lanes=16)
    names = _inputs(system)
    values: dict[str, Any] = dict(zip(names, program.input("values", len(names), paths=True), strict=True))
    values |= dict.fromkeys(system.shocks, 0.0)
    (target,) = program.input("target", 1, paths=True)

    loop = program.loop({"states": states_at(system, values, target), "catch": 0.0, "surplus": 0.0, "change": 0.0})
    now = values | loop.carry["states"]
    # Short of all that is there, where the floor would hide the slope.
    most = 0.999999 * system.evaluate(["available"], now)[0]
    catch = catch_towards(system, now, fn.minimum(loop.carry["catch"], most), target, most, least_slope=0.01)
    following = system.deterministic_step(now | {"catch": catch})
    gap = abs(system.biomass(now | following) - target)
    (landed,) = system.evaluate(["landed"], now | {"catch": catch})
    changes = (abs(following[name] / now[name] - 1) for name, kind in system.states.items() if kind == "positive")
    carried = {"catch": catch, "surplus": landed - gap, "change": reduce(fn.maximum, changes, 0.0)}
    if len(system.states) > 1:
        # Half steps damp the cycles of age classes without moving the equilibrium.
        following |= {k: (now[k] + following[k]) / 2 for k in following if system.states[k] != "discrete"}
    else:
        following = loop.carry["states"]
    end = loop.close({"states": following} | carried)
    program.output("yield", [end["surplus"] / system.step_length, end["change"], *end["states"].values()])
    return program


class Equilibria:
    """The steady states of a model, for each draw in `values` (parameters, states and `year`), in one `regime`."""

    def __init__(self, system: System, values: Values, regime: Regime | None = None) -> None:
        system.require_biomass("Reference points")
        self._held: dict[str, float] = {}
        if (chain := chain_of(system)) and chain.lasts(held := regime or chain.regimes[0]):
            system, self._held = chain.held(system, held), dict(zip(chain.names, held, strict=True))
        self.system = system
        known = {"year": 0.0, **system.covariates, **system.fixed, **values}
        table = np.column_stack(np.broadcast_arrays(*(np.ravel(known[name]) for name in _inputs(system))))
        self.start = np.maximum(system.biomass(dict(zip(_inputs(system), table.T, strict=True))), TINY)
        self._program, self._table, self._several = system.built(_program), table, len(system.states) > 1
        self._positive = np.array([kind == "positive" for kind in system.states.values()])
        self._settle(self.start)

    def _settle(self, biomass: np.ndarray, patience: int = 150) -> None:
        """Let slow states settle once, at this biomass, rather than at every level tried."""
        system, table = self.system, self._table
        if self._several:
            settled = self._program.bind(2000, values=table, target=biomass[:, None]).run()["yield"][:, 2:]
            states = table[:, len(system.parameters) :][:, : len(system.states)]
            keep = np.isfinite(settled).all(axis=1) & ~self._lost(settled, states)
            states[keep] = settled[keep]
        steps = patience if self._several else 8 if system.continuous else 6
        self._bound = self._program.bind(steps, values=table, target=0.0)

    def _lost(self, states: np.ndarray, before: np.ndarray) -> np.ndarray:
        return ((states < _ALIVE) & (before >= _ALIVE))[:, self._positive].any(axis=1)

    def _at(self, biomass: Any) -> np.ndarray:
        self._bound.update(target=np.reshape(biomass, (-1, 1)))
        return self._bound.run()["yield"]

    def _surplus(self, biomass: Any) -> np.ndarray:
        return np.nan_to_num(self._at(biomass)[:, 0], nan=-np.inf, neginf=-np.inf)

    def sustainable_yield(self, biomass: Any) -> np.ndarray:
        """The yearly catch that holds each draw at `biomass`; negative where none can."""
        found = self._at(biomass)
        surplus = np.nan_to_num(found[:, 0], nan=-np.inf, neginf=-np.inf)
        if not self._several:
            return surplus
        before = self._table[:, len(self.system.parameters) :][:, : len(self.system.states)]
        holds = (found[:, 1] < _STEADY) & ~self._lost(found[:, 2:], before)
        return np.where(holds | (surplus < 0), surplus, -np.inf)

    def states(self, biomass: Any) -> dict[str, np.ndarray]:
        held = {name: np.full(len(self.start), value) for name, value in self._held.items()}
        return dict(zip(self.system.states, self._at(biomass)[:, 2:].T, strict=True)) | held

    def reference_points(self) -> dict[str, np.ndarray]:
        """`msy` (a year), `bmsy`, `fmsy` and `unfished`; NaN for a draw with no sustainable yield at any level."""
        levels = self.start * 4.0 ** np.arange(-4, 9)[:, None]
        yields = np.array([self._surplus(level) for level in levels])
        best, draws = yields.argmax(axis=0), np.arange(levels.shape[1])
        peak = np.log(levels[best, draws])
        bmsy = np.exp(maximise(lambda u: self._surplus(np.exp(u)), peak - np.log(4), peak + np.log(4)))
        msy, (unfished, _) = self.sustainable_yield(bmsy), boundary(lambda b: self._surplus(b) > 0, bmsy, bmsy * 32)
        # A peak beside a cliff, where some state gives out, may be a false one.
        if self._several and not np.all((msy > 0) & (self.sustainable_yield(bmsy / 2) > 0)):
            lasting, lasting_yield, its_unfished = self._lasting_optimum()
            failed = (lasting_yield > msy) | ~(msy > 0)
            bmsy, msy = np.where(failed, lasting, bmsy), np.where(failed, lasting_yield, msy)
            unfished = np.where(failed, its_unfished, unfished)
        msy = np.where((msy > 0) & (best < len(levels) - 1), msy, np.nan)
        points = {"msy": msy, "bmsy": bmsy, "fmsy": msy / bmsy, "unfished": unfished}
        return {name: np.where(np.isnan(msy), np.nan, value) for name, value in points.items()}

    def _lasting_optimum(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """BMSY, MSY and the unfished biomass, among the levels at which every state lasts."""
        # No catch is taken below a level out of reach, so the states settle as if unfished.
        self._settle(16 * self.start, patience=1000)
        unfished = self.system.biomass(dict(zip(_inputs(self.system), self._table.T, strict=True)))
        unfished = np.where(abs(self._surplus(unfished)) < _STEADY * unfished, unfished, np.nan)
        _, lowest = boundary(lambda b: self.sustainable_yield(b) <= 0, unfished / 50, unfished * 0.98)
        peak = np.exp(maximise(lambda u: self._surplus(np.exp(u)), np.log(lowest), np.log(unfished)))
        bmsy = np.maximum(peak, lowest)
        return bmsy, self.sustainable_yield(bmsy), unfished
