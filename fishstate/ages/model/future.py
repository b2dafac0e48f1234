"""The stock at age under a quota.

Selectivity stays as it was in the last year, and one factor, the `effort`, scales F at all ages until Baranov's
catch meets the quota. Recruits follow the curve of `ages/recruitment.py`. The manager does not see the
stock, but a yearly assessment of it, for which `policy/loop/assessment.py` has the stand-in.
"""

from __future__ import annotations

import math
from typing import Any

import pytensor.tensor as pt

from fishstate.ages.model.layout import Layout
from fishstate.ages.model.options import Options
from fishstate.ages.per_recruit import HIGHEST_F
from fishstate.ages.recruitment import CURVES, of_form, shape
from fishstate.core.model.declaration import Parameter, Part, State, Survey
from fishstate.core.model.namespace import equation_of

ASSESSMENT_SD = 0.2  # ICES's customary error of a spawning biomass, on the log scale.
_MET = 0.999  # A catch this near the quota meets it.
_WIDEST = 3.0  # Recruits stay within this many sds of their curve.


def quota_part() -> Part:
    return Part(
        equations={
            "effort": _effort,
            "available": lambda N, catch_weight: (N * catch_weight).sum(),
            "landed": lambda catch_mass, catch: pt.switch(catch_mass < _MET * catch, catch_mass, catch),
            "coming_F": lambda F: F,
            "biomass": lambda N, usual_F, spawning_weight, early_F: (
                N * spawning_weight * pt.exp(-early_F * usual_F)
            ).sum(),
            "ssb_per_recruit": lambda per_recruit, usual_F, spawning_weight, early_F: (
                per_recruit * spawning_weight * pt.exp(-early_F * usual_F)
            ).sum(),
            "yield_per_recruit": lambda per_recruit, usual_F, M, catch_weight: (
                per_recruit * catch_weight * usual_F / (usual_F + M) * (1 - pt.exp(-usual_F - M))
            ).sum(),
            "per_recruit": _per_recruit,
            "is_reassessed": lambda: 1.0,
        },
        fitting={
            "effort": lambda: 1.0,
            "available": lambda: math.inf,
            "landed": lambda catch: catch,
            "coming_F": lambda wandering_F: wandering_F,
        },
        surveys={"assessment": Survey(planned=ASSESSMENT_SD)},
    )


def _effort(catch: Any, N: Any, usual_F: Any, usual_fbar: Any, M: Any, catch_weight: Any) -> Any:
    """The factor e on F at which Baranov's equation gives the catch.

    The catch is e·h(e), with h = Σ weight · N · F · (1 − exp(−Z))/Z. Since 1/h is nearly a straight line in e, each
    step solves the equation on its tangent. All but the last use a series in place of the exponential.
    """
    exposed, most, effort = N * catch_weight * usual_F, HIGHEST_F / usual_fbar, 0.0
    for last in (False, False, True):
        Z = effort * usual_F + M
        if last:
            left, inverse = pt.exp(-Z), 1 / Z
            share = (1 - left) * inverse
            fall = (share - left) * inverse
        else:
            share = 1 / (1 + Z * (1 / 2 + Z / 12))
            fall = share * share * (1 / 2 + Z / 6)
        inverse_h = 1 / (exposed * share).sum()
        slope = (exposed * usual_F * fall).sum() * inverse_h**2
        effort = pt.minimum(catch * (inverse_h - slope * effort) / pt.maximum(1 - slope * catch, 0.2), most)
        effort = pt.maximum(effort, catch * inverse_h / 4)
    return pt.minimum(effort, most)


def _per_recruit(usual_F: Any, M: Any) -> Any:
    """The numbers at each age in a steady stock with one recruit a year."""
    survival = pt.exp(-usual_F - M)
    numbers = pt.concatenate([[1.0], pt.cumprod(survival[:-1])])
    return pt.concatenate([numbers[:-1], [numbers[-1] / (1 - survival[-1])]])


def curve_part(layout: Layout, options: Options) -> Part:
    """The parameters' values here only hold their places: each fit estimates them from its own history."""
    lag, numbers, forms = layout.ages[0], layout.crude_numbers(), options.curve_forms()
    first_year = max(layout.years[0] + lag, options.recruits_from or 0)
    parameters = {
        "curve_form": Parameter(value=CURVES.index(forms[0]), lower=-math.inf),
        "curve_level": Parameter(value=numbers[0]),
        "curve_scale": Parameter(value=0.3 * numbers @ layout.spawning_weight[0] or 1.0, units="biomass"),
        "curve_sd": Parameter(value=0.5),
        "curve_correlation": Parameter(value=0.0, lower=-1, upper=1),
        "curve_allowed": Parameter(value=1.0, labels=forms),
        "curve_from": Parameter(value=float(first_year)),
    }

    def on_curve(spawners: Any, form: Any, level: Any, scale: Any) -> Any:
        return level * of_form(form, {name: shape(name, spawners / scale, pt) for name in forms}, pt)

    def curve_recruits(
        recruits: Any, last_expected: Any, next_expected: Any, curve_sd: Any, curve_correlation: Any, curve_eps: Any
    ) -> Any:
        last = pt.log(recruits / last_expected)
        error = curve_correlation * last + pt.sqrt(1 - curve_correlation**2) * curve_sd * curve_eps
        return next_expected * pt.exp(pt.clip(error, -_WIDEST * curve_sd, _WIDEST * curve_sd))

    curve = ["curve_form", "curve_level", "curve_scale"]
    equations = {
        "parents": _spawners(lag),
        "next_parents": _spawners(lag - 1),
        "last_expected": equation_of(["parents", *curve], on_curve),
        "next_expected": equation_of(["next_parents", *curve], on_curve),
        "curve_recruits": curve_recruits,
        "coming_recruits": lambda curve_recruits: curve_recruits,
    }
    # Before the first year, the spawners are taken to have been as in it.
    past = State(
        initial=lambda biomass: biomass,
        step=lambda ssb, past_ssb: pt.concatenate([[ssb], past_ssb[:-1]]),
        labels=range(1, lag + 1),
    )
    return Part(
        parameters=parameters,
        shocks=["curve_eps"],
        equations=equations,
        fitting={"coming_recruits": lambda fitted_recruits: fitted_recruits},
        states={"past_ssb": past} if lag else {},
    )


def _spawners(years_ago: int) -> Any:
    if years_ago > 0:
        return lambda past_ssb: past_ssb[years_ago - 1]
    return equation_of(["ssb" if years_ago == 0 else "coming_ssb"], lambda spawners: spawners)
