"""How the catch and the surveys see the stock, with a normal error e:

    catch            log C[a] = log N[a] + log(F[a]/Z[a]) + log(1 − exp(−Z[a])) − log k + e
    survey at age    log I[a] = log q[a] + b[a] (log N[a] − τ Z[a]) + e
    survey of mass   log I    = log q + b log B + e

τ is the survey's time of year. B is the biomass then, but the SSB is always that at spawning.
The power b and the year's catch multiplier k are 1 unless they are asked for.
The error's variance is sd²/w for a known weight w; or known; or log(1 + exp(α + (β − 1) m)) for a predicted log
value m. Errors at neighbouring ages may have the correlation 0.5^d.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from fishstate.ages.model.future import ASSESSMENT_SD
from fishstate.ages.model.layout import Layout, lognormal, noise_sd
from fishstate.ages.model.options import FleetOptions, Options, SurveyOptions, checked, grouped, labels
from fishstate.core.data.ages import CATCH, Fleet
from fishstate.core.model.declaration import Equation, Observation, Parameter, Part, Survey
from fishstate.core.model.namespace import equation_of
from fishstate.support.errors import InputError
from fishstate.support.wording import spans

_Q_SPREAD = 10.0  # On the log scale: the prior decides nothing.
_DEFAULTS = {
    "catch_sd": noise_sd(),
    "survey_sd": noise_sd(),
    "q_power": Parameter(lognormal(1.0, 0.5)),
    "distance": Parameter(lognormal(1.0, 1.5)),
    "variance_level": Parameter((-8.0, 6.0), lower=-math.inf),
    "variance_power": Parameter(lognormal(1.0, 1.0)),
}


@dataclass
class _Fleets:
    """The declaration as it grows. All fleets' parameters of one kind form one vector, such as `q`."""

    layout: Layout
    priors: dict[str, list[tuple[str, Any]]] = field(default_factory=dict)
    equations: dict[str, Equation] = field(default_factory=dict)
    observations: dict[str, Observation] = field(default_factory=dict)
    tables: dict[str, Mapping[int, Any]] = field(default_factory=dict)
    planned: dict[str, Survey] = field(default_factory=dict)

    def own(self, kind: str, fleet: str, groups: list[str], priors: list[Any] | None = None) -> slice:
        """Add a fleet's elements to the vector `kind`, and say where they lie."""
        held, name = self.priors.setdefault(kind, []), "catch" if fleet == CATCH else fleet
        named = groups if kind == "catch_sd" else [f"{name}, {group}" for group in groups]
        held += zip(named, priors or [_DEFAULTS[kind].prior] * len(groups), strict=True)
        return slice(len(held) - len(groups), len(held))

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

    def parameters(self) -> dict[str, Parameter]:
        return {
            kind: replace(_DEFAULTS.get(kind, Parameter()), prior=dict(held), labels=[label for label, _ in held])
            for kind, held in self.priors.items()
        }

    def observe(self, name: str, ages: list[int], mean: Equation, options: FleetOptions) -> None:
        """Add a fleet's errors to its expected values. A survey of biomass has no `ages`."""
        expected, place = f"expected_{len(self.observations)}", "the catch" if name == CATCH else f"the survey '{name}'"
        self.equations[expected] = mean
        correlation = None
        if options.correlation is not None and len(ages) > 1:
            gaps = self.own("distance", name, labels(options.correlation, ages[:-1], f"{place}, correlation"))
            correlation = lambda distance: pt.exp(math.log(0.5) * distance[gaps])  # noqa: E731
        self.observations[name] = Observation(
            equation_of([expected], lambda value: value),
            self._sd(name, ages, expected, options, place),
            log=True,
            labels=ages or ["biomass"],
            correlation=correlation,
        )

    def _sd(self, name: str, ages: list[int], expected: str, options: FleetOptions, place: str) -> Equation:
        if (options.weights is not None) + (options.variances is not None) + (options.variance != "constant") > 1:
            raise InputError(f"{place}: weights, variances and a predicted variance exclude each other. Keep one.")
        known = f"known_{len(self.observations)}"
        if options.variances is not None:
            self.tables[known] = self._known(name, ages, options.variances, np.nan, f"{place}, variances")
            return equation_of([known], pt.sqrt)
        groups = labels(options.sd, ages, f"{place}, sd") or ["biomass"]
        if options.variance == "predicted":
            own, _ = self.own("variance_level", name, groups), self.own("variance_power", name, groups)
            return equation_of(
                [expected, "variance_level", "variance_power"],
                lambda x, alpha, beta: pt.sqrt(pt.log(1 + pt.exp(alpha[own] + (beta[own] - 1) * pt.log(x)))),
            )
        kind = "catch_sd" if name == CATCH else "survey_sd"
        own = self.own(kind, name, groups)
        if options.weights is None:
            return equation_of([kind], lambda sd: sd[own])
        self.tables[known] = self._known(name, ages, options.weights, 1.0, f"{place}, weights")
        return equation_of([kind, known], lambda sd, weights: sd[own] / pt.sqrt(weights))

    def _known(self, name: str, ages: list[int], given: Any, default: float, place: str) -> dict[int, np.ndarray]:
        """A table with a row for each year, from one that may have some years only."""
        fleet, years = self.layout.data.fleets[name], self.layout.years
        table = np.full(fleet.values.shape, default)
        try:
            for year, row in given.items():
                table[years == int(year)] = np.array(row, float)
        except (AttributeError, TypeError, ValueError):
            raise InputError(f"{place}: give each year a number, or a list with one for each age.") from None
        if (bad := fleet.seen & ~(np.isfinite(table) & (table > 0))).any():
            raise InputError(f"{place}: {spans(years[bad.any(axis=1)])} need a positive value for each age. Give one.")
        columns = [fleet.ages.index(age) for age in ages] or [0]
        return self.layout.by_year(np.where(fleet.seen, table, 1.0)[:, columns])


def part(layout: Layout, options: Options) -> Part:
    fleets = _Fleets(layout)
    multipliers = _add_catch(fleets, options)
    for name, fleet in layout.data.surveys.items():
        options.check_survey(name, bool(fleet.ages))
        add = _add_survey if fleet.ages else _add_biomass_survey
        add(fleets, name, fleet, options.of_survey(name))
    return Part(
        parameters=fleets.parameters() | multipliers,
        equations=fleets.equations,
        observations=fleets.observations,
        tables=fleets.tables,
        surveys=fleets.planned,
    )


def _seen_ages(fleet: Fleet) -> list[int]:
    return [age for age, seen in zip(fleet.ages, fleet.seen.any(axis=0), strict=True) if seen]


def _by_fleet_age(layout: Layout, fleet: Fleet, plus_group: bool) -> Callable[[Any], Any]:
    """From a vector over the stock's ages to one over those that the fleet has seen."""
    ages = np.array(_seen_ages(fleet))[:, None]
    matrix = (ages == layout.ages) | (plus_group & (ages == fleet.ages[-1]) & (ages < layout.ages))
    return lambda vector: pt.dot(matrix * 1.0, vector)


def _add_catch(fleets: _Fleets, options: Options) -> dict[str, Parameter]:
    layout = fleets.layout
    catch, parameters = layout.data.fleets[CATCH], {}
    by_age = _by_fleet_age(layout, catch, plus_group=True)
    fleets.equations["unreported"] = lambda: 1.0
    given, years = options.catch_multipliers, layout.years[:-1].tolist()
    if groups := grouped(given, years, "catch_multipliers"):
        # One span, not in a list, gives each of its years a multiplier of its own.
        named = list(groups.values() if isinstance(given, list | tuple) or given == "all" else groups)
        parameters["catch_multiplier"] = Parameter(lognormal(1.0, 1.0), labels=named)
        fleets.equations["unreported"] = lambda catch_multiplier, year: pt.exp(
            (pt.eq(year, np.array(list(groups), float)) * pt.log(catch_multiplier)).sum()
        )
    chosen = checked(FleetOptions, options.catch, "the catch")
    fleets.observe(CATCH, _seen_ages(catch), lambda caught, unreported: by_age(caught) / unreported, chosen)
    return parameters


def _add_survey(fleets: _Fleets, name: str, fleet: Fleet, options: SurveyOptions) -> None:
    layout, ages, place = fleets.layout, _seen_ages(fleet), f"the survey '{name}'"
    plus_group = fleet.plus_group if options.plus_group is None else options.plus_group
    by_age, groups = _by_fleet_age(layout, fleet, plus_group), labels(options.q, ages, f"{place}, q")
    columns = [fleet.ages.index(age) for age in ages]
    crude = layout.crude_numbers()[[layout.ages.index(age) for age in ages]]
    ratios = np.nanmean(np.log(fleet.values[:, columns] / crude), axis=0)
    typical = [np.exp(ratios[np.array(groups) == group].mean()) for group in groups]
    own = fleets.own("q", name, groups, [lognormal(q, _Q_SPREAD) for q in typical])

    # Unlike other groups, an age in none of these has no power at all.
    power_groups = {} if options.power is None else grouped(options.power, ages, f"{place}, power")
    if chosen := list(power_groups):
        powered = fleets.own("q_power", name, list(power_groups.values()))
    reads = ["q", "q_power"] if chosen else ["q"]

    def index(time: Any, N: Any, Z: Any, q: Any, q_power: Any = None) -> Any:
        present = by_age(N * pt.exp(-time * Z))
        if q_power is None:
            return q[own] * present
        powers = pt.stack([q_power[powered.start + chosen.index(age)] if age in chosen else 1.0 for age in ages])
        return q[own] * pt.exp(powers * pt.log(present))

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
    own = fleets.own("q", name, ["biomass"], [lognormal(np.exp(np.nanmean(np.log(fleet.values))) / crude, _Q_SPREAD)])
    reads = ["q"]
    if options.power in ("all", "each"):
        powered, reads = fleets.own("q_power", name, ["biomass"]), ["q", "q_power"]

    def index(biomass: Any, q: Any, q_power: Any = None) -> Any:
        return q[own.start] * (biomass if q_power is None else pt.exp(q_power[powered.start] * pt.log(biomass)))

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
