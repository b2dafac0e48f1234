"""A case file's `[ages]` table: the options of the age-structured model, and under `[ages.advice]` those of advice."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fishstate.core.data.ages import CATCH, AgeData
from fishstate.core.data.stock import Stock
from fishstate.readers.formats.freeform import read_lines
from fishstate.readers.formats.vpa_files import read_quantity
from fishstate.support.errors import InputError
from fishstate.support.settings import check_number

if TYPE_CHECKING:
    from fishstate.core.model.model import Model
    from fishstate.policy import Management

NAME = "age-structured"


@dataclass(frozen=True)
class AgeTable:
    """`applies` says whether the case's model is the age-structured one. Any model at age can have advice."""

    table: Mapping[str, Any]
    applies: bool

    @classmethod
    def of(cls, table: Mapping[str, Any], model: str | None, other_model: str | None, fbar: str | None) -> AgeTable:
        """`other_model` and `fbar` are given in place of the case's own."""
        applies = str(other_model or model).lower().replace("_", "-") == NAME
        if not applies and (fbar or (table.keys() - {"advice"} and not other_model)):
            raise InputError(f"--fbar and [ages] are for --model {NAME}. Name it, or leave them out.")
        return cls({**table, **({"fbar": fbar} if fbar else {})}, applies)

    @property
    def method(self) -> str | None:
        """The estimator to use where one fit is asked for, if it is not the usual one."""
        return "laplace" if self.applies else None

    @property
    def read_options(self) -> dict[str, Any]:
        return {"format": "at-age"} if self.applies else {}

    def model(self, folder: Path) -> Model | None:
        if not self.applies:
            return None
        from fishstate.ages.model.structured import age_structured

        options = {key: value for key, value in self.table.items() if key != "advice"}
        if "catch" in options:
            options["catch"] = _with_files(options["catch"], folder)
        if isinstance(options.get("surveys"), Mapping):
            options["surveys"] = {name: _with_files(fleet, folder) for name, fleet in options["surveys"].items()}
        return age_structured(**options)

    def without(self, survey: str) -> AgeTable:
        surveys = {name: fleet for name, fleet in self.table.get("surveys", {}).items() if name != survey}
        return replace(self, table={**self.table, "surveys": surveys})

    def agreed(self) -> dict[str, Any]:
        """`[ages.advice]`, checked."""
        agreed = self.table.get("advice", {})
        if not isinstance(agreed, Mapping):
            raise InputError(f"advice is {agreed!r}. Give a table, [ages.advice], with keys such as blim.")
        if agreed:
            from fishstate.ages.advice.assumptions import Assumptions
            from fishstate.ages.advice.reference import Given

            Given.of(agreed)
            Assumptions.of(agreed)
            if agreed.get("interim_f", "none") not in ("none", "unchanged", "mean"):
                check_number("interim_f", agreed["interim_f"], 0, 3)
        return dict(agreed)

    def management(self, policy: Management) -> Management:
        """With what is agreed. A Blim that is given as a number is the limit, unless the policy has its own."""
        agreed = self.agreed()
        if policy.has_usual_limit and not isinstance(agreed.get("blim", ""), str):
            policy = replace(policy, limit_level=agreed["blim"])
        return replace(policy, agreed=agreed)

    def commented(self, stock: Stock | None, quoted: Any) -> str:
        """The table for a new case file. `quoted` writes a text as TOML."""
        data = stock and stock.at_age
        return _commented(data, self.table.get("fbar"), quoted) if self.applies and data else ""


def _with_files(fleet: Any, folder: Path) -> Any:
    """A fleet's options, with any known weights or variances that are in a Lowestoft file read from it."""
    for key in ("weights", "variances"):
        if isinstance(fleet, Mapping) and isinstance(name := fleet.get(key), str):
            found = read_quantity(read_lines(folder / name, None, [], titled=True), name, [])
            fleet = {**fleet, key: dict(zip(found.years, found.values, strict=True))}
    return fleet


def _commented(data: AgeData, fbar: str | None, quoted: Any) -> str:
    from fishstate.ages.model.layout import usual_fbar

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
        _option("interim_f", '"unchanged"', 'The mean F in the year after the last catch. Or "mean", or "none".'),
        _option("recruits", '"resampled"', 'In the forecast. Or "geometric-mean".'),
        _option("recruit_years", "10", 'The last year classes that data have seen. Or a span, as "2005-2020".'),
        _option("biology_years", "5", "The last years, whose mean weights, maturity and M go on."),
        _option("selectivity_years", "1", "The last years, whose mean pattern of F goes on."),
    ]
    return "\n".join(lines) + "\n"


def _option(key: str, value: str, remark: str) -> str:
    return f"{f'# {key} = {value} ':27}# {remark}"
