"""What the name of a series, or the label of an age, means."""

from __future__ import annotations

import re
from difflib import get_close_matches
from typing import NamedTuple

from fishstate.readers.tables import headings

CATCH, LANDINGS, DISCARDS = REMOVALS = ("catch", "landings", "discards")
SURVEY, EFFORT = "survey", "effort"
OUTPUT = "output"  # An assessment's estimates, which FLR keeps beside the data.
UNCLEAR = "unclear"  # Not a survey, by its name, but nothing that is known.
BIOMASS, PLUS = -1, -2  # In place of an age: all ages, and a plus group that has no number.

_KEYS = {
    CATCH: "catch catches catchnumbers catchnumber catchn catchno catchnum cn canum catnum caa totalcatch catchtotal "
    "capture captures captura capturas fangst",
    LANDINGS: "landings landing landed landingsn landn landingsnumbers landednumbers landedn ln lanum lannum",
    DISCARDS: "discards discard discarded discardsn discardn discardsnumbers discardnumbers dn dinum disnum",
    "catch_weight": "catchweight catchwt cw weca catwt weightcatch",
    "stock_weight": "stockweight stockwt weight sw west weightstock waa",
    "natural_mortality": "naturalmortality m nm natmor natmort natm",
    "maturity": "maturity mat mo matprop propmat propmature mature maturityogive ogive",
    "f_before_spawning": "fbeforespawning propfbeforespawning harvestspwn fspwn pf fprop propf",
    "m_before_spawning": "mbeforespawning propmbeforespawning mspwn pm mprop propm",
    "landed_share": "landedshare lf landfrac landedfrac landedfraction landingsfraction landingfraction proplanded",
    "landed_weight": "landedweight landingsweight landingweight landweight landingswt landedwt lw",
    "discard_weight": "discardweight discardsweight disweight discardswt discardwt dw",
    EFFORT: "effort",
    OUTPUT: "stock stockn harvest f fishingmortality z",
}
_KINDS = {key: kind for kind, keys in _KEYS.items() for key in keys.split()}
_OF_A_FLEET = ("catch_weight", *REMOVALS, EFFORT)
_FILLER = {"at", "age", "mean", "of", "the"}
_SAME = {"weights": "weight", "proportion": "prop"}
_NOT_OF_A_SURVEY = {"weight", "wt", "mortality", "maturity", "spawning", "spwn", "prop", "bycatch"}
_NOT_OF_A_CATCH = headings.INDEX | {"rate", "rates", "per"}

_OLDER = r"\+ ?(?:gp|grp|group)?|plus[ _.-]?(?:gp|grp|group)?|gp|pg|p|(?:and|&|or)[ _](?:older|over|up)"
_AGE = re.compile(
    rf"(?:(?:ages?|a|x|edad|alter|alder)[ _.:-]*)?(?P<from>\+|>=|≥|>)? ?(?P<age>\d{{1,3}})(?:[.,]0+)?"
    rf"(?:[ _-]?(?:y|yrs?|years?|wr))?(?P<plus>[ _.-]*(?:{_OLDER}))?"
)
_PLUS = re.compile(rf"(?:(?:ages?|x)[ _.:-]*)?(?:{_OLDER}|older)")
_R_PLUS = re.compile(r"(?:x|age[_.]?)(\d{1,3})\.")  # What R makes of the heading 8+.


class Meaning(NamedTuple):
    """A series' `kind` is a table of biology or one of this module's constants. It may be that of one `fleet`."""

    kind: str
    fleet: str = ""


class Age(NamedTuple):
    age: int
    plus: bool = False


def meaning(name: str) -> Meaning:
    words = [_SAME.get(word, word) for word in headings.core_words(name) if word not in _FILLER]
    found = _known(words)
    if found.kind in REMOVALS and headings.UNITS & set(headings.words(name)[1:]) - {"g"}:
        return Meaning(UNCLEAR)  # A catch in tonnes is not one in numbers.
    return found


def _known(words: list[str]) -> Meaning:
    if kind := _KINDS.get("".join(words)):
        return Meaning(kind)
    if headings.ERROR & set(words):
        return Meaning(UNCLEAR)
    if EFFORT in words and "per" not in words:
        return Meaning(EFFORT, "".join(word for word in words if word != EFFORT))
    if _NOT_OF_A_CATCH & set(words):
        return Meaning(SURVEY)
    for length in range(len(words) - 1, 0, -1):
        for known, rest in ((words[:length], words[length:]), (words[-length:], words[:-length])):
            if (kind := _KINDS.get("".join(known))) in _OF_A_FLEET and not _NOT_OF_A_SURVEY & set(rest):
                return Meaning(str(kind), "".join(rest))
    return Meaning(SURVEY)


def unlike_a_survey(name: str) -> bool:
    """Whether a name that is not known speaks of biology, or is a known one misspelt."""
    words = {_SAME.get(word, word) for word in headings.words(name)}
    if words & headings.INDEX:
        return False
    misspelt = get_close_matches(headings.key(name), [key for key in _KINDS if len(key) > 4], cutoff=0.8)
    return bool(misspelt or words & _NOT_OF_A_SURVEY - {"spawning"})  # Many a survey is of the spawning stock.


def age_of(label: str) -> Age | None:
    """The age that a heading or a cell stands for, such as age_3, 8+ or +gp."""
    text = label.strip().casefold()
    if match := _AGE.fullmatch(text):
        return Age(int(match["age"]) + (match["from"] == ">"), bool(match["from"] or match["plus"]))
    if match := _R_PLUS.fullmatch(text):
        return Age(int(match[1]), True)
    return Age(PLUS, True) if text != "p" and _PLUS.fullmatch(text) else None
