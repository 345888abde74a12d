"""Plots of a `Fit` or a `Comparison`. Each draws on `ax`, or on a new figure, and returns the Axes.

Where the model has several mediators or outcomes, `mediator` and `outcome` choose among them.
matplotlib is loaded by the first plot.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .api.results import Comparison, Fit
from .errors import OptionError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "forest",
    "moderation",
    "path_diagram",
    "posterior_vs_bootstrap",
    "robust_set",
    "sensitivity",
    "sites",
    "unmeasured",
]


def forest(
    result: Fit | Comparison,
    ax: "Axes | None" = None,
    *,
    effect: str = "mediator",
    mediator: str | None = None,
    outcome: str | None = None,
) -> "Axes":
    """Each method's estimate and interval of an `effect`: "mediator", "direct", "indirect" or "total".

    An arrowhead marks an interval that goes on beyond the axis.
    """
    return _draw("forest", result, ax, effect, mediator, outcome)


def posterior_vs_bootstrap(
    result: Fit | Comparison,
    ax: "Axes | None" = None,
    *,
    methods: str | Sequence[str] | None = None,
    mediator: str | None = None,
    outcome: str | None = None,
) -> "Axes":
    """The mediator's effect: posteriors as lines, over the bootstrap distributions of their frequentist twins.

    Without a Bayesian method, all methods are drawn. One that has no replicates is drawn as a normal curve.
    """
    return _draw("distributions", result, ax, methods, mediator, outcome)


def moderation(
    result: Fit | Comparison,
    ax: "Axes | None" = None,
    *,
    moderators: str | Sequence[str] | None = None,
    mediator: str | None = None,
) -> "Axes":
    """The mediator's means along each moderator, by arm. The less parallel the lines, the stronger the instrument."""
    return _draw("moderation", result, ax, moderators, mediator)


def sensitivity(
    result: Fit | Comparison, ax: "Axes | None" = None, *, mediator: str | None = None, outcome: str | None = None
) -> "Axes":
    """RAPSEM's estimate if the interactions acted on the outcome directly, and where the conclusion changes."""
    return _draw("sensitivity", result, ax, mediator, outcome)


def unmeasured(
    result: Fit | Comparison, ax: "Axes | None" = None, *, mediator: str | None = None, outcome: str | None = None
) -> "Axes":
    """The uncorrected estimate as the residuals of mediator and outcome correlate more. It needs no instrument."""
    return _draw("unmeasured", result, ax, mediator, outcome)


def sites(
    result: Fit | Comparison, ax: "Axes | None" = None, *, mediator: str | None = None, outcome: str | None = None
) -> "Axes":
    """With sites as instruments: each site's effect on the outcome against that on the mediator, and the slope."""
    return _draw("sites", result, ax, mediator, outcome)


def robust_set(
    result: Fit | Comparison, ax: "Axes | None" = None, *, mediator: str | None = None, outcome: str | None = None
) -> "Axes":
    """The Anderson-Rubin p-value of every supposed effect. The values that it does not reject are the robust set."""
    return _draw("robust_set", result, ax, mediator, outcome)


def path_diagram(result: Fit | Comparison, ax: "Axes | None" = None, *, method: str | None = None) -> "Axes":
    """The paths from the treatment and the mediators, with the coefficients of `method`: RAPSEM, or else the first."""
    return _draw("path_diagram", result, ax, method)


def _draw(plot: str, result: Fit | Comparison, ax: "Axes | None", *choices: Any) -> "Axes":
    from matplotlib.axes import Axes

    from .report.plots import canvas, drawings

    if not isinstance(result, Fit | Comparison):
        raise OptionError(f"a plot takes the result of fit, compare or load, not a {type(result).__name__}.")
    if not isinstance(ax, Axes | None):
        raise OptionError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}. Give other options by name.")
    # Checked first, so that a refusal leaves no empty figure behind.
    drawing: drawings.Drawing = getattr(drawings, plot)(result._estimation, *choices)
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(canvas.WIDTH, drawing.height), layout="constrained")
    drawing.draw(ax)
    return ax
