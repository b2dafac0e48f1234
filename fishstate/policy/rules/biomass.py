"""Rules in tonnes: on the estimated biomass, or on other quantities of the model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.numerics.interpolation import interpolate
from fishstate.policy.rules.base import Rule, amount, labelled, ramp, share
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit
from fishstate.support.wording import figure, listed


@dataclass(frozen=True, eq=False)
class ConstantCatch(Rule):
    """The same catch, whatever the stock.

    Parameters
    ----------
    catch
        The quota for each step, in the catch's units.
    shift, response, capacity, max_change, lifted_below, min_catch, max_catch, for_bmsy
        The keywords that every `Rule` takes.

    Examples
    --------
    >>> import fishstate as fs
    >>> fs.rules.ConstantCatch(50)([100, 1000]).tolist()
    [50.0, 50.0]
    """

    catch: float
    kind = "constant-catch"
    units: ClassVar = {"catch": (1, 0)}

    def closed(self, ceiling: float) -> Self:
        return replace(self, catch=0.0)

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        return vector[0] + 0 * arguments[0]

    def in_words(self, units: str = "") -> str:
        return f"Catch {amount(self.catch, units)}, whatever the stock."

    def _formula(self) -> str:
        return figure(self.catch)


@dataclass(frozen=True, eq=False)
class ConstantRate(Rule):
    """A fixed share of the estimated biomass.

    Parameters
    ----------
    rate
        The share to take in each step.
    shift, response, capacity, max_change, lifted_below, min_catch, max_catch, for_bmsy
        The keywords that every `Rule` takes.

    Examples
    --------
    >>> import fishstate as fs
    >>> fs.rules.ConstantRate(0.2)([100, 1000]).tolist()
    [20.0, 200.0]
    """

    rate: float
    kind = "constant-rate"
    units: ClassVar = {"rate": (1, -1)}

    def closed(self, ceiling: float) -> Self:
        return replace(self, rate=0.0)

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        return vector[0] * arguments[0]

    def in_words(self, units: str = "") -> str:
        return f"Catch {share(self.rate)} of the estimated biomass."

    def _formula(self) -> str:
        return f"{figure(self.rate)} × B"


@dataclass(frozen=True, eq=False)
class Escapement(Rule):
    """All of the estimated biomass above a level.

    Parameters
    ----------
    level
        The biomass to leave in the sea, in the catch's units.
    shift, response, capacity, max_change, lifted_below, min_catch, max_catch, for_bmsy
        The keywords that every `Rule` takes.

    Examples
    --------
    >>> import fishstate as fs
    >>> fs.rules.Escapement(400)([300, 550]).tolist()
    [0.0, 150.0]
    """

    level: float
    kind = "escapement"
    units: ClassVar = {"level": (0, 1)}

    def closed(self, ceiling: float) -> Self:
        return replace(self, level=max(ceiling, self.level))

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        return arguments[0] - vector[0]

    def in_words(self, units: str = "") -> str:
        return f"Catch all of the estimated biomass above {amount(self.level, units)}."

    def _formula(self) -> str:
        return f"max(0, B − {figure(self.level)})"


@dataclass(frozen=True, eq=False)
class HockeyStick(Rule):
    """A share of the estimated biomass, which falls in a line to the origin when the stock is low.

    Parameters
    ----------
    rate
        The share to take in each step, at or above the trigger.
    trigger
        The biomass below which that share falls, in the catch's units.
    cutoff
        The biomass below which nothing is taken. It is a jump, which no gradient sees, so a search leaves it as given.
    shift, response, capacity, max_change, lifted_below, min_catch, max_catch, for_bmsy
        The keywords that every `Rule` takes.

    Examples
    --------
    >>> import fishstate as fs
    >>> fs.rules.HockeyStick(rate=0.2, trigger=400, cutoff=100)([50, 200, 800]).tolist()
    [0.0, 20.0, 160.0]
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
        return fn.where(biomass < vector[2], 0.0, vector[0] * ramp(biomass, vector[1]) * biomass)

    def in_words(self, units: str = "") -> str:
        stop = f" Below {amount(self.cutoff, units)}, catch nothing." if self.cutoff else ""
        return (
            f"Catch {share(self.rate)} of the estimated biomass. Below a biomass of {amount(self.trigger, units)}, "
            f"lower that share in proportion to the stock.{stop}"
        )

    def _formula(self) -> str:
        stop = f", or 0 if B < {figure(self.cutoff)}" if self.cutoff else ""
        return f"{figure(self.rate)} × B × min(1, B / {figure(self.trigger)}){stop}"


@dataclass(frozen=True, eq=False)
class Linear(Rule):
    """A straight line in any inputs, such as several ages, but never below zero.

    Parameters
    ----------
    intercept
        The quota when every input is zero, in the catch's units. It may be negative.
    slopes
        By the name of each input, the catch for each unit of it. An input is `biomass` or any quantity of the model.
    shift, response, capacity, max_change, lifted_below, min_catch, max_catch, for_bmsy
        The keywords that every `Rule` takes.

    Examples
    --------
    >>> import fishstate as fs
    >>> rule = fs.rules.Linear(-20, {"juveniles": 0.1, "adults": 0.5})
    >>> float(rule(juveniles=100, adults=200))
    90.0
    """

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
        return {"intercept": self.intercept} | labelled("slopes", self.slopes)

    def _fields(self, parameters: Mapping[str, float]) -> dict[str, Any]:
        slopes = {name: parameters[f"slopes[{name}]"] for name in self.slopes}
        return {"intercept": parameters["intercept"], "slopes": slopes}

    def _scales(self, catch: float, sizes: Mapping[str, float]) -> list[float]:
        return [catch, *(catch / sizes[name] for name in self.slopes)]

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        return vector[0] + sum(vector[i] * x for i, x in enumerate(arguments, start=1))

    def _formula(self) -> str:
        terms = (f"{figure(slope)} × {'B' if name == 'biomass' else name}" for name, slope in self.slopes.items())
        return f"max(0, {' + '.join([figure(self.intercept), *terms])})".replace("+ -", "− ")


def checked_grid(nodes: Mapping[str, Any], values: Any) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Both as arrays, if they fit together."""
    try:
        axes = {name: np.array(axis, dtype=float) for name, axis in nodes.items()}
        values = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError("a grid's nodes and values must be arrays of numbers.") from error
    for name, axis in axes.items():
        if axis.ndim != 1 or len(axis) < 2 or not (np.isfinite(axis).all() and (np.diff(axis) > 0).all()):
            raise InputError(f"the grid's nodes for '{name}' must be two or more numbers, in rising order.")
    if values.shape != (shape := tuple(map(len, axes.values()))):
        raise InputError(f"the grid's values have shape {values.shape}. Its nodes call for {shape}.")
    check_limit("grid points", values.size)
    return axes, values


@dataclass(frozen=True, eq=False)
class Grid(Rule):
    """Linear interpolation in a table of one to three inputs. The end segments run on outwards.

    Parameters
    ----------
    nodes
        By the name of each input, two or more of its values in rising order.
    values
        The quota at each node, in the catch's units, with an axis for each input. A negative quota counts as zero,
        which puts a closure between two nodes.
    increasing
        Whether a search must keep the quota from falling along the first input.
    offset
        The point from which the first input's nodes are measured. It is a parameter, so a search can slide the whole
        grid. None measures them from zero, and they stay there.
    shift, response, capacity, max_change, lifted_below, min_catch, max_catch, for_bmsy
        The keywords that every `Rule` takes.

    Examples
    --------
    >>> import fishstate as fs
    >>> rule = fs.rules.Grid({"biomass": [200, 400, 800]}, [0, 80, 120])
    >>> rule([100, 300, 1000]).round().tolist()
    [0.0, 40.0, 140.0]
    """

    nodes: Mapping[str, Any]
    values: Any
    increasing: bool = False
    offset: float | None = None
    kind = "grid"

    def __post_init__(self) -> None:
        if not (isinstance(self.nodes, Mapping) and 1 <= len(self.nodes) <= 3):
            raise InputError("a grid needs nodes for one to three inputs, such as {'biomass': [1, 2, 3]}.")
        nodes, values = checked_grid(self.nodes, self.values)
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

    def in_words(self, units: str = "") -> str:
        closes = self.offset and self.values.flat[0] <= 0
        closure = f" Below {amount(self.offset or 0, units, 3)}, catch nothing." if closes else ""
        return f"Read the catch from the rule's table, at the estimated {listed(list(self.nodes))}.{closure}"

    def _formula(self) -> str:
        if self.values.ndim > 1 or self.values.size > 12:
            return f"the table's value at {listed(list(self.nodes))}"
        ((name, nodes),) = self.nodes.items()
        pairs = zip(nodes + (self.offset or 0), self.values, strict=True)
        points = ", ".join(f"({figure(node)}; {figure(value)})" for node, value in pairs)
        return f"the line through these points of ({'B' if name == 'biomass' else name}; catch): {points}"

    def _scales(self, catch: float, sizes: Mapping[str, float]) -> list[float]:
        return [catch] * self.values.size + ([] if self.offset is None else [sizes[self.arguments[0]] / 2])

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        if self.offset is not None:
            arguments = [arguments[0] - vector[self.values.size], *arguments[1:]]
        return interpolate(arguments, constants, vector, self.values.shape)
