"""Opening a source: which format it is in, which of its sheets and stocks is meant, and what joins it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from fishstate.readers.formats.asap import is_asap, read_asap
from fishstate.readers.formats.aspic import is_aspic, read_aspic
from fishstate.readers.formats.freeform import Line
from fishstate.readers.formats.jabba import jabba_sets, read_jabba
from fishstate.readers.formats.lowestoft import is_lowestoft, lowestoft_files, read_lowestoft
from fishstate.readers.formats.sag import is_sag, read_sag
from fishstate.readers.formats.sag_xml import is_xml, xml_grid
from fishstate.readers.formats.spict import is_spict, read_spict
from fishstate.readers.options import Options
from fishstate.readers.tables import headings
from fishstate.readers.tables.figures import is_missing
from fishstate.readers.tables.grid import WORKBOOK_MARKS, file_grids, frame_grid
from fishstate.readers.tables.layout import find_table
from fishstate.readers.tables.long import is_long, read_long
from fishstate.readers.tables.series import Series, Sheet
from fishstate.readers.tables.table import Table, heading_text
from fishstate.readers.tables.text import file_bytes, folder_files, text_lines
from fishstate.readers.tables.wide import STOCK_HEADINGS, read_wide
from fishstate.readers.tables.workbook import Workbook
from fishstate.support.errors import InputError
from fishstate.support.wording import quoted

PATH_READERS = {"jabba": read_jabba, "lowestoft": read_lowestoft, "aspic": read_aspic, "asap": read_asap}
TABLE_READERS: dict[str, Callable[[Table, list[str]], list[Series]]] = {
    "spict": read_spict,
    "sag": read_sag,
    "long": read_long,
    "wide": read_wide,
}
DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".xlsb", ".ods", ".inp", ".a7inp")


def open_source(source: Any, options: Options) -> Sheet | tuple[str, list[Table]]:
    """The whole of a one-stock format; or else the source's name and its tables, the main one first."""
    if not isinstance(source, str | Path):
        if options.format in PATH_READERS:
            raise InputError(f"a data frame cannot be read as {options.format}. Give the path of the files.")
        return "stock", [find_table(frame_grid(source), options.year, options.decimal)]
    try:
        path, format_name = _locate(Path(source).expanduser(), options)
    except (OSError, RuntimeError) as error:
        raise InputError(f"{source}: cannot be read ({error}). Check the path.") from error
    if format_name in PATH_READERS:
        if options.range:
            raise InputError(f"{path}: is read as {format_name}, which has no ranges of cells. Leave out --range.")
        return PATH_READERS[format_name](path, options)
    return path.stem, _workbook(path, options).chosen(options.sheet, options.range)


def _locate(path: Path, options: Options) -> tuple[Path, str | None]:
    if path.is_dir():
        if options.format in ("jabba", "lowestoft"):
            return path, options.format
        files = folder_files(path)
        data = [file for file in files if file.suffix.lower() in DATA_SUFFIXES]
        if len(data) != 1:
            if options.format is None and lowestoft_files(files, options.encoding):
                return path, "lowestoft"
            if options.format is None and jabba_sets(path):
                return path, "jabba"
            raise InputError(
                f"{path}: is not a JABBA or Lowestoft folder. Give the path of one data file"
                + (f", such as {data[0].name}." if data else ".")
            )
        (path,) = data
    raw = file_bytes(path)
    if options.format or raw.startswith(WORKBOOK_MARKS):
        return path, options.format
    texts = text_lines(raw, str(path), options.encoding, [])
    if is_asap(texts):
        return path, "asap"
    lines = [Line("", text.strip()) for i, text in enumerate(texts[:40]) if i == 0 or text.strip()]
    if is_aspic(next((line.text for line in lines if line.fields), "")):
        return path, "aspic"
    return path, "lowestoft" if is_lowestoft(lines) else None


def asap_path(path: Path, options: Options) -> Path | None:
    """The input file of ASAP that a path stands for, if it is one."""
    try:
        found, format_name = _locate(path, replace(options, format="asap" if options.format == "asap" else None))
    except (InputError, OSError, RuntimeError):
        return None  # The reader of tables says what is wrong.
    return found if format_name == "asap" else None


def _workbook(path: Path, options: Options) -> Workbook:
    if path.suffix.lower() == ".xml" or file_bytes(path).lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<"):
        notes: list[str] = []
        if is_xml(lines := text_lines(file_bytes(path), str(path), options.encoding, notes)):
            return Workbook(
                str(path), [replace(xml_grid(lines, str(path)), notes=notes)], options.year, options.decimal
            )
    return Workbook(str(path), file_grids(path, options.encoding), options.year, options.decimal)


def stock_tables(table: Table, by: str | None) -> dict[str, Table]:
    """The table split by its stock column; empty if it has none. Unlabelled rows belong to no stock."""
    column = table.column(*STOCK_HEADINGS) if by is None else headings.find(by, table.headings, table.place)
    if column is None:
        return {}
    groups = table.groups(column)
    blank = [group for (label,), group in groups.items() if is_missing(label) and not _is_name(label, groups)]
    if by is None and blank and len(groups) - len(blank) <= 1:
        return {heading_text(label): table for (label,), group in groups.items() if all(group is not b for b in blank)}
    if blank:
        raise InputError(f"{blank[0].at(0)}: '{table.headings[column]}' is blank. Fill it in every row.")
    return {label: group for (label,), group in groups.items()}


def _is_name(label: str, groups: dict[tuple[str, ...], Table]) -> bool:
    """NA may be the North Atlantic. It is no gap if its rows are a series of their own, beside the other stocks'."""
    own = groups[(label,)]
    years = set(own.labels(own.year))
    if label.lower() not in ("na", "nd", "none", "null") or len(years) < 2:
        return False
    others = [set(group.labels(group.year)) for group in groups.values() if group is not own]
    return not others or any(len(years & theirs) > 1 for theirs in others)


def one_stock(table: Table, by: str | None, stock: str | None) -> tuple[str | None, Table]:
    stocks = stock_tables(table, by)
    names = list(stocks)
    if stock is not None and not stocks:
        raise InputError(f"{table.place}: has no stock column in which to find '{stock}'. Name it with --by.")
    if stock is None and len(stocks) > 1:
        raise InputError(
            f"{table.place}: holds {len(stocks)} stocks ({quoted(names)}). Choose one with --stock, "
            "or assess them all with the batch command."
        )
    if not stocks:
        return None, table
    name = names[0 if stock is None else headings.find(stock, names, table.place, "stock")]
    return name, stocks[name]


def table_sheet(table: Table, name: str, format_name: str | None, by: str | None = None) -> Sheet:
    notes = list(table.notes)
    table.check_widths(notes)
    if format_name is None:
        tests = (("spict", is_spict), ("sag", is_sag), ("long", is_long))
        format_name = next((name for name, test in tests if test(table)), "wide")
    series = TABLE_READERS[format_name](table, notes)
    series = [one for one in series if by is None or one.name.casefold() != by.casefold()]
    return Sheet(name, table.place, format_name, series, notes, table.headings[table.year])


def joined_tables(options: Options) -> list[Table]:
    tables = []
    for path in options.join:
        workbook = _workbook(Path(path), options)
        try:
            tables += workbook.joined()
        except InputError:
            if options.year is None:
                raise
            # A joined file need not head its years as the main one does.
            tables += replace(workbook, year=None).joined()
    return tables


class Joined:
    """Tables whose columns join a stock's by year. One that names its stocks gives each only its own rows."""

    def __init__(self, tables: list[Table], by: str | None, many: bool) -> None:
        self.tables = []
        for table in tables:
            shared = by if by and table.column(headings.key(by)) is not None else None
            stocks = {name.casefold(): rows for name, rows in stock_tables(table, shared).items()}
            self.tables.append((table, stocks if many or len(stocks) > 1 else {}))

    def series(self, sheet: Sheet) -> list[Series]:
        found = []
        for table, stocks in self.tables:
            if rows := stocks.get(sheet.name.casefold()) if stocks else table:
                other = table_sheet(rows, sheet.name, None)
                sheet.notes += other.notes
                found += other.series
            else:
                sheet.notes.append(f"{table.place}: has no rows for the stock '{sheet.name}', so adds nothing.")
        return found
