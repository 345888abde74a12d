"""Combining the analyses of several imputed data sets."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..checks.cautions import cautions
from ..errors import RapsemWarning
from ..inference.record import Analysis, Identification, SiteEvidence
from ..inference.strength import Moderation, Strength, f_p_value
from ..measurement.quality import FactorQuality, MeasurementQuality
from ..uncertainty.bootstrap import Replicates
from ..uncertainty.distribution import Distribution, Draws, Normal, Pooled, Summary
from .analysis import residual_df


def pool_analyses(analyses: Sequence[Analysis]) -> Analysis:
    """Rubin's rules for the estimates, D2 for the F statistics, and means for descriptive figures."""
    first = analyses[0]
    failures = sum((Counter(dict(each.replicates.failures)) for each in analyses), Counter[str]())
    pooled = replace(
        first,
        measurement=_pool_measurement([each.measurement for each in analyses]),
        identifications=tuple(
            map(_pool_identification, zip(*(each.identifications for each in analyses), strict=True))
        ),
        distribution=pool_distributions(
            [each.distribution for each in analyses],
            residual_df(first.specification, first.rows.n_used, first.rows.n_clusters, first.rows.design_df),
        ),
        replicates=Replicates(
            sum(each.replicates.requested for each in analyses),
            sum(each.replicates.on_boundary for each in analyses),
            tuple(failures.items()),
            sum(each.replicates.lost_a_category for each in analyses),
        ),
        n_imputations=len(analyses),
    )
    restated = tuple(cautions(pooled))
    # These are judged on the pooled figures alone.
    settled = {"weak_instrument", "missing_data", "replicates", "measurement", "model"}
    known = set(map(_topic, restated))
    own = (
        [each for each in one.warnings if each.code not in settled and _topic(each) not in known] for one in analyses
    )
    return replace(pooled, warnings=(*restated, *pool_warnings(list(own))))


def pool_distributions(parts: Sequence[Distribution | Summary], complete_df: float) -> Distribution:
    """Posteriors are combined by their draws, everything else by Rubin's rules."""
    posteriors = [part.draws for part in parts if isinstance(part, Draws) and part.is_posterior]
    if posteriors:
        return Draws.posterior(np.concatenate(posteriors))
    return Pooled(
        tuple(part if isinstance(part, Normal | Draws) else _as_normal(part) for part in parts),
        complete_df,
    )


def _as_normal(part: Pooled | Summary) -> Normal:
    return Normal(part.estimate, np.diag(part.summary(0.95).std_error ** 2))


def _topic(warning: RapsemWarning) -> tuple[str, str]:
    return warning.code, warning.subject


def pool_warnings(per_imputation: Sequence[Sequence[RapsemWarning]]) -> list[RapsemWarning]:
    """Warnings that every imputation gave, once; for each other topic, how often it arose and its first instance."""
    shared = set.intersection(*(set(map(str, each)) for each in per_imputation))
    pooled = [each for each in per_imputation[0] if str(each) in shared]
    others = [{_topic(each): each for each in reversed(own) if str(each) not in shared} for own in per_imputation]
    for topic in dict.fromkeys(topic for own in others for topic in reversed(own)):
        found = [own[topic] for own in others if topic in own]
        pooled.append(found[0].reworded(f"in {len(found)} of {len(others)} imputations, for example: {found[0]}"))
    return pooled


def pooled_f(values: Iterable[float], df: int) -> tuple[float, float]:
    """The D2 statistic of Li, Meng, Raghunathan and Rubin (1991) and its denominator's degrees of freedom.

    The plain mean would count imputed values as if they had been observed.
    """
    wald = df * np.array(list(values))
    count = len(wald)
    increase = (1 + 1 / count) * np.var(np.sqrt(wald), ddof=1)
    f = (wald.mean() / df - (count + 1) / (count - 1) * increase) / (1 + increase)
    return max(float(f), 0.0), float(df ** (-3 / count) * (count - 1) * (1 + 1 / max(increase, 1e-12)) ** 2)


def _mean(values: Iterable[float]) -> float:
    return float(np.mean(list(values)))


def _averaged(parts: Sequence[Any], *fields: str) -> Any:
    """The first record, with these fields averaged over all."""
    return replace(parts[0], **{name: sum(getattr(each, name) for each in parts) / len(parts) for name in fields})


def _pool_identification(identifications: Sequence[Identification]) -> Identification:
    first = identifications[0]
    conditional_df = first.strength[0].df - len(first.strength) + 1 if first.strength else 0
    sites = [each.sites for each in identifications if each.sites is not None]
    return replace(
        _averaged(identifications, "moment_matrix", "shrink_factor", "instrument_gram"),
        sites=_pool_sites(sites) if sites else None,
        strength=tuple(
            _pool_strength(each, conditional_df)
            for each in zip(*(one.strength for one in identifications), strict=True)
        ),
        moderation=tuple(
            _pool_moderation(each, first.strength[0].residual_df)
            for each in zip(*(one.moderation for one in identifications), strict=True)
        ),
    )


def _pool_sites(parts: Sequence[SiteEvidence]) -> SiteEvidence:
    equations = pool_distributions([each.equations for each in parts], len(parts[0].labels) - 1)
    return replace(_averaged(parts, "effects", "without", "spreads"), equations=equations)


def _pool_strength(parts: Sequence[Strength], conditional_df: int) -> Strength:
    first = parts[0]
    f, denominator = pooled_f((each.f for each in parts), first.df)
    denominator = min(denominator, first.residual_df)
    return replace(
        _averaged(parts, "many_instrument_f"),
        f=f,
        residual_df=denominator,
        p_value=f_p_value(f, first.df, denominator),
        robust_f=pooled_f((each.robust_f for each in parts), first.df)[0],
        conditional_f=pooled_f((each.conditional_f for each in parts), conditional_df)[0],
        robust_conditional_f=pooled_f((each.robust_conditional_f for each in parts), conditional_df)[0],
    )


def _pool_moderation(parts: Sequence[Moderation], complete_df: float) -> Moderation:
    first = parts[0]
    f, denominator = pooled_f((each.f for each in parts), first.df)
    return replace(
        _averaged(parts, "coefficient"),
        f=f,
        p_value=f_p_value(f, first.df, min(denominator, complete_df)),
        robust_f=pooled_f((each.robust_f for each in parts), first.df)[0],
        f_given_others=pooled_f((each.f_given_others for each in parts), first.df)[0],
    )


def pool_means(parts: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Of the figures that every imputation has."""
    return {name: _mean(each[name] for each in parts) for name in parts[0] if all(name in each for each in parts)}


def pool_indices(parts: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Chi-square by D2, and the indices scaled to match. Their means would count imputation noise as misfit."""
    means = pool_means(parts)
    if not means or not means["df"] or np.isnan(means["chisq"]):
        return means
    df = int(means["df"])
    chisq = df * pooled_f((each["chisq"] / df for each in parts), df)[0]
    misfit = _mean(max(each["chisq"] - df, 0) for each in parts)
    share = max(chisq - df, 0) / misfit if misfit else 0.0
    # 1 - TLI is the excess of chi-square over df times a factor from the baseline model, which a slope recovers.
    excess = np.array([each["chisq"] - df for each in parts])
    slope = excess @ [1 - each["tli"] for each in parts] / max(excess @ excess, 1e-300)
    return means | {
        "chisq": chisq,
        "cfi": 1 - (1 - means["cfi"]) * share,
        "tli": float(1 - slope * (chisq - df)),
        "rmsea": (_mean(each["rmsea"] ** 2 for each in parts) * share) ** 0.5,
    }


def _pool_measurement(parts: Sequence[MeasurementQuality]) -> MeasurementQuality:
    factors = tuple(map(_pool_factor, zip(*(each.factors for each in parts), strict=True)))
    indices = {name: pool_indices([each.fit_indices[name] for each in parts]) for name in parts[0].fit_indices}
    return replace(parts[0], factors=factors, fit_indices=indices)


def _pool_factor(parts: Sequence[FactorQuality]) -> FactorQuality:
    same_items = zip(*(each.items for each in parts), strict=True)
    items = tuple(_averaged(each, "loading", "standardized_loading", "residual_variance") for each in same_items)
    return replace(_averaged(parts, "variance", "omega", "score_error_variance"), items=items)
