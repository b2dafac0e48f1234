"""Quota rules: functions from what a manager sees to one step's catch.

    quota = max(0, f(x₁ + Σ shift_k · z_k, x₂, …)) · Π (1 + response_k · z_k)

Inputs are named: `biomass`, any quantity of the model, or a forecast. `quota` takes numbers, arrays or
expressions, so the rule that is printed is the rule that was simulated.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.numerics.interpolation import interpolate
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit
from fishstate.support.settings import check_number

__all__ = ["ConstantCatch", "ConstantRate", "Escapement", "Grid", "HockeyStick", "Linear", "Rule"]

Seen = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Rule:
    """What all rules share. `capacity` is the fleet's size: a decision that profit may depend on."""

    shift: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    response: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    capacity: float | None = field(default=None, kw_only=True)

    kind: ClassVar[str]
    # The parameters of a rule on biomass alone, each with its units as powers of catch and of biomass.
    units: ClassVar[dict[str, tuple[int, int]]] = {}

    def __post_init__(self) -> None:
        for name, value in self.parameters.items():
            check_number(f"the rule's {name}", value, self.least(name))

    @property
    def arguments(self) -> tuple[str, ...]:
        """The inputs of f."""
        return ("biomass",)

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.arguments, *self.shift, *self.response]))

    @property
    def parameters(self) -> dict[str, float]:
        """All that a search may change, by name."""
        found = self._own() | _labelled("shift", self.shift) | _labelled("response", self.response)
        return found | ({} if self.capacity is None else {"capacity": self.capacity})

    @property
    def vector(self) -> np.ndarray:
        return np.array(list(self.parameters.values()), dtype=float)

    @property
    def constants(self) -> np.ndarray:
        """The numbers that no search changes."""
        return np.zeros(1)

    @property
    def form(self) -> tuple:
        """Equal for rules that differ only in their numbers."""
        return self.kind, self.arguments, tuple(self.parameters)

    def with_vector(self, vector: Sequence[float] | np.ndarray) -> Self:
        new = dict(zip(self.parameters, map(float, vector), strict=True))
        terms: dict[str, Any] = {
            kind: {name: new[f"{kind}[{name}]"] for name in getattr(self, kind)} for kind in ("shift", "response")
        }
        return replace(self, **self._fields(new), **terms, capacity=new.get("capacity"))

    def least(self, name: str) -> float:
        """The lowest value that a parameter can take."""
        if name.startswith("response["):
            return -1.0
        return 0.0 if name in (*self.units, "offset", "capacity") else -math.inf

    def scales(self, catch: float, sizes: Mapping[str, float]) -> np.ndarray:
        """A large change in each parameter, given the typical catch and size of each input."""
        first = sizes[self.arguments[0]]
        scales = self._scales(catch, sizes)
        scales += [0.5 * first / sizes[name] for name in self.shift]
        scales += [1 / sizes[name] for name in self.response]
        return np.array(scales + ([] if self.capacity is None else [self.capacity or catch]))

    def closed(self, ceiling: float) -> Self:
        """A rule of this form that takes nothing from a stock below `ceiling`."""
        raise NotImplementedError

    def quota(self, seen: Seen, vector: Any, constants: Any) -> Any:
        position = {name: i for i, name in enumerate(self.parameters)}
        arguments = [seen[name] for name in self.arguments]
        for name in self.shift:
            arguments[0] = arguments[0] + vector[position[f"shift[{name}]"]] * seen[name]
        quota = self._function(arguments, vector, constants)
        # Unlike `maximum`, this gives no derivative at zero, where a lost stock would give it a vast one.
        quota = fn.where(quota <= 0, 0.0, quota)
        for name in self.response:
            quota = quota * fn.maximum(1 + vector[position[f"response[{name}]"]] * seen[name], 0.0)
        return quota

    def __call__(self, biomass: Any = None, **inputs: Any) -> Any:
        """The quota at these inputs. A term of `shift` or `response` that is left out counts as zero."""
        given = inputs | ({} if biomass is None else {"biomass": biomass})
        if set(given) - set(self.inputs) or set(self.arguments) - set(given):
            raise InputError(f"this rule takes {', '.join(self.inputs)}, but was given {', '.join(given)}.")
        seen = {name: np.asarray(given.get(name, 0.0), dtype=float) for name in self.inputs}
        return self.quota(seen, self.vector, self.constants)[()]

    def _own(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in self.units}

    def _fields(self, parameters: Mapping[str, float]) -> dict[str, Any]:
        return {name: parameters[name] for name in self.units}

    def _scales(self, catch: float, sizes: Mapping[str, float]) -> list[float]:
        return [catch**a * sizes["biomass"] ** b for a, b in self.units.values()]

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        raise NotImplementedError


def _labelled(kind: str, values: Mapping[str, float]) -> dict[str, float]:
    return {f"{kind}[{name}]": value for name, value in values.items()}


@dataclass(frozen=True, eq=False)
class ConstantCatch(Rule):
    """The same `catch`, whatever the stock."""

    catch: float
    kind = "constant-catch"
    units: ClassVar = {"catch": (1, 0)}

    def closed(self, ceiling: float) -> Self:
        return replace(self, catch=0.0)

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        return vector[0] + 0 * arguments[0]


@dataclass(frozen=True, eq=False)
class ConstantRate(Rule):
    """A share, `rate`, of the biomass."""

    rate: float
    kind = "constant-rate"
    units: ClassVar = {"rate": (1, -1)}

    def closed(self, ceiling: float) -> Self:
        return replace(self, rate=0.0)

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        return vector[0] * arguments[0]


@dataclass(frozen=True, eq=False)
class Escapement(Rule):
    """All the biomass above `level`."""

    level: float
    kind = "escapement"
    units: ClassVar = {"level": (0, 1)}

    def closed(self, ceiling: float) -> Self:
        return replace(self, level=max(ceiling, self.level))

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        return arguments[0] - vector[0]


@dataclass(frozen=True, eq=False)
class HockeyStick(Rule):
    """A share of the biomass: `rate` above `trigger`, falling in a line to the origin, and none below `cutoff`.

    The cutoff is a jump, which no gradient sees, so a search leaves it as given.
    """

    rate: float
    trigger: float
    cutoff: float = 0.0
    kind = "hockey-stick"
    units: ClassVar = {"rate": (1, -1), "trigger": (0, 1), "cutoff": (0, 1)}

    def closed(self, ceiling: float) -> Self:
        return replace(self, rate=0.0)

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        biomass = fn.maximum(arguments[0], 0.0)
        ramp = fn.where(biomass < vector[1], biomass / fn.maximum(vector[1], 1e-100), 1.0)
        return fn.where(biomass < vector[2], 0.0, vector[0] * ramp * biomass)


@dataclass(frozen=True, eq=False)
class Linear(Rule):
    """`intercept` plus each input times its slope, as in `Linear(-2, {"B[1]": 0.3, "B[2]": 0.8})`."""

    intercept: float
    slopes: Mapping[str, float]
    kind = "linear"

    def __post_init__(self) -> None:
        if not (isinstance(self.slopes, Mapping) and self.slopes):
            raise InputError("a linear rule needs its slopes by input, such as {'biomass': 0.3}.")
        super().__post_init__()

    @property
    def arguments(self) -> tuple[str, ...]:
        return tuple(self.slopes)

    def closed(self, ceiling: float) -> Self:
        return replace(self, intercept=min(self.intercept, 0.0), slopes=dict.fromkeys(self.slopes, 0.0))

    def _own(self) -> dict[str, float]:
        return {"intercept": self.intercept} | _labelled("slopes", self.slopes)

    def _fields(self, parameters: Mapping[str, float]) -> dict[str, Any]:
        slopes = {name: parameters[f"slopes[{name}]"] for name in self.slopes}
        return {"intercept": parameters["intercept"], "slopes": slopes}

    def _scales(self, catch: float, sizes: Mapping[str, float]) -> list[float]:
        return [catch, *(catch / sizes[name] for name in self.slopes)]

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        return vector[0] + sum(vector[i] * x for i, x in enumerate(arguments, start=1))


@dataclass(frozen=True, eq=False)
class Grid(Rule):
    """Linear interpolation between `values` at `nodes`, with an axis for each of one to three inputs.

    The end segments run on outwards. Values may be negative, which puts a closure between two nodes. A
    search keeps an `increasing` grid from falling along its first input. An `offset` is a parameter too: the
    first input's nodes are measured from it, so that a search can slide the whole grid.
    """

    nodes: Mapping[str, Any]
    values: Any
    increasing: bool = False
    offset: float | None = None
    kind = "grid"

    def __post_init__(self) -> None:
        if not (isinstance(self.nodes, Mapping) and 1 <= len(self.nodes) <= 3):
            raise InputError("a grid needs nodes for one to three inputs, such as {'biomass': [1, 2, 3]}.")
        try:
            nodes = {name: np.array(axis, dtype=float) for name, axis in self.nodes.items()}
            values = np.array(self.values, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError("a grid's nodes and values must be arrays of numbers.") from error
        for name, axis in nodes.items():
            if axis.ndim != 1 or len(axis) < 2 or not (np.isfinite(axis).all() and (np.diff(axis) > 0).all()):
                raise InputError(f"the grid's nodes for '{name}' must be two or more numbers, in rising order.")
        if values.shape != (shape := tuple(map(len, nodes.values()))):
            raise InputError(f"the grid's values have shape {values.shape}. Its nodes call for {shape}.")
        check_limit("grid points", values.size)
        object.__setattr__(self, "nodes", nodes)
        object.__setattr__(self, "values", values)
        super().__post_init__()

    @property
    def arguments(self) -> tuple[str, ...]:
        return tuple(self.nodes)

    @property
    def constants(self) -> np.ndarray:
        return np.concatenate(list(self.nodes.values()))

    def closed(self, ceiling: float) -> Self:
        if self.offset is not None and self.increasing and np.all(self.values[0] <= 0):
            return replace(self, offset=ceiling)
        return replace(self, values=np.minimum(self.values, 0.0))

    def _own(self) -> dict[str, float]:
        values = {f"values{list(at)}": float(self.values[at]) for at in np.ndindex(self.values.shape)}
        return values | ({} if self.offset is None else {"offset": self.offset})

    def _fields(self, parameters: Mapping[str, float]) -> dict[str, Any]:
        values = np.reshape(list(parameters.values())[: self.values.size], self.values.shape)
        return {"values": values, "offset": parameters.get("offset")}

    def _scales(self, catch: float, sizes: Mapping[str, float]) -> list[float]:
        return [catch] * self.values.size + ([] if self.offset is None else [sizes[self.arguments[0]] / 2])

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        if self.offset is not None:
            arguments = [arguments[0] - vector[self.values.size], *arguments[1:]]
        return interpolate(arguments, constants, vector, self.values.shape)


KINDS: dict[str, type[Rule]] = {
    rule.kind: rule for rule in (Grid, ConstantCatch, ConstantRate, Escapement, HockeyStick, Linear)
}
