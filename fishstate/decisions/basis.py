"""What every decision starts from: an operating model, and a policy for it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.core.results.fit import Fit
from fishstate.policy import Policy, Rule, optimise
from fishstate.policy.loop.manager import Manager
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.management import settle
from fishstate.policy.quota import starts_capped
from fishstate.support.errors import InputError


def operating_model_for(fit: Fit, policy: Policy | None, seed: int, settings: Mapping[str, Any]) -> OperatingModel:
    """`settings` may hold `economics`, `management` and their fields. What they leave open is the policy's."""
    if not isinstance(policy, Policy | None):
        raise InputError(f"`policy` is a {type(policy).__name__}. Give what optimise returned, or nothing.")
    fields = dict(settings)
    economics, management = fields.pop("economics", None), fields.pop("management", None)
    if policy:
        economics, management = economics or policy.economics, management or policy.management
    return OperatingModel(fit, *settle(economics, management, fields), seed)


def advising_model(fit: Fit, policy: Policy | None, seed: int, settings: Mapping[str, Any]) -> OperatingModel:
    """The same, for advice. A family that has its own way of advising follows it, even where nothing is agreed."""
    om = operating_model_for(fit, policy, seed, settings)
    return om.changed(agreed={}) if om.management.agreed is None and policy is None and fit.family.learnt else om


def tuned(om: OperatingModel, policy: Policy | None = None, **options: Any) -> Policy:
    """The SOPS policy of this operating model: `policy` itself if it is that, or else a new one."""
    source = policy and policy.outcome and policy.outcome.om
    if policy and source and policy.solver == "sops" and _same(source, om):
        return policy
    if policy and policy.solver == "sops" and policy.management.rule == om.management.rule:
        options |= {"hold": policy.held, "bounds": policy.bounds}
    return optimise(om.fitted, "sops", om.economics, om.management, seed=om.seed, **options)


def precautionary_in(om: OperatingModel) -> OperatingModel:
    """The operating model in which a search looks for the precautionary rule."""
    return om if om.management.kind == "precautionary" else om.changed(rule="precautionary")


def optimum_in(om: OperatingModel) -> OperatingModel:
    """The one in which it looks for the economic optimum."""
    return om.changed(rule="grid") if om.management.kind == "precautionary" else om


def _same(a: OperatingModel, b: OperatingModel) -> bool:
    return a.fit is b.fit and (a.seed, a.economics, a.management) == (b.seed, b.economics, b.management)


def next_quota(policy: Policy, om: OperatingModel, rule: Rule, manager: Manager) -> float:
    """What another rule and manager would set first."""
    has_quota = policy.has_quota or starts_capped(rule, om.management)
    other = replace(policy, rule=rule, manager=manager, management=om.management, has_quota=has_quota)
    return replace(other, forecast_catch=policy.forecast_catch if rule is policy.rule else None).catch


def part_of(fit: Fit, chosen: np.ndarray) -> Fit:
    """The fit with only the `chosen` draws."""
    return replace(
        fit,
        draws={name: draws.ravel()[None, chosen] for name, draws in fit.draws.items()},
        states={name: draws.reshape(fit.size, -1)[None, chosen] for name, draws in fit.states.items()},
        best={},
        best_states={},
        sample_stats={},
    )
