"""Sections as terminal text, HTML, Markdown and LaTeX. In each, the user's names stay plain text."""

import html
import re
import textwrap
import unicodedata
from collections.abc import Sequence

from .section import Section

LINE_WIDTH = 100
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's \\, a bracket or a star would be read as its argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def printable(text: str) -> str:
    """Control characters, which a terminal would obey, written as escapes."""
    return "".join(repr(each)[1:-1] if unicodedata.category(each) == "Cc" else each for each in text)


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(each) else 1 + (unicodedata.east_asian_width(each) in "WF") for each in text)


def as_text(sections: Sequence[Section]) -> str:
    blocks = []
    for section in sections:
        lines = [printable(section.title)]
        table = [[printable(cell) for cell in row] for row in (section.header, *section.rows)] if section.rows else []
        widths = [max(map(_width, column)) for column in zip(*table, strict=True)]
        for row in table:
            cells = []
            for position, (cell, width) in enumerate(zip(row, widths, strict=True)):
                padding = " " * (width - _width(cell))
                cells.append(cell + padding if position < section.label_columns else padding + cell)
            lines.append(f"  {'  '.join(cells)}".rstrip())
        for note in section.notes:
            indent = "    " if note.startswith("- ") else "  "
            lines += textwrap.wrap(
                printable(note), LINE_WIDTH, initial_indent="  ", subsequent_indent=indent, break_on_hyphens=False
            )
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def as_html(sections: Sequence[Section], heading: str = "h4") -> str:
    """A fragment. The classes keep a notebook's MathJax away from dollar signs in names."""
    parts = []
    for section in sections:
        parts.append(f"<{heading}>{html.escape(section.title)}</{heading}>")
        if section.rows:
            head = _html_row(section.header, "th", section.label_columns)
            body = "\n".join(_html_row(row, "td", section.label_columns) for row in section.rows)
            table = f"<table>\n<thead>{head}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"
            parts.append(f'<div style="overflow-x:auto">{table}</div>')
        parts += [f"<p>{html.escape(note.removeprefix('- '))}</p>" for note in section.notes]
    return '<div class="rapsem tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def _html_row(cells: Sequence[str], tag: str, label_columns: int) -> str:
    tagged = []
    for at, cell in enumerate(cells):
        style = "text-align:left" if at < label_columns else "text-align:right;white-space:nowrap"
        tagged.append(f'<{tag} style="{style}">{html.escape(cell)}</{tag}>')
    return f"<tr>{''.join(tagged)}</tr>"


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|~$&#@^])", r"\\\1", printable(text))


def as_markdown(sections: Sequence[Section]) -> str:
    blocks = []
    for section in sections:
        blocks.append(f"### {_markdown(section.title)}")
        if section.rows:
            rule = [":--" if at < section.label_columns else "--:" for at in range(len(section.header))]
            rows = [list(map(_markdown, section.header)), rule, *(list(map(_markdown, row)) for row in section.rows)]
            blocks.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
        blocks += map(_markdown, section.notes)
    return "\n\n".join(blocks) + "\n"


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in printable(text))


def _latex_row(cells: Sequence[str], label_columns: int) -> str:
    escaped = list(map(_latex, cells))
    escaped[label_columns:] = [re.sub(r"-(?=[0-9]|inf)", "$-$", cell) for cell in escaped[label_columns:]]
    return " & ".join(escaped) + r" \\"


def as_latex(sections: Sequence[Section]) -> str:
    """Needs the booktabs package."""
    blocks = []
    for section in sections:
        notes = "\n\\par ".join(_latex(note.removeprefix("- ")) for note in section.notes)
        if not section.rows:
            blocks.append(f"\\paragraph{{{_latex(section.title)}}} {notes}")
            continue
        alignment = "l" * section.label_columns + "r" * (len(section.header) - section.label_columns)
        lines = [
            r"\begin{table}[htbp]",
            r"\centering\small",
            f"\\caption{{{_latex(section.title)}}}",
            f"\\begin{{tabular}}{{{alignment}}}",
            r"\toprule",
            _latex_row(section.header, len(section.header)),
            r"\midrule",
            *(_latex_row(row, section.label_columns) for row in section.rows),
            r"\bottomrule",
            r"\end{tabular}",
            *([f"\\par\\smallskip\\footnotesize {notes}"] if notes else []),
            r"\end{table}",
        ]
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks) + "\n"
