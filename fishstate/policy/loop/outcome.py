"""What a rule earned on a set of paths, with standard errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fishstate.policy.constants import MOST_FAILED
from fishstate.policy.economics import certainty_equivalent, utility_power
from fishstate.policy.loop.closed_loop import ClosedLoop, Run
from fishstate.policy.loop.manager import Procedure
from fishstate.policy.loop.operating_model import SCORING, OperatingModel
from fishstate.policy.loop.paths import chunks, deal
from fishstate.support.errors import InputError

_MOST_RECORDED = 100_000_000
_NEAR_ZERO = 0.01  # A value under this share of what is at stake is no base for a percentage.


def standard_error(values: np.ndarray, blocks: np.ndarray) -> float:
    """Of the mean of `values`, which are independent only between `blocks`."""
    deviations = values - float(values[0])  # So that equal values give exactly zero.
    sums, count = np.bincount(blocks, deviations - deviations.mean()), np.count_nonzero(np.bincount(blocks))
    return float(np.sqrt(np.sum(sums**2) * count / (count - 1)) / len(values))


@dataclass(frozen=True)
class Gain:
    """A difference in value from a baseline, measured on the same paths.

    Attributes
    ----------
    value, se
        The gain in the units of the value, and its standard error. If risk has a price, it is the `value_change` less
        the price of the `risk_change`.
    percent, percent_se
        The same as percentages of the baseline's value. They are None if that is near zero.
    value_change, risk_change
        The differences in value and in mean risk that make it up.
    distinct
        Whether it can be told from zero, by two standard errors.
    converged
        False if it rests on a search that stopped before it settled.
    """

    value: float
    se: float
    percent: float | None
    percent_se: float | None
    converged: bool = True
    risk_change: float = 0.0
    value_change: float = 0.0

    @classmethod
    def of(cls, value: float, se: float, baseline: float) -> Gain:
        if not baseline:
            return cls(value, se, None, None, value_change=value)
        return cls(value, se, 100 * value / abs(baseline), 100 * se / abs(baseline), value_change=value)

    @property
    def distinct(self) -> bool:
        """Whether it can be told from zero: by two standard errors, and by more than a search's tolerance."""
        return abs(self.value) > 2 * self.se and (self.percent is None or abs(self.percent) > 1e-4)

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"distinct": self.distinct}


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """What a rule earned and risked on a set of simulated futures. `project` makes it.

    Attributes
    ----------
    value, value_se
        The mean present value of profit, and its standard error. With the default price it is in the catch's units.
    risk, risk_se
        The share of years that begin with the stock under the limit (ICES's Prob1), and its standard error.
    worst_risk, worst_risk_se
        The largest yearly chance of that after the first quota (Prob3), and its standard error.
    years, risk_by_year
        The year of each step, and the chance of beginning it under the limit.
    mean_catch
        The mean catch in a step, in the catch's units.
    variability
        The mean change in catch from one step to the next, as a share of the mean catch.
    shortfall
        The share of the quota that was not there to be caught.
    trajectories
        By name, an array of shape (path, step) for each quantity that was recorded.
    under
        By path and step, whether the stock began it under the limit. In a search it is smoothed.
    totals
        By name, each path's sums over the steps.
    warnings
        Sentences on anything that was assumed or that failed.
    """

    om: OperatingModel
    totals: Mapping[str, np.ndarray]
    blocks: np.ndarray
    trajectories: Mapping[str, np.ndarray]
    under: np.ndarray

    @classmethod
    def of(cls, om: OperatingModel, runs: Sequence[Run], blocks: np.ndarray) -> Outcome:
        totals, trajectories, under = zip(*runs, strict=True)
        return cls(om, joined(totals), blocks, joined(trajectories), np.concatenate(under))

    @property
    def world(self) -> OperatingModel:
        """The first release's name for `om`."""
        return self.om

    @cached_property
    def _money(self) -> tuple[float, float]:
        """The value, and its derivative by the mean utility."""
        mean, om = float(self.totals["utility"].mean()), self.om
        if not om.economics.risk_aversion:
            return mean, 1.0
        annuity, power = om.discounts.sum(), utility_power(om.economics.risk_aversion)
        sure, slope = certainty_equivalent(mean / annuity, power, om.utility_shift)
        return float(sure * annuity), float(slope)

    @property
    def value(self) -> float:
        """The mean present value of profit; under risk aversion, that of the sure profit which is as good."""
        return self._money[0]

    @property
    def money_per_utility(self) -> float:
        return self._money[1]

    @property
    def values(self) -> np.ndarray:
        """Each path's part in `value`."""
        utilities = self.totals["utility"]
        return self.value + self.money_per_utility * (utilities - utilities.mean())

    @property
    def value_se(self) -> float:
        return standard_error(self.values, self.blocks)

    @property
    def base(self) -> float:
        """The value as a base for percentages: zero if it is too near zero to be one."""
        return self.value if abs(self.value) > _NEAR_ZERO * self.om.typical_value else 0.0

    @property
    def is_noisy(self) -> bool:
        return self.value_se > 1e-10 * abs(self.value)

    @property
    def risk(self) -> float:
        """The share of path-years that begin with the stock under the limit: ICES's Prob1."""
        return self._per_step("risk")

    @property
    def risk_se(self) -> float:
        return standard_error(self.totals["risk"], self.blocks) / self.om.steps

    @cached_property
    def risk_by_year(self) -> np.ndarray:
        """The chance of beginning each of `years` under the limit."""
        return self.under.mean(axis=0)

    @property
    def worst_step(self) -> int:
        judged = self.om.judged
        return int(judged.start + self.risk_by_year[judged].argmax())

    @property
    def worst_risk(self) -> float:
        """The largest yearly chance, over the years after the first quota: ICES's Prob3."""
        return float(self.risk_by_year[self.worst_step])

    @property
    def worst_risk_se(self) -> float:
        return standard_error(self.under[:, self.worst_step], self.blocks)

    @property
    def mean_catch(self) -> float:
        return self._per_step("catch")

    @property
    def catch_sd(self) -> float:
        """Over all steps and paths together."""
        return max(self._per_step("squares") - self.mean_catch**2, 0.0) ** 0.5

    @property
    def variability(self) -> float:
        """The mean change in catch from one step to the next, over the mean catch."""
        change = float(self.totals["change"].mean()) / max(self.om.steps - 1, 1)
        return change / self.mean_catch if self.mean_catch else 0.0

    @property
    def shortfall(self) -> float:
        """The share of the quota that was not there to be caught."""
        quota = self._per_step("quota")
        return max(1 - self.mean_catch / quota, 0.0) if quota else 0.0

    @property
    def short_years(self) -> float:
        """The share of steps in which the catch fell short of the quota."""
        return self._per_step("short")

    @property
    def years(self) -> np.ndarray:
        return self.om.years

    @property
    def warnings(self) -> tuple[str, ...]:
        if not (count := np.count_nonzero(self.totals["failed"])):
            return tuple(self.om.warnings)
        return (
            *self.om.warnings,
            f"The stock or its profit is not a number in some year on {count:,} of {len(self.blocks):,} paths, as when "
            "the last fish is taken. Such a year earns nothing, and such a stock counts as under the limit.",
        )

    def _per_step(self, name: str) -> float:
        return float(self.totals[name].mean()) / self.om.steps

    def gain(self, baseline: Outcome) -> Gain:
        """How much more this earns than another outcome, path by path.

        Parameters
        ----------
        baseline
            An outcome from the same fit, number of paths and seed.

        Returns
        -------
        Gain
            The difference in `value` with its `se`, the same in `percent`, and the `risk_change`.

        Examples
        --------
        >>> import fishstate as fs
        >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
        >>> known = fs.assume(fs.models.schaefer(), values)
        >>> light, at_fmsy = (fs.project(known, fs.rules.ConstantRate(rate), paths=200) for rate in (0.05, 0.2))
        >>> gain = at_fmsy.gain(light)
        >>> gain.percent > 50, gain.distinct
        (True, True)
        """
        if not np.array_equal(self.blocks, baseline.blocks) or self.om.seed != baseline.om.seed:
            raise InputError("a gain compares outcomes on the same paths. Give both the same paths and seed.")
        se = standard_error(self.values - baseline.values, self.blocks)
        gain = replace(Gain.of(self.value - baseline.value, se, baseline.base), risk_change=self.risk - baseline.risk)
        if not baseline.base:
            return gain
        ratio_se = standard_error(self.values - self.value / baseline.value * baseline.values, self.blocks)
        return replace(gain, percent_se=100 * ratio_se / abs(baseline.value))

    def to_dict(self) -> dict[str, float]:
        names = ("value", "value_se", "risk", "risk_se", "worst_risk", "worst_risk_se")
        return {name: getattr(self, name) for name in (*names, "mean_catch", "variability", "shortfall")}

    def __repr__(self) -> str:
        return (
            f"Outcome(value {self.value:.5g} ± {self.value_se:.2g}, risk {self.risk:.1%} ± {self.risk_se:.1%}, "
            f"mean catch {self.mean_catch:.4g}, variability {self.variability:.0%}, {len(self.blocks)} paths)"
        )


def score(
    om: OperatingModel, procedure: Procedure, paths: int, *, record: tuple[str, ...] = (), tail: bool = False
) -> Outcome:
    """On paths and draws that no search has seen."""
    return score_each(om, [procedure], paths, record, tail)[0]


def score_each(
    om: OperatingModel, procedures: Sequence[Procedure], paths: int, record: tuple[str, ...], tail: bool = False
) -> list[Outcome]:
    chosen, blocks = deal(om, paths, SCORING)
    if len(chosen) * om.steps * len(record) * len(procedures) > _MOST_RECORDED:
        raise InputError(f"{len(chosen):,} paths of {om.steps} steps are too many to record. Ask for fewer.")
    parts: list[list[Run]] = [[] for _ in procedures]
    for chunk in chunks(om, chosen, SCORING):
        for runs, (rule, manager) in zip(parts, procedures, strict=True):
            loop = ClosedLoop(chunk, rule, manager.taking(chunk.chosen), tail=tail, record=record, yearly=True)
            run = loop.run(rule.vector)
            runs.append(run._replace(under=run.under > 0.5))
    return [checked(Outcome.of(om, runs, blocks)) for runs in parts]


def checked(outcome: Outcome) -> Outcome:
    """A profit may fail when the stock is gone. One that often fails before then is at fault."""
    if (count := np.count_nonzero(outcome.totals["failed_healthy"])) > MOST_FAILED * len(outcome.blocks):
        raise InputError(
            f"{outcome.om.system.name}: profit is not a number on {count} of {len(outcome.blocks)} paths, in years "
            "that begin above the limit. Look for a logarithm, power or division in the model or the profit that fails."
        )
    return outcome


def joined(parts: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
