"""Numbers as they appear in sentences and tables."""

import math


def decimals_for(size: float) -> int:
    """Three decimals, more if that would hide the first two digits of `size`, fewer if it is large."""
    if not math.isfinite(size) or size == 0:
        return 3
    magnitude = math.floor(math.log10(abs(size)))
    return min(1 - magnitude, 12) if magnitude < -2 else max(0, min(3, 2 - magnitude))


def number(value: float, decimals: int | None = None) -> str:
    """Empty for NaN, and never a negative zero."""
    if math.isnan(value):
        return ""
    return f"{value:z.{decimals_for(value) if decimals is None else decimals}f}"


def p_number(p_value: float) -> str:
    return "<0.001" if p_value < 0.001 else number(p_value, 3)


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def percent(level: float) -> str:
    return f"{100 * level:g}%"
