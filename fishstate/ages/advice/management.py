"""Managing a stock at age: what a case leaves to be worked out from its fit, and the rules and options that follow.

Reference points and the short forecast are read from an optimum, as is the custom. So where the rules are tested on a
posterior, these come from the same model's fit by Laplace.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from fishstate import estimators
from fishstate.ages.advice.assumptions import Assumptions
from fishstate.ages.advice.forecast import Projection, through
from fishstate.ages.advice.options import PATHS, CatchOptions, catch_options, ices_rule, points_of, to_advice_year
from fishstate.ages.advice.reference import Given, blim
from fishstate.ages.time_series import estimated
from fishstate.core.results.contents import DEFAULT_SEED
from fishstate.core.results.fit import Fit
from fishstate.policy import Management, Policy, Rule
from fishstate.policy.management import USUAL_OPTIONS
from fishstate.policy.rules import TargetF
from fishstate.support.progress import announce

TUNED = "Tuned precautionary rule"


@lru_cache(maxsize=1)
def by_laplace(fit: Fit) -> Fit:
    if fit.method != "bayes" or fit.stock is None:
        return fit
    announce("Fitting by laplace, for the reference points")
    return estimators.fit(fit.system, fit.stock, "laplace")


def completed(fit: Fit, management: Management) -> Management:
    """With Blim as the limit and a catch for the interim year, unless the case gives its own.

    There is an interim year if a survey has been made since the last catch: that year's quota is then already set.
    """
    if management.agreed is None or not (fit.stock and fit.stock.at_age):
        return replace(management, agreed=None)
    agreed, surveyed = management.agreed, any(fleet.seen[-1].any() for fleet in fit.stock.at_age.fleets.values())
    if management.has_usual_limit:
        limit = blim(by_laplace(fit), Given.of(agreed)).value
        management = replace(management, limit_level=limit, agreed={"blim": None, **agreed})
    fbar = agreed.get("interim_f", "unchanged" if surveyed else "none")
    if not management.interim and fbar != "none":
        management = replace(management, interim=(_interim_catch(by_laplace(fit), fbar, Assumptions.of(agreed, fit)),))
    return replace(management, agreed={**(management.agreed or {}), "interim_f": "none"})


def _interim_catch(fit: Fit, fbar: float | str, assumptions: Assumptions) -> float:
    past = estimated(fit, "fbar")[:-1]
    usual = {"unchanged": past[-1], "mean": past[-max(assumptions.selectivity_years, 3) :].mean()}
    target = {"fbar": usual[fbar] if isinstance(fbar, str) else fbar}
    return through(Projection(fit, PATHS, DEFAULT_SEED, assumptions), [target])[0].median("catch")


def _given(management: Management) -> dict:
    """What is agreed, with any limit of the policy's own as Blim."""
    given = {key: value for key, value in (management.agreed or {}).items() if key != "interim_f"}
    return ({"blim": management.limit_level} if management.limit_on == "biomass" else {}) | given


def usual_rules(fit: Fit, management: Management) -> dict[str, Rule]:
    points, _ = points_of(by_laplace(fit), Given.of(_given(management)))
    return {"fmsy": TargetF(points["fmsy"].value), "ices": ices_rule(points)}


def forecast_catch(fit: Fit, management: Management, rule: Rule, seed: int) -> float | None:
    if not isinstance(rule, TargetF):
        return None
    now = to_advice_year(by_laplace(fit), management.interim, Assumptions.of(management.agreed, fit), seed)[-1]
    return round(now.following(rule).median("catch"), 4)


def options_under(fit: Fit, management: Management, policies: Mapping[str, Policy], seed: int) -> CatchOptions:
    """With rows for the tuned rule and the managers' own. The first of `policies` is advised, and comes first."""
    management = completed(fit, management)
    options = catch_options(by_laplace(fit), management.interim, management.last_quota, seed, **_given(management))
    if not policies:
        return options
    bases = {name: name for name in policies if name not in USUAL_OPTIONS}
    bases |= {"precautionary": TUNED} if "precautionary" in policies else {}
    (advised, policy), *_ = policies.items()
    if advised != "ices" or policy.catch != policy.forecast_catch:
        bases[advised] = bases.get(advised, "ICES MSY rule, within its limits" if advised == "ices" else advised)
    return options.beside({basis: policies[name].catch for name, basis in bases.items()}, bases.get(advised))
