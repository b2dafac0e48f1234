"""The report's tables for a fit by age."""

from __future__ import annotations

from collections.abc import Mapping

from fishstate.ages.advice.at_age import by_age_table, summary_table
from fishstate.ages.advice.options import CatchOptions
from fishstate.ages.time_series import HEADLINES, estimates_by_age, status_names
from fishstate.core.results.fit import Fit
from fishstate.diagnostics import Diagnosis
from fishstate.diagnostics.names import quantity
from fishstate.report.tables import METHOD_NAMES, interval, number, p_value
from fishstate.support.display import Table

_TESTS = {"bias": "Bias", "across_ages": "Between ages", "across_years": "Between years", "normality": "Normality"}


def check_tables(diagnosis: Diagnosis | None) -> dict[str, Table]:
    if diagnosis is None or "age_residual_tests" not in diagnosis.tables:
        return {}
    rows = [
        [row["series"], str(row["points"]), *(p_value(row[test]) for test in _TESTS)]
        for row in diagnosis.tables["age_residual_tests"].to_dict("records")
    ]
    return {"age_residual_tests": Table(["Fleet", "Points", *_TESTS.values()], rows)}


def status_tables(fits: Mapping[str, Fit], fit: Fit) -> dict[str, Table]:
    methods = sorted(fits, key=lambda method: method != fit.method)
    estimates, names = [estimates_by_age(fits[method]) for method in methods], status_names(fit)
    names |= {name: name for name in fit.system.free}
    rows = [[label, *(interval(**e[name]) for e in estimates)] for name, label in names.items()]
    latest = Table(["Quantity", *(METHOD_NAMES.get(method, method) for method in methods)], rows)
    summary = summary_table(fit)
    rows = [
        [str(year), *(interval(*row[[name, f"{name}_low", f"{name}_high"]]) for name in HEADLINES)]
        for year, row in summary.iterrows()
    ]
    return {"estimates": latest, "status": Table(["Year", *map(quantity, HEADLINES)], rows)}


def at_age_tables(fit: Fit, options: CatchOptions | None) -> dict[str, Table | None]:
    """With `options`, the sheet has the summary and the only reference points, so the tables that have others go."""
    tables: dict[str, Table | None] = dict.fromkeys(("status", "data", "kobe") if options else ())
    for name in ("N", "F"):
        table = options.at_age(name) if options else by_age_table(fit, name)
        rows = [[f"{year}{'*' * ahead}", *map(number, row)] for year, *row, ahead in table.itertuples()]
        tables[f"{name}_at_age"] = Table(["Year", *table.columns[:-1]], rows)
    return tables
