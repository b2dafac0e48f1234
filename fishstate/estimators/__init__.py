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
    """Fit a model to a stock by "ekf", "ks", "bayes" or "laplace".

    `priors` replace the defaults, and `parameters` are held fixed. To refit with the very same priors, pass an
    earlier fit's `system` as the model. `settings` go to the estimator.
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
