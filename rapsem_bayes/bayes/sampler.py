"""NUTS by nutpie, in coordinates where the posterior is roughly standard normal."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from ..arrays import Array
from ..errors import EstimationError
from ..progress import progress
from .compatibility import load, sample_raw
from .graph import LogDensity, Target, log_density
from .parameters import Parameters
from .settings import SamplerSettings

MAX_NEWTON_STEPS = 25
# A first guess at a spread's posterior SD over its prior SD, which tuning corrects.
SPREAD_WIDTH = 0.2
# After divergences the chains run again with smaller steps.
TARGET_ACCEPTANCE = (0.8, 0.95)
# nutpie's names for the statistics, and ArviZ's.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}


def find_mode(target: Target) -> Array:
    """A point near the posterior's mode.

    A factor whose marker is weak can settle the wrong way round, at a lower mode that no sampler would leave.
    """
    density = log_density(target)
    mode = _climb(target, density, np.array(target.parameters.starts))
    for members in target.parameters.mirrors:
        mirrored = mode.copy()
        mirrored[members] *= -1
        if density(mirrored)[0] > density(mode)[0]:
            mode = _climb(target, density, mirrored)
    return mode


def _climb(target: Target, density: LogDensity, start: Array) -> Array:
    scale = _rough_sds(target)
    scale[target.parameters.spreads] = 0
    at_start = float(density(start)[0])
    if not np.isfinite(at_start):
        raise EstimationError(
            "the Bayesian model has no valid starting point: the fixed variances, covariances or residual "
            "correlation imply an impossible covariance matrix. Check the fixed values."
        )

    def loss(step: Array) -> tuple[float, Array]:
        value, gradient = density(start + scale * step)
        if not np.isfinite(value):
            # A finite wall, because the line search cannot back away from an infinite one.
            return abs(at_start) - at_start + 1, np.zeros(len(step))
        return -float(value), -scale * gradient

    options = {"maxiter": 1000, "ftol": 1e-12, "gtol": 0.02}
    found = optimize.minimize(loss, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options)
    return start + scale * found.x


def sample_chains(
    target: Target, settings: SamplerSettings, generator: np.random.Generator
) -> tuple[Array, dict[str, np.ndarray]]:
    """The draws (D, P), one chain after another, and the sampler's statistics, each (chains, draws).

    The normal approximation only sets the coordinates and the starting points.
    """
    density = log_density(target)
    centre, root = _normal_approximation(target, density)
    size = len(centre)

    def whitened(point: Array) -> tuple[float, Array]:
        value, gradient = density(centre + root.dot(point))
        return float(value), gradient.dot(root)

    def starting_point(seed: int) -> Array:
        point = np.random.default_rng(seed).uniform(-2, 2, size)
        # Where the approximation is poor, move in to the region that the posterior reaches.
        while not whitened(point)[0] > peak - 4 * size - 10:
            point /= 2
        return point

    peak = float(density(centre)[0])
    points, statistics = run_nuts(whitened, starting_point, size, settings, generator)
    return centre + points @ root.T, statistics


def run_nuts(
    density: Callable[[Array], tuple[float, Array]],
    starting_point: Callable[[int], Array],
    n_kept: int,
    settings: SamplerSettings,
    generator: np.random.Generator,
) -> tuple[Array, dict[str, np.ndarray]]:
    """Like `sample_chains`, for any density. Only the first `n_kept` coordinates of a draw are stored."""
    settings.check_memory(n_kept)

    def keep(point: Array) -> dict[str, Array]:
        advance(1)
        return {"point": point[:n_kept].copy()}

    model = load("nutpie.compiled_pyfunc").from_pyfunc(
        len(starting_point(0)),
        lambda: density,
        lambda *seeds: keep,
        [np.dtype(float)],
        [(n_kept,)],
        ["point"],
        make_initial_point_fn=starting_point,
    )
    for acceptance in TARGET_ACCEPTANCE:
        try:
            with progress(settings.chains * (settings.tune + settings.draws), "sampling") as advance:
                tables = sample_raw(
                    model,
                    draws=settings.draws,
                    tune=settings.tune,
                    chains=settings.chains,
                    # The density holds Python's lock, so threads would only wait for each other.
                    cores=1,
                    seed=int(generator.integers(1, 2**31)),
                    target_accept=acceptance,
                )
        except RuntimeError as error:
            raise EstimationError(f"the sampler failed: {error}") from error
        kept = slice(-settings.draws, None)
        statistics = {
            ours: np.array([table[theirs].to_numpy(False)[kept] for _, table in tables])
            for theirs, ours in STATISTICS.items()
        }
        if not statistics["diverging"].any():
            break
    points = np.array([table["point"].flatten().to_numpy(False).reshape(-1, n_kept)[kept] for table, _ in tables])
    return points.reshape(-1, n_kept), statistics


def _rough_sds(target: Target) -> Array:
    return (np.array(target.parameters.sds) ** -2 + target.n_rows) ** -0.5


def inverse_root(parameters: Parameters, curvature: Array) -> Array:
    """A root of the inverse curvature that is nowhere wider than the prior."""
    prior_sds, curvature = np.array(parameters.sds), curvature.copy()
    if spreads := parameters.spreads:
        curvature[spreads] = curvature[:, spreads] = 0
        curvature[spreads, spreads] = (SPREAD_WIDTH * prior_sds[spreads]) ** -2
    eigenvalues, vectors = np.linalg.eigh((curvature + curvature.T) / 2 * np.outer(prior_sds, prior_sds))
    return prior_sds[:, None] * vectors / np.sqrt(np.maximum(np.abs(eigenvalues), 1))


def _normal_approximation(target: Target, density: LogDensity) -> tuple[Array, Array]:
    """The mode, and the `inverse_root` there."""
    point, steps = find_mode(target), 1e-3 * _rough_sds(target)
    for _ in range(MAX_NEWTON_STEPS):
        value, gradient = density(point)
        curvature = np.array([gradient - density(point + step)[1] for step in np.diag(steps)]) / steps[:, None]
        root = inverse_root(target.parameters, curvature)
        gradient[target.parameters.spreads] = 0
        distance = gradient @ root
        if distance @ distance < 0.1:
            break
        trials = (point + root @ distance / 2**halvings for halvings in range(20))
        point = next((trial for trial in trials if density(trial)[0] > value), point)
    return point, root
