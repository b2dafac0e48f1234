"""A stock at age: its history, selectivity and recruits, and the checks of its fit."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fishstate.ages.advice import at_age
from fishstate.ages.advice.options import NAMES, CatchOptions
from fishstate.ages.curves import paired_years
from fishstate.ages.recruitment import CURVES, of_form, shape
from fishstate.ages.time_series import HEADLINES, estimated
from fishstate.core.results.fit import Fit
from fishstate.diagnostics import Diagnosis
from fishstate.diagnostics.check import NotApplicableError
from fishstate.diagnostics.names import catch_units, quantity
from fishstate.plots.base import Canvas, by_panel, joined, noted, plot, require
from fishstate.plots.marks import band, finish, from_zero, guide, key, look, plain
from fishstate.plots.style import BLUE, GREY, INK, VERMILION

_TITLES = {"ssb": "Spawning biomass", "fbar": "Mean fishing mortality", "recruits": "Recruits"}
_GUIDES = {"ssb": ("blim", "btrigger"), "fbar": ("flim", "fmsy")}
_PERIODS = 4


def _fit_of(source: Fit | CatchOptions) -> tuple[Fit, dict[str, float]]:
    """A fit by age, and its reference points if there are any."""
    fit, points = (source.fit, source.points) if isinstance(source, CatchOptions) else (source, {})
    require(fit, Fit)
    if not fit.family.learnt:
        raise NotApplicableError(f"This plot is for a fit by age, which {fit.system.name} is not.")
    return fit, {name: point.value for name, point in points.items()}


def _finish_series(ax: Axes, name: str, units: str) -> None:
    measure = {"fbar": "F (per year)", "recruits": "Numbers"}.get(name, f"{quantity(name)} ({units})")
    finish(ax, _TITLES.get(name, quantity(name)), "Year", measure, legend=True, columns=4)


def summary_table(source: Fit | CatchOptions) -> pd.DataFrame:
    """Rows of the recorded `landings` and `discards`, then of recruits, mean F and SSB with their intervals."""
    fit, points = _fit_of(source)
    wide = at_age.summary_table(fit)
    parts = [pd.DataFrame({"quantity": name, "estimate": wide[name]}) for name in ("landings", "discards")]
    for name in reversed(HEADLINES):
        columns = {"estimate": wide[name], "low": wide[f"{name}_low"], "high": wide[f"{name}_high"]}
        parts.append(pd.DataFrame({"quantity": name, **columns}))
    table = joined([part.reset_index() for part in parts]).dropna(subset="estimate")
    return noted(table[["quantity", "year", "estimate", "low", "high"]], units=catch_units(fit), points=points)


@plot(summary_table, size=(4.6, 2.6))
def stock_summary(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the catches, recruits, mean F and SSB by year, with 95% bands.

    Parameters
    ----------
    source
        A fit at age, or its catch options, whose reference points are then drawn too.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `stock_summary.table`, with the same arguments but `ax`, gives a row for each `quantity` and `year`.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("simulated-ages").fit("laplace")
    >>> [ax.get_title("left") for ax in fs.plots.ages.stock_summary(fit).axes]
    ['Catches', 'Recruits', 'Mean fishing mortality', 'Spawning biomass']
    """
    points, units, (catches, *axes) = table.attrs["points"], table.attrs["units"], canvas(4)
    (_, landed), (_, discarded), *estimates = table.groupby("quantity", sort=False)
    catches.bar(landed.year, landed.estimate, color=BLUE)[0].set(**key("landings"))
    if discarded.estimate.any():
        bars = catches.bar(landed.year, discarded.estimate, bottom=landed.estimate, color=VERMILION, hatch="////")
        bars[0].set(**key("discards"))
    finish(catches, "Catches", "Year", f"Catch ({units})", legend=True)
    for ax, (name, part) in zip(axes, estimates, strict=True):
        band(ax, part.year, part.low, part.high, "95%")
        ax.plot(part.year, part.estimate, color=BLUE)
        levels = []
        for point, colour, dashes in zip(_GUIDES.get(name, ()), (VERMILION, INK), (":", "--"), strict=False):
            if np.isfinite(points.get(point, np.nan)):
                guide(ax, points[point], NAMES[point].removeprefix("MSY "), colour, dashes)
                levels = [points[point]]
        from_zero(ax, [*part.estimate, *levels], part.high.iloc[:-1])
        _finish_series(ax, name, units)


def selectivity_table(source: Fit | CatchOptions) -> pd.DataFrame:
    """F at each age over the mean F, by year."""
    fit, _ = _fit_of(source)
    fbar = estimated(fit, "fbar")
    parts = [
        pd.DataFrame({"age": int(age), "year": fit.years, "selectivity": estimated(fit, name) / fbar})[:-1]
        for age, name in fit.system.elements("F_at_age").items()
    ]
    return joined(parts)


@plot(selectivity_table)
def selectivity(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw F at age over the mean F: its means in a few periods, and in the last year.

    Parameters
    ----------
    source
        A fit at age, or its catch options.
    ax
        The Matplotlib axes to draw on. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `selectivity.table`, with the same arguments but `ax`, gives the `selectivity` by `age` and `year`.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("simulated-ages").fit("laplace")
    >>> fs.plots.ages.selectivity(fit).axes[0].get_ylabel()
    'F over the mean F'
    """
    (ax,), years = canvas(1), np.unique(table.year)
    for number, period in enumerate(np.array_split(years[:-1], min(_PERIODS, len(years) - 1))):
        means = table[table.year.isin(period)].groupby("age").selectivity.mean()
        ax.plot(means.index, means, linewidth=1, **look(number), **key(f"{period[0]}-{period[-1]}"))
    last = table[table.year == years[-1]]
    ax.plot(last.age, last.selectivity, color=INK, linewidth=2, **key(years[-1]))
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    finish(ax, "Selectivity", "Age", "F over the mean F", legend=True, columns=3)


def recruitment_table(source: Fit | CatchOptions) -> pd.DataFrame:
    """Rows of each `pair` of spawners and recruits, then of the `curve` over all draws."""
    fit, points = _fit_of(source)
    assert fit.stock is not None
    paired, values = paired_years(fit.system, fit.stock), fit.present()
    spawners, recruits = (estimated(fit, name)[paired] for name in ("parents", "recruits"))
    grid = np.linspace(0, 1.05 * spawners.max(), 80)
    shapes = {form: shape(form, grid[:, None] / values["curve_scale"]) for form in CURVES}
    curves = values["curve_level"] * of_form(values["curve_form"], shapes)
    low, median, high = np.quantile(curves, [0.025, 0.5, 0.975], axis=1)
    parts = [
        pd.DataFrame({"kind": "pair", "ssb": spawners, "recruits": recruits, "year": fit.years[paired]}),
        pd.DataFrame({"kind": "curve", "ssb": grid, "recruits": median, "low": low, "high": high}),
    ]
    return noted(joined(parts), units=catch_units(fit), blim=points.get("blim"))


@plot(recruitment_table)
def stock_recruitment(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the recruits against the spawners that bore them, with the curve that the future follows.

    Parameters
    ----------
    source
        A fit at age, or its catch options, whose Blim is then drawn too.
    ax
        The Matplotlib axes to draw on. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `stock_recruitment.table`, with the same arguments but `ax`, gives the `ssb` and `recruits`, in rows
        whose `kind` is "pair" or "curve".

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("simulated-ages").fit("laplace")
    >>> [ax.get_title("left") for ax in fs.plots.ages.stock_recruitment(fit).axes]
    ['Stock and recruitment']
    """
    (ax,), pairs, curve = canvas(1), table[table.kind == "pair"], table[table.kind == "curve"]
    band(ax, curve.ssb, curve.low, curve.high)
    ax.plot(curve.ssb, curve.recruits, color=BLUE, **key("curve, 95%"))
    earlier, recent = pairs.iloc[:-10], pairs.iloc[-10:]
    ax.plot(earlier.ssb, earlier.recruits, "o", color=GREY, markersize=3)
    ax.plot(recent.ssb, recent.recruits, "D", color=INK, markersize=3.5, **key(f"since {recent.year.min():.0f}"))
    if table.attrs["blim"]:
        ax.axvline(table.attrs["blim"], color=VERMILION, linestyle=":", linewidth=1, **key("Blim"))
    ax.set(xlim=(0, None), ylim=(0, None))
    finish(ax, "Stock and recruitment", f"SSB ({table.attrs['units']})", "Recruits", legend=True)


def _checked_table(name: str, diagnosis: Diagnosis) -> pd.DataFrame:
    require(diagnosis, Diagnosis)
    return noted(diagnosis.tables.get(name, pd.DataFrame()), units=catch_units(diagnosis.fit))


@plot(partial(_checked_table, "age_residuals"))
def residual_bubbles(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw each fleet's one-step residuals by year and age. A bubble's area is the size of its residual.

    Parameters
    ----------
    diagnosis
        The result of `diagnose` for a fit at age.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `residual_bubbles.table`, with the same arguments but `ax`, gives each `residual`, in standard
        deviations, by `series`, `age` and `year`.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("simulated-ages").fit("laplace")
    >>> diagnosis = fs.diagnose(fit, peels=0)
    >>> [ax.get_title("left") for ax in fs.plots.ages.residual_bubbles(diagnosis).axes]
    ['catch', 'spring', 'autumn']
    """
    _bubbles(table, canvas)


def process_table(source: Fit | CatchOptions) -> pd.DataFrame:
    return at_age.process_residuals(_fit_of(source)[0])


@plot(process_table)
def process_bubbles(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw each year's step in N and F against what the model expects, in one draw.

    A bubble's area is the size of its residual.

    Parameters
    ----------
    source
        A fit at age, or its catch options.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `process_bubbles.table`, with the same arguments but `ax`, gives each `residual` by `series`, `age`
        and `year`.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("simulated-ages").fit("laplace")
    >>> [ax.get_title("left") for ax in fs.plots.ages.process_bubbles(fit).axes]
    ['survival and recruits', 'fishing']
    """
    _bubbles(table, canvas)


def _bubbles(table: pd.DataFrame, canvas: Canvas) -> None:
    for ax, name, part in by_panel(table, "series", canvas):
        ages, span = list(part.age.unique()), part.year.max() - part.year.min() + 1
        area = min(40.0, 900 / span, 300 / len(ages))
        rows = part.age.map({age: row for row, age in enumerate(ages)})
        for sign, face, edge, label in ((1, BLUE, BLUE, "above forecast"), (-1, "none", VERMILION, "below")):
            chosen = sign * part.residual > 0
            sizes = area * part.residual[chosen].abs()
            ax.scatter(part.year[chosen], rows[chosen], sizes, facecolors=face, edgecolors=edge, linewidths=0.7)
            ax.plot([], [], "o", markersize=area**0.5, markerfacecolor=face, color=edge, **key(f"1 sd {label}"))
        step = 1 + len(ages) // 15
        ax.set_yticks(range(0, len(ages), step), ages[::step])
        ax.set_ylim(-0.7, len(ages) - 0.3)
        finish(ax, name, "Year", "Age", legend=True)


def _refits(table: pd.DataFrame, canvas: Canvas, column: str, years: int) -> None:
    """The first fit with its band, and the others as lines that end in a mark."""
    for ax, name, part in by_panel(table[table.year > table.year.max() - years], "quantity", canvas):
        (_, full), *others = part.groupby(column, sort=False)
        band(ax, full.year, full.low, full.high, colour=GREY)
        ax.plot(full.year, full.estimate, color=INK, **key("all data"))
        for number, (label, one) in enumerate(others):
            ax.plot(one.year, one.estimate, linewidth=1, markevery=[-1], **look(number), **key(plain(label, 15)))
        from_zero(ax, part.estimate, full.high.iloc[:-1])
        _finish_series(ax, name, table.attrs["units"])


@plot(partial(_checked_table, "age_peels"), columns=3)
def peels_by_age(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the last 20 years of SSB, mean F and recruits, refitted to the catches up to each earlier year.

    Parameters
    ----------
    diagnosis
        The result of `diagnose` for a fit at age, with at least one peel.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `peels_by_age.table`, with the same arguments but `ax`, gives each history by its `last_year`.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("simulated-ages").fit("laplace")
    >>> diagnosis = fs.diagnose(fit, peels=1)
    >>> [ax.get_title("left") for ax in fs.plots.ages.peels_by_age(diagnosis).axes]
    ['Spawning biomass', 'Mean fishing mortality', 'Recruits']
    """
    _refits(table, canvas, "last_year", years=20)


@plot(partial(_checked_table, "left_out"), columns=3)
def leave_one_out(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the last 30 years of SSB, mean F and recruits, refitted without each survey.

    Parameters
    ----------
    diagnosis
        The result of `diagnose` for a fit at age, with two surveys or more.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `leave_one_out.table`, with the same arguments but `ax`, gives each history by the survey that it is
        `without`. That of the full fit is labelled "no survey".

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("simulated-ages").fit("laplace")
    >>> diagnosis = fs.diagnose(fit, peels=1)
    >>> figure = fs.plots.ages.leave_one_out(diagnosis)
    >>> fs.plots.ages.leave_one_out.table(diagnosis).without.unique().tolist()
    ['no survey', 'spring', 'autumn']
    """
    _refits(table, canvas, "without", years=30)
