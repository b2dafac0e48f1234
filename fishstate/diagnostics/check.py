"""The verdict of one check, and the rule that turns several p-values into one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstate.support.errors import UnsupportedError
from fishstate.support.wording import listed


class NotApplicableError(UnsupportedError):
    """A check or a plot has nothing to show in this fit. The message says why."""


@dataclass(frozen=True)
class Check:
    """The result of one check.

    Attributes
    ----------
    name
        What was checked, such as "retrospective".
    result
        "passed", "failed" or "inconclusive".
    passed
        Whether it did not fail. An inconclusive check counts as passed.
    inconclusive
        Whether it missed the usual mark, but by no more than chance explains. To make such a check, give None for
        `passed`.
    finding, remedy
        What was seen, and what to try if the check failed.
    detail
        The finding, followed by the remedy if the check failed.
    """

    name: str
    passed: Any
    finding: str
    remedy: str
    inconclusive: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "inconclusive", self.inconclusive or self.passed is None)
        object.__setattr__(self, "passed", self.inconclusive or bool(self.passed))

    @property
    def result(self) -> str:
        return "inconclusive" if self.inconclusive else "passed" if self.passed else "failed"

    @property
    def detail(self) -> str:
        return self.finding if self.passed else f"{self.finding} {self.remedy}"


def share_of(level: float, tests: int) -> float:
    """The level for each of several tests, such that together they have `level` (Šidák)."""
    return 1 - (1 - level) ** (1 / max(tests, 1))


def by_p_values(name: str, p_values: Mapping[str, float], level: float, fault: str, remedy: str) -> Check:
    """Fail if any p-value is too small for their number. `fault` is a noun, such as "a bias"."""
    each = share_of(level, len(p_values))
    if failing := [f"{label} ({p_text(p)})" for label, p in p_values.items() if p < each]:
        return Check(name, False, f"There is {fault} in {listed(failing)}.", remedy)
    least = min(p_values, key=p_values.__getitem__)
    where = f"the least of {len(p_values)}, for {least}" if len(p_values) > 1 else least
    return Check(name, True, f"No clear sign of {fault} ({p_text(p_values[least])}, {where}).", remedy)


def p_text(p: float) -> str:
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def two_sided(lower_tail: float) -> float:
    return float(2 * np.minimum(lower_tail, 1 - lower_tail))
