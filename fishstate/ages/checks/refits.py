"""Refits to less data: without the last years, and without each survey.

Peel k drops each fleet's own last k years, as SAM does. Mohn's rho is the mean of peel/full − 1 in the peel's last
year with an observation. If a survey reaches past the catches, it is also given for the year before.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishstate import estimators
from fishstate.ages.time_series import HEADLINES, log_errors, observed_years, time_series
from fishstate.core.data.ages import Fleet
from fishstate.core.data.stock import Stock
from fishstate.core.model import keys
from fishstate.core.model.columns import data_columns
from fishstate.core.results.fit import Fit
from fishstate.diagnostics.check import Check, NotApplicableError
from fishstate.diagnostics.fitted import central, data_of
from fishstate.diagnostics.names import quantity
from fishstate.diagnostics.peels import chance_revision, rho_verdict
from fishstate.support.errors import InputError
from fishstate.support.wording import figure, listed

_YEAR = re.compile(r"\b\d{4}\b")


def refit(fit: Fit, stock: Stock) -> Fit | None:
    """The same model by Laplace's approximation, or None if it cannot be fitted or does not converge."""
    system, columns = fit.system, data_columns(fit.system, stock)
    made = [name for name in system.observations if columns[keys.series(name).seen].any()]
    links = [key for name in made for key in system.correlation_keys(name)]
    informed = system.uses([*keys.moments(made), *links, *keys.steps(system.states)])
    # A parameter that is left without data keeps its prior, which holds it in place and touches nothing else.
    idle = (system.free.keys() - informed) | _of_lost_years(fit, columns)
    priors = {name: replace(p, penalised=p.penalised or name in idle) for name, p in system.parameters.items()}
    try:
        found = estimators.fit(replace(system, parameters=priors), stock, "laplace", draws=2)
    except InputError:
        return None
    return found if found.converged else None


def _of_lost_years(fit: Fit, columns: Mapping[str, np.ndarray]) -> set[str]:
    """The parameters that act only in certain years, if they now change nothing that is seen."""
    system = fit.system
    values: dict[str, Any] = {**system.fixed, **central(fit), **columns}
    values |= {name: history[0, 0, : len(columns["year"])] for name, history in fit.states.items()}
    dated = [name for name in system.free.keys() - system.uses(keys.steps(system.states)) if _YEAR.search(name)]
    elements = [name for name, seen in system.observations.items() if seen.kind == "element"]
    weights = [columns[keys.series(name).seen] for name in elements for _ in range(2)]

    def moments(changed: Mapping[str, float]) -> np.ndarray:
        found = system.evaluate(keys.moments(elements), values | dict(changed))
        return np.array([np.where(seen, x, 0) for seen, x in zip(weights, found, strict=True)])

    dated = [name for name in dated if name in system.uses(keys.moments(elements))]
    return {name for name in dated if np.array_equal(moments({}), moments({name: values[name] + 1}))}


def _without_years(fleet: Fleet, dropped: np.ndarray) -> Fleet:
    return fleet.rows(slice(None), ~np.isin(np.arange(len(fleet.made)), dropped))


def peeled(stock: Stock, count: int) -> Stock:
    if stock.at_age is None:
        return stock.between(last=stock.years[-1] - count)
    surveys = {name: _without_years(f, np.flatnonzero(f.made)[-count:]) for name, f in stock.at_age.surveys.items()}
    fleets = {**stock.at_age.fleets, **surveys}
    indices = {name: index.where(np.arange(len(index.time))[::-1] >= count) for name, index in stock.indices.items()}
    rows = slice(len(stock.state_years) - count)
    ages = replace(stock.at_age, fleets=fleets).rows(rows, np.ones(rows.stop, bool))
    indices = {name: index.where(index.years <= stock.next_year - count) for name, index in indices.items()}
    covariates = {name: values[rows] for name, values in stock.covariates.items()}
    cut = {"years": stock.years[:-count], "catch": stock.catch[:-count]}
    return replace(stock, **cut, indices=indices, covariates=covariates, at_age=ages)  # type: ignore[arg-type]


def peels_of(fit: Fit, count: int) -> dict[int, Fit | None]:
    """By the last year of catch."""
    stock = data_of(fit)
    if not count:
        raise NotApplicableError("No peels were asked for.")
    return {int(stock.years[-1]) - k: refit(fit, peeled(stock, k)) for k in range(1, min(count + 1, len(stock.years)))}


def without_each_survey(fit: Fit) -> dict[str, Fit | None]:
    stock = data_of(fit)
    if stock.at_age is None or len(stock.at_age.surveys) < 2:
        raise NotApplicableError("Leaving out a survey needs at least two.")
    found, fleets = {}, stock.at_age.fleets
    for name in stock.at_age.surveys:
        rest = {**fleets, name: _without_years(fleets[name], np.arange(len(fit.years)))}
        found[name] = refit(fit, replace(stock, at_age=replace(stock.at_age, fleets=rest)))
    return found


def headline_names(fit: Fit) -> list[str]:
    if fit.family.learnt:
        return list(HEADLINES)
    return (
        ["biomass"]
        if fit.system.has_biomass
        else [k for k, kind in fit.system.states.items() if kind == "positive"][:1]
    )


def series_table(fits: Mapping[Any, Fit | None], label: str) -> pd.DataFrame:
    """For each fit that there is, under `label`: by quantity and year, the estimate, its interval and its log's sd."""
    parts = []
    for key, fit in fits.items():
        for name in headline_names(fit) if fit else ():
            assert fit is not None
            estimate, low, high = time_series(fit, name)
            columns = {"estimate": estimate, "low": low, "high": high, "sd": log_errors(fit, name)}
            parts.append(
                pd.DataFrame({label: key, "quantity": name, "year": fit.years, **columns})[observed_years(fit)]
            )
    if not parts:
        raise NotApplicableError("The model has no positive quantity to follow.")
    return pd.concat(parts, ignore_index=True)


def rho_table(retrospective: pd.DataFrame) -> pd.DataFrame:
    """By quantity: Mohn's `rho`, the same in the peels' last year of catch, the `peels` used, how many end `inside`
    the full fit's interval, and the mean revision as a `score`, in sds of what chance would give."""
    is_full = retrospective.last_year == retrospective.last_year.max()
    pairs = retrospective[~is_full].merge(retrospective[is_full], on=["quantity", "year"], suffixes=("", "_full"))
    pairs["error"] = pairs.estimate / pairs.estimate_full - 1
    rows = []
    for name, part in pairs.groupby("quantity", sort=False):
        ends, fished = part.groupby("last_year").tail(1), part[part.year == part.last_year]
        chance = chance_revision(ends.sd, ends.sd_full)
        inside = ends.estimate.between(ends.low_full, ends.high_full).sum()
        rows.append(
            (name, ends.error.mean(), fished.error.mean(), len(ends), inside, np.log1p(ends.error).mean() / chance)
        )
    return pd.DataFrame(rows, columns=["quantity", "rho", "rho_last_catch", "peels", "inside", "score"])


def retrospective_check(peels: pd.DataFrame, rhos: pd.DataFrame, level: float) -> Check:
    """The last recruits are hardly known, so their rho is shown but not judged."""
    used = f"{peels.converged.sum()} of {len(peels)} peels"
    remedy = "Expect this year's estimate to be revised alike. Look for a change in catchability, or unreported catch."
    if 2 * peels.converged.sum() <= len(peels):
        return Check("retrospective", False, f"Only {used} converged.", "Share more parameters between ages.")
    passed, verdict = rho_verdict(rhos[rhos.quantity != "recruits"], level, subject="The stock and its F are")
    values = listed([f"{row.rho:+.2f} for {quantity(row.quantity)}" for row in rhos.itertuples()])
    return Check("retrospective", passed, f"Mohn's rho is {values}, from {used}. {verdict}", remedy)


def leave_out_check(table: pd.DataFrame, failed: list[str]) -> Check:
    """Fail if leaving out a survey moves the last estimate of the stock out of the full fit's interval."""
    first = table[table.quantity == table.quantity.iloc[0]]
    ends = first[first.year == first.groupby("without").year.max().min()].set_index("without")
    full, others = ends.iloc[0], ends.iloc[1:]
    moved = others[~others.estimate.between(full.low, full.high)]
    subject = f"{quantity(full.quantity)} in {full.year} is {figure(full.estimate)}"
    subject += f" ({figure(full.low)} to {figure(full.high)})"
    if len(moved):
        finding = f"{subject}, but {listed([f'{figure(x)} without {name}' for name, x in moved.estimate.items()])}."
    else:
        finding = f"{subject}, and stays within that without any one survey."
    if failed:
        finding += f" The fit does not converge without {listed(failed)}."
    remedy = "The surveys disagree, or one carries the assessment. Decide which to trust, or advise on both."
    return Check("leaving out a survey", moved.empty and not failed, finding, remedy)
