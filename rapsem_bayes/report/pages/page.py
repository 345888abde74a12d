"""The parts of a report, in plain strings, and the page that they make."""

import base64
import hashlib
import io
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import jinja2
import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure

from ...atomic import Output, atomic_path
from ..findings import Finding
from ..formats import as_html
from ..section import Section

_START = b"<!DOCTYPE html>"
# Pages of release 0.1.0 have no seal. Every one of them has both of these near its start.
_UNSEALED_MARKS = (
    b"""content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">""",
    b"html { color: #1d2329; background: #fff; font: 16px/1.5 system-ui, sans-serif;",
)
_SEAL = b"<!-- rapsem_bayes sha256 "
# Text stays text, so that the reader's browser supplies scripts that matplotlib's font lacks.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "rapsem", "savefig.bbox": None, "savefig.facecolor": "white"}


@dataclass(frozen=True)
class Points:
    """A list. Each item is a lead in bold, which may be empty, and its text."""

    items: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Listing:
    text: str


@dataclass(frozen=True)
class Picture:
    subject: str
    caption: str
    address: str

    @classmethod
    def of(cls, figure: Figure, subject: str, caption: str) -> "Picture":
        content = io.BytesIO()
        with matplotlib.rc_context(_SVG), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
            figure.savefig(content, format="svg", metadata={"Date": None, "Creator": None})
        return cls(subject, caption, f"data:image/svg+xml;base64,{base64.b64encode(content.getvalue()).decode()}")


Block = str | Section | Finding | Points | Listing | Picture


@dataclass(frozen=True)
class Chapter:
    anchor: str
    title: str
    blocks: Sequence[Block]


def render_page(title: str, subtitle: str, chapters: Sequence[Chapter], opening: int) -> str:
    """Empty chapters are left out. The table of contents follows the `opening` ones."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.tests["a"] = lambda block, kind: type(block).__name__ == kind
    # as_html escapes every string itself.
    environment.filters["table"] = lambda section: Markup(as_html([section], "h3"))
    template = environment.from_string(resources.files(__package__).joinpath("page.html.jinja").read_text("utf-8"))
    filled = [each for each in chapters if each.blocks]
    return template.render(title=title, subtitle=subtitle, chapters=filled, opening=opening)


def _sealed(page: bytes) -> bytes:
    """With a digest at the end, by which a page that the user has edited is no longer taken for ours."""
    return page + _SEAL + hashlib.sha256(page).hexdigest().encode() + b" -->\n"


def _is_our_page(path: Path) -> bool:
    content = path.read_bytes()
    page, seal, _ = content.rpartition(_SEAL)
    return content == _sealed(page) if seal else all(mark in content for mark in _UNSEALED_MARKS)


def _is_page(path: Path) -> bool:
    if path.suffix.lower() in (".html", ".htm"):
        return True
    with path.open("rb") as file:
        return file.read(len(_START)) == _START


PAGE = Output("an HTML file", _is_our_page, _is_page)


def write_page(path: str | Path, page: str, inputs: Iterable[Path] = ()) -> None:
    with atomic_path(path, PAGE, inputs) as temporary:
        # A file name that is not valid Unicode must not cost the report.
        temporary.write_bytes(_sealed(page.encode(errors="backslashreplace")))


def settings_points(groups: Mapping[str, Mapping[str, object]]) -> Points:
    """A line for each group that has any settings."""
    lines = {lead: ", ".join(f"{name} = {value}" for name, value in group.items()) for lead, group in groups.items()}
    return Points([(f"{lead}:", line) for lead, line in lines.items() if line])
