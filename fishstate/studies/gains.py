"""Rows that compare one rule with another on the same paths."""

import math

from fishstate.policy import Outcome, Policy
from fishstate.studies.reproduction import Row


def outcome_of(scored: Policy | Outcome) -> Outcome:
    outcome = scored.outcome if isinstance(scored, Policy) else scored
    assert outcome is not None, "only a policy read from a file has no outcome"
    return outcome


def percent_row(
    key: str,
    published: float | None,
    scored: Policy | Outcome,
    baseline: Policy | Outcome,
    note: str = "",
    sign: int = 1,
) -> Row:
    """The gain on `baseline` or, with a `sign` of −1, the loss."""
    gain = outcome_of(scored).gain(outcome_of(baseline))
    percent = math.nan if gain.percent is None else sign * gain.percent
    return Row(f"{key}_percent", published, percent, gain.percent_se, note)
