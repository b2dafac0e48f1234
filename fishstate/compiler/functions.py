"""Functions of expressions. Given plain numbers or arrays instead, they compute at once with NumPy."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from fishstate.compiler.expression import NUMPY, Expr, apply, as_expr, node


def _primitive(op: str) -> Callable[..., Any]:
    def function(*args: Any) -> Any:
        return apply(op, *args) if any(isinstance(arg, Expr) for arg in args) else NUMPY[op](*args)

    return function


exp, log, sqrt, floor = map(_primitive, ("exp", "log", "sqrt", "floor"))
sin, cos, equal, where = map(_primitive, ("sin", "cos", "eq", "where"))


def maximum(a: Any, b: Any) -> Any:
    """The larger. A NaN in `a` is kept; on a tie the derivative follows `a`."""
    return where(a < b, b, a)


def minimum(a: Any, b: Any) -> Any:
    return where(b < a, b, a)


def clip(x: Any, low: Any, high: Any) -> Any:
    return minimum(maximum(x, low), high)


def log1p(x: Any) -> Any:
    return where(abs(x) < 1e-4, x * polynomial(x, (1, -1 / 2, 1 / 3, -1 / 4)), log(1 + x))


def expm1(x: Any) -> Any:
    return where(abs(x) < 1e-4, x * polynomial(x, (1, 1 / 2, 1 / 6, 1 / 24)), exp(x) - 1)


def sigmoid(x: Any) -> Any:
    return 1 / (1 + exp(-maximum(x, -300.0)))


def softplus(x: Any) -> Any:
    return maximum(x, 0.0) + log1p(exp(-abs(x)))


def polynomial(x: Any, coefficients: Sequence[float]) -> Any:
    """The sum of `coefficients[k] * x**k`."""
    return reduce(lambda total, c: total * x + c, reversed(coefficients))


def _erfcx_series() -> list[float]:
    # log(erfc(z) exp(z²) / t) is smooth in t = 2 / (2 + z), so a short polynomial holds it to about 1e-11.
    def target(u: Any) -> Any:
        t = _T_LEAST + (1 - _T_LEAST) * (u + 1) / 2
        return np.array([math.log(math.erfc(z)) + z * z for z in 2 / t - 2]) - np.log(t)

    return list(np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(target, 18)))


_T_LEAST = 2 / 27
_ERFCX = _erfcx_series()


def erfc(x: Any) -> Any:
    z = abs(x)
    t = 2 / (2 + z)
    tail = t * exp(polynomial(2 * (t - _T_LEAST) / (1 - _T_LEAST) - 1, _ERFCX) - z * z)
    return where(x < 0, 2 - tail, tail)


def erfcx(x: Any) -> Any:
    """exp(x²) erfc(x), which stays finite for large x where its factors do not."""
    near, far = minimum(x, 25.0), maximum(x, 25.0)
    asymptotic = polynomial(1 / (far * far), (1, -1 / 2, 3 / 4, -15 / 8)) / (far * math.sqrt(math.pi))
    return where(x < 25, erfc(near) * exp(near * near), asymptotic)


def gammaln(x: Any) -> Any:
    """The log gamma function for x > 0: Stirling's series at x + 10, stepped back down."""
    y = x + 10
    series = polynomial(1 / (y * y), (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)) / y
    steps = log(math.prod(x + k for k in range(10)))
    return (y - 0.5) * log(y) - y + 0.5 * math.log(2 * math.pi) + series - steps


def rounded(x: Expr, step: float) -> Expr:
    """The nearest multiple of `step`, but with the derivative of `x`."""
    return node("rint", (x * (1 / step),)) * step


def lane_mean(x: Any) -> Any:
    """The mean over the members of an ensemble: the paths that a program runs side by side, or an array's last axis."""
    if isinstance(x, np.ndarray):
        return x.mean(axis=-1, keepdims=True)
    x = as_expr(x)
    return x if x.op == "const" else node("mean", (x,))
