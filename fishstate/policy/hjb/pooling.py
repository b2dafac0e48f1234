"""One rule for all draws of a yearly model, by policy iteration on their chains together.

A survey reads differently in each draw, so each has the common grid of estimates at its own scale. Each round
values the rule in every draw, and finds how often, discounted, the draw stands at each node. The new catch at
a node is the best for the draws weighted so. The weights move with the rule, so a step is halved until the
mean value of the present stock rises. The estimate is taken to be free of sampling error.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fishstate.policy.hjb.exact import Exact, discounted_chain, spline
from fishstate.policy.hjb.optimum import Optimum
from fishstate.policy.hjb.problem import best_catch, quadrature

_POINTS, _ROUNDS, _HALVINGS = 72, 8, 4
BOLDEST = 0.75  # The rule never takes more than this quantile of the draws' own optimal quotas.
_WORTH_A_ROUND = 1e-4  # Of the mean value.
EVERYWHERE = 0.02  # The share of starts that is spread over all nodes, so that none is left undecided.


class _Chains:
    def __init__(self, optimum: Optimum, scales: np.ndarray, present: np.ndarray) -> None:
        self.problem = problem = optimum.problem
        top = np.quantile(optimum.fine.top / scales, 0.9)
        self.estimates, self.per_unit = top * Exact.grid(_POINTS), _POINTS * (_POINTS - 1) / (top * scales)
        self.states, self.cases = (problem.states(self.estimates * scales), quadrature(problem.system.shocks, 3))
        self.own = optimum.quota(self.estimates * scales)
        # Only the largest stocks reach the top nodes unaided, but a survey's error can put any draw there.
        self.most = np.quantile(self.own, BOLDEST, axis=0)
        self.weights = problem.discount_factor * np.array([weight for weight, _ in self.cases])
        self.rows = np.arange(len(scales))[:, None, None] * (_POINTS + 1)
        self.start = np.full(self.states.shape, EVERYWHERE / _POINTS)
        middle, shares = spline((present * self.per_unit)[:, 0], _POINTS)
        for offset, share in enumerate(shares, start=-1):
            self.start[np.arange(len(scales)), np.maximum(middle.astype(int) + offset, 0)] += share

    def outcomes(self, quota: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expected profit at each draw's nodes, and the next biomass in each case, in grid units."""
        problem, profit, following = self.problem, np.zeros(self.states.shape), []
        for weight, shocks in self.cases:
            now = {**problem.values, **shocks, problem.state: self.states}
            states, landed = problem.system.harvest(now, quota)
            profit += weight * problem.profit_at(self.states, landed)
            following.append(np.nan_to_num(problem.system.biomass(now | states)) * self.per_unit)
        return profit, np.stack(following, axis=-1)

    def valued(self, quota: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The mean value of the present stock, the value at each node, and the chains' matrices."""
        profit, following = self.outcomes(quota)
        matrices = discounted_chain(following, self.weights)
        value = np.linalg.solve(matrices, profit[..., None])[..., 0]
        return float(np.mean((self.start * value).sum(axis=1))), value, matrices

    def improved(self, value: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        from scipy.optimize import isotonic_regression

        visits = np.linalg.solve(matrices.mT, self.start[..., None])[..., 0]
        table = np.hstack([value[:, :1], value])

        def worth(quota: np.ndarray) -> np.ndarray:
            profit, following = self.outcomes(quota)
            middle, shares = spline(following, _POINTS)
            place = self.rows + middle.astype(int)
            later = sum(share * table.take(place + k) for k, share in enumerate(shares))
            return (visits * (profit + later @ self.weights)).sum(axis=0)

        # A rule that fell and rose again would be telling the draws apart more finely than a survey can.
        best = best_catch(worth, self.most, zooms=3, scan=9)
        return np.minimum(isotonic_regression(best, weights=visits.sum(axis=0)).x, self.most)


def pooled_rule(optimum: Optimum, scales: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Estimates of biomass and the quota at each. A draw's true biomass is the estimate times its row of
    `scales`, and is now its row of `present`."""
    chains = _Chains(optimum, scales, present)
    quota = np.median(chains.own, axis=0)
    # Improving a diffusion's rule on the yearly step would bring back any pulses.
    return chains.estimates, improve(chains, quota) if optimum.method == "exact" else quota


def improve(chains: Any, quota: np.ndarray) -> np.ndarray:
    """The rule that policy iteration leads to from `quota`, on chains that have `valued` and `improved`."""
    height, *found = chains.valued(quota)
    for _ in range(_ROUNDS):
        step, before = chains.improved(*found) - quota, height
        for trial in quota + step * 0.5 ** np.arange(1, _HALVINGS + 1)[:, None]:
            reached, *details = chains.valued(trial)
            if reached > height:
                quota, height, found = trial, reached, details
                break
        if not height - before > _WORTH_A_ROUND * abs(height):
            break
    return quota
