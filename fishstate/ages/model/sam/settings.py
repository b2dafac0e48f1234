"""The keys of SAM's model.cfg: which exist, which must be switched off, and their values by fleet and age."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

from fishstate.core.data.ages import SUMMED, AgeData, Configuration
from fishstate.readers.formats.sam_settings import entries_of
from fishstate.support.errors import InputError, unknown

type Row = dict[int, int | None]  # By age, the number of a parameter or state.

_MAPS = ("keyLogFsta", "keyLogFpar", "keyQpow", "keyVarF", "keyVarObs", "keyCorObs", "predVarObsLink")
_READ = (
    *_MAPS,
    *("minAge", "maxAge", "maxAgePlusGroup", "fbarRange", "corFlag", "keyVarLogN", "obsCorStruct", "keyXtraSd"),
    *("fixVarToWeight", "stockRecruitmentModelCode", "noScaledYears", "keyScaledYears", "keyParScaledYA"),
    "keyBiomassTreat",
)
# These have no effect while biology is taken as known.
_IDLE = [
    f"key{name}{part}" for name in ("StockWeight", "CatchWeight", "Mature", "Mortality") for part in ("Mean", "ObsVar")
]
# What is not supported: the keys, the one value that they may hold, and what any other asks for.
_SWITCHED_OFF: list[tuple[Sequence[str], float | str | None, str]] = [
    (["obsLikelihoodFlag"], "LN", "errors that are not lognormal"),
    (["fracMixF", "fracMixN", "fracMixObs"], 0, "errors with heavy tails"),
    (["stockWeightModel", "catchWeightModel", "matureModel", "mortalityModel"], 0, "biology as a hidden process"),
    (["keyMortalityCovariate", "mortalityModelMeanStructure"], -1, "a model of natural mortality"),
    (["keyScaleMModel"], 0, "a model of natural mortality"),
    (["logNMeanAssumption"], 0, "bias terms in the steps of N"),
    (["initState"], 0, "first states as parameters"),
    (["constRecBreaks"], None, "breaks in the mean of recruits"),
    (["keyVarLogP"], None, "a larval survey in parts"),
    (["keyLogFmu", "keyLogFrho"], -1, "F that returns to a mean"),
    ([f"keyLogFbound{kind}_{part}" for kind in ("", "TAC") for part in ("kappa", "alpha", "tau")], -1, "bounds on F"),
    (["recruitmentAutocorrelation", "recVarScaleDegree"], 0, "other errors of recruits"),
    (["keyLogFseason"], -1, "seasons"),
    (["isFishingSeason"], 1, "seasons"),
    (["seasonFirstYear"], -math.inf, "seasons"),
    (["seasonFixedEffect"], 0, "seasons"),
    (["fecundityScaling"], 1, "fecundity that is not in proportion to weight"),
]


def _is_na(value: float | str) -> bool:
    return isinstance(value, float) and math.isnan(value)


def _text(values: Iterable[float | str]) -> str:
    words = ["NA" if _is_na(value) else value if isinstance(value, str) else f"{value:g}" for value in values]
    return " ".join(words[:12]) + " ..." * (len(words) > 12)


class Settings:
    """A file's entries, checked against the data. `fleets` names the series of each row of a map."""

    def __init__(self, configuration: Configuration, data: AgeData) -> None:
        self.name, self.ages = configuration.name, data.ages
        self.catches, self.fleets = configuration.catches, [*configuration.catches, *configuration.surveys]
        self._summed, self._entries = configuration.summed, entries_of(configuration.text, self.name)
        self._refuse_the_unsupported()
        for key, age in (("minAge", data.ages[0]), ("maxAge", data.ages[-1])):
            if self.values(key) not in ([], [age]):
                raise self.mismatch(
                    key, f"is {_text(self.values(key))}, but the data's ages are {data.ages[0]}-{data.ages[-1]}"
                )
        for key in _MAPS:
            self._check_map(key)

    def _refuse_the_unsupported(self) -> None:
        known = [*_READ, *_IDLE, "seasonTimes", *(key for keys, _, _ in _SWITCHED_OFF for key in keys)]
        for key in self._entries:
            if key not in known:
                hint = str(unknown("key", key, known)).partition(" Choose from")[0]
                raise InputError(
                    f"{self.name}: {hint} It may ask for a model that is not supported. Correct or remove it."
                )
        for keys, off, meaning in _SWITCHED_OFF:
            for key in keys:
                if on := [value for value in self.values(key) if value != off and not _is_na(value)]:
                    raise self.unsupported(
                        key, on[0], meaning, "Empty it" if off is None else f"Set it to {_text([off])}"
                    )
        if self.values("seasonTimes") not in ([], [0, 1]):
            raise self.unsupported("seasonTimes", _text(self.values("seasonTimes")), "seasons", "Set it to 0 1")

    def _check_map(self, key: str) -> None:
        if not (rows := self._entries.get(key)):
            return
        self._check_count(key, len(rows), "rows")
        width = len(self.ages) - (key == "keyCorObs")
        for number, row in enumerate(rows, 1):
            if len(row) < width:
                raise self.mismatch(key, f"has {len(row)} values in row {number}, where the data's ages need {width}")
        if len(rows) > len(self.fleets) and any(self._number(key, value) is not None for value in rows[-1][:width]):
            raise self.mismatch(key, "has parameters in its last row, which is that of the summed catch")

    def _check_count(self, key: str, count: int, what: str) -> None:
        if not len(self.fleets) <= count <= len(self.fleets) + self._summed:
            parts = f"{len(self.catches)} of catch and {len(self.fleets) - len(self.catches)} surveys"
            raise self.mismatch(key, f"has {count} {what}, but the data have {len(self.fleets)} fleets ({parts})")

    def mismatch(self, key: str, problem: str) -> InputError:
        return InputError(
            f"{self.name}: {key} {problem}. Check that the file is whole, and is for these data. To fit without "
            "it, give configuration = false under [read]."
        )

    def unsupported(self, key: str, value: float | str, meaning: str, remedy: str) -> InputError:
        return InputError(
            f"{self.name}: {key} = {_text([value])} asks for {meaning}, which is not supported. {remedy}, if "
            "another model than this one will do."
        )

    def has(self, key: str) -> bool:
        return bool(self._entries.get(key))

    def values(self, key: str) -> list[float | str]:
        return [value for row in self._entries.get(key, ()) for value in row]

    def _number(self, key: str, value: float | str) -> int | None:
        if _is_na(value) or value == -1:
            return None
        if isinstance(value, str) or not (value.is_integer() and 0 <= value < 1e6):
            raise InputError(f"{self.name}: {key} has {_text([value])}. Give a whole number, or -1 for none.")
        return int(value)

    def numbers(self, key: str) -> list[int | None]:
        return [self._number(key, value) for value in self.values(key)]

    def table(self, key: str) -> list[list[int | None]]:
        return [[self._number(key, value) for value in row] for row in self._entries.get(key, ())]

    def row(self, key: str, fleet: str, ages: Iterable[int]) -> Row:
        """A fleet's cells of a map, at these ages."""
        row = self._entries[key][self.fleets.index(fleet)]
        return {age: self._number(key, row[age - self.ages[0]]) for age in ages}

    def of_fleet(self, key: str, fleet: str) -> Any:
        """A fleet's value, in an entry that has one for each or one for all; None if it has none."""
        values = self.values(key)
        if len(values) > 1 and not (key == "corFlag" and len(values) == len(self.catches)):
            self._check_count(key, len(values), "values")
        if not values or _is_na(value := values[self.fleets.index(fleet) if len(values) > 1 else 0]):
            return None
        return value

    def fleet_at(self, key: str, number: int | None) -> str:
        """The series of a fleet's number, which counts from 1."""
        fleets = self.fleets + [SUMMED] * self._summed
        if number is None or not 1 <= number <= len(fleets):
            raise self.mismatch(key, f"names the fleet {number}, but the data have {len(fleets)}")
        return fleets[number - 1]
