"""Reading catches, indices and covariates from the files that assessors have.

Each format is read into named series (`series`). One step then chooses among them (`assemble`) and puts
them on a yearly footing (`yearly`), so all formats share the same options, checks and warnings.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from fishstate.core.data.stock import Stock
from fishstate.readers import sources
from fishstate.readers.ages import AT_AGE, read_at_age, with_ages
from fishstate.readers.assemble import Column, Reading, assemble
from fishstate.readers.formats.draws import read_columns
from fishstate.readers.options import FORMATS, Keywords, Options
from fishstate.readers.tables.series import Sheet
from fishstate.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["FORMATS", "Column", "Keywords", "Reading", "inspect", "read", "read_columns", "read_many"]


def read(source: str | Path | pd.DataFrame, *, by: str | None = None, **keywords: Unpack[Keywords]) -> Stock:
    """Read one stock's catches, indices and covariates from a file, a folder or a data frame.

    Columns are chosen by their headings unless you name them. A name may differ from its heading in case, accents and
    punctuation, and may leave out the units. Units are never converted.

    Parameters
    ----------
    source
        A text table, a workbook, a data frame, or the files or folder of another assessment program.
    by
        In a table of many stocks, the column that names them. None finds it by its heading.
    **keywords
        What the source does not say, or says ambiguously. Each is optional.

        - `format`: "wide", "long", "jabba", "lowestoft", "sag", "aspic", "asap" or "spict", which are detected by
          default; or "at-age" to keep the data by age.
        - `year`: the year column.
        - `catch`: the catch column, or several to add up.
        - `index`: the index columns, or `[]` for none. An effort column gives catch over effort.
        - `covariates`: columns to keep as covariates. They may be negative or have gaps.
        - `join`: one or more files whose columns join the source's by year.
        - `timing`: by index, the fraction of the year at which it is observed. By default it is the file's own, or 0.
        - `stock`: the stock to take from a table of many.
        - `decimal`: "." or ",", where the file does not settle it.
        - `sheet`: a workbook's sheet, or several to join by year, the catches first.
        - `range`: the cells of one table among others, as "B41:E70" or "Catch!B41:E70". Several join as sheets do.
        - `errors`: the scale of the standard errors, for all indices or by index. It is "log" by default, or "absolute"
          for the index's units, "percent" for a CV, or "variance" for that of the log.
        - `first_year`, `last_year`: read only these years.
        - `unknown_catch`: True accepts years whose catch is blank, negative or skipped, for a model to estimate.
        - `fleets`: "separate" or "summed", for catches at age. By default only a folder's cn_X.dat files are separate.
        - `configuration`: the path of SAM's settings for data at age, or False for none. By default it is the folder's
          model.cfg.
        - `encoding`: the encoding of text that is not UTF-8 and has no byte-order mark.

    Returns
    -------
    Stock
        The data. Its `warnings` list whatever was left out, guessed or assumed.

    Raises
    ------
    InputError
        If the source cannot be read safely. The message gives the place and the remedy.

    Examples
    --------
    >>> import pandas as pd
    >>> import fishstate as fs
    >>> table = pd.DataFrame({"Year": [2001, 2002, 2003], "Landings (t)": [120, 150, 140], "CPUE": [1.2, None, 0.9]})
    >>> stock = fs.read(table, timing={"cpue": 0.5})
    >>> stock.catch.tolist(), stock.units
    ([120.0, 150.0, 140.0], 't')
    >>> stock.indices["CPUE"].time.tolist()
    [2001.5, 2003.5]
    """
    return inspect(source, by=by, **keywords).stock


def inspect(source: str | Path | pd.DataFrame, *, by: str | None = None, **keywords: Unpack[Keywords]) -> Reading:
    """As `read`, but also say which format was found and which column became what."""
    options = Options.of(keywords)
    if options.format == AT_AGE:
        return read_at_age(source, options, by)
    opened = sources.open_source(source, options)
    others = sources.joined_tables(options)
    if isinstance(opened, Sheet):
        reading = assemble(opened, sources.Joined(others, by, many=False).series(opened), options)
        return with_ages(reading, source, options) if reading.format in ("lowestoft", "asap") else reading
    name, (table, *sheets) = opened
    stock, table = sources.one_stock(table, by, options.stock)
    try:
        sheet = sources.table_sheet(table, stock or name, options.format, by)
        return assemble(sheet, sources.Joined(sheets + others, by, many=False).series(sheet), options)
    except InputError as error:
        if table.column("age", "ages", "age1", "age2", "age3") is None:
            raise
        raise InputError(f"{error} For data by age, give --model age-structured or --format at-age.") from error


def read_many(
    source: str | Path | pd.DataFrame, by: str | None = None, **keywords: Unpack[Keywords]
) -> dict[str, Stock | InputError]:
    """Read each stock of a table whose column `by` names them. A bad stock gives its error in its place."""
    options = Options.of(keywords)
    if options.format == AT_AGE:
        raise InputError("data at age are read one stock at a time. Choose one with --stock, and assess it on its own.")
    opened = sources.open_source(source, options)
    if isinstance(opened, Sheet):
        raise InputError(f"{opened.place}: the {opened.format} format holds one stock. Assess it on its own.")
    _, (table, *others) = opened
    joined = sources.Joined(others + sources.joined_tables(options), by, many=True)
    tables = sources.stock_tables(table, by)
    if not tables:
        raise InputError(f"{table.place}: found no column that names the stocks. Name it with --by.")
    if options.stock is not None:
        name, chosen = sources.one_stock(table, by, options.stock)
        tables = {str(name): chosen}
    stocks: dict[str, Stock | InputError] = {}
    for name, rows in tables.items():
        try:
            sheet = sources.table_sheet(rows, name, options.format, by)
            stocks[name] = assemble(sheet, joined.series(sheet), options).stock
        except InputError as error:
            stocks[name] = error
    return stocks
