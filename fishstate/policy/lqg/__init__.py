"""Linear-quadratic-Gaussian control, of a fitted model or of given matrices."""

from fishstate.policy.lqg.expansion import Expansion, linearise
from fishstate.policy.lqg.quota import solve
from fishstate.policy.lqg.regulator import LinearQuadratic, Regulator

__all__ = ["Expansion", "LinearQuadratic", "Regulator", "linearise", "solve"]
