"""A study's figures, each with a caption."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from ...arrays import Array
from ...inference.result import EFFECT_KINDS
from ...uncertainty.distribution import Z_95
from ...wording import percent
from ..plots.canvas import COLOURS
from .panels import GUIDE, StudyFigure, add_legend, literal, name_of, new_figure, panel_figure, style, varied
from .tables import StudyTables

ROBUST = "rapsem, robust set"
USUAL_POWER = 0.8
# The conventional limits of good fit.
FIT_LIMITS = {"cfi": 0.95, "tli": 0.95, "rmsea": 0.06, "srmr": 0.08}
ZIP_CONDITIONS = 4
ZIP_INTERVALS = 500
SUBJECTS = {"mediator": "the mediator's effect", **{name: f"the {name} effect" for name in EFFECT_KINDS[1:]}}


@dataclass(frozen=True, eq=False)
class _Effect:
    """A study's results on one effect. `replicates` holds the fits that succeeded."""

    subject: str
    summary: pd.DataFrame
    replicates: pd.DataFrame
    parameters: list[str]
    methods: list[str]
    level: float

    def with_robust_set(self, measure: str) -> pd.DataFrame:
        """The summary, with the robust set as one more method where there are several to compare."""
        if self.summary["method"].nunique() == 1:
            return self.summary
        columns = [name for name in self.summary if name.startswith(f"robust_{measure}")]
        robust = self.summary.loc[self.summary["method"] == "rapsem"]
        renamed = {name.removeprefix("robust_"): robust[name] for name in columns}
        return pd.concat([self.summary, robust.assign(method=ROBUST, **renamed)])

    def measure_figure(
        self, rows: pd.DataFrame, measure: str, axis_label: str, caption: str, guide: float | None = None
    ) -> StudyFigure | None:
        def paint(axes: Axes, positions: Array, own: pd.DataFrame, look: dict[str, Any]) -> None:
            value, reach = own[measure], Z_95 * own[f"{measure}_mcse"]
            lower, upper = own.get(f"{measure}_lower", value - reach), own.get(f"{measure}_upper", value + reach)
            axes.vlines(positions, lower, upper, color=look["color"], linewidth=0.8)
            axes.plot(positions, value, linewidth=1, **look)

        rows = rows.replace([np.inf, -np.inf], np.nan).dropna(subset=measure)
        if rows.empty:
            return None
        bars = "Wilson" if f"{measure}_lower" in rows else "Monte Carlo"
        caption = f"{caption} Bars are 95% {bars} intervals."
        return _with_guide(panel_figure(rows, self.parameters, self.methods, paint, axis_label, caption), guide)


def study_figures(result: StudyTables) -> dict[str, StudyFigure]:
    """The figures that apply to a study, by name. For an effect other than the mediator's, its name is appended."""
    study, figures = result.definition, {}
    for effect in study["effects"]:
        summary, rows = (each.loc[each["effect"] == effect] for each in (result.summary, result.replicates))
        found = _Effect(
            SUBJECTS[effect],
            summary.loc[summary["failed"] < summary["replicates"]],
            rows.loc[rows["failure"] == ""],
            list(study["conditions"][0]),
            [*study["replicates"], ROBUST],
            study["options"]["level"],
        )
        if found.summary.empty:
            continue
        for name, draw in _FIGURES.items():
            if (figure := draw(found)) is not None:
                figures[_name(name, effect)] = figure
    return figures


def figure_names() -> list[str]:
    """Every name that `study_figures` can give."""
    return [_name(name, effect) for name in _FIGURES for effect in EFFECT_KINDS]


def _name(figure: str, effect: str) -> str:
    return figure if effect == "mediator" else f"{figure}_{effect}"


def _with_guide(figure: StudyFigure, guide: float | None) -> StudyFigure:
    if guide is not None:
        for axes in figure.axes:
            axes.axhline(guide, **GUIDE)
    return figure


def _false_positives(found: _Effect) -> StudyFigure | None:
    rows = found.with_robust_set("rejection")
    caption = (
        f"How often the {percent(found.level)} interval leaves out zero where {found.subject} is zero. "
        "The dashed line is the nominal rate."
    )
    return found.measure_figure(rows[rows["truth"] == 0], "rejection", "False positive rate", caption, 1 - found.level)


def _power(found: _Effect) -> StudyFigure | None:
    rows = found.with_robust_set("rejection")
    caption = (
        f"How often the {percent(found.level)} interval leaves out zero where {found.subject} is not zero. The "
        f"dashed line marks {USUAL_POWER:g}. A biased method's rate is no merit."
    )
    return found.measure_figure(rows[rows["truth"] != 0], "rejection", "Power", caption, USUAL_POWER)


def _coverage(found: _Effect) -> StudyFigure | None:
    caption = f"How often the interval holds {found.subject}. The dashed line is the nominal level."
    return found.measure_figure(found.with_robust_set("coverage"), "coverage", "Coverage", caption, found.level)


def _bias(found: _Effect) -> StudyFigure | None:
    caption = f"The median of estimate minus truth, for {found.subject}."
    return found.measure_figure(found.summary, "median_bias", "Median bias", caption, 0.0)


def _on_log_scale(figure: StudyFigure | None, values: pd.Series) -> StudyFigure | None:
    """Limits come from the values, because a bar may reach below zero."""
    values = values[np.isfinite(values)]
    if figure is not None and values.min() > 0:
        axes = figure.axes[0]
        axes.set(ylim=(values.min() / 1.6, values.max() * 1.6), yscale="log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if values.max() < 100 * values.min() else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        figure.caption += " The scale is logarithmic."
    return figure


def _mse(found: _Effect) -> StudyFigure | None:
    caption = f"The mean squared error for {found.subject}. With a weak instrument a few data sets dominate it."
    return _on_log_scale(
        found.measure_figure(found.summary, "mse", "Mean squared error", caption), found.summary["mse"]
    )


def _width(found: _Effect) -> StudyFigure | None:
    rows = found.with_robust_set("median_width")
    caption = f"The median width of the interval for {found.subject}. An infinite median has no point."
    return _on_log_scale(found.measure_figure(rows, "median_width", "Median width", caption), rows["median_width"])


def _robustness_index(found: _Effect) -> StudyFigure | None:
    caption = "The mean reciprocal condition number of the G-estimating equations. It depends on the items' units."
    figure = found.measure_figure(found.summary, "inverse_kappa", "Robustness index, 1/kappa", caption)
    if figure is not None:
        figure.axes[0].set_ylim(0, 1.2 * found.summary["inverse_kappa"].max())
    return figure


def _distributions(found: _Effect) -> StudyFigure:
    rows = found.replicates
    errors = (rows["estimate"] - rows["truth"]).groupby([rows["condition"], rows["method"]])
    quantiles = errors.quantile(np.array([0.05, 0.25, 0.5, 0.75, 0.95])).unstack()

    def paint(axes: Axes, positions: Array, own: pd.DataFrame, look: dict[str, Any]) -> None:
        cells = list(zip(own["condition"], own["method"], strict=True))
        lowest, low, median, high, highest = quantiles.loc[cells].to_numpy().T
        axes.vlines(positions, lowest, highest, color=look["color"], linewidth=0.8)
        axes.vlines(positions, low, high, color=look["color"], linewidth=3)
        axes.plot(positions, median, **{**look, "linestyle": "none", "markerfacecolor": "white"})

    caption = (
        f"Sampling distributions of estimate minus truth, for {found.subject}: the median, the middle half (thick) "
        "and the middle 90% (thin)."
    )
    figure = panel_figure(found.summary, found.parameters, found.methods, paint, "Estimate minus truth", caption)
    return _with_guide(figure, 0.0)


def _fit_indices(found: _Effect) -> StudyFigure | None:
    rows = found.summary.dropna(subset=list(FIT_LIMITS))
    if rows.empty:
        return None
    figure, every = new_figure(len(FIT_LIMITS), 2, sharex=True)
    hollow: dict[str, Any] = {"linestyle": "none", "markerfacecolor": "none"}
    looks = {name: style(found.methods.index(name)) | hollow for name in rows["method"].unique()}
    for axes, (index, limit) in zip(every, FIT_LIMITS.items(), strict=True):
        for method, own in rows.groupby("method", sort=False):
            axes.plot(own["median_bias"], own[index], **looks[method])
        axes.axhline(limit, **GUIDE)
        axes.set_ylabel(index.upper(), fontsize=9)
    figure.supxlabel("Median bias", fontsize=10)
    add_legend(figure, list(looks.items()))
    figure.caption = (
        f"Mean fit indices against the bias in {found.subject}, with a point for each condition. Dashed lines are "
        "the conventional limits: good fit lies above them for CFI and TLI, and below for RMSEA and SRMR."
    )
    return figure


def _zip(found: _Effect) -> StudyFigure | None:
    rows = found.replicates.dropna(subset=["ci_lower", "ci_upper"])
    if rows.empty:
        return None
    conditions, methods = rows["condition"].unique(), [name for name in found.methods if (rows["method"] == name).any()]
    shown = conditions[_spaced(len(conditions), ZIP_CONDITIONS)]
    figure, every = new_figure(len(methods) * len(shown), len(shown), (2.6, 1.6), sharex="col", sharey=True)
    named = varied(rows, found.parameters)
    for column, condition in enumerate(shown):
        cell = rows.loc[rows["condition"] == condition]
        every[column].set_title(literal(name_of(cell.iloc[0], named), 30), fontsize=9)
        for axes, method in zip(every[column :: len(shown)], methods, strict=True):
            _paint_zip(axes, cell.loc[cell["method"] == method], found.level)
            axes.set_ylabel(literal(method, 18) if column == 0 else "", fontsize=9)
        # A few very wide intervals would hide the rest.
        ends = cell[["ci_lower", "ci_upper"]].sub(cell["truth"], axis=0).abs().max(axis=1)
        reach = 1.2 * ends[np.isfinite(ends)].groupby(cell["method"]).quantile(0.9).max()
        every[column].set_xlim(*((-reach, reach) if reach > 0 else (-1, 1)))
        every[column].locator_params(axis="x", nbins=4)
    figure.supxlabel("Interval minus truth", fontsize=10)
    figure.supylabel("Centile of the ranking", fontsize=10)
    add_legend(figure, [("holds the truth", {"color": COLOURS[5]}), ("misses it", {"color": COLOURS[7]})])
    figure.caption = (
        f"Zip plots for {found.subject}, in {len(shown)} of {len(conditions)} conditions. Intervals are ranked by how "
        "near they come to missing the truth. Those that miss should start at the dashed line, and lie on both sides."
    )
    return figure


def _paint_zip(axes: Axes, rows: pd.DataFrame, level: float) -> None:
    error, lower, upper = ((rows[name] - rows["truth"]).to_numpy() for name in ("estimate", "ci_lower", "ci_upper"))
    misses = (lower > 0) | (upper < 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        distance = np.abs(error / (error - np.where(error > 0, lower, upper)))
    order = np.lexsort([distance, misses])[_spaced(len(rows), ZIP_INTERVALS)]
    centiles = 100 * (np.arange(len(order)) + 0.5) / max(len(order), 1)
    colours = [COLOURS[7] if each else COLOURS[5] for each in misses[order]]
    axes.hlines(centiles, lower[order], upper[order], colors=colours, linewidth=0.7, rasterized=True)
    axes.axhline(100 * level, **GUIDE | {"zorder": 3})
    axes.axvline(0, color="black", linewidth=0.6)
    axes.set_ylim(0, 101)


def _spaced(count: int, most: int) -> np.ndarray:
    """Up to `most` evenly spaced positions, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


_FIGURES: dict[str, Callable[[_Effect], StudyFigure | None]] = {
    "false_positives": _false_positives,
    "power": _power,
    "coverage": _coverage,
    "bias": _bias,
    "mse": _mse,
    "width": _width,
    "distributions": _distributions,
    "zip": _zip,
    "fit_indices": _fit_indices,
    "robustness_index": _robustness_index,
}
