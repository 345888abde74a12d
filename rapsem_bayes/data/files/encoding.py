"""The encoding of a text file."""

import codecs
import re

from ...errors import DataError
from .raw import CELL_BREAK, RawTable, clean_text

# Stands in for an unknown code page. It is trusted only where the model's own names confirm it.
PROVISIONAL = "cp1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_ADVICE = "Name it with encoding= (--encoding), such as cp1252, cp1250 or mac_roman, or save the file as UTF-8."


def detect_encoding(content: bytes, declared: str | None) -> str | None:
    """The encoding that a byte-order mark, the user or the bytes prove; None for an unknown code page."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    if declared is not None and codecs.lookup(declared).name != "utf-16":
        return declared
    head = content[:4000]
    for zeros, others, encoding in (
        (head[1::2], head[::2], "utf-16-le"),
        (head[::2], head[1::2], "utf-16-be"),
    ):
        if zeros.count(0) > len(zeros) / 4 and others.count(0) < len(others) / 20:
            return encoding
    if content.isascii():
        return "utf-8"
    # Text in a code page hardly ever forms a UTF-8 sequence, so few bad bytes among good ones are damage.
    text = content.decode(errors="replace")
    bad = text.count("\ufffd")
    return "utf-8" if not bad or len(text) - len(text.encode("ascii", "ignore")) > 5 * bad else None


def check_decoding(table: RawTable, wanted: tuple[str, ...], encoding: str | None) -> None:
    """Refuse a doubtful encoding, but only where a used name or value depends on it."""
    cause = "is not UTF-8, and does not say what its encoding is" if encoding is None else f"is not {encoding}"
    doubtful = re.compile(r"[^\x00-\x7f\xa0]" if encoding is None else "\ufffd")
    for name in wanted:
        if name not in table.columns:
            if not name.isascii() and doubtful.search("".join(table.all_columns)):
                raise DataError(f"cannot find '{name}': {table.source} {cause}. {_ADVICE}")
            continue
        text = table.columns[name].text or ""
        if not text.isascii() and (match := doubtful.search(text)):
            position = text.count(CELL_BREAK, 0, match.start())
            cell = clean_text(text.split(CELL_BREAK)[position])
            raise DataError(f"{table.place(name, position)}: cannot be sure of {cell!r}. The file {cause}. {_ADVICE}")
