"""Giving a fit a survey that it was not fitted to, so that the survey can be simulated on its stock.

The survey becomes an index of the fit's biomass, with the error that it has in a fit that did use it. Its
catchability is set, draw by draw, so that it reads today what it reads in that fit:

    q = expected index now in a draw of the source / biomass now in a draw of this fit

So leaving a survey out changes what is believed of the stock, but not what the survey will go on to report.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.core.model import keys
from fishstate.core.model.declaration import Survey
from fishstate.core.model.priors import Prior
from fishstate.core.model.surveys import index_equations
from fishstate.core.results.fit import Fit


def present_values(fit: Fit) -> dict[str, Any]:
    """All that the equations read now, by draw. A fit without a present stock starts as its model does."""
    values = {**fit.system.covariates, "year": fit.next_year, **fit.present()}
    return values if fit.states else values | fit.system.deterministic_initial(values)


def with_surveys(fit: Fit, source: Fit, names: Iterable[str]) -> Fit:
    """`fit`, with any of the `source`'s indices among `names` that it lacks."""
    for name in names:
        if name in source.system.indices and name not in fit.system.indices:
            fit = _with_survey(fit, source, name)
    return fit


def _with_survey(fit: Fit, source: Fit, name: str) -> Fit:
    system, seen = fit.system, source.system.indices[name]
    rows = np.resize(np.random.default_rng(0).permutation(source.size), fit.size)
    logged, sd, _ = source.system.observe(name, present_values(source) | {keys.series(name).se: 0.0})
    logged, sd = (np.broadcast_to(value, source.size)[rows] for value in (logged, sd))
    shape = next(iter(fit.draws.values())).shape
    draws = {f"q[{name}]": np.exp(logged) / system.biomass(present_values(fit)), f"index_sd[{name}]": sd}
    system = replace(
        system,
        parameters={**system.parameters, **dict.fromkeys(draws, Prior())},
        equations={
            **system.equations,
            **index_equations(name, Survey(), system.expression("biomass"), system.states, seen.timed),
        },
        observations={**system.observations, name: seen},
    )
    stock = fit.stock
    if stock and source.stock and name in source.stock.indices:
        index = source.stock.indices[name]
        stock = replace(stock, indices={**stock.indices, name: index.where(np.isin(index.years, stock.state_years))})
    return replace(
        fit, system=system, stock=stock, draws={**fit.draws, **{k: v.reshape(shape) for k, v in draws.items()}}
    )
