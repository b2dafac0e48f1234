"""The buffer for scientific uncertainty, as the US councils set it (Shertzer, Prager and Williams 2008).

    buffer = exp(z · σ)

z is the normal quantile of P*, and σ the log sd of the catch at FMSY: the manager's present doubt and the model's own
error together. So a catch of buffer × FMSY × B has the chance P* of being overfishing. It is worked out for each quota.
"""

from __future__ import annotations

from statistics import NormalDist
from typing import Any, NamedTuple, TypeGuard

from fishstate.compiler import functions as fn
from fishstate.policy.rules import Precautionary, Rule


class Buffer(NamedTuple):
    """`factor` is the share of FMSY that it allows, given the log `sd` of the catch at FMSY."""

    p_star: float
    sd: float
    factor: float

    @classmethod
    def of(cls, p_star: float, sd: float) -> Buffer:
        return cls(p_star, float(sd), float(factor(quantile(p_star), sd)))


def quantile(p_star: float) -> float:
    return NormalDist().inv_cdf(p_star)


def factor(z: Any, sd: Any) -> Any:
    return fn.exp(z * sd)


def is_buffered(rule: Rule) -> TypeGuard[Precautionary]:
    return isinstance(rule, Precautionary) and rule.buffered
