"""What a summary says about the sample, the design, the kind of interval and the units."""

from collections.abc import Iterator

from ..inference.record import Analysis
from ..methods.run import Estimation
from .section import Section


def overview_section(name: str, estimation: Estimation) -> Section:
    analysis, model = estimation.analysis or estimation.without_instruments, estimation.specification
    title = f"{name}: {model.treatment} -> {', '.join(model.mediators)} -> {', '.join(model.outcomes)}"
    if analysis is None:
        return Section(title, notes=[f"The control arm is {estimation.arms[0]}."])
    rows = analysis.rows
    arms = [f"{arm} (n = {size:,})" for arm, size in zip(rows.arms, rows.arm_sizes, strict=True)]
    used = f"{rows.n_used:,} of {rows.n_read:,} rows" if rows.left_out else f"{rows.n_used:,} rows"
    used += f" in {rows.n_clusters:,} clusters" if rows.n_clusters else ""
    if rows.n_incomplete:
        used += f", {rows.n_incomplete:,} of {'these rows' if rows.n_clusters else 'them'} with missing items"
    used += f", pooled over {analysis.n_imputations} imputations" if analysis.n_imputations else ""
    notes = [f"{used}. Treated: {', '.join(arms[1:])}. Control: {arms[0]}."]
    if any(each.n_used != rows.n_used for each in estimation.results):
        counts = ", ".join(f"{each.method} {each.n_used:,}" for each in estimation.results)
        notes = [f"Rows used: {counts}.", f"The two-stage fit, which gives the instrument's strength, has {notes[0]}"]
    notes.append(" ".join(_design_sentences(analysis, estimation.provenance.data_options.get("weights"))))
    notes.append(f"{_interval_sentence(analysis)} {_metric_sentence(analysis)}")
    return Section(title, notes=[note.strip() for note in notes if note.strip()])


def _design_sentences(analysis: Analysis, weights: str | None) -> Iterator[str]:
    rows, coding = analysis.rows, analysis.specification.coding
    if rows.n_strata:
        units = "Inference is within strata"
        if rows.n_whole_strata == rows.n_strata:
            units = "The strata are the units of inference"
        elif rows.n_whole_strata:
            units += f"; {rows.n_whole_strata:,} strata are too small for that, and are resampled whole"
        yield f"{rows.n_strata:,} strata of '{coding.strata}', with effects averaged over the participants. {units}."
    if weights:
        yield f"Weighted by '{weights}', which leaves the information of {rows.effective_rows or 0:,.0f} equal rows."
    if analysis.leaves_out and analysis.has_instruments:
        yield f"Each {'cluster' if rows.n_clusters else 'person'}'s own product is left out of the moments."


def _interval_sentence(analysis: Analysis) -> str:
    options, replicates = analysis.options, analysis.replicates
    if not analysis.has_intervals:
        return ""
    if options.interval == "sandwich":
        return "Sandwich intervals."
    kind = "Bayesian bootstrap" if options.interval == "bayesian_bootstrap" else "Bootstrap"
    counts = f"{replicates.failed:,} failed, {replicates.on_boundary:,} with a variance held at zero"
    counts += f", {replicates.lost_a_category:,} without some rare category" if replicates.lost_a_category else ""
    if analysis.specification.coding.ordered:
        counts = f"{replicates.failed:,} failed; the measurement model by each row's influence"
    return f"{kind}: {replicates.requested:,} replicates ({counts}), seed {options.seed}."


def _metric_sentence(analysis: Analysis) -> str:
    model = analysis.specification
    if analysis.options.standardize:
        as_coded = any(name not in model.centred for name in (*model.mediators, *model.outcomes))
        return "Two-valued variables are as coded, and the others in SDs." if as_coded else "Effects are in SDs."
    sentences = ["A factor's unit is that of its marker item."] if model.factors else []
    if any(each.left in model.factors and each.fixed for each in model.covariances):
        sentences = ["A factor's unit is set by its marker item or its fixed variance."]
    if set(model.items) & set(model.coding.ordered):
        sentences.append(
            "For an ordered marker, that is the residual SD of its latent response, not a step of its answers."
        )
    for name in (each for each in model.outcomes if each in model.coding.ordered):
        sentences.append(f"'{name}' is in probits: the unit is the residual SD of its latent response.")
    return " ".join(sentences)
