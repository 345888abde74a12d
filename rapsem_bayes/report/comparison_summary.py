"""The sections of a comparison's summary."""

from collections.abc import Iterator

from ..methods.registry import built_in
from ..methods.run import Estimation
from ..wording import number
from .defined import defined_sections
from .findings import if_confounded
from .fit_summary import additivity_notes, effect_label, warning_sections
from .frames import EFFECT_KEYS, agreement_frame, effect_frame
from .instrument_summary import is_weak, robust_sections, strength_section
from .measurement_summary import category_sections, fit_index_sections
from .overview import overview_section
from .section import Section, estimate_cells, interval_heading, shared_decimals

_ASSUMES = {True: "yes", False: "no", None: "not stated"}
_EFFECTS_PER_TABLE = 3


def comparison_sections(estimation: Estimation) -> list[Section]:
    analysis = estimation.analysis
    robust = list(robust_sections(analysis)) if analysis else []
    methods = list(method_sections(estimation))
    return [
        overview_section("Comparison", estimation),
        *unmeasured_sections(estimation),
        *((*robust, *methods) if analysis and is_weak(analysis) else (*methods, *robust)),
        *defined_sections(estimation),
        *([strength_section(analysis)] if analysis else []),
        *fit_index_sections(estimation),
        *(category_sections(analysis) if analysis else []),
        *agreement_sections(estimation),
        *warning_sections(estimation.warnings),
    ]


def unmeasured_sections(estimation: Estimation) -> Iterator[Section]:
    """Without an instrument, or with a weak one, this is what the trial can still say."""
    analysis = estimation.analysis or estimation.without_instruments
    if analysis is None or (estimation.analysis is not None and not is_weak(analysis)):
        return
    if sentences := [each for path in analysis.paths() for each in if_confounded(analysis, *path)]:
        yield Section("If something unmeasured drives mediator and outcome", notes=sentences)


def method_sections(estimation: Estimation) -> Iterator[Section]:
    """A row per method and a column per effect. A method that failed keeps its row."""
    frame = effect_frame(estimation.results, estimation.options.level)
    frame = frame[frame["effect"].isin(["mediator", "direct", "indirect"]) & (frame["at"] == "average")]
    notes = [
        f"Estimate and {interval_heading(estimation.options.level)}; for a Bayesian method, the posterior median and "
        f"credible interval. Direct and indirect effects are treated minus control ({estimation.arms[0]}).",
        *(
            f"{entry.name} gives the mediator's slope in the arm {estimation.arms[1]}."
            for entry in built_in(each.method for each in estimation.results)
            if entry.slopes_by_arm
        ),
        *(f"- {name}: {reason}" for name, reason in estimation.failures.items()),
    ]
    for outcome, own in frame.groupby("outcome", sort=False):
        columns = []
        for _, same in own.groupby(EFFECT_KEYS, sort=False):
            decimals = shared_decimals(same)
            cells = {
                row.method: " ".join(estimate_cells(row.estimate, row.ci_lower, row.ci_upper, decimals)).strip()
                for row in same.itertuples()
            }
            columns.append((effect_label(next(same.itertuples()), estimation), cells))
        for start in range(0, len(columns), _EFFECTS_PER_TABLE):
            shown = columns[start : start + _EFFECTS_PER_TABLE]
            rows = [
                [
                    name,
                    _ASSUMES[assumes],
                    *(cells.get(name, "no result" if name in estimation.failures else "") for _, cells in shown),
                ]
                for name, assumes in estimation.assumes_no_confounding.items()
            ]
            header = ["method", "assumes no confounding", *(label for label, _ in shown)]
            is_last = start + _EFFECTS_PER_TABLE >= len(columns)
            title = f"Effects on {outcome} (continued)" if start else f"Effects on {outcome}"
            yield Section(title, header, rows, [*notes, *additivity_notes(own)] if is_last else [], 2)


def agreement_sections(estimation: Estimation) -> Iterator[Section]:
    frame = agreement_frame(estimation)
    frame = frame[frame["effect"] == "mediator"]
    if frame.empty:
        return
    rows = [
        [
            row.method,
            row.twin,
            f"{row.outcome}: {effect_label(row, estimation)}",
            number(row.shift, 2),
            number(row.width_ratio, 2),
            f"{row.overlap:.0%}",
            "same" if row.same_conclusion else "differs",
        ]
        for row in frame.itertuples()
    ]
    causes = (f"- {row.method} and {row.twin}: {row.cause}" for row in frame.itertuples() if row.cause)
    header = ["posterior", "twin", "effect", "shift in SEs", "width ratio", "overlap", "conclusion"]
    yield Section("Posterior against its frequentist twin", header, rows, list(dict.fromkeys(causes)), 3)
