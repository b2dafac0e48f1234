"""Estimates over the assessments' own. Every fit is scored, converged or not."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.real_stocks.assessed import Assessed, estimates
from fishstate.core.results.model_error import CEILING

QUANTITIES = ("f_fmsy", "b_bmsy", "msy", "biomass")


def convergence(records: dict[str, Any]) -> str:
    converged = sum(record.get("converged", False) for record in records.values())
    refused = sum("error" in record for record in records.values())
    return f"{converged} of {len(records)} converged ({converged / len(records):.1%}); {refused} were refused"


def against_assessments(records: dict[str, Any], assessed: Assessed) -> pd.DataFrame:
    columns = {}
    for quantity in QUANTITIES:
        found = estimates(records, quantity).join(assessed.answers[quantity].rename("assessed")).dropna()
        ratio = found.estimate / found.assessed
        columns[quantity] = {
            "stocks": len(found),
            "median estimate over the assessment's": ratio.median(),
            "median error, as a factor": np.maximum(ratio, 1 / ratio).median(),
            "95% intervals that cover it, %": 100 * found.assessed.between(found.low, found.high).mean(),
            "median interval, high over low": (found.high / found.low).median(),
        }
    high = estimates(records, "b_bmsy").high.dropna()
    columns["b_bmsy"][f"intervals that reach above {CEILING:g}, %"] = 100 * (high > CEILING).mean()
    return pd.DataFrame(columns).round(2)
