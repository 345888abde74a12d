"""What the plots share. Every difference in colour is also one in shape, so that it survives grey print."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from ..formats import printable

# Okabe and Ito's colours, without the yellow. A marker of its own tells each series apart without colour.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777", "#882255", "#000000")
MARKERS = ("o", "s", "^", "v", "D", "P", "X", "<", ">", "h")
BLUE, VERMILION = COLOURS[:2]
INK, GREY = "#222222", "#767676"
DASHES = ("-", "--", "-.", ":")
WIDTH = 6.0
LONGEST_NAME = 40
# Names from the data are never mathematics or TeX.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def shortened(name: str, limit: int = LONGEST_NAME) -> str:
    """A long name loses its middle, since names often differ only at one end."""
    name = printable(name)
    return name if len(name) <= limit else f"{name[: limit // 2]}…{name[-((limit - 1) // 2) :]}"


def label_axes(ax: Axes, x: str, y: str = "") -> None:
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(y, **PLAIN)
    if isinstance(ax.xaxis.get_major_locator(), MaxNLocator):
        ax.locator_params(axis="x", nbins=5)
    ax.spines[["top", "right"]].set_visible(False)


def add_legend(ax: Axes, entries: Sequence[tuple[Artist, str]], columns: int = 2) -> None:
    """Above the plot, where it covers nothing."""
    handles = [handle for handle, _ in entries]
    legend = ax.legend(
        handles,
        ["entry"] * len(handles),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0.3,
        borderpad=0,
    )
    # Set afterwards, since matplotlib hides a label that starts with an underscore.
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **PLAIN)


def add_text(ax: Axes, text: str, at: tuple[float, float], **style: Any) -> Text:
    return ax.annotate(text, at, annotation_clip=False, **{"fontsize": "small", "color": INK, **PLAIN, **style})


def padded(values: Sequence[float], share: float = 0.08) -> tuple[float, float]:
    """Limits around the finite values."""
    finite = [each for each in values if np.isfinite(each)]
    low, high = min(finite, default=0.0), max(finite, default=0.0)
    margin = share * (high - low) or 1.0
    return low - margin, high + margin


def draw_interval(ax: Axes, lower: float, upper: float, y: float, **style: Any) -> None:
    """Cut at the axes' present limits, with an arrowhead wherever it goes on."""
    left, right = ax.get_xlim()
    ax.plot(np.clip([lower, upper], left, right), [y, y], solid_capstyle="butt", **style)
    for edge, marker, goes_on in ((left, "<", lower < left), (right, ">", upper > right)):
        if goes_on:
            ax.plot([edge], [y], marker=marker, color=style["color"], clip_on=False)
