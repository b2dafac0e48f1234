"""What a report says of the run as a whole: its version, convergence, parameters and derived quantities."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from fishstate.readers.formats.synthesis.files import AGAIN
from fishstate.readers.formats.synthesis.sections import Report, label, number

STEEPNESS = "sr_bh_steep"
_OLDEST = (3, 24)
_BEVERTON_HOLT = 3
_CURVES = {2: "Ricker", 4: "no curve", 5: "hockey stick", 6: "flat-topped", 7: "survival", 8: "Shepherd"}
_MOST_GRADIENT = 1.0
_NEEDED = {
    "ssb_unfished": "SSB_unfished",
    "recr_unfished": "Recr_unfished",
    "dead_catch_msy": "Dead_Catch_MSY",
    "ssb_msy": "SSB_MSY",
}
NO_HESSIAN = "Run it to convergence, and without -nohess."


class Estimate(NamedTuple):
    value: float
    sd: float = 0.0


@dataclass(frozen=True)
class Quantities:
    """`estimates` has the parameters and derived quantities, by their labels in lower case. `fbar` has the first and
    last age of the run's mean F, if it names any."""

    version: str
    nll: float
    gradient: float
    estimates: Mapping[str, Estimate]
    fbar: tuple[int, int] | None

    def value(self, name: str, default: float = math.nan) -> float:
        return self.estimates[name].value if name in self.estimates else default


def read_quantities(report: Report) -> Quantities:
    version = _version(report)
    report.check_ending()
    found = re.search(r"^\s*Convergence_Level:\s+(\S+)", report.opening, re.M)
    gradient = abs(number(found[1])) if found else 0.0
    total = re.search(r"^\s*TOTAL\s+(\S+)", "".join(_first(report, "LIKELIHOOD")), re.M)
    if total is None:
        raise report.refusal(f"its LIKELIHOOD has no TOTAL. {AGAIN}")
    if math.isnan(nll := number(total[1])) or not gradient <= _MOST_GRADIENT:
        cause = "its likelihood is not a number" if math.isnan(nll) else f"its largest gradient is {gradient:.3g}"
        raise report.refusal(f"the run did not converge: {cause}. Run it to convergence.")
    derived = _derived(report)
    estimates = _parameters(report) | derived
    if not any(one.sd for name, one in derived.items() if name.startswith("ssb_")):
        raise report.refusal(f"all its sds are 0, so the run did not converge or has no Hessian. {NO_HESSIAN}")
    _check_curve(report, estimates)
    for name, written in _NEEDED.items():
        if not estimates.get(name, Estimate(0.0)).value > 0:
            raise report.refusal(
                f"it has no {written}, so the run's MSY is missing and cannot be checked. Run it with benchmarks and "
                "MSY switched on in forecast.ss."
            )
    basis = re.search(
        r"^\s*F_(?:std_)?report_basis:.*ages\D*(\d+)_(\d+)\s*$", report.head("DERIVED_QUANTITIES", 8), re.M
    )
    return Quantities(version, nll, gradient, estimates, (int(basis[1][:6]), int(basis[2][:6])) if basis else None)


def _first(report: Report, name: str) -> list[str]:
    return [line for line, _ in zip(report.lines(name), range(6), strict=False)]


def _version(report: Report) -> str:
    found = re.search(r"^(?:#|#?_?SS-)V((\d)\.(\d\d)[\w.]*)", report.opening[:2000], re.M)
    if found is None:
        raise report.refusal(
            "this is not a Report.sso of Stock Synthesis, which opens with its version. Give that file."
        )
    if (int(found[2]), int(found[3])) < _OLDEST:
        raise report.refusal(f"it is of version {found[1][:20]}. Run the model with version 3.24 or later.")
    return found[1][:20]


def _parameters(report: Report) -> dict[str, Estimate]:
    table = report.table("PARAMETERS", "label", "value", "parm_stdev")
    value, sd = (table.headings.index(heading) for heading in ("value", "parm_stdev"))
    rows = [[*row, *["_"] * sd] for row in table.rows if row[0].isdigit() and len(row) > value]
    return {label(row[1]): Estimate(number(row[value]), _sd(row[sd])) for row in rows}


def _derived(report: Report) -> dict[str, Estimate]:
    rows = [[*row, "_", "_"] for row in report.table("DERIVED_QUANTITIES", "label", "value", "stddev").rows]
    return {label(row[0]): Estimate(number(row[1]), _sd(row[2])) for row in rows}


def _sd(word: str) -> float:
    return sd if (sd := number(word)) > 0 else 0.0


def _check_curve(report: Report, estimates: Mapping[str, Estimate]) -> None:
    first, second, *_ = *_first(report, "SPAWN_RECRUIT"), ""
    found = re.search(r"Function:\s*(\d{1,3})\b", first) or re.match(r"\s*(\d{1,3})\s*#", second)
    if found is None:
        raise report.refusal(f"its SPAWN_RECRUIT does not name the stock-recruit function. {AGAIN}")
    if (code := int(found[1])) != _BEVERTON_HOLT:
        kind = f" ({_CURVES[code]})" if code in _CURVES else ""
        raise report.refusal(
            f"its stock-recruit function is {code}{kind}, and only 3 (Beverton-Holt) can be imported. Give such a run."
        )
    bounds = {STEEPNESS: (0.2, 1.0), "sr_sigmar": (0.0, 3.0), "sr_autocorr": (-1.0, 1.0)}
    for name, (low, high) in bounds.items():
        value = estimates.get(name, Estimate(0.0 if name == "sr_autocorr" else math.nan)).value
        if not low <= value <= high:
            found_as = "missing" if math.isnan(value) else f"{value:g}, which is not from {low:g} to {high:g}"
            raise report.refusal(f"its parameter {name} is {found_as}. Check the run's control file.")
