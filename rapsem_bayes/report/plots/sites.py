"""Sites as instruments: each site's effect on the outcome against its effect on the mediator."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ...inference.record import Analysis
from ...wording import number
from .canvas import COLOURS, GREY, INK, MARKERS, add_legend, add_text, label_axes, padded, shortened

_NAMED_SITES = 3
# Among crowded points, only a line tells which one a name belongs to.
_POINTER: dict[str, Any] = {
    "xytext": (8, 10),
    "textcoords": "offset points",
    "arrowprops": {"arrowstyle": "-", "linewidth": 0.6, "relpos": (0, 0), "shrinkA": 0, "shrinkB": 0},
}


def draw_sites(ax: Axes, analysis: Analysis, outcome: str, term: str) -> None:
    """A point's area is its weight. With several mediators, the others' share of the outcome's effect is taken off."""
    found = analysis.identification(outcome)
    assert found.sites is not None
    sites, position = found.sites, found.instrumented.index(term)
    slopes = np.array([analysis.value("rapsem", outcome, each) for each in found.instrumented])
    across = sites.effects[..., 1 + position]
    up = sites.effects[..., 0] - sites.effects[..., 1:] @ slopes + slopes[position] * across
    areas = sites.precision / sites.precision.mean() * np.clip(2400 / len(across), 3, 45)
    ends = np.array(padded(list(across.ravel())))
    entries: list[tuple[Artist, str]] = []
    for index, arm in enumerate(analysis.rows.arms[1:]):
        x, y, weights, colour = across[:, index], up[:, index], sites.precision[:, index], COLOURS[index % len(COLOURS)]
        points = ax.scatter(
            x, y, areas[:, index], colour, marker=MARKERS[index % len(MARKERS)], alpha=0.55, linewidths=0
        )
        entries.append((points, f"a site, arm {shortened(arm, 16)} minus {shortened(analysis.rows.arms[0], 16)}"))
        line = np.average(y, weights=weights) + slopes[position] * (ends - np.average(x, weights=weights))
        (fitted,) = ax.plot(ends, line, color=INK, linewidth=1.4)
    entries.append((fitted, f"RAPSEM's slope, {number(slopes[position])}"))
    for site in np.argsort(-np.abs(sites.without[:, position] - slopes[position]))[:_NAMED_SITES]:
        add_text(ax, shortened(sites.labels[site], 14), (across[site, 0], up[site, 0]), **_POINTER)
    ax.set(xlim=tuple(ends), ylim=padded(list(up.ravel())))
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    net = "\nnet of the other mediators" if len(slopes) > 1 else ""
    label_axes(ax, f"The site's effect on {shortened(term, 24)}", f"The site's effect on {shortened(outcome, 20)}{net}")
    add_legend(ax, entries)
