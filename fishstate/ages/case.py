"""A case file's `[ages]` table: the options of the age-structured model, and under `[ages.advice]` those of advice."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
        for key in (key for key in ("fleets", "surveys") if isinstance(options.get(key), Mapping)):
            options[key] = {name: _with_files(fleet, folder) for name, fleet in options[key].items()}
        return age_structured(**options)

    def without(self, survey: str) -> AgeTable:
        surveys = {name: fleet for name, fleet in self.table.get("surveys", {}).items() if name != survey}
        shared = [[name for name in names if f"[{survey}, " not in name] for names in self.table.get("shared", ())]
        return replace(self, table={**self.table, "surveys": surveys, "shared": shared})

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
        """The table for a new case file. It spells out any configuration. `quoted` writes a value as TOML."""
        if not (self.applies and stock and stock.at_age):
            return ""
        from fishstate.ages.model.sam import configured
        from fishstate.ages.starter import commented

        return commented(stock.at_age, configured(stock, self.table), quoted)


def _with_files(fleet: Any, folder: Path) -> Any:
    """A fleet's options, with any known weights or variances that are in a Lowestoft file read from it."""
    for key in ("weights", "variances"):
        if isinstance(fleet, Mapping) and isinstance(name := fleet.get(key), str):
            found = read_quantity(read_lines(folder / name, None, [], titled=True), name, [])
            fleet = {**fleet, key: dict(zip(found.years, found.values, strict=True))}
    return fleet
