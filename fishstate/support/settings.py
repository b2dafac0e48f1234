"""Checking the numbers that a user sets."""

import math
from numbers import Integral, Real
from typing import Any

from fishstate.support.errors import InputError


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, percent: bool = False
) -> None:
    """Refuse all but a finite number from `low` to `high`. With `percent`, suspect one 100 times too large."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} = {value!r}: give a finite number.")
    number = float(value)
    if low <= number <= high:
        return
    if percent and number > high and number / 100 <= high:
        raise InputError(f"{name} = {number:g}: did you mean {number / 100:g}? Give a share, not a percentage.")
    span = f"of {low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
    raise InputError(f"{name} = {number:g}: give a number {span}.")


def flat(name: str, value: Any) -> tuple[Any, ...]:
    """One value, or a list or array of them, as a tuple."""
    import numpy as np

    try:
        return tuple(np.ravel(value).tolist())
    except ValueError:
        raise InputError(f"{name} = {value!r}: give one plain list, with no lists inside it.") from None


def check_count(name: str, value: Any, low: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise InputError(f"{name} = {value!r}: give a whole number, {low} or more.")
