"""Colours and labels that the figures share."""

from __future__ import annotations

from typing import TYPE_CHECKING

from . import palette

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# Okabe and Ito's palette, which colour-blind readers can tell apart. Later clusters get other
# colours, which they may not, so shapes vary as well and the map has numbers.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#999999"
_COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7", "#56B4E9", RED, "#333333", "#C9BC1E")
_SHAPES = "os^DvPX"


def colour(cluster: int) -> str:
    return palette.extended(_COLOURS)[cluster % palette.MOST]


def shape(cluster: int) -> str:
    return _SHAPES[cluster % len(_SHAPES)]


def printable(text: str, most: int = 200) -> str:
    """A name with its control characters spelled out, and shortened if it is very long."""
    text = "".join(c if c.isprintable() or c == "\u200d" else ascii(c)[1:-1] for c in str(text))
    return text if len(text) <= most else text[: most - 1] + "…"


def shortened(name: str, most: int) -> str:
    """A name without its middle, since long names often differ only at their ends."""
    text = printable(name, 10_000)
    return text if len(text) <= most else f"{text[: most - 8]}…{text[-7:]}"


def finish(ax: Axes, x: str, y: str, legend: bool = False) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    if legend:  # above the axes, where it can hide no data
        ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize="small")
    return ax


def whole_ticks(axis: Axis) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True))
