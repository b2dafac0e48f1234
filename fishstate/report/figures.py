"""The report's figures, as SVG images: a panel each, so that they reflow on a phone.

Those of the fits are drawn apart from those of the decisions, and both pickle, so another process can draw them.
"""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from fishstate.core.results.fit import Fit
from fishstate.decisions.advice.advice import Advice
from fishstate.decisions.advice.tradeoffs import Frontier
from fishstate.decisions.information.value import Information
from fishstate.decisions.monitoring.monitor import Monitoring
from fishstate.decisions.sensitivity.worlds import Sensitivity
from fishstate.policy import Policy
from fishstate.support.errors import InputError, UnsupportedError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fishstate.diagnostics import Diagnosis

# Text stays text, in the reader's own fonts, and the same figure gives the same bytes.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "fishstate"}
_PIXELS_AN_INCH = 96


@dataclass(frozen=True)
class Picture:
    """An image as a data URI, with its size in CSS pixels and its text for a screen reader."""

    uri: str
    width: int
    height: int
    alt: str


Figures = dict[str, list[Picture]]


def main_fit(fits: Mapping[str, Fit], diagnosis: Diagnosis | None, policy: Policy | None = None) -> Fit:
    """The fit that the page rests on: the one diagnosed, or the rule's own, or Bayes's, or else the first."""
    if not (isinstance(fits, Mapping) and fits and all(isinstance(fit, Fit) for fit in fits.values())):
        raise InputError("a report needs at least one fit. Give them by method, as in fits={'bayes': fit}.")
    if diagnosis is not None:
        return diagnosis.fit
    if policy is not None and policy.outcome is not None:
        managed = policy.outcome.om.fit  # It lacks the equations of the past, which the page needs.
        return fits.get(managed.method, managed)
    return fits.get("bayes", next(iter(fits.values())))


def fit_figures(fits: Mapping[str, Fit], diagnosis: Diagnosis | None = None, fit: Fit | None = None) -> Figures:
    """The figures of the data, the fits and the checks. `fit` is the main one, if there is no diagnosis to say."""
    fit = fit or main_fit(fits, diagnosis)
    if (own := fit.family.check_figures(fit, diagnosis)) is not None:
        return drawn({"data": fit}) | own | _chain_figures(fits)
    subjects: dict[str, Any] = dict.fromkeys(("kobe", "production", "data", "prior_posterior"), fit)
    if len(fit.years) > 1:
        subjects |= dict.fromkeys(("stock_status", "trajectories", "index_fits", "process_errors"), fit)
    if len(fits) > 1:
        subjects["forest"] = fits
    if diagnosis is not None:
        subjects |= dict.fromkeys(("residuals", "retrospective", "hindcast"), diagnosis)
        # These explain a failure, and otherwise add only pages.
        failed = {check.name for check in diagnosis.failed}
        if failed & {"residual autocorrelation", "residual normality"}:
            subjects["residual_patterns"] = diagnosis
        if "prior predictive" in failed:
            subjects["prior_predictive"] = fit
    return drawn(subjects) | _chain_figures(fits)


def _chain_figures(fits: Mapping[str, Fit]) -> Figures:
    """A glimpse of chains that converged, and a closer look at any that did not."""
    for fit in (fit for fit in fits.values() if fit.method == "bayes"):
        names = list(fit.system.free)[: 2 if fit.converged else 8]
        pairs = {} if fit.converged else drawn({"pairs": fit})
        return drawn({"trace": fit, "rank": fit}, names=names) | pairs
    return {}


def decision_figures(
    policy: Policy | None = None,
    advice: Advice | None = None,
    information: Information | None = None,
    sensitivity: Sensitivity | None = None,
    frontier: Frontier | None = None,
    monitoring: Monitoring | None = None,
) -> Figures:
    """The figures of whichever results are given."""
    subjects: dict[str, Any] = {
        "rule": policy,
        "projections": advice,
        "information": information,
        "losses": sensitivity,
    }
    subjects |= {"frontier": frontier, "monitoring": monitoring}
    return drawn({name: one for name, one in subjects.items() if one is not None})


def drawn(subjects: Mapping[str, Any], plots: ModuleType | None = None, **options: Any) -> Figures:
    """Each subject, by the plot of its name among `plots`, which are by default the shared ones."""
    figures: Figures = {}
    for name, subject in subjects.items():
        plot = getattr(plots or import_module("fishstate.plots"), name)
        try:
            figures[name] = [_picture(figure) for figure in plot.separate(subject, **options)]
        except UnsupportedError:  # The plot has no meaning for this model, as a Kobe plot without a biomass.
            figures[name] = []
    return figures


def _picture(figure: Figure) -> Picture:
    from matplotlib import rc_context

    text, ax = io.StringIO(), figure.axes[0]
    with rc_context(_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the letters.
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = text.getvalue()
    content = base64.b64encode(svg[svg.index("<svg") :].encode()).decode()
    width, height = (round(inches * _PIXELS_AN_INCH) for inches in figure.get_size_inches())
    labels = [label for label in (ax.get_title("left"), ax.get_ylabel(), ax.get_xlabel()) if label]
    alt = "; ".join(labels).replace(r"\$", "$") or "Plot"
    return Picture(f"data:image/svg+xml;base64,{content}", width, height, alt)
