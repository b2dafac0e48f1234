"""Maximum likelihood with the states integrated out by Laplace's approximation, as TMB does it.

All years' states are found together, so long stretches without surveys do no harm, as they do to a filter.
Parameters are drawn from the normal approximation that the Hessian gives on the unbounded scale, and the states
from the normal about their mode. Only penalised and stated priors count, and the result lists them.
"""

from __future__ import annotations

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System
from fishstate.core.model.transition import NoDensityError
from fishstate.core.results.derived import assemble
from fishstate.core.results.fit import Fit
from fishstate.estimators.laplace import states
from fishstate.estimators.laplace.densities import densities
from fishstate.estimators.laplace.marginal import Marginal, zeros_of
from fishstate.estimators.laplace.search import Estimate, estimate
from fishstate.estimators.requirements import require_continuous_states
from fishstate.filters import data
from fishstate.support.errors import UnsupportedError
from fishstate.support.limits import check_limit
from fishstate.support.settings import check_count

_DEGENERATE = (
    "In some years the states are so loosely known that Laplace's approximation has no maximum, so their expected "
    "curvature is used in it. The intervals are rough; prefer Bayes."
)


def check(system: System, estimator: str = "Laplace's approximation") -> None:
    require_continuous_states(system, estimator, "a jump has no curvature")
    try:
        system.built(densities, zeros_of(system), 1)
    except NoDensityError as reason:
        raise UnsupportedError(
            f"{estimator} cannot serve {system.name}: {reason}, so the states have no density. "
            "Use another method, or give each state a shock."
        ) from None


def fit(system: System, stock: Stock, seed: int, starts: int | None = None, draws: int | None = None) -> Fit:
    """By default 4 `starts` and 2,000 `draws`; or 1 and 1,000 where one pass of a filter does not serve."""
    starts, draws = counts(system, starts, draws)
    rng, marginal = np.random.default_rng(seed), Marginal(system, stock)
    found = estimate(marginal, starts, rng)
    if system.filterable and not found.settled:
        marginal = Marginal(system, stock, expected=True)
        found = estimate(marginal, starts, rng)
        found.notes.append(_DEGENERATE)
    return fit_at(found, marginal, "laplace", {"starts": starts, "draws": draws}, seed, rng)


def counts(system: System, starts: int | None, draws: int | None) -> tuple[int, int]:
    """Models that one pass of a filter cannot serve are costly, and get fewer."""
    starts = (4 if system.filterable else 1) if starts is None else starts
    draws = (2000 if system.filterable else 1000) if draws is None else draws
    for name, count in (("starts", starts), ("draws", draws)):
        check_count(name, count, 1)
        check_limit("draws", count)
    return starts, draws


def fit_at(
    found: Estimate, marginal: Marginal, method: str, settings: dict[str, int], seed: int, rng: np.random.Generator
) -> Fit:
    """The normal approximation about an optimum of the `marginal` likelihood."""
    system, mode, draws = marginal.system, found.mode, settings["draws"]
    errors = states.standard_errors(marginal, mode, found.response, found.root)
    scores = rng.standard_normal((-(-draws // 2), len(found.root))) @ found.root.T
    points = found.box.clip(mode.point + np.vstack([scores, -scores])[:draws])
    points, x, lost = states.histories(marginal, mode, found.response, points, rng)
    return assemble(
        system,
        marginal.stock,
        method,
        draws=data.natural_values(system, points[None]),
        states=states.natural_states(marginal, points[None], x[None]),
        best={name: float(value) for name, value in data.natural_values(system, mode.point).items()},
        best_states=states.natural_states(marginal, mode.point, mode.x),
        converged=not found.problems,
        diagnostics={
            "nll": found.nll,
            "log_likelihood": -found.nll,
            "starts": settings["starts"],
            "starts_agreeing": found.agreeing,
            "curvature": "expected" if marginal.expected else "observed",
            "collapsed": found.collapsed,
            "penalties": data.penalties(system),
            "standard_errors": {
                "parameters": dict(zip(system.free, np.linalg.norm(found.root, axis=1).tolist(), strict=True)),
                "by_year": {name: values.tolist() for name, values in errors.items()},
            },
        },
        settings=settings,
        seed=seed,
        warnings=[*found.problems, *found.notes, *lost],
    )
