"""The sections of a comparison's summary."""

from collections.abc import Iterator

from ..methods.run import Outcomes
from ..wording import number
from .fit_summary import (
    INDEX_HEADER,
    additivity_notes,
    effect_label,
    index_cells,
    is_weak,
    overview_section,
    pooled_fit_notes,
    robust_sections,
    strength_section,
    warning_sections,
)
from .frames import EFFECT_KEYS, agreement_frame, effect_frame
from .section import Section, estimate_cells, interval_heading, shared_decimals

_ASSUMES = {True: "yes", False: "no", None: "not stated"}
_EFFECTS_PER_TABLE = 3


def comparison_sections(outcomes: Outcomes) -> list[Section]:
    analysis = outcomes.analysis
    robust = list(robust_sections(analysis)) if analysis else []
    methods = list(method_sections(outcomes))
    return [
        overview_section("Comparison", outcomes),
        *((*robust, *methods) if analysis and is_weak(analysis) else (*methods, *robust)),
        *([strength_section(analysis)] if analysis else []),
        *fit_index_sections(outcomes),
        *agreement_sections(outcomes),
        *warning_sections(outcomes.warnings),
    ]


def method_sections(outcomes: Outcomes) -> Iterator[Section]:
    """A row per method and a column per effect. A method that failed keeps its row."""
    frame = effect_frame(outcomes.results, outcomes.options.level)
    frame = frame[(frame["effect"] != "total") & (frame["at"] == "average")]
    notes = [
        f"Estimate and {interval_heading(outcomes.options.level)}; for a Bayesian method, the posterior median and "
        f"credible interval. Direct and indirect effects are treated minus control ({outcomes.arms[0]}).",
        *(
            [f"multigroup_free gives the mediator's slope in the arm {outcomes.arms[1]}."]
            if any(each.method == "multigroup_free" for each in outcomes.results)
            else []
        ),
        *(f"- {name}: {reason}" for name, reason in outcomes.failures.items()),
    ]
    for outcome, own in frame.groupby("outcome", sort=False):
        columns = []
        for _, same in own.groupby(EFFECT_KEYS, sort=False):
            decimals = shared_decimals(list(same["estimate"]), list(same["ci_upper"] - same["ci_lower"]))
            cells = {
                row.method: " ".join(estimate_cells(row.estimate, row.ci_lower, row.ci_upper, decimals)).strip()
                for row in same.itertuples()
            }
            columns.append((effect_label(next(same.itertuples()), outcomes), cells))
        for start in range(0, len(columns), _EFFECTS_PER_TABLE):
            shown = columns[start : start + _EFFECTS_PER_TABLE]
            rows = [
                [
                    name,
                    _ASSUMES[assumes],
                    *(cells.get(name, "no result" * (name in outcomes.failures)) for _, cells in shown),
                ]
                for name, assumes in outcomes.assumes_no_confounding.items()
            ]
            header = ["method", "assumes no confounding", *(label for label, _ in shown)]
            is_last = start + _EFFECTS_PER_TABLE >= len(columns)
            yield Section(
                f"Effects on {outcome}{' (continued)' * bool(start)}",
                header,
                rows,
                [*notes, *additivity_notes(own)] * is_last,
                2,
            )


def fit_index_sections(outcomes: Outcomes) -> Iterator[Section]:
    rows = [[each.method, *index_cells(each.fit_indices)] for each in outcomes.results if each.fit_indices]
    if rows:
        yield Section(
            "Model fit",
            ["method", *INDEX_HEADER],
            rows,
            ["Good fit is no evidence against confounding.", *pooled_fit_notes(outcomes.analysis)],
        )


def agreement_sections(outcomes: Outcomes) -> Iterator[Section]:
    frame = agreement_frame(outcomes)
    frame = frame[frame["effect"] == "mediator"]
    if frame.empty:
        return
    rows = [
        [
            row.method,
            row.twin,
            f"{row.outcome}: {effect_label(row, outcomes)}",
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
