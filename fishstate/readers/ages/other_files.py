"""The files of a Lowestoft folder that are not read: which of them may hold data, and how to have them read."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

from fishstate.readers.ages.pieces import Pieces
from fishstate.readers.formats.asap import is_asap
from fishstate.readers.formats.freeform import Line, read_lines
from fishstate.readers.formats.lowestoft import LARGEST_FILE, content_code, is_lowestoft, is_tuning
from fishstate.readers.formats.vpa_files import BY_AGE, FULL
from fishstate.readers.options import Options
from fishstate.support.errors import InputError
from fishstate.support.wording import flags

_DATA_NAME = re.compile(r"surv|ind(ex|ic)|tun|fleet|cpue|catch|discard|landing", re.IGNORECASE)
_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")
_TEXTS = (".txt", ".prn", ".vpa", "")


def note_other_files(paths: list[Path], files: Mapping[Path, list[Line]], pieces: Pieces, options: Options) -> None:
    """`files` holds the lines of those that are Lowestoft files. Settings, results and notes are only listed."""
    for path in paths:
        lines = files.get(path, [])
        if is_tuning(lines):
            problem = f"is a second file of surveys, and is not read. To add it, give {flags('join', [str(path)])}"
        elif content_code(lines) is not None:
            problem = _of_a_table(path, lines, pieces, bool(options.catch))
        else:
            problem = "" if is_lowestoft(lines) else _of_another_file(path, options)
        if problem:
            pieces.notes.leave_out(path.name, problem)
        else:
            pieces.notes.unused.append(path.name)


def _of_a_table(path: Path, lines: list[Line], pieces: Pieces, catch_named: bool) -> str:
    by_age = lines[4].fields[0] in (str(FULL), str(BY_AGE)) and len(lines) > 5 and lines[5].width > 1
    if content_code(lines) in (1, 21, 24) and not by_age:
        return ""  # Yearly totals.
    shape = [int(field) for line in lines[2:4] for field in line.fields[:2]]
    rates = (survey.rates for survey in pieces.surveys)
    of_a_survey = any(shape == [one.years[0], one.years[-1], one.ages[0], one.ages[-1]] for one in rates)
    if of_a_survey and re.search(r"weight|var|cv", f"{path.stem} {lines[0].text}", re.IGNORECASE):
        return ""  # A case file names these, as a survey's `weights` or `variances`.
    if catch_named and content_code(lines) in (2, 22, 25):
        return ""
    return (
        "is not read, as its name does not say what it holds, or another file holds that. If it is a catch, name "
        "it and the others with --catch. Otherwise rename it, or move it away."
    )


def _of_another_file(path: Path, options: Options) -> str:
    suffix = path.suffix.lower()
    lines = _lines(path, options) if suffix in (*_TEXTS, *_TABLES[:2]) else []
    if suffix == ".dat" and is_asap([line.text for line in _lines(path, options)]):
        return ""  # The same stock's data again, for another program.
    if suffix in _TABLES:
        heading = lines[0].text.lower() if lines else ""
        if _DATA_NAME.search(path.stem) or ("series" in heading and "age" in heading):
            return f"is not read. To add it, give {flags('join', [str(path)])}; or move it away."
    numeric = len(lines) > 5 and sum(line.width > 1 for line in lines) > len(lines) / 2
    if suffix in (".dat", ".tun") or (suffix in _TEXTS and numeric):
        return (
            "is not read, as it does not start like a Lowestoft file. If it holds surveys, call it survey.dat to see "
            "which line is at fault. Otherwise correct its first lines, or move it away."
        )
    return ""


def _lines(path: Path, options: Options) -> list[Line]:
    try:
        return read_lines(path, options.encoding, []) if path.stat().st_size < LARGEST_FILE else []
    except InputError:
        return []
