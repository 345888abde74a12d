"""Reading lavaan syntax into statements. Nothing here is evaluated as code, and nothing is skipped."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from .arithmetic import FUNCTIONS, Formula, names_in, parse_formula, value_of
from .tokens import Token, model_error, spelled, split, tokenize

OPERATORS = ("=~", "~~", "~", ":=")
_INEQUALITY = "an inequality constraint. Remove it; variances are kept from falling below zero anyway"
_UNSUPPORTED_OPERATORS = {
    "==": "a constraint. Give loadings the same label to make them equal; to test two slopes, write 'gap := a - b'",
    "<~": "a formative factor. Compute the composite as a column, and use that",
    "~*~": "a scaling factor. Remove it",
    "|": "a threshold. Remove it, and name the items with ordered=",
    "<": _INEQUALITY,
    ">": _INEQUALITY,
    "?": "a starting value. Remove it",
}
_CALL_ADVICE = {
    "c": "The treatment defines the groups: write one label or value, and 'treat:x' for a slope that differs by arm.",
    "equal": "Give both loadings or variances the same label, as in 'k*a + k*b'.",
    "label": "Write the label itself, as in 'b*x'.",
    "efa": "State which items load on each factor.",
    **dict.fromkeys(("start", "lower", "upper"), "Remove it; starting values and bounds are chosen for you."),
    "prior": "Remove it, and pass priors= to compare.",
    **dict.fromkeys(("I", "poly"), "Write a product as x:z and a square as x:x."),
    "scale": "Write the name alone; variables are centred, and standardize=True reports in SDs.",
    "ordered": "Write the name alone, and pass ordered=.",
}
_CATEGORICAL_CALLS = ("factor", "as.factor", "as_factor")


@dataclass(frozen=True)
class Element:
    """One summand of a right-hand side with its modifiers. No variables means the intercept.

    `categorical` holds the variables that are written as `factor(x)`.
    """

    variables: tuple[str, ...]
    line: int
    fixed: float | None = None
    label: str | None = None
    freed: bool = False
    categorical: tuple[str, ...] = ()


@dataclass(frozen=True)
class Statement:
    """A `:=` statement has a `formula` and its `text` in place of elements."""

    lhs: str
    operator: str
    elements: tuple[Element, ...]
    line: int
    formula: Formula = ()
    text: str = ""


def parse_statements(text: str, source: str) -> list[Statement]:
    """The statements of a model, one for each name on a left-hand side."""
    statements: list[Statement] = []
    for tokens in _split_statements(list(tokenize(text, source))):
        statements.extend(_parse_statement(tokens, source))
    return statements


def _split_statements(tokens: list[Token]) -> Iterator[list[Token]]:
    """A line continues if it ends with an operator or the next one starts with one."""
    joining = (*OPERATORS, "+", "*", "-", "/", "^")
    current: list[Token] = []
    line_ended = False
    for token in tokens:
        if token.kind == "end":
            line_ended = True
            continue
        continues = token.is_symbol(*joining, ")") or (current and current[-1].is_symbol(*joining, ":", "("))
        if current and (token.is_symbol(";") or (line_ended and not continues)):
            yield current
            current = []
        if not token.is_symbol(";"):
            current.append(token)
        line_ended = False
    if current:
        yield current


def _refuse_constructs(tokens: list[Token], source: str) -> None:
    first = tokens[0]
    if first.text.lower() in ("group", "level", "block", "class") and tokens[1:] and tokens[1].is_symbol(":"):
        advice = "The treatment defines the groups; for nesting, use cluster=."
        raise model_error(source, first.line, f"'{first.text}:' blocks are not supported. {advice}")
    for token in tokens:
        if token.is_symbol(*_UNSUPPORTED_OPERATORS):
            meaning = _UNSUPPORTED_OPERATORS[token.text]
            raise model_error(source, token.line, f"'{token.text}' is not supported: it states {meaning}.")


def _refuse_symbols(tokens: list[Token], source: str, allowed: str = "", functions: tuple[str, ...] = ()) -> None:
    for before, token in zip([None, *tokens], tokens, strict=False):
        if token.is_symbol("(") and before and before.kind == "name" and before.text not in functions:
            advice = _CALL_ADVICE.get(before.text, "Compute it as a column. A name with parentheses needs quotes.")
            raise model_error(source, token.line, f"'{before.text}(...)' is not supported. {advice}")
        if token.kind == "symbol" and token.text not in allowed:
            message = f"unexpected '{token.text}'. If it is part of a column's name, put the name in quotes."
            power = "'^' is not supported: it states a power. Write a square as x:x."
            raise model_error(source, token.line, power if token.text == "^" else message)


def _parse_statement(tokens: list[Token], source: str) -> Iterator[Statement]:
    _refuse_constructs(tokens, source)
    line = tokens[0].line
    operators = [index for index, token in enumerate(tokens) if token.is_symbol(*OPERATORS)]
    if not operators:
        _refuse_symbols(tokens, source, "+*:")
        raise model_error(source, line, f"'{spelled(tokens)}' has no operator. Expected '=~', '~', '~~' or ':='.")
    if len(operators) > 1:
        second = tokens[operators[1]]
        message = f"a second operator '{second.text}' in the statement that starts on line {line}."
        raise model_error(source, second.line, f"{message} Look for a stray '+' or a missing line break.")
    left, operator, right = tokens[: operators[0]], tokens[operators[0]].text, tokens[operators[0] + 1 :]
    _refuse_symbols(left, source, "+*:")
    names = split(left, "+")
    if any(len(part) != 1 or part[0].kind != "name" for part in names):
        raise model_error(source, line, f"expected a name before '{operator}'. Put a name with spaces in quotes.")
    if not right or (operator != ":=" and not all(split(right, "+"))):
        raise model_error(source, tokens[-1].line, f"a term is missing after '{operator}' or '+'.")
    if operator == ":=":
        formula = parse_formula(right, source)
        yield from (Statement(name.text, operator, (), line, formula, spelled(right)) for (name,) in names)
    else:
        elements = tuple(_parse_element(part, source) for part in split(right, "+"))
        yield from (Statement(name.text, operator, elements, line) for (name,) in names)


def _parse_element(tokens: list[Token], source: str) -> Element:
    line, shown = tokens[0].line, spelled(tokens)
    *modifiers, product = split(tokens, "*")
    written = split(product, ":")
    factors = [part[2:3] if _is_categorical_call(part) else part for part in written]
    categorical = tuple(part[2].text for part in written if _is_categorical_call(part))
    for part in factors:
        _refuse_symbols(part, source)
    if [(token.kind, token.text) for token in product] == [("number", "1")]:
        factors = []
    if not all(modifiers) or any(len(part) != 1 or part[0].kind != "name" for part in factors):
        message = f"cannot read '{shown}'. Separate terms with '+', and put a name with spaces in quotes."
        raise model_error(source, line, message)
    is_name = [len(part) == 1 and part[0].kind == "name" for part in modifiers]
    names = [part[0] for part, named in zip(modifiers, is_name, strict=True) if named]
    values = [_constant(part, source) for part, named in zip(modifiers, is_name, strict=True) if not named]
    labels = [token.text for token in names if token.text != "NA" or token.quoted]
    freed = len(labels) < len(names)
    fixed = math.prod(values) if values else None
    if fixed is not None and not math.isfinite(fixed):
        raise model_error(source, line, f"the constant in '{shown}' is not a finite number.")
    if (values and freed) or len(labels) > 1:
        raise model_error(source, line, f"the modifiers in '{shown}' cannot all hold.")
    return Element(tuple(token.text for (token,) in factors), line, fixed, next(iter(labels), None), freed, categorical)


def _is_categorical_call(tokens: list[Token]) -> bool:
    return len(tokens) == 4 and tokens[0].text in _CATEGORICAL_CALLS and (tokens[1].text, tokens[3].text) == ("(", ")")


def _constant(tokens: list[Token], source: str) -> float:
    _refuse_symbols(tokens, source, "+-*/^()", FUNCTIONS)
    formula = parse_formula(tokens, source)
    if names := names_in(formula):
        message = f"'{names[0]}' in '{spelled(tokens)}' is no number. A modifier is a label, or arithmetic on numbers."
        raise model_error(source, tokens[0].line, message)
    if formula[-1] == ("binary", "-") and len(split(tokens, "-")) > 1:
        raise model_error(source, tokens[0].line, f"put the difference '{spelled(tokens)}' in parentheses.")
    return float(value_of(formula, {}))
