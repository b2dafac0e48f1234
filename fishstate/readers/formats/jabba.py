"""JABBA's folder of tables: catch<name>.csv, cpue<name>.csv and an optional se<name>.csv."""

import re
from pathlib import Path

from fishstate.readers.options import Options
from fishstate.readers.tables import headings
from fishstate.readers.tables.grid import file_grids
from fishstate.readers.tables.headings import Role
from fishstate.readers.tables.layout import find_table
from fishstate.readers.tables.series import Series, Sheet
from fishstate.readers.tables.text import folder_files
from fishstate.readers.tables.wide import read_wide
from fishstate.support.errors import InputError
from fishstate.support.limits import check_limit
from fishstate.support.wording import quoted

NAMES = (
    re.compile(r"(?P<name>.*)[-_. ](?P<kind>catch|cpue|se)", re.IGNORECASE),
    re.compile(r"(?P<kind>catch(?:es)?|cpue|se)[-_. ]*(?P<name>.*)", re.IGNORECASE),
)
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")


def jabba_sets(folder: Path) -> dict[str, dict[str, Path]]:
    """The tables of each assessment in a folder, by its name and then by their kind."""
    sets: dict[str, dict[str, Path]] = {}
    names: dict[str, str] = {}
    for path in folder_files(folder):
        match = NAMES[0].fullmatch(path.stem) or NAMES[1].fullmatch(path.stem)
        if match and path.suffix.lower() in SUFFIXES:
            files = sets.setdefault(names.setdefault(match["name"].lower(), match["name"]), {})
            if (other := files.setdefault(match["kind"].lower()[:5], path)) != path:
                raise InputError(f"{folder}: holds both {other.name} and {path.name}. Keep one of them.")
    return {name: files for name, files in sets.items() if "catch" in files}


def read_jabba(path: Path, options: Options) -> Sheet:
    folder = path if path.is_dir() else path.parent
    sets = {name: files for name, files in jabba_sets(folder).items() if path in (folder, *files.values())}
    names = list(sets)
    if not names:
        raise InputError(f"{path}: found no JABBA tables. Name them catch<name>.csv and cpue<name>.csv.")
    if len(names) > 1 and options.stock is None:
        raise InputError(f"{path}: holds the tables of {quoted(names)}. Choose one with --stock.")
    name = names[0 if options.stock is None else headings.find(options.stock, names, str(path), "stock")]
    files = sets[name]
    notes: list[str] = []
    tables = {kind: _columns(file, options, notes) for kind, file in files.items()}
    unread = [p.name for p in folder_files(folder) if p.suffix.lower() == ".csv" and p not in files.values()]
    if unread and len(names) == 1:
        notes.append(f"{folder}: not read, as their names do not match {files['catch'].name}: {quoted(unread)}.")

    catches, indices = tables["catch"], tables.get("cpue", [])
    _mark_fleets(catches)
    for series in indices:
        if series.role is not Role.MEAN_WEIGHT:
            series.role, series.assessed, series.se = Role.INDEX, False, None
    if "se" in tables:
        _pair_errors(indices, tables["se"], files["se"], notes)
    return Sheet(name or folder.resolve().name, str(path), "jabba", catches + indices, notes)


def _mark_fleets(columns: list[Series]) -> None:
    """JABBA adds up every column, but a total, a quota or an index among them must stay out of the sum."""
    columns = [series for series in columns if series.role is not Role.MEAN_WEIGHT]
    totals = [series for series in columns if headings.TOTAL & set(headings.words(series.name))]
    totals = totals or [series for series in columns if set(headings.core_words(series.name)) <= headings.CATCH]
    for series in columns:
        about = headings.ABOUT & set(headings.core_words(series.name))
        if totals:
            series.role = Role.CATCH if series in totals else series.role
        elif not about and series.role not in (Role.INDEX, Role.EFFORT, Role.BIOMASS, Role.ERROR):
            series.role = Role.FLEET


def _columns(path: Path, options: Options, notes: list[str]) -> list[Series]:
    grids = [grid for grid in file_grids(path, options.encoding) if grid.rows]
    if len(grids) != 1:
        raise InputError(f"{path}: must hold exactly one table. Save it as CSV, with a row for each year.")
    table = find_table(grids[0], options.year, options.decimal)
    check_limit("indices", len(table.headings) - 1, str(path))
    notes += table.notes
    table.check_widths(notes)
    return [series for series in read_wide(table, notes) if series.role is not Role.SPARE]


def _pair_errors(indices: list[Series], errors: list[Series], path: Path, notes: list[str]) -> None:
    """Standard errors join by heading and year, never by position."""

    def bare(name: str) -> tuple[str, ...]:
        return tuple(word for word in headings.words(name) if word not in ("se", "cv", "cpue"))

    left = list(errors)
    for form in (str, headings.key, bare):
        for index in indices:
            matches = [error for error in left if index.se is None and form(error.name) == form(index.name)]
            if len(matches) == 1:
                index.se = matches[0]
                left.remove(matches[0])
    if lacking := [index.name for index in indices if index.se is None and not index.is_empty]:
        notes.append(f"{path}: has no column for {quoted(lacking)}, so no standard errors are used there.")
    if left:
        notes.append(f"{path}: no index is headed {quoted(e.name for e in left)}; those columns are not used.")
