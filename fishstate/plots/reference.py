"""The stock against its reference points."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from fishstate.core.model.reference_points import Equilibria
from fishstate.core.results.fit import Fit
from fishstate.diagnostics import fitted
from fishstate.diagnostics.check import NotApplicableError
from fishstate.diagnostics.names import catch_units
from fishstate.plots import overlays
from fishstate.plots.base import Canvas, joined, noted, plot, require
from fishstate.plots.marks import band, finish, from_zero, key
from fishstate.plots.overlays import Fits
from fishstate.plots.style import BLUE, GREEN, INK, ORANGE, VERMILION, YELLOW

_CURVES, _LEVELS, _CLOUD = 400, 50, 400
# By whether the stock is under BMSY, and whether fishing is over FMSY.
# In this order the legend's entries lie as the quadrants do, so colour is not the only cue.
QUADRANTS = {
    (True, True): ("Both", VERMILION),
    (True, False): ("Overfished", YELLOW),
    (False, True): ("Overfishing", ORANGE),
    (False, False): ("Healthy", GREEN),
}


def _name_ends(ax: Axes, x: pd.Series, y: pd.Series, years: pd.Series) -> None:
    halo = [withStroke(linewidth=2.5, foreground="white")]
    low = y.iloc[0] < 0.1 * y.max()  # Under the point would then be under the axis.
    for row, shift in ((0, (3, 7 if low else -14)), (-1, (3, 7))):
        place = (x.iloc[row], y.iloc[row])
        ax.annotate(f"{years.iloc[row]:.0f}", place, shift, textcoords="offset points", size=9, path_effects=halo)


def _path_look(path: pd.DataFrame) -> dict[str, Any]:
    """A long path is drawn lightly, or it would hide what lies under it."""
    weight = min(1, 40 / len(path)) ** 0.5
    return {"color": INK, "alpha": weight, "linewidth": 0.8 * weight, "markersize": 2.5, "markeredgewidth": weight}


def production_table(fit: Fit) -> pd.DataFrame:
    """Rows of the `curve`, by biomass as a share of each draw's unfished level; then each year's `catch`."""
    require(fit, Fit)
    fit.system.require_biomass("The production curve")
    draws, states = fitted.thinned(fit, _CURVES)
    system, count = fit.system, min(_CURVES, fit.size)
    known: dict[str, Any] = {**system.fixed, **system.covariates, **draws, "year": fit.next_year}
    known |= {name: history[:, -1] for name, history in states.items()} or system.deterministic_initial(known)
    values = {name: np.broadcast_to(value, count) for name, value in known.items()}
    equilibria, unfished = Equilibria(system.operating, values), values["unfished"]
    shares = np.linspace(0, 1, _LEVELS + 1)
    yields = [0 * unfished, *(equilibria.sustainable_yield(share * unfished).clip(min=0) for share in shares[1:])]
    curves = np.where(np.isnan(unfished), np.nan, yields).T  # A draw with no reference points has no curve.
    low, median, high = fitted.quantiles(curves, [0.025, 0.5, 0.975])
    parts = [pd.DataFrame({"kind": "curve", "depletion": shares, "yield": median, "low": low, "high": high})]
    if fit.stock is not None and len(fit.years) > 1:
        depletion = fitted.quantiles(fitted.trajectories(fit, draws, states)["biomass"] / unfished[:, None], 0.5)
        path = {"kind": "catch", "depletion": depletion[:-1], "yield": fit.stock.catch, "year": fit.stock.years}
        parts.append(pd.DataFrame(path))
    return noted(joined(parts).dropna(subset=["depletion", "yield"]), units=catch_units(fit))


@plot(production_table, size=(4.6, 3.9))
def production(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the sustainable yield at each level of the stock, and the catches that were taken.

    A catch above the curve makes the stock fall.

    Parameters
    ----------
    fit
        A fit of a model that has a biomass.
    ax
        The Matplotlib axes to draw on. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `production.table`, with the same arguments but `ax`, gives the `yield` at each `depletion`, in rows
        whose `kind` is "curve" or "catch".

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> fs.plots.production(fit).axes[0].get_xlabel()
    'Biomass / unfished biomass'
    """
    (ax,), curve, path = canvas(1), table[table.kind == "curve"], table[table.kind == "catch"]
    ax.plot(curve.depletion, curve["yield"], color=BLUE, **key("Sustainable yield"))
    band(ax, curve.depletion, curve.low, curve.high, "95%")
    if len(path):
        ax.plot(path.depletion, path["yield"], "o-", **_path_look(path), **key("Catch"))
        _name_ends(ax, path.depletion, path["yield"], path.year)
    from_zero(ax, 1.05 * table["yield"], table.high)
    ax.set_xlim(0, 1.12 * table.depletion.max())
    finish(ax, "Production", "Biomass / unfished biomass", f"Yield ({table.attrs['units']} a year)", legend=True)


def quadrant_shares(fit: Fit) -> dict[str, float]:
    """The share of the draws in each quadrant of the Kobe plot."""
    stock, fishing = fit.draws["b_bmsy"], fit.draws["f_fmsy"]
    usable = np.isfinite(stock + fishing)
    return {
        name: float(np.mean(((stock < 1) == under)[usable] & ((fishing > 1) == over)[usable]))
        for (under, over), (name, _) in QUADRANTS.items()
    }


def _has_status(fit: Fit) -> bool:
    return "f_fmsy" in fit.draws and bool(np.isfinite(fit.draws["f_fmsy"]).any())


def kobe_table(fit: Fits) -> pd.DataFrame:
    """Each year's F/FMSY with the B/BMSY that it left (the `course`), then some `draw`s of the last year.

    Several fits, in a list or by label, are told apart by the column `fit`.
    """
    if isinstance(fit, Sequence | Mapping):
        fits = overlays.named(fit)
        parts = [noted(kobe_table(one)).assign(fit=label) for label, one in fits.items() if _has_status(one)]
        return noted(joined(parts), labels=list(fits))
    require(fit, Fit)
    if not _has_status(fit):
        raise NotApplicableError("A Kobe plot needs reference points and a history of biomass and catches.")
    by_year = fitted.status(fit).pivot(index="year", columns="quantity", values="estimate")
    by_year = by_year.reindex(columns=["b_bmsy", "f_fmsy"])
    trajectory = pd.DataFrame({"kind": "course", "b_bmsy": by_year.b_bmsy.shift(-1), "f_fmsy": by_year.f_fmsy})
    draws = fitted.thinned(fit, _CLOUD)[0]
    cloud = {"year": fit.next_year - 1, "kind": "draw", "b_bmsy": draws["b_bmsy"], "f_fmsy": draws["f_fmsy"]}
    return noted(joined([trajectory.reset_index(), pd.DataFrame(cloud)]).dropna(), shares=quadrant_shares(fit))


@plot(kobe_table, size=(4.6, 3.9))
def kobe(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw status against fishing pressure through the years, with draws of the present.

    The legend gives each quadrant's chance. Of several fits it shows each one's course, and its present with the
    central 80% of its draws.

    Parameters
    ----------
    fit
        A fit, or several to overlay, as a list or by label.
    ax
        The Matplotlib axes to draw on. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `kobe.table`, with the same arguments but `ax`, gives `b_bmsy` and `f_fmsy`, in rows whose `kind` is
        "course" or "draw". Each year's fishing goes with the stock that it left.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> from matplotlib.figure import Figure
    >>> figure = Figure()
    >>> fs.plots.kobe(fit, ax=figure.add_subplot()) is figure
    True
    >>> shares = fs.plots.kobe.table(fit).attrs["shares"]
    >>> max(shares, key=shares.get)
    'Both'
    """
    (ax,), trajectory, cloud = canvas(1), table[table.kind == "course"], table[table.kind == "draw"]
    several = "fit" in table
    ends = cloud.groupby("fit") if several else cloud
    right, top = (
        1.12 * np.nanmax([1.8, trajectory[name].max(), np.max(ends[name].quantile(0.9 if several else 0.975))])
        for name in ("b_bmsy", "f_fmsy")
    )
    for (under, over), (name, colour) in QUADRANTS.items():
        corner, size = ((0 if under else 1, 1 if over else 0), (1 if under else right - 1, top - 1 if over else 1))
        label = None if several else f"{name} {table.attrs['shares'][name]:.0%}"
        ax.add_patch(Rectangle(corner, *size, facecolor=colour, alpha=0.15 if several else 0.35, lw=0, **key(label)))
    ax.axhline(1, color="white")
    ax.axvline(1, color="white")
    if several:
        overlays.draw_ends(ax, trajectory, cloud, table.attrs["labels"])
    else:
        _draw_one(ax, trajectory, cloud)
    ax.set(xlim=(0, right), ylim=(0, top))
    ax.grid(False)
    finish(ax, "Kobe plot", "B/BMSY at the end of the year", "F/FMSY", True, 8 if several else 2, overlays.MOST_NAMED)


def _draw_one(ax: Axes, trajectory: pd.DataFrame, cloud: pd.DataFrame) -> None:
    ax.plot(cloud.b_bmsy, cloud.f_fmsy, ".", color=BLUE, alpha=0.55, markersize=4.5, markeredgewidth=0)
    if len(trajectory):  # An ensemble has only its present.
        ax.plot(trajectory.b_bmsy, trajectory.f_fmsy, "o-", zorder=1.9, **_path_look(trajectory))
        ax.plot(
            trajectory.b_bmsy.iloc[-1],
            trajectory.f_fmsy.iloc[-1],
            "o",
            color="white",
            markeredgecolor=INK,
            markersize=8,
        )
        ax.plot(trajectory.b_bmsy.iloc[0], trajectory.f_fmsy.iloc[0], "s", color=INK, markersize=5)
        _name_ends(ax, trajectory.b_bmsy, trajectory.f_fmsy, trajectory.year)
