"""The advice sheet of a stock at age, in the order of ICES's own: status, assumptions, options, points and summary."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from fishstate.ages.advice.at_age import summary_table
from fishstate.ages.advice.management import TUNED
from fishstate.ages.advice.options import NAMES, RULE, CatchOptions
from fishstate.ages.time_series import HEADLINES
from fishstate.decisions.advice.advice import Advice, compared
from fishstate.report.sheet import Section, Sheet
from fishstate.report.tables import interval, number, percent, signed
from fishstate.support.display import Table

_STATUS_YEARS = 3
_AGREEABLE = ("blim", "bpa", "btrigger", "fmsy", "fmsy_lower", "fmsy_upper", "fpa", "flim")


def sheet(usual: Sheet, options: CatchOptions, advice: Advice | None) -> Sheet:
    """An unreliable assessment has its status and summary, but no forecast."""
    units = options.fit.stock.units if options.fit.stock else ""
    amounts = f"Catches and SSB are in {units or 'the units of the catch'}."
    amounts = amounts if options.fit.is_estimated else "Catches and SSB are each in the run's own units."
    sections = [Section("status", "The stock and its fishing", [_status(options)])]
    if usual.quota and advice:
        rule = [advice.policy.in_words(), *_not_agreed(options), *advice.policy.cap_sentences()]
        if options.options.next_ssb[RULE] < 1.0001 * options.points["blim"].value:
            rule.append(f"In {options.year} it is Blim that holds the ICES rule's catch down.")
        sections += [
            Section("assumptions", "The rule, and what the forecast assumes", [" ".join(rule), _assumed(options)]),
            Section("options", f"Catch options for {options.year}", [_options(options), _note(options, amounts)]),
            *_fleets(options),
            Section("risk", "In the long run", [" ".join([*advice.risk_sentences(), *_tuned(advice)])]),
        ]
    sections += [
        Section("points", "Reference points", [_points(options)]),
        Section("history", "Summary by year", [_summary(options), f"{amounts} Intervals are 95%."]),
    ]
    return replace(usual, sections=sections, warnings=[_for_managers(warning) for warning in usual.warnings])


def _for_managers(warning: str) -> str:
    """Without any sentence on what to write in the case file. The technical part has it whole."""
    return " ".join(sentence for sentence in re.split(r"(?<=\.) ", warning) if "[ages" not in sentence)


def _status(options: CatchOptions) -> Table:
    """F is known to the last year with a catch, and the SSB to the year after."""
    summary, rows = summary_table(options.fit), []
    years = summary.index[-_STATUS_YEARS - 1 :]
    for name, label, points in (("fbar", "Mean F", ("fmsy", "fpa")), ("ssb", "SSB", ("btrigger", "blim"))):
        values = summary[name][years]
        rows.append([label, *map(number, values)])
        for point in (point for point in points if np.isfinite(options.points[point].value)):
            level = options.points[point].value
            sides = ["–" if np.isnan(x) else "above" if x > level else "below" for x in values]
            rows.append([f"against {NAMES[point]} ({number(level)})", *sides])
    return Table(["", *map(str, years)], rows)


def _not_agreed(options: CatchOptions) -> list[str]:
    estimated = [NAMES[name] for name in ("fmsy", "btrigger", "blim") if options.points[name].basis != "given"]
    return [f"Estimated here, and not agreed: {', '.join(estimated)}."] if estimated else []


def _assumed(options: CatchOptions) -> Table:
    *interim, now, _ = options.ahead
    basis, rows = options.assumptions.in_words(options.fit), []
    for year in interim:
        split = f"Landings {number(year.median('landings'))}, discards {number(year.median('discards'))}"
        rows.append([f"Catch in {year.year}", number(year.median("catch")), split])
        rows.append([f"Mean F in {year.year}", number(year.median("fbar")), "That which gives this catch"])
    rows.append([f"SSB in {now.year}", number(now.median("ssb")), "At spawning, under the advised catch"])
    replaced = dict(zip(options.fit.years, options.assumptions.replaced(options.fit), strict=True))
    for year in (*interim, now):
        how = basis["recruits"] if replaced.get(year.year, True) else "Estimated"
        rows.append([f"Recruits in {year.year}", number(year.median("recruits")), how])
    rows += [["Weights, maturity and M", "", basis["biology"]], ["Selectivity", "", basis["selectivity"]]]
    return Table(["", "Value", "Basis"], rows)


def _options(options: CatchOptions) -> Table:
    shown = ["catch", "landings", "discards", "fbar", "next_ssb", "ssb_change", "catch_change", "risk"]
    rows = [
        [basis, *map(number, amounts), signed(of_ssb), signed(of_catch), percent(risk)]
        for basis, *amounts, of_ssb, of_catch, risk in options.options[shown].dropna(subset="catch").itertuples()
    ]
    rows[0][0] += " (advised)"
    head = ["Basis", "Catch", "Landings", "Discards", "Mean F", f"SSB {options.year + 1}"]
    return Table([*head, "SSB change", "Advice change", "Under Blim"], rows)


def _fleets(options: CatchOptions) -> list[Section]:
    catches = options.by_fleet().dropna()
    if catches.empty:
        return []
    rows = [[basis, *map(number, amounts)] for basis, *amounts in catches.itertuples()]
    rows[0][0] += " (advised)"
    note = "Each fleet keeps its share of F at each age. Another split would change the total catch at the same mean F."
    return [Section("fleets", f"Catch by fleet in {options.year}", [Table(["Basis", *catches.columns], rows), note])]


def _note(options: CatchOptions, amounts: str) -> str:
    after = options.year + 1
    said = [
        f"{amounts} All are medians. The change in advice is from {number(options.last_catch)}. The last column is the "
        f"chance that the SSB is under Blim in {after}, at spawning, with F going on as in {options.year}."
    ]
    return " ".join(said + options.unmet())


def _tuned(advice: Advice) -> list[str]:
    row = next((row for row in advice.options if row["rule"] == "precautionary"), None)
    if row is None or advice.rule == "precautionary":
        return []
    return [
        f"The {TUNED.lower()} would be worth {compared(row)}, with a risk of {percent(row['worst_risk'])} in its "
        f"worst year and yearly changes of {row['variability']:.0%}."
    ]


def _points(options: CatchOptions) -> Table:
    rows = []
    for name, point in options.points.items():
        basis = f"Not agreed: {point.basis}" if name in _AGREEABLE else point.basis[0].upper() + point.basis[1:]
        rows.append([NAMES[name], number(point.value), "Agreed" if point.basis == "given" else basis])
    return Table(["Point", "Value", "Basis"], rows)


def _summary(options: CatchOptions) -> Table:
    rows = [
        [
            str(year),
            *(interval(*row[[name, f"{name}_low", f"{name}_high"]]) for name in HEADLINES),
            *map(number, row[["landings", "discards"]]),
        ]
        for year, row in summary_table(options.fit).iterrows()
    ]
    return Table(["Year", "SSB", "Mean F", "Recruits", "Landings", "Discards"], rows)
