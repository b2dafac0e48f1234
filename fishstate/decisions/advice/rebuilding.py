"""How the advised rule stands to the limit on risk, beside a closed fishery."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fishstate.policy import Outcome
from fishstate.policy.rules.base import share
from fishstate.policy.sops.risk import allowed_by_year, first_within


@dataclass(frozen=True)
class Rebuilding:
    """For a stock that starts low: the first year in which the risk is within its limit, or None if there is none.

    `year` is under the advised rule, and `closed_year` with no catch. `years` counts from the first quota to `year`.
    """

    year: float | None
    closed_year: float | None
    years: float | None

    def sentence(self, max_risk: float, horizon: float) -> str:
        within = f"the risk is within {share(max_risk)}"
        if self.closed_year is None:
            return f"Even with no catch, there is no year in the next {horizon:g} in which {within}."
        if self.year is None:
            return f"With no catch, {within} from {self.closed_year:g}. Under this rule it is not, in any year."
        return (
            f"The stock needs {self.years:g} year{'s' * (self.years != 1)} to rebuild: under this rule {within} from "
            f"{self.year:g}. With no catch it would be from {self.closed_year:g}."
        )


def rebuilding(advised: Outcome, closed: Outcome) -> Rebuilding | None:
    """None unless the stock starts low: probably under the limit, or under BMSY and over `max_risk` a year on."""
    om, max_risk = advised.om, advised.om.management.max_risk
    first = len(om.management.interim)
    now, next_year = closed.risk_by_year[[first, om.judged.start]]
    depleted = om.manager.sees([])["b_bmsy"] < 1 or first > 0
    if now <= max(0.5, max_risk) and not (depleted and next_year > max_risk):
        return None

    def year_within(outcome: Outcome) -> float | None:
        position = first_within(outcome.risk_by_year[om.judged], max_risk)
        return None if position is None else float(om.years[om.judged][position])

    year = year_within(advised)
    return Rebuilding(year, year_within(closed), None if year is None else year - float(om.years[first]))


class Breach(NamedTuple):
    """The `year` in which a rule's `risk` is furthest above what is `allowed`, and the risk then with no catch."""

    year: float
    risk: float
    allowed: float
    unfished: float


def breach(advised: Outcome, closed: Outcome) -> Breach | None:
    """None if the rule keeps to the limit in every year, as far as the simulation can tell."""
    om = advised.om
    risks, unfished = advised.risk_by_year[om.judged], closed.risk_by_year[om.judged]
    allowed = allowed_by_year(unfished, om.management.max_risk)
    if (risks - allowed)[worst := int(np.argmax(risks - allowed))] <= 3 * advised.worst_risk_se:
        return None
    return Breach(*(float(column[worst]) for column in (om.years[om.judged], risks, allowed, unfished)))


def risk_warnings(advised: Outcome, closed: Outcome) -> list[str]:
    """Where the rule has more than `max_risk`, but for the years of rebuilding: whether it was allowed to, and why."""
    om, management = advised.om, advised.om.management
    under = f"the chance of being under {management.limit_in_words}"
    if found := breach(advised, closed):
        return [
            f"The advised rule is not precautionary: {under} reaches {found.risk:.1%} in {found.year:g}, where "
            f"{found.allowed:.1%} is allowed. With no catch it would be {found.unfished:.1%}."
        ]
    max_risk, years = management.max_risk, om.years[om.judged]
    risks, unfished = advised.risk_by_year[om.judged], closed.risk_by_year[om.judged]
    allowed = allowed_by_year(unfished, max_risk)
    start = first_within(unfished, max_risk) or 0
    worst = start + int(np.argmax(np.where(allowed > max_risk, risks, 0)[start:]))
    if risks[worst] <= max_risk or allowed[worst] <= max_risk:
        return []
    return [
        f"Even with no catch, {under} is {unfished[worst]:.1%} in {years[worst]:g}. No rule can remove that, so the "
        f"limit is on the risk that fishing adds: as much again, and at most {100 * max_risk:g} points. Under the "
        f"advised rule the chance is {risks[worst]:.1%}."
    ]
