"""A fitted model and its economics as a linear-quadratic problem about one point.

The deterministic step F is expanded to first order, and Π + λ·F to second, where λ is the shadow price of the next
states. Without the second term, a profit linear in catch would show no reason to prefer any stock. About the
golden-rule stock, the resulting rule is the tangent of the true optimal rule without noise.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import Expr, evaluate, replace, symbol
from fishstate.core.model import keys
from fishstate.core.model.reference_points import Equilibria, states_at
from fishstate.core.model.system import System
from fishstate.core.results.fit import Fit
from fishstate.filters.kalman import Gaussian, update
from fishstate.policy.economics import Economics
from fishstate.policy.loop.manager import central
from fishstate.policy.loop.surveys import expected
from fishstate.policy.lqg.regulator import LinearQuadratic
from fishstate.policy.management import Management
from fishstate.policy.stationary import stationary_profit, stationary_rate
from fishstate.support.errors import InputError, UnsupportedError

_TRIAL_LEVELS = np.linspace(0.005, 0.9999, 48)  # Shares of the unfished stock.


@dataclass(frozen=True, eq=False)
class Expansion:
    """A model and its profit, expanded about one point. `linearise` makes it.

    Attributes
    ----------
    problem
        The `LinearQuadratic` problem, in deviations from the point.
    values
        The point: the parameters, the states and the `catch`, by name.
    biomass, states
        The biomass there, in the catch's units, and the states as an array.
    gradient
        The derivatives of the biomass by the states.
    noise
        The covariance of a step's noise in the states.
    warnings
        Sentences on anything that was assumed.
    """

    system: System
    values: Mapping[str, float]
    problem: LinearQuadratic
    gradient: np.ndarray
    noise: np.ndarray
    warnings: tuple[str, ...] = ()

    @property
    def states(self) -> np.ndarray:
        return np.array([self.values[name] for name in self.system.states])

    @property
    def biomass(self) -> float:
        return float(self.system.biomass(self.values))

    @property
    def unit_error(self) -> np.ndarray:
        """The covariance of an error of unit variance in biomass, shared alike by the fished states."""
        larger = states_at(self.system, self.values, self.biomass * (1 + 1e-6))
        direction = np.array(list(larger.values())) - self.states
        return np.outer(direction, direction) / (direction @ self.gradient) ** 2

    def filter_covariance(self, management: Management | None = None) -> np.ndarray | None:
        """The settled covariance of the Kalman estimate just after a step's observations, as a mean over the steps.

        `management` gives the surveys that go on, their noise and their interval. None if nothing is observed, or if
        the observations have no value at this point.
        """
        system, states = self.system, {name: symbol(name) for name in self.system.states}
        management = management or Management()
        names = [name for name, seen in system.observations.items() if seen.kind != "prior"]
        seen = [system.observe(k, states) for k in names if management.surveys is None or k in management.surveys]
        if not seen:
            return None
        means = expected(system, self.values)
        values = {**self.values, **{name: system.observations[name].natural(means[name]) for name in system.series}}
        slopes = _numbers(jacobian([one.mean for one in seen], list(states.values())), values)
        errors = _numbers(np.array([one.variance(management.survey_noise) for one in seen]), values)
        if not (np.isfinite(slopes).all() and np.isfinite(errors).all()):
            return None
        A, updated = self.problem.A, np.zeros_like(self.noise)
        for _ in range(1000):
            between = [updated]
            for _ in range(management.survey_interval):
                between.append(A @ between[-1] @ A.T + self.noise)
            estimate = Gaussian.unshifted(between.pop())
            for row, error in zip(slopes, errors, strict=True):
                # An exact observation of what is known exactly tells nothing.
                estimate, _ = update(estimate, row, 0.0, error + 1e-300)
            before, updated = updated, estimate.cov
            if np.allclose(updated, before, rtol=1e-10, atol=0):
                break
        mean = np.mean([updated, *between[1:]], axis=0)
        return mean - np.diag(np.minimum(np.diag(mean), 0))


def _numbers(exprs: np.ndarray, values: Mapping[str, Any]) -> np.ndarray:
    return np.array(evaluate(exprs.flat, values), dtype=float).reshape(exprs.shape)


class _Derivatives:
    """Those of profit, biomass and the deterministic step, by the states and then the catch."""

    def __init__(self, system: System, profit: Expr, discount: float) -> None:
        self.by = [symbol(name) for name in (*system.states, "catch")]
        self.discount, noiseless = discount, {symbol(shock): 0.0 for shock in system.shocks}
        self.step = np.array([system.expression(keys.state(name).deterministic) for name in system.states])
        landed = replace([system.expression("landed")], noiseless)[0]
        (self.profit,) = replace([profit], noiseless | {symbol("catch"): landed})
        self.first = jacobian([self.profit, system.expression("biomass"), *self.step], self.by)

    def shadow_prices(self, first: np.ndarray) -> np.ndarray:
        """What more of each next state is worth, if catches then hold the biomass where it is."""
        profit, biomass, A, B = first[0], first[1, :-1], first[2:, :-1], first[2:, -1]
        feedback = -(biomass @ A) / (biomass @ B)
        onward = np.eye(len(B)) - self.discount * (A + np.outer(B, feedback)).T
        return self.discount * np.linalg.solve(onward, profit[:-1] + profit[-1] * feedback)

    def marginal(self, values: Mapping[str, float]) -> float:
        """The gain from one more unit of catch, net of what it would have earned in the sea."""
        first = _numbers(self.first, values)
        return float(first[0, -1] + self.shadow_prices(first) @ first[2:, -1])

    def second(self, prices: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
        return _numbers(jacobian(self.first[0] + prices @ self.first[2:], self.by), values)


def linearise(fit: Fit, economics: Economics | None = None, at: float | str | None = None) -> Expansion:
    """Expand a model's step to first order and its profit to second, at the median parameters.

    Parameters
    ----------
    fit
        A fit of a model whose states are all continuous.
    economics
        The profit and the discount rate. None takes the defaults.
    at
        The point to expand about. None is the golden-rule stock, at which the best rule settles without noise. A number
        is a biomass, in the catch's units, held steady by its surplus. "present" is the present states with the last
        catch.

    Returns
    -------
    Expansion
        Its `problem.solve()` gives the linear rule, in deviations from the point.

    Examples
    --------
    >>> import fishstate as fs
    >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
    >>> known = fs.assume(fs.models.schaefer(), values)
    >>> expansion = fs.linearise(known, fs.Economics(discount_rate=0.08))
    >>> round(expansion.biomass), expansion.problem.solve().slopes.round(2).tolist()
    (400, [[1.08]])
    """
    fit = fit.operating
    system, economics = fit.system, economics or Economics()
    system.require_biomass("LQG")
    if discrete := [name for name, support in system.states.items() if support == "discrete"]:
        raise UnsupportedError(
            f"LQG cannot serve {system.name}: its state '{discrete[0]}' is discrete, so the step has no "
            "derivative by it. Use the solver 'sops'."
        )
    rate, warnings = stationary_rate(system, economics, "LQG")
    discount = (1 + rate) ** -system.step_length
    slopes = _Derivatives(system, stationary_profit(system, economics, "LQG"), discount)
    values = _point(fit, slopes, at)
    first = _numbers(slopes.first, values)
    curvature = -0.5 * slopes.second(slopes.shadow_prices(first), values)
    problem = LinearQuadratic(
        A=first[2:, :-1],
        B=first[2:, -1],
        c=_numbers(slopes.step, values) - [values[name] for name in system.states],
        g=first[0, :-1],
        h=first[0, -1],
        G=curvature[:-1, :-1],
        H=curvature[-1, -1],
        N=curvature[-1, :-1],
        discount=discount,
        name=system.name,
    )
    following = [system.expression(keys.state(name).next) for name in system.states]
    loadings = _numbers(jacobian(following, list(map(symbol, system.shocks))), values)
    return Expansion(system, values, problem, first[1, :-1], loadings @ loadings.T, warnings)


def _point(fit: Fit, slopes: _Derivatives, at: Any) -> dict[str, float]:
    system = fit.system
    centre = central(fit) | dict.fromkeys(system.shocks, 0.0)
    equilibria = Equilibria(system, centre)

    def steady(biomass: float) -> dict[str, float]:
        states = {name: state.item() for name, state in equilibria.states(biomass).items()}
        return centre | states | {"catch": equilibria.sustainable_yield(biomass).item() * system.step_length}

    if at == "present":
        last = fit.stock.catch[-1] if fit.stock else steady(system.biomass(centre))["catch"]
        return centre | {"catch": float(np.clip(last, 0, 0.99 * system.evaluate(["available"], centre)[0]))}
    if at is None:
        levels = np.nan_to_num(centre["unfished"], nan=4 * system.biomass(centre)) * _TRIAL_LEVELS
        return steady(_golden_rule(system, lambda biomass: slopes.marginal(steady(biomass)), levels))
    if not (isinstance(at, Real) and 0 < float(at) < np.inf and steady(float(at))["catch"] >= 0):
        raise InputError(f"LQG: cannot linearise at {at!r}. Give 'present', or a biomass that has a surplus.")
    return steady(float(at))


def _golden_rule(system: System, marginal: Callable[[float], float], levels: np.ndarray) -> float:
    """The largest stock above which more catch pays, and below which it does not."""
    from scipy.optimize import brentq

    above = None
    for level in levels[::-1]:
        gain = marginal(level)
        if gain < 0 and above is not None:
            return float(brentq(marginal, level, above, xtol=1e-10 * level))
        above = level if gain >= 0 else None
    reason = "fishing does not pay at any stock" if above is None else "it pays to fish the stock out"
    raise UnsupportedError(
        f"LQG cannot serve {system.name}: {reason}, so there is no steady state to linearise about. "
        "Give a point as `at`, or use the solver 'sops'."
    )
