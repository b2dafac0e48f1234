"""Figures. Each plot takes a result and perhaps Matplotlib axes, and returns the figure; `.table` gives its numbers."""

import lazy_loader

from fishstate.plots.chains import pairs, rank, trace
from fishstate.plots.evaluation import sample_paths, tradeoffs
from fishstate.plots.history import data, index_fits, process_errors, trajectories
from fishstate.plots.management import frontier, information, losses, monitoring, projections, rule
from fishstate.plots.parameters import forest, prior_posterior, profile
from fishstate.plots.reference import kobe, production
from fishstate.plots.status import stock_status
from fishstate.plots.validation import (
    hindcast,
    posterior_predictive,
    prior_predictive,
    residual_patterns,
    residuals,
    retrospective,
)

__getattr__, _, _ = lazy_loader.attach(__name__, ["ages"])
__all__ = [
    "data",
    "forest",
    "frontier",
    "hindcast",
    "index_fits",
    "information",
    "kobe",
    "losses",
    "monitoring",
    "pairs",
    "posterior_predictive",
    "prior_posterior",
    "prior_predictive",
    "process_errors",
    "production",
    "profile",
    "projections",
    "rank",
    "residual_patterns",
    "residuals",
    "retrospective",
    "rule",
    "sample_paths",
    "stock_status",
    "trace",
    "tradeoffs",
    "trajectories",
]
