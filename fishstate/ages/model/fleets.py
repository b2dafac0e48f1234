"""How the catch and the surveys see the stock, with a normal error e:

    catch            log C[a] = log N[a] + log(F[a]/Z[a]) + log(1 − exp(−Z[a])) − log k + e
    survey at age    log I[a] = log q[a] + b[a] (log N[a] − τ Z[a]) + e
    survey of mass   log I    = log q + b log B + e

τ is the survey's time of year. B is the biomass then, but the SSB is always that at spawning.
The power b and the year's catch multiplier k are 1 unless they are asked for.
`errors.py` describes e. Each of several fleets catches its share of F.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from fishstate.ages.model.errors import Observer
from fishstate.ages.model.fisheries import Fishery, seen_ages
from fishstate.ages.model.future import ASSESSMENT_SD
from fishstate.ages.model.layout import Layout, lognormal
from fishstate.ages.model.options import Options, SurveyOptions, grouped, labels
from fishstate.core.data.ages import CATCH, SUMMED, Fleet
from fishstate.core.model.declaration import Equation, Parameter, Part, Survey
from fishstate.core.model.namespace import equation_of
from fishstate.support.errors import InputError

_Q_SPREAD = 10.0  # On the log scale: the prior decides nothing.


@dataclass
class _Fleets(Observer):
    planned: dict[str, Survey] = field(default_factory=dict)

    def timed(self, fleet: Fleet, reads: list[str], function: Callable[..., Any]) -> Equation:
        """An equation whose `function` takes a survey's time of year, and then the quantities that it `reads`."""
        if not fleet.times:
            return equation_of(reads, lambda *values: function(fleet.time, *values))
        name, (years, times) = f"time_{len(self.observations)}", np.array(fleet.times).T
        self.tables[name] = self.layout.by_year(np.interp(self.layout.years, years, times))
        return equation_of([name, *reads], function)

    def go_on(self, name: str, biomass: Equation) -> None:
        """Simulate a survey in the future, under the name that a biomass model knows it by."""
        quantity = f"surveyed_{len(self.planned)}"
        self.equations[quantity], self.planned[name] = biomass, Survey(of=quantity, planned=ASSESSMENT_SD)


def part(layout: Layout, options: Options) -> Part:
    fleets = _Fleets(layout)
    multipliers = _add_catch(fleets, options)
    for name, fleet in layout.data.surveys.items():
        options.check_survey(name, bool(fleet.ages))
        add, chosen = _add_survey if fleet.ages else _add_biomass_survey, options.of_survey(name)
        add(fleets, name, fleet if chosen.time is None else replace(fleet, time=chosen.time, times=()), chosen)
    return Part(
        parameters=fleets.parameters() | multipliers,
        equations=fleets.equations,
        observations=fleets.observations,
        tables=fleets.tables,
        surveys=fleets.planned,
        same_as=fleets.same_as,
    )


def _by_fleet_age(layout: Layout, seen: list[int], plus_group: int | None) -> Callable[[Any], Any]:
    """From a vector over the stock's ages to one over those `seen`. The age `plus_group` includes all older."""
    ages = np.array(seen)[:, None]
    matrix = (ages == layout.ages) | ((ages == plus_group) & (ages < layout.ages))
    return lambda vector: pt.dot(matrix * 1.0, vector)


def _add_catch(fleets: _Fleets, options: Options) -> dict[str, Parameter]:
    layout, parameters = fleets.layout, {}
    fleets.equations["unreported"] = lambda: 1.0
    given, years = options.catch_multipliers, layout.years[:-1].tolist()
    if groups := grouped(given, years, "catch_multipliers"):
        # One span, not in a list, gives each of its years a multiplier of its own.
        named = list(groups.values() if isinstance(given, list | tuple) or given == "all" else groups)
        parameters["catch_multiplier"] = Parameter(lognormal(1.0, 1.0), labels=named)
        fleets.equations["unreported"] = lambda catch_multiplier, year: pt.exp(
            (pt.eq(year, np.array(list(groups), float)) * pt.log(catch_multiplier)).sum()
        )
    for fishery in layout.fisheries:
        mean = _catch_of_fleet(layout, fishery) if fishery.name else _whole_catch(layout, fishery.observed)
        fleets.observe(fishery.series, fishery.observed, mean, fishery.options)
    if layout.fisheries[0].name and SUMMED in layout.data.fleets:
        _add_summed_catch(fleets, layout.data.fleets[SUMMED])
    return parameters


def _by_catch_age(layout: Layout, ages: list[int]) -> Callable[[Any], Any]:
    return _by_fleet_age(layout, ages, layout.data.fleets[CATCH].ages[-1])


def _whole_catch(layout: Layout, ages: list[int]) -> Equation:
    return lambda caught, unreported: _by_catch_age(layout, ages)(caught) / unreported


def _catch_of_fleet(layout: Layout, fishery: Fishery) -> Equation:
    by_age, own = _by_catch_age(layout, fishery.observed), layout.map_of(fishery)
    return lambda N, F, effort, Z, unreported: by_age(N * (1 - pt.exp(-Z)) / Z * (effort * (own @ F))) / unreported


def _add_summed_catch(fleets: _Fleets, summed: Fleet) -> None:
    layout = fleets.layout
    ages = [age for age in seen_ages(summed) if any(age in fishery.observed for fishery in layout.fisheries)]
    rows = [layout.ages.index(age) for age in ages]

    def share(fishery: Fishery) -> Equation:
        if fishery.options.variances is not None:
            raise InputError(
                f"{fishery.place('variances')}: a summed catch needs each fleet's sd. Give weights instead."
            )
        return lambda F, usual_F: (layout.map_of(fishery)[rows] @ F) * (1 / usual_F[rows])

    fleets.observe_sum(SUMMED, ages, _whole_catch(layout, ages), {one.series: share(one) for one in layout.fisheries})


def _add_survey(fleets: _Fleets, name: str, fleet: Fleet, options: SurveyOptions) -> None:
    layout, ages, place = fleets.layout, seen_ages(fleet), f"the survey '{name}'"
    plus_group = fleet.plus_group if options.plus_group is None else options.plus_group
    by_age = _by_fleet_age(layout, ages, fleet.ages[-1] if plus_group else None)
    groups = labels(options.q, ages, f"{place}, q")
    columns = [fleet.ages.index(age) for age in ages]
    crude = layout.crude_numbers()[[layout.ages.index(age) for age in ages]]
    ratios = np.nanmean(np.log(fleet.values[:, columns] / crude), axis=0)
    typical = [np.exp(ratios[np.array(groups) == group].mean()) for group in groups]
    absolute = grouped(options.absolute, ages, f"{place}, absolute")
    relative = [i for i, age in enumerate(ages) if age not in absolute]
    own = fleets.own("q", name, [groups[i] for i in relative], [lognormal(typical[i], _Q_SPREAD) for i in relative])

    # Unlike other groups, an age in none of these has no power at all.
    power_groups = {} if options.power is None else grouped(options.power, ages, f"{place}, power")
    if chosen := list(power_groups):
        powered = fleets.own("q_power", name, list(power_groups.values()))
    reads = ["q"] * bool(relative) + ["q_power"] * bool(chosen)

    def index(time: Any, N: Any, Z: Any, *catchability: Any) -> Any:
        present, known = by_age(N * pt.exp(-time * Z)), dict(zip(reads, catchability, strict=True))
        q = pt.stack([known["q"][own][relative.index(i)] if i in relative else 1.0 for i in range(len(ages))])
        if not chosen:
            return q * present
        powers = pt.stack([known["q_power"][powered][chosen.index(age)] if age in chosen else 1.0 for age in ages])
        return q * pt.exp(powers * pt.log(present))

    def summed(time: Any, N: Any, usual_F: Any, M: Any, stock_weight: Any, *catchability: Any) -> Any:
        weights = stock_weight[[layout.ages.index(age) for age in ages]] * _always_seen(fleet)[columns]
        return (weights * index(time, N, usual_F + M, *catchability)).sum()

    if options.continues:
        fleets.go_on(name, fleets.timed(fleet, ["N", "usual_F", "M", "stock_weight", *reads], summed))
    fleets.observe(name, ages, fleets.timed(fleet, ["N", "Z", *reads], index), options)


def _always_seen(fleet: Fleet) -> np.ndarray:
    """1 for the ages that a survey saw in all but its thinnest years, as its index of biomass has them."""
    counts = fleet.seen.sum(axis=1)
    always = fleet.seen[counts > np.median(counts[counts > 0]) / 2].all(axis=0)
    return 1.0 * (always if always.any() else fleet.seen.any(axis=0))


def _add_biomass_survey(fleets: _Fleets, name: str, fleet: Fleet, options: SurveyOptions) -> None:
    layout = fleets.layout
    weights = layout.spawning_weight if options.of == "ssb" else layout.biology["stock_weight"]
    crude = layout.crude_numbers() @ weights[:-1].mean(axis=0)
    typical, places = np.exp(np.nanmean(np.log(fleet.values))) / crude, {}
    if options.absolute not in ("all", "each"):
        places["q"] = fleets.own("q", name, ["biomass"], [lognormal(typical, _Q_SPREAD)]).start
    if options.power in ("all", "each"):
        places["q_power"] = fleets.own("q_power", name, ["biomass"]).start
    reads = list(places)

    def index(biomass: Any, *catchability: Any) -> Any:
        own = {kind: vector[places[kind]] for kind, vector in zip(reads, catchability, strict=True)}
        return own.get("q", 1.0) * (pt.exp(own["q_power"] * pt.log(biomass)) if "q_power" in own else biomass)

    def at_its_time(time: Any, Z: Any, N: Any, usual_F: Any, weight: Any, *catchability: Any) -> Any:
        selected = usual_F / usual_F.sum() if options.of == "fishable" else 1.0
        return index((N * pt.exp(-time * Z) * selected * weight).sum(), *catchability)

    def as_usual(time: Any, M: Any, N: Any, usual_F: Any, *others: Any) -> Any:
        return at_its_time(time, usual_F + M, N, usual_F, *others)

    if options.of == "ssb":
        past, future = (equation_of([ssb, *reads], index) for ssb in ("ssb", "biomass"))
    else:
        stock = ["N", "usual_F", "catch_weight" if options.of == "fishable" else "stock_weight", *reads]
        past, future = fleets.timed(fleet, ["Z", *stock], at_its_time), fleets.timed(fleet, ["M", *stock], as_usual)
    if options.of == "fishable":
        fleets.equations["fishable_biomass"] = lambda N, usual_F, catch_weight: (
            (N * usual_F * catch_weight).sum() / usual_F.sum()
        )
    fleets.observe(name, [], past, options)
    if options.continues:
        fleets.go_on(name, future)
