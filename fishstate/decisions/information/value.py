"""The value of information: how much better a rule can do, on one `objective`, when more is known now.

The manager who is told nothing still learns from the surveys, so each figure is what knowing now adds to learning
as one goes. It is what a rule that was really found gained on fresh paths, and is given as measured, even if negative.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.decisions.basis import operating_model_for, tuned
from fishstate.decisions.information import objective
from fishstate.decisions.information.experiments import Baseline
from fishstate.decisions.information.forecasts import chosen_forecasts, value_of_forecasts
from fishstate.decisions.information.groups import varying
from fishstate.decisions.information.proposals import Proposal, with_absolute_survey, with_new_index
from fishstate.decisions.information.topics import in_words, named_sets, same_as, topics
from fishstate.policy import Forecast, Gain, Policy
from fishstate.policy.loop.assessment import REASSESSED
from fishstate.policy.loop.learning import LearningFilter
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.results import Result
from fishstate.policy.rules import FmsyRule
from fishstate.policy.solvers import TEST_PATHS
from fishstate.policy.sops.tuning import PATHS
from fishstate.support.files import plain
from fishstate.support.progress import announce
from fishstate.support.settings import check_number
from fishstate.support.wording import figure, listed

if TYPE_CHECKING:
    import pandas as pd

_NOTABLE_RISK = 0.01
_SURVEYS_IN_WORDS = {"exact": "surveys without error", "dropped": "all surveys dropped"}


@dataclass(frozen=True, eq=False, repr=False)
class Information(Result):
    """What knowing more is worth. `value_of_information` makes it.

    Each figure is a `Gain` over the `policy`, with its `value`, `se` and `percent`. It is net of the price of any risk
    that is added, and is given as measured, even if negative.

    Attributes
    ----------
    evpi
        The gain from knowing every parameter.
    evppi
        By name, the gain from knowing one thing: "productivity" (FMSY), "stock size" (BMSY), the "catchability of" each
        index, each of your groups, and each parameter. These overlap, so they do not add up to `evpi`.
    labels
        Words for those keys of `evppi` that repeat no other.
    survey
        The gain from a change to all the surveys at once: "exact", "twice as precise", "half as often" and "dropped". A
        poorer survey has a negative gain. It is None if no survey is simulated.
    proposals
        A `Proposal` for one "absolute survey" of the biomass, and for a yearly "new index". Each has its `break_even`
        cost. There are none unless the manager learns, and no new index if the model has many parameters.
    forecast
        The gain from the forecasts, less what ones without skill would earn. It is None if there were none.
    response
        Both parts of that, `gross` and `useless`, and in `forecasts` the weight that the best rule gives each.
    policy
        The uninformed rule.
    risk_price
        What a mean risk of 1 counts as losing, in the units of the value. It is 0 if the limit does not bind.
    warnings
        Sentences on any search that did not settle, and on any gain that came out as a clear loss.
    """

    policy: Policy
    evpi: Gain
    evppi: Mapping[str, Gain]
    survey: Mapping[str, Gain] | None
    forecast: Gain | None
    response: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    proposals: Mapping[str, Proposal] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def risk_price(self) -> float:
        """What a mean risk of 1 counts as losing, in the units of the value."""
        money = self.policy.outcome.money_per_utility if self.policy.outcome else 1.0
        return money * self.policy.details["risk_price"]

    def gains(self) -> list[tuple[str, str, Gain]]:
        """Each question, its kind and its gain."""
        gains = [("all parameters", "evpi", self.evpi), *((k, "evppi", v) for k, v in self.evppi.items())]
        gains += [(name, "survey", gain) for name, gain in (self.survey or {}).items()]
        gains += [(name, "proposal", proposal.gain) for name, proposal in self.proposals.items()]
        return gains + ([("forecast", "forecast", self.forecast)] if self.forecast else [])

    def table(self) -> pd.DataFrame:
        """Every question with its gain.

        Returns
        -------
        pandas.DataFrame
            A row for each question. Its `kind` is "evpi", "evppi", "survey", "proposal" or "forecast". The other
            columns are the attributes of a `Gain`.
        """
        import pandas as pd

        rows = [{"question": name, "kind": kind, **gain.to_dict()} for name, kind, gain in self.gains()]
        return pd.DataFrame(rows).set_index("question")

    def in_words(self) -> pd.DataFrame:
        """The table, with each question once, and in words that need no context."""
        table = self.table()
        table = table[(table.kind != "evppi") | table.index.isin(list(self.labels))]
        surveys = {name: _SURVEYS_IN_WORDS.get(name, f"all surveys {name}") for name in self.survey or ()}
        return table.rename(index=surveys | dict(self.labels))

    def _shown(self) -> pd.DataFrame:
        return self.in_words()[["value", "se", "percent", "value_change", "risk_change", "distinct"]]

    def to_dict(self) -> dict[str, Any]:
        return plain(
            {
                "evpi": self.evpi.to_dict(),
                "evppi": {name: gain.to_dict() for name, gain in self.evppi.items()},
                "survey": self.survey and {name: gain.to_dict() for name, gain in self.survey.items()},
                "proposals": {name: proposal.to_dict() for name, proposal in self.proposals.items()},
                "forecast": self.forecast and {**self.forecast.to_dict(), **self.response},
                "labels": self.labels,
                "value": self.policy.value,
                "risk": self.policy.risk,
                "risk_price": self.risk_price,
                "rule": self.policy.rule.kind,
                "learns": self.policy.manager.learns,
                "warnings": self.warnings,
            }
        )

    def sentences(self) -> list[str]:
        learning = ", beyond what the surveys will teach anyway," if self.policy.manager.learns else ""
        said = [f"Knowing every parameter now{learning} would {_worth(self.evpi)}."]
        if not self.evppi:
            said = ["The parameters are taken as known, so there is nothing to learn about them."]
        elif worthwhile := [k for k in self.labels if self.evppi[k].distinct and self.evppi[k].value > 0]:
            best = max(worthwhile, key=lambda name: self.evppi[name].value)
            said.append(
                f"The most useful thing to know is {self.labels[best]}, which would {_effect(self.evppi[best])}."
            )
        survey = self.survey or {}
        if "exact" in survey:
            said.append(f"Seeing the stock without error would {_worth(survey['exact'])}.")
        if "dropped" in survey:
            said.append(
                f"Surveys twice as precise would {_worth(survey['twice as precise'])}; "
                f"dropping them all would {_effect(survey['dropped'])}."
            )
            if REASSESSED in self.policy.manager.system.equations:
                said[-1] += " The stock is then never assessed again."
        for proposal in self.proposals.values():
            subject = "A new yearly index" if proposal.yearly else "One absolute survey of the biomass"
            said.append(f"{subject}, with a CV of {proposal.cv:.0%}, would {_worth(proposal.gain)}.")
            if proposal.gain.distinct and proposal.break_even > 0:
                cost = f"{figure(proposal.break_even, 3)}{' a year' if proposal.yearly else ''}"
                said[-1] += f" It pays if it costs less than {cost}, in the units of the value."
        if self.forecast:
            subjects = ", ".join(
                f"{f['of']} (horizon {f['horizon']}, skill {f['skill']:g})" for f in self.response["forecasts"]
            )
            said.append(f"A forecast of {subjects} would {_effect(self.forecast)}.")
            if not (self.forecast.value or self.forecast.se):
                said[-1] += " The best rule gives it no weight: acting on it earned nothing on the tuning paths."
        if isinstance(self.policy.rule, FmsyRule):
            said.append(
                "These are gains to a rule that is free to use what it learns: a hockey stick with no buffer, which "
                "may pass FMSY. What a change of monitoring does under the advised rule is another question."
            )
        if self.risk_price:
            said.append(
                f"The limit on risk binds, so a point of mean risk counts as {figure(self.risk_price / 100, 2)}."
            )
        return said + self._on_risk()

    def _on_risk(self) -> list[str]:
        """At a low price of risk, an informed rule may earn its gain by going over the limit."""
        most = max(self.policy.management.max_risk, self.policy.risk) + _NOTABLE_RISK
        table = self.in_words()
        bold = table[(table.value > 0) & (self.policy.risk + table.risk_change > most)]
        if bold.empty:
            return []
        told = listed(list(bold.index)) if len(bold) <= 3 else f"{len(bold)} of these kinds of knowledge"
        return [
            f"With {told}, the best rule takes the mean risk over its limit, to as much as "
            f"{self.policy.risk + bold.risk_change.max():.0%}. Held to the limit, it would gain less."
        ]


def _effect(gain: Gain) -> str:
    if not gain.distinct:
        return "change the value by nothing that can be told from zero"
    share = f", or {abs(gain.percent):.2f}% of the fishery's value" if gain.percent else ""
    return f"{'add' if gain.value > 0 else 'cost'} {figure(abs(gain.value))} ± {figure(gain.se, 2)}{share}"


def _worth(gain: Gain) -> str:
    """Of knowing more, which is never a loss to one who makes the best of it."""
    if gain.distinct and gain.value < 0:
        return "be worth an amount that could not be measured, as the simulated manager did worse with it"
    return _effect(gain)


def value_of_information(
    fit: Fit,
    policy: Policy | None = None,
    *,
    groups: Mapping[str, Sequence[str]] | None = None,
    forecast: Forecast | Sequence[Forecast] | bool = True,
    survey_cv: float = 0.2,
    paths: int | None = None,
    test_paths: int = TEST_PATHS,
    seed: int = DEFAULT_SEED,
    **settings: Any,
) -> Information:
    """Find what it is worth to know the parameters (EVPI), each one (EVPPI), the stock, or the coming environment.

    The manager learns from the surveys in any case, so each figure is what knowing now adds to that. The advised rule
    cannot make full use of what it is told, so a free hockey stick in multiples of FMSY and BMSY stands in for it.
    Every rule is tuned and scored on its value less a price on its mean risk.

    Parameters
    ----------
    fit
        A fit of a model that has a biomass.
    policy
        A policy whose settings to use. If it is an economic optimum, the questions are put to that kind of rule. So
        they are if the settings name a `rule`, or advise the optimum.
    groups
        Further sets of parameters or reference points to value together, such as `{"growth": ["r", "K"]}`.
    forecast
        A `Forecast` to value, or a list of them. True is a perfect one of the hidden regime, or else of the coming
        shock if the model has just one. False is none.
    survey_cv
        The coefficient of variation of the proposed surveys, from 0.01 to 2.
    paths
        The number of simulated futures to tune on. None is 2,048 for the hockey stick, and 4,096 for any other rule.
    test_paths
        The number of futures to score on.
    seed
        The seed of the random numbers. The same seed gives the same result.
    **settings
        `economics` and `management`, or any of the fields of `Economics` and `Management`, such as
        `discount_rate=0.03`. What they leave open is taken from the `policy`, or else has its default.

    Returns
    -------
    Information
        The gains `evpi`, `evppi`, `survey` and `forecast`, the `proposals`, and a `table()` of them all.

    Examples
    --------
    >>> import fishstate as fs
    >>> values = {"r": [0.2, 0.6], "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
    >>> unsure = fs.assume(fs.models.schaefer(), values)
    >>> worth = fs.value_of_information(unsure, forecast=False, horizon=20, paths=128, test_paths=512)
    >>> bool(worth.evpi.value > 0), bool(worth.survey["dropped"].value < 0)
    (True, True)
    """
    check_number("survey_cv", survey_cv, 0.01, 2, percent=True)
    om = operating_model_for(fit, policy, seed, settings)
    sets, forecasts = topics(om) | named_sets(om.system, groups or {}), chosen_forecasts(om, forecast)
    if objective.is_advice(om, policy):
        announce("Finding the uninformed rule")
        baseline = objective.hockey_stick(om, paths or objective.PATHS, test_paths, fit.family.stock_parts(om.system))
    else:
        baseline = Baseline(om, tuned(om, policy, paths=paths, test_paths=test_paths), 2 * (paths or PATHS), test_paths)
    policy = baseline.policy
    announce("Valuing the parameters")
    evpi = baseline.knowing_all() if varying(om) else Gain.of(0.0, 0.0, policy.value)
    evppi, labels = _partial(baseline, sets)
    announce("Valuing surveys and forecasts")
    net, response = value_of_forecasts(baseline, forecasts) if forecasts else (None, {})
    surveys, proposals = _surveys(baseline), _proposals(baseline, survey_cv)
    found = Information(policy, evpi, evppi, surveys, net, response, (), proposals, labels)
    return replace(found, warnings=(*policy.warnings, *_warnings(om, found)))


def _partial(baseline: Baseline, sets: Mapping[str, Sequence[str]]) -> tuple[dict[str, Gain], dict[str, str]]:
    """The EVPPI of each set and then of each parameter, and the words for those that repeat no other."""
    om, nothing = baseline.om, Gain.of(0.0, 0.0, baseline.policy.value)
    by_parameter, twins = {name: baseline.knowing([name]) for name in varying(om)}, {}
    by_set = {}
    for label, names in sets.items():
        if twin := same_as(om, names):
            twins[twin] = by_set[label] = by_parameter[twin]
        else:
            by_set[label] = baseline.knowing(names) if any(np.ptp(om.draws[name]) for name in names) else nothing
    labels = {name: in_words(name) for name in by_parameter if name not in twins}
    return by_parameter | by_set, {label: label for label in sets} | labels


def _warnings(om: OperatingModel, found: Information) -> list[str]:
    warnings = []
    if not om.sampled and om.fit.size >= 20 and len(varying(om)) > 1:
        warnings.append(
            f"The {om.fit.size} draws are taken as all that may be true, so one parameter can give away the rest. "
            "If they are a sample, give 200 or more."
        )
    if unsettled := [f"'{question}'" for question, _, gain in found.gains() if not gain.converged]:
        warnings.append(
            f"In the value of information, the search for the best rule did not converge for {listed(unsettled)}. "
            "The true gain may be higher than shown, or the loss smaller."
        )
    gains = {"all parameters": found.evpi, **{found.labels[name]: found.evppi[name] for name in found.labels}}
    gains |= {"the forecast": found.forecast} if found.forecast else {}
    better = {"exact": "the stock without error", "twice as precise": "the stock twice as precisely"}
    gains |= {better[name]: gain for name, gain in (found.survey or {}).items() if name in better}
    if negative := [name for name, gain in gains.items() if gain.value < -3 * gain.se and gain.distinct]:
        warnings.append(
            f"Knowing {listed(negative)} is shown as a loss, which it cannot be to a manager who makes the best of it. "
            "This kind of rule, or the simulated manager's filter, could not; take the true gain as unknown."
        )
    return warnings


def _surveys(baseline: Baseline) -> dict[str, Gain] | None:
    om, management = baseline.om, baseline.om.management

    def change(afresh: bool = False, **settings: Any) -> Gain:
        return baseline.gain_in(om.changed(**settings), om.manager, afresh)

    if management.sees == "biomass":
        return {"exact": change(True, assessment_sd=0.0)} if management.assessment_sd else None
    if not om.surveys:
        return None
    # With known parameters, the stock can simply be shown. Otherwise its tonnes alone would not tell its status.
    unsure_of_scale = om.manager.learns or np.ptp(np.log(om.draws["bmsy"])) > 1e-3
    exact = change(survey_noise=0.0) if unsure_of_scale else change(True, sees="biomass")
    return {
        "exact": exact,
        "twice as precise": change(survey_noise=management.survey_noise / 2),
        "half as often": change(survey_interval=2 * management.survey_interval),
        "dropped": change(True, surveys=()),
    }


def _proposals(baseline: Baseline, cv: float) -> dict[str, Proposal]:
    """Only a manager who learns could use these. A reduced filter has no room for a new catchability."""
    om, proposals = baseline.om, {}
    if not om.learns:
        return {}
    surveyed = with_absolute_survey(om, cv)
    proposals["absolute survey"] = Proposal.of(baseline.gain_in(surveyed), om, cv, yearly=False)
    indexed = with_new_index(om, cv)
    if isinstance(learning := indexed.manager.filter, LearningFilter) and not learning.joint.summarised:
        proposals["new index"] = Proposal.of(baseline.gain_in(indexed), om, cv, yearly=True)
    return proposals
