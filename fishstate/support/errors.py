"""The errors that a user can act on. The command line shows them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, option or model that cannot be used. The message names the place and the remedy.

    Examples
    --------
    >>> import fishstate as fs
    >>> try:
    ...     fs.Economics(discount_rate=5)
    ... except fs.InputError as error:
    ...     print(error)
    discount_rate = 5: did you mean 0.05? Give a share, not a percentage.
    """


class UnsupportedError(InputError):
    """A sound model that this estimator or solver cannot serve. The message gives the reason.

    Examples
    --------
    >>> import fishstate as fs
    >>> try:
    ...     fs.linearise(fs.assume(fs.models.anchoveta()))
    ... except fs.UnsupportedError as error:
    ...     print(str(error).partition(",")[0])
    LQG cannot serve anchoveta: its state 'regime' is discrete
    """


def unknown(kind: str, name: str, known: Iterable[str], place: str = "") -> InputError:
    """The error for a name that is not among `known`, suggesting the nearest one."""
    name, choices = str(name), list(known)
    near = get_close_matches(name, choices, n=1) or [c for c in choices if c.lower() == name.lower()]
    hint = f"Did you mean '{near[0]}'? " if near else ""
    listing = ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")
    prefix = f"{place}: " if place else ""
    return InputError(f"{prefix}unknown {kind} '{name}'. {hint}Choose from: {listing or 'none'}.")
