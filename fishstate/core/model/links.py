"""Joint priors: one positive parameter's default prior, scaled by powers of others.

    log K = log(its own prior) − log r          the prior declared for K is then really that of r·K

A prior or value that the user states for K replaces all of this. One stated for r moves K with it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fishstate.core.model.declaration import Part
from fishstate.core.model.priors import Prior
from fishstate.support.errors import InputError, unknown


def linked(parameters: Mapping[str, Prior], layers: Sequence[Part], model: str) -> dict[str, Prior]:
    """The priors with the layers' links. A link made beside a parameter goes when a later part declares it anew."""
    found = dict(parameters)
    for name, prior in parameters.items():
        declaring = [layer for layer in layers if name in layer.parameters]
        current = [layer for layer in layers if not any(layer is earlier for earlier in declaring[:-1])]
        powers = {parent: power for layer in current for parent, power in layer.links.get(name, {}).items()}
        if not powers or not prior.family or prior.value is not None:
            continue
        for parent in powers:
            if parent not in parameters:
                raise unknown("parameter", parent, parameters, f"{model}, the links of {name}")
        if prior.family != "lognormal" or prior.lower or any(parameters[parent].lower < 0 for parent in powers):
            raise InputError(f"{model}: '{name}' cannot be linked. Link positive parameters with interval priors.")
        found[name] = replace(prior, links=powers, own_centre=prior.centre, own_spread=prior.spread)
    if chained := [name for name, prior in found.items() if any(found[parent].links for parent in prior.links)]:
        raise InputError(f"{model}: '{chained[0]}' is linked to a parameter that has links. Link it to their ends.")
    return with_marginals(found)


def with_marginals(parameters: Mapping[str, Prior]) -> dict[str, Prior]:
    """The priors, with each linked one's centre and spread brought up to date with those that it follows."""
    found = dict(parameters)
    for name, prior in parameters.items():
        if prior.links:
            moments = {parent: _log_moments(parameters[parent]) for parent in prior.links}
            shift = sum(power * moments[parent][0] for parent, power in prior.links.items())
            spreads = (power * moments[parent][1] for parent, power in prior.links.items())
            found[name] = replace(prior, centre=prior.own_centre + shift, spread=math.hypot(prior.own_spread, *spreads))
    return found


def _log_moments(prior: Prior) -> tuple[float, float]:
    if prior.value is not None:
        return math.log(max(prior.value, 1e-300)), 0.0
    low, middle, high = np.log(prior.quantile([0.158655, 0.5, 0.841345]))
    return float(middle), float(high - low) / 2
