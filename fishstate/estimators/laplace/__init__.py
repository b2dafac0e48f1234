"""Maximum likelihood with the states integrated out by Laplace's approximation, as TMB does it.

All years' states are found together, so long stretches without surveys do no harm, as they do to a filter.
Parameters are drawn from the normal approximation that the Hessian gives on the unbounded scale, and the states
from the normal about their mode. Only penalised and stated priors count, and the result lists them.
"""

from __future__ import annotations

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System
from fishstate.core.results.derived import assemble
from fishstate.core.results.fit import Fit
from fishstate.estimators.laplace import states
from fishstate.estimators.laplace.densities import densities
from fishstate.estimators.laplace.marginal import Marginal, zeros_of
from fishstate.estimators.laplace.search import Estimate, estimate
from fishstate.estimators.requirements import require_continuous_states
from fishstate.filters import data
from fishstate.support.limits import check_limit
from fishstate.support.settings import check_count

_FEW_STATES = 6
_DEGENERATE = (
    "In some years the states are so loosely known that Laplace's approximation has no maximum, so their expected "
    "curvature is used in it. The intervals are rough; prefer Bayes."
)


def check(system: System) -> None:
    require_continuous_states(system, "Laplace's approximation", "a jump has no curvature")
    system.built(densities, zeros_of(system), 1)


def fit(system: System, stock: Stock, seed: int, starts: int | None = None, draws: int | None = None) -> Fit:
    """By default 4 `starts` and 2,000 `draws`; or 1 and 1,000 where no filter serves, as such models are costly."""
    starts = (4 if system.filterable else 1) if starts is None else starts
    draws = (2000 if system.filterable else 1000) if draws is None else draws
    for name, count in (("starts", starts), ("draws", draws)):
        check_count(name, count, 1)
        check_limit("draws", count)
    rng, marginal = np.random.default_rng(seed), Marginal(system, stock)
    found = estimate(marginal, starts, rng)
    if system.filterable and not found.settled:
        marginal = Marginal(system, stock, expected=True)
        found = estimate(marginal, starts, rng)
    mode = found.mode
    errors = states.standard_errors(marginal, mode, found.response, found.root)
    points, x, lost = _draws(marginal, found, draws, rng)
    return assemble(
        system,
        stock,
        "laplace",
        draws=data.natural_values(system, points[None]),
        states=states.natural_states(marginal, points[None], x[None]),
        best={name: float(value) for name, value in data.natural_values(system, mode.point).items()},
        best_states=states.natural_states(marginal, mode.point, mode.x),
        converged=not found.problems,
        diagnostics={
            "nll": found.nll,
            "log_likelihood": -found.nll,
            "starts": starts,
            "starts_agreeing": found.agreeing,
            "curvature": "expected" if marginal.expected else "observed",
            "collapsed": found.collapsed,
            "penalties": data.penalties(system),
            "standard_errors": {
                "parameters": dict(zip(system.free, np.linalg.norm(found.root, axis=1).tolist(), strict=True)),
                "by_year": {name: values.tolist() for name, values in errors.items()},
            },
        },
        settings={"starts": starts, "draws": draws},
        seed=seed,
        warnings=[*found.problems, *found.notes, *lost, *[_DEGENERATE] * marginal.expected],
    )


def _draws(
    marginal: Marginal, found: Estimate, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    scores = rng.standard_normal((-(-count // 2), len(found.root))) @ found.root.T
    points = found.box.clip(found.mode.point + np.vstack([scores, -scores])[:count])
    # With many data the states' mode is nearly linear in the parameters. With few it must be found anew.
    draw = states.linear_draws if len(marginal.states) > _FEW_STATES else states.conditional_draws
    x = draw(marginal, found.mode, found.response, points, rng)
    lost = np.isnan(x[:, 0])
    if not lost.any():
        return points, x, []
    points[lost], x[lost] = found.mode.point, found.mode.x
    rows = np.arange(count)
    rows[lost] = np.resize(rows if lost.all() else rows[~lost], lost.sum())
    return points[rows], x[rows], [f"{lost.sum()} of {count} draws are left out: the states have no mode under them."]
