"""What each index of a stock gets: its observation equation, its default priors and its design."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import Expr, symbol
from fishstate.compiler.expression import replace as substitute
from fishstate.core.data.stock import Index, Stock
from fishstate.core.model import keys
from fishstate.core.model.declaration import Survey
from fishstate.core.model.distributions import DISTRIBUTIONS
from fishstate.core.model.observation import Observed
from fishstate.core.model.priors import Prior, fixed, resolve
from fishstate.support.errors import InputError, unknown

INDEX_SD = (0.04, 0.7)
_BREAK_FACTOR = (0.1, 10.0)
_Q_SPREAD = 3.0  # On the log scale: a factor of 350 either way, so that the prior of q decides nothing.


def index_equations(name: str, survey: Survey, of: Expr, states: Iterable[str], timed: bool) -> dict[str, Expr]:
    """log index = log q + log `of`, taken linearly between this year's start and the next."""
    if timed:
        (later,) = substitute([of], {symbol(s): symbol(keys.state(s).next) for s in states})
        of = of + symbol(keys.series(name).time) * (later - of)
    mean = fn.log(symbol(f"q[{name}]")) + fn.log(of)
    for year in survey.breaks or ():
        mean += fn.where(symbol("year") < year, 0, fn.log(symbol(f"q_change[{name}, {year}]")))
    return {
        keys.series(name).mean: mean,
        keys.series(name).sd: fn.sqrt(symbol(f"index_sd[{name}]") ** 2 + symbol(keys.series(name).se) ** 2),
    }


def index_priors(name: str, survey: Survey, index: Index, level: float) -> dict[str, Prior]:
    """Priors for an index of a quantity that is typically at `level`."""
    typical = float(np.mean(np.log(index.value))) if len(index.value) else 0.0
    q = Prior(centre=typical - math.log(level), spread=_Q_SPREAD, family="lognormal")
    priors = {
        f"q[{name}]": replace(q, value=1.0) if survey.absolute else q,
        f"index_sd[{name}]": resolve(name, INDEX_SD, Prior(penalised=True)),
    }
    for year in survey.breaks or ():
        if not (np.any(index.years < year) and np.any(index.years >= year)):
            raise InputError(f"index '{name}' needs values both before and from {year} to break there. Move the break.")
        priors[f"q_change[{name}, {year}]"] = resolve(name, _BREAK_FACTOR, Prior())
    return priors


def planned_equations(name: str, of: Expr) -> dict[str, Expr]:
    return {
        keys.series(name).mean: fn.log(symbol(f"q[{name}]")) + fn.log(of),
        keys.series(name).sd: symbol(f"index_sd[{name}]"),
    }


def planned_priors(name: str, sd: float) -> dict[str, Prior]:
    return {f"q[{name}]": Prior(value=1.0), f"index_sd[{name}]": fixed(f"the sd of '{name}'", sd, Prior())}


def describe_index(survey: Survey, index: Index) -> Observed:
    if survey.degrees is not None and not survey.degrees > 2:
        raise InputError(f"heavy tails need more than 2 degrees of freedom, not {survey.degrees}. Try 4.")
    if (distribution := survey.distribution or "normal") not in DISTRIBUTIONS:
        raise unknown("distribution", distribution, DISTRIBUTIONS)
    if survey.degrees is not None and distribution != "normal":
        raise InputError(f"an index cannot have both heavy tails and {distribution} errors. Leave one out.")
    observed = Observed("index", degrees=survey.degrees, distribution=distribution)
    if not len(index.value):
        return observed
    within = _time_of_year(index)
    se = 0.0 if index.se is None else float(index.se[-1])
    return replace(observed, timed=bool(within.any()), time=float(within[-1]), se=se, last_year=int(index.years[-1]))


def index_design(stock: Stock, name: str) -> dict[str, np.ndarray]:
    """An index's `value`, `seen` (0 or 1), `time` (of year) and `se`, for each year of states."""
    design = {key: np.zeros(len(stock.years) + 1) for key in ("value", "seen", "time", "se")}
    if index := stock.indices.get(name):
        rows = index.years - stock.years[0]
        design["value"][rows], design["seen"][rows] = index.value, 1
        design["time"][rows] = _time_of_year(index)
        design["se"][rows] = 0 if index.se is None else index.se
    return design


def _time_of_year(index: Index) -> np.ndarray:
    return np.round(index.time - index.years, 9)
