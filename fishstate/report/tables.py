"""The report's tables, as rows of text."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import fields
from numbers import Integral, Real
from typing import Any

import pandas as pd

from fishstate.core.results.fit import Fit
from fishstate.decisions.advice.advice import Advice
from fishstate.decisions.advice.tradeoffs import Frontier
from fishstate.decisions.information.value import Information
from fishstate.decisions.monitoring.monitor import Monitoring
from fishstate.diagnostics import Diagnosis
from fishstate.diagnostics.fitted import counted_priors, status
from fishstate.diagnostics.names import axis_name, quantity, units_of
from fishstate.policy import Policy
from fishstate.support.display import Table
from fishstate.support.wording import figure

METHOD_NAMES = {"ekf": "EKF", "ks": "KS", "bayes": "Bayes", "laplace": "Laplace", "given": "Given"}
METHOD_NAMES["imported"] = "Imported"
_MOST_PAIRS = 15
_MOST_YEARS = 8  # Columns of the Kobe matrix.


Columns = dict[str, tuple[str, Any]]


def number(value: Any, digits: int = 3) -> str:
    """To a few significant digits, with no exponent at the sizes that catches have."""
    if isinstance(value, Integral) or value == 0:
        return str(int(value))
    if not (isinstance(value, Real) and math.isfinite(value)):
        return "–"
    if not 1e-4 <= abs(float(value)) < 1e15:
        return f"{value:.{digits - 1}e}"
    return fixed(value, digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits}g}")))))


def percent(share: Any) -> str:
    """Never 0% or 100% for something that is only near them."""
    if not (isinstance(share, Real) and math.isfinite(share)):
        return "–"
    if 0 < (gap := min(abs(float(share)), abs(1 - float(share)))) < 0.0005:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.1%}" if 0 < gap < 0.1 else f"{share:.0%}"


def signed(change: float | None) -> str:
    """A change, in whole percent."""
    if change is None or not math.isfinite(change):
        return "–"
    return f"{round(100 * change):+d}%".replace("-", "−").replace("+0", "0")


def fixed(value: Any, places: int = 2) -> str:
    return f"{round(value, places) + 0:,.{max(places, 0)}f}".replace("-", "−") if pd.notna(value) else "–"


def p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else fixed(p, 3)


def interval(estimate: float, low: float, high: float) -> str:
    return number(estimate) + (f" ({number(low)} to {number(high)})" if low < high else "")


def _picked(frame: pd.DataFrame | None, columns: Columns) -> Table | None:
    """For each column that is named, its heading and how to write it."""
    if frame is None or frame.empty:
        return None
    cells = [[write(value) for value in frame[name]] for name, (_, write) in columns.items()]
    return Table([heading for heading, _ in columns.values()], [list(row) for row in zip(*cells, strict=True)])


def fit_tables(fits: Mapping[str, Fit], fit: Fit) -> dict[str, Table | None]:
    fits = dict(sorted(fits.items(), key=lambda item: item[1].method != fit.method))  # The main one first.
    estimates = [one.estimates() for one in fits.values()]
    head = [METHOD_NAMES.get(key, key) + ("" if one.converged else " (not converged)") for key, one in fits.items()]
    names = sorted(fit.draws, key=lambda name: name in fit.system.parameters)
    rows = [[axis_name(fit, name), *(interval(**e[name]) if name in e else "–" for e in estimates)] for name in names]
    tables: dict[str, Table | None] = {"estimates": Table(["Quantity", *head], rows)}
    tables["priors"] = Table(["Parameter", "Units", "Assumed", "Source", "Used by"], _priors(fits, fit))
    tables["methods"] = Table(
        ["Estimator", "Draws", "Converged", "Seed", "Settings"],
        [
            [
                METHOD_NAMES.get(key, key),
                f"{one.size:,} ({one.kind})",
                "yes" if one.converged else "NO",
                str(one.seed),
                ", ".join(f"{name} {value}" for name, value in one.settings.items() if value),
            ]
            for key, one in fits.items()
        ],
    )
    if fit.stock is not None:
        data = fit.stock.table()
        cells = [[str(year), *("" if pd.isna(x) else f"{x:,.10g}" for x in row)] for year, *row in data.itertuples()]
        tables["data"] = Table(["Year", *map(str, data.columns)], cells)
    if len(fit.years) > 1:
        trajectory = status(fit)
        trajectory["text"] = [interval(row.estimate, row.low, row.high) for row in trajectory.itertuples()]
        wide = trajectory.pivot(index="year", columns="quantity", values="text")[trajectory.quantity.unique()].fillna(
            ""
        )
        tables["status"] = Table(
            ["Year", *map(quantity, wide.columns)], [[str(y), *row] for y, *row in wide.itertuples()]
        )
    return tables


def _priors(fits: Mapping[str, Fit], fit: Fit) -> list[list[str]]:
    users = {METHOD_NAMES.get(key, key): counted_priors(one) for key, one in fits.items() if one.is_estimated}
    return [
        [
            name,
            units_of(fit, name),
            "given draws" if not fit.is_estimated and prior.value is None else str(prior),
            "stated" if prior.stated or (name in fit.draws and not fit.is_estimated) else "default",
            "all" if prior.value is not None else ", ".join(key for key, used in users.items() if name in used),
        ]
        for name, prior in fit.system.parameters.items()
        if prior.stated or name not in fit.family.learnt
    ]


def check_tables(diagnosis: Diagnosis) -> dict[str, Table | None]:
    found = diagnosis.tables
    series: Columns = {"series": ("Series", str), "points": ("Points", str)}
    tests = {"bias": "Bias", "autocorrelation": "Ljung-Box", "normality": "Shapiro-Wilk", "runs": "Runs"}
    tables: dict[str, Columns] = {
        "residual_tests": series | {name: (heading, p_value) for name, heading in tests.items()},
        "index_conflict": {
            "first": ("Index", str),
            "second": ("Against", str),
            "years": ("Shared years", str),
            "drift": ("Drift a year", "{:+.1%}".format),
            "p": ("p", p_value),
        },
        "mohn_rho": {
            "quantity": ("Quantity", quantity),
            "rho": ("Mohn's rho", fixed),
            "peels": ("Peels used", str),
            "inside": ("Inside the 95% band", str),
            "score": ("Mean revision (sd)", fixed),
        },
        "peels": {
            "last_year": ("Last year", str),
            "converged": ("Peel", lambda converged: "converged" if converged else "FAILED"),
            "note": ("Note", str),
        },
        "mase": series | {"mase": ("MASE", fixed), "mase_floored": ("Floored", fixed), "p": ("p", p_value)},
    }
    if "index_conflict" in found:
        found = found | {"index_conflict": found["index_conflict"].nsmallest(_MOST_PAIRS, "p")}
    written = {name: _picked(found.get(name), columns) for name, columns in tables.items()}
    if "peels" in found and not found["peels"].note.any():
        written["peels"] = None
    if (shifts := found.get("prior_sensitivity")) is not None:
        wide = shifts.pivot_table("shift", "prior", "quantity", sort=False)
        rows = [[str(name), *map(fixed, row)] for name, *row in wide.itertuples()]
        written["prior_sensitivity"] = Table(["Prior", *map(quantity, wide.columns)], rows)
    return written


def _with_error(values: pd.Series, errors: pd.Series, unit: str = "") -> list[str]:
    """A column of values ± errors, all to the place of a typical error's first or second digit."""
    if not (typical := errors[errors.astype(float) > 0].astype(float).median()) > 0:
        return [number(value, 4) + unit for value in values]
    places = min(-math.floor(math.log10(typical / 3)), 12)
    return [f"{fixed(x, places)} ± {fixed(se, places)}{unit}" for x, se in zip(values, errors, strict=True)]


def decision_tables(
    advice: Advice | None, information: Information | None, frontier: Frontier | None
) -> dict[str, Table | None]:
    tables: dict[str, Table | None] = {}
    scores: Columns = {
        "catch": ("Quota", figure),
        "worth": ("Value", str),
        "risk": ("Risk", percent),
        "variability": ("Yearly change", percent),
    }
    if advice is not None:
        options = advice.table().rename_axis("rule").reset_index()
        options["worth"] = _with_error(options.value, options.value_se)
        options["risk"] = _with_error(100 * options.risk, 100 * options.risk_se, "%")
        tables["options"] = _picked(
            options, {"rule": ("Rule", str)} | scores | {"risk": ("Risk", str), "shortfall": ("Not landed", percent)}
        )
        tables["robustness"] = _robustness(advice)
        matrix = advice.kobe()
        matrix = matrix.iloc[:, :: -(-matrix.shape[1] // _MOST_YEARS)]
        rows = [[number(float(catch)), *map("{:.0%}".format, row)] for catch, *row in matrix.itertuples()]
        tables["kobe"] = Table(["Constant catch", *(f"{year:g}" for year in matrix.columns)], rows)
    if frontier is not None:
        points = frontier.table()
        points = points.assign(worth=_with_error(points.value, points.value_se))
        limits = {"policy": "As advised", "max_risk": "Risk up to {}", "max_change": "Change up to {}"}
        points["limit"] = [limits[row.varied].format(percent(row.setting)) for row in points.itertuples()]
        tables["frontier"] = _picked(points, {"limit": ("Limit", str)} | scores)
    if information is not None:
        from fishstate.plots.management import information_table

        gains = information_table(information).reset_index()
        gains["worth"] = _with_error(gains.value, gains.se)
        gains["share"] = _with_error(gains.percent, gains.percent_se)
        columns: Columns = {
            "question": ("What is learnt or changed", str),
            "worth": ("Gain", str),
            "share": ("Percent", str),
            "value_change": ("Change in value", number),
            "risk_change": ("In risk (points)", lambda change: fixed(100 * change)),
        }
        tables["information"] = _picked(
            gains, columns | {"distinct": ("Clear of zero", lambda d: "yes" if d else "no")}
        )
    return tables


def monitoring_table(monitoring: Monitoring) -> Table:
    table = monitoring.table()
    head = ["Change", "Catch a year", "Value", "%", "Net of costs", "Risk, worst year", "If productivity falls"]
    rows = [["none", "0", "0", "0", "–", percent(monitoring.worst_risk), percent(monitoring.stressed_risk)]]
    for option, value in zip(monitoring.options, _with_error(table.value, table.se), strict=True):
        amounts = [number(option.catch_change, 2), value, fixed(option.percent)]
        net = "–" if option.saved is None else number(option.net)
        rows.append([option.label, *amounts, net, percent(option.worst_risk), percent(option.stressed_risk)])
    if monitoring.assessment_sd:
        errors = [monitoring.assessment_sd, *table.assessment_sd]
        head, rows = [*head, "Assessment's error"], [[*row, f"{sd:.1%}"] for row, sd in zip(rows, errors, strict=True)]
    return Table(head, rows, "Changes of monitoring, under the advised rule")


def _robustness(advice: Advice) -> Table:
    stated = advice.policy
    tests = [("the model is right", stated.value, stated.risk, stated.worst_risk), *advice.robustness]
    rows = [[f"If {world}", number(value), percent(risk), percent(worst)] for world, value, risk, worst in tests]
    return Table(["World", "Value", "Risk", "Risk, worst year"], rows)


def settings_table(policy: Policy) -> Table:
    """The economics and management that the rule was tuned for, less what is switched off."""
    rows = [["solver", policy.solver]]
    for settings in (policy.economics, policy.management):
        for name, value in ((field.name, getattr(settings, field.name)) for field in fields(settings)):
            if name == "rule":
                rows.append([name, policy.rule.kind])
            elif name == "rules":
                rows += [[name, ", ".join(value)]] if value else []
            elif value or name == "discount_rate":
                rows.append([name, "a function of your own" if callable(value) else str(value)])
    return Table(["Setting", "Value"], rows)
