"""The names under which a state's or a series' equations and data are kept. Saved files hold these."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple


class StateKeys(NamedTuple):
    """`next` is both an equation and, within a timed observation, the symbol of its result."""

    initial: str
    next: str
    deterministic: str  # The next, without noise.
    drift: str
    diffusion: str
    latent: str  # The symbol of the state on the unbounded scale.
    next_latent: str


class SeriesKeys(NamedTuple):
    """The first four are equations, on the series' own scale. The rest are columns of data."""

    mean: str
    sd: str
    correlation: str
    when: str
    value: str
    seen: str  # 1, or 0 in a gap.
    time: str
    se: str
    gap: str  # 1 where a sample was taken and lacks this element.


def state(name: str) -> StateKeys:
    return StateKeys(*(f"{kind}:{name}" for kind in ("initial", "next", "calm", "drift", "diffusion", "z", "z_next")))


def series(name: str) -> SeriesKeys:
    return SeriesKeys(*(f"{kind}:{name}" for kind in SeriesKeys._fields))


def joint_correlations(name: str, count: int) -> list[str]:
    """Those of an element's error with each of the `count` elements before it."""
    return [f"correlation with {place}:{name}" for place in range(count)]


def starts(states: Iterable[str]) -> list[str]:
    return [state(name).initial for name in states]


def steps(states: Iterable[str]) -> list[str]:
    return [state(name).next for name in states]


def deterministic_steps(states: Iterable[str]) -> list[str]:
    return [state(name).deterministic for name in states]


def means(names: Iterable[str]) -> list[str]:
    return [series(name).mean for name in names]


def sds(names: Iterable[str]) -> list[str]:
    return [series(name).sd for name in names]


def moments(names: Iterable[str]) -> list[str]:
    """The mean and then the sd of each series."""
    return [key for name in names for key in series(name)[:2]]
