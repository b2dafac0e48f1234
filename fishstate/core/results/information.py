"""How much of a fit's answer comes from the data, and not from its priors or its allowance for model error."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fishstate.core.model import keys
from fishstate.core.model.history import Arrays
from fishstate.core.model.system import System
from fishstate.core.results.model_error import without_error

_WEAK_SHARE = 0.75  # Of the prior's sd.
LOOSE_SIZE = 20.0  # The 95% interval of the biomass, high over low. Priors alone leave about a hundred.
# How two warnings open. Checks and the advice sheet know them by these words, in saved fits too, so they must stay.
SIZE_IS_LOOSE, DATA_ARE_WEAK = "The stock's size is known only", "The data say little"


def span(values: np.ndarray) -> float:
    """The 95% interval of a positive quantity, high over low. NaN if it has none."""
    if not np.isfinite(values).any():
        return np.nan
    low, high = np.nanquantile(values, [0.025, 0.975])
    return float(high / low) if low > 0 else np.nan


def loose_size_warnings(system: System, draws: Arrays) -> list[str]:
    if "biomass" not in draws or not (factor := span(without_error(system, draws)["biomass"])) > LOOSE_SIZE:
        return []
    return [
        f"{SIZE_IS_LOOSE} to a factor of {factor:,.0f}: the catches hardly show in the surveys, so "
        "the priors decide the size, and with it any quota. Give a prior on K or q, or an absolute survey."
    ]


def own_sds(system: System, draws: Arrays) -> dict[str, float]:
    return {name: float(np.std(values)) for name, values in system.own_values(draws).items()}


def weakly_known(system: System, sds: Mapping[str, float]) -> list[str]:
    """The main parameters of the dynamics whose `own_sds` are not well under their priors'.

    A penalised parameter is not expected to be determined, unless it is part of a joint prior on growth.
    """
    future = system.operating
    dynamic, growth = future.uses(keys.steps(future.states)), future.uses(keys.deterministic_steps(future.states))
    joint = {member for name, prior in system.free.items() if prior.links for member in (name, *prior.links)}
    return [
        name
        for name, prior in system.free.items()
        if name in dynamic
        and (not prior.penalised or name in joint & growth)
        and sds[name] > _WEAK_SHARE * prior.own.spread
    ]


def weak_data_warnings(system: System, method: str, sds: Mapping[str, float]) -> list[str]:
    if not (weak := weakly_known(system, sds)):
        return []
    uses_priors = method == "bayes" or all(system.free[name].penalised for name in weak)
    consequence = "the priors decide" if uses_priors else "the priors, or without them chance, decide"
    return [
        f"{DATA_ARE_WEAK} about {' or '.join(weak)}, so {consequence} much of the answer. This "
        "is usual for a stock that only declined or was lightly fished. Make the priors say what else is known."
    ]
