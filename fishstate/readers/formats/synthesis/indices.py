"""A run's indices of abundance, from INDEX_2."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fishstate.readers.formats.synthesis.quantities import Quantities
from fishstate.readers.formats.synthesis.sections import Report, Table, number
from fishstate.support.errors import InputError


@dataclass(frozen=True)
class RunIndex:
    """The points that the run was fitted to. `time` is in decimal years, and `se` on the log scale.

    `vulnerable` is the amount of the stock that the index follows, raised to its `power`; and `expected` the run's
    own prediction. `area` counts from 0.
    """

    fleet: int
    name: str
    area: int
    power: float
    time: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    vulnerable: np.ndarray
    se: np.ndarray


def fleet_names(report: Report) -> dict[int, str]:
    """By number. Recent versions have a table, and older ones a line of names."""
    text = report.head("DEFINITIONS", 400).partition("LIKELIHOOD")[0]
    listed = re.search(r"^fleet_names?:(.*)", text, re.M | re.I)
    names = dict(enumerate(listed[1].split(), 1)) if listed else {}
    table = text.partition("fleet_type timing")[2].partition("\n\n")[0]
    names |= {int(row[0][:6]): row[-1] for row in map(str.split, table.split("\n")[1:]) if row and row[0].isdecimal()}
    # Brackets and colons have a meaning in the names of a model's quantities.
    names = {fleet: re.sub(r"[\[\]:,]", "_", name) for fleet, name in names.items()}
    taken = [*names.values(), "assessment", "biomass", "catch"]
    return {fleet: name if taken.count(name) == 1 else f"{name}_{fleet}" for fleet, name in names.items()}


def read_indices(report: Report, names: Mapping[int, str], quantities: Quantities) -> tuple[list[RunIndex], list[str]]:
    """Those that count in the likelihood, with warnings. The stock can be imported without them."""
    try:
        found = _indices(report, names, quantities) if "INDEX_2" in report else []
    except InputError as error:
        cause = str(error).replace(str(report.path), report.path.name)
        return [], [f"The run's indices cannot be read, so no survey is valued. {cause}"]
    return found, [] if found else ["The report has no index of abundance, so there is no survey to value."]


def _indices(report: Report, names: Mapping[int, str], quantities: Quantities) -> list[RunIndex]:
    table = report.table("INDEX_2", "fleet", "time", "vuln_bio", "obs", "exp", "se", "dev")
    table = table.where([row[0][:1].isdecimal() for row in table.rows])
    if "use" in table.headings:  # A row that is not used has fewer words.
        table = table.where([number(row[-1]) > 0 for row in table.rows])
    fleets = np.array([int(re.split(r"\D", word)[0][:6]) for word in table.words("fleet")])
    weights = _by_fleet(report.head("LIKELIHOOD", 80), r"Surv_lambda:\s+_")
    areas = _by_fleet(report.head("DEFINITIONS", 400), "fleet_area:")
    found = []
    for fleet in np.unique(fleets).tolist():
        if weights.get(fleet) != 0:
            own = table.where(fleets == fleet)
            area = own.numbers("area")[0] if "area" in own.headings else areas.get(fleet, 1)
            found.append(_index(own, fleet, names.get(fleet, f"fleet_{fleet}"), area, quantities))
    return found


def _by_fleet(text: str, key: str) -> dict[int, float]:
    found = re.search(rf"^{key}(.*)", text, re.M | re.I)
    return dict(enumerate(map(number, found[1].split()), 1)) if found else {}


@np.errstate(all="ignore")
def _index(rows: Table, fleet: int, name: str, area: float, quantities: Quantities) -> RunIndex:
    columns = ("obs", "exp", "vuln_bio", "se", "dev")
    observed, expected, vulnerable, se, deviation = (rows.numbers(column, gaps=True) for column in columns)
    if np.allclose(deviation, observed - expected, rtol=1e-2) and not np.allclose(deviation, 0, atol=1e-3):
        se = se / expected  # Its errors are normal.
    labelled = re.compile(rf"q_power_({fleet}_.*|.*\({fleet}\))")
    power = 1 + next((one.value for key, one in quantities.estimates.items() if labelled.fullmatch(key)), 0.0)
    place = int(np.nan_to_num(np.clip(area, 1, 1000), nan=1)) - 1
    return RunIndex(fleet, name, place, power, rows.numbers("time"), observed, expected, vulnerable, se)
