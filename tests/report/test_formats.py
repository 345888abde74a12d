"""Users' names stay text in every format."""

import html
import re

import pytest

from rapsem_bayes.report.formats import as_text
from rapsem_bayes.report.section import Section, estimate_cells
from tests.support import OBSERVED_MODEL, fit, observed_trial, row

NAME = r"<b>$a_1|50%}\input&[x](y)"


@pytest.fixture(scope="module")
def result():
    model = re.sub(r"\bm\b", lambda _: f'"{NAME}"', OBSERVED_MODEL)
    return fit(model, observed_trial().rename(columns={"m": NAME}), n_boot=100)


def test_text_leads_with_the_mediators_effect(result):
    first = next(line for line in str(result).splitlines() if "[" in line and ", per unit" in line)
    figures = [row(result, "y", NAME, method).estimate for method in ("rapsem", "uncorrected")]
    assert re.search(rf"{re.escape(NAME)}, per unit +{figures[0]:.3f} .* {figures[1]:.3f} ", first)


def test_html(result):
    for page in (result._repr_html_(), result.sensitivity()._repr_html_()):
        assert "<b>" not in page
        assert html.escape(NAME) in page


def test_markdown(result):
    text = result.to_markdown()
    assert r"\<b\>\$a\_1\|50%}\\input\&\[x\](y)" in text
    for table in (block for block in text.split("\n\n") if block.startswith("|")):
        assert len({len(re.findall(r"(?<!\\)\|", line)) for line in table.splitlines()}) == 1


def test_latex(result):
    text = result.to_latex()
    assert r"\textless{}b\textgreater{}\$a\_1\textbar{}50\%\}\textbackslash{}input\&{[}x{]}(y)" in text
    assert r"\input" not in text
    for alignment, body in re.findall(r"\\begin{tabular}{(\w+)}(.*?)\\end{tabular}", text, re.DOTALL):
        rows = [line for line in body.splitlines() if line.endswith(r"\\")]
        assert {len(re.findall(r"(?<!\\)&", line)) for line in rows} == {len(alignment) - 1}


def test_terminal_escapes_are_shown_and_wide_characters_align():
    text = as_text([Section("a\x1b[2J", ["name", "n"], [["年齢", "1"], ["abcde", "2"]])])
    assert text.splitlines() == [r"a\x1b[2J", "  name   n", "  年齢   1", "  abcde  2"]


@pytest.mark.parametrize(
    ("figures", "cells"),
    [
        ((0.5, -0.0001, 0.9), ("0.500", "[0.000, 0.900]")),
        ((2.1e-5, 1.1e-5, 3.2e-5), ("0.000021", "[0.000011, 0.000032]")),
        ((1234.56, 1000.4, 1400.6), ("1235", "[1000, 1401]")),
    ],
)
def test_decimals_suit_the_interval(figures, cells):
    assert estimate_cells(*figures) == cells
