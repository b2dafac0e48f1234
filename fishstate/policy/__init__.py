"""Quota rules: what they are worth, the closed loop that scores them, and the solvers that find them."""

from fishstate.policy.economics import Economics
from fishstate.policy.loading import load_policy
from fishstate.policy.loop.outcome import Gain, Outcome
from fishstate.policy.management import Forecast, Management
from fishstate.policy.policy import Policy
from fishstate.policy.rules import ConstantCatch, ConstantRate, Escapement, Grid, HockeyStick, Linear, Rule
from fishstate.policy.solvers import optimise, project

__all__ = [
    "ConstantCatch",
    "ConstantRate",
    "Economics",
    "Escapement",
    "Forecast",
    "Gain",
    "Grid",
    "HockeyStick",
    "Linear",
    "Management",
    "Outcome",
    "Policy",
    "Rule",
    "load_policy",
    "optimise",
    "project",
]
