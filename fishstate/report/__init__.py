"""The report: one HTML page that needs no network and no scripts."""

from fishstate.report.figures import Figures, decision_figures, fit_figures
from fishstate.report.page import render

__all__ = ["Figures", "decision_figures", "fit_figures", "render"]
