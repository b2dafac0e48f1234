"""The Hamilton-Jacobi-Bellman solver, for any model with a few states."""

from fishstate.policy.hjb.draws import solve_draws
from fishstate.policy.hjb.optimum import Optimum
from fishstate.policy.hjb.quota import solve

__all__ = ["Optimum", "solve", "solve_draws"]
