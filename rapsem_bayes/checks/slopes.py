"""Is the mediator's slope the same in both arms?

If it is, the outcome's interactions are in proportion to the mediator's. If not, they also follow the moderators' main
effects on the mediator. So the data can tell only with moderators whose main effects and interactions are out of
proportion.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ..arrays import Array
from ..errors import ModelWarning
from ..inference.anderson_rubin import reduced_form_names
from ..inference.record import Analysis, DataCheck, Identification
from ..inference.strength import WEAK_F
from ..linalg import quadratic_form
from ..wording import number, p_text
from .evidence import FALSE_ALARMS, Evidence


def slope_checks(evidence: Evidence) -> Iterator[DataCheck]:
    analysis, model = evidence.analysis, evidence.problem.model
    for found in analysis.identifications:
        for mediator in model.mediators_of(found.outcome):
            if (mediator,) in model.moderated(model.equation(found.outcome)):
                yield DataCheck("slopes", found.outcome, "fine", f"that of '{mediator}' may differ")
            else:
                yield _tested(analysis, found, mediator) or DataCheck(
                    "slopes", found.outcome, "untestable", "the instruments cannot tell"
                )


def _tested(analysis: Analysis, found: Identification, mediator: str) -> DataCheck | None:
    model, k = analysis.specification, len(found.instruments)
    moderators = [
        model.spelled(model.without_treatment(model.spelled(names))).label for names in found.instrument_variables
    ]
    main_effects = [("uncorrected", mediator, label) for label in moderators]
    is_testable = (
        analysis.has_intervals and k > 1 and found.instrumented == (mediator,) and len(analysis.rows.arms) == 2
    )
    if not is_testable or any(name not in analysis.position for name in main_effects) or found.strength[0].is_weak:
        return None
    names, gram = [*reduced_form_names(analysis, found.outcome), *main_effects], found.instrument_gram

    def beside_interactions(values: Array, target: Array) -> Array:
        interactions = values[..., 1 : 2 * k : 2]
        share = (target @ gram * interactions).sum(axis=-1) / (interactions @ gram * interactions).sum(axis=-1)
        return target - share[..., None] * interactions

    # The part of the main effects that the interactions do not share is the instrument for the difference.
    sources = analysis.select(names)
    leftover = sources.map(lambda values: beside_interactions(values, values[..., 2 * k :]))
    free = np.linalg.svd((gram @ sources.estimate[1 : 2 * k : 2])[None])[2][1:]
    if not quadratic_form(free @ leftover.estimate, free @ leftover.covariance @ free.T) / (k - 1) >= WEAK_F:
        return None
    gain = gram @ leftover.estimate / (leftover.estimate @ gram @ leftover.estimate) * analysis.rows.treatment_step
    gap = sources.map(lambda values: beside_interactions(values, values[..., : 2 * k : 2]) @ gain[:, None])
    p_value = float(2 * special.stdtr(min(gap.df, 1e9), -abs(gap.estimate[0]) / np.sqrt(gap.covariance[0, 0])))
    if not p_value < FALSE_ALARMS:
        return DataCheck("slopes", found.outcome, "fine", f"no difference shows ({p_text(p_value)})")
    message = (
        f"the slope of '{found.outcome}' on '{mediator}' seems to differ between the arms, by "
        f"{number(gap.estimate[0])} ({p_text(p_value)}), or an interaction acts on it directly. One slope for both is "
        f"then no average of the two. Add '{model.treatment}:{mediator}' to the equation of '{found.outcome}'."
    )
    return DataCheck(
        "slopes",
        found.outcome,
        "doubtful",
        f"they seem to differ ({p_text(p_value)})",
        ModelWarning(message, subject=f"slopes of {mediator}"),
    )
