"""NUTS for a posterior with latent values for each person.

A parameter can hardly move while the latent values stand still. So the sampler's coordinates carry each person's
values along with the parameters, and stretch them as a factor's spread changes. A short first run fixes that map,
and its Jacobian is counted, so the posterior stays exact.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .graph import LogDensity, Target, log_density
from .sampler import inverse_root, run_nuts
from .settings import SamplerSettings

FIRST_RUN = SamplerSettings(draws=48, tune=150, chains=1)
THINNING = 3
STEP = 1e-5
PARAMETER_JITTER = 0.1
LATENT_JITTER = 0.7
LEAST_CURVATURE = 0.1


@dataclass(frozen=True, eq=False)
class Coordinates:
    """P coordinates for the parameters and k for each of N people, as a step from `centre`.

    root:    (P, P) moves the parameters
    carried: the C parameters whose step also moves the people
    drift:   (C, N * k) how far it moves them
    growth:  (C, k) by the logarithm of what factor it stretches their own steps
    own:     (N, k, k) symmetric; moves one person
    """

    centre: Array
    root: Array
    carried: list[int]
    drift: Array
    growth: Array
    own: Array

    def density(self, original: LogDensity, position: Array) -> tuple[float, Array]:
        p, (n, k, _) = len(self.root), self.own.shape
        step = self.root @ position[:p]
        log_stretch = step[self.carried] @ self.growth
        stretch = np.exp(log_stretch)
        own_steps = stretch * np.einsum("nij,nj->ni", self.own, position[p:].reshape(n, k))
        value, gradient = original(
            self.centre + np.concatenate([step, step[self.carried] @ self.drift + own_steps.ravel()])
        )
        by_step, by_person = gradient[:p].copy(), gradient[p:].reshape(n, k)
        by_step[self.carried] += self.drift @ gradient[p:] + self.growth @ (
            np.einsum("nk,nk->k", by_person, own_steps) + n
        )
        by_position = np.einsum("nij,nj->ni", self.own, by_person * stretch).ravel()
        return float(value) + n * log_stretch.sum(), np.concatenate([by_step @ self.root, by_position])


def sample_with_latents(
    target: Target, settings: SamplerSettings, generator: np.random.Generator
) -> tuple[Array, dict[str, np.ndarray]]:
    """As `sampler.sample_chains`. The people's latent values are not kept."""
    density, starts = log_density(target), np.array(target.parameters.starts)
    p, size = len(starts), len(starts) + target.n_rows * target.n_latent

    def noise(seed: int) -> Array:
        return np.random.default_rng(seed).uniform(-1, 1, size)

    def as_it_is(point: Array) -> tuple[float, Array]:
        value, gradient = density(point)
        return float(value), gradient

    def first_start(seed: int) -> Array:
        return np.r_[starts + PARAMETER_JITTER * noise(seed)[:p], LATENT_JITTER * noise(seed)[p:]]

    coordinates = _coordinates(target, density, run_nuts(as_it_is, first_start, size, FIRST_RUN, generator)[0])

    def whitened(position: Array) -> tuple[float, Array]:
        # A wild step in warm-up may overflow, which the sampler takes as a divergence.
        with np.errstate(over="ignore", invalid="ignore"):
            return coordinates.density(density, position)

    points, statistics = run_nuts(whitened, lambda seed: 2 * noise(seed), p, settings, generator)
    return coordinates.centre[:p] + points @ coordinates.root.T, statistics


def _coordinates(target: Target, density: LogDensity, draws: Array) -> Coordinates:
    """The drift and the growth that leave the parameters the least curvature, on average over the draws."""
    p, n, k = len(target.parameters), target.n_rows, target.n_latent
    # Each site touches few people, so carrying them would cost much and gain little.
    carried = [index for index, kind in enumerate(target.parameters.kinds) if "site" not in kind]
    centre = draws.mean(axis=0)
    among, across, within = np.zeros((p, p)), np.zeros((len(carried), n, k)), np.zeros((n, k, k))
    with_stretch, of_stretch = np.zeros((len(carried), k)), n * np.eye(k)
    for draw in draws[::THINNING]:
        gradient, deviations = density(draw)[1], (draw - centre)[p:].reshape(n, k)
        # People are independent, so one step serves the same latent value of all.
        for index, moved in enumerate([*range(p), *(slice(p + each, None, k) for each in range(k))]):
            point = draw.copy()
            point[moved] += STEP
            curvature = (gradient - density(point)[1]) / (STEP * len(draws[::THINNING]))
            by_person = curvature[p:].reshape(n, k)
            if index >= p:
                within[:, index - p] += by_person
                of_stretch[index - p] += deviations[:, index - p] @ (by_person * deviations)
                continue
            among[index] += curvature[:p]
            if index in carried:
                across[carried.index(index)] += by_person
                with_stretch[carried.index(index)] += (by_person * deviations).sum(axis=0)
    values, vectors = np.linalg.eigh(within)
    own = vectors / np.sqrt(np.maximum(values, LEAST_CURVATURE))[:, None] @ vectors.mT
    drift = -np.einsum("nij,cnj->cni", own @ own, across).reshape(len(carried), -1)
    growth: np.ndarray = -np.linalg.solve(of_stretch, with_stretch.T).T
    among[np.ix_(carried, carried)] += drift @ across.reshape(drift.shape).T + growth @ with_stretch.T
    return Coordinates(centre, inverse_root(target.parameters, among), carried, drift, growth, own)
