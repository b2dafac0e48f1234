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
    """`figures` are drawn only when called, since some need further computing."""

    study: str
    source: str
    rows: Sequence[Row]
    notes: Sequence[str] = ()
    figures: Mapping[str, Callable[[], Figure]] = field(default_factory=dict)
    warnings: Sequence[str] = ()

    def __getitem__(self, key: str) -> float:
        return {row.key: row.computed for row in self.rows}[key]
