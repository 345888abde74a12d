"""From a model's text or file to its specification."""

import codecs
import os
from functools import lru_cache
from pathlib import Path

from ..errors import ModelError, OptionError, quoted
from .definitions import definitions_of
from .factors import covariances_of, loadings_of
from .intercepts import without_intercepts
from .regressions import equations_of
from .script import model_in_script
from .specification import Specification
from .syntax import Statement, parse_statements
from .tokens import TILDES, model_error, visible

MAX_MODEL_BYTES = 200_000
MAX_ITEMS = 300
_GUESSED = " (not UTF-8, so read as cp1252)"


def parse_model(model: str | os.PathLike[str], treatment: str, encoding: str | None = None) -> Specification:
    """Parse lavaan syntax. A `str` is the text itself; a path is read, in `encoding` unless it is Unicode."""
    if not isinstance(treatment, str) or not treatment.strip():
        raise OptionError(f"treatment must be the name of a column, not {treatment!r}.")
    return _parse(*_text_and_source(model, encoding), visible(treatment).strip())


@lru_cache(maxsize=16)
def _parse(text: str, source: str, treatment: str) -> Specification:
    written, text, notes = _statements(text, source)
    statements, intercept_notes = without_intercepts(written, treatment, source)
    if not statements:
        raise ModelError(f"{source} is empty. It needs an equation for the mediator and one for the outcome.")
    loadings = loadings_of(statements, source)
    if len(loadings) > MAX_ITEMS:
        raise ModelError(f"{source} has {len(loadings)} loadings; the limit is {MAX_ITEMS}. Use parcels.")
    first_lines: dict[str, int] = {}
    for statement in (each for each in statements if each.operator != ":="):
        first_lines.setdefault(statement.lhs, statement.line)
        for element in statement.elements:
            for name in element.variables:
                first_lines.setdefault(name, element.line)
    structure = Specification(treatment, loadings, (), equations_of(statements, loadings, treatment, source))
    _check_regression_labels(written, source)
    categorical, categorical_notes = _categorical(statements, structure)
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
        definitions=definitions_of(written, source),
        categorical=categorical,
        notes=(*notes, *intercept_notes, *categorical_notes),
    )


def _statements(text: str, source: str) -> tuple[list[Statement], str, tuple[str, ...]]:
    """With the text that they come from and notes on the rest, if the model stands in a script."""
    try:
        return parse_statements(text, source), text, ()
    except ModelError as error:
        if found := model_in_script(text, source):
            return parse_statements(found[0], source), *found
        if source.endswith(_GUESSED):
            raise ModelError(f"{error} If its encoding is another, save the model as UTF-8.") from None
        raise


def _categorical(statements: list[Statement], model: Specification) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The covariates in `factor()`, and a note on those that stand bare as well."""
    elements = [element for each in statements if each.operator == "~" for element in each.elements]
    lines = {name: each.line for each in elements for name in each.categorical if name != model.treatment}
    for name, line in lines.items():
        if name in model.factors:
            raise model_error(model.source, line, f"'{name}' is latent, not categorical. Write it without factor().")
    bare = [name for name in lines if any(name in set(each.variables) - set(each.categorical) for each in elements)]
    return tuple(lines), (f"{quoted(bare)} is categorical in every term, also without factor().",) if bare else ()


def _text_and_source(model: object, encoding: str | None) -> tuple[str, str]:
    if isinstance(model, os.PathLike):
        return _read(Path(model).expanduser(), encoding)
    if not isinstance(model, str):
        raise ModelError(f"the model must be lavaan text or a Path, not {type(model).__name__}.")
    if len(model) > MAX_MODEL_BYTES:
        raise ModelError(f"the model is longer than {MAX_MODEL_BYTES:,} characters.")
    if set(TILDES).isdisjoint(model) and "\n" not in model and Path(model).suffix:
        raise ModelError(f"'{model}' is not lavaan syntax. To read a model file, pass Path('{model}').")
    return model, "model"


def _read(path: Path, declared: str | None) -> tuple[str, str]:
    """The text, and the name by which messages know it."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_MODEL_BYTES + 1)
    except OSError as error:
        raise ModelError(f"cannot read the model file {path}: {error.strerror}.") from error
    if len(content) > MAX_MODEL_BYTES:
        raise ModelError(f"{path.name} is larger than {MAX_MODEL_BYTES:,} bytes. Is it the model file?")
    if content.startswith((b"PK\x03\x04", b"%PDF", b"{\\rtf", b"\xd0\xcf\x11\xe0")):
        raise ModelError(f"{path.name} is a document, not plain text. Copy the model into a text file.")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in content:
        encodings = ["utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"]
    else:
        # Guessing the Windows code page is safe here: a misread name matches no column and is refused.
        encodings = ["utf-8-sig", *([declared] if declared and not declared.startswith("utf") else []), "cp1252"]
    for encoding in encodings:
        is_guess = encoding == "cp1252" and declared != encoding
        try:
            return content.decode(encoding), path.name + _GUESSED if is_guess else path.name
        except UnicodeDecodeError:
            continue
    raise ModelError(f"{path.name} is in an unknown encoding. Save the model as UTF-8.")


def _check_regression_labels(statements: list[Statement], source: str) -> None:
    """A shared label would constrain a regression coefficient, which the estimator cannot do."""
    labelled = [(each, element) for each in statements for element in each.elements if element.label]
    for statement, element in labelled:
        sharing = [other for _, other in labelled if other.label == element.label]
        if statement.operator == "~" and element.variables and len(sharing) > 1:
            message = (
                f"the label '{element.label}' is used twice; regression coefficients cannot be set equal. Give each "
                "its own, and test their difference with ':='."
            )
            raise model_error(source, element.line, message)
