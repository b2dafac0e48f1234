"""The advice sheet: what to catch, why, and how far to trust it. The report and the terminal both print this."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fishstate.core.results.family import ShortForecast, family_of
from fishstate.core.results.fit import Fit
from fishstate.core.results.information import DATA_ARE_WEAK, SIZE_IS_LOOSE
from fishstate.core.results.regimes import FOR_A_REGIME
from fishstate.decisions.advice.advice import OF_THE_OPTIMUM, Advice
from fishstate.decisions.advice.verdict import IN_WORDS, UNRELIABLE, Verdict, judge
from fishstate.diagnostics import Diagnosis
from fishstate.estimators.alternatives import RESTS_ON_ASSUMPTION
from fishstate.policy import Policy
from fishstate.policy.policy import drawdown
from fishstate.report.tables import fixed, percent, signed
from fishstate.support.display import Table
from fishstate.support.wording import figure, routine

# A quota is seldom known to better than a tenth, so more digits would claim too much.
_DIGITS = 2
_OPTIONS = {
    "precautionary": "Precautionary rule",
    "optimised": "Economic optimum",
    "fmsy": "Fish at FMSY",
    "ices": "ICES rule",
    "present catch": "Same catch",
    "present rate": "Same fishing rate",
    "no catch": "No catch",
}
# A warning that speaks of the computation is for the analyst, and is left to the technical part.
_TECHNICAL = re.compile(r"\b(seed|draw|search|path|chain|sampler|filter|R-hat|divergen)", re.IGNORECASE)
TERMS = (
    "MSY is the largest catch that can be taken year after year. BMSY is the biomass that gives it, and FMSY the share "
    "of the stock that is then caught each year."
)


class Section(NamedTuple):
    name: str
    heading: str
    parts: Sequence[str | Table]


@dataclass(frozen=True)
class Sheet:
    """Its parts are in the order in which they are printed. An unreliable sheet has no `quota`, rule or options.

    A family's own `sections` are printed in place of the rule, risk, status and options.
    """

    advice: str
    quota: str
    verdict: Verdict
    status: list[str]
    other_start: list[str]
    rule: list[str]
    risk: list[str]
    formula: str
    assumptions: list[str]
    options: Table | None
    options_note: str
    warnings: list[str]
    sections: Sequence[Section] = ()

    @property
    def trust(self) -> str:
        return IN_WORDS[self.verdict.grade]


def sheet_of(
    fit: Fit,
    diagnosis: Diagnosis | None = None,
    policy: Policy | None = None,
    advice: Advice | None = None,
    refusal: str = "",
    options: ShortForecast | None = None,
) -> Sheet:
    """`refusal` says why there is no policy. `options` are a family's own, by default those of the advice."""
    if advice is None:
        verdict = judge(fit, policy, diagnosis)
    elif advice.diagnosis is None and diagnosis is not None:
        verdict = replace(advice, diagnosis=diagnosis).judgement
    else:
        verdict = advice.judgement
    usable = policy if verdict.grade != UNRELIABLE else None
    shown = advice if usable else None
    if usable:
        sentence = _advice(fit, usable)
    elif policy:
        sentence = f"No catch can be advised for {_when(fit, policy)} from this assessment."
    else:
        sentence = refusal or "No catch was advised."
    usual = Sheet(
        advice=sentence,
        quota=_amount(fit, usable.catch, _digits(usable)) if usable else "",
        verdict=verdict,
        status=_status(fit),
        other_start=[_other_start(fit, other) for other in fit.diagnostics.get("alternatives", ())]
        + (advice.scenario_sentences() if advice else []),
        rule=[usable.in_words(), *drawdown(usable)] if usable else [],
        risk=_risk(shown) if shown else [],
        formula=usable.formula() if usable else "",
        assumptions=_assumptions(fit, usable) if usable else [],
        options=_options(fit, shown) if shown else None,
        options_note=_options_note(shown) if shown else "",
        warnings=_warnings(fit, shown or usable),
    )
    options = options or (advice.catch_options if advice else None)
    return fit.family.sheet(usual, options, advice) if options else usual


def _units(fit: Fit) -> str:
    return fit.stock.units if fit.stock else ""


def _amount(fit: Fit, value: float, digits: int = _DIGITS) -> str:
    return f"{figure(value, digits)} {_units(fit)}".strip()


def _digits(policy: Policy) -> int:
    """A catch that the managers set themselves is shown as they set it."""
    if policy.solver == "given" and policy.rule.kind == "constant-catch":
        return 6
    return _DIGITS if policy.management.agreed is None else _DIGITS + 1  # As in a working group's own tables.


def _when(fit: Fit, policy: Policy) -> str:
    years = f"{policy.year}" if policy.last_year == policy.year else f"{policy.year} to {policy.last_year}"
    return years if fit.stock else f"year {years}"


def _advice(fit: Fit, policy: Policy) -> str:
    when = _when(fit, policy)
    if policy.catch == 0:
        return f"There should be no catch in {when}."
    step = fit.system.step_length
    each = f" in each step of {step:g} years" if step != 1 else " a year" if policy.last_year != policy.year else ""
    sentence = f"The catch in {when} should be no more than {_amount(fit, policy.catch, _digits(policy))}{each}"
    if fit.stock is None or not (last := fit.stock.catch[-1] * step):
        return f"{sentence}."
    return f"{sentence}, against {_amount(fit, last, 3)} taken in {fit.stock.years[-1]}."


def _status(fit: Fit) -> list[str]:
    estimates = {name: found for name, found in fit.estimates().items() if np.isfinite(found["estimate"])}

    def stated(name: str, unit: str) -> str:
        low, middle, high = (figure(estimates[name][key], _DIGITS) for key in ("low", "estimate", "high"))
        return f"{middle} {unit}".strip() + (f" (95% range {low} to {high})" if low != high else "")

    def chance(name: str, sign: int, event: str) -> str:
        draws = fit.draws[name][np.isfinite(fit.draws[name])]
        return f" The chance {event} is {percent(float(np.mean(sign * draws > sign)))}." if np.ptp(draws) else ""

    said = [measure] if (measure := family_of(fit.system).measure) else []
    if "b_bmsy" in estimates:
        now = f"At the start of {fit.next_year} the" if fit.stock else "The present"
        size = _amount(fit, estimates["biomass"]["estimate"])
        said.append(
            f"{now} stock is about {size}, or {stated('b_bmsy', 'times BMSY')}."
            + chance("b_bmsy", -1, "that it is below BMSY")
        )
    if "f_fmsy" in estimates:
        said.append(
            f"Fishing in {fit.next_year - 1} was {stated('f_fmsy', 'times FMSY')}."
            + chance("f_fmsy", 1, "of overfishing")
        )
    if "msy" in estimates:
        said.append(f"MSY is {stated('msy', f'{_units(fit)} a year'.strip())}.")
    return said + [note for note in fit.warnings if note.startswith(FOR_A_REGIME)]


def _other_start(fit: Fit, other: Mapping[str, Any]) -> str:
    name, ends = other["parameter"], f"{other['low']:g} to {other['high']:g}"
    premise = f"Were {name} {ends}"
    if name == "initial_depletion" and fit.stock:
        premise = (
            f"This assumes that the stock was not badly depleted in {fit.stock.years[0]}. Had it stood at "
            f"{other['low']:.0%} to {other['high']:.0%} of its unfished size then ({name} {ends})"
        )
    own = fit.estimates()["msy"]["estimate"] * fit.estimates()["b_bmsy"]["estimate"]
    return (
        f"{premise}, it would now be {figure(other['b_bmsy'], _DIGITS)} times BMSY, and fishing at FMSY would take "
        f"{_amount(fit, other['catch_at_fmsy'])} and not {_amount(fit, own)}."
    )


def _risk(advice: Advice) -> list[str]:
    said = advice.risk_sentences()
    cost = advice.cost_of_precaution
    if advice.rule == "precautionary" and cost and cost.percent and cost.value > 2 * cost.se:
        said.append(f"Precaution gives up {cost.percent:.0f}% of the long-term value of the economic optimum.")
    return said


def _assumptions(fit: Fit, policy: Policy) -> list[str]:
    said = policy.assumptions()
    if fit.stock is not None and not policy.management.interim:
        said.insert(0, f"Catches are known to the end of {fit.stock.years[-1]}, so no interim catch is assumed.")
    if policy.last_year == policy.year and fit.system.step_length == 1:
        said.append("The quota stands for one year, and is then set again from the new catch and surveys.")
    return said


def _options(fit: Fit, advice: Advice) -> Table:
    year, following = advice.year, advice.year + fit.system.step_length
    units = f" ({_units(fit)})" if _units(fit) else ""
    head = ["Option", f"Catch {year:g}{units}", f"F/FMSY {year:g}", f"B/BMSY {following:g}", "Biomass change"]
    head += ["Catch change", f"Risk {following:g}", "Risk, worst year"]
    rows = [
        [
            _OPTIONS.get(row["rule"], row["rule"]) + " (advised)" * (row["rule"] == advice.rule),
            figure(row["catch"], 3 if row["rule"] == "present catch" else _digits(advice.policies[row["rule"]])),
            fixed(row["f_fmsy"]),
            fixed(row["next_b_bmsy"]),
            signed(row["biomass_change"]),
            signed(row["catch_change"]),
            percent(row["next_risk"]),
            percent(row["worst_risk"]),
        ]
        for row in advice.options
        if row["rule"] != "plug-in"  # It answers a technical question, and nobody would adopt it.
    ]
    return Table(head, rows)


def _options_note(advice: Advice) -> str:
    policy = advice.policy
    return (
        f"Risk is the chance of being below {policy.management.limit_in_words} if the model is right; the worst year "
        f"is among the next {policy.economics.horizon:g}, if the option is kept to. "
        "Changes are from the year before."
    )


def _warnings(fit: Fit, rule: Advice | Policy | None) -> list[str]:
    """Those of the rule, then of the fit, less notes on the data, technical ones and what is said elsewhere."""
    elsewhere = (RESTS_ON_ASSUMPTION, FOR_A_REGIME, SIZE_IS_LOOSE, DATA_ARE_WEAK, OF_THE_OPTIMUM)
    found = dict.fromkeys([*(rule.warnings if rule else ()), *fit.warnings])
    return [
        text for text in found if not (text in data_notes(fit) or text.startswith(elsewhere) or _TECHNICAL.search(text))
    ]


def data_notes(fit: Fit) -> tuple[str, ...]:
    """The routine ones. A suspected mistake is a warning, and stands beside the quota."""
    return routine(fit.stock.warnings) if fit.stock else ()
