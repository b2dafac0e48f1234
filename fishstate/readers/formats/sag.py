"""ICES Stock Assessment Graphs tables, in the spellings of the download, the web site and icesSAG."""

import numpy as np

from fishstate.readers.tables import headings
from fishstate.readers.tables.headings import Role
from fishstate.readers.tables.series import Series, column_series, set_units
from fishstate.readers.tables.table import Table
from fishstate.support.errors import InputError
from fishstate.support.wording import flags, quoted, spans

TELLTALES = ("assessmentkey", "assessmentyear", "stockkeylabel", "fishstock", "msybtrigger", "catcheslandingsunits")
CATCH_UNITS = ("catcheslandingsunits", "catchesladingsunits", "units")
ASSESSMENT = ("assessmentkey", "assessmentyear")


def is_sag(table: Table) -> bool:
    needed = (TELLTALES, ("catches", "landings"), ("ssb", "stocksize", "tbiomass"))
    return all(table.column(*keys) is not None for keys in needed)


def read_sag(table: Table, notes: list[str]) -> list[Series]:
    assessment = table.column(*ASSESSMENT)
    if assessment is not None and len(keys := table.labels(assessment)) > 1:
        raise InputError(
            f"{table.place}: holds several assessments ({quoted(keys)}). "
            f"Choose one with {flags('by', [table.headings[assessment]])} {flags('stock', keys[-1:])}"
        )
    times = table.times(notes)
    columns = [column for column, heading in enumerate(table.headings) if heading and column != table.year]
    found = [column_series(table, column, times, Role.SPARE) for column in columns]
    filled = {headings.key(series.name): series for series in found if not series.is_empty}
    for key in filled.keys() & {"catches", "landings", "discards", "officiallandings"}:
        set_units(filled[key], table.labels(table.column(*CATCH_UNITS)))
    _mark_catch(filled.get("catches"), filled.get("landings"))

    description = " ".join(table.labels(table.column("stocksizedescription")))
    sizes = [key for key in ("tbiomass", "stocksize", "ssb") if key in filled]
    for key in sizes:
        surveyed = key != "tbiomass" and headings.INDEX - {"abundance"} & set(headings.words(description))
        filled[key].assessed = not surveyed
        if description and key == "stocksize":
            filled[key].notes.append(f"{table.place}: '{filled[key].name}' is described as '{description}'.")
    if sizes:
        filled[sizes[0]].role = Role.INDEX
    return found


def _mark_catch(catches: Series | None, landings: Series | None) -> None:
    """Catches if they cover every year with landings. The two are never spliced, as that fakes a trend."""
    lacking = catches.time[(landings.value > 0) & ~(catches.value > 0)] if catches and landings else np.array([])
    if catches and (catches.fault or not len(lacking)):
        catches.role = Role.CATCH
    elif landings:
        landings.role = Role.CATCH
        reason = f"'{catches.name}' lacks {spans(lacking)}" if catches else "there are no total catches"
        landings.notes.append(
            f"{landings.place}: '{landings.name}' is the catch, because {reason}. Discards are not included."
        )
