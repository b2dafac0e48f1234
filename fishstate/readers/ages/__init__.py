"""Reading catches, surveys and biology by year and age, from a Lowestoft folder or from tables."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from fishstate.readers.ages.assembly import age_data, stock_of
from fishstate.readers.ages.lowestoft import lowestoft_pieces
from fishstate.readers.ages.removals import catch_and_tables
from fishstate.readers.ages.tables import table_pieces
from fishstate.readers.assemble import Column, Reading
from fishstate.readers.options import Options
from fishstate.support.errors import InputError
from fishstate.support.wording import listed, quoted

AT_AGE = "at-age"


def read_at_age(source: Any, options: Options, by: str | None = None) -> Reading:
    """A stock that has its data at age, its total catch, and no other index."""
    pieces = lowestoft_pieces(source, options) or table_pieces(source, options, by)
    if options.covariates:
        pieces.notes.add(f"data at age have no covariates, so {quoted(options.covariates)} is not kept as one.")
    catch, tables, _ = catch_and_tables(pieces, options.catch)
    stock = stock_of(pieces, catch, tables, options)
    assert stock.at_age is not None
    uses = dict.fromkeys(stock.at_age.fleets, "catch") | dict.fromkeys(stock.at_age.surveys, "index")
    uses |= dict.fromkeys(stock.at_age.tables, "covariate") | dict.fromkeys(pieces.notes.unused, "unused")
    return Reading(stock, AT_AGE, tuple(Column(name, use, pieces.notes.place) for name, use in uses.items()))


def with_ages(reading: Reading, source: str | Path, options: Options) -> Reading:
    """A Lowestoft folder's yearly reading, with its data at age too if they are whole."""
    stock, options = reading.stock, replace(options, catch=(), join=())
    try:
        if (pieces := lowestoft_pieces(source, options)) is None:
            return reading
        catch, tables, parts = catch_and_tables(pieces, ())
        if len(parts) > 1:  # The yearly catch is that of one file, so the two would disagree.
            note = f"{source}: the catch is read from one file. To add up {quoted(parts)}, give --format at-age."
            return replace(reading, stock=replace(stock, warnings=(*stock.warnings, note)))
        if unread := pieces.notes.unread:
            note = f"{source}: not read: {listed(unread)}. To see why, give --format at-age."
            stock = replace(stock, warnings=(*stock.warnings, note))
        stock = replace(stock, at_age=age_data(pieces, catch, tables, stock.years, options))
    except InputError:
        pass  # The yearly data stand on their own. Reading as "at-age" says what is wrong with the rest.
    return replace(reading, stock=stock)
