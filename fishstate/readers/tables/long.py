"""Long tables: a row for each year and series, which label columns tell apart."""

from fishstate.readers.tables import headings
from fishstate.readers.tables.figures import is_missing, is_number
from fishstate.readers.tables.headings import Role
from fishstate.readers.tables.series import Series
from fishstate.readers.tables.table import Table, heading_text
from fishstate.readers.tables.wide import attach_errors, read_wide
from fishstate.support.errors import InputError

VALUES = ("value", "values", "obs", "observation", "tsvalue", "amount", "valeur", "valor")
# Labels that say what a row is, and labels that say whose it is.
KINDS = {"type", "kind", "datatype", "variable", "quantity", "measure", "metric", "series", "tsid", "name"}
FLEETS = {"fleet", "fleetname", "gear", "fishery", "sector", "country", "flag", "surveyname", "indexname"}
# These head a label in some tables and a value in others.
EITHER = {"survey", "index", "source"}


def label_columns(table: Table) -> list[int]:
    keys = [headings.key(heading) for heading in table.headings]
    known = FLEETS | (KINDS if table.column(*VALUES) is not None else set())
    return [
        column
        for column, key in enumerate(keys)
        if key in known or (key in EITHER and not any(map(is_number, table.cells(column))) and table.labels(column))
    ]


def is_long(table: Table) -> bool:
    labels = label_columns(table)
    repeats = len(table.labels(table.year)) < len(table.rows)
    has_value = table.column(*VALUES) is not None
    return bool(labels) and (has_value or (repeats and len(table.groups(*labels)) > 1))


def read_long(table: Table, notes: list[str]) -> list[Series]:
    labels = label_columns(table)
    if not labels:
        raise InputError(f"{table.place}: no column names the series. Head one 'series' or 'fleet'.")
    kinds = [column for column in labels if headings.key(table.headings[column]) in KINDS - {"name"}]
    found = []
    for parts, group in table.groups(*labels).items():
        label = " ".join(heading_text(part) for part in parts if not is_missing(part))
        kind = " ".join(heading_text(part) for column, part in zip(labels, parts, strict=True) if column in kinds)
        if not label:
            raise InputError(f"{group.at(0)}: '{table.headings[labels[0]]}' is blank. Fill it in every row.")
        columns = read_wide(group, notes, skip=tuple(labels))
        for series in columns:
            series.column = series.name
            if headings.key(series.name) in VALUES:
                # What a row is outranks whose it is, so the catch of a fleet called SE is still a catch.
                series.column = kind if headings.role(kind) is not Role.OTHER else label
                series.name, series.role = label, headings.role(series.column)
                series.units = series.units or headings.units(label)
                series.assessed = series.role is Role.BIOMASS
            else:
                series.name = f"{series.name} {label}"
        found += [series for series in columns if not series.is_empty]
    attached = {series.se for series in found}
    attach_errors([series for series in found if series not in attached])
    _mark_fleets(found)
    return found


def _mark_fleets(found: list[Series]) -> None:
    """Catches that differ only in their fleet are parts of one total, unless that is given too."""
    catches = [series for series in found if series.role in (Role.CATCH, Role.LANDINGS)]
    has_total = any(headings.TOTAL & set(headings.words(series.name)) for series in catches)
    if len(catches) > 1 and len({series.column for series in catches}) == 1 and not has_total:
        for series in catches:
            series.role = Role.FLEET
