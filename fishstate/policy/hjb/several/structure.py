"""Which of a model's states and shocks the value depends on, and which of them jump."""

from __future__ import annotations

from typing import NamedTuple

from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import ZERO, Expr, ordered, symbol, symbols_in
from fishstate.core.model import keys
from fishstate.core.model.system import System
from fishstate.support.errors import UnsupportedError
from fishstate.support.wording import quoted

MOST_CONTINUOUS, MOST_DISCRETE = 3, 2


class Structure(NamedTuple):
    """`shocks` act smoothly. Each of the `switches` is a shock that is only ever compared with something, as when it
    picks a regime; with it come the expressions that change sign where its outcome changes."""

    continuous: tuple[str, ...]
    discrete: tuple[str, ...]
    shocks: tuple[str, ...]
    switches: tuple[tuple[str, tuple[Expr, ...]], ...]

    @property
    def states(self) -> tuple[str, ...]:
        return self.continuous + self.discrete

    @classmethod
    def of(cls, system: System, profit: Expr, several: bool) -> Structure:
        """Raises `UnsupportedError` if no grid could hold the states."""
        read = [profit, *map(system.expression, ("biomass", "available", "landed"))]
        steps: dict[str, Expr] = {}
        while more := symbols_in([*read, *steps.values()]) & system.states.keys() - steps.keys():
            steps |= {name: system.expression(keys.state(name).next) for name in more}
        states = [name for name in system.states if name in steps]
        if len(states) > MOST_CONTINUOUS + MOST_DISCRETE:
            raise _too_large(system, f"{len(states)} states")
        discrete = [name for name in states if system.states[name] == "discrete" or _jumps(system, steps[name])]
        continuous = [name for name in states if name not in discrete]
        if len(continuous) > MOST_CONTINUOUS or len(discrete) > MOST_DISCRETE:
            raise _too_large(system, f"{len(states)} states, {len(continuous)} of them continuous")
        if not set(continuous) & system.uses(["biomass"]):
            raise UnsupportedError(
                f"HJB cannot serve {system.name}: its biomass is discrete, so value has no slope. Use 'sops'."
            )
        if not several:  # The schemes for one state treat all shocks alike.
            return cls(tuple(continuous), (), system.shocks, ())

        read += [steps[name] for name in states]
        used = [name for name in system.shocks if name in symbols_in(read)]
        switches = {name: _margins(read, name) for name in used if _is_flat(read, [name])}
        for name in discrete:
            if (causes := symbols_in([steps[name]]) & {*used, "catch"}) - {"catch", *switches}:
                raise _tangled(system, causes)
        for name, margins in switches.items():
            if (causes := symbols_in(margins) & {*used, "catch"}) != {name}:
                raise _tangled(system, causes | {name})
        shocks = tuple(name for name in used if name not in switches)
        return cls(tuple(continuous), tuple(discrete), shocks, tuple(switches.items()))


def _is_flat(exprs: list[Expr], names: list[str]) -> bool:
    return all(slope is ZERO for slope in jacobian(exprs, [symbol(name) for name in names]).flat)


def _jumps(system: System, step: Expr) -> bool:
    """Whether a state is discrete in effect: shocks move it, and yet it has no slope by anything that varies."""
    return bool(symbols_in([step]) & set(system.shocks)) and _is_flat([step], [*system.states, *system.shocks, "catch"])


def _margins(exprs: list[Expr], shock: str) -> tuple[Expr, ...]:
    """The difference between the two sides of each outermost comparison that this shock moves."""

    def compares(node: Expr) -> bool:
        return node.op in ("lt", "le") and not _is_flat([node.args[0] - node.args[1]], [shock])

    return tuple(node.args[0] - node.args[1] for node in ordered(exprs, compares) if compares(node))


def _too_large(system: System, has: str) -> UnsupportedError:
    return UnsupportedError(
        f"HJB cannot serve {system.name}: it has {has}. Each state multiplies the size of the grid, which can hold "
        f"{MOST_CONTINUOUS} continuous and {MOST_DISCRETE} discrete ones. Use the solver 'sops' or 'lqg'."
    )


def _tangled(system: System, causes: set[str]) -> UnsupportedError:
    return UnsupportedError(
        f"HJB cannot serve {system.name}: it cannot find the chance of a jump that depends on "
        f"{quoted(sorted(causes))}. Give the jump a shock of its own, and compare that with the states and parameters, "
        "or use the solver 'sops'."
    )
