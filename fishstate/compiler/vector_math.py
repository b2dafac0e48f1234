"""exp and log on whole vector registers, to about an ulp. LLVM would call the C library once for each lane."""

import math
from collections.abc import Sequence

import numpy as np
from llvmlite import ir

_FUSED = ("contract",)
# log 2 in two parts; the first ends in zero bits, so that its multiples are exact.
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10


class _Builder:
    def __init__(self, function: ir.Function) -> None:
        self.b = ir.IRBuilder(function.append_basic_block())
        self.x = function.args[0]
        self.reals = self.x.type
        self.integers = ir.VectorType(ir.IntType(64), self.reals.count)

    def real(self, value: float) -> ir.Constant:
        return self.reals([value] * self.reals.count)

    def integer(self, value: int) -> ir.Constant:
        return self.integers([value] * self.reals.count)

    def fma(self, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
        return self.b.fadd(self.b.fmul(a, b, flags=_FUSED), c, flags=_FUSED)

    def polynomial(self, x: ir.Value, coefficients: Sequence[float]) -> ir.Value:
        """Estrin's scheme, whose chain of dependent steps is shorter than Horner's."""
        terms = [self.real(c) for c in coefficients]
        while len(terms) > 1:
            pairs = [self.fma(high, x, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
            terms, x = pairs + terms[2 * len(pairs) :], self.b.fmul(x, x)
        return terms[0]

    def unless(self, result: ir.Value, comparison: str, limit: float, special: float) -> ir.Value:
        return self.b.select(self.b.fcmp_ordered(comparison, self.x, self.real(limit)), self.real(special), result)


def define_exp(function: ir.Function) -> None:
    """exp x = 2ⁿ exp r, with n the whole number nearest x / log 2."""
    v = _Builder(function)
    b = v.b
    # Adding 1.5 × 2⁵² rounds to a whole number and leaves it in the low bits.
    shift = v.real(1.5 * 2.0**52)
    shifted = v.fma(v.x, v.real(1 / math.log(2)), shift)
    n = b.fsub(shifted, shift)
    r = v.fma(n, v.real(-_LOG2_LOW), v.fma(n, v.real(-_LOG2_HIGH), v.x))
    series = v.fma(r, v.polynomial(r, [1 / math.factorial(k) for k in range(1, 14)]), v.real(1))
    bits = b.shl(b.add(b.bitcast(shifted, v.integers), v.integer(1023)), v.integer(52))
    result = b.fmul(series, b.bitcast(bits, v.reals))
    b.ret(v.unless(v.unless(result, "<", -708, 0), ">", 709, math.inf))


def define_log(function: ir.Function) -> None:
    """log x = k log 2 + 2 atanh((m − 1)/(m + 1)), with x = 2ᵏ m and m within √2 of 1."""
    v = _Builder(function)
    b = v.b
    bits = b.bitcast(v.x, v.integers)
    power = b.ashr(b.sub(bits, v.integer(int(np.sqrt(0.5).view(np.int64)))), v.integer(52))
    m = b.bitcast(b.sub(bits, b.shl(power, v.integer(52))), v.reals)
    k = b.sitofp(b.trunc(power, ir.VectorType(ir.IntType(32), v.reals.count)), v.reals)
    s = b.fdiv(b.fsub(m, v.real(1)), b.fadd(m, v.real(1)))
    series = v.polynomial(b.fmul(s, s), [2 / (2 * j + 1) for j in range(11)])
    result = v.fma(k, v.real(_LOG2_HIGH), v.fma(s, series, b.fmul(k, v.real(_LOG2_LOW))))
    result = v.unless(v.unless(result, "==", 0, -math.inf), "==", math.inf, math.inf)
    b.ret(b.select(b.fcmp_unordered("<", v.x, v.real(0)), v.real(math.nan), result))
