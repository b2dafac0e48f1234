"""What a user may say about a source, where the file does not say it or says it ambiguously."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, TypedDict

from fishstate.support.errors import InputError, unknown

FORMATS = ("wide", "long", "spict", "sag", "jabba", "lowestoft", "aspic", "asap", "at-age")
FLEETS = ("separate", "summed")
ERROR_SCALES = ("log", "absolute", "percent", "variance")

type Names = str | Sequence[str] | None


class Keywords(TypedDict, total=False):
    """The keyword arguments shared by `read`, `inspect` and `read_many`."""

    format: str | None
    year: str | None
    catch: Names
    index: Names
    covariates: Names
    join: str | Path | Sequence[str | Path] | None
    timing: Mapping[str, float] | None
    stock: str | None
    decimal: str | None
    sheet: Names
    range: Names
    encoding: str | None
    errors: str | Mapping[str, str] | None
    first_year: int | None
    last_year: int | None
    unknown_catch: bool | None
    fleets: str | None
    configuration: str | Path | bool | None


@dataclass(frozen=True)
class Options:
    """The keywords, checked. An empty `catch` or an `index` of None is chosen from the headings."""

    format: str | None
    year: str | None
    catch: tuple[str, ...]
    index: tuple[str, ...] | None
    covariates: tuple[str, ...]
    join: tuple[str, ...]
    timing: Mapping[str, float]
    stock: str | None
    decimal: str | None
    sheet: tuple[str, ...]
    range: tuple[str, ...]
    encoding: str | None
    errors: str | Mapping[str, str] | None
    first_year: int | None
    last_year: int | None
    unknown_catch: bool
    fleets: str | None
    configuration: str | Path | bool

    @classmethod
    def of(cls, keywords: Keywords) -> "Options":
        for key in keywords.keys() - Keywords.__optional_keys__:
            raise unknown("option", key, Keywords.__annotations__)
        format_name = (keywords.get("format") or "").lower() or None
        if format_name not in (None, *FORMATS):
            raise unknown("format", str(format_name), FORMATS)
        if keywords.get("decimal") not in (None, ".", ","):
            raise InputError(f"the decimal mark cannot be {keywords['decimal']!r}. Give '.' or ','.")
        timing = dict(keywords.get("timing") or {})
        for name, fraction in timing.items():
            if not isinstance(fraction, int | float) or not 0 <= fraction <= 1:
                raise InputError(
                    f"the timing of '{name}' is {fraction!r}. Give a fraction of the year, 0.5 for 1 July."
                )
        errors = keywords.get("errors")
        for scale in errors.values() if isinstance(errors, Mapping) else filter(None, [errors]):
            if scale not in ERROR_SCALES:
                raise unknown("scale of standard errors", scale, ERROR_SCALES)
        for key in ("first_year", "last_year"):
            if not isinstance(year := keywords.get(key), Integral | None):
                raise InputError(f"{key} is {year!r}. Give a whole year, such as 1990.")
        if (fleets := keywords.get("fleets")) not in (None, *FLEETS):
            raise unknown("treatment of fleets", str(fleets), FLEETS)
        if not isinstance(configuration := keywords.get("configuration"), str | Path | bool | None):
            raise InputError(f"configuration is {configuration!r}. Give the path of a model.cfg, or false for none.")
        index, stock = keywords.get("index"), keywords.get("stock")
        return cls(
            format=format_name,
            year=keywords.get("year"),
            catch=_names(keywords.get("catch")),
            index=None if index is None else _names(index),
            covariates=_names(keywords.get("covariates")),
            join=_names(keywords.get("join")),
            timing=timing,
            stock=None if stock is None else str(stock),
            decimal=keywords.get("decimal"),
            sheet=_names(keywords.get("sheet")),
            range=_names(keywords.get("range")),
            encoding=keywords.get("encoding"),
            errors=errors,
            first_year=keywords.get("first_year"),
            last_year=keywords.get("last_year"),
            unknown_catch=bool(keywords.get("unknown_catch")),
            fleets=fleets,
            configuration=True if configuration is None else configuration,
        )


def _names(given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    return (str(given),) if isinstance(given, str | Path | int) else tuple(map(str, given))
