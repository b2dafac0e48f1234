"""An input file of ASAP, made from known numbers: two fleets, the first with discards, and five indices."""

import numpy as np

from tests.readers.ages.tables_at_age import AGES, WIDE

YEARS = np.arange(1981, 1993)
TABLES = {name: part.set_index("year")[AGES].reindex(YEARS).to_numpy() for name, part in WIDE.groupby("series")}
CATCH, WEIGHT = TABLES["catch"], TABLES["catch_weight"]
# Each part of the catch: its numbers and weights. The second fleet does not take age 1.
PARTS = {
    "trawl": (CATCH * [0.7, 0.5, 0.5, 0.4], 1.1 * WEIGHT),
    "line": (CATCH * [0, 0.3, 0.5, 0.6], WEIGHT),
    "discards": (CATCH * [0.3, 0.2, 0, 0], 0.8 * WEIGHT),
}
SPRING, AUTUMN = (np.nan_to_num(TABLES[name]) for name in ("spring", "autumn"))
NAMES = ["trawl", "line", "spring", "autumn", "recruits", "off", "acoustic"]


def _index(total, cells):
    total = np.where(total > 0, total, -999)
    return np.column_stack([YEARS, total, 0.2 + 0 * YEARS, cells, 50 + 0 * YEARS])


def _removals(numbers, weights):
    """An age that the fleet does not take has a stray value."""
    return np.column_stack([np.where(numbers[0] > 0, 1000 * numbers, [7, 0, 0, 0]), (numbers * weights).sum(axis=1)])


def fields():
    count, stock_weight, blank = len(YEARS), TABLES["stock_weight"], np.zeros(CATCH.shape)
    return {
        "sizes": [count, YEARS[0], 4, 2, 2, 5],
        "M": TABLES["natural_mortality"],
        "fecundity": [0, 0.25],
        "maturity": TABLES["maturity"],
        "matrices": 5,
        "weights": np.vstack([1.1 * WEIGHT, WEIGHT, 0.8 * WEIGHT, stock_weight, blank]),
        "pointers": [1, 3, 2, 5, 2, 3, 4, 4],
        "selectivity": np.ones(2 * count + 2 + 4 * 2 * 10),
        "fleet ages": [1, 2, 4, 4],
        "fbar": [2, 3, 1, 0],
        "release mortality": [1, 1],
        "catch": np.vstack([_removals(*PARTS["trawl"]), _removals(*PARTS["line"])]),
        "discards": np.vstack([_removals(*PARTS["discards"]), np.zeros((count, 5))]),
        "released": np.zeros((2 * count, 4)),
        "units": [2, 1, 2, 2, 1],
        "units of ages": [2, 1, 2, 2, 2],
        "index weights": [4] * 5,
        "months": [4, 10.5, -1, 1, 7],
        "links and forms": [[-1] * 5, [1] * 5],
        "index ages": [[1, 1, 1, 1, 1], [3, 3, 1, 4, 4]],
        "has ages": [1, 1, 0, 0, 0],
        "used": [1, 1, 1, 0, 1],
        "index selectivity": np.ones(4 * 5 * 10),
        "spring": _index(SPRING.sum(axis=1), SPRING / 7 + [0, 0, 0, 9]),
        "autumn": _index((AUTUMN * stock_weight).sum(axis=1), AUTUMN * stock_weight * 3),
        "recruits": _index(CATCH[:, 0] / 100, blank),
        "off": _index(CATCH[:, 1], blank),
        "acoustic": _index((CATCH * WEIGHT).sum(axis=1) / 10, blank),
        "fitting": [1, 2, 3.5, -23456],
    }


def text(**changes):
    """Fields are changed by their names, with _ for a space."""
    lines = ["# ASAP VERSION 3.0"]
    for name, values in (fields() | {name.replace("_", " "): value for name, value in changes.items()}).items():
        lines += [f"# {name}", *(" ".join(f"{x:.12g}" for x in row) for row in np.atleast_2d(values))]
    return "\n".join([*lines, "###### FINIS ######", *(f"#${name}" for name in NAMES), ""])
