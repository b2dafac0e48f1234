"""Reading catches, surveys and biology by year and age, from a Lowestoft folder or from tables."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from fishstate.readers.ages.assembly import age_data, stock_of
from fishstate.readers.ages.lowestoft import lowestoft_pieces
from fishstate.readers.ages.tables import table_pieces
from fishstate.readers.assemble import Column, Reading
from fishstate.readers.options import Options
from fishstate.support.errors import InputError

AT_AGE = "at-age"


def read_at_age(source: Any, options: Options, by: str | None = None) -> Reading:
    """A stock that has its data at age, its total catch, and no other index."""
    pieces = lowestoft_pieces(source, options) or table_pieces(source, options, by)
    stock = stock_of(pieces, options)
    assert stock.at_age is not None
    uses = dict.fromkeys(stock.at_age.fleets, "catch") | dict.fromkeys(stock.at_age.surveys, "index")
    uses |= dict.fromkeys(stock.at_age.tables, "covariate")
    return Reading(stock, AT_AGE, tuple(Column(name, use, pieces.place) for name, use in uses.items()))


def with_ages(reading: Reading, source: str | Path, options: Options) -> Reading:
    """A Lowestoft folder's yearly reading, with its data at age too if they are whole."""
    try:
        if (pieces := lowestoft_pieces(source, options)) is None:
            return reading
        return replace(reading, stock=replace(reading.stock, at_age=age_data(pieces, reading.stock.years, options)))
    except InputError:
        return reading  # The yearly data stand on their own. Reading as "at-age" says what is wrong with the rest.
