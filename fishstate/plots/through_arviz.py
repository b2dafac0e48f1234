"""ArviZ's plots on our own axes, in our own style. No text of the user's reaches its labels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fishstate.plots.marks import key
from fishstate.plots.style import BLUE, INK


def boxed(artist: Any) -> np.ndarray:
    return np.array(artist, dtype=object)


def collection(data: Any, axes: Sequence[Axes], **aesthetics: Any) -> Any:
    """ArviZ's canvas, with axes for each variable of `data`. Left to itself, it would open a figure through pyplot."""
    import xarray as xr
    from arviz_plots import PlotCollection

    plots = xr.Dataset({name: boxed(ax) for name, ax in zip(data, axes, strict=True)})
    viz = xr.DataTree.from_dict({"/": xr.Dataset({"figure": boxed(axes[0].figure)}), "plot": plots})
    return PlotCollection(data, viz, backend="matplotlib", **{"aes": {}} | aesthetics)


def density_of(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A grid that reaches a little past the draws, and their kernel density on it."""
    from arviz_stats.base import array_stats

    least = 1e-6 * max(float(abs(draws).max()), 1.0)
    if np.ptp(draws) < least:  # A parameter that is stuck on a bound has no width to smooth by.
        draws = draws + np.linspace(-least, least, len(draws))
    return array_stats.kde(draws, bw="silverman", grid_len=160, extend=True, bound_correction=False)[:2]


def density(ax: Axes, x: Any, y: Any, **visuals: Any) -> None:
    """A density that is already computed, as a line (`dist`) or an area (`face`)."""
    import xarray as xr
    from arviz_plots import plot_dist

    curve = xr.DataArray([x, y], {"plot_axis": ["x", "y"]}, ("plot_axis", "kde_dim"), attrs={"kind": "kde"})
    stand_in = xr.Dataset({"x": ("draw", np.zeros(1))})
    unwanted = ("dist", "credible_interval", "point_estimate", "point_estimate_text", "title", "remove_axis")
    plot_dist(
        stand_in,
        sample_dims="draw",
        plot_collection=collection(stand_in, [ax]),
        stats={"dist": xr.Dataset({"x": curve})},
        visuals=dict.fromkeys(unwanted, False) | visuals,
    )


def intervals(ax: Axes, rows: pd.DataFrame, looks: Mapping[str, Any]) -> None:
    """A forest: each row's `estimate`, quartiles and interval, at the height of its number and with its `looks`."""
    import xarray as xr
    from arviz_plots import plot_forest

    def columns(*names: str) -> Any:
        return xr.Dataset({"x": (("model", "ci_bound"), rows[list(names)].to_numpy())}, {"model": range(len(rows))})

    point = columns("estimate").squeeze("ci_bound")
    draws = point.expand_dims("draw")
    looks = {"y": np.arange(len(rows), dtype=float), **looks}
    plot_forest(
        draws,
        sample_dims="draw",
        combined=True,
        labels=[],
        plot_collection=collection(draws, [ax], aes={name: ["model"] for name in looks}, **looks),
        stats={
            "twig": columns("low", "high"),
            "trunk": columns("lower_quartile", "upper_quartile"),
            "point_estimate": point,
        },
        aes_by_visuals={"credible_interval": ["y", "color", "linestyle"], "point_estimate": ["y", "color", "marker"]},
        visuals={
            "ticklabels": False,
            "remove_axis": False,
            "twig": {"width": 1.4},
            "trunk": {"width": 3.5},
            "point_estimate": {"facecolor": "white", "size": 32, "width": 1.4, "zorder": 3},
        },
    )


def predictions(ax: Axes, years: Any, observed: Any, replicates: np.ndarray) -> None:
    """A series among its `replicates` (draw, year), with their 50% and 95% bands."""
    import xarray as xr
    from arviz_plots import plot_lm

    known = xr.Dataset({"x": ("point", np.asarray(years, float))})
    tree = xr.DataTree.from_dict(
        {
            "constant_data": known,
            "observed_data": xr.Dataset({"y": ("point", np.asarray(observed))}),
            "posterior_predictive": xr.Dataset({"y": (("draw", "point"), replicates)}),
        }
    )
    points = {"color": INK, "alpha": 1, "size": 12, "zorder": 3, **key("Observed")}
    for share, alpha, scatter in ((0.5, 0.25, False), (0.95, 0.12, points)):
        band = {"color": BLUE, "alpha": alpha, **key(f"{share:.0%}")}
        plot_lm(
            tree,
            sample_dims="draw",
            smooth=False,
            ci_kind="eti",
            ci_prob=share,
            point_estimate="median",
            plot_collection=collection(known, [ax]),
            visuals={"ci_band": band, "observed_scatter": scatter, "pe_line": False, "xlabel": False, "ylabel": False},
        )
