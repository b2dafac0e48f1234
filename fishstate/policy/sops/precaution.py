"""The search for the precautionary rule: the `fraction` of FMSY and `trigger` that earn most within the limit."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fishstate.policy.constants import CEILING_STATUS, LEAST_FRACTION
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.quota import cap_of
from fishstate.policy.rules import Precautionary, Rule
from fishstate.policy.solution import Solution
from fishstate.policy.sops.coordinates import Bounds
from fishstate.policy.sops.surface import Surface, axes_for
from fishstate.policy.sops.tuning import Tuning

_LEAST_PATHS, _MOST_PATHS = 8192, 65_536


def first_rule(om: OperatingModel) -> Rule:
    """The rule that was given, or the usual form, which has a buffer; and a ceiling, if the model errs in status."""
    if isinstance(om.management.rule, Rule):
        return om.management.rule
    errs = "status_error" in om.fit.draws and np.ptp(om.fit.draws["status_error"]) > 0
    capacity = 2 * om.typical_catch if om.economics.capacity_cost else None
    return Precautionary(capacity=capacity, buffered=True, ceiling=CEILING_STATUS if errs else None)


def usual_paths(om: OperatingModel) -> int:
    """A pair for each draw, within limits."""
    return min(max(2 * om.fit.size, _LEAST_PATHS), _MOST_PATHS)


def solve(om: OperatingModel, hold: Iterable[str], bounds: Bounds | None, paths: int | None) -> Solution:
    rule, management = first_rule(om), om.management
    axes, warnings = axes_for(om, rule, hold, bounds), []
    paths = usual_paths(om) if paths is None else paths
    surface = Surface(Tuning(om, rule, paths), axes)
    best = surface.best_within(management.max_risk)
    if best is None and (cap := cap_of(rule, management) or 1) < 1:
        surface = Surface(Tuning(om, replace(rule, max_change=1.0), paths), axes)
        if best := surface.best_within(management.max_risk):
            warnings.append(
                f"With max_change = {cap:g} the catch could not fall fast enough to keep the limit on risk, so the "
                "precautionary rule has no cap on cuts, and may at most double the catch."
            )
    if best is None:
        warnings.append(
            f"Even fishing at {LEAST_FRACTION:.0%} of FMSY breaks the limit on risk, so the fishery closes."
        )
    return Solution(best or surface.closure, warnings=tuple(warnings), details={"paths": paths})
