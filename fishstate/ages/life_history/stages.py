"""Ages, joined into at most `MOST_STAGES` stages, since a filter's work grows with the cube of its states.

Neighbouring ages that are much alike are joined first. Of those who survive a year in a stage of k ages, the share
that moves on is that of its oldest age in a steady stock. So the steady numbers in each stage are exact at any fishing,
and only the differences within a stage are lost.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pytensor.tensor as pt

from fishstate.ages.life_history.biology import Biology

MOST_STAGES = 8


@dataclass(frozen=True, eq=False)
class Stages:
    """The means of each stage's ages. `spawning_weight` is maturity times weight, and `width` the number of ages."""

    labels: list[str]
    width: list[int]
    age: np.ndarray
    natural_mortality: np.ndarray
    stock_weight: np.ndarray
    catch_weight: np.ndarray
    spawning_weight: np.ndarray

    def per_recruit(self, survival: Any) -> Any:
        """The steady numbers in each stage for one recruit a year, given each stage's yearly `survival`."""
        numbers, entering = [], 1.0
        for stage, width in enumerate(self.width[:-1]):
            alive = survival[stage]
            numbers.append(entering * _years_lived(alive, width))
            entering = entering * alive**width
        return pt.stack([*numbers, entering / (1 - survival[-1])])

    def a_year_on(self, numbers: Any, survival: Any, recruits: Any) -> Any:
        following, entering = [], recruits
        for stage, width in enumerate(self.width[:-1]):
            alive = survival[stage]
            survivors = numbers[stage] * alive
            leaving = survivors if width == 1 else survivors * alive ** (width - 1) / _years_lived(alive, width)
            following.append(entering if width == 1 else entering + survivors - leaving)
            entering = leaving
        return pt.stack([*following, entering + numbers[-1] * survival[-1]])


def _years_lived(survival: Any, width: int) -> Any:
    return 1.0 if width == 1 else (1 - survival**width) / (1 - survival)


def stages_of(biology: Biology, most: int = MOST_STAGES) -> Stages:
    spawning = biology.maturity * biology.stock_weight
    # Ages count by their numbers in a stock that is fished lightly, at half of M.
    mortality = biology.natural_mortality + biology.maturity * biology.adult_mortality / 2
    numbers = np.exp(mortality - np.cumsum(mortality))
    numbers[-1] /= 1 - np.exp(-mortality[-1])
    weight = np.maximum(biology.stock_weight, 1e-3 * biology.stock_weight.max())
    # The last keeps old stages short: the mix of ages in a long one shifts with the fishing.
    traits = np.column_stack([np.log(weight), 2 * biology.maturity, biology.natural_mortality, np.cumsum(mortality)])

    def unlikeness(ages: list[int]) -> float:
        mass = (numbers * weight)[ages]
        return float(mass @ ((traits[ages] - np.average(traits[ages], 0, mass)) ** 2).sum(axis=1))

    groups = [[row] for row in range(len(numbers))]
    while len(groups) > most:
        # The recruits stay apart.
        pairs = pairwise(groups[1:])
        first = 1 + int(np.argmin([unlikeness(a + b) - unlikeness(a) - unlikeness(b) for a, b in pairs]))
        groups[first : first + 2] = [groups[first] + groups[first + 1]]

    def means(values: np.ndarray) -> np.ndarray:
        return np.array([np.average(values[ages], weights=numbers[ages]) for ages in groups])

    ends = [(int(biology.age[ages[0]]), int(biology.age[ages[-1]])) for ages in groups]
    labels = [str(low) if low == high else f"{low}-{high}" for low, high in ends[:-1]] + [f"{ends[-1][0]}+"]
    by_age = (biology.age, biology.natural_mortality, biology.stock_weight, biology.catch_weight, spawning)
    return Stages(labels, [len(ages) for ages in groups], *map(means, by_age))
