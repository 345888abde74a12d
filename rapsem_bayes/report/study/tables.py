"""What figures and pages read of a study."""

from collections.abc import Mapping
from typing import Any, Protocol

import pandas as pd

# The column that names a condition, and the measures that a short table shows.
LABEL = "label"
HEADLINE = ("replicates", "failed", "not_converged", "median_bias", "robust_sd", "coverage", "rejection")


class StudyTables(Protocol):
    @property
    def summary(self) -> pd.DataFrame: ...
    @property
    def replicates(self) -> pd.DataFrame: ...
    @property
    def versions(self) -> Mapping[str, str]: ...
    @property
    def definition(self) -> dict[str, Any]: ...
    @property
    def is_complete(self) -> bool: ...
