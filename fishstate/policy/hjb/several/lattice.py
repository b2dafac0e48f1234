"""The grid of states, and how a point between its nodes is shared among them.

Each continuous axis has the quadratic B-spline of `exact`. Its weights are positive and keep the mean, so the problem
stays a Markov chain's. They add a variance of a quarter of the squared spacing, which is the grid's error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.core.model.system import TINY, Values
from fishstate.numerics.interpolation import interpolate
from fishstate.policy.hjb.exact import Exact, spline


class Axis(NamedTuple):
    """`count` nodes of a state, from `low` to `high`. They are "even", or "graded" (closer at the low end).

    A discrete state has a node at each of its `levels`.
    """

    state: str
    spacing: str
    levels: tuple[float, ...]
    low: Any
    high: Any
    count: Any

    @property
    def nodes(self) -> np.ndarray:
        if self.levels:
            return np.array(self.levels)
        shares = Exact.grid(self.count) if self.spacing == "graded" else np.linspace(0, 1, self.count)
        return self.low + shares * (self.high - self.low)

    def around(self, value: Any) -> list[tuple[Any, Any]]:
        """The nodes that stand in for `value`, with their weights. Beyond the ends, it is cut back."""
        if self.levels:
            middles = (np.array(self.levels[1:]) + self.levels[:-1]) / 2
            return [(sum(1.0 * (value > middle) for middle in middles.tolist()), 1.0)]
        share, last = (value - self.low) / (self.high - self.low), self.count - 1
        share = fn.where(share > 0, fn.minimum(share, 1.0), 0.0)  # A state that is not a number counts as gone.
        units = share * (last * self.count) if self.spacing == "graded" else (share * last + 0.5) ** 2
        middle, weights = spline(units, self.count + 1)
        return [(fn.clip(middle + k, 0.0, last), weight) for k, weight in enumerate(weights, start=-1)]


@dataclass(frozen=True, eq=False)
class Lattice:
    """Every combination of the axes' nodes. A table on it is flat, with the last axis running fastest."""

    axes: tuple[Axis, ...]

    @classmethod
    def together(cls, lattices: Sequence[Lattice]) -> Lattice:
        """Lattices of one shape as one, whose ends are columns."""
        axes = []
        for alike in zip(*(lattice.axes for lattice in lattices), strict=True):
            low, high = np.array([[axis.low, axis.high] for axis in alike]).T[..., None]
            axes.append(alike[0]._replace(low=low, high=high))
        return cls(tuple(axes))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.count for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def states(self) -> dict[str, np.ndarray]:
        """At each node. A state that starts from nothing has the floor of a positive one there."""
        nodes = [np.maximum(a.nodes, TINY) if a.spacing == "graded" else a.nodes for a in self.axes]
        columns = np.meshgrid(*nodes, indexing="ij")
        return {axis.state: column.ravel() for axis, column in zip(self.axes, columns, strict=True)}

    def coarser(self) -> Lattice:
        return Lattice(tuple(a if a.levels else a._replace(count=max(4, a.count // 2)) for a in self.axes))

    def scaled(self, states: Sequence[str], factor: float) -> Lattice:
        axes = (a._replace(low=a.low * factor, high=a.high * factor) if a.state in states else a for a in self.axes)
        return replace(self, axes=tuple(axes))

    def around(self, states: Values, total: Any = 1.0) -> list[tuple[Any, Any]]:
        """The places in a table that stand in for these states, with weights that add up to `total`."""
        corners: list[tuple[Any, Any]] = [(0.0, total)]
        for axis in self.axes:
            near = axis.around(states[axis.state])
            corners = [(place * axis.count + node, share * weight) for place, share in corners for node, weight in near]
        return corners

    def spread(self, states: Values) -> np.ndarray:
        """A table of the weights that stand in for one point."""
        places, weights = (np.array([np.ravel(x)[0] for x in part]) for part in zip(*self.around(states), strict=True))
        return np.bincount(places.astype(int), weights, self.size)

    @property
    def edges(self) -> np.ndarray:
        """Which nodes lie at an end that the model itself does not have."""
        marked = np.zeros(self.shape, bool)
        for k, axis in enumerate(self.axes):
            if not axis.levels:
                from_nothing = axis.spacing == "graded" and axis.low < 1e-3 * axis.high
                marked.swapaxes(0, k)[[-1] if from_nothing else [0, -1]] = True
        return marked.ravel()

    def read(self, table: np.ndarray, states: Values) -> np.ndarray:
        """The table at these states, by straight lines between the nodes, and constant beyond them."""
        within = [np.clip(states[axis.state], axis.low, axis.high) for axis in self.axes]
        return interpolate(np.broadcast_arrays(*within), self._nodes, table, self.shape)

    @cached_property
    def _nodes(self) -> np.ndarray:
        return np.concatenate([axis.nodes for axis in self.axes])
