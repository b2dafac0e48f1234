"""The tables that a working group prints: the summary by year, N and F at age, and the process residuals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fishstate.ages.advice.assumptions import seen_classes
from fishstate.ages.time_series import HEADLINES, estimated, time_series
from fishstate.core.data.ages import CATCH
from fishstate.core.model.history import known_by_year
from fishstate.core.results.fit import Fit
from fishstate.support.errors import unknown

if TYPE_CHECKING:
    from fishstate.ages.advice.forecast import Projection

_VECTORS = {"N": "N", "F": "F_at_age"}
_SHOCKS = 400


def summary_table(fit: Fit) -> pd.DataFrame:
    """By year: the recorded catch, landings and discards, and SSB, mean F and recruits with their 95% intervals.

    The year after the last catch has no F, and no recruits unless a survey has seen them.
    """
    assert fit.stock is not None
    table = pd.DataFrame(index=pd.Index(fit.years, name="year"))
    table["catch"] = np.append(fit.stock.catch, np.nan)
    table["landings"] = table.catch * _landed_share(fit)
    table["discards"] = table.catch - table.landings
    shown = {"ssb": fit.years <= fit.next_year, "fbar": fit.years < fit.next_year, "recruits": seen_classes(fit)}
    for name in HEADLINES:
        table[[name, f"{name}_low", f"{name}_high"]] = np.where(shown[name], time_series(fit, name), np.nan).T
    return table


def _landed_share(fit: Fit) -> np.ndarray:
    """Of the weight of each year's recorded catch at age."""
    assert fit.stock is not None
    data, system = fit.stock.at_age, fit.system
    if not (data and f"landings_weight[{data.ages[0]}]" in {*system.tables, *system.equations}):
        return np.ones(len(fit.years))
    catch = data.fleets[CATCH]
    landed, whole = (
        np.nansum(catch.values.T * [estimated(fit, f"{kind}_weight[{age}]") for age in catch.ages], axis=0)
        for kind in ("landings", "catch")
    )
    return np.divide(landed, whole, out=np.ones_like(whole), where=whole > 0)


def by_age_table(fit: Fit, name: str, ahead: Sequence[Projection] = ()) -> pd.DataFrame:
    """The estimates in the years with a catch, and then the medians of the years `ahead`."""
    if name not in _VECTORS:
        raise unknown("table at age", name, _VECTORS)
    ages, elements = list(fit.system.elements("N")), fit.system.elements(_VECTORS[name]).values()
    rows = [*np.array([estimated(fit, element)[:-1] for element in elements]).T]
    rows += [np.array(list(year.by_age(_VECTORS[name]).values())) for year in ahead]
    table = pd.DataFrame(rows, pd.Index(fit.years[0] + np.arange(len(rows)), name="year"), ages)
    return table.assign(forecast=table.index >= fit.next_year)


def process_residuals(fit: Fit) -> pd.DataFrame:
    """Each step of log N and log F, less the model's, in its own sds. A row's `year` is the one that the step leads to.

    They are of one joint draw, as in SAM, since the estimates themselves are smoother than the process. If the model
    is right they are standard normals, though those of F at neighbouring ages share its correlation.
    """
    system, rng = fit.system, np.random.default_rng(0)
    known = {name: column[:-1] for name, column in known_by_year(system, fit.stock).items()}
    values = {**system.fixed, **{name: draws[0, 0] for name, draws in fit.draws.items()}, **known, "catch": 0.0}
    values |= {name: history[0, 0, :-1] for name, history in fit.states.items()}
    expected = system.deterministic_step(values)
    shocked = system.step(values | {name: rng.standard_normal((_SHOCKS, 1)) for name in system.shocks})
    parts = []
    for vector, process in (("N", "survival and recruits"), ("F", "fishing")):
        for age, name in system.elements(vector).items():
            sd = np.std(np.log(shocked[name] / expected[name]) + np.zeros((_SHOCKS, 1)), axis=0)
            residual = np.log(fit.states[name][0, 0, 1:] / expected[name]) / np.where(sd > 1e-9, sd, np.nan)
            parts.append(pd.DataFrame({"series": process, "age": age, "year": fit.years[1:], "residual": residual}))
    return pd.concat(parts, ignore_index=True).dropna()
