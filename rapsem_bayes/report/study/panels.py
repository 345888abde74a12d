"""Laying a study's conditions out as panels, positions and series, in a style that survives greyscale print."""

import io
import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...arrays import Array
from ..plots.canvas import COLOURS, MARKERS
from .tables import LABEL

GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.8, "linestyle": "--", "zorder": 1}
MAX_PANELS = 24
MAX_LEVELS_AS_SERIES = 6
PANEL_INCHES = (2.9, 2.3)


class StudyFigure(Figure):
    """A matplotlib figure with a `caption`. It does not belong to pyplot."""

    caption: str = ""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


@dataclass(frozen=True, eq=False)
class Panel:
    """`rows` are shown against their column `across`."""

    title: str
    across: str
    rows: pd.DataFrame


def literal(text: object, width: int = 34) -> str:
    """Wrapped, and with dollar signs that do not start mathtext."""
    return textwrap.fill(str(text), width, max_lines=4, placeholder=" ...").replace("$", r"\$")


def varied(rows: pd.DataFrame, parameters: Sequence[str]) -> list[str]:
    return [name for name in parameters if rows[name].nunique() > 1]


def name_of(row: pd.Series, parameters: Sequence[str]) -> str:
    """Its spaces do not break, so that a long title wraps between parameters."""
    parts = (str(row[name]) if name == LABEL else f"{name}\u00a0=\u00a0{row[name]}" for name in parameters)
    return ", ".join(part for part in parts if part)


def style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)], "markersize": 4}


def new_figure(
    count: int, columns: int, inches: tuple[float, float] = PANEL_INCHES, **sharing: Any
) -> tuple[StudyFigure, list[Axes]]:
    rows = math.ceil(count / columns)
    size = (max(columns * inches[0] + 0.6, 6), rows * inches[1] + 1)
    figure = StudyFigure(figsize=size, layout="constrained")
    every = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for axes in every:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
    for axes in every[count:]:
        axes.remove()
    return figure, every[:count]


def add_legend(figure: Figure, entries: Sequence[tuple[str, dict[str, Any]]]) -> None:
    handles = [Line2D([], [], linewidth=1, **look) for _, look in entries]
    per_row = max(int(figure.get_figwidth() / 1.75), 1)
    legend = figure.legend(
        handles, ["-"] * len(entries), loc="outside upper center", ncols=per_row, frameon=False, fontsize=9
    )
    # Set afterwards, because a legend may skip labels that start with an underscore.
    for text, (name, _) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(literal(name, 22))


def arrange(rows: pd.DataFrame, parameters: Sequence[str]) -> tuple[list[Panel], str]:
    """The panels, and the column whose values are the series: the method, or a parameter if there is one method."""
    is_grouped = LABEL in parameters and rows[LABEL].nunique() < rows["condition"].nunique()
    groups = [each for _, each in rows.groupby(LABEL, sort=False)] if is_grouped else [rows]
    across = [_across(group, varied(group, parameters)) for group in groups]
    candidates = [
        name
        for name in varied(rows, parameters)
        if name not in (*across, LABEL) and rows[name].nunique() <= MAX_LEVELS_AS_SERIES and not is_grouped
    ]
    series = candidates[-1] if candidates and rows["method"].nunique() == 1 and across != [LABEL] else "method"
    panels = []
    for group, name in zip(groups, across, strict=True):
        splitting = [] if name == LABEL else [each for each in varied(group, parameters) if each not in (name, series)]
        named = [LABEL, *splitting] if is_grouped else splitting
        parts = [each for _, each in group.groupby(splitting, sort=False)] if splitting else [group]
        panels += [Panel(name_of(part.iloc[0], named), name, part) for part in parts]
    return panels, series


def _across(rows: pd.DataFrame, candidates: Sequence[str]) -> str:
    if LABEL in candidates:
        return LABEL
    if "n" in candidates and rows["n"].nunique() > 2:
        return "n"
    return max(candidates, key=lambda name: rows[name].nunique(), default="condition")


# Draws one series: its rows at these positions, in this style, joined by a line or not.
Painter = Callable[[Axes, Array, pd.DataFrame, dict[str, Any]], None]


def panel_figure(
    rows: pd.DataFrame, parameters: Sequence[str], methods: Sequence[str], paint: Painter, axis_label: str, caption: str
) -> StudyFigure:
    """A method has the style of its place among `methods`, so it looks the same in every figure."""
    panels, series = arrange(rows, parameters)
    if len(panels) > MAX_PANELS:
        caption += f" Only the first {MAX_PANELS} of {len(panels)} panels are drawn; summary.csv has all conditions."
        panels = panels[:MAX_PANELS]
    levels = list(rows[series].unique())
    looks = {level: style(methods.index(level) if series == "method" else at) for at, level in enumerate(levels)}
    columns = len(panels) if len(panels) <= 4 else 3 if len(panels) % 3 == 0 and len(panels) <= 12 else 4
    figure, every = new_figure(len(panels), columns, sharey=True)
    for axes, panel in zip(every, panels, strict=True):
        values = panel.rows[panel.across]
        is_numeric = pd.api.types.is_numeric_dtype(values)
        ticks = sorted(values.unique()) if is_numeric else list(values.unique())
        for at, level in enumerate(levels):
            own = panel.rows[panel.rows[series] == level]
            positions = np.array([ticks.index(each) for each in own[panel.across]], dtype=float)
            order = np.argsort(positions)
            offset = (at - (len(levels) - 1) / 2) * min(0.12, 0.7 / len(levels))
            joined = {"linestyle": "-" if is_numeric and len(ticks) > 2 else "none"}
            if len(own):
                paint(axes, positions[order] + offset, own.iloc[order], looks[level] | joined)
        axes.set_xticks(range(len(ticks)), [literal(each, 12) for each in ticks], rotation=90 if len(ticks) > 6 else 0)
        axes.set_xlim(-0.5, len(ticks) - 0.5)
        axes.set_xlabel("" if panel.across == LABEL else literal(panel.across), fontsize=9)
        axes.set_title(literal(panel.title), fontsize=9)
    figure.supylabel(axis_label, fontsize=10)
    names = {level: level if series == "method" else f"{series} = {level}" for level in levels}
    add_legend(figure, [(names[level], looks[level]) for level in levels])
    figure.caption = caption if series == "method" else f"{caption} Method: {rows['method'].iloc[0]}."
    return figure
