"""Advice without the search for the economic optimum, which takes most of the time. It serves many scenarios."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from fishstate.core.results.fit import Fit
from fishstate.decisions.advice.options import advised_policy, given_policy, own_rules, usual_rules
from fishstate.decisions.advice.rebuilding import risk_warnings
from fishstate.decisions.advice.verdict import Verdict, judge
from fishstate.decisions.basis import advising_model
from fishstate.diagnostics import diagnose
from fishstate.policy import Economics, Management, Policy
from fishstate.policy.solvers import TEST_PATHS

_USUAL = ("fmsy", "ices", "present catch", "no catch")


@dataclass(frozen=True)
class BriefAdvice:
    """`options` has the policy of the advised `rule`, then of the usual ones and the managers' own. It pickles."""

    rule: str
    options: Mapping[str, Policy]
    verdict: Verdict
    warnings: tuple[str, ...]

    @property
    def policy(self) -> Policy:
        return self.options[self.rule]

    @property
    def catch(self) -> float:
        return self.policy.catch


def brief_advice(fit: Fit, economics: Economics, management: Management, seed: int) -> BriefAdvice:
    """Its catch, options and verdict are those that `advise` gives."""
    om = advising_model(fit, None, seed, {"economics": economics, "management": management})
    name = om.management.advised
    policies = {name: advised_policy(fit, economics=economics, management=management, seed=seed)}
    rules = {label: rule for label, rule in usual_rules(om).items() if label in _USUAL} | own_rules(om, {})
    policies |= {label: given_policy(om, label, rule, TEST_PATHS) for label, rule in rules.items() if label != name}
    advised, closed = policies[name].outcome, policies["no catch"].outcome
    warnings = [*om.warnings, *policies[name].warnings]
    if advised and closed:
        warnings += risk_warnings(advised, closed)
    diagnosis = diagnose(fit, peels=0, seed=fit.seed) if fit.is_estimated else None
    return BriefAdvice(
        name,
        {label: replace(policy, outcome=None) for label, policy in policies.items()},
        judge(fit, policies[name], diagnosis, closed=closed),
        tuple(dict.fromkeys(warnings)),
    )
