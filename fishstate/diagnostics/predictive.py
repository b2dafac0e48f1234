"""Could the model have made these data? Before the fit, from the priors; after it, from its draws."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import chdtr, ndtr

from fishstate.core.model import keys
from fishstate.core.model.columns import data_columns
from fishstate.core.results.fit import Fit
from fishstate.core.simulation.replicates import simulate_like
from fishstate.diagnostics.check import Check, NotApplicableError, by_p_values, two_sided
from fishstate.diagnostics.fitted import Arrays, Expected, data_of, data_series
from fishstate.diagnostics.significance import FEWEST

_PRIOR_DRAWS, _MOST_CELLS = 4000, 20_000_000
_FEWEST_SURVIVORS = 0.01
_COLUMNS = ["series", "statistic", "p"]
_TOO_SHORT = f"No series has the {FEWEST} points that a test needs."


def prior_replicates(fit: Fit, rng: np.random.Generator, most: int = _PRIOR_DRAWS) -> tuple[Arrays, float]:
    """Series simulated from the priors, (draw, observed year) in the data's units, and the share of draws kept.

    A draw is kept if its stock could supply the recorded catches.
    """
    system, stock = fit.system, data_of(fit)
    width = len(stock.state_years) * (len(system.observations) + len(system.states))
    count = int(np.clip(_MOST_CELLS // width, 200, most))
    with np.errstate(all="ignore"):
        series = simulate_like(system, stock, system.prior_draws(count, rng), rng, count).series
    kept = np.all(series["catch"][:, :-1] >= 0.95 * stock.catch, axis=1)
    kept |= not system.has_biomass or "catch" in system.observations  # Such a model makes its own catches.
    columns = data_columns(system, stock)
    rows = {name: f"index:{name}" if name in system.indices else name for name in data_series(system)}
    return {name: series[key][kept][:, columns[keys.series(name).seen] > 0] for name, key in rows.items()}, float(
        kept.mean()
    )


def prior_table(fit: Fit, rng: np.random.Generator) -> pd.DataFrame:
    """Two-sided p-values of each series' overall change and year-to-year variation, among the priors' stocks.

    The share of those that can supply the catches is in `attrs["surviving"]`.
    """
    system, stock = fit.system, data_of(fit)
    if fit.method != "bayes" and not any(prior.stated for prior in system.free.values()):
        raise NotApplicableError("This estimator does not use the default priors, and none was stated.")
    if system.flat:
        raise NotApplicableError("A flat start has no prior to simulate from.")
    (replicates, surviving), columns = prior_replicates(fit, rng), data_columns(system, stock)
    rows = []
    for name, values in replicates.items():
        seen = columns[keys.series(name).seen] > 0
        with np.errstate(all="ignore"):
            values = np.log(values) if system.observations[name].log else values
        values = values[np.isfinite(values).all(axis=1)]
        if seen.sum() >= FEWEST and len(values):
            both, third = np.vstack([columns[keys.series(name).value][seen], values]), seen.sum() // 3
            change, variation = both[:, -third:].mean(axis=1) - both[:, :third].mean(axis=1), np.diff(both).std(axis=1)
            rows.append((name, "overall change", two_sided(np.mean(change[1:] < change[0]))))
            rows.append((name, "year-to-year variation", _of_scatter(name, np.mean(variation[1:] < variation[0]))))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table.attrs["surviving"] = surviving
    return table


def _of_scatter(name: str, below: float) -> float:
    """The p-value of a series' scatter. Quotas make catches smoother than a model allows for, and that is no fault."""
    return 1 - below if name == "catch" else two_sided(below)


def prior_check(table: pd.DataFrame, level: float) -> Check:
    name, remedy = ("prior predictive", "The priors all but rule out these data. Check their units, or widen them.")
    if (share := table.attrs["surviving"]) < _FEWEST_SURVIVORS:
        return Check(name, False, f"Only {share:.1%} of the priors' stocks could supply the catches.", remedy)
    return by_p_values(name, _labelled(table), level, "a conflict with the priors", remedy)


def posterior_table(series: dict[str, Expected]) -> pd.DataFrame:
    """Posterior predictive p-values of the spread, the largest and the trend of each series' errors.

    Given a draw, a replicate's errors are independent standard normals, so each tail area is known exactly.
    """
    rows = []
    for name, one in series.items():
        z = one.scores()
        z, n, time = z[np.isfinite(z).all(axis=1)], len(one.years), one.years - one.years.mean()
        if n >= FEWEST and len(z):
            p_values = {
                "spread": _of_scatter(name, chdtr(n, np.sum(z**2, axis=1)).mean()),
                "largest error": np.mean(1 - (1 - 2 * ndtr(-abs(z).max(axis=1))) ** n),
                "trend": two_sided(ndtr(z @ time / np.linalg.norm(time)).mean()),
            }
            rows += [(name, key, p) for key, p in p_values.items()]
    return pd.DataFrame(rows, columns=_COLUMNS)


def posterior_check(table: pd.DataFrame, level: float) -> Check:
    return by_p_values(
        "posterior predictive",
        _labelled(table),
        level,
        "a misfit",
        "Data simulated from the fit do not look like these. For an outlier try Student's t errors; for a trend, a "
        "change in catchability; for the spread, free the series' sd.",
    )


def _labelled(table: pd.DataFrame) -> dict[str, float]:
    if table.empty:
        raise NotApplicableError(_TOO_SHORT)
    return {f"the {row.statistic} of '{row.series}'": row.p for row in table.itertuples()}
