"""A step's observations: the indices, and the series that the model declares, which may depend on each other."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from fishstate.compiler import functions as fn
from fishstate.core.model import keys
from fishstate.core.model.system import System, Values

# Simultaneous equations are solved by substitution. Errors join once the means are of the right size.
_NOISELESS_SWEEPS, _SWEEPS = 5, 8


class Reading(NamedTuple):
    """A survey in one step: its value on the scale of its error, 1 if it was made or else 0, and a factor on its sd."""

    value: Any
    made: Any = 1.0
    noise: Any = 1.0


Readings = Mapping[str, Reading]


class SurveyError(NamedTuple):
    """A draw of the `chance` in a survey, and a factor on its error."""

    chance: Any
    noise: Any


def with_regressors(system: System, names: Iterable[str]) -> list[str]:
    """These surveys, and then any series that their equations read."""
    found = list(names)
    for name in found:
        read = system.uses(keys.moments([name]))
        found += [other for other in system.series if other in read and other not in found]
    return found


def observed(system: System, now: Values, following: Values, errors: Mapping[str, SurveyError]) -> dict[str, Any]:
    """The value of each survey in `errors`, on its own scale. `now` has the catch."""

    def sweep(names: Iterable[str], noisy: bool) -> None:
        for name in names:
            prediction = system.observe(name, known, following)
            found[name] = prediction.value_at(*errors[name]) if noisy else prediction.mean
            known.update({name: system.series[name].natural(found[name])} if name in series else {})

    series = [name for name in system.series if name in errors]
    known, found = {**now, **dict.fromkeys(series, 1.0)}, dict[str, Any]()
    if any(system.uses(keys.moments([name])) & {*series[i:]} for i, name in enumerate(series)):
        for number in range(_NOISELESS_SWEEPS + _SWEEPS):
            sweep(series, noisy=number >= _NOISELESS_SWEEPS)
    sweep([*series, *(name for name in errors if name not in series)], noisy=True)
    return found


def expected(system: System, now: Values, following: Values | None = None) -> dict[str, Any]:
    """What every survey would read without any error, on its own scale."""
    noiseless = {**dict.fromkeys(system.shocks, 0.0), "catch": 0.0, **now}
    return observed(system, noiseless, following or now, dict.fromkeys(system.monitored, SurveyError(0.0, 0.0)))


def usable(system: System, readings: Readings) -> dict[str, Reading]:
    """In a step in which the series' equations have no solution, none of them is made."""
    series = [name for name in readings if name in system.series]
    solved = abs(sum(readings[name].value for name in series)) < 1e300
    return dict(readings) | {
        name: Reading(fn.where(solved, value, 1.0), fn.where(solved, made, 0.0), noise)
        for name in series
        for value, made, noise in [readings[name]]
    }
