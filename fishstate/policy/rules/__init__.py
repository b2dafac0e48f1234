"""Harvest control rules: functions from what a manager sees to one step's catch."""

from collections.abc import Callable
from typing import Any

from fishstate.policy.rules.base import Rule
from fishstate.policy.rules.biomass import ConstantCatch, ConstantRate, Escapement, Grid, HockeyStick, Linear
from fishstate.policy.rules.function import Formula
from fishstate.policy.rules.index import IndexRate, IndexTrend, TwoOverThree
from fishstate.policy.rules.mortality import HarvestRate, TargetF
from fishstate.policy.rules.status import FmsyRule, FreeHockeyStick, Precautionary
from fishstate.policy.rules.table import StateTable
from fishstate.support.errors import InputError

__all__ = [
    "ConstantCatch",
    "ConstantRate",
    "Escapement",
    "FmsyRule",
    "Formula",
    "Grid",
    "HarvestRate",
    "HockeyStick",
    "IndexRate",
    "IndexTrend",
    "Linear",
    "Precautionary",
    "Rule",
    "TargetF",
    "TwoOverThree",
]

# The kinds that a search can find with no rule to start from, and then all.
SEARCHED: dict[str, type[Rule]] = {
    rule.kind: rule for rule in (Grid, ConstantCatch, ConstantRate, Escapement, HockeyStick, Linear, Precautionary)
}
_GIVEN = (FmsyRule, FreeHockeyStick, IndexRate, IndexTrend, TwoOverThree, TargetF, HarvestRate, Formula, StateTable)
KINDS = SEARCHED | {rule.kind: rule for rule in _GIVEN}


def as_rule(rule: Rule | Callable[..., Any]) -> Rule:
    """A rule as it is, or a plain function as a `Formula`."""
    if isinstance(rule, Rule):
        return rule
    if not callable(rule) or isinstance(rule, type):
        raise InputError(f"{rule!r} is not a rule. Give a Policy, a rule such as ConstantRate(0.2), or a function.")
    return Formula(rule)
