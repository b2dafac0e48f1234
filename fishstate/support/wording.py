"""Numbers, and lists of years, names and options, as they appear in messages."""

import shlex
from collections.abc import Iterable

SHOWN = 12


def figure(value: float, digits: int = 4) -> str:
    """A number to so many significant digits, with no exponent at the sizes that catches have."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 10 ** (digits - 1) <= abs(rounded) < 1e15 else f"{rounded:.{digits}g}"


def listed(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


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
    return " ".join(f"--{option} {shlex.quote(name)}" for name in names)


def _joined(items: list[str]) -> str:
    return ", ".join(items[:SHOWN]) + (f" and {len(items) - SHOWN} more" if len(items) > SHOWN else "")
