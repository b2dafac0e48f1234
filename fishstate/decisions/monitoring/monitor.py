"""What each survey is worth to the fishery as it is run, and which can be cut.

The procedure stays the advised one, and nothing is tuned again. Its buffer follows the manager's doubt, so poorer data
cost catch. Every change meets the same paths, so small differences can be measured. Monitoring is also there to catch
surprises, so each change is run again in a stock whose productivity has fallen.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.decisions.advice.options import advised_policy
from fishstate.decisions.basis import advising_model
from fishstate.decisions.monitoring.changes import DROPPED, HALVED, SHARPER, assessment_error, changes, check_settings
from fishstate.policy import Outcome, Policy
from fishstate.policy.constants import PRODUCTIVITY_LOSS
from fishstate.policy.loop.departure import departed
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.outcome import score, standard_error
from fishstate.policy.results import Result
from fishstate.support.errors import InputError, UnsupportedError
from fishstate.support.files import plain
from fishstate.support.progress import announce
from fishstate.support.wording import figure, listed

if TYPE_CHECKING:
    import pandas as pd

PATHS = 16_384
_SMALL_LOSS = 1.0  # Percent. With no cost to set against it, a cut that loses less is worth a look.
_SMALL_RISK = 0.01  # What a cut may add to a worst year's risk that is over the limit.
_LOST = 0.5  # Above this risk the typical path is under the limit, so more noise lifts more paths over it.
_ON_A_FIT = (
    "The assessment is not rerun: its error is worked out from how each survey sees each age, as if the model were "
    "right. A survey's power to show that it is wrong is not valued, and with real refits the loss and the risk can be "
    "several times those shown. Before you cut a survey, run `evaluate` with `surveys` naming the rest."
)
_ON_AN_IMPORT = (
    "The assessment is not rerun: its error is worked out from the precision of each index. A survey's ages and "
    "lengths are not valued, nor its power to show that the model is wrong, so it may be worth much more. Rerun the "
    "assessment without it before you cut it."
)


class Option(NamedTuple):
    """One change of monitoring, against going on as now. A loss is negative, and a risk is a share.

    survey, change    what is changed, and how. `survey` is None for the time between assessments
    value, se         the change in the fishery's present value, and its standard error
    percent, yearly   the same as a percentage, and as a level amount a year
    saved, net        the present value of the costs saved, or None if none was given; and `value` plus that
    catch_change      in the mean yearly catch
    risk_change       in the mean risk, with its standard error `risk_se`
    worst_risk        the risk in the worst year, and `stressed_risk` the same if productivity falls
    assessment_sd     if the surveys act through an assessment's errors, the log sd of its biomass in the long run
    """

    survey: str | None
    change: str
    value: float
    se: float
    percent: float | None
    yearly: float
    saved: float | None
    net: float
    catch_change: float
    risk_change: float
    risk_se: float
    worst_risk: float
    stressed_risk: float
    assessment_sd: float | None = None

    @property
    def label(self) -> str:
        return f"{self.survey or 'assessed'} {self.change}"


@dataclass(frozen=True, eq=False, repr=False)
class Monitoring(Result):
    """What each change of monitoring would do. `monitor` makes it.

    Its `sentences()` offer a cut if it is safe and pays for itself.

    Attributes
    ----------
    options
        The rows of `table`, one for each change.
    value
        The fishery's present value with no change.
    worst_risk, stressed_risk
        The risk in the worst year with no change: as fitted, and if productivity falls by a quarter.
    assessment_sd
        For a stock at age, the log sd of its assessed biomass with no change. Otherwise it is None.
    can_refit
        Whether the assessment behind that sd was fitted here, so that `evaluate` can rerun it.
    policy, creep
        The policy that was run, and the yearly rise in each index's catchability that was assumed.
    warnings
        Sentences on anything doubtful or assumed.
    """

    policy: Policy
    options: Sequence[Option]
    value: float
    worst_risk: float
    stressed_risk: float
    creep: Mapping[str, float]
    warnings: tuple[str, ...] = ()
    assessment_sd: float | None = None
    can_refit: bool = False

    def table(self) -> pd.DataFrame:
        """Each change, against going on as now on the same paths. A loss is negative, and a risk is a share.

        Returns
        -------
        pandas.DataFrame
            A row for each change.

            - `survey`, `change`: what is changed, and how. `survey` is missing for the time between assessments.
            - `value`, `se`: the change in the fishery's present value, and its standard error.
            - `percent`, `yearly`: the same as a percentage, and as a level amount a year.
            - `saved`, `net`: the present value of the costs saved, if they were given, and `value` plus that.
            - `catch_change`: the change in the mean yearly catch, in the catch's units.
            - `risk_change`, `risk_se`: the change in the mean risk, and its standard error.
            - `worst_risk`: the risk in the worst year after the change.
            - `stressed_risk`: the same if productivity falls by a quarter.
            - `assessment_sd`: for a stock at age, the log sd of its assessed biomass after the change.
        """
        import pandas as pd

        labels = pd.Index([option.label for option in self.options], name="option")
        return pd.DataFrame(self.options, labels)

    def _shown(self) -> pd.DataFrame:
        return self.table()[["catch_change", "value", "se", "percent", "net", "worst_risk", "stressed_risk"]]

    def to_dict(self) -> dict[str, Any]:
        options = [option._asdict() | {"affordable": self.is_affordable(option)} for option in self.options]
        present = {name: getattr(self, name) for name in ("value", "worst_risk", "stressed_risk", "creep")}
        present["assessment_sd"] = self.assessment_sd
        return plain({"options": options, **present, "advice": self.sentences(), "warnings": self.warnings})

    def is_safe(self, option: Option) -> bool:
        """Whether the risk stays within the limit, or hardly rises, both as fitted and if productivity falls."""
        surveys = {one.survey for one in self.options if one.survey}
        if self.assessment_sd and option.change == DROPPED and len(surveys) == 1:
            return False  # The stand-in would still follow the stock, as no assessment can without any index.
        if self.assessment_sd and option.survey and option.worst_risk > self.worst_risk + _SMALL_RISK:
            return False  # Real refits can add several times the risk that the stand-in does.
        pairs = ((option.worst_risk, self.worst_risk), (option.stressed_risk, self.stressed_risk))
        return all(after <= max(self.policy.management.max_risk, before + _SMALL_RISK) for after, before in pairs)

    def is_affordable(self, option: Option) -> bool:
        """Whether it is safe, and pays for itself. A cut whose cost was not given must lose little.

        One that brings a risk that was too high within the limit is worth its price.
        """
        if option.worst_risk <= self.policy.management.max_risk < self.worst_risk - _SMALL_RISK:
            return self.is_safe(option)
        if option.saved is None and option.survey and self.assessment_sd:
            return False  # Only part of that survey's worth is known, so a small loss is no reason to cut it.
        if option.saved is None:
            return self.is_safe(option) and option.change != SHARPER and (option.percent or 0) > -_SMALL_LOSS
        return self.is_safe(option) and option.net > 2 * option.se

    def sentences(self) -> list[str]:
        surveys = dict.fromkeys(option.survey for option in self.options)
        best = {survey: self._best_cut(survey) for survey in surveys}
        said = [*self._on_the_limit(), *self._on_the_best_survey()]
        said += [self._on_survey(survey, cut) for survey, cut in best.items() if survey]
        if assessed := best.get(None):
            said.append(f"The stock could be assessed {assessed.change}, which {self._effect(assessed)}.")
        elif least := next((option for option in self.options if option.survey is None), None):
            said.append(f"Keep assessing as often as now: {least.change} {self._effect(least)}.")
        for option in self.options:
            if option.change == SHARPER and self.is_affordable(option):
                said.append(f"Making {option.survey} twice as precise pays: it {self._effect(option)}.")
        if sum(cut is not None for cut in best.values()) > 1:
            said.append("Each cut is judged with all else kept, so make one, and then ask again about the rest.")
        if self.stressed_risk > _LOST:
            said.append(
                f"If productivity falls by {PRODUCTIVITY_LOSS:.0%}, this rule will probably take the stock under its "
                "limit. Poorer data can then lower that risk by luck alone, so do not rank the changes by it."
            )
        if self.assessment_sd:
            said.append(_ON_A_FIT if self.can_refit else _ON_AN_IMPORT)
        if self.creep:
            rises = listed([f"{name} by {100 * rise:g}%" for name, rise in self.creep.items()])
            said.append(f"Catchability is taken to creep up each year, unknown to the manager: {rises}.")
            if self.assessment_sd:
                said.append("Creep raises the quotas, so an index that creeps may add value only by adding risk.")
        elif sum(survey is not None for survey in surveys) > 1:
            said.append("No index is taken to creep. If one from the fishery may, give its creep: the rest then count.")
        return said

    def _on_the_limit(self) -> list[str]:
        """If the risk is too high as things are, the change that does most about it."""
        safest = min(self.options, key=lambda option: option.worst_risk)
        if self.worst_risk <= max(self.policy.management.max_risk, safest.worst_risk) + _SMALL_RISK:
            return []
        return [
            f"As things are, the risk reaches {self.worst_risk:.1%} in the worst year, which is over the limit. With "
            f"{safest.label} it would be {safest.worst_risk:.1%}."
        ]

    def _on_the_best_survey(self) -> list[str]:
        """Of those behind an assessment: the one that it needs most, and what is lacking to judge a cut."""
        dropped = [option for option in self.options if option.change == DROPPED]
        if not (self.assessment_sd and dropped):
            return []
        if len(dropped) == 1:
            return [f"Keep {dropped[0].survey}: without it the assessment has no index of the stock."]
        best = max(dropped, key=lambda option: option.assessment_sd or 0.0)
        said = [f"The assessment relies most on {best.survey}."]
        if uncosted := [str(option.survey) for option in dropped if option.saved is None]:
            said.append(f"Keep {listed(uncosted)} unless a cut saves more than it loses. Give `costs` to find out.")
        return [" ".join(said)]

    def _best_cut(self, survey: str | None) -> Option | None:
        """The one that saves most, or without costs the deepest."""
        cuts = [one for one in self.options if one.survey == survey and one.change != SHARPER]
        if not (cuts := list(filter(self.is_affordable, cuts))):
            return None
        if cuts[0].saved is not None:
            return max(cuts, key=lambda one: one.net)
        return cuts[0] if survey else cuts[-1]

    def _on_survey(self, survey: str, cut: Option | None) -> str:
        own = {option.change: option for option in self.options if option.survey == survey}
        if cut is None and self.assessment_sd:
            keep = "" if own[DROPPED].saved is None else f"Keep {survey} as it is. "
            return f"{keep}Dropping {'it' if keep else survey} {self._effect(own[DROPPED])}."
        if cut is None:
            return f"Keep {survey} as it is. Making it half as often {self._effect(own[HALVED])}."
        if cut.change == DROPPED:
            return f"{survey} could be dropped, which {self._effect(cut)}."
        return (
            f"Keep {survey}, but it could be made half as often, which {self._effect(cut)}. Dropping it "
            f"{self._effect(own[DROPPED])}."
        )

    def _effect(self, option: Option) -> str:
        if abs(option.value) <= 2 * option.se:
            parts = ["change the value by nothing that can be told from zero"]
        else:
            share = f" ({abs(option.percent):.2g}% of the value)" if option.percent else ""
            parts = [f"{'add' if option.value > 0 else 'cost'} {figure(abs(option.yearly), 2)} a year{share}"]
        if option.saved:
            parts.append(
                f"{'gain' if option.net > 0 else 'lose'} {figure(abs(option.net), 2)} in all once its cost counts"
            )
        if option.survey and option.assessment_sd and self.assessment_sd:
            parts.append(f"take the assessment's error from {self.assessment_sd:.1%} to {option.assessment_sd:.1%}")
        if abs(option.worst_risk - self.worst_risk) > _SMALL_RISK:
            parts.append(f"take the worst year's risk from {self.worst_risk:.1%} to {option.worst_risk:.1%}")
        elif option.stressed_risk > self.stressed_risk + _SMALL_RISK:
            rise = f"from {self.stressed_risk:.1%} to {option.stressed_risk:.1%}"
            parts.append(f"raise the worst year's risk {rise} if productivity falls by {PRODUCTIVITY_LOSS:.0%}")
        return f"would {listed(parts)}"


def monitor(
    fit: Fit,
    policy: Policy | None = None,
    *,
    costs: Mapping[str, float] | None = None,
    creep: Mapping[str, float] | None = None,
    paths: int = PATHS,
    seed: int = DEFAULT_SEED,
    **settings: Any,
) -> Monitoring:
    """Find what each change of monitoring would do to the catch and the risk, under the advised rule as it stands.

    Each survey in turn is "dropped", made "half as often", and made "twice as precise" at four times the cost. The
    stock is also assessed only every 2, 3 or 5 years.

    Parameters
    ----------
    fit
        A fit that has at least one survey.
    policy
        The policy to run. None takes the one that `advise` would advise under the same settings.
    costs
        By survey, the cost of making it once. The key "assessment" has the cost of one assessment. They are in the
        units of the value: money if you give a `price`, and otherwise catch.
    creep
        By index, a yearly rise in catchability that the manager does not know of, as a share from −0.2 to 0.2. Give it
        for any index that comes from the fishery.
    paths
        The number of simulated futures.
    seed
        The seed of the random numbers. The same seed gives the same result.
    **settings
        `economics` and `management`, or any of the fields of `Economics` and `Management`, such as
        `discount_rate=0.03`. What they leave open is taken from the `policy`, or else has its default.

    Returns
    -------
    Monitoring
        Its `table()` has a row for each change, and its `sentences()` say which cuts are safe and pay.

    Examples
    --------
    >>> import fishstate as fs
    >>> values = {"r": 0.4, "K": 1000, "process_sd": 0.1, "biomass": 400, "index_sd": 0.2}
    >>> known = fs.assume(fs.models.schaefer(), values)
    >>> dropped = fs.monitor(known, costs={"survey": 2}, horizon=20, paths=1000).table().loc["survey dropped"]
    >>> bool(dropped.value < 0), round(dropped.saved)
    (True, 26)
    """
    om, costs, creep = advising_model(fit, policy, seed, settings), costs or {}, creep or {}
    check_settings(costs, creep, list(om.calendars), [name for name in om.calendars if name not in om.system.series])
    if not om.system.monitored:
        raise UnsupportedError(
            f"{om.system.name} has no survey here, so there is no monitoring to value. Add an index."
        )
    if om.management.sees != "survey":
        raise InputError("a rule that is shown the true biomass has no use for surveys. Set sees = 'survey'.")
    policy = policy or advised_policy(fit, economics=om.economics, management=om.management, seed=seed)
    announce("Trying each change of monitoring")
    truth = OperatingModel(departed(fit, creep=creep), om.economics, om.management, seed) if creep else om
    stressed = departed(fit, creep=creep, productivity_loss=PRODUCTIVITY_LOSS)
    stress = OperatingModel(stressed, om.economics, om.management, seed)

    def run(world: OperatingModel, count: int = paths) -> Outcome:
        return score(world, policy.procedure, count)

    now, annuity, options = run(truth), om.discounts.sum() * om.system.step_length, []
    for change, under_stress in zip(changes(truth, costs), changes(stress, costs), strict=True):
        outcome = run(change.om)
        gain, added = outcome.gain(now), (outcome.totals["risk"] - now.totals["risk"]) / om.steps
        options.append(
            Option(
                survey=change.survey,
                change=change.change,
                value=gain.value,
                se=gain.se,
                percent=gain.percent,
                yearly=gain.value / annuity,
                saved=change.saved,
                net=gain.value + (change.saved or 0.0),
                catch_change=(outcome.mean_catch - now.mean_catch) / om.system.step_length,
                risk_change=gain.risk_change,
                risk_se=standard_error(added, now.blocks),
                worst_risk=outcome.worst_risk,
                stressed_risk=run(under_stress.om, max(paths // 2, 4)).worst_risk,
                assessment_sd=assessment_error(change.om),
            )
        )
    stressed_risk, warnings = run(stress, max(paths // 2, 4)).worst_risk, (*policy.warnings, *now.warnings)
    said, error = tuple(dict.fromkeys(warnings)), assessment_error(om)
    return Monitoring(policy, options, now.value, now.worst_risk, stressed_risk, creep, said, error, bool(om.rhythms))
