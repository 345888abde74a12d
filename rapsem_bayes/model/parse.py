"""From a model's text or file to its specification."""

import codecs
import os
import unicodedata
from pathlib import Path

from ..errors import ModelError, OptionError
from .factors import covariances_of, loadings_of
from .regressions import equations_of
from .specification import Specification
from .syntax import Statement, model_error, parse_statements

MAX_MODEL_BYTES = 200_000
MAX_ITEMS = 300


def parse_model(model: str | os.PathLike[str], treatment: str) -> Specification:
    """Parse lavaan syntax. A `str` is the text itself; a path is read."""
    if not isinstance(treatment, str) or not treatment.strip():
        raise OptionError(f"treatment must be the name of a column, not {treatment!r}.")
    treatment = unicodedata.normalize("NFC", treatment).strip()
    text, source = _text_and_source(model)
    statements = parse_statements(text, source)
    if not statements:
        raise ModelError(f"{source} is empty. It needs an equation for the mediator and one for the outcome.")
    loadings = loadings_of(statements, source)
    if len(loadings) > MAX_ITEMS:
        raise ModelError(f"{source} has {len(loadings)} loadings; the limit is {MAX_ITEMS}. Use parcels.")
    first_lines: dict[str, int] = {}
    for statement in statements:
        first_lines.setdefault(statement.lhs, statement.line)
        for element in statement.elements:
            for name in element.variables:
                first_lines.setdefault(name, element.line)
    structure = Specification(treatment, loadings, (), equations_of(statements, loadings, treatment, source))
    _check_regression_labels(statements, source)
    return Specification(
        treatment,
        loadings,
        covariances_of(statements, structure, source),
        structure.equations,
        text=text,
        source=source,
        first_lines=tuple(first_lines.items()),
        coefficient_labels=tuple(
            (element.label, ":".join(element.variables))
            for statement in statements
            for element in statement.elements
            if statement.operator == "~" and element.label
        ),
    )


def _text_and_source(model: object) -> tuple[str, str]:
    if isinstance(model, os.PathLike):
        path = Path(model).expanduser()
        return _read(path), path.name
    if not isinstance(model, str):
        raise ModelError(f"the model must be lavaan text or a Path, not {type(model).__name__}.")
    if len(model) > MAX_MODEL_BYTES:
        raise ModelError(f"the model is longer than {MAX_MODEL_BYTES:,} characters.")
    if "~" not in model and "\n" not in model and Path(model).suffix:
        raise ModelError(f"'{model}' is not lavaan syntax. To read a model file, pass Path('{model}').")
    return model, "model"


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_MODEL_BYTES + 1)
    except OSError as error:
        raise ModelError(f"cannot read the model file {path}: {error.strerror}.") from error
    if len(content) > MAX_MODEL_BYTES:
        raise ModelError(f"{path.name} is larger than {MAX_MODEL_BYTES:,} bytes. Is it the model file?")
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Guessing the Windows code page is safe here: a misread name matches no column and is refused.
    for encoding in ("utf-16",) if is_utf16 else ("utf-8-sig", "cp1252"):
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise ModelError(f"{path.name} is not readable text. Save the model as UTF-8.")


def _check_regression_labels(statements: list[Statement], source: str) -> None:
    """A shared label would constrain a regression coefficient, which the estimator cannot do."""
    labelled = [(each, element) for each in statements for element in each.elements if element.label]
    for statement, element in labelled:
        sharing = [other for _, other in labelled if other.label == element.label]
        if statement.operator == "~" and len(sharing) > 1:
            message = f"the label '{element.label}' is used twice; regression coefficients cannot be set equal."
            raise model_error(source, element.line, message)
