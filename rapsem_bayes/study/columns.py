"""The columns of a study's replicates: one row per condition, replicate, method and effect."""

from .. import errors

KEY = ("condition", "replicate", "method", "effect")
FIT_INDICES = ("chisq", "df", "cfi", "tli", "rmsea", "srmr")
# Beside the generator's keywords and its label, a condition may hold these two, as text.
FIT_OPTIONS, EXPECTED_WARNING = "fit_options", "expected_warning"

# A yes or no is stored as 1 or 0, so that it can be missing and its mean is a rate.
COLUMNS = {
    **dict.fromkeys(("condition", "replicate"), "int64"),
    **dict.fromkeys(("method", "effect"), "string"),
    **dict.fromkeys(("data_seed", "fit_seed"), "int64"),
    **dict.fromkeys(("truth", "estimate", "std_error", "ci_lower", "ci_upper", "p_value"), "float64"),
    **dict.fromkeys(("robust_covers", "robust_rejects", "robust_width"), "float64"),
    **dict.fromkeys(("f", "inverse_kappa", *FIT_INDICES), "float64"),
    **dict.fromkeys(("warnings", "failure"), "string"),
}


def known_codes() -> list[str]:
    """The codes of the package's own warnings, which the column "warnings" lists."""
    kinds = (each for each in vars(errors).values() if isinstance(each, type))
    return sorted({each.code for each in kinds if issubclass(each, errors.RapsemWarning)})
