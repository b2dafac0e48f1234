"""Imported runs as the members of one ensemble."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from fishstate.ages.advice.reference import Given, blim
from fishstate.ages.time_series import log_errors
from fishstate.core.results.family import Members
from fishstate.core.results.fit import Fit
from fishstate.policy.loop.assessment import READING_SD, assessed_as, assessed_biomass

_LIMIT_ON = "SSB over Blim"
_NOTE = (
    "An ensemble has no history, so it has no catch options by age, and its advice is by the precautionary rule. "
    "Unless you give a limit on risk, each run's is its own estimated Blim."
)


def members(fits: Mapping[str, Fit], shares: Mapping[str, float]) -> Members:
    """The run with most weight is the assessment. It stays as far from each other run as it is today."""
    biomass, futures = assessed_biomass(fits[max(fits, key=shares.__getitem__)].operating), {}
    for name, fit in fits.items():
        future = assessed_as(fit.operating, biomass)
        system = future.system.assuming(values={READING_SD: float(log_errors(fit, "ssb")[-2])})
        equations = {**system.equations, _LIMIT_ON: system.expression("biomass") / blim(fit, Given()).value}
        futures[name] = replace(future, system=replace(system, equations=equations))
    return Members(futures, {"limit_on": _LIMIT_ON}, (_NOTE,))
