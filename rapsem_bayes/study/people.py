"""Drawing a trial's participants: their sites and clusters, their arms, and all that causes their factors."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from scipy import special

from ..arrays import Array, Indices
from .design import Design
from .population import (
    Causes,
    SiteTraits,
    SkewedError,
    lottery_numbers,
    residual_error,
    site_places,
    standard_sum,
    would_take_up,
)


class Stream(IntEnum):
    """One for each purpose, so that changing one part of the design leaves the others' draws alone.

    Stored studies rest on these numbers. The covariates' items take those from `COVARIATE_ITEMS` on, one each.
    """

    TREATMENT = 0
    COVARIATES = 1
    ERRORS = 2
    MEDIATOR_ITEMS = 3
    OUTCOME_ITEMS = 4
    COVARIATE_ITEMS = 5
    SIZES = 1000
    SITES = 1001
    CLUSTER_COVARIATES = 1002
    CLUSTER_ERRORS = 1003
    SECOND_MEDIATOR = 1004
    TAKE_UP = 1005


def stream(seed: int, purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(purpose),)))


@dataclass(frozen=True, eq=False)
class People:
    """`covariates` is (moderators, n). Sites and clusters count from 0, and are all 0 in a design without them."""

    causes: Causes
    covariates: Array
    site: Indices
    cluster: Indices
    weight: Array


def draw_people(design: Design, seed: int) -> People:
    site, cluster = _groups(design, seed)

    def clustered(own: Array, icc: float, purpose: Stream) -> Array:
        if not design.clusters:
            return own
        shared = stream(seed, purpose).standard_normal((cluster[-1] + 1, own.shape[1]))
        return math.sqrt(1 - icc) * own + math.sqrt(icc) * shared[cluster]

    skewed = SkewedError(design.factor_skew).from_normal
    sources = stream(seed, Stream.COVARIATES).standard_normal((design.n, design.moderators))
    sources = skewed(clustered(sources, design.moderator_icc, Stream.CLUSTER_COVARIATES))
    covariates = np.linalg.cholesky(design.rho + (1 - design.rho) * np.eye(design.moderators)) @ sources.T
    covariate_sum = covariates[: design.n_active].sum(axis=0)

    errors = stream(seed, Stream.ERRORS).standard_normal((design.n, 3))
    confounder = skewed(clustered(errors, design.icc, Stream.CLUSTER_ERRORS)[:, 0])
    lottery = lottery_numbers(design, stream(seed, Stream.TREATMENT).random(design.n), covariate_sum, confounder)
    treatment = np.where(_is_treated(design, lottery, site, cluster), 1, -1)

    # Sampling people in proportion to exp(tilt * error) shifts a normal error by the tilt, and changes nothing else.
    tilt = design.sampling_bias * (1 + treatment * np.tanh(standard_sum(design, covariate_sum)))
    errors[:, 2] += tilt
    weight = np.exp(tilt**2 / 2 - tilt * errors[:, 2])

    residual = residual_error(design).from_normal
    mediator_error, outcome_error = map(residual, clustered(errors, design.icc, Stream.CLUSTER_ERRORS).T[1:])
    causes = Causes(treatment, covariate_sum, confounder, mediator_error, outcome_error)
    if design.second_mediator:
        normal = stream(seed, Stream.SECOND_MEDIATOR).standard_normal(design.n)
        causes = replace(causes, second_mediator_error=residual(normal))
    if design.take_up < 1:
        normal = stream(seed, Stream.TAKE_UP).standard_normal(design.n)
        causes = replace(causes, would_take_up=would_take_up(design, normal, covariate_sum))
    if design.sites:
        traits = stream(seed, Stream.SITES).standard_normal((design.sites, 4))
        causes = replace(causes, site=SiteTraits(site_places(design)[site], *traits[site].T))
    return People(causes, covariates, site, cluster, weight)


def _groups(design: Design, seed: int) -> tuple[Indices, Indices]:
    """Each person's site and cluster, both in rising order."""
    if not (design.sites or design.clusters):
        return np.zeros(design.n, dtype=np.intp), np.zeros(design.n, dtype=np.intp)
    generator = stream(seed, Stream.SIZES)
    sites = _sizes(design.n, design.sites, design.site_size_spread, design.smallest_site, generator)
    site = np.repeat(np.arange(len(sites)), sites)
    if not design.clusters:
        return site, np.zeros_like(site)
    clusters = np.concatenate(
        [_sizes(each, design.clusters, design.cluster_size_spread, 1, generator) for each in sites]
    )
    return site, np.repeat(np.arange(len(clusters)), clusters)


def _sizes(total: int, count: int, spread: float, smallest: int, generator: np.random.Generator) -> Indices:
    """Beyond the `smallest` size, in proportion to a lognormal's quantiles: as unequal in every data set."""
    count = max(count, 1)
    parts = generator.permutation(np.exp(spread * special.ndtri((np.arange(count) + 0.5) / count)))
    ends = np.rint((total - count * smallest) * np.cumsum(parts) / parts.sum()).astype(np.intp)
    return smallest + np.diff(ends, prepend=0)


def _is_treated(design: Design, lottery: Array, site: Indices, cluster: Indices) -> np.ndarray:
    if design.randomize_clusters:
        first = np.flatnonzero(np.diff(cluster, prepend=-1))
        return _lowest_in_each_site(design, lottery[: len(first)], site[first])[cluster]
    return _lowest_in_each_site(design, lottery, site) if design.sites else lottery < design.treated_share


def _lowest_in_each_site(design: Design, lottery: Array, site: Indices) -> np.ndarray:
    """A fixed number in each site, which keeps both arms there."""
    sizes = np.bincount(site)
    shares = design.treated_share + design.site_share_gap * site_places(design)
    treated = np.clip(np.rint(shares * sizes), 1, sizes - 1)
    rank = np.empty_like(site)
    rank[np.lexsort((lottery, site))] = np.arange(len(site)) - (np.cumsum(sizes) - sizes)[site]
    return rank < treated[site]
