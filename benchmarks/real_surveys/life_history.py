"""The life-history model on the stocks that have biology, with its own error learnt from the other species.

The folder also holds `biology.csv` (stock and the columns of `--biology`) and `mean_weight.csv` (stock, year,
mean_weight).
"""

from __future__ import annotations

import argparse
import resource
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fishstate as fs
from benchmarks.real_surveys.surveyed import STATUS, Surveyed, constant_guess, score
from benchmarks.stocks import over
from fishstate.ages.life_history.model import MODEL_ERROR
from fishstate.core.results.model_error import status_factor, without_error

_SDS = np.arange(0, 1.55, 0.1)
_COVERED, _DRAWS = 85, 8000


def fitted(folder: Path, name: str, method: str, settings: dict[str, Any]) -> dict[str, Any]:
    """The draws of the status without the model's own error, and what the fit cost."""
    surveyed = Surveyed.read(folder)
    biology, weights = (pd.read_csv(folder / f"{file}.csv", index_col="stock") for file in ("biology", "mean_weight"))
    stock = fs.read(surveyed.table(name).merge(weights.loc[[name]], how="left", on="year"))
    start = time.process_time()
    fit = fs.fit(fs.models.life_history(biology.loc[name], surveyed.answers.history[name]), stock, method, **settings)
    draws = without_error(fit.system, fit.draws)
    return {key: draws[key].ravel() for key in STATUS} | {
        "converged": fit.converged,
        "seconds": time.process_time() - start,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "diagnostics": fit.diagnostics | fit.settings,
        "warnings": fit.warnings,
    }


def reported(fits: dict[str, Any], status_sd: float, msy_sd: float = MODEL_ERROR["msy"]) -> pd.DataFrame:
    """The table that `score` takes, with these log sds of the model's error."""
    rows, rng = {}, np.random.default_rng(0)
    for name, fit in fits.items():
        errors = np.exp(rng.standard_normal((_DRAWS, 2)) * [status_sd, msy_sd]).T
        stock, fishing = (np.resize(fit[key], _DRAWS) for key in STATUS)
        factor = status_factor(stock, errors[0])
        draws = {"b_bmsy": stock * factor, "f_fmsy": fishing / (factor * errors[1])}
        shares = {"estimate": 0.5, "low": 0.025, "high": 0.975}
        rows[name] = {f"{k} {end}": np.nanquantile(x, share) for k, x in draws.items() for end, share in shares.items()}
        rows[name]["converged"] = float(fit["converged"])
    return pd.DataFrame(rows).T


def learnt_sd(fits: dict[str, Any], answers: pd.DataFrame) -> float:
    """The least error in status with which the intervals of B/BMSY cover 85% of the assessments."""
    covering = (sd for sd in _SDS if score(reported(fits, sd), answers)["B covered %"] >= _COVERED)
    return next(covering, _SDS[-1])


def summary(fits: dict[str, Any], answers: pd.DataFrame) -> str:
    answers, folds = answers.loc[list(fits)], []
    for _, own in answers.groupby("fold"):
        sd = learnt_sd({name: fit for name, fit in fits.items() if name not in own.index}, answers)
        folds.append(reported({name: fits[name] for name in own.index}, sd))
    found = {
        "a constant": constant_guess(answers, False),
        "no model error": reported(fits, 0, 0),
        "cross-validated": pd.concat(folds),
        "as shipped": reported(fits, MODEL_ERROR["status"]),
    }
    costs = pd.DataFrame(fits).T[["seconds", "megabytes"]].astype(float).quantile([0.5, 1])
    scores = pd.DataFrame({name: score(table, answers) for name, table in found.items()})
    return f"{scores.round(2)}\nThe sd learnt from all: {learnt_sd(fits, answers):.1f}\n{costs.round()}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--method", default="bayes")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scheduler")
    settings = parser.parse_args()
    names = pd.read_csv(settings.folder / "biology.csv").stock.unique()
    fits = over(fitted, ((settings.folder, name, settings.method, {}) for name in names), settings)
    print(summary(dict(zip(names, fits, strict=True)), Surveyed.read(settings.folder).answers))


if __name__ == "__main__":
    main()
