"""Searches along one dimension, for many problems at once."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

_GOLDEN = (math.sqrt(5) - 1) / 2


def boundary(holds: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> tuple[Any, Any]:
    """The two sides of the positive level above which a condition fails, by bisection."""
    for _ in range(24):
        middle = np.sqrt(low * high)
        below = holds(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low, high


def maximise(function: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Golden-section search for all draws at once, ended by a parabola before rounding can steer it."""
    inner = low + _GOLDEN * (high - low)
    height = function(inner)
    for _ in range(17):
        other = low + high - inner
        other_height = function(other)
        better = other_height > height
        inner, worse = np.where(better, other, inner), np.where(better, inner, other)
        height = np.maximum(height, other_height)
        low, high = np.where(worse < inner, worse, low), np.where(worse < inner, high, worse)
    width = (high - low) / 2
    below, above = function(inner - width), function(inner + width)
    with np.errstate(invalid="ignore", divide="ignore"):
        shift = np.nan_to_num((above - below) / (2 * (2 * height - above - below)))
    return inner + width * np.clip(shift, -1, 1)
