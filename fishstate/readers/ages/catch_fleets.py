"""Catches that are kept apart by fleet, as SAM has them, with the whole catch and the tables that follow from them.

A fleet takes the plain table wherever it has none of its own. A plain catch beside the fleets' is their sum, and counts
only in the years that they lack.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

import numpy as np

from fishstate.core.data.ages import SUMMED, catch_of
from fishstate.readers.ages import removals
from fishstate.readers.ages.names import CATCH, REMOVALS
from fishstate.readers.ages.pieces import Notes, Pieces, Quantity, span_of
from fishstate.readers.formats.vpa_files import AtAge
from fishstate.readers.options import Options
from fishstate.readers.tables import headings
from fishstate.support.wording import quoted, spans

# The tables that a fleet may have of its own, each with what stands in if there is no plain one either.
OWN_TABLES: dict[str, str | float] = {
    "catch_weight": "stock_weight",
    "landed_share": 1.0,
    "landed_weight": "catch_weight",
    "discard_weight": "catch_weight",
    "f_before_spawning": 0.0,
}
_MISMATCH = 0.1


def fleets_among(pieces: Pieces, options: Options, is_folder: bool) -> list[Quantity]:
    """The catches that are fleets, in the order of their names; or none, if the catch is to be found in other ways."""
    notes = pieces.notes
    found = [one for one in removals.distinct_quantities(pieces.quantities, notes) if one.kind in REMOVALS]
    named = [removals.named_catch(name, found, notes) for name in options.catch]
    fleets = [one for one in dict.fromkeys(named or found) if one.kind == CATCH and one.fleet]
    fleets = sorted(fleets if named else filter(_is_no_version, fleets), key=lambda one: one.fleet.casefold())
    if len(fleets) < 2 and options.fleets == "separate":
        raise notes.error("found fewer than two fleets to keep separate. Name their catches as cn_A.dat or catch_A.")
    if len(fleets) < 2:
        return []
    if options.fleets == "separate" or pieces.configuration:
        return fleets
    others = [one for one in found if one not in fleets]
    plain = all(one.kind == CATCH and not one.fleet and _is_total(one, fleets, notes) for one in others)
    doubtful = any(removals.are_versions(one, other, notes) for one, other in combinations(fleets, 2))
    twice = any(removals.is_sum(one, [other for other in fleets if other is not one], notes) for one in fleets)
    return fleets if is_folder and plain and not (named or doubtful or twice) else []


def _is_no_version(catch: Quantity) -> bool:
    return len(catch.fleet) == 1 or not removals.VERSIONS & set(headings.words(catch.fleet))


def _is_total(plain: Quantity, fleets: list[Quantity], notes: Notes) -> bool:
    ours, theirs = removals.shared_cells([plain], fleets, notes)
    return bool(np.abs(ours - theirs).sum() <= _MISMATCH * ours.sum())


def split_catch(pieces: Pieces, fleets: list[Quantity], options: Options) -> tuple[AtAge, dict[str, AtAge]]:
    """The whole catch and the tables. Unless they are to be summed, the fleets' catches are left in `pieces`."""
    notes, quantities = pieces.notes, removals.distinct_quantities(pieces.quantities, pieces.notes)
    plain = next((one for one in quantities if one.kind == CATCH and not one.fleet), None)
    total, catches = _catches(fleets, plain, notes)
    tables = {one.kind: one.table for one in quantities if one.kind not in REMOVALS and not one.fleet}
    removals.set_landed_share([], [], total, tables, notes)
    own: dict[str, dict[str, AtAge]] = {one.fleet.casefold(): {} for one in fleets}
    for one in quantities:
        if one.kind in OWN_TABLES and one.fleet.casefold() in own:
            own[one.fleet.casefold()][one.kind] = one.table
        elif options.catch and one.fleet:
            notes.unused.append(one.name)
        elif (one.fleet or one.kind in REMOVALS) and one not in (*fleets, plain):
            notes.leave_out(one.name, "is not used, as it is not among the fleets. Rename it, or remove it.")
    for one in fleets:
        removals.set_landed_share([], [], one.table, own[one.fleet.casefold()], notes)
    tables, by_fleet = _tables(fleets, list(own.values()), tables, total, notes.place)
    names = quoted(one.name for one in fleets)
    if options.fleets == "summed":
        notes.add(f"the catch is the sum of {names}.")
        return total, tables
    notes.add(f'{names} are separate fleets, each with its own F. To add them up, give fleets = "summed" under [read].')
    pieces.fleets = catches
    if pieces.configuration:
        rows = tuple(catch_of(one.fleet) for one in fleets)
        pieces.configuration = replace(pieces.configuration, catches=rows, summed=plain is not None)
    return total, tables | by_fleet


def _catches(fleets: list[Quantity], plain: Quantity | None, notes: Notes) -> tuple[AtAge, dict[str, AtAge]]:
    """The whole catch, and the series that a fit by fleet observes."""
    years, ages = span_of([one.table for one in (*fleets, plain) if one], notes.place)
    reported = np.array([(one.table.on(years, ages) >= 0).any(axis=1) for one in fleets])
    whole = plain.table.on(years, ages) if plain else np.full((len(years), len(ages)), np.nan)
    covered = (whole >= 0).any(axis=1)
    added = removals.summed([one.table for one in fleets], years, ages)
    total = AtAge(years, ages, np.where((covered & ~reported.all(axis=0))[:, None], whole, added))
    removals.check_parts(fleets, AtAge(years, ages, added), notes)
    catches = {}
    for one, held in zip(fleets, reported, strict=True):
        values = one.table.on(years, one.table.ages)
        within = np.maximum.accumulate(held) & np.maximum.accumulate(held[::-1])[::-1]
        values[~within & ~covered & reported.any(axis=0)] = 0.0  # It had not yet begun, or had ended.
        catches[catch_of(one.fleet)] = AtAge(years, one.table.ages, values)
    if plain is None:
        return total, catches
    if (alone := covered & ~reported.any(axis=0)).any():
        catches[SUMMED] = AtAge(years, ages, np.where(alone[:, None], whole, np.nan))
        notes.add(
            f"'{plain.name}' is taken as the sum of the fleets, and used only in {spans(np.array(years)[alone])}."
        )
    else:
        notes.unused.append(plain.name)
    if not _is_total(plain, fleets, notes):
        notes.doubt(
            f"'{plain.name}'",
            f"'{plain.name}' is over {_MISMATCH:.0%} from the sum of the fleets, and is not used where they have a "
            "catch. If it is a fleet itself, name it as they are named.",
        )
    return total, catches


def _tables(
    fleets: list[Quantity], own: list[dict[str, AtAge]], plain: dict[str, AtAge], total: AtAge, place: str
) -> tuple[dict[str, AtAge], dict[str, AtAge]]:
    """The plain tables, which become the fleets' means by numbers; and each fleet's, of the kinds that any has."""
    given = [table for tables in own for table in tables.values()]
    years, ages = span_of([total, *given, *(plain[kind] for kind in OWN_TABLES if kind in plain)], place)
    numbers = np.array([np.nan_to_num(one.table.on(years, ages)).clip(min=0) for one in fleets])
    blank = np.full(numbers.shape[1:], np.nan)

    def of(tables: dict[str, AtAge], kind: str) -> np.ndarray:
        return tables[kind].on(years, ages) if kind in tables else blank

    filled: dict[str, np.ndarray] = {"stock_weight": of(plain, "stock_weight")}
    means = {}
    by_fleet: dict[str, AtAge] = {}
    for kind, stand_in in OWN_TABLES.items():
        usual = of(plain, kind) if kind in plain else filled[stand_in] if isinstance(stand_in, str) else stand_in
        values = np.array([of(tables, kind) for tables in own])
        known = values > 0 if kind.endswith("weight") else values >= 0
        values = filled[kind] = np.where(known, values, usual)
        if not known.any():
            continue
        if kind not in plain:  # A stand-in fills gaps, but does not reach into the years to come.
            values[:, (np.array(years) > total.years[-1]) & ~known.any(axis=(0, 2))] = np.nan
        by_fleet |= {f"{kind}[{one.fleet}]": AtAge(years, ages, x) for one, x in zip(fleets, values, strict=True)}
        landed = np.nan_to_num(filled.get("landed_share", 1.0), nan=1.0)
        counts = numbers * {"landed_weight": landed, "discard_weight": 1 - landed}.get(kind, 1.0) * ~np.isnan(values)
        mean = np.where(np.isnan(of(plain, kind)), np.fmax.reduce(values), of(plain, kind))  # Where none were caught.
        np.divide((counts * np.nan_to_num(values)).sum(0), counts.sum(0), out=mean, where=counts.sum(0) > 0)
        means[kind] = AtAge(years, ages, mean)
    return plain | means, by_fleet
