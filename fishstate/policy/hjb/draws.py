"""Solving a fit's draws: the choice of method and grid."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.compiler.expression import ZERO, Expr, ordered, symbol
from fishstate.compiler.expression import replace as substitute
from fishstate.core.model.system import System
from fishstate.core.results.fit import Fit
from fishstate.policy.economics import Economics
from fishstate.policy.hjb.chain import Chain
from fishstate.policy.hjb.exact import LANES, Exact
from fishstate.policy.hjb.iteration import Scheme, solve_by
from fishstate.policy.hjb.optimum import DESCRIPTIONS, Optimum
from fishstate.policy.hjb.problem import Problem
from fishstate.policy.hjb.several import bellman
from fishstate.policy.hjb.several.optimum import OptimumOfStates
from fishstate.policy.hjb.several.ranges import lattices
from fishstate.policy.hjb.several.structure import Structure
from fishstate.policy.stationary import present_draws, stationary_profit, stationary_rate
from fishstate.support.errors import InputError, UnsupportedError, unknown
from fishstate.support.limits import check_limit
from fishstate.support.progress import announce
from fishstate.support.settings import check_count, check_number

SCHEMES = ("auto", "exact", "diffusion")
_MOST_EXACT_POINTS = 4_096  # Its transition matrix is dense.
_PULSING_SHARE = 0.1
_DRAWS, _DRAWS_OF_SEVERAL = 1000, 40


def solve_draws(
    fit: Fit,
    economics: Economics | None = None,
    *,
    scheme: str = "auto",
    draws: int | None = None,
    points: int | None = None,
    top: float | None = None,
) -> Optimum | OptimumOfStates:
    """Find each draw's optimal rule by dynamic programming, as if its parameters and states were known.

    The horizon has no end, there is no limit on risk, and covariates stay at their means.

    Parameters
    ----------
    fit
        A fit of a model with at most three continuous states and two discrete ones.
    economics
        The profit and the discount rate. None takes the defaults.
    scheme
        "exact" uses the model's own step, and cannot serve one state in continuous time. "diffusion" uses a
        Markov-chain approximation, and serves only one state. "auto" takes the exact scheme where it can, unless the
        rule for one state then fishes in pulses in over a tenth of the draws.
    draws
        The most draws to solve, evenly spaced. None is 1,000, or 40 with several states.
    points
        The number of the grid's nodes for each continuous state. None chooses it to suit the scheme and the draws.
    top
        The largest biomass on the grid, in the catch's units. None widens the grid until the stock seldom passes it.

    Returns
    -------
    Optimum or OptimumOfStates
        The optimum of each draw. Its `moratorium`, `steady_state` and `steady_catch` have an entry for each, and
        `table()` shows them. Its methods `catch`, `value` and `bliss` take biomasses, and give a row for each draw.
        With several states they take the others by name, as in `catch(700, juveniles=[100, 300])`.

    Examples
    --------
    The rule holds the stock where its marginal growth equals the discount rate.

    >>> import fishstate as fs
    >>> known = fs.assume(fs.models.schaefer(), {"r": 0.4, "K": 1000, "process_sd": 0, "biomass": 250})
    >>> optimum = fs.solve_draws(known, fs.Economics(discount_rate=0.08))
    >>> optimum.steady_state.round()
    array([400.])
    """
    fit = fit.operating
    system, economics = fit.system, economics or Economics()
    structure, several = structure_of(system, economics), len(system.states) > 1
    draws = (_DRAWS_OF_SEVERAL if several else _DRAWS) if draws is None else draws
    _check_options(system, scheme, draws, points, top)
    profit, terms = _with_terms(stationary_profit(system, economics, "HJB"))
    rate, notes = stationary_rate(system, economics, "HJB")
    chosen = np.unique(np.linspace(0, fit.size - 1, min(draws, fit.size)).round().astype(int))
    values = {name: column[chosen, None] for name, column in present_draws(fit).items()}
    level = np.fmax(values.get("unfished", np.nan), system.biomass(values))
    names = [*system.parameters, *system.covariates, "year", *(system.states if several else ())]
    columns = {name: values[name] for name in names} | {k: np.full(level.shape, v) for k, v in terms.items()}
    if several:
        # A record, such as that of El Niño, may reach the coming year, and must not be taken to last for ever.
        problem = Problem(system, profit, columns | {"year": columns["year"] + 1}, rate)
        if len(chosen) > 1:
            announce(f"Solving {len(chosen):,} draws by {DESCRIPTIONS['exact']}")
        grids = lattices(problem, structure, values.get("fmsy", np.nan * level), points, top)
        tables = (bellman.solve(problem.draws([row]), structure, grid) for row, grid in enumerate(grids))
        coarse, fine = zip(*tables, strict=True)
        return OptimumOfStates(problem, structure, chosen, level, coarse, fine, notes)
    problem = Problem(system, profit, columns, rate)

    def by(method: str) -> Optimum:
        kind: Scheme = Exact if method == "exact" else Chain
        size = _grid_size(kind, len(chosen), points)
        if len(chosen) > 1:
            announce(f"Solving {len(chosen):,} draws by {DESCRIPTIONS[method]}")
        return Optimum(problem, method, chosen, level, *solve_by(kind, problem, level, size, top), notes)

    if system.continuous or scheme == "diffusion":
        return by("diffusion" if system.continuous else "limit")
    exact = by("exact")
    if scheme == "exact" or exact.pulses.mean() <= _PULSING_SHARE:
        return exact
    note = (
        "The exact optimum fishes in pulses, as it may when a whole year's catch is costed at the opening "
        "biomass. The steady rule of the diffusion limit is given instead; scheme='exact' gives the pulses."
    )
    return replace(by("limit"), notes=(*notes, note))


def structure_of(system: System, economics: Economics) -> Structure:
    """The states that HJB must follow. A model that it cannot serve is refused here, before any work."""
    system.require_biomass("HJB")
    return Structure.of(system, stationary_profit(system, economics, "HJB"), several=len(system.states) > 1)


def _check_options(system: System, scheme: str, draws: Any, points: Any, top: Any) -> None:
    several = len(system.states) > 1
    if scheme not in SCHEMES:
        raise unknown("scheme", str(scheme), SCHEMES, "HJB")
    if scheme == "exact" and system.continuous and not several:
        raise UnsupportedError(
            f"Exact dynamic programming cannot serve {system.name}: in continuous time the catch may change "
            "within a step. Use scheme='diffusion'."
        )
    if scheme == "diffusion" and several:
        raise UnsupportedError(
            f"The diffusion scheme cannot serve {system.name}: it is for one state. Use scheme='exact'."
        )
    check_count("HJB: draws", draws, 1)
    if points is not None:
        check_count("HJB: points", points, 8 if several else 48)
    if top is not None:
        check_number("HJB: top", top)
        if top <= 0:
            raise InputError(f"HJB: top = {top}: give a biomass above zero, or leave it to be chosen.")


def _grid_size(kind: Scheme, draws: int, points: int | None) -> int:
    size = points or kind.points(draws)
    check_limit("grid points", size, "HJB")
    check_limit("grid points", size * draws / 20, "HJB, for every 20 draws")
    if kind is Chain:
        return size
    if size > _MOST_EXACT_POINTS:
        raise InputError(
            f"HJB: exact dynamic programming takes at most {_MOST_EXACT_POINTS:,} points, not {size:,}. "
            "A few hundred are ample."
        )
    return -(-size // LANES) * LANES


def _with_terms(profit: Expr) -> tuple[Expr, dict[str, float]]:
    """The profit with its numbers as symbols, so that other prices reuse the compiled kernel."""
    numbers = [n for n in ordered([profit]) if n.op == "const" and n is not ZERO]
    names = {n: f"term:{k}" for k, n in enumerate(numbers)}
    (lifted,) = substitute([profit], {n: symbol(name) for n, name in names.items()})
    return lifted, {name: n.data for n, name in names.items()}
