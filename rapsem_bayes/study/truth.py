"""The true effects in each metric that a fit can report."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Units:
    """How many of a fit's units one SD of a factor is: as coded or as ordered, and each of these standardized."""

    coded: float
    ordered: float
    coded_standardized: float = 1.0
    ordered_standardized: float = 1.0

    def size(self, is_ordered: bool, standardize: bool) -> float:
        if standardize:
            return self.ordered_standardized if is_ordered else self.coded_standardized
        return self.ordered if is_ordered else self.coded


@dataclass(frozen=True)
class Truth:
    """`effects` are in the SDs of the factors."""

    effects: Mapping[str, float]
    mediator: Units
    outcome: Units

    def in_metric(self, ordered_mediator: bool, ordered_outcome: bool, standardize: bool) -> dict[str, float]:
        mediator = self.mediator.size(ordered_mediator, standardize)
        outcome = self.outcome.size(ordered_outcome, standardize)
        return {
            name: float(value * outcome / (mediator if name == "mediator" else 1))
            for name, value in self.effects.items()
        }
