"""Numbers, and lists of years, names and options, as they appear in messages."""

import os
import re
import shlex
from collections.abc import Iterable

SHOWN = 12
SUSPECT = "possible mistake: "  # Follows the place, in a note on data that may not be what they seem.
_EXPANDED_IN_QUOTES = re.compile(r'["“”„`!]|\$(?![) ]|$)|\\(?=[\\$]|$)')


def routine(notes: Iterable[str]) -> tuple[str, ...]:
    """Those notes on the data that suspect no mistake."""
    return tuple(note for note in notes if SUSPECT not in note)


def figure(value: float, digits: int = 4) -> str:
    """A number to so many significant digits, with no exponent at the sizes that catches have."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 10 ** (digits - 1) <= abs(rounded) < 1e15 else f"{rounded:.{digits}g}"


def listed(items: list[str], last: str = "and") -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} {last} {items[-1]}"


def spans(numbers: Iterable[float]) -> str:
    """Years or ages with long runs shortened: '1965, 1966, 1970-1980'."""
    runs: list[list[int]] = []
    for number in sorted({int(number) for number in numbers}):
        if runs and number == runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return _joined([f"{run[0]}-{run[-1]}" if len(run) > 3 else ", ".join(map(str, run)) for run in runs])


def quoted(names: Iterable[object]) -> str:
    return _joined([repr(text if len(text) <= 60 else text[:57] + "...") for text in map(str, names)])


def flags(option: str, names: Iterable[str]) -> str:
    """The option repeated for each name, ready to paste into a shell."""
    return " ".join(f"--{option} {argument(name)}" for name in names)


def command_line(words: Iterable[str]) -> str:
    return " ".join(map(argument, words))


def argument(text: str) -> str:
    """One word of a command, quoted so that cmd.exe, PowerShell and Unix shells all take it as it is.

    No quoting suits them all for a word with a quotation mark or a shell's own signs, so that gets this system's.
    """
    if re.fullmatch(r"[\w./:=+-]+", text, re.ASCII):
        return text
    if not _EXPANDED_IN_QUOTES.search(text):
        return f'"{text}"'
    if os.name != "nt":
        return shlex.quote(text)
    if re.search("[$`“”„]", text):  # PowerShell's form, since only PowerShell gives these a meaning.
        return "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", text) + "'"
    escaped = re.sub(r'(\\+)(?="|$)', r"\1\1", text).replace('"', '""')
    return f'"{escaped}"'


def _joined(items: list[str]) -> str:
    return ", ".join(items[:SHOWN]) + (f" and {len(items) - SHOWN} more" if len(items) > SHOWN else "")
