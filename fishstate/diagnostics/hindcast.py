"""Each peel's forecast of the first year withheld from it, with that year's catch known.

MASE is the mean absolute error over that of repeating the last observation; below 1 shows skill. On five points
a sound model often scores above 1, so that alone is inconclusive. The check fails if the errors are also larger than
the forecasts said.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from fishstate.core.model import keys
from fishstate.core.model.columns import data_columns
from fishstate.core.model.observation import normal_score
from fishstate.core.results.fit import Fit
from fishstate.diagnostics import fitted
from fishstate.diagnostics.check import Check, NotApplicableError, p_text, share_of
from fishstate.diagnostics.peels import Peel
from fishstate.support.wording import listed

_DRAWS = 2000
_NAIVE_FLOOR = 0.1  # On the log scale, as in JABBA: a flat index makes the naive forecast unbeatable by luck.
_COLUMNS = ["series", "year", "observed", "naive", "low", "forecast", "high", "error", "naive_error", "score"]


def hindcast_table(fit: Fit, peels: list[Peel], rng: np.random.Generator) -> pd.DataFrame:
    """A row for each withheld value, with its `forecast` and 95% interval in the data's units.

    The errors are on the series' own scale, and `score` is the value's normal score in the forecast.
    """
    columns, rows = data_columns(fit.system, fitted.data_of(fit)), []
    for peel in (peel.fit for peel in peels if peel.fit):
        row = peel.next_year - int(columns["year"][0])
        now = {name: column[row : row + 1] for name, column in columns.items()}
        draws, states = fitted.thinned(peel, _DRAWS)
        values = {name: draws[name][:, None] for name in peel.system.free}
        values |= {name: history[:, -1:] for name, history in states.items()}
        following = fitted.random_step(peel.system, now | values, (min(_DRAWS, peel.size), 1), rng)
        for name, series in fitted.expected(peel.system, now, values, following).items():
            value, naive = (
                series.value[0],
                columns[keys.series(name).value][:row][columns[keys.series(name).seen][:row] > 0][-1],
            )
            low, high = fitted.quantiles(series.replicates(rng)[:, 0], [0.025, 0.975])
            forecast = np.nanmedian(series.prediction.mean)
            shown = peel.system.observations[name].natural(np.array([value, naive, low, forecast, high]))
            score = normal_score(np.nanmean(series.prediction.below(series.value)))
            rows.append((name, peel.next_year, *shown, value - forecast, value - naive, score))
    if not rows:
        raise NotApplicableError("No peel that converged has an observation in its first withheld year.")
    return pd.DataFrame(rows[::-1], columns=_COLUMNS)


def mase_table(fit: Fit, hindcasts: pd.DataFrame) -> pd.DataFrame:
    """By series: `mase`, the same with naive log errors of at least 0.1, and `p`, the chance of errors so large."""
    rows = []
    for name in fitted.data_series(fit.system):
        if len(part := hindcasts[hindcasts.series == name]):
            error, naive = part.error.abs().mean(), part.naive_error.abs()
            floored = naive.clip(lower=_NAIVE_FLOOR).mean() if fit.system.observations[name].log else np.nan
            p = chdtrc(len(part), (part.score**2).sum())
            rows.append((name, len(part), error / max(naive.mean(), 1e-12), error / floored, p))
    return pd.DataFrame(rows, columns=["series", "points", "mase", "mase_floored", "p"])


def hindcast_check(skill: pd.DataFrame, level: float) -> Check:
    unskilled = skill[skill.mase >= 1]
    failing = unskilled[unskilled.p < share_of(level, len(skill))]
    values = listed([f"{row.mase:.2f} for '{row.series}' (n = {row.points})" for row in skill.itertuples()])
    if len(failing):
        named = listed([f"'{row.series}' ({p_text(row.p)})" for row in failing.itertuples()])
        verdict = f"Forecasts of {named} are worse than repeating the last value, and miss by more than they allow."
    elif len(unskilled):
        verdict = (
            f"Forecasts of {listed([repr(name) for name in unskilled.series])} did no better than repeating the last "
            "value. Their errors are of the size forecast, so this may be chance, but no skill is shown."
        )
    else:
        verdict = "The forecasts beat repeating the last value."
    return Check(
        "hindcast",
        None if failing.empty and len(unskilled) else failing.empty,
        f"MASE is {values}. {verdict}",
        "Treat the projections with caution. Look for a recent change in the survey or in productivity.",
    )
