"""The draws themselves, through ArviZ: how the chains mixed, and how the parameters trade off."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fishstate.core.results.fit import Fit
from fishstate.diagnostics.check import NotApplicableError
from fishstate.diagnostics.names import axis_name
from fishstate.estimators.bayes.convergence import rhat_and_ess
from fishstate.plots.base import Canvas, noted, plot, require
from fishstate.plots.marks import finish
from fishstate.plots.parameters import chosen
from fishstate.plots.style import BLUE, COLOURS, VERMILION
from fishstate.plots.through_arviz import boxed, collection

_MOST_PAIRED, _MOST_POINTS, _FEWEST_RANKED = 4, 1500, 100


def draws_table(fit: Fit, names: str | Sequence[str] | None = None) -> pd.DataFrame:
    """A row for each chain and draw. `attrs["diverging"]` lists the rows that diverged."""
    require(fit, Fit)
    if fit.size < 2:
        raise NotApplicableError("The values were given as single numbers, so there are no draws to show.")
    names = chosen(fit, names, fit.system.free)
    index = pd.MultiIndex.from_product(map(range, next(iter(fit.draws.values())).shape), names=["chain", "draw"])
    return noted(
        pd.DataFrame({name: fit.draws[name].ravel() for name in names}, index),
        names=[axis_name(fit, name) for name in names],
        diverging=np.flatnonzero(fit.sample_stats.get("diverging", [])),
    )


def chain_table(fit: Fit, names: str | Sequence[str] | None = None) -> pd.DataFrame:
    table = draws_table(fit, names)
    if len(table.index.levels[0]) < 2:
        raise NotApplicableError(f"The draws of this fit ({fit.kind}) are not chains. Fit by Bayes.")
    return table


def _tree(table: pd.DataFrame) -> Any:
    """The draws under neutral names, so that no text of the user's reaches ArviZ's labels."""
    import xarray as xr

    diverging = pd.DataFrame({"diverging": np.isin(np.arange(len(table)), table.attrs["diverging"])}, table.index)
    posterior = table.set_axis([f"x{i}" for i in range(table.shape[1])], axis=1)
    return xr.DataTree.from_dict({"posterior": posterior.to_xarray(), "sample_stats": diverging.to_xarray()})


def _collection(tree: Any, axes: list[Axes]) -> Any:
    draws = tree["posterior"].to_dataset()
    colours = [COLOURS[chain % len(COLOURS)] for chain in range(draws.sizes["chain"])]
    return collection(draws, axes, aes={"color": ["chain"], "overlay": ["chain"]}, color=colours)


@plot(chain_table, size=(4.6, 2.3))
def trace(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw each chain's draws in order, with ticks at the divergences.

    The chains should look like one band of noise.

    Parameters
    ----------
    fit
        A fit by Bayes.
    names
        A parameter or derived quantity, or a list of them. "q" stands for that of every index. None takes the free
        parameters.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `trace.table`, with the same arguments but `ax`, gives a row for each chain and draw.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("bayes")
    >>> [ax.get_title("left") for ax in fs.plots.trace(fit, ["r", "K"]).axes]
    ['r (per year)', 'K (kt)']
    """
    from arviz_plots import plot_trace

    axes, tree = canvas(table.shape[1]), _tree(table)
    visuals = {"title": False, "xlabel": False, "ticklabels": False, "trace": {"width": 0.4, "alpha": 0.7}}
    plot_trace(tree, plot_collection=_collection(tree, axes), visuals=visuals)
    for ax, name in zip(axes, table.attrs["names"], strict=True):
        finish(ax, name, "Draw", "Value")


def _spacing(table: pd.DataFrame) -> int:
    """How far apart draws are nearly independent within a chain.

    The test of ranks fails a third of sound chains whose draws have a correlation of 0.6. ArviZ's own thinning
    counts a stray chain as correlation, and then keeps too few draws to show it.
    """
    draws = table.to_numpy().T.reshape(table.shape[1], len(table.index.levels[0]), -1)
    ess = np.nan_to_num(rhat_and_ess(draws - draws.mean(axis=2, keepdims=True))[1], nan=len(table))
    # Twice what the bulk needs, since the tails mix more slowly.
    return max(min(math.ceil(2 * len(table) / ess.min()), draws.shape[2] // _FEWEST_RANKED), 1)


@plot(chain_table, size=(4.6, 2.3))
def rank(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw how far each chain's ranks are from uniform.

    Points are marked where the chains clearly differ.

    Parameters
    ----------
    fit
        A fit by Bayes.
    names
        A parameter or derived quantity, or a list of them. "q" stands for that of every index. None takes the free
        parameters.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `rank.table`, with the same arguments but `ax`, gives a row for each chain and draw.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("bayes")
    >>> [ax.get_title("left") for ax in fs.plots.rank(fit, "r").axes]
    ['r (per year)']
    """
    from arviz_plots import plot_rank

    axes, tree = canvas(table.shape[1]), _tree(table).isel(draw=slice(None, None, _spacing(table)))
    visuals = {"title": False, "xlabel": False, "remove_axis": False, "ecdf_lines": {"width": 1}}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dataset.to_array", FutureWarning)  # ArviZ's own use of xarray.
        plot_rank(tree, plot_collection=_collection(tree, axes), visuals=visuals)
    for ax, name in zip(axes, table.attrs["names"], strict=True):
        ax.set_ylim(top=1.35 * ax.get_ylim()[1])  # Room for the p-value.
        finish(ax, name, "Rank, as a share of all draws", "Excess over uniform")


def pairs_table(fit: Fit, names: str | Sequence[str] | None = None) -> pd.DataFrame:
    """By default, the first four parameters. Each that is positive is given as its logarithm to base 10."""
    require(fit, Fit)
    table = draws_table(fit, list(fit.system.free)[:_MOST_PAIRED] if names is None else names)
    if table.shape[1] < 2:
        raise NotApplicableError("A pairs plot needs two quantities. Name more.")
    positive = (table.min() > 0).tolist()
    labels = [f"log10 {name}" if logged else name for name, logged in zip(table.attrs["names"], positive, strict=True)]
    table = table.apply(lambda column: np.log10(column) if column.min() > 0 else column)
    return noted(table, names=labels, diverging=np.flatnonzero(fit.sample_stats.get("diverging", [])))


@plot(pairs_table, size=(3.0, 3.0), columns=None)
def pairs(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the draws of each quantity against each other, with the divergences marked.

    A positive quantity is shown as its logarithm to base 10.

    Parameters
    ----------
    fit
        A fit with several draws.
    names
        Two or more parameters or derived quantities. None takes the first four parameters.
    ax
        Matplotlib axes to draw on: a square grid with one row fewer than there are quantities. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `pairs.table`, with the same arguments but `ax`, gives a row for each chain and draw.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> (ax,) = fs.plots.pairs(fit, ["r", "K"]).axes
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('log10 r (per year)', 'log10 K (kt)')
    """
    import xarray as xr
    from arviz_plots import PlotMatrix, plot_pair

    count, names, tree = table.shape[1], table.attrs["names"], _tree(table)
    # Without the diagonal, the triangle needs neither the first row nor the last column.
    grid = np.full((count, count), None)
    grid[1:, :-1] = np.array(canvas((count - 1) ** 2)).reshape(count - 1, -1)

    class OnOurAxes(PlotMatrix):
        def _generate_viz_dt(self) -> Any:
            labels = {"var_name_x": ("col_index", list(self.data)), "var_name_y": ("row_index", list(self.data))}
            content = {"figure": boxed(grid[1, 0].figure), "plot": (("row_index", "col_index"), grid)}
            return xr.DataTree(xr.Dataset(content, {"col_index": range(count), "row_index": range(count)} | labels))

    flagged = tree["sample_stats"].diverging
    every = -(-len(table) // _MOST_POINTS)
    tree = tree.isel(draw=np.flatnonzero((flagged.draw % every == 0) | flagged.any("chain")))
    visuals: dict[str, Any] = dict.fromkeys(("label", "xlabel", "ylabel", "remove_axis"), False)
    visuals |= {"scatter": {"color": BLUE, "size": 5, "alpha": 0.3}, "divergence": {"color": VERMILION, "size": 14}}
    matrix = OnOurAxes(
        tree["posterior"].to_dataset(), ["__variable__"], aes={"overlay": ["chain"]}, backend="matplotlib"
    )
    plot_pair(tree, plot_matrix=matrix, marginal=False, visuals=visuals)
    for (row, column), ax in np.ndenumerate(grid[1:, :-1]):
        ax.set_visible(column <= row)
        finish(ax, "", names[column] if row == count - 2 else "", "" if column else names[row + 1])
