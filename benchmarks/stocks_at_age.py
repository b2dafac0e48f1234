"""Simulated stocks at age, in plain NumPy and apart from fishstate's own model, so that each can test the other.

`python -m benchmarks.stocks_at_age` writes the bundled one.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import fishstate as fs

FIRST_YEAR = 1981
SDS = {"recruit": 0.45, "survival": 0.08, "F": 0.12, "catch": 0.15, "spring": 0.25, "autumn": 0.35}
F_CORRELATION = 0.8
TIMING = {"spring": 0.2, "autumn": 0.8}
# Mean F at equal steps through the series: fished down, then partly rebuilt.
_HISTORY = (0.25, 0.5, 0.85, 0.7, 0.4, 0.35)
_BREAK = 60_000  # Tonnes of spawners below which recruits fall.


@dataclass(frozen=True)
class Simulated:
    """The data as a wide table, and the true values by year. Under a fleet's name is its mean F."""

    table: pd.DataFrame
    truth: pd.DataFrame
    fbar: str

    @property
    def stock(self) -> fs.Stock:
        return fs.read(self.table, format="at-age", fleets=None if "catch" in set(self.table.series) else "separate")


def simulated(seed: int, years: int = 40, ages: range = range(1, 9), walks: bool = True, fleets: int = 1) -> Simulated:
    """With `walks`, recruits and F follow the random walks of the fitted model. Without, they do as real ones might:
    recruits follow a hockey stick, and F a history. Of several `fleets`, each takes older fish than the last."""
    rng, count, place = np.random.default_rng(seed), len(ages), np.linspace(1, 8, len(ages))
    weight, maturity = 9 * (1 - np.exp(-0.25 * place)) ** 3, 1 / (1 + np.exp(-2 * (place - 3.5))) * (place > 1)
    M, in_fbar = (0.2 + 0.4 * np.exp(1 - place)) * min(1, 8 / count), (place > 2.9) & (place < 6.1)
    shared = np.minimum(np.arange(count), count - 2)
    selectivity = (1 / (1 + np.exp(-1.8 * (place - 2.6))))[shared] * min(1, 8 / count)
    lags = abs(np.subtract.outer(np.arange(count - 1), np.arange(count - 1)))
    covariance = SDS["F"] ** 2 * F_CORRELATION**lags
    steps = rng.multivariate_normal(np.zeros(count - 1), covariance, (fleets, years + 1))[..., shared]
    if walks:
        # Over very many years a free walk would leave the range of real stocks, so its steps are shortened.
        F = 0.4 * selectivity * np.exp(np.cumsum(steps, axis=1) * min(1, (60 / years) ** 0.5))
    else:
        level = np.interp(np.arange(years + 1), np.linspace(0, years, len(_HISTORY)), _HISTORY)
        F = level[:, None] * selectivity * np.exp(steps * 0.7)
    liking = np.exp(np.outer(np.linspace(0, 0.6, fleets), place[shared] - 4))
    names = ["catch"] if fleets == 1 else [f"catch_fleet{number + 1}" for number in range(fleets)]
    by_fleet = dict(zip(names, F * (liking / liking.sum(axis=0))[:, None], strict=True))
    F = sum(by_fleet.values())
    Z, N = F + M, np.empty((years + 1, count))
    N[0] = 150_000 * np.exp(-np.cumsum(np.append(0, Z[0, :-1])))
    for t in range(years):
        left = N[t] * np.exp(-Z[t])
        N[t + 1, 1:] = np.append(left[:-2], left[-2] + left[-1]) * np.exp(rng.normal(0, SDS["survival"], count - 1))
        likely = N[t, 0] if walks else 150_000 * min(N[t] @ (weight * maturity) / _BREAK, 1)
        N[t + 1, 0] = likely * np.exp(rng.normal(0, SDS["recruit"]))

    calendar, columns = FIRST_YEAR + np.arange(years + 1), [f"age_{age}" for age in ages]

    def rows(name: str, values: np.ndarray, span: slice = slice(None)) -> pd.DataFrame:
        table = pd.DataFrame(np.broadcast_to(values, N.shape), columns=columns)
        return pd.concat([pd.DataFrame({"year": calendar, "series": name, "timing": TIMING.get(name)}), table], axis=1)[
            span
        ]

    def seen(name: str, expected: np.ndarray) -> np.ndarray:
        return expected * np.exp(rng.normal(0, SDS[name], N.shape))

    def survey(name: str, q: np.ndarray, oldest: int) -> np.ndarray:
        values = seen(name, q[np.minimum(np.arange(count), oldest - 1)] * N * np.exp(-TIMING[name] * Z))
        return np.where(np.arange(count) <= oldest, values, np.nan)

    parts = [
        *(rows(name, seen("catch", N * own / Z * -np.expm1(-Z)), slice(years)) for name, own in by_fleet.items()),
        rows("spring", survey("spring", 0.002 * place**0.5, count - 2), slice(years // 5, None)),
        rows("autumn", survey("autumn", 0.01 / place, count // 2), slice(years // 2, years)),
        rows("stock_weight", weight),
        rows("catch_weight", weight * (1 + 0.5 / place**2), slice(years)),
        rows("maturity", maturity),
        rows("natural_mortality", M),
    ]
    truth = {"ssb": N @ (weight * maturity), "fbar": F[:, in_fbar].mean(axis=1), "recruits": N[:, 0]}
    truth |= {name: own[:, in_fbar].mean(axis=1) for name, own in by_fleet.items() if fleets > 1}
    chosen = np.array(ages)[in_fbar]
    table = pd.concat(parts, ignore_index=True).astype({"timing": float})
    return Simulated(table, pd.DataFrame(truth, pd.Index(calendar, name="year")), f"{chosen[0]}-{chosen[-1]}")


if __name__ == "__main__":
    made, folder = simulated(seed=1, walks=False), Path(__file__).parents[1] / "data"
    made.table.to_csv(folder / "simulated_at_age.csv", index=False, float_format="%.5g", lineterminator="\n")
    made.truth.to_csv(folder / "simulated_at_age_truth.csv", float_format="%.5g", lineterminator="\n")
