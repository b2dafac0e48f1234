"""The limit on risk as a search judges it, and the one search for the price that meets it.

The economic optimum keeps the mean risk over the years within the limit. The precautionary rule keeps each year's.
Both keep a standard error in hand, for the sake of fresh paths, and both allow for what no rule could prevent.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fishstate.policy.constants import RISK_SLACK
from fishstate.policy.loop.outcome import Outcome

UNREACHABLE = "No rule keeps the risk"


def is_reachable(max_risk: float, closed_risk: float) -> bool:
    """Whether the limit on mean risk is clearly above that of the safest rule."""
    return closed_risk <= max(max_risk - RISK_SLACK, max_risk / 2)


def mean_excess(outcome: Outcome, closed_risk: float) -> float:
    """The mean risk above what is allowed."""
    max_risk = outcome.om.management.max_risk
    if not is_reachable(max_risk, closed_risk):
        return outcome.risk - closed_risk - RISK_SLACK
    return outcome.risk + min(outcome.risk_se, (max_risk - closed_risk) / 2) - max_risk


def allowed_by_year(closed: np.ndarray, max_risk: float) -> np.ndarray:
    """The most risk that the precautionary rule may have in each year, given that of a `closed` fishery.

    It is `max_risk`, wherever a closed fishery has no more than half of that. Elsewhere fishing may add as much again
    as a closed fishery has, but no more than `max_risk`: a limit that only a closure could meet would shut a healthy
    fishery for doubt that no catch removes. The years before a closed fishery first meets `max_risk` are for
    rebuilding. They are not judged one by one, but none may be more than `max_risk` above a closed fishery's worst.
    """
    allowed = np.maximum(max_risk, closed + np.minimum(closed, max_risk))
    allowed[: first_within(closed, max_risk) or 0] = closed.max() + max_risk
    return allowed


def first_within(risks: np.ndarray, max_risk: float) -> int | None:
    """The position of the first risk that is within the limit."""
    return int(np.argmax(risks <= max_risk)) if (risks <= max_risk).any() else None


class Bracket[T](NamedTuple):
    """What was found at the lowest price of risk that kept the limit, and at the highest that did not."""

    feasible: T | None
    infeasible: T | None
    low: float
    high: float

    @property
    def price(self) -> float:
        if self.infeasible is None:
            return self.high
        return self.low if self.feasible is None else float(np.sqrt(self.low * self.high)) or self.high


def bracket_price[T](
    best_at: Callable[[float], T],
    excess: Callable[[T], float],
    price: float,
    *,
    tries: int,
    ratio: float | None = None,
    first_rise: float = 1.0,
) -> Bracket[T]:
    """Raise or lower the `price` of risk until the best rules at two prices lie either side of the limit.

    It goes on until those prices are within `ratio`, if that is given. From a price of zero it rises to `first_rise`.
    """
    bracket: Bracket[T] = Bracket(None, None, 0.0, np.inf)
    for _ in range(tries):
        found = best_at(price)
        if excess(found) <= 0:
            bracket = bracket._replace(feasible=found, high=price)
        else:
            bracket = bracket._replace(infeasible=found, low=price)
        bracketed = bracket.feasible is not None and bracket.infeasible is not None
        if bracket.high == 0 or (bracketed and (ratio is None or bracket.high <= ratio * bracket.low)):
            break
        if bracket.feasible is None:
            price = 3 * bracket.low or first_rise
        elif bracket.low:
            price = float(np.sqrt(bracket.low * bracket.high))
        else:
            price = bracket.high / 3
    return bracket


def blend(feasible: np.ndarray, infeasible: np.ndarray, excess: Callable[[np.ndarray], float]) -> np.ndarray:
    """The vector nearest to `infeasible`, on the line from `feasible`, that has no `excess` of risk."""
    for _ in range(12):
        middle = (feasible + infeasible) / 2
        feasible, infeasible = (middle, infeasible) if excess(middle) <= 0 else (feasible, middle)
    return feasible
