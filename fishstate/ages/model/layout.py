"""A stock's ages as the model arranges them, and its biology as tables."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstate.ages.model.fisheries import Fishery, fisheries_of, state_map
from fishstate.ages.model.options import Options, label, span
from fishstate.core.data.ages import CATCH, AgeData
from fishstate.core.data.stock import Stock
from fishstate.core.model.declaration import Parameter
from fishstate.support.errors import InputError, unknown
from fishstate.support.wording import spans

USUAL_F = 0.3
_FILES = {"natural_mortality": "nm.dat", "maturity": "mo.dat", "stock_weight": "sw.dat", "catch_weight": "cw.dat"}


@dataclass(frozen=True)
class Layout:
    """`f_labels` names the states of F, and `f_map` (age, state) counts the `fisheries` that fish an age by a state.
    `fbar` is true for the ages in the mean F. `biology` has no gaps in the years with a catch."""

    data: AgeData
    years: np.ndarray
    f_labels: list[str]
    f_map: np.ndarray
    fbar: np.ndarray
    biology: Mapping[str, np.ndarray]
    fisheries: Sequence[Fishery] = ()

    @property
    def ages(self) -> tuple[int, ...]:
        return self.data.ages

    @property
    def spawning_weight(self) -> np.ndarray:
        """What a fish alive on 1 January adds to the spawning biomass, were there no fishing."""
        table = self.biology
        survival = np.exp(-table["m_before_spawning"] * table["natural_mortality"])
        return table["maturity"] * table["stock_weight"] * survival

    def map_of(self, fishery: Fishery) -> np.ndarray:
        """One fleet's part of `f_map`."""
        return state_map(fishery, self.ages, self.f_labels)

    def by_year(self, values: np.ndarray) -> dict[int, np.ndarray]:
        return dict(zip(self.years.tolist(), values, strict=True))

    def crude_numbers(self) -> np.ndarray:
        """Typical numbers at age, from the catch equation with a usual F. It sets the scale of starts and priors."""
        catch, Z = self.data.fleets[CATCH], USUAL_F + self.biology["natural_mortality"][:-1].mean(axis=0)
        seen = catch.seen.any(axis=0)
        logs = np.interp(self.ages, np.array(catch.ages)[seen], np.nanmean(np.log(catch.values[:, seen]), axis=0))
        numbers = np.exp(logs) * Z / (USUAL_F * -np.expm1(-Z))
        # Young fish are caught less than usual, but cannot be fewer than the old.
        return np.maximum.accumulate(numbers[::-1])[::-1]


def lognormal(median: float, sd: float) -> dict[str, Any]:
    return {"dist": "LogNormal", "mu": math.log(median), "sigma": sd}


def noise_sd(groups: list[str] | None = None) -> Parameter:
    """The sd of an error on the log scale, with a value for each group of ages."""
    return Parameter(lognormal(math.exp(-1), 1.0), labels=groups)


def ages_of(stock: Stock) -> AgeData:
    if stock.at_age is None:
        raise InputError(
            "the age-structured model needs data at age. Give a Lowestoft folder or a table by year and age, and "
            "in Python read it with format='at-age'."
        )
    if not stock.at_age.fleets[CATCH].seen.any():
        raise InputError(f"{stock.name}: no age has a positive catch, so nothing sets the stock's scale. Give some.")
    return stock.at_age


def layout_of(stock: Stock, options: Options, by_fleet: bool = True) -> Layout:
    data = ages_of(stock)
    for name in options.surveys.keys() - {"*", *data.surveys}:
        raise unknown("survey", name, data.surveys, "ages")
    fisheries = fisheries_of(data, options, by_fleet)
    f_labels = [state for fishery in fisheries for state in fishery.own]
    f_map = np.sum([state_map(fishery, data.ages, f_labels) for fishery in fisheries], axis=0)
    fished = f_map.any(axis=1)
    if options.fbar is None:
        raise InputError(
            f"{stock.name}: say which ages make the mean F, as in --fbar {usual_fbar(data)} (these make most of the "
            "catch). In a case file that is `fbar` under [ages]."
        )
    pair = isinstance(options.fbar, list | tuple) and len(options.fbar) == 2
    fbar = np.isin(data.ages, span("-".join(map(str, options.fbar)) if pair else options.fbar, data.ages, "fbar"))
    if not f_map[fbar].any():
        raise InputError(f"fbar: these ages are never caught. Choose among {spans(np.array(data.ages)[fished])}.")
    return Layout(data, stock.state_years, f_labels, f_map, fbar, _biology(stock, data, fished), fisheries)


def usual_fbar(data: AgeData) -> str:
    """The ages that make the middle three fifths of the catch's weight."""
    catch = data.fleets[CATCH]
    weights = data.tables["catch_weight"][:, [data.ages.index(age) for age in catch.ages]]
    running = np.cumsum(np.nansum(catch.values * weights, axis=0))
    first, last = np.searchsorted(running, running[-1] * np.array([0.2, 0.8]))
    return label(catch.ages[first : last + 1])


def _biology(stock: Stock, data: AgeData, fished: np.ndarray) -> dict[str, np.ndarray]:
    for name in _FILES.keys() - data.tables.keys():
        raise InputError(f"{stock.name}: the age-structured model needs the {name} at age. Add it ({_FILES[name]}).")
    tables = {name: np.array(table) for name, table in data.tables.items()}
    weights, catch = tables["catch_weight"], data.fleets[CATCH]
    plus = data.ages.index(catch.ages[-1])
    weights[:, plus:] = np.where(np.isnan(weights[:, plus:]), weights[:, plus, None], weights[:, plus:])
    # A weight is seldom recorded where nothing was caught.
    caught = np.zeros(weights.shape, bool)
    caught[:, [data.ages.index(age) for age in catch.ages]] = catch.seen
    unrecorded = np.isnan(weights) & ~caught
    unrecorded[-1] = False
    weights[unrecorded] = np.where(fished, tables["stock_weight"], 0.0)[unrecorded]
    defaults = {"f_before_spawning": 0.0, "m_before_spawning": 0.0, "landed_share": 1.0}
    for name, default in (defaults | {"landed_weight": weights, "discard_weight": weights}).items():
        table = tables.get(name, np.full(weights.shape, np.nan))
        # The split of the catch only labels the advice, so any gap in it may be filled.
        absent = np.isnan(table).all(axis=0) if name.endswith("spawning") else np.isnan(table) & ~np.isnan(weights)
        tables[name] = np.where(absent, default, table)
    for name, table in tables.items():
        if "[" in name:  # A fleet's own table, in the years with a catch.
            table[:-1] = np.where(np.isnan(table), tables[name.partition("[")[0]], table)[:-1]
    for name in (*_FILES, *defaults):
        if (gaps := np.isnan(tables[name][:-1])).any():
            raise InputError(
                f"{stock.name}: the {name} is missing at ages {spans(np.array(data.ages)[gaps.any(axis=0)])} in "
                f"{spans(stock.years[gaps.any(axis=1)])}. Give it, or fit fewer years."
            )
    return tables
