"""The shape of an item: the shares of its answers, lowest first."""

import math

from ..errors import OptionError, quoted, suggestion

INHERITED, CONTINUOUS = "default", "continuous"
NAMED_SHAPES = {
    CONTINUOUS: "",
    "symmetric": "10,20,40,20,10",
    "floor": "55,25,12,8",
    "ceiling": "3,7,15,30,45",
    "binary": "30,70",
}
# Percentages that were rounded need not add up to 100 exactly.
ROUNDING = 0.02


def answer_shares(shape: object, keyword: str = "shape") -> tuple[float, ...]:
    """Shares that sum to one; none if the shape does not cut the items."""
    if isinstance(shape, str) and shape in (INHERITED, CONTINUOUS):
        return ()
    try:
        parts = [float(each) for each in NAMED_SHAPES.get(str(shape), str(shape)).split(",")]
    except ValueError:
        parts = []
    is_whole = any(math.isclose(sum(parts), whole, rel_tol=ROUNDING) for whole in (1, 100))
    if len(parts) < 2 or min(parts) <= 0 or not is_whole:
        raise OptionError(
            f"{keyword} must be text with two or more positive shares that add up to 100, such as '55,25,12,8', or "
            f"one of {quoted(NAMED_SHAPES)}, not {shape!r}.{suggestion(str(shape), NAMED_SHAPES)}"
        )
    return tuple(each / sum(parts) for each in parts)
