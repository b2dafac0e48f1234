"""How far advice can be trusted: sound, caution or unreliable, with the reasons in a manager's words.

Each doubt has a kind and a grade, and the verdict is the worst of them. Doubts are read from figures, never
from the wording of a warning. Intervals are judged before the model's own error, which is already in the buffer.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from fishstate.core.results.fit import Fit
from fishstate.core.results.information import LOOSE_SIZE, span
from fishstate.decisions.advice.rebuilding import breach
from fishstate.diagnostics import Diagnosis
from fishstate.policy import ConstantCatch, Outcome, Policy
from fishstate.policy.loop.manager import Procedure
from fishstate.policy.loop.outcome import score
from fishstate.support.wording import figure, listed

SOUND, CAUTION, UNRELIABLE = GRADES = ("sound", "caution", "unreliable")
IN_WORDS = {SOUND: "No fault found", CAUTION: "Use with caution", UNRELIABLE: "Unreliable"}

# The 95% interval of the catch at FMSY, high over low.
_CATCH_SPAN = {UNRELIABLE: 12.0, CAUTION: 6.0}
_MSY_SPAN = 100.0  # The same for MSY. Beyond this, the rule's trigger and limit are guesses.
# The quota over the largest catch on record, beyond which nothing shows how the stock responds.
_OVER_RECORD = {UNRELIABLE: 2.0, CAUTION: 1.2}
_OVER_RECENT, _RECENT_YEARS = 3.0, 5
_MOST_FAULTS = 3  # Kinds of failed check, of those below, that leave the advice usable.
_NO_MSY = {UNRELIABLE: 0.25, CAUTION: 0.025}  # The share of the draws. Above the least, no 95% interval is whole.
_RUINOUS_RISK = 0.5  # A rule that adds this much risk more likely than not takes the stock under its limit.
_RIVAL_RISK = 0.1  # What another estimator's fit may add to the risk allowed.

_FAULTS = {
    "the surveys disagree with each other": ("index conflict", "leaving out a survey"),
    "the model misses a pattern in the surveys": (
        *(f"residual {test}" for test in ("bias", "autocorrelation", "normality", "runs", "year effects")),
        "posterior predictive",
    ),
    "the estimates keep being revised as years are added": ("retrospective", "hindcast"),
    "the data conflict with what was assumed beforehand": ("prior conflict", "prior predictive", "production curve"),
    "another way of fitting gives another answer": ("agreement of starts", "agreement of estimators"),
}
_WEAK_DATA = ("information in the data", "prior sensitivity", "precision of status")
_MORE_DATA = (
    "A survey of absolute biomass would mend it, or an index that spans both heavy and light fishing. So would "
    "evidence on the stock's size or productivity, given as a prior."
)


class Kind(StrEnum):
    """What a doubt is about."""

    CONVERGENCE = "convergence"
    UNCHECKED = "unchecked"
    PRECISION = "precision"
    NO_MSY = "no MSY"
    ASSUMPTION = "assumption"
    EXTRAPOLATION = "extrapolation"
    FAILED_CHECKS = "failed checks"
    RISK = "risk"
    RIVAL_FIT = "rival fit"
    NO_SURVEY = "no survey"
    UNREAD_DATA = "unread data"
    SUSPECT_DATA = "suspect data"


class Doubt(NamedTuple):
    kind: Kind
    grade: str
    reason: str
    remedy: str = ""


@dataclass(frozen=True)
class Verdict:
    """`reasons` are those of the `doubts`, worst first. `remedies` say what would mend an unreliable assessment."""

    grade: str
    reasons: tuple[str, ...]
    remedies: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()


def judge(
    fit: Fit,
    policy: Policy | None = None,
    diagnosis: Diagnosis | None = None,
    *,
    closed: Outcome | None = None,
    rival_risks: Mapping[str, float] | None = None,
) -> Verdict:
    """`closed` is the outcome of no catch, if known. `rival_risks` are the rule's risks if other fits are right."""
    doubts = [*_of_the_data(fit), *_of_the_fit(fit), *_of_the_quota(fit, policy), *_of_the_checks(fit, diagnosis)]
    if policy is not None:
        doubts += [*_of_the_risk(policy, closed), *_of_the_rule(policy, rival_risks or {})]
    if not doubts:
        checks = len(diagnosis.checks) if diagnosis else 0
        if diagnosis and (unsure := [check.name for check in diagnosis.inconclusive]):
            said = f"The fit converged, and failed none of its {checks} checks. Inconclusive: {listed(unsure)}."
            return Verdict(SOUND, (said,))
        return Verdict(SOUND, (f"The fit converged, and passed all {checks} checks that apply to it.",))
    doubts.sort(key=lambda doubt: -GRADES.index(doubt.grade))
    remedies = dict.fromkeys(doubt.remedy for doubt in doubts if doubt.grade == UNRELIABLE)
    return Verdict(doubts[0].grade, tuple(doubt.reason for doubt in doubts), tuple(remedies), tuple(doubts))


def _grade(value: float, limits: Mapping[str, float]) -> str | None:
    return next((grade for grade, limit in limits.items() if value > limit), None)


def _of_the_data(fit: Fit) -> Iterator[Doubt]:
    if fit.stock is None or (ages := fit.stock.at_age) is None or fit.method == "imported":
        return
    if not (fit.system.indices or any(survey.seen.any() for survey in ages.surveys.values())):
        reason = "There is no survey, and catches alone cannot tell a small stock from one that is lightly fished."
        yield Doubt(Kind.NO_SURVEY, UNRELIABLE, reason, "Add a survey, by age or of biomass.")
    if ages.unread:
        reason = f"Some of the data could not be used, so the fit is without {listed(list(ages.unread))}."
        yield Doubt(Kind.UNREAD_DATA, CAUTION, reason)
    if ages.suspect:
        reason = f"Some of the data look mistaken, and were used as written: {listed(list(ages.suspect))}."
        yield Doubt(Kind.SUSPECT_DATA, CAUTION, reason)


def _of_the_fit(fit: Fit) -> Iterator[Doubt]:
    if not fit.converged:
        remedy = "Try firmer priors or a simpler model, or leave out an index that conflicts with the rest."
        yield Doubt(Kind.CONVERGENCE, UNRELIABLE, "The fit did not converge, so its numbers may be far off.", remedy)
    if "msy" in fit.draws and (grade := _grade(lost := float(np.isnan(fit.draws["msy"]).mean()), _NO_MSY)):
        reason = f"There is a {lost:.0%} chance that the model has no MSY at all, and the estimates leave that out."
        yield Doubt(
            Kind.NO_MSY, grade, reason, "Give priors under which the stock can grow, and its growth is bounded."
        )
    if fit.method == "given":
        yield Doubt(Kind.UNCHECKED, CAUTION, "The values were given, and were not checked against data.")
        return
    if fit.method == "imported":
        reason = "The assessment was imported as it stands, and its fit to the data was not checked here."
        yield Doubt(Kind.UNCHECKED, CAUTION, reason)
    if {"biomass", "fmsy", "msy"} <= fit.draws.keys():
        yield from _of_the_intervals(fit)
    if fit.stock and (assessed := [name for name, index in fit.stock.indices.items() if index.assessed]):
        reason = f"Another assessment's output is taken as a survey ({listed(assessed)}), so the ranges are too narrow."
        yield Doubt(Kind.ASSUMPTION, CAUTION, reason)
    for other in fit.diagnostics.get("alternatives", ()):
        what = "how depleted the stock was when the records begin"
        what = what if other["parameter"] == "initial_depletion" else other["parameter"]
        yield Doubt(Kind.ASSUMPTION, CAUTION, f"The answer depends on {what}, which the data cannot tell.")


def _of_the_intervals(fit: Fit) -> Iterator[Doubt]:
    draws = fit.operating.draws
    size, catch = span(draws["biomass"]), span(draws["biomass"] * draws["fmsy"])
    if grade := _grade(catch, _CATCH_SPAN) or (CAUTION if size > LOOSE_SIZE else None):
        reason = f"The data fix the catch that the stock can bear only to a factor of {figure(catch, 2)}."
        if size > math.sqrt(catch):  # Most of that doubt is then about its size, and not about how fast it grows.
            reason = (
                f"The catches hardly show in the surveys, so the data fix the stock's size only to a factor of "
                f"{figure(size, 2)}, and the catch that it can bear to a factor of {figure(catch, 2)}."
            )
        yield Doubt(Kind.PRECISION, grade, reason, _MORE_DATA)
    if grade != UNRELIABLE and (msy := span(draws["msy"])) > _MSY_SPAN:
        reason = (
            f"The data do not show how large the stock could grow, so they fix MSY only to a factor of "
            f"{figure(msy, 2)}, and the size to aim for is a guess."
        )
        yield Doubt(
            Kind.PRECISION,
            UNRELIABLE,
            reason,
            "Evidence on the stock's unfished size, given as a prior, would mend it.",
        )


def _of_the_quota(fit: Fit, policy: Policy | None) -> Iterator[Doubt]:
    if policy is None or fit.stock is None or not fit.stock.catch.any():
        return
    quota = policy.catch / fit.system.step_length
    record, recent = fit.stock.catch.max(), fit.stock.catch[-_RECENT_YEARS:].mean()
    if grade := _grade(quota / record, _OVER_RECORD):
        reason = (
            f"The rule's catch is {figure(quota / record, 2)} times the largest ever taken, so nothing shows how the "
            "stock would bear it."
        )
        yield Doubt(Kind.EXTRAPOLATION, grade, reason, _MORE_DATA)
    elif quota > _OVER_RECENT * recent:
        reason = f"The rule's catch is over {_OVER_RECENT:g} times that of the last {_RECENT_YEARS} years."
        yield Doubt(Kind.EXTRAPOLATION, CAUTION, reason)


def _of_the_checks(fit: Fit, diagnosis: Diagnosis | None) -> Iterator[Doubt]:
    if diagnosis is None:
        if fit.is_estimated:
            yield Doubt(Kind.UNCHECKED, CAUTION, "The fit was not checked.")
        return
    failed = {check.name for check in diagnosis.failed} - {"convergence"}
    faults = [fault for fault, names in _FAULTS.items() if failed & set(names)]
    faults += [f"it fails the check of {name}" for name in sorted(failed.difference(_WEAK_DATA, *_FAULTS.values()))]
    if faults:
        remedy = "Look into the failed checks: drop or split an index that has drifted, or let productivity change."
        grade = UNRELIABLE if len(faults) > _MOST_FAULTS else CAUTION
        yield Doubt(Kind.FAILED_CHECKS, grade, f"The checks show that {listed(faults)}.", remedy)
    if failed & set(_WEAK_DATA):
        yield Doubt(Kind.ASSUMPTION, CAUTION, "The answer leans on prior assumptions as well as on these data.")


def _of_the_risk(policy: Policy, closed: Outcome | None) -> Iterator[Doubt]:
    """Whichever rule is advised is held to the yearly limit. One that was saved has only its mean risk to show."""
    outcome, management = policy.outcome, policy.management
    falls = f"the chance that the stock falls below {management.limit_in_words}"
    if outcome is None:
        if policy.risk > min(management.max_risk + 3 * policy.risk_se, _RUINOUS_RISK):
            yield Doubt(Kind.RISK, CAUTION, f"Under this rule {falls} is {policy.risk:.0%} in an average year.")
        return
    closed = closed or _closed(policy, outcome)
    ruinous = np.max(outcome.risk_by_year - closed.risk_by_year) > _RUINOUS_RISK
    if found := breach(outcome, closed):
        reason = (
            f"The rule does not keep the risk within its limit: {falls} reaches {found.risk:.1%}, where "
            f"{found.allowed:.1%} is allowed."
        )
        remedy = "Advise the precautionary rule, or one that can cut the catch further and faster."
        yield Doubt(Kind.RISK, UNRELIABLE if ruinous else CAUTION, reason, remedy)
    elif ruinous:
        yield Doubt(Kind.RISK, CAUTION, f"The limit on risk is so loose that {falls} reaches {outcome.worst_risk:.0%}.")


def _closed(policy: Policy, outcome: Outcome) -> Outcome:
    nothing = ConstantCatch(0.0, capacity=policy.rule.capacity)
    return score(outcome.om.changed(max_change=None), Procedure(nothing, policy.manager), len(outcome.blocks))


def _of_the_rule(policy: Policy, rival_risks: Mapping[str, float]) -> Iterator[Doubt]:
    if not policy.converged:
        yield Doubt(Kind.CONVERGENCE, CAUTION, "The rule may not be the best of its kind: its tuning did not converge.")
    worst = max(rival_risks.values(), default=0.0)
    if worst > max(policy.risk, policy.management.max_risk) + _RIVAL_RISK:
        yield Doubt(Kind.RIVAL_FIT, CAUTION, f"If another way of fitting is right, the rule's risk is {worst:.0%}.")
