"""What a forecast of the environment is worth, net of what one without skill earns.

A rule may already act on what past values of a covariate tell, or on the chance that the surveys give a regime. So that
is an input with or without the forecast, which is credited only with the surprise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from fishstate.core.model import keys
from fishstate.core.model.chain import chain_of
from fishstate.decisions.information.experiments import Baseline, Experiment
from fishstate.decisions.information.groups import undivided
from fishstate.policy import ConstantCatch, Forecast, Gain, Rule
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.paths import Paths, is_recorded
from fishstate.policy.loop.regimes import tracked_states
from fishstate.policy.loop.stock import fished_states
from fishstate.policy.management import Outlook, Surprise
from fishstate.policy.rules import FmsyRule
from fishstate.support.errors import InputError


def chosen_forecasts(om: OperatingModel, forecast: Forecast | Sequence[Forecast] | bool) -> list[Forecast]:
    """True stands for a perfect forecast of the coming step's regime, or else of its shock if there is just one."""
    if forecast is True:
        system = om.system
        used = system.uses(keys.steps(fished_states(system)))
        if chain := chain_of(system):
            # A step that reads the chain's own shocks is made under the next regime, and not the present one.
            horizon, values = int(not used.isdisjoint(chain.shocks)), zip(*chain.regimes, strict=True)
            return [
                Forecast(name, horizon, binary={*own} <= {0, 1}) for name, own in zip(chain.names, values, strict=True)
            ]
        shocks = [name for name in system.shocks if name in used]
        return [Forecast(shocks[0], horizon=0)] if len(shocks) == 1 else []
    forecasts: list[Any] = [] if not forecast else list(forecast) if isinstance(forecast, list | tuple) else [forecast]
    if not all(isinstance(one, Forecast) for one in forecasts):
        raise InputError("`forecast` must be a Forecast, such as Forecast('eps', horizon=0, skill=0.7), or a list.")
    for one in forecasts:  # So that one which cannot be made is refused before any work.
        Paths(om, np.zeros(2, dtype=int), ()).forecast(one.of, one)
    return forecasts


def value_of_forecasts(baseline: Baseline, forecasts: Sequence[Forecast]) -> tuple[Gain, dict[str, Any]]:
    """A forecast scales the quota. If it is not binary, and the rule is in tonnes, it is added to the biomass."""
    om, named = baseline.om, {f"{f.of}+{f.horizon}": f for f in forecasts}
    outlooks = {f"outlook of {k}": Outlook(f.of, f.horizon) for k, f in named.items() if is_recorded(om.system, f.of)}
    inputs = {name: f if f.binary else Surprise(**asdict(f)) for name, f in named.items()} | outlooks
    scaling = [k for k, f in inputs.items() if f.binary or isinstance(baseline.policy.rule, ConstantCatch | FmsyRule)]

    if om.management.sees == "survey":
        scaling += tracked_states(om.manager.system)

    def responding(rule: Rule) -> Rule:
        shift = {**rule.shift, **{name: 0.0 for name in inputs if name not in scaling}}
        return replace(rule, shift=shift, response={**rule.response, **dict.fromkeys(scaling, 0.0)})

    informed, useless = (
        Experiment(baseline, other, undivided(other), [responding(rule) for rule in baseline.rules])
        for given in (inputs, inputs | {name: inputs[name].useless() for name in named})
        for other in [om.changed(forecasts={**om.management.forecasts, **given})]
    )
    # Any excuse to fish less can mend a rule that overreacts, so each search may start from the other's answer.
    useless.starts.append(informed.tune(baseline.price))
    idle = useless.changes()
    informed.starts.append(useless.vectors)
    gross = informed.changes()

    best = informed.rule.with_vector(informed.vectors.mean(axis=0))
    weights = {**best.shift, **best.response}
    response: dict[str, Any] = {"gross": informed.gain(gross).to_dict(), "useless": useless.gain(idle).to_dict()}
    response["forecasts"] = [
        asdict(f) | {"response" if name in scaling else "shift": weights[name]} for name, f in named.items()
    ]
    return informed.gain(gross - idle), response
