"""What a manager needs first: the quota, the stock's status, the risk, and whether to trust them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstate.core.results.fit import Fit
from fishstate.decisions.sensitivity.worlds import Sensitivity
from fishstate.diagnostics import Diagnosis
from fishstate.policy import Policy
from fishstate.policy.policy import drawdown
from fishstate.report.tables import METHOD_NAMES, number, percent
from fishstate.support.wording import figure


@dataclass(frozen=True)
class Card:
    label: str
    value: str
    note: str


@dataclass(frozen=True)
class Verdict:
    """`grade` is "good", "caution" or "bad"."""

    grade: str
    text: str


def verdict(fit: Fit, diagnosis: Diagnosis | None, policy: Policy | None, rivals: Mapping[str, float]) -> Verdict:
    """`rivals` gives the rule's risk if each other fit is right."""
    if not fit.converged:
        return Verdict("bad", "Do not rely on these results: the fit did not converge.")
    doubts = []
    if fit.method == "given":
        doubts.append("the values were given, and were not checked against data")
    elif diagnosis is None:
        doubts.append("the fit was not checked")
    if diagnosis is not None and diagnosis.failed:
        doubts.append(f"{len(diagnosis.failed)} of {len(diagnosis.checks)} checks failed")
    if policy is not None and not policy.converged:
        doubts.append("the search for the rule did not converge")
    if policy is not None and policy.risk - 2 * policy.risk_se > policy.management.max_risk:
        doubts.append("the rule does not keep the risk within its limit")
    for name, risk in rivals.items():
        if policy is not None and risk > 2 * policy.management.max_risk:
            doubts.append(f"if the {METHOD_NAMES.get(name, name)} fit is right, the rule's risk is {percent(risk)}")
    if doubts or diagnosis is None:
        return Verdict("caution", f"Use with caution: {'; '.join(doubts)}.")
    return Verdict("good", f"The fit converged, and passed all {len(diagnosis.checks)} checks that apply to it.")


def rival_risks(fits: Mapping[str, Fit], policy: Policy | None, sensitivity: Sensitivity | None) -> dict[str, float]:
    """The advised rule's risk in the world of each other fit, but for one that did not converge."""
    if policy is None or sensitivity is None:
        return {}
    return {
        world: float(risk)
        for row, (label, one) in enumerate(zip(sensitivity.labels, sensitivity.policies, strict=True))
        if one.rule.parameters == policy.rule.parameters
        for world, risk in zip(sensitivity.labels, sensitivity.risk[row], strict=True)
        if world != label and (world not in fits or fits[world].converged)
    }


def quota_card(fit: Fit, policy: Policy | None, refused: Mapping[str, str]) -> Card:
    if policy is None:
        return Card("Quota", "None set", refused.get("policy", "No rule was optimised."))
    notes = []
    if policy.catch == 0:
        notes.append("The rule closes the fishery.")
    if fit.system.step_length != 1:
        notes.append(f"It is for one step of {fit.system.step_length:g} years.")
    if fit.stock is not None:
        notes.append(f"The catch in {fit.stock.years[-1]} was {figure(fit.stock.catch[-1])}.")
    notes += drawdown(policy)
    if interim := policy.management.interim:
        notes.append(f"Catches assumed from {fit.next_year} until then: {', '.join(figure(c) for c in interim)}.")
    when = f"for {policy.year}" if fit.stock else f"for year {policy.year}"
    return Card(f"Quota {when}", f"{figure(policy.catch)} {_units(fit)}".strip(), " ".join(notes))


def status_cards(fit: Fit, policy: Policy | None) -> list[Card]:
    estimates, cards = fit.estimates(), []

    def add(name: str, label: str, units: str, event: str = "", happens: Any = None) -> None:
        if name in estimates and np.isfinite((found := estimates[name])["estimate"]):
            note = (
                f"95% interval {number(found['low'])} to {number(found['high'])}."
                if found["low"] < found["high"]
                else ""
            )
            if note and happens:
                draws = fit.draws[name][np.isfinite(fit.draws[name])]
                note += f" Chance of {event}: {percent(float(happens(draws).mean()))}."
            cards.append(Card(label, f"{number(found['estimate'])} {units}".strip(), note))

    now = f"Stock at the start of {fit.next_year}" if fit.stock else "Present stock"
    add("b_bmsy", now, "× BMSY", "being under BMSY", lambda ratio: ratio < 1)
    add("f_fmsy", f"Fishing in {fit.next_year - 1}", "× FMSY", "overfishing", lambda ratio: ratio > 1)
    if policy is not None:
        management = policy.management
        allowed = (
            f"At most {100 * management.max_risk:g}% is allowed" if management.max_risk < 1 else "No limit was set"
        )
        note = (
            f"Share of the next {policy.economics.horizon:g} years with the stock under {management.limit:g} BMSY "
            f"(standard error {percent(policy.risk_se)}). {allowed}."
        )
        cards.append(Card("Risk under this rule", percent(policy.risk), note))
    add("msy", "Maximum sustainable yield", _units(fit))
    return cards


def _units(fit: Fit) -> str:
    return fit.stock.units if fit.stock else ""
