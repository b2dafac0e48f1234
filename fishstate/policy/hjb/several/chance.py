"""What a step may bring, as a few weighted cases.

Smooth shocks get Gauss-Hermite quadrature. That would misjudge the chance of a jump, so a shock that switches is cut
where its outcome changes, and each piece has its exact probability.
"""

from __future__ import annotations

import math
from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy.special import ndtr

from fishstate.compiler.expression import Expr, evaluate
from fishstate.core.model.system import Values
from fishstate.policy.hjb.problem import last_positive, quadrature
from fishstate.policy.hjb.several.structure import Structure

FARTHEST = 8.0  # Standard deviations. No shock goes beyond.
Case = tuple[Any, dict[str, Any]]


def cases(structure: Structure, now: Values) -> list[Case]:
    """Weights and shocks. Those of a switch are arrays, if the states in `now` are."""
    smooth = quadrature(structure.shocks, 7 if len(structure.shocks) == 1 else 3)
    pieces = [_pieces(name, margins, now) for name, margins in structure.switches]
    found: list[Case] = []
    for parts in product(smooth, *pieces):
        weight = math.prod(chance for chance, _ in parts)
        shocks = {name: value for _, values in parts for name, value in values.items()}
        if np.any(weight > 1e-12):
            found.append((weight, shocks))
    return found


def _pieces(shock: str, margins: tuple[Expr, ...], now: Values) -> list[Case]:
    cuts = np.sort(np.broadcast_arrays(-FARTHEST, FARTHEST, *(_root(shock, margin, now) for margin in margins)), axis=0)
    return [(ndtr(high) - ndtr(low), {shock: (low + high) / 2}) for low, high in pairwise(cuts)]


def _root(shock: str, margin: Expr, now: Values) -> np.ndarray:
    """The shock at which the margin changes sign, or `FARTHEST` if it never does."""

    def is_positive(value: Any) -> np.ndarray:
        return evaluate([margin], {**now, shock: value})[0] > 0

    first = is_positive(-FARTHEST)
    low = np.full(first.shape, -FARTHEST)
    return last_positive(lambda value: 1.0 * (is_positive(value) == first), low, -low, 44)
