"""Maximum likelihood by the extended Kalman filter.

The prediction-error likelihood is maximised from several starts with exact gradients. Parameters are drawn
from the normal approximation that the Hessian gives on the unbounded scale, and the states from the smoother
at each draw. Only penalised and stated priors count, and the result lists them.
"""

from __future__ import annotations

import numpy as np

from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System
from fishstate.core.results.derived import assemble
from fishstate.core.results.fit import Fit
from fishstate.estimators.requirements import require_chain
from fishstate.estimators.search import LONE_OPTIMUM, NOT_REACHED, SAME_OPTIMUM, Box, Optimum, no_likelihood
from fishstate.filters import data
from fishstate.filters.extended import Filtered, likelihood_program, run_filter
from fishstate.filters.histories import histories, smoother_for
from fishstate.filters.smoother import natural_states
from fishstate.support.limits import check_limit

_LINEAR_SD = 0.8  # On the log scale.
_WIDEST = 2.0  # Of the draws in any direction, in prior sds.


def check(system: System) -> None:
    require_chain(system, "The EKF")


class Likelihood:
    """A stock's filter likelihood, with the default priors too if `every_prior`."""

    def __init__(self, system: System, stock: Stock, every_prior: bool = False) -> None:
        self.system, self.stock, self.box = system, stock, Box(system)
        self._program = system.built(likelihood_program)
        self._inputs = data.input_arrays(system, stock, every_prior)
        self.criterion = self._program.bind(**self._inputs).value_and_gradient

    def maximise(self, starts: np.ndarray) -> list[Optimum]:
        """The optimum from each start, best first."""
        found = sorted((self.box.maximise(self.criterion, start) for start in starts), key=lambda o: -o.value)
        if found[0].value <= -1e12:
            raise no_likelihood(self.system, self.stock)
        return found

    def at(self, points: np.ndarray) -> np.ndarray:
        """The criterion at each row of unbounded parameters."""
        return self._program.bind(paths=len(points), **self._inputs).value_and_gradient(points)[0]

    def smoothed(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The states by name, each with shape (point, year)."""
        return natural_states(self.system, smoother_for(self.system, self.stock, points).smoothed)

    def curvature(self, point: np.ndarray) -> np.ndarray:
        probes = self.box.probes(point)
        return self.box.curvature(self._program.bind(paths=len(probes), **self._inputs).value_and_gradient(probes)[1])


def fit(system: System, stock: Stock, seed: int, starts: int = 8, draws: int = 2000) -> Fit:
    check_limit("draws", max(draws, starts))
    rng, likelihood = np.random.default_rng(seed), Likelihood(system, stock)
    box, points = likelihood.box, likelihood.box.starts(stock, starts, rng)
    # The priors smooth the surface, so their mode is a start that seldom falls in a poor basin.
    with_priors = Likelihood(system, stock, every_prior=True)
    points[0] = with_priors.maximise(points[:1])[0].point
    root = box.root(with_priors.curvature(points[0]), 1.0)
    optima = likelihood.maximise(points)
    agreeing = [o for o in optima if o.value > optima[0].value - SAME_OPTIMUM]
    best = next((o for o in agreeing if o.settled), agreeing[0])
    curvature = likelihood.curvature(best.point)

    problems = box.bound_warnings(best.point) or box.flat_warnings(curvature)
    if not best.settled:
        problems.append(NOT_REACHED)
    notes = [LONE_OPTIMUM] if len(agreeing) < min(2, starts) else []
    notes += [] if problems else box.narrowed_warnings(curvature, _WIDEST)
    scores = rng.standard_normal((-(-draws // 2), len(best.point))) @ box.root(curvature, _WIDEST).T
    sample = box.clip(best.point + np.vstack([scores, -scores])[:draws])
    optimum = data.natural_values(system, best.point)
    filtered = run_filter(system, stock, optimum)
    best_states, states = histories(system, stock, best.point, sample, rng)
    return assemble(
        system,
        stock,
        "ekf",
        draws=data.natural_values(system, sample[None]),
        states=states,
        best={name: float(value) for name, value in optimum.items()},
        best_states=best_states,
        converged=not problems,
        diagnostics={
            "log_likelihood": float(filtered.log_likelihood.sum()),
            "starts": len(optima),
            "starts_agreeing": len(agreeing),
            "penalties": data.penalties(system),
        },
        settings={"starts": starts, "draws": draws},
        seed=seed,
        warnings=problems + notes + rough_linearisation(system, stock, filtered),
        # A sharp peak can stand on a wide plateau, which the curvature at the priors' mode shows.
        least_sds=dict(zip(system.free, np.linalg.norm(root, axis=1), strict=True)),
    )


def rough_linearisation(system: System, stock: Stock, filtered: Filtered, remedy: str = "prefer Bayes") -> list[str]:
    if not system.has_biomass:
        return []
    sds = [filtered.predicted[name][1][0] for name in system.uses(["biomass"]) if system.states.get(name) == "positive"]
    widest = np.max(sds, axis=0) if sds else np.zeros(1)
    if widest.max() < _LINEAR_SD:
        return []
    return [
        f"In {stock.state_years[widest.argmax()]} the filter knows the stock only to a factor of "
        f"{np.exp(widest.max()):.1f} (one sd), too loosely for its linearisation. Its intervals may be much too "
        f"narrow; {remedy}."
    ]
