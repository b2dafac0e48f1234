"""Solving a fit's draws: the choice of method and grid."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.compiler.expression import ZERO, Expr, ordered, symbol
from fishstate.compiler.expression import replace as substitute
from fishstate.core.results.fit import Fit
from fishstate.policy.economics import Economics
from fishstate.policy.hjb.chain import Chain
from fishstate.policy.hjb.exact import LANES, Exact
from fishstate.policy.hjb.iteration import Scheme, solve_by
from fishstate.policy.hjb.optimum import DESCRIPTIONS, Optimum
from fishstate.policy.hjb.problem import Problem, require_one_state
from fishstate.policy.stationary import present_draws, stationary_profit, stationary_rate
from fishstate.support.errors import InputError, UnsupportedError, unknown
from fishstate.support.limits import check_limit
from fishstate.support.progress import announce
from fishstate.support.settings import check_count, check_number

SCHEMES = ("auto", "exact", "diffusion")
_MOST_EXACT_POINTS = 4_096  # Its transition matrix is dense.
_PULSING_SHARE = 0.1


def solve_draws(
    fit: Fit,
    economics: Economics | None = None,
    *,
    scheme: str = "auto",
    draws: int = 1000,
    points: int | None = None,
    top: float | None = None,
) -> Optimum:
    """The optimal rule of each of up to `draws` evenly spaced draws of a one-state model.

    `scheme` is "exact" (yearly models only) or "diffusion". "auto" takes the exact one where it can, unless
    the exact rule fishes in pulses. The grid has `points` nodes from zero to a biomass of `top`; by default
    both are chosen to suit.

    >>> import fishstate as fs
    >>> known = fs.assume(fs.models.schaefer(), {"r": 0.4, "K": 1000, "process_sd": 0, "biomass": 250})
    >>> solve_draws(known, Economics(discount_rate=0.08)).steady_state.round()
    array([400.])
    """
    fit = fit.operating
    system, economics = fit.system, economics or Economics()
    require_one_state(system)
    _check_options(scheme, draws, points, top)
    if scheme == "exact" and system.continuous:
        raise UnsupportedError(
            f"Exact dynamic programming cannot serve {system.name}: in continuous time the catch may change "
            "within a step. Use scheme='diffusion'."
        )
    profit, terms = _with_terms(stationary_profit(system, economics, "HJB"))
    rate, notes = stationary_rate(system, economics, "HJB")
    chosen = np.unique(np.linspace(0, fit.size - 1, min(draws, fit.size)).round().astype(int))
    values = {name: column[chosen, None] for name, column in present_draws(fit).items()}
    level = np.fmax(values.get("unfished", np.nan), system.biomass(values))
    names = [*system.parameters, *system.covariates, "year"]
    columns = {name: values[name] for name in names} | {k: np.full(level.shape, v) for k, v in terms.items()}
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


def _check_options(scheme: str, draws: Any, points: Any, top: Any) -> None:
    if scheme not in SCHEMES:
        raise unknown("scheme", str(scheme), SCHEMES, "HJB")
    check_count("HJB: draws", draws, 1)
    if points is not None:
        check_count("HJB: points", points, 48)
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
