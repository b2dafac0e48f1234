"""How recruits arrive in the fitted past: by a random walk, about a mean, or from the spawners that bore them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt

from fishstate.ages.model.layout import Layout, lognormal, noise_sd
from fishstate.ages.model.options import Options
from fishstate.ages.recruitment import CURVES, shape
from fishstate.core.model.declaration import Parameter, Part, State
from fishstate.core.model.namespace import equation_of

_TIP = 0.002  # As a share of the break.


def _sharp_stick(x: Any) -> Any:
    """min(x, 1), but for its very tip. A year's mode may lie there, and Newton's method cannot settle on a point."""
    u = pt.log(x) / _TIP
    size = pt.switch(abs(u) < 1, (3 + 6 * u**2 - u**4) / 8, abs(u))
    return pt.exp(_TIP * (u - size) / 2)


def part(layout: Layout, options: Options) -> Part:
    """`fitted_recruits`: next year's, with their noise."""
    kind, numbers = options.recruitment, layout.crude_numbers()
    parameters = {"recruit_sd": noise_sd()}
    equations: dict[str, Any] = {
        "recruit_noise": lambda recruit_sd, recruit_eps: pt.exp(recruit_sd * recruit_eps),
        "fitted_recruits": lambda likely_recruits, recruit_noise: likely_recruits * recruit_noise,
        "likely_recruits": lambda recruits: recruits,
    }
    if kind != "random-walk":
        parameters["recruit_level"] = Parameter(lognormal(numbers[0], 2.0))
        equations["likely_recruits"] = lambda recruit_level: recruit_level
    if kind == "ar1":
        parameters["recruit_correlation"] = Parameter((-0.9, 0.9), lower=-1, upper=1)
        equations["likely_recruits"] = lambda recruits, recruit_level, recruit_correlation: (
            recruit_level * pt.exp(recruit_correlation * pt.log(recruits / recruit_level))
        )
    if kind not in CURVES:
        return Part(parameters=parameters, shocks=["recruit_eps"], equations=equations)
    spawners = numbers @ layout.spawning_weight[:-1].mean(axis=0)
    # Many stocks show no bend in their recruits, and the likelihood alone would then take the scale to no end.
    parameters["recruit_scale"] = Parameter(lognormal(spawners, 2.0), penalised=options.scale_prior, units="biomass")

    def on_curve(S: Any, level: Any, scale: Any) -> Any:
        sharp = kind == "hockey-stick" and options.corner == "sharp"
        return level * (_sharp_stick(S / scale) if sharp else shape(kind, S / scale, pt))

    spawning, tables = "biomass" if layout.ages[0] else "next_year_ssb", {}
    equations["likely_recruits"] = equation_of([spawning, "recruit_level", "recruit_scale"], on_curve)
    if layout.ages[0] == 0:  # They are born of next year's stock, as that turns out.
        early = layout.biology["f_before_spawning"]
        later = np.where(np.isnan(early[1:]), early[:-1], early[1:])
        tables["next_early_F"] = layout.by_year(np.vstack([later, early[-1]]))
        equations["next_year_ssb"] = lambda older, wandering_F, next_spawning_weight, next_early_F: (
            older * (next_spawning_weight * pt.exp(-next_early_F * (layout.f_map @ wandering_F)))[1:]
        ).sum()
    waiting = layout.ages[0] - 1
    if waiting < 1:
        return Part(parameters=parameters, shocks=["recruit_eps"], equations=equations, tables=tables)
    # A year class takes its strength when it is spawned, and waits unchanged until it is old enough to be seen.
    equations["fitted_recruits"] = lambda young: young[-1]
    young = State(
        initial=lambda likely_recruits, recruit_sd, young_eps: likely_recruits * pt.exp(recruit_sd * young_eps),
        step=lambda likely_recruits, recruit_noise, young: pt.concatenate(
            [[likely_recruits * recruit_noise], young[:-1]]
        ),
        labels=range(1, waiting + 1),
    )
    shocks = {"recruit_eps": None, "young_eps": waiting}
    return Part(parameters=parameters, shocks=shocks, equations=equations, states={"young": young})
