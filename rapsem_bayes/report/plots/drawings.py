"""Each plot as a checked request: how tall it wants to be, and how to draw it on any Axes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from matplotlib.axes import Axes

from ...checks.unmeasured import has_unmeasured_curve
from ...errors import OptionError, quoted
from ...inference.anderson_rubin import anderson_rubin
from ...methods.run import Estimation
from ...options import one_of
from ..paths import chosen_effects, required_analysis, sensitivity_analysis
from .curves import draw_robust_curve, draw_sensitivity, draw_unmeasured
from .distributions import distribution_shapes, draw_distributions, single_effect, twin_pairs
from .forest import draw_forest, forest_rows
from .moderation import draw_moderation, moderators_of
from .path_diagram import diagram_height, draw_path_diagram
from .sites import draw_sites


@dataclass(frozen=True)
class Drawing:
    """`height` is in inches."""

    draw: Callable[[Axes], None]
    height: float = 3.6


def forest(estimation: Estimation, effect: str, mediator: str | None, outcome: str | None) -> Drawing:
    rows = forest_rows(estimation, chosen_effects(estimation, effect, mediator, outcome))
    return Drawing(lambda ax: draw_forest(ax, rows, estimation.options.level), 1.1 + 0.3 * len(rows))


def distributions(
    estimation: Estimation, methods: str | Sequence[str] | None, mediator: str | None, outcome: str | None
) -> Drawing:
    effect = single_effect(chosen_effects(estimation, "mediator", mediator, outcome))
    if methods is None:
        methods = [name for pair in twin_pairs(estimation) for name in pair] or [
            each.method for each in estimation.results
        ]
    shapes = distribution_shapes(estimation, effect, _names("methods", methods))
    return Drawing(lambda ax: draw_distributions(ax, effect, shapes))


def moderation(estimation: Estimation, moderators: str | Sequence[str] | None, mediator: str | None) -> Drawing:
    analysis, model = required_analysis(estimation, "the moderation plot", intervals=False), estimation.specification
    if mediator is None and len(model.mediators) > 1:
        raise OptionError(f"the model has several mediators: {quoted(model.mediators)}. Choose with mediator=.")
    name = model.mediators[0] if mediator is None else one_of("mediator", mediator, model.mediators)
    every = moderators_of(model, name)
    if not every and name in model.coding.by_site:
        raise OptionError(f"the instruments of '{name}' are the sites. Use plots.sites.")
    if not every:
        raise OptionError(f"the equation of '{name}' has no interaction with the treatment, so it has no moderator.")
    wanted = every if moderators is None else _names("moderators", moderators)
    chosen = [one_of("a moderator", each, every) for each in wanted]
    return Drawing(lambda ax: draw_moderation(ax, analysis, name, chosen), 3.3)


def sensitivity(estimation: Estimation, mediator: str | None, outcome: str | None) -> Drawing:
    analysis = required_analysis(estimation, "the sensitivity curve")
    path = analysis.path(mediator, outcome)
    return Drawing(lambda ax: draw_sensitivity(ax, analysis, *path), 3.8)


def unmeasured(estimation: Estimation, mediator: str | None, outcome: str | None) -> Drawing:
    analysis = sensitivity_analysis(estimation, "the curve of confounding")
    analysis.require_intervals("the curve of confounding")
    path = analysis.path(mediator, outcome)
    if not has_unmeasured_curve(analysis, *path):
        raise OptionError("the curve of confounding needs a mediator with one slope, and a fit by this release.")
    return Drawing(lambda ax: draw_unmeasured(ax, analysis, *path), 3.9)


def sites(estimation: Estimation, mediator: str | None, outcome: str | None) -> Drawing:
    analysis = required_analysis(estimation, "the plot of sites", intervals=False)
    if not analysis.specification.coding.by_site:
        raise OptionError("the plot of sites needs strata=, and their product with the treatment as the instrument.")
    path = analysis.path(mediator, outcome)
    return Drawing(lambda ax: draw_sites(ax, analysis, *path), 4.2)


def robust_set(estimation: Estimation, mediator: str | None, outcome: str | None) -> Drawing:
    analysis = required_analysis(estimation, "the robust set")
    path = analysis.path(mediator, outcome)
    test = anderson_rubin(analysis, path[0])
    return Drawing(lambda ax: draw_robust_curve(ax, analysis, test, *path), 3.3)


def path_diagram(estimation: Estimation, method: str | None) -> Drawing:
    names = [each.method for each in estimation.results]
    chosen = estimation.result(method or ("rapsem" if "rapsem" in names else names[0])).method
    return Drawing(lambda ax: draw_path_diagram(ax, estimation, chosen), diagram_height(estimation.specification))


def _names(option: str, given: object) -> list[str]:
    names = [each.strip() for each in given.split(",")] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not names:
        raise OptionError(f"{option} takes a name or a list of names, not {given!r}.")
    return list(names)
