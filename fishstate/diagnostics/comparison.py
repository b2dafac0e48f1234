"""Ranking models of the same data by how well they predict each year from the years before.

Leaving out one point, as pointwise LOO does, lets a hidden state borrow from the years on both sides, which
rewards a model for interpolating. Advice rests on forecasts.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fishstate.core.model import keys
from fishstate.core.model.columns import data_columns
from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit, labelled
from fishstate.diagnostics.check import NotApplicableError
from fishstate.diagnostics.fitted import central, data_of
from fishstate.diagnostics.influence import prior_scores
from fishstate.diagnostics.one_step import one_step
from fishstate.diagnostics.peels import peels_of
from fishstate.support.errors import InputError
from fishstate.support.settings import check_count


def compare(fits: Sequence[Fit] | Mapping[str, Fit], peels: int = 0, seed: int = DEFAULT_SEED) -> pd.DataFrame:
    """Rank fits of the same observations by how well they predict each year from the years before.

    Parameters
    ----------
    fits
        A list of fits, or a mapping from labels to fits.
    peels
        How many of the last years to forecast from refits to the earlier data alone. 0 makes no refits.
    seed
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    pandas.DataFrame
        A row for each fit, the best first.

        - `score`: the summed one-step log predictive density at the estimate, less `parameters`. Higher is better.
        - `parameters`: their number. For Bayes, each counts by the share of its prior variance that the data removed.
        - `difference`, `se`: the score less the best, and its standard error. A difference under two standard errors
          decides nothing.
        - `converged`: whether the fit converged.
        - `future_score`, `future_years`: with `peels`, the log density of the last years, and how many of them count. A
          year counts if every fit's peel converged.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> fits = [fs.fit(model, stock, "ekf") for model in (fs.models.schaefer(), fs.models.fox())]
    >>> fs.compare(fits).index.tolist()
    ['fox', 'schaefer']
    """
    check_count("peels", peels, 0)
    check_count("seed", seed, 0)
    named = labelled(fits, lambda fit: fit.system.name)
    try:
        _require_same_data(named)
        yearly = {label: _log_density(fit, fit, seed) for label, fit in named.items()}
        future = pd.DataFrame({label: _future(fit, peels, seed) for label, fit in named.items() if peels})
    except NotApplicableError as reason:
        raise InputError(f"these fits cannot be compared. {reason}") from None
    table = pd.DataFrame({"parameters": {label: _effective_parameters(fit) for label, fit in named.items()}})
    table.insert(0, "score", pd.DataFrame(yearly).sum() - table.parameters)
    best = table.score.idxmax()
    table["difference"] = table.score - table.score[best]
    table["se"] = [(scores - yearly[best]).std() * np.sqrt(len(scores)) for scores in yearly.values()]
    table["converged"] = [fit.converged for fit in named.values()]
    if peels:
        shared = future.dropna()
        table = table.assign(future_score=shared.sum(min_count=1), future_years=len(shared))
    return table.sort_values("score", ascending=False).rename_axis("model")


def _require_same_data(fits: dict[str, Fit]) -> None:
    def observed(fit: Fit) -> dict[str, list]:
        columns = data_columns(fit.system, data_of(fit))
        names = [name for name, seen in fit.system.observations.items() if seen.kind != "next_catch"]
        wanted = [key for series in map(keys.series, names) for key in (series.value, series.seen)]
        return {key: columns[key].tolist() for key in ("year", *wanted)}

    (first, reference), *rest = ((label, observed(fit)) for label, fit in fits.items())
    for label, values in rest:
        if values != reference:
            raise InputError(
                f"'{label}' and '{first}' were fitted to different observations, so their scores cannot be compared. "
                "Fit both to the same years and series, on the same scale."
            )


def _log_density(fit: Fit, estimate: Fit, seed: int) -> pd.Series:
    """Of each year's observations in `fit`, at the parameters of `estimate`."""
    stock, columns = data_of(fit), data_columns(fit.system, data_of(fit))
    density = one_step(fit.system, stock, central(estimate), np.random.default_rng(seed)).log_density
    observed = np.any(
        [columns[keys.series(name).seen] for name in fit.system.observations if name != "next_catch"], axis=0
    )
    return pd.Series(density, stock.state_years)[observed]


def _future(fit: Fit, count: int, seed: int) -> pd.Series:
    # A peel that lacks an index has no catchability to predict it with.
    usable = [p.fit for p in peels_of(fit, count, seed) if p.fit and set(p.fit.system.free) == set(fit.system.free)]
    scores = {peel.next_year: _log_density(fit, peel, seed).get(peel.next_year) for peel in usable}
    return pd.Series(scores, dtype=float)


def _effective_parameters(fit: Fit) -> float:
    """Each direction counts by the share of its prior variance that the data removed; in full if it had no prior."""
    free = fit.system.operating.free  # The rest describe the catches, which are not scored.
    if fit.method != "bayes":
        return float(len(free))
    covariance = np.atleast_2d(np.cov([prior_scores(fit, name) for name in free]))
    return float(np.clip(1 - np.linalg.eigvalsh(covariance), 0, 1).sum())
