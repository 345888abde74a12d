"""The checks that need the rows. A fit runs them once, and keeps what they found."""

from ..inference.record import DataCheck
from .balance import balance_checks
from .clusters import cluster_checks
from .evidence import Evidence
from .item_shifts import item_shift_checks
from .scale import scale_checks
from .slopes import slope_checks


def data_checks(evidence: Evidence) -> tuple[DataCheck, ...]:
    checks = balance_checks, cluster_checks, scale_checks, item_shift_checks, slope_checks
    return tuple(found for check in checks for found in check(evidence))
