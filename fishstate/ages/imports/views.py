"""What an imported fit looks like in the terminal and the report."""

from __future__ import annotations

from fishstate.ages import views
from fishstate.core.results.fit import Fit
from fishstate.support.display import Blocks, Table, number


def blocks(fit: Fit) -> Blocks:
    found, settings = fit.diagnostics, fit.settings
    files = "Report.sso and covar.sso" if settings["covar"] else "Report.sso alone"
    return [
        f"Imported from {files}, of Stock Synthesis {settings['version']}. The run's negative log likelihood is "
        f"{found['nll']:g}. The mean F is of ages {settings['fbar']}.\n",
        *views.status({"imported": fit}, fit, {"bmsy": "SSB at MSY", "fbar_msy": "Mean F at MSY"}),
        *tables(fit).values(),
        "What is approximated:",
        *(f"- {sentence}" for sentence in found["approximations"]),
        "",
    ]


def tables(fit: Fit) -> dict[str, Table]:
    checks = [
        [one["name"], number(one["imported"]), number(one["run"]), f"{one['difference']:+z.2%}", _allowed(one["limit"])]
        for one in fit.diagnostics["checks"]
    ]
    surveys = [
        [one["name"], str(one["points"]), one["follows"], number(one["sd"])] for one in fit.diagnostics["surveys"]
    ]
    found = {
        "agreement": Table(["", "imported", "the run's own", "difference", "allowed"], checks, "Against the run"),
        "imported_surveys": Table(["index", "points", "follows", "log sd"], surveys, "Surveys"),
    }
    return {name: table for name, table in found.items() if table.rows}


def _allowed(limit: float | None) -> str:
    return "" if limit is None else f"{100 * limit:g}%"
