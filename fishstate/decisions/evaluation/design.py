"""The design of an evaluation: which rules meet which truths, cut into trials that can run anywhere, in any order.

All chance is drawn here, before the cutting, and the cuts depend only on the design. So results do not depend on
who runs the trials.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.results.fit import Fit
from fishstate.decisions.advice.advice import advise
from fishstate.decisions.advice.options import given_policy
from fishstate.decisions.basis import advising_model
from fishstate.decisions.evaluation.assessing import Assessing
from fishstate.decisions.evaluation.evaluation import outcome_of
from fishstate.decisions.evaluation.feedback import Trajectories, Trial
from fishstate.decisions.evaluation.truth import TrueStocks, Truth, with_surveys_of
from fishstate.policy import Outcome, Policy, Rule, project
from fishstate.policy.loop.operating_model import SCORING, OperatingModel
from fishstate.policy.loop.outcome import joined
from fishstate.policy.loop.paths import chunks, deal
from fishstate.policy.rules import as_rule
from fishstate.policy.solvers import TEST_PATHS
from fishstate.support.errors import InputError, unknown
from fishstate.support.wording import listed

Truths = Fit | Truth | Sequence[Fit | Truth] | Mapping[str, Fit | Truth]
Rules = str | Sequence[str] | Mapping[str, Policy | Rule | Callable[..., Any]]

NOT_REFITTED = "none"  # The method of an assessor that only stands in for refits.
_CHECKING_PATHS = 64  # A rule that is given is run on these first, so that a fault in it shows at once.


class Place(NamedTuple):
    """Of a trial in the design. `part` counts from 0."""

    truth: str
    rule: str
    part: int


@dataclass(frozen=True)
class Replicates:
    """One truth's operating model, and its replicates in `parts`. Those in different `blocks` are independent.

    `as_fitted` tells that the stock itself is the assessed fit's, whatever is wrong with its records.
    """

    om: OperatingModel
    parts: list[TrueStocks]
    blocks: np.ndarray
    as_fitted: bool


class Design:
    """`om` is the assessed fit's own operating model, over the years of the evaluation."""

    def __init__(
        self, om: OperatingModel, assessor: Assessing, truths: Mapping[str, Truth], replicates: int, every: int
    ) -> None:
        self.om, self.assessor, self.every, self._count = om, assessor, every, replicates
        self.warnings = list(om.warnings)
        self.truths = {}
        for name, truth in truths.items():
            try:
                self.truths[name] = self._replicates(name, truth, replicates)
            except InputError as error:
                raise type(error)(f"the truth {name}: {error}") from error

    def _replicates(self, name: str, truth: Truth, count: int) -> Replicates:
        fit, stock = truth.fit, self.assessor.stock
        fit.system.require_biomass("An evaluation")
        if fit.system.step_length != 1:
            raise InputError(f"it steps by {fit.system.step_length:g} years. Give a truth with yearly steps.")
        if fit.next_year != stock.next_year:
            raise InputError(
                f"its present is {fit.next_year}, and the assessment's is {stock.next_year}. Give a truth whose "
                f"catches end in {stock.years[-1]}."
            )
        future, added = with_surveys_of(self.om.fitted, fit, self.om.surveys)
        surveys = [survey for survey in self.om.surveys if survey in future.system.monitored]
        futures = {k: one for k, one in self.om.management.covariates.items() if k in future.system.covariates}
        management = replace(self.om.management, surveys=surveys, covariates=futures)
        om = OperatingModel(self.assessor.future(truth, future), self.om.economics, management, self.om.seed)
        said = [warning for warning in om.warnings if fit is not self.om.fitted]
        if added:
            said.append(f"It was not fitted to the assessment's {listed(added)}, which is taken to follow its biomass.")
        if lacking := [survey for survey in self.om.surveys if survey not in surveys]:
            said.append(f"It has no equation for {listed(lacking)}, so the refits see only the past of that.")
        if fit.stock is not None and not _same_catches(fit.stock, stock):
            said.append("Its past catches differ from the assessment's. The refits see the assessment's.")
        self.warnings += [f"The truth {name}: {warning}" for warning in said]

        chosen, blocks = deal(om, count, SCORING)
        size = self.assessor.together
        wholes = [self.assessor.true_stocks(truth, paths) for paths in chunks(om, chosen, SCORING)]
        parts = [whole.taking(slice(i, i + size)) for whole in wholes for i in range(0, whole.count, size)]
        as_fitted = om.fit is self.om.fit and not (truth.productivity_loss or truth.natural_mortality)
        return Replicates(om, parts, blocks, as_fitted)

    def trials(self, policies: Mapping[str, Policy]) -> Iterator[tuple[Place, Trial]]:
        om = self.om
        bare = {rule: replace(policy, outcome=None) for rule, policy in policies.items()}
        for truth, replicates in self.truths.items():
            surveys = {name: om.surveys[name] for name in replicates.om.surveys}
            for rule, policy in bare.items():
                for part, stocks in enumerate(replicates.parts):
                    key = (om.seed, part)
                    trial = Trial(policy, self.assessor, stocks, surveys, om.management.limit_on, self.every, key)
                    yield Place(truth, rule, part), trial

    def stated(self, policies: Mapping[str, Policy], paths: int = TEST_PATHS) -> dict[str, Outcome]:
        """What `advise` says of each rule over these years: with the fitted model as the truth, and no refits."""
        om = self.om
        return {
            rule: project(om.fitted, one, om.economics, paths=paths, seed=om.seed) for rule, one in policies.items()
        }

    def controls(self, policies: Mapping[str, Policy]) -> dict[str, dict[str, Outcome]]:
        """The same on the replicates' own paths, for each truth whose stock is the fitted one."""
        if self.assessor.method == NOT_REFITTED:  # They would be the replicates themselves.
            return {}
        own = [name for name, replicates in self.truths.items() if replicates.as_fitted]
        return {name: self.stated(policies, self._count) for name in own}

    def outcome(self, truth: str, rule: str, trajectories: Mapping[Place, Trajectories]) -> Outcome:
        replicates = self.truths[truth]
        parts = [trajectories[Place(truth, rule, part)] for part in range(len(replicates.parts))]
        return outcome_of(replicates.om, joined(parts), replicates.blocks)


def _same_catches(one: Stock, other: Stock) -> bool:
    _, first, second = np.intersect1d(one.years, other.years, return_indices=True)
    return bool(np.allclose(one.catch[first], other.catch[second], rtol=0.01))


def named_truths(truths: Truths) -> dict[str, Truth]:
    """By their own names if they have them, or else by their models, methods and departures."""
    several = truths if isinstance(truths, Sequence | Mapping) else [truths]
    members = several.values() if isinstance(several, Mapping) else several
    found = [member if isinstance(member, Truth) else Truth(member) for member in members]
    if not found:
        raise InputError("there are no truths. Give at least one fit, or leave `truths` out.")
    if isinstance(truths, Mapping):
        return dict(zip(map(str, truths), found, strict=True))
    names = [truth.label(f"{truth.fit.system.name} by {truth.fit.method}") for truth in found]
    numbered = [name if names.count(name) == 1 else f"{name} ({i + 1})" for i, name in enumerate(names)]
    return dict(zip(numbered, found, strict=True))


def operating_model_of(fit: Fit, rules: Rules | None, seed: int, settings: Mapping[str, Any]) -> OperatingModel:
    """The one in which the rules are set. What `settings` leave open is the first policy's, if any is given."""
    given = rules.values() if isinstance(rules, Mapping) else ()
    om = advising_model(fit, next((rule for rule in given if isinstance(rule, Policy)), None), seed, settings)
    if om.management.sees != "survey" and om.system.monitored:
        raise InputError("an evaluation shows the rule an assessment, never the true biomass. Set sees = 'survey'.")
    return om


def policies_for(om: OperatingModel, rules: Rules | None) -> dict[str, Policy]:
    """The rules that were given, or the options of `advise` with these names, or all of those."""
    if rules is not None and not rules:
        raise InputError("there are no rules to evaluate. Give at least one, or leave `rules` out.")
    if isinstance(rules, Mapping):
        return {str(name): _policy(om, name, rule) for name, rule in rules.items()}
    options = advise(om.fitted, economics=om.economics, management=om.management, seed=om.seed).policies
    names = list(options) if rules is None else [rules] if isinstance(rules, str) else rules
    for name in names:
        if name not in options:
            raise unknown("rule", name, options)
    return {name: options[name] for name in names}


def _policy(om: OperatingModel, name: str, rule: Policy | Rule | Callable[..., Any]) -> Policy:
    if not isinstance(rule, Policy):
        return given_policy(om, name, as_rule(rule), _CHECKING_PATHS)
    manager = rule.manager
    if manager.values["year"] != om.fit.next_year or {*manager.system.parameters} != {*om.system.parameters}:
        raise InputError(f"the rule '{name}' was set for another year or model. Take it from this fit's advice.")
    return rule
