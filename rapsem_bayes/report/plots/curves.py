"""Curves for one effect: its estimate under a violated exclusion restriction or confounding, and its robust p."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ...checks.exclusion import exclusion_curve
from ...checks.unmeasured import unmeasured_curve
from ...inference.anderson_rubin import AndersonRubin, robust_set
from ...inference.record import Analysis
from ...inference.residual_unit import ResidualUnit
from ...wording import number, percent
from ..section import set_text
from .canvas import BLUE, GREY, INK, VERMILION, add_legend, draw_interval, label_axes, padded, shortened

_GRID_POINTS = 301


def draw_sensitivity(ax: Axes, analysis: Analysis, outcome: str, term: str) -> None:
    table, _, values = exclusion_curve(analysis, outcome, term)
    sizes, tipping = table["direct_effect"], values["tipping_point"]
    is_weak = analysis.identification(outcome).strength_of(term).is_weak
    band = ax.fill_between(sizes, table["ci_lower"], table["ci_upper"], color=BLUE, alpha=0.2, linewidth=0)
    entries: list[tuple[Artist, str]] = [
        (ax.plot(sizes, table["estimate"], color=BLUE)[0], "RAPSEM estimate"),
        (band, f"{percent(analysis.options.level)} interval" + (" (unreliable: weak instrument)" if is_weak else "")),
        (ax.plot([0], [analysis.value("rapsem", outcome, term)], "o", color=INK)[0], "as reported"),
    ]
    if not np.isnan(tipping):
        subject = "the robust set reaches zero" if is_weak else "the conclusion changes"
        entries.append((ax.axvline(tipping, color=VERMILION, linestyle="--"), f"{subject} at {number(tipping)}"))
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.margins(x=0)
    across = f"Direct effect of the interactions on {shortened(outcome, 24)}\n(outcome SDs per SD of a moderator)"
    if analysis.identification(outcome).sites is not None:
        across = (
            f"Change in a site's direct effect on {shortened(outcome, 24)}\n(outcome SDs per SD of its effect on the "
            "mediator)"
        )
    label_axes(ax, across, f"Effect of {shortened(term, 24)}")
    add_legend(ax, entries)


def draw_unmeasured(ax: Axes, analysis: Analysis, outcome: str, term: str) -> None:
    table, _, values = unmeasured_curve(analysis, outcome, term)
    table = table[table["residual_correlation"].abs() <= max(0.7, abs(values["tipping_point"]) + 0.1) + 1e-9]
    across, tipping = table["residual_correlation"], values["tipping_point"]
    band = ax.fill_between(across, table["ci_lower"], table["ci_upper"], color=BLUE, alpha=0.2, linewidth=0)
    entries: list[tuple[Artist, str]] = [
        (ax.plot(across, table["estimate"], color=BLUE)[0], "estimate at that correlation"),
        (band, f"{percent(analysis.options.level)} interval"),
        (ax.plot([0], [analysis.value("uncorrected", outcome, term)], "o", color=INK)[0], "uncorrected, as reported"),
        (ax.axvline(tipping, color=VERMILION, linestyle="--"), f"zero at {tipping:.2f}"),
    ]
    if "strongest_covariate" in values:
        line = ax.axvline(np.copysign(values["strongest_covariate"], tipping), color=INK, linestyle=":", linewidth=1)
        entries.append((line, "as strong as the strongest covariate"))
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.margins(x=0)
    between = f"{shortened(term, 20)} and {shortened(outcome, 20)}"
    label_axes(ax, f"Correlation of the residuals of {between}", f"Effect of {shortened(term, 24)}")
    add_legend(ax, entries)


def draw_robust_curve(ax: Axes, analysis: Analysis, test: AndersonRubin, outcome: str, term: str) -> None:
    level = analysis.options.level
    position = analysis.identification(outcome).instrumented.index(term)
    found = robust_set(analysis, outcome, term, level)
    usual = analysis.select([("rapsem", outcome, term)]).summary(level)
    ends = [end for interval in found.intervals for end in interval]
    landmarks = [0.0, *ends, usual.estimate[0], usual.ci_lower[0], usual.ci_upper[0]]
    ax.set(xlim=padded(landmarks, 0.25 if found.is_bounded else 0.75), ylim=(-0.07, 1.02))
    # A far end would leave too few points of an even grid where the curve peaks.
    near = np.linspace(*padded(landmarks[-3:], 0.5), _GRID_POINTS)
    grid = np.unique(np.clip(np.r_[np.linspace(*ax.get_xlim(), _GRID_POINTS), near, ends], *ax.get_xlim()))
    p_values = test.p_values(position, ResidualUnit.of(analysis, outcome, term).in_stage_one(grid))
    ax.fill_between(grid, p_values, where=[each in found for each in grid], color=BLUE, alpha=0.15, linewidth=0)
    for lower, upper in found.intervals:
        draw_interval(ax, lower, upper, -0.035, color=BLUE, linewidth=4)
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    entries: list[tuple[Artist, str]] = [
        (ax.plot(grid, p_values, color=INK, linewidth=1.3)[0], "Anderson-Rubin test"),
        (ax.plot([], [], color=BLUE, linewidth=4)[0], f"{percent(level)} set: {set_text(found)}"),
        (ax.axhline(1 - level, color=VERMILION, linestyle="--", linewidth=1), f"p = {1 - level:.3g}"),
        (ax.axvline(usual.estimate[0], color=INK, linestyle=":", linewidth=1), "RAPSEM estimate"),
    ]
    label_axes(ax, f"Supposed effect of {shortened(term, 22)} on {shortened(outcome, 22)}", "p-value")
    add_legend(ax, entries)
