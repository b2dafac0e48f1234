"""A run's indices, as the pooled stock will go on to give them:

    log index = log q + power × log Σ weight[a] N[a] + error

A weight is what a fish alive on 1 January added to the index in recent years. It holds the survey's selectivity, its
units, its area and the survival until its time of year. Reports do not say alike what an index follows, and version
3.24 has no survey's selectivity by length. So each possible meaning is tried against the run's own `Vuln_bio`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fishstate.ages.imports.pooling import Pooled, numbers_at
from fishstate.core.data.stock import Index
from fishstate.policy.constants import SURVEY_LAPSE
from fishstate.readers.formats.synthesis.indices import RunIndex
from fishstate.readers.formats.synthesis.run import Run

RECENT_YEARS = 3
_POINTS = 10  # The last, which give an index's stated error.
# On the log scale. The level may be out, as fish grow between the survey and the time of the report's weights.
_MOST_ERROR, _MOST_MISFIT, _AS_GOOD = 0.7, 0.15, 0.01


class _Meaning(NamedTuple):
    """What an index may follow, and the `amounts` of that by year and age."""

    words: str
    amounts: np.ndarray


@dataclass(frozen=True)
class ImportedSurvey:
    """`index` has its data, and `expected` the run's prediction of them.

    One that has ended or cannot be simulated has no `weights`, and `follows` then says why. `misfit` is the sd
    of the log of our amount over the run's own.
    """

    name: str
    index: Index
    expected: np.ndarray
    follows: str
    weights: np.ndarray | None = None
    power: float = 1.0
    sd: float = np.nan
    misfit: float = np.nan

    def catchability(self, years: np.ndarray, own: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        """The run's `own` numbers give what it expected of the latest points. Those that are `drawn`, (draw, year,
        age), give the same as its own over the whole series."""
        logs, in_draws = (
            self.power * np.log(N[..., self.index.years - years[0], :] @ self.weights) for N in (own, drawn)
        )
        return np.exp((np.log(self.expected) - logs)[-RECENT_YEARS:].mean() + (logs - in_draws).mean(axis=-1))


def surveys_of(run: Run, stock: Pooled) -> list[ImportedSurvey]:
    return [_survey(run, stock, one) for one in run.indices]


@np.errstate(all="ignore")
def _survey(run: Run, stock: Pooled, given: RunIndex) -> ImportedSurvey:
    points = _yearly_points(run, given)
    observed, expected, se = given.observed[points], given.expected[points], given.se[points]
    index = Index(given.time[points], observed, se)
    if not len(points):
        return ImportedSurvey(given.name, index, expected, "Left out: it has no positive values in the run's years")
    gap = np.median(np.diff(index.years[-6:])) if len(points) > 2 else 1
    if run.years[-1] + 1 - index.years[-1] > max(SURVEY_LAPSE, 2 * gap):
        return ImportedSurvey(given.name, index, expected, f"Ended in {index.years[-1]}")

    def errors(meaning: _Meaning) -> np.ndarray:
        """Some versions raise `Vuln_bio` to the index's power, and some do not."""
        ours, theirs = np.log(meaning.amounts[index.years - run.years[0]].sum(axis=1)), np.log(given.vulnerable[points])
        return min((np.nan_to_num(b * ours - theirs, nan=np.inf) for b in (1, given.power)), key=_size)

    meanings = list(_meanings(run, stock, given, float(index.time[-1] % 1)))
    sizes = np.array([_size(errors(meaning)) for meaning in meanings])
    best = int(np.argmax(sizes <= sizes.min() + _AS_GOOD))
    misfit = float(errors(meanings[best]).std())
    weights = (meanings[best].amounts / stock.N[:-1])[-RECENT_YEARS:].mean(axis=0)
    if not (sizes[best] <= _MOST_ERROR and misfit <= _MOST_MISFIT and weights.any() and 0.05 < given.power < 5):
        return ImportedSurvey(given.name, index, expected, "Left out: it follows no numbers or biomass of the stock")
    sd = max(np.sqrt(np.mean(se[-_POINTS:] ** 2)), np.sqrt(np.mean(np.log(observed / expected) ** 2)), 0.01)
    follows = meanings[best].words + (f", to the power {given.power:.3g}" if given.power != 1 else "")
    return ImportedSurvey(given.name, index, expected, follows, weights, given.power, float(sd), misfit)


def _size(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _yearly_points(run: Run, given: RunIndex) -> np.ndarray:
    """The usable points, in order. A year with several keeps the one nearest to the usual time of year."""
    years, within = np.floor(given.time), given.time % 1
    usable = np.flatnonzero((given.observed > 0) & (given.expected > 0) & (given.se >= 0) & np.isin(years, run.years))
    if not len(usable):
        return usable
    times, counts = np.unique(within[usable].round(2), return_counts=True)
    usable = usable[np.lexsort((abs(within[usable] - times[counts.argmax()]), years[usable]))]
    return usable[np.unique(years[usable], return_index=True)[1]]


def _meanings(run: Run, stock: Pooled, given: RunIndex, time: float) -> Iterator[_Meaning]:
    """The plainest first."""
    season, numbers = numbers_at(run, time)
    present = numbers[:, min(given.area, numbers.shape[1] - 1)]
    ages = np.arange(present.shape[-1])
    spawning = stock.N[:-1] * stock.output[:-1] * np.exp(-run.spawning * (stock.F + stock.M))
    if given.fleet in run.selectivity:
        selected = present * np.nan_to_num(run.selectivity[given.fleet][:-1, season])
    else:
        selected = present * np.nan_to_num(run.age_selectivity.get(given.fleet, np.ones(2))[:-1])
    weights = run.weights.get(given.fleet)
    mass = selected * (stock.catch_weight[:, None] if weights is None else np.nan_to_num(weights[:-1, season]))
    yield _Meaning("The SSB", spawning)
    yield _Meaning("Selected numbers", selected.sum(axis=1))
    yield _Meaning("Selected biomass", mass.sum(axis=1))
    yield _Meaning("Recruits", stock.N[:-1] * (ages == 0))
    if given.fleet not in run.selectivity:
        for half in np.arange(0, len(ages) / 2, 0.25):
            curve = 1 / (1 + 19 ** ((half - ages) / (1 + half / 2)))
            for words, amounts in (("Numbers", selected), ("Biomass", mass)):
                yield _Meaning(f"{words} from about age {half:.0f}, by a fitted curve", amounts.sum(axis=1) * curve)
