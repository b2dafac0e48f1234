"""Parameters that a model declares to be one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from fishstate.compiler.expression import replace as substitute
from fishstate.compiler.expression import symbol
from fishstate.core.model.system import System
from fishstate.support.errors import InputError, unknown


def with_shared(system: System, same_as: Mapping[str, str]) -> System:
    """The system in which each key has given way to the parameter that it is the same as.

    Two whose bounds differ, such as an sd and the log of one, are the same on the unbounded scale.
    """
    if not same_as:
        return system
    parameters, swaps = system.parameters, {}
    for name in {*same_as, *same_as.values()} - parameters.keys():
        raise unknown("parameter", name, parameters, f"{system.name}, among those that are shared")
    for name, kept in same_as.items():
        if kept in same_as:
            raise InputError(
                f"{system.name}: '{name}' is the same as '{kept}', which is gone too. Name one that stays."
            )
        own, other = parameters[name], parameters[kept]
        alike = (own.lower, own.upper) == (other.lower, other.upper)
        swaps[symbol(name)] = symbol(kept) if alike else own.natural(other.unbounded(symbol(kept)))
    return replace(
        system,
        parameters={name: prior for name, prior in parameters.items() if name not in same_as},
        equations=dict(zip(system.equations, substitute(system.equations.values(), swaps), strict=True)),
    )
