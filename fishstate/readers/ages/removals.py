"""The catch in numbers: which fleets, landings and discards make it up, and what follows for its weights."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations
from pathlib import PurePath

import numpy as np

from fishstate.readers.ages.names import CATCH, DISCARDS, LANDINGS, REMOVALS
from fishstate.readers.ages.pieces import Notes, Pieces, Quantity, merged, span_of
from fishstate.readers.formats.vpa_files import AtAge
from fishstate.readers.tables import headings
from fishstate.support.wording import flags, quoted, spans

_WEIGHTS = {CATCH: "catch_weight", LANDINGS: "landed_weight", DISCARDS: "discard_weight"}
VERSIONS = {"old", "new", "copy", "bak", "backup", "orig", "original", "rev", "revised", "alt", "test", "final", "v"}
_ROUNDING = 0.02


def catch_and_tables(pieces: Pieces, named: tuple[str, ...]) -> tuple[AtAge, dict[str, AtAge], list[str]]:
    """The whole catch, the tables of biology by name, and the names of the catch's parts."""
    notes, quantities = pieces.notes, distinct_quantities(pieces.quantities, pieces.notes)
    removals = [one for one in quantities if one.kind in REMOVALS]
    if not removals:
        found = quoted([one.name for one in quantities] + [survey.name for survey in pieces.surveys])
        raise notes.error(f"no catch at age among the series {found}. Call it 'catch', or name it by --catch.")
    tables = {one.kind: one.table for one in quantities if one.kind not in REMOVALS and not one.fleet}
    of_fleets = {one.fleet: one for one in quantities if one.kind == "catch_weight" and one.fleet}
    parts = list(dict.fromkeys(named_catch(name, removals, notes) for name in named)) or _chosen(removals, notes)
    catch = _added(parts, notes)
    others = [one for one in removals if one not in parts]
    notes.unused += [one.name for one in others]
    if any(part.kind == DISCARDS for part in parts):  # Whatever the discards are added to was landed.
        parts = [replace(part, kind=LANDINGS) if part.kind == CATCH and not part.fleet else part for part in parts]
        if any(one.kind == CATCH and one.name == part.name for one in removals for part in parts):
            _as_landed_weights(tables)
    _set_weights(parts, catch, tables, of_fleets)
    for fleet, weights in of_fleets.items():
        if not any(one.fleet == fleet for one in removals):
            notes.leave_out(weights.name, "is not used, as there is no catch of that name. Rename it, or remove it.")
        elif not any(part.fleet == fleet for part in parts):
            notes.unused.append(weights.name)
    for one in quantities:
        if one.fleet and one.kind not in (*REMOVALS, "catch_weight"):
            notes.leave_out(one.name, 'is not used, as the fleets are added up. To use it, give fleets = "separate".')
    set_landed_share(parts, others, catch, tables, notes)
    return catch, tables, [part.name for part in parts]


def distinct_quantities(quantities: list[Quantity], notes: Notes) -> list[Quantity]:
    """One for each kind and fleet. A joined file may add years to a table."""
    found: dict[tuple[str, str], Quantity] = {}
    for one in quantities:
        if earlier := found.get((one.kind, one.fleet)):
            if (table := merged(earlier.table, one.table, notes.place)) is None:
                raise notes.error(f"{quoted([earlier.name, one.name])} both give the {one.kind} of a year. Keep one.")
            one = replace(earlier, table=table)
        found[one.kind, one.fleet] = one
    return list(found.values())


def named_catch(name: str, removals: list[Quantity], notes: Notes) -> Quantity:
    by_stem = [one for one in removals if PurePath(one.name).stem.casefold() == name.casefold() != one.name.casefold()]
    if len(by_stem) == 1:
        return by_stem[0]
    return removals[headings.find(name, [one.name for one in removals], notes.place, "catch")]


def _chosen(removals: list[Quantity], notes: Notes) -> list[Quantity]:
    """The parts of the catch, as far as their names and figures leave no doubt."""
    catches, landings, discards = (_of_kind([one for one in removals if one.kind == kind], notes) for kind in REMOVALS)
    if not catches:
        if not landings:
            raise notes.error(f"there are discards ({quoted(one.name for one in discards)}) but no landings. Add them.")
        if not discards:
            notes.add(f"{quoted(one.name for one in landings)} is taken as the whole catch, with no discards.")
        return landings + discards
    remedy = flags("catch", [one.name for one in catches + (landings or discards)])
    if landings and exceeds(landings, catches, notes):
        for one in landings:
            notes.leave_out(one.name, f"exceeds the catch, so is no part of it, and is not used. To add it: {remedy}")
    elif discards and not landings:
        if exceeds(discards, catches, notes):
            return catches + discards
        notes.add(f"{quoted(one.name for one in discards)} is taken to be within the catch. If it is not: {remedy}")
    return catches


def _of_kind(found: list[Quantity], notes: Notes) -> list[Quantity]:
    """Among catches of one kind, the total if there is one, or else the fleets."""
    if len(found) < 2:
        return found
    for total in found:
        if len(found) > 2 and is_sum(total, [one for one in found if one is not total], notes):
            return [total]
    plain = next((one for one in found if not one.fleet), None)
    remedy = flags("catch", [one.name for one in found])
    if plain is None:
        for one, other in combinations(found, 2):
            if are_versions(one, other, notes):
                raise notes.error(
                    f"{quoted([one.name, other.name])} could each be the {one.kind}. Choose one with --catch; or, to "
                    f"add them up, give {remedy}"
                )
        return found
    others = [one for one in found if one is not plain]
    # A total is nowhere smaller than its parts.
    apart = exceeds(others, [plain], notes) and all(exceeds([plain], [one], notes) for one in others)
    if apart and not any(are_versions(one, other, notes) for one, other in combinations(found, 2)):
        return found
    for one in others:
        notes.leave_out(
            one.name,
            f"looks like a catch, but is not added, as it may be a part or another version of '{plain.name}'. To add "
            f"it, give {remedy}. To leave it out, give {flags('catch', [plain.name])}",
        )
    return [plain]


def shared_cells(first: list[Quantity], second: list[Quantity], notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """The sums of two sets of catches, in the cells where both are known and either has fish."""
    years, ages = span_of([one.table for one in first + second], notes.place)
    ours, theirs = (summed([one.table for one in side], years, ages) for side in (first, second))
    shared = (ours >= 0) & (theirs >= 0) & (ours + theirs > 0)
    return ours[shared], theirs[shared]


def exceeds(first: list[Quantity], second: list[Quantity], notes: Notes) -> bool:
    ours, theirs = shared_cells(first, second, notes)
    return not len(ours) or bool(np.mean(ours > 1.1 * theirs) > 0.05)


def is_sum(total: Quantity, parts: list[Quantity], notes: Notes) -> bool:
    ours, theirs = shared_cells([total], parts, notes)
    return bool(len(ours) and np.abs(ours - theirs).sum() < _ROUNDING * ours.sum())


def are_versions(one: Quantity, other: Quantity, notes: Notes) -> bool:
    """Whether two catches may be of the same fish: by a name such as cn_old, or by figures that are mostly close."""
    if (VERSIONS | headings.TOTAL) & {*headings.words(one.name), *headings.words(other.name)}:
        return True
    ours, theirs = shared_cells([one], [other], notes)
    return bool(len(ours) and np.median(np.abs(ours - theirs) / (ours + theirs)) < 0.1)


def summed(tables: list[AtAge], years: range, ages: range) -> np.ndarray:
    """A fleet catches nothing outside its own years and ages. A gap within them leaves the sum unknown."""
    total, known = np.zeros((len(years), len(ages))), np.zeros((len(years), len(ages)), bool)
    for table in tables:
        values = table.on(years, ages)
        values[values < 0] = np.nan
        held = ~np.isnan(values)
        fished = held.any(axis=1)
        within = np.maximum.accumulate(fished) & np.maximum.accumulate(fished[::-1])[::-1]
        total += np.where(within[:, None] & held.any(axis=0), values, 0.0)
        known |= held
    return np.where(known, total, np.nan)


def _added(parts: list[Quantity], notes: Notes) -> AtAge:
    if len(parts) == 1:
        return parts[0].table
    years, ages = span_of([part.table for part in parts], notes.place)
    notes.add(f"the catch is the sum of {quoted(part.name for part in parts)}. To choose its parts, give --catch.")
    total = AtAge(years, ages, summed([part.table for part in parts], years, ages))
    check_parts(parts, total, notes)
    for part in parts:
        absent = np.isnan(part.table.on(years, ages)).all(axis=1) & ~np.isnan(total.values).all(axis=1)
        if len(gone := np.array(years)[absent]):
            notes.add(f"'{part.name}' has no catch for {spans(gone)}, outside its own series; this counts as none.")
    return total


def check_parts(parts: list[Quantity], whole: AtAge, notes: Notes) -> None:
    """Doubt a part that counts twice, and a large one that is lacking in the last year."""
    years, ages, total = whole.years, whole.ages, whole.values
    for part in parts:
        if len(parts) > 2 and is_sum(part, [one for one in parts if one is not part], notes):
            notes.doubt(
                "the catch", f"'{part.name}' is the sum of the others, so every fish counts twice. Give it alone."
            )
        values = part.table.on(years, ages)
        large = len(years) > 4 and (np.nansum(values[-4:-1], axis=1) > np.nansum(total[-4:-1], axis=1) / 5).all()
        if large and not np.nansum(values[-1]) and np.nansum(total[-1]):
            notes.doubt(
                f"'{part.name}' in {years[-1]}",
                f"'{part.name}' has nothing in {years[-1]}. If its catch is only not yet known, give an estimate, or "
                f"--last-year {years[-2]}.",
            )


def _as_landed_weights(tables: dict[str, AtAge]) -> None:
    """Where the 'catch' was only the landings, so were its weights, unless the landings have their own."""
    if "catch_weight" in tables and "discard_weight" in tables and "landed_weight" not in tables:
        tables["landed_weight"] = tables["catch_weight"]


def _set_weights(parts: list[Quantity], catch: AtAge, tables: dict[str, AtAge], of_fleets: dict[str, Quantity]) -> None:
    """Make the catch weight the mean of its parts' own, if they have any."""
    common = tables.get("catch_weight")
    own = [
        of_fleets[part.fleet].table if part.fleet in of_fleets else tables.get(_WEIGHTS[part.kind]) for part in parts
    ]
    known = [weights for weights in own if weights is not None]
    if len(known) < len(own) or all(weights is common for weights in known):
        return
    years, ages = span_of([catch, *known, common or catch], "the catch weights")
    numbers = np.array([np.nan_to_num(part.table.on(years, ages)).clip(min=0) for part in parts])
    weights = np.array([table.on(years, ages) for table in known])
    numbers = np.where(weights > 0, numbers, 0.0)
    counted, fallback = numbers.sum(axis=0), (common or known[0]).on(years, ages)
    mean = np.divide((numbers * np.nan_to_num(weights)).sum(axis=0), counted, out=fallback, where=counted > 0)
    tables["catch_weight"] = AtAge(years, ages, mean)


def set_landed_share(
    parts: list[Quantity], others: list[Quantity], catch: AtAge, tables: dict[str, AtAge], notes: Notes
) -> None:
    """The share that is landed: as given, or from the numbers landed or discarded."""
    caught = np.where(catch.values > 0, catch.values, np.nan)
    if given := tables.get("landed_share"):
        values = given.on(catch.years, catch.ages)
        share = (values / caught)[values > 1]
        # Percentages would stop at 100, and would bear no relation to the catch.
        if len(share) and share.max(initial=0, where=share > 0) < 1 + _ROUNDING and np.nanmax(values) != 100:
            notes.add(
                "the landed_share (lf.dat) is above 1, so it is read as numbers landed, and divided by the catch."
            )
            tables["landed_share"] = AtAge(catch.years, catch.ages, np.minimum(values / caught, 1.0))
        return
    pool = [part for part in parts if part.kind == DISCARDS] or others
    for kind in (LANDINGS, DISCARDS):
        found = [one for one in pool if one.kind == kind and f"'{one.name}'" not in notes.unread]
        if found := [one for one in found if not one.fleet] or found:
            numbers = summed([one.table for one in found], catch.years, catch.ages)
            share = np.minimum(numbers / caught, 1.0)
            if kind == DISCARDS:  # Discards are seldom listed at the ages that have none.
                share = 1 - np.where(np.isnan(numbers).all(axis=0), 0.0, share)
            tables["landed_share"] = AtAge(catch.years, catch.ages, share)
            notes.unused[:] = [name for name in notes.unused if name not in {one.name for one in found}]
            return
