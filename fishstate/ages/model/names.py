"""What a fleet's parameters are called, as in `q[spring, 3-4]`, `catch_sd[trawl, 1]` and `distance[catch, 1-5]`."""

from __future__ import annotations

from collections.abc import Iterable

from fishstate.ages.model.options import label, owned
from fishstate.core.data.ages import CATCH, catch_of, is_catch


def shown(series: str) -> str:
    return series.replace(CATCH, "catch", 1) if is_catch(series) else series


def title(series: str) -> str:
    return f"the {shown(series)}" if is_catch(series) else f"the survey '{series}'"


def sd_kind(series: str) -> str:
    return "catch_sd" if is_catch(series) else "survey_sd"


def parameter_label(kind: str, series: str, group: str) -> str:
    if kind == "catch_sd":
        return owned("" if series == CATCH else series.removeprefix(catch_of("")), group)
    return owned(shown(series), group)


def parameter_name(kind: str, series: str, group: str) -> str:
    return f"{kind}[{parameter_label(kind, series, group)}]"


def runs(numbers: Iterable[int]) -> list[str]:
    """Years or ages as spans."""
    found: list[list[int]] = []
    for number in sorted(numbers):
        if found and found[-1][-1] == number - 1:
            found[-1].append(number)
        else:
            found.append([number])
    return list(map(label, found))


def factor_group(years: list[int], chosen: list[int], ages: list[int]) -> str:
    """The label of a factor on the sd in these years, at the `chosen` of a fleet's ages."""
    return " ".join(runs(years) if sorted(chosen) == ages else [*runs(years), "at", *runs(chosen)])
