"""A stock with every age and Baranov's catches, simulated without the package, for the life-history model to recover.

`python -m benchmarks.simulated_life` writes the bundled case's data.
"""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

STEEPNESS, RECRUITS, YEARS = 0.75, 20_000.0, 40  # Recruits are in thousands, so that catches are in tonnes.


class Simulated(NamedTuple):
    data: pd.DataFrame
    truth: dict[str, float]


def biology(mortality: float = 0.25, ages: int = 8) -> pd.DataFrame:
    """Weights in kg. Growth and maturity keep pace with `mortality`."""
    age = np.arange(1, ages + 1)
    weights = [4 * (1 - np.exp(-1.3 * mortality * (age + late))) ** 3 for late in (0.3, 0.8)]
    maturity = 1 / (1 + np.exp(-7 * (mortality * age - 0.8)))
    columns = {"stock_weight": weights[0], "catch_weight": weights[1], "maturity": maturity}
    return pd.DataFrame({"age": age, "natural_mortality": mortality, **columns}).round(4)


class Population:
    def __init__(self, table: pd.DataFrame, selected_at: float) -> None:
        self.table, self.mortality = table, table.natural_mortality.to_numpy()
        self.spawning = (table.stock_weight * table.maturity).to_numpy()
        self.selectivity = 1 / (1 + np.exp(-5.5 * (table.age.to_numpy() - selected_at) / (selected_at + 0.5)))
        self.unfished = RECRUITS * self.per_recruit(0) @ self.spawning

    def per_recruit(self, F: float) -> np.ndarray:
        total = self.mortality + F * self.selectivity
        numbers = np.exp(total - np.cumsum(total))
        numbers[-1] /= 1 - np.exp(-total[-1])
        return numbers

    def caught(self, numbers: np.ndarray, F: float) -> np.ndarray:
        total = self.mortality + F * self.selectivity
        return numbers * F * self.selectivity / total * (1 - np.exp(-total))

    def recruits(self, spawners: float) -> float:
        return 4 * STEEPNESS * RECRUITS * spawners / ((1 - STEEPNESS) * self.unfished + (5 * STEEPNESS - 1) * spawners)

    def steady(self, F: float) -> np.ndarray:
        numbers, recruits = self.per_recruit(F), RECRUITS
        for _ in range(200):
            recruits = self.recruits(recruits * numbers @ self.spawning)
        return recruits * numbers

    def at_msy(self) -> tuple[float, float, float]:
        """F, the catch and the spawners."""
        rates = self.mortality[-1] * np.geomspace(0.2, 6, 300)
        catches = [self.caught(self.steady(F), F) @ self.table.catch_weight for F in rates]
        best = int(np.argmax(catches))
        return rates[best], catches[best], self.steady(rates[best]) @ self.spawning


def simulate(table: pd.DataFrame, seed: int, last_pressure: float, selected_at: float = 3.0) -> Simulated:
    """F rises from half of FMSY to nearly twice it, and then moves to `last_pressure` times it."""
    rng, stock = np.random.default_rng(seed), Population(table, selected_at)
    fmsy, msy, bmsy = stock.at_msy()
    course = np.interp(np.arange(YEARS), [0, 18, 30, YEARS], [0.5, 1.8, last_pressure, last_pressure])
    numbers, deviation, rows = stock.steady(0.5 * fmsy), 0.0, []
    for year, F in enumerate(fmsy * course * rng.lognormal(0, 0.1, YEARS), 1985):
        caught, spawners = stock.caught(numbers, F), numbers @ stock.spawning
        catch = caught @ table.catch_weight
        survey = 0.002 * (numbers * stock.selectivity) @ table.stock_weight * rng.lognormal(0, 0.2)
        rows.append((year, catch, survey, catch / caught.sum() * rng.lognormal(0, 0.06)))
        survivors = numbers * np.exp(-stock.mortality - F * stock.selectivity)
        deviation = 0.3 * deviation + rng.normal(0, 0.45)
        numbers = np.r_[stock.recruits(spawners) * np.exp(deviation), survivors[:-2], survivors[-2:].sum()]
    data = pd.DataFrame(rows, columns=["year", "catch", "survey", "mean_weight"])
    data.loc[:9, "survey"], data.loc[: YEARS - 11, "mean_weight"] = np.nan, np.nan
    status = {"b_bmsy": numbers @ stock.spawning / bmsy, "f_fmsy": catch / spawners / (msy / bmsy)}
    return Simulated(data.round({"catch": 0, "survey": 2, "mean_weight": 3}), {"msy": msy, **status})


if __name__ == "__main__":
    folder, made = Path(__file__).parents[1] / "data", simulate(biology(), seed=1, last_pressure=1.2)
    biology().to_csv(folder / "simulated_biology.csv", index=False)
    made.data.to_csv(folder / "simulated_life_history.csv", index=False)
    print(made.truth)
