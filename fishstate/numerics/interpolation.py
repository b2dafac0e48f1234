"""Multilinear interpolation, with the end segments extended, on numbers, arrays or expressions."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import Expr

_FEW_NODES = 16  # Up to here, comparing with every node is faster than looking one up.


def interpolate(arguments: Sequence[Any], nodes: Any, values: Any, shape: tuple[int, ...]) -> Any:
    """`nodes` holds each axis in turn, and `values` begins with an array of this `shape`, flattened."""
    if len(shape) == 1 and shape[0] <= _FEW_NODES:
        return _hinges(arguments[0], nodes, values, shape[0])
    firsts = np.cumsum([0, *shape]).tolist()
    cells = [_locate(x, nodes, firsts[axis], shape[axis]) for axis, x in enumerate(arguments)]
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    base = sum(index * stride for (index, _), stride in zip(cells, strides, strict=True))
    corners = [_entry(values, base + sum(steps)) for steps in product(*((0, s) for s in strides))]
    for _, share in reversed(cells):
        corners = [low + share * (high - low) for low, high in zip(corners[::2], corners[1::2], strict=True)]
    return corners[0]


def _hinges(x: Any, nodes: Any, values: Any, count: int) -> Any:
    slopes = [(values[k + 1] - values[k]) / (nodes[k + 1] - nodes[k]) for k in range(count - 1)]
    bends = ((slopes[k] - slopes[k - 1]) * fn.maximum(x - nodes[k], 0.0) for k in range(1, count - 1))
    return values[0] + slopes[0] * (x - nodes[0]) + sum(bends)


def _entry(table: Any, index: Any) -> Any:
    return table[index] if isinstance(index, Expr | int) else table[index.astype(int)]


def _locate(x: Any, nodes: Any, first: int, count: int) -> tuple[Any, Any]:
    """The segment that holds `x`, or the nearest one, and how far along it `x` lies."""
    index: Any = 0
    if count <= _FEW_NODES:
        index = sum(x >= nodes[first + k] for k in range(1, count - 1))
    else:
        for power in reversed(range((count - 2).bit_length())):
            trial = fn.minimum(index + 2**power, count - 2)
            index = fn.where(x >= _entry(nodes, first + trial), trial, index)
    low, high = _entry(nodes, first + index), _entry(nodes, first + index + 1)
    return index, (x - low) / (high - low)
