"""What every solver returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fishstate.policy.rules import Rule


@dataclass(frozen=True)
class Solution:
    """One rule for all draws, with the solver's own findings in `details`, as plain data for JSON."""

    rule: Rule
    converged: bool = True
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
