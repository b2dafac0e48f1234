"""The fleets that fish, and which state of F each has at each age. A catch that is not split is one, without a name."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fishstate.ages.model.options import FisheryOptions, Options, grouped, labels, owned, same_as
from fishstate.core.data.ages import CATCH, AgeData, Fleet, catch_of
from fishstate.support.errors import InputError, unknown


@dataclass(frozen=True)
class Fishery:
    """`states` has the label of its F at each age that it fishes. The steps of its `own` states are correlated, in
    that order; any others belong to another fleet. Its `catch` is fitted at the `observed` ages."""

    name: str
    catch: Fleet
    options: FisheryOptions
    states: dict[int, str]
    own: list[str]
    observed: list[int]

    @property
    def series(self) -> str:
        return catch_of(self.name) if self.name else CATCH

    def place(self, key: str) -> str:
        return f"the fleet '{self.name}', {key}" if self.name else key

    def youngest(self, state: str) -> int:
        return min(age for age, one in self.states.items() if one == state)


def seen_ages(fleet: Fleet) -> list[int]:
    return [age for age, seen in zip(fleet.ages, fleet.seen.any(axis=0), strict=False) if seen]


def is_state(name: str) -> bool:
    return name.startswith("F[")


def fisheries_of(data: AgeData, options: Options, by_fleet: bool = True) -> list[Fishery]:
    catches = data.catches if by_fleet else {}
    for name in options.fleets.keys() - {"*", *catches}:
        raise unknown("fleet", name, catches, "ages")
    catches = catches or {"": data.fleets[CATCH]}
    chosen = {name: options.of_fleet(name) for name in catches}
    apart = {name: _states(data, name, catch, chosen[name]) for name, catch in catches.items()}
    known = [f"F[{state}]" for states in apart.values() for state in states.values()]
    shared = [names for names in options.shared if any(map(is_state, names))]
    for name in {name for names in shared for name in names} - set(known):
        raise unknown("state", name, dict.fromkeys(known), "shared")
    kept = {name[2:-1]: first[2:-1] for name, first in same_as(shared).items()}
    found = []
    for name, catch in catches.items():
        states = {age: kept.get(state, state) for age, state in apart[name].items()}
        own = [state for state in dict.fromkeys(states.values()) if state in apart[name].values()]
        ordered = [states.get(age, "") for age in chosen[name].f_order] or own
        if sorted(ordered) != sorted(own):
            raise InputError(f"f_order is {chosen[name].f_order}. Give one age of each of the states {', '.join(own)}.")
        observed = [age for age in seen_ages(catch) if age in states]
        if not observed:
            raise InputError(
                f"fished: {f'the fleet {name!r}' if name else 'the catch'} has none of these ages. Add one."
            )
        found.append(Fishery(name, catch, chosen[name], states, ordered, observed))
    return found


def _states(data: AgeData, name: str, catch: Fleet, options: FisheryOptions) -> dict[int, str]:
    """The label at each age, before any are shared."""
    place = f"the fleet '{name}', " if name else ""
    fished = seen_ages(catch)
    if options.fished is not None:
        fished = sorted(grouped(options.fished, catch.ages, f"{place}fished"))
    groups = dict(zip(fished, labels(options.f, fished, f"{place}f"), strict=True))
    if (plus := data.fleets[CATCH].ages[-1]) in groups:  # The catch's plus group holds any older ages of the surveys.
        groups |= {age: groups[plus] for age in data.ages if age > plus}
    return {age: owned(name, group) for age, group in groups.items()}


def state_map(fishery: Fishery, ages: tuple[int, ...], states: list[str]) -> np.ndarray:
    """By age and state: 1 where the fleet fishes an age with that state."""
    return np.array([[fishery.states.get(age) == one for one in states] for age in ages], float)
