"""Berck and Johns (1985): a Kalman filter for Pacific halibut, a quota rule and the value of information.

The paper prints its coefficients and its filter's trajectory but none of its inputs, so its fit cannot be
repeated. The rule and the printed tables are recomputed, and the estimator is tried on synthetic data.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstate import estimators
from fishstate.core.data.stock import Stock
from fishstate.core.model.system import System
from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.given import assume
from fishstate.estimators.kalman.ekf import run_filter
from fishstate.models.halibut import halibut, power_law
from fishstate.policy.lqg import LinearQuadratic
from fishstate.studies.halibut_fishery import ANCHOR, PUBLISHED, pattern, synthetic_stocks, truth
from fishstate.studies.reproduction import Reproduction, Row
from fishstate.support.files import bundled
from fishstate.support.progress import announce

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SOURCE = (
    "Berck and Johns (1985). Policy Consequences of Better Stock Estimates in Pacific Halibut Fisheries. "
    "CUDARE Working Paper 348."
)
# In tonnes and dollars, with the stock and the quota as deviations from those of 1982.
QUOTA_PROBLEM = LinearQuadratic(A=1.3, B=-1.13, g=51.12, h=197.23, G=0.000576, H=0.0173, discount=1 / 1.07)
PERIODS, QUOTA_1982 = 15, 5430.0
PRINTED_RULE = (-6279.0, 0.467)
NOTES = (
    "The paper gives no input series, noise variances or standard errors. Rows that begin with 'synthetic' "
    "or 'recovery' use data simulated from its coefficients; 'published' is then the simulation's truth or "
    "the printed tables' typical value.",
    "No natural reading gives the published cost of 0.129 for each unit of estimation variance. The cost of "
    "process variance, 0.140, is the nearest.",
    "The terminal term is printed as +Gx², and read as −Gx². The steady state of 31,000 t is a deviation "
    "from 1982, so the stock settles near 62,000 t.",
    "The paper's likelihood leaves out the Jacobian of its simultaneous equations. That biases c3, e3 and h2 "
    "towards zero, however long the series.",
)
_STOCK_EQUATION = {"s2": PUBLISHED["s2"], "K": PUBLISHED["s1"] ** (1 / (1 - PUBLISHED["s2"])), "process_sd": 0}
_RECOVERED = ("c2", "c3", "e3", "e4", "l4", "h2", "h3", "h4")
_FILTERED_SETS, _FITTED_SETS, _LONG_SETS, _LONG_YEARS = 200, 30, 6, 376


def printed_tables() -> dict[str, np.ndarray]:
    """The filter's printed trajectory, with the `removals` and the `process_sd` that it implies for each step."""
    from scipy.optimize import newton

    rows = np.genfromtxt(bundled("data") / "halibut_area2_berck_johns.csv", delimiter=",", names=True)
    table = {name.removesuffix("_t"): rows[name] for name in rows.dtype.names or ()}
    before, after = table["updated"][:-1], table["predicted"][1:]
    removals = newton(lambda catch: renewed(before, catch) - after, before / 3)
    slope = renewed(before + 0.5, removals) - renewed(before - 0.5, removals)
    variance = table["predicted_sd"][1:] ** 2 - (slope * table["updated_sd"][:-1]) ** 2
    return table | {"removals": removals, "process_sd": np.sqrt(variance)}


@cache
def _stock_equation() -> System:
    return power_law().bind()


def renewed(stock: Any, removals: Any) -> Any:
    """Next year's stock by the published equation."""
    return _stock_equation().deterministic_step({**_STOCK_EQUATION, "B": stock, "catch": removals})["B"]


def _rule_rows(tables: Mapping[str, np.ndarray]) -> Iterator[Row]:
    finite, endless = QUOTA_PROBLEM.solve(PERIODS), QUOTA_PROBLEM.solve()
    intercept, slope = PRINTED_RULE
    yield Row("rule.slope", slope, finite.slopes[0, 0], note="A = 1.302, printed as 1.3, gives 0.467.")
    yield Row("rule.intercept", intercept, finite.intercepts[0], note="More than rounding explains.")
    yield Row("endless_rule.slope", None, endless.slopes[0, 0])
    yield Row("endless_rule.intercept", None, endless.intercepts[0])
    yield Row("steady_state", 31_000, endless.steady_state[0], note="The printed rule settles at 31,159.")
    yield Row("first_quota", 0, max(0, QUOTA_1982 + finite.intercepts[0]), note="The fishery closes at first.")
    cost, variance = endless.estimation_cost(), tables["predicted_sd"][tables["year"] == 1973].item() ** 2
    yield Row("cost_per_unit_variance", 0.129, cost, note="Not reproduced. This is for an endless horizon.")
    yield Row("cost_per_unit_variance_15_years", None, finite.estimation_cost())
    yield Row("cost_per_unit_process_variance", None, endless.noise_cost())
    note = "The published cost of variance gives 3.26."
    yield Row("loss_1973_million", 3.25, cost * variance / 1e6, note=note)
    note = "The loss if the variance were 2.61 times as large, less the above."
    yield Row("further_loss_million", 5.3, cost * variance * 1.61 / 1e6, note=note)
    note = "Of a fishery worth $12 million a year, at 7%."
    yield Row("loss_percent", 2, 100 * cost * variance / (12e6 / 0.07), note=note)


def _table_rows(tables: Mapping[str, np.ndarray]) -> Iterator[Row]:
    sound = ~np.isin(tables["year"][:-1], (1960, 1962))
    note = "The same in every step but those from 1960 and 1962, whose sds are misprinted."
    yield Row("process_sd_from_tables", None, tables["process_sd"][sound].mean(), note=note)
    yield Row("mean_removals_from_tables", None, tables["removals"].mean())
    points = assume(power_law(), _STOCK_EQUATION | {"biomass": tables["updated"][-1]}).draws
    for name in ("msy", "bmsy", "unfished"):
        yield Row(name, None, points[name].item(), note="Far outside the fitted range of the stock.")


@cache
def _anchored() -> System:
    return halibut().bind(pattern(), values=ANCHOR)


def filtered(stock: Stock) -> dict[str, np.ndarray]:
    """The filter at the true parameters: the `predicted` and `updated` stock by year, and their sds."""
    system = _anchored()
    trajectory, found = run_filter(system, stock, truth(system)), dict[str, np.ndarray]()
    for kind in ("predicted", "updated"):
        mean, sd = ANCHOR["initial_stock"] * np.array(getattr(trajectory, kind)["relative_stock"])[:, 0, :-1]
        found |= {kind: mean, f"{kind}_sd": sd}
    return found


def _filter_rows(seed: int) -> Iterator[Row]:
    sets = synthetic_stocks(_FILTERED_SETS, seed)
    trajectories = [filtered(stock) for stock, _ in sets]
    trajectory = {name: np.array([one[name] for one in trajectories]) for name in trajectories[0]}
    errors = trajectory["updated"] - [actual for _, actual in sets]
    covered = 100 * (abs(errors) < 1.96 * trajectory["updated_sd"]).mean(axis=1)
    yield Row("synthetic.predicted_sd", 4800, np.median(trajectory["predicted_sd"]))
    yield Row(
        "synthetic.updated_sd",
        2630,
        np.median(trajectory["updated_sd"]),
        note="No check: the errors were sized to give it.",
    )
    yield Row("synthetic.rmse", None, np.sqrt(np.mean(errors**2)))
    yield Row("synthetic.coverage_percent", None, covered.mean(), covered.std() / len(covered) ** 0.5)


def _recovery_rows(
    label: str, stocks: list[Stock], names: tuple[str, ...], seed: int, warnings: list[str], **model: bool
) -> Iterator[Row]:
    announce(f"Fitting {len(stocks)} synthetic data sets of {len(stocks[0].years)} years")
    system = halibut(**model).bind(stocks[0], values=ANCHOR)
    fits = [estimators.fit(system, stock, "ekf", seed, starts=3, draws=20) for stock in stocks]
    if failed := sum(not fit.converged for fit in fits):
        warnings.append(f"{label}: {failed} of {len(fits)} fits did not converge. They count in the medians.")
    for name in names:
        found = np.array([fit.best[name] for fit in fits])
        note = f"Median of {len(found)}, which run from {found.min():.3g} to {found.max():.3g}."
        yield Row(f"{label}.{name}", PUBLISHED[name], np.median(found), note=note)


def run(seed: int = DEFAULT_SEED) -> Reproduction:
    tables, warnings = printed_tables(), list[str]()
    rows = [*_rule_rows(tables), *_table_rows(tables)]
    announce(f"Filtering {_FILTERED_SETS} synthetic data sets")
    rows += _filter_rows(seed)
    short = [stock for stock, _ in synthetic_stocks(_FITTED_SETS, seed)]
    long = [stock for stock, _ in synthetic_stocks(_LONG_SETS, seed, _LONG_YEARS)]
    rows += _recovery_rows("recovery", short, _RECOVERED, seed, warnings)
    for label, joint in (("recovery_long", True), ("recovery_long_without_jacobian", False)):
        rows += _recovery_rows(label, long, ("c3", "e3", "h2"), seed, warnings, simultaneous=joint)
    figures = {"stock": lambda: _stock_figure(tables, seed), "rule": lambda: _rule_figure(tables)}
    rows = [Row(row.key, row.published, float(row.computed), row.se, row.note) for row in rows]
    return Reproduction("halibut", SOURCE, rows, NOTES, figures, warnings)


def _stock_figure(tables: Mapping[str, np.ndarray], seed: int) -> Figure:
    from fishstate.plots.style import BLUE, INK, VERMILION, panels

    figure, axes = panels(2)
    ((stock, actual),) = synthetic_stocks(1, seed)
    cases = (("As printed", tables, tables["removals"]), ("Synthetic data", filtered(stock), stock.catch))
    axes[1].plot(stock.years, actual / 1000, ".", color=INK, label="true stock", zorder=3)
    for ax, (title, trajectory, removals) in zip(axes, cases, strict=True):
        mean, reach = trajectory["updated"] / 1000, 1.96 * trajectory["updated_sd"] / 1000
        ax.fill_between(stock.years, mean - reach, mean + reach, color=BLUE, alpha=0.2, linewidth=0)
        ax.plot(stock.years, mean, color=BLUE, label="updated, with 95% band")
        ax.plot(stock.years[: len(removals)], removals / 1000, color=VERMILION, label="removals")
        ax.set(title=title, xlabel="Year", ylabel="1000 t", ylim=(0, 100))
        ax.legend(frameon=False, loc="upper left", ncols=2, fontsize=8)
    return figure


def _rule_figure(tables: Mapping[str, np.ndarray]) -> Figure:
    from fishstate.plots.style import panels

    figure, (left, right) = panels(2)
    finite, endless = QUOTA_PROBLEM.solve(PERIODS), QUOTA_PROBLEM.solve()
    deviation = np.linspace(-10_000, 40_000, 501)
    rules = {"published": PRINTED_RULE, "computed": (finite.intercepts[0], finite.slopes[0, 0])}
    for (label, (intercept, slope)), cost, style in zip(
        rules.items(), (0.129, endless.estimation_cost()), ("-", "--"), strict=True
    ):
        quota = np.maximum(QUOTA_1982 + intercept + slope * deviation, 0)
        left.plot((tables["updated"][-1] + deviation) / 1000, quota / 1000, style, label=label)
        sd = np.linspace(0, 8_000, 81)
        right.plot(sd / 1000, cost * sd**2 / 1e6, style, label=label)
    left.set(title="Quota rule", xlabel="Estimated stock (1000 t)", ylabel="Quota (1000 t)")
    right.set(title="Cost of not knowing the stock", xlabel="sd of the estimate (1000 t)", ylabel="$ million")
    for ax in (left, right):
        ax.legend(frameon=False)
    return figure
