"""Signs that figures which can be read are not what they seem. Each gives a warning and changes nothing."""

from collections.abc import Iterable
from itertools import combinations

import numpy as np

from fishstate.core.data.stock import Index
from fishstate.readers.tables.series import Series
from fishstate.support.wording import SUSPECT, figure, flags, quoted, spans

SPIKE = 50
# Kilograms, pounds, tonnes and thousands of tonnes, one to another.
CONVERSIONS = (453.6, 1000, 2204.6, 1e6)
NEIGHBOURS = 5


def spikes(series: Series, time: np.ndarray, value: np.ndarray) -> list[str]:
    if not has_spike(value):
        return []
    return [
        f"{series.place}: {SUSPECT}'{series.name}' is {value.max():g} in {spans(time[value == value.max()])}, "
        "far above its other values. It is used as written; check that it is no slip or code."
    ]


def has_spike(value: np.ndarray) -> bool:
    """A lost decimal mark, or a code such as 9999, stands far above every other value."""
    if len(value) <= 4:
        return False
    typical, below_top = np.median(value), value[value < value.max()].max(initial=0)
    return bool(typical > 0 and below_top > 0 and value.max() / SPIKE > typical and value.max() / 10 > below_top)


def changes_of_units(series: Series, time: np.ndarray, value: np.ndarray, any_factor: bool = False) -> list[str]:
    time, value = time[value > 0], value[value > 0]
    found = steps_of_units(value, any_factor)
    if not found:
        return []
    jumps = ", and ".join(
        f"from {figure(value[at])} in {int(time[at])} to {figure(value[at + 1])} in {int(time[at + 1])}"
        for at in found[:4]
    )
    return [
        f"{series.place}: {SUSPECT}'{series.name}' jumps {jumps}, which looks like a change of units. It is used as "
        "written; if the units do change, convert the series to one unit."
    ]


def steps_of_units(value: np.ndarray, any_factor: bool) -> list[int]:
    """The positions, among positive values, after which comes a step that dwarfs the steps around it.

    Real catches fall a hundredfold when a fishery closes, so a step counts only if it is close to one of the
    `CONVERSIONS`, or to 100 between steady years. A stock cannot change so fast, so an index may step by `any_factor`.
    """
    if len(value) < 6:
        return []
    steps = np.diff(np.log(value))
    large = np.abs(steps) > np.log(6 if any_factor else 50)
    if large.all():
        return []
    found = []
    for at in np.flatnonzero(large).tolist():
        near = slice(max(at - NEIGHBOURS, 0), at + NEIGHBOURS + 1)
        # A step and the step back again are one fault, and do not make the series a rough one.
        back = np.abs(steps[near] + steps[at]) < np.log(3)
        others = np.abs(steps[near][~back & (np.arange(len(steps))[near] != at)])
        size, usual = abs(steps[at]), np.median(np.abs(steps[~large]))
        if any_factor:
            suspect = size > np.log(60) or (size > 8 * usual and size > 2.2 * others.max(initial=0))
        else:
            converted = np.abs(size - np.log(CONVERSIONS)).min() < np.log(2.5) and others.max(initial=0) < np.log(8)
            steady = len(others) >= NEIGHBOURS + 2 and others.max() < np.log(2)
            hundredfold = steady and abs(size - np.log(100)) < np.log(1.6)
            suspect = (converted or hundredfold) and not _is_trace(value, at)
        if suspect:
            found.append(at)
    return found


def _is_trace(value: np.ndarray, at: int) -> bool:
    """Whether the step is to or from the least that the series' digits can show, as 1 is among whole tonnes."""
    near = value[max(at - 2, 0) : at + 4]
    decimals = next((d for d in range(9) if np.allclose(near, near.round(d), rtol=1e-6, atol=0)), 9)
    return bool(value[at : at + 2].min() * 10**decimals < 3.5)


def stray_zeros(series: Series, time: np.ndarray, value: np.ndarray) -> list[str]:
    """A temperature or a price of exactly 0, among values that never come near it, stands for a blank."""
    others = value[value != 0]
    if len(others) == len(value) or len(others) <= 5 or not others.min() > 2 * others.std() > 0:
        return []
    return [
        f"{series.place}: {SUSPECT}'{series.name}' is 0 in {spans(time[value == 0])}, far below its other values. It "
        "is used as written; if it is unknown, leave it blank."
    ]


def placeholders(fleet: Series, years: np.ndarray, catch: np.ndarray, indices: Iterable[Index]) -> list[str]:
    """Rows that stand in for figures not yet known: a catch of nothing, or a copy of the year before."""
    indices, about = list(indices), f"{fleet.place}: {SUSPECT}the catch"
    surveyed = np.isin(years, [year for index in indices for year in index.years])
    if len(years) < 5 or not catch.any():
        return []
    found = []
    last = np.flatnonzero(catch > catch.max() / 5000)[-1]
    idle = slice(last + 1, None)
    sudden = catch[last] > catch.max() / 50 and not (catch[idle] > catch[last] / 3000).any()
    unobserved = surveyed.any() and not surveyed[idle].any()
    if last < len(years) - 1 and sudden and (unobserved or (len(years[idle]) <= 2 and catch[:last][-4:].all())):
        found.append(
            f"{about} is {catch[-1]:g} in {spans(years[idle])}, after {figure(catch[last])} in {years[last]}. This is "
            "taken as a closure, which raises the advice. If the catch is only not yet known, leave it blank."
        )
    fished = catch > catch.max() / 10
    lone = (catch[1:-1] == 0) & ~surveyed[1:-1] & fished[:-2] & fished[2:]
    if lone.any() and indices:
        found.append(
            f"{about} is 0 in {spans(years[1:-1][lone])}, with no index either, between years of heavy fishing. "
            "This is taken as a closure. If the catch is unknown, leave it blank and give --unknown-catch."
        )
    latest = [index.value[np.isin(index.years, years[-2:])] for index in indices if years[-1] in index.years]
    copied = latest and all(len(pair) == 2 and pair[0] == pair[1] for pair in latest)
    if copied and catch[-1] == catch[-2] and len(set(catch)) > len(catch) / 2:
        found.append(
            f"{about} and the indices of {years[-1]} repeat those of {years[-2]}. They are used as new "
            "observations; if they were only carried forward, leave the indices blank."
        )
    return found


def unreported_fleets(fleets: list[Series], years: np.ndarray, catches: np.ndarray) -> list[str]:
    """A large fleet with nothing in the last year alone may only be late with its figures."""
    if len(years) < 5 or not np.nansum(catches[:, -1]):
        return []
    large = (catches[:, -4:-1] > np.nansum(catches[:, -4:-1], axis=0) / 5).all(axis=1)
    return [
        f"{fleet.place}: {SUSPECT}'{fleet.name}' is 0 in {years[-1]}, after {figure(row[-2])} in {years[-2]}. If its "
        f"catch is only not yet known, give an estimate, or --last-year {years[-2]}."
        for fleet, row, is_large in zip(fleets, catches, large, strict=True)
        if is_large and row[-1] == 0
    ]


def total_among(catches: np.ndarray) -> int | None:
    """The row that is the sum of two or more of the others, if there is one."""
    known = np.nan_to_num(catches)
    if np.count_nonzero(known.any(axis=1)) < 3 or known.shape[1] < 3:
        return None
    largest = int(known.sum(axis=1).argmax())
    return largest if np.allclose(2 * known[largest], known.sum(axis=0), rtol=0.005) else None


def alternatives(fleets: list[Series], catches: np.ndarray) -> list[str]:
    """Two estimates of the same catch keep in step, as two fleets never do."""
    for (one, first), (other, second) in combinations(zip(fleets, catches, strict=True), 2):
        both = (first > 0) & (second > 0)
        if both.sum() < 10:
            continue
        ratio = np.log(first[both] / second[both])
        if abs(ratio.mean()) < np.log(3) and ratio.std() < 0.2 * np.log(first[both]).std() and ratio.std() < 0.15:
            return [
                f"{one.place}: {SUSPECT}{quoted([one.name, other.name])} rise and fall together, and are added up. If "
                f"they are alternative estimates of one catch, choose one, as with {flags('catch', [one.name])}"
            ]
    return []
