"""The report on a set of scenarios: one page, like an assessment's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from fishstate.core.results.differences import data_differences, model_differences
from fishstate.core.results.fit import Fit
from fishstate.decisions.advice.verdict import IN_WORDS
from fishstate.diagnostics.names import quantity
from fishstate.report.figures import drawn
from fishstate.report.page import template
from fishstate.report.tables import number, percent
from fishstate.support.display import Table


def render_scenarios(
    *,
    fits: Mapping[str, Fit],
    descriptions: Mapping[str, str],
    table: pd.DataFrame,
    options: pd.DataFrame,
    sentences: Sequence[str],
    reasons: Sequence[str],
    warnings: Sequence[str],
    command: str = "",
) -> str:
    """`table` has a row for each scenario, and `options` one for each option of each. The first fit is the base."""
    name, base = next(iter(fits.items()))
    histories = {label: fit for label, fit in fits.items() if len(fit.years) > 1}
    subjects = {"kobe": fits} | ({"trajectories": histories} if histories else {})
    tables = {"status": _status(table), "references": _references(table), "changes": _changes(fits, descriptions)}
    if len(options):
        tables["catches"] = _by_option(options, "catch", number)
        tables["risks"] = _by_option(options, "worst_risk", percent)
    return template("scenarios.html").render(
        name=name,
        units=base.stock.units if base.stock else "",
        sentences=sentences,
        reasons=reasons,
        warnings=warnings,
        tables=tables,
        figures=drawn(subjects),
        command=command,
    )


def _interval(row: pd.Series, name: str) -> str:
    if pd.isna(row.get(name)):
        return "–"
    middle, low, high = (number(row[key]) for key in (name, f"{name}_low", f"{name}_high"))
    return middle if low == high else f"{middle} ({low} to {high})"


def _status(table: pd.DataFrame) -> Table:
    first = table.get("catch", pd.Series([None])).iloc[0]
    head = ["Scenario", "B/BMSY", "F/FMSY", "B < BMSY", "F > FMSY", "Advised catch", "Against the base", "Verdict"]
    rows: list[list[str]] = []
    for name, row in table.iterrows():
        catch = row.get("catch")
        change = (
            f"{round(catch / first - 1, 2) + 0:+.0%}".replace("-", "−")
            if rows and pd.notna(catch) and first and pd.notna(first)
            else ""
        )
        cells = [_interval(row, "b_bmsy"), _interval(row, "f_fmsy")]
        cells += [percent(row.get("overfished")), percent(row.get("overfishing")), number(catch), change]
        verdict = IN_WORDS.get(row["verdict"], row["verdict"])
        rows.append([str(name), *cells, verdict, *([percent(row["weight"])] if "weight" in table else [])])
    return Table([*head, *(["Weight"] if "weight" in table else [])], rows)


def _references(table: pd.DataFrame) -> Table:
    names = [name for name in ("msy", "bmsy", "fmsy", "biomass") if name in table]
    rows = [[str(label), *(_interval(row, name) for name in names)] for label, row in table.iterrows()]
    return Table(["Scenario", *(quantity(name).replace("biomass", "Biomass") for name in names)], rows)


def _by_option(options: pd.DataFrame, column: str, shown: Any) -> Table:
    rules = list(options.rule.unique())
    rows = []
    for name, part in options.groupby("scenario", sort=False):
        values = dict(zip(part.rule, part[column], strict=True))
        rows.append([str(name), *(shown(values.get(rule)) for rule in rules)])
    return Table(["Scenario", *rules], rows)


def _changes(fits: Mapping[str, Fit], descriptions: Mapping[str, str]) -> Table:
    base = next(iter(fits.values()))
    rows = []
    for name, fit in fits.items():
        found = (
            []
            if fit is base or "weights" in fit.settings
            else [*model_differences(base, fit), *data_differences(base.stock, fit.stock)]
        )
        text = ". ".join(part.rstrip(".") for part in [descriptions[name], "; ".join(found)] if part)
        rows.append([name, text or (f"{fit.system.name}, by {fit.method}" if fit is base else "Same model and data")])
    return Table(["Scenario", "What differs from the base"], rows)
