"""What an evaluation found."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstate.decisions.evaluation.feedback import Trajectories
from fishstate.policy import Outcome
from fishstate.policy.economics import utility, utility_power
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.outcome import checked
from fishstate.policy.loop.program import finite
from fishstate.policy.results import Result
from fishstate.support.files import plain
from fishstate.support.wording import figure

if TYPE_CHECKING:
    import pandas as pd

_MANY_FAILED = 0.1
_BANDED = ("b_bmsy", "f_fmsy", "catch")


def outcome_of(om: OperatingModel, trajectories: Trajectories, blocks: np.ndarray) -> Outcome:
    """The same sums as the compiled closed loop keeps."""
    catch, profit, aversion = finite(trajectories["catch"]), finite(trajectories["profit"]), om.economics.risk_aversion
    worth = utility(profit, utility_power(aversion), om.utility_shift) if aversion else profit
    by_step = {
        "utility": om.discounts * worth,
        "risk": trajectories["under"],
        "catch": catch,
        "squares": catch**2,
        "change": abs(np.diff(catch)),
        "quota": finite(trajectories["sought"]),
        "short": catch < trajectories["sought"] * (1 - 1e-9),
        "failed": ~np.isfinite(trajectories["profit"]),
        "failed_healthy": ~np.isfinite(trajectories["profit"]) & ~trajectories["under"],
    }
    totals = {name: values.sum(axis=1) for name, values in by_step.items()}
    return checked(Outcome(om, totals, blocks, trajectories, trajectories["under"]))


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Result):
    """How each rule did on each truth, with the assessment in the loop. `evaluate` makes it.

    Attributes
    ----------
    outcomes
        `outcomes[truth][rule]` is an `Outcome`, with every replicate in its `trajectories`.
    results
        The rows of `table`.
    refit, every
        The estimator of the refits, and the years between them.
    fallback
        A sentence on what is done after a failed refit.
    stated, controls
        By rule, the outcome with the fitted model as the truth and no refits. `controls` has the same by truth, on the
        replicates' own paths.
    reused
        How many trials came from an earlier run.
    warnings
        Sentences on what was assumed, and on any row in which over a tenth of the refits failed.
    """

    outcomes: Mapping[str, Mapping[str, Outcome]]
    every: int
    refit: str
    notes: tuple[str, ...] = ()
    reused: int = 0
    stated: Mapping[str, Outcome] = field(default_factory=dict)
    controls: Mapping[str, Mapping[str, Outcome]] = field(default_factory=dict)
    fallback: str = ""

    def _net_of_luck(self, truth: str, rule: str) -> Outcome:
        """Each replicate's value, less what its path earns above the mean without refits: a control variate."""
        outcome = self.outcomes[truth][rule]
        if truth not in self.controls:
            return outcome
        luck = self.controls[truth][rule].totals["utility"] - self.stated[rule].totals["utility"].mean()
        return replace(outcome, totals={**outcome.totals, "utility": outcome.totals["utility"] - luck})

    def _each(self) -> Iterator[tuple[str, str, Outcome]]:
        return ((truth, rule, outcome) for truth, rules in self.outcomes.items() for rule, outcome in rules.items())

    @property
    def first(self) -> Outcome:
        """Of the first rule on the first truth."""
        return next(self._each())[2]

    @property
    def results(self) -> list[dict[str, Any]]:
        """A row for each truth and rule. `gain` is over the first rule, on the same replicates."""
        rows = []
        for truth, rule, _ in self._each():
            outcome, first = (self._net_of_luck(truth, one) for one in (rule, next(iter(self.outcomes[truth]))))
            trajectories, gain = outcome.trajectories, outcome.gain(first)
            green = (trajectories["b_bmsy"] >= 1) & (trajectories["f_fmsy"] <= 1)
            rows.append(
                {"truth": truth, "rule": rule, **outcome.to_dict(), "gain": gain.value, "gain_se": gain.se}
                | {"green": float(green.mean()), "final_b_bmsy": float(np.median(trajectories["b_bmsy"][:, -1]))}
                | {"refits": int(trajectories["refitted"].sum()), "failed_fits": int(trajectories["failed"].sum())}
                | {f"stated_{name}": getattr(self.stated.get(rule), name, None) for name in ("value", "risk")}
            )
        return rows

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        failures = (w for *_, outcome in self._each() for w in outcome.warnings if w not in outcome.om.warnings)
        fallbacks = (
            f"Under '{row['rule']}' on {row['truth']}, {row['failed_fits'] / row['refits']:.0%} of the refits failed, "
            "so that row tests the fallback as much as the assessment. Give the model more priors, or fewer parameters."
            for row in self.results
            if row["failed_fits"] > _MANY_FAILED * row["refits"]
        )
        return (*self.notes, *dict.fromkeys(failures), *fallbacks)

    def table(self) -> pd.DataFrame:
        """The performance of each rule on each truth.

        Returns
        -------
        pandas.DataFrame
            A row for each truth and rule. A column that ends in `_se` is a standard error.

            - `value`: the discounted profit over the simulated years. Where the truth is the fit itself, the luck of
              the replicates is taken out.
            - `gain`: the same, less that of the first rule on the same replicates.
            - `risk`: the share of years that begin with the true stock under the limit (ICES's Prob1).
            - `worst_risk`: the largest yearly chance of that (Prob3). It runs high with few replicates.
            - `mean_catch`, `variability`: the mean catch, and its mean yearly change as a share of that.
            - `shortfall`: the share of the quota that was not there to be caught.
            - `green`: the share of years with B ≥ BMSY and F ≤ FMSY.
            - `final_b_bmsy`: the median B/BMSY in the last year.
            - `refits`, `failed_fits`: how many refits were made, and how many failed.
            - `stated_value`, `stated_risk`: what `advise` says of the rule over the same years.
        """
        import pandas as pd

        return pd.DataFrame(self.results).set_index(["truth", "rule"])

    def _shown(self) -> pd.DataFrame:
        return self.table()[["value", "value_se", "risk", "worst_risk", "variability", "failed_fits"]]

    def by_year(self) -> pd.DataFrame:
        """The true stock's course under each rule.

        Returns
        -------
        pandas.DataFrame
            A row for each `truth`, `rule` and `year`, with the `risk`. `b_bmsy`, `f_fmsy` and `catch` have medians and
            90% bands, as in `catch_low`, `catch_median` and `catch_high`.
        """
        import pandas as pd

        tables = []
        for truth, rule, outcome in self._each():
            columns = {"truth": truth, "rule": rule, "year": outcome.years.astype(int), "risk": outcome.risk_by_year}
            for name in _BANDED:
                bands = np.quantile(outcome.trajectories[name], [0.05, 0.5, 0.95], axis=0)
                columns |= {f"{name}_{end}": band for end, band in zip(("low", "median", "high"), bands, strict=True)}
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def paths(self, count: int = 10) -> pd.DataFrame:
        """Some of the replicates, year by year. They are the same ones for every rule.

        Parameters
        ----------
        count
            The most replicates to give of each truth and rule. They come in mirrored pairs, and only one of each pair
            is given.

        Returns
        -------
        pandas.DataFrame
            A row for each `truth`, `rule`, `replicate` and `year`. It has the true `biomass`, `b_bmsy` and `f_fmsy`,
            the manager's `estimate` and `estimated_b_bmsy`, the `quota`, `catch` and `profit`, and whether the model
            was `refitted` and whether that `failed`. A stock at age also has its true `fbar` and `recruits`.

        Examples
        --------
        >>> import fishstate as fs
        >>> fit = fs.case("albacore", "schaefer").fit("ekf")
        >>> rules = {"full": fs.rules.FmsyRule(1.0), "half": fs.rules.FmsyRule(0.5)}
        >>> result = fs.evaluate(fit, rules=rules, every=3, replicates=4, years=6)
        >>> paths = result.paths(1)
        >>> paths[paths.rule == "half"].year.tolist()
        [1990, 1991, 1992, 1993, 1994, 1995]
        """
        import pandas as pd

        tables = []
        for truth, rule, outcome in self._each():
            # Neighbours are mirror images of each other, so every second is taken.
            for replicate in range(len(outcome.blocks))[: 2 * count : 2]:
                columns = {"truth": truth, "rule": rule, "replicate": replicate + 1, "year": outcome.years.astype(int)}
                tables.append(
                    pd.DataFrame(
                        columns | {name: trajectory[replicate] for name, trajectory in outcome.trajectories.items()}
                    )
                )
        return pd.concat(tables, ignore_index=True)

    def to_dict(self) -> dict[str, Any]:
        design: dict[str, Any] = {
            "every": self.every,
            "replicates": len(self.first.blocks),
            "years": len(self.first.years),
        }
        design |= {"refit": self.refit, "fallback": self.fallback, "reused": self.reused}
        return plain({"results": self.results, **design, "warnings": self.warnings})

    def sentences(self) -> list[str]:
        rows, first = self.results, self.first
        refits, failed = (sum(row[name] for row in rows) for name in ("refits", "failed_fits"))
        often = "every year" if self.every == 1 else f"every {self.every} years"
        how = f"The model was refitted by {self.refit} {often}" if refits else "The model was never refitted"
        said = [f"{how}, in {len(first.blocks)} replicates of {len(first.years)} years."]
        if refits:
            said.append(f"{failed:,} of {refits:,} refits failed. {self.fallback}" if failed else "No refit failed.")
        for truth, rules in self.outcomes.items():
            rule, closed = next(iter(rules)), rules.get("no catch")
            outcome = self._net_of_luck(truth, rule)
            beside = f" ({closed.worst_risk:.1%} with no catch)" if closed and rule != "no catch" else ""
            said.append(
                f"On {truth}, '{rule}' is worth {figure(outcome.value)} (standard error "
                f"{figure(outcome.value_se, 2)}). The chance of being below {outcome.om.management.limit_in_words} is "
                f"{outcome.worst_risk:.1%} in the worst year{beside}."
            )
        if stated := self.stated.get(rule := rows[0]["rule"]):
            said.append(
                f"With the fitted model as the truth and no refits, as on the advice sheet, '{rule}' is worth "
                f"{figure(stated.value)}, with a chance of {stated.worst_risk:.1%} in the worst year."
            )
        return said
