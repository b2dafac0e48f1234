"""The default advice on each fitted stock, against the catch at FMSY of its assessment."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fishstate as fs
from benchmarks.real_stocks.assessed import Assessed
from fishstate.decisions.advice.options import advised_policy
from fishstate.decisions.advice.verdict import GRADES, judge
from fishstate.workflows.cluster import run_each
from fishstate.workflows.outputs import file_stem


def _advised(path: Path) -> dict[str, Any]:
    """As `fishstate advise` gives it, without the other options."""
    fit = fs.load(path)
    policy, ices = advised_policy(fit, paths=4096), advised_policy(fit, advice="ices", paths=4)
    verdict = judge(fit, policy, fs.diagnose(fit, peels=0))
    status = fit.estimates()["b_bmsy"]["estimate"]
    return {"catch": policy.catch, "ices": ices.catch, "verdict": verdict.grade, "status": status}


def advised(assessed: Assessed, batch: Path, method: str, scheduler: str | None, workers: int | None) -> pd.DataFrame:
    """By stock: the advised `catch`, its `verdict`, the `ices` rule's catch, and the estimated `status`."""
    paths = {name: batch / "stocks" / file_stem(name) / f"{method}.nc" for name in assessed.answers.index}
    rows = {}
    for name, result in run_each(_advised, ((k, (p,)) for k, p in paths.items() if p.exists()), scheduler, workers):
        if isinstance(result, Exception):
            raise RuntimeError(f"{name} gave no advice") from result
        rows[name] = result
    return pd.DataFrame.from_dict(rows, orient="index").sort_index()


def by_verdict(advice: pd.DataFrame, assessed: Assessed) -> pd.DataFrame:
    table = advice.join(assessed.answers)
    table = table.assign(ratio=table.catch / table.catch_at_fmsy, status_ratio=table.status / table.b_bmsy)
    groups = {"all": table, "ICES rule": table.assign(ratio=table.ices / table.catch_at_fmsy)}
    groups |= {grade: table[table.verdict == grade] for grade in GRADES}
    return pd.DataFrame({name: _summary(part) for name, part in groups.items()}).round(2)


def _summary(part: pd.DataFrame) -> dict[str, float]:
    ratio = part.ratio.dropna()
    return {
        "stocks": len(part),
        "median advice over the assessment's catch at FMSY": ratio.median(),
        "advice over twice that catch, %": 100 * (ratio > 2).mean(),
        "advice under half of it, %": 100 * (ratio < 0.5).mean(),
        "the same, of stocks at or above BMSY, %": 100 * (ratio[part.b_bmsy >= 1] < 0.5).mean(),
        "median for stocks under 0.5 BMSY": ratio[part.b_bmsy < 0.5].median(),
        "median error in advice, as a factor": np.maximum(ratio, 1 / ratio).median(),
        "median error in B/BMSY, as a factor": np.maximum(part.status_ratio, 1 / part.status_ratio).median(),
    }
