"""Where a search begins. A rule that takes nothing has no gradient, so every start takes something."""

from dataclasses import replace
from typing import TypeGuard

import numpy as np

from fishstate.policy.constants import GRID_NODES
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.rules import ConstantCatch, ConstantRate, Escapement, Grid, HockeyStick, Linear, Rule


def is_default_grid(rule: Rule, om: OperatingModel) -> TypeGuard[Grid]:
    """Whether this is the grid made here: nothing up to its closure, the `offset`, and rising from there."""
    return om.is_long_run and isinstance(rule, Grid) and rule.increasing and rule.offset is not None


def steepest(om: OperatingModel) -> float:
    """The most that the default grid's quota may rise for one more tonne of biomass.

    At the golden-rule stock a tonne grows to no more than 1 + discount_rate, so that is all that holding it
    takes. A steeper rule fishes in pulses, which pay only because cost is reckoned at the start of the year.
    Age classes can give pulses a real worth, so a stock that has them is left free.
    """
    return (1 + om.economics.discount_rate) ** om.system.step_length if om.has_tail else np.inf


def default_starts(om: OperatingModel, kind: str) -> list[Rule]:
    """Rules of one kind around the central MSY: bold and wary, steep and flat."""
    values, catch = om.manager.values, om.typical_catch
    bmsy = float(values["bmsy"])
    rate = catch / bmsy
    lines = [
        Linear(share * catch - slope * level * bmsy, {"biomass": slope})
        for level in (0.15, 0.5, 0.9, 1.3, 1.7)
        for share, slope in ((min(level, 0.9), 1.0), (min(level, 0.9), 2 * rate), (0.5, 0.5 * rate))
    ]
    shares = np.array([0.02, *np.linspace(0.1, 2, 20), 3, 5])
    nodes = np.array(GRID_NODES) * float(values["unfished"])
    rules: dict[str, list[Rule]] = {
        "constant-catch": [ConstantCatch(share * catch) for share in shares],
        "constant-rate": [ConstantRate(share * rate) for share in shares],
        "escapement": [Escapement(share * bmsy) for share in shares],
        "hockey-stick": [HockeyStick(s * rate, t * bmsy) for s in (0.3, 0.7, 1.1, 1.6) for t in (0.5, 1, 1.5)],
        "linear": [*lines],
        "grid": [_as_grid(line, nodes) for line in lines],
    }
    capacity = 2 * catch if om.economics.capacity_cost else None
    return [om.anchored(replace(rule, capacity=capacity)) for rule in rules[kind]]


def _as_grid(line: Linear, nodes: np.ndarray) -> Grid:
    closure = max(-line.intercept / line.slopes["biomass"], 0.0)
    return Grid({"biomass": nodes}, np.minimum(line(closure + nodes), nodes), increasing=True, offset=closure)
