"""The options that advice compares: the precautionary rule, the economic optimum, the usual ones and the managers'."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.derived import assemble
from fishstate.core.results.fit import Fit
from fishstate.decisions.advice.ices import fitted_biomass, ices_rule
from fishstate.decisions.basis import advising_model, precautionary_in, tuned
from fishstate.policy import ConstantCatch, ConstantRate, Policy, Rule
from fishstate.policy.loop.manager import Manager, Procedure, central
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.outcome import Outcome, score
from fishstate.policy.management import USUAL_OPTIONS
from fishstate.policy.rules import FmsyRule, as_rule
from fishstate.policy.solution import Solution
from fishstate.policy.solvers import TEST_PATHS, as_policy
from fishstate.policy.sops import solver as sops
from fishstate.support.errors import InputError, unknown

_PLUG_IN_PATHS = 1024

OwnRules = Mapping[str, Rule | Policy | Callable[..., Any]]


@dataclass(frozen=True)
class Option:
    """A rule and its manager, and the operating model that they are run in. `found` is a search's policy for them."""

    rule: Rule
    manager: Manager
    om: OperatingModel
    found: Policy | None = None

    @classmethod
    def of(cls, rule: Rule | Policy, om: OperatingModel, name: str = "") -> Option:
        """A constant catch means what it says, whatever the management's cap on change. So does a usual option of this
        `name`, unless it is the one advised."""
        if isinstance(rule, Policy):
            return cls(rule.rule, rule.manager, om, rule)
        compared = name in USUAL_OPTIONS and name != om.management.advised
        if om.management.max_change and (compared or isinstance(rule, ConstantCatch)):
            om = om.changed(max_change=None)
        return cls(rule, om.manager, om)

    def run(self, paths: int, record: tuple[str, ...] = ()) -> Outcome:
        return score(self.om, Procedure(self.rule, self.manager), paths, record=record)

    def policy(self, name: str, outcome: Outcome) -> Policy:
        """The policy of the option of this `name`, with the value and risk of `outcome`."""
        scored = replace(as_policy(Solution(self.rule), "given", outcome), manager=self.manager)
        fit = self.om.fitted
        catch = fit.family.forecast_catch(fit, scored.management, self.rule, self.om.seed)
        if self.found is None:
            return replace(scored, management=replace(scored.management, advice=name), forecast_catch=catch)
        names = ("value", "value_se", "risk", "risk_se", "worst_risk", "outcome", "economics", "management", "rule")
        changes = {key: getattr(scored, key) for key in names}
        changes["has_quota"] = scored.has_quota or self.found.has_quota
        if self.om.management.last_quota != self.found.management.last_quota:
            changes["last_quota"] = self.om.last_quota
        return replace(self.found, forecast_catch=catch, **changes)


def usual_rules(om: OperatingModel) -> dict[str, Rule]:
    """The options that need no search."""
    rules: dict[str, Rule] = {"fmsy": FmsyRule(), "ices": ices_rule(om)}
    rules |= om.fitted.family.usual_rules(om.fitted, om.management)
    if om.last_catch is not None:
        rules["present catch"] = ConstantCatch(om.last_catch)
        if len(om.fit.years) > 1:
            rules["present rate"] = ConstantRate(om.last_catch / float(np.median(fitted_biomass(om.fitted)[..., -2])))
    return rules | {"no catch": ConstantCatch(0.0)}


def own_rules(om: OperatingModel, rules: OwnRules) -> dict[str, Rule | Policy]:
    """Those of the management, and then `rules`."""
    for label in rules:
        if label in (*USUAL_OPTIONS, *om.management.rules):
            raise InputError(f"'{label}' is the name of another option. Give your rule a name of its own.")
    return {**om.management.rules, **{k: r if isinstance(r, Policy) else as_rule(r) for k, r in rules.items()}}


def plug_in(om: OperatingModel, optimum: Policy) -> Option:
    """The best rule for the central parameters and stock, as if they were certain."""
    fit, values = om.fit, central(om.fit)
    certain = assemble(
        fit.system,
        fit.stock,
        "given",
        {name: np.full((1, 1), values[name]) for name in fit.system.free},
        {name: np.full((1, 1, 1), values[name]) for name in fit.states},
    )
    form = optimum.management.rule if optimum.solver == "sops" else "grid"
    believed = OperatingModel(certain, om.economics, replace(om.management, rule=form), om.seed)
    return Option(sops.solve(believed, (), optimum.held, optimum.bounds, _PLUG_IN_PATHS).rule, believed.manager, om)


def given_policy(om: OperatingModel, name: str, rule: Rule | Policy, paths: int) -> Policy:
    """That of an option that needs no search, scored on `paths`."""
    option = Option.of(rule, om)
    return option.policy(name, option.run(paths))


def advised_policy(fit: Fit, *, paths: int = TEST_PATHS, seed: int = DEFAULT_SEED, **settings: Any) -> Policy:
    """The policy that `advise` would advise, without the other options. It is scored on `paths`."""
    om = advising_model(fit, None, seed, settings)
    name = om.management.advised
    if name in ("precautionary", "optimised"):
        return tuned(precautionary_in(om) if name == "precautionary" else om, test_paths=paths)
    rules = usual_rules(om) | own_rules(om, {})
    if name not in rules:
        raise unknown("option to advise", name, ["precautionary", "optimised", *rules])
    return given_policy(om, name, rules[name], paths)
