"""The frontier: what lower risk, or steadier catches, cost in value."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.decisions.basis import next_quota, operating_model_for, tuned
from fishstate.policy import Outcome, Policy, Rule
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.outcome import score
from fishstate.policy.results import Result
from fishstate.policy.sops.solver import ROUGH, Search
from fishstate.policy.sops.starts import default_starts
from fishstate.policy.sops.tuning import Tuning
from fishstate.support.files import plain

if TYPE_CHECKING:
    import pandas as pd

_PATHS, _TEST_PATHS = 2048, 8192
_RISK_PRICES = (0, 0.5, 2, 8, 32)  # In multiples of the fishery's value.
_DISTINCT_RISK = 5e-4


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Result):
    """Each of `points` is the best rule for one `setting` of what is `varied`, or the `policy` itself."""

    points: Sequence[Mapping[str, Any]]
    rules: Sequence[Rule]
    warnings: tuple[str, ...] = ()

    def table(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self.points)

    def to_dict(self) -> dict[str, Any]:
        return plain({"points": self.points, "warnings": self.warnings})

    def sentences(self) -> list[str]:
        own, said = self.points[0], []
        for varied, key, what in (
            ("max_risk", "risk", "risk"),
            ("max_change", "variability", "yearly change in catch"),
        ):
            lower = [point for point in self.points if point["varied"] == varied and point[key] < 0.75 * own[key]]
            if lower and own["value"]:
                point = max(lower, key=lambda point: point["value"])
                cost = max(own["value"] - point["value"], 0) / abs(own["value"])
                said.append(
                    f"Cutting the {what} from {own[key]:.1%} to {point[key]:.1%} costs {cost:.1%} of the value."
                )
        return said or ["No rule was found with much less risk, or much steadier catches."]


def frontier(
    fit: Fit,
    policy: Policy | None = None,
    *,
    max_changes: Sequence[float] = (0.5, 0.3, 0.15),
    seed: int = DEFAULT_SEED,
    **settings: Any,
) -> Frontier:
    """The best rules at several levels of risk, and under each of `max_changes` within the limit on risk.

    The levels of risk are those that rising prices of risk lead to, from none to 32 times the fishery's value.
    """
    om = operating_model_for(fit, policy, seed, settings)
    capped = [om.changed(max_change=cap) for cap in max_changes]
    policy = tuned(om, policy)
    found = [("policy", om.management.max_risk, om, policy.rule), *_by_risk(om, policy)]
    rule, warnings = policy.rule, list(policy.warnings)
    for other in capped:
        rule, reachable = _steadier(other, policy, rule)
        found.append(("max_change", other.management.max_change or 0.0, other, rule))
        if not reachable:
            warnings.append(f"With max_change = {other.management.max_change:g}, no rule keeps the limit on risk.")
    points = []
    for varied, setting, where, rule in found:
        outcome: Outcome = score(where, [(rule, om.manager)], _TEST_PATHS)[0]
        catch = next_quota(policy, where, rule, om.manager)
        points.append({"varied": varied, "setting": setting, "catch": catch, **outcome.to_dict()})
    return Frontier(points, [entry[-1] for entry in found], tuple(warnings))


def _search(om: OperatingModel, policy: Policy, start: Rule) -> Search:
    kind = om.management.rule
    starts = [start, *(default_starts(om, kind) if isinstance(kind, str) else [])]
    return Search(Tuning(om, start, _PATHS), starts, policy.held, policy.bounds)


def _by_risk(om: OperatingModel, policy: Policy) -> Iterator[tuple[str, float, OperatingModel, Rule]]:
    search = _search(om, policy, policy.rule)
    point, last, worth = search.starts[:1], np.inf, abs(search.earned(policy.rule.vector))
    for multiple in _RISK_PRICES:
        search.loop.price_risk(multiple * worth)
        point = search.climb(search.ranked(np.vstack([point, search.starts]))[0], 10 * ROUGH).points
        vector = search.space.vectors(point)[0]
        risk = search.tuning.outcome(vector).risk
        if risk < last - _DISTINCT_RISK:
            last = risk
            yield "max_risk", round(risk, 4), om, policy.rule.with_vector(vector)
        if risk < search.tuning.floor + _DISTINCT_RISK:
            break


def _steadier(om: OperatingModel, policy: Policy, start: Rule) -> tuple[Rule, bool]:
    search = _search(om, policy, start)
    vector = search.vector(search.climb(search.starts[0], 10 * ROUGH))
    if search.tuning.excess(vector) > 0:
        vector = search.within_limit(vector, tries=2)[0]
    return start.with_vector(vector), not search.tuning.warnings()
