"""What each kind of result looks like in the terminal."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from fishstate.support.display import Blocks, Heading, Table, frame, interval

if TYPE_CHECKING:
    from fishstate.core.results.fit import Fit
    from fishstate.decisions.advice.advice import Advice
    from fishstate.decisions.information.value import Information
    from fishstate.decisions.monitoring.monitor import Monitoring
    from fishstate.diagnostics import Diagnosis
    from fishstate.policy.results import Result
    from fishstate.report.sheet import Sheet


def fits(by_method: Mapping[str, Fit], main: Fit) -> Blocks:
    if own := main.family.blocks(by_method, main):
        return own
    estimates = [fit.estimates() for fit in by_method.values()]
    rows: list[list[Any]] = [
        [name, *(interval(e[name]) if name in e else "" for e in estimates)] for name in main.draws
    ]
    rows.append(["converged", *("yes" if fit.converged else "NO" for fit in by_method.values())])
    subject = f" for {main.stock.name}, to the start of {main.next_year}" if main.stock else ""
    units = f"; catch and biomass in {main.stock.units}" if main.stock and main.stock.units else ""
    priors = [
        [name, str(prior), "all" if prior.stated or prior.penalised or prior.value is not None else "bayes"]
        for name, prior in main.system.parameters.items()
    ]
    blocks: Blocks = [] if main.method == "given" else [Table(["parameter", "prior", "used by"], priors, "Priors")]
    blocks.append(Table(["", *by_method], rows, f"{main.system.name}{subject} (95% intervals{units})"))
    if (bayes := by_method.get("bayes")) is not None:
        found = bayes.diagnostics
        blocks.append(
            f"Bayes: R-hat {found['rhat_max']:.3f}, least bulk ESS {found['ess_bulk_min']:.0f}, "
            f"{found['divergences']} divergences in {bayes.size} draws.\n"
        )
    return blocks


def checks(diagnosis: Diagnosis, failed_only: bool = False) -> Blocks:
    shown = diagnosis.failed if failed_only else diagnosis.checks
    rows = [[check.name, check.result if check.passed else "FAILED", check.detail] for check in shown]
    return [Table(["check", "result", "detail"], rows, diagnosis.tally) if rows else f"{diagnosis.tally}.\n"]


def decision(title: str, result: Result) -> Blocks:
    return [frame(title, result.table()), *result.sentences(), ""]


def information(found: Information) -> Blocks:
    rows = [
        [question, row.value, row.se, row.percent, row.value_change, f"{100 * row.risk_change:+.2f}"]
        for question, row in found.in_words().iterrows()
    ]
    columns = ["what is learnt or changed", "gain", "se", "percent", "change in value", "in risk (points)"]
    return [Table(columns, rows, "Value of information"), *found.sentences(), ""]


def monitoring(found: Monitoring) -> Blocks:
    from fishstate.report.tables import monitoring_table

    return [monitoring_table(found), *found.sentences(), ""]


def sheet(advice_sheet: Sheet) -> Blocks:
    """The report's first page, in the same order."""
    verdict = advice_sheet.verdict
    blocks: Blocks = [Heading(advice_sheet.advice), "", " ".join([f"{advice_sheet.trust}.", *verdict.reasons])]
    blocks += [*advice_sheet.other_start, *verdict.remedies, ""]
    for section in advice_sheet.sections:
        blocks += [Heading(section.heading), *section.parts, *[""] * isinstance(section.parts[-1], str)]
    blocks += [] if advice_sheet.sections else _usual_sections(advice_sheet)
    return blocks + [f"Warning: {warning}" for warning in advice_sheet.warnings] + [""] * bool(advice_sheet.warnings)


def _usual_sections(advice_sheet: Sheet) -> Blocks:
    from fishstate.report.sheet import TERMS

    blocks: Blocks = []
    if advice_sheet.rule:
        blocks += [Heading("The rule"), " ".join(advice_sheet.rule), f"  {advice_sheet.formula}", TERMS, ""]
    if advice_sheet.risk:
        blocks += [Heading("The risk"), " ".join(advice_sheet.risk), ""]
    if advice_sheet.status:
        blocks += [Heading("The stock"), *advice_sheet.status, ""]
    if advice_sheet.assumptions:
        blocks += [Heading("Catch options"), " ".join(advice_sheet.assumptions)]
    if advice_sheet.options:
        blocks += [advice_sheet.options, advice_sheet.options_note, ""]
    return blocks


def long_run(advice: Advice) -> Blocks:
    shares = ("risk", "worst_risk", "variability", "shortfall")
    rows = [
        [rule, row.catch, row.value, row.value_se, *(f"{row[name]:.1%}" for name in shares)]
        for rule, row in advice.table().iterrows()
    ]
    columns = ["rule", "catch", "value", "se", "mean risk", "worst risk", "yearly change", "not caught"]
    return [Table(columns, rows, f"The options over {advice.policy.economics.horizon:g} years")]
