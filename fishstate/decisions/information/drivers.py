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
    """How far each parameter moves the next quota. `quota_drivers` makes it.

    Attributes
    ----------
    catch
        The quota with today's doubt, in the catch's units.
    parameters
        The rows of `table` by name, the widest swing first.
    warnings
        Those of the policy.
    """

    catch: float
    parameters: Mapping[str, Mapping[str, float]]
    warnings: tuple[str, ...] = ()

    def table(self) -> pd.DataFrame:
        """Each parameter's effect on the next quota, the widest swing first.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with its `low` and `high` values, and the quotas `catch_low` and `catch_high` at
            them.
        """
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
    """Find the next quota if each parameter were known to be in the lowest, or the highest, quarter of its draws.

    The other parameters and the present stock move with it, as they do in the draws. The precautionary rule keeps its
    numbers, since it follows the estimates. Any other rule is tuned again, at the same price of risk.

    Parameters
    ----------
    fit
        A fit with uncertain parameters.
    policy
        A policy that SOPS found for this fit, such as `advice.policy`. With None, or with any other policy, the rule is
        what `optimise` finds under the settings.
    seed
        The seed of the random numbers. The same seed gives the same result.
    **settings
        `economics` and `management`, or any of the fields of `Economics` and `Management`, such as
        `discount_rate=0.03`. What they leave open is taken from the `policy`, or else has its default.

    Returns
    -------
    Drivers
        Its `table()` has a row for each parameter, the widest swing first.

    Examples
    --------
    >>> import fishstate as fs
    >>> values = {"r": [0.2, 0.6], "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
    >>> unsure = fs.assume(fs.models.schaefer(), values)
    >>> row = fs.quota_drivers(unsure, rule="precautionary", horizon=20).table().loc["r"]
    >>> bool(row.catch_low < row.catch_high)
    True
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
