"""What all quota rules share. A rule is a function from what a manager sees to one step's catch.

    quota = max(0, f(x₁ + Σ shift_k · z_k, x₂, …)) · Π (1 + response_k · z_k)

Inputs are named: `biomass`, any quantity of the model, a reference point, a survey's reading, `last_quota` or a
forecast. `quota` takes numbers, arrays or expressions, so the rule that is printed is the rule that was simulated.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.support.errors import InputError
from fishstate.support.settings import check_number
from fishstate.support.wording import figure

Seen = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Rule:
    """The base of every quota rule: a function from what a manager sees to one step's catch.

    Call a rule with its inputs by name to get its quota, before any cap on change, floor or ceiling. `parameters` has
    the numbers that a search may change. Every kind of rule takes the keywords below.

    Parameters
    ----------
    shift
        By the name of a further input, such as a forecast, the weight with which it is added to the rule's first input.
    response
        By the name of a further input z, a weight λ. The quota is multiplied by 1 + λ·z.
    capacity
        The fleet's size, which caps a step's catch and has the `capacity_cost`. With a `profit` function of your own it
        is only an input of that. None is no limit.
    max_change
        The largest change from the last quota, as a share. None leaves it to the management.
    lifted_below
        The estimated biomass under which that cap does not apply. With None it always does.
    min_catch, max_catch
        A floor and a ceiling on the quota, in the catch's units, which are applied last. None is no limit.
    for_bmsy
        The BMSY that the rule's amounts were chosen for. They then move in proportion to the estimate of BMSY. With
        None they stay as they are.

    Examples
    --------
    >>> import fishstate as fs
    >>> rule = fs.rules.ConstantRate(0.2, response={"el_nino": -0.5})
    >>> rule.parameters
    {'rate': 0.2, 'response[el_nino]': -0.5}
    >>> rule(500, el_nino=[0, 1]).tolist()
    [100.0, 50.0]
    """

    shift: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    response: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    capacity: float | None = field(default=None, kw_only=True)
    max_change: float | None = field(default=None, kw_only=True, repr=False)
    lifted_below: float | None = field(default=None, kw_only=True, repr=False)
    min_catch: float | None = field(default=None, kw_only=True, repr=False)
    max_catch: float | None = field(default=None, kw_only=True, repr=False)
    for_bmsy: float | None = field(default=None, kw_only=True, repr=False)

    kind: ClassVar[str]
    # The parameters of a rule on biomass alone, each with its units as powers of catch and of biomass.
    units: ClassVar[dict[str, tuple[int, int]]] = {}

    def __post_init__(self) -> None:
        for name, value in self.parameters.items():
            check_number(f"the rule's {name}", value, self.least(name))
        if self.max_change is not None:
            check_number("the rule's max_change", self.max_change, 0.001, 1, percent=True)
        for name in ("lifted_below", "min_catch", "max_catch", "for_bmsy"):
            if getattr(self, name) is not None:
                check_number(f"the rule's {name}", getattr(self, name), 0)
        if self.max_catch is not None and self.max_catch < (self.min_catch or 0):
            raise InputError(f"the rule's min_catch is above its max_catch, {self.max_catch:g}. Swap them.")

    @property
    def arguments(self) -> tuple[str, ...]:
        """The inputs of f."""
        return ("biomass",)

    @property
    def in_tonnes(self) -> tuple[str, ...]:
        """The inputs that grow with the stock, and so are read against `for_bmsy`."""
        return ("biomass",)

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.arguments, *self.shift, *self.response]))

    @property
    def parameters(self) -> dict[str, float]:
        """All that a search may change, by name."""
        found = self._own() | labelled("shift", self.shift) | labelled("response", self.response)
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
        return self.kind, self.arguments, tuple(self.parameters), self.for_bmsy is not None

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

    def capped(self, quota: Any, steadied: Any, seen: Seen, vector: Any) -> Any:
        """The quota under a cap on change, given what the cap alone would make of it."""
        return steadied

    def opening(self, quota: Any, seen: Seen, max_change: Any) -> Any:
        """The quota when there is none before it. `last_quota` is then the last catch."""
        return quota

    def in_words(self, units: str = "") -> str:
        """What the rule takes, as a sentence for a manager."""
        return f"The catch follows the formula {self.formula()}."

    def cap_in_words(self, max_change: float, units: str = "") -> str:
        unless = f", unless the biomass is below {amount(self.lifted_below, units)}" if self.lifted_below else ""
        return f"Change the quota by at most {share(max_change)} at a time{unless}."

    def formula(self) -> str:
        """The same in symbols, with B for the estimated biomass."""
        formula = self._formula()
        if self.shift:
            terms = " + ".join(f"{figure(weight)} × {name}" for name, weight in self.shift.items())
            formula += f", with {terms} added to {self.arguments[0]}"
        for name, weight in self.response.items():
            formula += f", times (1 + {figure(weight)} × {name})"
        return f"catch = {formula}"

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

    def _formula(self) -> str:
        return f"f({', '.join(self.arguments)})"


def labelled(kind: str, values: Mapping[str, float]) -> dict[str, float]:
    return {f"{kind}[{name}]": value for name, value in values.items()}


def ramp(level: Any, trigger: Any) -> Any:
    """1 from the `trigger` up, and falling in a line to the origin below it."""
    return fn.where(level < trigger, fn.maximum(level, 0.0) / fn.maximum(trigger, 1e-100), 1.0)


def amount(value: float, units: str, digits: int = 4) -> str:
    return f"{figure(value, digits)} {units}".rstrip()


def share(value: float) -> str:
    """A percentage to three significant digits."""
    return f"{figure(100 * value, 3)}%"
