"""The evidence behind the checks: residuals, peels, hindcasts and simulated data."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib import colormaps
from scipy.special import ndtri

from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.diagnostics import Diagnosis, fitted
from fishstate.diagnostics.check import NotApplicableError
from fishstate.diagnostics.predictive import prior_replicates
from fishstate.diagnostics.significance import FEWEST, autocorrelation
from fishstate.plots import through_arviz
from fishstate.plots.base import Canvas, Shared, by_panel, joined, noted, plot, require
from fishstate.plots.history import frame_quantity, quantity_names
from fishstate.plots.marks import band, finish, from_zero, guide, key, look
from fishstate.plots.style import BLUE, GREY, INK, VERMILION

_Z95 = ndtri(0.975)
_LAGS, _EXAMPLES, _YEARS_BEFORE = 6, 5, 10


def _evidence(diagnosis: Diagnosis, table: str, check: str) -> pd.DataFrame:
    require(diagnosis, Diagnosis)
    if table not in diagnosis.tables:
        raise NotApplicableError(f"There is no {table} plot. {diagnosis.skipped[check]}")
    return diagnosis.tables[table]


def residual_table(diagnosis: Diagnosis) -> pd.DataFrame:
    return noted(_evidence(diagnosis, "residuals", "residual bias"))


@plot(residual_table)
def residuals(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw each series' one-step residuals by year.

    About 19 in 20 should lie between the dashes, in no pattern.

    Parameters
    ----------
    diagnosis
        The result of `diagnose`.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `residuals.table`, with the same arguments but `ax`, gives each `residual`, in standard deviations,
        by `series` and `year`.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> diagnosis = fs.diagnose(fit, peels=0)
    >>> [ax.get_title("left") for ax in fs.plots.residuals(diagnosis).axes]
    ['cpue: residuals']
    """
    for ax, name, part in by_panel(table, "series", canvas):
        ax.vlines(part.year, 0, part.residual, color=BLUE, linewidth=1)
        ax.plot(part.year, part.residual, "o", color=BLUE, markersize=3.5)
        for level in (-_Z95, 0, _Z95):
            guide(ax, level, dashes="--" if level else "-")
        reach = 1.08 * max(3, part.residual.abs().max())
        ax.set_ylim(-reach, reach)
        finish(ax, f"{name}: residuals", "Year", "One-step residual (sd)")


def pattern_table(diagnosis: Diagnosis) -> pd.DataFrame:
    """Sorted residuals by normal quantile, and autocorrelations by lag, in standard errors (1/√n)."""
    parts = []
    for name, part in residual_table(diagnosis).groupby("series", sort=False):
        if (n := len(x := part.residual.to_numpy())) >= FEWEST:
            lags = np.arange(1, min(_LAGS, n // 3) + 1)
            patterns = {
                "quantile": (ndtri((np.arange(n) + 0.625) / (n + 0.25)), np.sort(x)),
                "autocorrelation": (lags, autocorrelation(x, lags) * np.sqrt(n)),
            }
            parts += [pd.DataFrame({"kind": k, "series": name, "x": x, "y": y}) for k, (x, y) in patterns.items()]
    return joined(parts)


@plot(pattern_table)
def residual_patterns(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the one-step residuals' normal quantile plot and their autocorrelations.

    Parameters
    ----------
    diagnosis
        The result of `diagnose`.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `residual_patterns.table`, with the same arguments but `ax`, gives the sorted residuals by normal
        quantile, and the autocorrelations by lag in standard errors.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> diagnosis = fs.diagnose(fit, peels=0)
    >>> [ax.get_title("left") for ax in fs.plots.residual_patterns(diagnosis).axes]
    ['Normality of residuals', 'Autocorrelation of residuals']
    """
    for ax, kind, part in by_panel(table, "kind", canvas):
        for number, (name, one) in enumerate(part.groupby("series", sort=False)):
            ax.plot(one.x, one.y, linewidth=0 if kind == "quantile" else 0.8, **look(number), **key(name))
        if kind == "quantile":
            ax.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=1)
            finish(ax, "Normality of residuals", "Normal quantile (sd)", "One-step residual (sd)", legend=True)
        else:
            guide(ax, _Z95)
            guide(ax, -_Z95)
            ax.set_xticks(part.x.unique())
            finish(
                ax, "Autocorrelation of residuals", "Lag (observations)", "Correlation (standard errors)", legend=True
            )


def retrospective_table(diagnosis: Diagnosis) -> pd.DataFrame:
    table = _evidence(diagnosis, "retrospective", "retrospective")
    rhos, peels = diagnosis.tables["mohn_rho"].set_index("quantity").rho.dropna(), diagnosis.tables["peels"]
    return noted(
        table, names=quantity_names(diagnosis.fit, table), rho=rhos.to_dict(), failed=int((~peels.converged).sum())
    )


@plot(retrospective_table, columns=3)
def retrospective(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the refits without the last years, in the full fit's 95% band.

    Ends that all lie on one side show a bias. The last 30 years are drawn, or twice the span of the peels if that is
    more.

    Parameters
    ----------
    diagnosis
        The result of `diagnose`, with at least one peel.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `retrospective.table`, with the same arguments but `ax`, gives each history by its `last_year`.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> diagnosis = fs.diagnose(fit, peels=2)
    >>> fs.plots.retrospective(diagnosis).axes[1].get_ylabel()
    'B/BMSY'
    """
    last, notes = table.last_year.max(), table.attrs
    span = last - table.last_year.min()
    # The peels differ at their ends, which a century of history would squeeze out of sight.
    for ax, name, part in by_panel(table[table.year >= last - max(30, 2 * span)], "quantity", canvas):
        full = part[part.last_year == last]
        band(ax, full.year, full.low, full.high, colour=GREY)
        ax.plot(full.year, full.estimate, color=INK, linewidth=2, **key("All"))
        for year, peel in part[part.last_year < last].groupby("last_year", sort=False):
            colour = colormaps["viridis"](0.1 + 0.75 * (last - year) / span)
            ax.plot(peel.year, peel.estimate, "o-", color=colour, lw=1.1, ms=4, markevery=[-1], **key(year))
        frame_quantity(ax, name, part.assign(high=full.high))
        title = f"Mohn's rho {notes['rho'][name]:+.2f}" if name in notes["rho"] else "Retrospective"
        title += f" (failed peels: {notes['failed']})" if notes["failed"] else ""
        finish(ax, title, "Year", notes["names"][name], legend=True, columns=3)


def hindcast_table(diagnosis: Diagnosis) -> pd.DataFrame:
    """The forecasts, and the observations of the years before them."""
    forecasts = _evidence(diagnosis, "hindcast", "hindcast")[["series", "year", "forecast", "low", "high"]]
    seen = fitted.observations(diagnosis.fit)
    seen = seen[seen.series.isin(forecasts.series) & (seen.year >= forecasts.year.min() - _YEARS_BEFORE)]
    return noted(seen.merge(forecasts, how="left"), mase=diagnosis.tables["mase"].set_index("series").mase.to_dict())


@plot(hindcast_table)
def hindcast(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw each peel's forecast of the first value that was withheld from it.

    Parameters
    ----------
    diagnosis
        The result of `diagnose`, with at least one peel.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `hindcast.table`, with the same arguments but `ax`, gives the `observed` values, and each `forecast`
        with its 95% interval.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> diagnosis = fs.diagnose(fit, peels=2)
    >>> figure = fs.plots.hindcast(diagnosis)
    >>> fs.plots.hindcast.table(diagnosis).forecast.count().item()
    2
    """
    for ax, name, part in by_panel(table, "series", canvas):
        ax.plot(part.year, part.observed, "o-", color=INK, linewidth=0.8, markersize=4, zorder=3, **key("Observed"))
        ax.plot(part.year, part.forecast, "D", color=VERMILION, markersize=5, **key("Forecast"))
        ax.vlines(part.year, part.low, part.high, color=VERMILION, alpha=0.35, linewidth=5, **key("95%"))
        if part.low.min() >= 0:
            from_zero(ax, part[["observed", "forecast"]], part.high)
        finish(ax, f"{name}: MASE {table.attrs['mase'][name]:.2f}", "Year", "Value (own units)", legend=True)


def _replicate_table(fit: Fit, replicates: dict[str, np.ndarray], relative: bool) -> pd.DataFrame:
    parts, kept = [], Shared()
    for name, seen in fitted.observations(fit).groupby("series", sort=False):
        both = np.vstack([seen.observed, replicates[name]])
        if relative and name in fit.system.indices:
            with np.errstate(all="ignore"):
                both /= np.exp(np.log(both).mean(axis=1, keepdims=True))
        both = both[np.isfinite(both).all(axis=1)]
        if len(both) > _EXAMPLES:
            kept[name] = both[1:]
            bands = fitted.quantiles(both[1:], [0.025, 0.25, 0.75, 0.975])
            columns = dict(zip(("low", "lower_quartile", "upper_quartile", "high"), bands, strict=True))
            examples = both[np.linspace(1, len(both) - 1, _EXAMPLES).astype(int)]
            parts.append(
                seen.assign(observed=both[0], **columns, **{f"example_{i}": x for i, x in enumerate(examples)})
            )
    return noted(joined(parts), replicates=kept, relative=list(fit.system.indices) if relative else [])


def _draw_replicates(table: pd.DataFrame, canvas: Canvas, source: str) -> None:
    for ax, name, part in by_panel(table, "series", canvas):
        through_arviz.predictions(ax, part.year, part.observed, table.attrs["replicates"][name])
        for i in range(_EXAMPLES):
            ax.plot(part.year, part[f"example_{i}"], color=BLUE, lw=0.5, alpha=0.7, **key(None if i else "Simulated"))
        if part.low.min() >= 0:
            from_zero(ax, part.observed, part.high)
        units = "Index over its mean" if name in table.attrs["relative"] else "Value (own units)"
        finish(ax, f"{name}, from the {source}", "Year", units, legend=True)


def prior_table(fit: Fit, seed: int = DEFAULT_SEED) -> pd.DataFrame:
    require(fit, Fit)
    replicates = prior_replicates(fit, np.random.default_rng(seed), 1000)[0]
    return _replicate_table(fit, replicates, relative=True)


@plot(prior_table)
def prior_predictive(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the data among series simulated from the priors, by stocks that could supply the catches.

    Each index is shown over its geometric mean.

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
        The figure. `prior_predictive.table`, with the same arguments but `ax`, gives the `observed` values, with the
        50% and 95% bands of the simulated ones.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> [ax.get_title("left") for ax in fs.plots.prior_predictive(fit).axes]
    ['cpue, from the priors']
    """
    _draw_replicates(table, canvas, "priors")


def posterior_table(fit: Fit, seed: int = DEFAULT_SEED) -> pd.DataFrame:
    require(fit, Fit)
    return _replicate_table(fit, fitted.replicates(fit, np.random.default_rng(seed)), relative=False)


@plot(posterior_table)
def posterior_predictive(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the data among series simulated from the fit.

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
        The figure. `posterior_predictive.table`, with the same arguments but `ax`, gives the `observed` values, with
        the 50% and 95% bands of the simulated ones.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> [ax.get_title("left") for ax in fs.plots.posterior_predictive(fit).axes]
    ['cpue, from the fit']
    """
    _draw_replicates(table, canvas, "fit")
