"""What a case at age leaves to be worked out from its fit: the limit on the stock, and the interim year's catch."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

from fishstate import estimators
from fishstate.ages.advice.options import CatchOptions, catch_options, interim_catch
from fishstate.ages.advice.reference import blim
from fishstate.core.results.fit import Fit
from fishstate.policy import Management
from fishstate.support.progress import announce


@lru_cache(maxsize=1)
def _by_laplace(fit: Fit) -> Fit:
    """Reference points are read from an optimum, as is the custom, whichever fit the rule rests on."""
    if fit.method != "bayes" or fit.stock is None:
        return fit
    announce("Fitting by laplace, for the reference points")
    return estimators.fit(fit.system, fit.stock, "laplace")


def completed(fit: Fit, management: Management) -> Management:
    """With Blim as the limit and a catch for the interim year, unless the case gives its own.

    There is an interim year if a survey has been made since the last catch: that year's quota is then already set.
    """
    if (agreed := management.agreed) is None or not (fit.stock and fit.stock.at_age):
        return management
    surveyed = any(fleet.seen[-1].any() for fleet in fit.stock.at_age.fleets.values())
    fit, management = _by_laplace(fit), replace(management, agreed=None)
    limit = blim(fit, agreed.get("blim"))
    if management.has_usual_limit:
        management = replace(management, limit_level=limit.value)
    fbar = agreed.get("interim_f", "unchanged" if surveyed else "none")
    if management.interim or fbar == "none":
        return management
    return replace(management, interim=(interim_catch(fit, None if fbar == "unchanged" else fbar),))


def options_under(fit: Fit, management: Management, seed: int) -> CatchOptions | None:
    if management.agreed is None or fit.method == "given":
        return None
    given = {key: value for key, value in management.agreed.items() if key != "interim_f"}
    if management.limit_on == "biomass" and management.limit_level is not None:
        given.setdefault("blim", management.limit_level)
    interim = completed(fit, management).interim
    announce("Simulating the reference points")
    return catch_options(_by_laplace(fit), interim, management.last_quota, seed, **given)
