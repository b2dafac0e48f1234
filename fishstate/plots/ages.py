"""The public name of the plots of a stock at age."""

from fishstate.ages.plots import *  # noqa: F403
