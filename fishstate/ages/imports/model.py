"""The model that carries an imported run: a stock at age with the run's biology, fleets, surveys and curve.

It is built on `stock_at_age`, like any model of a user's own. Survival has no noise, as in Stock Synthesis. The one
state of F is that of the most fished age, and the table `selectivity` shares it out. The table of stock weights holds
each fish's spawning output, so the SSB is in the run's own unit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from fishstate.ages.advice.assumptions import IMPORTED
from fishstate.ages.imports.pooling import Pooled, filled
from fishstate.ages.imports.surveys import RECENT_YEARS, ImportedSurvey
from fishstate.ages.imports.uncertainty import Factors
from fishstate.ages.model.options import label
from fishstate.ages.model.structured import stock_at_age
from fishstate.ages.recruitment import CURVES, FEWEST_PAIRS
from fishstate.core.data.ages import CATCH, AgeData, Fleet
from fishstate.core.data.stock import Index, Stock
from fishstate.core.model.declaration import Part, State, Survey
from fishstate.core.model.model import Model
from fishstate.core.model.namespace import equation_of
from fishstate.core.model.priors import Prior
from fishstate.core.model.system import System
from fishstate.policy.loop.assessment import FROM_SURVEYS
from fishstate.readers.formats.synthesis.run import Run

NAME = "stock-synthesis"
_LEAST_F, _STEEPEST = 1e-9, 1 - 1e-6


def stock_of(run: Run, pool: Pooled, surveys: Sequence[ImportedSurvey], name: str) -> Stock:
    def table(rows: Any) -> np.ndarray:
        return np.vstack([np.broadcast_to(rows, pool.F.shape), np.full(pool.F.shape[1], np.nan)])

    ages = tuple(range(pool.N.shape[1]))
    tables = {
        "natural_mortality": table(pool.M),
        "catch_weight": table(pool.catch_weight),
        "stock_weight": pool.output,
        "maturity": 1.0 + 0 * pool.output,
        "landed_share": table(pool.landed),
    }
    tables |= dict.fromkeys(("f_before_spawning", "m_before_spawning"), table(run.spawning))
    catch = Fleet(ages, table(np.where(pool.caught > 0, pool.caught, np.nan)), plus_group=True)
    indices = {survey.name: survey.index for survey in surveys if len(survey.index.value)}
    dead = np.sum(list(run.dead.values()), axis=0)
    return Stock(run.years, dead, indices, name=name, at_age=AgeData(ages, {CATCH: catch}, tables))


def system_of(run: Run, pool: Pooled, stock: Stock, surveys: Sequence[ImportedSurvey], fbar: list[int]) -> System:
    going_on = [survey for survey in surveys if survey.weights is not None]
    estimated = run.years[run.estimated]
    first = int(estimated[0] if len(estimated) >= FEWEST_PAIRS else run.years[0])
    # Flim is found on a hockey stick, so the equations must have that form too.
    shared = stock_at_age(fbar=label(fbar), curves=["beverton-holt", "hockey-stick"], recruits_from=first)(stock)
    parts = [part for part in shared if not part.observations]
    parts += [_dynamics(run, pool), _surveys(going_on), _fleets(run, pool, fbar)]
    values = {
        "curve_form": CURVES.index("beverton-holt"),
        "curve_sd": max(run.quantities.value("sr_sigmar"), 1e-6),
        "curve_correlation": np.clip(run.quantities.value("sr_autocorr", 0.0), -0.99, 0.99),
    }
    values |= {f"index_sd[{survey.name}]": survey.sd for survey in going_on}
    # An index's weights already allow for its time of year, and its sd for its standard errors.
    indices = {survey.name: Index(survey.index.years, survey.index.value) for survey in going_on}
    system = Model(name=NAME, parts=tuple(parts)).bind(replace(stock, indices=indices, at_age=None), values=values)
    drawn = ["curve_level", "curve_scale", *(f"q[{name}]" for name in indices)]
    return replace(
        system,
        parameters={**system.parameters, **dict.fromkeys(drawn, Prior())},
        equations={key: equation for key, equation in system.equations.items() if key != "total_biomass"},
        covariates=_recent_means(system, stock),
    )


def _recent_means(system: System, stock: Stock) -> dict[str, float]:
    means = {
        name: float(np.mean([value for year, value in column if year < stock.next_year][-RECENT_YEARS:]))
        for name, column in system.tables.items()
    }
    return means | {name: means[name.removeprefix("next_")] for name in means if name.startswith("next_")}


def _by_year(run: Run, rows: np.ndarray) -> dict[int, np.ndarray]:
    return dict(zip(run.years.tolist(), rows, strict=True))


@np.errstate(invalid="ignore")
def selectivity(pool: Pooled) -> np.ndarray:
    """A year without fishing has that of the year before."""
    return filled(pool.F / pool.F.max(axis=1, keepdims=True), 0.0)


def _dynamics(run: Run, pool: Pooled) -> Part:
    numbers = State(
        initial=lambda: pool.N[0],
        step=lambda coming_recruits, survivors: pt.concatenate([[coming_recruits], survivors]),
        labels=range(pool.N.shape[1]),
        flat=True,
    )
    return Part(
        states={"N": numbers, "F": State(initial=lambda: 0.1, step=lambda coming_F: coming_F, size=1, flat=True)},
        tables={"selectivity": _by_year(run, selectivity(pool))},
        equations={
            "usual_F": lambda F, selectivity: F[0] * selectivity,
            "wandering_F": lambda F: F,
            "fitted_recruits": lambda curve_recruits: curve_recruits,
            FROM_SURVEYS: lambda: 1.0,
            IMPORTED: lambda: 1.0,
        },
    )


def _surveys(surveys: Sequence[ImportedSurvey]) -> Part:
    def amount(survey: ImportedSurvey) -> Any:
        return lambda N: (N * survey.weights).sum() ** survey.power

    return Part(
        equations={f"surveyed_{i}": amount(survey) for i, survey in enumerate(surveys)},
        surveys={survey.name: Survey(of=f"surveyed_{i}") for i, survey in enumerate(surveys)},
    )


def _fleets(run: Run, pool: Pooled, fbar: list[int]) -> Part:
    tables: dict[str, Any] = {}
    equations = {}
    for i, (name, share) in enumerate(pool.fleets.items() if len(pool.fleets) > 1 else ()):
        tables |= {f"mass_share_{i}": _by_year(run, share.mass), f"F_share_{i}": _by_year(run, share.numbers)}
        equations[f"fleet_catch[{name}]"] = equation_of(
            ["caught", "catch_weight", f"mass_share_{i}"], lambda caught, weight, share: (caught * weight * share).sum()
        )
        equations[f"fleet_fbar[{name}]"] = equation_of(
            ["F_at_age", f"F_share_{i}"], lambda F, share: (F * share)[fbar].sum() / len(fbar)
        )
    return Part(tables=tables, equations=equations)


def drawn(
    run: Run, pool: Pooled, system: System, surveys: Sequence[ImportedSurvey], fbar: list[int], factors: Factors
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The parameters by draw, and the states by draw and year.

    A year class keeps the factor of its recruits. Then the ages from 1 up are scaled to give the drawn SSB.
    """
    count, ages = pool.N.shape
    patterns = selectivity(pool)
    patterns = np.vstack([patterns, patterns[-RECENT_YEARS:].mean(axis=0)])
    fullest = np.append(pool.F.max(axis=1), pool.F[-1, fbar].mean() / max(patterns[-1, fbar].mean(), _LEAST_F))
    F = np.maximum(fullest, _LEAST_F) * factors.fishing

    born = np.arange(count)[:, None] - np.arange(ages)
    N = pool.N * np.where(born >= 0, factors.recruits[:, np.maximum(born, 0)], 1.0)
    usual = [[system.covariates[f"spawning_weight[{age}]"] for age in range(ages)]]
    weights = np.vstack([pool.output[:-1] * np.exp(-run.spawning * pool.M), usual if run.spawning else pool.output[-1]])
    own = (pool.N * weights * np.exp(-run.spawning * fullest[:, None] * patterns)).sum(axis=-1)
    ssb = (N * weights * np.exp(-run.spawning * F[..., None] * patterns)).sum(axis=-1)
    N[..., 1:] *= (factors.ssb * own / ssb)[..., None]

    # The curve's level is that of the median recruits, and the run's curve gives the mean.
    steepness, given = np.clip(factors.steepness, 0.2 + 1e-6, _STEEPEST), run.quantities.value
    median = np.exp(-(given("sr_sigmar") ** 2) / 2)
    parameters = {
        "curve_level": factors.unfished * given("recr_unfished") * 4 * steepness / (5 * steepness - 1) * median,
        "curve_scale": factors.unfished * given("ssb_unfished") * (1 - steepness) / (5 * steepness - 1),
    }
    parameters |= {
        f"q[{one.name}]": one.catchability(run.years, pool.N, N) for one in surveys if one.weights is not None
    }
    return parameters, {**{f"N[{age}]": N[..., age] for age in range(ages)}, "F[0]": F}
