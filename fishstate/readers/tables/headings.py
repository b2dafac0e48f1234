"""What a column heading means, in the words that assessors use and in several languages."""

import re
import unicodedata
from collections.abc import Sequence
from enum import StrEnum
from functools import lru_cache

from fishstate.support.errors import InputError, unknown


class Role(StrEnum):
    """What a series is taken for unless the user says otherwise."""

    CATCH = "catch"
    LANDINGS = "landings"
    FLEET = "fleet"  # One of several catches that the format itself says to add up
    REMOVAL = "removal"  # Discards, bycatch and the like: added only on request
    INDEX = "index"
    BIOMASS = "biomass"  # An assessment's estimate: an index only when there is no other
    EFFORT = "effort"
    MEAN_WEIGHT = "mean weight"  # Of a fish in the catch: never an index
    ERROR = "error"
    OTHER = "other"
    SPARE = "spare"  # Known to the format and not needed, so left out without a warning


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


YEAR = _set("year years yr yrs yy yyyy tsyear annee annees an ano anos anio anno jahr jaar ar aar")
YEAR |= _set("rok vuosi год 年 年份 年度")
SEASON = _set("season saison temporada campagne")
DATE = _set("date time timestart timec period fecha datum")
PARTS_OF_YEAR = {"month": 12, "mois": 12, "mes": 12, "quarter": 4, "qtr": 4, "trimestre": 4, "semester": 2}
SEASON_OF_YEAR = ("season", "seas", "saison", "period")
CATCH = _set("catch catches ct obsc tc tcbest yield harvest removals capture captures captura capturas catture")
CATCH |= _set("prises fang fange fangst vangst afli вылов улов 漁獲量")
LANDINGS = _set("landings landing landed tl debarquements desembarque desembarques anlandungen landinger")
REMOVAL = _set("discard discards bycatch commercial recreational sport personal subsistence unreported")
INDEX = _set("cpue lpue npue wpue cpua index indices indice indeks idx survey abundance bt obsi индекс")
BIOMASS = ("tbbest", "tbiomass", "tb", "biomass", "biomasse", "biomasa", "stocksize", "ssb")
EFFORT = _set("effort esfuerzo esforco aufwand innsats")
ERROR = _set("se sd cv stderr stdev logse logsd sigma error")
ERROR_FILLER = _set("log std standard of")
TOTAL = _set("total totals totale totaal totalt sum suma summe somme subtotal gesamt all итого всего 合計")
SUMMARY = TOTAL | _set("mean average avg median min max minimum maximum moyenne promedio media mittelwert")
MEAN = _set("mean average avg")
WEIGHT = _set("weight weights wt")
# Words that make a column something about a catch or an index, and not the thing itself.
ABOUT = _set("low lower lo high upper hi ci lcl ucl lwr upr min max var variance log ln residual anomaly")
ABOUT |= _set("unit units year month time timing date name id code type flag note notes comment source")
ABOUT |= _set("tac quota limit advice advised predicted pred fitted cumulative price revenue cost usd eur")
ABOUT |= _set("percent pct share ratio change msy bmsy lim pa trigger target recruit recruits recruitment age")
ABOUT |= _set("sst temp temperature depth nao oni enso pdo amo soi nino climate upwelling oscillation")
UNITS = _set("t mt kt kg g lb lbs mlb klb ton tons tonne tonnes toneladas")
UNIT_FILLER = _set("in en metric thousand thousands million millions 000 1000")
KNOWN = CATCH | INDEX | EFFORT | LANDINGS | REMOVAL | YEAR | ERROR | UNITS | set(BIOMASS)
WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?i:(?<=^time)(?=i$))")
BRACKETS = re.compile(r"[(\[（]([^()\[\]（）]*)[)\]）]")


@lru_cache(maxsize=4096)
def words(heading: str) -> tuple[str, ...]:
    """The heading's words in lower case without accents: 'Année_pêche2' gives annee, peche, 2."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", heading[:300]) if not unicodedata.combining(c))
    found: list[str] = []
    for word in re.findall(r"[^\W\d_]+|\d+", plain):
        # CamelCase is split, but not in a word such as obsC that is known whole. SPiCT's timeI is split in any case.
        found += [word] if word.lower() in KNOWN else WORD_BREAK.sub(" ", word).split()
    return tuple(word.casefold() for word in found)


def key(heading: str) -> str:
    """The heading with case, accents, spaces and punctuation left out."""
    return "".join(words(heading))


def core_words(heading: str) -> tuple[str, ...]:
    """The heading's words without its units."""
    found = words(BRACKETS.sub(" ", heading))
    return tuple(word for word in found if word not in UNITS and word not in UNIT_FILLER) or found


def units(heading: str) -> str:
    """The units in 'Catch (1000 t)' or 'catch_kt'."""
    for inside in BRACKETS.findall(heading):
        if (UNITS | UNIT_FILLER | {"numbers"}) & set(words(inside)):
            return inside.strip()
    found = [word for word in words(heading)[1:] if word in UNITS | UNIT_FILLER - {"in", "en"}]
    return " ".join(found) if UNITS & set(found) else ""


def year_rank(heading: str) -> int:
    """How surely the heading names the year column: 0 not at all, 4 certainly."""
    found = core_words(heading)
    whole = "".join(found)
    if whole in YEAR:
        return 4
    if len(found) == 2 and found[0] in ("fishing", "calendar", "catch", "fiscal") and found[1] in YEAR | SEASON:
        return 3
    return 2 if whole in SEASON else int(whole in DATE)


@lru_cache(maxsize=4096)
def role(heading: str) -> Role:
    found, inside = set(core_words(heading)), set(words(heading))
    found.add("".join(core_words(heading)))
    if found & ERROR or any(set(words(text)) <= ERROR and words(text) for text in BRACKETS.findall(heading)):
        return Role.ERROR
    if (
        inside & MEAN
        and inside & WEIGHT
        and not inside & (EFFORT | {"per", "tow", "haul", "cpue"})
        and "/" not in heading
    ):
        plain = set(core_words(heading)) <= MEAN | WEIGHT | CATCH | LANDINGS | {"in", "of", "the", "a", "fish", "body"}
        return Role.MEAN_WEIGHT if plain else Role.OTHER
    if key(BRACKETS.sub(" ", heading)) in ("meanweight", "meanwt", "meanw"):
        return Role.MEAN_WEIGHT
    if found & ABOUT or inside & (ABOUT - {"year", "month", "unit", "units", "age"}) or "%" in heading:
        per_year = "per" in found and not found & (ABOUT - {"unit", "year"})
        if not per_year:
            return Role.OTHER
    caught = found & (CATCH | LANDINGS)
    if caught and "value" in found:
        return Role.OTHER
    if caught and (found & EFFORT or ("catch" in found and "rate" in found) or _is_per_effort(heading)):
        return Role.INDEX
    if found & INDEX:
        return Role.OTHER if found & EFFORT or (caught and "survey" in found) else Role.INDEX
    if "rate" in found:
        return Role.OTHER
    if found & EFFORT:
        return Role.EFFORT
    if found & {"discard", "discards", "bycatch"}:
        return Role.REMOVAL
    if caught:
        return Role.CATCH if found & CATCH else Role.LANDINGS
    if found & REMOVAL:
        return Role.REMOVAL
    return Role.BIOMASS if found & set(BIOMASS) else Role.OTHER


def _is_per_effort(heading: str) -> bool:
    """'Catch per tow' and 'catch (kg/h)' are rates; 'catch (t/year)' is not."""
    divisor = re.search(r"(?:[\s_(]per[\s_]|\b(?:kg|t|n|lbs?|catch) ?/)\s*([^\W_]+)", heading, re.IGNORECASE)
    return bool(divisor and divisor[1].lower() not in YEAR | {"y", "a", "annum"})


def find(name: str, headings: Sequence[str], place: str, kind: str = "column") -> int:
    """The position of the heading that the user means, forgiving case and units if that leaves one."""
    for form in (str, str.casefold, key, core_words):
        wanted = form(" ".join(name.split()))
        found = [i for i, heading in enumerate(headings) if wanted and form(heading) == wanted]
        # Units in the name that was asked for are not to be ignored.
        if form is core_words and core_words(name) != words(name):
            break
        if len(found) > 1:
            raise InputError(f"{place}: more than one {kind} is called '{name}'. Give each its own name.")
        if found:
            return found[0]
    raise unknown(kind, name, filter(None, headings), place)
