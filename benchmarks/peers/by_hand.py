"""Baselines written for one model alone: a SOPS gradient in Numba, and an HJB chain for QuantEcon."""

from typing import Any

import numba
import numpy as np
from scipy import sparse


@numba.njit(fastmath=True)
def cod_value_and_gradient(values: np.ndarray, start: float, shocks: np.ndarray) -> tuple[float, np.ndarray]:
    """White-noise cod under a rule with nodes at 1 to 5. `shocks` are standard normal, by path and year."""
    paths, years = shocks.shape
    total, gradient = 0.0, np.zeros(5)
    tape, segments = np.empty((years, 5)), np.empty(years, np.int64)
    for path in range(paths):
        x, discount = start, 1.0
        for t in range(years):
            segment = min(max(int(x) - 1, 0), 3)
            share, slope = x - 1 - segment, values[segment + 1] - values[segment]
            wanted = values[segment] + share * slope
            catch = min(max(wanted, 0.0), x - 0.001)
            left, factor = x - catch, 1 + 0.15 * shocks[path, t]
            before, after = np.exp(0.4 * np.log(x)), np.exp(0.4 * np.log(left))
            total += discount * (6 * catch - 7.5 * (before - after))
            grown = left * (1.75 - 0.18 * left) * factor
            tape[t, 0] = discount * (6 - 3 * before / x)  # Profit's slopes by the stock and by what is left.
            tape[t, 1] = discount * (3 * after / left - 6)
            tape[t, 2] = (1.75 - 0.36 * left) * factor if grown > 0.05 else 0.0
            tape[t, 3] = share
            tape[t, 4] = slope if wanted == catch else 1.0 * (wanted > 0)
            segments[t] = segment if wanted == catch else -1
            x, discount = max(grown, 0.05), discount * 0.95
        worth = 0.0
        for t in range(years - 1, -1, -1):
            left_worth = tape[t, 1] + worth * tape[t, 2]
            worth = tape[t, 0] + left_worth * (1 - tape[t, 4])
            if segments[t] >= 0:
                gradient[segments[t]] -= left_worth * (1 - tape[t, 3])
                gradient[segments[t] + 1] -= left_worth * tape[t, 3]
    return total / paths, gradient / paths


def cod_chain(points: int, top: float, catches: np.ndarray) -> Any:
    """The linear-noise cod diffusion as a discrete problem: the same upwind chain, with a menu of catch rates."""
    from quantecon.markov import DiscreteDP

    h = top / (points - 1)
    node, action = np.divmod(np.arange(points * len(catches)), len(catches))
    s, u, alive = node * h, catches[action], node > 0
    drift, spread = 6.31818e-4 * s**2 * (1 - s / 2648.4) - u, (0.49204 * s / h) ** 2 / 2
    up, down = (
        alive * (node < points - 1) * (spread + np.maximum(drift, 0) / h),
        alive * (spread + np.maximum(-drift, 0) / h),
    )
    profit = alive * (10.527 - 8864 / np.maximum(s, h) - 0.005973 * u) * u
    clock = (up + down).max()  # One clock for all states, as a constant discount factor needs.
    columns = np.concatenate([np.maximum(node - 1, 0), node, np.minimum(node + 1, points - 1)])
    chances = np.concatenate([down, clock - up - down, up]) / clock
    moves = sparse.csr_matrix((chances, (np.tile(np.arange(len(node)), 3), columns)))
    return DiscreteDP(profit / (clock + 0.05), moves, clock / (clock + 0.05), node, action)
