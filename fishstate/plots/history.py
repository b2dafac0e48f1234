"""The data, and the fitted stock, through time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fishstate.core.data.stock import Stock
from fishstate.core.model.history import known_by_year
from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.core.results.regimes import regime_chances
from fishstate.diagnostics import fitted
from fishstate.diagnostics.check import NotApplicableError
from fishstate.diagnostics.names import LABELS, axis_name
from fishstate.plots import overlays
from fishstate.plots.base import Canvas, by_panel, joined, noted, plot, require
from fishstate.plots.marks import band, finish, from_zero, guide, key, look
from fishstate.plots.overlays import Fits
from fishstate.plots.style import BLUE, INK

TITLES = {"biomass": "Biomass at the start of the year", "b_bmsy": "Stock status", "f_fmsy": "Fishing pressure"}
_DRAWS = 1000


def data_table(source: Stock | Fit) -> pd.DataFrame:
    stock = source.stock if isinstance(source, Fit) else source
    if stock is None:
        raise NotApplicableError("The values were given without any data.")
    require(stock, Stock)
    series = [("catch", "catch", stock.years, stock.catch)]
    series += [("index", name, index.time, index.value) for name, index in stock.indices.items()]
    series += [("covariate", name, stock.state_years, values) for name, values in stock.covariates.items()]
    parts = [pd.DataFrame(dict(zip(("kind", "series", "time", "value"), one, strict=True))) for one in series]
    return noted(joined(parts).dropna(), units=stock.units or "catch units")


def broken(time: pd.Series, values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """A yearly series with its line cut at the gaps."""
    gaps = np.flatnonzero(np.diff(np.floor(time)) > 1) + 1
    return np.insert(time.to_numpy(float), gaps, np.nan), np.insert(values.to_numpy(float), gaps, np.nan)


@plot(data_table)
def data(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the catches, the indices over their geometric means, and each covariate.

    Parameters
    ----------
    source
        A stock, or a fit to one.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `data.table`, with the same arguments but `ax`, gives each `value` by `series` and `time`.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> [ax.get_title("left") for ax in fs.plots.data(stock).axes]
    ['Catch', 'Indices of abundance']
    """
    catch = table[table.kind == "catch"]
    panel = table.kind + table.series.where(table.kind == "covariate", "")
    for ax, _, part in by_panel(table.assign(panel=panel), "panel", canvas):
        kind, name = part.kind.iloc[0], part.series.iloc[0]
        if kind == "catch":
            ax.stairs(part.value, np.append(part.time, part.time.max() + 1) - 0.5, fill=True, color=BLUE, alpha=0.75)
            finish(ax, "Catch", "Year", f"Catch ({table.attrs['units']})")
        elif kind == "index":
            for number, (name, one) in enumerate(part.groupby("series", sort=False)):
                relative = one.value / np.exp(np.log(one.value).mean())
                ax.plot(*broken(one.time, relative), linewidth=1, **look(number), **key(name))
            ax.set_ylim(bottom=0)
            finish(ax, "Indices of abundance", "Year", "Index over its mean", legend=True)
        else:
            ax.plot(*broken(part.time, part.value), linewidth=1, **look(0))
            finish(ax, name, "Year", "Value (own units)")
        ax.set_xlim(catch.time.min() - 1, max(catch.time.max(), table.time.max()) + 1)


def fits_table(fit: Fit, seed: int = DEFAULT_SEED) -> pd.DataFrame:
    """`low` to `high` is the 95% interval of the expected value, and `new_low` to `new_high` that of an observation."""
    require(fit, Fit)
    rng, parts = np.random.default_rng(seed), []
    for name, one in fitted.fitted_series(fit, rng).items():
        rows = [one.value, *fitted.quantiles(one.prediction.mean, [0.5, 0.025, 0.975])]
        rows += list(fitted.quantiles(one.replicates(rng), [0.025, 0.975]))
        columns = ["observed", "fitted", "low", "high", "new_low", "new_high"]
        part = pd.DataFrame(fit.system.observations[name].natural(np.array(rows)).T, columns=columns)
        parts.append(part.assign(series=name, year=one.years)[["series", "year", *columns]])
    return joined(parts)


@plot(fits_table)
def index_fits(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw each observed series beside the fit, with 95% bands for the fit and for the data.

    Parameters
    ----------
    fit
        A fit to data.
    seed
        The seed of the simulated data.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `index_fits.table`, with the same arguments but `ax`, gives the `observed` and `fitted` values.
        `low` to `high` is the interval of the expected value, and `new_low` to `new_high` that of an observation.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> [ax.get_title("left") for ax in fs.plots.index_fits(fit).axes]
    ['cpue']
    """
    for ax, name, part in by_panel(table, "series", canvas):
        ax.plot(part.year, part.observed, "o", color=INK, markersize=3.5, zorder=3, **key("Observed"))
        ax.plot(part.year, part.fitted, color=BLUE, **key("Fitted"))
        band(ax, part.year, part.low, part.high, "95% of fit", alpha=0.32)
        band(ax, part.year, part.new_low, part.new_high, "95% of data", alpha=0.13)
        if part.new_low.min() >= 0:
            from_zero(ax, part[["observed", "fitted"]], part.new_high)
        finish(ax, name, "Year", "Value (own units)", legend=True, columns=2)


def quantity_names(fit: Fit, table: pd.DataFrame) -> dict[str, str]:
    return {name: axis_name(fit, name) for name in table.quantity.unique()}


def trajectory_table(fit: Fits) -> pd.DataFrame:
    """Several fits, in a list or by label, are told apart by the column `fit`."""
    if isinstance(fit, Sequence | Mapping):
        tables = {label: trajectory_table(one) for label, one in overlays.named(fit).items()}
        names = {k: name for table in reversed(tables.values()) for k, name in table.attrs["names"].items()}
        rows = joined([noted(table).assign(fit=label) for label, table in tables.items()])
        hidden = [name for table in tables.values() for name in table.attrs["chances"]]
        return noted(rows, names=names, labels=list(tables), chances=hidden)
    require(fit, Fit)
    table = fitted.status(fit)
    names, chances = quantity_names(fit, table), regime_chances(fit)
    figures = table.columns.drop(["quantity", "year"])
    rows = [pd.DataFrame({"quantity": k, "year": fit.years, **dict.fromkeys(figures, x)}) for k, x in chances.items()]
    table = joined([table[~table.quantity.isin(list(chances))], *rows]) if chances else table
    return noted(table, names=names | {name: f"Chance that {name} = 1" for name in chances}, chances=list(chances))


def frame_quantity(ax: Axes, name: str, part: pd.DataFrame) -> None:
    """The limits and reference line of a panel of `status`."""
    if name in LABELS:
        guide(ax, 1)
    if part.low.min() >= 0:
        from_zero(ax, part.estimate, part.high, least=1.1 * (name in LABELS))


@plot(trajectory_table, columns=3)
def trajectories(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the biomass, B/BMSY and F/FMSY by year, with 50% and 95% bands.

    A model without a biomass shows its states, and a hidden regime has a panel of its chance. Several fits are overlaid
    on the first one's 95% band.

    Parameters
    ----------
    fit
        A fit, or several to overlay, as a list or by label.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `trajectories.table`, with the same arguments but `ax`, gives a row for each `quantity` and `year`.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> [ax.get_title("left") for ax in fs.plots.trajectories(fit).axes]
    ['Biomass at the start of the year', 'Stock status', 'Fishing pressure']
    >>> fs.plots.trajectories.table(fit).quantity.unique().tolist()
    ['biomass', 'b_bmsy', 'f_fmsy']
    """
    for ax, name, part in by_panel(table, "quantity", canvas):
        if "fit" in part:
            overlays.draw_trajectories(ax, part, table.attrs["labels"])
            part = part.assign(high=part.high.where(part.fit == part.fit.iloc[0], part.estimate))
        elif name in table.attrs["chances"]:
            edges = np.append(part.year, part.year.max() + 1) - 0.5
            ax.stairs(part.estimate, edges, fill=True, color=BLUE, alpha=0.75, **key("Estimate"))
        else:
            ax.plot(part.year, part.estimate, color=BLUE, marker="o" if len(part) == 1 else "", **key("Estimate"))
            band(ax, part.year, part.lower_quartile, part.upper_quartile, "50%", alpha=0.3)
            band(ax, part.year, part.low, part.high, "95%", alpha=0.15)
        frame_quantity(ax, name, part)
        if hidden := name in table.attrs["chances"]:
            ax.set_ylim(0, 1.05)
        finish(
            ax,
            "Hidden regime" if hidden else TITLES.get(name, name),
            "Year",
            table.attrs["names"][name],
            True,
            most_rows=overlays.MOST_NAMED,
        )


def process_table(fit: Fit) -> pd.DataFrame:
    """The log of each year's closing biomass over what its step would have left without noise."""
    require(fit, Fit)
    system, stock = fit.system, fitted.data_of(fit)
    system.require_biomass("The plot of process errors")
    draws, states = fitted.thinned(fit, _DRAWS)
    parameters = {**system.fixed, **{name: draws[name][:, None] for name in system.free}}
    known = known_by_year(system, stock) | states
    now, later = ({name: values[..., years] for name, values in known.items()} for years in (slice(-1), slice(1, None)))
    still = parameters | now | dict.fromkeys(system.shocks, 0.0) | {"catch": stock.catch}
    noiseless = system.deterministic_step(still | {"catch": stock.catch * system.evaluate(["catch_error"], still)[0]})
    # Where the catch took all there was, the step without noise says nothing.
    with np.errstate(all="ignore"):
        errors = np.log(system.biomass(parameters | later) / system.biomass(parameters | later | noiseless))
    low, median, high = fitted.quantiles(np.where(abs(errors) < 10, errors, np.nan), [0.025, 0.5, 0.975])
    return pd.DataFrame({"year": stock.years, "median": median, "low": low, "high": high})


@plot(process_table)
def process_errors(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the change in log biomass that growth and catch do not explain.

    A long run on one side points to a missing process.

    Parameters
    ----------
    fit
        A fit to data, of a model that has a biomass.
    ax
        The Matplotlib axes to draw on. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `process_errors.table`, with the same arguments but `ax`, gives each year's `median` and its 95%
        interval.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> fs.plots.process_errors(fit).axes[0].get_ylabel()
    'Change in log biomass'
    """
    (ax,) = canvas(1)
    ax.plot(table.year, table["median"], color=BLUE, **key("Median"))
    band(ax, table.year, table.low, table.high, "95%")
    guide(ax, 0)
    finish(ax, "Process errors", "Year", "Change in log biomass", legend=True)
