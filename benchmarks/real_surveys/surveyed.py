"""The stocks, and the score of any estimates of their status.

The folder holds `inputs.csv` (stock, year, catch, index1, ...) and `answers.csv`, with each stock's species, its
`history` of fishing, and the assessment's last b_bmsy and f_fmsy.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fishstate as fs
from benchmarks.real_stocks.assessed import FOLDS

STATUS = ("b_bmsy", "f_fmsy")


@dataclass(frozen=True)
class Surveyed:
    """`answers` has a row for each stock, with its `fold`, and `years` a row for each of its years."""

    answers: pd.DataFrame
    years: pd.DataFrame

    @classmethod
    def read(cls, folder: Path) -> Surveyed:
        answers = pd.read_csv(folder / "answers.csv")
        # A species is never on both sides of a fold, since its stocks share their biology.
        answers["fold"] = [zlib.crc32(name.encode()) % FOLDS for name in answers.species.fillna(answers.stock)]
        return cls(answers.set_index("stock"), pd.read_csv(folder / "inputs.csv"))

    def table(self, name: str) -> pd.DataFrame:
        return self.years[self.years.stock == name].drop(columns="stock").dropna(axis=1, how="all")

    def stock(self, name: str) -> fs.Stock:
        table = self.table(name)
        return fs.read(table, catch="catch", index=[column for column in table if column.startswith("index")])


def record(fit: fs.Fit) -> dict[str, Any]:
    """A row of the table that `score` takes."""
    estimates = fit.estimates()
    ends = {f"{name} {key}": value for name in STATUS for key, value in estimates[name].items()}
    return {"converged": fit.converged} | ends


def constant_guess(answers: pd.DataFrame, by_history: bool) -> pd.DataFrame:
    """For each stock, the median and central 95% of the assessments of the other folds."""
    rows = {}
    for name, own in answers.iterrows():
        others = answers[answers.fold != own.fold]
        alike = others[others.history == own.history] if by_history else others
        quantiles = (alike if len(alike) > 1 else others)[list(STATUS)].quantile([0.5, 0.025, 0.975])
        ends = zip(("estimate", "low", "high"), quantiles.index, strict=True)
        rows[name] = {f"{k} {end}": quantiles.loc[share, k] for end, share in ends for k in STATUS} | {
            "converged": True
        }
    return pd.DataFrame(rows).T.astype(float)


def score(found: pd.DataFrame, answers: pd.DataFrame) -> pd.Series:
    """Of a `record` for each stock. Every fit counts, converged or not."""
    answers, figures = answers.loc[found.index], {"stocks": len(found), "converged %": 100 * found.converged.mean()}
    for name, label in zip(STATUS, "BF", strict=True):
        ratio, low, high = found[f"{name} estimate"] / answers[name], found[f"{name} low"], found[f"{name} high"]
        figures |= {
            f"{label} bias": ratio.median(),
            f"{label} error": np.exp(abs(np.log(ratio)).median()),
            f"{label} covered %": 100 * answers[name].between(low, high).mean(),
            f"{label} width": (high / low).median(),
        }
    flagged, overfished = found["f_fmsy estimate"] > 1, answers.f_fmsy > 1
    alarms = {"overfishing found %": flagged[overfished].mean(), "false alarms %": flagged[~overfished].mean()}
    return pd.Series(figures | {name: 100 * share for name, share in alarms.items()})
