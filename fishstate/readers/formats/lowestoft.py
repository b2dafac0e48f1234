"""A Lowestoft VPA folder: catch from numbers and weights at age, survey biomass from tuning fleets."""

import re
from pathlib import Path

import numpy as np

from fishstate.readers.formats.freeform import Line, read_lines
from fishstate.readers.formats.vpa_files import BY_AGE, FULL, AtAge, Fleet, read_fleets, read_quantity
from fishstate.readers.options import Options
from fishstate.readers.tables.headings import Role
from fishstate.readers.tables.series import Series, Sheet
from fishstate.readers.tables.text import folder_files
from fishstate.support.errors import InputError
from fishstate.support.wording import quoted, spans

# File names come before content codes, which SAM ignores and its users therefore leave wrong.
NAMES = {
    "catch numbers": r"cn|.*(canum|catnum).*",
    "catch weights": r"cw|.*(weca|catwt).*",
    "stock weights": r"sw|(.*[^a-z])?west|.*stockwt.*",
    "total catch": r".*caton.*",
    "tuning fleets": r"surveys?|fleets?|tun(ing)?",
    "not needed": r"dw|lw|lf|mo|nm|pf|pm|.*(natmor|matprop|fprop|mprop).*",
}
CODES = {"catch numbers": (25, 2), "catch weights": (26, 3), "stock weights": (4,), "total catch": (24, 1)}
QUANTITY_HEADER = re.compile(r"\d (\d\d?)/\d{4} \d{4}/-?\d\d? -?\d\d?/\d")
TUNING_HEADER = re.compile(r"\d{3}/\d{4} \d{4}/\S+ \S+ \S+ \S+/-?\d\d? -?\d\d?")
DISCARD_CODES = {21, 22}
LARGEST_FILE = 5_000_000
SUM_OF_PRODUCTS_TOLERANCE = 0.05


def is_lowestoft(lines: list[Line]) -> bool:
    """Whether the lines start like a quantity file, a tuning file or a stock's index file."""
    return _content_code(lines) is not None or _is_tuning(lines) or _is_index(lines)


def lowestoft_files(paths: list[Path], encoding: str | None) -> dict[Path, list[Line]]:
    """Those of the paths that are Lowestoft files by name or by content."""
    files = {}
    for path in paths:
        named = _kind(path) is not None and path.suffix.lower() in (".dat", ".txt", "")
        try:
            lines = read_lines(path, encoding, [], titled=True) if named or _is_small(path) else []
        except InputError:
            if named:
                raise
            continue
        if is_lowestoft(lines) or (named and path.suffix.lower() == ".dat"):
            files[path] = lines
    return files


def read_lowestoft(path: Path, options: Options) -> Sheet:
    folder = path if path.is_dir() else path.parent
    files = lowestoft_files(folder_files(folder), options.encoding)
    if path in files and _is_index(files[path]):
        listed = {line.text.replace("\\", "/").rpartition("/")[2].lower() for line in files[path][2:]}
        files = {p: lines for p, lines in files.items() if p.name.lower() in listed or _is_tuning(lines)}
    notes: list[str] = []
    paths = {kind: _choose(kind, files, path) for kind in (*CODES, "tuning fleets")}
    tables = {kind: read_quantity(files[p], str(p), notes) for kind in CODES if (p := paths[kind])}
    found = _catches(tables, paths, folder)
    codes = {_content_code(lines) for lines in files.values()}
    if codes & DISCARD_CODES and not codes & {24, 25}:
        notes.append(f"{folder}: the discard files are not added. Give total catch files to include them.")
    if tuning := paths["tuning fleets"]:
        for fleet in read_fleets(files[tuning], str(tuning), notes):
            series = _survey_biomass(fleet, tables.get("stock weights"), str(tuning))
            if series.is_empty:
                notes.append(f"{tuning}: '{fleet.name}' is left out: no age has both values and stock weights.")
            else:
                found.append(series)
    return Sheet(folder.resolve().name, str(path), "lowestoft", found, notes)


def _is_small(path: Path) -> bool:
    return path.stat().st_size < LARGEST_FILE


def _kind(path: Path) -> str | None:
    return next((kind for kind, name in NAMES.items() if re.fullmatch(name, path.stem.lower())), None)


def _content_code(lines: list[Line]) -> int | None:
    header = QUANTITY_HEADER.fullmatch(_shape(lines[1:5]))
    return int(header[1]) if header else None


def _is_tuning(lines: list[Line]) -> bool:
    return bool(TUNING_HEADER.fullmatch(_shape(lines[1:2] + lines[3:6])))


def _shape(lines: list[Line]) -> str:
    return "/".join(" ".join(line.fields[: line.width]) for line in lines)


def _is_index(lines: list[Line]) -> bool:
    return len(lines) > 4 and lines[1].text == "1" and not any(line.width for line in lines[2:])


def _choose(kind: str, files: dict[Path, list[Line]], given: Path) -> Path | None:
    unnamed = {path: lines for path, lines in files.items() if _kind(path) is None}
    choices = [[path for path in files if _kind(path) == kind]]
    if kind in CODES:
        choices += [[p for p, lines in unnamed.items() if _content_code(lines) == c] for c in CODES[kind]]
    else:
        choices[0] += [path for path, lines in unnamed.items() if _is_tuning(lines)]
    if any(given in paths for paths in choices):
        return given
    paths = next(filter(None, choices), [])
    if len(paths) > 1:
        raise InputError(
            f"{given}: {quoted(p.name for p in paths)} could each be the {kind}. "
            "Give the path of the right one, or move the others away."
        )
    return paths[0] if paths else None


def _catches(tables: dict[str, AtAge], paths: dict[str, Path | None], folder: Path) -> list[Series]:
    found = []
    numbers, weights, total = (tables.get(kind) for kind in ("catch numbers", "catch weights", "total catch"))
    if numbers and weights:
        place, other = str(paths["catch numbers"]), Path(str(paths["catch weights"]))
        if numbers.layout not in (FULL, BY_AGE):
            raise InputError(f"{place}: the catch numbers are not given by age. Use format code 1.")
        years = np.array(numbers.years, dtype=float)
        products = np.where(numbers.values == 0, 0, numbers.values * weights.on(numbers.years, numbers.ages))
        catch = Series("catch", place, Role.CATCH, years, products.sum(axis=1), "t")
        catch.notes.append(f"{place}: the catch is these numbers (thousands) times weights (kg) in {other.name}.")
        if len(gaps := np.argwhere(np.isnan(products) & ~np.isnan(numbers.values).all(axis=1)[:, None])):
            catch.fault = (
                f"{place}: age {numbers.ages[gaps[0, 1]]} in {numbers.years[gaps[0, 0]]} has no number, "
                f"or no weight in {other}. Give both, or 0 if none were caught."
            )
        if total:
            reported = total.on(numbers.years, total.ages[:1])[:, 0]
            if len(off := years[np.abs(catch.value - reported) > SUM_OF_PRODUCTS_TOLERANCE * reported]):
                catch.notes.append(
                    f"{place}: numbers times weights differ by over {SUM_OF_PRODUCTS_TOLERANCE:.0%} from "
                    f"{paths['total catch']} in {spans(off)}. To use those totals, give --catch total."
                )
        found.append(catch)
    if total:
        role = Role.SPARE if found else Role.CATCH
        years = np.array(total.years, dtype=float)
        found.append(Series("total", str(paths["total catch"]), role, years, total.values[:, 0], "t"))
    if not found:
        raise InputError(f"{folder}: found no catch numbers with catch weights. Add them as cn.dat and cw.dat.")
    return found


def _survey_biomass(fleet: Fleet, weights: AtAge | None, place: str) -> Series:
    """The sum over the ages that every surveyed year has, so that a gap never reads as a fall."""
    rates = fleet.rates
    years, ages = np.array(rates.years), np.array(rates.ages)
    series = Series(fleet.name, place, Role.INDEX, years + fleet.timing, np.full(len(years), np.nan))
    if ages[0] < 0:
        series.value = rates.values[:, 0]
    if ages[0] < 0 or weights is None:
        return series
    biomass = rates.values * weights.on(rates.years, rates.ages)
    known = ~np.isnan(biomass)
    counts = known.sum(axis=1)
    if not counts.any():
        return series
    # One thin year is dropped, rather than most ages of all the others.
    usable = counts > np.median(counts[counts > 0]) / 2
    common = known[usable].all(axis=0)
    if common.any():
        series.value = np.where(usable, biomass[:, common].sum(axis=1), np.nan)
    note = f"{place}: '{fleet.name}' is numbers times stock weights over ages {spans(ages[common])}"
    if not common.all():
        note += f"; other ages ({spans(ages[~common])}) lack a value or weight in some years and are left out"
    if len(thin := years[~usable & ~np.isnan(rates.values).all(axis=1)]):
        note += f"; {spans(thin)} left out for lack of values or weights"
    series.notes.append(note + ".")
    return series
