"""Labels, legends, bands and ticks, as every plot draws them."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator

from fishstate.plots.style import BLUE, COLOURS, GREY

MARKERS, DASHES = "os^Dv<>P", ("-", "--", "-.", ":")
_TEXT, _SMALL_TEXT = 10, 9  # Points.
LEGEND_ROWS, _LETTERS_AN_INCH = 4, 13.4


def plain(text: Any, longest: int = 48) -> str:
    """A user's text as Matplotlib will show it: never as mathematics, and short enough to fit."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(text))
    if len(text) > longest:  # Names that share a long start differ at the end.
        text = f"{text[: longest * 2 // 3]}…{text[-((longest - 1) // 3) :]}"
    return text.replace("$", r"\$")


def tick_text(value: float, _: Any = None) -> str:
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        return f"{value:,.6g}".replace("-", "−")
    if 1e5 <= abs(value) < 1e10:
        return f"{tick_text(value / 1e6)}M"
    mantissa, exponent = f"{value:.3e}".split("e")
    return f"{float(mantissa):g}e{int(exponent)}".replace("-", "−")


def finish(
    ax: Axes, title: str, x: str, y: str, legend: bool = False, columns: int = 8, most_rows: int = LEGEND_ROWS
) -> None:
    """Name the panel and its axes. The legend goes above it, where it can hide nothing."""
    letters, upright = (int(pixels / ax.figure.dpi * _LETTERS_AN_INCH) for pixels in ax.bbox.size)
    rows = _legend(ax, letters, columns, most_rows) if legend else 0
    ax.set_title(plain(title, letters), loc="left", fontsize=_TEXT + 0.5, y=1, pad=6 + 13 * rows)
    ax.set_xlabel(plain(x, letters), fontsize=_TEXT)
    ax.set_ylabel(plain(y, max(upright, 12)), fontsize=_TEXT)
    ax.tick_params(labelsize=_SMALL_TEXT)
    for axis, label in ((ax.xaxis, x), (ax.yaxis, y)):
        if axis.isDefault_majloc:
            yearly = label == "Year"
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=yearly, min_n_ticks=3 - 2 * yearly))
            if axis.isDefault_majfmt:
                axis.set_major_formatter("{x:.0f}" if yearly else FuncFormatter(tick_text))


def _legend(ax: Axes, letters: int, most_columns: int, most_rows: int) -> int:
    artists = [a for a in ax.get_children() if a.get_gid() == "legend"]
    labels = [plain(artist.get_label(), letters * 3 // 5) for artist in artists]
    for artist in artists:
        artist.set_gid(None)

    def width(columns: int) -> int:
        return sum(max(map(len, part)) + 5 for part in np.array_split(labels, columns))

    columns = max((n for n in range(1, min(len(labels), most_columns) + 1) if width(n) <= letters * 1.22), default=1)
    if len(labels) > columns * most_rows:
        return 0  # So many series cannot be told apart by a key.
    spacing: Any = {"columnspacing": 1, "handletextpad": 0.4, "handlelength": 1.5, "labelspacing": 0.3, "borderpad": 0}
    ax.legend(
        artists,
        labels,
        loc="lower left",
        bbox_to_anchor=(0, 1.01),
        borderaxespad=0,
        ncols=columns,
        frameon=False,
        fontsize=_SMALL_TEXT - 0.5,
        **spacing,
    )
    return -(-len(labels) // columns)


def key(label: Any) -> dict[str, Any]:
    """Arguments that enter an artist in the legend, even if a user's label starts with an underscore."""
    return {} if label is None else {"label": str(label), "gid": "legend"}


def look(number: int) -> dict[str, Any]:
    """The colour of one of several series, with a marker, so that colour is never the only cue."""
    return {"color": COLOURS[number % len(COLOURS)], "marker": MARKERS[number % len(MARKERS)], "markersize": 3.5}


def band(ax: Axes, x: Any, low: Any, high: Any, label: Any = None, colour: str = BLUE, alpha: float = 0.18) -> None:
    if len(x) == 1:
        ax.vlines(x, low, high, color=colour, alpha=alpha, linewidth=10, **key(label))
    else:
        ax.fill_between(x, low, high, color=colour, alpha=alpha, linewidth=0, **key(label))


def guide(ax: Axes, level: float, label: Any = None, colour: str = GREY, dashes: str = "--") -> None:
    ax.axhline(level, color=colour, linestyle=dashes, linewidth=1, **key(label))


def from_zero(ax: Axes, lines: Any, bands: Any, least: float = 0.0) -> None:
    """Start the axis at zero, and end it before a long tail flattens the `lines`."""
    top = np.nanmax(lines)
    ax.set_ylim(0, 1.05 * max(top, min(np.nanmax(bands), 3 * top), least) or 1)


def categories(axis: Axis, names: Any, longest: int = 30) -> None:
    axis.set_ticks(range(len(names)), [plain(name, longest) for name in names])
    axis.grid(False)
