"""The mediator against each moderator, by arm. Lines that are not parallel are the instrument."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ...arrays import Array
from ...inference.record import Analysis
from ...model.specification import Specification
from .canvas import COLOURS, DASHES, MARKERS, PLAIN, add_legend, add_text, label_axes, padded, shortened

_GROUPS = 8
_SMALLEST_GROUP = 10
# Several moderators share the Axes: each fills this much of a unit of its x axis.
_PANEL = 0.7


def moderators_of(model: Specification, mediator: str) -> list[str]:
    products = (term.variables for term in model.equation(mediator).terms if model.holds_treatment(term.variables))
    names = (model.coding.variable_of(name) for variables in products for name in variables)
    return [name for name in dict.fromkeys(names) if name != model.treatment]


def draw_moderation(ax: Axes, analysis: Analysis, mediator: str, moderators: Sequence[str]) -> None:
    model, arms = analysis.specification, analysis.rows.arms
    response = analysis.scores[:, model.variables.index(mediator)]
    ticks: dict[float, str] = {}
    for panel, name in enumerate(moderators):
        values, levels = _moderator(analysis, name)
        points = {
            arm: _means(values[own], response[own], bool(levels))
            for arm in range(len(arms))
            if (own := analysis.score_arms == arm).any()
        }
        low, high = padded([*levels, *(x for means in points.values() for x in means[0])], 0.1)
        scale = 1.0 if len(moderators) == 1 else _PANEL / (high - low)
        shift = 0.0 if len(moderators) == 1 else panel - _PANEL / 2 - low * scale
        for arm, (x, y) in points.items():
            ax.plot(shift + scale * x, y, **(_style(arm) if levels else _style(arm, linestyle="none")))
            own = analysis.score_arms == arm
            if not levels and np.ptp(values[own]) > 0:
                ends = np.array([low, high])
                line = np.polynomial.Polynomial.fit(values[own], response[own], 1)
                ax.plot(shift + scale * ends, line(ends), **_style(arm, marker="none"))
        round_values = MaxNLocator(7 if len(moderators) == 1 else 3).tick_values(low, high)
        marks = levels or {each: f"{each:z.6g}" for each in round_values if low <= each <= high}
        ticks |= {shift + scale * value: shortened(text, 14) for value, text in marks.items()}
        if len(moderators) > 1:
            below = {"xycoords": (ax.transData, ax.xaxis.label), "ha": "center", "va": "center", "fontsize": "medium"}
            centred = "\n(centred)" if name in model.centred else ""
            add_text(ax, shortened(name, 60 // len(moderators) + 4) + centred, (panel, 0.5), **below)
            if panel:
                ax.axvline(panel - 0.5, color="0.85", linewidth=0.8)
    is_crowded = (max(map(len, ticks.values()), default=0) + 1) * len(ticks) > 60
    slanted: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    ax.set_xticks(list(ticks), list(ticks.values()), **PLAIN, **slanted)
    label_axes(ax, _title(analysis, moderators[0]) if len(moderators) == 1 else " \n ", _title(analysis, mediator))
    names = [f"{shortened(model.treatment, 20)} = {shortened(arm, 20)}" for arm in arms]
    names[0] += " (control)"
    add_legend(ax, [(Line2D([], [], **_style(arm)), name) for arm, name in enumerate(names)])


def _style(arm: int, **changes: str) -> dict[str, Any]:
    return {
        "color": COLOURS[(1 - arm if arm < 2 else arm) % len(COLOURS)],
        "marker": MARKERS[arm % len(MARKERS)],
        "linestyle": DASHES[(1 - arm if arm < 2 else arm) % len(DASHES)],
        "markersize": 5,
        **({} if arm else {"markerfacecolor": "white"}),
        **changes,
    }


def _title(analysis: Analysis, name: str) -> str:
    if name not in analysis.specification.centred:
        return shortened(name)
    return f"{shortened(name, 24)} ({'standardized' if analysis.options.standardize else 'centred'})"


def _moderator(analysis: Analysis, name: str) -> tuple[Array, dict[float, str]]:
    """Its values and, if it has categories, each one's label."""
    model = analysis.specification
    if dummies := dict(model.coding.dummies).get(name):
        columns = analysis.scores[:, [model.variables.index(each) for each in dummies]]
        levels = {float(code): level for code, level in enumerate(model.coding.levels_of(name))}
        return columns @ np.arange(1.0, len(levels)), levels
    codes = [code for column, *pair in model.coding.two_valued if column == name for code in pair]
    return analysis.scores[:, model.variables.index(name)], {float(code): f"{code:g}" for code in map(float, codes)}


def _means(x: Array, y: Array, is_categorical: bool) -> tuple[Array, Array]:
    """In each category, or in groups of about equal size along x."""
    count = int(np.clip(len(x) // _SMALLEST_GROUP, 1, _GROUPS))
    keys = x if is_categorical else np.searchsorted(np.quantile(x, np.arange(1, count) / count), x)
    _, group, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    return np.bincount(group, x) / sizes, np.bincount(group, y) / sizes
