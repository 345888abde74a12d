"""The `:=` lines as a frame and as a section."""

from collections.abc import Iterator

import pandas as pd

from ..inference.defined import Defined, defined_parameters
from ..methods.run import Estimation
from ..wording import p_number
from .frames import FIGURES
from .section import Section, estimate_cells, interval_heading, shared_decimals


def defined_in(estimation: Estimation) -> Iterator[Defined]:
    model, level = estimation.specification, estimation.options.level
    return defined_parameters(model, estimation.results, estimation.analysis or estimation.without_instruments, level)


def defined_frame(estimation: Estimation) -> pd.DataFrame:
    rows = [
        (each.method, each.definition.name, *(float(getattr(each.summary, name)[0]) for name in FIGURES))
        for each in defined_in(estimation)
    ]
    return pd.DataFrame(rows, columns=["method", "name", *FIGURES])


def defined_sections(estimation: Estimation) -> Iterator[Section]:
    model = estimation.specification
    if not model.definitions:
        return
    frame = defined_frame(estimation)
    rows = []
    for definition in model.definitions:
        own = frame[frame["name"] == definition.name]
        decimals = shared_decimals(own)
        for position, row in enumerate(own.to_dict("records")):
            estimate, interval = estimate_cells(row["estimate"], row["ci_lower"], row["ci_upper"], decimals)
            label = f"{definition.name} := {definition.text}" if position == 0 else ""
            rows.append([label, row["method"], estimate or "no value", interval, p_number(row["p_value"])])
    header = ["", "method", "estimate", interval_heading(estimation.options.level), "p"]
    width = len(header) if frame["ci_lower"].notna().any() else 3
    note = (
        "Coefficients are at centred covariates: a slope holds where the variables that it is multiplied by are at "
        "their means, or at 0 if they have two values. lavaan's holds where they are 0. The treatment counts per "
        "unit of its code."
    )
    yield Section("Defined parameters", header[:width], [row[:width] for row in rows], [note], 2)
