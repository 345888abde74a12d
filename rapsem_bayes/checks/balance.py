"""Do the arms look randomized alike?"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ..errors import DesignWarning
from ..inference.record import DataCheck
from ..wording import p_text
from .evidence import FALSE_ALARMS, Evidence


def balance_checks(evidence: Evidence) -> Iterator[DataCheck]:
    """Each covariate's difference between an arm and the control, with Šidák's correction for their number."""
    problem, model = evidence.problem, evidence.problem.model
    sampling, arm = problem.sampling, problem.sample.arm[problem.used]
    names = [name for name in model.covariates if name not in model.coding.absorbed]
    if not names:
        return
    values, weights = np.array([evidence.scores[name] for name in names]), sampling.of_used(sampling.observed())[0]
    in_arm = sampling.in_arm / np.bincount(arm, weights)[:, None]
    means = values @ (in_arm * weights).T
    contrasts = in_arm[1:] - in_arm[0]
    derivatives = ((values - means @ sampling.in_arm)[:, None] * contrasts).reshape(-1, len(arm))
    robust = sampling.covariance(sampling.of_all(derivatives)).diagonal()
    # A rare category that one arm lacks by chance has no variance there, so the pooled one sets a floor.
    pooled = np.outer(sampling.absorbed(values).var(axis=1), ((contrasts * weights) ** 2).sum(axis=1))
    gaps = means[:, 1:] - means[:, :1]
    t_values = np.abs(gaps) / np.sqrt(np.maximum(robust.reshape(gaps.shape), pooled))
    worst, treated = np.unravel_index(t_values.argmax(), gaps.shape)
    p_value = float(1 - (1 - 2 * special.stdtr(sampling.units.df, -t_values.max())) ** gaps.size)
    if not p_value < FALSE_ALARMS:
        yield DataCheck(
            "balance", "", "fine", f"no clear difference ({p_text(p_value)}; doubtful below {FALSE_ALARMS:g})"
        )
        return
    name, size = model.coding.variable_of(names[worst]), abs(gaps[worst, treated]) / values[worst].std()
    is_category = names[worst] not in model.centred
    advice = f"name them with strata={name!r}" if is_category else "name their column with strata="
    if model.coding.strata:
        advice = f"check that '{model.coding.strata}' holds them all"
    message = (
        f"'{name}' predicts the arm: '{problem.sample.arms[treated + 1]}' differs from the control by {size:.2f} SD in "
        f"'{names[worst]}' ({p_text(p_value)}). If the share treated differed between sites or strata, {advice}. If "
        f"'{name}' was measured after the treatment, remove it. If people chose their treatment or dropped out "
        "unequally, the estimates are not causal."
    )
    yield DataCheck(
        "balance",
        "",
        "doubtful",
        f"'{name}' predicts the arm ({p_text(p_value)})",
        DesignWarning(message, subject=name),
    )
