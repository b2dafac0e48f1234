"""The default model: Schaefer's growth, with priors learnt from assessed stocks, a fishing process and model error.

The priors are on FMSY = r/2 and on MSY = rK/4 relative to the usual catch, so a productive stock is a small one.
Every estimator uses them, since catches and one index seldom fix a stock's size.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pytensor.tensor as pt

from fishstate.core.model.declaration import Parameter, Part
from fishstate.core.model.model import Model
from fishstate.models.production.classic import depleted_start, schaefer
from fishstate.models.production.error import learnt_error
from fishstate.models.production.fishing import learnt_fishing
from fishstate.models.production.history import past_fishing
from fishstate.models.production.learnt import LEARNT, Learnt, began_small, usual_catch
from fishstate.support.errors import InputError, unknown

# The range of r for each of FishBase's classes of resilience (Froese and others, 2017).
RESILIENCE = {"very low": (0.015, 0.1), "low": (0.05, 0.5), "medium": (0.2, 0.8), "high": (0.6, 1.5)}


def _eased_growth(growth: Any, B: Any, r: Any) -> Any:
    """Schaefer's own up to K. Above it the loss levels off at what natural mortality takes, which is put at FMSY.

    Noise and a rich start put some draws far above K. The logistic curve would crash those, and so make the best
    stocks the riskiest. The curvature is continuous at K, since a jump would put kinks in the filter's likelihood.
    """
    most_lost = B * (1 - pt.exp(-r / 2))
    return growth / pt.sqrt(1 + (pt.minimum(growth, 0) / most_lost) ** 2)


_SURVIVES_EXCESS = Part(equations={"growth": _eased_growth})


def default(history: str | None = None) -> Model:
    """The default model: Schaefer's growth with learnt priors, fishing as a process, and the model's own error.

    Its priors come from assessed stocks, and every estimator uses them. They do not suit a new or very lightly fished
    stock, so give such a stock a prior on K.

    Parameters
    ----------
    history
        How hard the stock was fished before and during its records: "light" (mostly well under FMSY), "moderate" (about
        FMSY) or "heavy" (well over it for decades). With None, the advice shows the status under each.

    Returns
    -------
    Model
        It has the parameters of `schaefer`, and those of `parts.fishing_process` and `parts.model_error`.

    Examples
    --------
    >>> import fishstate as fs
    >>> stock = fs.case("albacore").stock
    >>> light, heavy = (fs.fit(fs.models.default(history), stock, "ekf") for history in ("light", "heavy"))
    >>> heavy.estimates()["b_bmsy"]["estimate"] < light.estimates()["b_bmsy"]["estimate"]
    True
    """
    return default_from(LEARNT, history)


def default_from(learnt: Learnt, history: str | None = None) -> Model:
    model = schaefer() + _priors(learnt) + _SURVIVES_EXCESS + learnt_fishing(learnt) + learnt_error(learnt)
    return replace(model, name="default", parts=(*model.parts, *past_fishing(learnt, history)))


def _priors(learnt: Learnt) -> Part:
    small, under_way = learnt.initial_depletion
    return Part(
        parameters={
            "r": _growth_rate(learnt.fmsy.interval(2)),
            "K": Parameter(
                lambda stock: learnt.msy.interval(4 * usual_catch(stock.catch)), penalised=True, units="biomass"
            ),
            "process_sd": Parameter(learnt.process_sd.interval(), penalised=True),
            "initial_depletion": Parameter(
                lambda stock: (small if began_small(stock.catch) else under_way).interval(),
                penalised=True,
                alternative=depleted_start,
            ),
        },
        links={"K": {"r": -1}, "process_sd": {"r": learnt.process_power}},
    )


def _growth_rate(interval: tuple[float, float]) -> Parameter:
    return Parameter(interval, penalised=True, units="per year")


def productivity(group: str | None = None, resilience: str | None = None) -> Part:
    """A prior on r for the kind of fish. Give one of the two arguments.

    Parameters
    ----------
    group
        The kind of assessed stocks to take it from: "flatfish", "forage fish", "gadids", "invertebrates", "rockfish",
        "sharks and rays" or "tuna and billfish".
    resilience
        FishBase's class of resilience, which gives a 95% interval for r a year: "very low" (0.015 to 0.1), "low" (0.05
        to 0.5), "medium" (0.2 to 0.8) or "high" (0.6 to 1.5).

    Returns
    -------
    Part
        It replaces the prior on `r`, and every estimator uses it.

    Examples
    --------
    >>> import fishstate as fs
    >>> model = fs.models.default() + fs.parts.productivity(resilience="medium")
    >>> model.parts[-1].parameters["r"].prior
    (0.2, 0.8)
    """
    if (group is None) == (resilience is None):
        raise InputError(f"give either a group ({', '.join(LEARNT.fmsy_by_group)}) or a resilience, and not both")
    groups = {name: fmsy.interval(2) for name, fmsy in LEARNT.fmsy_by_group.items()}
    kind, given, known = ("group", group, groups) if group else ("resilience", resilience, RESILIENCE)
    key = str(given).lower().replace("-", " ").replace("_", " ")
    if key not in known:
        raise unknown(kind, str(given), known)
    return Part(parameters={"r": _growth_rate(known[key])})
