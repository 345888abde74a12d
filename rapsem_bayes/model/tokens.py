"""A model's text as names, numbers and symbols, whether it was typed or pasted from Word or a PDF."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from ..errors import ModelError

LINE_BREAK = re.compile("\r\n|[\r\n\v\u2028\u2029]")
TILDES = "~\u02dc\u0303\u2053\u223c\u301c\uff5e"
_QUOTES = {'"': '"', "'": "'", "`": "`", "\u201c": "\u201d", "\u2018": "\u2019"}
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_SYMBOL = re.compile(r"~\*~|=\s*~|~\s*~|:\s*=|==|<~|\*\*|[~+*:;|<>?^()]")
_LOOKALIKES = {
    # The combining tilde is left out, since it may belong to a name.
    "~": TILDES.replace("\u0303", ""),
    "*": "\u00d7\u2217\u204e\uff0a",
    "-": "\u2010\u2011\u2012\u2013\u2212\uff0d",
    "^": "\u02c6",
    **{plain: chr(ord(plain) + 0xFEE0) for plain in "+=:;()#/"},
}
# One character for one, so that positions hold and a name in quotes can be taken as it was written.
_PLAIN = {ord(each): plain for plain, others in _LOOKALIKES.items() for each in others}
_LONE_TILDE = re.compile("(?<![^\\s=~\u0303])\u0303")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u00ad\u200b\u200e\u200f\u2060"))
_LIGATURES = {code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFB00, 0xFB07)}


@dataclass(frozen=True)
class Token:
    kind: str  # "name", "number", "symbol" or "end"
    text: str
    line: int
    quoted: bool = False

    def is_symbol(self, *texts: str) -> bool:
        return self.kind == "symbol" and self.text in texts


def model_error(source: str, line: int, message: str) -> ModelError:
    return ModelError(f"{source} line {line}: {message}")


def visible(text: str) -> str:
    """Without the differences that nobody can see. The names in the data get the same treatment, so that they match."""
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def tokenize(text: str, source: str) -> Iterator[Token]:
    for number, written in enumerate(LINE_BREAK.split(visible(text)), 1):
        line = _LONE_TILDE.sub("~", written.translate(_PLAIN))
        position = 0
        while position < len(line) and line[position] not in "#!":
            if line[position].isspace():
                position += 1
                continue
            if line[position] in _QUOTES:
                token, position = _quoted_name(written, position, number, source)
            else:
                token, position = _next_token(line, position, number)
            yield token
        yield Token("end", "", number)


def split(tokens: list[Token], separator: str) -> list[list[Token]]:
    """At each `separator` outside parentheses."""
    parts: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += token.is_symbol("(") - token.is_symbol(")")
        if token.is_symbol(separator) and not depth:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def spelled(tokens: list[Token]) -> str:
    """For a message or a table."""
    text = " ".join(token.text for token in tokens)
    return re.sub(r"(?<=[(*/^:]) | (?=[)*/^:])|(?<=\w) (?=\()", "", text)


def _quoted_name(line: str, start: int, number: int, source: str) -> tuple[Token, int]:
    end = line.find(_QUOTES[line[start]], start + 1)
    name = line[start + 1 : end].strip()
    if end < 0 or not name:
        raise model_error(source, number, f"the quote {line[start]} does not enclose a name on this line.")
    return Token("name", name, number, quoted=True), end + 1


def _is_name_character(character: str) -> bool:
    # Combining marks belong to names in scripts such as Devanagari and Thai.
    return character in "._" or unicodedata.category(character)[0] in "LNM"


def _next_token(line: str, start: int, number: int) -> tuple[Token, int]:
    if symbol := _SYMBOL.match(line, start):
        return Token("symbol", "".join(symbol.group().split()).replace("**", "^"), number), symbol.end()
    end = start
    while end < len(line) and _is_name_character(line[end]):
        end += 1
    numeral = _NUMBER.match(line, start)
    if numeral and numeral.end() >= end:
        return Token("number", numeral.group(), number), numeral.end()
    if end > start:
        return Token("name", line[start:end].translate(_LIGATURES), number), end
    # Left to the parser, which can often name the construct that the character belongs to.
    return Token("symbol", line[start], number), start + 1
