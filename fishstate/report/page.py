"""Filling the page's template. Every piece of text is escaped on its way in."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined, Template

from fishstate.core.results.family import ShortForecast
from fishstate.core.results.fit import Fit
from fishstate.decisions.advice.advice import Advice
from fishstate.decisions.advice.tradeoffs import Frontier
from fishstate.decisions.information.value import Information
from fishstate.decisions.monitoring.monitor import Monitoring
from fishstate.decisions.sensitivity.worlds import Sensitivity
from fishstate.diagnostics import Diagnosis
from fishstate.policy import Policy
from fishstate.policy.results import Result
from fishstate.report import tables
from fishstate.report.figures import Figures, decision_figures, drawn, fit_figures, main_fit
from fishstate.report.previous import Previous, previous_table
from fishstate.report.sheet import TERMS, data_notes, sheet_of


def render(
    *,
    fits: Mapping[str, Fit],
    refused: Mapping[str, str] | None = None,
    diagnosis: Diagnosis | None = None,
    policy: Policy | None = None,
    advice: Advice | None = None,
    information: Information | None = None,
    sensitivity: Sensitivity | None = None,
    frontier: Frontier | None = None,
    command: str = "",
    warnings: Iterable[str] | None = None,
    figures: Figures | None = None,
    catch_options: ShortForecast | None = None,
    previous: Previous | None = None,
    monitoring: Monitoring | None = None,
) -> str:
    """Make the report from any results that you have, as one HTML page that needs no network.

    It rests on the diagnosed fit, or else on the rule's, or on that by Bayes. A part that is None is left out.

    Parameters
    ----------
    fits
        The fits, by method.
    refused
        The reason for each method or part that is absent.
    diagnosis, advice, information, sensitivity, frontier, monitoring
        The results of `diagnose`, `advise`, `value_of_information`, `sensitivity`, `frontier` and `monitor`.
    policy, catch_options
        The rule, and the catch options of a stock at age. None takes those of the advice.
    command
        A command line to show, as the way to make the report again.
    warnings
        The warnings to show. None takes those of the results.
    figures
        What `fit_figures` and `decision_figures` drew earlier. Any that are lacking are drawn here.
    previous
        A comparison with an earlier assessment, as an `Assessment` has it.

    Returns
    -------
    str
        The page.

    Examples
    --------
    >>> import fishstate as fs
    >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
    >>> known = fs.assume(fs.models.schaefer(), values)
    >>> from fishstate.report import render
    >>> "<html" in render(fits={"given": known})
    True
    """
    policy = advice.policy if policy is None and advice is not None else policy
    catch_options = catch_options or (advice.catch_options if advice else None)
    fit, refused, figures = main_fit(fits, diagnosis, policy), dict(refused or {}), dict(figures or {})
    if "data" not in figures:
        figures |= fit_figures(fits, diagnosis, fit)
    if "rule" not in figures:
        figures |= decision_figures(policy, advice, information, sensitivity, frontier, monitoring)
    named = ("policy", "advice", "information", "sensitivity", "frontier", "monitoring")
    given = zip(named, (policy, advice, information, sensitivity, frontier, monitoring), strict=True)
    results: dict[str, Result] = {name: one for name, one in given if one is not None}
    if warnings is None:
        sources: list[Any] = [fit, *([diagnosis] if diagnosis else []), *results.values()]
        warnings = [warning for source in sources for warning in source.warnings]
    written = tables.fit_tables(fits, fit) | tables.decision_tables(advice, information, frontier)
    written |= tables.check_tables(diagnosis) if diagnosis else {}
    written |= {"settings": tables.settings_table(policy)} if policy else {}
    written |= {"monitoring": tables.monitoring_table(monitoring)} if monitoring else {}
    if previous is not None:
        results["previous"], written["previous"] = previous, previous_table(previous)
        figures["previous"] = drawn({"trajectories": previous.fits})["trajectories"]
    sheet = sheet_of(fit, diagnosis, policy, advice, refused.get("policy", ""), catch_options)
    written["sheet"] = sheet.options
    written |= fit.family.tables(fits, fit, diagnosis, catch_options)
    figures |= fit.family.status_figures(fit, catch_options)
    # A warning about a side question belongs beside that question, not beside the quota.
    general = {warning for source in (fit, policy, advice) if source is not None for warning in source.warnings}
    asides = {name: [w for w in one.warnings if w not in general] for name, one in results.items()}
    shown = {*sheet.warnings, *data_notes(fit), *refused.values()}.union(*asides.values())
    return template("page.html").render(
        fit=fit,
        method=tables.METHOD_NAMES.get(fit.method, fit.method),
        refused=refused,
        diagnosis=diagnosis,
        sheet=sheet,
        terms=TERMS,
        data_notes=data_notes(fit),
        warnings=[warning for warning in dict.fromkeys(warnings) if warning not in shown],
        said={name: one.sentences() for name, one in results.items()},
        asides=asides,
        figures=figures,
        tables=written,
        command=command,
    )


def template(name: str) -> Template:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader("fishstate.report", "."), PackageLoader("fishstate", ".")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(name)
