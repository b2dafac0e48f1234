"""A plot is a table and a way to draw it, so that the numbers behind a figure are always at hand."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishstate.diagnostics.check import NotApplicableError
from fishstate.plots.style import panels, styled
from fishstate.support.errors import InputError

# Gives a drawing as many axes as it asks for.
Canvas = Callable[[int], list[Axes]]
Drawing = Callable[[pd.DataFrame, Canvas], None]
WIDE, SMALL = (4.6, 3.2), (3.1, 2.3)
_MARGINS = {"left": 0.85, "right": 0.2, "bottom": 0.5, "top": 0.28}  # Inches.
_LEGEND_ROOM = 0.85


class Plot:
    """Call it as its `table`, perhaps with `ax=`: the axes, or one for each panel. It returns their figure.

    `columns` of None makes the grid square. A `wordy` plot has text for ticks, whose room must be measured.
    """

    def __init__(
        self, table: Callable[..., pd.DataFrame], draw: Drawing, size: tuple, columns: int | None, wordy: bool
    ) -> None:
        self.table, self._draw, self.size, self._columns, self._wordy = table, draw, size, columns, wordy
        self.__name__, self.__doc__ = draw.__name__, draw.__doc__
        signature = inspect.signature(table)
        ax = inspect.Parameter("ax", inspect.Parameter.KEYWORD_ONLY, default=None)
        self.__signature__ = signature.replace(
            parameters=[*signature.parameters.values(), ax], return_annotation=Figure
        )

    def __call__(self, *args: Any, ax: Any = None, **options: Any) -> Figure:
        def canvas(count: int) -> list[Axes]:
            if ax is None:
                return panels(count, self._columns or round(count**0.5), self.size)[1]
            given = list(np.ravel(ax))
            if len(given) < count or not all(isinstance(one, Axes) for one in given):
                raise InputError(f"this {self.__name__} plot has {count} panels. Give as many axes in `ax`, or none.")
            return [styled(one) for one in given[:count]]

        first, *_ = self._drawn(self.table(*args, **options), canvas)
        if ax is None:
            _grow_for_legend(first)
        return first.figure.figure

    def separate(self, *args: Any, **options: Any) -> list[Figure]:
        """A figure for each panel, for a page that must reflow."""
        if self._columns is None:
            return [self(*args, **options)]

        def canvas(count: int) -> list[Axes]:
            return [styled(Figure(figsize=self.size).add_subplot()) for _ in range(count)]

        return [self._laid_out(ax) for ax in self._drawn(self.table(*args, **options), canvas)]

    def _drawn(self, table: pd.DataFrame, canvas: Canvas) -> list[Axes]:
        if table.empty:
            raise NotApplicableError(f"The {self.__name__} plot has nothing to show for this result.")
        used: list[Axes] = []

        def recording(count: int) -> list[Axes]:
            used.extend(canvas(count))
            return used

        self._draw(table, recording)
        return used

    def _laid_out(self, ax: Axes) -> Figure:
        figure = ax.figure.figure
        _grow_for_legend(ax)
        if self._wordy:
            figure.set_layout_engine("constrained")
            return figure
        # Fixed margins spare the two extra passes over every label that a measured layout takes.
        width, height = figure.get_size_inches()
        top = _MARGINS["top"] + _legend_height(ax)
        left = _MARGINS["left"] if ax.get_ylabel() else 0.25
        figure.subplots_adjust(
            left / width, _MARGINS["bottom"] / height, 1 - _MARGINS["right"] / width, 1 - top / height
        )
        return figure

    def __repr__(self) -> str:
        return f"<plot {self.__name__}: {(self.__doc__ or '').partition('\n')[0]}>"


def _legend_height(ax: Axes) -> float:
    """In inches. The title stands above any legend, by its padding."""
    return (ax.title.get_transform().transform((0, 1))[1] - ax.bbox.y1) / ax.figure.dpi


def _grow_for_legend(ax: Axes) -> None:
    """A long key, as of many scenarios, makes the figure taller and not the axes shorter."""
    figure = ax.figure.figure
    figure.set_figheight(figure.get_figheight() + max(_legend_height(ax) - _LEGEND_ROOM, 0))


def plot(
    table: Callable[..., pd.DataFrame], size: tuple = WIDE, columns: int | None = 2, wordy: bool = False
) -> Callable[[Drawing], Plot]:
    return lambda draw: Plot(table, draw, size, columns, wordy)


def noted(table: pd.DataFrame, **notes: Any) -> pd.DataFrame:
    """The table, carrying in `attrs` what its drawing needs besides rows."""
    table = table.copy(deep=False)
    table.attrs = notes
    return table


class Shared(dict):
    """For `noted`. pandas copies a table's `attrs` at every step, and what is in here needs no copy."""

    def __deepcopy__(self, memo: dict) -> Shared:
        return self


def joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def by_panel(table: pd.DataFrame, column: str, canvas: Canvas) -> list[tuple[Axes, Any, pd.DataFrame]]:
    """Axes for each value of a column, with that value and its rows."""
    groups = list(table.groupby(column, sort=False))
    return [(ax, name, part) for ax, (name, part) in zip(canvas(len(groups)), groups, strict=True)]


def require(value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"this plot draws a {kind.__name__}, not a {type(value).__name__}. Give it one.")
