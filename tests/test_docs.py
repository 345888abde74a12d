"""The manual's examples run, and the outputs that it shows are real."""

import doctest
import inspect
import re
import shlex
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import pytest
from matplotlib import pyplot

import rapsem_bayes as rb
from rapsem_bayes.cli import main
from tests.report.chromium import chromium

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SEARCH_RESULTS = """new Promise(resolve => setInterval(() => {
    const text = document.getElementById("search-results").innerText;
    if (/Search finished|did not match/.test(text)) resolve(text);
}, 50))"""
RUN = ("python", "console")
FUNCTIONS = [
    each for module in (rb, rb.plots) for name in module.__all__ if inspect.isfunction(each := getattr(module, name))
]
METHODS = [each for _, each in inspect.getmembers(rb.Fit, inspect.isfunction)]


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(kind in RUN for kind, _ in blocks(page))], ids=lambda page: page.name
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    """A `text` block right after an example is a part of what it prints. A line of three dots leaves some out."""
    monkeypatch.chdir(tmp_path)
    namespace, printed = {"__name__": "__main__"}, None
    for kind, code in blocks(page):
        if kind == "text" and printed is not None:
            assert [part for part in code.split("\n...\n") if part.strip() not in printed] == []
        printed = None
        if kind == "python":
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", rb.RapsemWarning)
                exec(compile(code, page.name, "exec"), namespace)
        elif kind == "console":
            for command in re.findall(r"^\$ rapsem (.*)", code.replace("\\\n", ""), re.MULTILINE):
                assert main(shlex.split(command, comments=True)) == 0
        if kind in RUN:
            printed = capsys.readouterr().out


def test_every_public_function_has_an_example():
    assert [each.__name__ for each in FUNCTIONS if ">>>" not in each.__doc__] == []


@pytest.mark.filterwarnings("ignore::rapsem_bayes.RapsemWarning")
@pytest.mark.parametrize(
    "function",
    [each for each in (*FUNCTIONS, *METHODS) if ">>>" in (each.__doc__ or "")],
    ids=lambda each: each.__qualname__,
)
def test_docstring_examples(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(function.__doc__, {"rb": rb}, function.__name__, None, 0)
    result = doctest.DocTestRunner().run(example)
    pyplot.close("all")
    assert result.attempted and not result.failed


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "comparisons" / "README.md"], ids=lambda page: str(page.relative_to(ROOT))
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", BLOCK.sub("", page.read_text(encoding="utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_the_whole_public_interface():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    members = [name for kind in (rb.Fit, rb.Comparison) for name in dir(kind) if not name.startswith("_")]
    names = (
        *rb.__all__,
        *rb.plots.__all__,
        *members,
        *inspect.signature(rb.fit).parameters,
        *inspect.signature(rb.compare).parameters,
    )
    assert [name for name in names if name != "keywords" and not re.search(rf"\b{name}\b", reference)] == []


@pytest.mark.browser
def test_the_site_works_from_files_and_asks_no_host(tmp_path):
    site = tmp_path / "site"
    subprocess.run([sys.executable, "-m", "sphinx", "-q", "-c", "docs/site", ".", site], cwd=ROOT, check=True)
    with chromium(tmp_path / "profile") as tab:
        for page in sorted(site.rglob("*.html")):
            tab.open(page, 1200)
            assert [each for each in tab.requested if not each.startswith((site.as_uri(), "data:"))] == []
            assert not [each for each in tab.events if each["method"] == "Network.loadingFailed"], page
        tab.open(site / "docs" / "mathematics.html", 1200)
        assert tab.evaluate("document.querySelectorAll('math mfrac').length")
        assert "\\" not in tab.evaluate("document.body.textContent")
        tab.open(site / "docs" / "site" / "functions.html", 1200)
        assert "jackknife" in tab.evaluate("document.getElementById('rapsem_bayes.fit').innerText")
        tab.open(SimpleNamespace(as_uri=lambda: f"{site.as_uri()}/search.html?q=jackknife"), 1200)
        assert "Strata, sites, weights" in tab.evaluate(SEARCH_RESULTS)
