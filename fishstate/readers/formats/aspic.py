"""ASPIC input: control lines, then for each series a title, a type code and a row for each year."""

import re
from pathlib import Path

import numpy as np

from fishstate.readers.formats.freeform import Line, read_lines
from fishstate.readers.options import Options
from fishstate.readers.tables.headings import Role
from fishstate.readers.tables.series import YEAR_END, Series, Sheet
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit
from fishstate.support.wording import spans

# When in the year each type is observed. CC is CPUE and catch, and CE is effort and catch; both are
# averages over the year. I is an index and B a biomass estimate.
TIMING = {"CC": 0.5, "CE": 0.5, "I0": 0.0, "I1": 0.5, "I2": YEAR_END, "B0": 0.0, "B1": 0.5, "B2": YEAR_END}
FIRST_LINE = re.compile(r"""["']?(FIT|BOT|IRF|ASPIC-V7)["']?\s*($|#)""", re.IGNORECASE)
CONTROL_LINES = 22
SERIES_COUNT_LINE = 11


def is_aspic(first_line: str) -> bool:
    return bool(FIRST_LINE.match(first_line))


def read_aspic(path: Path, options: Options) -> Sheet:
    notes: list[str] = []
    lines = read_lines(path, options.encoding, notes)
    while lines and not lines[-1].width and not lines[-1].text[0].isdigit():  # Remarks may follow the data.
        lines.pop()
    starts = [i for i, line in enumerate(lines) if i > 1 and _code(line) in TIMING]
    # A title may itself read like a type code.
    starts = [i for i in starts if i + 1 == len(lines) or _code(lines[i + 1]) not in TIMING]
    if not starts:
        raise InputError(f"{path}: found no ASPIC series. Each needs a title, then a type code such as CC.")
    check_limit("indices", len(starts), str(path))
    control = lines[: starts[0] - 1]
    blocks = [lines[i - 1 : j - 1] for i, j in zip(starts, [*starts[1:], len(lines) + 1], strict=True)]
    version_7 = "V7" in control[0].text.upper()
    length = len(blocks[0]) - 2
    if not version_7:
        (length,) = control[-1].integers(1, "the number of years")
        if len(control) == CONTROL_LINES:
            declared = control[SERIES_COUNT_LINE]
            if declared.integers(1, "the number of series") != [len(blocks)]:
                raise declared.error(f"the file holds {len(blocks)} series")
    found: list[Series] = []
    for number, block in enumerate(blocks, 1):
        title = " ".join(block[0].text.split("##")[0].strip("\"' \t").split()) or f"series {number}"
        if any(series.name == title for series in found):
            title = f"{title} {number}"
        if len(block) - 2 != length or not length:
            raise block[0].error(f"this series has {len(block) - 2} rows, where {length} years are expected")
        found += _series(title, _code(block[1]), block[2:], str(path), version_7)
    notes.append(f"{path}: ASPIC's starting guesses, bounds and series weights are not used.")
    return Sheet(path.stem, str(path), "aspic", found, notes)


def _code(line: Line) -> str:
    return line.fields[0].strip("\"'").upper() if len(line.fields) == 1 else ""


def _series(title: str, code: str, rows: list[Line], place: str, version_7: bool) -> list[Series]:
    has_catch = code in ("CC", "CE")
    count = 2 + has_catch
    has_cv = version_7 and rows[0].width > count
    what = "the year, the observation" + " and the catch" * has_catch
    for row in rows:
        row.integers(1, "a year")
        if row.width > count + has_cv:
            raise row.error(f"expected only {what}")
    years, observed, *rest = np.array([row.numbers(count + has_cv, what) for row in rows]).T
    # Negative means missing in this format, so it calls for no warning.
    value = np.where(observed < 0, np.nan, observed)
    if code == "CE":
        value = rest[0] / np.where(value > 0, value, np.nan)
    index = Series(title, place, Role.INDEX, years + TIMING[code], value, assessed=code[0] == "B")
    if TIMING[code] == 0.5:
        index.notes.append(f"{place}: '{title}' is an average over the year, and is placed at mid-year.")
    if code == "CE" and len(idle := years[observed == 0]):
        index.notes.append(f"{place}: '{title}' has no effort in {spans(idle)}; left out.")
    if code[0] == "B":
        index.notes.append(f"{place}: the biomass '{title}' is used as a relative index.")
    if has_cv:
        index.se = Series(f"{title} cv", place, Role.ERROR, index.time, rest[-1])
    return [Series(f"{title} catch", place, Role.FLEET, years, rest[0]), index] if has_catch else [index]
