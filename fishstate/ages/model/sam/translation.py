"""From SAM's maps of numbers to groups of ages.

Neighbouring ages with one number make a group. Where a number comes again, in the same fleet or another, the groups'
parameters are listed as `shared`. A setting that the user has given in our terms is not read at all.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any

from fishstate.ages.model.fisheries import Fishery, fisheries_of, seen_ages
from fishstate.ages.model.layout import ages_of
from fishstate.ages.model.names import factor_group, parameter_name, runs, sd_kind, title
from fishstate.ages.model.options import Options, checked, label, labels, owned
from fishstate.ages.model.sam.settings import Row, Settings
from fishstate.core.data.ages import CATCH, SUMMED, AgeData, catch_of, is_catch
from fishstate.core.data.stock import Stock

_F_CORRELATIONS = {0: "none", 1: "equal", 2: "ar1"}
_RECRUITMENT = {0: "random-walk", 1: "ricker", 2: "beverton-holt", 3: "constant", 61: "hockey-stick", 62: "ar1"}
_BIOMASSES = {-1: "ssb", 0: "ssb", 2: "fishable", 5: "total"}
_KNOWN = {("corFlag", 3): "a separable F", ("corFlag", 4): "a correlation that is fixed at 0.99"}
_ON_F = ("fished", "f", "f_sd", "f_correlation", "f_order", "idle_years")


def configured(stock: Stock, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were `given`, with all that the configuration of the stock's data adds to them."""
    data = ages_of(stock)
    return (
        dict(given) if data.configuration is None else _Translation(data, stock.state_years.tolist(), given).options()
    )


def _stretches(row: Row) -> list[list[int]]:
    """The ages of each run of one number, but for those that have none."""
    return [list(ages) for number, ages in groupby(row, row.get) if number is not None]


def _groups(row: Row) -> str | list[str]:
    stretches = _stretches(row)
    return "all" if stretches == [list(row)] else [label(ages) for ages in stretches]


class _Translation:
    def __init__(self, data: AgeData, years: list[int], given: Mapping[str, Any]) -> None:
        assert data.configuration is not None
        self.data, self.given, self.settings = data, given, Settings(data.configuration, data)
        self.years = years
        self.found: dict[str, Any] = {}
        self.by_series: dict[str, dict[str, Any]] = defaultdict(dict)
        self.names: dict[tuple[str, int | None], list[str]] = defaultdict(list)  # By key and number.
        # Fleets that have no catch in the years that were read are gone.
        self.catches = [series for series in self.settings.catches if series in data.fleets]
        if not self.catches:
            raise self.settings.mismatch(
                "keyLogFsta", "is for several fleets, but in these years the catch is not split"
            )

    def options(self) -> dict[str, Any]:
        self._stock()
        self._multipliers()
        self._states()
        fisheries = fisheries_of(self.data, checked(Options, self._merged(), "ages"))
        for fishery in fisheries:
            self._steps(fishery, fisheries)
        observed = {fishery.series: fishery.observed for fishery in fisheries}
        for name, survey in self.data.surveys.items():
            if name in self.settings.fleets:
                observed[name] = seen_ages(survey)
                self._catchability(name, observed[name])
        for series, ages in observed.items():
            self._errors(series, ages)
            self._correlation(series, ages)
        self._extra_sds(observed)
        return self._merged()

    def _own(self, series: str) -> dict[str, Any]:
        """What the user has given for a fleet."""
        given = checked(Options, self.given, "ages")
        if not is_catch(series):
            return {**given.surveys.get("*", {}), **given.surveys.get(series, {})}
        general = {key: self.given[key] for key in _ON_F if key in self.given}
        catch = given.catch if isinstance(given.catch, Mapping) else {}
        return {**general, **catch, **given.fleets.get("*", {}), **given.fleets.get(_fleet(series), {})}

    def _reads(self, key: str, series: str, *options: str) -> bool:
        return self.settings.has(key) and not self._own(series).keys() & options

    def _merged(self) -> dict[str, Any]:
        merged = self.found | dict(self.given)
        for series, found in self.by_series.items():
            found = {key: value for key, value in found.items() if key not in self._own(series)}
            if series == CATCH:
                merged |= {key: found.pop(key) for key in _ON_F if key in found}
                catch = self.given.get("catch", {})
                merged["catch"] = {**found, **catch} if isinstance(catch, Mapping) else catch
            else:
                table, name = ("fleets", _fleet(series)) if is_catch(series) else ("surveys", series)
                merged[table] = {**merged.get(table, {}), name: {**found, **merged.get(table, {}).get(name, {})}}
        shared = [list(dict.fromkeys(names)) for names in self.names.values() if len(set(names)) > 1]
        if shared:
            merged["shared"] = [*shared, *self.given.get("shared", ())]
        return self._with_known_variances(merged)

    def _with_known_variances(self, merged: dict[str, Any]) -> dict[str, Any]:
        """SAM's weights may stand for variances, as the user's then do."""
        for series in (name for name in self.settings.fleets if name in self.data.fleets):
            flag = self._choice("fixVarToWeight", series, {0: False, 1: True}, "weights")
            if flag and (weights := self._own(series).get("weights")) is not None:
                table, name = ("fleets", _fleet(series) or "*") if is_catch(series) else ("surveys", series)
                own = {**merged.get(table, {}).get(name, {}), "weights": None, "variances": weights}
                merged[table] = {**merged.get(table, {}), name: own}
        return merged

    def _choice(self, key: str, series: str, choices: Mapping[Any, Any], what: str) -> Any:
        value = self.settings.of_fleet(key, series)
        if value is not None and value not in choices:
            *others, last = (str(choice) for choice in choices if choice != -1)
            meaning = _KNOWN.get((key, value), f"another kind of {what}")
            raise self.settings.unsupported(key, value, meaning, f"Choose {', '.join(others)} or {last}")
        return choices.get(value)

    def _stock(self) -> None:
        settings, ages = self.settings, self.data.ages
        if settings.has("fbarRange") and "fbar" not in self.given:
            ends = settings.numbers("fbarRange")
            if len(ends) != 2 or not set(ends) <= set(ages) or ends != sorted(ends):  # type: ignore[type-var]
                raise settings.mismatch("fbarRange", f"is not two ages in order, within {label(ages)}")
            self.found["fbar"] = f"{ends[0]}-{ends[1]}"
        if settings.has(key := "stockRecruitmentModelCode") and "recruitment" not in self.given:
            if len(settings.values(key)) > 1:
                raise settings.mismatch(key, "has more than one value")
            kind = self._choice(key, self.catches[0], _RECRUITMENT, "recruitment") or "random-walk"
            self.found["recruitment"] = kind
            self.found |= {"corner": "sharp"} if kind == "hockey-stick" else {}
            self.found |= {"scale_prior": False} if kind in ("ricker", "beverton-holt") else {}
        if settings.has("keyVarLogN") and "survival_sd" not in self.given:
            recruits, *older = numbers = settings.numbers("keyVarLogN")[: len(ages)]
            if len(numbers) < len(ages) or None in numbers:
                raise settings.mismatch("keyVarLogN", f"needs a number for each of the ages {label(ages)}")
            row = dict(zip(ages[1:], older, strict=True))
            self.found["survival_sd"] = _groups(row)
            self.names["keyVarLogN", recruits].append("recruit_sd")
            for stretch in _stretches(row):
                self.names["keyVarLogN", row[stretch[0]]].append(f"survival_sd[{label(stretch)}]")
        for series in self.catches:
            if (
                settings.of_fleet("maxAgePlusGroup", series) not in (1, None)
                and self.data.fleets[series].ages[-1] == self.data.fleets[CATCH].ages[-1]
            ):
                value = settings.of_fleet("maxAgePlusGroup", series)
                raise settings.unsupported("maxAgePlusGroup", value, "a catch without a plus group", "Set it to 1")

    def _multipliers(self) -> None:
        settings = self.settings
        if "catch_multipliers" in self.given or settings.numbers("noScaledYears") in ([], [0]):
            return
        years, rows, ages = settings.numbers("keyScaledYears"), settings.table("keyParScaledYA"), self.data.ages
        if settings.numbers("noScaledYears") != [len(set(years) - {None})] or len(rows) != len(years):
            raise settings.mismatch(
                "noScaledYears", "does not agree with keyScaledYears and the rows of keyParScaledYA"
            )
        catch, given = self.data.fleets[CATCH], {}
        for year, numbers in zip(years, rows, strict=True):
            if len(numbers) <= catch.ages[-1] - ages[0]:
                raise settings.mismatch("keyParScaledYA", f"has too few values for {year}")
            if len(used := {numbers[age - ages[0]] for age in seen_ages(catch)}) > 1:
                text = " ".join(str(-1 if number is None else number) for number in numbers)
                raise settings.unsupported(
                    "keyParScaledYA", text, "factors that differ by age", "Give one for each year"
                )
            given[year] = used.pop()
        row = {year: given.get(year) for year in self.years[:-1]}
        self.found["catch_multipliers"] = [label(stretch) for stretch in _stretches(row)]
        for stretch in _stretches(row):
            self.names["keyParScaledYA", row[stretch[0]]].append(f"catch_multiplier[{label(stretch)}]")

    def _states(self) -> None:
        """A state that several fleets share wanders with the last of them, as in SAM."""
        rows = {}
        for series in self.catches:
            found, catch = self.by_series[series], self.data.fleets[series]
            if "f_correlation" not in self._own(series):
                kind = self._choice("corFlag", series, _F_CORRELATIONS, "correlation")
                found |= {"f_correlation": kind} if kind else {}
            found |= {"idle_years": "unknown"} if catch.idle else {}
            if self._reads("keyLogFsta", series, "f", "fished"):
                rows[series] = self.settings.row("keyLogFsta", series, catch.ages)
        caught = {row[age] for series, row in rows.items() for age in seen_ages(self.data.fleets[series])} - {None}
        for series, whole in reversed(rows.items()):
            found, row = self.by_series[series], {age: number for age, number in whole.items() if number in caught}
            if not row.keys() & seen_ages(self.data.fleets[series]):
                raise self.settings.mismatch("keyLogFsta", f"gives {title(series)} no F at any of its ages")
            found |= {"f": _groups(row)} | (
                {} if list(row) == seen_ages(self.data.fleets[series]) else {"fished": runs(row)}
            )
            youngest = {}
            for stretch in _stretches(row):
                names = self.names["keyLogFsta", row[stretch[0]]]
                if not names:
                    youngest[row[stretch[0]]] = stretch[0]
                names.append(f"F[{owned(_fleet(series), label(stretch))}]")
            if (found | self._own(series)).get("f_correlation", "ar1") == "ar1":
                self._order(series, youngest)

    def _order(self, series: str, youngest: dict[Any, int]) -> None:
        """States are neighbours by their numbers, whatever their ages."""
        numbers = sorted(youngest)
        if numbers and numbers[-1] - numbers[0] >= len(numbers):
            text = " ".join(map(str, numbers))
            raise self.settings.unsupported(
                "keyLogFsta", text, "correlated states with gaps between them", "Number them in turn"
            )
        if numbers != list(youngest):
            self.by_series[series]["f_order"] = [youngest[number] for number in numbers]

    def _steps(self, fishery: Fishery, fisheries: list[Fishery]) -> None:
        """A state has the sd of its youngest age, in the first fleet that has it."""
        if not self._reads("keyVarF", fishery.series, "f_sd"):
            return
        row: Row = {}
        for age, state in fishery.states.items():
            first = next(one for one in fisheries if state in one.states.values())
            (row[age],) = self._required("keyVarF", first.series, [first.youngest(state)]).values()
        groups = self.by_series[fishery.series]["f_sd"] = _groups(row)
        by_age = dict(zip(row, labels(groups, list(row), "keyVarF"), strict=True))
        for age in map(fishery.youngest, fishery.own):
            self.names["keyVarF", row[age]].append(f"F_sd[{owned(fishery.name, by_age[age])}]")

    def _required(self, key: str, series: str, ages: Iterable[int]) -> Row:
        row = self.settings.row(key, series, ages)
        if lacking := [age for age, number in row.items() if number is None]:
            raise self.settings.mismatch(key, f"has no parameter for {title(series)} at age {lacking[0]}")
        return row

    def _columns(self, ages: list[int]) -> list[int]:
        """A survey of biomass has its cells in the first column."""
        return ages or [self.data.ages[0]]

    def _add(self, key: str, series: str, option: str, kind: str, row: Row) -> None:
        """An option whose groups are those of a `row`, and each have a parameter of this `kind`."""
        self.by_series[series][option] = _groups(row)
        for stretch in _stretches(row):
            group = label(stretch) if self.data.fleets[series].ages else "biomass"
            self.names[key, row[stretch[0]]].append(parameter_name(kind, series, group))

    def _catchability(self, name: str, ages: list[int]) -> None:
        settings, found, columns = self.settings, self.by_series[name], self._columns(ages)
        if self._reads("keyLogFpar", name, "q", "absolute"):
            row = settings.row("keyLogFpar", name, columns)
            if absolute := [age for age, number in row.items() if number is None]:
                found["absolute"] = "all" if absolute == columns else list(map(str, absolute))
            if absolute != columns:
                self._add("keyLogFpar", name, "q", "q", row)
        if self._reads("keyQpow", name, "power") and _stretches(row := settings.row("keyQpow", name, columns)):
            self._add("keyQpow", name, "power", "q_power", row)
        if not ages and "of" not in self._own(name):
            found["of"] = self._choice("keyBiomassTreat", name, _BIOMASSES, "index") or "ssb"
            found |= {"time": 0.5} if found["of"] == "fishable" else {}  # SAM's is always that of midyear.
        if (
            ages
            and len(settings.values("maxAgePlusGroup")) > 1
            and self.data.fleets[name].ages[-1] < self.data.ages[-1]
        ):
            found |= {"plus_group": True} if self._choice("maxAgePlusGroup", name, {0: 0, 1: 1}, "plus group") else {}

    def _errors(self, series: str, ages: list[int]) -> None:
        settings, columns, own = self.settings, self._columns(ages), self._own(series)
        if "variances" in own or ("weights" in own and settings.of_fleet("fixVarToWeight", series) == 1):
            return
        powers: Row = dict.fromkeys(columns)
        if self._reads("predVarObsLink", series, "variance", "variance_power", "weights"):
            powers = settings.row("predVarObsLink", series, columns)
            if _stretches(powers):
                self.by_series[series]["variance"] = "predicted"
                self._add("predVarObsLink", series, "variance_power", "variance_power", powers)
        if not self._reads("keyVarObs", series, "sd"):
            return
        row = self._required("keyVarObs", series, columns)
        self.by_series[series]["sd"] = _groups(row)
        if "variance_power" in own:  # Which ages then have an sd is not for this file to say.
            return
        for stretch in _stretches(row):
            for age in stretch:
                predicted = powers[age] is not None or own.get("variance") == "predicted"
                kind, group = "variance_level" if predicted else sd_kind(series), label(stretch) if ages else "biomass"
                self.names["keyVarObs", row[age]].append(parameter_name(kind, series, group))

    def _correlation(self, series: str, ages: list[int]) -> None:
        if len(ages) < 2 or "correlation" in self._own(series):
            return
        kind = self._choice("obsCorStruct", series, {name: name for name in ("ID", "AR", "US")}, "correlation")
        gaps = range(ages[0], ages[-1])
        if kind == "US":
            self.by_series[series]["correlation"] = "any"
        # Without any distance, SAM's errors are independent.
        elif (
            kind == "AR" and self.settings.has("keyCorObs") and _stretches(self.settings.row("keyCorObs", series, gaps))
        ):
            self._add("keyCorObs", series, "correlation", "distance", self._required("keyCorObs", series, gaps))

    def _extra_sds(self, observed: Mapping[str, list[int]]) -> None:
        """Rows of fleet, year, age and factor become blocks of years that have the same ages."""
        settings, key = self.settings, "keyXtraSd"
        cells: dict[tuple[str, Any, Any], Any] = {}
        for row in settings.table(key):
            if len(row) != 4 or None in (row[1], row[3]):
                raise settings.mismatch(key, "needs a fleet, a year, an age and a number in each row")
            if (series := settings.fleet_at(key, row[0])) == SUMMED:
                raise settings.unsupported(
                    key, str(row[0]), "a factor on the sd of the summed catch", "Remove its rows"
                )
            cells.setdefault((series, row[1], row[2]), row[3])
        ages_of: dict[tuple[str, Any, Any], list[Any]] = defaultdict(list)
        for (series, year, age), number in cells.items():
            if series in observed and "extra_sd" not in self._own(series) and self._seen(series, year, age, observed):
                ages_of[series, number, year] += [age] if observed[series] else []
        years_of = defaultdict(list)
        for (series, number, year), ages in ages_of.items():
            years_of[series, number, tuple(sorted(ages))].append(year)
        for (series, number, chosen), years in years_of.items():
            block = {"years": runs(years)} | ({} if list(chosen) == observed[series] else {"ages": runs(chosen)})
            self.by_series[series].setdefault("extra_sd", []).append(block)
            group = factor_group(years, list(chosen), observed[series])
            self.names[key, number].append(parameter_name("sd_factor", series, group))

    def _seen(self, series: str, year: Any, age: Any, observed: Mapping[str, list[int]]) -> bool:
        fleet = self.data.fleets[series]
        if year not in self.years or (fleet.ages and age not in observed[series]):
            return False
        return bool(fleet.seen[self.years.index(year), fleet.ages.index(age) if fleet.ages else 0])


def _fleet(series: str) -> str:
    return "" if series == CATCH else series.removeprefix(catch_of(""))
