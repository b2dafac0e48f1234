"""Which of an assessment's series go on, in which years, and what they read of a true stock."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fishstate.core.data.ages import fleet_and_label, is_catch
from fishstate.core.model import keys
from fishstate.core.model.correlated import correlated_scores
from fishstate.core.model.system import System, Values
from fishstate.core.model.vectors import RECENT_YEARS
from fishstate.policy.constants import SURVEY_LAPSE
from fishstate.support.errors import UnsupportedError


class Sampling(NamedTuple):
    """A fleet that goes on: the `series` that it reports, once in `every` years from its `last`.

    If it is `early`, an assessment has it for the year after the last catch.
    """

    series: tuple[str, ...]
    last: int
    every: int
    early: bool

    def is_made(self, year: int) -> bool:
        return year > self.last and (year - self.last) % self.every == 0


def fleets_of(system: System) -> dict[str, list[str]]:
    """The series of each fleet. An index is a fleet of its own."""
    fleets: dict[str, list[str]] = {}
    for name, seen in system.observations.items():
        if seen.kind in ("element", "index"):
            fleets.setdefault(fleet_and_label(name)[0] if seen.kind == "element" else name, []).append(name)
        elif seen.is_data:
            raise UnsupportedError(
                f"An evaluation at age simulates catches and surveys, and {system.name} is also fitted to the series "
                f"'{name}'. Evaluate a model without it."
            )
    return fleets


def samplings(system: System, columns: Mapping[str, np.ndarray], interval: int) -> dict[str, Sampling]:
    """By fleet, for those that have not ended. A survey keeps its recent rhythm, slowed by `interval`.

    It reports the ages that it has had in at least half of its last samples.
    """
    years, found = columns["year"].astype(int), {}
    for fleet, names in fleets_of(system).items():
        seen = np.array([columns[keys.series(name).seen] for name in names])
        rows = np.flatnonzero(seen.any(axis=0))[-RECENT_YEARS:]
        if not len(rows):
            continue
        usual = seen[:, rows].mean(axis=1) >= 0.5
        series = tuple(name for name, kept in zip(names, usual, strict=True) if kept)
        last, gap = int(years[rows[-1]]), int(np.median(np.diff(rows))) if len(rows) > 2 else 1
        if is_catch(fleet):
            found[fleet] = Sampling(series, last, 1, early=False)
        elif series and years[-1] - last <= max(SURVEY_LAPSE, 2 * gap):
            found[fleet] = Sampling(series, last, gap * interval, early=bool(last == years[-1]))
    # The catch goes on as it was last given: by the fleets that were then fishing, or summed.
    latest = max((one.last for fleet, one in found.items() if is_catch(fleet)), default=0)
    return {fleet: one for fleet, one in found.items() if not is_catch(fleet) or one.last == latest}


def sampled(
    system: System, names: list[str], now: Values, following: Values, chance: Values, noise: float
) -> dict[str, Any]:
    """The values of one fleet's series, on the scale of their errors. `noise` is a factor on those.

    `chance` is independent between series. Errors that the model correlates between ages are made so here.
    """
    later = {keys.state(name).next: following[name] for name in system.states if name in following}
    known = {**system.latest, **later, **now}
    moments = system.evaluate(keys.moments(names), known)
    scores = correlated_scores(system, {name: chance[name] for name in names}, known)
    return {
        name: mean + sd * noise * system.observations[name].error.from_chance(scores[name], sd)
        for name, mean, sd in zip(names, moments[::2], moments[1::2], strict=True)
    }
