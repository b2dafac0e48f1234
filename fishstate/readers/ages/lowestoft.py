"""The files of a Lowestoft folder, each as a table by year and age."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from fishstate.readers import sources
from fishstate.readers.ages import names
from fishstate.readers.ages.catch_fleets import OWN_TABLES
from fishstate.readers.ages.configuration import configuration_of
from fishstate.readers.ages.names import CATCH, DISCARDS, LANDINGS, REMOVALS, Meaning
from fishstate.readers.ages.other_files import note_other_files
from fishstate.readers.ages.pieces import Notes, Pieces, Quantity
from fishstate.readers.ages.tables import add_tables
from fishstate.readers.formats.freeform import Line
from fishstate.readers.formats.lowestoft import affixes_of, content_code, is_tuning, lowestoft_files
from fishstate.readers.formats.vpa_files import BY_AGE, FULL, read_fleets, read_quantity
from fishstate.readers.options import Options
from fishstate.readers.tables.text import folder_files
from fishstate.support.errors import InputError
from fishstate.support.wording import quoted

type Files = dict[Path, list[Line]]

# SAM's name for each file, the older programs' names, and its content codes, the preferred one first.
_FILES = {
    CATCH: ("cn", r"canum|catnum", (25, 2)),
    LANDINGS: ("ln", r"lann?um", ()),
    DISCARDS: ("dn", r"dis?num", (22,)),
    names.SURVEY: ("survey", r"^(surveys|fleets?|tun(ing)?)$", ()),
    "catch_weight": ("cw", r"weca|catwt", (26, 3)),
    "stock_weight": ("sw", r"(^|[^a-z])west$|stockwt", (4,)),
    "natural_mortality": ("nm", r"natmor", (5,)),
    "maturity": ("mo", r"matprop", (6,)),
    "f_before_spawning": ("pf", r"fprop", (7,)),
    "m_before_spawning": ("pm", r"mprop", (8,)),
    "landed_share": ("lf", "", ()),
    "landed_weight": ("lw", "", ()),
    "discard_weight": ("dw", "", (23,)),
}
# Beside a file of the whole catch, these codes are the landings'.
_OF_LANDINGS = {CATCH: (25, 2, LANDINGS), "catch_weight": (26, 3, "landed_weight")}


def lowestoft_pieces(source: Any, options: Options) -> Pieces | None:
    """None if the source is not a Lowestoft folder, or a file of one."""
    if not isinstance(source, str | Path) or not (path := Path(source).expanduser()).exists():
        return None
    folder = path if path.is_dir() else path.parent
    if not (path.is_dir() or lowestoft_files([path], options.encoding)):
        return None
    everything = folder_files(folder)
    files = lowestoft_files(everything, options.encoding)
    if not files:
        return None
    pieces = Pieces(folder.resolve().name, Notes(str(path)), units="t")
    meanings = _of_sams_fleets(files)
    rest = {file: lines for file, lines in files.items() if file not in meanings}
    foreign = _of_other_stocks(rest, path)
    files = {file: lines for file, lines in files.items() if file not in foreign}
    meanings = _meanings({file: rest[file] for file in rest if file not in foreign}, path, options.catch, meanings)
    if not any(meaning.kind in REMOVALS for meaning in meanings.values()):
        raise InputError(f"{folder}: found no catch numbers at age. Add them as cn.dat.")
    for file, meaning in meanings.items():
        _add_file(pieces, file, files[file], meaning)
    pieces.configuration = configuration_of(folder, everything, pieces, options)
    joined = [Path(name) for name in options.join]
    found = lowestoft_files([file for file in joined if file.is_file()], options.encoding)
    tuning = {file: lines for file, lines in found.items() if is_tuning(lines)}
    for file, lines in tuning.items():
        if file.resolve() not in map(Path.resolve, meanings):
            _add_file(pieces, file, lines, Meaning(names.SURVEY))
    tables = sources.joined_tables(replace(options, join=tuple(str(file) for file in joined if file not in tuning)))
    add_tables(pieces, tables, options, None)
    used = {file.resolve() for file in (*meanings, *joined, *foreign)}
    used |= {file.resolve() for file in everything if pieces.configuration and file.name == pieces.configuration.name}
    pieces.notes.unused += [file.name for file in foreign]
    note_other_files([file for file in everything if file.resolve() not in used], files, pieces, options)
    return pieces


def _add_file(pieces: Pieces, file: Path, lines: list[Line], meaning: Meaning) -> None:
    if meaning.kind == names.SURVEY:
        pieces.surveys += read_fleets(lines, str(file), pieces.notes.warnings)
        return
    table = read_quantity(lines, str(file), pieces.notes.warnings)
    if meaning.kind in REMOVALS and table.layout not in (FULL, BY_AGE):
        raise InputError(f"{file}: the catch numbers are not given by age. Use format code 1.")
    pieces.quantities.append(Quantity(file.name, meaning.kind, table, meaning.fleet))


def _own_affixes(files: Files, given: Path) -> list[tuple[str, str]]:
    """What stands before and after SAM's short names in this stock's files."""
    affixes = affixes_of([path.stem.lower() for path in files]) or [("", "")]
    stem = given.stem.lower() if given in files else None
    own = [(a, b) for a, b in affixes if any(stem == a + short + b for short, _, _ in _FILES.values())]
    return own or ([("", "")] if ("", "") in affixes else affixes)


def _of_other_stocks(files: Files, given: Path) -> list[Path]:
    """A fleet may have its own catch and weights, but only a stock has its own biology too."""
    stems = {path: path.stem.lower() for path in files}
    found = []
    for a, b in set(affixes_of(stems.values())) - set(_own_affixes(files, given)):
        if any(a + short + b in stems.values() for short in ("sw", "nm", "mo", "survey")):
            found += [p for p, stem in stems.items() if any(stem == a + short + b for short, _, _ in _FILES.values())]
    return sorted(found)


def _prefixes(files: Files) -> list[str]:
    """What stands before the short names of each stock's biology."""
    stems = {path.stem.lower() for path in files}
    return [stem[:-2] for stem in stems if stem.endswith("nm") and f"{stem[:-2]}mo" in stems]


def _of_sams_fleets(files: Files) -> dict[Path, Meaning]:
    """In a folder of one stock, the files such as cn_A.dat and lf_A.dat. That of the fleet "all" is the plain one."""
    if len(prefixes := _prefixes(files)) != 1:
        return {}
    kinds = {short: kind for kind, (short, _, _) in _FILES.items()}
    pattern = re.compile(rf"{re.escape(prefixes[0])}([a-z]+)_(.+)", re.IGNORECASE)
    matches = {path: match for path in files if (match := pattern.fullmatch(path.stem)) and match[1].lower() in kinds}
    found = {path: Meaning(kinds[match[1].lower()], match[2]) for path, match in matches.items()}
    stocks = {fleet.lower() for kind, fleet in found.values() if kind in ("stock_weight", "natural_mortality")}
    fleets = {fleet.lower() for kind, fleet in found.values() if kind == CATCH} - stocks
    own = {path: one for path, one in found.items() if one.fleet.lower() in fleets and one.kind in (CATCH, *OWN_TABLES)}
    if len(fleets) < 2 and not fleets & {"all"}:
        return {}
    return {path: Meaning(kind, "" if name.lower() in ("all", "total") else name) for path, (kind, name) in own.items()}


def _meanings(files: Files, given: Path, catches: tuple[str, ...], known: dict[Path, Meaning]) -> dict[Path, Meaning]:
    """What each file holds. Names come before content codes, which SAM ignores and its users leave wrong."""
    stems, affixes = {path: path.stem.lower() for path in files}, _own_affixes(files, given)
    if known:
        affixes = [(prefix, "") for prefix in _prefixes(files)]
    elif len(affixes) > 1 and not any(a + "nm" + b in stems.values() for a, b in affixes):
        affixes = [("", "")]  # They are the names of fleets, which share one biology.
    named = {
        kind: [p for p, stem in stems.items() if any(stem == a + short + b for a, b in affixes)]
        or [p for p, stem in stems.items() if stem == short or (pattern and re.search(pattern, stem))]
        for kind, (short, pattern, _) in _FILES.items()
    }
    unnamed = {path: lines for path, lines in files.items() if not any(path in paths for paths in named.values())}
    found = _of_fleets(unnamed, affixes, catches)
    if len(found) == 1 and not named[CATCH] and next(iter(found.values())).kind == "catch_weight":
        found = {}
    unnamed = {path: lines for path, lines in unnamed.items() if path not in found}
    found |= known
    for kind, (_, _, codes) in _FILES.items():
        choices = [named[kind], *([p for p, lines in unnamed.items() if content_code(lines) == code] for code in codes)]
        if kind == names.SURVEY:
            choices.append([p for p, lines in unnamed.items() if is_tuning(lines)])
        elif kind == CATCH and any(meaning.kind in (CATCH, LANDINGS) for meaning in found.values()):
            choices = choices[: 1 if known else 2]
        elif Meaning(kind) in known.values():
            choices = choices[:1]
        paths = [given] if any(given in paths for paths in choices) else next(filter(None, choices), [])
        if len(paths) > 1:
            raise InputError(f"{given}: {quoted(p.name for p in paths)} could each be the {kind}. Keep one there.")
        if paths:
            found[paths[0]] = Meaning(kind)
    return known | _with_landings({path: meaning for path, meaning in found.items() if path not in known}, files)


def _of_fleets(files: Files, affixes: list[tuple[str, str]], catches: tuple[str, ...]) -> dict[Path, Meaning]:
    """The files named as a fleet's, such as cn_gillnet.dat and cw_gillnet.dat, and any named by --catch."""
    found = {}
    for path, lines in files.items():
        stem = path.stem.lower()
        for before, after in affixes:
            stem = stem.removeprefix(before).removesuffix(after)
        meaning = names.meaning(stem)
        if letter := re.fullmatch(r"(c[nw])[_.-]?([a-z])", stem):  # A lone t or g is no unit here.
            meaning = Meaning(names.meaning(letter[1]).kind, letter[2])
        if content_code(lines) is None or lines[4].fields[0] not in (str(FULL), str(BY_AGE)):
            continue
        if meaning.kind in (*REMOVALS, "catch_weight") and meaning.fleet:
            found[path] = meaning
        elif {path.name.lower(), path.stem.lower()} & set(map(str.lower, catches)):
            found[path] = Meaning(DISCARDS) if content_code(lines) == 22 else Meaning(CATCH, stem)
    return found


def _with_landings(found: dict[Path, Meaning], files: Files) -> dict[Path, Meaning]:
    """Mark the files that hold the landings, by their title or by their code beside the whole catch's."""
    found, by_kind = dict(found), {meaning.kind: path for path, meaning in found.items() if not meaning.fleet}
    for kind, (whole, landed, other_kind) in _OF_LANDINGS.items():
        spare = [path for path, lines in files.items() if path not in found and content_code(lines) == landed]
        if kind in by_kind and content_code(files[by_kind[kind]]) == whole and other_kind not in by_kind:
            found |= dict.fromkeys(spare if len(spare) == 1 else [], Meaning(other_kind))
    if CATCH in by_kind and DISCARDS in by_kind and Meaning(LANDINGS) not in found.values():
        title = files[by_kind[CATCH]][0].text.lower()
        if "landing" in title and "discard" not in title:
            found[by_kind[CATCH]] = Meaning(LANDINGS)
            if "catch_weight" in by_kind and "discard_weight" in by_kind and "landed_weight" not in by_kind:
                found[by_kind["catch_weight"]] = Meaning("landed_weight")
    return found
