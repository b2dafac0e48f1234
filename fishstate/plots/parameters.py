"""What is known of each parameter: before and after the data, by each estimator, and along the likelihood."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from scipy.special import chdtri

from fishstate.core.model.priors import Prior
from fishstate.core.results.fit import Fit, labelled
from fishstate.diagnostics import fitted
from fishstate.diagnostics.names import axis_name
from fishstate.estimators.kalman.profile import profile as profile_likelihood
from fishstate.plots import through_arviz
from fishstate.plots.base import SMALL, Canvas, Shared, by_panel, joined, noted, plot, require
from fishstate.plots.marks import categories, finish, guide, key, look, tick_text
from fishstate.plots.style import BLUE, GREY
from fishstate.support.errors import unknown

_QUARTILES = ("lower_quartile", "upper_quartile")
_NO_PRIOR = Prior(lower=-np.inf)


def chosen(fit: Fit, names: str | Iterable[str] | None, default: Iterable[str]) -> list[str]:
    """The estimated quantities that `names` mean; `q` stands for that of every index."""
    found = []
    for name in default if names is None else [names] if isinstance(names, str) else names:
        if not (matches := [known for known in fit.draws if name in (known, known.partition("[")[0])]):
            raise unknown("quantity", name, fit.draws)
        found += matches
    return list(dict.fromkeys(found))


def natural_ticks(axis: Axis, prior: Prior, low: float, high: float) -> None:
    """Round natural values, on an axis that runs from `low` to `high` on the parameter's unbounded scale."""
    places = low + (high - low) * np.array([0.14, 0.5, 0.86])
    for digits in range(1, 9):
        values = [float(f"{value:.{digits}g}") for value in prior.natural(places)]
        with np.errstate(all="ignore"):
            ticks = prior.unbounded(np.array(values))
        if np.all(abs(ticks - places) < 0.08 * (high - low)):
            break
    axis.set_ticks(ticks, [tick_text(value) for value in values])


def _scale(prior: Prior) -> str:
    return ("linear", "log", "logit")[np.isfinite([prior.lower, prior.upper]).sum()] + " scale"


def density_table(fit: Fit, names: str | Sequence[str] | None = None) -> pd.DataFrame:
    """Both densities at each `value`, per unit of the `unbounded` scale (the log, for a positive parameter)."""
    require(fit, Fit)
    fitted.data_of(fit)
    parts, names = [], chosen(fit, names, fit.system.free)
    priors = {name: fit.system.free.get(name, _NO_PRIOR) for name in names}
    for name, prior in priors.items():
        u = prior.unbounded(fit.draws[name].ravel())
        u = u[np.isfinite(u)]
        low, high = np.quantile(u, [0.001, 0.999], method="nearest")
        near, heights = through_arviz.density_of(u[(u >= low) & (u <= high)])
        # A prior far wider than the result is cut short, or the result would be a line.
        reach = prior.unbounded_quantile([0.005, 0.995]) if prior.family else near[[0, -1]]
        reach = np.clip(reach, low - 3 * (high - low), high + 3 * (high - low))
        grid = np.union1d(near, np.linspace(reach[0], reach[1], 60))
        columns = {"parameter": name, "value": prior.natural(grid), "unbounded": grid}
        columns["prior"] = np.exp(prior.log_density(grid)) if prior.family else np.nan
        parts.append(pd.DataFrame(columns | {"fit": np.interp(grid, near, heights, 0, 0)}))
    labels = {name: axis_name(fit, name) for name in names}
    return noted(joined(parts), scales=Shared(priors), names=labels, used=fitted.counted_priors(fit), kind=fit.kind)


@plot(density_table, size=SMALL, columns=3)
def prior_posterior(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw each parameter's prior and what the fit made of it, on the scale that it is estimated on.

    Parameters
    ----------
    fit
        A fit to data.
    names
        A parameter or derived quantity, or a list of them. "q" stands for that of every index. None takes the free
        parameters.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `prior_posterior.table`, with the same arguments but `ax`, gives the densities `prior` and `fit` at
        each `value`. They are for a unit of the `unbounded` scale, which for a positive parameter is the log.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> [ax.get_title("left") for ax in fs.plots.prior_posterior(fit, ["r", "K"]).axes]
    ['r (per year)', 'K (kt)']
    """
    notes = table.attrs
    for ax, name, part in by_panel(table, "parameter", canvas):
        prior, x = notes["scales"][name], part.unbounded
        if prior.family:
            label = "Prior" if name in notes["used"] else "Unused prior"
            through_arviz.density(ax, x, part.prior, dist={"color": GREY, "linestyle": "--", **key(label)})
        label = "Posterior" if notes["kind"] == "posterior" else "Fit"
        through_arviz.density(ax, x, part.fit, face={"color": BLUE, "alpha": 0.5, **key(label)})
        natural_ticks(ax.xaxis, prior, x.min(), x.max())
        ax.set(yticks=[], ylim=(0, None), xlim=(x.min(), x.max()))
        ax.spines["left"].set_visible(False)
        finish(ax, notes["names"][name], _scale(prior).capitalize(), "", legend=True)


def forest_table(fits: Sequence[Fit] | Mapping[str, Fit], names: str | Sequence[str] | None = None) -> pd.DataFrame:
    named = labelled([fits] if isinstance(fits, Fit) else fits, lambda fit: fit.method)
    first = next(iter(named.values()))
    names = chosen(first, names, fitted.headline_quantities(first))
    estimates = {label: fit.estimates() for label, fit in named.items()}
    rows = [
        {"quantity": name, "fit": label, "converged": fit.converged}
        | estimates[label][name]
        | dict(zip(_QUARTILES, fitted.quantiles(fit.draws[name].ravel(), [0.25, 0.75]), strict=True))
        for name in names
        for label, fit in named.items()
        if name in fit.draws
    ]
    return noted(pd.DataFrame(rows), names={name: axis_name(first, name) for name in names})


@plot(forest_table, size=(2.8, 1.9), columns=4, wordy=True)
def forest(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw several fits' estimates side by side, with 50% and 95% intervals.

    A fit that did not converge is dotted and starred.

    Parameters
    ----------
    fits
        A list of fits, or a mapping from labels to fits.
    names
        A parameter or derived quantity, or a list of them. "q" stands for that of every index. None takes B/BMSY,
        F/FMSY, MSY and the biomass or, without a biomass, the parameters.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `forest.table`, with the same arguments but `ax`, gives a row for each `quantity` and `fit`.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> fits = {"Schaefer": fs.fit(fs.models.schaefer(), stock, "ekf"), "Fox": fs.fit(fs.models.fox(), stock, "ekf")}
    >>> [label.get_text() for label in fs.plots.forest(fits, "msy").axes[0].get_yticklabels()]
    ['Schaefer', 'Fox']
    """
    for ax, name, part in by_panel(table, "quantity", canvas):
        looks = {kind: [look(number)[kind] for number in range(len(part))] for kind in ("color", "marker")}
        through_arviz.intervals(ax, part, looks | {"linestyle": ["-" if one else ":" for one in part.converged]})
        if name in ("b_bmsy", "f_fmsy"):
            ax.axvline(1, color=GREY, linestyle="--", linewidth=1)
        if (trusted := part[part.converged]).size and part.low.min() >= 0:
            widest = max(trusted.high.max(), min(part.high.max(), 3 * trusted.high.max()))
            ax.set_xlim(0, 1.05 * max(widest, 1.1 * (name in ("b_bmsy", "f_fmsy"))) or 1)
        categories(ax.yaxis, [f"{row.fit}{'' if row.converged else '*'}" for row in part.itertuples()], 16)
        ax.set_ylim(len(part) - 0.5, -0.5)
        finish(ax, "" if part.converged.all() else "* not converged", table.attrs["names"][name], "")


def profile_table(fit: Fit, parameter: str, points: int = 41) -> pd.DataFrame:
    require(fit, Fit)
    table = profile_likelihood(fit, parameter, points)
    name = str(table.index.name)
    return noted(table, **table.attrs, scales=Shared({name: fit.system.free[name]}), name=axis_name(fit, name))


@plot(profile_table)
def profile(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the profile likelihood of one parameter. The 95% interval is where it lies under the dashes.

    Parameters
    ----------
    fit
        A fit by the EKF.
    parameter
        The name of one estimated parameter.
    points
        About the most values to try.
    ax
        The Matplotlib axes to draw on. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `profile.table`, with the same arguments but `ax`, gives the rows of `fishstate.profile`.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> fs.plots.profile(fit, "K", points=11).axes[0].get_ylabel()
    'Deviance'
    """
    (ax,), (prior,) = canvas(1), table.attrs["scales"].values()
    x = prior.unbounded(table.index.to_numpy())
    ax.plot(x, table.deviance, "o-", color=BLUE, markersize=3)
    guide(ax, chdtri(1, 0.05), "95% limit")
    natural_ticks(ax.xaxis, prior, x.min(), x.max())
    ax.set_ylim(min(table.deviance.min(), 0) - 0.2, 8)
    finish(ax, "Profile likelihood", f"{table.attrs['name']}, {_scale(prior)}", "Deviance", legend=True)
