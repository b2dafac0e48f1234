"""Short projections under constant catches: the first-year columns of the options, and the Kobe II matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fishstate.policy import ConstantCatch, Outcome, Policy
from fishstate.policy.loop.manager import Procedure
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.outcome import score_each
from fishstate.support.errors import InputError

RECORDED = ("biomass", "catch", "b_bmsy", "f_fmsy")
_RECORDED_STEPS = 200_000  # Of each option: enough to put a yearly chance within about a point.
_KOBE_YEARS, _KOBE_SHARES = 20, (0, 0.25, 0.5, 0.75, 0.9, 1, 1.1, 1.25, 1.5)
_ROUNDING = 1e-6  # A stock held at exactly BMSY or FMSY counts as meeting it.


class FirstYear(NamedTuple):
    """What an option's first catch does, as on an ICES advice sheet. Changes are shares, so 0.1 is a rise of 10%.

    f_fmsy           the catch over the estimated biomass, in multiples of the estimated FMSY
    next_b_bmsy      the median B/BMSY at the start of the next year
    next_risk        the chance of being under the limit then
    biomass_change   the median change in biomass over the year
    catch_change     from the quota or catch before; None if there was none
    """

    f_fmsy: float
    next_b_bmsy: float
    next_risk: float
    biomass_change: float
    catch_change: float | None


def recorded_paths(om: OperatingModel) -> int:
    return max(_RECORDED_STEPS // om.steps, 256)


def kobe_chances(outcome: Outcome) -> dict[str, np.ndarray]:
    paths = outcome.trajectories
    above, below = paths["b_bmsy"] >= 1 - _ROUNDING, paths["f_fmsy"] <= 1 + _ROUNDING
    return {"above_bmsy": above.mean(0), "below_fmsy": below.mean(0), "green": (above & below).mean(0)}


def first_years(om: OperatingModel, policies: Sequence[Policy], paths: int) -> list[FirstYear]:
    step = len(om.management.interim)
    horizon = max((step + 2) * om.system.step_length, 1)
    outcomes = _under_catches(om, horizon, [policy.catch for policy in policies], paths)
    rows = []
    for policy, outcome in zip(policies, outcomes, strict=True):
        biomass, status = outcome.trajectories["biomass"], outcome.trajectories["b_bmsy"]
        at_fmsy = policy.estimate * policy.reference_points["fmsy"] * om.system.step_length
        # From the policy's own paths if they go that far, so that it is never above the risk in its worst year.
        judged = policy.outcome if policy.outcome and policy.outcome.om.steps > step + 1 else outcome
        rows.append(
            FirstYear(
                f_fmsy=policy.catch / at_fmsy,
                next_b_bmsy=float(np.median(status[:, step + 1])),
                next_risk=float(judged.risk_by_year[step + 1]),
                biomass_change=float(np.median(biomass[:, step + 1] / biomass[:, step])) - 1,
                catch_change=policy.catch / policy.previous - 1 if policy.previous else None,
            )
        )
    return rows


def kobe_matrix(om: OperatingModel, catches: Sequence[float] | None) -> dict[float, dict[str, np.ndarray]]:
    if catches is None:
        usual = {float(f"{share * om.typical_catch:.3g}") for share in _KOBE_SHARES}
        catches = om.management.kobe_catches or sorted(usual)
    if not len(catches):
        raise InputError("`catches` is empty. Give at least one, or leave it out.")
    horizon = min(om.economics.horizon, _KOBE_YEARS + len(om.management.interim) * om.system.step_length)
    paths = min(max(round(_RECORDED_STEPS * om.system.step_length / horizon), 256), 4096)
    outcomes = _under_catches(om, horizon, catches, paths)
    return {float(catch): kobe_chances(outcome) for catch, outcome in zip(catches, outcomes, strict=True)}


def _under_catches(om: OperatingModel, horizon: float, catches: Sequence[float], paths: int) -> list[Outcome]:
    """A constant catch reads nothing, so no surveys are simulated. Only the stock is wanted, and not the profit."""
    short = om.changed(horizon=horizon, sees="biomass", assessment_sd=0.0, max_change=None, profit=None)
    return score_each(short, [Procedure(ConstantCatch(catch), om.manager) for catch in catches], paths, RECORDED)
