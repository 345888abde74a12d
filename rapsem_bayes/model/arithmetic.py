"""The arithmetic of `:=` lines and of constant modifiers: a small grammar with R's precedence, and its value."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import ModelError
from .tokens import Token, model_error, spelled

# In postfix order. A step is ("number", digits), ("name", name), ("unary", function) or ("binary", operator).
Formula = tuple[tuple[str, str], ...]

FUNCTIONS = ("sqrt", "exp", "log", "abs")
_UNARY: dict[str, np.ufunc] = {"-": np.negative, "+": np.positive, **{name: getattr(np, name) for name in FUNCTIONS}}
_BINARY: dict[str, np.ufunc] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_DEEPEST = 40


def parse_formula(tokens: list[Token], source: str) -> Formula:
    parser = _Parser(tokens, source)
    parser.sum()
    if parser.position < len(tokens):
        raise parser.error(f"'{tokens[parser.position].text}' is out of place")
    return tuple(parser.steps)


def names_in(formula: Formula) -> tuple[str, ...]:
    return tuple(dict.fromkeys(text for kind, text in formula if kind == "name"))


def value_of(formula: Formula, values: Mapping[str, Any]) -> Any:
    """For numbers or arrays. What is undefined, such as the root of a negative number, is not finite."""
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for kind, text in formula:
            if kind == "binary":
                stack[-2:] = [_BINARY[text](*stack[-2:])]
            elif kind == "unary":
                stack[-1] = _UNARY[text](stack[-1])
            else:
                stack.append(values[text] if kind == "name" else float(text))
    return stack[0]


class _Parser:
    def __init__(self, tokens: list[Token], source: str) -> None:
        self.tokens, self.source = tokens, source
        self.position = self.depth = 0
        self.steps: list[tuple[str, str]] = []

    def error(self, cause: str) -> ModelError:
        line = self.tokens[min(self.position, len(self.tokens) - 1)].line
        allowed = f"+ - * / ^, parentheses and {', '.join(FUNCTIONS)}"
        return model_error(self.source, line, f"cannot read '{spelled(self.tokens)[:80]}': {cause}. Use {allowed}.")

    def take(self, *symbols: str) -> str | None:
        if self.position < len(self.tokens) and self.tokens[self.position].is_symbol(*symbols):
            self.position += 1
            return self.tokens[self.position - 1].text
        return None

    def chain(self, operand: Callable[[], None], *operators: str) -> None:
        operand()
        while operator := self.take(*operators):
            operand()
            self.steps.append(("binary", operator))

    def sum(self) -> None:
        self.chain(lambda: self.chain(self.signed, "*", "/"), "+", "-")

    def signed(self) -> None:
        self.depth += 1
        if self.depth > _DEEPEST:
            raise self.error(f"it is nested more than {_DEEPEST} deep")
        if sign := self.take("+", "-"):
            self.signed()
            self.steps.append(("unary", sign))
        else:
            self.operand()
            if self.take("^"):
                self.signed()
                self.steps.append(("binary", "^"))
        self.depth -= 1

    def operand(self) -> None:
        if self.take("("):
            return self.enclosed()
        if self.position == len(self.tokens) or self.tokens[self.position].kind == "symbol":
            raise self.error("a number or a label is missing")
        token = self.tokens[self.position]
        self.position += 1
        if token.kind == "name" and self.take("("):
            if token.text not in FUNCTIONS:
                raise self.error(f"'{token.text}(...)' is not supported; write its value as a number")
            self.enclosed()
            self.steps.append(("unary", token.text))
        else:
            self.steps.append((token.kind, token.text))

    def enclosed(self) -> None:
        self.sum()
        if not self.take(")"):
            raise self.error("a parenthesis is not closed")
