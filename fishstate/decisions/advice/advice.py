"""Next year's quota, beside the other options, each run on the same fresh draws and paths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.family import ShortForecast
from fishstate.core.results.fit import Fit
from fishstate.decisions.advice.options import Option, OwnRules, own_rules, plug_in, usual_rules
from fishstate.decisions.advice.projections import RECORDED, first_years, kobe_chances, kobe_matrix, recorded_paths
from fishstate.decisions.advice.rebuilding import Rebuilding, rebuilding, risk_warnings
from fishstate.decisions.advice.robustness import RobustnessTest, robustness
from fishstate.decisions.advice.verdict import IN_WORDS, UNRELIABLE, Verdict, judge
from fishstate.decisions.basis import advising_model, optimum_in, precautionary_in, tuned
from fishstate.diagnostics import Diagnosis, diagnose
from fishstate.estimators.alternatives import Scenario, scenarios_of
from fishstate.policy import Gain, Outcome, Policy
from fishstate.policy.buffer import Buffer
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.policy import drawdown
from fishstate.policy.results import Result
from fishstate.policy.solvers import TEST_PATHS
from fishstate.policy.sops.risk import UNREACHABLE
from fishstate.support.errors import InputError, unknown
from fishstate.support.files import plain
from fishstate.support.progress import announce
from fishstate.support.wording import figure, listed

if TYPE_CHECKING:
    import pandas as pd

OF_THE_OPTIMUM = "For the economic optimum"  # Opens a warning that is not about the advised rule.


@dataclass(frozen=True, eq=False, repr=False)
class Advice(Result):
    """The next quota, beside the other options. `advise` makes it.

    Every figure but those of `robustness` assumes that the fitted model is right. Printing it explains the advice.

    Attributes
    ----------
    catch, year
        The advised quota, in the catch's units, and its year.
    rule, policy
        The name of the advised option, and its `Policy`.
    policies
        Every option's policy by name, the advised one first.
    verdict, reasons
        "sound", "caution" or "unreliable", and sentences that say why. Unless there is a `diagnosis`, the verdict rests
        on the checks that need no refit.
    buffer
        The buffer that today's doubt calls for: `p_star`, the log `sd` of the catch at FMSY, and the `factor` on FMSY.
        Only the precautionary rule applies it.
    robustness
        The advised rule's `value`, `risk` and `worst_risk` in each `world` that it was not made for: where the model's
        own error is real, where productivity falls by 25%, and where catchability creeps up by 1% a year.
    rebuilding
        For a stock that starts low, the first `year` in which the risk is within `max_risk`, and the `closed_year` in
        which it would be with no catch. For any other stock it is None.
    cost_of_precaution
        The `Gain` of the economic optimum over the precautionary rule, or None if that rule is not an option.
    scenarios
        The status under assumptions that the data cannot settle, such as each history of fishing.
    catch_options
        For a stock at age, its reference points and catch options. For any other it is None.
    options, outcomes, constant
        The figures behind `table`, `by_year` and `kobe`. The `outcomes` have trajectories, from fewer paths.
    fit, diagnosis, rival_risks
        The fit. In an assessment there are also its checks, and the rule's mean risk under each other estimator's fit.
    warnings
        Sentences on anything doubtful or assumed.
    """

    policy: Policy
    options: Sequence[Mapping[str, Any]]
    outcomes: Mapping[str, Outcome]
    constant: Mapping[float, Mapping[str, np.ndarray]]
    warnings: tuple[str, ...]
    rule: str
    policies: Mapping[str, Policy]
    rebuilding: Rebuilding | None
    fit: Fit
    diagnosis: Diagnosis | None = None
    rival_risks: Mapping[str, float] | None = None
    robustness: Sequence[RobustnessTest] = ()
    catch_options: ShortForecast | None = None

    @cached_property
    def judgement(self) -> Verdict:
        """Without a `diagnosis`, it rests on every check that needs no refit."""
        diagnosis = self.diagnosis
        if diagnosis is None and self.fit.is_estimated:
            diagnosis = diagnose(self.fit, peels=0, seed=self.fit.seed)
        return judge(self.fit, self.policy, diagnosis, closed=self._scored("no catch"), rival_risks=self.rival_risks)

    @cached_property
    def scenarios(self) -> list[Scenario]:
        """The status under assumptions that the data cannot settle, such as each history of fishing."""
        return scenarios_of(self.fit)

    @property
    def verdict(self) -> str:
        """Whether the advice is "sound", needs "caution", or is "unreliable"."""
        return self.judgement.grade

    @property
    def reasons(self) -> list[str]:
        return [*self.judgement.reasons, *self.judgement.remedies]

    @property
    def year(self) -> float:
        return self.policy.year

    @property
    def catch(self) -> float:
        return self.policy.catch

    @property
    def buffer(self) -> Buffer:
        """The buffer that today's doubt calls for. Only the precautionary rule applies it."""
        return self.policy.buffer or Buffer.of(self.policy.management.p_star, self.policy.catch_sd)

    @property
    def searched(self) -> Policy:
        """The advised policy if a search found it, and otherwise the precautionary one: what can be tuned again."""
        return self.policies["precautionary"] if self.policy.solver == "given" else self.policy

    @property
    def cost_of_precaution(self) -> Gain | None:
        """What the economic optimum earns more than the precautionary rule, also in percent of the optimum's value."""
        if "precautionary" not in self.policies:
            return None
        gain = self._scored("precautionary").gain(self._scored("optimised"))
        turned = {name: -getattr(gain, name) for name in ("value", "risk_change", "value_change")}
        return replace(gain, percent=gain.percent and -gain.percent, **turned)

    def _scored(self, label: str) -> Outcome:
        outcome = self.policies[label].outcome
        assert outcome is not None
        return outcome

    @cached_property
    def _years(self) -> np.ndarray:
        years = self.outcomes[self.rule].years
        return years if np.any(years % 1) else years.astype(int)

    def table(self) -> pd.DataFrame:
        """The options side by side.

        Returns
        -------
        pandas.DataFrame
            A row for each option. Changes and risks are shares, so 0.1 is 10%.

            - `catch`, `catch_change`: the first quota, and its change from the quota or catch before.
            - `f_fmsy`: that catch over the estimated biomass, in multiples of the estimated FMSY.
            - `next_b_bmsy`, `biomass_change`, `next_risk`: after that catch, the median B/BMSY, the median change in
              biomass, and the chance of being under the limit.
            - `value`: the mean present value of profit.
            - `gain`, `gain_percent`: that value less the advised option's, on the same paths.
            - `risk`, `worst_risk`: the mean and the largest yearly chance of being under the limit.
            - `mean_catch`, `variability`: the mean catch, and its mean yearly change as a share of that.
            - `shortfall`: the share of the quota that was not there to be caught.

            A column that ends in `_se` is a standard error.
        """
        import pandas as pd

        return pd.DataFrame(self.options).set_index("rule")

    def _shown(self) -> pd.DataFrame:
        return self.table()[
            ["catch", "f_fmsy", "next_b_bmsy", "value", "value_se", "risk", "worst_risk", "variability"]
        ]

    def by_year(self) -> pd.DataFrame:
        """The projected future under each option.

        Returns
        -------
        pandas.DataFrame
            A row for each `rule` and `year`. It has the `risk`, and the chances `above_bmsy`, `below_fmsy` and `green`,
            which is both. The biomass and catch have medians and 90% bands, as in `catch_low`, `catch_median` and
            `catch_high`.
        """
        import pandas as pd

        tables = []
        for label, outcome in self.outcomes.items():
            columns = {"rule": label, "year": self._years, **kobe_chances(outcome)}
            columns["risk"] = self._scored(label).risk_by_year
            for name in ("biomass", "catch"):
                bands = np.quantile(outcome.trajectories[name], [0.05, 0.5, 0.95], axis=0)
                columns |= {f"{name}_{end}": band for end, band in zip(("low", "median", "high"), bands, strict=True)}
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def kobe(self, what: str = "green") -> pd.DataFrame:
        """The Kobe II matrix: the chance of meeting a goal under each constant catch.

        Parameters
        ----------
        what
            "above_bmsy" for B ≥ BMSY, "below_fmsy" for F ≤ FMSY, or "green" for both.

        Returns
        -------
        pandas.DataFrame
            Chances from 0 to 1, with a row for each catch and a column for each year, up to 20 years after any interim
            ones.

        Examples
        --------
        >>> import fishstate as fs
        >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
        >>> known = fs.assume(fs.models.schaefer(), values)
        >>> advice = fs.advise(known, catches=[0, 150], horizon=10, paths=500)
        >>> advice.kobe("above_bmsy")[10].round(1).to_dict()
        {0.0: 1.0, 150.0: 0.0}
        """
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
        first, policy, cost = next(iter(self.constant.values())), self.policy, self.cost_of_precaution
        kobe = {"catch": list(self.constant), "year": self._years[: len(first["green"])]}
        kobe |= {what: [chances[what] for chances in self.constant.values()] for what in first}
        options = [
            {**row, **kobe_chances(self.outcomes[label]), "risk_by_year": self._scored(label).risk_by_year}
            for row, label in zip(self.options, self.policies, strict=True)
        ]
        return plain(
            {
                "year": self.year,
                "last_year": policy.last_year,
                "catch": self.catch,
                "rule": self.rule,
                "verdict": self.verdict,
                "reasons": self.reasons,
                "doubts": [doubt._asdict() for doubt in self.judgement.doubts],
                "buffer": self.buffer._asdict() | {"applied": policy.buffer is not None},
                "robustness": [test._asdict() for test in self.robustness],
                "scenarios": [scenario._asdict() for scenario in self.scenarios],
                "in_words": policy.in_words(),
                "formula": policy.formula(),
                "interim": policy.management.interim,
                "rebuilding": self.rebuilding and asdict(self.rebuilding),
                "cost_of_precaution": cost and cost.to_dict(),
                "options": options,
                "years": self._years,
                "kobe": kobe,
                "warnings": self.warnings,
            }
        )

    def risk_sentences(self) -> list[str]:
        """The advised rule's worst year and the time to rebuild if the model is right, and then its risk if not."""
        outcome, management = self._scored(self.rule), self.policy.management
        said = [
            f"If the model is right, the chance of being below {management.limit_in_words} under this rule is "
            f"{_chance(outcome.worst_risk)} in its worst year ({self._years[outcome.worst_step]}) and "
            f"{_chance(outcome.risk)} on average, and the catch changes by {outcome.variability:.0%} in an average "
            "year."
        ]
        if self.rebuilding:
            said.append(self.rebuilding.sentence(management.max_risk, self.policy.economics.horizon))
        if tests := [f"{_chance(test.worst_risk)} if {test.world}" for test in self.robustness]:
            said.append(f"The model may be wrong: the chance in the worst year would be {listed(tests)}.")
        return said

    def scenario_sentences(self) -> list[str]:
        if not self.scenarios:
            return []
        names, b_bmsy, f_fmsy, _, catches = zip(*self.scenarios, strict=True)

        def either(values: Sequence[Any]) -> str:
            return listed([x if isinstance(x, str) else figure(x, 2) for x in values], "or")

        return [
            f"With {either(names)}, B/BMSY would be {either(b_bmsy)}, F/FMSY {either(f_fmsy)}, and the catch at FMSY "
            f"{either(catches)}. Surveys seldom show which is right, so give it if you know."
        ]

    def sentences(self) -> list[str]:
        policy, rows = self.policy, {row["rule"]: row for row in self.options}
        if self.verdict == UNRELIABLE:
            return [f"No catch can be advised for {self.year}: the assessment is unreliable.", *self.reasons]
        said = [f"The advised catch for {self.year} is {figure(self.catch)}.", *policy.assumptions()]
        said += [f"{IN_WORDS[self.verdict]}.", *self.reasons, *self.scenario_sentences()]
        said += [f"The rule ({self.rule}): {policy.in_words()}", *drawdown(policy), *self.risk_sentences()]
        subjects = {
            "optimised": "The economic optimum",
            "precautionary": "The precautionary rule",
            "ices": "The ICES rule",
            "present catch": "Keeping the present catch",
        }
        for label, subject in subjects.items():
            if label != self.rule and (row := rows.get(label)):
                said.append(
                    f"{subject} would take {figure(row['catch'])} and be worth {compared(row)}, with a risk of "
                    f"{row['worst_risk']:.1%} in its worst year and yearly changes of {row['variability']:.0%}."
                )
        if self.rule == "optimised" and rows[self.rule]["variability"] > 0.3 and not policy.management.max_change:
            said.append("If steady catches matter, set max_change, price_slope or risk_aversion.")
        return said


def _chance(risk: float) -> str:
    return "under 0.1%" if risk < 0.0005 else f"{risk:.1%}" if risk < 0.2 else f"{risk:.0%}"


def compared(row: Mapping[str, Any]) -> str:
    if abs(row["gain"]) <= 2 * row["gain_se"]:
        return "about the same"
    percent = row["gain_percent"]
    amount = figure(abs(row["gain"]), 3) if percent is None or abs(percent) > 100 else f"{abs(percent):.1f}%"
    return f"{amount} {'more' if row['gain'] > 0 else 'less'}"


def advise(
    fit: Fit,
    policy: Policy | None = None,
    *,
    rules: OwnRules | None = None,
    catches: Sequence[float] | None = None,
    paths: int = TEST_PATHS,
    seed: int = DEFAULT_SEED,
    **settings: Any,
) -> Advice:
    """Advise the next quota by the precautionary rule, and set it beside the other options.

    For a stock at age the advice is by ICES's rule. All the options are run on the same paths:

    - "precautionary": the share of FMSY and the trigger that earn most within the limit on risk.
    - "optimised": the economic optimum. "plug-in" is that for the median parameters, if there are several draws.
    - "fmsy": the estimated FMSY times the estimated biomass.
    - "ices": ICES's rule for production models, or its category 1 rule for a stock at age.
    - "present catch", "present rate": the last catch, and its share of that year's biomass, if there are data.
    - "no catch": the least possible risk.

    Parameters
    ----------
    fit
        A fit of a model that has a biomass.
    policy
        A policy to advise, unless the setting `advice` names another option. The settings change how it is run, but do
        not tune it again. None finds the rule here.
    rules
        Further options by name: each a `Rule`, a plain function or a `Policy`. They are run as given.
    catches
        The constant catches of the Kobe II matrix, in the catch's units. None takes the management's `kobe_catches`, or
        else shares of MSY.
    paths
        The number of simulated futures that each option is scored on.
    seed
        The seed of the random numbers. The same seed gives the same result.
    **settings
        `economics` and `management`, or any of the fields of `Economics` and `Management`. What they leave open is
        taken from the `policy`, or else has its default. The usual ones are `max_risk`, `p_star`, `max_change`,
        `last_quota` and `interim`. `advice="ices"` advises another option. For a stock at age, `agreed={"fmsy": 0.3}`
        gives agreed points.

    Returns
    -------
    Advice
        The `catch` and its `year`, the `verdict`, the advised `policy`, and a `table()` of the options.

    Examples
    --------
    >>> import fishstate as fs
    >>> fit = fs.case("albacore", "schaefer").fit("ekf")
    >>> advice = fs.advise(fit, rules={"plan": fs.rules.ConstantCatch(15)}, horizon=20, paths=500)
    >>> advice.year, advice.rule
    (1990, 'precautionary')
    >>> bool(0 < advice.catch < advice.table().loc["present catch", "catch"])
    True
    >>> advice.policies["plan"].catch
    15.0
    """
    om = advising_model(fit, policy, seed, settings)
    if policy and policy.manager.values["year"] != fit.next_year:
        raise InputError(
            f"the policy stands at {policy.manager.values['year']:g} and the fit at {fit.next_year}. Optimise on "
            "this fit, or bring the policy to the same year with its `update`."
        )
    advised, options = _options(om, policy, rules or {})
    announce("Comparing the options")
    scored = {label: option.run(paths) for label, option in options.items()}
    recorded = {label: option.run(min(paths, recorded_paths(om)), RECORDED) for label, option in options.items()}
    policies = {label: option.policy(label, scored[label]) for label, option in options.items()}
    rows = []
    for label, first_year in zip(options, first_years(om, list(policies.values()), paths), strict=True):
        gain = scored[label].gain(scored[advised])
        rows.append(
            {"rule": label, "catch": policies[label].catch, **first_year._asdict(), **scored[label].to_dict()}
            | {"gain": gain.value, "gain_se": gain.se, "gain_percent": gain.percent}
        )
    warnings = [*om.warnings, *policies[advised].warnings, *risk_warnings(scored[advised], scored["no catch"])]
    if advised != "optimised":
        unreachable = [warning for warning in policies["optimised"].warnings if warning.startswith(UNREACHABLE)]
        warnings += [f"{OF_THE_OPTIMUM}: {warning}" for warning in unreachable if "max_change" in warning]
    return Advice(
        policy=policies[advised],
        options=rows,
        outcomes=recorded,
        constant=kobe_matrix(om, catches),
        warnings=tuple(dict.fromkeys(warnings)),
        rule=advised,
        policies=policies,
        rebuilding=rebuilding(scored[advised], scored["no catch"]),
        fit=fit,
        robustness=robustness(om, policies[advised], paths),
        catch_options=fit.family.catch_options(fit, om.management, policies, seed),
    )


def _options(om: OperatingModel, given: Policy | None, rules: OwnRules) -> tuple[str, dict[str, Option]]:
    """The advised option's name, and all the options with that one first."""
    fixed = usual_rules(om) | own_rules(om, rules)
    advised, found = om.management.advised, {}
    if given:
        label = "precautionary" if given.rule.kind == "precautionary" else "optimised"
        if given.solver == "given":  # An option of earlier advice, saved under its name.
            label = given.management.advised
        advised, found = om.management.advice or label, {label: given}
    if advised not in (names := ["precautionary", "optimised", *fixed, *found]):
        raise unknown("option to advise", advised, dict.fromkeys(names))
    if "precautionary" not in found and not (given and advised == "optimised"):
        found["precautionary"] = tuned(precautionary_in(om))
    if "optimised" not in found:
        found["optimised"] = tuned(optimum_in(om))
    hosts = {"precautionary": precautionary_in(om), "optimised": optimum_in(om)}
    options = {label: Option.of(found[label], host) for label, host in hosts.items() if label in found}
    if om.fit.size > 1:
        options["plug-in"] = plug_in(om, found["optimised"])
    options |= {label: Option.of(rule, om, label) for label, rule in (fixed | found).items() if label not in hosts}
    fleet = found["optimised"].rule.capacity
    return advised, {label: _with_fleet(options[label], fleet) for label in dict.fromkeys([advised, *options])}


def _with_fleet(option: Option, capacity: float | None) -> Option:
    """Where profit depends on capacity, an option that names none has the economic optimum's."""
    if option.rule.capacity is None and capacity is not None:
        return replace(option, rule=replace(option.rule, capacity=capacity))
    return option
