"""The errors with which a fleet is observed, on the log scale.

An error's variance is sd²/w for a known weight w; or known; or log(1 + exp(α + (β − 1) m)) for a predicted log value m.
Errors at neighbouring ages may have the correlation 0.5^d. For any correlation at all, L L′ is scaled to one, where L
is a lower triangle of parameters with 1 on its diagonal.

The error of a summed catch is that of its fleets, each weighted by its share p:  S[a,b] = Σ p[f,a] p[f,b] V[f][a,b].
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pytensor.tensor as pt

from fishstate.ages.model.layout import Layout, lognormal, noise_sd
from fishstate.ages.model.names import factor_group, parameter_label, parameter_name, sd_kind, title
from fishstate.ages.model.options import FleetOptions, grouped, labels
from fishstate.core.model.declaration import Equation, Observation, Parameter
from fishstate.core.model.namespace import argument_names, equation_of
from fishstate.support.errors import InputError
from fishstate.support.wording import spans

_DEFAULTS = {
    "catch_sd": noise_sd(),
    "survey_sd": noise_sd(),
    "q_power": Parameter(lognormal(1.0, 0.5)),
    "distance": Parameter(lognormal(1.0, 1.5)),
    "loading": Parameter((-3.0, 3.0), lower=-math.inf),
    "variance_level": Parameter((-8.0, 6.0), lower=-math.inf),
    "variance_power": Parameter(lognormal(1.0, 1.0)),
    "sd_factor": Parameter(lognormal(1.0, 1.0)),
}


@dataclass
class Observer:
    """The declaration as it grows. All fleets' parameters of one kind form one vector, such as `q`."""

    layout: Layout
    priors: dict[str, list[tuple[str, Any]]] = field(default_factory=dict)
    equations: dict[str, Equation] = field(default_factory=dict)
    observations: dict[str, Observation] = field(default_factory=dict)
    tables: dict[str, Mapping[int, Any]] = field(default_factory=dict)
    same_as: dict[str, str] = field(default_factory=dict)

    def own(self, kind: str, fleet: str, groups: list[str], priors: list[Any] | None = None) -> slice:
        """Add a fleet's elements to the vector `kind`, and say where they lie."""
        held = self.priors.setdefault(kind, [])
        named = [parameter_label(kind, fleet, group) for group in groups]
        held += zip(named, priors or [_DEFAULTS[kind].prior for _ in groups], strict=True)
        return slice(len(held) - len(groups), len(held))

    def parameters(self) -> dict[str, Parameter]:
        return {
            kind: replace(_DEFAULTS.get(kind, Parameter()), prior=dict(held), labels=[label for label, _ in held])
            for kind, held in self.priors.items()
            if held
        }

    def observe(self, name: str, ages: list[int], mean: Equation, options: FleetOptions) -> None:
        """Add a fleet's errors to its expected values. A survey of biomass has no `ages`."""
        expected, place = f"expected_{len(self.observations)}", title(name)
        self.equations[expected] = mean
        correlation = self._correlation(name, ages, options, place)
        sd = self._with_factors(name, ages, self._sd(name, ages, expected, options, place), options, place)
        self.observations[name] = Observation(
            equation_of([expected], lambda value: value),
            sd,
            log=True,
            labels=ages or ["biomass"],
            correlation=correlation,
        )

    def observe_sum(self, name: str, ages: list[int], mean: Equation, shares: Mapping[str, Equation]) -> None:
        """Add the sum of some fleets that are observed already. Each has its `shares` of these `ages`."""
        terms = [self._covariance(self.observations[fleet], ages, share) for fleet, share in shares.items()]
        covariance, diagonal = _composed(terms, lambda *parts: sum(parts)), np.arange(len(ages))
        sd = _composed([covariance], lambda matrix: pt.sqrt(matrix[diagonal, diagonal]))
        correlation = None
        if any(self.observations[fleet].correlation for fleet in shares) and len(ages) > 1:
            correlation = _composed([covariance, sd], lambda matrix, sds: matrix * (1 / sds[:, None]) * (1 / sds))
        self.observations[name] = Observation(mean, sd, log=True, labels=ages, correlation=correlation)

    def _covariance(self, seen: Observation, ages: list[int], share: Equation) -> Equation:
        """A fleet's part in that of a sum."""
        chosen = 1.0 * (np.array(ages)[:, None] == seen.labels)

        def part(shares: Any, sd: Any, links: Any = None) -> Any:
            scaled, matrix = shares * pt.dot(chosen, sd), _matrix(links, chosen.shape[1])
            return scaled[:, None] * scaled * pt.dot(pt.dot(chosen, matrix), chosen.T)

        return _composed([share, seen.sd, *filter(None, [seen.correlation])], part)

    def _correlation(self, name: str, ages: list[int], options: FleetOptions, place: str) -> Equation | None:
        if options.correlation is None or len(ages) < 2:
            return None
        if options.correlation == "any":
            pairs = [f"{age} on {earlier}" for i, age in enumerate(ages) for earlier in ages[:i]]
            own = self.own("loading", name, pairs)
            return lambda loading: _any_correlation(loading[own], len(ages))
        # An age that was never seen still lies between its neighbours.
        between = range(ages[0], ages[-1])
        gaps = self.own("distance", name, labels(options.correlation, between, f"{place}, correlation"))
        crossed = np.array([[start <= age < end for age in between] for start, end in pairwise(ages)], float)
        return lambda distance: pt.exp(math.log(0.5) * pt.dot(crossed, distance[gaps]))

    def _sd(self, name: str, ages: list[int], expected: str, options: FleetOptions, place: str) -> Equation:
        if (options.weights is not None) + (options.variances is not None) + (options.variance != "constant") > 1:
            raise InputError(f"{place}: weights, variances and a predicted variance exclude each other. Keep one.")
        if options.variance_power is not None and options.variance != "predicted":
            raise InputError(f'{place}: variance_power needs variance = "predicted". Add that, or remove it.')
        known = f"known_{len(self.observations)}"
        if options.variances is not None:
            self.tables[known] = self._known(name, ages, options.variances, np.nan, f"{place}, variances")
            return equation_of([known], pt.sqrt)
        groups = labels(options.sd, ages, f"{place}, sd") or ["biomass"]
        if options.variance == "predicted":
            powers: Sequence[str | None] = groups
            if ages and options.variance_power is not None:
                powers = list(map(grouped(options.variance_power, ages, f"{place}, variance_power").get, ages))
            return self._predicted(name, expected, groups, powers)
        own = self.own(sd_kind(name), name, groups)
        if options.weights is None:
            return equation_of([sd_kind(name)], lambda sd: sd[own])
        self.tables[known] = self._known(name, ages, options.weights, 1.0, f"{place}, weights")
        return equation_of([sd_kind(name), known], lambda sd, weights: sd[own] / pt.sqrt(weights))

    def _predicted(self, name: str, expected: str, groups: list[str], powers: Sequence[str | None]) -> Equation:
        """An age without a power has a constant sd. If its group has ages with one too, that sd is exp(α)."""
        kind, terms = sd_kind(name), []

        def predicted(place: int, level: int, power: int) -> Equation:
            return equation_of(
                [expected, "variance_level", "variance_power"],
                lambda x, a, b: pt.sqrt(pt.log(1 + pt.exp(a[level] + (b[power] - 1) * pt.log(pt.flatten(x)[place])))),
            )

        def constant(place: int) -> Equation:
            return equation_of([kind], lambda sd: sd[place])

        linked = {group for group, power in zip(groups, powers, strict=True) if power}
        for place, (group, power) in enumerate(zip(groups, powers, strict=True)):
            if power:
                level, own = self.own("variance_level", name, [group]), self.own("variance_power", name, [power])
                terms.append(predicted(place, level.start, own.start))
                continue
            terms.append(constant(self.own(kind, name, [group]).start))
            if group in linked:
                self.same_as[parameter_name(kind, name, group)] = parameter_name("variance_level", name, group)
        return _composed(terms, lambda *sds: pt.stack(sds))

    def _with_factors(self, name: str, ages: list[int], sd: Equation, options: FleetOptions, place: str) -> Equation:
        if not options.extra_sd:
            return sd
        fleet, place, blocks = self.layout.data.fleets[name], f"{place}, extra_sd", []
        for block in options.extra_sd:
            years = list(grouped(block["years"], self.layout.years.tolist(), place))
            chosen = list(grouped(block.get("ages", "all"), ages, place)) if ages else []
            columns = [fleet.ages.index(age) for age in chosen] or [0]
            if not fleet.seen[np.isin(self.layout.years, years)][:, columns].any():
                raise InputError(f"{place}: nothing was observed in {spans(years)} at these ages. Choose others.")
            own = self.own("sd_factor", name, [factor_group(years, chosen, ages)])
            blocks.append((np.array(years, float), 1.0 * np.isin(ages or [0], chosen or [0]), own.start))

        def factor(year: Any, sd_factor: Any) -> Any:
            return pt.exp(sum(pt.eq(year, years).sum() * pt.log(sd_factor[i]) * mask for years, mask, i in blocks))

        return _composed([sd, factor], lambda plain, by: plain * by)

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


def _composed(equations: Sequence[Equation], function: Callable[..., Any]) -> Equation:
    """`function` of the values of other equations."""
    reads = [argument_names(equation, "an error") for equation in equations]
    names = list(dict.fromkeys(name for own in reads for name in own))

    def composed(*values: Any) -> Any:
        known = dict(zip(names, values, strict=True))
        return function(
            *(one(**{name: known[name] for name in own}) for one, own in zip(equations, reads, strict=True))
        )

    return equation_of(names, composed)


def _matrix(links: Any, count: int) -> Any:
    """All the correlations of `count` ages: from none, from those of neighbours, or as they are."""
    if links is None or links.ndim == 2:
        return np.eye(count) if links is None else links
    first, last = np.sort(np.indices((count, count)).reshape(2, -1), axis=0)[..., None]
    between = (first <= np.arange(count - 1)) & (np.arange(count - 1) < last)
    return pt.exp(pt.dot(1.0 * between, pt.log(links))).reshape((count, count))


def _any_correlation(loadings: Any, count: int) -> Any:
    places = np.zeros((count, count), int)
    places[np.tril_indices(count, -1)] = np.arange(count * (count - 1) // 2)
    root = loadings[places] * np.tri(count, k=-1) + np.eye(count)
    root = root / pt.sqrt((root * root).sum(axis=1))[:, None]
    return pt.dot(root, root.T)
