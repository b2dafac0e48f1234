"""Natural mortality, weights and maturity by age: from a table or from a few parameters, and checked."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from fishstate.support.errors import InputError, unknown
from fishstate.support.wording import quoted

COLUMNS = ("age", "natural_mortality", "stock_weight", "catch_weight", "maturity")
NEEDED = ("natural_mortality", "growth_rate", "asymptotic_weight", "age_at_maturity")
OPTIONAL = {"t0": 0.0, "weight_exponent": 3.0}

_OLDEST = 200
_MORTALITY = (0.01, 3.0)  # Of adults, a year. Orange roughy have 0.04, and anchovies 1.2.
_MORTALITY_TO_MATURITY = (0.04, 8.0)  # Adult M times the age at maturity. Fish lie between about 0.2 and 4.
_WEIGHTS_APART = 4.0  # A grown fish weighs much the same in the catch as in the stock.
_MATURING = 6.0  # Without a table, the odds of being mature rise as this power of age.


@dataclass(frozen=True, eq=False)
class Biology:
    """A value for each age, of which the last is a plus group. Weights are in any one unit."""

    age: np.ndarray
    natural_mortality: np.ndarray
    stock_weight: np.ndarray
    catch_weight: np.ndarray
    maturity: np.ndarray

    @property
    def age_at_maturity(self) -> float:
        """Where maturity first reaches half of its highest."""
        half = self.maturity.max() / 2
        reached = int(np.argmax(self.maturity >= half))
        around = slice(max(reached - 1, 0), reached + 1)
        return float(np.interp(half, self.maturity[around], self.age[around]))

    @property
    def adult_mortality(self) -> float:
        return float(np.average(self.natural_mortality, weights=self.maturity))


def biology_of(source: Any) -> Biology:
    """From a file, a data frame, a mapping of columns, or a mapping of the parameters in `NEEDED` and `OPTIONAL`."""
    from fishstate.readers.ages.life_table import OfStock, life_table

    if source is None:
        raise InputError(
            f"the life-history model needs the stock's biology. Give --biology FILE, a table of {', '.join(COLUMNS)}; "
            f"or, under [biology] in a case file, {', '.join(NEEDED)}."
        )
    place = str(source) if isinstance(source, str | Path | OfStock) else "biology"
    if isinstance(source, Mapping) and "age" not in source:
        return _checked(_from_parameters(source, place), place)
    columns = life_table(source, (*COLUMNS, *NEEDED, *OPTIONAL))
    if "age" not in columns and all(len(values) == 1 for values in columns.values()):
        return _checked(_from_parameters({name: values[0] for name, values in columns.items()}, place), place)
    return _checked(_from_table(columns, place), place)


def _from_table(columns: Mapping[str, np.ndarray], place: str) -> Biology:
    if missing := [name for name in COLUMNS if name not in columns]:
        raise InputError(f"{place}: there is no column {quoted(missing)}. Give the columns {', '.join(COLUMNS)}.")
    order = np.argsort(columns["age"])
    age = columns["age"][order]
    if not (len(age) >= 3 and age[0] >= 0 and age[-1] <= _OLDEST and age[0] % 1 == 0 and np.all(np.diff(age) == 1)):
        raise InputError(
            f"{place}: the ages are {quoted(f'{one:g}' for one in age)}. Give one row for each of at least three "
            "ages of one stock, in whole years and with no gaps."
        )
    return Biology(*(columns[field.name][order] for field in fields(Biology)))


def _from_parameters(given: Mapping[str, Any], place: str) -> Biology:
    """Von Bertalanffy's growth from age 1 until few are left, with the catch weighed at mid-year."""
    for name in given.keys() - {*NEEDED, *OPTIONAL}:
        raise unknown("parameter", name, (*NEEDED, *OPTIONAL), place)
    if missing := [name for name in NEEDED if name not in given]:
        raise InputError(f"{place}: {quoted(missing)} must be given too. Or give a table of {', '.join(COLUMNS)}.")
    values = OPTIONAL | dict(given)
    ranges = {
        "natural_mortality": (*_MORTALITY, "an instantaneous rate a year"),
        "growth_rate": (0.01, 3.0, "von Bertalanffy's k, a year"),
        "asymptotic_weight": (1e-12, 1e12, "the weight of a fully grown fish"),
        "age_at_maturity": (0.3, 60.0, "the age in years at which half are mature"),
        "t0": (-20.0, 0.95, "the age in years at no length"),
        "weight_exponent": (2.0, 4.0, "the power of length that gives weight"),
    }
    for name, (low, high, meaning) in ranges.items():
        if isinstance(value := values[name], bool) or not isinstance(value, Real) or not low <= float(value) <= high:
            raise InputError(f"{place}: {name} is {value}. Give {meaning}, from {low:g} to {high:g}.")
    mortality, mature = values["natural_mortality"], values["age_at_maturity"]
    age = np.arange(1.0, min(math.ceil(mature + 5 / mortality) + 2, _OLDEST))

    def weight(at: np.ndarray) -> np.ndarray:
        length = 1 - np.exp(-values["growth_rate"] * (at - values["t0"]))
        return values["asymptotic_weight"] * length ** values["weight_exponent"]

    maturity = 1 / (1 + (mature / age) ** _MATURING)
    return Biology(age, np.full(len(age), float(mortality)), weight(age), weight(age + 0.5), maturity)


def _checked(biology: Biology, place: str) -> Biology:
    def require(name: str, holds: np.ndarray, remedy: str) -> None:
        if not holds.all():
            row = int(np.argmin(holds))
            raise InputError(
                f"{place}: {name} is {getattr(biology, name)[row]:g} at age {biology.age[row]:g}. {remedy}"
            )

    rate = "Give an instantaneous rate a year, such as 0.2."
    mortality, maturity = biology.natural_mortality, biology.maturity
    require(
        "maturity", (maturity >= 0) & (maturity <= 1), "Give the share that is mature, from 0 to 1, not a percentage."
    )
    if maturity.max() < 0.2:
        raise InputError(f"{place}: maturity is at most {maturity.max():g}. Give the share that is mature, up to 1.")
    highest = np.where(maturity < maturity.max() / 2, 2, 1) * _MORTALITY[1]
    require("natural_mortality", (mortality >= _MORTALITY[0]) & (mortality <= highest), rate)
    for name in ("stock_weight", "catch_weight"):
        weight = getattr(biology, name)
        # Tables put 0 for young fish that are too small to weigh, or are never caught.
        too_young = (weight == 0) & (np.cumsum(weight) == 0) & (maturity < maturity.max() / 2)
        require(name, (weight > 0) | too_young, "Give the weight of one fish.")
        steady = weight * _WEIGHTS_APART >= np.maximum.accumulate(weight)
        require(name, steady, "That is far below a younger fish's. Give one fish's weight, in one unit throughout.")
    grown = maturity >= maturity.max() / 2
    ratios = biology.catch_weight[grown] / biology.stock_weight[grown]
    ratio = max(np.median(ratios), ratios[-1], key=lambda ratio: abs(math.log(ratio)))
    if not 1 / _WEIGHTS_APART < ratio < _WEIGHTS_APART:
        raise InputError(
            f"{place}: a grown fish's catch_weight is {ratio:.3g} times its stock_weight. Give both in one unit."
        )
    mature, adult = max(biology.age_at_maturity, 0.5), biology.adult_mortality
    if not _MORTALITY_TO_MATURITY[0] <= mature * adult <= _MORTALITY_TO_MATURITY[1]:
        raise InputError(
            f"{place}: no fish that matures at age {mature:.3g} has a natural_mortality of {adult:.3g}. Give ages in "
            "years, and an instantaneous rate a year."
        )
    return biology
