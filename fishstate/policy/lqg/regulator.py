"""Linear-quadratic-Gaussian control of one catch u, with states x, both as deviations from a point:

    maximise  E Σ βᵏ (g·x + h u − x·G x − H u² − 2 u N·x)    subject to  x′ = A x + B u + c + noise

Value is a constant + n·x − x·M x, and the best rule is u = a + b·x̂, whatever the noise. With Δ = H + β B·M B,
an error of covariance P in the estimate x̂ costs Δ b·P b in that step.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from fishstate.support.errors import InputError, UnsupportedError
from fishstate.support.limits import check_limit


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearQuadratic:
    """A linear-quadratic problem for one catch u and states x, both as deviations from a point.

    The problem is::

        maximise  E Σ discountᵏ (g·x + h u − x·G x − H u² − 2 u N·x)
        where     x′ = A x + B u + c + noise

    A finite horizon ends with the value g·x − x·G x. With one state, plain numbers will do for every coefficient.

    Parameters
    ----------
    A, B, c
        The step: a square matrix, and two vectors with an entry for each state.
    g, h
        The linear terms of the profit: a vector and a number.
    G, H, N
        Its quadratic terms: a square matrix, a number and a vector.
    discount
        The discount factor for one step, 1 / (1 + rate).
    name
        What to call the problem in messages.

    Examples
    --------
    >>> from fishstate.policy.lqg import LinearQuadratic
    >>> halibut = LinearQuadratic(A=1.3, B=-1.13, g=51.12, h=197.23, G=0.000576, H=0.0173, discount=1 / 1.07)
    >>> halibut.solve(15).slopes[0].round(3)
    array([0.464])
    """

    A: Any
    B: Any
    g: Any
    h: float
    G: Any
    H: float
    discount: float
    N: Any = 0.0
    c: Any = 0.0
    name: str = "this problem"

    def __post_init__(self) -> None:
        size = np.size(self.B)
        for key, axes in {"A": 2, "G": 2, "B": 1, "g": 1, "N": 1, "c": 1, "h": 0, "H": 0}.items():
            array, shape = np.asarray(getattr(self, key), dtype=float), (size,) * axes
            if array.ndim == 0 and array == 0:
                array = np.zeros(shape)
            if array.size != size**axes or not np.isfinite(array).all():
                raise InputError(f"LQG: {key} of {self.name} must be finite, with shape {shape}. Check it.")
            array = array.reshape(shape)
            object.__setattr__(self, key, (array + array.T) / 2 if key == "G" else array[()])
        if not 0 < self.discount <= 1:
            raise InputError(f"LQG: the discount factor is {self.discount}. Give 1 / (1 + rate), at most 1.")

    def step_back(self, M: np.ndarray, n: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, np.ndarray, float]:
        """From the next step's value: this step's M and n, its rule's a and b, and Δ."""
        A, B, beta = self.A, self.B, self.discount
        curvature = self.H + beta * B @ M @ B
        if not curvature > 0:
            raise self._not_concave()
        slope = n - 2 * M @ self.c
        gain = self.h + beta * B @ slope
        b = -(self.N + beta * A.T @ M @ B) / curvature
        earlier = self.G + beta * A.T @ M @ A - curvature * np.outer(b, b)
        earlier = (earlier + earlier.T) / 2  # Or rounding would grow, where A is unstable.
        return earlier, self.g + beta * A.T @ slope + b * gain, gain / (2 * curvature), b, curvature

    def solve(self, horizon: int | None = None) -> Regulator:
        """Find the best linear rule.

        Parameters
        ----------
        horizon
            The number of steps. None is a horizon without end, which needs a discount factor under 1.

        Returns
        -------
        Regulator
            The rule u = intercept + slopes·x. Its `intercepts` and `slopes` have a row for each step, or one row if the
            horizon has no end.

        Examples
        --------
        >>> import fishstate as fs
        >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
        >>> known = fs.assume(fs.models.schaefer(), values)
        >>> fs.linearise(known, fs.Economics(price_slope=0.002)).problem.solve(horizon=15).slopes.shape
        (15, 1)
        """
        if horizon is None:
            steps = [self.step_back(*self._stationary())]
        elif isinstance(horizon, Integral) and horizon > 0:
            check_limit("horizon", horizon, "LQG")
            steps = [self.step_back(self.G, self.g)]
            while len(steps) < horizon:
                steps.append(self.step_back(*steps[-1][:2]))
        else:
            raise InputError(f"LQG: the horizon is {horizon!r}. Give a number of steps, or None for no end.")
        return Regulator(self, horizon, *map(np.array, zip(*reversed(steps), strict=True)))

    def _stationary(self) -> tuple[np.ndarray, np.ndarray]:
        from scipy.linalg import solve_discrete_are

        if self.discount == 1:
            raise InputError("LQG: an endless horizon needs discounting. Give a horizon, or a factor under 1.")
        root = np.sqrt(self.discount)
        try:
            M = solve_discrete_are(root * self.A, root * self.B[:, None], self.G, [[self.H]], s=self.N[:, None])
        except (np.linalg.LinAlgError, ValueError) as error:
            raise self._not_concave() from error
        again, offset, _, b, curvature = self.step_back(M, np.zeros_like(self.g))
        if not np.allclose(again, M, rtol=1e-5, atol=1e-7 * (abs(M).max() + curvature * b @ b)):
            raise self._not_concave()
        closed = self.A + np.outer(self.B, b)
        return M, np.linalg.solve(np.eye(len(b)) - self.discount * closed.T, offset)

    def _not_concave(self) -> UnsupportedError:
        return UnsupportedError(
            f"LQG cannot serve {self.name}: the quadratic value has no maximum, because it is not concave in "
            "the catch (pulses would pay) or no catch can steady the stock. Use the solver 'sops' or 'hjb'."
        )


@dataclass(frozen=True, eq=False)
class Regulator:
    """The solution. Each array has a row for each step, or one row if the `horizon` is endless."""

    problem: LinearQuadratic
    horizon: int | None
    M: np.ndarray
    n: np.ndarray
    intercepts: np.ndarray
    slopes: np.ndarray
    curvatures: np.ndarray

    @property
    def steady_state(self) -> np.ndarray:
        """Where the states settle if the first step's rule is kept."""
        A, B, c = self.problem.A, self.problem.B, self.problem.c
        pull = np.eye(len(B)) - A - np.outer(B, self.slopes[0])
        return np.linalg.lstsq(pull, B * self.intercepts[0] + c)[0]

    def estimation_cost(self, covariance: Any = 1.0) -> float:
        """The present cost of an error with this covariance in every step's estimate of the states."""
        weights = self.curvatures[:, None, None] * self.slopes[:, :, None] * self.slopes[:, None, :]
        return self._present(weights, covariance)

    def noise_cost(self, covariance: Any = 1.0) -> float:
        """The present cost of process noise with this covariance in every step."""
        later = self.M if self.horizon is None else np.concatenate([self.M[1:], [self.problem.G]])
        return self.problem.discount * self._present(later, covariance)

    def _present(self, weights: np.ndarray, covariance: Any) -> float:
        matrix, beta = np.array(covariance, dtype=float, ndmin=2), self.problem.discount
        if matrix.shape != weights.shape[1:] or not (np.diag(matrix) >= 0).all():
            raise InputError(f"LQG: give a covariance of shape {weights.shape[1:]}, with no negative variance.")
        costs = (weights * matrix).sum(axis=(1, 2))
        return float(costs[0] / (1 - beta) if self.horizon is None else costs @ beta ** np.arange(len(costs)))
