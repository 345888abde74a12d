"""Turning a PyTensor graph into a function in a fraction of a second."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.traversal import ancestors

from ..linalg import Tensor


class _Broadcast(Op):
    """PyTensor's `second`, which uncompiled would broadcast a gradient in a Python loop over its elements."""

    __props__ = ()

    def make_node(self, like: Tensor, value: Tensor) -> Any:
        return Apply(self, [like, value], [pt.second(like, value).type()])

    def perform(self, node: Any, inputs: Sequence[Any], storage: Any) -> None:
        storage[0][0] = np.broadcast_arrays(*inputs)[1].copy()


def compile_quickly(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Callable[..., Any]:
    """Run on NumPy's own routines: a compiler would take longer than the few calls that a fit makes.

    The graph is changed in place, so it must not be differentiated afterwards.
    """
    for variable in ancestors(outputs):
        if variable.owner is not None and variable.owner.op == pt.second:
            variable.owner.op = _Broadcast()
    mode = Mode(linker="py", optimizer="merge")
    return pytensor.function(list(inputs), list(outputs), mode=mode, on_unused_input="ignore")
