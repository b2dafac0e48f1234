"""The quota rule, where it leads, and what the things that are not known cost."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from fishstate.core.results.fit import Fit
from fishstate.decisions.advice.advice import Advice
from fishstate.decisions.advice.tradeoffs import Frontier
from fishstate.decisions.information.value import Information
from fishstate.decisions.monitoring.monitor import Monitoring
from fishstate.decisions.sensitivity.worlds import Sensitivity
from fishstate.diagnostics.names import catch_units
from fishstate.plots.base import Canvas, by_panel, noted, plot, require
from fishstate.plots.marks import DASHES, band, categories, finish, from_zero, key, look
from fishstate.plots.style import BLUE, GREY, INK, VERMILION
from fishstate.policy import Policy, project
from fishstate.policy.hjb.quota import band_by_estimate
from fishstate.support.errors import UnsupportedError

_PATHS, _MOST_PARAMETERS = 1024, 12
_ENDS = {"low": 0.025, "lower_quartile": 0.25, "upper_quartile": 0.75, "high": 0.975}


def _fit_of(policy: Policy) -> Fit | None:
    """A policy that was loaded from a file no longer has its fit."""
    return policy.outcome.om.fit if policy.outcome else None


def rule_table(policy: Policy) -> pd.DataFrame:
    """The rule and, for a model that HJB serves, the 50% and 95% bands of the quota that is best in each draw."""
    require(policy, Policy)
    table, fit = policy.table(), _fit_of(policy)
    if policy.outcome and policy.outcome.om.fit.size > 1:
        with suppress(UnsupportedError):
            table[list(_ENDS)] = band_by_estimate(policy.outcome.om, table.biomass.to_numpy(), [*_ENDS.values()]).T
    # The rule acts on the manager's estimate, so that, and not the true stock, says which part of it matters.
    paths = project(fit, policy, paths=_PATHS, record=True).trajectories["estimate"] if fit else None
    reached = None if paths is None else tuple(np.quantile(paths, [0.05, 0.95]))
    return noted(table, units=catch_units(fit), now=(policy.year, policy.estimate, policy.catch), reached=reached)


@plot(rule_table)
def rule(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the quota at each estimated biomass, with the coming quota and where future estimates will lie.

    With one state and several draws, bands show the 50% and 95% ranges of each draw's best quota by HJB, with no limit
    on risk. A policy that was loaded from a file shows only its rule and its quota.

    Parameters
    ----------
    policy
        A policy, from `optimise` or `advise`.
    ax
        The Matplotlib axes to draw on. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `rule.table`, with the same arguments but `ax`, gives the `catch` at each `biomass`.

    Examples
    --------
    >>> import fishstate as fs
    >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
    >>> known = fs.assume(fs.models.schaefer(), values)
    >>> policy = fs.optimise(known, rule="constant-rate", paths=256, test_paths=256)
    >>> [ax.get_title("left") for ax in fs.plots.rule(policy).axes]
    ['Quota rule']
    """
    (ax,), (year, estimate, catch), units = canvas(1), table.attrs["now"], table.attrs["units"]
    ax.plot(table.biomass, table.catch, color=BLUE, linewidth=2.5, zorder=3, **key("Rule"))
    if "low" in table:
        band(ax, table.biomass, table.lower_quartile, table.upper_quartile, "Best by draw", alpha=0.22)
        band(ax, table.biomass, table.low, table.high, alpha=0.08)
    ax.plot(estimate, catch, "o", color=VERMILION, markersize=7, clip_on=False, zorder=4, **key(f"Quota {year}"))
    if reached := table.attrs["reached"]:
        ax.axvspan(reached[0], reached[1], 0.9, 0.92, color=GREY, linewidth=0, **key("90% of future estimates"))
    right = min(table.biomass.max(), 1.8 * (table.attrs["reached"] or [np.inf])[-1]) or table.biomass.max()
    ax.set_xlim(0, max(right, 1.1 * estimate))
    shown = table[table.biomass <= ax.get_xlim()[1]]
    from_zero(ax, [*shown.catch, catch], [1.3 * shown.catch.max()])  # The band is often far wider than the rule.
    finish(ax, "Quota rule", f"Estimated biomass ({units})", f"Quota ({units})", legend=True)


def projection_table(advice: Advice) -> pd.DataFrame:
    require(advice, Advice)
    limit = advice.policy.management.limit_in_words if advice.catch_options else None
    return noted(advice.by_year(), units=catch_units(_fit_of(advice.policy)), limit=limit)


@plot(projection_table, size=(4.6, 3.6), columns=3)
def projections(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the median biomass and catch under each option, and the chance of being above BMSY.

    The advised option has a 90% band. A stock at age shows the chance of being under its limit instead.

    Parameters
    ----------
    advice
        The result of `advise`.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `projections.table`, with the same arguments but `ax`, gives the rows of `Advice.by_year`.

    Examples
    --------
    >>> import fishstate as fs
    >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
    >>> known = fs.assume(fs.models.schaefer(), values)
    >>> advice = fs.advise(known, horizon=10, paths=500)
    >>> [ax.get_title("left") for ax in fs.plots.projections(advice).axes]
    ['Projected biomass', 'Projected catch', 'Chance of a stock above BMSY']
    """
    groups, units = list(table.groupby("rule", sort=False)), table.attrs["units"]
    panels = {"biomass": f"Biomass ({units})", "catch": f"Catch ({units})"}
    # A stock with its own reference points is judged by its limit, and not by BMSY.
    chance, event = ("risk", f"under {limit}") if (limit := table.attrs["limit"]) else ("above_bmsy", "above BMSY")
    panels[chance] = "Chance"
    titles = ("Projected biomass", "Projected catch", f"Chance of a stock {event}")
    for ax, (name, label), title in zip(canvas(3), panels.items(), titles, strict=True):
        column = name if name in table else f"{name}_median"
        for number, (option, part) in enumerate(groups):
            style = {"color": look(number)["color"], "linestyle": DASHES[number % len(DASHES)]}
            ax.plot(part.year, part[column], linewidth=1.3 if number else 2.2, **style, **key(option))
        if name in table:
            ax.set_ylim(-0.02, 1.02)
            ax.yaxis.set_major_formatter(PercentFormatter(1))
        else:
            first = groups[0][1]
            band(ax, first.year, first[f"{name}_low"], first[f"{name}_high"], f"90%, {groups[0][0]}", alpha=0.13)
            from_zero(ax, table[column], first[f"{name}_high"])
        finish(ax, title, "Year", label, legend=True)


def frontier_table(frontier: Frontier) -> pd.DataFrame:
    require(frontier, Frontier)
    return noted(frontier.table())


@plot(frontier_table)
def frontier(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the value that is given up for less risk, and for steadier catches.

    Parameters
    ----------
    frontier
        The result of `fishstate.frontier`.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `frontier.table`, with the same arguments but `ax`, gives the rows of `Frontier.table`.

    Examples
    --------
    >>> import fishstate as fs
    >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
    >>> known = fs.assume(fs.models.schaefer(), values)
    >>> found = fs.frontier(known, max_changes=[0.05], rule="precautionary", horizon=20)
    >>> fs.plots.frontier(found).axes[-1].get_title("left")
    'Value against stability'
    """
    axes = {
        "max_risk": ("risk", "Value against risk", "Share of years under the limit"),
        "max_change": ("variability", "Value against stability", "Mean yearly change in catch"),
    }
    own = table[table.varied == "policy"]
    for ax, varied, part in by_panel(table.drop(own.index), "varied", canvas):
        column, title, label = axes[varied]
        part = pd.concat([part, own]).sort_values(column)
        ax.plot(part[column], part.value, "o-", color=BLUE, markersize=4.5, **key("Best under a limit"))
        ax.plot(own[column], own.value, "D", color=VERMILION, markersize=7, **key("Advised"))
        if len(unsafe := part[part.risk - 2 * part.risk_se > own.setting.item()]) and varied == "max_change":
            ax.plot(unsafe[column], unsafe.value, "x", color=INK, markersize=8, **key("Over the risk limit"))
        band(ax, part[column], part.value - 2 * part.value_se, part.value + 2 * part.value_se, "± 2 se")
        ax.set_xlim(0, 1.08 * part[column].max() or 0.01)
        ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
        finish(ax, title, label, "Value (discounted profit)", legend=True)


def information_table(information: Information) -> pd.DataFrame:
    """Its own table, with each question in words that need no context."""
    require(information, Information)
    return information.in_words()


@plot(information_table, size=(4.6, 3.9), wordy=True)
def information(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw what each answer is worth, with two standard errors.

    A grey gain cannot be told from zero. Of the parameters, only the twelve most valuable are drawn.

    Parameters
    ----------
    information
        The result of `value_of_information`.
    ax
        The Matplotlib axes to draw on. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `information.table`, with the same arguments but `ax`, gives the gain of each question.

    Examples
    --------
    >>> import fishstate as fs
    >>> values = {"r": [0.2, 0.6], "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
    >>> unsure = fs.assume(fs.models.schaefer(), values)
    >>> worth = fs.value_of_information(unsure, forecast=False, horizon=20, paths=128, test_paths=512)
    >>> fs.plots.information(worth).axes[0].get_xlabel()
    'Gain (% of value)'
    """
    unknowns = table[table.kind == "evppi"].sort_values("value", ascending=False)
    table = table.drop(unknowns.index[_MOST_PARAMETERS:])
    (ax,), relative = canvas(1), table.percent.notna().all()
    value, se = (table[name].astype(float) for name in (("percent", "percent_se") if relative else ("value", "se")))
    colours = [BLUE if distinct else GREY for distinct in table.distinct]
    ax.barh(range(len(table)), value, 0.7, color=colours, xerr=2 * se, error_kw={"ecolor": INK, "linewidth": 1})
    ax.axvline(0, color=INK, linewidth=0.8)
    # The cost of losing the survey can dwarf every gain, so a long bar to the left runs off the axis.
    right = max((value + 2 * se * table.distinct).max(), 0) or (value.abs().max() or 1)
    ax.set(xlim=(max(min((value - 2 * se).min(), 0), -right), 1.05 * right), ylim=(len(table) - 0.5, -0.5))
    for row, (gain, colour) in enumerate(zip(value, colours, strict=True)):
        text = (f"{round(gain, 1) + 0:.1f}%" if relative else f"{gain:.3g}").replace("-", "−")
        ax.text(1.02, row, text, transform=ax.get_yaxis_transform(), va="center", size=9, color=colour)
    categories(ax.yaxis, table.index, 26)
    finish(ax, "Value of information", "Gain (% of value)" if relative else "Gain in value", "")


def monitoring_table(monitoring: Monitoring) -> pd.DataFrame:
    """Its own table. `attrs` has the risks with no change."""
    require(monitoring, Monitoring)
    return noted(monitoring.table(), worst_risk=monitoring.worst_risk, stressed_risk=monitoring.stressed_risk)


@plot(monitoring_table, size=(4.6, 3.6), wordy=True)
def monitoring(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw what each change of monitoring does to the value, and to the risk in the worst year.

    The bars of the value have two standard errors either way.

    Parameters
    ----------
    monitoring
        The result of `monitor`.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `monitoring.table`, with the same arguments but `ax`, gives the rows of `Monitoring.table`.

    Examples
    --------
    >>> import fishstate as fs
    >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
    >>> known = fs.assume(fs.models.schaefer(), values)
    >>> found = fs.monitor(known, horizon=20, paths=200)
    >>> [ax.get_title("left") for ax in fs.plots.monitoring(found).axes]
    ['Value of a change', 'Risk after a change']
    """
    (money, risk), rows = canvas(2), np.arange(len(table))
    money.barh(rows, table.value, 0.7, color=BLUE, xerr=2 * table.se, error_kw={"ecolor": INK})
    money.axvline(0, color=INK, linewidth=0.8)
    if (costed := table.saved.notna().to_numpy()).any():
        money.plot(table.net[costed], rows[costed], "D", color=VERMILION, **key("Net of costs"))
    worlds = {"worst_risk": ("As fitted", "o", BLUE), "stressed_risk": ("Less productive", "s", VERMILION)}
    for name, (label, marker, colour) in worlds.items():
        risk.plot(table[name], rows, marker, color=colour, clip_on=False, **key(label))
        risk.axvline(table.attrs[name], color=colour, linewidth=0.8, linestyle="--")
    risk.set_xlim(left=0)
    risk.xaxis.set_major_formatter(PercentFormatter(1))
    for ax in (money, risk):
        ax.set_ylim(len(table) - 0.5, -0.5)
        categories(ax.yaxis, table.index, 36)
    finish(money, "Value of a change", "Change in present value", "", legend=costed.any())
    finish(risk, "Risk after a change", "Worst year (dashes: no change)", "", legend=True)


def loss_table(sensitivity: Sensitivity) -> pd.DataFrame:
    """Percent of value lost, with a row for each rule and a column for each world. `attrs` has each `risk`."""
    require(sensitivity, Sensitivity)
    labels = list(sensitivity.labels)
    axes = pd.Index(labels, name="rule"), pd.Index(labels, name="world")
    return noted(pd.DataFrame(np.array(sensitivity.loss_percent, float), *axes), risk=np.array(sensitivity.risk))


@plot(loss_table, wordy=True)
def losses(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the value lost, and the risk run, by following one world's rule when another is right.

    Parameters
    ----------
    sensitivity
        The result of `fishstate.sensitivity`.
    ax
        The Matplotlib axes to draw on. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `losses.table`, with the same arguments but `ax`, gives the loss in percent, with a row for each
        rule and a column for each world.

    Examples
    --------
    >>> import fishstate as fs
    >>> values = {"K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
    >>> slow, fast = (fs.assume(fs.models.schaefer(), values | {"r": r}) for r in (0.2, 0.6))
    >>> result = fs.sensitivity({"slow": slow, "fast": fast}, horizon=20, paths=512)
    >>> [ax.get_title("left") for ax in fs.plots.losses(result).axes]
    ['Value lost by the wrong rule']
    """
    (ax,), values = canvas(1), table.to_numpy()
    darkest = max(np.nanmax(values, initial=0), 5)  # So that trifling losses look it.
    ax.pcolormesh(*(np.arange(n + 1) - 0.5 for n in values.shape), values, cmap="Blues", vmin=0, vmax=darkest)
    for (row, column), value in np.ndenumerate(values):
        text = f"{round(value, 1) + 0:.1f}%" if np.isfinite(value) else "n/a"
        text += f"\nrisk {table.attrs['risk'][row, column]:.1%}" if len(values) <= 4 else ""
        colour = "white" if value > 0.55 * darkest else INK
        ax.text(column, row, text, ha="center", va="center", size=min(9, 45 / len(values)), color=colour)
    categories(ax.xaxis, table.columns, 18)
    categories(ax.yaxis, table.index, 18)
    if sum(len(str(label)) for label in table.columns) > 30:
        for label in ax.get_xticklabels():
            label.set(rotation=35, ha="right")
    ax.invert_yaxis()
    finish(ax, "Value lost by the wrong rule", "If this fit is right", "Rule tuned on")
