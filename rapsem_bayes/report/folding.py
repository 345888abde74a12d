"""Detail that a summary folds away. The tables keep all of it."""

import numpy as np
import pandas as pd

from ..checks.sensitivity import Check
from ..model.specification import Specification

MOST_ROWS = 8


def folded_coefficients(frame: pd.DataFrame, model: Specification) -> tuple[pd.DataFrame, list[str]]:
    """Without the dummies of covariates, if they are many, and without what is zero by construction."""
    dummies = {name for variable, own in model.coding.dummies if variable != model.treatment for name in own}
    terms = {term.label: term.variables for equation in model.equations for term in equation.terms}
    categorical = frame["rhs"].map(
        lambda label: bool(dummies & set(terms[label])) and not model.holds_mediator(terms[label])
    )
    notes, count = [], len(frame[categorical].drop_duplicates(["lhs", "rhs"]))
    if count > MOST_ROWS:
        names = dict.fromkeys(
            model.coding.variable_of(name)
            for label in frame["rhs"][categorical]
            for name in terms[label]
            if name in dummies
        )
        notes.append(f"{count} rows for the categories of {', '.join(names)} are left to tidy().")
        frame = frame[~categorical]
    size = frame[["estimate", "ci_lower", "ci_upper"]].abs().max(axis=1)
    # Centring makes an intercept zero where every term is centred, and what remains is rounding.
    is_noise = (frame["rhs"] == "1") & (size < 1e-9 * size.groupby(frame["lhs"]).transform("max"))
    return frame[~is_noise], notes


def folded_check(check: Check) -> tuple[pd.DataFrame, list[str]]:
    table, whole = check.table, f"The whole table is in sensitivity()['{check.name}'].table."
    if check.name == "inverse_moments" and len(table) > MOST_ROWS:
        row = table.loc[check.term]
        largest = row.iloc[np.argsort(-row.abs().to_numpy(), kind="stable")[:5]]
        return pd.DataFrame({"weight": largest.index, f"entry for {check.term}": largest.to_numpy()}), [whole]
    if check.name in ("leave_one_out", "measured_confounders") and len(table) > MOST_ROWS:
        if "estimate" in table:
            table = table.iloc[
                np.argsort(-(table["estimate"] - table["estimate"].median()).abs().to_numpy(), kind="stable")
            ]
        return table.head(5), [f"These are the 5 of {len(table):,} that matter most. {whole}"]
    if check.name == "unmeasured":
        return table.iloc[1::2].drop(columns="std_error").iloc[1:-1], []
    return table, []
