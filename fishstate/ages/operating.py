"""What the operating model of a stock at age adds to its equations: the quantities that rules in F and biomass read."""

from __future__ import annotations

from dataclasses import replace

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import as_expr, symbol
from fishstate.compiler.expression import replace as substitute
from fishstate.core.model import keys
from fishstate.core.model.system import TINY, System
from fishstate.policy.rules.mortality import CAUGHT_AT_F, F_NODES, LEFT_AT_F


def with_rule_inputs(system: System) -> System:
    equations = dict(system.equations)
    if CAUGHT_AT_F[0] in equations:
        return system
    steps = {symbol(name): equations[keys.state(name).deterministic] for name in system.states}
    biomass, (following,) = fn.maximum(equations["biomass"], TINY), substitute([equations["biomass"]], steps)
    for names, amount in ((CAUGHT_AT_F, equations["catch_mass"]), (LEFT_AT_F, following)):
        for name, fbar in zip(names, F_NODES, strict=False):
            (at_fbar,) = substitute([amount], {equations["effort"]: fbar / equations["usual_fbar"]})
            equations[name] = fn.maximum(at_fbar, TINY) / biomass
    mass = as_expr(0.0)
    for age, name in reversed(system.elements("N").items()):
        mass += symbol(name) * system.expression(f"catch_weight[{age}]")
        equations[f"biomass_from_age[{age}]"] = mass
    return replace(system, equations=equations)
