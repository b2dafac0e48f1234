"""Bayes where no filter serves: NUTS on the parameters, with the states integrated out by Laplace's approximation.

Each draw's states then come from the normal about their mode, x = x*(θ) + U⁻¹z with H = UᵀU and z standard normal.
Sampling parameters and states together would be exact, but some twenty times slower.

The `exact` correction turns these draws into a chain on the true posterior. The true density over the approximate
one is the weight

    w(θ, z) = exp(J(x*) − J(x* + U⁻¹z) + ½ zᵀz)

The draws of θ, shuffled, serve as proposals, and are accepted by the ratio of weights with z held. Between them z
moves by Crank-Nicolson steps, which leave its normal law unchanged and so are accepted by the same ratio.
"""

from __future__ import annotations

import ctypes
import threading
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.compiler.kernel import Kernel
from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System
from fishstate.core.results.derived import assemble
from fishstate.core.results.fit import Fit
from fishstate.estimators import laplace
from fishstate.estimators.bayes import nuts
from fishstate.estimators.bayes.convergence import DIVERGENT, judged
from fishstate.estimators.laplace.marginal import Marginal
from fishstate.estimators.laplace.search import Estimate, Objective, estimate
from fishstate.estimators.laplace.states import ROUGH, conditional_draws, natural_states
from fishstate.filters import data
from fishstate.support.errors import InputError, UnsupportedError
from fishstate.support.limits import check_limit
from fishstate.support.progress import announce

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * 4)
_STATE_MOVES, _WARM_UP, _WANTED_ACCEPTANCE = 20, 30, 0.35

check = laplace.check


def fit(
    system: System,
    stock: Stock,
    seed: int,
    draws: int = 700,
    chains: int = 4,
    tune: int = 100,
    target_accept: float = 0.8,
    attempts: int = 2,
    exact: bool | None = None,
    sampler: str = "builtin",
) -> Fit:
    """`draws` and `tune` are for each chain. A run that does not converge is repeated with twice the draws."""
    check_limit("draws", (draws + tune) * chains)
    if sampler != "builtin":
        raise UnsupportedError(f"{system.name} is sampled on its marginal likelihood, by the builtin sampler alone.")
    if chains < 2 or draws < 10 or not 0 < target_accept < 1 or exact not in (None, True, False):
        raise InputError(
            "Bayes needs at least 2 chains of 10 draws, a target_accept between 0 and 1, and `exact` true or false."
        )
    rng, marginal = np.random.default_rng(seed), Marginal(system, stock)
    found = estimate(marginal, 1, rng, every_prior=True)
    if not found.root.any(axis=1).all():  # The priors keep a sound search from every limit.
        raise InputError(
            "Bayes cannot start, since the search for the likeliest parameters went astray. The likelihood may jump, "
            "as at the sharp corner of a hockey stick. If so, write a case file with `fishstate init`, and give corner "
            '= "rounded" under [ages]. Otherwise try --method laplace.'
        )
    density: Any = _Density(system, stock, found)
    settings: dict[str, Any] = {"chains": chains, "tune": tune, "draws": draws, "target_accept": target_accept}
    for attempt in range(1, attempts + 1):
        sampled = nuts.sample(density, int(rng.integers(2**31)), **settings)
        points, labels = found.mode.point + sampled.points @ found.root.T, {"marginal": "laplace"}
        if exact:
            corrected = [_corrected(marginal, found, chain, rng) for chain in points]
            points, x, accepted = (np.array(part) for part in zip(*corrected, strict=True))
            labels = {"marginal": "corrected", "correction_acceptance": float(accepted.mean())}  # type: ignore[dict-item]
        else:
            x = np.array([conditional_draws(marginal, found.mode, found.response, chain, rng) for chain in points])
        parameters, states = data.natural_values(system, points), natural_states(marginal, points, x)
        result = judged(assemble(system, stock, "bayes", parameters, states, sample_stats=sampled.stats, seed=seed))
        if result.converged or attempt == attempts:
            break
        announce(f"Sampling again, as run {attempt} did not converge")
        if result.diagnostics["divergences"] >= DIVERGENT * result.size:
            settings["target_accept"] = 1 - (1 - settings["target_accept"]) / 3
        settings["draws"] *= 2
    settings |= {"attempts": attempt, "exact": bool(exact)}
    return replace(result, settings=settings, diagnostics={**result.diagnostics, **labels})


class _Density:
    """The log posterior in coordinates where it is nearly standard normal, as the function that nutpie calls."""

    def __init__(self, system: System, stock: Stock, found: Estimate) -> None:
        self.size, self.context = len(found.root), np.zeros(1, np.int64)
        self._system, self._stock, self._found = system, stock, found
        self._objectives: dict[int, Objective] = {}
        self._callback = _CALLBACK(self._call)

    def kernel(self, gradient: bool) -> Kernel:
        return Kernel(ctypes.cast(self._callback, ctypes.c_void_p).value or 0, self._callback, None)

    def _call(self, size: int, point: int, gradient: int, value: int, context: int) -> int:
        found, scores = self._found, np.frombuffer(ctypes.string_at(point, 8 * size))
        shift = found.root @ scores
        # The start depends on the point alone, so the density does too, whichever thread asks.
        mode = self._objective().at(found.mode.point + shift, found.mode.x + shift @ found.response, ROUGH)
        if mode is None:
            return 1
        ctypes.c_double.from_address(value).value = found.mode.nll - mode.nll
        slope = -mode.gradient @ found.root
        ctypes.memmove(gradient, slope.ctypes.data, slope.nbytes)
        return 0

    def _objective(self) -> Objective:
        # Python forgets a foreign thread's local data between calls, so they are kept by its number.
        thread = threading.get_ident()
        if thread not in self._objectives:
            self._objectives[thread] = Objective(Marginal(self._system, self._stock), every_prior=True)
        return self._objectives[thread]


def _corrected(
    marginal: Marginal, found: Estimate, proposals: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """A chain of parameters and states on the exact posterior, and the share of the `proposals` that it took."""

    def centred(point: np.ndarray) -> tuple[np.ndarray, float]:
        """x* and J there. The marginal's `hessian` is left at x*."""
        guess = found.mode.x + (point - found.mode.point) @ found.response
        mode = marginal.mode(point, guess, ROUGH)
        return (guess, -np.inf) if mode is None else (mode[0], marginal.joint(point, mode[0]) - marginal.integrated())

    def weighed(point: np.ndarray, centre: tuple[np.ndarray, float], z: np.ndarray) -> tuple[np.ndarray, float]:
        x = centre[0] + marginal.hessian.correlated(z[None])[0]
        return x, centre[1] - (marginal.joint(point, x) - marginal.integrated()) + z @ z / 2

    point, z, reach, taken = proposals[-1], rng.standard_normal(len(found.mode.x)), 0.3, 0
    x, log_weight = weighed(point, centre := centred(point), z)
    points, states = [], []
    for number, proposal in enumerate([*proposals[:_WARM_UP], *rng.permutation(proposals)]):
        warming = number < min(_WARM_UP, len(proposals))
        tried = weighed(proposal, its_centre := centred(proposal), z)
        if np.log(rng.uniform()) < tried[1] - log_weight:
            point, centre, (x, log_weight), taken = proposal, its_centre, tried, taken + (not warming)
        else:
            centred(point)
        for _ in range(_STATE_MOVES):
            moved = np.sqrt(1 - reach**2) * z + reach * rng.standard_normal(len(z))
            tried = weighed(point, centre, moved)
            if accepted := bool(np.log(rng.uniform()) < tried[1] - log_weight):
                z, (x, log_weight) = moved, tried
            if warming:
                reach = min(reach * np.exp(0.05 * (accepted - _WANTED_ACCEPTANCE)), 1.0)
        if not warming:
            points.append(point)
            states.append(x)
    return np.array(points), np.array(states), taken / len(proposals)
