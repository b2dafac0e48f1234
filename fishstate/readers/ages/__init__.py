"""Reading catches, surveys and biology by year and age, from a Lowestoft folder, ASAP's input or tables."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from fishstate.readers.ages.asap import asap_pieces, with_totals
from fishstate.readers.ages.assembly import age_data, stock_of
from fishstate.readers.ages.catch_fleets import fleets_among, split_catch
from fishstate.readers.ages.configuration import check_configuration, configuration_of
from fishstate.readers.ages.lowestoft import lowestoft_pieces
from fishstate.readers.ages.removals import catch_and_tables
from fishstate.readers.ages.tables import table_pieces
from fishstate.readers.assemble import Column, Reading
from fishstate.readers.options import Options
from fishstate.support.errors import InputError
from fishstate.support.wording import listed, quoted

AT_AGE = "at-age"


def read_at_age(source: Any, options: Options, by: str | None = None) -> Reading:
    """A stock that has its data at age, and its total catch."""
    asap = asap_pieces(source, options)
    folder = None if asap else lowestoft_pieces(source, options)
    pieces = asap[0] if asap else folder or table_pieces(source, options, by)
    if not (folder or isinstance(options.configuration, bool)):
        pieces.configuration = configuration_of(Path(), [], pieces, options)
    if options.covariates:
        pieces.notes.add(f"data at age have no covariates, so {quoted(options.covariates)} is not kept as one.")
    if fleets := fleets_among(pieces, options, is_folder=folder is not None):
        catch, tables = split_catch(pieces, fleets, options)
    else:
        catch, tables, _ = catch_and_tables(pieces, options.catch)
    if pieces.configuration:
        check_configuration(pieces.configuration, pieces.notes)
    stock = stock_of(pieces, catch, tables, options)
    stock = with_totals(stock, asap[1]) if asap else stock
    assert stock.at_age is not None
    uses = dict.fromkeys(stock.at_age.fleets, "catch") | dict.fromkeys(stock.at_age.surveys, "index")
    uses |= dict.fromkeys(stock.at_age.tables, "covariate") | dict.fromkeys(pieces.notes.unused, "unused")
    uses |= {pieces.configuration.name: "settings"} if pieces.configuration else {}
    return Reading(stock, AT_AGE, tuple(Column(name, use, pieces.notes.place) for name, use in uses.items()))


def with_ages(reading: Reading, source: str | Path, options: Options) -> Reading:
    """The yearly reading of a Lowestoft folder or of ASAP's input, with its data at age too if they are whole."""
    stock, options = reading.stock, replace(options, catch=(), join=())
    try:
        asap = asap_pieces(source, options)
        if (pieces := asap[0] if asap else lowestoft_pieces(source, options)) is None:
            return reading
        if fleets := fleets_among(pieces, options, is_folder=True):
            names = quoted(fleet.name for fleet in fleets)
            note = f"{source}: the catch is read from one file. To read {names}, give --format at-age."
            return replace(reading, stock=replace(stock, warnings=(*stock.warnings, note)))
        catch, tables, parts = catch_and_tables(pieces, ())
        if len(parts) > 1:  # The yearly catch is that of one file, so the two would disagree.
            note = f"{source}: the catch is read from one file. To add up {quoted(parts)}, give --format at-age."
            return replace(reading, stock=replace(stock, warnings=(*stock.warnings, note)))
        if (unread := pieces.notes.unread) and not asap:
            note = f"{source}: not read: {listed(unread)}. To see why, give --format at-age."
            stock = replace(stock, warnings=(*stock.warnings, note))
        stock = replace(stock, at_age=age_data(pieces, catch, tables, stock.years, options))
    except InputError:
        pass  # The yearly data stand on their own. Reading as "at-age" says what is wrong with the rest.
    return replace(reading, stock=stock)
