"""Reference points of a stock at age, by the steps that ICES working groups take.

Blim       a judgement from the pairs of spawners and recruits, or given
Bpa        Blim × exp(1.645 s), with s the sd of the last log SSB, or 0.2 if that is more
Btrigger   Bpa
Flim       gives SSB < Blim half the time, on a hockey stick that breaks at Blim, with no error and no trigger
Fpa        gives SSB < Blim 5% of the time, with error and the trigger
FMSY       gives the highest median landings, with error and no trigger, but is at most Fpa. Its range keeps 95%
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fishstate.ages.advice.assumptions import KEYS
from fishstate.ages.advice.long_run import LongRun, Simulator
from fishstate.ages.curves import curve_draws, paired_years
from fishstate.ages.per_recruit import HIGHEST_F, PerRecruit
from fishstate.ages.recruitment import CURVES, fitted_curves
from fishstate.ages.time_series import estimated, log_errors
from fishstate.core.results.fit import Fit
from fishstate.support.errors import InputError, unknown
from fishstate.support.settings import check_number

BLIM_BASES = {
    "break": "the break of a hockey stick",
    "strong": "the lowest SSB that gave recruits in the top quarter",
    "lowest": "the lowest SSB seen",
}
OTHER_KEYS = ("interim_f", *KEYS)
_LEAST_SD, _ONE_SIDED_95, _RISK, _RANGE = 0.2, 1.645, 0.05, 0.95
_TARGETS = np.append(0, np.geomspace(0.02, HIGHEST_F, 16))
_FINER = 17
_USUAL_MARGIN = 1.4  # Of Bpa over Blim.


@dataclass(frozen=True, kw_only=True)
class Given:
    """Reference points that are already agreed. `blim` may also name one of `BLIM_BASES`."""

    blim: float | str | None = None
    bpa: float | None = None
    btrigger: float | None = None
    fmsy: float | None = None
    fmsy_lower: float | None = None
    fmsy_upper: float | None = None
    fpa: float | None = None
    flim: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name == "blim" and isinstance(value, str):
                if value not in BLIM_BASES:
                    raise unknown("basis of Blim", value, BLIM_BASES)
            elif value is not None:
                check_number(name, value, 1e-30, HIGHEST_F if name.startswith("f") else np.inf)

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Given:
        """From `[ages.advice]`, whose other keys are known too."""
        points = [one.name for one in fields(cls)]
        for name in values.keys() - {*points, *OTHER_KEYS}:
            raise unknown("reference point", name, [*points, *OTHER_KEYS])
        return cls(**{name: value for name, value in values.items() if name in points})


@dataclass(frozen=True)
class Point:
    """`value` is NaN if there is no such point, and `basis` says how it was found."""

    value: float
    basis: str


def pairs(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The estimated spawners, and the recruits that they bore."""
    assert fit.stock is not None
    paired = paired_years(fit.system, fit.stock)
    return estimated(fit, "parents")[paired], estimated(fit, "recruits")[paired]


def blim(fit: Fit, agreed: Given) -> Point:
    """By default the break, unless most of the years lie below it: those data show no level at which recruits fail.

    An estimate is held under any agreed Bpa or Btrigger, by the usual margin.
    """
    highest, given = estimated(fit, "ssb").max(), agreed.blim
    for name in ("blim", "bpa", "btrigger"):
        if not isinstance(level := getattr(agreed, name), str | None) and not highest / 1000 < level < 10 * highest:
            raise InputError(f"{name} is {level:g}, but the SSB is at most {highest:,.0f}. Give it in the same units.")
    if given is not None and not isinstance(given, str):
        return Point(float(given), "given")
    spawners, recruits = pairs(fit)
    evenly = np.full((1, len(recruits)), 1 / len(recruits))
    levels = {
        "break": fitted_curves(spawners, recruits, ["hockey-stick"], evenly)["curve_scale"].item(),
        "strong": spawners[recruits >= np.quantile(recruits, 0.75)].min(),
        "lowest": spawners.min(),
    }
    if given is None:
        given = "break" if levels["break"] <= max(np.median(spawners), levels["strong"]) else "strong"
        if (ceiling := (agreed.bpa or agreed.btrigger or np.inf) / _USUAL_MARGIN) < levels[given]:
            return Point(ceiling, f"the agreed {'Bpa' if agreed.bpa else 'Btrigger'} over {_USUAL_MARGIN}")
    return Point(float(levels[given]), BLIM_BASES[given])


def reference_points(fit: Fit, given: Given, seed: int) -> tuple[dict[str, Point], LongRun]:
    """The points by name, and the long run without a trigger from which FMSY is read."""

    def settled(name: str, value: float, basis: str) -> Point:
        stated = getattr(given, name)
        return Point(float(value), basis) if stated is None else Point(float(stated), "given")

    limit = blim(fit, given)
    sd = max(float(log_errors(fit, "ssb")[-1]), _LEAST_SD)
    points = {"blim": limit}
    points["bpa"] = settled("bpa", limit.value * np.exp(_ONE_SIDED_95 * sd), f"Blim × exp(1.645 × {sd:.2f})")
    points["btrigger"] = settled("btrigger", points["bpa"].value, "Bpa")

    at_blim = fit.system.assuming(values={"curve_form": CURVES.index("hockey-stick"), "curve_scale": limit.value})
    assert fit.stock is not None
    curves = curve_draws(at_blim, fit.stock, fit.draws, fit.states)
    curves |= {name: np.full(fit.size, at_blim.fixed[name]) for name in ("curve_form", "curve_scale")}
    flim = _at_risk(Simulator(fit, seed, curves), 0.5, limit=limit.value, error=False)
    points["flim"] = settled("flim", flim, "SSB is under Blim half the time")
    simulator = Simulator(fit, seed)
    fpa = _at_risk(simulator, _RISK, limit=limit.value, trigger=points["btrigger"].value)
    points["fpa"] = settled("fpa", fpa, "SSB is under Blim 5% of the time, with the trigger")

    coarse = simulator.run(_TARGETS, limit.value)
    near = _TARGETS[coarse.landings >= 0.5 * coarse.landings.max()]
    run = simulator.run(np.linspace(0, min(1.5 * near.max(), HIGHEST_F), 3 * _FINER), limit.value)
    lower, peak, upper = _plateau(run)
    cap = np.fmin(points["fpa"].value, np.inf)
    best = "the highest median landings" if peak <= cap else f"Fpa, which caps the {peak:.3g} of the highest landings"
    fmsy, per_recruit = np.fmin(peak, points["fpa"].value), _per_recruit_points(fit)
    if np.isnan(fmsy):
        fmsy, best = per_recruit["f35"].value, "F35%, as the landings have no peak"
    points["fmsy"] = settled("fmsy", fmsy, best)
    if given.fmsy is None:
        if peak > cap:
            lower, _, _ = _plateau(run, cap)
        points["fmsy_lower"] = Point(lower, "95% of the landings at FMSY")
        points["fmsy_upper"] = Point(float(np.minimum(upper, cap)), "95% of the landings at FMSY, and at most Fpa")
    points |= {name: Point(end, "given") for name in ("fmsy_lower", "fmsy_upper") if (end := getattr(given, name))}
    return points | per_recruit, run


def _at_risk(simulator: Simulator, risk: float, **settings: Any) -> float:
    """The F with this chance of being under the limit: 0 if even no fishing has more, NaN if none has as much."""
    over = np.flatnonzero(simulator.run(_TARGETS, **settings).risk > risk)
    if not len(over) or over[0] == 0:
        return 0.0 if len(over) else np.nan
    run = simulator.run(np.linspace(_TARGETS[over[0] - 1], _TARGETS[over[0]], 6), **settings)
    return float(np.interp(risk, np.maximum.accumulate(run.risk), run.fbar))


def _plateau(run: LongRun, cap: float = np.inf) -> tuple[float, float, float]:
    """The F of the highest landings up to `cap`, between the two that give 95% of them; NaN if they still rise."""
    fine = np.linspace(0, run.fbar[-1], 2001)
    landings, top = np.interp(fine, run.fbar, run.landings), int(run.landings.argmax())
    kept = fine[landings >= _RANGE * landings[fine <= cap].max()]
    if not 0 < top < len(run.fbar) - 1:
        return (float(kept[0]), np.nan, np.nan) if top else (0.0, 0.0, 0.0)
    before, at, after = run.landings[top - 1 : top + 2]
    peak = run.fbar[top] + run.fbar[1] * (after - before) / (2 * (2 * at - before - after))
    return float(kept[0]), float(peak), float(kept[-1])


def _per_recruit_points(fit: Fit) -> dict[str, Point]:
    """At the estimates, with the selectivity of the last year that has a catch. Only what is landed is yield."""
    system = fit.system
    values = {name: estimate["estimate"] for name, estimate in fit.estimates().items()} | {"year": fit.next_year}
    values |= {name: estimated(fit, name)[-2] for name in system.elements("F").values()}
    landed = {name.replace("landings_", "catch_"): x for name, x in system.covariates.items() if "landings_" in name}
    values |= landed
    bases = {
        "fmax": "the highest yield per recruit",
        "f01": "a tenth of the first slope of the yield per recruit",
        "f35": "35% of the unfished SSB per recruit",
        "unfished_per_recruit": "the SSB per recruit with no fishing",
    }
    return {name: Point(x.item(), bases[name]) for name, x in PerRecruit(system, values).per_recruit_points().items()}
