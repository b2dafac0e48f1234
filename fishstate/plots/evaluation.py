"""How the rules did with the assessment in the loop."""

from __future__ import annotations

import pandas as pd

from fishstate.decisions.evaluation.evaluation import Evaluation
from fishstate.diagnostics.names import catch_units
from fishstate.plots.base import Canvas, noted, plot, require
from fishstate.plots.marks import band, finish, from_zero, guide, key, look
from fishstate.plots.style import BLUE, GREY
from fishstate.support.errors import unknown

_SHOWN = 3  # Replicates.


def tradeoff_table(evaluation: Evaluation) -> pd.DataFrame:
    require(evaluation, Evaluation)
    management = evaluation.first.om.management
    return noted(evaluation.table().reset_index(), max_risk=management.max_risk, limit=management.limit_in_words)


@plot(tradeoff_table, size=(5.2, 3.9))
def tradeoffs(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw each rule's value against its risk, and against the change in its catch.

    Each truth has two panels. The bars are two standard errors either way.

    Parameters
    ----------
    evaluation
        The result of `evaluate`.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `tradeoffs.table`, with the same arguments but `ax`, gives a row for each truth and rule.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> rules = {"full": fs.rules.FmsyRule(1.0), "half": fs.rules.FmsyRule(0.5)}
    >>> result = fs.evaluate(fit, rules=rules, every=3, replicates=4, years=6)
    >>> fs.plots.tradeoffs(result).axes[1].get_xlabel()
    'Mean yearly change in catch'
    """
    groups = list(table.groupby("truth", sort=False))
    axes = iter(canvas(2 * len(groups)))
    labels = {
        "worst_risk": f"Chance of being below {table.attrs['limit']} in the worst year",
        "variability": "Mean yearly change in catch",
    }
    for truth, rows in groups:
        for (column, label), ax in zip(labels.items(), axes, strict=False):
            for number, row in enumerate(rows.to_dict("records")):
                style, x = look(number), row[column]
                style["markersize"] = 6.5
                spread = 2 * row.get(f"{column}_se", 0.0)
                ax.errorbar(x, row["value"], 2 * row["value_se"], spread, color=style["color"], linewidth=0.8)
                ax.plot(x, row["value"], linestyle="", clip_on=False, zorder=3, **style, **key(row["rule"]))
            widest = table[column].max()
            if column == "worst_risk" and (limit := table.attrs["max_risk"]) < 1:
                ax.axvline(limit, color=GREY, linestyle="--", linewidth=1)
                widest = max(widest, limit)
            ax.set_xlim(0, 1.15 * widest or 0.01)
            ax.set_ylim(min(0, 1.1 * table.value.min()), 1.05 * (table.value + 2 * table.value_se).max() or 1)
            ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
            finish(ax, f"Truth: {truth}", label, "Value (discounted profit)", legend=True)


def sample_table(evaluation: Evaluation, rule: str | None = None) -> pd.DataFrame:
    """A few replicates of one rule, by default the first, beside the median and 90% band of them all."""
    require(evaluation, Evaluation)
    paths, om = evaluation.paths(_SHOWN), evaluation.first.om
    rule = rule or paths.rule.iloc[0]
    if rule not in set(paths.rule):
        raise unknown("rule", rule, paths.rule.unique())
    table = paths[paths.rule == rule].merge(evaluation.by_year(), on=["truth", "rule", "year"])
    on_bmsy = om.management.limit_on == "biomass" and om.management.limit_level is None
    return noted(table, units=catch_units(om.fit), limit=om.management.limit if on_bmsy else None)


@plot(sample_table, size=(5.2, 3.6))
def sample_paths(table: pd.DataFrame, canvas: Canvas) -> None:
    """Draw the true status and the catch in three replicates, with the status as the manager saw it.

    Each truth has two panels, which also show the median and the 90% band of all the replicates.

    Parameters
    ----------
    evaluation
        The result of `evaluate`.
    rule
        The name of the rule to show. None takes the first.
    ax
        Matplotlib axes to draw on, one for each panel. None makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. `sample_paths.table`, with the same arguments but `ax`, gives a row for each truth, replicate and
        year.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> rules = {"full": fs.rules.FmsyRule(1.0), "half": fs.rules.FmsyRule(0.5)}
    >>> result = fs.evaluate(fit, rules=rules, every=3, replicates=4, years=6)
    >>> [ax.get_title("left") for ax in fs.plots.sample_paths(result, rule="half").axes]
    ['Truth: schaefer by ekf', 'Rule: half']
    """
    groups, rule = list(table.groupby("truth", sort=False)), table.rule.iloc[0]
    axes = iter(canvas(2 * len(groups)))
    labels = {"b_bmsy": "B/BMSY", "catch": f"Catch ({table.attrs['units']})"}
    for truth, rows in groups:
        paths = [path for _, path in rows.groupby("replicate")]
        for (name, label), ax in zip(labels.items(), axes, strict=False):
            first = paths[0]
            band(ax, first.year, first[f"{name}_low"], first[f"{name}_high"], "90%", alpha=0.13)
            ax.plot(first.year, first[f"{name}_median"], color=BLUE, linewidth=2.2, **key("Median"))
            for number, path in enumerate(paths, start=1):
                colour = look(number)["color"]
                ax.plot(path.year, path[name], color=colour, linewidth=1, **key("Replicates" if number == 1 else None))
                if name == "b_bmsy":
                    seen = key("As estimated" if number == 1 else None)
                    ax.plot(path.year, path.estimated_b_bmsy, ":", color=colour, linewidth=1.1, **seen)
            if name == "b_bmsy" and table.attrs["limit"]:
                guide(ax, table.attrs["limit"], "Limit")
            from_zero(ax, table[name], table[f"{name}_high"])
            finish(ax, f"Truth: {truth}" if name == "b_bmsy" else f"Rule: {rule}", "Year", label, legend=True)
