"""The value of information: how much more the rule earns, within the same limit on risk, when more is known now.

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
from fishstate.decisions.basis import operating_model_for, precautionary_in, tuned
from fishstate.decisions.information.experiments import Baseline
from fishstate.decisions.information.forecasts import chosen_forecasts, value_of_forecasts
from fishstate.decisions.information.groups import varying
from fishstate.decisions.information.proposals import Proposal, with_absolute_survey, with_new_index
from fishstate.decisions.information.retuning import Retuning
from fishstate.policy import Forecast, Gain, Policy
from fishstate.policy.loop.learning import LearningFilter
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.stock import REFERENCE_POINTS
from fishstate.policy.results import Result
from fishstate.policy.solvers import TEST_PATHS
from fishstate.policy.sops.tuning import PATHS
from fishstate.support.errors import InputError
from fishstate.support.files import plain
from fishstate.support.progress import announce
from fishstate.support.settings import check_number
from fishstate.support.wording import figure, listed

if TYPE_CHECKING:
    import pandas as pd

Valuer = Baseline | Retuning
_POORER_SURVEYS = ("half as often", "dropped")


@dataclass(frozen=True, eq=False, repr=False)
class Information(Result):
    """Gains over the `policy`, in the units of its value and as percentages of it.

    `survey` holds changes to what is seen of the stock, so a poorer survey has a negative gain. `forecast` is net
    of what a useless one earns; `response` has both parts, and the weight that the rule gives each forecast.
    `proposals` are surveys that could be paid for.
    """

    policy: Policy
    evpi: Gain
    evppi: Mapping[str, Gain]
    survey: Mapping[str, Gain] | None
    forecast: Gain | None
    response: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    proposals: Mapping[str, Proposal] = field(default_factory=dict)

    def gains(self) -> list[tuple[str, str, Gain]]:
        """Each question, its kind and its gain."""
        gains = [("all parameters", "evpi", self.evpi), *((k, "evppi", v) for k, v in self.evppi.items())]
        gains += [(name, "survey", gain) for name, gain in (self.survey or {}).items()]
        gains += [(name, "proposal", proposal.gain) for name, proposal in self.proposals.items()]
        return gains + ([("forecast", "forecast", self.forecast)] if self.forecast else [])

    def table(self) -> pd.DataFrame:
        import pandas as pd

        rows = [{"question": name, "kind": kind, **gain.to_dict()} for name, kind, gain in self.gains()]
        return pd.DataFrame(rows).set_index("question")

    def to_dict(self) -> dict[str, Any]:
        return plain(
            {
                "evpi": self.evpi.to_dict(),
                "evppi": {name: gain.to_dict() for name, gain in self.evppi.items()},
                "survey": self.survey and {name: gain.to_dict() for name, gain in self.survey.items()},
                "proposals": {name: proposal.to_dict() for name, proposal in self.proposals.items()},
                "forecast": self.forecast and {**self.forecast.to_dict(), **self.response},
                "value": self.policy.value,
                "rule": self.policy.rule.kind,
                "learns": self.policy.manager.learns,
                "warnings": self.warnings,
            }
        )

    def sentences(self) -> list[str]:
        learning = ", beyond what the surveys will teach anyway," if self.policy.manager.learns else ""
        said = [f"Knowing every parameter now{learning} would {_effect(self.evpi)}."]
        if not self.evppi:
            said = ["The parameters are taken as known, so there is nothing to learn about them."]
        elif worthwhile := [name for name, gain in self.evppi.items() if gain.distinct and gain.value > 0]:
            best = max(worthwhile, key=lambda name: self.evppi[name].value)
            said.append(f"The most useful one to know is {best}, which would {_effect(self.evppi[best])}.")
        survey = self.survey or {}
        if "exact" in survey:
            said.append(f"Seeing the stock without error would {_effect(survey['exact'])}.")
        if "dropped" in survey:
            said.append(
                f"Surveys twice as precise would {_effect(survey['twice as precise'])}; "
                f"dropping them would {_effect(survey['dropped'])}."
            )
        for proposal in self.proposals.values():
            subject = "A new yearly index" if proposal.yearly else "One absolute survey of the biomass"
            said.append(f"{subject}, with a CV of {proposal.cv:.0%}, would {_effect(proposal.gain)}.")
            if proposal.gain.distinct and proposal.break_even > 0:
                cost = f"{figure(proposal.break_even, 3)}{' a year' if proposal.yearly else ''}"
                said[-1] += f" It pays if it costs less than {cost}, in the units of the value."
        if self.forecast:
            subjects = ", ".join(
                f"{f['of']} (horizon {f['horizon']}, skill {f['skill']:g})" for f in self.response["forecasts"]
            )
            said.append(f"A forecast of {subjects} would {_effect(self.forecast)}.")
        if any(_is_safer_but_poorer(gain) for question, _, gain in self.gains() if question not in _POORER_SURVEYS):
            said.append(
                "Where knowing more costs value, it lowers the risk instead: the rule then overfishes less by mistake, "
                "and its limits do not let it make up the catch."
            )
        return said


def _is_safer_but_poorer(gain: Gain) -> bool:
    return gain.distinct and gain.value < 0 and gain.risk_change < 0


def _effect(gain: Gain) -> str:
    if not gain.distinct:
        return "change the value by nothing that can be told from zero"
    share = f", or {abs(gain.percent):.2f}% of the fishery's value" if gain.percent else ""
    return f"{'add' if gain.value > 0 else 'cost'} {figure(abs(gain.value))} ± {figure(gain.se, 2)}{share}"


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
    """What it is worth to know the parameters (EVPI), each one (EVPPI), the stock, or the coming environment.

    The rule is the `policy`'s, or else the precautionary one, unless the settings name a `rule` or advise the optimum.
    `groups` names further sets of parameters or reference points, such as `{"growth": ["r", "K"]}`. By default
    the `forecast` is a perfect one of the coming step's shock. `survey_cv` is the error of the proposed surveys.
    """
    check_number("survey_cv", survey_cv, 0.01, 2, percent=True)
    om = operating_model_for(fit, policy, seed, settings)
    if om.management.advised != "optimised" and (policy is None or policy.solver == "given"):
        om = precautionary_in(om)
    sets = {name: [name] for name in varying(om)} | _named_sets(om, groups or {})
    forecasts = chosen_forecasts(om, forecast)
    policy = tuned(om, policy, paths=paths, test_paths=test_paths)
    kind = Retuning if om.management.kind == "precautionary" else Baseline
    valuer: Valuer = kind(om, policy, paths or PATHS, test_paths)
    announce("Valuing the parameters")
    nothing, uncertain = Gain.of(0.0, 0.0, policy.value), {name for name in om.draws if np.ptp(om.draws[name]) > 0}
    evpi = valuer.knowing_all() if varying(om) else nothing
    evppi = {label: valuer.knowing(names) if uncertain & set(names) else nothing for label, names in sets.items()}
    announce("Valuing surveys and forecasts")
    net, response = value_of_forecasts(valuer, forecasts) if forecasts else (None, {})
    found = Information(policy, evpi, evppi, _surveys(valuer), net, response, (), _proposals(valuer, survey_cv))
    return replace(found, warnings=(*policy.warnings, *_warnings(om, found)))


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
    return warnings


def _named_sets(om: OperatingModel, groups: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    sets = {}
    for label, keys in groups.items():
        sets[label] = [
            name
            for key in ([keys] if isinstance(keys, str) else keys)
            for name in ([key] if key in REFERENCE_POINTS else om.system.matching(key, f"group '{label}'"))
        ]
        if not sets[label]:
            raise InputError(f"group '{label}' is empty. Name the parameters in it.")
    return sets


def _surveys(valuer: Valuer) -> dict[str, Gain] | None:
    om, management = valuer.om, valuer.om.management

    def change(afresh: bool = False, **settings: Any) -> Gain:
        return valuer.gain_in(om.changed(**settings), om.manager, afresh)

    if management.sees == "biomass":
        return {"exact": change(True, assessment_sd=0.0)} if management.assessment_sd else None
    if not om.surveys:
        return None
    # With known parameters, the stock can simply be shown. Otherwise its tonnes alone would not tell its status.
    exact = change(survey_noise=0.0) if _unsure_of_scale(om) else change(True, sees="biomass")
    return {
        "exact": exact,
        "twice as precise": change(survey_noise=management.survey_noise / 2),
        "half as often": change(survey_interval=2 * management.survey_interval),
        "dropped": change(True, surveys=()),
    }


def _unsure_of_scale(om: OperatingModel) -> bool:
    return om.manager.learns or np.ptp(np.log(om.draws["bmsy"])) > 1e-3


def _proposals(valuer: Valuer, cv: float) -> dict[str, Proposal]:
    """Only a manager who learns could use these. A reduced filter has no room for a new catchability."""
    om, proposals = valuer.om, {}
    if not om.learns:
        return {}
    surveyed = with_absolute_survey(om, cv)
    proposals["absolute survey"] = Proposal.of(valuer.gain_in(surveyed), om, cv, yearly=False)
    indexed = with_new_index(om, cv)
    if isinstance(learning := indexed.manager.filter, LearningFilter) and not learning.joint.summarised:
        proposals["new index"] = Proposal.of(valuer.gain_in(indexed), om, cv, yearly=True)
    return proposals
