"""A plain Python function as a rule.

The function is called on stand-ins that record its arithmetic, so it can be compiled into the closed loop, and saved
without its code. Where it branches on an input (`if`, `min`, `max`), it is called again for each way to go.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import Expr, as_expr, symbol, symbols_in
from fishstate.core.model.namespace import argument_names, trace
from fishstate.core.model.system import compute
from fishstate.policy.rules.base import Rule
from fishstate.support.errors import InputError

_MOST_BRANCHES = 12
_NUMPY: dict[Any, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.power: operator.pow,
    np.negative: operator.neg,
    np.absolute: abs,
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
    np.equal: fn.equal,
    np.not_equal: lambda a, b: 1 - fn.equal(a, b),
    np.bitwise_and: operator.mul,
    np.bitwise_or: fn.maximum,
    np.minimum: fn.minimum,
    np.maximum: fn.maximum,
    np.exp: fn.exp,
    np.log: fn.log,
    np.sqrt: fn.sqrt,
    np.floor: fn.floor,
    np.where: fn.where,
    np.clip: fn.clip,
}


@dataclass(frozen=True, eq=False)
class Formula(Rule):
    """A plain Python function as a rule. It is kept as an expression, so it can be compiled and saved.

    Wherever a rule is asked for, a function is turned into one of these.

    Parameters
    ----------
    function
        It returns one step's quota, and its arguments name its inputs. They may be `biomass`, `b_bmsy`, `bmsy`, `fmsy`,
        `msy` and `last_quota`, a survey (for its latest reading), any state or equation of the model, or a forecast.
        Catches and rates are for one step. It may use arithmetic, `if`, `min`, `max` and NumPy's `exp`, `log`, `sqrt`,
        `where` and `clip`, or else PyTensor.
    shift, response, capacity, max_change, lifted_below, min_catch, max_catch, for_bmsy
        The keywords that every `Rule` takes.

    Examples
    --------
    >>> import fishstate as fs
    >>> rule = fs.rules.Formula(lambda biomass: 0.2 * biomass if biomass > 300 else 0)
    >>> rule([200, 400]).tolist()
    [0.0, 80.0]
    """

    function: Any = field(repr=False)
    kind = "formula"

    def __post_init__(self) -> None:
        if not isinstance(self.function, Expr):
            object.__setattr__(self, "function", _expression(self.function))
        super().__post_init__()

    @property
    def arguments(self) -> tuple[str, ...]:
        return tuple(sorted(symbols_in([self.function]))) or ("biomass",)

    @property
    def form(self) -> tuple:
        return (*super().form, self.function)

    def in_words(self, units: str = "") -> str:
        return f"The catch is your own function of {', '.join(self.arguments)}."

    def _function(self, arguments: list[Any], vector: Any, constants: Any) -> Any:
        return compute([self.function], dict(zip(self.arguments, arguments, strict=True)))[0] + 0 * arguments[0]


class _UndecidedError(Exception):
    """The function asked whether a condition holds, and has not been told. The argument is the condition."""


class _StandIn(np.lib.mixins.NDArrayOperatorsMixin):
    """An input, or something computed from it. `decided` has the truth of the conditions met so far."""

    def __init__(self, expression: Expr, decided: dict[Expr, bool]) -> None:
        self.expression, self.decided = expression, decided

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Any, **options: Any) -> Any:
        return self.__array_function__(ufunc, (), arguments, {})

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function not in _NUMPY or options:
            return NotImplemented
        return _StandIn(as_expr(_NUMPY[function](*map(_plain, arguments))), self.decided)

    def __bool__(self) -> bool:
        if self.expression not in self.decided:
            raise _UndecidedError(self.expression)
        return self.decided[self.expression]

    def _rebind(self, other: Any) -> Any:
        """So that `x *= 2` makes a new value, as it does for a number."""
        return NotImplemented

    __iadd__ = __isub__ = __imul__ = __itruediv__ = __ipow__ = _rebind


def _plain(value: Any) -> Expr:
    return value.expression if isinstance(value, _StandIn) else as_expr(value)


def _expression(function: Callable[..., Any]) -> Expr:
    names = argument_names(function, "the rule")

    def branch(decided: dict[Expr, bool]) -> Expr:
        try:
            return _plain(function(**{name: _StandIn(symbol(name), decided) for name in names}))
        except _UndecidedError as question:
            if len(decided) == _MOST_BRANCHES:
                raise RecursionError(f"it branches more than {_MOST_BRANCHES} times in a row") from None
            (condition,) = question.args
        return as_expr(fn.where(condition, branch(decided | {condition: True}), branch(decided | {condition: False})))

    try:
        return branch({})
    except Exception as error:
        try:  # It may be written with PyTensor, as models are.
            return as_expr(trace(function, {name: symbol(name) for name in names}, "the rule"))
        except ValueError:
            raise InputError(
                f"the rule's function failed: {type(error).__name__}: {error}. Write it with arithmetic, if, min, max "
                "and NumPy's exp, log, sqrt, where and clip, and return one number."
            ) from error
