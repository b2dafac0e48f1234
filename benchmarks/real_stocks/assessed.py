"""The assessed stocks, and fitting them as `fishstate batch` does.

The folder holds three tables. `assessed_inputs.csv` (stock, year, catch, index) is all that a fit sees.
`assessed_answers.csv` has each stock's species, group and last assessed b_bmsy, f_fmsy, msy, biomass and catch_at_fmsy.
`assessed_histories.csv` has b_bmsy and biomass by year.
"""

import sys
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from fishstate.core.data.stock import Stock
from fishstate.core.model.model import Model
from fishstate.core.model.system import System
from fishstate.workflows.batch import batch
from fishstate.workflows.cases.case import Case

FOLDS = 5


@dataclass(frozen=True)
class Assessed:
    """`answers` has a row for each stock, and `years` a row for each of its years."""

    folder: Path
    answers: pd.DataFrame
    years: pd.DataFrame

    @classmethod
    def read(cls, folder: Path) -> "Assessed":
        inputs, answers, histories = (
            pd.read_csv(folder / f"assessed_{name}.csv") for name in ("inputs", "answers", "histories")
        )
        # A species is never on both sides of a fold, since its stocks share their biology.
        answers["fold"] = [zlib.crc32(species.encode()) % FOLDS for species in answers.species]
        return cls(folder, answers.set_index("stock"), inputs.merge(histories, on=["stock", "year"], how="left"))

    def without(self, fold: int) -> "Assessed":
        kept = self.answers[self.answers.fold != fold]
        return Assessed(self.folder, kept, self.years[self.years.stock.isin(kept.index)])


class _CaseByStock(Case):
    """The table of inputs, with a model chosen for each stock."""

    def __init__(self, assessed: Assessed, model_for: Callable[[str], Model], quick: bool) -> None:
        super().__init__(assessed.folder / "assessed_inputs.csv", None, {"by": "stock"})
        self._names, self._model_for = assessed.answers.index, model_for
        self.file.estimators = {"bayes": {"draws": 250, "tune": 100, "attempts": 1}} if quick else {}

    def stocks(self) -> dict[str, Any]:
        return {name: stock for name, stock in super().stocks().items() if name in self._names}

    def system(self, stock: Stock | None) -> System:
        return self._model_for(stock.name).bind(stock)


def fitted(
    assessed: Assessed, model_for: Callable[[str], Model], out: Path, quick: bool = False, **settings: Any
) -> dict[str, Any]:
    """Each stock's record from a batch in `out`. A rerun skips what is already there. `quick` chains are short."""

    def progress(done: int, total: int) -> None:
        print(f"\r{done} of {total}", end="\n" * (done == total), file=sys.stderr, flush=True)

    return batch(_CaseByStock(assessed, model_for, quick), out, finished=progress, **settings)["stocks"]


def estimates(records: dict[str, Any], quantity: str) -> pd.DataFrame:
    """By stock: `estimate`, `low` and `high`, which are NaN where the fit was refused."""
    rows = {name: record.get("estimates", {}).get(quantity, {}) for name, record in records.items()}
    return pd.DataFrame(list(rows.values()), list(rows), ["estimate", "low", "high"]).astype(float)
