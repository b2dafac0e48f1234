"""A case file's `[ages]` table: the options of the age-structured model, and under `[ages.advice]` those of advice."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fishstate.core.data.ages import CATCH, AgeData
from fishstate.core.results.fit import Fit
from fishstate.readers.formats.freeform import read_lines
from fishstate.readers.formats.vpa_files import read_quantity
from fishstate.support.errors import InputError
from fishstate.support.progress import announce
from fishstate.support.settings import check_number

if TYPE_CHECKING:
    from fishstate.core.model.model import Model
    from fishstate.decisions.ages.options import CatchOptions
    from fishstate.policy import Management

NAME = "age-structured"


def is_age_structured(model: str | None) -> bool:
    return str(model).lower().replace("_", "-") == NAME


def age_model(table: Mapping[str, Any], folder: Path) -> Model:
    from fishstate.models.age.structured import age_structured

    options = {key: value for key, value in table.items() if key != "advice"}
    if "catch" in options:
        options["catch"] = _with_files(options["catch"], folder)
    if isinstance(options.get("surveys"), Mapping):
        options["surveys"] = {name: _with_files(fleet, folder) for name, fleet in options["surveys"].items()}
    return age_structured(**options)


def _with_files(fleet: Any, folder: Path) -> Any:
    """A fleet's options, with any known weights or variances that are in a Lowestoft file read from it."""
    for key in ("weights", "variances"):
        if isinstance(fleet, Mapping) and isinstance(name := fleet.get(key), str):
            found = read_quantity(read_lines(folder / name, None, [], titled=True), name, [])
            fleet = {**fleet, key: dict(zip(found.years, found.values, strict=True))}
    return fleet


def agreed_advice(table: Mapping[str, Any]) -> dict[str, Any]:
    """`[ages.advice]`, checked."""
    agreed = table.get("advice", {})
    if not isinstance(agreed, Mapping):
        raise InputError(f"advice is {agreed!r}. Give a table, [ages.advice], with keys such as blim.")
    if agreed:
        from fishstate.decisions.ages.reference import Given

        Given.of({key: value for key, value in agreed.items() if key != "interim_f"})
        if agreed.get("interim_f", "none") not in ("none", "unchanged"):
            check_number("interim_f", agreed["interim_f"], 0, 3)
    return dict(agreed)


def management_by_age(fit: Fit, management: Management, agreed: Mapping[str, Any]) -> Management:
    """For a fit by age, with Blim as the limit and a catch for the interim year, unless the case gives its own.

    There is an interim year if a survey has been made since the last catch: that year's quota is then already set.
    """
    if not (fit.stock and fit.stock.at_age):
        return management
    from fishstate.decisions.ages.options import interim_catch
    from fishstate.decisions.ages.reference import blim
    from fishstate.policy import Management

    if (management.limit, management.limit_level, management.limit_on) == (Management.limit, None, "biomass"):
        management = replace(management, limit_level=blim(fit, agreed.get("blim")).value)
    surveyed = any(fleet.seen[-1].any() for fleet in fit.stock.at_age.fleets.values())
    fbar = agreed.get("interim_f", "unchanged" if surveyed else "none")
    if management.interim or fbar == "none":
        return management
    return replace(management, interim=(interim_catch(fit, None if fbar == "unchanged" else fbar),))


def options_by_age(fit: Fit, management: Management, agreed: Mapping[str, Any], seed: int) -> CatchOptions:
    from fishstate.decisions.ages.options import catch_options
    from fishstate.decisions.ages.reference import blim

    given = {key: value for key, value in agreed.items() if key != "interim_f"}
    own_limit = management.limit_level if management.limit_on == "biomass" else None
    if "blim" not in given and own_limit not in (None, blim(fit).value):
        given["blim"] = own_limit
    announce("Simulating the reference points")
    return catch_options(fit, management.interim, management.last_quota, seed, **given)


def commented_options(data: AgeData, fbar: str | None, quoted: Any) -> str:
    """The `[ages]` table of a new case file. `quoted` writes a text as TOML."""
    from fishstate.models.age.layout import usual_fbar

    first, caught = data.ages[0], data.fleets[CATCH].ages
    hint = "" if fbar else "  A guess, from the ages that make most of the catch: check it."
    lines = [
        "",
        '[ages]                     # Ages that share a value go in groups, as ["2-4", "5+"]; or "each", or "all".',
        f"fbar = {quoted(fbar or usual_fbar(data)):20}# The ages of the mean F.{hint[1:]}",
        "# What follows is the default. It is a first try: real assessments change several of these.",
        _option("f", f'["{caught[max(len(caught) - 2, 0)]}+"]', "Ages with one F."),
        _option("f_sd", '"all"', f'The sd of F\'s yearly steps. The youngest may need its own: ["{caught[0] + 1}+"].'),
        _option("f_correlation", '"ar1"', 'Of those steps, between ages. Or "equal", or "none".'),
        _option("survival_sd", '"all"', f"For ages {first + 1} and over."),
        _option("recruitment", '"random-walk"', "Or constant, ar1, hockey-stick, ricker, beverton-holt."),
        _option("catch_multipliers", "[]", 'Years whose catch is misreported by an estimated factor, as "1993-2005".'),
        "",
        "[ages.catch]",
        _option("sd", '"all"', "The youngest and oldest ages are often noisier."),
        _option("variance", '"constant"', 'Or "predicted": small numbers are noisier.'),
    ]
    for name, fleet in data.surveys.items():
        lines += ["", f"[ages.surveys.{quoted(name)}]"]
        if not fleet.ages:
            lines.append(_option("of", '"ssb"', 'The biomass that it follows. Or "total", or "fishable".'))
        if len(fleet.ages) > 1:
            lines.append(_option("q", f'["{fleet.ages[-2]}+"]', "Ages with one catchability."))
            lines.append(_option("sd", '"all"', "Ages with one sd."))
            lines.append(_option("correlation", '"all"', "Not the default: add it if the residuals show year effects."))
    lines += [
        "",
        "[ages.advice]              # Agreed points replace those simulated: blim, bpa, btrigger, fmsy, fpa, flim.",
        _option("blim", '"break"', 'In the units of the catch. Or a basis: "break", "strong" or "lowest".'),
        _option("interim_f", '"unchanged"', 'The mean F in the year after the last catch. Or "none": advise for it.'),
    ]
    return "\n".join(lines) + "\n"


def _option(key: str, value: str, remark: str) -> str:
    return f"{f'# {key} = {value} ':27}# {remark}"
