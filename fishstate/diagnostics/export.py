"""A fit with the groups that ArviZ's plots of priors and predictive checks need."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.diagnostics import fitted
from fishstate.diagnostics.predictive import prior_replicates

if TYPE_CHECKING:
    import xarray as xr


def to_arviz(fit: Fit, seed: int = DEFAULT_SEED, parameters_only: bool = False) -> xr.DataTree:
    """A fit as ArviZ takes it, with the groups for plots of priors and predictive checks.

    Parameters
    ----------
    fit
        A fit to data.
    seed
        The seed of the simulated priors and data.
    parameters_only
        Whether to keep only the free parameters in `posterior`, so that ArviZ's plots need no `var_names`.

    Returns
    -------
    xarray.DataTree
        `fit.tree`, with `prior`, `prior_predictive` and `posterior_predictive` added. The last two and `observed_data`
        have one variable, `observed`. It runs along `point`, which has the coordinates `series` and `time`.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> tree = fs.to_arviz(fit, parameters_only=True)
    >>> sorted(tree["posterior"].data_vars)
    ['K', 'index_sd', 'initial_depletion', 'process_sd', 'q', 'r']
    >>> tree["posterior_predictive"].sizes["point"]
    23
    """
    import xarray as xr

    rng, seen = np.random.default_rng(seed), fitted.observations(fit)
    labels = {"point": seen.index, "series": ("point", seen.series.to_numpy(str)), "time": ("point", seen.year)}

    def group(series: fitted.Arrays, chains: int) -> xr.Dataset:
        values = np.hstack([series[name] for name in seen.series.unique()]).reshape(chains, -1, len(seen))
        sample = {"chain": np.arange(chains), "draw": np.arange(values.shape[1])}
        return xr.Dataset({"observed": (("chain", "draw", "point"), values)}, labels | sample)

    before = fit.system.prior_draws(fit.size, rng)
    prior = replace(fit, draws={name: before[name][None] for name in fit.system.free}, states={}, sample_stats={})
    tree = fit.tree.copy()
    tree["prior"] = prior.tree["posterior"].to_dataset().drop_vars("year").drop_attrs()
    tree["observed_data"] = xr.Dataset({"observed": ("point", seen.observed)}, labels)
    tree["prior_predictive"] = group(prior_replicates(fit, rng)[0], 1)
    tree["posterior_predictive"] = group(fitted.replicates(fit, rng, fit.size), tree["posterior"].sizes["chain"])
    if parameters_only:
        tree["posterior"] = tree["posterior"].to_dataset()[list(tree["prior"].data_vars)]
    return tree
