"""The frontier: what lower risk, or steadier catches, cost in value."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.decisions.advice.options import advised_policy
from fishstate.decisions.basis import next_quota, operating_model_for, precautionary_in, tuned
from fishstate.policy import Policy, Rule
from fishstate.policy.loop.manager import Procedure
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.outcome import score
from fishstate.policy.results import Result
from fishstate.policy.rules import Precautionary
from fishstate.policy.sops.precaution import first_rule, usual_paths
from fishstate.policy.sops.solver import ROUGH, Search
from fishstate.policy.sops.starts import default_starts
from fishstate.policy.sops.surface import Surface, axes_for
from fishstate.policy.sops.tuning import Tuning
from fishstate.support.files import plain

if TYPE_CHECKING:
    import pandas as pd

_PATHS, _TEST_PATHS = 2048, 8192
_RISK_PRICES = (0, 0.5, 2, 8, 32)  # In multiples of the fishery's value.
_DISTINCT_RISK = 5e-4
_RISK_MULTIPLES = (4, 2, 1, 0.5, 0.2)  # Of `max_risk`, for the precautionary rule.


class _Point(NamedTuple):
    varied: str
    setting: float
    om: OperatingModel
    rule: Rule
    keeps_limit: bool = True


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Result):
    """The best rules at several levels of risk and of steadiness. `frontier` makes it.

    Attributes
    ----------
    points
        The rows of `table`. The first is the policy itself.
    rules
        The `Rule` of each point.
    warnings
        Those of the policy.
    """

    points: Sequence[Mapping[str, Any]]
    rules: Sequence[Rule]
    warnings: tuple[str, ...] = ()

    def table(self) -> pd.DataFrame:
        """The points of the frontier.

        Returns
        -------
        pandas.DataFrame
            A row for each rule.

            - `varied`, `setting`: "policy", "max_risk" or "max_change", and its value.
            - `catch`: the first quota.
            - `value`, `risk`, `worst_risk`, `mean_catch`, `variability`, `shortfall`: as in an `Outcome`.
            - `gain_percent`: the value less that of the policy, in percent.
            - `keeps_limit`: false for a cap on change under which no rule keeps the limit on risk.
        """
        import pandas as pd

        return pd.DataFrame(self.points)

    def to_dict(self) -> dict[str, Any]:
        return plain({"points": self.points, "warnings": self.warnings})

    def sentences(self) -> list[str]:
        own, said = self.points[0], []
        for varied, key, what in (
            ("max_risk", "risk", "mean risk"),
            ("max_change", "variability", "yearly change in catch"),
        ):
            kept = [point for point in self.points if point["varied"] == varied and point["keeps_limit"]]
            lower = [point for point in kept if point[key] < 0.75 * own[key] and point["gain_percent"] is not None]
            if lower:
                point = max(lower, key=lambda point: point["value"])
                gain = point["gain_percent"]
                effect = f"costs {-gain:.1f}% of the value" if gain < 0 else f"costs nothing ({gain:+.1f}% in value)"
                said.append(f"Cutting the {what} from {own[key]:.1%} to {point[key]:.1%} {effect}.")
        return said or ["No rule was found with much less risk, or much steadier catches."]


def frontier(
    fit: Fit,
    policy: Policy | None = None,
    *,
    max_changes: Sequence[float] = (0.5, 0.3, 0.15),
    seed: int = DEFAULT_SEED,
    **settings: Any,
) -> Frontier:
    """Find what lower risk, or steadier catches, would cost in value.

    Beside a precautionary rule, or one that was not tuned, it finds precautionary rules at 0.2 to 4 times `max_risk`.
    Beside any other it finds the rules of that kind which rising prices of risk lead to.

    Parameters
    ----------
    fit
        A fit of a model that has a biomass.
    policy
        The policy to compare with, such as `advice.policy`. None takes the option that the setting `advice` names, or
        else what `optimise` finds.
    max_changes
        Caps on the change of quota, as shares. The best rule within the limit on risk is found under each.
    seed
        The seed of the random numbers. The same seed gives the same result.
    **settings
        `economics` and `management`, or any of the fields of `Economics` and `Management`, such as
        `discount_rate=0.03`. What they leave open is taken from the `policy`, or else has its default.

    Returns
    -------
    Frontier
        Its `table()` has a row for the policy, and one for each other rule.

    Examples
    --------
    >>> import fishstate as fs
    >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
    >>> known = fs.assume(fs.models.schaefer(), values)
    >>> table = fs.frontier(known, max_changes=[0.05], rule="precautionary", horizon=20).table()
    >>> own, steadier = table.iloc[0], table.iloc[-1]
    >>> steadier.varied, bool(steadier.variability < own.variability), bool(steadier.value < own.value)
    ('max_change', True, True)
    """
    om = operating_model_for(fit, policy, seed, settings)
    if policy is None and om.management.advice:
        policy = advised_policy(fit, economics=om.economics, management=om.management, seed=seed)
    policy = policy if policy and policy.solver != "sops" else tuned(om, policy)
    found = [_Point("policy", om.management.max_risk, om, policy.rule)]
    if policy.solver == "given" or isinstance(policy.rule, Precautionary):
        om = precautionary_in(om)
        found += _precautionary(om, [om.changed(max_change=cap) for cap in max_changes], policy)
    else:
        capped = [om.changed(max_change=cap) for cap in max_changes]
        searched = tuned(om, policy)
        found += _by_risk(om, searched)
        rule = searched.rule
        for other in capped:
            found.append(_steadier(other, searched, rule))
            rule = found[-1].rule
    outcomes = [score(point.om, Procedure(point.rule, om.manager), _TEST_PATHS) for point in found]
    rows = [
        {
            "varied": point.varied,
            "setting": point.setting,
            "catch": next_quota(policy, point.om, point.rule, om.manager),
        }
        | outcome.to_dict()
        | {"gain_percent": outcome.gain(outcomes[0]).percent, "keeps_limit": point.keeps_limit}
        for point, outcome in zip(found, outcomes, strict=True)
    ]
    return Frontier(rows, [point.rule for point in found], policy.warnings)


def _precautionary(om: OperatingModel, capped: Sequence[OperatingModel], policy: Policy) -> Iterator[_Point]:
    form = first_rule(om) if policy.solver == "given" else policy.rule
    axes, max_risk = axes_for(om, form, policy.held, policy.bounds), om.management.max_risk
    surface = Surface(Tuning(om, form, policy.details.get("paths", usual_paths(om))), axes)
    seen = [policy.rule.parameters]
    for level in (min(multiple * max_risk, 1) for multiple in _RISK_MULTIPLES):
        if (rule := surface.best_within(level)) and rule.parameters not in seen:
            seen.append(rule.parameters)
            yield _Point("max_risk", level, om, rule)
    for other in capped:
        surface = Surface(Tuning(other, replace(form, max_change=None), _PATHS), axes)
        rule = surface.best_within(max_risk)
        yield _Point("max_change", other.management.max_change or 0.0, other, rule or surface.closure, bool(rule))


def _search(om: OperatingModel, policy: Policy, start: Rule) -> Search:
    kind = om.management.rule
    starts = [start, *(default_starts(om, kind) if isinstance(kind, str) else [])]
    return Search(Tuning(om, start, _PATHS), starts, policy.held, policy.bounds)


def _by_risk(om: OperatingModel, policy: Policy) -> Iterator[_Point]:
    search = _search(om, policy, policy.rule)
    point, last, worth = search.starts[:1], np.inf, abs(search.earned(policy.rule.vector))
    for multiple in _RISK_PRICES:
        search.loop.price_risk(multiple * worth)
        point = search.climb(search.ranked(np.vstack([point, search.starts]))[0], 10 * ROUGH).points
        vector = search.space.vectors(point)[0]
        risk = search.tuning.outcome(vector).risk
        if risk < last - _DISTINCT_RISK:
            last = risk
            yield _Point("max_risk", round(risk, 4), om, policy.rule.with_vector(vector))
        if risk < search.tuning.floor + _DISTINCT_RISK:
            break


def _steadier(om: OperatingModel, policy: Policy, start: Rule) -> _Point:
    search = _search(om, policy, start)
    vector = search.vector(search.climb(search.starts[0], 10 * ROUGH))
    if search.tuning.excess(vector) > 0:
        vector = search.within_limit(vector, tries=2)[0]
    cap = om.management.max_change or 0.0
    return _Point("max_change", cap, om, start.with_vector(vector), not search.tuning.warnings())
