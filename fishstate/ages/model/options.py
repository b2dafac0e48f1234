"""The options of the age-structured model, in words and ages.

Wherever ages share a value, they are listed in groups such as ["1", "2-4", "5+"]. An age that is in no group has
a value of its own, so "each" is the same as [], and "all" makes one group.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from fishstate.ages.recruitment import CURVES
from fishstate.support.errors import InputError, unknown

type Groups = str | int | Sequence[str | int]

_CHOICES = {
    "f_correlation": ("ar1", "equal", "none"),
    "recruitment": ("random-walk", "constant", "ar1", *CURVES),
    "variance": ("constant", "predicted"),
    "of": ("ssb", "total", "fishable"),
    "idle_years": ("closed", "unknown"),
    "corner": ("rounded", "sharp"),
}
_BY_AGE = ("q", "sd", "power", "absolute", "variance_power")
_SPAN = re.compile(r"(\d+)\s*(?:(\+)|[-:]\s*(\d+))?")


@dataclass(frozen=True, kw_only=True)
class FleetOptions:
    """How a fleet is observed. A `correlation` has a distance for each group, from each age in it to the next; or it
    is "any". Each of `extra_sd` is a table of `years` and `ages`, whose sd has an estimated factor."""

    sd: Groups = "all"
    correlation: Groups | None = None
    variance: str = "constant"
    variance_power: Groups | None = None
    extra_sd: Sequence[Mapping[str, Any]] = ()
    weights: Mapping[Any, Any] | None = None
    variances: Mapping[Any, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class SurveyOptions(FleetOptions):
    """By default the two oldest ages share `q`. `of` is for a survey without ages. One that `continues` is
    simulated in the future too, as an index of biomass. Unless `plus_group` is given, the data's headings say."""

    q: Groups | None = None
    absolute: Groups = ()
    power: Groups | None = None
    time: float | None = None
    plus_group: bool | None = None
    of: str = "ssb"
    continues: bool = False


@dataclass(frozen=True, kw_only=True)
class FishingOptions:
    """A fleet's F. By default the ages that it has caught are `fished`, and the two oldest of them share a state.
    `f_order` has an age of each state, in the order that makes them neighbours."""

    fished: Groups | None = None
    f: Groups | None = None
    f_sd: Groups = "all"
    f_correlation: str = "ar1"
    f_order: Sequence[int] = ()
    idle_years: str = "closed"


@dataclass(frozen=True, kw_only=True)
class FisheryOptions(FleetOptions, FishingOptions):
    """All that one fishing fleet may have of its own."""


@dataclass(frozen=True, kw_only=True)
class Options(FishingOptions):
    """`surveys` is by name, with "*" for every survey. So is `fleets`, whose defaults are the keys on F and `catch`.
    Each list in `shared` names parameters that are one, or states of F."""

    fbar: Any = None
    survival_sd: Groups = "all"
    recruitment: str = "random-walk"
    corner: str = "rounded"
    scale_prior: bool = True
    catch_multipliers: Groups = ()
    catch: Mapping[str, Any] = field(default_factory=dict)
    surveys: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    fleets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    shared: Sequence[Sequence[str]] = ()
    curves: str | Sequence[str] | None = None
    recruits_from: int | None = None

    def curve_forms(self) -> list[str]:
        """The forms that future recruits may follow: those named, or the one that was fitted, or else any."""
        fitted = [self.recruitment] if self.recruitment in CURVES else CURVES
        forms = list(dict.fromkeys(map(str, np.ravel(self.curves)))) if self.curves else list(fitted)
        for form in set(forms) - set(CURVES):
            raise unknown("curve", form, CURVES, "ages")
        return forms

    def of_fleet(self, name: str) -> FisheryOptions:
        """The name of the only one is ""."""
        checked(FleetOptions, self.catch, "the catch")
        given = {one.name: getattr(self, one.name) for one in fields(FishingOptions)} | dict(self.catch)
        given |= {key: value for which in ("*", name) for key, value in self.fleets.get(which, {}).items()}
        return checked(FisheryOptions, given, f"the fleet '{name}'")

    def of_survey(self, name: str) -> SurveyOptions:
        given = {key: value for which in ("*", name) for key, value in self.surveys.get(which, {}).items()}
        return checked(SurveyOptions, given, f"the survey '{name}'")

    def check_survey(self, name: str, has_ages: bool) -> None:
        """Refuse a survey's own options that could have no effect on it. Those of "*" apply where they can."""
        for key, value in self.surveys.get(name, {}).items():
            if has_ages and key == "of":
                raise InputError(f"the survey '{name}': `of` is for a survey of biomass, and this has ages. Remove it.")
            by_age = key in _BY_AGE and value not in (None, "all", "each", [], ())
            if not has_ages and (by_age or (key in ("correlation", "plus_group") and value)):
                remedy = 'Give "all", or remove it.' if by_age else "Remove it."
                raise InputError(f"the survey '{name}': {key} is {value!r}, but it has no ages. {remedy}")


def checked[T](kind: type[T], given: Any, place: str) -> T:
    """Options of this `kind`, whose keys and words are all known."""
    known = [one.name for one in fields(kind)]  # type: ignore[arg-type]
    if not isinstance(given, Mapping):
        raise InputError(f"{place}: the options are {given!r}. Give a table with some of {', '.join(known)}.")
    for key, value in given.items():
        if key not in known:
            raise unknown("option", key, known, place)
        if key in _CHOICES and value not in _CHOICES[key]:
            raise unknown(key, value, _CHOICES[key], place)
        if key == "recruits_from" and not isinstance(value, int | None):
            raise InputError(f"{place}: recruits_from is {value!r}. Give a year.")
        if key in ("plus_group", "continues", "scale_prior") and not isinstance(value, bool):
            raise InputError(f"{place}: {key} is {value!r}. Give true or false.")
        if key == "time" and not (isinstance(value, int | float) and 0 <= value <= 1):
            raise InputError(f"{place}: time is {value!r}. Give a fraction of the year, from 0 to 1.")
        if key in ("surveys", "fleets") and not (isinstance(value, Mapping) and _is_list([*value.values()], Mapping)):
            raise InputError(f"{place}: {key} is {value!r}. Give a table of options for each {key[:-1]}.")
        if key == "shared" and not (_is_list(value, list | tuple) and all(_is_list(names, str) for names in value)):
            raise InputError(f'{place}: shared is {value!r}. Give lists of names, as [["q[spring, 3]", "q[fall, 3]"]].')
        if key == "extra_sd" and not (_is_list(value, Mapping) and all({*v} - {"ages"} == {"years"} for v in value)):
            raise InputError(
                f'{place}: extra_sd is {value!r}. Give a list such as [{{years = "1993-2005", ages = 1}}].'
            )
        if key == "f_order" and not _is_list(value, int):
            raise InputError(f"{place}: f_order is {value!r}. Give a list with one age of each state of F.")
    return kind(**given)


def _is_list(value: Any, kind: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(one, kind) for one in value)


def same_as(shared: Iterable[Sequence[str]]) -> dict[str, str]:
    """From each name that gives way to the one that stays, which is the first of its list. Lists may overlap."""
    kept: dict[str, str] = {}
    for names in shared:
        firsts = [kept.get(name, name) for name in names]
        kept = {name: firsts[0] if first in firsts else first for name, first in kept.items()}
        kept |= dict.fromkeys(firsts[1:], firsts[0]) if firsts else {}
    return {name: first for name, first in kept.items() if name != first}


def owned(fleet: str, group: str) -> str:
    """The label of a group of ages, among those of all fleets."""
    return f"{fleet}, {group}" if fleet else group


def span(text: Any, among: Sequence[int], place: str) -> list[int]:
    """The ages or years that "3", "3-5" or "3+" stands for."""
    match = _SPAN.fullmatch(str(text).strip())
    if not match:
        raise InputError(f'{place}: cannot make out {text!r}. Write a number or a span, as in 3, "3-5" or "3+".')
    first, last = int(match[1]), among[-1] if match[2] else int(match[3] or match[1])
    if not among[0] <= first <= last <= among[-1]:
        raise InputError(f"{place}: {text} is not within {among[0]}-{among[-1]}, in rising order. Correct it.")
    return [one for one in among if first <= one <= last]


def label(members: Sequence[int]) -> str:
    return str(members[0]) if len(members) == 1 else f"{members[0]}-{members[-1]}"


def grouped(groups: Groups, among: Sequence[int], place: str) -> dict[int, str]:
    """The label of each age or year that is in one of the groups."""
    if groups in ("each", "all"):
        return {one: str(one) if groups == "each" else label(among) for one in among}
    found: dict[int, str] = {}
    for group in groups if isinstance(groups, list | tuple) else [groups]:
        members = span(group, among, place)
        if twice := found.keys() & members:
            raise InputError(f"{place}: {min(twice)} is in two groups. Keep it in one.")
        found |= dict.fromkeys(members, label(members))
    return found


def labels(groups: Groups | None, ages: Sequence[int], place: str) -> list[str]:
    """For each age, the label of its group. With None, only the two oldest share."""
    found = grouped(label(ages[-2:]) if groups is None else groups, ages, place) if ages else {}
    return [found.get(age, str(age)) for age in ages]
