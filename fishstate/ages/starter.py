"""The `[ages]` table of a new case file: the options that are set, and the most useful others as comments."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from fishstate.ages.model.fisheries import seen_ages
from fishstate.ages.model.layout import usual_fbar
from fishstate.core.data.ages import CATCH, AgeData, Fleet

type Hints = dict[str, tuple[Any, str]]  # By key: the default, or a value to try; and a remark.

_ADVICE: Hints = {
    "blim": ("break", 'In the units of the catch. Or a basis: "break", "strong" or "lowest".'),
    "interim_f": ("unchanged", 'The mean F in the year after the last catch. Or "mean", or "none".'),
    "recruits": ("resampled", 'In the forecast. Or "geometric-mean".'),
    "recruit_years": (10, 'The last year classes that data have seen. Or a span, as "2005-2020".'),
    "biology_years": (5, "The last years, whose mean weights, maturity and M go on."),
    "selectivity_years": (1, "The last years, whose mean pattern of F goes on."),
}
_CATCH: Hints = {
    "sd": ("all", "Ages with one sd. The youngest and oldest are often noisier."),
    "variance": ("constant", 'Or "predicted": small numbers are noisier.'),
}
# For the keys that are shown only where they are set.
_REMARKS = {
    "fished": "The ages that have an F. The catch of others is not fitted.",
    "f_order": "An age of each state of F, in the order that makes them neighbours.",
    "idle_years": 'A year without a catch is "closed", or its catch is "unknown".',
    "corner": 'Of the hockey stick: "rounded" or "sharp".',
    "scale_prior": "Whether the curve's scale has a weak prior.",
    "correlation": 'Groups with one distance, from each of their ages to the next. Or "any".',
    "variance_power": "Groups with one power of the predicted variance. Other ages have a constant sd.",
    "extra_sd": "Each has an estimated factor on the sd.",
    "q": "Ages with one catchability.",
    "sd": "Ages with one sd.",
    "absolute": "Ages whose catchability is 1.",
    "power": "Groups with one power of the numbers.",
    "plus_group": "The oldest age includes all older fish.",
    "time": "Of the year, in place of that in the data.",
}


def commented(data: AgeData, options: Mapping[str, Any], toml: Callable[[Any], str]) -> str:
    def table(heading: str, given: Mapping[str, Any], hints: Hints) -> list[str]:
        lines = ["", heading]
        for key in {**hints, **given}:
            value, remark = hints.get(key, (None, _REMARKS.get(key, "")))
            if key in given:
                lines.append(f"{f'{key} = {toml(given[key])} ':27}# {_REMARKS.get(key, remark)}")
            else:
                lines.append(f"{f'# {key} = {toml(value)} ':27}# {remark}")
        return lines

    general = {key: value for key, value in options.items() if key not in ("catch", "fleets", "surveys", "shared")}
    guess = "" if "fbar" in options else " A guess, from the ages that make most of the catch: check it."
    hints: Hints = {"fbar": (None, f"The ages of the mean F.{guess}")}
    hints |= ({} if data.catches else _fishing(data.fleets[CATCH])) | _stock(data)
    heading = f'{"[ages]":27}# Ages that share a value go in groups, as ["2-4", "5+"]; or "each", or "all".'
    lines = table(heading, {"fbar": usual_fbar(data)} | general, hints)
    lines.insert(3, "# A comment shows the default. That is a first try: real assessments change several of these.")
    if shared := options.get("shared"):
        lines += [f"{'shared = [':27}# Each list is one parameter.", *(f"    {toml(names)}," for names in shared), "]"]
    lines += [] if data.catches else table("[ages.catch]", options.get("catch", {}), _CATCH)
    for name, catch in data.catches.items():
        lines += table(f"[ages.fleets.{toml(name)}]", options.get("fleets", {}).get(name, {}), _fishing(catch) | _CATCH)
    for name, survey in data.surveys.items():
        lines += table(f"[ages.surveys.{toml(name)}]", options.get("surveys", {}).get(name, {}), _survey(survey))
    heading = f"{'[ages.advice]':27}# Agreed points replace those simulated: blim, bpa, btrigger, fmsy, fpa, flim."
    return "\n".join(lines + table(heading, {}, _ADVICE)) + "\n"


def _stock(data: AgeData) -> Hints:
    return {
        "survival_sd": ("all", f"For ages {data.ages[0] + 1} and over."),
        "recruitment": ("random-walk", "Or constant, ar1, hockey-stick, ricker, beverton-holt."),
        "catch_multipliers": ([], 'Years whose catch is misreported by an estimated factor, as "1993-2005".'),
    }


def _fishing(catch: Fleet) -> Hints:
    ages = seen_ages(catch)
    return {
        "f": ([f"{ages[-2:][0]}+"], "Ages with one F."),
        "f_sd": ("all", f'The sd of F\'s yearly steps. The youngest may need its own: ["{ages[:2][-1]}+"].'),
        "f_correlation": ("ar1", 'Of those steps, between ages: "ar1", "equal" or "none".'),
    }


def _survey(survey: Fleet) -> Hints:
    if not survey.ages:
        return {"of": ("ssb", 'The biomass that it follows: "ssb", "total" or "fishable".')}
    if len(ages := seen_ages(survey)) < 2:
        return {}
    return {
        "q": ([f"{ages[-2]}+"], "Ages with one catchability."),
        "sd": ("all", "Ages with one sd."),
        "correlation": ("all", "Not the default: add it if the residuals show year effects."),
    }
