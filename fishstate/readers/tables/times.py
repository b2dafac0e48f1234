"""Years written as numbers, seasons, quarters or dates, turned into decimal years."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from fishstate.readers.tables.figures import PLAIN
from fishstate.readers.tables.grid import Cell, shown
from fishstate.support.errors import InputError
from fishstate.support.wording import spans

LAST_YEAR = 2999
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
SEASONS = {"winter": 0.0, "spring": 0.25, "summer": 0.5, "autumn": 0.75, "fall": 0.75}

CLOCK = r"(?:[ t]\d\d?:\d\d[\d:.+z apm-]*)?"
DECIMAL = re.compile(r"\d{1,4}(?:[.,]\d*)?|\d\.\d+e\+?0*3")
GROUPED = re.compile(r"[12][., ]\d{3}")
PAIR = re.compile(r"(\d{4}) ?[-/–_] ?(\d{1,2}|\d{4})")
QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])")
YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.]\d\d?{CLOCK}")
YEAR_LAST = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}){CLOCK}")
NAMED_MONTH = re.compile(r"(?:\d\d?[-. ]+)?([a-z]{3})[a-z]*[-., ]+(?:\d\d?,? )?(\d{4})")
FORMS = (DECIMAL, GROUPED, PAIR, QUARTER, YEAR_FIRST, YEAR_LAST)


def _text(cell: Cell) -> str:
    text = shown(cell).lower()
    return text if text.isascii() else text.translate(PLAIN)


def is_time(cell: Cell) -> bool:
    text = _text(cell)
    named = NAMED_MONTH.fullmatch(text)
    return any(form.fullmatch(text) for form in FORMS) or bool(named and named[1] in MONTHS)


def is_calendar_year(cell: Cell) -> bool:
    """A stricter test, for finding the years when no heading points to them."""
    year, month = _year_and_month(_text(cell), seasons=True, month_part=1)
    return month > 0 and 1600 <= year <= 2100 and not GROUPED.fullmatch(_text(cell))


def decimal_years(cells: list[Cell], where: Callable[[int], str], notes: list[str]) -> np.ndarray:
    """The time of each row. Dates give the year alone, unless there are several dates in a year."""
    texts = [_text(cell) for cell in cells]
    pairs = [pair for text in texts if (pair := PAIR.fullmatch(text))]
    # 2001-02 is a season or a February: the rest of the column tells which.
    seasons = 2 * sum(map(_is_season, pairs)) > len(pairs)
    dates = [date for text in texts if (date := YEAR_LAST.fullmatch(text))]
    first, second = ({int(date[part]) for date in dates} for part in (1, 2))
    # The day is the part that passes 12, or else the part that varies less.
    day_first = max(first, default=0) > 12 or (max(second, default=0) <= 12 and len(second) >= len(first))
    month_part = 2 if day_first else 1

    years, months = np.zeros(len(texts)), np.ones(len(texts))
    for row, text in enumerate(texts):
        year, month = _year_and_month(text, seasons, month_part)
        if not (0 <= year <= LAST_YEAR and 1 <= month <= 12):
            problem = f"'{shown(cells[row])[:60]}' is not a year" if text else "the year is blank"
            raise InputError(f"{where(row)}: {problem}. Write it like 1975 or 1975/76, or remove the row.")
        years[row], months[row] = year, month
    if seasons:
        notes.append(f"{where(0)}: seasons count as their first year, so {pairs[0][0]} is {pairs[0][1]}.")
    if pairs and all(map(_is_season, pairs)) and (plain := [text for text in texts if text.isdecimal()]):
        notes.append(
            f"{where(0)}: the rows change between split seasons ({spans(int(pair[1]) for pair in pairs)}) and "
            f"calendar years ({spans(map(int, plain))}). Check that no months are lost or counted twice at the change."
        )
    if years.max() < 100:
        notes.append(f"{where(0)}: years below 100 are taken as written, with no century added.")
    if max(Counter(year for year, _ in set(zip(years, months, strict=True))).values()) > 1:
        return years + (months - 1) / 12
    if (months > 1).any():
        notes.append(f"{where(0)}: only the year of each date is used. Give a survey's time with --timing.")
    return years


def year_fractions(cells: list[Cell], per_year: int, where: Callable[[int], str]) -> np.ndarray:
    """Where in the year each row of a month, quarter or half-year column starts. A blank is the start."""
    fractions = np.zeros(len(cells))
    for row, text in enumerate(map(_text, cells)):
        count = re.fullmatch(r"[qsh]?(\d\d?)(?:\.0)?", text)
        if text[:3] in MONTHS:
            fractions[row] = MONTHS.index(text[:3]) / 12
        elif text in SEASONS:
            fractions[row] = SEASONS[text]
        elif count and 1 <= int(count[1]) <= per_year:
            fractions[row] = (int(count[1]) - 1) / per_year
        elif text not in ("", "na"):
            raise InputError(f"{where(row)}: '{text}' is not a part of the year. Give 1 to {per_year}.")
    return fractions


def months_of(time: np.ndarray) -> np.ndarray:
    """The month, from 0, allowing for fractions rounded to two decimals."""
    return np.minimum(np.floor(time % 1 * 12 + 0.07), 11).astype(int)


def seasons_per_year(cells: list[Cell]) -> int | None:
    """How many seasons a year has, if the cells number or name them."""
    texts = {_text(cell) for cell in cells} - {"", "na"}
    if texts and texts <= SEASONS.keys():
        return 4
    counts = [re.fullmatch(r"[qsh]?(\d\d?)(?:\.0)?", text) for text in texts]
    largest = max((int(count[1]) for count in counts if count), default=0)
    return largest if all(counts) and 2 <= largest <= 12 else None


def _is_season(pair: re.Match[str]) -> bool:
    return str(int(pair[1]) + 1).endswith(pair[2])


def _year_and_month(text: str, seasons: bool, month_part: int) -> tuple[float, int]:
    """Month 0 if the text is no time at all."""
    if text.isdecimal():
        return float(text), 1
    if GROUPED.fullmatch(text):
        return int(text[0] + text[2:]), 1
    if DECIMAL.fullmatch(text):
        return float(text.replace(",", ".")), 1
    if match := PAIR.fullmatch(text):
        return int(match[1]), int(_is_season(match)) if seasons else int(match[2])
    if match := QUARTER.fullmatch(text):
        return int(match[1]), 3 * int(match[2]) - 2
    if match := YEAR_FIRST.fullmatch(text):
        return int(match[1]), int(match[2])
    if match := YEAR_LAST.fullmatch(text):
        return int(match[3]), int(match[month_part])
    if (match := NAMED_MONTH.fullmatch(text)) and match[1] in MONTHS:
        return int(match[2]), MONTHS.index(match[1]) + 1
    return 0, 0
