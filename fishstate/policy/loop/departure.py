"""Stocks that depart from the fitted model from now on, each as a fit that can be an operating model.

The departures are written into the model's equations, with their sizes as parameters. So whatever can simulate a fit
can simulate these, and all of them share one compiled loop. No manager is told of them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.compiler import functions as fn
from fishstate.compiler.expression import Expr, as_expr, symbol
from fishstate.core.model import keys
from fishstate.core.model.priors import Prior
from fishstate.core.model.system import TINY, System, compute
from fishstate.core.results.added_surveys import present_values
from fishstate.core.results.fit import Fit
from fishstate.core.results.model_error import Errors
from fishstate.policy.loop.assessment import ASSESSMENT, is_from_surveys
from fishstate.policy.loop.stock import scaled

# Under names that no model can have.
_SIZE, _STATUS, _LOSS, _START = (f"departure: {name}" for name in ("size", "status", "loss", "first year"))
_NO_ERRORS = Errors(1.0, 1.0)


def departed(
    fit: Fit, *, creep: Mapping[str, float] | None = None, productivity_loss: float = 0.0, errors: Errors = _NO_ERRORS
) -> Fit:
    """The future of `fit`, but for these departures.

    creep               by survey, the yearly rise in its catchability, as a share
    productivity_loss   the share of each year's surplus production that fails. In a production model it is a lower r
    errors              by draw, the factors by which the true B/BMSY and MSY exceed the fitted ones. The surveys
                        still read today what the fit expects
    """
    fit = fit.operating
    system, shape, kept = fit.system, fit.draws["bmsy"].shape, 1 - productivity_loss
    sizes = {_SIZE: errors.msy, _STATUS: errors.status, _LOSS: productivity_loss, _START: fit.next_year}
    # An assessment that is made from the surveys creeps only through them.
    creep = {**(creep or {}), **({ASSESSMENT: 0.0} if is_from_surveys(system) else {})}
    sizes |= {_creep(name): np.log1p(creep.get(name, 0.0)) for name in (*system.indices, *creep)}
    factors = {"msy": errors.msy * kept, "fmsy": kept, "bmsy": errors.msy, "unfished": errors.msy}
    factors |= {"b_bmsy": errors.status, "biomass": errors.status * errors.msy}
    draws = {k: x * factors[k] if k in factors and k not in system.parameters else x for k, x in fit.draws.items()}
    draws |= {name: size + np.zeros(shape) for name, size in sizes.items()}

    states = dict(fit.states)
    if states and errors is not _NO_ERRORS:
        true = scaled(system, present_values(fit), np.ravel(errors.status * errors.msy))
        states = {k: np.reshape(true[k], (*shape, 1)) if k in true else x[..., -1:] for k, x in states.items()}
    parameters = {**system.parameters, **dict.fromkeys(sizes, Prior())}
    system = replace(system, parameters=parameters, equations={**system.equations, **system.built(_equations)})
    return replace(fit, system=system, draws=draws, states=states)


def creep_of(fit: Fit, survey: str) -> float:
    """The yearly rise in the log of its catchability."""
    return float(np.mean(fit.draws.get(_creep(survey), 0.0)))


def _creep(survey: str) -> str:
    return f"departure: creep[{survey}]"


def _equations(system: System) -> dict[str, Expr]:
    """The stock is `size` times as large as the model's, so the model steps it after dividing all tonnes by that."""
    own, size = _symbols(system), symbol(_SIZE)
    now = own | scaled(system, own, 1 / size) | {"catch": own["catch"] / size}
    available, landed = system.evaluate(["available", "landed"], now)

    def noiseless_biomass(catch: Any) -> Any:
        return system.biomass(now | system.deterministic_step(now | {"catch": catch}))

    lost = symbol(_LOSS) * (noiseless_biomass(0.0) - system.biomass(now))
    left = fn.maximum(1 - lost / fn.maximum(noiseless_biomass(now["catch"]), TINY), TINY)
    equations = {"available": size * fn.maximum(available - fn.maximum(lost, 0.0), 0.0), "landed": size * landed}
    for named, following in (
        (keys.steps, system.step(now)),
        (keys.deterministic_steps, system.deterministic_step(now)),
    ):
        following |= scaled(system, now | following, size * left)
        equations |= zip(named(following), following.values(), strict=True)
    return {name: as_expr(equation) for name, equation in (equations | _surveys(system)).items()}


def _surveys(system: System) -> dict[str, Any]:
    own, shrink = _symbols(system), 1 / (symbol(_SIZE) * symbol(_STATUS))
    later = own | {name: symbol(keys.state(name).next) for name in system.states}
    seen = own | scaled(system, own, shrink) | {keys.state(k).next: x for k, x in scaled(system, later, shrink).items()}
    years = own["year"] - symbol(_START) + system.step_length
    means = {}
    for name in system.observations:
        if (key := keys.series(name).mean) in system.equations:
            (mean,) = compute([system.equations[key]], seen)
            means[key] = mean + years * symbol(_creep(name)) if name in system.indices else mean
    return means


def _symbols(system: System) -> dict[str, Any]:
    return {name: symbol(name) for name in (*system.states, "catch", "year")}
