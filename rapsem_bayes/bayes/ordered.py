"""The joint model with ordered columns, laid out for `ordered_kernel`."""

from dataclasses import replace

import numpy as np

from .columns import Columns
from .graph import Target
from .joint import JointModel
from .layout import JointLayout
from .measurement import LOG_ZERO
from .ordered_kernel import NO_ANSWER
from .parameters import Linear, LinearMap
from .thresholds import FAR


def ordered_target(joint: JointModel) -> Target:
    """Its latent values are each person's factors, and then where each entangled response lies in its category."""
    assert joint.thresholds is not None
    columns, layout, ordered = joint.columns, joint.layout, joint.thresholds.places
    factors, entangled = joint.latent_parts()
    probits = [place for place in ordered if place not in entangled]
    continuous = [place for place in range(len(columns.names)) if place not in ordered]
    latent = np.zeros((columns.n_rows, len(factors) + len(entangled)))
    rows = replace(columns.rows, values=np.hstack([latent, columns.rows.values[:, continuous]]))
    normal = columns.with_rows(rows)

    # A probit works in the metric of its response, where the residual SD is 1.
    items = np.column_stack([layout.means, layout.loadings[:, factors]])[probits] * columns.sds[probits, None]
    order = [ordered.index(place) for place in (*entangled, *probits)]
    cuts = joint.thresholds.entries[order] * np.r_[np.ones(len(entangled)), columns.sds[probits]][:, None]
    answers = joint.thresholds.categories(columns.rows.values)[:, order] + np.arange(len(cuts)) * cuts.shape[1]
    # A response without an answer lies in one more category, which has no limits.
    unanswered = np.where(np.arange(len(order)) < len(entangled), cuts.size, NO_ANSWER)
    all_cuts = LinearMap.of([*cuts.flat, Linear.constant(-FAR), Linear.constant(FAR)])
    data = {
        "missing": normal.missing,
        "cell_starts": normal.cell_starts,
        "is_ordered": layout.is_ordered,
        "values": np.column_stack([np.nan_to_num(rows.values), np.ones(columns.n_rows)]),
        "groups": _groups(normal),
        "answers": np.where(np.isnan(answers), unanswered, answers).astype(np.intp),
        **{f"item_{name}": value for name, value in vars(LinearMap.of(items.flat)).items()},
        **{f"cut_{name}": value for name, value in vars(all_cuts).items()},
        "sizes": np.array([len(joint.parameters), len(factors), len(entangled)]),
    }
    entries = _normal_part(layout, factors, [*entangled, *continuous]).entries()
    return replace(joint.target, kernel="ordered_likelihood", entries=entries, data=data, n_latent=latent.shape[1])


def _normal_part(layout: JointLayout, factors: list[int], places: list[int]) -> JointLayout:
    """The factors, as columns without error, and then the columns at `places`."""
    f, (arms, q) = len(factors), layout.intercepts.shape
    part = JointLayout.empty(f + len(places), q, arms)
    part.log_item_sds[:f], part.loadings[range(f), factors] = Linear.constant(LOG_ZERO), Linear.constant(1.0)
    for name in ("means", "log_item_sds", "loadings"):
        getattr(part, name)[f:] = getattr(layout, name)[places]
    part.item_covariances[f:, f:] = (layout.item_covariances + layout.item_covariances.T)[np.ix_(places, places)]
    structure = {name: getattr(layout, name) for name in ("intercepts", "log_sds", "slopes", "tangents")}
    return replace(part, **structure)


def _groups(columns: Columns) -> np.ndarray:
    """Each row's cell and pattern, (N, 2)."""
    rows = columns.rows
    patterns = zip(columns.cells.tolist(), map(bytes, columns.observed), strict=True)
    numbers = {key: number for number, key in enumerate(patterns)}
    cells = (rows.arm * columns.n_sites + rows.site).tolist()
    return np.array(
        [(cell, numbers[cell, bytes(seen)]) for cell, seen in zip(cells, ~np.isnan(rows.values), strict=True)]
    )
