"""What the fitting code needs from a Bayesian model."""

from typing import Any, Protocol

import numpy as np

from ..arrays import Array
from ..errors import RapsemWarning
from ..inference.result import Quantity
from ..model.specification import Specification
from .graph import Target
from .posterior import Check, Variable


class Analysis(Protocol):
    """A model bound to a sample. `draws` are (D, P) values of the target's parameters."""

    specification: Specification
    target: Target
    warnings: list[RapsemWarning]
    # The parameters whose posterior must be well narrower than their prior for the data to have spoken.
    watched: list[int]

    def quantities(self, draws: Array) -> dict[Quantity, Array]:
        """The coefficients and then the effects, in the markers' metric."""

    def other_variables(self, draws: Array) -> dict[str, Variable]:
        """What else the posterior shows."""

    def draw_prior(self, count: int, generator: np.random.Generator) -> Array:
        """(count, P)"""

    def checks(self, posterior: Array, prior: Array, generator: np.random.Generator) -> list[Check]:
        """The predictive checks, the overall posterior misfit first."""

    def symbolic_coefficients(self, parameters: Any) -> dict[str, Any]:
        """Each coefficient as a PyTensor function of the parameters; empty if it is no simple one."""
