"""The estimators. Each module has `check(system)`, which refuses a model it cannot serve, and
`fit(system, stock, seed, **settings)`."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

from fishstate.core.data.stock import Stock
from fishstate.core.model.model import Model
from fishstate.core.model.system import System
from fishstate.core.model.vectors import data_for
from fishstate.core.results.contents import DEFAULT_SEED, ESTIMATORS
from fishstate.core.results.family import family_of
from fishstate.core.results.fit import Fit
from fishstate.estimators.alternatives import with_alternatives
from fishstate.estimators.requirements import prepared
from fishstate.filters.extended import in_one_pass
from fishstate.support.errors import InputError, UnsupportedError, unknown
from fishstate.support.settings import check_count, check_number


def fit(
    model: Model | System,
    stock: Stock,
    method: str = "bayes",
    seed: int = DEFAULT_SEED,
    *,
    priors: Mapping[str, Any] | None = None,
    parameters: Mapping[str, float] | None = None,
    **settings: Any,
) -> Fit:
    """Fit a model to a stock's catches and indices.

    Parameters
    ----------
    model
        A model, such as `models.default()`. To refit with the very same priors, give an earlier fit's `system`.
    stock
        The data, as `read` gives them. A fit needs two more observations than it has parameters.
    method
        The estimator, and with it what the draws are:

        - "bayes": the posterior, by the No-U-Turn sampler. Use it for advice.
        - "ekf": a normal approximation about the optimum of the extended Kalman filter's likelihood. It is the
          quickest.
        - "ks": a bootstrap about the Kolmogorov-Smirnov estimate, which simulates each step.
        - "laplace": a normal approximation, with the states integrated out as TMB does. It is the custom for stocks at
          age, and it serves long stretches without surveys.
    seed
        The seed of the random numbers. The same seed gives the same result.
    priors
        By name, priors that replace the defaults. Every estimator uses a prior that you state. "q" and "index_sd" stand
        for those of every index, and "q[survey]" for that of one. A prior is one of these:

        - A central 95% interval `(low, high)`, in the parameter's own units. It is lognormal for a positive parameter,
          normal for an unbounded one, and logit-normal between two bounds.
        - A continuous PyMC distribution by name, with PyMC's arguments, as in
          `{"dist": "Uniform", "lower": 100, "upper": 1000}`. The further key "on" may put it on the "variance" or the
          "precision".
        - A PyMC object, such as `pm.Gamma.dist(3, 10)`.
    parameters
        By name, values at which to hold parameters fixed.
    **settings
        The estimator's settings. They are listed here with their defaults.

        For "bayes":

        - `chains` (4), `draws` (1,000), `tune` (200): the number of chains, and each one's draws and tuning steps.
        - `target_accept` (0.9): the sampler's aim for its chance of acceptance. A retry raises it after divergences.
        - `attempts` (5): the most runs to make, if the earlier ones do not converge.
        - `sampler` ("builtin"): or "pymc", which runs `pm.sample` on the model of `to_pymc`.
        - `pymc_model` (None): a model from `to_pymc`, perhaps extended, to sample as it is.

        For "ekf":

        - `starts` (8): the number of starting points of the search. It is 4 if an index's errors are not normal.
        - `draws` (2,000): the number of draws about the optimum.

        For "ks":

        - `form` ("one-step"): or "replicates", for several absolute series that are independent paths.
        - `members` (32): the size of the ensemble, which is 16, 32 or 64. For replicates it is any number of paths, by
          default 200.
        - `starts` (8): the number of starting points, in the one-step form.
        - `refits` (200), `draws` (2,000): the bootstrap's refits, and the draws that they are smoothed into.
        - `criterion` ("misfit"): or "p-values". It is only for replicates.

        For "laplace":

        - `starts` (4), `draws` (2,000): as for the EKF.

        A model with a flat start or correlated errors, such as one at age, has other defaults. The EKF and Laplace make
        1 start and 1,000 draws, and KS has 256 members and 1 start. Bayes samples Laplace's marginal likelihood, with
        `draws` 700, `tune` 100, `target_accept` 0.8 and `attempts` 2. It then has only the built-in sampler, and
        `exact=True` corrects its draws to the true posterior.

    Returns
    -------
    Fit
        Joint draws of the parameters, states and reference points. Look at its `converged` and `warnings` before its
        `summary()`.

    Raises
    ------
    InputError
        If the data, a prior or a setting cannot be used.
    UnsupportedError
        If the estimator cannot serve the model. The message says why.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> fit = fs.fit(fs.models.schaefer(), stock, "ekf", priors={"r": (0.13, 0.48)}, draws=500)
    >>> fit.converged, round(fit.estimates()["msy"]["estimate"])
    (True, 19)
    >>> fit.summary().columns.tolist()
    ['estimate', 'low', 'high']
    """
    if not (isinstance(model, Model | System) and isinstance(stock, Stock)):
        raise InputError("fit takes a model and a stock, as in fs.fit(fs.models.schaefer(), fs.read('data.csv')).")
    system = model.bind(stock, priors, parameters) if isinstance(model, Model) else model.assuming(priors, parameters)
    return with_alternatives(refit(system, stock, method, seed, **settings))


def refit(system: System, stock: Stock, method: str, seed: int, **settings: Any) -> Fit:
    """The fit alone, without trying other assumptions afterwards."""
    if method not in ESTIMATORS:
        raise unknown("method", method, ESTIMATORS)
    if reason := family_of(system).unfittable:
        raise UnsupportedError(reason)
    # Each is imported when it is asked for, since some bring slow libraries.
    estimator = import_module(f"fishstate.estimators.{_module(method, system)}")
    _check_settings(method, estimator.fit, {"seed": seed, **settings})
    estimator.check(system)
    stock = data_for(system, stock)
    system, warnings = prepared(system, stock)
    result = estimator.fit(system, stock, seed, **settings)
    return replace(result, warnings=(*result.warnings, *warnings))


def _module(method: str, system: System) -> str:
    if method == "ekf":
        return "kalman.ekf" if in_one_pass(system) else "kalman.iterated"
    return "bayes.marginal" if method == "bayes" and not system.filterable else method


def _check_settings(method: str, function: Callable[..., Fit], settings: Mapping[str, Any]) -> None:
    defaults = {name: p.default for name, p in list(inspect.signature(function).parameters.items())[3:]}
    for name, value in settings.items():
        if name != "seed" and name not in defaults:
            raise unknown("setting", name, defaults, f"method '{method}'")
        default = defaults.get(name, DEFAULT_SEED)
        if isinstance(default, int):
            check_count(name, value, int(name != "seed"))
        elif isinstance(default, float):
            check_number(name, value)
