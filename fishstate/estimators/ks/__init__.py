"""Estimation by simulation, judged by Kolmogorov-Smirnov statistics, with fixed random numbers.

The "one-step" form ranks each observation among simulations from the year before, and serves any model.
The "replicates" form is the published one, and needs several independent paths of the
biomass.

The draws are a smoothed bootstrap: each is one of the `refits` plus a small normal step, so that all are
distinct.
"""

from __future__ import annotations

from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System
from fishstate.core.results.fit import Fit
from fishstate.estimators import laplace
from fishstate.estimators.ks import anchored, one_step, replicates
from fishstate.estimators.ks.distance import CRITERIA
from fishstate.estimators.requirements import require_chain
from fishstate.support.errors import InputError, unknown
from fishstate.support.limits import check_limit
from fishstate.support.settings import check_count

FORMS = ("one-step", "replicates")
_ENSEMBLES = (16, 32, 64)


def check(system: System) -> None:
    require_chain(system, "KS")
    if not system.filterable:
        laplace.check(system, "KS about the smoothed path")


def fit(
    system: System,
    stock: Stock,
    seed: int,
    form: str = "one-step",
    criterion: str | None = None,
    members: int | None = None,
    starts: int | None = None,
    refits: int = 200,
    draws: int = 2000,
) -> Fit:
    """`members` are the simulations: by default an ensemble of 32, or 200 paths for replicates.

    `starts` (8) is for the one-step form, and `criterion` ("misfit" by default, or "p-values") for replicates. With a
    flat start or correlated errors there are 256 members and one start.
    """
    if form not in FORMS:
        raise unknown("form", form, FORMS, "method 'ks'")
    usual_members, usual_starts = (32, 8) if system.filterable else (256, 1)
    members = (usual_members if form == "one-step" else 200) if members is None else members
    starts = usual_starts if starts is None else starts
    check_count("members", members, 1)
    check_count("starts", starts, 1)
    check_limit("draws", draws)
    check_limit("paths", max(members, starts, refits) * len(stock.years), "members, starts or refits, times years")
    if form == "replicates":
        if criterion not in (None, *CRITERIA):
            raise unknown("criterion", str(criterion), CRITERIA, "the replicate form")
        return replicates.fit(system, stock, seed, criterion or CRITERIA[0], members, refits, draws)
    if criterion is not None:
        raise InputError('criterion belongs to the replicate form. Leave it out, or add form="replicates".')
    if not system.filterable:
        return anchored.fit(system, stock, seed, members, starts, refits, draws)
    if members not in _ENSEMBLES:
        raise InputError(f"members cannot be {members} in the one-step form. Give one of {_ENSEMBLES}.")
    return one_step.fit(system, stock, seed, int(members), starts, refits, draws)
