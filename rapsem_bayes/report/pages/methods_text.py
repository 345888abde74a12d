"""A methods paragraph that says what this analysis did, and nothing that it did not."""

from collections.abc import Iterator
from dataclasses import asdict

from ...bayes.settings import Priors
from ...inference.anderson_rubin import available_robust_set
from ...inference.record import Analysis
from ...methods.registry import TWO_STAGE, built_in
from ...methods.run import Estimation
from ...wording import percent
from ..instrument_summary import site_assumption
from ..prose import counted, listed, named

REFERENCE = (
    "Morelli, S., Faleh, R., and Brandt, H. RAPSEM: Identifying latent mediators without sequential ignorability "
    "via a rank-preserving structural equation model. arXiv:2509.23935."
)


def methods_paragraph(estimation: Estimation) -> str:
    analysis, names = estimation.analysis, [each.method for each in estimation.results]
    sentences, cluster = list(_aim(estimation, names)), estimation.provenance.data_options.get("cluster")
    if analysis and set(TWO_STAGE) & set(names):
        sentences += [*_stages(analysis, "rapsem" in names), *_uncertainty(analysis, cluster)]
    elif cluster:
        sentences.append(f"Rows were clustered by '{cluster}'.")
    sentences += [*_preparation(estimation), *_other_methods(estimation, names)]
    version = estimation.provenance.versions.get("rapsem_bayes", "")
    return " ".join(
        [*sentences, f"We used the Python package rapsem_bayes {version}, with seed {estimation.options.seed}."]
    )


def _aim(estimation: Estimation, names: list[str]) -> Iterator[str]:
    model = estimation.specification
    aim = f"We estimated the effect of '{model.treatment}' on {named(model.outcomes)} through {named(model.mediators)}"
    if "rapsem" not in names or estimation.analysis is None:
        yield f"{aim}."
        return
    yield (
        f"{aim} with the rank-preserving structural equation model (RAPSEM) of Morelli, Faleh and Brandt "
        "(arXiv:2509.23935), which allows for unmeasured confounding of mediator and outcome."
    )
    for found in estimation.analysis.identifications:
        if found.sites is not None:
            figures = listed([f"{each.many_instrument_f:.1f} for '{each.term}'" for each in found.strength])
            yield f"The {len(found.sites.labels):,} sites were the instruments, with a many-instrument F of {figures}."
            yield site_assumption(estimation.analysis, found)
        elif found.instrumented:
            figures = listed(
                [f"F = {each.f:.1f} (robust F = {each.robust_f:.1f}) for '{each.term}'" for each in found.strength]
            )
            yield (
                f"It assumes that {named(found.moderators)} had no direct effect on '{found.outcome}', which the "
                f"data cannot confirm. The first stage gave {figures}."
            )
        if weak := [each.term for each in found.strength if each.is_weak]:
            yield f"The instrument for {named(weak)} was weak."


def _stages(analysis: Analysis, has_rapsem: bool) -> Iterator[str]:
    model, options = analysis.specification, analysis.options
    estimator = "G-estimation" if has_rapsem else "regression"
    if ordered := model.coding.ordered:
        which = named(ordered) if len(ordered) < 6 else f"{len(ordered)} variables"
        yield (
            f"We took {which} as ordered categories of "
            "normal latent responses, with thresholds and loadings equal across arms. Each arm's means and covariances "
            "of the latent variables came from diagonally weighted least squares on polychoric correlations, and the "
            f"structural coefficients from {estimator} on these moments."
        )
    elif model.factors:
        cfa = "one joint confirmatory factor analysis"
        cfa = cfa if analysis.measurement.mode == "joint" else "a separate confirmatory factor analysis of each factor"
        yield (
            f"Factor scores for {named(model.factors)} came from {cfa}. The structural coefficients were then found "
            f"by {estimator}, with the moments corrected for the scores' measurement error."
        )
    else:
        yield f"All variables were taken as free of measurement error, and the coefficients came from {estimator}."
    if model.coding.strata:
        yield (
            f"The treatment was centred within the {analysis.rows.n_strata:,} strata of '{model.coding.strata}', by "
            "weighting each arm to its overall share, and the strata's means were absorbed."
        )
    if has_rapsem and analysis.leaves_out:
        yield f"Each {'cluster' if analysis.rows.n_clusters else 'person'}'s own product was left out of the moments."
    elif has_rapsem and not model.coding.by_site:
        modification = f"the small-sample modification of Wall and Amemiya (tau = {options.tau:g})"
        parts = [f"a ridge of {options.ridge:g}" if options.ridge else "no ridge"]
        if model.factors and not model.coding.ordered:
            parts.insert(0, modification if options.tau else "no small-sample modification")
        yield f"The estimating equations had {listed(parts)}."
    rows = analysis.rows
    if reasons := listed([f"{count:,} with {reason}" for reason, count in rows.left_out]):
        yield f"The regressions used {rows.n_used:,} of {rows.n_read:,} rows, leaving out {reasons}."
    else:
        yield f"The regressions used all {rows.n_used:,} rows."
    if rows.n_incomplete and model.coding.ordered:
        yield (
            f"Of the rows used, {rows.n_incomplete:,} lacked some items; each correlation came from those who answered "
            "both, which assumes that gaps depend on nothing but the arm and the observed covariates."
        )
    elif rows.n_incomplete:
        yield (
            f"Of the rows used, {rows.n_incomplete:,} lacked some items; the measurement model was fitted by "
            "full-information maximum likelihood, and each row was scored from its observed items."
        )


def _uncertainty(analysis: Analysis, cluster: str | None) -> Iterator[str]:
    options, count = analysis.options, analysis.rows.n_clusters
    if not analysis.has_intervals:
        yield "No standard errors or intervals were computed."
        return
    units = f"the {count:,} clusters of '{cluster}'" if count else "rows"
    if analysis.rows.n_strata:
        units = "whole strata" if analysis.rows.n_whole_strata == analysis.rows.n_strata else f"{units} within strata"
    both = " of both stages" if analysis.specification.factors else ""
    if analysis.specification.coding.ordered and options.interval != "sandwich":
        both = " (with the measurement model moved by each row's influence, not refitted)"
    source = {
        "sandwich": f"a sandwich estimator{both} that treats {units} as independent",
        "bootstrap": f"{options.n_boot:,} bootstrap replicates{both}, resampling {units}",
        "bayesian_bootstrap": f"{options.n_boot:,} Bayesian bootstrap replicates{both}, reweighting {units}",
    }[options.interval]
    level, replicates = percent(options.level), analysis.replicates
    if analysis.n_imputations:
        yield f"In each data set, standard errors came from {source}; the {level} intervals are t intervals."
    else:
        yield f"The {level} {'Wald' if options.interval == 'sandwich' else 'percentile'} intervals came from {source}."
    if replicates.failed:
        yield f"Of {replicates.requested:,} replicates, {replicates.failed:,} failed and were left out."
    if any(available_robust_set(analysis, *path) is not None for path in analysis.paths()):
        kind = "leave-one-site-out" if analysis.specification.coding.by_site else "Anderson-Rubin"
        yield f"We also computed {kind} confidence sets, which remain valid with weak instruments."


def _preparation(estimation: Estimation) -> Iterator[str]:
    analysis, provenance = estimation.analysis, estimation.provenance
    count = analysis.n_imputations if analysis else 0
    times = f"{count} times" if count else "repeatedly"
    if provenance.imputed == "here":
        yield (
            f"Missing values were imputed {times} by chained equations with predictive mean matching, separately in "
            f"each arm{' and without regard to the clusters' if provenance.data_options.get('cluster') else ''}."
        )
    elif provenance.imputed:
        yield f"The analysis ran on {provenance.source} [describe how they were imputed]."
    if provenance.imputed:
        yield "That assumes that values were missing at random."
    if weights := provenance.data_options.get("weights"):
        yield f"Rows were weighted by '{weights}' throughout."
    if provenance.parcels:
        deal = "; ".join(" | ".join(" + ".join(group) for group in groups) for groups in provenance.parcels[0].values())
        is_fixed = all(each == provenance.parcels[0] for each in provenance.parcels)
        how = (
            f"as follows: {deal} [say if they were dealt at random]"
            if is_fixed
            else "dealt afresh at random in each data set"
        )
        yield f"The items of {named(provenance.parcels[0])} were combined into parcels, {how}."
    if count or provenance.imputed:
        has_posterior = any(each.posterior is not None for each in estimation.results)
        draws = ", and posteriors by joining their draws" if has_posterior else ""
        over = "the data sets" if provenance.imputed else f"{count} random allocations of items to parcels"
        yield f"Estimates were pooled over {over} by Rubin's rules{draws}."
    if estimation.options.standardize:
        yield "Factors, and observed variables with more than two values, were standardized."


def _other_methods(estimation: Estimation, names: list[str]) -> Iterator[str]:
    described = {each.name: each.description for each in built_in(names)}
    if others := [f"{described.get(name, '[describe your method]')} ('{name}')" for name in names if name != "rapsem"]:
        yield f"{'For comparison we' if 'rapsem' in names else 'We'} fitted {listed(others)}."
    stated = [name for name in names if estimation.states_confounding(name)]
    likelihoods = [estimation.result(each.name) for each in built_in(names) if each.is_likelihood]
    if likelihoods:
        used = f"{named([each.method for each in likelihoods])} used {likelihoods[0].n_used:,} rows"
        yield f"The likelihood of {used}, each with the values that it had."
    if stated:
        yield f"In {named(stated)}, the prior on the residual correlation states how much confounding was assumed."
    if naive := [name for name in names if estimation.assumes_no_confounding[name] and name not in stated]:
        yield f"No unmeasured confounding is assumed by {named(naive)}."
    sampled = [each.name for each in built_in(names) if each.is_bayesian]
    if own := [each.method for each in estimation.results if each.posterior is not None and each.method not in sampled]:
        yield f"[Describe the priors and the sampling of {named(own)}.]"
    if sampled:
        sampler = estimation.options.sampler
        defaults = asdict(Priors())
        changed = [f"{name} = {value}" for name, value in sampler["priors"].items() if value != defaults.get(name)]
        yield (
            f"Posteriors{f' of {named(sampled)}' if own else ''} were sampled by NUTS in "
            f"{counted(sampler['chains'], 'chain')} of {sampler['draws']:,} draws after {sampler['tune']:,} warm-up "
            f"steps, under the package's default priors{f' except for {listed(changed)}' if changed else ''}; "
            "we report medians and equal-tailed intervals."
        )
    if estimation.failures:
        yield f"No result was obtained from {named(estimation.failures)}."
