"""A forest plot: a row per method, grouped by effect."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...inference.anderson_rubin import available_robust_set
from ...inference.result import Effect
from ...methods.run import Estimation
from ...wording import percent
from ..fit_summary import effect_label
from ..frames import effect_frame
from ..paths import has_one_slope
from ..section import estimate_cells, set_text, shared_decimals
from .canvas import BLUE, GREY, PLAIN, VERMILION, add_legend, add_text, draw_interval, label_axes, padded, shortened

# An interval this many times wider than the median one is cut, so that the others stay legible.
_WIDEST = 6
_STYLES: dict[bool | None, tuple[str, dict[str, Any]]] = {
    False: ("allows for confounding", {"color": BLUE, "marker": "o"}),
    True: ("assumes no confounding", {"color": VERMILION, "marker": "s", "markerfacecolor": "white"}),
    None: ("assumption not stated", {"color": GREY, "marker": "D"}),
}


@dataclass(frozen=True)
class Row:
    label: str
    figures: str = ""
    estimate: float = math.nan
    intervals: tuple[tuple[float, float], ...] = ()
    assumes: bool | None = None
    is_heading: bool = False


def forest_rows(estimation: Estimation, effects: list[Effect]) -> list[Row]:
    return [row for effect in effects for row in _rows(estimation, effect)]


def _rows(estimation: Estimation, effect: Effect) -> Iterator[Row]:
    frame = effect_frame(estimation.results, estimation.options.level)
    keys = {"effect": effect.kind, "outcome": effect.outcome, "mediator": effect.mediator, "arm": effect.arm}
    same = frame[(frame[list(keys)] == list(keys.values())).all(axis=1) & (frame["at"] == "average")]
    decimals = shared_decimals(same)
    found = {each.method: each for each in same.itertuples()}
    heading = f"{effect_label(next(same.itertuples()), estimation)}, on {effect.outcome}"
    yield Row(shortened(heading, 60), is_heading=True)
    for method, assumes in estimation.assumes_no_confounding.items():
        if method not in found:
            yield Row(shortened(method, 24), "no result" if method in estimation.failures else "not estimated")
            continue
        each = found[method]
        figures = " ".join(estimate_cells(each.estimate, each.ci_lower, each.ci_upper, decimals))
        intervals = () if math.isnan(each.ci_lower) else ((each.ci_lower, each.ci_upper),)
        if effect.kind != "total" and estimation.rests_on_weak_instrument(method, effect.outcome):
            figures += " †"
        yield Row(shortened(method, 24), figures, each.estimate, intervals, assumes)
        if method == "rapsem" and effect.kind == "mediator":
            yield from _robust_row(estimation, effect)


def _robust_row(estimation: Estimation, effect: Effect) -> Iterator[Row]:
    if estimation.analysis and has_one_slope(estimation.specification, effect.outcome, effect.mediator):
        found = available_robust_set(estimation.analysis, effect.outcome, effect.mediator)
        if found is not None:
            yield Row("its robust set", set_text(found).replace(" or ", " or\n"), math.nan, found.intervals, False)


def draw_forest(ax: Axes, rows: list[Row], level: float) -> None:
    ax.set(xlim=_limits(rows), ylim=(len(rows) - 0.4, -0.6))
    left, right = ax.get_xlim()
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    for y, row in enumerate(rows):
        style = _STYLES[row.assumes][1]
        if row.is_heading:
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            add_text(ax, row.label, (left, y), va="center", fontweight="bold", bbox=backing).set_in_layout(False)
            continue
        for lower, upper in row.intervals:
            draw_interval(ax, lower, upper, y, color=style["color"], linewidth=4 if math.isnan(row.estimate) else 1.5)
        if left <= row.estimate <= right:
            ax.plot([row.estimate], [y], linestyle="none", **style)
        beside = {"xycoords": ("axes fraction", "data"), "xytext": (8, 0), "textcoords": "offset points"}
        add_text(ax, row.figures, (1, y), va="center", **beside)
    labelled = {y: row.label for y, row in enumerate(rows) if not row.is_heading}
    ax.set_yticks(list(labelled), list(labelled.values()), **PLAIN)
    ax.tick_params(axis="y", length=0, pad=7)
    ax.spines["left"].set_visible(False)
    title = f"Estimate and {percent(level)} interval" if any(row.intervals for row in rows) else "Estimate"
    if any(row.figures.endswith("†") for row in rows):
        title += "\n† unreliable: weak instrument"
    label_axes(ax, title)
    shown = {row.assumes for row in rows if not math.isnan(row.estimate)}
    add_legend(ax, [(Line2D([], [], **style), label) for key, (label, style) in _STYLES.items() if key in shown])


def _limits(rows: list[Row]) -> tuple[float, float]:
    estimated = [row for row in rows if not math.isnan(row.estimate)]
    widths = [upper - lower for row in estimated for lower, upper in row.intervals]
    widest = _WIDEST * float(np.median(widths)) if widths else math.inf
    values = [0.0]
    for row in estimated:
        if all(upper - lower <= widest for lower, upper in row.intervals):
            values += [row.estimate, *(end for interval in row.intervals for end in interval)]
    reach = max(values) - min(values)
    near = min(values) - reach, max(values) + reach
    others = (each for row in rows for each in (row.estimate, *(end for ends in row.intervals for end in ends)))
    return padded([*values, *(each for each in others if near[0] <= each <= near[1])])
