"""The options of the age-structured model, in words and ages.

Wherever ages share a value, they are listed in groups such as ["1", "2-4", "5+"]. An age that is in no group has
a value of its own, so "each" is the same as [], and "all" makes one group.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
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
}
_SPAN = re.compile(r"(\d+)\s*(?:(\+)|[-:]\s*(\d+))?")


@dataclass(frozen=True, kw_only=True)
class FleetOptions:
    """How the catch is observed. A `correlation` has a distance for each group, from each age in it to the next."""

    sd: Groups = "all"
    correlation: Groups | None = None
    variance: str = "constant"
    weights: Mapping[Any, Any] | None = None
    variances: Mapping[Any, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class SurveyOptions(FleetOptions):
    """By default the two oldest ages share `q`. `of` is for a survey without ages. One that `continues` is
    simulated in the future too, as an index of biomass. Unless `plus_group` is given, the data's headings say."""

    q: Groups | None = None
    power: Groups | None = None
    plus_group: bool | None = None
    of: str = "ssb"
    continues: bool = False


@dataclass(frozen=True, kw_only=True)
class Options:
    """By default the two oldest fished ages share their F. `surveys` is by name, with "*" for every survey."""

    fbar: Any = None
    f: Groups | None = None
    f_sd: Groups = "all"
    f_correlation: str = "ar1"
    survival_sd: Groups = "all"
    recruitment: str = "random-walk"
    catch_multipliers: Groups = ()
    catch: Mapping[str, Any] = field(default_factory=dict)
    surveys: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    curves: str | Sequence[str] | None = None
    recruits_from: int | None = None

    def curve_forms(self) -> list[str]:
        """The forms that future recruits may follow: those named, or the one that was fitted, or else any."""
        fitted = [self.recruitment] if self.recruitment in CURVES else CURVES
        forms = list(dict.fromkeys(map(str, np.ravel(self.curves)))) if self.curves else list(fitted)
        for form in set(forms) - set(CURVES):
            raise unknown("curve", form, CURVES, "ages")
        return forms

    def of_survey(self, name: str) -> SurveyOptions:
        given = {key: value for which in ("*", name) for key, value in self.surveys.get(which, {}).items()}
        return checked(SurveyOptions, given, f"the survey '{name}'")

    def check_survey(self, name: str, has_ages: bool) -> None:
        """Refuse a survey's own options that could have no effect on it. Those of "*" apply where they can."""
        for key, value in self.surveys.get(name, {}).items():
            if has_ages and key == "of":
                raise InputError(f"the survey '{name}': `of` is for a survey of biomass, and this has ages. Remove it.")
            by_age = key in ("q", "sd", "power") and value not in (None, "all", "each")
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
        if key in ("plus_group", "continues") and not isinstance(value, bool):
            raise InputError(f"{place}: {key} is {value!r}. Give true or false.")
        if key == "surveys" and not (
            isinstance(value, Mapping) and all(isinstance(v, Mapping) for v in value.values())
        ):
            raise InputError(f"{place}: surveys is {value!r}. Give a table of options for each survey.")
    return kind(**given)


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
