"""Errors for input that cannot be used, and the warnings that results carry."""

import difflib
from collections.abc import Iterable
from typing import ClassVar


class RapsemError(Exception):
    """Input that cannot be used. The message names the cause and the way out."""


class ModelError(RapsemError):
    """The model text is malformed or uses syntax that is not supported."""


class DataError(RapsemError):
    """The data cannot be read, or do not suit the model."""


class OptionError(RapsemError):
    """An option has an impossible value, or options contradict each other."""


class IdentificationError(RapsemError):
    """The model does not determine a factor or an effect."""


class EstimationError(RapsemError):
    """A fit did not converge or has no usable solution."""


class UnsupportedError(RapsemError):
    """A method cannot honour this model or option."""


class StorageError(RapsemError):
    """A result, report or study folder cannot be read or written."""


class RapsemWarning(UserWarning):
    """Something the reader of a result must know. `code` is stable across releases.

    `method` names the one method that it concerns, and `subject` the factor, item or effect; either may be empty.
    """

    code: ClassVar[str] = "general"

    def __init__(self, *message: object, method: str = "", subject: str = "") -> None:
        super().__init__(*message)
        self.method, self.subject = method, subject

    def reworded(self, message: str, method: str = "") -> "RapsemWarning":
        return type(self)(message, method=method or self.method, subject=self.subject)


class WeakInstrumentWarning(RapsemWarning):
    """The interactions predict the mediator too poorly for ordinary intervals."""

    code = "weak_instrument"


class BoundaryWarning(RapsemWarning):
    """A variance is at or beyond the edge of its range."""

    code = "boundary"


class RidgeWarning(RapsemWarning):
    """The ridge or the small-sample modification moves an estimate noticeably."""

    code = "ridge"


class ReplicateWarning(RapsemWarning):
    """Bootstrap replicates failed, or there are too few replicates or clusters."""

    code = "replicates"


class MeasurementWarning(RapsemWarning):
    """A factor is measured poorly, or the measurement model fits badly."""

    code = "measurement"


class ModelWarning(RapsemWarning):
    """The model makes an assumption that is easy to overlook."""

    code = "model"


class MissingDataWarning(RapsemWarning):
    """Rows were left out, or values imputed."""

    code = "missing_data"


class DataWarning(RapsemWarning):
    """A value or a file looks as if it may not mean what was read."""

    code = "data"


class ScaleWarning(RapsemWarning):
    """The outcome's scale can pass for an effect of the mediator."""

    code = "scale"


class DesignWarning(RapsemWarning):
    """The data do not look like independent people, randomized alike, with covariates measured before."""

    code = "design"


class SamplerWarning(RapsemWarning):
    """R-hat, the effective sample size or divergences cast doubt on a posterior."""

    code = "sampler"


class PriorWarning(RapsemWarning):
    """A posterior is driven by its prior."""

    code = "prior"


class MethodWarning(RapsemWarning):
    """A method in a comparison failed or could not be applied."""

    code = "method_failed"


def suggestion(name: str, candidates: Iterable[str]) -> str:
    """A sentence that offers the nearest candidate, with a leading space; empty if none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in candidates}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""


def quoted(names: Iterable[object]) -> str:
    """Names as a quoted list for a message."""
    return ", ".join(f"'{name}'" for name in names)
