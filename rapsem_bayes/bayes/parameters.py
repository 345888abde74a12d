"""Free parameters with independent normal priors, and quantities that are linear in them."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, Indices
from .settings import Belief

CONSTANT = -1


@dataclass(frozen=True)
class Linear:
    """A sum of (parameter, weight) pairs. The parameter `CONSTANT` is always one."""

    pairs: tuple[tuple[int, float], ...] = ()

    @classmethod
    def constant(cls, value: float) -> "Linear":
        return cls(((CONSTANT, value),))

    @property
    def is_free(self) -> bool:
        return any(parameter != CONSTANT for parameter, _ in self.pairs)

    def __add__(self, other: "Linear") -> "Linear":
        return Linear(self.pairs + other.pairs)

    def __mul__(self, factor: float) -> "Linear":
        return Linear(tuple((parameter, weight * factor) for parameter, weight in self.pairs))


@dataclass(frozen=True, eq=False)
class LinearMap:
    """E quantities: `offsets` (E) plus, for each (quantity, parameter) in `links`, a weighted parameter."""

    offsets: Array
    links: Indices
    weights: Array

    @classmethod
    def of(cls, quantities: Iterable[Linear]) -> "LinearMap":
        offsets, links, weights = [], [], []
        for index, quantity in enumerate(quantities):
            offsets.append(0.0)
            for parameter, weight in quantity.pairs:
                if parameter == CONSTANT:
                    offsets[index] += weight
                else:
                    links.append((index, parameter))
                    weights.append(weight)
        return cls(np.array(offsets), np.array(links, dtype=np.intp).reshape(-1, 2), np.array(weights, float))

    def matrix(self, n_parameters: int) -> Array:
        """(P, E)"""
        matrix = np.zeros((n_parameters, len(self.offsets)))
        np.add.at(matrix, (self.links[:, 1], self.links[:, 0]), self.weights)
        return matrix

    def __call__(self, parameters: Array) -> Array:
        """(..., P) to (..., E). A PyTensor variable works too."""
        shape = parameters.type.shape if hasattr(parameters, "type") else parameters.shape
        return parameters @ self.matrix(shape[-1]) + self.offsets


@dataclass(eq=False)
class Parameters:
    """One entry per parameter. Parameters of one kind form one variable of the PyMC model."""

    kinds: list[str] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    means: list[float] = field(default_factory=list)
    sds: list[float] = field(default_factory=list)
    starts: list[float] = field(default_factory=list)
    # A spread of other parameters has no useful mode, so the search for one leaves it at its start.
    spreads: list[int] = field(default_factory=list)
    # For each factor, the parameters that change sign if it is turned round.
    mirrors: list[list[int]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.labels)

    def add(self, kind: str, label: str, belief: Belief, start: float | None = None) -> Linear:
        """A new parameter if `belief` is a mean and an SD; otherwise the constant that it states."""
        if not isinstance(belief, tuple):
            return Linear.constant(belief)
        self.kinds.append(kind)
        self.labels.append(label)
        self.means.append(belief[0])
        self.sds.append(belief[1])
        self.starts.append(belief[0] if start is None else start)
        return Linear(((len(self) - 1, 1.0),))

    def of_kind(self, kind: str) -> list[int]:
        return [index for index, each in enumerate(self.kinds) if each == kind]

    def by_kind(self) -> dict[str, list[int]]:
        return {kind: self.of_kind(kind) for kind in dict.fromkeys(self.kinds)}

    def labelled(self, kind: str, labels: Collection[str]) -> list[int]:
        return [index for index in self.of_kind(kind) if self.labels[index] in labels]

    def draw_prior(self, count: int, generator: np.random.Generator) -> Array:
        return generator.normal(self.means, self.sds, (count, len(self)))
