"""The value of information: how much more the best rule earns, at the same risk, when more is known.

Each figure is what a rule that was really found gained on fresh paths, so it errs low rather than high.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.decisions.basis import operating_model_for, tuned
from fishstate.decisions.information.experiments import Baseline, Experiment
from fishstate.decisions.information.groups import Groups, knowing, knowing_all, undivided, varying
from fishstate.policy import ConstantCatch, Forecast, Gain, Policy
from fishstate.policy.loop.manager import fished_states
from fishstate.policy.loop.operating_model import REFERENCE_POINTS, OperatingModel
from fishstate.policy.results import Result
from fishstate.policy.solvers import TEST_PATHS
from fishstate.policy.sops.tuning import PATHS
from fishstate.support.errors import InputError
from fishstate.support.files import plain
from fishstate.support.progress import announce
from fishstate.support.wording import figure

if TYPE_CHECKING:
    import pandas as pd

_CUTS, _JOINT_CUTS = 3, 5
_PATHS_PER_GROUP = 32


@dataclass(frozen=True, eq=False, repr=False)
class Information(Result):
    """Gains over the best single rule, in the units of its value and as percentages of it.

    `survey` holds changes to what is seen of the stock, so a poorer survey has a negative gain. `forecast` is net
    of what a useless one earns; `response` has both parts, and the weight that the rule gives each forecast.
    """

    policy: Policy
    evpi: Gain
    evppi: Mapping[str, Gain]
    survey: Mapping[str, Gain] | None
    forecast: Gain | None
    response: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def table(self) -> pd.DataFrame:
        import pandas as pd

        gains = [("all parameters", "evpi", self.evpi), *((k, "evppi", v) for k, v in self.evppi.items())]
        gains += [(name, "survey", gain) for name, gain in (self.survey or {}).items()]
        gains += [("forecast", "forecast", self.forecast)] if self.forecast else []
        rows = [{"question": name, "kind": kind, **gain.to_dict()} for name, kind, gain in gains]
        return pd.DataFrame(rows).set_index("question")

    def to_dict(self) -> dict[str, Any]:
        return plain(
            {
                "evpi": self.evpi.to_dict(),
                "evppi": {name: gain.to_dict() for name, gain in self.evppi.items()},
                "survey": self.survey and {name: gain.to_dict() for name, gain in self.survey.items()},
                "forecast": self.forecast and {**self.forecast.to_dict(), **self.response},
                "value": self.policy.value,
                "warnings": self.warnings,
            }
        )

    def sentences(self) -> list[str]:
        said = [f"Knowing every parameter would add {_amount(self.evpi)}."]
        if not self.evppi:
            said = ["The parameters are taken as known, so there is nothing to learn about them."]
        elif worthwhile := [name for name, gain in self.evppi.items() if gain.distinct]:
            best = max(worthwhile, key=lambda name: self.evppi[name].value)
            said.append(f"The most useful one to know is {best}, which would add {_amount(self.evppi[best])}.")
        survey = self.survey or {}
        if "exact" in survey:
            said.append(f"Knowing the stock exactly each year would add {_amount(survey['exact'])}.")
        if "dropped" in survey:
            said.append(
                f"Surveys twice as precise would add {_amount(survey['twice as precise'])}; "
                f"dropping them would cost {_amount(survey['dropped'])}."
            )
        if self.forecast:
            subjects = ", ".join(
                f"{f['of']} (horizon {f['horizon']}, skill {f['skill']:g})" for f in self.response["forecasts"]
            )
            said.append(f"A forecast of {subjects} would add {_amount(self.forecast)}.")
        return said


def _amount(gain: Gain) -> str:
    if not gain.distinct:
        return "nothing that can be told from zero"
    # A share of a fishery that is all but shut says nothing.
    percent = abs(gain.percent or 0)
    share = f", or {percent:.2f}% of the fishery's value" if 0 < percent <= 1000 else ""
    return f"{figure(abs(gain.value))} ± {figure(gain.se, 2)}{share}"


def value_of_information(
    fit: Fit,
    policy: Policy | None = None,
    *,
    groups: Mapping[str, Sequence[str]] | None = None,
    forecast: Forecast | Sequence[Forecast] | bool = True,
    paths: int = PATHS,
    test_paths: int = TEST_PATHS,
    seed: int = DEFAULT_SEED,
    **settings: Any,
) -> Information:
    """What it is worth to know the parameters (EVPI), each one (EVPPI), the stock, or the coming environment.

    `groups` names further sets of parameters or reference points, such as `{"growth": ["r", "K"]}`. By default
    the `forecast` is a perfect one of the coming step's shock. A SOPS `policy` for this fit is used as it is.
    """
    om = operating_model_for(fit, policy, seed, settings)
    sets = {name: [name] for name in varying(om)} | _named_sets(om, groups or {})
    forecasts = _forecasts(om, forecast)
    policy = tuned(om, policy, paths=paths, test_paths=test_paths)
    baseline = Baseline(om, policy, paths, test_paths)
    announce("Valuing the parameters")
    evpi = _parameters(baseline, knowing_all(om) if varying(om) else None)
    evppi = {
        label: _parameters(baseline, knowing(om, names, _CUTS if len(names) == 1 else _JOINT_CUTS))
        for label, names in sets.items()
    }
    announce("Valuing surveys and forecasts")
    warnings = list(policy.warnings)
    if not om.sampled and fit.size >= 20 and len(varying(om)) > 1:
        warnings.append(
            f"The {fit.size} draws are taken as all that may be true, so one parameter can give away the rest. "
            "If they are a sample, give 200 or more."
        )
    net, response = _forecast(baseline, forecasts) if forecasts else (None, {})
    return Information(policy, evpi, evppi, _survey(baseline), net, response, tuple(warnings))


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


def _at_least_nothing(gain: Gain) -> Gain:
    """News can always be ignored, so a search that lost by it has shown no more than that."""
    return gain if gain.value >= 0 else replace(gain, value=0.0, percent=gain.percent and 0.0)


def _parameters(baseline: Baseline, groups: Groups | None) -> Gain:
    if groups is None or len(groups) == 1:
        return Gain.of(0.0, 0.0, baseline.policy.value)
    paths = max(baseline.paths, _PATHS_PER_GROUP * len(groups))
    afresh = not (baseline.noisy and baseline.om.is_long_run)
    return _at_least_nothing(Experiment(baseline, baseline.om, groups, baseline.rule, paths, afresh).gain())


def _survey(baseline: Baseline) -> dict[str, Gain] | None:
    om, management = baseline.om, baseline.om.management

    def change(afresh: bool = False, **settings: Any) -> Gain:
        other = om.changed(**settings)
        return Experiment(baseline, other, undivided(other, om.manager), baseline.rule, afresh=afresh).gain()

    if management.sees == "biomass":
        return {"exact": _at_least_nothing(change(True, assessment_sd=0.0))} if management.assessment_sd else None
    if not om.surveys:
        return None
    # Tonnes are not always the better thing to know: an index also tells how depleted the stock is.
    exact = max(change(True, sees="biomass"), change(survey_noise=0.0), key=lambda gain: gain.value)
    return {
        "exact": _at_least_nothing(exact),
        "twice as precise": _at_least_nothing(change(survey_noise=management.survey_noise / 2)),
        "half as often": change(survey_interval=2 * management.survey_interval),
        "dropped": change(True, surveys=()),
    }


def _forecasts(om: OperatingModel, forecast: Forecast | Sequence[Forecast] | bool) -> list[Forecast]:
    if forecast is True:
        system = om.system
        used = system.uses(f"next:{name}" for name in fished_states(system))
        shocks = [name for name in system.shocks if name in used]
        return [Forecast(shocks[0], horizon=0)] if len(shocks) == 1 else []
    forecasts: list[Any] = [] if not forecast else list(forecast) if isinstance(forecast, list | tuple) else [forecast]
    if not all(isinstance(one, Forecast) for one in forecasts):
        raise InputError("`forecast` must be a Forecast, such as Forecast('eps', horizon=0, skill=0.7), or a list.")
    return forecasts


def _forecast(baseline: Baseline, forecasts: Sequence[Forecast]) -> tuple[Gain, dict[str, Any]]:
    """A binary forecast scales the quota. Any other is added to the biomass, if the rule looks at that."""
    om, rule = baseline.om, baseline.rule
    named = {f"{f.of}+{f.horizon}": f for f in forecasts}
    scaling = [name for name, f in named.items() if f.binary or isinstance(rule, ConstantCatch)]
    rule = replace(
        rule,
        shift={**rule.shift, **{name: 0.0 for name in named if name not in scaling}},
        response={**rule.response, **dict.fromkeys(scaling, 0.0)},
    )
    informed, useless = (
        Experiment(baseline, other, undivided(other, om.manager), rule)
        for given in (named, {name: f.useless() for name, f in named.items()})
        for other in [om.changed(forecasts={**om.management.forecasts, **given})]
    )
    # Any excuse to fish less can mend a rule that overreacts, so each search may start from the other's answer.
    gross = informed.gains()
    useless.starts.append(informed.rules()[0][0].vector)
    idle = useless.gains()
    if useless.gain(idle).value > informed.gain(gross).value:
        informed.starts.append(useless.rules()[0][0].vector)
        gross = informed.gains()
    idle *= useless.gain(idle).value > 0
    ((best, _),) = informed.rules()
    weights = {**best.shift, **best.response}
    response = {
        "gross": _at_least_nothing(informed.gain(gross)).to_dict(),
        "useless": useless.gain(idle).to_dict(),
        "forecasts": [
            asdict(f) | {"response" if name in scaling else "shift": weights[name]} for name, f in named.items()
        ],
    }
    return _at_least_nothing(informed.gain(gross - idle)), response
