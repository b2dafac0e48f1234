"""The files of a Lowestoft folder, each as a table by year and age."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from fishstate.readers.ages.assembly import Pieces
from fishstate.readers.formats.freeform import Line
from fishstate.readers.formats.lowestoft import affixes_of, content_code, is_tuning, lowestoft_files
from fishstate.readers.formats.vpa_files import BY_AGE, FULL, read_fleets, read_quantity
from fishstate.readers.options import Options
from fishstate.readers.tables.text import folder_files
from fishstate.support.errors import InputError
from fishstate.support.wording import quoted

# SAM's name for each file, the older programs' names, and its content codes, the preferred one first.
_FILES = {
    "catch": ("cn", r"canum|catnum", (25, 2)),
    "surveys": ("survey", r"^(surveys|fleets?|tun(ing)?)$", ()),
    "catch_weight": ("cw", r"weca|catwt", (26, 3)),
    "stock_weight": ("sw", r"(^|[^a-z])west$|stockwt", (4,)),
    "natural_mortality": ("nm", r"natmor", (5,)),
    "maturity": ("mo", r"matprop", (6,)),
    "f_before_spawning": ("pf", r"fprop", (7,)),
    "m_before_spawning": ("pm", r"mprop", (8,)),
    "landed_share": ("lf", "", ()),
    "landed_weight": ("lw", "", ()),
    "discard_weight": ("dw", "", ()),
}


def lowestoft_pieces(source: Any, options: Options) -> Pieces | None:
    """None if the source is not a Lowestoft folder, or a file of one."""
    if not isinstance(source, str | Path) or not (path := Path(source).expanduser()).exists():
        return None
    folder = path if path.is_dir() else path.parent
    if not (path.is_dir() or lowestoft_files([path], options.encoding)):
        return None
    files = lowestoft_files(folder_files(folder), options.encoding)
    if not files:
        return None
    paths, notes = _paths(files, path), list[str]()
    if "catch" not in paths:
        raise InputError(f"{folder}: found no catch numbers at age. Add them as cn.dat.")
    tuning = paths.pop("surveys", None)
    tables = {kind: read_quantity(files[file], str(file), notes) for kind, file in paths.items()}
    catch = tables.pop("catch")
    if catch.layout not in (FULL, BY_AGE):
        raise InputError(f"{paths['catch']}: the catch numbers are not given by age. Use format code 1.")
    surveys = read_fleets(files[tuning], str(tuning), notes) if tuning else []
    return Pieces(folder.resolve().name, str(path), catch, surveys, tables, notes, "t")


def _paths(files: dict[Path, list[Line]], given: Path) -> dict[str, Path]:
    """The file of each kind. Names come before content codes, which SAM ignores and its users leave wrong."""
    stems = {path: path.stem.lower() for path in files}
    affixes = affixes_of(stems.values()) or [("", "")]
    own = [(a, b) for a, b in affixes if any(stems.get(given) == a + short + b for short, _, _ in _FILES.values())]
    affixes = own or ([("", "")] if ("", "") in affixes else affixes)
    named = {
        kind: [p for p, stem in stems.items() if any(stem == a + short + b for a, b in affixes)]
        or [p for p, stem in stems.items() if stem == short or (pattern and re.search(pattern, stem))]
        for kind, (short, pattern, _) in _FILES.items()
    }
    unnamed = {path: lines for path, lines in files.items() if not any(path in paths for paths in named.values())}
    found = {}
    for kind, (_, _, codes) in _FILES.items():
        choices = [named[kind], *([p for p, lines in unnamed.items() if content_code(lines) == code] for code in codes)]
        if kind == "surveys":
            choices.append([p for p, lines in unnamed.items() if is_tuning(lines)])
        paths = [given] if any(given in paths for paths in choices) else next(filter(None, choices), [])
        if len(paths) > 1:
            raise InputError(f"{given}: {quoted(p.name for p in paths)} could each be the {kind}. Keep one there.")
        if paths:
            found[kind] = paths[0]
    return found
