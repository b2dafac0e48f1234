"""The history of fishing: what any assessor knows, and a flat survey cannot show.

A stock that was fished down before its survey began looks just like one that never was. So the history sets the priors
of the usual harvest rate, and of the first year's depletion if the fishery was already under way by then.
"""

from __future__ import annotations

from dataclasses import dataclass

from fishstate.core.data.stock import Stock
from fishstate.core.model.declaration import Parameter, Part
from fishstate.models.production.learnt import Learnt, LogNormal, began_small
from fishstate.support.errors import unknown

# The rate wanders far from its usual level for decades, so this holds the mean over the records only to about 50%.
_RATE_SD = 0.2
_DEPLETION_SD = 0.5


@dataclass(frozen=True)
class History:
    """The usual fishing over FMSY, and the first year's biomass over K."""

    fishing: float
    depletion: float

    def first_year(self, learnt: Learnt, stock: Stock) -> tuple[float, float]:
        small = began_small(stock.catch)
        return (learnt.initial_depletion[0] if small else LogNormal(self.depletion, _DEPLETION_SD)).interval()


HISTORIES = {"light": History(0.5, 0.75), "moderate": History(1.0, 0.5), "heavy": History(1.75, 0.3)}


def past_fishing(learnt: Learnt, history: str | None) -> tuple[Part, ...]:
    """The priors for this `history`. Without one, all three are scenarios."""
    if history is None:
        return (Part(scenarios=lambda stock: _scenarios(learnt, stock)),)
    if history not in HISTORIES:
        raise unknown("history", str(history), HISTORIES)
    parameters = {
        "past_fishing": Parameter(value=HISTORIES[history].fishing),
        "usual_rate": Parameter(_usual_rate(1.0), penalised=True, units="per year"),
        "initial_depletion": Parameter(lambda stock: HISTORIES[history].first_year(learnt, stock), penalised=True),
    }
    # The second link stands apart, so that it also holds for another fishing process that is added later.
    return Part(parameters=parameters, links={"usual_rate": {"r": 1}}), Part(links={"usual_rate": {"past_fishing": 1}})


def _usual_rate(over_fmsy: float) -> tuple[float, float]:
    """As a share of r, which is twice FMSY."""
    return LogNormal(over_fmsy / 2, _RATE_SD).interval()


def _scenarios(learnt: Learnt, stock: Stock) -> dict[str, dict[str, tuple[float, float]]]:
    return {
        f"--history {name}": {
            "usual_rate": _usual_rate(one.fishing),
            "initial_depletion": one.first_year(learnt, stock),
        }
        for name, one in HISTORIES.items()
    }
