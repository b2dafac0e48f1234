"""The stock over time, as an advice sheet shows it."""

from __future__ import annotations

import pandas as pd

from fishstate.core.results.fit import Fit
from fishstate.diagnostics import fitted
from fishstate.diagnostics.check import NotApplicableError
from fishstate.diagnostics.names import LABELS, catch_units
from fishstate.plots.base import Canvas, by_panel, noted, plot, require
from fishstate.plots.marks import band, finish, from_zero, guide
from fishstate.plots.style import BLUE, INK

_PANELS = {"b_bmsy": ("Stock size", "BMSY"), "f_fmsy": ("Fishing pressure", "FMSY")}


def status_table(fit: Fit) -> pd.DataFrame:
    require(fit, Fit)
    trajectory = fitted.status(fit)
    if fit.stock is None or (trajectory.quantity == "b_bmsy").sum() < 2:
        raise NotApplicableError("The fit has no history of catches and biomass.")
    catches = pd.DataFrame({"quantity": "catch", "year": fit.stock.years, "estimate": fit.stock.catch})
    table = pd.concat([catches, trajectory[trajectory.quantity.isin(_PANELS)]], ignore_index=True)
    return noted(table, units=catch_units(fit), msy=fit.estimates()["msy"]["estimate"])


@plot(status_table, size=(3.3, 2.2), columns=3)
def stock_status(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the catches, stock size and fishing pressure by year, each against its MSY level.

    The last two have 50% and 95% bands. These are the panels of the advice sheet.

    Parameters
    ----------
    fit
        A fit to data, of a model that has a biomass.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `stock_status.table`, with the same arguments but `ax`, gives a row for each `quantity` and `year`.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> [ax.get_title("left") for ax in fs.plots.stock_status(fit).axes]
    ['Catches', 'Stock size', 'Fishing pressure']
    """
    for ax, name, part in by_panel(table, "quantity", canvas):
        if name == "catch":
            ax.bar(part.year, part.estimate, width=1, color=BLUE, alpha=0.6, linewidth=0)
            guide(ax, table.attrs["msy"], "MSY", INK)
            finish(ax, "Catches", "Year", f"Catch ({table.attrs['units']})", legend=True)
            continue
        title, reference = _PANELS[name]
        ax.plot(part.year, part.estimate, color=BLUE)
        band(ax, part.year, part.lower_quartile, part.upper_quartile, "50%", alpha=0.3)
        band(ax, part.year, part.low, part.high, "95%", alpha=0.12)
        guide(ax, 1, reference, INK)
        from_zero(ax, part.estimate, 1.2 * part.upper_quartile, least=1.2)
        finish(ax, title, "Year", LABELS[name], legend=True)
