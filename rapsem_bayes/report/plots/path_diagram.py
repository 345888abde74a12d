"""The structural model as a diagram: the treatment and its products, then mediators, then outcomes."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch
from matplotlib.text import Text

from ...arrays import Array
from ...methods.run import Estimation
from ...model.specification import Specification
from ...two_stage.analysis import method_result
from ...wording import number, percent
from ..frames import coefficient_frame
from .canvas import BLUE, GREY, INK, VERMILION, add_text, shortened

Point = tuple[float, float]


def drawn_paths(model: Specification) -> list[tuple[str, str]]:
    """(lhs, term) for each term with the treatment or a mediator."""
    return [
        (equation.lhs, term.label)
        for equation in model.equations
        for term in equation.terms
        if model.holds_treatment(term.variables) or model.holds_mediator(term.variables)
    ]


def diagram_height(model: Specification) -> float:
    return 1.7 + 0.55 * max(len(_sources(model)), 2 * len(model.mediators), 2 * len(model.outcomes), 3)


def draw_path_diagram(ax: Axes, estimation: Estimation, method: str) -> None:
    model, analysis = estimation.specification, estimation.analysis
    results = [estimation.result(method)]
    if method == "rapsem" and analysis:
        results.insert(0, method_result(analysis, "uncorrected"))
    found = {(row.lhs, row.rhs): row for row in coefficient_frame(results, estimation.options.level).itertuples()}
    allows_confounding = estimation.assumes_no_confounding[method] is False
    weak = {name for name in model.outcomes if estimation.rests_on_weak_instrument(method, name)}
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.set_axis_off()
    places = _places(model)
    nodes = {name: _node(ax, name, place, model) for name, place in places.items()}
    spots = _label_spots(drawn_paths(model), places)
    for lhs, rhs in spots:
        row = found.get((lhs, rhs))
        is_clear = row is not None and lhs not in weak and (row.ci_lower > 0 or row.ci_upper < 0)
        colour = BLUE if rhs in model.mediators else INK
        bend = _bend(places[rhs], places[lhs])
        _arrow(ax, nodes[rhs], nodes[lhs], bend, color=colour, linewidth=1.8 if is_clear else 0.7, arrowstyle="-|>")
        if row is not None:
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            label = number(row.estimate) + ("†" if lhs in weak else "*" if is_clear else "")
            add_text(ax, label, spots[lhs, rhs], ha="center", va="center", color=colour, bbox=backing, zorder=5)
    if allows_confounding:
        for outcome in model.outcomes:
            for mediator in model.mediators_of(outcome):
                _arrow(ax, nodes[mediator], nodes[outcome], -0.5, color=VERMILION, linestyle=":", arrowstyle="<|-|>")
    has_intervals = any(not math.isnan(row.ci_lower) for row in found.values())
    sites = [f"{model.treatment}:{model.coding.strata} (the instrument)"] if model.coding.by_site else []
    undrawn = ", ".join([*sites, *dict.fromkeys(map(model.coding.variable_of, model.covariates))])
    products = (term.variables for each in model.equations for term in each.terms if len(term.variables) > 1)
    as_coded = dict.fromkeys(
        name for names in products for name in names if name in model.covariates and name not in model.centred
    )
    at_zero = shortened(", ".join(f"{name} = 0" for name in as_coded), 120)
    notes = [
        f"Coefficients of {shortened(method)}; those of the treatment count per unit of its code.",
        f"Main effects hold at {at_zero}, so they are not averages." if at_zero else "",
        f"* The {percent(estimation.options.level)} interval leaves out zero." if has_intervals else "",
        "† Unreliable: weak instrument." if weak else "",
        "Dotted: confounding that is allowed for." if allows_confounding else "",
        f"Not drawn: {shortened(undrawn, 120)}." if undrawn else "",
    ]
    add_text(ax, textwrap.fill(" ".join(filter(None, notes)), 84), (0, 0), va="top", color=GREY)


def _sources(model: Specification) -> list[str]:
    """From top to bottom: terms that reach only mediators, the treatment, and terms that reach only outcomes."""
    paths = drawn_paths(model)
    targets = {rhs: {lhs in model.outcomes for lhs, other in paths if other == rhs} for _, rhs in paths}
    return sorted((name for name in targets if name not in model.mediators), key=lambda name: np.mean([*targets[name]]))


def _places(model: Specification) -> dict[str, Point]:
    def column(names: Sequence[str], x: float, top: float, bottom: float, alone: float) -> dict[str, Point]:
        heights = np.linspace(top, bottom, len(names)) if len(names) > 1 else [alone] * len(names)
        return {name: (x, float(y)) for name, y in zip(names, heights, strict=True)}

    return {
        **column(_sources(model), 0.12, 0.92, 0.1, 0.1),
        **column(model.mediators, 0.64, 0.95, 0.5, 0.72),
        **column(model.outcomes, 0.9, 0.35, 0.08, 0.1),
    }


def _node(ax: Axes, name: str, place: Point, model: Specification) -> Text:
    shape = "ellipse,pad=0.4" if name in model.factors else "square,pad=0.45"
    text = " ×\n".join(shortened(part, 18) for part in name.split(":"))  # noqa: RUF001
    outline = {"boxstyle": shape, "facecolor": "white", "edgecolor": INK, "linewidth": 0.9}
    return add_text(
        ax, text if len(text) > 18 else text.replace("\n", " "), place, ha="center", va="center", bbox=outline
    )


def _arrow(ax: Axes, start: Any, end: Any, bend: float, **style: Any) -> None:
    # Drawn after the nodes, whose outlines are known only once they have been drawn.
    ends = {"patchA": start.get_bbox_patch(), "patchB": end.get_bbox_patch()}
    arrow = FancyArrowPatch(start.xy, end.xy, connectionstyle=f"arc3,rad={bend}", mutation_scale=11, **ends, **style)
    ax.add_patch(arrow).set(zorder=4, in_layout=False, clip_on=False)


def _bend(start: Point, end: Point) -> float:
    """A path between mediators bends around those that stand between them."""
    return -0.35 if start[0] == end[0] else 0.0


def _label_spots(paths: list[tuple[str, str]], places: dict[str, Point]) -> dict[tuple[str, str], Point]:
    """On each arrow, the point that is clearest of the other arrows, the nodes and the labels placed so far."""
    shares = np.linspace(0, 1, 61)[:, None]
    lines = {}
    for lhs, rhs in paths:
        start, step = np.array(places[rhs]), np.subtract(places[lhs], places[rhs])
        bulge = 1.3 * shares * (1 - shares) * _bend(places[rhs], places[lhs]) * np.array([step[1], 0])
        lines[lhs, rhs] = start + shares * step + bulge

    def room(candidates: Array, obstacles: Array, size: Point) -> Array:
        return np.abs((candidates[:, None] - obstacles) / size).max(axis=2).min(axis=1, initial=1.5)

    spots: dict[tuple[str, str], Point] = {}
    for path, line in lines.items():
        others = np.reshape([each for other, each in lines.items() if other != path], (-1, 2))
        from_labels = room(line, np.reshape([*spots.values()], (-1, 2)), (0.09, 0.035))
        from_nodes = room(line, np.array([*places.values()]), (0.15, 0.07))
        clear = np.minimum(from_labels, from_nodes).clip(max=1) * 5 + room(line, others, (0.04, 0.02))
        x, y = line[np.argmax(clear - 0.2 * np.abs(shares[:, 0] - 0.5))]
        spots[path] = float(x), float(y)
    return spots
