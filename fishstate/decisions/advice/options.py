"""The usual options, to set beside the optimised rule."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fishstate.core.results.derived import assemble
from fishstate.policy import ConstantCatch, ConstantRate, HockeyStick, Policy, Rule
from fishstate.policy.loop.manager import Manager, central
from fishstate.policy.loop.operating_model import World
from fishstate.policy.sops import solver as sops

# The ICES advice rule for production models: shares of BMSY, and a percentile of the catch.
_TRIGGER, _CUTOFF, _PERCENTILE = 0.5, 0.3, 35
_PLUG_IN_PATHS = 1024


@dataclass(frozen=True)
class Option:
    rule: Rule
    manager: Manager


def usual_options(world: World, policy: Policy) -> dict[str, Option]:
    manager, step = world.manager, world.system.step_length
    rules: dict[str, Rule] = {"fmsy": ConstantRate(float(manager.values["fmsy"]) * step), "ices": ices_rule(world)}
    if world.last_catch is not None:
        rules["present catch"] = ConstantCatch(world.last_catch)
        if len(world.fit.years) > 1:
            rules["present rate"] = ConstantRate(world.last_catch / float(np.median(world.fit.history()[..., -2])))
    rules["no catch"] = ConstantCatch(0.0)
    options = {label: Option(rule, manager) for label, rule in rules.items()}
    return ({"plug-in": plug_in(world, policy)} if world.fit.size > 1 else {}) | options


def ices_rule(world: World) -> HockeyStick:
    """FMSY above half of BMSY, ramping to the origin, and nothing under 0.3 BMSY; at the catch's 35th percentile.

    The percentile is that of FMSY × biomass over the draws, and later years keep its ratio to the estimate.
    """
    now = float(world.manager.biomass)
    biomass = world.fit.present()["biomass"] if world.fit.states else now
    rate = float(np.percentile(world.draws["fmsy"] * biomass, _PERCENTILE)) / now
    bmsy = now / float(np.median(biomass / world.draws["bmsy"]))
    return HockeyStick(rate * world.system.step_length, _TRIGGER * bmsy, _CUTOFF * bmsy)


def plug_in(world: World, policy: Policy) -> Option:
    """The best rule for the central parameters and stock, as if they were certain."""
    fit, values = world.fit, central(world.fit)
    certain = assemble(
        fit.system,
        fit.stock,
        "given",
        {name: np.full((1, 1), values[name]) for name in fit.system.free},
        {name: np.full((1, 1, 1), values[name]) for name in fit.states},
    )
    management = world.management if policy.solver == "sops" else replace(world.management, rule="grid")
    believed = World(certain, world.economics, management, world.seed)
    return Option(sops.solve(believed, (), policy.held, policy.bounds, _PLUG_IN_PATHS).rule, believed.manager)
