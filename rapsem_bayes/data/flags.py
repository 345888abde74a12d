"""How the command line spells the options that hold lists and mappings."""

from ..errors import OptionError


def listed(values: list[str]) -> list[str]:
    return [part.strip() for value in values for part in value.split(",")]


def missing_codes(values: list[str]) -> list[str] | dict[str, list[str]]:
    if not any("=" in value for value in values):
        return listed(values)
    by_column: dict[str, list[str]] = {}
    for value in values:
        column, _, codes = value.rpartition("=")
        if not column:
            raise OptionError("give --missing either as codes for all columns or as COLUMN=CODES, not both.")
        by_column.setdefault(column, []).extend(listed([codes]))
    return by_column


def answer_scales(values: list[str]) -> list[str] | dict[str, list[str]]:
    """Bars separate answers that hold commas."""
    scales: dict[str, list[str]] = {}
    for value in values:
        name, _, words = value.partition("=") if value.count("=") == 1 else ("", "", value)
        scales.setdefault(name, []).extend(words.split("|" if "|" in words else ","))
    if "" in scales and len(scales) > 1:
        raise OptionError("give --answers either once for all columns or as NAME=ANSWERS, not both.")
    return scales.get("", scales)


def parcel_plans(values: list[str]) -> dict[str, int | list[list[str]]]:
    parcels: dict[str, int | list[list[str]]] = {}
    for value in values:
        factor, _, plan = value.partition("=")
        if not plan or factor in parcels:
            raise OptionError(f"--parcels takes each factor once, as out=3 or out=y1+y2,y3+y4, not '{value}'.")
        parcels[factor] = int(plan) if plan.isdecimal() else [group.split("+") for group in plan.split(",")]
    return parcels
