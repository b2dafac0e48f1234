"""Which parameters move the quota most: the best first quota if each were known to be low, or high."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.decisions.basis import next_quota, operating_model_for, tuned
from fishstate.decisions.information.experiments import Baseline, Experiment
from fishstate.decisions.information.groups import Groups, knowing, varying
from fishstate.decisions.information.topics import in_words
from fishstate.policy import Policy, Rule
from fishstate.policy.loop.manager import Manager
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.results import Result
from fishstate.support.files import plain
from fishstate.support.wording import figure

if TYPE_CHECKING:
    import pandas as pd

_PATHS = 2048


@dataclass(frozen=True, eq=False, repr=False)
class Drivers(Result):
    """By parameter, the widest swing first: its `low` and `high` values, and the quota at each."""

    catch: float
    parameters: Mapping[str, Mapping[str, float]]
    warnings: tuple[str, ...] = ()

    def table(self) -> pd.DataFrame:
        import pandas as pd

        columns = ["low", "high", "catch_low", "catch_high"]
        return pd.DataFrame.from_dict(dict(self.parameters), "index", columns=columns).rename_axis("parameter")

    def to_dict(self) -> dict[str, Any]:
        return plain({"catch": self.catch, "parameters": self.parameters, "warnings": self.warnings})

    def sentences(self) -> list[str]:
        name, row = next(iter(self.parameters.items()), ("", None))
        if row is None or row["catch_low"] == row["catch_high"]:
            return ["No one parameter moves the next quota."]
        return [
            f"The parameter that moves the tuned rule's quota most is {in_words(name)}: near {figure(row['low'])} "
            f"that would be {figure(row['catch_low'])}, and near {figure(row['high'])} it would be "
            f"{figure(row['catch_high'])}."
        ]


def quota_drivers(fit: Fit, policy: Policy | None = None, *, seed: int = DEFAULT_SEED, **settings: Any) -> Drivers:
    """The first quota if each parameter were known to be in the lowest, or the highest, quarter of its draws.

    The other parameters and the present stock move with it, as they do in the draws. The precautionary rule keeps its
    numbers, since it follows the estimates. Any other is tuned again, at the same price of risk.
    """
    om = operating_model_for(fit, policy, seed, settings)
    policy = tuned(om, policy)
    rows = {}
    for name in varying(om):
        ranked = sorted(_rules(om, policy, knowing(om, [name], 2)), key=lambda entry: entry[1].values[name])
        ends = {"low": ranked[0], "high": ranked[-1]}
        rows[name] = {end: float(manager.values[name]) for end, (_, manager) in ends.items()}
        rows[name] |= {f"catch_{end}": next_quota(policy, om, *entry) for end, entry in ends.items()}
    swings = {name: abs(row["catch_high"] - row["catch_low"]) for name, row in rows.items()}
    return Drivers(policy.catch, {name: rows[name] for name in sorted(rows, key=lambda k: -swings[k])}, policy.warnings)


def _rules(om: OperatingModel, policy: Policy, groups: Groups) -> Sequence[tuple[Rule, Manager]]:
    if om.management.kind == "precautionary":
        return [(policy.rule, groups.manager.taking(rows[0])) for rows in groups.members[0]]
    baseline = Baseline(om, policy, _PATHS, _PATHS)
    experiment = Experiment(baseline, om, groups, [policy.rule], afresh=not baseline.noisy)
    experiment.tune(baseline.price)
    return experiment.rules()
