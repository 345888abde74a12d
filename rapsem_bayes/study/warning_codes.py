"""The codes by which a study counts warnings."""

from .. import errors


def known_codes() -> list[str]:
    """Those of the package's own warnings."""
    kinds = (each for each in vars(errors).values() if isinstance(each, type))
    return sorted({each.code for each in kinds if issubclass(each, errors.RapsemWarning)})
