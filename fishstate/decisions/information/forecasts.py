"""What a forecast of the environment is worth, net of what one without skill earns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from fishstate.decisions.information.experiments import Baseline, Experiment
from fishstate.decisions.information.groups import undivided
from fishstate.decisions.information.retuning import Retuning
from fishstate.policy import ConstantCatch, Forecast, Gain, Rule
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.outcome import score
from fishstate.policy.loop.stock import fished_states
from fishstate.policy.sops.coordinates import coordinates
from fishstate.policy.sops.solver import ROUGH
from fishstate.policy.sops.tuning import Tuning
from fishstate.support.errors import InputError


def chosen_forecasts(om: OperatingModel, forecast: Forecast | Sequence[Forecast] | bool) -> list[Forecast]:
    """True stands for a perfect forecast of the coming shock, if the stock has just one."""
    if forecast is True:
        system = om.system
        used = system.uses(f"next:{name}" for name in fished_states(system))
        shocks = [name for name in system.shocks if name in used]
        return [Forecast(shocks[0], horizon=0)] if len(shocks) == 1 else []
    forecasts: list[Any] = [] if not forecast else list(forecast) if isinstance(forecast, list | tuple) else [forecast]
    if not all(isinstance(one, Forecast) for one in forecasts):
        raise InputError("`forecast` must be a Forecast, such as Forecast('eps', horizon=0, skill=0.7), or a list.")
    return forecasts


def value_of_forecasts(valuer: Baseline | Retuning, forecasts: Sequence[Forecast]) -> tuple[Gain, dict[str, Any]]:
    """A binary forecast scales the quota. Any other is added to the biomass, if the rule looks at that."""
    om, rule = valuer.om, valuer.rule
    named = {f"{f.of}+{f.horizon}": f for f in forecasts}
    scaling = [name for name, f in named.items() if f.binary or isinstance(rule, ConstantCatch)]
    rule = replace(
        rule,
        shift={**rule.shift, **{name: 0.0 for name in named if name not in scaling}},
        response={**rule.response, **dict.fromkeys(scaling, 0.0)},
    )
    informed, useless = (
        om.changed(forecasts={**om.management.forecasts, **given})
        for given in (named, {name: f.useless() for name, f in named.items()})
    )
    if isinstance(valuer, Retuning):
        best, gains = _retuned(valuer, rule, informed, useless)
    else:
        best, gains = _experiments(valuer, rule, informed, useless)
    weights = {**best.shift, **best.response}
    response: dict[str, Any] = {part: gains[part].to_dict() for part in ("gross", "useless")}
    response["forecasts"] = [
        asdict(f) | {"response" if name in scaling else "shift": weights[name]} for name, f in named.items()
    ]
    return gains["net"], response


def _experiments(
    baseline: Baseline, rule: Rule, informed_om: OperatingModel, useless_om: OperatingModel
) -> tuple[Rule, Mapping[str, Gain]]:
    informed, useless = (Experiment(baseline, om, undivided(om), rule) for om in (informed_om, useless_om))
    # Any excuse to fish less can mend a rule that overreacts, so each search may start from the other's answer.
    informed.tune(baseline.price)
    useless.starts.append(informed.rules()[0][0].vector)
    idle = useless.gains()
    informed.starts.append(useless.rules()[0][0].vector)
    gross = informed.gains()
    gains = {"gross": informed.gain(gross), "useless": useless.gain(idle), "net": informed.gain(gross - idle)}
    return informed.rules()[0][0], gains


def _retuned(
    retuning: Retuning, rule: Rule, informed_om: OperatingModel, useless_om: OperatingModel
) -> tuple[Rule, Mapping[str, Gain]]:
    """The forecasts' weights are tuned for value, and the rule's two numbers then found again within the limit."""
    rules, outcomes = [], []
    for om in (informed_om, useless_om):
        loop = Tuning(om, rule).loop
        space = coordinates(loop, hold=[*rule.units, *(["capacity"] if rule.capacity else [])])
        found = space.climb(loop, space.points(rule.vector)[np.newaxis], 10 * ROUGH, budget=40)
        rules.append(retuning.best(om, om.manager, rule.with_vector(space.vectors(found.points)[0])))
        outcomes += score(om, [(rules[-1], om.manager)], retuning.test_paths)
    informed, useless = outcomes
    net = informed.gain(useless)
    gains = {"gross": informed.gain(retuning.baseline), "useless": useless.gain(retuning.baseline)}
    return rules[0], gains | {"net": Gain.of(net.value, net.se, retuning.baseline.base)}
