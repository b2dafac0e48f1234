"""Status from real catches and real surveys, against the full assessments and beside plain guesses."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

import fishstate as fs
from benchmarks.real_surveys.surveyed import Surveyed, constant_guess, record, score
from benchmarks.stocks import over

# Each takes a stock's history of fishing.
MODELS: dict[str, Callable[[str], fs.Model]] = {
    "schaefer": lambda history: fs.models.schaefer(),
    "default": lambda history: fs.models.default(),
    "with history": fs.models.default,
}


def fitted(stock: fs.Stock, model: str, history: str, method: str) -> dict[str, Any]:
    return record(fs.fit(MODELS[model](history), stock, method))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds inputs.csv and answers.csv")
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=MODELS)
    parser.add_argument("--method", default="bayes")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scheduler")
    settings = parser.parse_args()
    surveyed = Surveyed.read(settings.folder)
    answers = surveyed.answers
    found = {"a constant": constant_guess(answers, False), "a constant by history": constant_guess(answers, True)}
    for model in settings.models:
        jobs = ((surveyed.stock(name), model, history, settings.method) for name, history in answers.history.items())
        found[model] = pd.DataFrame(over(fitted, jobs, settings), answers.index)
    print(pd.DataFrame({name: score(table, answers) for name, table in found.items()}).round(2).to_string())


if __name__ == "__main__":
    main()
