"""The priors of the plain form as named PyMC variables, and draws of the parameters under those names."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from ..arrays import Array
from .distributions import normal_from, pm
from .parameters import Parameters
from .posterior import Variable

# Each of these is a variable of its own, so that one prior can be replaced alone.
ONE_BY_ONE = ("z_coefficient", "z_excluded")
# The deterministic that collects all parameters, whatever has replaced their priors.
VECTOR = "parameters"


class Block(NamedTuple):
    """The parameters that form one variable. It is a scalar if it has no `dimension`."""

    name: str
    kind: str
    dimension: str
    members: list[int]

    @property
    def is_positive(self) -> bool:
        """Whether the parameters are the variable's logarithms."""
        return self.kind.startswith("z_log_")


def blocks(parameters: Parameters) -> Iterator[Block]:
    for kind, members in parameters.by_kind().items():
        if kind in ONE_BY_ONE:
            # A slash would begin a group in a netCDF file.
            names = (parameters.labels[index].replace("/", "\N{DIVISION SLASH}") for index in members)
            yield from (Block(f"z[{name}]", kind, "", [index]) for name, index in zip(names, members, strict=True))
        else:
            name = kind.replace("z_log_", "z_")
            yield Block(name, kind, f"{name}_name", members)


def vector_labels(parameters: Parameters) -> list[str]:
    return [f"{kind}[{label}]" for kind, label in zip(parameters.kinds, parameters.labels, strict=True)]


def add_priors(parameters: Parameters) -> Any:
    """Add them to the current model, and return all parameters as one vector."""
    model, parts, order = pm.modelcontext(None), [], []
    for block in blocks(parameters):
        mean, sd, start = np.array([parameters.means, parameters.sds, parameters.starts])[:, block.members]
        if block.dimension:
            model.add_coord(block.dimension, [parameters.labels[index] for index in block.members])
        if block.kind == "z_excluded":
            part = pm.Data(block.name, 0.0)
        elif not block.dimension:
            part = pm.Normal(block.name, mean[0], sd[0])
        elif block.is_positive:
            part = pt.log(pm.LogNormal(block.name, mean, sd, dims=block.dimension))
        else:
            part = normal_from(start, block.name, mean, sd, block.dimension)
        parts.append(pt.atleast_1d(part))
        order += block.members
    model.add_coord("parameter", vector_labels(parameters))
    vector = pm.Deterministic(VECTOR, pt.concatenate(parts)[np.argsort(order)], dims="parameter")
    return pt.specify_shape(vector, len(parameters))


def plain_variables(parameters: Parameters, draws: Array) -> dict[str, Variable]:
    """`draws` (D, P) as the plain form's free variables."""
    return {
        block.name: _variable(
            parameters, block, np.exp(draws[:, block.members]) if block.is_positive else draws[:, block.members]
        )
        for block in blocks(parameters)
    }


def log_priors(parameters: Parameters, draws: Array) -> dict[str, Variable]:
    """The normal log densities, of its logarithm for a positive variable.

    The sites' standard normal effects are left out: they are part of the model, and no belief that could be doubted.
    """
    sds = np.array(parameters.sds)
    densities = -(((draws - parameters.means) / sds) ** 2) / 2 - np.log(sds * np.sqrt(2 * np.pi))
    kept = (block for block in blocks(parameters) if block.kind != "z_site_effect")
    return {block.name: _variable(parameters, block, densities[:, block.members]) for block in kept}


def _variable(parameters: Parameters, block: Block, values: Array) -> Variable:
    labels = (parameters.labels[index] for index in block.members)
    return Variable(block.dimension, dict(zip(labels, values.T, strict=True)))
