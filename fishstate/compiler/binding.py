"""A program with its data, laid out for the kernel and ready to run."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from fishstate.compiler.kernel import Kernel
from fishstate.compiler.plan import POINT, Block, Plan

# Fewer path-rows than this finish before another thread would have started.
_WORTH_A_THREAD = 6_000


def thread_count() -> int:
    """How many cores to use: all that this process may, unless FISHSTATE_THREADS says otherwise."""
    chosen = os.environ.get("FISHSTATE_THREADS", "")
    if chosen.isdigit() and int(chosen):
        return int(chosen)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int, workers: int) -> ThreadPoolExecutor:
    # Keyed by process, since threads do not survive a fork.
    return ThreadPoolExecutor(workers)


@cache
def _shrinking_spans(first: int, last: int, threads: int) -> list[tuple[int, int]]:
    """Long spans first, since each costs a call; short ones last, so that the threads end together."""
    ends, least = [first], max((last - first) // (16 * threads), 1)
    while ends[-1] < last:
        ends.append(min(ends[-1] + max((last - ends[-1]) // (2 * threads), least), last))
    return list(pairwise(ends))


class Bound:
    """Runs a program at a point, or at several: one for each equal share of the paths, in order.

    With several points, each share must be a multiple of the program's lanes.
    """

    def __init__(
        self, plan: Plan, kernel: Callable[[bool], Kernel], rows: int, paths: int | None, inputs: dict[str, Any]
    ) -> None:
        self.kernel, self.rows, self._lanes = kernel, rows, plan.lanes
        self.size = plan.fixed_unknowns + rows * plan.blocks[POINT].width
        self._blocks = [block for block in plan.blocks if block.role in ("input", "output")]
        by_path = (len(inputs[b.name]) for b in self._blocks if b.paths and b.name in inputs)
        self.paths = next(by_path, 1) if paths is None else paths
        self._groups = -(-self.paths // plan.lanes)
        self._arrays: dict[str, np.ndarray] = {}
        self.context = np.array([rows, 0, self._groups, self._groups] + [0] * len(self._blocks), np.int64)
        if plan.lanes > 1:
            inputs = inputs | {"_weight": 1.0}
        if missing := {b.name for b in self._blocks if b.role == "input"} - set(inputs):
            raise TypeError(f"inputs not given: {sorted(missing)}")
        self.update(**inputs)
        if plan.lanes > 1:
            self._arrays["_weight"].reshape(-1)[self.paths :] = 0

    def update(self, **inputs: Any) -> None:
        """Replace some inputs. Each is broadcast to its full shape and copied."""
        slots = {b.name: (slot, b) for slot, b in enumerate(self._blocks, start=4) if b.role == "input"}
        for name, values in inputs.items():
            slot, block = slots[name]
            self._arrays[name] = self._packed(block, np.asarray(values, dtype=float))
            self.context[slot] = self._arrays[name].ctypes.data

    def _shape(self, block: Block) -> tuple[int, ...]:
        return (self.rows, block.width) if block.rows else (block.width,)

    def _packed(self, block: Block, values: np.ndarray) -> np.ndarray:
        shape, lanes = self._shape(block), self._lanes
        if lanes == 1 or not block.paths:
            packed = np.empty((self.paths, *shape) if block.paths else shape)
            packed[...] = values
            return packed
        values = np.broadcast_to(values, (self.paths, *shape))
        packed = np.empty((self._groups, *shape, lanes))
        by_lane, (whole, left) = np.moveaxis(packed, -1, 1), divmod(self.paths, lanes)
        by_lane[:whole] = values[: whole * lanes].reshape(whole, lanes, *shape)
        if left:
            # Spare lanes repeat a real path, so that they cannot raise NaN.
            by_lane[whole] = values[-1]
            by_lane[whole, :left] = values[-left:]
        return packed

    def value_and_gradient(self, point: Any) -> tuple[Any, np.ndarray]:
        """The objective's mean over the paths, and its gradient; for several points, a row for each."""
        points = self._points(point)
        values, gradients = np.empty(self._groups), np.empty((self._groups, self.size))
        self._call(True, points, gradients.ctypes.data, values.ctypes.data, self.context)
        if points.ndim == 1:
            if self.paths == 1:
                return values[0], gradients[0]
            return values.sum() / self.paths, gradients.sum(axis=0) / self.paths
        count, share = len(points), self.paths / len(points)
        return values.reshape(count, -1).sum(1) / share, gradients.reshape(count, -1, self.size).sum(1) / share

    def run(self, point: Any = (), wanted: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """The outputs by name, each of shape (paths, columns) or (paths, rows, columns).

        `wanted` says which of several points to run. The paths of the others get NaN.
        """
        context, packed = self.context.copy(), {}
        for slot, block in enumerate(self._blocks, start=4):
            if block.role == "output":
                packed[block.name] = np.empty((self._groups, *self._shape(block), self._lanes))
                if wanted is not None:
                    packed[block.name].fill(np.nan)
                context[slot] = packed[block.name].ctypes.data
        self._call(False, self._points(point), 0, 0, context, wanted)
        return {name: self._unpacked(array) for name, array in packed.items()}

    def _unpacked(self, array: np.ndarray) -> np.ndarray:
        """From the shape (groups, ..., lanes) to (paths, ...)."""
        if self._lanes == 1:
            return array[..., 0]
        return np.moveaxis(array, -1, 1).reshape(self._groups * self._lanes, *array.shape[1:-1])[: self.paths]

    def _points(self, point: Any) -> np.ndarray:
        """The point or points, as the kernel reads them."""
        points = np.ascontiguousarray(point, dtype=float)
        count = 1 if points.ndim == 1 else len(points)
        shared_out = count == 1 or not self.paths % (count * self._lanes)
        if points.size != count * self.size or not shared_out:
            raise ValueError(f"points of shape {points.shape} do not fit {self.size} unknowns, {self.paths} paths")
        return points

    def _stretches(self, wanted: np.ndarray | None) -> list[tuple[int, int]]:
        """The first and one past the last group of each unbroken stretch of wanted points."""
        if wanted is None:
            return [(0, self._groups)]
        ends = np.flatnonzero(np.diff(wanted, prepend=False, append=False)) * (self._groups // len(wanted))
        return [(first, last) for first, last in ends.reshape(-1, 2).tolist()]

    def _call(
        self,
        gradient: bool,
        points: np.ndarray,
        gradients: int,
        values: int,
        context: np.ndarray,
        wanted: np.ndarray | None = None,
    ) -> None:
        count, stretches = 1 if points.ndim == 1 else len(points), self._stretches(wanted)
        call = self.kernel(gradient).call
        arguments = (self.size, points.ctypes.data, gradients, values)

        def part(first: int, last: int) -> int:
            own = context.copy()
            own[1:4] = first, last, self._groups // count
            return call(*arguments, own.ctypes.data)

        groups = sum(last - first for first, last in stretches)
        threads = min(groups, groups * self._lanes * self.rows // _WORTH_A_THREAD)
        if threads > 1 and (threads := min(threads, thread_count())) > 1:
            # Each thread takes the next span when it is free, so one that wakes late or runs slowly holds none up.
            spans = iter([span for stretch in stretches for span in _shrinking_spans(*stretch, threads)])

            def work() -> int:
                return min((part(*span) for span in spans), default=0)

            others = [_pool(os.getpid(), thread_count()).submit(work) for _ in range(threads - 1)]
            try:
                status = work()
            finally:
                # Even on an interrupt: the other threads are writing to this call's arrays.
                statuses = [other.result() for other in others if not other.cancel()]
            status = min([status, *statuses])
        else:
            status = min((part(*stretch) for stretch in stretches), default=0)
        if status < 0:
            raise MemoryError("no memory for the derivatives of this many rows")
