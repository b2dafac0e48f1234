"""Several fits on the same axes, each in a colour that the legend names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fishstate.core.results.fit import Fit, labelled
from fishstate.plots.marks import DASHES, key, look
from fishstate.plots.style import COLOURS

Fits = Fit | Sequence[Fit] | Mapping[str, Fit]
MOST_NAMED = 64  # Rows of a legend.


def named(fits: Sequence[Fit] | Mapping[str, Fit]) -> dict[str, Fit]:
    """Fits by label. Those in a list are named by whichever of stock, model and method tell them apart."""
    members = [fit for fit in fits if isinstance(fit, Fit)] if isinstance(fits, Sequence) else []

    def traits(fit: Fit) -> tuple[str, str, str]:
        return fit.stock.name if fit.stock else "", fit.system.name, fit.method

    differing = [i for i in range(3) if len({traits(fit)[i] for fit in members}) > 1] or [1]
    return labelled(fits, lambda fit: " ".join(traits(fit)[i] for i in differing).strip())


def line_look(number: int) -> dict[str, Any]:
    """Dashes change with the colour and again when the colours run out, so no two of 32 lines look alike."""
    dashes = DASHES[(number + number // len(COLOURS)) % len(DASHES)]
    return {"color": look(number)["color"], "linestyle": dashes, "linewidth": 2 if number == 0 else 1.4}


def by_fit(table: pd.DataFrame, labels: Sequence[str]) -> list[tuple[int, str, pd.DataFrame]]:
    """Each fit's rows, with a number that is the same in every plot of these `labels`."""
    return [(labels.index(str(label)), str(label), part) for label, part in table.groupby("fit", sort=False)]


def draw_trajectories(ax: Axes, table: pd.DataFrame, labels: Sequence[str]) -> None:
    """A line for each fit, over the first one's 95% band."""
    for number, label, part in by_fit(table, labels):
        ax.plot(part.year, part.estimate, marker="o" if len(part) == 1 else "", **line_look(number), **key(label))
        if number == 0 and len(part) > 1:
            ax.fill_between(part.year, part.low, part.high, color=look(0)["color"], alpha=0.12, linewidth=0)


def draw_ends(ax: Axes, trajectory: pd.DataFrame, cloud: pd.DataFrame, labels: Sequence[str]) -> None:
    """On Kobe axes: each fit's trajectory, and its last point with the central 80% of its draws."""
    for number, _, part in by_fit(trajectory, labels):
        ax.plot(part.b_bmsy, part.f_fmsy, color=look(number)["color"], linewidth=0.7, alpha=0.45)
    for number, label, draws in by_fit(cloud, labels):
        own = trajectory[trajectory.fit == label]
        x, y = (own.iloc[-1] if len(own) else draws[["b_bmsy", "f_fmsy"]].median())[["b_bmsy", "f_fmsy"]]
        style = look(number)
        ax.plot(np.quantile(draws.b_bmsy, [0.1, 0.9]), [y, y], color=style["color"], linewidth=1.2)
        ax.plot([x, x], np.quantile(draws.f_fmsy, [0.1, 0.9]), color=style["color"], linewidth=1.2)
        marker = look(number + number // len(COLOURS))["marker"]
        ax.plot(x, y, marker, color=style["color"], markersize=8, markeredgecolor="white", zorder=3, **key(label))
