"""The records of a saved result. Their kinds and keys are the format, and stay as they are when the code changes.

To rename a class, change it here. To rename a field, write `key=field`. A record may gain a key whose field has a
default; any other change needs a new format version and a migration.
"""

from dataclasses import fields
from typing import NamedTuple

from ..inference.record import Analysis, DataCheck, Identification, RowCounts, SiteEvidence
from ..inference.result import Coefficient, Effect, MethodResult
from ..inference.strength import Moderation, Strength
from ..measurement.quality import FactorQuality, ItemQuality, MeasurementQuality
from ..methods.run import Estimation, Provenance
from ..model.specification import Coding, Covariance, Definition, Equation, Loading, Specification, Term
from ..options import Options
from ..uncertainty.bootstrap import Replicates
from ..uncertainty.distribution import Draws, Normal, Pooled, Summary


class Record(NamedTuple):
    """`fields` maps each stored key to the field that holds it."""

    kind: str
    holder: type
    fields: dict[str, str]


def _record(kind: str, holder: type, *keys: str) -> Record:
    return Record(kind, holder, {each.split("=")[0]: each.split("=")[-1] for each in " ".join(keys).split()})


RECORDS = (
    _record(
        "result",
        Estimation,
        "specification options arms results failures assumes_no_confounding analysis",
        "warnings provenance without_instruments",
    ),
    _record("provenance", Provenance, "source data_options parcels imputed versions"),
    # The options' keys are the public keywords, which never change either.
    _record("options", Options, *(each.name for each in fields(Options))),
    _record(
        "model",
        Specification,
        "treatment loadings covariances equations coding text source first_lines",
        "coefficient_labels definitions categorical notes product_columns",
    ),
    _record("definition", Definition, "name text formula coefficients"),
    _record("loading", Loading, "factor item fixed label"),
    _record("covariance", Covariance, "left right fixed label"),
    _record("equation", Equation, "lhs terms"),
    _record("term", Term, "variables"),
    _record("coding", Coding, "dummies two_valued references ordered strata by_site absorbed parcelled"),
    _record(
        "analysis",
        Analysis,
        "specification options rows measurement identifications names distribution replicates",
        "scores score_arms n_imputations warnings checks",
    ),
    _record(
        "rows",
        RowCounts,
        "n_used left_out n_incomplete arms arm_sizes arm_codes n_clusters arm_clusters",
        "effective_rows n_strata n_whole_strata design_df",
    ),
    _record(
        "identification",
        Identification,
        "outcome moment_matrix shrink_factor instruments instrument_variables moderators",
        "instrument_gram strength moderation sites benchmarks",
    ),
    _record("check", DataCheck, "name subject status detail warning"),
    _record("sites", SiteEvidence, "labels sizes effects precision equations without spreads n_borrowing"),
    _record(
        "strength",
        Strength,
        "term f df residual_df p_value robust_f conditional_f robust_conditional_f many_instrument_f",
    ),
    _record("moderation", Moderation, "term interaction coefficient f df p_value robust_f f_given_others"),
    _record("replicates", Replicates, "requested on_boundary failures lost_a_category"),
    _record("measurement", MeasurementQuality, "mode factors fit_indices notes"),
    _record("factor", FactorQuality, "factor variance omega score_error_variance items"),
    _record("item", ItemQuality, "item loading standardized_loading residual_variance"),
    _record("method", MethodResult, "method quantities distribution n_used warnings fit_indices diagnostics posterior"),
    _record("coefficient", Coefficient, "lhs rhs"),
    _record("effect", Effect, "kind outcome mediator arm at"),
    _record("draws", Draws, "estimate draws is_posterior df"),
    _record("normal", Normal, "estimate covariance df"),
    _record("pooled", Pooled, "parts complete_df"),
    _record("summary", Summary, "estimate std_error ci_lower ci_upper p_value"),
)
BY_KIND = {each.kind: each for each in RECORDS}
BY_CLASS = {each.holder: each for each in RECORDS}
