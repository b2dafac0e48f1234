"""The result of recomputing a published study."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Row:
    """One figure, as `published` (if it was) and as `computed` here. `note` says why they differ."""

    key: str
    published: float | None
    computed: float
    se: float | None = None
    note: str = ""


@dataclass(frozen=True)
class Reproduction:
    """A published study, recomputed. `reproduce` makes it. Index it by a row's key to get the computed figure.

    Attributes
    ----------
    study, source
        The study's name, and the publication.
    rows
        Each figure's `key`, its value as `published` (or None) and as `computed`, any standard error `se`, and a `note`
        on why they differ.
    figures
        By name, a function that draws a plot. Some need further computing, so none is drawn until it is called.
    notes, warnings
        Sentences on the comparison, and on anything doubtful.
    """

    study: str
    source: str
    rows: Sequence[Row]
    notes: Sequence[str] = ()
    figures: Mapping[str, Callable[[], Figure]] = field(default_factory=dict)
    warnings: Sequence[str] = ()

    def __getitem__(self, key: str) -> float:
        return {row.key: row.computed for row in self.rows}[key]
