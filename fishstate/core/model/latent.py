"""A model as the estimators see it: states on an unbounded scale, and the density of a year's data.

The latent z is the log of a positive state, and any other state itself. A recorded catch cannot exceed what
is available, so when fitting it is bent smoothly below that from 95% on, and the part that could not be
caught is penalised. A hard floor would strand chains and optimisers where the slope is zero.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.derivatives import jacobian
from fishstate.compiler.expression import ZERO, Expr, as_expr, evaluate, replace, symbol, symbols_in
from fishstate.core.model import keys
from fishstate.core.model.diffusion import soft_floor
from fishstate.core.model.observation import Prediction
from fishstate.core.model.system import TINY, System, Values

_SHORTFALL_SD, _SHORTFALL_BEND = 0.05, 5.0
_LEAST_AVAILABLE = 0.1  # As a share of the biomass.


def _symbols(names: Any) -> np.ndarray:
    return np.array([symbol(name) for name in names], dtype=object)


def _log(x: Expr) -> Expr:
    """The log of a floored state, keeping lognormal noise as a plain added term."""
    raw = x.args[2] if x.op == "where" and x.args[1] is as_expr(TINY) else x
    if raw.op == "mul" and raw.args[1].op == "exp":
        return fn.log(fn.maximum(raw.args[0], TINY)) + raw.args[1].args[0]
    return fn.log(x)


def _eased_available(system: System) -> tuple[Expr, dict[Expr, Expr]]:
    """What a fit takes to be available, and the swap that makes the model's step agree.

    Under logistic and like growth, a stock far above capacity could lose more than it has. Noisy stocks come near
    that cliff, and chains diverge on it, so it is bent into a slope. The cliff is found by evaluating `available`
    for a huge stock, so it does not matter how the equation is written.
    """
    available = system.expression("available")
    if available.op == "const":
        return available, {}
    biomass, declared = system.expression("biomass"), available.args[-1] if available.args else available
    huge = {name: 1e6 if system.states.get(name) == "positive" else 1.0 for name in symbols_in([declared])}
    if not evaluate([declared], huge)[0] < 0:
        return fn.maximum(available, TINY), {}
    share = declared / biomass
    eased = fn.where(share < _LEAST_AVAILABLE, biomass * soft_floor(share, _LEAST_AVAILABLE), declared)
    return eased, {declared: eased}


class Latent:
    """Expressions in the symbols `z`, `z_next`, the shocks, the parameters and the data's columns.

    `first` and `following` are the first and the next z; `shortfall` is the log density of the penalty;
    `means` and `sds` are those of each observed series. `log_jacobian` is log |I − ∂mean/∂observed|, which
    simultaneous equations add to the density of their errors. `at` gives any of them at other expressions.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.z = _symbols(keys.state(name).latent for name in system.states)
        self.z_next = _symbols(keys.state(name).next_latent for name in system.states)
        self.shocks, self.first_shocks = _symbols(system.shocks), _symbols(system.initial_shocks)
        states = {symbol(name): x for name, x in self.natural(self.z).items()}
        states |= {symbol(keys.state(name).next): x for name, x in self.natural(self.z_next).items()}

        self.first = self.unbounded(system.initial({"catch": ZERO}))
        error, (available, eased) = system.expression("catch_error"), _eased_available(system)
        recorded = taken = symbol("catch") * error
        if available.op != "const":
            left = 1 - recorded / available
            taken = fn.where(left < 0.05, available * (1 - soft_floor(left)), recorded)
        (landed,) = system.evaluate(["landed"], {"catch": taken})
        # Adding 1 to both in a closed year keeps the logarithm finite.
        closed = fn.equal(recorded, 0)
        missed = fn.log((fn.maximum(landed, TINY) + closed) / (recorded + closed)) if system.has_biomass else ZERO
        # Normal for a small shortfall, and linear far out, so that a chain can rebound from it.
        penalty = _SHORTFALL_BEND**2 * (fn.sqrt(1 + (missed / (_SHORTFALL_SD * _SHORTFALL_BEND)) ** 2) - 1)
        (self.shortfall,) = replace([-symbol("fished") * penalty], states)
        steps = replace(map(system.expression, keys.steps(system.states)), eased | {symbol("catch"): taken})
        self.following = np.array(replace(self.unbounded(dict(zip(system.states, steps, strict=True))), states))
        names = system.observations
        self.means = dict(zip(names, replace(map(system.expression, keys.means(names)), states), strict=True))
        self.sds = dict(zip(names, replace(map(system.expression, keys.sds(names)), states), strict=True))
        self.log_jacobian = _log_jacobian(system, self.means)

    def natural(self, z: Any) -> dict[str, Any]:
        """States by name, from their latent values along the first axis."""
        supports = self.system.states.items()
        return {name: fn.exp(x) if kind == "positive" else x for (name, kind), x in zip(supports, z, strict=True)}

    def unbounded(self, states: Values) -> np.ndarray:
        return np.array(
            [_log(states[k]) if kind == "positive" else states[k] for k, kind in self.system.states.items()]
        )

    def at(self, exprs: Any, values: Values, **vectors: Sequence[Any] | np.ndarray | float) -> Any:
        """An expression or array of them, at named `values` and at `z=`, `z_next=`, `shocks=` or `first_shocks=`."""
        swaps = {symbol(name): value for name, value in values.items()}
        for name, vector in vectors.items():
            symbols = getattr(self, name)
            swaps |= zip(symbols, np.broadcast_to(np.array(vector, dtype=object), symbols.shape), strict=True)
        array = np.array(exprs, dtype=object)
        return np.array(replace(map(as_expr, array.flat), swaps), dtype=object).reshape(array.shape)[()]

    def linear_start(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The first z with zero shocks, and its derivatives by them."""
        slopes = jacobian(self.first, self.first_shocks)
        linear = self.at(np.column_stack([self.first, slopes]), values, first_shocks=0)
        return linear[:, 0], linear[:, 1:]

    def linear_step(self, values: Values, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The next z from `z` with zero shocks, and its derivatives by z and by the shocks."""
        slopes = jacobian(self.following, np.concatenate([self.z, self.shocks]))
        linear = self.at(np.column_stack([self.following, slopes]), values, z=z, shocks=0)
        return linear[:, 0], linear[:, 1 : len(z) + 1], linear[:, len(z) + 1 :]

    def linear_log_jacobian(self, values: Values, z: np.ndarray, shift: np.ndarray) -> Expr:
        """`log_jacobian` of the means linearised at `z`, taken at `z + shift`.

        Their slopes depend on the observed series too. Without that, a filter's likelihood has false peaks.
        """
        moved = _symbols(f"shift:{name}" for name in self.system.states)
        means = {name: mean + jacobian([mean], self.z)[0] @ moved for name, mean in self.means.items()}
        shifts = {leaf.data: value for leaf, value in zip(moved, shift, strict=True)}
        return self.at(_log_jacobian(self.system, means), {**values, **shifts}, z=z)

    def prediction(self, name: str) -> Prediction:
        return Prediction(self.means[name], self.sds[name], self.system.observations[name].error)

    def linear_observation(self, name: str, values: Values, z: np.ndarray) -> tuple[Expr, Expr, np.ndarray]:
        """A series' mean and sd at `z`, and the mean's derivatives by z. `z` may be of both ends of the year."""
        n, mean = len(self.z), self.means[name]
        slopes = jacobian([mean], np.concatenate([self.z, self.z_next])[: len(z)])[0]
        linear = self.at([mean, self.sds[name], *slopes], values, z=z[:n], z_next=z[-n:])
        return linear[0], linear[1], linear[2:]

    def log_density(self, name: str, prediction: Prediction | None = None) -> Expr:
        """Of one series in one year, on its own scale; zero where it was not seen."""
        density = (prediction or self.prediction(name)).log_density(symbol(keys.series(name).value))
        return fn.where(symbol(keys.series(name).seen), density, 0)

    def log_likelihood(self, predictions: Mapping[str, Prediction] | None = None) -> Expr:
        """Of all of one year's data, given the states and shocks. Correlated errors need their own `predictions`."""
        densities = (self.log_density(name, (predictions or {}).get(name)) for name in self.system.observations)
        return sum(densities, self.log_jacobian + self.shortfall)


def _log_jacobian(system: System, means: Values) -> Expr:
    names = list(system.series)
    if not (system.simultaneous and names):
        return ZERO
    slopes = jacobian([means[name] for name in names], _symbols(names))
    slopes = slopes * np.array([symbol(name) if system.observations[name].log else 1 for name in names], object)
    matrix = np.eye(len(names)) - _symbols(keys.series(name).seen for name in names)[:, None] * slopes
    for i in range(len(names)):
        matrix[i + 1 :] -= np.outer(matrix[i + 1 :, i] / matrix[i, i], matrix[i])
    return fn.log(abs(math.prod(matrix.diagonal())))
