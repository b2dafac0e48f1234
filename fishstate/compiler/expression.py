"""Scalar expressions: the form in which a model's equations are composed, stored and compiled.

An `Expr` is a node of a graph of double-precision operations. Equal expressions are the same object, so a
common subexpression is computed once, and constants are folded as the graph is built, so a structural zero
in a Jacobian costs nothing. NumPy object arrays of `Expr` give vectors and matrices. Comparisons give 0 or 1.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

# What each operation means, on NumPy arrays.
NUMPY: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": np.divide,
    "neg": operator.neg,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "sin": np.sin,
    "cos": np.cos,
    "lt": lambda a, b: np.less(a, b) * 1.0,
    "le": lambda a, b: np.less_equal(a, b) * 1.0,
    "eq": lambda a, b: np.equal(a, b) * 1.0,
    "where": np.where,
}
_LOOP_LEAVES = ("cell", "carry", "row")
_NODES: WeakValueDictionary[tuple, Expr] = WeakValueDictionary()


def _binary(op: str, swap: bool = False) -> Callable[[Expr, Any], Expr]:
    def method(self: Expr, other: Any) -> Expr:
        if isinstance(other, np.ndarray) and other.ndim:
            return NotImplemented
        return apply(op, other, self) if swap else apply(op, self, other)

    return method


class Expr:
    """One operation on `args`. Leaves keep their value or name in `data`; `varying` ones change in a loop."""

    __slots__ = ("__weakref__", "args", "data", "op", "varying")
    op: str
    args: tuple[Expr, ...]
    data: Any
    varying: bool

    __add__, __radd__ = _binary("add"), _binary("add", swap=True)
    __sub__, __rsub__ = _binary("sub"), _binary("sub", swap=True)
    __mul__, __rmul__ = _binary("mul"), _binary("mul", swap=True)
    __truediv__, __rtruediv__ = _binary("div"), _binary("div", swap=True)
    __lt__, __gt__ = _binary("lt"), _binary("lt", swap=True)
    __le__, __ge__ = _binary("le"), _binary("le", swap=True)

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __abs__(self) -> Expr:
        return apply("where", self < 0, -self, self)

    def __pow__(self, exponent: Any) -> Expr:
        power = as_expr(exponent)
        if power.op == "const" and power.data == 0.5:
            return apply("sqrt", self)
        if power.op == "const" and power.data.is_integer():
            n = int(power.data)
            if n <= 0:
                return 1 / self**-n if n else ONE
            half = self ** (n // 2)
            return half * half * (self if n % 2 else 1)
        # A zero base would give a NaN derivative.
        return apply("exp", power * apply("log", apply("where", apply("eq", self, 0), 1e-300, self)))

    def __rpow__(self, base: Any) -> Expr:
        return as_expr(base) ** self

    def __bool__(self) -> bool:
        raise TypeError("an expression has no truth value: use where, minimum or maximum")

    def __reduce__(self) -> tuple:
        return _rebuild, to_table([self])

    def __repr__(self) -> str:
        return f"<{self.op} {self.data}>" if self.data is not None else f"<{self.op}>"


def node(op: str, args: tuple[Expr, ...] = (), data: Any = None) -> Expr:
    """The one `Expr` with this operation, arguments and data."""
    key = (op, tuple(map(id, args)), data)
    found = _NODES.get(key)
    if found is None:
        found = _NODES[key] = Expr()
        found.op, found.args, found.data = op, args, data
        found.varying = op in _LOOP_LEAVES or any(arg.varying for arg in args)
    return found


def symbol(name: str) -> Expr:
    return node("symbol", data=name)


def as_expr(value: Any) -> Expr:
    if isinstance(value, np.ndarray):
        value = value.item()
    return value if isinstance(value, Expr) else node("const", data=float(value))


ZERO, ONE = as_expr(0), as_expr(1)


def apply(op: str, *values: Any) -> Expr:
    """An operation on expressions or numbers, simplified where that is safe."""
    args = tuple(map(as_expr, values))
    if all(arg.op == "const" for arg in args):
        with np.errstate(all="ignore"):
            return as_expr(NUMPY[op](*(arg.data for arg in args)))
    simpler = _simplified(op, args)
    return node(op, args) if simpler is None else simpler


def _simplified(op: str, args: tuple[Expr, ...]) -> Expr | None:
    a, b = args[0], args[-1]
    if op == "where":
        return (args[1] if a.data else b) if a.op == "const" else b if args[1] is b else None
    if op in ("add", "sub") and (a is ZERO or b is ZERO):
        return a if b is ZERO else b if op == "add" else -b
    if op == "mul" and (a is ZERO or b is ONE):
        return a
    if op == "mul" and (b is ZERO or a is ONE):
        return b
    if op == "div" and (a is ZERO or b is ONE):
        return a
    if op == "div" and b.op == "const" and b is not ZERO:
        return a * (1 / b.data)
    if (op, a.op) in (("neg", "neg"), ("log", "exp")):
        return a.args[0]
    if op == "log" and a.op == "mul" and a.args[1].op == "exp":
        return apply("log", a.args[0]) + a.args[1].args[0]
    return None


def ordered(outputs: Iterable[Expr], stop: Callable[[Expr], bool] = lambda _: False) -> list[Expr]:
    """Every node under `outputs`, arguments first, without looking beneath those where `stop` holds."""
    seen: set[Expr] = set()
    order: list[Expr] = []
    stack = [(output, False) for output in reversed(list(outputs))]
    while stack:
        top, expanded = stack.pop()
        if expanded:
            order.append(top)
        elif top not in seen:
            seen.add(top)
            stack.append((top, True))
            if not stop(top):
                stack.extend((arg, False) for arg in reversed(top.args))
    return order


def symbols_in(outputs: Iterable[Expr]) -> set[str]:
    return {n.data for n in ordered(outputs) if n.op == "symbol"}


def replace(outputs: Iterable[Expr], swaps: Mapping[Expr, Any]) -> list[Expr]:
    """`outputs` with each node in `swaps` replaced by its value there."""
    outputs = list(outputs)
    new: dict[Expr, Expr] = {}
    for n in ordered(outputs, swaps.__contains__):
        if n in swaps:
            new[n] = as_expr(swaps[n])
        elif n.op in NUMPY:
            new[n] = apply(n.op, *(new[arg] for arg in n.args))
        else:
            new[n] = node(n.op, tuple(new[arg] for arg in n.args), n.data)
    return [new[output] for output in outputs]


def evaluate(
    outputs: Iterable[Expr], values: Mapping[str, Any], operations: Mapping[str, Callable[..., Any]] = NUMPY
) -> list[Any]:
    """The values of `outputs`, given each symbol's by name. Arrays broadcast."""
    outputs = list(outputs)
    order = ordered(outputs)
    last_use = {arg: n for n in order for arg in n.args}
    for output in outputs:
        last_use.pop(output, None)
    known: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for n in order:
            if n.op == "const":
                known[n] = np.float64(n.data)
            elif n.op == "symbol":
                known[n] = values[n.data]
            else:
                known[n] = operations[n.op](*(known[arg] for arg in n.args))
                for arg in n.args:
                    if last_use.get(arg) is n:
                        known.pop(arg, None)
    return [known[output] for output in outputs]


def to_table(outputs: Iterable[Expr]) -> tuple[list[list], list[int]]:
    """Plain data for JSON: a row `[op, argument rows, data]` for each node, and the rows of the outputs."""
    outputs = list(outputs)
    row = {n: i for i, n in enumerate(ordered(outputs))}
    table = [[n.op, [row[arg] for arg in n.args], repr(n.data) if n.op == "const" else n.data] for n in row]
    return table, [row[output] for output in outputs]


def from_table(table: list[list], outputs: list[int]) -> list[Expr]:
    """The inverse of `to_table`. Only arithmetic on named symbols is accepted, so a file can run nothing."""
    nodes: list[Expr] = []

    def at(rows: list[int]) -> list[Expr]:
        if not all(type(row) is int and 0 <= row < len(nodes) for row in rows):
            raise ValueError("an equation refers to a row that is not above it")
        return [nodes[row] for row in rows]

    for op, args, data in table:
        if op == "const":
            nodes.append(as_expr(float(data)))
        elif op == "symbol":
            nodes.append(symbol(str(data)))
        elif op in NUMPY and len(args) == _ARITY.get(op, 1):
            nodes.append(node(op, tuple(at(args))))
        else:
            raise ValueError(f"unknown operation {op!r}")
    return at(outputs)


_ARITY = {"where": 3} | dict.fromkeys(("add", "sub", "mul", "div", "lt", "le", "eq"), 2)


def _rebuild(table: list[list], outputs: list[int]) -> Expr:
    return from_table(table, outputs)[0]
