"""The look of every plot. It is set on each artist, so the user's rcParams stay as they are."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, SKY, GREEN, ORANGE, RED, PURPLE = "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00", "#cc79a7"
INK, GREY, PALE = "#222222", "#767676", "#dddddd"

SIZE = (6.0, 4.2)
WIDE = (9.0, 3.8)
SQUARE = (5.6, 5.4)
SMALL = 9
"""The font size of legends and labels."""

P_LABEL = "$-\\log_{10}\\,p$"

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Keywords for any text that holds an ID or a file name, where a `$` must not start a formula."""

LONGEST = 48
_NOTE_LETTER = 0.066  # In inches.
MOST_VECTOR_POINTS = 3000


def new_figure(size: tuple[float, float] = SIZE) -> Figure:
    """A figure that pyplot doesn't know, so it needs no display and no closing."""
    return Figure(figsize=size, layout="constrained")


def styled_axes(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    """`ax` in our style. With None, the axes of a new pyplot figure, which a notebook or `plt.show` shows."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9, length=3)
    return ax


def printable(text: str, longest: int = LONGEST) -> str:
    """An ID fit to draw: without control characters, which an SVG cannot hold, and not too long."""
    text = "".join(each if each.isprintable() else "\N{REPLACEMENT CHARACTER}" for each in text)
    return text if len(text) <= longest else text[: longest - 1] + "…"


def set_title(ax: Axes, title: str, note: str = "") -> None:
    """A title at the left, over a smaller `note`, which takes a new line at a semicolon if it must.

    Both are plain text.
    """
    if len(note) * _NOTE_LETTER > inches_across(ax):
        note = note.replace("; ", ";\n", 1)
    pad = 8 + 13 * len(note.splitlines())
    ax.set_title(title, loc="left", fontsize=11, fontweight="bold", pad=pad, **AS_TEXT)
    if note:
        place: dict[str, Any] = {"xycoords": "axes fraction", "xytext": (0, 7), "textcoords": "offset points"}
        ax.annotate(note, (0, 1), fontsize=9.5, color="#444444", **place, **AS_TEXT)


def inches_across(ax: Axes) -> float:
    return float(ax.bbox.width / ax.figure.dpi)


def add_legend(ax: Axes, handles: Sequence[Artist] | None = None, **options: Any) -> Legend:
    """A legend whose labels are plain text."""
    options = {"frameon": False, "fontsize": SMALL, "title_fontsize": SMALL} | options
    legend = ax.legend(**options) if handles is None else ax.legend(handles=handles, **options)
    for text in legend.get_texts():
        text.set(**AS_TEXT)
    return legend


def add_points(ax: Axes, x: Any, y: Any, colour: str, size: float = 3, **options: Any) -> Artist:
    """Dots of one colour. Many become a bitmap inside an SVG or PDF, whose axes and text stay vectors."""
    style: dict[str, Any] = {"marker": "o", "markeredgewidth": 0, "rasterized": len(x) > MOST_VECTOR_POINTS}
    return ax.plot(x, y, linestyle="none", color=colour, markersize=size, **style | options)[0]


def say_empty(ax: Axes, text: str) -> None:
    """Say why there is nothing to see."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY, **AS_TEXT)
