"""A program run again and again on arrays that stay in place, for callers to whom a microsecond matters.

`Bound` copies its inputs and makes new outputs at each call. Here the caller writes straight into `arrays`, which
are in the kernel's own layout: (rows, columns, lanes), less the axes that a block lacks. One group of paths is run.
"""

import numpy as np

from fishstate.compiler.program import Program


class Resident:
    """`arrays` holds every input and output by name. Those already in it are used, so programs can share them."""

    def __init__(self, program: Program, rows: int, arrays: dict[str, np.ndarray], gradient: bool = False) -> None:
        plan = program.plan
        self.point = arrays.setdefault("point", np.zeros(plan.fixed_unknowns))
        self.gradient, self.value = np.zeros(plan.fixed_unknowns), np.zeros(1)
        arrays.setdefault("_weight", np.ones((1, plan.lanes)))
        self._held = []
        for block in (block for block in plan.blocks if block.role in ("input", "output")):
            shape = (*[rows] * block.rows, block.width, *[plan.lanes] * block.paths)
            array = arrays.setdefault(block.name, np.zeros(shape))
            if not (array.shape == shape and array.dtype == float and array.flags.c_contiguous):
                raise ValueError(f"'{block.name}' must be a contiguous array of reals with shape {shape}")
            self._held.append(array)
        self._context = np.array([rows, 0, 1, 1, *(array.ctypes.data for array in self._held)], np.int64)
        self._kernel = program.kernel(gradient)
        self._arguments = [array.ctypes.data for array in (self.point, self.gradient, self.value, self._context)]

    def run(self) -> None:
        """Fill the outputs or, for a gradient, `value` and `gradient`, which are sums over the lanes."""
        if self._kernel.call(len(self.point), *self._arguments) < 0:
            raise MemoryError("no memory for the derivatives of this many rows")
