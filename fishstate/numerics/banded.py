"""A symmetric banded matrix H = L D Lᵀ: its factors, solutions, and the part of its inverse inside the band.

With b diagonals below the main one, the factors cost n b² operations. So does the band of S = H⁻¹, by
Takahashi's recursion from the last column to the first:

    S[i, j] = −Σ S[i, k] L[k, j]  (i > j),      S[j, j] = 1/D[j] − Σ S[j, k] L[k, j],      k = j+1 … j+b

LAPACK has no such recursion, and its banded Cholesky is made for far wider bands. So the loops are written here in
LLVM's language, unrolled for one b. Columns are padded with zeros, and whole vector registers need no mask.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from llvmlite import ir

from fishstate.compiler.instructions import ADDRESS, INT32, INTEGER, REAL, Instructions
from fishstate.compiler.kernel import Kernel, from_assembly

_CHUNK = 8
_VECTOR = ir.VectorType(REAL, _CHUNK)
_FUSED = ("contract",)


class Banded:
    """A matrix of order `size`, with `width` diagonals below the main one. Fill `entries`, then `factor`."""

    def __init__(self, size: int, width: int) -> None:
        self.size, self.width = size, width
        stride = _stride(width)
        # The columns of zeros either side let the first and last columns be treated like all the others.
        self._padded = np.zeros((size + 2 * width + 1, stride))
        self._columns = self._padded[width : width + size]
        self._inverse = np.zeros((size + width + 1, width + stride))
        self._vector = np.zeros(size + stride)
        self.entries, self.diagonal = self._columns.reshape(-1), self._columns[:, 0]
        self._addresses = [array.ctypes.data for array in (self._columns, self._vector, self._inverse)]

    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where in `entries` these elements lie. An element and its mirror image share a place."""
        return np.minimum(rows, columns) * self._columns.shape[1] + abs(rows - columns)

    def inverse_places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where these elements lie in the result of `inverse`."""
        return rows * self._inverse.shape[1] + self.width + columns - rows

    def factor(self) -> bool:
        """Replace the entries by L, and the `diagonal` by D. False if the matrix is not positive definite."""
        return not self._run(_factor)

    def log_determinant(self) -> float:
        return float(np.log(self.diagonal).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        """H⁻¹ `right`."""
        vector = self._vector[: self.size]
        vector[:] = right
        self._run(_forward)
        vector /= self.diagonal
        self._run(_backward)
        return vector.copy()

    def correlated(self, scores: np.ndarray) -> np.ndarray:
        """Draws with covariance H⁻¹, from rows of independent standard normal `scores`."""
        draws, vector = scores / np.sqrt(self.diagonal), self._vector[: self.size]
        for draw in draws:
            vector[:] = draw
            self._run(_backward)
            draw[:] = vector
        return draws

    def inverse(self) -> np.ndarray:
        """The band of H⁻¹, to be read at `inverse_places`. The next call overwrites it."""
        self._run(_invert)
        return self._inverse.reshape(-1)

    def _run(self, write: Callable[["_Writer"], None]) -> int:
        return _kernel(write, self.width).call(self.size, *self._addresses, None)


def _chunks(count: int) -> range:
    return range(0, count, _CHUNK)


def _stride(width: int) -> int:
    return _CHUNK * (len(_chunks(width)) + 1)


class _Writer:
    """Writes a function of the order, the columns of L, a vector and the rows of S."""

    def __init__(self, width: int) -> None:
        self.module = ir.Module()
        function = ir.Function(self.module, ir.FunctionType(INTEGER, [INTEGER, *[ADDRESS] * 4]), "run")
        function.attributes.add("nounwind")
        self.b = ir.IRBuilder(function.append_basic_block())
        self.emit = Instructions(self.b, _CHUNK, inline=False)
        self.size, self.columns, self.vector, self.inverse, _ = function.args
        self.width, self.stride = width, _stride(width)

    @contextmanager
    def each_column(self, backwards: bool = False) -> Iterator[ir.Value]:
        b, before = self.b, self.b.block
        body, after = b.append_basic_block(), b.append_basic_block()
        b.branch(body)
        b.position_at_end(body)
        count = b.phi(INTEGER)
        count.add_incoming(INTEGER(0), before)
        done = b.add(count, INTEGER(1))
        yield b.sub(self.size, done) if backwards else count
        count.add_incoming(done, b.block)
        b.cbranch(b.icmp_signed("<", done, self.size), body, after)
        b.position_at_end(after)
        b.ret(INTEGER(0))

    def row(self, base: ir.Value, j: ir.Value, stride: int) -> ir.Value:
        return self.b.gep(base, [self.b.mul(j, INTEGER(stride))])

    def load(self, base: ir.Value, offset: int, kind: ir.Type = REAL) -> ir.Value:
        return self.b.load(self.b.bitcast(self.b.gep(base, [INTEGER(offset)]), kind.as_pointer()), align=8)

    def store(self, value: ir.Value, base: ir.Value, offset: int) -> None:
        self.b.store(value, self.b.bitcast(self.b.gep(base, [INTEGER(offset)]), value.type.as_pointer()), align=8)

    def minus(self, total: ir.Value, a: ir.Value, b: ir.Value) -> ir.Value:
        return self.b.fsub(total, self.b.fmul(a, b, flags=_FUSED), flags=_FUSED)

    def minus_dot(self, total: ir.Value, column: ir.Value, chunks: list[ir.Value]) -> ir.Value:
        """`total` less the product of a column of L, below its diagonal, with a vector."""
        sums = _VECTOR(None)
        for at, chunk in reversed(list(zip(_chunks(self.width), chunks, strict=True))):
            sums = self.minus(sums, self.load(column, 1 + at, _VECTOR), chunk)
        return self.b.fadd(total, self.emit.total(sums))


def _factor(w: _Writer) -> None:
    b = w.b
    with w.each_column() as j:
        column = w.row(w.columns, j, w.stride)
        sums = {at: w.load(column, at, _VECTOR) for at in _chunks(w.width + 1)}
        for k in range(w.width, 0, -1):
            earlier = -k * w.stride
            weight = w.emit.widen(b.fmul(w.load(column, earlier), w.load(column, earlier + k)))
            for at in _chunks(w.width + 1 - k):
                sums[at] = w.minus(sums[at], weight, w.load(column, earlier + k + at, _VECTOR))
        pivot = b.extract_element(sums[0], INT32(0))
        with b.if_then(b.fcmp_unordered("<=", pivot, REAL(0)), likely=False):
            b.ret(INTEGER(1))
        scale = w.emit.widen(b.fdiv(REAL(1), pivot))
        for at, chunk in sums.items():
            scaled = b.fmul(chunk, scale)
            w.store(scaled if at else b.insert_element(scaled, pivot, INT32(0)), column, at)


def _forward(w: _Writer) -> None:
    with w.each_column() as j:
        column, x = w.row(w.columns, j, w.stride), w.row(w.vector, j, 1)
        known = w.emit.widen(w.load(x, 0))
        for at in _chunks(w.width):
            w.store(w.minus(w.load(x, 1 + at, _VECTOR), known, w.load(column, 1 + at, _VECTOR)), x, 1 + at)


def _backward(w: _Writer) -> None:
    with w.each_column(backwards=True) as j:
        column, x = w.row(w.columns, j, w.stride), w.row(w.vector, j, 1)
        later = [w.load(x, 1 + at, _VECTOR) for at in _chunks(w.width)]
        w.store(w.minus_dot(w.load(x, 0), column, later), x, 0)


def _invert(w: _Writer) -> None:
    """Row j of the result holds S[j, j − b … j + b], so that both triangles can be read in runs."""
    b, stride = w.b, w.width + w.stride
    with w.each_column(backwards=True) as j:
        column, row = w.row(w.columns, j, w.stride), w.row(w.inverse, j, stride)
        sums = dict.fromkeys(_chunks(w.width), _VECTOR(None))
        for k in range(w.width, 0, -1):
            weight = w.emit.widen(w.load(column, k))
            for at in sums:
                sums[at] = w.minus(sums[at], weight, w.load(row, k * stride + w.width + 1 - k + at, _VECTOR))
        w.store(w.minus_dot(b.fdiv(REAL(1), w.load(column, 0)), column, list(sums.values())), row, w.width)
        for at, chunk in sums.items():
            w.store(chunk, row, w.width + 1 + at)
        for k in range(1, w.width + 1):
            w.store(w.load(row, w.width + k), row, k * stride + w.width - k)


@cache
def _kernel(write: Callable[[_Writer], None], width: int) -> Kernel:
    writer = _Writer(width)
    write(writer)
    return from_assembly(str(writer.module))
