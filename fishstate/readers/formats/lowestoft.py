"""A Lowestoft VPA folder: catch from numbers and weights at age, survey biomass from tuning fleets."""

import re
from collections.abc import Collection
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np

from fishstate.readers.formats.freeform import Line, read_lines
from fishstate.readers.formats.vpa_files import (
    BY_AGE,
    FULL,
    AtAge,
    Fleet,
    fill_zero_weights,
    read_fleets,
    read_quantity,
)
from fishstate.readers.options import Options
from fishstate.readers.tables.headings import Role
from fishstate.readers.tables.series import Series, Sheet
from fishstate.readers.tables.text import folder_files
from fishstate.support.errors import InputError
from fishstate.support.wording import flags, quoted, spans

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
BIOMASS_NAME = re.compile(r"ssb|tsb|biom|cpue|lpue|egg", re.IGNORECASE)
DISCARD_CODES = {21, 22}
MOST_TITLES = 10
LARGEST_FILE = 5_000_000
SUM_OF_PRODUCTS_TOLERANCE = 0.05


def is_lowestoft(lines: list[Line]) -> bool:
    """Whether the lines start like a quantity file, a tuning file or a stock's index file."""
    return _has_header(_with_one_title(lines)) or _is_index(lines)


def _has_header(lines: list[Line]) -> bool:
    return content_code(lines) is not None or is_tuning(lines)


def _with_one_title(lines: list[Line]) -> list[Line]:
    """The format has one line of title, but people add more, or leave it out."""
    if not lines or _has_header(lines):
        return lines
    for count in range(1, MOST_TITLES):
        if count >= len(lines) or 0 < lines[count].width == len(lines[count].fields):
            break
        if _has_header(shorter := [lines[0], *lines[count + 1 :]]):
            return shorter
    titled = [Line(lines[0].place, ""), *lines]
    return titled if _has_header(titled) else lines


def lowestoft_files(paths: list[Path], encoding: str | None) -> dict[Path, list[Line]]:
    """Those of the paths that are Lowestoft files by name or by content."""
    files = {}
    for path in paths:
        named = _kind(path.stem) is not None and path.suffix.lower() in (".dat", ".txt", "")
        try:
            lines = read_lines(path, encoding, [], titled=True) if named or path.stat().st_size < LARGEST_FILE else []
        except InputError:
            if named:
                raise
            continue
        if is_lowestoft(lines) or (named and path.suffix.lower() == ".dat"):
            files[path] = _with_one_title(lines)
    return files


def read_lowestoft(path: Path, options: Options) -> Sheet:
    folder = path if path.is_dir() else path.parent
    files = lowestoft_files(folder_files(folder), options.encoding)
    if path in files and _is_index(files[path]):
        listed = {line.text.replace("\\", "/").rpartition("/")[2].lower() for line in files[path][2:]}
        files = {p: lines for p, lines in files.items() if p.name.lower() in listed or is_tuning(lines)}
    notes: list[str] = []
    kinds = _kinds(list(files), path)
    files = {p: lines for p, lines in files.items() if p in kinds}
    paths = {kind: _choose(kind, files, kinds, path, notes) for kind in (*CODES, "tuning fleets")}
    tables = {kind: read_quantity(files[p], str(p), notes) for kind in CODES if (p := paths[kind])}
    found = _catches(tables, paths, folder)
    codes = {content_code(lines) for lines in files.values()}
    if codes & DISCARD_CODES and not codes & {24, 25}:
        notes.append(f"{folder}: the discard files are not added. Give total catch files to include them.")
    if tuning := paths["tuning fleets"]:
        fleets = read_fleets(files[tuning], str(tuning), notes)
        for fleet in fleets:
            series = _survey_biomass(fleet, tables.get("stock weights"), str(tuning))
            if series.is_empty:
                notes.append(f"{tuning}: '{fleet.name}' is left out: no age has both values and stock weights.")
            else:
                found.append(series)
        _note_doubtful_fleets(found, fleets, tables.get("catch numbers"))
    return Sheet(folder.resolve().name, str(path), "lowestoft", found, notes)


def _kind(stem: str) -> str | None:
    return next((kind for kind, name in NAMES.items() if re.fullmatch(name, stem.lower())), None)


def affixes_of(stems: Collection[str]) -> list[tuple[str, str]]:
    """SAM's short names often carry the stock's, as in hake_cn.dat or cn2020.dat; a pair of cn and cw shows how."""
    splits = {(stem[: m.start()], stem[m.end() :]) for stem in stems for m in re.finditer("cn", stem)}
    return sorted((before, after) for before, after in splits if f"{before}cw{after}" in stems)


def _kinds(paths: list[Path], given: Path) -> dict[Path, str | None]:
    """What each file's name says that it holds. Files of another stock than the `given` one are left out."""
    stems = {path: path.stem.lower() for path in paths}
    affixes = sorted(affixes_of(stems.values()), key=lambda ab: -len("".join(ab)))
    owners, short = {}, dict(stems)
    for path, stem in stems.items():
        for before, after in affixes:
            match = re.fullmatch(f"{re.escape(before)}([a-z]+){re.escape(after)}", stem)
            if match and (_kind(match[1]) or match[1] == "ln"):
                owners[path], short[path] = (before, after), match[1]
                break
    stock = owners.get(given) or (("", "") if ("", "") in affixes else None)
    kept = [path for path in paths if stock is None or owners.get(path, stock) == stock]
    kinds = {path: _kind(short[path]) for path in kept}
    if short.get(given) == "ln":  # The landings were asked for, and have their own weights.
        swapped = {"ln": "catch numbers", "lw": "catch weights", "cn": "not needed", "cw": "not needed"}
        kinds |= {path: swapped[short[path]] for path in kept if short[path] in swapped}
    return kinds


def content_code(lines: list[Line]) -> int | None:
    header = QUANTITY_HEADER.fullmatch(_shape(lines[1:5]))
    return int(header[1]) if header else None


def is_tuning(lines: list[Line]) -> bool:
    return bool(TUNING_HEADER.fullmatch(_shape(lines[1:2] + lines[3:6])))


def _shape(lines: list[Line]) -> str:
    return "/".join(" ".join(line.fields[: line.width]) for line in lines)


def _is_index(lines: list[Line]) -> bool:
    return len(lines) > 4 and lines[1].text == "1" and not any(line.width for line in lines[2:])


def _choose(
    kind: str, files: dict[Path, list[Line]], kinds: dict[Path, str | None], given: Path, notes: list[str]
) -> Path | None:
    unnamed = {path: lines for path, lines in files.items() if kinds[path] is None}
    if kind == "total catch":  # A table by age, such as the landed fraction, is no total whatever its code.
        unnamed = {path: lines for path, lines in unnamed.items() if content_code(lines) and not _is_by_age(lines)}
    choices = [[path for path in files if kinds[path] == kind]]
    if kind in CODES:
        choices += [[p for p, lines in unnamed.items() if content_code(lines) == c] for c in CODES[kind]]
    else:
        choices[0] += [path for path, lines in unnamed.items() if is_tuning(lines)]
    if any(given in paths for paths in choices):
        return given
    paths = next(filter(None, choices), [])
    if len(paths) < 2:
        return paths[0] if paths else None
    likeness = {path: SequenceMatcher(None, path.stem.lower(), given.stem.lower()).ratio() for path in paths}
    best, second = sorted(paths, key=lambda path: -likeness[path])[:2]
    if given in files and likeness[best] > likeness[second]:
        notes.append(f"{given}: of {quoted(p.name for p in paths)}, {best.name} is taken as the {kind}, by its name.")
        return best
    remedy = "Move the others away." if given in files else "Give the path of the right one, or move the others away."
    raise InputError(f"{given}: {quoted(p.name for p in paths)} could each be the {kind}. {remedy}")


def _is_by_age(lines: list[Line]) -> bool:
    return lines[4].fields[0] in (str(FULL), str(BY_AGE)) and lines[5:] != [] and lines[5].width > 1


def _catches(tables: dict[str, AtAge], paths: dict[str, Path | None], folder: Path) -> list[Series]:
    found = []
    numbers, weights, total = (tables.get(kind) for kind in ("catch numbers", "catch weights", "total catch"))
    if numbers and weights:
        place, other = str(paths["catch numbers"]), Path(str(paths["catch weights"]))
        if numbers.layout not in (FULL, BY_AGE):
            raise InputError(f"{place}: the catch numbers are not given by age. Use format code 1.")
        years = np.array(numbers.years, dtype=float)
        at_age, filled = _weights_for(numbers, weights, str(other))
        products = np.where(numbers.values == 0, 0, numbers.values * at_age)
        catch = Series("catch", place, Role.CATCH, years, products.sum(axis=1), "t", notes=filled)
        catch.notes.append(f"{place}: the catch is these numbers (thousands) times weights (kg) in {other.name}.")
        for row, column in np.argwhere(np.isnan(products) & ~np.isnan(numbers.values).all(axis=1)[:, None]):
            fault = (
                f"{place}: age {numbers.ages[column]} in {numbers.years[row]} has no number, "
                f"or no weight in {other}. Give both, or the number 0 if none were caught."
            )
            catch.faulty_years.setdefault(numbers.years[row], fault)
            catch.fault = catch.fault or fault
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


def _weights_for(numbers: AtAge, weights: AtAge, place: str) -> tuple[np.ndarray, list[str]]:
    """The weights that go with these numbers, and notes on any that are 0."""
    values, present = weights.on(numbers.years, numbers.ages), numbers.values > 0
    years, ages = np.array(numbers.years), np.array(numbers.ages)
    notes = []
    if (filled := fill_zero_weights(values, present)).any():
        notes.append(
            f"{place}: the weight is 0, though there are fish, at ages {spans(ages[filled.any(axis=0)])} in "
            f"{spans(years[filled.any(axis=1)])}. That age's weight in the nearest years is used."
        )
    if len(weightless := ages[((values == 0) & present).any(axis=0)]):
        notes.append(f"{place}: the weight is always 0 at ages {spans(weightless)}, so those fish count for nothing.")
    return values, notes


def _note_doubtful_fleets(found: list[Series], fleets: list[Fleet], catch: AtAge | None) -> None:
    """Tuning files also carry indices of recruits and of fishing mortality, which are not indices of biomass."""
    indices = {series.name: series for series in found if series.role is Role.INDEX}
    for fleet in (fleet for fleet in fleets if fleet.name in indices):
        ages = fleet.rates.ages
        if ages[0] < 0 and not BIOMASS_NAME.search(fleet.name):
            doubt = "has no ages, and is assumed to be an index of biomass. If it is one of fishing mortality or effort"
        elif len(ages) == 1 and catch and len(catch.ages) > 2 and 0 <= ages[0] <= catch.ages[0]:
            doubt = f"has only age {ages[0]}, and is assumed to follow the whole stock. If it is an index of recruits"
        else:
            continue
        others = flags("index", [name for name in indices if name != fleet.name])
        remedy = (
            f"leave it out by naming the others: {others}" if others else "leave it out, and add an index by --join."
        )
        indices[fleet.name].notes.append(f"{indices[fleet.name].place}: '{fleet.name}' {doubt}, {remedy}")


def _survey_biomass(fleet: Fleet, weights: AtAge | None, place: str) -> Series:
    """The sum over the ages that every surveyed year has, so that a gap never reads as a fall."""
    rates = fleet.rates
    years, ages = np.array(rates.years), np.array(rates.ages)
    series = Series(fleet.name, place, Role.INDEX, years + fleet.timing, np.full(len(years), np.nan))
    if ages[0] < 0:
        series.value = rates.values[:, 0]
    if ages[0] < 0 or weights is None:
        return series
    at_age, series.notes = _weights_for(rates, weights, f"{place}, '{fleet.name}'")
    biomass = rates.values * at_age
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
