"""Sampling a joint model with ordered columns: the plain form, with latent values for each person."""

import sys
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import graph_replace

from ..arrays import Array
from .compatibility import load
from .graph import is_watched, pm
from .joint import JointModel
from .plain import plain_model
from .plain_priors import blocks
from .sampler import run_nuts
from .settings import SamplerSettings

PARAMETER_JITTER = 0.1
LATENT_JITTER = 0.7


def sample_with_latents(
    joint: JointModel, settings: SamplerSettings, generator: np.random.Generator
) -> tuple[Array, dict[str, np.ndarray]]:
    """As `sampler.sample_chains`. The people's latent values are not kept."""
    if is_watched():
        print("Compiling the Bayesian model for ordered items, which samples slowly.", file=sys.stderr, flush=True)
    function, size = _compile(joint)
    starts = np.array(joint.parameters.starts)

    def density(point: Array) -> tuple[float, Array]:
        value, gradient = function(point)
        return float(value), gradient

    def starting_point(seed: int) -> Array:
        noise = np.random.default_rng(seed).uniform(-1, 1, size)
        return np.r_[starts + PARAMETER_JITTER * noise[: len(starts)], LATENT_JITTER * noise[len(starts) :]]

    return run_nuts(density, starting_point, len(starts), settings, generator, is_watched())


def _compile(joint: JointModel) -> tuple[Any, int]:
    """The log density and its gradient at one vector, the parameters and then the latent values; and its size."""
    model, _ = plain_model(joint)
    model.check_bounds = False
    point, size = pt.dvector("point"), len(joint.parameters)
    # PyMC samples a positive variable as its logarithm, which is the parameter itself.
    parts = {each.name: point[each.members if each.dimension else each.members[0]] for each in blocks(joint.parameters)}
    for variable in (each for each in model.free_RVs if each.name not in parts):
        shape = [len(model.coords[dimension]) for dimension in model.named_vars_to_dims[variable.name]]
        parts[variable.name] = point[size : size + shape[0] * shape[1]].reshape(shape)
        size += shape[0] * shape[1]
    replacements = {model.rvs_to_values[model[name]]: part for name, part in parts.items()}
    replacements[model["arm"]] = pt.as_tensor(joint.columns.rows.arm.astype(model["arm"].dtype))
    replacements = {old: old.type.filter_variable(new) for old, new in replacements.items()}
    value = load("pymc.pytensorf").rewrite_pregrad(graph_replace(model.logp(), replacements))
    with model:
        return pm.compile([point], [value, pytensor.grad(value, point)], mode="NUMBA", trust_input=True), size
