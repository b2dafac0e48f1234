"""What a scientist could study, as sets of the model's quantities, and the words for each parameter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from fishstate.core.model.system import System
from fishstate.decisions.information.groups import varying
from fishstate.policy.loop.operating_model import OperatingModel
from fishstate.policy.loop.stock import REFERENCE_POINTS
from fishstate.support.errors import InputError

_MORTALITIES = ("m", "natural_mortality", "mortality")
_WORDS = {"process_sd": "process noise", "initial_depletion": "depletion at the start", "shape": "shape of production"}
_WORDS |= {"curve_level": "level of the recruits' curve", "curve_scale": "bend of the recruits' curve"}
_WORDS_BY_SURVEY = {"q": "catchability of", "index_sd": "error of"}


def topics(om: OperatingModel) -> dict[str, list[str]]:
    """Productivity is FMSY, and the stock's size is BMSY, so that they mean the same in any model."""
    unknown = varying(om)
    points = {"productivity": "fmsy", "stock size": "bmsy"}
    found = {words: [name] for words, name in points.items() if unknown and np.ptp(np.log(om.draws[name])) > 1e-3}
    for survey in om.surveys:
        catchabilities = [name for name in unknown if name == f"q[{survey}]" or name.startswith(f"q[{survey}, ")]
        found[f"catchability of {survey}"] = catchabilities
    found["natural mortality"] = [name for name in unknown if name.partition("[")[0].lower() in _MORTALITIES]
    return {words: names for words, names in found.items() if names}


def same_as(om: OperatingModel, names: Sequence[str]) -> str | None:
    """The parameter to know which is to know just this, if there is one: r, for FMSY in Schaefer's model."""
    if len(names) > 1:
        return None
    with np.errstate(all="ignore"):
        ratios = {name: np.log(om.draws[names[0]] / om.draws[name]) for name in varying(om)}
    return next((name for name, ratio in ratios.items() if np.ptp(ratio) < 1e-3), None)


def in_words(parameter: str) -> str:
    family, _, survey = parameter.removesuffix("]").partition("[")
    if survey and family in _WORDS_BY_SURVEY:
        return f"{_WORDS_BY_SURVEY[family]} {survey}"
    return _WORDS.get(parameter, parameter.replace("_", " "))


def named_sets(system: System, groups: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """The user's `groups`, with each key replaced by the parameters that it means."""
    sets = {}
    for label, keys in groups.items():
        sets[label] = [
            name
            for key in ([keys] if isinstance(keys, str) else keys)
            for name in ([key] if key in REFERENCE_POINTS else system.matching(key, f"group '{label}'"))
        ]
        if not sets[label]:
            raise InputError(f"group '{label}' is empty. Name the parameters in it.")
    return sets
