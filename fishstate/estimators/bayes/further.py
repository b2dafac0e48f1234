"""Further draws from a fit's posterior, for a question that its own draws answer too roughly.

A 5% tail needs many more draws than a median does. They come from Hamiltonian Monte Carlo with trajectories of a fixed
length, in coordinates learnt from the fit's draws, where the posterior is nearly standard normal. Unlike NUTS, that
lets hundreds of chains take their steps together in vector registers, so a draw is several times cheaper.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fishstate.compiler.binding import Bound
from fishstate.core.results.derived import assemble
from fishstate.core.results.fit import Fit
from fishstate.estimators import data
from fishstate.estimators.bayes.density import Density
from fishstate.estimators.kalman.smoother import natural_states

_CHAINS, _WARM_UP, _KEPT = 512, 12, 16
_WANTED_ACCEPTANCE = 0.8
_LENGTH, _MOST_LEAPS = 2.6, 12  # A standard normal needs a trajectory of π/2 to forget its start, and a tail more.
_MOST_SHIFT = 0.3  # In sds. By chance, a quartile of the least sample that passes as converged is out by about 0.07.


def can_draw_further(fit: Fit) -> bool:
    """Whether the fit is a whole, converged sample from the density that its own model and data give."""
    own = fit.method == "bayes" and fit.settings.get("pymc_model") is False and bool(fit.sample_stats)
    return own and fit.converged and fit.stock is not None and not fit.system.is_large


def further_draws(fit: Fit, seed: int) -> Iterator[Fit]:
    """One batch after another, with the present states only. They end if a batch is unlike the fit's own draws."""
    system, stock = fit.system, fit.stock
    assert stock is not None
    own = data.unbounded_values(system, fit.draws)
    z = [np.log(fit.states[name]) if kind == "positive" else fit.states[name] for name, kind in system.states.items()]
    density = Density.from_draws(system, stock, own, np.stack(z, axis=-1))
    chains = _Chains(density.for_sampling(_CHAINS), np.random.default_rng([seed, fit.seed]))
    for _ in range(_WARM_UP):
        chains.step_size *= np.exp(chains.move() - _WANTED_ACCEPTANCE)
    while True:
        unbounded, present = (np.stack(part, axis=1) for part in zip(*chains.draws(_KEPT), strict=True))
        if not _are_alike(own, unbounded.reshape(_CHAINS * _KEPT, -1)):
            return
        yield assemble(system, stock, "given", data.natural_values(system, unbounded), natural_states(system, present))


def _are_alike(own: np.ndarray, further: np.ndarray) -> bool:
    quartiles = [np.quantile(sample, [0.25, 0.5, 0.75], axis=0) for sample in (own, further)]
    return bool((abs(quartiles[0] - quartiles[1]) <= _MOST_SHIFT * own.std(axis=0)).all())


class _Chains:
    """Each array has a row for each chain."""

    def __init__(self, density: Bound, rng: np.random.Generator) -> None:
        self.density, self.rng, self.step_size = density, rng, 0.4
        self.points = rng.uniform(-1, 1, (density.paths, density.size))
        self.log_density, self.gradient = density.value_and_gradient(self.points)

    def move(self) -> float:
        """One trajectory for each chain, and the share that were accepted."""
        # Steps of varied size get into the narrow parts, and keep a chain from circling back to its start.
        step = self.step_size * self.rng.uniform(0.4, 1.4, (len(self.points), 1))
        first = momentum = self.rng.standard_normal(self.points.shape)
        points, gradient = self.points, self.gradient
        with np.errstate(all="ignore"):  # A trajectory that diverges is refused.
            for leap in range(min(round(_LENGTH / self.step_size), _MOST_LEAPS)):
                momentum = momentum + (step if leap else step / 2) * gradient
                points = points + step * momentum
                log_density, gradient = self.density.value_and_gradient(points)
            momentum = momentum + step / 2 * gradient
            log_ratio = log_density - self.log_density + (first**2 - momentum**2).sum(axis=1) / 2
        accepted = np.log(self.rng.uniform(size=len(points))) < log_ratio
        self.points[accepted], self.gradient[accepted] = points[accepted], gradient[accepted]
        self.log_density[accepted] = log_density[accepted]
        return float(accepted.mean())

    def draws(self, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """After each move: the unbounded parameters, and the last year's latent states."""
        for _ in range(count):
            self.move()
            outputs = self.density.run(self.points)
            yield outputs["parameters"], outputs["z"][:, -1:]
