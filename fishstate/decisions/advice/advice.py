"""Next year's quota, beside the usual options, each run on the same fresh draws and paths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.decisions.advice.options import Option, usual_options
from fishstate.decisions.basis import next_quota, operating_model_for, tuned
from fishstate.policy import ConstantCatch, Outcome, Policy, Rule
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.outcome import score
from fishstate.policy.policy import drawdown
from fishstate.policy.results import Result
from fishstate.policy.solvers import TEST_PATHS
from fishstate.support.errors import InputError, unknown
from fishstate.support.files import plain
from fishstate.support.wording import figure

if TYPE_CHECKING:
    import pandas as pd

_STATUS = ("b_bmsy", "f_fmsy")
_RECORDED_STEPS = 200_000  # Of each option: enough to put a yearly chance within about a point.
_KOBE_YEARS, _KOBE_SHARES = 20, (0, 0.25, 0.5, 0.75, 0.9, 1, 1.1, 1.25, 1.5)
_ROUNDING = 1e-6  # A stock held at exactly BMSY or FMSY counts as meeting it.


@dataclass(frozen=True, eq=False, repr=False)
class Advice(Result):
    """`options` has a row for each rule. `outcomes` has their trajectories, from a smaller set of paths.

    `constant` holds the chances of `kobe`, by constant catch and by step.
    """

    policy: Policy
    options: Sequence[Mapping[str, Any]]
    outcomes: Mapping[str, Outcome]
    constant: Mapping[float, Mapping[str, np.ndarray]]
    warnings: tuple[str, ...]

    @property
    def year(self) -> float:
        return self.policy.year

    @property
    def catch(self) -> float:
        return self.policy.catch

    @cached_property
    def _years(self) -> np.ndarray:
        years = self.outcomes["optimised"].years
        return years if np.any(years % 1) else years.astype(int)

    def table(self) -> pd.DataFrame:
        """Each option's first `catch`, value and risk. `gain` is its value less the optimised rule's."""
        import pandas as pd

        return pd.DataFrame(self.options).set_index("rule")

    def _shown(self) -> pd.DataFrame:
        return self.table()[["catch", "value", "value_se", "risk", "variability", "shortfall"]]

    def by_year(self) -> pd.DataFrame:
        """For each option and year: the chances of `kobe`, and biomass and catch with 90% bands."""
        import pandas as pd

        tables = []
        for label, outcome in self.outcomes.items():
            columns = {"rule": label, "year": self._years, **_chances(outcome)}
            for name in ("biomass", "catch"):
                bands = np.quantile(outcome.trajectories[name], [0.05, 0.5, 0.95], axis=0)
                columns |= {f"{name}_{end}": band for end, band in zip(("low", "median", "high"), bands, strict=True)}
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def kobe(self, what: str = "green") -> pd.DataFrame:
        """The Kobe II matrix: by constant catch and year, the chance of `above_bmsy`, `below_fmsy` or both."""
        import pandas as pd

        first = next(iter(self.constant.values()))
        if what not in first:
            raise unknown("chance", what, first)
        return pd.DataFrame(
            [chances[what] for chances in self.constant.values()],
            index=pd.Index(list(self.constant), name="catch"),
            columns=pd.Index(self._years[: len(first[what])], name="year"),
        )

    def to_dict(self) -> dict[str, Any]:
        first = next(iter(self.constant.values()))
        kobe = {"catch": list(self.constant), "year": self._years[: len(first["green"])]}
        kobe |= {what: [chances[what] for chances in self.constant.values()] for what in first}
        options = [{**row, **_chances(self.outcomes[row["rule"]])} for row in self.options]
        found = {"year": self.year, "catch": self.catch, "options": options, "years": self._years, "kobe": kobe}
        return plain(found | {"warnings": self.warnings})

    def sentences(self) -> list[str]:
        rows, limit = {row["rule"]: row for row in self.options}, self.policy.management.limit
        said = [
            f"The advised catch for {self.year} is {figure(self.catch)}. Under this rule the stock is below "
            f"{limit:g} BMSY in {rows['optimised']['risk']:.1%} of years, and the catch changes by "
            f"{rows['optimised']['variability']:.0%} in an average year.",
            *drawdown(self.policy),
        ]
        for label, subject in (("ices", "The ICES rule"), ("present catch", "Keeping the present catch")):
            if row := rows.get(label):
                said.append(
                    f"{subject} would take {figure(row['catch'])} and be worth {_compared(row)}, "
                    f"with a risk of {row['risk']:.1%}."
                )
        if rows["optimised"]["variability"] > 0.3 and not self.policy.management.max_change:
            said.append("If steady catches matter, set max_change, price_slope or risk_aversion.")
        return said


def _compared(row: Mapping[str, Any]) -> str:
    if abs(row["gain"]) <= 2 * row["gain_se"] or row["gain_percent"] is None:
        return "about the same"
    if row["gain_percent"] > 900:  # As beside a rule that keeps the fishery shut.
        return "over ten times as much"
    return f"{abs(row['gain_percent']):.1f}% {'more' if row['gain'] > 0 else 'less'}"


def _chances(outcome: Outcome) -> dict[str, np.ndarray]:
    paths = outcome.trajectories
    above, below = paths["b_bmsy"] >= 1 - _ROUNDING, paths["f_fmsy"] <= 1 + _ROUNDING
    return {"above_bmsy": above.mean(0), "below_fmsy": below.mean(0), "green": (above & below).mean(0)}


def advise(
    fit: Fit,
    policy: Policy | None = None,
    *,
    rules: Mapping[str, Rule | Policy] | None = None,
    catches: Sequence[float] | None = None,
    paths: int = TEST_PATHS,
    seed: int = DEFAULT_SEED,
    **settings: Any,
) -> Advice:
    """The quota by `policy`, or else by the SOPS rule, beside the usual options and your own `rules`.

    `catches` are the rows of the Kobe II matrix. `settings` are `economics`, `management` or their fields,
    such as `interim=[20]`. They change how a given policy is run, but do not tune it again.
    """
    om = operating_model_for(fit, policy, seed, settings)
    policy = replace(policy or tuned(om), economics=om.economics, management=om.management)
    if policy.manager.values["year"] != fit.next_year:
        raise InputError(
            f"the policy stands at {policy.manager.values['year']:g} and the fit at {fit.next_year}. Optimise on "
            "this fit, or bring the policy to the same year with its `update`."
        )
    options = {"optimised": Option(policy.rule, policy.manager), **usual_options(om, policy)}
    for label, rule in (rules or {}).items():
        if label in options or not isinstance(rule, Rule | Policy):
            raise InputError(f"'{label}' must be a Rule or a Policy, under a label that no other option has.")
        options[label] = Option(rule.rule, rule.manager) if isinstance(rule, Policy) else Option(rule, om.manager)
    options = {label: _with_fleet(option, policy) for label, option in options.items()}
    # A constant catch means what it says, whatever the cap on change.
    uncapped = om.changed(max_change=None) if om.management.max_change else om
    oms = {k: uncapped if isinstance(o.rule, ConstantCatch) and k != "optimised" else om for k, o in options.items()}
    scored = _run(options, oms, paths)
    recorded = _run(options, oms, min(paths, _recorded_paths(om)), ("biomass", "catch", *_STATUS))
    rows = []
    for label, option in options.items():
        catch = next_quota(policy, oms[label], option.rule, option.manager)
        gain = scored[label].gain(scored["optimised"])
        rows.append(
            {"rule": label, "catch": catch, **scored[label].to_dict()}
            | {"gain": gain.value, "gain_se": gain.se, "gain_percent": gain.percent}
        )
    warnings = tuple(dict.fromkeys([*om.warnings, *policy.warnings]))
    return Advice(policy, rows, recorded, _constant_catches(uncapped, policy, catches), warnings)


def _with_fleet(option: Option, policy: Policy) -> Option:
    """Where profit depends on capacity, an option that names none has the optimised rule's."""
    if option.rule.capacity is None and policy.rule.capacity is not None:
        return replace(option, rule=replace(option.rule, capacity=policy.rule.capacity))
    return option


def _recorded_paths(om: OperatingModel) -> int:
    return max(_RECORDED_STEPS // om.steps, 256)


def _run(
    options: Mapping[str, Option], oms: Mapping[str, OperatingModel], paths: int, record: tuple[str, ...] = ()
) -> dict[str, Outcome]:
    found: dict[str, Outcome] = {}
    for om in dict.fromkeys(oms.values()):
        labels = [label for label in options if oms[label] is om]
        entries = [(options[label].rule, options[label].manager) for label in labels]
        found |= zip(labels, score(om, entries, paths, record=record), strict=True)
    return {label: found[label] for label in options}


def _constant_catches(
    om: OperatingModel, policy: Policy, catches: Sequence[float] | None
) -> dict[float, dict[str, np.ndarray]]:
    if catches is None:
        catches = sorted({float(f"{share * om.typical_catch:.3g}") for share in _KOBE_SHARES})
    if not len(catches):
        raise InputError("`catches` is empty. Give at least one, or leave it out.")
    years = _KOBE_YEARS + len(om.management.interim) * om.system.step_length
    short = om.changed(horizon=min(om.economics.horizon, years), sees="biomass", assessment_sd=0.0)
    fleet = policy.rule.capacity if om.economics.profit else None
    entries = [(ConstantCatch(catch, capacity=fleet), short.manager) for catch in catches]
    outcomes = score(short, entries, min(_recorded_paths(short), 4096), record=_STATUS)
    return {float(catch): _chances(outcome) for catch, outcome in zip(catches, outcomes, strict=True)}
