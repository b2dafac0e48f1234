"""The one look of every figure. Nothing here changes Matplotlib's global settings."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
YELLOW, GREY, INK = "#F0E442", "#808080", "#222222"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK, GREY)


def panels(count: int = 1, columns: int = 2, size: tuple[float, float] = (4.6, 3.2)) -> tuple[Figure, list[Axes]]:
    """A figure with `count` styled panels, each of about `size` inches."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows))
    figure.set_layout_engine("constrained", w_pad=0.12)  # Long labels are wider in some fonts.
    return figure, [styled(figure.add_subplot(rows, columns, i + 1)) for i in range(count)]


def styled(ax: Axes) -> Axes:
    ax.set_prop_cycle(color=COLOURS)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax
