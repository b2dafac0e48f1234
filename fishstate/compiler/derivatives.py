"""Reverse-mode automatic differentiation of expressions."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from fishstate.compiler.expression import ONE, ZERO, Expr, apply, as_expr, ordered
from fishstate.compiler.functions import lane_mean

# From a node's adjoint g, its value y and its arguments: the adjoint of each argument.
_RULES: dict[str, Callable[..., tuple[Expr, ...]]] = {
    "add": lambda g, y, a, b: (g, g),
    "sub": lambda g, y, a, b: (g, -g),
    "mul": lambda g, y, a, b: (g * b, g * a),
    "div": lambda g, y, a, b: (g / b, -(g / b) * y),
    "neg": lambda g, y, a: (-g,),
    "exp": lambda g, y, a: (g * y,),
    "log": lambda g, y, a: (g / a,),
    "sqrt": lambda g, y, a: (g * 0.5 / y,),
    "sin": lambda g, y, a: (g * apply("cos", a),),
    "cos": lambda g, y, a: (-g * apply("sin", a),),
    "where": lambda g, y, c, a, b: (ZERO, apply("where", c, g, 0), apply("where", c, 0, g)),
    "rint": lambda g, y, a: (g,),
    "mean": lambda g, y, a: (lane_mean(g),),
}


def dependents(outputs: Iterable[Expr], is_source: Callable[[Expr], bool]) -> set[Expr]:
    """The nodes under `outputs` whose derivative with respect to a source may be nonzero."""
    active: set[Expr] = set()
    for n in ordered(outputs, is_source):
        if is_source(n) or (n.op in _RULES and any(arg in active for arg in n.args[n.op == "where" :])):
            active.add(n)
    return active


def backpropagate(
    seeds: Iterable[tuple[Expr, Expr]], active: set[Expr], stop: Callable[[Expr], bool]
) -> dict[Expr, Expr]:
    """Carry adjoints from the seeded nodes down to the active leaves, and to nodes where `stop` holds."""
    adjoint: dict[Expr, Expr] = {}

    def add(n: Expr, g: Expr) -> None:
        if n in active and g is not ZERO:
            adjoint[n] = adjoint.get(n, ZERO) + g

    for n, g in seeds:
        add(n, g)
    for n in reversed(ordered(list(adjoint), lambda n: stop(n) or n not in active)):
        if n in adjoint and n.op in _RULES and not stop(n):
            for arg, g in zip(n.args, _RULES[n.op](adjoint.pop(n), n, *n.args), strict=True):
                add(arg, g)
    return adjoint


def jacobian(outputs: Iterable[Any], inputs: Sequence[Expr] | np.ndarray) -> np.ndarray:
    """The matrix of derivatives, a row for each output. Differentiate by symbols, then substitute."""
    rows = [as_expr(output) for output in outputs]
    is_input = set(inputs).__contains__
    active = dependents(rows, is_input)
    matrix = np.full((len(rows), len(inputs)), ZERO, dtype=object)
    for i, row in enumerate(rows):
        adjoint = backpropagate([(row, ONE)], active, is_input)
        matrix[i] = [adjoint.get(x, ZERO) for x in inputs]
    return matrix
