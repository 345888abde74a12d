"""The manual as a site. The source folder is the repository's root, so that the pages' links work in both places."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx import addnodes

import rapsem_bayes

CONTENTS = {
    "Start": ["docs/is-it-right", "notebooks/README"],
    "Your analysis": [
        f"docs/{name}"
        for name in ("model-syntax", "data", "ordered", "designs", "diagnostics", "methods", "bayes", "reports")
    ],
    "Simulation": ["docs/studies", "comparisons/README"],
    "Look up": [
        f"docs/{name}"
        for name in ("from-r", "reference", "bayes-reference", "site/functions", "mathematics", "performance")
    ],
    "Develop": ["docs/architecture", "tests/reference/README"],
}

project = html_title = "rapsem_bayes"
release = rapsem_bayes.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/**", "notebooks/*", "comparisons/README.md", "tests/reference/README.md"]
exclude_patterns = [".*", "build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
default_role = "code"
highlight_language = "none"
smartquotes = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_copyright = html_copy_source = False
# The summaries are fetched, which a browser forbids to a page that it opened from a file.
html_show_search_summary = False


def add_contents(app, name, source):
    """The tables of contents stay out of the Markdown files, which are also read as they are."""
    trees = {root_doc: CONTENTS, "notebooks/README": {"Notebooks": ["[0-9]*"]}}
    for caption, pages in trees.get(name, {}).items():
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *pages, "```\n"])


def unlink_folders(app, doctree):
    """A folder of the repository has no page in the site."""
    here = Path(app.srcdir, app.env.docname).parent
    for link in list(doctree.findall(addnodes.pending_xref)):
        if link["reftype"] == "myst" and link["reftarget"] and (here / link["reftarget"]).is_dir():
            link.replace_self(link.children)


def list_fields(app, kind, name, documented, options, lines):
    """A class lists its fields in aligned columns, which would run together as one paragraph."""
    if kind == "class":
        lines[:] = [re.sub(r"^(\w+): +", r"- `\1`: ", re.sub(r"^ {8,}", "  ", line)) for line in lines]


def write_formula(writer, node):
    """Browsers typeset MathML themselves, so a formula needs no script."""
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<div class="formula">{convert(node.astext(), display="block")}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("source-read", add_contents)
    app.connect("doctree-read", unlink_folders)
    app.connect("autodoc-process-docstring", list_fields)
    app.connect("build-finished", add_index)
