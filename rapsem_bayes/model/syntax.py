"""Reading lavaan syntax into statements. Nothing here is evaluated, and nothing is skipped."""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from ..errors import ModelError

OPERATORS = ("=~", "~~", "~")
_UNSUPPORTED_OPERATORS = {
    ":=": "a defined parameter. Indirect and total effects are reported without one",
    "==": "a constraint. Give loadings the same label to make them equal",
    "<~": "a formative factor",
    "~*~": "a scaling factor",
    "|": "a threshold. Items are treated as continuous",
    "<": "an inequality constraint",
    ">": "an inequality constraint",
    "?": "a starting value",
    "^": "a power. Write a square as x:x",
}
_QUOTES = {'"': '"', "'": "'", "`": "`", "\u201c": "\u201d", "\u2018": "\u2019"}
_NUMBER = re.compile(r"-?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_SYMBOL = re.compile(r"~\*~|=~|~~|:=|==|<~|[~+*:;|<>?^()]")


@dataclass(frozen=True)
class Token:
    kind: str  # "name", "number", "symbol" or "end"
    text: str
    line: int
    quoted: bool = False

    def is_symbol(self, *texts: str) -> bool:
        return self.kind == "symbol" and self.text in texts


@dataclass(frozen=True)
class Element:
    """One summand of a right-hand side with its modifiers. No variables means the intercept."""

    variables: tuple[str, ...]
    line: int
    fixed: float | None = None
    label: str | None = None
    freed: bool = False


@dataclass(frozen=True)
class Statement:
    lhs: str
    operator: str
    elements: tuple[Element, ...]
    line: int


def model_error(source: str, line: int, message: str) -> ModelError:
    return ModelError(f"{source} line {line}: {message}")


def parse_statements(text: str, source: str) -> list[Statement]:
    """The statements of a model, one for each name on a left-hand side."""
    statements: list[Statement] = []
    for tokens in _split_statements(list(_tokenize(text, source))):
        statements.extend(_parse_statement(tokens, source))
    return statements


def _is_name_character(character: str) -> bool:
    # Combining marks belong to names in scripts such as Devanagari and Thai.
    return character in "._" or unicodedata.category(character)[0] in "LNM"


def _tokenize(text: str, source: str) -> Iterator[Token]:
    normalized = unicodedata.normalize("NFC", text).removeprefix("\ufeff")
    for number, line in enumerate(re.split(r"\r\n|\r|\n", normalized), start=1):
        position = 0
        while position < len(line) and line[position] not in "#!":
            if line[position].isspace():
                position += 1
                continue
            token, position = _next_token(line, position, number, source)
            yield token
        yield Token("end", "", number)


def _next_token(line: str, start: int, number: int, source: str) -> tuple[Token, int]:
    character = line[start]
    if character in _QUOTES:
        end = line.find(_QUOTES[character], start + 1)
        name = line[start + 1 : end].strip()
        if end < 0 or not name:
            raise model_error(source, number, f"the quote {character} does not enclose a name on this line.")
        return Token("name", name, number, quoted=True), end + 1
    if symbol := _SYMBOL.match(line, start):
        return Token("symbol", symbol.group(), number), symbol.end()
    end = start
    while end < len(line) and _is_name_character(line[end]):
        end += 1
    numeral = _NUMBER.match(line, start)
    if numeral and numeral.end() >= end:
        return Token("number", numeral.group(), number), numeral.end()
    if end > start:
        return Token("name", line[start:end], number), end
    # Left to the parser, which can often name the construct that the character belongs to.
    return Token("symbol", character, number), start + 1


def _split_statements(tokens: list[Token]) -> Iterator[list[Token]]:
    """A line continues if it ends with an operator or the next one starts with one."""
    joining = (*OPERATORS, "+", "*")
    current: list[Token] = []
    line_ended = False
    for token in tokens:
        if token.kind == "end":
            line_ended = True
            continue
        continues = token.is_symbol(*joining) or (current and current[-1].is_symbol(*joining, ":"))
        if current and (token.is_symbol(";") or (line_ended and not continues)):
            yield current
            current = []
        if not token.is_symbol(";"):
            current.append(token)
        line_ended = False
    if current:
        yield current


def _split(tokens: list[Token], separator: str) -> list[list[Token]]:
    parts: list[list[Token]] = [[]]
    for token in tokens:
        if token.is_symbol(separator):
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def _refuse_unsupported(tokens: list[Token], source: str) -> None:
    first = tokens[0]
    if first.text.lower() in ("group", "level", "block", "class") and tokens[1:] and tokens[1].is_symbol(":"):
        message = f"'{first.text}:' blocks are not supported. The treatment defines the groups."
        raise model_error(source, first.line, message)
    for before, token in zip([first, *tokens], tokens, strict=False):
        if token.is_symbol(*_UNSUPPORTED_OPERATORS):
            meaning = _UNSUPPORTED_OPERATORS[token.text]
            raise model_error(source, token.line, f"'{token.text}' is not supported: it states {meaning}.")
        if token.is_symbol("(") and before.kind == "name":
            raise model_error(source, token.line, f"'{before.text}(...)' is not supported.")
        if token.kind == "symbol" and token.text not in (*OPERATORS, "+", "*", ":"):
            message = f"unexpected '{token.text}'. If it is part of a column's name, put the name in quotes."
            raise model_error(source, token.line, message)


def _parse_statement(tokens: list[Token], source: str) -> Iterator[Statement]:
    _refuse_unsupported(tokens, source)
    line = tokens[0].line
    operators = [index for index, token in enumerate(tokens) if token.is_symbol(*OPERATORS)]
    if not operators:
        shown = " ".join(token.text for token in tokens)
        raise model_error(source, line, f"'{shown}' has no operator. Expected '=~', '~' or '~~'.")
    if len(operators) > 1:
        second = tokens[operators[1]]
        message = f"a second operator '{second.text}' in the statement that starts on line {line}."
        raise model_error(source, second.line, f"{message} Look for a stray '+' or a missing line break.")
    operator = tokens[operators[0]]
    right = _split(tokens[operators[0] + 1 :], "+")
    if not all(right):
        raise model_error(source, tokens[-1].line, f"a term is missing after '{operator.text}' or '+'.")
    elements = tuple(_parse_element(part, source) for part in right)
    for part in _split(tokens[: operators[0]], "+"):
        if len(part) != 1 or part[0].kind != "name":
            message = f"expected a name before '{operator.text}'. Put a name with spaces in quotes."
            raise model_error(source, line, message)
        yield Statement(part[0].text, operator.text, elements, line)


def _parse_element(tokens: list[Token], source: str) -> Element:
    line = tokens[0].line
    shown = " ".join(token.text for token in tokens)
    malformed = model_error(
        source, line, f"cannot read '{shown}'. Separate terms with '+', and put a name with spaces in quotes."
    )
    *modifiers, product = _split(tokens, "*")
    factors = _split(product, ":")
    if any(len(part) != 1 for part in (*modifiers, *factors)):
        raise malformed
    if [(token.kind, token.text) for token in product] == [("number", "1")]:
        factors = []
    if any(token.kind != "name" for (token,) in factors):
        raise malformed
    values = [float(token.text) for (token,) in modifiers if token.kind == "number"]
    names = [token for (token,) in modifiers if token.kind == "name"]
    labels = [token.text for token in names if token.text != "NA" or token.quoted]
    freed = len(labels) < len(names)
    if len(values) + freed > 1 or len(labels) > 1 or not all(map(math.isfinite, values)):
        raise model_error(source, line, f"the modifiers in '{shown}' cannot all hold.")
    variables = tuple(token.text for (token,) in factors)
    return Element(variables, line, next(iter(values), None), next(iter(labels), None), freed)
