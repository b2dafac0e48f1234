"""Decisions on top of a policy: advice, its trade-offs, the value of information, and sensitivity."""

from fishstate.decisions.advice import Advice, advise
from fishstate.decisions.drivers import Drivers, quota_drivers
from fishstate.decisions.information import Information, value_of_information
from fishstate.decisions.tradeoffs import Frontier, frontier
from fishstate.decisions.worlds import Sensitivity, sensitivity

__all__ = [
    "Advice",
    "Drivers",
    "Frontier",
    "Information",
    "Sensitivity",
    "advise",
    "frontier",
    "quota_drivers",
    "sensitivity",
    "value_of_information",
]
