"""The PyMC model of a kernel and its priors, and that model's compiled log-density."""

import hashlib
import inspect
import sys
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op, clone_replace
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from ..arrays import Array
from ..progress import in_notebook, on_terminal
from . import kernels, ordered_kernel
from .compatibility import load, with_gradient
from .distributions import normal_from
from .parameters import LinearMap, Parameters
from .sites import site_shifts

pm = load("pymc")

LogDensity = Callable[[Array], tuple[Array, Array]]

KERNELS = {
    each.__name__: each
    for each in (kernels.joint_likelihood, kernels.moment_likelihood, ordered_kernel.ordered_likelihood)
}
# A latent value's prior is part of the likelihood, so it gets a normal one that is as good as flat.
FLAT_SD = 1e9

_compiling = threading.Lock()


@dataclass(frozen=True, eq=False)
class Target:
    """A posterior: priors, and the name of one of the `KERNELS` with the rest of its arguments.

    `sites` are the further arguments of `site_shifts`, if there are strata. `n_latent` values for each row follow
    the parameters.
    """

    kernel: str
    parameters: Parameters
    entries: LinearMap
    data: Mapping[str, np.ndarray]
    n_rows: int
    sites: Mapping[str, np.ndarray] = field(default_factory=dict)
    n_latent: int = 0

    @property
    def arguments(self) -> dict[str, np.ndarray]:
        named = {**vars(self.entries), **self.data, **self.sites}
        return {name: np.ascontiguousarray(value) for name, value in named.items()}


def _gradient(op: Op, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
    rest = [grad_not_implemented(op, index, each) for index, each in enumerate(inputs)]
    if not isinstance(cotangents[1].type, DisconnectedType):
        return rest
    return [cotangents[0] * outputs[1], *rest[1:]]


@with_gradient(_gradient)
class LogLikelihood(Op):
    """A kernel as a PyTensor operation, with the value and the gradient as outputs."""

    __props__ = ("kernel",)

    def __init__(self, kernel: str) -> None:
        self.kernel = kernel

    def make_node(self, *inputs: Any) -> Apply:
        variables = [pt.as_tensor(each) for each in inputs]
        return Apply(self, variables, [pt.dscalar(), variables[0].type()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        value, gradient = KERNELS[self.kernel](*map(np.ascontiguousarray, inputs))
        outputs[0][0], outputs[1][0] = np.asarray(value), gradient


@register_funcify_and_cache_key(LogLikelihood)
def _to_numba(op: LogLikelihood, node: Apply, **_: Any) -> tuple[Callable[..., Any], str]:
    kernel = KERNELS[op.kernel]

    @numba_njit
    def log_likelihood(parameters: Array, *data: np.ndarray) -> tuple[Array, Array]:
        value, gradient = kernel(np.ascontiguousarray(parameters), *data)
        return np.asarray(value), gradient

    source = op.kernel + "".join(map(inspect.getsource, (kernels, ordered_kernel, sys.modules[__name__])))
    return log_likelihood, hashlib.sha256(source.encode()).hexdigest()


def build_model(target: Target) -> tuple[Any, Any]:
    """The model with one named variable per kind of parameter, and its parameters as one vector."""
    parameters = target.parameters
    with pm.Model() as model:
        blocks, order = [], []
        for kind, members in parameters.by_kind().items():
            model.add_coord(f"{kind}_name", [parameters.labels[index] for index in members])
            mean, sd, start = np.array([parameters.means, parameters.sds, parameters.starts])[:, members]
            blocks.append(normal_from(start, kind, mean, sd, dims=f"{kind}_name"))
            order += members
        vector = pt.specify_shape(pt.concatenate(blocks)[np.argsort(order)], len(parameters))
        _likelihood(target.kernel, vector, [pm.Data(*each) for each in target.arguments.items()], len(target.sites))
    return model, vector


def log_density(target: Target) -> LogDensity:
    """The log-density of `build_model(target)` and its gradient, for the parameters as one vector."""
    latent = np.zeros(target.n_rows * target.n_latent)
    data = (
        np.r_[target.parameters.means, latent],
        np.r_[target.parameters.sds, latent + FLAT_SD],
        *target.arguments.values(),
    )
    with _compiling:
        function = _compile(target.kernel, tuple((each.dtype.name, each.ndim) for each in data), len(target.sites))
    return lambda point: function(point, *data)


def _likelihood(kernel: str, parameters: Any, data: list[Any], n_for_sites: int) -> None:
    if n_for_sites:
        data, for_sites = data[:-n_for_sites], data[-n_for_sites:]
        parameters = pt.concatenate([parameters, site_shifts(pt, parameters, *for_sites).ravel()])
    pm.Potential("likelihood", LogLikelihood(kernel)(parameters, *data)[0])


@cache
def _compile(kernel: str, types: tuple[tuple[str, int], ...], n_for_sites: int) -> Callable[..., tuple[Array, Array]]:
    """Compile the model with its priors, structure and data as arguments of any size."""
    if on_terminal() or in_notebook():
        print("Compiling the Bayesian model; later fits reuse it.", file=sys.stderr, flush=True)
    examples = [np.ones((2,) * ndim, dtype) for dtype, ndim in types]
    with pm.Model(model=None, check_bounds=False) as model:
        mean, sd, *data = (pytensor.shared(example) for example in examples)
        _likelihood(kernel, pm.Normal("parameters", mean, sd), data, n_for_sites)
        (point,) = model.value_vars
        value = model.logp()
        inputs = [each.type() for each in (mean, sd, *data)]
        value = clone_replace(value, dict(zip((mean, sd, *data), inputs, strict=True)))
        function = pm.compile([point, *inputs], [value, pytensor.grad(value, point)], mode="NUMBA")
    # The jitted function itself: PyTensor's wrapper costs as much as the likelihood and is not thread-safe.
    return function.vm.jit_fn
