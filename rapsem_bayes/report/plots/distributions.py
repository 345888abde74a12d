"""Posteriors drawn over the bootstrap distributions of their frequentist twins."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from ...arrays import Array
from ...errors import OptionError, quoted
from ...inference.result import Effect, MethodResult
from ...methods.agreement import twins_of
from ...methods.run import Estimation
from ...uncertainty.distribution import Draws
from .canvas import COLOURS, DASHES, GREY, add_legend, label_axes, padded, shortened

# The kind of distribution, then the edges and heights of a histogram whose area is the share that it covers.
Shape = tuple[str, Array, Array]

# Tukey's far fences: with a weak instrument, a few draws lie orders of magnitude beyond the rest.
_FENCE = 3.0
_HATCHES = ("", "///", "...", "\\\\\\")


def twin_pairs(estimation: Estimation) -> list[tuple[str, ...]]:
    """Each Bayesian method with a result, after the first of its twins that has one."""
    return [(*twins[:1], name) for name, twins in twins_of(estimation).items()]


def single_effect(effects: list[Effect]) -> Effect:
    """Where the effect differs between arms, that in the last arm."""
    paths = dict.fromkeys(f"{each.outcome} ~ {each.mediator}" for each in effects)
    if len(paths) > 1:
        raise OptionError(f"the model has several such effects: {quoted(paths)}. Choose with mediator= and outcome=.")
    return effects[-1]


def distribution_shapes(estimation: Estimation, effect: Effect, methods: Sequence[str]) -> dict[str, Shape | None]:
    shapes = {name: _shape(estimation.result(name), effect, estimation) for name in methods}
    if not any(shapes.values()):
        raise OptionError(f"there is no distribution to draw for {quoted(shapes)}; n_boot=0 gives estimates only.")
    return shapes


def draw_distributions(ax: Axes, effect: Effect, shapes: dict[str, Shape | None]) -> None:
    drawn = {name: shape for name, shape in shapes.items() if shape is not None}
    left, right = padded([0.0, *(end for _, edges, _ in drawn.values() for end in edges[[0, -1]])], 0.02)
    entries: list[tuple[Artist, str]] = []
    for index, (name, (kind, edges, density)) in enumerate(drawn.items()):
        colour = COLOURS[index % len(COLOURS)]
        alike = sum((each[0] == "posterior") == (kind == "posterior") for each in list(drawn.values())[:index])
        if kind == "posterior":
            artist = ax.stairs(
                density, edges, color=colour, linewidth=1.8, linestyle=DASHES[alike % len(DASHES)], zorder=3
            )
        else:
            fill: dict[str, Any] = {
                "facecolor": to_rgba(colour, 0.3),
                "edgecolor": to_rgba(colour, 0.7),
                "linewidth": 0,
            }
            artist = ax.stairs(density, edges, fill=True, hatch=_HATCHES[alike % len(_HATCHES)], **fill)
        beyond = 1 - float(density @ np.diff(edges))
        cut = f" ({beyond:.0%} lies further out)" if beyond >= 0.01 else ""
        entries.append((artist, f"{shortened(name)}, {kind}{cut}"))
    entries += [
        (ax.plot([], [], " ")[0], f"{shortened(name)}: no distribution") for name in shapes if name not in drawn
    ]
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.set_xlim(left, right)
    arm = f", in arm {shortened(effect.arm)}" if effect.arm else ""
    label_axes(ax, f"Effect of {shortened(effect.mediator, 24)} on {shortened(effect.outcome, 24)}{arm}", "Density")
    add_legend(ax, entries, columns=1 if max(len(label) for _, label in entries) > 32 else 2)


def _shape(result: MethodResult, effect: Effect, estimation: Estimation) -> Shape | None:
    if effect not in result.quantities:
        return None
    position, distribution = result.quantities.index(effect), result.distribution
    if isinstance(distribution, Draws):
        draws = distribution.draws[:, position]
        first, third = np.quantile(draws, [0.25, 0.75])
        reach = _FENCE * (third - first)
        window = max(draws.min(), first - reach), min(draws.max(), third + reach)
        counts, edges = np.histogram(draws, round(3 * len(draws) ** (1 / 3)), window)
        bootstrap = "Bayesian bootstrap" if estimation.options.interval == "bayesian_bootstrap" else "bootstrap"
        return "posterior" if distribution.is_posterior else bootstrap, edges, counts / len(draws) / np.diff(edges)
    summary = distribution.summary(estimation.options.level)
    estimate, std_error = summary.estimate[position], summary.std_error[position]
    if not 0 < std_error < np.inf:
        return None
    steps = np.linspace(-4, 4, 401)
    density = np.exp(-((steps[1:] + steps[:-1]) ** 2) / 8) / (std_error * np.sqrt(2 * np.pi))
    return "normal approximation", estimate + std_error * steps, density
