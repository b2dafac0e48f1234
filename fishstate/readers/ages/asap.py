"""An input file of ASAP as data at age. Its fleets and their discards make one catch."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fishstate.core.data import ages as container
from fishstate.core.data.stock import Index, Stock
from fishstate.readers import sources
from fishstate.readers.ages.names import BIOMASS, CATCH
from fishstate.readers.ages.pieces import Notes, Pieces, Quantity
from fishstate.readers.ages.tables import add_tables
from fishstate.readers.formats.asap import REFITTED, Asap, Removals, Survey, asap_file
from fishstate.readers.formats.vpa_files import AtAge, Fleet
from fishstate.readers.options import Options
from fishstate.readers.tables.series import YEAR_END
from fishstate.support.wording import figure, quoted, spans

_SLIGHT = 0.02  # A catch without ages that is under this share of its year's does not put the data in doubt.


def asap_pieces(source: Any, options: Options) -> tuple[Pieces, Asap] | None:
    """None if the source is not such a file, or a folder with nothing else."""
    if not isinstance(source, str | Path) or (path := sources.asap_path(Path(source).expanduser(), options)) is None:
        return None
    data, notes = asap_file(path, options), Notes(str(path))
    notes.add(REFITTED)
    pieces = Pieces(path.stem, notes, units="t", weighed=data.stock_weight is not None)
    tables = _catch_tables(data, notes) | _biology(data, notes)
    pieces.quantities += [Quantity(kind, kind, AtAge(data.years, data.ages, table)) for kind, table in tables.items()]
    pieces.surveys += filter(None, (_fleet(survey, data, notes) for survey in data.surveys))
    notes.unused += data.unused
    if data.fbar_is_weighted:
        notes.add("ASAP's mean F is weighted by the stock at age here. Ours is the plain mean over the same ages.")
    if options.configuration is True:  # In SAM's words: these ages make the mean F, and an index of weight is of all.
        text = f"$fbarRange\n{data.fbar[0]} {data.fbar[1]}\n$keyBiomassTreat\n5\n"
        surveys = tuple(survey.name for survey in pieces.surveys)
        pieces.configuration = container.Configuration(path.name, text, (container.CATCH,), surveys)
    add_tables(pieces, sources.joined_tables(options), options, None)
    return pieces, data


def _catch_tables(data: Asap, notes: Notes) -> dict[str, np.ndarray]:
    if len(data.removals) > 1:
        notes.add(f"the catch is the sum of {quoted(part.name for part in data.removals)}.")
    for part in data.removals:
        if (lacking := np.isnan(part.numbers).all(axis=1)).any():
            years = spans(np.array(data.years)[lacking])
            text = (
                f"'{part.name}' has a total but no ages in {years}, so {figure(part.total[lacking].sum(), 3)} t are "
                "not in the catch at age."
            )
            share = part.total[lacking] / data.catch[lacking]
            if ((share > _SLIGHT) & (share < 1)).any():
                notes.doubt(f"the catch in {years}", f"{text} It is too low there. Give that fleet some ages.")
            else:
                notes.add(text)

    def numbers(parts: list[Removals]) -> np.ndarray:
        return sum((np.nan_to_num(part.numbers) for part in parts), np.zeros(data.catch_weight.shape))

    def mean_weight(parts: list[Removals], otherwise: np.ndarray) -> np.ndarray:
        mass = sum((np.nan_to_num(part.numbers * part.weights) for part in parts), 0.0)
        return np.divide(mass, numbers(parts), out=otherwise.copy(), where=numbers(parts) > 0)

    landings, discards = ([part for part in data.removals if part.landed is landed] for landed in (True, False))
    caught = numbers(data.removals)
    weight = mean_weight(data.removals, np.where(data.catch_weight > 0, data.catch_weight, landings[0].weights))
    unknown = (data.catch > 0) & ~caught.any(axis=1)
    tables = {CATCH: np.where(unknown[:, None], np.nan, caught), "catch_weight": weight}
    if discards:
        tables["landed_share"] = np.divide(numbers(landings), caught, out=np.ones_like(caught), where=caught > 0)
        tables |= {"landed_weight": mean_weight(landings, weight), "discard_weight": mean_weight(discards, weight)}
    return tables


def _biology(data: Asap, notes: Notes) -> dict[str, np.ndarray]:
    maturity, weight = data.maturity, data.stock_weight
    if weight is None:
        notes.add("its maturity is the whole output of a fish, so the SSB is in that unit, and not a weight.")
        is_share = not (maturity > 1).any()
        maturity, weight = (maturity, np.ones_like(maturity)) if is_share else (1.0 * (maturity > 0), maturity)
    early = np.full(maturity.shape, data.spawning)
    tables = {"natural_mortality": data.natural_mortality, "maturity": maturity, "stock_weight": weight}
    return tables | {"f_before_spawning": early, "m_before_spawning": early}


def _fleet(survey: Survey, data: Asap, notes: Notes) -> Fleet | None:
    values, ages = survey.numbers, survey.ages
    if values is None and not (survey.in_weight and data.stock_weight is not None):
        reason = "the stock has no weights" if survey.in_weight else "it is in numbers"
        notes.leave_out(survey.name, f"has no ages, and {reason}, so it is left out of a fit by age.")
        return None
    if values is None:
        notes.add(f"'{survey.name}' has no ages, and is taken to follow the total biomass.")
        values, ages = survey.total[:, None], range(BIOMASS, BIOMASS + 1)
    made = np.flatnonzero(survey.total > 0)
    rows = slice(made[0], made[-1] + 1) if len(made) else slice(None)
    return Fleet(survey.name, survey.time, AtAge(data.years[rows], ages, values[rows]))


def with_totals(stock: Stock, data: Asap) -> Stock:
    """With the catch and the indices that the file states. A fit by age uses their ages instead."""
    assert stock.at_age is not None
    years, indices = np.array(data.years), {}
    for survey in data.surveys:
        fleet = stock.at_age.fleets.get(survey.name)
        kept = (survey.total > 0) & np.isin(years, stock.years)
        if fleet or (f"'{survey.name}'" in stock.at_age.unread and kept.any()):
            indices[survey.name] = Index(years[kept] + min((fleet or survey).time, YEAR_END), survey.total[kept])
    stated = dict(zip(data.years, data.catch, strict=True))
    catch = [stated.get(year, joined) for year, joined in zip(stock.years.tolist(), stock.catch, strict=True)]
    unknown = tuple(year for year in stock.unknown_years if year not in stated)
    return replace(stock, catch=np.array(catch), indices=indices, unknown_years=unknown)
