"""The XML in which assessments are sent to ICES: fields of the stock, and a `Fish_Data` record for each year."""

import re
from xml.parsers import expat

from fishstate.readers.tables.grid import Cell, Grid, Row, check_area
from fishstate.support.errors import InputError

RECORD = "fish_data"


def is_xml(lines: list[str]) -> bool:
    return bool(re.match(r"<(\?xml|!DOCTYPE|!--|Assessment)", "".join(lines[:20]).lstrip(), re.IGNORECASE))


def xml_grid(lines: list[str], place: str) -> Grid:
    """The file as ICES's own download has it: a row for each year, with the stock's fields repeated."""
    parser = expat.ParserCreate()
    stock: dict[str, str] = {}
    records: list[tuple[int, dict[str, str]]] = []
    inside: list[str] = []
    text: list[str] = []

    def start(tag: str, _: dict[str, str]) -> None:
        inside.append(tag.lower())
        text.clear()
        if inside[-1] == RECORD:
            records.append((parser.CurrentLineNumber, {}))

    def end(tag: str) -> None:
        inside.pop()
        if value := "".join(text).strip():
            fields = records[-1][1] if RECORD in inside else stock
            if fields.setdefault(tag, value) != value and (RECORD in inside or tag.lower() == "stockcode"):
                raise InputError(f"{place}, line {parser.CurrentLineNumber}: a second <{tag}>. Keep one.")
        text.clear()

    def refuse(*_: object) -> None:
        raise InputError(f"{place}: has a DOCTYPE, whose entities are never expanded or fetched. Remove it.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = text.append, refuse
    try:
        parser.Parse("\n".join(lines).lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{place}: not valid XML ({error}). Export it again.") from error
    if not records:
        raise InputError(f"{place}: is XML, but has none of ICES's <Fish_Data> records. Save the data as CSV.")
    names = list(dict.fromkeys([*(name for _, fields in records for name in fields), *stock]))
    check_area(len(records), len(names), place)
    rows: list[Row] = [(0, list[Cell](names))]
    rows += [(line, [fields.get(name, stock.get(name, "")) for name in names]) for line, fields in records]
    return Grid(place, rows, delimiter=",")
