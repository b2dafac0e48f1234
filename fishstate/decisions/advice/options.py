"""The usual options, to set beside the optimised rule."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fishstate.core.results.derived import assemble
from fishstate.policy import ConstantCatch, ConstantRate, HockeyStick, Policy, Rule
from fishstate.policy.loop.manager import Manager, central
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.sops import solver as sops

# The ICES advice rule for production models: shares of BMSY, and a percentile of the catch.
_TRIGGER, _CUTOFF, _PERCENTILE = 0.5, 0.3, 35
_PLUG_IN_PATHS = 1024


@dataclass(frozen=True)
class Option:
    rule: Rule
    manager: Manager


def usual_options(om: OperatingModel, policy: Policy) -> dict[str, Option]:
    manager, step = om.manager, om.system.step_length
    rules: dict[str, Rule] = {"fmsy": ConstantRate(float(manager.values["fmsy"]) * step), "ices": ices_rule(om)}
    if om.last_catch is not None:
        rules["present catch"] = ConstantCatch(om.last_catch)
        if len(om.fit.years) > 1:
            rules["present rate"] = ConstantRate(om.last_catch / float(np.median(om.fit.history()[..., -2])))
    rules["no catch"] = ConstantCatch(0.0)
    options = {label: Option(rule, manager) for label, rule in rules.items()}
    return ({"plug-in": plug_in(om, policy)} if om.fit.size > 1 else {}) | options


def ices_rule(om: OperatingModel) -> HockeyStick:
    """FMSY above half of BMSY, ramping to the origin, and nothing under 0.3 BMSY; at the catch's 35th percentile.

    The percentile is that of FMSY × biomass over the draws, and later years keep its ratio to the estimate.
    """
    now = float(om.manager.biomass)
    biomass = om.fit.present()["biomass"] if om.fit.states else now
    rate = float(np.percentile(om.draws["fmsy"] * biomass, _PERCENTILE)) / now
    bmsy = now / float(np.median(biomass / om.draws["bmsy"]))
    return HockeyStick(rate * om.system.step_length, _TRIGGER * bmsy, _CUTOFF * bmsy)


def plug_in(om: OperatingModel, policy: Policy) -> Option:
    """The best rule for the central parameters and stock, as if they were certain."""
    fit, values = om.fit, central(om.fit)
    certain = assemble(
        fit.system,
        fit.stock,
        "given",
        {name: np.full((1, 1), values[name]) for name in fit.system.free},
        {name: np.full((1, 1, 1), values[name]) for name in fit.states},
    )
    management = om.management if policy.solver == "sops" else replace(om.management, rule="grid")
    believed = OperatingModel(certain, om.economics, management, om.seed)
    return Option(sops.solve(believed, (), policy.held, policy.bounds, _PLUG_IN_PATHS).rule, believed.manager)
