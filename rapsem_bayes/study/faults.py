"""Telling a fault of the machine from a fit that failed on its data.

The reason's text decides, since that is all that a study's folder holds of an earlier failure.
"""

import re

from ..errors import RapsemError

_FAULT = re.compile(
    r"""
    ^(no\ usable\ data:\ )?
    (\w*Memory|OS|Permission|FileNotFound|FileExists|NotADirectory|IsADirectory|BlockingIO|BrokenPipe|Connection\w*
        |Import|ModuleNotFound)Error:
    | ^BrokenProcessPool: | \[(Errno|WinError)\ \d+\]
    # Libraries that report such a fault as an error of another type.
    | No\ space\ left\ on\ device | Read-only\ file\ system | Permission\ denied | Disk\ quota\ exceeded
    | Cannot\ allocate\ memory | bad_alloc | GB\ of\ memory | can't\ start\ new\ thread
    | cannot\ cache\ function | compiledir | daemonic\ processes
    """,
    re.VERBOSE,
)


def is_machine_fault(reason: str) -> bool:
    return _FAULT.search(reason) is not None


def stop_at_machine_fault(reason: str, place: str) -> None:
    """Counted as a failed fit, it would say something about the method that is not so."""
    if is_machine_fault(reason):
        cause = reason.removeprefix("no usable data: ").rstrip(".: ")
        raise RapsemError(
            f"{place} was stopped by the machine, not by its data: {cause}. "
            "It does not count as a failed fit. Mend the cause, with fewer workers if memory is short, and run "
            "again; a study keeps its finished replicates and retries this one."
        )
