"""Telling a column of codes for sites from a quantity."""

import re

import numpy as np

from ..arrays import Array
from .outside import bare_name

_PLACE = (
    r"site|school|cent(er|re)|clinic|hospital|classroom|lab|cluster|region|country|team|therapist|teacher|ward|village"
    r"|district|stratum|strata|block|location|practice|county|city|university|zentrum|schule|klinik|standort"
)
_SUFFIX = r"id|code|no|nr|num|number"
_CODE_NAME = re.compile(rf"(study|trial|id)?({_PLACE})({_SUFFIX})?|(class|group|state|unit|sch|study)(id|code)")
_QUANTITY_NAME = re.compile(
    r"age|alter|edad|year|yrs|month|week|day|hour|min|time|score|total|sum|scale|rank|percent|pct|size|count|dose|item"
    r"|income|duration|tenure|pre|base",
    re.IGNORECASE,
)
_MOST_ANSWERS = 12
_MANY_CODES = 25


def looks_like_sites(name: str, values: Array) -> bool:
    """Whole numbers under the name of a place, or a count from 1 with neither the hump nor the tail of a measure."""
    values = values[~np.isnan(values)]
    if not len(values) or values.min() < 0 or (values != np.round(values)).any():
        return False
    levels = np.unique(values)
    if len(levels) < 3 or len(values) < 2 * len(levels):
        return False
    if _CODE_NAME.fullmatch(bare_name(name)):
        return True
    highest = levels[-1]
    is_numbering = levels[0] == 1 and len(levels) > max(_MOST_ANSWERS, 0.9 * highest)
    if not is_numbering or _QUANTITY_NAME.search(name):
        return False
    low, middle, high = np.histogram(values, 3, (0.5, highest + 0.5))[0] / len(values)
    comes_in_runs = (values[1:] == values[:-1]).mean() > 0.5
    # Percentiles and sliders are flat as well.
    is_long = len(levels) >= _MANY_CODES and highest not in (99, 100)
    return bool(min(low, high) > 0.2 and middle < 0.45 and (comes_in_runs or is_long))
