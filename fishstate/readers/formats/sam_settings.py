"""The text of SAM's model.cfg: each `$key` starts an entry, whose rows of values run to the next."""

from __future__ import annotations

import math
import re

from fishstate.readers.formats.freeform import NUMBER
from fishstate.support.errors import InputError

type Rows = list[list[float | str]]

_KEY = re.compile(r"\$(\w+)(.*)")
_WORD = re.compile(r"""(["']?)([A-Za-z]\w*)\1""")
_SPECIAL = {"NA": math.nan, "Inf": math.inf, "-Inf": -math.inf}
# SAM never leaves these empty, so a file that ends with one has been cut off.
_NEVER_EMPTY = (
    *("minAge", "maxAge", "maxAgePlusGroup", "keyLogFsta", "corFlag", "keyLogFpar", "keyQpow", "keyVarF"),
    *("keyVarLogN", "keyVarObs", "obsCorStruct", "keyCorObs", "stockRecruitmentModelCode", "noScaledYears"),
    *("fbarRange", "keyBiomassTreat", "obsLikelihoodFlag", "fixVarToWeight", "predVarObsLink"),
)


def entries_of(text: str, place: str) -> dict[str, Rows]:
    """The rows of each key. NA is NaN, and words lose their quotes."""
    entries: dict[str, Rows] = {}
    key = None
    for number, whole in enumerate(text.split("\n"), 1):
        line, at = whole.partition("#")[0].strip(), f"{place}, line {number}"
        if match := _KEY.fullmatch(line):
            key, line = match.groups()
            if key in entries:
                raise InputError(f"{at}: {key} is given twice. Keep one.")
            entries[key] = []
        if not line.strip():
            continue
        if key is None:
            raise InputError(f"{at}: {line[:40]!r} comes before any $key. Give a file that SAM's saveConf wrote.")
        entries[key].append([_value(field, f"{at}: {key}") for field in line.split()])
    if key is None:
        raise InputError(f"{place}: holds no settings. Give a file that SAM's saveConf wrote, or remove it.")
    if key in _NEVER_EMPTY and not entries[key]:
        raise InputError(f"{place}: ends at {key}, which has no values, so it seems to be cut off. Copy it again.")
    return entries


def _value(field: str, place: str) -> float | str:
    if (special := _SPECIAL.get(field.strip("\"'"))) is not None:
        return special
    if NUMBER.fullmatch(field):
        return float(field.lower().replace("d", "e"))
    if word := _WORD.fullmatch(field):
        return word[2]
    raise InputError(f"{place} has {field[:40]!r}, which is neither a number nor a word. Correct it.")
